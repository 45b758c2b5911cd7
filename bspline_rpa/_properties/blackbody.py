"""The shift of a line in thermal radiation, while kT lies far below the lines of its levels:

δE = −(2/15) (π/c)³ (kT)⁴ Δα(0).

See Porsev and Derevianko, Phys. Rev. A 74, 020502 (2006); recalled.
"""

import math

import numpy as np

from .. import units
from .._errors import positive, warn
from .._io.table import Column, Table
from .._numerics.devices import Device
from .._states.calculation import calculation
from .._states.levels import Level
from .._states.poles import uncertainty_between
from .._states.result import Result, result, static
from .clock_lines import check_line
from .measured import Energies, poles_of, whole_spectrum

_DYNAMIC = 0.15  # the share of the shift that the spread of frequencies may add unremarked


@result
class BlackbodyShift(Result):
    """Of the line from `lower` to `upper`. `alpha` holds their static scalar polarizabilities."""

    lower: Level
    upper: Level
    temperature_k: float = static()
    alpha: tuple[float, float] = static()
    delta_alpha_uncertainty: float = static()

    @property
    def delta_alpha(self) -> float:
        return self.alpha[1] - self.alpha[0]

    @property
    def _hz_per_au(self) -> float:
        return 2 / 15 * (math.pi / self.lower.atom.c) ** 3 * (units.kelvin * self.temperature_k) ** 4 / units.MHz * 1e6

    @property
    def shift_hz(self) -> float:
        return -self._hz_per_au * self.delta_alpha

    @property
    def uncertainty_hz(self) -> float:
        return self._hz_per_au * self.delta_alpha_uncertainty

    def _table(self) -> Table:
        theory, error = self.lower.levels._theory, self.delta_alpha_uncertainty
        columns = (
            Column(
                "alpha_lower_au", "alpha lower", "a.u.", self.alpha[:1], "#.6g", theory.precision * abs(self.alpha[0])
            ),
            Column(
                "alpha_upper_au", "alpha upper", "a.u.", self.alpha[1:], "#.6g", theory.precision * abs(self.alpha[1])
            ),
            Column("delta_alpha_au", "difference", "a.u.", [self.delta_alpha], "#.6g", error),
            Column("delta_alpha_uncertainty_au", "+-", "a.u.", [error], "#.6g", error),
            Column("shift_hz", "shift", "Hz", [self.shift_hz], "#.5g", self.uncertainty_hz),
            Column("uncertainty_hz", "+-", "Hz", [self.uncertainty_hz], "#.5g", self.uncertainty_hz),
        )
        what = f"static blackbody shift of {self.upper.label} - {self.lower.label} at {self.temperature_k:g} K"
        facts = {"lower": self.lower.label, "upper": self.upper.label, "temperature_k": self.temperature_k}
        return Table(theory.heading(what), columns, theory.facts() | facts, "shifts")


@calculation
def blackbody_shift(
    lower: Level, upper: Level, temperature_k: float = 300.0, *, energies: Energies = None, device: Device = None
) -> BlackbodyShift:
    """The static electric-dipole shift of the line between two levels of one or two valence electrons."""
    T, still = positive("temperature_k", temperature_k), np.zeros(1)
    check_line(lower, upper, "A blackbody shift")
    poles = poles_of([lower, upper], energies, 1, "A blackbody shift")
    for level, own in zip((lower, upper), poles, strict=True):
        whole_spectrum(level, "").check_frequencies(level.number, own, still)
    alpha = float(poles[0].alpha(still)[0]), float(poles[1].alpha(still)[0])
    # The mean of ω² over Planck's spectrum is (40/21) (πkT)².
    first, second = (
        one.terms(still)[0] @ one.gaps**-2.0 * 40 / 21 * (math.pi * units.kelvin * T) ** 2 for one in poles
    )
    if abs(second - first) > _DYNAMIC * abs(alpha[1] - alpha[0]):
        warn(
            f"At {T:g} K the radiation comes near the lines of these levels, so the static shift lacks more than "
            f"{_DYNAMIC:.0%} of the whole."
        )
    return BlackbodyShift(lower, upper, T, alpha, float(uncertainty_between(poles, still, [(1, 0)] * 2)[0]))
