"""The Hessian of the energy along rotations of one symmetry: P and Q of Huang and Johnson 1982, Eqs. (4.10)-(4.21).

P + Q is the second derivative along real rotations and P − Q along imaginary ones. This module gathers the radial
factors of the orbital block; `weights` adds the CI vectors, and `matrices` multiplies all out.
"""

import numpy as np
from jaxtyping import Float, Int

from .._basis.interaction import Fields
from .._basis.operators import acted
from .._basis.spinors import Spinors
from .._basis.symmetry import Symmetry
from .._numerics.arrays import Array, accumulate, complement, each, segment_sum, sparse_dot, transpose, xp
from .._numerics.kernels import kernel, pytree, static
from .channels import channels
from .energy import State
from .hessian_tables import ActiveLegs, ActiveTerms, HessianTables, VertexTables, couplings
from .model import Model
from .variables import Variables, variables_of


@pytree
class Hessian:
    spinors: Float[Array, "kappa p 2 r"]
    h: Float[Array, "kappa p p"]
    rho: Float[Array, "alpha beta"]
    epsilon: Float[Array, "alpha beta"]
    potential: Float[Array, "alpha beta dirac r"]
    slope: Float[Array, "interval point point"] | None  # d/dr, for the recoil terms
    vertex: Float[Array, "kappa slot mu p"]
    terms: Int[Array, "5 term"]  # (q, α, slot, β, other slot) of each nonlocal term that touches the core
    upper: Int[Array, " term"]  # those with α ≤ β
    coefficient: Float[Array, " term"]
    legs: ActiveLegs | None
    among_legs: Float[Array, "2 x l l"] | None  # the other nonlocal terms, of P + Q and of P − Q
    negative: Array  # the diagonal of P among negative energies, near −2c², which outweighs all else there
    ci: Float[Array, "n n"]  # H − E, along the chosen directions of the CI vector
    ci_coupling: Float[Array, "2 variable n"]  # of P + Q and of P − Q
    variables: Variables
    rows: tuple[int, ...] = static()  # [α], the place of the channel's κ
    positive: int = static()  # the number of orbital variables of positive energy
    padded: int = static()  # the number of states of positive energy for each κ

    @property
    def row(self) -> Array:
        return np.array(self.rows)

    @property
    def order(self) -> int:
        """The size of the positive-energy problem."""
        return len(self.ci) + self.positive


def frame(model: Model, spinors: Spinors, expansion: Array) -> Array:
    """For each κ, the rotation of the spinors whose first rows are the occupied orbitals. Energies keep their sign."""
    occupied = (expansion[model.space.kappa == kappa] for kappa in spinors.kappa)
    return xp.stack([xp.concatenate([rows, complement(rows)]) for rows in occupied])


def hessian(
    model: Model,
    spinors: Spinors,
    state: State,
    symmetry: Symmetry,
    frozen: frozenset[int] = frozenset(),
    low: int | None = None,
) -> Hessian:
    """The orbital block, for a `state` in natural orbitals and `spinors` rotated by `frame`.

    With `low` it can be assembled among so many states of each κ only. The others count as negative energies do.
    """
    space, C = model.space, couplings(model.entries(), symmetry, model.forces, frozen)
    alphas, p = channels(space, symmetry, frozen), slice(low)
    variables, positive = variables_of(model, state.rho, alphas, frozen, low)
    same = alphas.kappa[:, None] == alphas.kappa
    alpha, sea = variables.channel[0, positive:], variables.state[0, positive:]
    fields = model.fields(symmetry.J)
    values, orbitals = spinors.values[:, p], state.integrals.orbitals
    potential, vertex, coefficient, among_legs = _factors(C, fields, values, orbitals, state.sources, state.density)
    return Hessian(
        spinors=values,
        h=spinors.h[:, p, p],
        rho=same * state.rho[alphas.a][:, alphas.a],
        epsilon=same * state.epsilon[alphas.a][:, alphas.a],
        potential=potential,
        slope=fields.slope,
        vertex=vertex,
        terms=C.listed,
        upper=C.upper,
        coefficient=coefficient,
        legs=C.legs,
        among_legs=among_legs,
        negative=spinors.energies[np.array(C.rows)[alpha], sea] - state.orbital_energies[alphas.a[alpha]],
        ci=np.zeros((0, 0)),
        ci_coupling=np.zeros((2, len(variables.metric), 0)),
        variables=variables,
        rows=C.rows,
        positive=positive,
        padded=low or model.padded,
    )


@kernel()
def _factors(
    C: HessianTables, fields: Fields, spinors: Array, orbitals: Array, sources: Array, d: Array
) -> tuple[Array, ...]:
    coefficient = segment_sum(C.nonlocal_.value * d[C.nonlocal_.i], C.nonlocal_.term, C.listed.shape[1])
    among_legs = None if C.active is None else _among_legs(C.active, d, C.gamma_shape)
    return _potentials(C, fields, sources), vertices_of(C, fields, spinors, orbitals), coefficient, among_legs


def _potentials(C: HessianTables, fields: Fields, sources: Array) -> Float[Array, "alpha beta dirac r"]:
    x, shape = np.array([x for x in C.terms.x if x < len(sources)]), (len(C.rows), len(C.rows), max(C.terms.dirac) + 1)
    by_term = (sources[x] @ transpose(fields.radial[: len(x)])).reshape(-1, fields.radial.shape[1])
    return sparse_dot(C.local.place, C.local.source, C.local.value, by_term, int(np.prod(shape))).reshape(*shape, -1)


def vertices_of(
    C: HessianTables | VertexTables, fields: Fields, spinors: Array, orbitals: Array
) -> Float[Array, "kappa slot mu p"]:
    """⟨p‖T^x_μ‖b⟩."""
    kets = xp.stack([acted(kind, orbitals, fields.slope) for kind in range(max(C.terms.dirac) + 1)])
    kind = xp.take(np.array(C.terms.dirac), C.vertex.t)

    def leg(row: Array, slot: Array, t: Array, b: Array, kind: Array, angular: Array) -> tuple[Array, Array]:
        product = xp.einsum("pcr,cr->pr", spinors[row], angular * kets[kind, b])
        return (row, slot), (product @ fields.radial[t]).T

    out = xp.zeros_like(orbitals, shape=(len(spinors), C.slots, fields.radial.shape[2], spinors.shape[1]))
    return accumulate(out, leg, C.vertex.row, C.vertex.slot, C.vertex.t, C.vertex.b, kind, C.vertex.value)


def _among_legs(t: ActiveTerms, d: Array, shape: tuple[int, ...]) -> Float[Array, "2 x l l"]:
    gamma = segment_sum(t.gamma.value * d[t.gamma.i], t.gamma.place, int(np.prod(shape))).reshape(shape)

    def mode(rank: Array, pair: Array, left: Array, right: Array) -> Array:
        rows = left[..., None] * gamma[rank[:, None], pair[1]]
        P, Q = (xp.einsum("klm,km->lm", xp.take(rows, pair[q], 2), right[q]) for q in range(2))
        return xp.stack([P + Q, P - Q])

    return each(mode, t.rank, t.pair.swapaxes(0, 1), t.left, t.right.swapaxes(0, 1)).swapaxes(0, 1)
