"""The electric quadrupole moment of a level, Θ = −⟨JJ|Σ r² C²₀|JJ⟩, by which a field gradient shifts it.

See Itano, J. Res. Natl. Inst. Stand. Technol. 105, 829 (2000); recalled.
"""

from .. import operators
from .._basis.wigner import spectator, wigner_eckart
from .._io.table import Column, Table
from .._numerics.devices import Device
from .._states.calculation import calculation
from .._states.levels import Level
from .._states.result import Tabulated
from .hyperfine_levels import spin_of, total_of
from .matrix_element import element_of, request_for


@calculation
def quadrupole_moment(
    level: Level, F: float | str | None = None, approximation: str | None = None, *, device: Device = None
) -> float:
    """Θ in e a₀², of the `level` or of its hyperfine level `F` with m = F. `approximation` is as in `hyperfine`.

    It is zero for J < 1: what the hyperfine interaction lends to such a level is left out.

    >>> from bspline_rpa import levels
    >>> print(f"{quadrupole_moment(levels('H', 4)['2p 2P3/2']):.1f}")
    6.0
    """
    request, total, J = request_for((level, level), approximation), total_of(level, F), level.J
    total, I = (J, 0.0) if total is None else (total, spin_of(level.atom))
    if min(J, total) < 1:
        return 0.0
    reduced = element_of(request, operators.power(2), 0.0).reduced * spectator(J, J, I, total, total, 2)
    return float(-reduced * wigner_eckart(total, total, 2, total, total))


@calculation
def quadrupole_table(level: Level, F: float | str | None = None) -> Tabulated:
    """What the command prints, saves and checks."""
    theory, theta, total = level.levels._theory, quadrupole_moment(level, F), total_of(level, F)
    name = level.label + ("" if total is None else f", F = {total:g}")
    column = Column("quadrupole_au", "quadrupole moment", "e a0^2", [theta], "#.6g", theory.precision * abs(theta))
    facts = theory.facts() | {"state": level.label, "F": total}
    columns = Column("state", "state", "", (name,)), column
    return Tabulated(Table(theory.heading(f"quadrupole moment of {name}"), columns, facts, "moments"))
