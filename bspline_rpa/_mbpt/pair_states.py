"""The antisymmetric states |(pq)J⟩ of two electrons, and the matrix of an interaction V = Σ σ T(1)·T(2) among them.

An element is a 6j symbol times ⟨p‖T‖r⟩⟨q‖T‖s⟩, less exchange (Johnson, Atomic Structure Theory, Ch. 4; recalled).
"""

import functools
import itertools
import math
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
import scipy.sparse
from jaxtyping import Float

from .._atom.atom import Atom
from .._basis.interaction import COULOMB, Modes, mode_operators, modes_up_to
from .._basis.operators import Operator
from .._basis.recoil import specific_modes
from .._basis.retardation import transverse_modes, wave_numbers, weights
from .._basis.symmetry import Symmetry, connects
from .._basis.wigner import j_of, l_of, scalar_product, sign, spectator
from .._numerics.arrays import Array
from .orbital_basis import OrbitalBasis
from .tensors import Leg, coupled

_RETARDED = 3  # the highest rank, which joins s to d and p to p


class Product(NamedTuple):
    """One term σ T(1)·T(2) of the interaction."""

    symmetry: Symmetry
    sigma: float
    vertex: Float[Array, "p r mu"]


def _products(orbital_basis: OrbitalBasis, terms: Iterable[tuple[float, Operator]]) -> list[Product]:
    listed = (Product(T.symmetry, sigma, orbital_basis.matrix(T)) for sigma, T in terms)
    return [one for one in listed if one.vertex.any()]


def instantaneous(orbital_basis: OrbitalBasis, coulomb: bool, rank: float = math.inf) -> list[Product]:
    modes = modes_up_to(2 * max(map(abs, orbital_basis.leg)) - 1, not coulomb)
    modes = Modes(*(part[((modes.kind == COULOMB) == coulomb) & (modes.k <= rank)] for part in modes))
    return _products(orbital_basis, zip(modes.sigma, mode_operators(orbital_basis.core.grid, modes), strict=True))


def breit_terms(orbital_basis: OrbitalBasis, rank: float = math.inf) -> list[Product]:
    """With the multipoles up to that rank."""
    retarded = list(_retarded(orbital_basis)) if orbital_basis.core.model.is_retarded else []
    return instantaneous(orbital_basis, False, rank) + retarded


def recoil_terms(orbital_basis: OrbitalBasis, atom: Atom) -> list[Product]:
    """The specific mass shift. T† = −T."""
    return _products(orbital_basis, ((-strength, T) for strength, T in specific_modes(atom, orbital_basis.core.grid)))


def repulsion(orbital_basis: OrbitalBasis, breit: bool, breit_rank: float = math.inf) -> list[Product]:
    """With the specific mass shift if the nucleus recoils."""
    found = instantaneous(orbital_basis, True) + recoil_terms(orbital_basis, orbital_basis.core.atom)
    return found + (breit_terms(orbital_basis, breit_rank) if breit else [])


def _retarded(orbital_basis: OrbitalBasis) -> Iterator[Product]:
    """The frequency dependence of the Breit interaction: (W T)·T and its transpose, as a difference of two squares."""
    grid, atom, energies = orbital_basis.core.grid, orbital_basis.core.atom, orbital_basis.energies
    each = weights(wave_numbers(grid, atom._element), np.subtract.outer(energies, energies) / atom.c)
    for k in range(1, _RETARDED + 1):
        for sigma, mode in zip((-1.0, 1.0), transverse_modes(grid, atom._element, k), strict=True):
            vertex = orbital_basis.matrix(mode)
            yield from (Product(mode.symmetry, s * sigma, (1 + s * each) / 2 * vertex) for s in (1, -1))


class Channel(NamedTuple):
    """The states of two κ: those `kept` of all pairs of their orbitals, with the factor that normalizes each."""

    first: int
    second: int
    states: slice
    kept: Array
    norm: Array


