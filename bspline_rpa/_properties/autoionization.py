"""Auger decay beside radiative decay, and its inverse, the dielectronic capture of an electron of energy ε:

    ∫ σ dε = (π²/ε) (g/2g_ion) A_a(to the ion's lowest level).

See Burgess, Astrophys. J. 139, 776 (1964); recalled.
"""

import numpy as np
from jaxtyping import Float

from .. import units
from .._basis.splines import Basis
from .._continuum.channels import IonLevel
from .._errors import InputError
from .._io import plots
from .._io.table import Column, Table
from .._numerics.arrays import Array
from .._numerics.devices import Device
from .._states.auger import autoionizing, decay_of
from .._states.calculation import calculation
from .._states.levels import Level, Levels
from .._states.result import Result, result, static
from .transitions import radiative_transitions

_BROAD = 0.1
_WEAK = 3e-3  # of the largest rate: below it, the Breit interaction with the free electron may matter


@result
class Autoionization(Result):
    """Arrays run over the `levels`. A bound one has no Auger rate, and the radiative one of `transitions`."""

    levels: Levels
    electron_energy: Float[Array, " level"]  # above the lowest level of the ion; NaN where there is no Auger decay
    _ion_energies: Float[Array, " ion"]
    _auger: Float[Array, "level ion"]
    _radiative: Float[Array, "2 level"]  # to levels below the threshold, and to those above
    _ion: tuple[IonLevel, ...] = static()
    basis: Basis = static()

    def __len__(self) -> int:
        return len(self.levels)

    @property
    def labels(self) -> tuple[str, ...]:
        return self.levels.labels

    @property
    def ion_levels(self) -> dict[str, float]:
        """The energies of those that are reached, above the lowest."""
        return dict(zip(map(str, self._ion), self._ion_energies.tolist(), strict=True))

    @property
    def partial_rate_per_s(self) -> dict[str, Array]:
        """By the level of the ion that is left."""
        return dict(zip(self.ion_levels, self._auger.T * units.second, strict=True))

    @property
    def auger_rate_per_s(self) -> Array:
        return self._auger.sum(1) * units.second

    @property
    def radiative_rate_per_s(self) -> Array:
        """To all lower levels that one electron reaches, be they among the `levels` or not."""
        return self._radiative.sum(0) * units.second

    @property
    def width_ev(self) -> Array:
        """Of both kinds of decay."""
        return (self.auger_rate_per_s + self.radiative_rate_per_s) / units.second / units.eV

    def _share(self, rate: Array) -> Array:
        width = self.width_ev * units.eV
        return np.divide(rate, width, out=np.full(len(self), np.nan), where=width > 0)

    @property
    def lifetime_s(self) -> Array:
        return np.nan_to_num(self._share(1 / units.second), nan=np.inf)

    @property
    def fluorescence_yield(self) -> Array:
        return self._share(self._radiative.sum(0))

    @property
    def capture_strength_cm2_ev(self) -> Array:
        """∫ σ dε for the capture by the lowest level of the ion."""
        weight = (2 * self.levels.J + 1) / (2 * self._ion[0].size)
        return np.nan_to_num(np.pi**2 / self.electron_energy * weight * self._auger[:, 0]) / units.Mb * 1e-18 / units.eV

    @property
    def recombination_strength_cm2_ev(self) -> Array:
        """The part of it that ends, by one photon, in a bound level."""
        return np.nan_to_num(self.capture_strength_cm2_ev * self._share(self._radiative[0]))

    def plot(self, ax: plots.Axes = None) -> plots.Axes:
        """The Auger spectrum, as sticks."""
        ax = plots.axes(ax, self._table().heading[0], "electron energy [eV]", "Auger rate [1/s]")
        level, ion = np.nonzero(self._auger)
        energy, rate = self.electron_energy[level] - self._ion_energies[ion], self._auger[level, ion]
        labels = [f"{self.labels[n]} → {self._ion[m]}" for n, m in zip(level, ion, strict=True)]
        return plots.sticks(ax, energy / units.eV, rate * units.second, labels)

    def _table(self) -> Table:
        rate, strength = self.auger_rate_per_s, self.recombination_strength_cm2_ev
        main = [str(self._ion[row.argmax()]) * bool(row.any()) for row in self._auger]
        columns = (
            Column("state", "level", "", self.labels),
            Column("electron_energy_ev", "electron", "eV", self.electron_energy / units.eV, ".2f"),
            Column("auger_rate_per_s", "Auger", "1/s", rate, ".2e"),
            Column("radiative_rate_per_s", "radiative", "1/s", self.radiative_rate_per_s, ".2e"),
            Column("width_ev", "width", "eV", self.width_ev, ".2e"),
            Column("fluorescence_yield", "yield", "", self.fluorescence_yield, "#.3g"),
            Column("recombination_strength_cm2_ev", "DR strength", "cm2 eV", strength, ".2e"),
            Column("main_ion_level", "mostly to", "", main),
        )
        notes = ("the weakest Auger rates are rough: the free electron has no Breit interaction",) * bool(
            (rate[np.isfinite(self.electron_energy)] < _WEAK * rate.max()).any()
        )
        if (self.width_ev * units.eV > _BROAD * self.electron_energy).any():
            notes += ("a width that is not small beside its electron's energy is rough: resonances() has the pole",)
        heading = *self.levels._heading("autoionization"), f"close coupling in {self.basis}", *notes
        rates = {name: own.tolist() for name, own in self.partial_rate_per_s.items()}
        partial = {"ion_levels_hartree": self.ion_levels, "partial_rate_per_s": rates, "notes": notes}
        return Table(heading, columns, self.levels._facts() | partial, "autoionization")


@calculation
def autoionization(levels: Levels, *, device: Device = None) -> Autoionization:
    """The Auger and the radiative decay of each level, such as those with a hole or two excited electrons.

    >>> from bspline_rpa import CI, levels
    >>> found = autoionization(levels("O5+", 1, CI(["1s 2s2"])))
    >>> print(f"{found.electron_energy[0] / units.eV:.0f} eV, {found.auger_rate_per_s[0]:.0e} per second")
    413 eV, 1e+14 per second
    """
    if not isinstance(levels, Levels):
        cure = "pass its levels" if isinstance(levels, Level) else 'as from levels("Ne+", 1, CI(["1s 2s2 2p6"]))'
        raise InputError(f"autoionization takes a set of levels, not {type(levels).__name__}: {cure}.")
    if not (rows := autoionizing(levels)):
        raise InputError(
            f"These levels of {levels.atom.name} are all bound: name references with a hole or two excited electrons."
        )
    decay, count = decay_of([levels[n] for n in rows]), len(levels)
    energies, auger, radiative = np.full(count, np.nan), np.zeros((count, len(decay.ion))), np.zeros((2, count))
    if 1 < count > len(rows):
        lines = radiative_transitions(levels)
        radiative[0] = np.bincount(lines.upper, lines.rate_per_s, count) / units.second
    energies[rows], auger[rows], radiative[:, rows] = decay.energies, decay.auger, decay.radiative
    energies[~(energies > 0)] = np.nan
    return Autoionization(levels, energies, decay.ion_energies, auger, radiative, decay.ion, decay.basis)
