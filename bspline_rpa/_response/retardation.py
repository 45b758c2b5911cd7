"""The frequency dependence of the Breit interaction in an excitation energy, to first order:

    δω = Xᵀ δP X / XᵀX.

δP is the second derivative of the energy of `_mcdf/retardation.py`, with the orbital energies of the excited state
(the transverse interaction of Mann and Johnson, Phys. Rev. A 4, 41 (1971); recalled).
Left out are the backward amplitudes, the relaxation of the ground state, and the local terms and off-diagonal
multipliers, which need two different holes or an integral at zero frequency.
"""

import dataclasses

import numpy as np
from jaxtyping import Float

from .._basis.retardation import weights
from .._basis.symmetry import SCALAR
from .._ci.entries import entries_of
from .._ci.products import density, products_of
from .._mcdf.energy import pair_integrals, repulsion_coefficients
from .._mcdf.energy_tables import energy_tables
from .._mcdf.hessian import vertices_of
from .._mcdf.hessian_tables import couplings
from .._mcdf.matrices import nonlocal_fields
from .._mcdf.retardation import TransverseMultipoles, waves_of
from .._mcdf.variables import position, scatter
from .._mcdf.weight_tables import weight_couplings
from .._numerics.arrays import Array, each, each_kappa, like, segment_sum, transpose, xp
from .lowest import Roots
from .problem import Problem

_SIGNS = 1, -1  # of Q, for real and for imaginary rotations


def _to_canonical(problem: Problem) -> Float[Array, "a b"]:
    """The unit matrix for a converged state. Away from it the core turns, to first order, and derivatives need that."""
    space, epsilon = problem.ground.model.space, problem.ground.state.epsilon
    unit, core = np.eye(len(epsilon)), np.arange(len(epsilon)) < len(space.core)
    mixes = (space.kappa[:, None] == space.kappa) & core[:, None] & core & (unit == 0)
    return unit + mixes * epsilon / xp.where(mixes, xp.diag(epsilon)[:, None] - xp.diag(epsilon), 1.0)


