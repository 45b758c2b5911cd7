"""The lowest levels of two electrons among all symmetries."""

import functools
import itertools
from collections.abc import Callable

import numpy as np

from .._basis.symmetry import Symmetry
from .._errors import InputError
from .._mbpt.ci_orbitals import highest_low_l
from .._mbpt.pair_ci import PairHamiltonian
from .._numerics.arrays import Array
from .space import Selection, symmetry_name
from .sweep import Sweep
from .two_electrons import PairLevel

_FEW, _MOST = 4, 100
_INVERTED = 0.1  # the share of the span of the levels by which a higher J may lie below a lower one


def lowest_pair_levels(
    H: PairHamiltonian, wanted: int | Selection, limit: float
) -> tuple[list[PairLevel], list[PairLevel]]:
    """The levels that are wanted, and the others below the highest of them."""
    known: dict[Symmetry, list[PairLevel]] = {}

    @functools.cache
    def matrices(symmetry: Symmetry) -> tuple[Callable[[int], Array], Array]:
        matrices.cache_clear()  # they are large, so the last ones go before the next are made
        return (of_order := H.matrices(symmetry)), of_order(0)

    def solve(symmetry: Symmetry, count: int) -> list[PairLevel]:
        if len(before := known.get(symmetry, [])) < min(count, H.states(symmetry).size):
            guess = np.transpose([level.vectors[0] for level in before]) if before else None
            found = H.solved(symmetry, matrices(symmetry)[1], max(count, few), guess)
            rows = zip(found.energies[:, None], found.tails, found.vectors.T[:, None], strict=True)
            known[symmetry] = [PairLevel(symmetry, i, *row) for i, row in enumerate(rows)]
        return known.get(symmetry, [])

    def with_order_before(levels: list[PairLevel]) -> list[PairLevel]:
        if H.orders == 1 or not levels:
            return levels
        symmetry, vectors = levels[0].symmetry, np.transpose([level.vectors[0] for level in levels])
        energies, vectors = H.followed(symmetry, matrices(symmetry)[0](1), vectors)
        return [
            level._replace(energies=np.r_[level.energies, energy], vectors=np.vstack([level.vectors, vector]))
            for level, energy, vector in zip(levels, energies, vectors.T, strict=True)
        ]

    chosen, kept = ({}, []) if isinstance(wanted, int) else (dict(wanted), list[PairLevel]())
    few = min(wanted, _FEW) if isinstance(wanted, int) else 1
    for symmetry, count in chosen.items():
        if len(own := solve(symmetry, count)) < count:
            raise InputError(f"These partial waves have not {count} levels {symmetry_name(symmetry)}: raise l_max.")
        kept += with_order_before(own)
    sweep = Sweep[PairLevel](*((wanted, limit) if isinstance(wanted, int) else (_MOST, max(x.energy for x in kept))))
    leg, parities = H.orbital_basis.leg, {False, True}
    surely = max(2, 2 * highest_low_l(leg, H.orbital_basis.energies))  # Hund's rules put a high J lowest in d² and f²
    for J, odd in itertools.product(range(2 * max(map(abs, leg))), (False, True)):
        if odd in parities:
            sweep.visit([symmetry := Symmetry(J, odd)], solve)
            own, edge = sweep.found[symmetry], sweep.edge
            if not chosen:
                sweep.found[symmetry] = with_order_before([level for level in own if level.energy <= edge])
            lowest = min(levels[0].energy for levels in known.values())
            if surely <= J and not (own and own[0].energy <= edge + _INVERTED * (edge - lowest)):
                parities.remove(odd)
    if not chosen:
        return sweep.lowest, []
    others = [level for level in sweep.lowest if level.number >= chosen.get(level.symmetry, 0)]
    return sorted(kept, key=lambda level: level.energy), others
