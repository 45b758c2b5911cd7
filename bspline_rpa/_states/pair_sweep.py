"""The lowest levels of two electrons among all symmetries."""

import itertools

import numpy as np

from .._basis.symmetry import Symmetry
from .._errors import InputError
from .._mbpt.ci_orbitals import highest_low_l
from .._mbpt.pair_ci import PairHamiltonian
from .space import Selection, symmetry_name
from .two_electrons import PairLevel

_FEW = 4
_INVERTED = 0.1  # the share of the span of the levels by which a higher J may lie below a lower one


def _solved(CI: PairHamiltonian, symmetry: Symmetry, least: int, most: int, edge: float) -> list[PairLevel]:
    """At `least` so many levels, and up to `most` as long as they lie below the `edge`."""
    if not CI.states(symmetry).size:
        return []
    matrices, count = CI.matrices(symmetry), max(least, min(most, _FEW))
    found = CI.solved(symmetry, H := matrices(0), count)
    while found.energies[-1] < edge and count < min(most, len(H)):
        found = CI.solved(symmetry, H, count := min(2 * count, most), found.vectors)
    count = max(least, (found.energies < edge).sum())
    energies, vectors = [found.energies[: max(count, 1)]], [found.vectors[:, : max(count, 1)]]
    if CI.orders > 1 and count:
        before = CI.followed(symmetry, matrices(1), vectors[0])
        energies, vectors = [*energies, before[0]], [*vectors, before[1]]
    rows = zip(np.transpose(energies), found.tails[: max(count, 1)], np.transpose(vectors, (2, 0, 1)), strict=True)
    return [PairLevel(symmetry, i, *row) for i, row in enumerate(rows)]


def sweep(CI: PairHamiltonian, wanted: int | Selection, limit: float) -> tuple[list[PairLevel], list[PairLevel]]:
    """The levels that are wanted, and the others below the highest of them."""
    chosen = {} if isinstance(wanted, int) else dict(wanted)
    found = [level for symmetry, count in chosen.items() for level in _solved(CI, symmetry, count, count, limit)]
    for symmetry, count in chosen.items():
        if sum(level.symmetry == symmetry for level in found) < count:
            raise InputError(f"These partial waves have not {count} levels {symmetry_name(symmetry)}: raise l_max.")
    most, parities = wanted if isinstance(wanted, int) else 100, {False, True}

    # Hund's rules put a high J lowest in d² and f².
    surely = max(2, 2 * highest_low_l(CI.orbital_basis.leg, CI.orbital_basis.energies))

    def edge() -> float:
        energies = sorted(level.energies[0] for level in found)
        if chosen:
            return max(level.energies[0] for level in found if level.number < chosen.get(level.symmetry, 0))
        return min([limit, *energies[most - 1 :]])

    for J, odd in itertools.product(range(2 * max(map(abs, CI.orbital_basis.leg))), (False, True)):
        if odd in parities:
            symmetry = Symmetry(J, odd)
            own = [level for level in found if level.symmetry == symmetry]
            if not own or own[-1].energies[0] < edge():
                found += (own := _solved(CI, symmetry, len(own), most, edge()))[chosen.get(symmetry, 0) :]
            lowest = min(level.energies[0] for level in found)
            if surely <= J and not (own and own[0].energies[0] <= edge() + _INVERTED * (edge() - lowest)):
                parities.remove(odd)
    below = sorted((level for level in found if level.energies[0] <= edge()), key=lambda level: level.energies[0])
    kept = [level for level in below if level.number < chosen.get(level.symmetry, 0)] if chosen else below[:most]
    return kept, [level for level in below if not any(level is one for one in kept)]
