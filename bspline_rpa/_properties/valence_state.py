"""One state of an electron outside closed shells, with its energy term by term: ε = ε_DF + ⟨v|Σ|v⟩ + higher orders."""

import numpy as np

from .._io import plots
from .._io.table import Table
from .._mbpt.brueckner import brueckner, removal_energy
from .._mbpt.core import place
from .._mbpt.matrix_element import by_excitation
from .._mbpt.partial_waves import SECOND_ORDER
from .._mbpt.structure_radiation import combine
from .._mbpt.terms import ITERATED, LOWEST, TAIL, TOP_AND_BOTTOM, Rows
from .._numerics.arrays import Array
from .._states.ground import radii
from .._states.result import result, static
from .._states.valence_request import ValenceRequest
from .contributions import Breakdown, breakdown, columns_of
from .matrix_element import ElementResult


@result
class ValenceState(ElementResult):
    """`energy` counts from the closed ion. `second_order_shift` is ⟨v|Σ|v⟩, and None without correlation.

    `error` estimates what the sum over partial waves leaves uncertain.
    """

    _request: ValenceRequest = static()
    energy: float
    second_order_shift: float | None
    error: float
    breakdown: Breakdown
    _vector: Array

    @property
    def state(self) -> str:
        return str(self._request.states[0])

    def orbital(self, r: Array) -> Array:
        """The large and small components at the radii `r`, as an array [(P, Q), r]."""
        return self._request.core.at(self._request.states[0].kappa, self._vector, radii(r))

    def plot(self, ax: plots.Axes = None) -> plots.Axes:
        """The large and small components."""
        r = np.geomspace(0.02 / self.atom.Z, self.basis.radius, 800)
        ax = plots.axes(ax, self._table().heading[0], "r [bohr]", "radial function [bohr$^{-1/2}$]")
        ax.set_xscale("log")
        return plots.curves(ax, r, dict(zip("PQ", self.orbital(r), strict=True)))

    def _table(self) -> Table:
        facts = self._request.facts() | {"state": self.state, "energy_hartree": self.energy}
        facts |= {"second_order_shift_hartree": self.second_order_shift, "error_hartree": self.error}
        columns = columns_of(("energy_hartree", "energy", self.breakdown, self.error))
        return Table(self._request.heading(self.state), columns, facts, "parts")


def state_of(request: ValenceRequest) -> ValenceState:
    core, (shell,), waves = request.core, request.states, request.waves
    energy, unit = request.energy(shell), np.eye(core.spectrum(shell.kappa).positive)[place(shell)]
    if waves is None:
        vector, shift = (
            request.relaxation[0] if request.relaxed else unit,
            None if request.approximation.startswith("df") else 0.0,
        )
        return ValenceState(request, energy, shift, 0.0, breakdown({(LOWEST, "", ""): energy}, "hartree"), vector)
    solved, lowest = brueckner(core, shell, waves), removal_energy(core, shell, None)
    second = combine((unit, solved.sigma))
    shift = float(waves.total(second))
    rows: Rows = {(LOWEST, "", ""): lowest, (ITERATED, "", ""): energy - lowest - shift - unit @ solved.higher_orders}
    rows |= {(waves.higher_part, "", ""): unit @ solved.higher_orders} if waves.order != SECOND_ORDER else {}
    rows |= by_excitation(TOP_AND_BOTTOM, second) | ({(TAIL, "", ""): waves.tail(second)} if waves.extrapolate else {})
    return ValenceState(request, energy, shift, waves.error(second), breakdown(rows, "hartree"), solved.vector)
