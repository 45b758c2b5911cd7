"""Absorption of two photons of one energy into bound states."""

from typing import cast

import numpy as np

from .. import units
from .._basis.multipoles import GAUGES, parse_multipole
from .._continuum.emission import ALONG_Z, field_operator
from .._errors import InputError
from .._io import plots
from .._io.table import Column, Table
from .._mcdf.two_photon_tables import DIPOLE, FINAL
from .._numerics.arrays import Array
from .._numerics.devices import Device
from .._response.resolvent import Resolvent
from .._response.second_order import second_order_source
from .._states.calculation import calculation
from .._states.excitations import excitations
from .._states.ground import GroundState
from .._states.lines import Lines
from .._states.response_request import Request
from .._states.result import Result, result
from .continuum_request import photon_columns
from .two_photon_request import require_closed_shells


@result
class TwoPhotonLines(Result):
    """δ = |S_zz|² for linear light, with S_zz = 2 Σ_n ⟨f|z|n⟩⟨n|z|0⟩/(ω_n − ω) at ω = `energy`/2.

    This is the orientational average (2F + 2G + 2H)/30 of Monson and McClain, summed over the final sublevels.
    Circular light has 3/2 of it for J = 2, and nothing for J = 0.
    """

    states: Lines
    delta_length: Array
    delta_velocity: Array

    @property
    def energy(self) -> Array:
        return self.states.energy

    @property
    def labels(self) -> tuple[str, ...]:
        return self.states.labels

    def plot(self, ax: plots.Axes = None) -> plots.Axes:
        """δ in the length gauge as a stick spectrum."""
        ax = plots.axes(ax, self._table().heading[0], "energy of one photon [eV]", "δ [a.u.]")
        return plots.sticks(ax, self.energy / 2 / units.eV, self.delta_length, list(self.labels))

    def _table(self) -> Table:
        columns = (
            Column("state", "state", "", self.labels),
            Column("energy_hartree", "energy", "hartree", self.energy, ".7f"),
            *photon_columns(self.energy / 2),
            Column("delta_length_au", "delta length", "a.u.", self.delta_length, "#.6g"),
            Column("delta_velocity_au", "delta velocity", "a.u.", self.delta_velocity, "#.6g"),
        )
        request = self.states._request
        return Table(request.heading("two-photon absorption", bound=False), columns, request.facts(), "lines")


@calculation
def two_photon_lines(
    ground: GroundState, multipole: str = "E0", count: int = 4, frozen: str | None = None, *, device: Device = None
) -> TwoPhotonLines:
    """Two-photon strengths of the lowest even states of J = 0 ("E0") or J = 2 ("E2").

    >>> from bspline_rpa import ground_state
    >>> print(two_photon_lines(ground_state("He"), count=1).delta_length.round(1))
    [10.3]
    """
    require_closed_shells(Request.of(ground, "rpa", frozen).without_recoil("A two-photon line"))
    if (symmetry := parse_multipole(multipole)) not in FINAL:
        raise InputError(
            f'Two equal dipole photons reach only even states of J = 0 and 2: use "E0" or "E2", not {multipole!r}.'
        )
    states = cast(Lines, excitations(ground, multipole, count, "rpa", frozen))
    (first, *finals), omega = (states._request.problem(s) for s in (DIPOLE, *FINAL)), states.energy / 2
    if omega.max() >= states.threshold:
        raise InputError("One photon would ionize on the way to the highest of these states: lower count.")
    resolvent, delta = Resolvent(first), []
    for gauge in GAUGES:
        operators = [field_operator(first, gauge, w) for w in omega]
        f, g = (np.hstack(parts) * ALONG_Z for parts in zip(*map(first.source, operators), strict=True))
        response = resolvent(f, g, omega, omega)
        f, g = second_order_source(first, (finals[0], finals[1]), operators, *response)[0][FINAL.index(symmetry)]
        delta.append(4 * (f * states._u + g * states._v).sum(0) ** 2)
    return TwoPhotonLines(states, *delta)