class _Shift:
    """The integrals of the transverse waves, which all roots share. They differ in the weight of each wave."""

    def __init__(self, problem: Problem, waves: TransverseMultipoles, c: Array) -> None:
        model, state, t = problem.ground.model, problem.ground.state, problem.channels
        self.problem, self.model, self.state, self.q, self.c = problem, model, state, waves.q, c
        self.multipliers, turn = xp.diag(state.epsilon) / xp.diag(state.rho), _to_canonical(problem)
        self.turn, orbitals = (t.kappa[:, None] == t.kappa) * turn[t.a][:, t.a], state.integrals.orbitals
        orbitals = xp.tensordot(turn, orbitals, 1)
        self.E = E = energy_tables(model.entries(), model.forces)
        scalar = dataclasses.replace(waves.fields, radial=waves.fields.radial[: len(E.terms.x)])
        self.pairs, (a, b) = pair_integrals(E, scalar, orbitals), np.triu_indices(len(orbitals))
        self.in_pair = np.array([a, b])[:, E.pair[np.unique(E.terms.x, return_index=True)[1]] % len(a)]  # [2, x, l]
        C = couplings(model.entries(), problem.symmetry, model.forces, problem.frozen)
        self.vertex = vertices_of(C, waves.fields, problem.spinors.values, orbitals)
        self.kets = np.zeros(self.vertex.shape[:2], int)  # the orbital b of each slot
        self.kets[C.vertex.row, C.vertex.slot] = C.vertex.b
        self.bras = np.full((len(self.kets), position(model.space).max() + 1), len(orbitals))  # the last is "empty"
        row, a = np.nonzero(np.array(problem.spinors.kappa)[:, None] == model.space.kappa)
        self.bras[row, position(model.space)[a]] = a

    def _weights(self, omega: Array, rotations: Array) -> Float[Array, "a+1 b q"]:
        """An electron in an empty state has the energy of its hole, plus ω.

        The multiplier of a nearly empty orbital lies as far below the valence shell as its energy lies above.
        """
        own, top, shares = self.multipliers, self.multipliers.max(), rotations**2 + 1e-30
        energies = xp.where(xp.diag(self.state.rho) < 0.5, top + xp.minimum(top - own, omega), own)
        empty = omega + shares @ own[self.problem.channels.a[self.problem.variables.channel[0]]] / shares.sum()
        return weights(self.q, (xp.append(energies, empty)[:, None] - energies) / self.c)

    def _vertices(self, w: Float[Array, "alpha 2 p"], table: Array) -> tuple[Array, Array]:
        """⟨w‖T‖b⟩ as [α, slot, q, sign], without and with the weights of the waves."""
        rows, vertex, n = self.problem.rows, self.vertex, self.bras.shape[1]
        vertices = each_kappa(tuple(rows), w, vertex.transpose(0, 3, 1, 2)).transpose(0, 2, 3, 1)
        empty = table[-1][self.kets]
        occupied = vertex[..., :n] * (transpose(table[self.bras[:, None], self.kets[..., None]]) - empty[..., None])
        more = each_kappa(tuple(rows), w[..., :n], occupied.transpose(0, 3, 1, 2)).transpose(0, 2, 3, 1)
        return vertices, empty[rows][..., None] * vertices + more

    def _of_rotations(self, w: Array, vertices: Array, weighted: Array, products: Array) -> Array:
        H, two, sizes = self.problem.orbital_block, self.E.two, 2 * self.model.space.j + 1
        terms = two.value * self.state.density[two.i] * products.ravel()[two.place]
        by_pair = segment_sum(terms, two.place // products.shape[2], self.in_pair[0].size)
        epsilon = sum(segment_sum(by_pair, orbital.ravel(), len(sizes)) for orbital in self.in_pair) / (2 * sizes)
        vertices, weighted = (x.reshape(-1, *x.shape[2:]) for x in (vertices, weighted))
        both = sum((weighted[..., i] * nonlocal_fields(H, vertices[..., i], s)).sum() for i, s in enumerate(_SIGNS))
        return (both - epsilon[self.problem.channels.a] @ (w**2).sum((1, 2))) / 2

    def _of_weights(self, change: Array, products: Array) -> Array:
        entries = self.model.entries(symmetry := self.problem.symmetry)
        excited = density(products_of(entries, symmetry, symmetry), change, change)
        excited = excited @ repulsion_coefficients(energy_tables(entries, self.model.forces), products)
        return excited - change @ change * (self.state.density @ repulsion_coefficients(self.E, products))

    def _of_both(self, change: Array, vertices: Array, pairs: Array) -> Array:
        """Twice the coupling of the CI vector to the rotations."""
        symmetry, rows = self.problem.symmetry, self.problem.rows
        entries = entries_of(self.model.space, symmetry, ((symmetry, SCALAR),))
        tables, T = weight_couplings(entries, self.model.forces, self.problem.frozen)
        d, t = density(products_of(entries, symmetry, SCALAR), change, self.state.ci), tables.table
        shape, pairs = (len(rows), 2, T.count + len(self.multipliers)), pairs.reshape(-1, pairs.shape[2])
        by_triple = segment_sum(t.value * d[t.i], t.place, int(np.prod(shape))).reshape(shape)

        def channel(own: Array, factors: Array, listed: Array, triple: Array, source: Array, value: Array) -> Array:
            return value @ ((like(pairs, listed)[listed] @ own).reshape(-1, 2)[source] * factors[triple]).sum(1)

        factors = transpose(by_triple) @ np.array([(1, 1), _SIGNS])
        return each(channel, vertices, factors, T.pairs[rows], T.triple[rows], T.source[rows], T.value[rows]).sum()

    def __call__(self, omega: Array, X: Array) -> Array:
        problem, shape = self.problem, (len(self.turn), self.problem.spinors.h.shape[1])
        ci, rotations = xp.split(X / xp.sqrt(X @ X), [problem.states])
        w = xp.stack([self.turn @ scatter(problem.variables, i, rotations, shape) for i in range(2)], 1)
        table = self._weights(omega, rotations)
        (vertices, weighted), pairs = self._vertices(w, table), table[self.in_pair[0], self.in_pair[1]] * self.pairs
        half = pairs @ transpose(self.pairs) / 2
        shift = self._of_rotations(w, vertices, weighted, products := half + transpose(half))
        if not problem.states:
            return shift
        change = (problem.ci_directions @ ci[:, None])[:, 0]
        mean = xp.concatenate([vertices, weighted], 2), xp.concatenate([pairs, self.pairs], 2) / 2
        return shift + self._of_weights(change, products) + self._of_both(change, *mean)


def root_shifts(
    problem: Problem, waves: TransverseMultipoles, c: Array, u: Array, v: Array, omega: Array
) -> Float[Array, " root"]:
    """δω of each root, in a form that JAX can trace."""
    return each(_Shift(problem, waves, c), omega, (u + v).T)


def line_energies(problem: Problem, roots: Roots) -> Float[Array, " root"]:
    """The roots, with retardation if the model has it. Pseudo-states that are not refined stay as they are."""
    model, n = problem.ground.model, roots.refined
    if (waves := waves_of(model, problem.symmetry.J)) is None:
        return roots.energy
    shifts = root_shifts(problem, waves, model.atom.c, roots.u[:, :n], roots.v[:, :n], roots.energy[:n])
    return roots.energy + np.pad(shifts, (0, len(roots.energy) - n))
