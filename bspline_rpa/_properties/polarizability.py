"""Polarizabilities and the van der Waals coefficient: the resolvent of the response."""

import functools
import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from .._basis.multipoles import LARGEST_RANK
from .._basis.symmetry import Symmetry
from .._errors import USE_LEVELS, InputError, integer, warn
from .._io.quantities import energies
from .._io.table import Column, Table
from .._mcdf.box import DISTORTED
from .._numerics.arrays import Array
from .._numerics.devices import Device
from .._response.lowest import find_roots
from .._response.open_shell import open_shell
from .._response.polarizability import TOLERANCE, responses, solved, static_field
from .._response.problem import Problem
from .._response.resolvent import Resolvent
from .._response.trust import FROM_CI, judge
from .._states.calculation import calculation
from .._states.ground import GroundState, checked
from .._states.result import Tabulated
from .doubts import warn_of_soft_orbitals
from .response_request import Request

_POLES = 8  # that are judged on an open shell
_SPOILED = 0.2  # the share of the static response in correlation orbitals, which is a few percent if all is well


def frequencies(omega: object) -> Array:
    array = energies(omega)
    if (array.real * array.imag != 0).any():
        raise InputError("Each omega must be real or purely imaginary, such as 0.3 or 0.3j.")
    return array.astype(complex)


@calculation
def polarizability(
    ground: GroundState,
    omega: Array = 0.0,
    rank: int = 1,
    method: str = "rpa",
    frozen: str | None = None,
    *,
    device: Device = None,
) -> Array:
    """α(ω) = Σ_n 2ω_n |⟨n|Σ r^k C^k_0|0⟩|² / (ω_n² − ω²) for k = `rank`, in the shape of `omega`.

    Each frequency is real and below the ionization threshold, or imaginary.

    >>> from bspline_rpa import ground_state
    >>> polarizability(ground_state("He"), [0.0, 0.5, 0.5j]).round(4)
    array([1.322 , 1.8339, 1.0565])
    """
    return solve_polarizability(ground, omega, rank, method, frozen)[0]


