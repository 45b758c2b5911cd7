"""How each energy moves with the fine-structure constant and with the size of the nucleus:

    ω = ω₀ + q (α²/α₀² − 1),        K = 2q/ω,        δν = F δ⟨r²⟩.

The q is that of Dzuba, Flambaum and Webb, Phys. Rev. A 59, 230 (1999); recalled.
"""

import numpy as np

from .. import units
from .._errors import InputError
from .._io import plots
from .._io.table import Column, Table
from .._numerics.arrays import Array
from .._numerics.devices import Device
from .._states.calculation import calculation
from .._states.levels import Levels
from .._states.lines import Lines
from .._states.result import Result, result
from .shift_subjects import subject_of


@result
class Sensitivities(Result):
    """Of each energy above the lowest level: `q` in hartree, `field_shift` in hartree/fm², NaN for a point nucleus."""

    source: Levels | Lines
    q: Array
    field_shift: Array

    @property
    def levels(self) -> Levels | Lines:
        return self.source

    lines = levels

    @property
    def labels(self) -> tuple[str, ...]:
        return self.source.labels

    @property
    def energy(self) -> Array:
        return self.source.energy

    @property
    def physical(self) -> Array:
        return self.source.physical

    @property
    def K(self) -> Array:
        """δω/ω = K δα/α for the line to the lowest level, with ω in atomic units. That level itself has NaN."""
        return 2 * self.q / np.where(self.energy > 0, self.energy, np.nan)

    @property
    def field_shift_mhz_per_fm2(self) -> Array:
        return self.field_shift / units.MHz

    def plot(self, ax: plots.Axes = None) -> plots.Axes:
        """K against the energy of each line."""
        ax = plots.axes(ax, self._table().heading[0], "photon energy [eV]", "|K|")
        shown = np.flatnonzero(self.physical & (self.energy > 0))
        return plots.sticks(ax, self.energy[shown] / units.eV, abs(self.K)[shown], [self.labels[i] for i in shown])

    def _table(self) -> Table:
        subject, cm, name = subject_of(self.source), units.inverse_cm, type(self.source).__name__.lower()
        error = getattr(self.source, "uncertainty", 0.0)
        columns = (
            Column("state", "state", "", self.labels),
            Column("energy_hartree", "energy", "hartree", self.energy, ".7f", error),
            Column("energy_cm", "energy", "1/cm", self.energy / cm, ".1f", error / cm),
            Column("q_cm", "q", "1/cm", self.q / cm, subject.style),
            Column("K", "K", "", self.K, subject.style),
            Column("field_shift_mhz_per_fm2", "F", "MHz/fm^2", self.field_shift_mhz_per_fm2, subject.style),
            Column("physical", "physical", "", self.physical),
        )
        return Table(subject.heading(f"sensitivities of the {name}"), columns, subject.facts, name)


@calculation
def sensitivities(levels: Levels | Lines, *, device: Device = None) -> Sensitivities:
    """q = −(c/2) dω/dc and F = dω/d⟨r²⟩ of each of the `levels`, or of the lines of `excitations`, by their method.

    >>> from bspline_rpa import excitations, ground_state
    >>> found = sensitivities(excitations(ground_state("Al+", "3s 3p"), "M0", 1))
    >>> print(found.labels[0], f"{found.K[0]:.4f} {found.field_shift_mhz_per_fm2[0]:.0f}")
    3s3p 3P0 0.0074 -179
    """
    if not isinstance(levels, Levels | Lines):
        raise InputError("Sensitivities count from the lowest level: pass all the levels, not one of them.")
    subject = subject_of(levels)
    return Sensitivities(levels, *(x - x[0] * subject.from_lowest for x in subject.by_alpha_and_radius()))
