"""Our levels and lines in the form of a file's."""

from typing import NamedTuple

import numpy as np

from ..._basis.symmetry import SCALAR, Symmetry
from ..._io.listings.listings import FileLevel
from ..._numerics.arrays import Array
from ..._properties.decays import Transitions
from ..._properties.energy_files import as_listed
from ..._states.ground import GroundState
from ..._states.levels import Levels
from ..._states.lines import Lines
from ..codes.line_list import line_list

Ours = GroundState | Levels | Lines | Transitions


class OurLines(NamedTuple):
    """One for each multipole, and one with no name for their sum between each two levels."""

    lower: Array
    upper: Array
    multipole: Array
    energy: Array
    strengths: dict[str, Array]


def _symmetries(result: Lines | Transitions, count: int) -> tuple[Symmetry, ...]:
    return (SCALAR, *[result._symmetry] * (count - 1)) if isinstance(result, Lines) else result.levels._symmetries


def our_levels(result: Ours) -> list[FileLevel]:
    """Under their LS names, in the order in which `our_lines` numbers them."""
    if isinstance(result, GroundState):
        labels, energies, odd = [result.label], [0.0], [False]
    elif isinstance(result, Levels):
        labels, energies, odd = list(result.ls_labels), list(result.energy), [one.odd for one in result._symmetries]
    else:
        listed = line_list(result, doubtful=True)
        labels, energies = list(listed.labels), list(listed.level_energy)
        odd = [one.odd for one in _symmetries(result, len(labels))]
    return [
        as_listed(label, float(energy), bool(parity), bool(energy == min(energies)))
        for label, energy, parity in zip(labels, energies, odd, strict=True)
    ]


def our_lines(result: GroundState | Lines | Transitions) -> OurLines:
    if isinstance(result, GroundState):
        none = np.zeros(0, int)
        return OurLines(none, none, none.astype(str), none, dict.fromkeys(("f", "gf", "A"), none))
    sums = line_list(result, doubtful=True)
    whole = sums.lower, sums.upper, [""] * len(sums.gf), sums.gf, sums.rate_per_s
    if isinstance(result, Lines):
        single = sums.lower, sums.upper, [result.multipole] * len(sums.gf), sums.gf, sums.rate_per_s
    else:
        single = result.lower, result.upper, list(result.multipoles), result.gf_length, result.rate_per_s
    lower, upper, multipole, gf, rate = map(np.concatenate, zip(whole, single, strict=True))
    strengths = {"f": gf / (2 * sums.J[lower] + 1), "gf": gf, "A": rate}
    return OurLines(lower, upper, multipole, sums.level_energy[upper] - sums.level_energy[lower], strengths)
