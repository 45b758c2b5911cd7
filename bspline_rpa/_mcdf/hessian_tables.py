"""Angular coefficients of the orbital block of P and Q for rank J (Huang and Johnson 1982, Eqs. (4.10) and (4.11)):

    local     ⟨w_α‖T‖w_β⟩ ⟨c‖T‖d⟩        in P
    nonlocal  ⟨w_α‖T‖b⟩ ⟨w_β‖T‖d⟩        in P (q = 0) and in Q (q = 1),

both linear in the density Γ. Nonlocal terms that touch the core are few, and are listed. Those within the active
space fill a matrix between the legs of each mode, which is worked out from Γ when it is needed.
"""

import functools
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from .._basis.interaction import Forces, Modes, ModeTerms, terms_of
from .._basis.sparse import Sparse
from .._basis.symmetry import Symmetry
from .._basis.wigner import j_of, sign, six_j
from .._ci.entries import Entries
from .._ci.space import Space
from .._numerics.arrays import Array
from .._numerics.kernels import Tables, pytree, static
from .channels import channels, vertices, within
from .energy_tables import interaction_modes, orbital_pairs, scalar_densities

_BATCH = 96  # products of two vertices that are assembled at once


class ActiveLegs(NamedTuple):
    """The legs l of each mode x that join an active hole to an active orbital. The last one of each is empty."""

    place: Int[Array, "x l"]  # in [α, slot]
    number: Int[Array, "alpha slot"]  # l
    mode: Int[Array, "kappa slot"]  # x
    holes: Int[Array, "kappa hole"]  # α, or −1
    batches: Int[Array, "batch 2 1+n"]  # twice (the row of κ, then n slots), or −1 for no slot


class ActiveTerms(NamedTuple):
    """Their matrix is Σ_k left[x, k, l] right[q, x, k, l′] Γ[rank[x, k], pair[1, x, l], pair[q, x, l′]]."""

    gamma: Sparse  # (i, place), with the place in [k, a b, c d]
    rank: Int[Array, "x k"]
    pair: Int[Array, "2 x l"]
    left: Float[Array, "x k l"]
    right: Float[Array, "2 x k l"]


class VertexTables(NamedTuple):
    """As much of `HessianTables` as the vertices need."""

    terms: ModeTerms
    vertex: Sparse
    slots: int


@pytree
class HessianTables(Tables):
    vertex: Sparse  # (row, slot, t, b)
    local: Sparse  # (place, source), from [t, l] to [α, β, dirac]
    nonlocal_: Sparse  # (term, i)
    listed: Int[Array, "5 term"]  # (q, α, slot, β, other slot)
    upper: Int[Array, " term"]  # those with α ≤ β
    legs: ActiveLegs | None
    active: ActiveTerms | None
    terms: ModeTerms = static()
    rows: tuple[int, ...] = static()  # the place of each channel's κ
    slots: int = static()
    gamma_shape: tuple[int, ...] = static()


@functools.lru_cache(maxsize=48)
def couplings(
    entries: Entries, symmetry: Symmetry, forces: Forces, frozen: frozenset[int] = frozenset()
) -> HessianTables:
    space, J, first = entries.space, symmetry.J, len(entries.space.core)
    alphas, modes = channels(space, symmetry, frozen), interaction_modes(space, J, forces)
    slots, gamma = vertices(space, alphas, modes), scalar_densities(entries)[1]
    legs = _recoupled(space, J, alphas.join(slots), modes)
    inside = np.minimum.reduce([gamma.a, gamma.b, gamma.c, gamma.d]) >= first
    nonlocal_ = _nonlocal(space, J, gamma.where(~inside), legs, modes)
    listed, term = nonlocal_.distinct("q alpha slot beta other")
    terms, vertex = vertex_table(space, slots, modes)
    legs, shape = legs.where((legs.a >= first) & (legs.b >= first)), (len(modes.k) + J, *[len(space.active) ** 2] * 2)
    has_active = inside.any() and len(legs) > 0
    return HessianTables(
        vertex=vertex,
        local=_local(space, J, alphas, modes, forces),
        nonlocal_=Sparse(nonlocal_.value, term=term, i=nonlocal_.i),
        listed=np.array(list(listed.indices.values())),
        upper=np.flatnonzero(listed.alpha <= listed.beta),
        legs=active_legs(legs, slots, len(alphas)) if has_active else None,
        active=_active_terms(space, J, gamma.where(inside), legs, modes, shape) if has_active else None,
        terms=terms,
        rows=tuple(np.unique(alphas.kappa, return_inverse=True)[1].tolist()),
        slots=int(slots.slot.max()) + 1,
        gamma_shape=shape,
    )


def vertex_table(space: Space, slots: Sparse, modes: Modes) -> tuple[ModeTerms, Sparse]:
    """The terms t of the interaction, and their angular factors in each vertex as (row, slot, t, b)."""
    terms, angular = terms_of(modes, slots.kappa, space.kappa[slots.b])
    vertex = slots.set(n=np.arange(len(slots))).join(Sparse(x=terms.x, t=np.arange(len(terms.x))))
    return terms, vertex.times(angular[vertex.t, vertex.n]).keep("row slot t b")


