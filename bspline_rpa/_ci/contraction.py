"""Internal contraction: the states Q and P that one and two external electrons leave behind.

They are the leading eigenvectors of the levels' own densities, as in Werner and Knowles, J. Chem. Phys. 89, 5803
(1988; recalled), so their number stays small however many electrons there are. The densities are averaged over M and
over the levels. So the J of one term are all kept or all dropped, which leaves a small fine structure intact.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from .._basis.symmetry import Symmetry
from .._numerics.arrays import Array
from .configurations import Configurations
from .contracted import States
from .coupling import Momenta, Product, on_first
from .internal import InternalHamiltonian
from .multireference import Reference
from .parentage import Sector, require_sectors

_PAIR_ENERGY = 0.01  # about what a pair of valence electrons gains by correlation, in hartree
Columns = dict[Symmetry, list[Array]]


_LEAST = 1e-6  # the energy in hartree that each sublevel of a state must give a level
_MOST_ONES, _MOST_TWOS = 1500, 700
_MAIN = 3e-4  # the least weight of a configuration from which electrons are excited
_MOST_DETERMINANTS = 1e5  # in the sectors that those lead to


class Contraction(NamedTuple):
    main: Configurations  # those of the levels from which electrons are excited
    ones: States
    twos: States
    lost: dict[Symmetry, Float[Array, " level"]]  # about the share by which the dropped states would add to correlation


def _main(sector: Sector, levels: Sequence[Reference]) -> Configurations:
    """By their largest weight in a level, for as long as the parents have few enough determinants."""
    every = sector.configurations
    weights = np.max([sector.weights(x.symmetry, x.vector) for x in levels], 0)
    order = np.argsort(-weights)[: (weights > _MAIN).sum()]
    count = int((weights > 0.1).sum()) or 1
    while count < len(order):
        rests = every[order[: count + 1]].below.below
        if rests.above.determinants.sum() + rests.below.determinants.sum() > _MOST_DETERMINANTS:
            break
        count += 1
    return every[order[:count]]


def _cut(weights: Array, most: int) -> float:
    """The widest gap among the weights, within a factor of two above the least that is allowed."""
    weights = np.sort(weights)[::-1]
    least = max(_LEAST, weights[most] if len(weights) > most else 0.0)
    near = np.r_[2 * least, weights[(weights < 2 * least) & (weights > least)], least]
    widest = np.argmax(near[:-1] / near[1:])
    return math.sqrt(near[widest] * near[widest + 1])


def natural_states(
    H: InternalHamiltonian, sector: Sector, columns: Columns, most: int, like: States | None = None
) -> States:
    """The leading eigenvectors of the density of these columns, in combinations that diagonalize H."""
    natural: dict[Symmetry, tuple[Array, Array]] = {}
    for symmetry, parts in columns.items():
        rows = np.hstack(parts) / math.sqrt(2 * symmetry.J + 1)
        if len(rows) <= rows.shape[1]:
            natural[symmetry] = np.linalg.eigh(rows @ rows.T)
        else:
            weights, mixing = np.linalg.eigh(rows.T @ rows)
            natural[symmetry] = weights, rows @ mixing / np.sqrt(np.maximum(weights, 1e-300))
    cut, blocks = _cut(np.concatenate([np.zeros(0), *(one[0] for one in natural.values())]), most), {}
    for symmetry, (weights, vectors) in natural.items():
        count = int((weights > cut).sum()) if like is None else len(like.of(symmetry))
        if (kept := vectors[:, len(weights) - count :]).size:
            energies, mixing = np.linalg.eigh(H.among(sector, symmetry, kept))
            kept = kept @ mixing
            blocks[symmetry] = energies, kept * np.sign(kept[abs(kept).argmax(0), range(len(energies))])
    return States(sector, blocks)


def _add(columns: Columns, parents: Momenta, layout: Product, amplitudes: Float[Array, "amplitude level"]) -> None:
    """As [parent, all else]."""
    for symmetry, own in parents.by_symmetry.items():
        if layout.first is parents and symmetry in layout.blocks:
            columns.setdefault(symmetry, []).append(amplitudes[layout.blocks[symmetry][0]].reshape(len(own), -1))
        elif layout.second is parents and (places := layout.by_second(symmetry)[0]).size:
            columns.setdefault(symmetry, []).append(amplitudes[places].reshape(len(own), -1))


def contracted(
    H: InternalHamiltonian,
    sector: Sector,
    levels: Sequence[Reference],
    gaps: Float[Array, " a"],
    external: int,
    like: Contraction | None = None,
) -> Contraction:
    """`gaps` are about what it costs to move an electron into each external orbital.

    With as many states as another contraction has, the energies of two similar atoms differ smoothly.
    """
    main = like.main if like else _main(sector, levels)
    none, rests = main[:0], main.below.below
    singly, doubly = rests.above | main.below if external else none, rests if external > 1 else none
    require_sectors(singly, doubly)
    first, second = Sector(singly), Sector(doubly)
    ones, twos, is_main = Columns(), Columns(), sector.configurations.within(main)[sector.configuration]
    mean, amplitudes = np.mean([2 * level.symmetry.J + 1 for level in levels]), {}
    for total in sorted({level.symmetry for level in levels}):
        vectors = np.transpose([level.vector for level in levels if level.symmetry == total])
        vectors = vectors * is_main[sector.of(total), None] * math.sqrt((2 * total.J + 1) / mean)
        layout, pairs = Product(first, H.outer, total), H.pair_removal(sector, second, total) @ vectors
        singles = sum(term @ vectors for term in H.source(sector, first, total)) / np.sqrt(
            gaps[layout.indices[1], None]
        )
        amplitudes[total] = singles, pairs
        _add(ones, first, layout, singles)
        _add(ones, first, Product(first, H.inner, total), sector.parentage(first, total) @ vectors * _PAIR_ENERGY**0.5)
        _add(twos, second, Product(H.inner_pairs, second, total), pairs * _PAIR_ENERGY**0.5)
    Q = natural_states(H, first, ones, _MOST_ONES, like.ones if like else None)
    P = natural_states(H, second, twos, _MOST_TWOS, like.twos if like else None)
    return Contraction(main, Q, P, {total: _lost(H, Q, P, total, *own, gaps) for total, own in amplitudes.items()})


def _lost(
    H: InternalHamiltonian, Q: States, P: States, total: Symmetry, singles: Array, pairs: Array, gaps: Array
) -> Float[Array, " level"]:
    """The second-order energy of the states that are dropped, over that of those that are kept."""

    def pair_energies(symmetry: Symmetry) -> Float[Array, "ij kl"]:
        V, own = H.between(H.outer_pairs, H.inner_pairs, symmetry), H.outer_pairs.of(symmetry)
        return V.T / (gaps[H.outer_pairs.p[own]] + gaps[H.outer_pairs.q[own]]) @ V

    def energy(singles: Array, layout: Product, pairs: Array) -> Array:
        return (singles**2).sum(0) + (pairs * (on_first(layout, layout, pair_energies) @ pairs)).sum(0)

    old, new = (Product(H.inner_pairs, parents, total) for parents in (P.sector, P))
    projected = Q.projected(Product(Q.sector, H.outer, total)) @ singles
    kept = energy(projected, new, P.projected(old) @ pairs)
    return (energy(singles, old, pairs) - kept) / np.maximum(kept, 1e-12)
