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
from .._basis.wigner import j_of, scalar_product, sign
from .._ci.internal import Interaction
from .._numerics.arrays import Array
from .._numerics.memory import require
from .orbital_basis import OrbitalBasis
from .tensors import Leg, coupled

_ROUND_OFF = 1e-14
_RETARDED = 3  # the highest rank, which joins s to d and p to p


class Product(NamedTuple):
    """One term σ T(1)·T(2) of the interaction."""

    symmetry: Symmetry
    sigma: float
    vertex: Float[Array, "p r mu"]


def _spanning(vertex: Float[Array, "p r mu"]) -> Float[Array, "p r fewer"]:
    """In those combinations of the modes that these orbitals reach above round-off, which are about half."""
    used = vertex.any(2)
    weights, mixing = np.linalg.eigh((rows := vertex[used]).T @ rows)
    found = np.zeros((*used.shape, (kept := weights > _ROUND_OFF * weights[-1]).sum()))
    found[used] = rows @ mixing[:, kept]
    return found


def _products(orbital_basis: OrbitalBasis, terms: Iterable[tuple[float, Operator]]) -> list[Product]:
    listed = (Product(T.symmetry, sigma, _spanning(orbital_basis.matrix(T))) for sigma, T in terms)
    return [one for one in listed if one.vertex.size]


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
            vertex = orbital_basis.matrix(mode)  # whose modes each have a weight of their own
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

    def matrix(self, interaction: Sequence[Product]) -> Float[Array, "state state"]:
        V, J = np.zeros((self.size, self.size)), self.symmetry.J

        @functools.cache
        def factor(x: int, a: int, c: int) -> Float[Array, "mu ac"]:
            own = interaction[x].vertex[np.ix_(self.orbitals[a], self.orbitals[c])]
            return own.reshape(-1, own.shape[2]).T.copy()

        def direct(a: int, b: int, c: int, d: int) -> Float[Array, "a b c d"]:
            shape = [len(self.orbitals[kappa]) for kappa in (a, c, b, d)]
            left, right = [np.zeros((0, shape[0] * shape[1]))], [np.zeros((0, shape[2] * shape[3]))]
            for x, angular in _multipoles(symmetries, J, a, b, c, d):
                left.append(interaction[x].sigma * angular * factor(x, a, c))
                right.append(factor(x, b, d))
            return (np.concatenate(left).T @ np.concatenate(right)).reshape(shape).swapaxes(1, 2)

        symmetries = tuple(product.symmetry for product in interaction)
        for bra, ket in itertools.combinations_with_replacement(self.channels, 2):
            (a, b), (c, d) = bra[:2], ket[:2]
            plain = direct(a, b, c, d)
            both = plain - sign(j_of(c) + j_of(d) - J) * (plain if c == d else direct(a, b, d, c)).swapaxes(2, 3)
            block = both.reshape(both.shape[0] * both.shape[1], -1)[bra.kept][:, ket.kept]
            V[bra.states, ket.states] = block = bra.norm[:, None] * block * ket.norm
            V[ket.states, bra.states] = block.T
        return V


def interaction_among(leg: Leg, products: Sequence[Product], remember: bool = True) -> Interaction:
    """The matrix of each symmetry is made on first use."""

    @functools.lru_cache(None if remember else 0)
    def matrix(symmetry: Symmetry) -> tuple[scipy.sparse.csr_array, Array]:
        size = (states := PairStates(leg, symmetry)).size
        require(4 * 8.0 * size**2, f"The CI of {size:,} states", "use a smaller count or l_max")
        return np.sqrt(2) * states.expansion, states.matrix(products)

    def g(symmetry: Symmetry, rows: Array, columns: Array) -> Float[Array, "pq rs"]:
        expansion, V = matrix(symmetry)
        found, right = expansion[rows] @ V, expansion[columns]  # each pair is one state
        found = found.take(right.indices, 1, mode="clip")
        return np.multiply(found, right.data, out=found)

    return g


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
