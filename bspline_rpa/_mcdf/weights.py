"""The CI rows and columns of P ± Q (Huang and Johnson 1982, Eqs. (4.12)-(4.16)), applied to one vector at a time."""

import dataclasses
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from .._basis.symmetry import Symmetry
from .._ci.eigenstates import Hamiltonian
from .._ci.entries import Link, entries_of
from .._ci.products import Products, density, operator, product, products_of
from .._ci.space import Space, count_states
from .._numerics.arrays import Array, each, each_kappa, segment_sum, sparse_dot, transpose, xp
from .._numerics.kernels import kernel
from .energy import State, hamiltonian
from .hessian import Hessian
from .model import Model
from .variables import Variables, gather, position, scatter
from .weight_tables import IntegralTables, WeightTables, weight_couplings


@kernel(fetch=False)
def _triples(T: IntegralTables, vertex: Array, pairs: Array, h: Array) -> Float[Array, "kappa triple p"]:
    """The integrals between each state p and three orbitals, then those of h."""
    pairs = pairs.reshape(-1, pairs.shape[2])

    def one_kappa(vertex: Array, listed: Array, triple: Array, source: Array, value: Array) -> Array:
        return sparse_dot(triple, source, value, (pairs[listed] @ vertex).reshape(listed.size, -1), T.count)

    return xp.concatenate([each(one_kappa, vertex, T.pairs, T.triple, T.source, T.value), h], axis=1)


class _LevelCoupling(NamedTuple):
    """The orbital-CI block for one level."""

    tables: WeightTables
    products: Products
    triples: Float[Array, "kappa triple p"]
    variables: Variables
    reference: Float[Array, " state"]


@kernel()
def _to_rotations(link: _LevelCoupling, change: Float[Array, " state"]) -> Float[Array, "2 variable"]:
    t, rows, d = link.tables.table, link.tables.rows, density(link.products, change, link.reference)
    by_triple = segment_sum(t.value * d[t.i], t.place, 2 * len(rows) * link.triples.shape[1]).reshape(len(rows), 2, -1)
    P, Q = each_kappa(rows, by_triple, link.triples).swapaxes(0, 1)
    return xp.stack([gather(link.variables, 0, P + Q), gather(link.variables, 1, P - Q)])


@kernel()
def _to_weights(link: _LevelCoupling, rotations: Float[Array, "2 variable"]) -> Float[Array, " state"]:
    """The transpose of `_to_rotations`."""
    t, rows = link.tables.table, link.tables.rows
    real, imaginary = (scatter(link.variables, i, rotations[i], (len(rows), link.triples.shape[2])) for i in range(2))
    by_triple = each_kappa(rows, xp.stack([real + imaginary, real - imaginary], 1), transpose(link.triples))
    coefficients = segment_sum(t.value * by_triple.ravel()[t.place], t.i, link.products.size)
    return product(link.products, operator(link.products, coefficients), link.reference)


class OrbitalCICoupling:
    """∂⟨bra‖H‖ket⟩/√(2J_ket + 1) by the rotations of H, for the pairs of symmetries in `links`."""

    def __init__(
        self, model: Model, state: State, H: Hessian, rank: Symmetry, frozen: frozenset[int], links: tuple[Link, ...]
    ) -> None:
        self.entries = entries_of(model.space, rank, links)
        self.tables, integrals = weight_couplings(self.entries, model.forces, frozen)
        self.triples = _triples(integrals, H.vertex, state.integrals.pairs, H.h[:, position(model.space)])
        # A matrix that holds no negative energies has no place for their variables.
        self.variables = H.variables if H.h.shape[1] > H.padded else H.variables.first(H.positive)

    def link(self, bra: Symmetry, ket: Symmetry, vector: Float[Array, " state"]) -> _LevelCoupling:
        return _LevelCoupling(self.tables, products_of(self.entries, bra, ket), self.triples, self.variables, vector)

    def between(self, bra: Symmetry, left: Array, ket: Symmetry, right: Array) -> Float[Array, "2 variable"]:
        """By the real and by the imaginary rotations."""
        return _to_rotations(self.link(bra, ket, right), left)


def reached(space: Space, ket: Symmetry, rank: Symmetry) -> list[Symmetry]:
    """The symmetries of the space into which an operator of this rank turns a level."""
    steps = range(round(2 * min(ket.J, rank.J)) + 1)
    found = (Symmetry(abs(ket.J - rank.J) + step, ket.odd != rank.odd) for step in steps)
    return [bra for bra in found if count_states(space, bra)]


