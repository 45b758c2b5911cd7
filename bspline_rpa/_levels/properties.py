"""The hyperfine constants, the polarizability and C₆ of a level."""

import dataclasses
import functools
from typing import Any

import numpy as np

from .. import operators
from .._angular.wigner import triangle
from .._bound.ground import GroundState, checked
from .._bound.polarizability import alpha_table, casimir_polder, frequencies, polarizability
from .._errors import InputError, collecting, integer, one_of
from .._io.table import Column
from .._machine.arrays import Array
from .._machine.devices import Device
from .._one_electron.hyperfine import Hyperfine, check_magnetization, constants, moments_of, valence_hyperfine
from .._radial.multipoles import LARGEST_RANK
from .._radial.splines import Basis
from .._response.resolvent import Resolvent
from .._results.calculation import calculation
from .._results.result import Tabulated, result, static
from .._valence.element import LEVELS, LOWEST, POLARIZATION, Sum
from .averaged import Averaged
from .levels import Level, Levels
from .measured import Energies, poles_of, whole_spectrum
from .one_electron import OneElectron
from .poles import Poles
from .response import Rotations, answer
from .theory import Theory
from .two_electrons import TwoElectrons


@dataclasses.dataclass(frozen=True, eq=False)
class OfLevel:
    """What was asked for."""

    state: Level
    level: str = ""

    @property
    def atom(self) -> Any:
        return self.state.atom

    def facts(self) -> dict[str, Any]:
        return (
            self.state.levels._theory.facts()
            | {"state": self.state.label}
            | ({"level": self.level} if self.level else {})
        )

    def heading(self, what: str) -> tuple[str, ...]:
        how = f', level "{self.level}"' if self.level else f", for {self.state.label}"
        return self.state.levels._theory.heading(what + how)


@result
class LevelHyperfine(Hyperfine):
    _request: OfLevel = static()  # type: ignore[assignment]
    _has_waves = False

    def _heading(self, what: str) -> tuple[str, ...]:
        errors = f"uncertainty {self.a_error_mhz:.2g} MHz in A, {self.b_error_mhz_per_barn:.2g} MHz/barn in B/Q"
        return super()._heading(what) + (errors,) * bool(self.a_error_mhz > 0)

    @property
    def state(self) -> str:
        return self._request.state.label

    @property
    def J(self) -> float:
        return self._request.state.J

    @property
    def basis(self) -> Basis:
        return self._request.state.basis


def expectation(theory: Theory, number: int, level: str, operator: operators.Operator) -> Sum:
    """The reduced element of a static operator, to which the core responds, or every orbital of an averaged state."""
    T, pair = operator._build(theory.atom, theory.grid, 0.0), [(number, number)]
    if isinstance(theory, TwoElectrons) and level != "df":
        parts, errors = theory.parts(pair, T, theory.static(T)[1])
        kept = [name for name in parts if level == "full" or name in (LOWEST, POLARIZATION)]
        return Sum({(name, "", ""): parts[name][0] for name in kept}, errors[0] if level == "full" else np.nan)
    rows = {(LOWEST, "", ""): theory.bare(pair, T)[0]}
    if isinstance(theory, Averaged) and level != "df":
        resolvent = Resolvent(Rotations(theory.solution, T.symmetry, frozenset()))
        rows[POLARIZATION, "", ""] = theory.induced(pair, resolvent.problem, *answer(resolvent, T, np.zeros(1)))[0]
    return Sum(rows)


@calculation
def level_hyperfine(
    ground: Level,
    level: str | None = None,
    g_factor: float | None = None,
    magnetization: str = "point",
    *,
    spin: float | str | None = None,
    moment: float | None = None,
    quadrupole_barn: float | None = None,
    device: Device = None,
) -> Hyperfine:
    """Given one of `levels`, it is `hyperfine(found[0], level=None, g_factor=None, ...)`, with no `state`.

    "df" is the plain expectation value and "df+rpa" adds the polarization of all orbitals. That is the default, but
    for one electron that is correlated with its core, which has all five levels and gets "full". Two such electrons
    get "full" too, which adds the terms inside Σ and the normalization.
    """
    if not isinstance(ground, Level):
        raise InputError("Hyperfine constants belong to one level: pass found[0], or found[label].")
    theory, given = ground.levels._theory, {"g_factor": g_factor, "spin": spin, "moment": moment}
    given["quadrupole_barn"] = quadrupole_barn
    if isinstance(theory, OneElectron):
        request = theory.request(ground.number, one_of("level", "full" if level is None else level, LEVELS))
        return valence_hyperfine(request, magnetization, given)
    allowed = LEVELS[:2] if isinstance(theory, Averaged) else (*LEVELS[:2], "full")
    level, magnetization = (
        one_of("level", allowed[-1] if level is None else level, allowed),
        check_magnetization(magnetization),
    )
    moments = moments_of(ground.label, ground.J, **given)
    element = functools.partial(expectation, theory, ground.number, level)
    found = constants(ground.J, magnetization, moments.g_factor, element)
    return LevelHyperfine(OfLevel(ground, level), *found, ground.total_energy, magnetization, moments)


