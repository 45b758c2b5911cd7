"""Isotope shifts: δE = (K_normal + K_specific) δ(mₑ/M) + F δ⟨r²⟩, where each K is a central difference.

See King, Isotope Shifts in Atomic Spectra (1984); recalled.
"""

from collections.abc import Sequence

import numpy as np

from .. import units
from .._atom.atom import Atom
from .._atom.masses import DALTON, IsotopePair, pair_of
from .._atom.nucleus import Point
from .._errors import ConvergenceError, InputError, flag
from .._io import plots
from .._io.table import Column, Table
from .._numerics.arrays import Array
from .._numerics.devices import Device
from .._states.calculation import calculation
from .._states.result import Result, result, static
from .differences import STEPS, Difference, along, difference
from .shift_subjects import Source, subject_of

_BEND, _ROUND_OFF = 1e-3, 1e-13
_GHZ_U = 1e3 * units.MHz * DALTON


@result
class IsotopeShifts(Result):
    """An energy moves by (`normal` + `specific`) · mₑ/M and by `field` · δ⟨r²⟩, in hartree and with ⟨r²⟩ in fm².

    For levels these belong to the total energies. All else is for the line to the lowest level.
    """

    source: Source
    normal: Array
    specific: Array
    field: Array  # NaN for a point nucleus
    relaxation: bool = static()
    _pair: IsotopePair | None = static()

    @property
    def labels(self) -> tuple[str, ...]:
        return subject_of(self.source).labels

    def _of_line(self, values: Array) -> Array:
        return values - values[0] * subject_of(self.source).from_lowest

    @property
    def mass_shift_ghz_u(self) -> Array:
        """K in δν = K (1/M′ − 1/M) + F δ⟨r²⟩, for nuclear masses in u."""
        return self._of_line(self.normal + self.specific) / _GHZ_U

    @property
    def field_shift_mhz_per_fm2(self) -> Array:
        return self._of_line(self.field) / units.MHz

    @property
    def shift_mhz(self) -> Array:
        """For the `isotopes` of the call."""
        if self._pair is None:
            raise InputError("No isotopes were named: give isotopes=(A, A′) in the call, or use between(A, A′).")
        return sum(self._parts(self._pair))

    def between(self, first: int, second: int, delta_r2_fm2: float | None = None) -> Array:
        """ν(second) − ν(first) in MHz, for two mass numbers. δ⟨r²⟩ is by default that of the published radii."""
        return sum(self._parts(_pair_for(subject_of(self.source).atom, (first, second), delta_r2_fm2)))

    def _parts(self, pair: IsotopePair) -> tuple[Array, Array]:
        mass = self._of_line(self.normal + self.specific) * pair.delta_mass_ratio / units.MHz + 0.0  # no −0
        return mass, self.field_shift_mhz_per_fm2 * pair.delta_r2_fm2 + 0.0 if pair.delta_r2_fm2 else 0 * abs(mass)

    def plot(self, ax: plots.Axes = None) -> plots.Axes:
        """The factor of the mass shift, or the shift between the isotopes, for each line."""
        subject = subject_of(self.source)
        values, quantity = (self.shift_mhz, "shift [MHz]") if self._pair else (self.mass_shift_ghz_u, "K [GHz u]")
        ax = plots.axes(ax, self._table().heading[0], quantity, "")
        ax.barh(subject.labels[subject.from_lowest :], values[subject.from_lowest :])
        return ax

    def _table(self) -> Table:
        subject = subject_of(self.source)
        columns = [
            Column("state", "state", "", subject.labels),
            Column("normal_au", "normal", "a.u.", self.normal, "#.7g"),
            Column("specific_au", "specific", "a.u.", self.specific, "#.7g"),
            Column("mass_shift_ghz_u", "K", "GHz u", self.mass_shift_ghz_u, subject.style),
            Column("field_shift_mhz_per_fm2", "F", "MHz/fm^2", self.field_shift_mhz_per_fm2, subject.style),
        ]
        heading = subject.heading("isotope shifts" + " without relaxation" * (not self.relaxation))
        facts = subject.facts | {"relaxation": self.relaxation}
        if pair := self._pair:
            parts = zip(("mass", "field", "shift"), (*self._parts(pair), self.shift_mhz), strict=True)
            columns += [Column(f"{name}_mhz", name, "MHz", values, subject.style) for name, values in parts]
            heading += (f"isotope {pair.second} less {pair.first}, with d<r^2> = {pair.delta_r2_fm2:.5g} fm^2",)
            facts |= {"isotopes": list(pair[:2]), "delta_r2_fm2": pair.delta_r2_fm2}
        return Table(heading, tuple(columns), facts, "shifts")