def _local(space: Space, J: int, alphas: Sparse, modes: Modes, forces: Forces) -> Sparse:
    pairs, count = orbital_pairs(space, forces), len(alphas)
    terms, angular = terms_of(modes, alphas.kappa[:, None], alphas.kappa)
    term, alpha, beta = np.nonzero(angular[np.array(terms.x) < len(pairs.place)])
    x, a, b = np.array(terms.x)[term], alphas.a[alpha], alphas.a[beta]
    ja, jb, j1, j2, k = space.j[a], space.j[b], j_of(alphas.kappa[alpha]), j_of(alphas.kappa[beta]), modes.k[x]
    value = sign(j2 + ja + J + k) * six_j(ja, jb, k, j2, j1, J) * angular[term, alpha, beta]
    place = (alpha * count + beta) * (max(terms.dirac) + 1) + np.array(terms.dirac)[term]
    t = Sparse(value, place=place, source=term * pairs.count + pairs.place[x, a, b])
    return t.times(pairs.phase[x, a, b] / (1 + (a != b)))  # the source of a pair holds both of its orders


def _recoupled(space: Space, J: int, legs: Sparse, modes: Modes) -> Sparse:
    """The legs, recoupled by a 6j symbol from the rank of the mode x to the rank k of the density."""
    t = legs.span("k", abs(modes.k[legs.x] - J), modes.k[legs.x] + J)
    ja, jb, jk = space.j[t.a], space.j[t.b], j_of(t.kappa)
    t = t.times(np.sqrt(2 * t.k + 1) * sign(jk + jb) * six_j(J, modes.k[t.x], t.k, jb, ja, jk))
    return t.keep("x alpha slot k a b row")


def _second_leg(space: Space, J: int, t: Sparse, modes: Modes) -> Array:
    """The phase of a leg that is the second factor of a nonlocal term, in P and in Q."""
    in_p = modes.strength[t.x] * sign(space.j[t.a] - space.j[t.b])
    return np.array([in_p, modes.sigma[t.x] * sign(J + modes.k[t.x] - t.k)])


def _nonlocal(space: Space, J: int, gamma: Sparse, legs: Sparse, modes: Modes) -> Sparse:
    first, (in_p, in_q) = gamma.join(legs), _second_leg(space, J, legs, modes)
    second = Sparse(legs.value, x=legs.x, k=legs.k, beta=legs.alpha, other=legs.slot, c=legs.a, d=legs.b)
    both = second.times(in_p).rename(c="d", d="c").set(q=0) + second.times(in_q).set(q=1)
    return first.join(both).keep("q alpha slot beta other i")


def _numbered(legs: Sparse) -> tuple[Sparse, Array]:
    """The distinct legs with their number l, and that of each entry."""
    distinct, place = legs.distinct("x alpha slot a b row")
    return distinct.set(l=within(distinct.x)), within(distinct.x)[place]


def _active_terms(
    space: Space, J: int, gamma: Sparse, legs: Sparse, modes: Modes, shape: tuple[int, ...]
) -> ActiveTerms:
    (t, l), n, first = _numbered(legs), len(space.active), len(space.core)
    rank = abs(modes.k[: t.x.max() + 1, None] - J) + np.arange(2 * J + 1)
    factors, pair = np.zeros((3, *rank.shape, t.l.max() + 2)), np.zeros((2, len(rank), t.l.max() + 2), int)
    signs = np.r_[[np.ones(len(l))], _second_leg(space, J, legs, modes)]
    factors[:, legs.x, legs.k - rank[legs.x, 0], l] = signs * legs.value
    pair[:, t.x, t.l] = (t.b - first) * n + t.a - first, (t.a - first) * n + t.b - first
    index = gamma.k, (gamma.a - first) * n + gamma.b - first, (gamma.c - first) * n + gamma.d - first
    gamma = Sparse(gamma.value, i=gamma.i, place=np.ravel_multi_index(index, shape))
    return ActiveTerms(gamma, np.minimum(rank, shape[0] - 1), pair, factors[0], factors[1:])


def active_legs(legs: Sparse, slots: Sparse, count: int) -> ActiveLegs:
    t, width = _numbered(legs)[0], slots.slot.max() + 1
    place, number = np.zeros((t.x.max() + 1, t.l.max() + 2), int), np.full((count, width), t.l.max() + 1)
    place[t.x, t.l], number[t.alpha, t.slot] = t.alpha * width + t.slot, t.l
    mode, used = np.zeros((slots.row.max() + 1, width), int), t.distinct("row alpha")[0]
    holes = np.full((len(mode), within(used.row).max() + 1), -1)
    mode[t.row, t.slot], holes[used.row, within(used.row)] = t.x, used.alpha
    ends = t.distinct("row slot x")[0]
    both = ends.join(ends.rename(row="column", slot="other"))
    both = both.where(both.row <= both.column).keep("row column slot other")
    n = within(both.row * len(mode) + both.column)
    size = min(_BATCH, n.max() + 1)
    heads, batch = both.set(part=n // size).distinct("row column part")
    batches = np.full((len(heads), 2, 1 + size), -1)
    batches[:, :, 0], batches[batch, :, 1 + n % size] = np.c_[heads.row, heads.column], np.c_[both.slot, both.other]
    return ActiveLegs(place, number, mode, holes, batches)
