"""The reduced matrix element ⟨bra‖Σ_i T(i)‖ket⟩ between two levels, as a sum of many-body terms."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._atom.atom import Atom
from .._basis.splines import Basis
from .._basis.symmetry import Symmetry
from .._basis.wigner import sign, three_j, triangle
from .._errors import InputError, one_of
from .._io import plots
from .._io.table import Table
from .._mbpt.terms import Sum
from .._numerics.devices import Device
from .._states.calculation import calculation
from .._states.levels import Level
from .._states.one_electron import OneElectron
from .._states.result import Result, result, static
from .._states.valence_request import ValenceRequest, finite
from ..operators import Operator
from .contributions import Breakdown, breakdown, columns_of


@dataclass(frozen=True, eq=False)
class LevelRequest:
    """One or two levels of a set, and the approximation in which an element between them is taken."""

    states: tuple[Level, ...]
    approximation: str

    error_name = "uncertainty"

    @property
    def atom(self) -> Atom:
        return self.states[0].atom

    @property
    def basis(self) -> Basis:
        return self.states[0].basis

    @property
    def labels(self) -> tuple[str, ...]:
        return tuple(level.label for level in self.states)

    @property
    def symmetries(self) -> tuple[Symmetry, ...]:
        return tuple(level.levels._symmetries[level.number] for level in self.states)

    @property
    def energies(self) -> list[float]:
        return [level.total_energy for level in self.states]

    def element(self, operator: Operator, omega: float) -> Sum:
        bra, ket = self.states[0], self.states[-1]
        return bra.levels._theory.element((bra.number, ket.number), operator, omega, self.approximation)

    def facts(self) -> dict[str, Any]:
        return self.states[0].levels._facts() | {"level": self.approximation}

    def heading(self, what: str) -> tuple[str, ...]:
        return self.states[0].levels._heading(f'{what}, approximation "{self.approximation}"')


ElementRequest = LevelRequest | ValenceRequest


def request_for(levels: tuple[Level, ...], approximation: object) -> ElementRequest:
    """One electron has its terms by shell and excitation, in the whole basis."""
    if not all(isinstance(level, Level) for level in levels):
        raise InputError("This belongs to single levels: pass found[0] or found[label], with found from br.levels.")
    if (theory := levels[0].levels._theory) is not levels[-1].levels._theory:
        raise InputError("These two levels have different orbitals: take both from one set of levels.")
    allowed = theory.approximations
    name = one_of("approximation", allowed[-1] if approximation is None else approximation, allowed)
    if isinstance(theory, OneElectron):
        return theory.request([level.number for level in levels], name)
    return LevelRequest(levels, name)


@result
class ElementResult(Result):
    _request: ElementRequest = static()

    @property
    def atom(self) -> Atom:
        return self._request.atom

    @property
    def approximation(self) -> str:
        return self._request.approximation

    level = approximation  # its name in earlier releases

    @property
    def basis(self) -> Basis:
        return self._request.basis


@result
class MatrixElement(ElementResult):
    """`reduced` is ⟨bra‖T‖ket⟩ for a field of frequency `omega`, in the operator's unit.

    `error` is the uncertainty for two electrons, and for one what the sum over partial waves leaves of it.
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
        bra, ket = (symmetry.J for symmetry in self._request.symmetries)
        return self.reduced * float(sign(bra - (m := min(bra, ket))) * three_j(bra, self._rank, ket, -m, 0, m))

    def plot(self, ax: plots.Axes = None) -> plots.Axes:
        """The parts as bars that add up to the total."""
        return self.breakdown._plot(ax, self._table().heading[0], "reduced element")

    def _table(self) -> Table:
        bra, ket = self._request.labels
        facts = self._request.facts() | {"bra": bra, "ket": ket, "operator": self._name, "omega_hartree": self.omega}
        facts |= {"reduced": self.reduced, "z_component": self.z_component, "error": self.error}
        heading = self._request.heading(f"<{bra}||{self._name}||{ket}>")
        return Table(heading, columns_of(("reduced", "reduced element", self.breakdown, self.error)), facts, "parts")


def element_of(request: ElementRequest, operator: object, omega: object) -> MatrixElement:
    if not isinstance(operator, Operator):
        raise InputError(f'operator must come from bspline_rpa.operators, such as multipole("E1"), not {operator!r}.')
    bra, ket = request.symmetries
    if not triangle(bra.J, operator.rank, ket.J) or (bra.odd != ket.odd) != operator.odd:
        raise InputError(
            f"{operator.name} has rank {operator.rank} and {'odd' if operator.odd else 'even'} parity, so it does "
            f"not connect {' and '.join(request.labels)}: choose other states."
        )
    if (frequency := finite("omega", omega)) is None:
        frequency = 0.0 if operator.static else float(-np.diff(request.energies)[0]) + 0.0
    rows, error = request.element(operator, frequency)
    parts = breakdown(rows, operator.unit)
    return MatrixElement(request, parts.sum(), error, frequency, parts, operator.name, operator.rank)


@calculation
def matrix_element(
    bra: Level,
    ket: Level,
    operator: Operator,
    approximation: str | None = None,
    *,
    omega: float | None = None,
    device: Device = None,
) -> MatrixElement:
    """⟨bra‖Σ_i T(i)‖ket⟩ between two levels of one set, for an `operator` of `bspline_rpa.operators`.

    `approximation` is as in `hyperfine`. The field has the frequency `omega`: by default E_bra − E_ket, or 0 for a
    static operator such as the weak interaction. CI leaves out the closed core's own expectation value.

    >>> from bspline_rpa import levels, operators
    >>> found = levels("Li", 2)
    >>> print(f"{matrix_element(found[1], found[0], operators.multipole('E1')).reduced:.3f}")
    3.320
    """
    return element_of(request_for((bra, ket), approximation), operator, omega)
