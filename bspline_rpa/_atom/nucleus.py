"""Nuclear charge distributions: point, uniform ball, and Fermi, ρ ∝ 1/(1 + exp((r − r½)/a)).

Potentials are those of unit charge, V(r) = 4π ∫ ρ(s) s²/max(r, s) ds (Johnson, Atomic Structure Theory; recalled).
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from .. import units
from .._deferred import accepts_tracers
from .._errors import InputError, positive
from .._numerics.arrays import Array, xp

SKIN_FM = 2.3
_LARGEST_FM = 100.0
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(48)
_LAYERS = np.polynomial.legendre.leggauss(11)


def _length(name: str, value: object) -> float:
    if not 1e-3 <= (length := positive(name, value)) <= _LARGEST_FM:
        raise InputError(f"{name} is in femtometres and must lie between 0.001 and {_LARGEST_FM:g}, not {value}.")
    return length


def uniform_potential(r: Array, rms_fm: Array) -> Array:
    edge = math.sqrt(5 / 3) * rms_fm * units.fm
    return xp.where(r < edge, (3 - (r / edge) ** 2) / (2 * edge), 1 / r)


def _fermi_shape(x: Array, half: Array, skin: Array) -> Array:
    return 1 / (1 + xp.exp(xp.minimum((x - half) * 4 * math.log(3) / skin, 200.0)))


def _moment(half: Array, skin: Array, power: Array, low: Array = 0.0, high: Array = 1e9) -> Array:
    """∫ ρ x^power dx of the Fermi shape in fm, split at x = half where ρ changes fastest."""
    ends = xp.stack([0 * half, half, half + 9 / math.log(3) * skin])
    left, right = (xp.minimum(xp.maximum(xp.expand_dims(x, -1), ends[:2]), ends[1:])[..., None] for x in (low, high))
    x = left + (right - left) * (_NODES + 1) / 2
    return ((right - left) / 2 * x**power * _fermi_shape(x, half, skin)).sum(-2) @ _WEIGHTS


def half_radius_step(half: Array, rms_fm: Array, skin: Array) -> Array:
    """A Newton step towards the half-density radius for this rms radius. By parts, ∂M_n/∂half = n M_(n−1)."""
    M1, M2, M3, M4 = _moment(half, skin, np.arange(1, 5)[:, None, None])
    return half - (M4 / M2 - rms_fm**2) * M2**2 / (4 * M3 * M2 - 2 * M1 * M4)


def fermi_potential(r: Array, half: Array, skin: Array) -> Array:
    x = r / units.fm
    inside, outside = _moment(half, skin, 2, high=x), _moment(half, skin, 1, low=x)
    return xp.where(x < half + 9 * skin, (inside / x + outside) / _moment(half, skin, 2), 1 / x) / units.fm


class NuclearQuadrature(NamedTuple):
    """A radial quadrature over the nucleus: a unit charge as a few spherical shells within `edge`."""

    radius: Array
    volume: Array
    edge: Array
    shape: Callable[[Array], Array]

    @property
    def charge(self) -> Array:
        return self.volume * self.shape(self.radius) / (self.volume @ self.shape(self.radius))

    def density(self, r: Array) -> Array:
        return (r < self.edge) * self.shape(r) / (self.volume @ self.shape(self.radius))


def _layers(ends_fm: Array, shape: Callable[[Array], Array]) -> NuclearQuadrature:
    ends = ends_fm * units.fm
    half = (ends[1:] - ends[:-1])[:, None] / 2
    r = ends[:-1, None] + half * (_LAYERS[0] + 1)
    return NuclearQuadrature(r.ravel(), (4 * math.pi * half * _LAYERS[1] * r**2).ravel(), ends[-1], shape)


def uniform_layers(rms_fm: Array) -> NuclearQuadrature:
    return _layers(math.sqrt(5 / 3) * rms_fm * np.array([0, 0.8, 1]), lambda r: 1 + 0 * r)


def fermi_layers(half: Array, skin: Array) -> NuclearQuadrature:
    return _layers(xp.stack([0 * half, half, half + 4 * skin]), lambda r: _fermi_shape(r / units.fm, half, skin))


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

    def _layers(self) -> NuclearQuadrature:
        """One charged shell, far smaller than the range of the Uehling potential."""
        return NuclearQuadrature(np.array([1e-4 * units.fm]), np.ones(1), 0.0, lambda r: 1 + 0 * r)

    def __str__(self) -> str:
        return "point nucleus"


@accepts_tracers()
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
        return uniform_potential(r, self.rms_fm)

    def _layers(self) -> NuclearQuadrature:
        return uniform_layers(self.rms_fm)

    def _density(self, r: Array) -> Array:
        return (r < self._edge) * 3 / (4 * math.pi * self._edge**3)

    def __str__(self) -> str:
        return f"uniform nucleus, {_radius_text(self)}"


@accepts_tracers()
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
        if self.rms_fm <= (smallest := math.sqrt(_moment(0.0, self.skin_fm, 4) / _moment(0.0, self.skin_fm, 2))):
            raise InputError(
                f"A Fermi nucleus with a {self.skin_fm:g} fm skin has an rms radius above {smallest:.3f} fm, "
                f"so {self.rms_fm:g} fm cannot be met: use a thinner skin or a uniform nucleus."
            )

    def _half_density_radius(self) -> Array:
        half = math.sqrt(5 / 3) * self.rms_fm
        for _ in range(30):  # from above, on a convex curve
            half, before = half_radius_step(half, self.rms_fm, self.skin_fm), half
            if abs(half - before) < 1e-12:
                break
        return half

    def _potential(self, r: Array) -> Array:
        return fermi_potential(r, self._half_density_radius(), self.skin_fm)

    def _layers(self) -> NuclearQuadrature:
        return fermi_layers(self._half_density_radius(), self.skin_fm)

    def _density(self, r: Array) -> Array:
        half = self._half_density_radius()
        norm = 4 * math.pi * _moment(half, self.skin_fm, 2) * units.fm**3
        return _fermi_shape(r / units.fm, half, self.skin_fm) / norm

    def __str__(self) -> str:
        skin = "" if self.skin_fm == SKIN_FM else f", skin {self.skin_fm:g} fm"
        return f"Fermi nucleus, {_radius_text(self)}{skin}"


Nucleus = Point | Uniform | Fermi


def default_nucleus(rms_fm: float, estimated: bool) -> Fermi:
    """Hydrogen and helium are smaller than any nucleus with the usual skin, so theirs is thinner."""
    return Fermi(rms_fm, SKIN_FM if rms_fm > 2.0 else rms_fm / 2, estimated=estimated)
