"""The hyperfine constants, the polarizability and C₆ of a level."""

import dataclasses
import functools
from typing import Any

import numpy as np

from .. import operators
from .._bound.ground import GroundState, checked
from .._bound.polarizability import alpha_table, casimir_polder, frequencies, polarizability
from .._errors import InputError, integer, one_of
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
from .one_electron import OneElectron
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
        how = f', level "{self.level}"' if self.level else f", scalar part for {self.state.label}"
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
    ground: Level | Levels, omega: Array = 0.0, rank: int = 1, *, part: str = "scalar", device: Device = None
) -> Array:
    """Given one of `levels`, or all for the lowest, it is `polarizability(found[0], omega, rank=1, part="scalar")`.

    An open shell must be in its ground term. One electron outside closed shells may be in any level.
    """
    level, omega = _one(ground), frequencies(omega)
    if one_of("part", part, ("scalar", "tensor")) == "tensor":
        raise InputError('Levels have no tensor polarizability in this release: use part="scalar".')
    if integer("rank", rank, 1, LARGEST_RANK) % 2 == 0:
        raise InputError(
            "A field of even rank joins the levels of one term, and so has no smooth answer: use an odd rank."
        )
    return level.levels._theory.polarizability(level.number, omega.ravel(), rank).reshape(omega.shape)[()]


@calculation
def level_c6(
    ground: Level | Levels | GroundState, other: Level | Levels | GroundState | None = None, *, device: Device = None
) -> float:
    """Either atom may be one of `levels`, or all for the lowest. The result is the isotropic part."""
    alphas, thresholds = [], []
    for one in [ground] if other is None else [ground, other]:
        if not isinstance(one, Level | Levels):
            alphas.append(functools.partial(polarizability, checked(one)))
            thresholds.append(one._solution.threshold(frozenset()))
            continue
        level, found = _one(one), _one(one).levels
        lower = (*found._theory.missed, *zip(found.total_energy, found._symmetries, strict=True))
        if any(energy < level.total_energy and (-1) ** symmetry.odd != level.parity for energy, symmetry in lower):
            raise InputError(
                f"{level.label} can give a photon to the other atom, which C6 leaves out: use the ground term."
            )
        alphas.append(functools.partial(level_polarizability, level))
        thresholds.append(found._theory.binding(level.number))
    return casimir_polder(alphas, thresholds)


@calculation
def level_polarizabilities(ground: Level, omega: Array, rank: int, with_c6: bool) -> Tabulated:
    """The table as a result, which the command prints, saves and checks."""
    omega = frequencies(omega).ravel()
    alpha = level_polarizability(ground, omega, rank)
    return Tabulated(alpha_table(OfLevel(ground), omega, rank, alpha, level_c6(ground) if with_c6 else None))
