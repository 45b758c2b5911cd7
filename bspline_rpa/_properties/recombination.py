"""Radiative recombination of an ion in its ground level: cross sections, and thermal rate coefficients."""

from dataclasses import replace
from typing import Any, ClassVar

import numpy as np
from jaxtyping import Float
from numpy.typing import ArrayLike

from .. import units
from .._atom.atom import Atom
from .._atom.elements import ELEMENTS
from .._atom.names import parse_ion
from .._basis.splines import Basis
from .._errors import InputError, integer, warn
from .._io import plots
from .._io.quantities import energies
from .._io.table import Column, Table
from .._numerics.arrays import Array
from .._numerics.devices import Device
from .._recombination.capture import Capture, capture_basis, outermost
from .._recombination.thermal import thermal_quadrature
from .._states import heading
from .._states.calculation import calculation
from .._states.result import Result, result, static

_CM3_PER_S = units.second / (1e7 * units.nm) ** 3
_MOST_POINTS, _LARGEST_N, _SHOWN = 2000, 10, 4
# Up to these the higher multipoles add at most 4% to capture into 1s. At ten times as much they add 45%.
_DIPOLE_K, _DIPOLE_EV = 1e8, 1e4
_LEAST_K, _LEAST_EV = 1e-3, 1e-9


@result
class _ByLevel(Result):
    """`atom` is the recombined one. `labels` name its levels up to `n_max`, whose `binding_energy` is in hartree."""

    _QUANTITY: ClassVar[str]
    atom: Atom = static()
    basis: Basis = static()
    initial_level: str = static()
    n_max: int = static()
    labels: tuple[str, ...] = static()
    binding_energy: Float[Array, " level"]
    _parts: Float[Array, "level+1 point"]  # the last is that of all higher shells

    @property
    def ion(self) -> str:
        """The name of the ion before capture."""
        charge = self.atom.charge + 1
        return f"{ELEMENTS[self.atom._element].symbol}{charge if charge > 1 else ''}+"

    def _by_level(self, like: Array) -> dict[str, Array]:
        return {label: _shaped(own, like) for label, own in zip(self.labels, self._parts, strict=False)}

    def _tabulated(self, first: Column, total: str, suffix: str, unit: str) -> Table:
        named = zip(self.labels, self._parts, strict=False)
        columns = (
            first,
            Column(f"{total}_{suffix}", "total", unit, self._parts.sum(0), ".3e"),
            *(Column(f"{label}_{suffix}", label, unit, own, ".3e") for label, own in named),
            Column(f"higher_shells_{suffix}", f"n > {self.n_max}", unit, self._parts[-1], ".3e"),
        )
        what = f"radiative {self._QUANTITY}"
        method = "distorted waves with exchange, electric dipole, summed over all n"
        lines = heading.heading(self.atom, False, self.basis, what, method, "")
        title = f"{self.ion} {self.initial_level} + e -> {self.atom.name}: {what}".replace("  ", " ")
        facts = heading.facts(self.atom, False, self.basis) | {
            "ion": self.ion,
            "electrons": self.atom.electrons - 1,
            "initial_level": self.initial_level,
            "dielectronic_included": False,
            "binding_energy_hartree": dict(zip(self.labels, self.binding_energy.tolist(), strict=True)),
        }
        return Table((title, *lines[1:], "dielectronic recombination is not included"), columns, facts)

    def _largest(self) -> list[int]:
        return sorted(np.argsort(-(self._parts[:-1] / self._parts.sum(0)).max(1))[:_SHOWN].tolist())

    def _printed(self) -> Table:
        table, shown = self._table(), self._largest()
        columns = (*table.columns[:2], *(table.columns[2 + i] for i in shown), table.columns[-1])
        note = f"the {len(shown)} strongest of {len(self.labels)} levels are shown; CSV and JSON hold all"
        return replace(table, heading=(*table.heading, *[note] * (len(shown) < len(self.labels))), columns=columns)

    def plot(self, ax: plots.Axes = None) -> plots.Axes:
        """The total, with the strongest levels and the sum of the higher shells."""
        x, total, *parts = (table := self._printed()).columns
        title = f"{table.heading[0]}, without dielectronic recombination"
        ax = plots.axes(ax, title, f"{x.title} [{x.unit}]", f"{self._QUANTITY} [{total.unit}]")
        ax.set_xscale("log")
        named = {part.title: np.asarray(part.values) for part in parts}
        return plots.curves(ax, np.asarray(x.values), named, log=True, total=np.asarray(total.values))


@result
class Recombination(_ByLevel):
    """Rate coefficients, each in the shape of `temperature_k`."""

    _QUANTITY = "rate coefficient"
    temperature_k: Array

    @property
    def radiative_cm3_s(self) -> Array:
        return _shaped(self._parts.sum(0), self.temperature_k)

    @property
    def partial_cm3_s(self) -> dict[str, Array]:
        """Direct capture into each level, without cascades."""
        return self._by_level(self.temperature_k)

    @property
    def higher_shells_cm3_s(self) -> Array:
        return _shaped(self._parts[-1], self.temperature_k)

    def _table(self) -> Table:
        T = Column("temperature_k", "temperature", "K", np.ravel(self.temperature_k), ".4g")
        return self._tabulated(T, "radiative", "cm3_s", "cm3/s")


