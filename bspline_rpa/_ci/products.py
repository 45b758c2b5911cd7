"""Direct CI: density matrices and the σ vector O·c, as products of the removal amplitudes A of `amplitudes`:

    density = C_braᵀ (A_braᵀ A_ket) C_ket,        O·c = scatter(A_ket Vᵀ),  V = C_bra O C_ketᵀ,

block by block, with the Clebsch-Gordan coefficients C of the removed pair. Each is the transpose of the other, and no
matrix between CI states is formed. Both vectors have the least M. At M = 0 a rotation by π turns the rests of M < 0
into those of M > 0, so these count twice and the others are left out.

Only among a handful of states, where the blocks cost more to visit than to multiply, are the densities tabulated.
"""

import dataclasses
import functools
import math
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float, Int

from .._basis.sparse import Sparse
from .._basis.symmetry import SCALAR, Symmetry
from .._basis.wigner import clebsch_gordan, l_of, sign, three_j
from .._numerics.arrays import Array, each, linalg, segment_sum, sparse_dot, xp
from .._numerics.kernels import Tables, kernel, pytree, static
from .amplitudes import Block, Removal, gather, over_chunks, over_devices, removal, removed, scatter, signed, unsigned
from .determinants import spinors_of
from .entries import Entries, entries_of
from .space import Space, count_states
from .states import Expansion, expansion

_TABULATED = 2**17  # the most numbers in a table of densities, and in the amplitudes that it is made of


class _BlockCoupling(NamedTuple):
    """From the columns of one block of A to the entries of the density."""

    bra: Float[Array, "column coupled"]
    ket: Float[Array, "column coupled"]
    entry: Int[Array, "coupled coupled"]
    factor: Float[Array, "coupled coupled"]  # of the Wigner-Eckart theorem


@pytree
class Products(Tables):
    bra: Expansion
    ket: Expansion
    removals: tuple[Removal, Removal]
    couplings: dict[Block, _BlockCoupling]
    trace: Sparse
    size: int = static()
    overlaps: bool = static()
    table: Float[Array, "entry bra ket"] | None = None


def _wigner_eckart(J1: Array, M1: Array, K: int, J2: Array, M2: Array) -> Array:
    return sign(J1 - M1) * three_j(J1, K, J2, -M1, M1 - M2, M2)


def _coupled(space: Space, count: int, block: Block, states: Sparse) -> Array:
    """⟨columns of A|states⟩, for states (a, c, twice_J) of two electrons or (a, twice_J) of one."""
    spinors, columns, j = spinors_of(space), removed(space, count, block).T, space.j
    (a, *c), m = len(space.core) + spinors.shell[columns], spinors.twice_m[columns] / 2
    if count == 1:
        return 1.0 * (a[:, None] == states.a)
    rows, state = np.nonzero((a[:, None] == states.a) & (c[0][:, None] == states.c))
    matrix = np.zeros((len(a), len(states)))
    a, c, J = states.a[state], states.c[state], states.twice_J[state] / 2
    matrix[rows, state] = np.sqrt(1 + (a == c)) * clebsch_gordan(j[a], m[0, rows], j[c], m[1, rows], J)
    return matrix


def _coupling(entries: Entries, bra: Block, ket: Block, weight: float) -> _BlockCoupling | None:
    """For removed electrons of these 2M and parities."""
    space, order, j, l = entries.space, entries.order, entries.space.j, l_of(entries.space.kappa)
    if order == 2:
        t = entries.two
        t, odd = t.set(J1=2 * t.J1, J2=2 * t.J2), l[t.a] + l[t.c]
    else:
        t = entries.one
        t, odd = t.set(c=0, d=0, J1=np.rint(2 * j[t.a]), J2=np.rint(2 * j[t.b])), l[t.a]
    t = t.where((odd % 2 == bra[1]) & (abs(bra[0]) <= t.J1) & (abs(ket[0]) <= t.J2))
    t = t.times(weight * _wigner_eckart(t.J1 / 2, bra[0] / 2, entries.rank.J, t.J2 / 2, ket[0] / 2))
    if not len(t):
        return None
    (left, row), (right, column) = t.distinct("a c J1"), t.distinct("b d J2")
    entry, factor = np.zeros((len(left), len(right)), np.int32), np.zeros((len(left), len(right)))
    entry[row, column], factor[row, column] = t.i, t.value
    left, right = left.rename(J1="twice_J"), right.rename(b="a", d="c", J2="twice_J")
    return _BlockCoupling(_coupled(space, order, bra, left), _coupled(space, order, ket, right), entry, factor)


