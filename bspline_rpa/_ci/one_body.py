"""A one-electron tensor operator Σ t on a state of the multireference CI: the vector ⟨f‖Σ t‖Ψ⟩ over all f.

Where t meets an external orbital, it is a sum over the states Y of the ion of ⟨f|a†_p|Y⟩ t_pq ⟨Y|a_q|Ψ⟩. Where it
joins two internal ones, the external electrons look on.
"""

import functools
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float

from .._basis.symmetry import Symmetry
from .._basis.wigner import sign, spectator
from .._numerics.arrays import Array
from .._numerics.blocks import chain
from .contracted import States
from .coupling import Electrons, Product, to_ions
from .multireference import SymmetryBlock
from .parentage import Sector

_INTERNAL, _SINGLES, _DOUBLES = range(3)


class Removal(NamedTuple):
    """⟨Y|a_p|Ψ⟩ from one part of a vector."""

    layout: Product
    part: int
    matrix: Any


@functools.lru_cache(maxsize=4096)
def _on_electron(largest: int, J: float, final: float, initial: float, rank: int) -> Float[Array, "j j"]:
    j = np.arange(largest) + 0.5
    return spectator(j[:, None], j, J, final, initial, rank)


@functools.lru_cache(maxsize=4096)
def _on_parent(highest: float, J: float, final: float, initial: float, rank: int) -> Float[Array, "P R"]:
    P = np.arange(highest % 1, highest + 1)
    return sign(J + P[:, None] - final) * sign(J + P - initial) * spectator(P[:, None], P, J, final, initial, rank)


def on_electron(new: Product, old: Product, t: Float[Array, "p q"], rank: int, x: Array) -> Array:
    """On the amplitudes [Y, q], as [amplitude, vector]."""
    found, p, q = np.zeros((new.size, x.shape[1])), new.second.J.astype(int), old.second.J.astype(int)
    for ion in new.blocks.keys() & old.blocks.keys():
        (rows, a), (columns, b) = new.blocks[ion], old.blocks[ion]
        table = _on_electron(max(p.max(), q.max()) + 1, ion.J, new.total.J, old.total.J, rank)
        acted = np.tensordot(
            x[columns].reshape(-1, len(b), x.shape[1]), table[p[a, None], q[b]] * t[a[:, None], b], (1, 1)
        )
        found[rows] = acted.swapaxes(1, 2).reshape(-1, x.shape[1])
    return found


def in_sector(
    sector: Sector, t: Float[Array, "i j"], rank: int, final: Symmetry, initial: Symmetry, vectors: Array
) -> Array:
    """On vectors of CSFs alone."""
    new, old = (Product(sector.below, sector.electrons, one) for one in (final, initial))
    acted = on_electron(new, old, t, rank, sector.parentage(sector.below, initial) @ vectors)
    return sector.parentage(sector.below, final).T @ acted


class Removals:
    """For the vectors of one symmetry. Each list has the same ions Y, with p internal and then external."""

    def __init__(self, block: SymmetryBlock) -> None:
        self.block, whole, total = block, block.whole, block.symmetry
        H, ones = whole.H, whole.ones
        beta = chain(ones.projected(Product(ones.sector, H.inner, total)), whole.sector.parentage(ones.sector, total))
        ions = Product(whole.ions, H.inner, total)
        mixed = chain(to_ions(ions, Product(H.mixed_pairs, whole.twos, total)), block.mixed_pairs)
        self.by_ions = (
            (Removal(Product(ones, H.inner, total), _INTERNAL, beta), Removal(block.singles, _SINGLES, chain())),
            (Removal(ions, _SINGLES, mixed), Removal(block.ions, _DOUBLES, block.to_ions)),
        )


def _numbers(layout: Product) -> Array:
    assert isinstance(layout.second, Electrons)
    return layout.second.numbers


def _by_pair(layout: Product, pair: Symmetry) -> tuple[Array, Array]:
    """As `Product.by_second`, for the doubles, whose external electrons are the first factor."""
    return (layout.by_first(pair), layout.blocks[pair][1]) if pair in layout.blocks else (np.zeros(0), np.zeros(0))


def _on_parents(new: Product, old: Product, parents: States, t: Float[Array, "i j"], rank: int, x: Array) -> Array:
    """While the external electrons look on."""
    spectators, places = (new.second, Product.by_second) if new.first is parents else (new.first, _by_pair)
    found, elements, P = np.zeros((new.size, x.shape[1])), parents.one_body(t, rank), parents.J.astype(int)
    for one in spectators.by_symmetry:
        (rows, a), (columns, b) = places(new, one), places(old, one)
        if rows.size and columns.size:
            table = _on_parent(parents.J.max(), one.J, new.total.J, old.total.J, rank)
            found[rows.T] = np.tensordot(table[P[a, None], P[b]] * elements[a[:, None], b], x[columns.T], 1)
    return found


def image(
    final: Removals, initial: Removals, t: Float[Array, "p q"], rank: int, c: Float[Array, "amplitude vector"]
) -> Array:
    bra, ket, whole = final.block, initial.block, final.block.whole
    parts, inside = ket.split(c), t[np.ix_(whole.H.inner.numbers, whole.H.inner.numbers)]
    found = [
        in_sector(whole.sector, inside, rank, bra.symmetry, ket.symmetry, parts[_INTERNAL]),
        _on_parents(bra.singles, ket.singles, whole.ones, inside, rank, parts[_SINGLES]),
        _on_parents(bra.doubles, ket.doubles, whole.twos, inside, rank, parts[_DOUBLES]),
    ]
    for (inner, outer), olds in zip(final.by_ions, initial.by_ions, strict=True):
        removed = [(old.layout, old.matrix @ parts[old.part]) for old in olds]
        for new, sources in ((inner, removed[1:]), (outer, removed)):
            acted = (
                on_electron(new.layout, old, t[np.ix_(_numbers(new.layout), _numbers(old))], rank, x)
                for old, x in sources
            )
            found[new.part] += new.matrix.T @ sum(acted)
    return np.concatenate(found)