class CIBlock:
    """The changes of the CI vectors of all levels, one after another, each scaled by the root of its weight in E.

    A level changes into each symmetry that it has `reached`, which for a scalar is its own.
    The caller keeps a change orthogonal to the levels themselves.
    """

    def __init__(self, model: Model, state: State, H: Hessian, rank: Symmetry, frozen: frozenset[int]) -> None:
        links = tuple((bra, ket) for ket, _ in model.levels for bra in reached(model.space, ket, rank))
        couplers = OrbitalCICoupling(model, state, H, rank, frozen, links)
        by_symmetry = {bra: hamiltonian(model, state.integrals, bra) for bra in dict(links)}
        levels = ((ket, c) for (ket, _), vectors in zip(model.levels, state.vectors, strict=True) for c in vectors.T)
        parts = [(n, bra, ket, c) for n, (ket, c) in enumerate(levels) for bra in reached(model.space, ket, rank)]
        self.hamiltonians = [by_symmetry[bra] for _, bra, _, _ in parts]
        self.energies = state.energies[np.array([n for n, *_ in parts])]
        self._links = [couplers.link(bra, ket, np.sqrt(model.shares[n]) * c) for n, bra, ket, c in parts]
        self.starts = np.cumsum([0, *(one.size for one in self.hamiltonians)])
        self.size, self.rotations = int(self.starts[-1]), len(couplers.variables.metric)

    def by_level(self, vectors: Array) -> list[Array]:
        return np.split(vectors, self.starts[1:-1])

    def gaps(self, shift: float = 0.0) -> Float[Array, " state"]:
        """Roughly the diagonal of H − E + shift, kept away from zero."""
        levels = zip(self.hamiltonians, self.energies, strict=True)
        return np.concatenate([np.maximum(H.diagonal - E, H.spacing) + shift for H, E in levels])

    def among_weights(self, changes: Float[Array, "state n"]) -> Float[Array, "state n"]:
        """(H − E) changes."""
        parts = zip(self.hamiltonians, self.energies, self.by_level(changes), strict=True)
        return np.concatenate([H @ part - E * part for H, E, part in parts])

    def to_rotations(self, changes: Float[Array, "state n"]) -> Float[Array, "2 variable n"]:
        """The orbital rows of P + Q and P − Q."""
        found = np.zeros((changes.shape[1], 2, self.rotations))
        for link, part in zip(self._links, self.by_level(changes), strict=True):
            for n in np.flatnonzero(part.any(0)):
                found[n] += _to_rotations(link, part[:, n])
        return found.transpose(1, 2, 0)

    def to_weights(self, rotations: Float[Array, "variable n"], sign: int) -> Float[Array, "state n"]:
        """The CI rows of P + sign·Q."""
        shares = np.array([[1 + sign], [1 - sign]]) / 2
        found = np.zeros((rotations.shape[1], self.size))
        for n in np.flatnonzero(rotations.any(0)):
            found[n] = np.concatenate([_to_weights(link, shares * rotations[:, n]) for link in self._links])
        return found.T

    def times(self, changes: Array, rotations: Array, sign: int) -> tuple[Array, Array]:
        """All that the weights of one level add to P + sign·Q, in its CI and its orbital rows. JAX can trace this."""
        shares, parts = np.array([1 + sign, 1 - sign]) / 2, xp.split(changes, self.starts[1:-1].tolist())

        def rows(link: _LevelCoupling, H: Hamiltonian, part: Array) -> tuple[Array, Array]:
            to_weights = each(lambda x: _to_weights(link, shares[:, None] * x), rotations.T).T
            to_rotations = each(lambda x: shares @ _to_rotations(link, x), part.T).T
            return H @ part - self.energies[0] * part + to_weights, to_rotations

        ci, turned = zip(*map(rows, self._links, self.hamiltonians, parts), strict=True)
        return xp.concatenate(ci), sum(turned)

    def added_to(self, H: Hessian, directions: Float[Array, "state n"]) -> Hessian:
        """The Hessian with dense blocks for the changes along these orthonormal directions."""
        ci = directions.T @ self.among_weights(directions)
        return dataclasses.replace(H, ci=(ci + ci.T) / 2, ci_coupling=self.to_rotations(directions))
