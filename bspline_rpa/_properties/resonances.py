"""Positions, widths and profiles of autoionizing resonances."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from .. import units
from .._basis.multipoles import multipole_name, parse_multipole
from .._basis.symmetry import Symmetry
from .._ci.labels import Label
from .._continuum.emission import cross_section_mb
from .._continuum.poles import Pole, intervals, poles
from .._errors import InputError, positive
from .._io import plots
from .._io.table import Column, Table
from .._mcdf.two_photon_tables import DIPOLE
from .._numerics.arrays import Array
from .._numerics.devices import Device
from .._numerics.progress import report
from .._states.calculation import calculation
from .._states.ground import GroundState
from .._states.levels import Level
from .._states.result import result, static
from .continuum_omissions import missing_decays
from .continuum_request import Continuum, Ionization, continua, photon_columns
from .level_continuum import Final, one_energy


@result
class Resonances(Continuum):
    """Near each, σ = σ₀ [1 − ρ² + ρ² (q + ε)²/(1 + ε²)] with ε = 2(ω − energy)/width, in the length gauge.

    `limit` is the threshold of its series, `effective_n` its ν from there, and `peak_mb` the cross
    section at the top of the profile (E1 only). From a level with J > 0, σ is that of the resonance's own J.
    """

    energy: Array
    width: Array
    q: Array
    rho_squared: Array
    limit: Array
    peak_mb: Array
    _labels: tuple[Label, ...] = static()
    _symmetry: Symmetry = static()
    _stop: float = static(default=0.0)

    def __len__(self) -> int:
        return len(self._labels)

    @property
    def labels(self) -> tuple[str, ...]:
        """The series and its leading LS term, such as "2pnd 1P1"."""
        return tuple(map(str, self._labels))

    @property
    def effective_n(self) -> Array:
        return (self.ground.atom._residual_charge or np.nan) / np.sqrt(2 * (self.limit - self.energy))

    @property
    def missing_decays(self) -> tuple[str, ...]:
        """For each, in words, the decays that `width` leaves out and that may add a tenth or more."""
        if isinstance(self._setup, Ionization):
            return missing_decays(self.ground, self.limit, self.width)
        return ("",) * len(self)

    @property
    def doubly_excited_from(self) -> float:
        """About the energy from which there are doubly excited states, whose resonances this theory has not."""
        return self._setup.incomplete_from

    def plot(self, ax: plots.Axes = None) -> plots.Axes:
        """The widths as a stick spectrum."""
        ax = plots.axes(ax, self._table().heading[0], "photon energy [eV]", "width [eV]")
        return plots.thresholds(
            plots.sticks(ax, self.energy / units.eV, self.width / units.eV, list(self.labels)), self.thresholds
        )

    def _table(self) -> Table:
        columns = (
            Column("series", "series", "", self.labels),
            Column("weight", "weight", "", [label.weight for label in self._labels], ".2f"),
            *photon_columns(self.energy),
            Column("effective_n", "nu", "", self.effective_n, ".3f"),
            Column("width_ev", "width", "eV", self.width / units.eV, ".3e"),
            Column("q", "q", "", self.q, ".3g"),
            Column("rho_squared", "rho^2", "", self.rho_squared, ".2f"),
            Column("peak_mb", "peak", "Mb", self.peak_mb, "#.4g"),
            Column("missing_decays", "the width lacks", "", self.missing_decays),
        )
        name = multipole_name(self._symmetry)
        heading = self._setup.heading(f"{name} resonances", self.limit.max(initial=0))
        notes = self._setup.omissions(self._stop)
        if not len(self):
            notes = (
                "No resonance of a single excitation is in this range, but"
                if notes
                else "No resonance lies in this range.",
                *notes,
            )
        return Table(heading + notes, columns, self._setup.facts() | {"multipole": name, "notes": notes}, "resonances")

    def _printed(self) -> Table:
        """Where a decay is missing, the width is a lower limit."""
        table, lacking = self._table(), self.missing_decays
        widths = [
            f"{'> ' * bool(missing)}{width:.3e}" for missing, width in zip(lacking, self.width / units.eV, strict=True)
        ]
        return table.with_cells("width_ev", widths) if any(lacking) else table.without("missing_decays")


@calculation
def resonances(
    ground: GroundState | Level,
    start: float,
    stop: float,
    multipole: str = "E1",
    n_max: float = 20,
    method: str = "rpa",
    frozen: str | None = None,
    coupled: str | None = None,
    thresholds: Mapping[str, float] | None = None,
    *,
    device: Device = None,
) -> Resonances:
    """The poles of S between the energies `start` and `stop`, up to ν = `n_max` below each threshold.

    `ground` is a ground state or any level, as in `photoionization`.

    >>> from bspline_rpa import ground_state, units
    >>> found = resonances(ground_state("Be", "2s 2p"), 12.0 * units.eV, 12.1 * units.eV)
    >>> print(f"{found.energy[found.labels.index('2pnd 1P1')] / units.eV:.2f}")
    12.04
    """
    symmetry = parse_multipole(multipole)
    start, stop = one_energy("start", start), one_energy("stop", stop)
    if start >= stop or positive("n_max", n_max) > 500:
        raise InputError("start must lie below stop, both in hartree, and n_max must not exceed 500.")
    setup, finals = continua(ground, symmetry, stop, method, frozen, coupled, thresholds, margin=1.1)
    found = sorted(
        (one for final in finals for one in _poles_of(final, symmetry, start, stop, n_max)), key=lambda x: x[0]
    )
    if not isinstance(setup, Ionization):  # those that converge on a pseudostate are not real
        found = [one for one in found if np.isnan(one.limit) or one.limit in setup.thresholds.values()]
    energy, width, q, rho_squared, limit, peak = np.reshape(
        [(*one.pole, one.limit, one.peak) for one in found], (-1, 6)
    ).T
    return Resonances(setup, energy, width, q, rho_squared, limit, peak, tuple(x.label for x in found), symmetry, stop)


class _Found(NamedTuple):
    pole: Pole
    limit: float
    peak: float
    label: Label

    def broadened(self, width: float) -> "_Found":
        """To the width of the ion's hole. The two do not add, as the channels hold some of the hole's decays.

        A Lorentzian leaves Fano's form and its q.
        """
        _, own, q, rho_squared = self.pole
        pole = self.pole._replace(width=width, rho_squared=rho_squared * own / width)
        return self._replace(pole=pole, peak=self.peak * (1 + pole.rho_squared * q**2) / (1 + rho_squared * q**2))


def _poles_of(final: Final, symmetry: Symmetry, start: float, stop: float, n_max: float) -> Iterator[_Found]:
    _, box, emission, series, hole_width = final
    for low, high in intervals(box, start, stop, n_max):
        report(f"resonances of J = {final.J:g} above {low / units.eV:.4f} eV")
        for pole in (pole for pole in poles(box, emission, low, high) if start <= pole.energy < stop):
            (limit, label), peak = series(np.array([pole.energy])), np.nan
            if emission and symmetry == DIPOLE:
                top = pole.energy + pole.width / 2 * np.clip(1 / np.array([pole.q]), -3, 3)
                top = np.clip(top, box.channels.threshold[0], box.highest)
                peak = cross_section_mb(top, emission.amplitudes(box.solve(top, box.is_open(top)))[0, 0], box.c).sum()
            found = _Found(pole, limit, peak, label)
            yield (
                found.broadened(width)
                if hole_width and limit > 0 and (width := hole_width(limit)) > pole.width
                else found
            )
