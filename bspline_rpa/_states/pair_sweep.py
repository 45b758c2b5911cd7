"""The lowest levels of two electrons among all symmetries."""

import functools
import itertools

from .._basis.symmetry import Symmetry
from .._errors import InputError
from .._mbpt.ci_orbitals import highest_low_l
from .pair_levels import PairCI, PairLevel
from .space import Selection, symmetry_name
from .sweep import Sweep
from .wave_functions import CorrelatedLevel

_FEW, _MOST = 4, 100
_INVERTED = 0.1  # the share of the span of the levels by which a higher J may lie below a lower one


def lowest_pair_levels(
    ci: PairCI, wanted: int | Selection, limit: float
) -> tuple[list[PairLevel], list[CorrelatedLevel]]:
    """The levels that are wanted below this total energy, and the others below the highest of them."""
    known: dict[Symmetry, list[CorrelatedLevel]] = {}
    before: dict[tuple[Symmetry, int], CorrelatedLevel] = {}
    block = functools.lru_cache(1)(ci.block)

    def solve(symmetry: Symmetry, count: int) -> list[CorrelatedLevel]:
        if len(own := known.get(symmetry, [])) < min(count, block(symmetry).size):
            known[symmetry] = ci.lowest(block(symmetry), max(count, few), own)
        return known.get(symmetry, [])

    def follow(levels: list[CorrelatedLevel]) -> list[CorrelatedLevel]:
        """Into the order before, while V of their symmetry is at hand."""
        block.cache_clear()
        before.update({level[1:3]: level for level in ci.followed(levels, 1)} if ci.H.effective() else {})
        return levels

    def saved(levels: list[CorrelatedLevel]) -> list[PairLevel]:
        return [ci.saved(one, before[one[1:3]]) if before else ci.saved(one) for one in levels]

    chosen, kept = ({}, []) if isinstance(wanted, int) else (dict(wanted), list[CorrelatedLevel]())
    few = min(wanted, _FEW) if isinstance(wanted, int) else 1
    for symmetry, count in chosen.items():
        if len(own := solve(symmetry, count)) < count:
            raise InputError(f"These partial waves have not {count} levels {symmetry_name(symmetry)}: raise l_max.")
        kept += follow(own)
    sweep = Sweep[CorrelatedLevel](
        *((wanted, limit) if isinstance(wanted, int) else (_MOST, max(x.energy for x in kept)))
    )
    leg, parities = ci.H.orbital_basis.leg, {False, True}
    # Hund's rules put a high J lowest in d² and f²
    surely = max(2, 2 * highest_low_l(leg, ci.H.orbital_basis.energies))
    for J, odd in itertools.product(range(2 * max(map(abs, leg))), (False, True)):
        if odd in parities:
            sweep.visit([symmetry := Symmetry(J, odd)], solve)
            own, edge = sweep.found[symmetry], sweep.edge
            if not chosen:
                sweep.found[symmetry] = follow([level for level in own if level.energy <= edge])
            lowest = min(levels[0].energy for levels in known.values())
            if surely <= J and not (own and own[0].energy <= edge + _INVERTED * (edge - lowest)):
                parities.remove(odd)
    ci.forget()
    if not chosen:
        return saved(sweep.lowest), []
    others = [level for level in sweep.lowest if level.number >= chosen.get(level.symmetry, 0)]
    return saved(sorted(kept, key=lambda level: level.energy)), others