def solve_polarizability(
    ground: GroundState, omega: Array, rank: int, method: str, frozen: str | None
) -> tuple[Array, Resolvent]:
    request, omega = Request.of(ground, method, frozen), frequencies(omega)
    symmetry = Symmetry(k := integer("rank", rank, 1, LARGEST_RANK), k % 2 == 1)
    highest, threshold = abs(omega.real).max(), ground._solution.threshold(request.frozen)
    if highest >= threshold:
        raise InputError(
            f"omega = {highest:g} is above the ionization threshold of {ground.atom.name}, {threshold:.6f} hartree, "
            "where the polarizability is complex: use a lower or an imaginary frequency."
        )
    # The response decays like a bound state at the energy of the photon, and each rank pushes it further out.
    reach = [max(ground.atom.charge + 1, 1) / math.sqrt(2 * (threshold - w)) for w in (highest, 0)]
    for basis in request.bases(min(math.ceil(reach[0] - reach[1] - 0.5), 40) + (k - 1) // 2):
        alpha, outside = solved(resolvent := Resolvent(request.problem(symmetry, basis)), omega.ravel())
        if outside < 1e-8:
            break
    if outside > DISTORTED:
        warn(f"The box of {basis.radius:g} bohr distorts this polarizability: use a larger radius or a lower omega.")
    problem = resolvent.problem
    if problem.ground.model.correlating.any():
        _, static, _ = next(responses(resolvent, static_field(problem), np.zeros(1, complex), TOLERANCE))
        if problem.in_correlation_orbitals(static)[0] > _SPOILED:
            warn_of_soft_orbitals(ground, "this polarizability")
    if open_shell(problem.ground):
        _warn_if_doubtful(problem, omega.ravel(), alpha)
    return alpha.reshape(omega.shape)[()], resolvent


def _warn_if_doubtful(problem: Problem, omega: Array, alpha: Array) -> None:
    """Move each pole that is not to be trusted by its error, and see what that does to α."""
    roots = find_roots(problem, _POLES, problem.threshold)
    verdict = judge(problem, roots.energy, roots.u, roots.v, roots.irregular)
    f = 2 / (2 * problem.symmetry.J + 1) * roots.energy * (static_field(problem)[:, 0] @ roots.u) ** 2
    here, moved = (f / (pole**2 - (omega**2).real[:, None]) for pole in (roots.energy, roots.energy + verdict.error))
    shaky = abs(moved - here) @ ~verdict.sound > FROM_CI * abs(alpha)
    shaky |= (abs(omega.real) > roots.energy[-1]) & (not verdict.sound.all())  # among poles that were not judged
    lost = len(verdict.lost) or (abs(roots.irregular) < problem.threshold).any()
    if verdict.shell and (lost or shaky.any()):
        cause = "the reference is unstable in such a field" if lost else "it rests on misplaced poles"
        warn(
            f"The RPA on the open shell {verdict.shell.name} of {problem.ground.model.atom.name} cannot give this "
            f"polarizability: {cause}. {USE_LEVELS}"
        )


@calculation
def c6(
    ground: GroundState,
    other: GroundState | None = None,
    method: str = "rpa",
    frozen: str | None = None,
    *,
    device: Device = None,
) -> float:
    """C₆ = (3/π) ∫ α(iη) α′(iη) dη between two atoms, by default of one kind.

    >>> from bspline_rpa import ground_state
    >>> print(f"{c6(ground_state('He')):.4f}")
    1.3753
    """
    pair = [checked(ground)] if other is None else [checked(ground), checked(other)]
    thresholds = [one._solution.threshold(frozenset()) for one in pair]
    return casimir_polder(
        [functools.partial(polarizability, one, method=method, frozen=frozen) for one in pair], thresholds
    )


def casimir_polder(polarizabilities: Sequence[Callable[[Array], Array]], thresholds: Sequence[float]) -> float:
    # The trapezoidal rule in t, with η = η₀ sinh t, converges exponentially across any range of scales.
    scale, step = 0.005 * min(thresholds), 0.45
    t = np.arange(0, math.asinh(2000 * max(thresholds) / scale), step)
    alphas = [alpha(1j * scale * np.sinh(t)) for alpha in polarizabilities]
    return float(3 / math.pi * np.trapezoid(alphas[0] * alphas[-1] * scale * np.cosh(t), t))


def polarizability_table(
    ground: GroundState,
    omega: Array = 0.0,
    rank: int = 1,
    method: str = "rpa",
    frozen: str | None = None,
    with_c6: bool = False,
) -> Table:
    request, omega = Request.of(ground, method, frozen), frequencies(omega).ravel()
    alpha, C6 = (
        polarizability(ground, omega, rank, method, frozen),
        c6(ground, None, method, frozen) if with_c6 else None,
    )
    return alpha_table(request, omega, rank, alpha, C6)


def alpha_table(request: Any, omega: Array, rank: int, alpha: Array, C6: float | None) -> Table:
    columns = [
        Column("omega_hartree", "Re omega", "hartree", omega.real, ".6f"),
        Column("omega_imaginary_hartree", "Im omega", "hartree", omega.imag, ".6f"),
        Column("alpha_au", "alpha", f"a0^{2 * rank + 1}", alpha, "#.8g"),
    ]
    if C6 is not None:
        columns.append(Column("c6_au", "C6", "hartree a0^6", [C6] * len(omega), "#.7g"))
    what = f"polarizability of rank {rank}"
    heading = request.heading(what, lines=False) if isinstance(request, Request) else request.heading(what)
    return Table(heading, tuple(columns), request.facts() | {"rank": rank}, "polarizabilities")


@calculation
def polarizabilities(
    ground: GroundState, omega: Array, rank: int, method: str, frozen: str | None, with_c6: bool
) -> Tabulated:
    """The table as a result, which the command prints, saves and checks."""
    return Tabulated(polarizability_table(ground, omega, rank, method, frozen, with_c6))
