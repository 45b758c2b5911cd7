"""Magic wavelengths, α_lower(ω) = α_upper(ω) (Katori et al., Phys. Rev. Lett. 91, 173005 (2003); recalled), and
tune-out wavelengths, α(ω) = 0.
"""

import itertools
from collections.abc import Callable, Sequence

import numpy as np
import scipy.optimize
from jaxtyping import Float
from numpy.polynomial import Chebyshev

from .. import units
from .._atom.moments import real_number
from .._errors import InputError, warn
from .._io import plots
from .._io.quantities import energies as in_hartree
from .._io.table import Column, Table
from .._numerics.arrays import Array
from .._numerics.devices import Device
from .._states.calculation import calculation
from .._states.levels import Level
from .._states.lines import wavelength_nm
from .._states.poles import Poles, uncertainty_between
from .._states.result import Result, result, static
from .clock_lines import check_line, light_shares, shares_of
from .hyperfine_levels import hyperfine_poles, total_of
from .measured import Energies, poles_of, whole_spectrum

_NEAREST = 1e-7  # the detuning from a line, over its frequency, within which nothing is sought
_BETWEEN_POLES, _DRAWN = 400, 800
Polarization = str | Sequence[complex]


@result
class Crossings(Result):
    """By rising wavelength. `alpha` is the polarizability there, and `detuning` the way to the nearest line."""

    levels: tuple[Level, ...]
    energy: Array
    uncertainty: Array
    alpha: Array
    detuning: Array
    _omega: Array
    _curves: Array  # [level, omega], with NaN at the poles
    m: tuple[float | None, ...] = static()
    angle_deg: float = static()
    F: tuple[float | None, ...] = static(default=())
    polarization: str | tuple[complex, ...] = static(default="linear")

    def __len__(self) -> int:
        return len(self.energy)

    @property
    def wavelength_nm(self) -> Array:
        """In vacuum."""
        return wavelength_nm(self.energy)

    @property
    def uncertainty_nm(self) -> Array:
        return self.wavelength_nm * self.uncertainty / self.energy

    @property
    def frequency_thz(self) -> Array:
        return self.energy / units.MHz / 1e6

    @property
    def _names(self) -> list[str]:
        return [
            one.label + "".join(f", {name} = {x:g}" for name, x in (("F", F), ("m", m)) if x is not None)
            for one, F, m in itertools.zip_longest(self.levels, self.F, self.m)
        ]

    @property
    def _light(self) -> str:
        if not isinstance(self.polarization, str):
            return f"polarization ({', '.join(f'{x:.4g}' for x in self.polarization)})"
        kind = "linear polarization" if self.polarization == "linear" else f"{self.polarization} light"
        return f"{kind} at {self.angle_deg:g} degrees to the axis"

    def plot(self, ax: plots.Axes = None) -> plots.Axes:
        """The polarizabilities, with their crossings."""
        ax = plots.axes(ax, self._table().heading[0], "wavelength [nm]", "polarizability [a.u.]")
        plots.curves(ax, wavelength_nm(self._omega), dict(zip(self._names, self._curves, strict=True)))
        low, high = np.nanpercentile(self._curves, [8, 92])
        low, high = min([low, 0.0, *self.alpha]), max([high, 0.0, *self.alpha])
        ax.set_ylim(low - 0.3 * (high - low), high + 0.3 * (high - low))
        ax.axhline(0, color="0.5", lw=0.9)
        ax.plot(self.wavelength_nm, self.alpha, "o", color="k", ms=4)
        last, apart = -np.inf, 0.03 * np.ptp(wavelength_nm(self._omega))
        for x, y in zip(self.wavelength_nm, self.alpha, strict=True):
            if x - last > apart:
                style = {"textcoords": "offset points", "rotation": 90, "fontsize": plots.CAPTION_PT}
                ax.annotate(f"{x:.1f}", (last := x, y), (5, 6), **style)
        return ax

    def _table(self) -> Table:
        theory, kind = self.levels[0].levels._theory, "magic" if len(self.levels) > 1 else "tune-out"
        columns = (
            Column("wavelength_nm", "wavelength", "nm", self.wavelength_nm, ".4f", self.uncertainty_nm),
            Column("uncertainty_nm", "+-", "nm", self.uncertainty_nm, ".4f", self.uncertainty_nm),
            Column("frequency_thz", "frequency", "THz", self.frequency_thz, ".4f", self.uncertainty / units.MHz / 1e6),
            Column("alpha_au", "alpha", "a.u.", self.alpha, ".3f", theory.precision * abs(self.alpha)),
            Column("detuning_cm", "from a line", "1/cm", self.detuning / units.inverse_cm, "#.4g"),
        )
        heading = theory.heading(f"{kind} wavelengths of {' and '.join(self._names)}")
        if any(level.J >= 1 for level in self.levels) or any(self.F) or self.polarization != "linear":
            heading += (self._light + "; without m, the scalar part" * (None in self.m),)
        facts = {"states": [level.label for level in self.levels], "m": list(self.m), "angle_deg": self.angle_deg}
        parts = self.polarization if isinstance(self.polarization, str) else list(map(str, self.polarization))
        facts |= {"F": list(self.F or [None] * len(self.levels)), "polarization": parts}
        return Table(heading, columns, theory.facts() | facts, "crossings")


