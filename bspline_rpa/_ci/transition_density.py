"""⟨f‖Σ t‖i⟩ = Σ_pq D[p, q] ⟨p‖t‖q⟩ between two states of the multireference CI, with D = ⟨f‖u^K(pq)‖i⟩.

Where p or q is external, D is a sum over the states Y of the ion of ⟨f|a†_p|Y⟩⟨Y|a_q|i⟩. Where both are internal, the
external electrons look on.
"""

import functools
import math
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from .._basis.symmetry import Symmetry
from .._basis.wigner import j_of, sign, spectator
from .._numerics.arrays import Array
from .coupling import Coupling, channels
from .multireference import MultireferenceHamiltonian, SymmetryBlock
from .parentage import States


class Amplitudes(NamedTuple):
    """One state, in the forms that its densities need."""

    J: float
    ions: dict[Symmetry, Float[Array, "p Y"]]  # ⟨Y|a_p|Ψ⟩, for the Y that an external electron can leave
    rests: dict[Symmetry, Float[Array, "i CSF"]]  # the same for c[R] alone, and every Y
    singles: dict[float, Float[Array, "a Q"]]  # by the j of a
    doubles: dict[Symmetry, Float[Array, "ab P"]]


def amplitudes_of(block: SymmetryBlock, c: Float[Array, " amplitude"]) -> Amplitudes:
    whole, H, sector, total = block.whole, block.whole.H, block.whole.sector, block.symmetry
    ones, twos, inner, outer = whole.ones, whole.twos, c[: block.singles.start], c[block.singles.stop :]

    def removed(parents: States) -> Array:
        found = np.zeros((len(H.i), len(parents)))
        found.flat[channels(H.inner, parents, total)] = H.removal(sector.states, parents, total) @ inner
        return found

    first = np.zeros((len(H.kappa), len(ones)))
    first[H.i], first[H.a[block.a], block.Q] = removed(ones), c[block.singles]
    # ⟨(a P)|a_i|Ψ⟩ has the two electrons in the other order.
    (mixed, T), swapped = block.mixed_pairs, Coupling(H.inner, H.outer, twos, total)
    pairs, turned = T @ c[block.singles], np.zeros(swapped.size)
    for pair, own in swapped.pairs.items():
        i, a = np.divmod(own.rows, len(H.a))
        rows = mixed.pairs[pair].of(pairs)[mixed.pairs[pair].rows.searchsorted(a * len(H.i) + i)]
        own.of(turned)[:] = -sign(H.inner.J[i] + H.outer.J[a] - pair.J)[:, None] * rows
    ions = {}
    sources = (block.coupling, H.a, block.to_ions @ outer), (swapped, H.i, math.sqrt(2) * swapped.matrix @ turned)
    for ion in {*ones.by_symmetry, *block.coupling.ions, *swapped.ions}:
        second = np.zeros((len(H.kappa), len(channels(H.outer, twos, ion))))
        for coupling, orbitals, flat in sources:
            if own := coupling.ions.get(ion):
                second[orbitals[own.columns]] = own.of(flat).T
        ions[ion] = np.hstack([first[:, ones.of(ion)], second])
    every, doubles = removed(sector.below.states), {}
    for pair, own in block.doubles.items():
        doubles[pair] = np.zeros((len(own.rows), len(twos)))
        doubles[pair][:, own.columns] = own.of(outer)
    singles = {j: first[H.a[j == H.outer.J]] for j in set(H.outer.J.tolist())}
    rests = {ion: every[:, own] for ion, own in sector.below.states.by_symmetry.items()}
    return Amplitudes(total.J, ions, rests, singles, doubles)


@functools.lru_cache(maxsize=4096)
def _on_first(largest: int, J: float, final: float, initial: float, rank: int) -> Float[Array, "j j"]:
    j = np.arange(largest) + 0.5
    return spectator(j[:, None], j, J, final, initial, rank)


@functools.lru_cache(maxsize=4096)
def _on_second(highest: float, J: float, final: float, initial: float, rank: int) -> Float[Array, "P R"]:
    P = np.arange(highest % 1, highest + 1)
    return sign(J + P[:, None] - final) * sign(J + P - initial) * spectator(P[:, None], P, J, final, initial, rank)


def transition_density(
    whole: MultireferenceHamiltonian, final: Amplitudes, initial: Amplitudes, rank: int
) -> Float[Array, "p q"]:
    H, ends = whole.H, (final.J, initial.J, rank)

    def through(bra: dict[Symmetry, Array], ket: dict[Symmetry, Array], kappa: Array) -> Array:
        j, found = j_of(kappa).astype(int), np.zeros((len(kappa),) * 2)
        for ion in bra.keys() & ket.keys():
            found += _on_first(j.max() + 1, ion.J, *ends)[j[:, None], j] * (bra[ion] @ ket[ion].T)
        return found

    D, inner = through(final.ions, initial.ions, H.kappa), through(final.rests, initial.rests, H.kappa[H.i])
    classes: list[tuple[States, dict, dict]] = [  # by the symmetry of one external electron, or by the J of a pair
        (whole.ones, final.singles, initial.singles),
        (whole.twos, final.doubles, initial.doubles),
    ]
    for parents, bra, ket in classes:
        if len(parents) and rank < len(parents.densities):
            P, overlaps = parents.J.astype(int), np.zeros((len(parents),) * 2)
            for key in bra.keys() & ket.keys():
                table = _on_second(parents.J.max(), getattr(key, "J", key), *ends)
                overlaps += table[P[:, None], P] * (bra[key].T @ ket[key])
            inner += np.tensordot(overlaps, parents.densities[rank], 2)
    D[np.ix_(H.i, H.i)] = inner
    return D
