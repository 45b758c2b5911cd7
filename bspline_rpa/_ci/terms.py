"""The jj to LS transformation: the weight of each term in a combination of determinants, in the nonrelativistic limit.

Löwdin's projector Π_(S′≠S) (S² − S′(S′+1))/(S(S+1) − S′(S′+1)), and its like for L, need no diagonalization (Rev. Mod.
Phys. 36, 966 (1964); recalled). The shell nl has the number 100 n + l, and a spinor 128 × shell + its place in that
shell, with j = l − 1/2 first and m rising.
"""

import functools
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import scipy.sparse
from jaxtyping import Float, Int

from .._atom.shells import Shell
from .._basis.wigner import clebsch_gordan
from .._numerics.arrays import Array
from .determinants import rank, second_quantized

PLACES = 128
Electrons = tuple[int, ...]  # the shell of each electron
Term = tuple[int, int]  # (2S + 1, L)


class Vector(NamedTuple):
    """A state with M = J."""

    determinants: Int[Array, "determinant electron"]
    amplitudes: Float[Array, " determinant"]

    def by_configuration(self) -> Iterator[tuple[Electrons, "Vector"]]:
        shells, place = np.unique(self.determinants // PLACES, axis=0, return_inverse=True)
        for i, electrons in enumerate(shells.tolist()):
            yield tuple(electrons), Vector(self.determinants[place == i], self.amplitudes[place == i])


def number_of(shell: Shell) -> int:
    return 100 * shell.n + shell.l


def spinors_in(shell: Shell) -> Int[Array, " m"]:
    return PLACES * number_of(shell) + 2 * shell.l * (shell.kappa < 0) + np.arange(shell.size)


@functools.cache
def _one_electron(l: int) -> Float[Array, "2 2 spinor spinor"]:
    """The raising and the z component of s, then of l."""
    j, m = np.array([(j, m) for j in (l - 0.5, l + 0.5) for m in np.arange(-j, j + 0.5)]).T
    ml, ms = (x.reshape(-1, 1) for x in np.meshgrid(np.arange(-l, l + 1), [-0.5, 0.5], indexing="ij"))
    coupled = (ml + ms == m) * clebsch_gordan(l, ml, 0.5, ms, j)
    spin = (ml == ml.T) * (ms == ms.T + 1), np.diagflat(ms)
    orbit = (ms == ms.T) * (ml == ml.T + 1) * np.sqrt(l * (l + 1) - ml.T * (ml.T + 1)), np.diagflat(ml)
    return (coupled.T @ np.array([spin, orbit]) @ coupled).round(14)


@functools.cache
def _in_shell(l: int, electrons: int) -> list[scipy.sparse.csr_array]:
    return [second_quantized(operator, electrons) for pair in _one_electron(l) for operator in pair]


@functools.lru_cache(maxsize=256)
def _squares(shells: tuple[tuple[int, int], ...]) -> list[Array]:
    """S² and L² among the determinants of these open shells (l, electrons), the last counting fastest."""
    totals = [scipy.sparse.csr_array((1, 1))] * 4
    for shell in shells:
        totals = [scipy.sparse.kronsum(own, total) for own, total in zip(_in_shell(*shell), totals, strict=True)]
    return [(raising.T @ raising + z @ z + z).tocsr() for raising, z in (totals[:2], totals[2:])]


def _projections(square: Array, vector: Array, values: Array) -> Iterator[tuple[float, Array]]:
    """The part of the vector for each angular momentum among those that it may have."""
    for value in values:
        part = vector
        for other in values[values != value]:
            part = (square @ part - other * (other + 1) * part) / (value * (value + 1) - other * (other + 1))
        yield value, part


def term_weights(electrons: Electrons, vector: Vector, J: float) -> dict[Term, float]:
    """For a vector within one configuration."""
    shells, index, size = list[tuple[int, int]](), np.zeros(len(vector.amplitudes), int), 1
    for number in sorted(set(electrons)):
        l, q, first = number % 100, electrons.count(number), electrons.index(number)
        if q < 4 * l + 2:
            places, ways = vector.determinants[:, first : first + q] % PLACES, math.comb(4 * l + 2, q)
            shells, index, size = [*shells, (l, q)], index * ways + rank(4 * l + 2, list(places.T)), size * ways
    (spin, orbit), unpaired = _squares(tuple(shells)), sum(min(q, 4 * l + 2 - q) for l, q in shells)
    return {
        (round(2 * S + 1), round(L)): float(part @ part)
        for S, of_spin in _projections(
            spin, np.bincount(index, vector.amplitudes, size), np.arange(unpaired / 2, -0.1, -1)
        )
        if of_spin @ of_spin > 1e-12
        for L, part in _projections(orbit, of_spin, np.arange(abs(J - S), J + S + 0.1))
    }