def _zeros(function: Callable[[Array], Array], edges: Float[Array, " edge"]) -> Float[Array, " zero"]:
    """Between poles, with points that crowd towards both."""
    steps, found = (1 + np.tanh(np.linspace(-8, 8, _BETWEEN_POLES))) / 2, []
    for low, high in itertools.pairwise(edges):
        if (low := low * (1 + _NEAREST)) < (high := high * (1 - _NEAREST)):
            values = function(x := np.r_[low, low + (high - low) * steps, high])
            for i in np.flatnonzero((values[1:] > 0) != (values[:-1] > 0)):
                found.append(scipy.optimize.brentq(lambda w: function(np.array([w]))[0], *x[i : i + 2], xtol=1e-15))
    return np.array(found[::-1])


def _bright(poles: Poles, part: Sequence[float]) -> Array:
    """The frequencies of the lines. One that is dark for this m leaves round-off."""
    residues = abs(poles.residues(lines := abs(poles.gaps), *part))
    return lines[residues > 1e-14 * residues.max()]


def range_of(*ends: object) -> tuple[float, float]:
    found = [in_hartree(end) for end in ends]
    if any(end.size != 1 or end.imag.any() or end.real <= 0 for end in found) or found[0] == found[1]:
        raise InputError('The range needs two different ends, each one positive energy or wavelength, as "700 nm".')
    low, high = sorted(end.real.item() for end in found)
    return low, high


def _crossings(
    levels: tuple[Level, ...],
    ends: tuple[float, float],
    Fs: Sequence[object],
    ms: Sequence[object],
    polarization: Polarization,
    angle_deg: float,
    energies: Energies,
) -> Crossings:
    totals, chosen = tuple(map(total_of, levels, Fs)), tuple(real_number("m", m) for m in ms)
    light = light_shares(polarization, angle_deg)
    parts = [shares_of(*state, light) for state in zip(levels, totals, chosen, strict=True)]
    if len(levels) == 2 and levels[0].label == levels[1].label:
        if totals[0] == totals[1] and np.allclose(parts[0], parts[1], atol=1e-14):
            raise InputError(f"Both levels are {levels[0].label}, and so are alike at every wavelength: choose two.")
        if totals[0] != totals[1]:
            warn(f"Far from the lines, two levels F of {levels[0].label} differ by terms that are left out here.")
    poles = list(map(hyperfine_poles, levels, poles_of(levels, energies, 1, "", on_levels=True), totals))
    low, high = ends
    for level, own in zip(levels, poles, strict=True):
        whole_spectrum(level, "").check_frequencies(level.number, own, ends)
    core = Chebyshev.interpolate(lambda square: poles[0].core(np.sqrt(square)), 5, [low**2, high**2])

    def alphas(omega: Array) -> Float[Array, "level omega"]:
        return np.array([own.terms(omega, *part).sum(1) for own, part in zip(poles, parts, strict=True)]) + core(
            omega**2
        )

    def difference(omega: Array) -> Array:
        return np.array([1, -1][: len(levels)]) @ alphas(omega)

    lines = np.concatenate([_bright(own, part) for own, part in zip(poles, parts, strict=True)])
    inside = np.sort(lines[(low < lines) & (lines < high)])
    omega = _zeros(difference, np.r_[low, inside, high])
    slope = (difference(omega * (1 + _NEAREST / 4)) - difference(omega * (1 - _NEAREST / 4))) / (omega * _NEAREST / 2)
    detuning = omega - lines[abs(omega[:, None] - lines).argmin(1)]
    errors = uncertainty_between(poles, omega, parts) / abs(slope)
    drawn = np.sort(np.r_[1 / np.linspace(1 / high, 1 / low, _DRAWN), omega, inside])
    with np.errstate(divide="ignore", invalid="ignore"):
        curves = np.where(np.isfinite(curves := alphas(drawn)), curves, np.nan)
    kind = polarization.lower() if isinstance(polarization, str) else tuple(map(complex, polarization))
    return Crossings(
        levels,
        omega,
        errors,
        alphas(omega)[0] * (len(levels) - 1),
        detuning,
        drawn,
        curves,
        chosen,
        float(angle_deg or 0),
        totals,
        kind,
    )


@calculation
def magic_wavelengths(
    lower: Level,
    upper: Level,
    start: float | str,
    stop: float | str,
    *,
    F: tuple[float | None, float | None] = (None, None),
    m: tuple[float | None, float | None] = (None, None),
    polarization: Polarization = "linear",
    angle_deg: float = 0.0,
    energies: Energies = None,
    device: Device = None,
) -> Crossings:
    """Where light shifts two levels of CI alike, from `start` to `stop`, as "700 nm".

    `F` picks a hyperfine level of each and `m` a sublevel, without which the scalar part counts alone. The
    `polarization` is "linear" at `angle_deg` to the axis, "sigma+" or "sigma-" in a beam at that angle, or the complex
    components (x, y, z) of the field that goes as exp(−iωt), with z along the axis.
    `energies` maps labels to measured energies, and may name levels beyond those found.
    """
    check_line(lower, upper, "A magic wavelength")
    for name, pair in (("F", F), ("m", m)):
        if not isinstance(pair, tuple | list) or len(pair) != 2:
            raise InputError(f"{name} must have one entry for each level, as (0, 1) or (None, 1), not {pair!r}.")
    return _crossings((lower, upper), range_of(start, stop), F, m, polarization, angle_deg, energies)


@calculation
def tune_out_wavelengths(
    level: Level,
    start: float | str,
    stop: float | str,
    *,
    F: float | None = None,
    m: float | None = None,
    polarization: Polarization = "linear",
    angle_deg: float = 0.0,
    energies: Energies = None,
    device: Device = None,
) -> Crossings:
    """Where light does not shift a level. The options are those of `magic_wavelengths`."""
    whole_spectrum(level, "A tune-out wavelength")
    return _crossings((level,), range_of(start, stop), [F], [m], polarization, angle_deg, energies)