class PairStates:
    def __init__(self, leg: Leg, symmetry: Symmetry) -> None:
        self.leg, self.symmetry, self.channels = leg, symmetry, list[Channel]()
        self.orbitals = {kappa: np.flatnonzero(np.equal(leg, kappa)) for kappa in leg}
        pairs, self.size = [np.zeros((2, 0), int)], 0
        for a, b in itertools.combinations_with_replacement(self.orbitals, 2):
            if connects(a, *symmetry, b):
                p, q = (x.ravel() for x in np.meshgrid(self.orbitals[a], self.orbitals[b], indexing="ij"))
                kept = np.flatnonzero((a != b) | (p < q) | (p == q) & (symmetry.J % 2 == 0))
                states, norm = slice(self.size, self.size + len(kept)), np.where(p == q, np.sqrt(0.5), 1.0)[kept]
                self.channels.append(Channel(a, b, states, kept, norm))
                pairs, self.size = [*pairs, np.array([p, q])[:, kept]], states.stop
        self.p, self.q = np.hstack(pairs)

    @property
    def waves(self) -> Array:
        """The partial wave of each state: the higher l of its electrons."""
        l = l_of(np.array(self.leg))
        return np.maximum(l[self.p], l[self.q])

    @functools.cached_property
    def expansion(self) -> scipy.sparse.csr_array:
        """The states in products of two orbitals, as [p · orbitals + q, state]."""
        p, q, count, j = self.p, self.q, len(self.leg), j_of(np.array(self.leg))
        size = np.where(p == q, 0.5, np.sqrt(0.5))
        values = np.r_[size, -sign(j[p] + j[q] - self.symmetry.J) * size]
        places = np.r_[p * count + q, q * count + p], np.tile(np.arange(self.size), 2)
        return scipy.sparse.csr_array((values, places), shape=(count**2, self.size))

    @functools.cached_property
    def in_rows(self) -> scipy.sparse.csr_array:
        """The same, in the rows of a tensor."""
        return self.expansion[coupled(self.leg, self.leg)[self.symmetry]]

    def amplitudes(self, vector: Float[Array, " state"]) -> Float[Array, "p q"]:
        return (self.expansion @ vector).reshape(len(self.leg), -1)

    def one_electron(self, h: Float[Array, "p r"]) -> scipy.sparse.csr_array:
        on_first = scipy.sparse.kron(scipy.sparse.csr_array(h), scipy.sparse.eye_array(len(h)), format="csr")
        return 2 * self.expansion.T @ on_first @ self.expansion

    def image(self, t: Float[Array, "p r"], rank: int, J: int, C: Float[Array, "r q"]) -> Float[Array, " state"]:
        """⟨state‖t(1) + t(2)‖C⟩, where C has the momentum J."""
        sizes, acted = np.abs(self.leg), np.zeros_like(C)
        for size in set(sizes.tolist()):
            angular = _spectator_table(max(sizes), size, self.symmetry.J, J, rank)[sizes[:, None] - 1, sizes - 1]
            acted[:, sizes == size] = (angular * t) @ C[:, sizes == size]
        return 2 * self.expansion.T @ acted.ravel()

    def matrix(self, interaction: Sequence[Product]) -> Float[Array, "state state"]:
        V, J = np.zeros((self.size, self.size)), self.symmetry.J
        factor = functools.cache(lambda x, a, c: interaction[x].vertex[np.ix_(self.orbitals[a], self.orbitals[c])])

        def direct(a: int, b: int, c: int, d: int) -> Float[Array, "a b c d"]:
            shape = [len(self.orbitals[kappa]) for kappa in (a, c, b, d)]
            total = np.zeros((shape[0] * shape[1], shape[2] * shape[3]))
            for x, angular in _multipoles(symmetries, J, a, b, c, d):
                left, right = factor(x, a, c).reshape(len(total), -1), factor(x, b, d).reshape(len(total.T), -1)
                total += (interaction[x].sigma * angular * left) @ right.T
            return total.reshape(shape).swapaxes(1, 2)

        symmetries = tuple(product.symmetry for product in interaction)
        for bra, ket in itertools.combinations_with_replacement(self.channels, 2):
            (a, b), (c, d) = bra[:2], ket[:2]
            plain = direct(a, b, c, d)
            both = plain - sign(j_of(c) + j_of(d) - J) * (plain if c == d else direct(a, b, d, c)).swapaxes(2, 3)
            block = both.reshape(both.shape[0] * both.shape[1], -1)[bra.kept][:, ket.kept]
            V[bra.states, ket.states] = block = bra.norm[:, None] * block * ket.norm
            V[ket.states, bra.states] = block.T
        return V


@functools.cache
def _spectator_table(largest: int, size: int, final: int, initial: int, rank: int) -> Float[Array, "j j"]:
    j = np.arange(largest) + 0.5
    return spectator(j[:, None], j, size - 0.5, final, initial, rank)


@functools.cache
def _allowed(symmetries: tuple[Symmetry, ...], bra: int, ket: int) -> frozenset[int]:
    return frozenset(x for x, symmetry in enumerate(symmetries) if connects(bra, *symmetry, ket))


@functools.cache
def _recoupling(J: int, a: int, b: int, c: int, d: int) -> Float[Array, " k"]:
    return scalar_product(a - 0.5, c - 0.5, b - 0.5, d - 0.5, J, np.arange(a + c)) / np.sqrt(2 * J + 1)


def _multipoles(
    symmetries: tuple[Symmetry, ...], J: int, a: int, b: int, c: int, d: int
) -> Iterator[tuple[int, float]]:
    """The terms that lead from the κ (c, d) to (a, b), and their angular factors."""
    for x in sorted(_allowed(symmetries, a, c) & _allowed(symmetries, b, d)):
        yield x, _recoupling(J, abs(a), abs(b), abs(c), abs(d))[symmetries[x].J]
