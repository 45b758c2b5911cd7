"""The second derivative of the energy along rotations of one symmetry, in factorized form.

P + Q is the derivative along real rotations and P − Q along imaginary ones. This module gathers the
radial factors; `matrices` multiplies them out.
"""

from dataclasses import dataclass, field

import jax
import numpy as np

from .._angular.hessian import Couplings, couplings
from .._angular.states import SCALAR, Symmetry
from .._machine.arrays import Array, segment_sum, sparse_dot, xp
from .._radial.operators import Operator, legs
from .._radial.spinors import Spinors
from .._slopes import complement
from .energy import Model, State, ci_matrix
from .variables import Variables, gather, places, position, variables


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Hessian:
    spinors: Array  # [κ, p, (P, Q), r]
    h: Array  # [κ, p, p]
    rho: Array  # [α, β]
    epsilon: Array  # [α, β]
    potential: Array  # [α, β, dirac, r]
    vertex: Array  # [κ, slot, μ, p]
    terms: Array  # (q, α, slot, β, other slot) of each nonlocal term
    upper: Array  # the terms with α ≤ β
    coefficient: Array  # [term]
    negative: Array  # the diagonal of P among negative energies, near −2c², which outweighs all else there
    ci: Array  # [n, n], H − E
    ci_coupling: Array  # [±, variable, n]
    variables: Variables
    rows: tuple[int, ...] = field(metadata={"static": True})  # [α], the place of the channel's κ
    positive: int = field(metadata={"static": True})  # the number of variables of positive energy

    @property
    def row(self) -> Array:
        return np.array(self.rows)

    @property
    def order(self) -> int:
        """The size of the positive-energy problem."""
        return len(self.ci) + self.positive


def frame(model: Model, spinors: Spinors, expansion: Array) -> Array:
    """For each κ, the rotation of the spinors whose first rows are the occupied orbitals. Energies keep their sign."""
    rotations = []
    for kappa in spinors.kappa:
        occupied = expansion[model.space.kappa == kappa]
        rotations.append(xp.concatenate([occupied, complement(occupied)]))
    return xp.stack(rotations)


def ci_directions(model: Model, state: State, symmetry: Symmetry, frozen: frozenset[int]) -> Array:
    """An orthonormal basis [state, n] for changes of the CI vector."""
    size = model.hamiltonian(symmetry).size
    if len(model.space.core) in frozen:
        return np.zeros((size, 0))
    return complement(state.ci[None]).T if symmetry == SCALAR else np.eye(size)


def hessian(
    model: Model, spinors: Spinors, state: State, symmetry: Symmetry, frozen: frozenset[int] = frozenset()
) -> Hessian:
    """`state` must be in natural orbitals, and `spinors` its frame."""
    space, C = model.space, couplings(model.space, symmetry, model.breit, frozen)
    a, kappa, padded = C.channels.a, C.channels.kappa, spinors.h.shape[1] // 2
    operators, t = model.interaction(symmetry.J), places(space, C.channels, frozen, padded)
    v, sea = variables(space, t, xp.diag(state.rho)), t.where(t.p >= padded)
    vertex = _vertices(C, operators, spinors, space.kappa, state.integrals.orbitals)
    directions = ci_directions(model, state, symmetry, frozen)
    H = ci_matrix(model.hamiltonian(symmetry), state.integrals)
    P, Q = _ci_coupling(model, C, spinors, state, vertex, len(H)) @ directions
    return Hessian(
        rows=tuple(spinors.row(kappa).tolist()),
        spinors=spinors.values,
        h=spinors.h,
        rho=(kappa[:, None] == kappa) * state.rho[a][:, a],
        epsilon=(kappa[:, None] == kappa) * state.epsilon[a][:, a],
        potential=_potentials(C, operators, state),
        vertex=vertex,
        terms=np.array(list(C.terms.indices.values())),
        upper=np.flatnonzero(C.terms.alpha <= C.terms.beta),
        coefficient=segment_sum(C.nonlocal_.value * state.gamma[C.nonlocal_.e], C.nonlocal_.term, len(C.terms)),
        negative=spinors.energies[spinors.row(sea.kappa), sea.p] - (xp.diag(state.epsilon) / xp.diag(state.rho))[sea.a],
        ci=directions.T @ (H - state.energy * np.eye(len(H))) @ directions,
        ci_coupling=xp.stack([gather(v, 0, P + Q), gather(v, 1, P - Q)]),
        variables=v,
        positive=len(t) - len(sea),
    )