@functools.lru_cache(maxsize=48)
def products_of(entries: Entries, bra: Symmetry, ket: Symmetry) -> Products:
    space, K, least = entries.space, entries.rank.J, entries.space.electrons % 2
    M: tuple[int, int] = least, least
    if abs(_wigner_eckart(bra.J, least / 2, K, ket.J, least / 2)) < 1e-9:  # it never vanishes between M = J
        M = round(2 * bra.J), round(2 * ket.J)
    whole, halved = _wigner_eckart(bra.J, M[0] / 2, K, ket.J, M[1] / 2) * math.sqrt(2 * ket.J + 1), M == (0, 0)
    ends = (M[0], int(bra.odd)), (M[1], int(ket.odd))
    sides = expansion(space, bra, M[0]), expansion(space, ket, M[1])
    found = joining(entries, ends, halved, whole, sides, entries.rank == SCALAR and bra == ket)
    return _tabulated(found) if found.overlaps else found  # only those of the energy are used often enough


def _tabulated(P: Products) -> Products:
    """With the density between every two states of one symmetry in place of the blocks, if that table is small."""
    states, sources = P.ket.states, P.removals[1].sources
    if not 0 < P.size * states**2 <= _TABULATED or states * sum(A.size for A in sources.values()) > _TABULATED:
        return P
    vectors = np.array([signed(P.ket.amplitudes(c)) for c in np.eye(states)])
    parts = [(np.zeros(1, int), np.ones(1), np.eye(states)[None])]
    for block, C in P.couplings.items():
        A, (x, y) = vectors[:, sources[block]], np.nonzero(C.factor)
        overlaps = (A @ C.bra).transpose(2, 0, 1)[x] @ (A @ C.ket).transpose(2, 1, 0)[y]
        parts.append((C.entry[x, y], C.factor[x, y], overlaps))
    entry, factor, overlaps = map(np.concatenate, zip(*parts, strict=True))
    table = sparse_dot(entry, np.arange(len(entry)), factor, overlaps, P.size)
    table += sparse_dot(P.trace.one, P.trace.i, P.trace.value, table, P.size)
    return dataclasses.replace(P, removals=(Removal({}, 1),) * 2, couplings={}, table=table)


def joining(
    entries: Entries, ends: tuple[Block, ...], halved: bool, whole: float, sides: tuple[Any, Any], overlaps: bool
) -> Products:
    """The tables between vectors of these 2M and parities. `whole` is their factor in the Wigner-Eckart theorem."""
    bra, ket = (removal(entries.space, entries.order, end, halved) if entries.order else Removal({}, 1) for end in ends)
    couplings = {}
    for rest in bra.sources.keys() & ket.sources.keys():
        left, right = ((twice_m - rest[0], (odd + rest[1]) % 2) for twice_m, odd in ends)
        if coupling := _coupling(entries, left, right, weight=(2 if halved and rest[0] else 1) / whole):
            couplings[rest] = coupling
    return Products(*sides, (bra, ket), dict(sorted(couplings.items())), entries.trace, entries.size, overlaps)


def _overlaps(
    left: Removal, right: Removal, couplings: dict[Block, _BlockCoupling], bra: Array, ket: Array
) -> list[Array]:
    def add(total: Array, bra_source: Array, ket_source: Array) -> Array:
        return total + gather(bra, bra_source).T @ gather(ket, ket_source)

    return [
        over_chunks(left, right, block, add, xp.zeros_like(bra + ket[0], shape=(len(C.bra), len(C.ket))))
        for block, C in couplings.items()
    ]


