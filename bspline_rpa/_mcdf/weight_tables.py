"""Angular coefficients of the orbital-CI block of P and Q (Huang and Johnson 1982, Eqs. (4.12) and (4.13)):

    ⟨0|∂H/∂w_α*|n⟩ in P (q = 0),    ⟨n|∂H/∂w_α*|0⟩ in Q (q = 1).

Each is the transition density between 0 and n times the integrals ⟨(w_α c)J‖V‖(b d)J⟩ and ⟨w_α|h|b⟩. `triple`
numbers the (c, b, d, J) of each κ. The core's own density has no part, since the two states are orthogonal.
"""

import functools

import numpy as np
from jaxtyping import Float, Int

from .._basis.interaction import Forces
from .._basis.sparse import Sparse
from .._basis.wigner import j_of, scalar_product, sign, spectator
from .._ci.entries import Entries, exchanged, products
from .._numerics.arrays import Array
from .._numerics.kernels import Tables, pytree, static
from .channels import channels, vertices, within
from .energy_tables import interaction_modes, orbital_pairs, with_core


@pytree
class IntegralTables(Tables):
    """triple[t] = Σ_n value[n] vertex[slot]·⟨l|T^x⟩, where `source[n]` is a place in the list `pairs` of the slots."""

    pairs: Int[Array, "kappa slot pair"]  # places in [x, l]
    triple: Int[Array, "kappa n"]
    source: Int[Array, "kappa n"]
    value: Float[Array, "kappa n"]
    count: int = static()


@pytree
class WeightTables(Tables):
    table: Sparse  # (i, place), with the place in [α, q, triple]
    rows: tuple[int, ...] = static()


def _to_triples(entries: Entries, alphas: Sparse) -> tuple[Sparse, Sparse]:
    space, j = entries.space, entries.space.j
    one = entries.one.join(alphas)
    one = one.where(one.kappa == space.kappa[one.b])
    t = (with_core(entries, entries.one) + products(entries)).join(alphas)
    recoupling = spectator(j[t.a], j_of(t.kappa), j[t.c], t.J1, t.J2, entries.rank.J)
    two = t.times(2 * sign(j_of(t.kappa) - j[t.a]) * recoupling / np.sqrt(2 * t.J2 + 1))
    return one.times(sign(j[one.b] - j[one.a])), two


@functools.lru_cache(maxsize=24)
def weight_couplings(entries: Entries, forces: Forces, frozen: frozenset[int]) -> tuple[WeightTables, IntegralTables]:
    space, alphas = entries.space, channels(entries.space, entries.rank, frozen)
    (one_p, two_p), (one_q, two_q) = _to_triples(entries.transposed(), alphas), _to_triples(entries, alphas)
    one, two = one_p.set(q=0) + one_q.set(q=1), two_p.set(q=0) + two_q.set(q=1)
    triples, place = two.distinct("kappa c b d J2")
    triples = triples.set(triple=within(triples.kappa))
    count = int(triples.triple.max(initial=0)) + 1
    width = count + len(space.orbitals)  # the integrals of h follow those of V
    table = Sparse(one.value, i=one.i, place=(2 * one.alpha + one.q) * width + count + one.b)
    table += Sparse(two.value, i=two.i, place=(2 * two.alpha + two.q) * width + triples.triple[place])
    rows = tuple(np.unique(alphas.kappa, return_inverse=True)[1].tolist())
    return WeightTables(table.keep("place i"), rows), _integrals(entries, triples, alphas, forces, count)


def _integrals(entries: Entries, triples: Sparse, alphas: Sparse, forces: Forces, count: int) -> IntegralTables:
    space, j, pairs = entries.space, entries.space.j, orbital_pairs(entries.space, forces)
    modes = interaction_modes(space, entries.rank.J, forces)
    slots = vertices(space, alphas, modes)
    t = exchanged(space, triples, "b d J2").join(slots.where(slots.x < len(pairs.place)))
    t = t.times(modes.sigma[t.x] * pairs.phase[t.x, t.c, t.d])
    t = t.times(scalar_product(j_of(t.kappa), j[t.b], j[t.c], j[t.d], t.J2, modes.k[t.x]))
    t = t.set(pair=t.x * pairs.count + pairs.place[t.x, t.c, t.d]).keep("row triple slot pair")
    (used, place), shape = t.distinct("row slot pair"), (slots.row.max() + 1, slots.slot.max() + 1)
    number, n = within(used.row * shape[1] + used.slot), within(t.row)
    listed = np.zeros((*shape, number.max(initial=0) + 1), int)
    value = np.zeros((shape[0], n.max(initial=0) + 1))
    triple, source = np.zeros((2, *value.shape), int)
    listed[used.row, used.slot, number] = used.pair
    triple[t.row, n], source[t.row, n], value[t.row, n] = t.triple, t.slot * listed.shape[2] + number[place], t.value
    return IntegralTables(listed, triple, source, value, count)
