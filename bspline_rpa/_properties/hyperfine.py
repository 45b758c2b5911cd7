"""Hyperfine constants and the levels that they split a state into:

E_F = A K/2 + B [3K(K + 1)/2 − 2I(I + 1) j(j + 1)] / [4I(2I − 1) j(2j − 1)],    K = F(F + 1) − I(I + 1) − j(j + 1).

The operators are those of Andriessen et al. (1992).
"""

import itertools
from typing import Any

from .. import operators, units
from .._atom.moments import Moments
from .._basis.wigner import three_j
from .._errors import InputError, one_of
from .._io import plots
from .._io.quantities import spin_in
from .._io.table import Table, rounded
from .._mbpt.terms import LOWEST
from .._numerics.devices import Device
from .._states.calculation import calculation
from .._states.levels import Level
from .._states.result import result, static
from .._states.valence_request import finite
from .contributions import Breakdown, breakdown, columns_of
from .matrix_element import ElementRequest, ElementResult, request_for

BARN = 100 * units.fm**2


def moments_of(state: str, J: float, **given: object) -> Moments:
    given["spin"] = spin_in(given["spin"])
    g, spin, mu, Q = (finite(name, given[name]) for name in ("g_factor", "spin", "moment", "quadrupole_barn"))
    if spin is not None and (not 0 < spin <= 50 or 2 * spin % 1):
        raise InputError(f"spin must be 0.5, 1, 1.5, ... up to 50, not {spin:g}: a nucleus of spin 0 has no moments.")
    if mu is not None:
        if g is not None or spin is None:
            raise InputError("Give the magnetic moment as g_factor, or as moment together with spin.")
        g = mu / spin
    if spin is not None and g is None:
        raise InputError("The levels of a nucleus with this spin need its moment or its g_factor: give one.")
    if spin == 0.5 and Q:
        raise InputError("A nucleus of spin 1/2 has no quadrupole moment: drop it or correct the spin.")
    if spin is not None and spin > 0.5 and J > 0.5 and Q is None:
        raise InputError(f"The levels of {state} depend on the quadrupole moment: give it in barn, or 0 to neglect it.")
    return Moments(1.0 if g is None else g, spin, Q)


@result
class Hyperfine(ElementResult):
    """The constants A and B/Q with their contributions. Their errors are as in `MatrixElement`."""

    a_mhz: float
    b_mhz_per_barn: float
    a_error_mhz: float
    b_error_mhz_per_barn: float
    a_breakdown: Breakdown
    b_breakdown: Breakdown
    energy: float
    magnetization: str = static()
    _moments: Moments = static()

    @property
    def state(self) -> str:
        return self._request.labels[0]

    @property
    def J(self) -> float:
        return float(self._request.symmetries[0].J)

    @property
    def b_mhz(self) -> float | None:
        """None without a quadrupole moment."""
        return None if (Q := self._moments.quadrupole_barn) is None else Q * self.b_mhz_per_barn

    @property
    def levels_mhz(self) -> dict[float, float]:
        """The shift of each level F, to first order in the moments. Empty without a nuclear spin."""
        if (I := self._moments.spin) is None:
            return {}
        j, levels = self.J, {}
        for F in (abs(I - j) + step for step in range(round(2 * min(I, j)) + 1)):
            K = F * (F + 1) - I * (I + 1) - j * (j + 1)
            levels[F] = self.a_mhz * K / 2
            if self.b_mhz and min(I, j) > 0.5:
                shape = 1.5 * K * (K + 1) - 2 * I * (I + 1) * j * (j + 1)
                levels[F] += self.b_mhz * shape / (4 * I * (2 * I - 1) * j * (2 * j - 1))
        return levels

    @property
    def splittings_mhz(self) -> dict[tuple[float, float], float]:
        """E(F + 1) − E(F), keyed (F + 1, F)."""
        levels = self.levels_mhz
        return {(upper, lower): levels[upper] - levels[lower] for lower, upper in itertools.pairwise(levels)}

    def plot(self, ax: plots.Axes = None) -> plots.Axes:
        """The parts of A as bars that add up to it. `b_breakdown.plot()` shows those of B/Q."""
        return self.a_breakdown._plot(ax, self._table().heading[0], "A")

    def _inputs(self) -> dict[str, Any]:
        return self._request.facts() | {"magnetization": self.magnetization} | self._moments._asdict()

    def _heading(self, what: str) -> tuple[str, ...]:
        g, spin, Q = self._moments
        given = "".join(
            f", {name} = {x:g}{unit}" for name, x, unit in (("I", spin, ""), ("Q", Q, " barn")) if x is not None
        )
        return (
            *self._request.heading(what),
            f'magnetization "{self.magnetization}"; mu/I = {g:g} nuclear magnetons{given}',
        )

    def _table(self, itemized: bool = False) -> Table:
        names = "state", "a_mhz", "a_error_mhz", "b_mhz_per_barn", "b_error_mhz_per_barn", "b_mhz"
        facts = self._inputs() | {name: getattr(self, name) for name in names} | {"energy_hartree": self.energy}
        facts["levels"] = [{"F": F, "shift_mhz": shift} for F, shift in self.levels_mhz.items()]
        heading = self._heading(f"hyperfine constants of {self.state}")
        errors = f" {self.a_error_mhz:.2g} MHz in A, {self.b_error_mhz_per_barn:.2g} MHz/barn in B/Q"
        heading += (self._request.error_name + errors,) * bool(self.a_error_mhz > 0)
        for (a, b), gap in self.splittings_mhz.items():
            heading += (f"E(F={a:g}) - E(F={b:g}) = {rounded(gap, '#.6g', a * self.a_error_mhz)} MHz",)
        columns = (
            ("a_mhz", "A", self.a_breakdown, self.a_error_mhz),
            ("b_mhz_per_barn", "B/Q", self.b_breakdown, self.b_error_mhz_per_barn),
        )
        return Table(heading, columns_of(*columns, itemized=itemized), facts, "parts")