@kernel()
def density(P: Products, bra: Float[Array, " state"], ket: Float[Array, " state"]) -> Float[Array, " entry"]:
    if P.table is not None:
        return P.table.reshape(P.size, -1) @ (bra[:, None] * ket).ravel()
    vectors = signed(P.bra.amplitudes(bra)), signed(P.ket.amplitudes(ket))
    values, places = [xp.reshape(bra @ ket if P.overlaps else 0 * bra[0], 1)], [np.zeros(1, np.int32)]
    overlaps = over_devices(_overlaps, *P.removals, P.couplings, *vectors)
    for C, overlap in zip(P.couplings.values(), overlaps, strict=True):
        values.append((C.factor * linalg.multi_dot([C.bra.T, overlap, C.ket])).ravel())
        places.append(C.entry.ravel())
    d = segment_sum(xp.concatenate(values), xp.concatenate(places), P.size)
    return d + segment_sum(P.trace.value * d[P.trace.i], P.trace.one, P.size)


class BlockOperator(NamedTuple):
    """An operator in the form that acts on amplitudes."""

    constant: Float[Array, ""]
    blocks: dict[Block, Float[Array, "column column"]]  # Vᵀ
    matrix: Float[Array, "bra ket"] | None = None  # all of it, where the densities are tabulated


@kernel(fetch=False)
def operator(P: Products, coefficients: Float[Array, " entry"]) -> BlockOperator:
    if P.table is not None:
        return BlockOperator(0.0, {}, (coefficients @ P.table.reshape(P.size, -1)).reshape(P.table.shape[1:]))
    folded = coefficients + segment_sum(P.trace.value * coefficients[P.trace.one], P.trace.i, P.size)
    blocks = {b: linalg.multi_dot([C.ket, (C.factor * folded[C.entry]).T, C.bra.T]) for b, C in P.couplings.items()}
    return BlockOperator(coefficients[0], blocks)


def _scattered_products(left: Removal, right: Removal, blocks: dict[Block, Array], ket: Array, total: Array) -> Array:
    for block, V in blocks.items():
        step = functools.partial(lambda V, total, to, source: scatter(total, to, gather(ket, source) @ V), V)
        total = over_chunks(left, right, block, step, total)
    return total


@kernel()
def product(P: Products, V: BlockOperator, ket: Float[Array, " state"]) -> Float[Array, " state"]:
    if V.matrix is not None:
        return V.matrix @ ket
    start = xp.zeros_like(V.constant * ket, shape=2 * P.bra.determinants + 1)
    scattered = over_devices(_scattered_products, *P.removals, V.blocks, signed(P.ket.amplitudes(ket)), start)
    found = P.bra.weights(unsigned(scattered))
    return found + V.constant * ket if P.overlaps else found


def one_electron_density(space: Space, K: int, bra: Symmetry, left: Array, ket: Symmetry, right: Array) -> Array:
    """D in ⟨left‖Σ o‖right⟩ = Σ D[a, b] ⟨a‖o‖b⟩, for operators of rank K, with the core's part."""
    entries, D = entries_of(space, Symmetry(K, bra.odd != ket.odd)), np.zeros((len(space.orbitals),) * 2)
    if count_states(space, bra) and count_states(space, ket) and abs(bra.J - ket.J) <= K <= bra.J + ket.J:
        d, core = density(products_of(entries, bra, ket), left, right), np.arange(len(space.core))
        D[core, core], D[entries.one.a, entries.one.b] = d[0] * np.sqrt(2 * space.j[core] + 1), d[entries.one.i]
    return math.sqrt(2 * ket.J + 1) * D


@kernel()
def _each_operator(P: Products, coefficients: Float[Array, "batch entry"], ket: Array) -> Float[Array, "batch state"]:
    return each(lambda one: product(P, operator(P, one), ket), coefficients)


def one_electron_products(space: Space, rank: Symmetry, elements: Float[Array, "a b batch"], ket: Array) -> Array:
    """⟨state‖Σ o‖ket⟩ as [state, batch] for a ket of J=0, from ⟨a‖o‖b⟩. The core's part is left out."""
    entries = entries_of(space, rank)
    coefficients = xp.pad(elements[entries.one.a, entries.one.b], [(1, 0), (0, 0)])
    return _each_operator(products_of(entries, rank, SCALAR), coefficients.T, ket).T
