"""A one-electron tensor operator Σ t on a state of the multireference CI: the vector ⟨f‖Σ t‖Ψ⟩ over all f,
and its transpose, the transition density ρ of ⟨Ψ′‖Σ t‖Ψ⟩ = Σ t_pq ρ_pq.

Where t meets an external orbital, it is a sum over the states Y of the ion of ⟨f|a†_p|Y⟩ t_pq ⟨Y|a_q|Ψ⟩. Where it
joins two internal ones, the external electrons look on.
"""

import functools
import itertools
from collections.abc import Iterator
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


def _by_ion(new: Product, old: Product, rank: int) -> Iterator[tuple[slice, slice, tuple[Array, Array], Array]]:
    """For each symmetry of Y: the spans of its amplitudes, the p and q in them, and their angular factors."""
    p, q = new.second.J.astype(int), old.second.J.astype(int)
    for ion in new.blocks.keys() & old.blocks.keys():
        (rows, a), (columns, b) = new.blocks[ion], old.blocks[ion]
        table = _on_electron(max(p.max(), q.max()) + 1, ion.J, new.total.J, old.total.J, rank)
        yield rows, columns, (a[:, None], b), table[p[a]][:, q[b]]


def on_electron(new: Product, old: Product, t: Float[Array, "p q"], rank: int, x: Array) -> Array:
    """On the amplitudes [Y, q], as [amplitude, vector]."""
    found = np.zeros((new.size, x.shape[1]))
    for rows, columns, own, factors in _by_ion(new, old, rank):
        acted = np.tensordot(x[columns].reshape(-1, factors.shape[1], x.shape[1]), factors * t[own], (1, 1))
        found[rows] = acted.swapaxes(1, 2).reshape(-1, x.shape[1])
    return found


def _of_electron(new: Product, old: Product, rank: int, bra: Array, ket: Array) -> Float[Array, "p q"]:
    found = np.zeros((len(new.second), len(old.second)))
    for rows, columns, own, factors in _by_ion(new, old, rank):
        found[own] += factors * (bra[rows].reshape(-1, len(factors)).T @ ket[columns].reshape(-1, factors.shape[1]))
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


def _by_spectator(new: Product, old: Product, parents: States, rank: int) -> Iterator[tuple]:
    """For each symmetry of the external electrons: the places of its amplitudes, the parents, and their factors."""
    spectators, places = (new.second, Product.by_second) if new.first is parents else (new.first, _by_pair)
    P = parents.J.astype(int)
    for one in spectators.by_symmetry if len(parents) and len(parents.sector.electrons) else ():
        (rows, a), (columns, b) = places(new, one), places(old, one)
        if rows.size and columns.size:
            table = _on_parent(parents.J.max(), one.J, new.total.J, old.total.J, rank)
            yield rows, columns, (a[:, None], b), table[P[a]][:, P[b]]


def _on_parents(new: Product, old: Product, parents: States, t: Float[Array, "i j"], rank: int, x: Array) -> Array:
    """While the external electrons look on."""
    found, elements = np.zeros((new.size, x.shape[1])), parents.one_body(t, rank)
    for rows, columns, own, factors in _by_spectator(new, old, parents, rank):
        found[rows.T] = np.tensordot(factors * elements[own], x[columns.T], 1)
    return found


def _of_parents(new: Product, old: Product, parents: States, rank: int, bra: Array, ket: Array) -> Float[Array, "i j"]:
    weights = np.zeros((len(parents),) * 2)
    for rows, columns, own, factors in _by_spectator(new, old, parents, rank):
        weights[own] += factors * (bra[rows].T @ ket[columns])
    return parents.density(weights, rank)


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


def density(final: Removals, initial: Removals, rank: int, bra: Array, ket: Array) -> Float[Array, "p q"]:
    """Between two vectors, in the same terms as `image`."""
    new, old, whole = final.block, initial.block, final.block.whole
    sector, inner, found = whole.sector, whole.H.inner.numbers, np.zeros((len(whole.H.kappa),) * 2)
    left, right = new.split(bra), old.split(ket)
    layouts = [Product(sector.below, sector.electrons, one.symmetry) for one in (new, old)]
    removed = [sector.parentage(sector.below, one.symmetry) @ x[_INTERNAL] for one, x in ((new, left), (old, right))]
    found[np.ix_(inner, inner)] = (
        _of_electron(layouts[0], layouts[1], rank, *removed)
        + _of_parents(new.singles, old.singles, whole.ones, rank, left[_SINGLES], right[_SINGLES])
        + _of_parents(new.doubles, old.doubles, whole.twos, rank, left[_DOUBLES], right[_DOUBLES])
    )
    for news, olds in zip(final.by_ions, initial.by_ions, strict=True):
        ends = [
            [(one.layout, (one.matrix @ parts[one.part][:, None])[:, 0]) for one in own]
            for own, parts in ((news, left), (olds, right))
        ]
        for (p, x), (q, y) in list(itertools.product(*ends))[1:]:  # two internal orbitals are done
            found[np.ix_(_numbers(p), _numbers(q))] += _of_electron(p, q, rank, x, y)
    return found