_DIPOLES = {kind: operators.magnetic_hyperfine(kind) for kind in operators._MAGNETIZATIONS}
_QUADRUPOLE = operators.quadrupole_hyperfine()


def couplings_of(J: float, magnetization: str, g_factor: float) -> dict[str, tuple[operators.Operator, float]]:
    """For each constant that a state of this J has, its operator and the factor to the reduced element."""
    found = {}
    if J > 0:
        found["a_mhz"] = _DIPOLES[magnetization], g_factor * float(three_j(J, 1, J, -J, 0, J)) / J / units.MHz
    if J > 0.5:
        found["b_mhz_per_barn"] = _QUADRUPOLE, 2 * BARN * float(three_j(J, 2, J, -J, 0, J)) / units.MHz
    return found


def hyperfine_of(request: ElementRequest, magnetization: object, **nucleus: object) -> Hyperfine:
    J, magnetization = request.symmetries[0].J, one_of("magnetization", magnetization, tuple(_DIPOLES))
    moments = moments_of(request.labels[0], J, **nucleus)

    def constant(key: str, unit: str) -> tuple[Breakdown, float]:
        if (coupling := couplings_of(J, magnetization, moments.g_factor).get(key)) is None:
            return breakdown({(LOWEST, "", ""): 0.0}, unit), 0.0
        rows, error = request.element(coupling[0], 0.0)
        return breakdown(rows, unit, coupling[1]), abs(coupling[1]) * error

    (A, a_error), (B, b_error) = constant("a_mhz", "MHz"), constant("b_mhz_per_barn", "MHz/barn")
    return Hyperfine(request, A.sum(), B.sum(), a_error, b_error, A, B, request.energies[0], magnetization, moments)


@calculation
def hyperfine(
    level: Level,
    approximation: str | None = None,
    g_factor: float | None = None,
    magnetization: str = "point",
    *,
    spin: float | str | None = None,
    moment: float | None = None,
    quadrupole_barn: float | None = None,
    device: Device = None,
) -> Hyperfine:
    """A = g ⟨JJ|T₀|JJ⟩/J and B/Q = −2 ⟨JJ|C²₀/r³|JJ⟩ of a `level`, with every term that its method has.

    `approximation` stops earlier: "df" is the plain expectation value, and "df+rpa" adds the core's polarization.
    `g_factor` is μ/I in nuclear magnetons, by default 1; or give the `moment` μ and the `spin` I. With a spin the
    result has the levels F as well, which need `quadrupole_barn` if both I and J exceed 1/2.
    `magnetization` is "point", "ball" or "outside", as in `operators.magnetic_hyperfine`.

    >>> from bspline_rpa import levels
    >>> hfs = hyperfine(levels("Li", 1)[0], spin=1.5, moment=3.256427)
    >>> print(f"{hfs.a_mhz:.0f} {hfs.splittings_mhz[2, 1]:.0f}")
    401 802
    """
    nucleus = {"g_factor": g_factor, "spin": spin, "moment": moment, "quadrupole_barn": quadrupole_barn}
    return hyperfine_of(request_for((level,), approximation), magnetization, **nucleus)
