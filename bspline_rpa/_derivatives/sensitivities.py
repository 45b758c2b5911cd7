"""How each line moves with the fine-structure constant and with the size of the nucleus:

ω = ω₀ + q (α²/α₀² − 1),        K = 2q/ω,        δν = F δ⟨r²⟩.
"""

import numpy as np

from .. import units
from .._atom.nucleus import Point
from .._bound.excitations import require_refined, solve_lines
from .._bound.ground import GroundState
from .._bound.lines import Lines
from .._io import plots
from .._io.table import Column, Table
from .._machine.arrays import Array
from .._machine.devices import Device
from .._results.calculation import calculation
from .._results.result import Result, result
from .ground import moved_problems
from .response import energy_slopes


@result
class Sensitivities(Result):
    """`q` is in hartree, and `field_shift` in hartree/fm², NaN for a point nucleus."""

    lines: Lines
    q: Array
    field_shift: Array

    @property
    def labels(self) -> tuple[str, ...]:
        return self.lines.labels

    @property
    def energy(self) -> Array:
        return self.lines.energy

    @property
    def physical(self) -> Array:
        return self.lines.physical

    @property
    def K(self) -> Array:
        """δω/ω = K δα/α, with ω in atomic units."""
        return 2 * self.q / self.energy

    @property
    def field_shift_mhz_per_fm2(self) -> Array:
        return self.field_shift / units.MHz

    def plot(self, ax: plots.Axes = None) -> plots.Axes:
        """K against the energy of each line."""
        ax = plots.axes(ax, self._table().heading[0], "photon energy [eV]", "|K|")
        shown = np.flatnonzero(self.physical)
        return plots.sticks(ax, self.energy[shown] / units.eV, abs(self.K)[shown], [self.labels[i] for i in shown])

    def _table(self) -> Table:
        columns = (
            Column("state", "state", "", self.labels),
            Column("energy_hartree", "energy", "hartree", self.energy, ".7f"),
            Column("energy_cm", "energy", "1/cm", self.energy / units.inverse_cm, ".1f"),
            Column("q_cm", "q", "1/cm", self.q / units.inverse_cm, "#.6g"),
            Column("K", "K", "", self.K, "#.6g"),
            Column("field_shift_mhz_per_fm2", "F", "MHz/fm^2", self.field_shift_mhz_per_fm2, "#.6g"),
            Column("physical", "physical", "", self.physical),
        )
        request, multipole = self.lines._request, self.lines.multipole
        heading = request.heading(f"sensitivities of the {multipole} lines")
        return Table(heading, columns, request.facts() | {"multipole": multipole}, "lines")


@calculation
def sensitivities(
    ground: GroundState,
    multipole: str = "E1",
    count: int = 6,
    method: str = "rpa",
    frozen: str | None = None,
    *,
    device: Device = None,
) -> Sensitivities:
    """q = −(c/2) dω/dc and F = dω/d⟨r²⟩ for the lines that `excitations` gives for the same arguments.

    >>> from bspline_rpa import ground_state
    >>> found = sensitivities(ground_state("Al+", "3s 3p"), "M0", count=1)
    >>> print(found.labels[0], f"{found.K[0]:.4f} {found.field_shift_mhz_per_fm2[0]:.0f}")
    3s3p 3P0 0.0074 -179
    """
    lines, problem, roots = solve_lines(ground, multipole, count, method, frozen)
    require_refined(roots)
    atom, nucleus = lines.ground.atom, lines.ground.atom.nucleus
    others = moved_problems(problem, ["c"] if isinstance(nucleus, Point) else ["c", "rms_fm"])
    by_c, *by_radius = (energy_slopes(other, roots.u, roots.v)[0] for other in others)
    field_shift = np.full(len(lines), np.nan) if isinstance(nucleus, Point) else by_radius[0] / (2 * nucleus.rms_fm)
    return Sensitivities(lines, -atom.c / 2 * by_c, field_shift)
