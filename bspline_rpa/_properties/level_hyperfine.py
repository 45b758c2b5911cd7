"""The hyperfine constants of a level."""

import dataclasses
import functools
from typing import Any

import numpy as np

from .. import operators
from .._basis.splines import Basis
from .._errors import InputError, one_of
from .._mbpt.terms import APPROXIMATIONS, LOWEST, POLARIZATION, Sum
from .._numerics.devices import Device
from .._response.of_levels import Rotations, answer
from .._response.resolvent import Resolvent
from .._states.averaged import Averaged
from .._states.calculation import calculation
from .._states.levels import Level
from .._states.one_electron import OneElectron
from .._states.result import result, static
from .._states.theory import Theory
from .._states.two_electrons import TwoElectrons
from .hyperfine import Hyperfine, check_magnetization, constants, moments_of, valence_hyperfine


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
        request = theory.request(ground.number, one_of("level", "full" if level is None else level, APPROXIMATIONS))
        return valence_hyperfine(request, magnetization, given)
    allowed = APPROXIMATIONS[:2] if isinstance(theory, Averaged) else (*APPROXIMATIONS[:2], "full")
    level, magnetization = (
        one_of("level", allowed[-1] if level is None else level, allowed),
        check_magnetization(magnetization),
    )
    moments = moments_of(ground.label, ground.J, **given)
    element = functools.partial(expectation, theory, ground.number, level)
    found = constants(ground.J, magnetization, moments.g_factor, element)
    return LevelHyperfine(OfLevel(ground, level), *found, ground.total_energy, magnetization, moments)
