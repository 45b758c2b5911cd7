"""The states of a complete active space, as combinations of determinants with M = J.

A spinor is (orbital, 2m), a determinant a sorted tuple of spinors, and a configuration the
occupation of each active orbital. The states of total J are the null space of J₊.
"""

import functools
import itertools
import math
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._atom.shells import Shell
from .._machine.arrays import Array

Spinor = tuple[int, int]
Determinant = tuple[Spinor, ...]
Configuration = tuple[int, ...]


class Symmetry(NamedTuple):
    J: int
    odd: bool


SCALAR = Symmetry(0, False)


@dataclass(frozen=True)
class Space:
    """A closed core, and `electrons` more that are spread over the active orbitals in every way."""

    core: tuple[Shell, ...]
    active: tuple[Shell, ...] = ()
    electrons: int = 0

    @property
    def orbitals(self) -> tuple[Shell, ...]:
        return self.core + self.active

    @property
    def kappa(self) -> Array:
        return np.array([shell.kappa for shell in self.orbitals])

    @property
    def j(self) -> Array:
        return np.abs(self.kappa) - 0.5

    @property
    def sizes(self) -> tuple[int, ...]:
        return tuple(shell.size for shell in self.active)


class Multiplets(NamedTuple):
    determinants: dict[Determinant, int]  # the row of each determinant
    vectors: Array  # [determinant, state]


@functools.cache
def configurations(sizes: tuple[int, ...], electrons: int) -> tuple[Configuration, ...]:
    if not sizes:
        return ((),) if electrons == 0 else ()
    first = range(min(sizes[0], electrons), -1, -1)
    return tuple((q, *rest) for q in first for rest in configurations(sizes[1:], electrons - q))


@functools.lru_cache(maxsize=4096)
def determinants(sizes: tuple[int, ...], configuration: Configuration) -> dict[int, dict[Determinant, int]]:
    """The determinants of a configuration, numbered within each value of 2M."""
    choices = (
        itertools.combinations([(a, m) for m in range(1 - size, size, 2)], q)
        for a, (size, q) in enumerate(zip(sizes, configuration, strict=True))
        if q
    )
    by_m: dict[int, dict[Determinant, int]] = {}
    for parts in itertools.product(*choices):
        determinant = tuple(itertools.chain(*parts))
        rows = by_m.setdefault(sum(m for _, m in determinant), {})
        rows[determinant] = len(rows)
    return by_m


@functools.cache
def multiplets(sizes: tuple[int, ...], configuration: Configuration, J: int) -> Multiplets:
    by_m = determinants(sizes, configuration)
    here, above = by_m.get(2 * J, {}), by_m.get(2 * J + 2, {})
    raising = np.zeros((len(above), len(here)))
    for determinant, column in here.items():
        for i, (a, m) in enumerate(determinant):
            raised = (*determinant[:i], (a, m + 2), *determinant[i + 1 :])
            if raised in above:
                raising[above[raised], column] = math.sqrt(sizes[a] ** 2 - (m + 1) ** 2) / 2
    return Multiplets(here, np.linalg.eigh(raising.T @ raising)[1][:, : len(here) - len(above)])


def states(space: Space, symmetry: Symmetry) -> Iterator[tuple[Configuration, int, Multiplets]]:
    """Each configuration that has states of this symmetry, with the number of its first state."""
    first = 0
    for configuration in configurations(space.sizes, space.electrons):
        if sum(q * shell.l for q, shell in zip(configuration, space.active, strict=True)) % 2 == symmetry.odd:
            block = multiplets(space.sizes, configuration, symmetry.J)
            if block.vectors.size:
                yield configuration, first, block
                first += block.vectors.shape[1]


@functools.cache
def _census(space: Space) -> Counter[tuple[int, int, int]]:
    """The number of determinants for each (electrons, 2M, parity), without listing them."""
    census = Counter({(0, 0, 0): 1})
    for shell in space.active:
        for m in range(1 - shell.size, shell.size, 2):
            for (count, M, parity), ways in list(census.items()):
                if count < space.electrons:
                    census[count + 1, M + m, (parity + shell.l) % 2] += ways
    return census


def count_determinants(space: Space, symmetry: Symmetry) -> int:
    return _census(space)[space.electrons, 2 * symmetry.J, symmetry.odd]


def count_states(space: Space, symmetry: Symmetry) -> int:
    J, odd = symmetry
    return count_determinants(space, symmetry) - count_determinants(space, Symmetry(J + 1, odd))
