"""How each level moves with the fine-structure constant and with the size of the nucleus, by central differences."""

import dataclasses

import numpy as np

from .. import units
from .._atom.atom import Atom
from .._atom.nucleus import Nucleus, Point
from .._errors import InputError
from .._io import plots
from .._io.table import Column, Table
from .._numerics.arrays import Array
from .._numerics.devices import Device
from .._numerics.progress import report
from .._states.calculation import calculation
from .._states.levels import Levels
from .._states.result import Result, result

# Relative steps in α² and in ⟨r²⟩. The energy is nearly linear in both, and the field shift of a light atom is tiny.
_ALPHA, _RADIUS = 2e-3, 0.04


@result
class LevelSensitivities(Result):
    """Of each energy above the lowest: `q` in hartree, `field_shift` in hartree/fm², NaN for a point nucleus."""

    levels: Levels
    q: Array
    field_shift: Array

    @property
    def labels(self) -> tuple[str, ...]:
        return self.levels.labels

    @property
    def energy(self) -> Array:
        return self.levels.energy

    @property
    def K(self) -> Array:
        """δω/ω = K δα/α for the line to the lowest level, which itself has NaN."""
        return 2 * self.q / np.where(self.energy > 0, self.energy, np.nan)

    @property
    def field_shift_mhz_per_fm2(self) -> Array:
        return self.field_shift / units.MHz

    def plot(self, ax: plots.Axes = None) -> plots.Axes:
        """K against the energy of each level."""
        ax = plots.axes(ax, self._table().heading[0], "energy [eV]", "|K|")
        return plots.sticks(ax, self.energy[1:] / units.eV, abs(self.K[1:]), list(self.labels[1:]))

    def _table(self) -> Table:
        theory, cm = self.levels._theory, units.inverse_cm
        columns = (
            Column("state", "level", "", self.labels),
            Column("energy_cm", "energy", "1/cm", self.energy / cm, ".2f"),
            Column("q_cm", "q", "1/cm", self.q / cm, "#.5g"),
            Column("K", "K", "", self.K, "#.5g"),
            Column("field_shift_mhz_per_fm2", "F", "MHz/fm^2", self.field_shift_mhz_per_fm2, "#.4g"),
        )
        return Table(theory.heading("sensitivities of the levels"), columns, theory.facts(), "levels")


def _with(atom: Atom, c: float, nucleus: Nucleus) -> Atom:
    return dataclasses.replace(atom, c=c, nucleus=nucleus)


def _slope(found: Levels, atoms: list[Atom], step: float) -> Array:
    above, below = map(found._theory.moved, atoms)
    return ((above - below) - (above[0] - below[0])) / (2 * step)


@calculation
def level_sensitivities(ground: Levels, *, device: Device = None) -> LevelSensitivities:
    """Given `levels`, it is `sensitivities(found)`: q, K and F of the energy of each level above the lowest."""
    if not isinstance(ground, Levels):
        raise InputError("Sensitivities count from the lowest level: pass all the levels, not one of them.")
    atom, nucleus = ground.atom, ground.atom.nucleus
    report("levels at other values of alpha")
    q = _slope(ground, [_with(atom, atom.c / np.sqrt(1 + x), nucleus) for x in (_ALPHA, -_ALPHA)], _ALPHA)
    if isinstance(nucleus, Point):
        return LevelSensitivities(ground, q, np.full(len(q), np.nan))
    report("levels at other radii of the nucleus")
    nuclei = (dataclasses.replace(nucleus, rms_fm=nucleus.rms_fm * np.sqrt(1 + x)) for x in (_RADIUS, -_RADIUS))
    return LevelSensitivities(
        ground, q, _slope(ground, [_with(atom, atom.c, one) for one in nuclei], _RADIUS * nucleus.rms_fm**2)
    )
