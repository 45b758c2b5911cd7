"""From energies and squared amplitudes to all that `Transitions` gives, as JAX can differentiate it."""

from collections import defaultdict
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from ... import units
from ..._basis.multipoles import emission_rate, line_strength, oscillator_strength
from ..._basis.symmetry import Symmetry
from ..._numerics.arrays import Array, placed, segment_sum, xp
from ..._states.lines import wavelength_nm
from ..decays import Transitions
from .searches import Fields

RATES = (
    *("level_energy", "energy", "wavelength_nm", "line_strength", "gf_length", "gf_velocity", "rate_per_s"),
    *("lifetime_s", "lifetime_limit_s", "branching"),
)


class LineList(NamedTuple):
    upper: tuple[int, ...]
    lower: tuple[int, ...]
    kinds: tuple[Symmetry, ...]
    J: tuple[float, ...]  # of the levels

    @property
    def by_kind(self) -> dict[Symmetry, Array]:
        rows = defaultdict(list)
        for n, kind in enumerate(self.kinds):
            rows[kind].append(n)
        return {kind: np.array(own) for kind, own in rows.items()}


def line_list(found: Transitions) -> LineList:
    return LineList(
        tuple(found.upper.tolist()), tuple(found.lower.tolist()), found._multipoles, tuple(found.J.tolist())
    )


def rate_fields(
    lines: LineList,
    level_energy: Float[Array, " level"],
    length: Float[Array, " line"],
    velocity: Float[Array, " line"],
    c: Array,
    others_per_s: Float[Array, " level"],
) -> Fields:
    upper, count = np.array(lines.upper), len(lines.upper)
    omega, kinds = level_energy[upper] - level_energy[np.array(lines.lower)], lines.by_kind.items()
    rate: Array = sum(placed(emission_rate(kind.J, omega[rows] / c, 1.0), rows, count) for kind, rows in kinds)
    strength = sum(placed(line_strength(kind, np.ones(len(rows)), c), rows, count) for kind, rows in kinds)
    per_s = rate * length / (2 * np.array(lines.J)[upper] + 1) * units.second
    total = segment_sum(per_s, upper, len(lines.J)) + others_per_s
    lifetime = 1 / xp.where(total > 0, total, 1.0)  # a level that does not decay has no slope
    gf = (oscillator_strength(rate * squares, omega, c) for squares in (length, velocity))
    fields = level_energy, omega, wavelength_nm(omega), strength * length, *gf, per_s, lifetime, lifetime
    return dict(zip(RATES, (*fields, per_s * lifetime[upper]), strict=True))