def _vertices(C: Couplings, operators: tuple[Operator, ...], spinors: Spinors, kappa: Array, orbitals: Array) -> Array:
    shape = len(spinors.kappa), C.vertices.slot.max() + 1, operators[0].terms[0].radial.shape[1], spinors.h.shape[1]
    vertex = np.zeros(shape, orbitals.dtype)
    for i, (bra_kappa, bras) in enumerate(zip(spinors.kappa, spinors.values, strict=True)):
        t = C.vertices.where(C.vertices.kappa == bra_kappa)
        vertex[i, : len(t)] = legs(
            operators, [t.b[t.x == x] for x in range(len(operators))], bra_kappa, bras, kappa, orbitals
        )
    return vertex


def _contract_pairs(t: Array, rows: Array, values: Array, pairs: Array, size: int) -> Array:
    """out[rows] += values · ⟨c‖T^x‖d⟩, for a table with indices x, c and d."""
    columns = np.ravel_multi_index((t.x, t.c, t.d), pairs.shape[:3])
    return sparse_dot(rows, columns, values, pairs.reshape(-1, pairs.shape[3]), size)


def _potentials(C: Couplings, operators: tuple[Operator, ...], state: State) -> Array:
    f, kappa, count = C.fields, C.channels.kappa, len(C.channels)
    sources = _contract_pairs(
        C.local, C.local.field, C.local.value * state.gamma[C.local.e], state.integrals.pairs, len(f)
    )
    kinds = 1 + max(term.dirac for operator in operators for term in operator.terms)
    rows, parts = [], []
    for x, operator in enumerate(operators):
        alpha, beta, source = f.alpha[f.x == x], f.beta[f.x == x], sources[f.x == x]
        for term in operator.terms:
            rows.append((alpha * count + beta) * kinds + term.dirac)
            parts.append((term.angular(kappa[alpha], kappa[beta])[:, None] * source) @ term.radial.T)
    row = np.concatenate(rows)
    total = sparse_dot(row, np.arange(len(row)), np.ones(len(row)), xp.concatenate(parts), count**2 * kinds)
    return total.reshape(count, count, kinds, -1)


def _ci_coupling(model: Model, C: Couplings, spinors: Spinors, state: State, vertex: Array, size: int) -> Array:
    """The blocks of P and Q between orbitals and CI weights, as [2, α, p, n]."""
    row, two, one = spinors.row(C.channels.kappa), C.weights, C.weights_one_body
    _, slots, splines, states = vertex.shape
    place = np.ravel_multi_index((two.alpha, two.q, two.n, two.slot), shape := (len(row), 2, size, slots))
    sources = _contract_pairs(two, place, two.value * state.ci[two.m], state.integrals.pairs, np.prod(shape))
    sources = sources.reshape(len(row), 2 * size, slots * splines)
    by_kappa = vertex.reshape(len(vertex), slots * splines, states)
    block = xp.concatenate([sources[row == i] @ by_kappa[i] for i in range(len(vertex))])
    place = np.ravel_multi_index((one.alpha, one.q, one.n), shape[:3])
    column = row[one.alpha] * states + position(model.space)[one.b]
    h = sparse_dot(place, column, one.value * state.ci[one.m], spinors.h.reshape(-1, states), len(row) * 2 * size)
    return (block + h.reshape(block.shape)).reshape(len(row), 2, size, states).transpose(1, 0, 3, 2)
