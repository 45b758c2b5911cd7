"""A polarizability with its uncertainty, and the levels that it comes from."""

import math

import numpy as np

from .. import units
from .._errors import InputError
from .._io import plots
from .._io.table import Column, Table, plus_minus
from .._numerics.arrays import Array
from .._numerics.devices import Device
from .._states.calculation import calculation
from .._states.levels import Level
from .._states.poles import Poles
from .._states.response_polarizability import frequencies
from .._states.result import Result, result, static
from .measured import Energies, poles_of, whole_spectrum
from .polarizability import c6_of

_WHAT = "A polarizability by levels"
_MAIN = 1e-3  # the share of the largest term from which a level has a row of its own
_REST = "other levels", "core", "blocked in the core"


@result
class PolarizabilityBreakdown(Result):
    """The terms of the main levels, and then of all others, of the core, and of its excitations that the level blocks.

    `gaps` and `reduced`, the size of ⟨n‖D‖level⟩, are NaN for the last three.
    """

    level: Level
    omega: complex = static()
    labels: tuple[str, ...] = static()
    gaps: Array
    reduced: Array
    scalar_terms: Array
    tensor_terms: Array
    scalar_uncertainty: float
    tensor_uncertainty: float
    c6: float  # between two such atoms; NaN if the level can give a photon to the other one
    c6_uncertainty: float

    @property
    def scalar(self) -> float:
        return float(self.scalar_terms.sum())

    @property
    def tensor(self) -> float:
        return float(self.tensor_terms.sum())

    def plot(self, ax: plots.Axes = None) -> plots.Axes:
        """The terms of the scalar part, as bars that add up to it."""
        ax = plots.axes(ax, self._table().heading[0], "polarizability [a.u.]", "")
        return plots.bars(ax, dict(zip(self.labels, self.scalar_terms, strict=True)))

    def _table(self) -> Table:
        theory, omega = self.level.levels._theory, self.omega
        at = f"omega = {abs(omega):.6g}{'i' * bool(omega.imag)} hartree"
        sums = f"scalar {plus_minus(self.scalar, self.scalar_uncertainty)} a.u."
        sums += f", tensor {plus_minus(self.tensor, self.tensor_uncertainty)} a.u." * (self.level.J >= 1)
        sums += f"; C6 {plus_minus(self.c6, self.c6_uncertainty)} a.u." * (not math.isnan(self.c6))
        columns = (
            Column("term", "level", "", self.labels),
            Column("gap_cm", "gap", "1/cm", self.gaps / units.inverse_cm, ".0f"),
            Column("reduced_au", "|D|", "a.u.", self.reduced, ".4f", theory.precision * self.reduced),
            Column("scalar_au", "scalar", "a.u.", self.scalar_terms, ".4f", theory.precision * abs(self.scalar_terms)),
            Column("tensor_au", "tensor", "a.u.", self.tensor_terms, ".4f", theory.precision * abs(self.tensor_terms)),
        )
        names = "scalar", "scalar_uncertainty", "tensor", "tensor_uncertainty", "c6", "c6_uncertainty"
        facts = theory.facts() | {"state": self.level.label} | {f"{name}_au": getattr(self, name) for name in names}
        facts |= {"omega_hartree": omega.real, "omega_imaginary_hartree": omega.imag}
        return Table((*theory.heading(f"polarizability of {self.level.label} at {at}"), sums), columns, facts, "terms")


def _rows(poles: Poles, terms: Array, main: Array, core: float) -> Array:
    blocked = np.isnan(poles.finals)
    return np.r_[terms[main], terms[~blocked].sum() - terms[main].sum(), core, terms[blocked].sum()]


@calculation
def polarizability_breakdown(
    level: Level, omega: float | str = 0.0, *, energies: Energies = None, device: Device = None
) -> PolarizabilityBreakdown:
    """The dipole polarizability of a level of one or two valence electrons at one frequency, term by term.

    `energies` maps labels to measured energies above the lowest level. They may name levels beyond those found.
    """
    theory, at = whole_spectrum(level, _WHAT), frequencies(omega).ravel()
    if len(at) > 1:
        raise InputError("A breakdown is for one frequency: use polarizability for several.")
    (poles,) = poles_of([level], energies, 1, _WHAT)
    theory.check_frequencies(level.number, poles, at)
    scalar, tensor, named = poles.terms(at)[0], poles.terms(at, 0, 1)[0], len(poles.names)
    main = np.flatnonzero(abs(scalar[:named]) > _MAIN * abs(scalar).max())
    labels, none = (*(str(poles.names[i].shown) for i in main), *_REST), [math.nan] * len(_REST)
    return PolarizabilityBreakdown(
        level,
        complex(at[0]),
        labels,
        np.r_[poles.gaps[main], none],
        np.r_[np.sqrt(poles.strengths[main]), none],
        _rows(poles, scalar, main, poles.core(at)[0]),
        _rows(poles, tensor, main, 0.0),
        poles.uncertainty(at)[0],
        poles.uncertainty(at, 0, 1)[0],
        *(c6_of(level, poles) if (poles.gaps[:named] > 0).all() else (math.nan, math.nan)),
    )