def _pair_for(atom: Atom, isotopes: object, delta_r2_fm2: object) -> IsotopePair:
    pair = pair_of(atom._element, isotopes, delta_r2_fm2)
    if isinstance(atom.nucleus, Point) and pair.delta_r2_fm2:
        raise InputError("A point nucleus has no field shift: use a finite one, or delta_r2_fm2=0 for the mass shift.")
    return pair


def _slope(found: Difference, middle: Array, bend: Array) -> Array:
    """The two sides must lie on one smooth curve with the `middle`."""
    if (abs((found.above + found.below) / 2 - middle) > bend + _ROUND_OFF * (1e4 + abs(middle))).any():
        raise ConvergenceError(
            "The energies jump between nearly equal nuclei, so they have no derivative: use another active space, "
            "or relaxation=False."
        )
    return found.slope()


@calculation
def isotope_shifts(
    ground: Source,
    relaxation: bool = True,
    *,
    isotopes: Sequence[int] | None = None,
    delta_r2_fm2: float | None = None,
    device: Device = None,
) -> IsotopeShifts:
    """The factors of the mass and field shifts, for the result of `levels`, `excitations` or `ground_state`.

    With `relaxation` they are derivatives of the energies, and without it plain expectation values. Two mass numbers
    as `isotopes` add the shift in MHz, from the published masses and radii or from your `delta_r2_fm2`.

    >>> from bspline_rpa import levels
    >>> shifts = isotope_shifts(levels("H", select={"1/2+": 2}), isotopes=(1, 2))
    >>> print(f"{shifts.normal[0]:.5f} {shifts.shift_mhz[1] / 1e3:.0f} GHz")
    0.50000 672 GHz
    """
    subject = subject_of(ground)
    if isotopes is None and delta_r2_fm2 is not None:
        raise InputError("delta_r2_fm2 belongs to two isotopes: name them too.")
    pair, atom = None if isotopes is None else _pair_for(subject.atom, isotopes, delta_r2_fm2), subject.atom
    energies = (lambda atom: subject.moved(atom, subject.breit)) if flag("relaxation", relaxation) else subject.held
    if energies is None:
        raise InputError("These energies are no expectation values of a wave function: use relaxation=True.")
    fixed = atom._with(normal=0.0, specific=0.0)
    normal, specific = (difference(energies, along(fixed, shift)) for shift in ("normal", "specific"))
    middle, bend = (normal.above + normal.below) / 2, _BEND * np.ptp([normal[:2], specific[:2]], 1).max()
    if isinstance(atom.nucleus, Point):
        field = np.nan * middle
    elif relaxation and subject.slopes:
        field = subject.slopes()[1]
    else:
        size = difference(energies, along(fixed, "rms_fm"))
        bend_by_size = 2 * STEPS["rms_fm"] * np.ptp(size[:2], 0).max()
        field = _slope(size, middle, bend + bend_by_size) / (2 * atom.nucleus.rms_fm)
    masses = _slope(normal, middle, bend), _slope(specific, middle, bend)
    return IsotopeShifts(ground, *masses, field, bool(relaxation), pair)