@result
class RecombinationCrossSections(_ByLevel):
    """Each in the shape of `electron_energy`, which is in hartree."""

    _QUANTITY = "cross section"
    electron_energy: Array

    @property
    def cross_section_mb(self) -> Array:
        return _shaped(self._parts.sum(0), self.electron_energy)

    @property
    def partial_mb(self) -> dict[str, Array]:
        return self._by_level(self.electron_energy)

    @property
    def higher_shells_mb(self) -> Array:
        return _shaped(self._parts[-1], self.electron_energy)

    def _table(self) -> Table:
        E = Column("electron_energy_ev", "electron energy", "eV", np.ravel(self.electron_energy) / units.eV, ".6g")
        return self._tabulated(E, "cross_section", "mb", "Mb")


def _shaped(values: Array, like: Array) -> Array:
    return values.reshape(np.shape(like))[()]


def _recombined(ion: object) -> Atom:
    """An `Atom` cannot be bare, so a name is read here."""
    Z, charge, isotope = (ion._element, ion.charge, None) if isinstance(ion, Atom) else parse_ion(ion)
    if charge is None or not 1 <= charge <= Z:
        symbol = ELEMENTS[Z].symbol
        raise InputError(
            f"Recombination takes the ion before capture, and that of {symbol} has a charge of 1 to {Z}, not "
            f"{charge or 0}: {symbol}+ recombines to the neutral atom."
        )
    if not isinstance(ion, Atom):
        return Atom(Z=Z, charge=charge - 1, isotope=isotope)
    if ion.potential or ion.core or ion.c != units.c:
        raise InputError(
            "Recombination is for a free ion in its ground level, at the true c: drop potential, core and c."
        )
    return replace(ion, electrons=ion.electrons + 1)


def _points(name: str, values: object, unit: str, least: float, dipole: float, scale: float = 1.0) -> Array:
    """A number or a flat array. The bounds are in the `unit`, which is `scale` in that of the values."""
    try:
        array = np.asarray(values)
    except ValueError:
        array = np.array(None)
    if array.dtype.kind not in "iuf" or array.ndim > 1 or not 0 < array.size <= _MOST_POINTS:
        raise InputError(f"{name} must be a real number, or a flat list of 1 to {_MOST_POINTS:,} of them.")
    if (outside := ~((array >= least * scale) & (array <= 10.000001 * dipole * scale))).any():
        raise InputError(
            f"{name} must lie between {least:g} and {10 * dipole:g} {unit}, where the dipole approximation ends, "
            f"and holds {array[outside][0] / scale:g} {unit}."
        )
    if array.max() > 1.000001 * dipole * scale:
        warn(f"Above {dipole:g} {unit} the dipole approximation makes recombination too small, by 4% to 30%.")
    return array.astype(float)[()]


def _basis(given: object, usual: Basis) -> Basis:
    """A coarser one would not resolve the waves where their amplitude is read."""
    if given is None:
        return usual
    if not isinstance(given, Basis):
        raise InputError(f"basis must be a Basis or None, not {given!r}.")
    wider = given.radius / usual.radius
    if wider < 0.999 or given.order < usual.order or given.size < 0.999 * usual.size * wider**0.5:
        raise InputError(
            f"The recombination of this ion needs {usual}, or a basis as fine in a larger box, not {given}."
        )
    return given


def _captured(atom: Atom, epsilon: Array, n_max: object, basis: object) -> tuple[dict[str, Any], Array]:
    """The fields that both results have, and ½ p²σ of each level and of the higher shells."""
    least = outermost(atom) + 1
    n = max(least, 3) if n_max is None else integer("n_max", n_max, least, _LARGEST_N)
    capture = Capture(atom, basis := _basis(basis, capture_basis(atom, n)), n)
    rows, rest = capture.strengths(epsilon)
    labels, binding, levels = zip(*rows, strict=True)
    fields = {"atom": atom, "basis": basis, "initial_level": capture.initial, "n_max": n, "labels": labels}
    return fields | {"binding_energy": np.array(binding)}, np.array([*levels, rest])


@calculation
def recombination(
    ion: str | Atom,
    temperature_k: ArrayLike,
    *,
    n_max: int | None = None,
    basis: Basis | None = None,
    device: Device = None,
) -> Recombination:
    """The rate coefficient of radiative recombination, summed over all n. Dielectronic recombination is not included.

    `ion` is that before capture, and may be bare. The levels up to `n_max` are listed one by one: by default up to
    the shell above the ion's outermost, and at least to n = 3.

    >>> print(f"{recombination('H+', 1e4).radiative_cm3_s:.2e}")
    4.17e-13
    """
    atom, T = _recombined(ion), _points("temperature_k", temperature_k, "K", _LEAST_K, _DIPOLE_K)
    epsilon, weights = thermal_quadrature(np.ravel(T) * units.kelvin, atom._residual_charge, atom.c)
    fields, strengths = _captured(atom, epsilon, n_max, basis)
    return Recombination(**fields, _parts=strengths @ weights * _CM3_PER_S, temperature_k=T)


@calculation
def recombination_cross_sections(
    ion: str | Atom,
    electron_energy: ArrayLike,
    *,
    n_max: int | None = None,
    basis: Basis | None = None,
    device: Device = None,
) -> RecombinationCrossSections:
    """The cross sections behind `recombination`, at kinetic energies in hartree or as text, such as "1:100:50 eV"."""
    atom = _recombined(ion)
    is_text = any(isinstance(one, str) for one in np.array(electron_energy, object).ravel())
    given = energies(electron_energy) if is_text else electron_energy
    epsilon = np.ravel(E := _points("electron_energy", given, "eV", _LEAST_EV, _DIPOLE_EV, units.eV))
    fields, strengths = _captured(atom, epsilon, n_max, basis)
    sigma = strengths / (epsilon * (1 + epsilon / (2 * atom.c**2))) / units.Mb
    return RecombinationCrossSections(**fields, _parts=sigma, electron_energy=E)
