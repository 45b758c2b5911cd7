"""The states of one electron outside closed shells, and matrix elements between them."""

import numpy as np

from .._atom.atom import Atom
from .._atom.shells import Shell
from .._basis.splines import Basis
from .._basis.symmetry import connects
from .._basis.wigner import j_of, sign, three_j
from .._errors import InputError
from .._io import plots
from .._io.table import Table
from .._mbpt.brueckner import brueckner, removal_energy
from .._mbpt.core import place
from .._mbpt.core_polarization import Vertex
from .._mbpt.matrix_element import by_excitation
from .._mbpt.structure_radiation import combine
from .._mbpt.terms import ITERATED, LOWEST, SCREENING, SEQUENTIAL, TAIL, Rows, is_polarized
from .._numerics.arrays import Array
from .._numerics.devices import Device
from .._states.calculation import calculation
from .._states.correlation import Correlation
from .._states.ground import corrected, radii
from .._states.result import Result, result, static
from .._states.valence_request import ValenceRequest, finite
from ..operators import Operator
from .contributions import Breakdown, breakdown, columns_of


@result
class ValenceResult(Result):
    _request: ValenceRequest = static()

    @property
    def atom(self) -> Atom:
        return self._request.atom

    @property
    def level(self) -> str:
        return self._request.level

    @property
    def basis(self) -> Basis:
        return self._request.core.basis


@result
class ValenceState(ValenceResult):
    """`energy` counts from the closed ion. `second_order_shift` is ⟨v|Σ|v⟩, and None without correlation.

    `error` estimates what the sum over partial waves leaves uncertain.
    """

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
        columns = columns_of(("energy_hartree", "energy", self.breakdown))
        return Table(self._request.heading(self.state), columns, facts, "parts")


@calculation
def valence_state(
    atom: Atom | str,
    state: str,
    level: str = "df",
    *,
    relaxed: bool = False,
    breit: bool = False,
    qed: bool = False,
    recoil: bool = False,
    correlation: Correlation | None = None,
    basis: Basis | None = None,
) -> ValenceState:
    """An eigenstate of the Fock operator F of the closed core, or from the level "brueckner" on of F + Σ.

    With `relaxed` the core adjusts to the valence electron, and the energy is the diagonal Lagrange multiplier.
    `breit` adds that interaction to the core and to F. `qed` and `recoil` are as in `ground_state`.

    >>> print(f"{valence_state('Li', '2s').energy:.6f}")
    -0.196320
    """
    request = ValenceRequest.of(corrected(atom, qed, recoil), (state,), level, relaxed, correlation, basis, breit)
    core, (shell,), waves = request.core, request.states, request.waves
    energy, unit = request.energy(shell), np.eye(core.spectrum(shell.kappa).positive)[place(shell)]
    if waves is None:
        vector, shift = request.relaxation[0] if relaxed else unit, None if request.level.startswith("df") else 0.0
        return ValenceState(request, energy, shift, 0.0, breakdown({(LOWEST, "", ""): energy}, "hartree"), vector)
    solved, lowest = brueckner(core, shell, waves), removal_energy(core, shell, None)
    second = combine((unit, solved.sigma))
    shift = float(waves.total(second))
    rows: Rows = {(LOWEST, "", ""): lowest, (ITERATED, "", ""): energy - lowest - shift - unit @ solved.higher_orders}
    rows |= {(SCREENING, "", ""): unit @ solved.higher_orders} if waves.order != "second-order" else {}
    rows |= by_excitation(SEQUENTIAL, second) | ({(TAIL, "", ""): waves.tail(second)} if waves.extrapolate else {})
    return ValenceState(request, energy, shift, waves.error(second), breakdown(rows, "hartree"), solved.vector)


def z_factor(bra: Shell, rank: int, ket: Shell) -> float:
    """⟨w m|T₀|v m⟩ / ⟨w‖T‖v⟩ for the largest m that both states have."""
    m = min(jw := j_of(bra.kappa), jv := j_of(ket.kappa))
    return float(sign(jw - m) * three_j(jw, rank, jv, -m, 0, m))


@result
class MatrixElement(ValenceResult):
    """`reduced` is ⟨bra‖T‖ket⟩ for a field of frequency `omega`, in the operator's unit.

    `error` estimates what the sum over partial waves leaves uncertain.
    """

    reduced: float
    error: float
    omega: float
    breakdown: Breakdown
    _name: str = static()
    _rank: int = static()

    @property
    def z_component(self) -> float:
        """⟨bra m|T₀|ket m⟩ for the largest m that both states have."""
        return self.reduced * z_factor(self._request.states[0], self._rank, self._request.states[1])

    def plot(self, ax: plots.Axes = None) -> plots.Axes:
        """The parts as bars that add up to the total."""
        return self.breakdown._plot(ax, self._table().heading[0], "reduced element")

    def _table(self) -> Table:
        bra, ket = map(str, self._request.states)
        facts = self._request.facts() | {"bra": bra, "ket": ket, "operator": self._name, "omega_hartree": self.omega}
        facts |= {"reduced": self.reduced, "z_component": self.z_component, "error": self.error}
        heading = self._request.heading(f"<{bra}||{self._name}||{ket}>")
        return Table(heading, columns_of(("reduced", "reduced element", self.breakdown)), facts, "parts")


@calculation
def matrix_element(
    atom: Atom | str,
    bra: str,
    operator: Operator,
    ket: str,
    level: str = "df+rpa",
    *,
    omega: float | None = None,
    relaxed: bool = False,
    breit: bool = False,
    qed: bool = False,
    recoil: bool = False,
    correlation: Correlation | None = None,
    basis: Basis | None = None,
    device: Device = None,
) -> MatrixElement:
    """⟨bra‖Σ_i T(i)‖ket⟩ between two states of the valence electron, without the closed ion's own expectation value.

    `level` is "df", "df+rpa", "brueckner", "brueckner+rpa" or "full". The field has the frequency
    `omega`: by default ε_bra − ε_ket at that level, or 0 for a static operator such as the weak interaction.

    >>> from bspline_rpa import operators
    >>> print(f"{matrix_element('Li', '2p1/2', operators.multipole('E1'), '2s').reduced:.4f}")
    3.3505
    """
    if not isinstance(operator, Operator):
        raise InputError(f'operator must come from bspline_rpa.operators, such as multipole("E1"), not {operator!r}.')
    request = ValenceRequest.of(corrected(atom, qed, recoil), (bra, ket), level, relaxed, correlation, basis, breit)
    w, v = request.states
    if not connects(w.kappa, operator.rank, operator.odd, v.kappa):
        raise InputError(
            f"{operator.name} has rank {operator.rank} and {'odd' if operator.odd else 'even'} parity, so it does "
            f"not connect {w} and {v}: choose other states."
        )
    if (omega := finite("omega", omega)) is None:
        omega = 0.0 if operator.static else request.energy(w) - request.energy(v)
    core = request.core
    vertex = Vertex(core, operator._build(request.atom, core.grid, omega), omega, is_polarized(request.level))
    rows, error = request.element(vertex)
    parts = breakdown(rows, operator.unit)
    return MatrixElement(request, parts.sum(), error, omega, parts, operator.name, operator.rank)