def _one(found: Level | Levels) -> Level:
    return found[0] if isinstance(found, Levels) else found


@calculation
def level_polarizability(
    ground: Level | Levels,
    omega: Array = 0.0,
    rank: int = 1,
    *,
    part: str = "scalar",
    energies: Energies = None,
    device: Device = None,
) -> Array:
    """Given one of `levels`, or all for the lowest, it is `polarizability(found[0], omega, rank=1, part="scalar")`.

    One or two electrons outside a correlated core may be in any level. They have the `part` "tensor" too, and
    `energies` can map labels to measured energies. In an active space an open shell must be in its ground term.
    """
    level, omega, rank = _one(ground), frequencies(omega), integer("rank", rank, 1, LARGEST_RANK)
    theory, tensor = level.levels._theory, one_of("part", part, ("scalar", "tensor")) == "tensor"
    if tensor and rank != 1:
        raise InputError("The tensor part is that of the dipole: use rank=1.")
    if rank % 2 == 0 and (rank <= 2 * level.J or isinstance(theory, Averaged)):
        raise InputError(
            "A field of even rank joins the levels of one term, and so has no smooth answer: use an odd rank."
        )
    if tensor and level.J < 1:
        return np.zeros(omega.shape)[()]
    if isinstance(theory, Averaged) and not tensor and energies is None:
        return theory.polarizability(level.number, omega.ravel(), rank).reshape(omega.shape)[()]
    what = "A tensor polarizability" if tensor else "A polarizability at given energies"
    (poles,) = poles_of([level], energies, rank, what)
    whole_spectrum(level, what).check_frequencies(level.number, poles, omega.ravel())
    return poles.alpha(omega.ravel(), not tensor, tensor).reshape(omega.shape)[()]


def _can_emit(level: Level) -> bool:
    found = level.levels
    lower = (*found._theory.missed, *zip(found.total_energy, found._symmetries, strict=True))
    other = [one for energy, one in lower if energy < level.total_energy and (-1) ** one.odd != level.parity]
    return any(isinstance(found._theory, Averaged) or triangle(one.J, 1, level.J) for one in other)


@calculation
def level_c6(
    ground: Level | Levels | GroundState,
    other: Level | Levels | GroundState | None = None,
    *,
    energies: Energies = None,
    device: Device = None,
) -> float:
    """Either atom may be one of `levels`, or all for the lowest. The result is the isotropic part.

    `energies` are as in `polarizability`, for two atoms of one kind.
    """
    pair = [_one(one) if isinstance(one, Levels) else one for one in ([ground] if other is None else [ground, other])]
    if emitting := [one for one in pair if isinstance(one, Level) and _can_emit(one)]:
        raise InputError(
            f"{emitting[0].label} can give a photon to the other atom, which C6 leaves out: use the ground term."
        )
    levels = [one for one in pair if isinstance(one, Level)]
    thresholds = [one.levels._theory.binding(one.number) for one in levels]
    grounds = [checked(one) for one in pair if not isinstance(one, Level)]
    alphas = [functools.partial(level_polarizability, one) for one in levels]
    if energies is not None:
        if grounds or levels[0].atom != levels[-1].atom:
            raise InputError("energies belong to one atom, and these are two different ones: drop them.")
        alphas = [poles.alpha for poles in poles_of(levels, energies, 1, "C6 at given energies")]  # type: ignore[misc]
    alphas += [functools.partial(polarizability, one) for one in grounds]
    return casimir_polder(alphas, thresholds + [one._solution.threshold(frozenset()) for one in grounds])


def c6_of(level: Level, poles: Poles) -> tuple[float, float]:
    """Between two such atoms, with its uncertainty."""
    binding = [level.levels._theory.binding(level.number)]
    return casimir_polder([poles.alpha], binding), 2 * casimir_polder([poles.alpha, poles.uncertainty], binding)


@calculation
def level_polarizabilities(
    ground: Level, omega: Array, rank: int, with_c6: bool, energies: Energies = None
) -> Tabulated:
    """The table as a result, which the command prints, saves and checks."""
    omega = frequencies(omega).ravel()
    alpha = level_polarizability(ground, omega, rank, energies=energies)
    table = alpha_table(OfLevel(ground), omega, rank, alpha, level_c6(ground, energies=energies) if with_c6 else None)
    if isinstance(ground.levels._theory, Averaged):
        return Tabulated(table)
    with collecting():  # these warnings have been given
        (poles,) = poles_of([ground], energies, rank, "")
    more = [Column("uncertainty_au", "+-", "", poles.uncertainty(omega), ".2g")]
    if ground.J >= 1 and rank == 1:
        more += [Column("tensor_au", "tensor", "a0^3", poles.alpha(omega, 0, 1), "#.6g")]
        more += [Column("tensor_uncertainty_au", "+-", "", poles.uncertainty(omega, 0, 1), ".2g")]
    last = (
        [Column("c6_uncertainty_au", "+-", "", [c6_of(ground, poles)[1]] * len(omega), ".2g")]
        if with_c6 and rank == 1
        else []
    )
    return Tabulated(dataclasses.replace(table, columns=(*table.columns[:3], *more, *table.columns[3:], *last)))
