"""Nuclear charge distributions. `potential(r)` is that of unit charge, 1/r outside the nucleus."""

import math
from dataclasses import dataclass, field

import numpy as np

from .. import units
from .._deferred import accepts_tracers
from .._errors import InputError, positive
from .._machine.arrays import Array

SKIN_FM = 2.3
_LARGEST_FM = 100.0
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(48)


def _length(name: str, value: object) -> float:
    if not 1e-3 <= (length := positive(name, value)) <= _LARGEST_FM:
        raise InputError(f"{name} is in femtometres and must lie between 0.001 and {_LARGEST_FM:g}, not {value}.")
    return length


def _radius_text(nucleus: "Uniform | Fermi") -> str:
    return f"rms radius {nucleus.rms_fm:g} fm" + " (estimated)" * nucleus.estimated


def _call_text(nucleus: "Uniform | Fermi") -> str:
    shown = (f"{name}={value!r}" for name, value in vars(nucleus).items() if value is not False)
    return f"{type(nucleus).__name__}({', '.join(shown)})"


@dataclass(frozen=True)
class Point:
    """A point charge."""

    def _potential(self, r: Array) -> Array:
        return 1 / r

    def __str__(self) -> str:
        return "point nucleus"


@accepts_tracers
@dataclass(frozen=True)
class Uniform:
    """A uniformly charged ball with root-mean-square radius `rms_fm`, which `estimated` marks as not measured."""

    rms_fm: float
    estimated: bool = field(default=False, compare=False, kw_only=True)
    __repr__ = _call_text

    def __post_init__(self) -> None:
        object.__setattr__(self, "rms_fm", _length("rms_fm", self.rms_fm))

    @property
    def _edge(self) -> float:
        return math.sqrt(5 / 3) * self.rms_fm * units.fm

    def _potential(self, r: Array) -> Array:
        return np.where(r < self._edge, (3 - (r / self._edge) ** 2) / (2 * self._edge), 1 / r)

    def _density(self, r: Array) -> Array:
        return (r < self._edge) * 3 / (4 * math.pi * self._edge**3)

    def __str__(self) -> str:
        return f"uniform nucleus, {_radius_text(self)}"


@accepts_tracers
@dataclass(frozen=True)
class Fermi:
    """The density 1/(1 + exp((r − r½)/a)), which falls from 90% to 10% over `skin_fm` = 4 ln 3 · a.

    r½ is solved for, so the root-mean-square radius is exactly `rms_fm`. `estimated` marks it as not measured.
    """

    rms_fm: float
    skin_fm: float = SKIN_FM
    estimated: bool = field(default=False, compare=False, kw_only=True)
    __repr__ = _call_text

    def __post_init__(self) -> None:
        object.__setattr__(self, "rms_fm", _length("rms_fm", self.rms_fm))
        object.__setattr__(self, "skin_fm", _length("skin_fm", self.skin_fm))
        if self.rms_fm <= (smallest := self._rms(0.0)):
            raise InputError(
                f"A Fermi nucleus with a {self.skin_fm:g} fm skin has an rms radius above {smallest:.3f} fm, "
                f"so {self.rms_fm:g} fm cannot be met: use a thinner skin or a uniform nucleus."
            )

    def _moment(self, half: Array, power: int, low: Array = 0.0, high: Array = np.inf) -> Array:
        """∫ ρ r^power dr in fm, split at r½ where ρ changes fastest."""
        a, total = self.skin_fm / (4 * math.log(3)), 0.0
        for start, stop in ((0.0, half), (half, half + 36 * a)):
            left, right = np.clip(low, start, stop)[..., None], np.clip(high, start, stop)[..., None]
            r = left + (right - left) * (_NODES + 1) / 2
            total += ((right - left) / 2 * r**power / (1 + np.exp((r - half) / a))) @ _WEIGHTS
        return total

    def _rms(self, half: Array) -> Array:
        return np.sqrt(self._moment(half, 4) / self._moment(half, 2))

    def _half_density_radius(self) -> Array:
        half = math.sqrt(5 / 3) * self.rms_fm
        for _ in range(10):  # Newton's method, from above on a convex curve
            rms = self._rms(half)
            half -= (step := (rms - self.rms_fm) * 1e-6 / (self._rms(half + 1e-6) - rms))
            if abs(step) < 1e-11:
                break
        return half

    def _potential(self, r: Array) -> Array:
        half, x = self._half_density_radius(), r / units.fm
        near, potential = x < half.real + 9 * self.skin_fm, (1 / x).astype(type(half))
        inside, outside = self._moment(half, 2, high=x[near]), self._moment(half, 1, low=x[near])
        potential[near] = (inside / x[near] + outside) / self._moment(half, 2)
        return potential / units.fm

    def _density(self, r: Array) -> Array:
        half, a = self._half_density_radius(), self.skin_fm / (4 * math.log(3))
        shape = 1 / (1 + np.exp(np.minimum((r / units.fm - half) / a, 200.0)))
        return shape / (4 * math.pi * self._moment(half, 2) * units.fm**3)

    def __str__(self) -> str:
        skin = "" if self.skin_fm == SKIN_FM else f", skin {self.skin_fm:g} fm"
        return f"Fermi nucleus, {_radius_text(self)}{skin}"


Nucleus = Point | Uniform | Fermi


def default_nucleus(rms_fm: float, estimated: bool) -> Fermi:
    """Hydrogen and helium are smaller than any nucleus with the usual skin, so theirs is thinner."""
    return Fermi(rms_fm, SKIN_FM if rms_fm > 2.0 else rms_fm / 2, estimated=estimated)
