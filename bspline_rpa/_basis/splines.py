"""The B-spline basis in a spherical cavity (Johnson, Blundell and Sapirstein, Phys. Rev. A 37, 307 (1988)).

The knots are equally spaced in ln(1 + r/a) + √(zr/2), and each interval carries a Gauss-Legendre quadrature.
"""

import functools
import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from .. import units
from .._atom.atom import Atom
from .._atom.elements import ELEMENTS
from .._atom.nucleus import Point, Uniform
from .._errors import InputError, integer, positive, warn
from .._numerics.arrays import Array

LARGEST_SIZE = 1000
_BOUND_STEP, _EVEN_SHARE = 0.36, 0.9


@dataclass(frozen=True)
class Basis:
    """`size` knot intervals that carry splines of this `order`, in a box of `radius` bohr.

    >>> Basis(size=80, radius=60.0)
    Basis(size=80, order=8, radius=60.0)
    """

    size: int = 60
    order: int = 8
    radius: float = 40.0

    def __post_init__(self) -> None:
        object.__setattr__(self, "size", integer("The basis size", self.size, 8, LARGEST_SIZE))
        object.__setattr__(self, "order", integer("The spline order", self.order, 4, 14))
        object.__setattr__(self, "radius", positive("The box radius", self.radius))
        if not 1e-2 <= self.radius <= 1e5:
            raise InputError(f"The box radius is in bohr and must lie between 0.01 and 1e5, not {self.radius:g}.")

    def _facts(self) -> dict[str, float]:
        return {"size": self.size, "order": self.order, "radius_bohr": self.radius}

    def __str__(self) -> str:
        return f"{self.size} intervals of order {self.order} in {self.radius:.4g} bohr"


def on_geometric_scale(value: float, usual: float, steps: int) -> float:
    """The value rounded on a geometric scale through `usual`, with this many steps to a factor of two."""
    return usual * 2 ** (round(steps * math.log2(value / usual)) / steps)


def _origin_scale(atom: Atom) -> float:
    """The radius inside which the orbitals have no structure that matters.

    It moves in steps, so that a small change of Z, c or the nucleus leaves the knots and their error as they are.
    """
    Z = atom._element
    if not isinstance(atom.nucleus, Point):
        return 0.3 * on_geometric_scale(atom.nucleus.rms_fm, ELEMENTS[Z].rms_fm, 1) * units.fm
    # P ∝ r^γ is no polynomial. Cutting it off at r costs about (1 − γ)² (Zr)^2γ of the energy.
    gamma = math.sqrt(max(1 - (Z / on_geometric_scale(atom.c, units.c, 2)) ** 2, 0.01))
    tolerated = (1e-10 / max(1 - gamma, 1e-12) ** 2) ** (1 / (2 * gamma))
    return min(max(tolerated, 1e-9), 1e-3) / Z


def _bound_phase(atom: Atom, radius: float) -> tuple[Array, Array]:
    """ln(1 + r/a) + √(zr/2): geometric near the nucleus, then in step with a Rydberg wave."""
    a, z = min(_origin_scale(atom), radius * 1e-3), max(atom.charge + 1, 1)
    r = a * np.expm1(np.linspace(0, math.log1p(radius / a), 4000))
    return r, np.log1p(r / a) + np.sqrt(z * r / 2)


def size_for_spacing(atom: Atom, radius: float, spacing: float) -> int:
    """The size at which no knot interval is wider than this."""
    r, phase = _bound_phase(atom, radius)
    own = (phase[-1] - phase[-2]) / (r[-1] - r[-2]) / _BOUND_STEP
    return math.ceil(phase[-1] / _BOUND_STEP + max(1 / spacing - own, 0) * radius / _EVEN_SHARE)


def warn_if_coarse(atom: Atom, basis: Basis) -> None:
    """From this step in the phase on, energies and polarizabilities of light atoms err by 1e-4 to 1e-3."""
    phase = _bound_phase(atom, basis.radius)[1][-1]
    if phase / basis.size > min(0.85, 0.2 * basis.order):
        warn(
            f"The basis ({basis}) has too few splines for {atom.name}, so the results are rough: use a size of "
            f"{math.ceil(phase / 0.45)}, a smaller radius, or basis=None."
        )


def breakpoints(atom: Atom, basis: Basis) -> Array:
    """The knots. Intervals beyond those that the bound states need are mostly spread evenly in r, for the continuum."""
    r, phase = _bound_phase(atom, basis.radius)
    even = _EVEN_SHARE * max(basis.size - phase[-1] / _BOUND_STEP, 0)
    count = (basis.size - even) * phase / phase[-1] + even * r / basis.radius
    points = np.interp(np.arange(basis.size + 1), count, r)
    points[-1] = basis.radius
    if isinstance(atom.nucleus, Uniform) and (edge := atom.nucleus._edge) < points[-2]:
        points[1 + np.argmin(abs(np.log(points[1:-1] / edge)))] = edge
    return points


def bsplines(points: Array, order: int, r: Array) -> Array:
    """B, B′ and B″ as [3, spline, r], by the Cox-de Boor recursion. They vanish outside the box."""
    t = np.concatenate([np.full(order - 1, points[0]), points, np.full(order - 1, points[-1])])[:, None]
    r = np.where(r == points[-1], np.nextafter(r, 0), r)
    value = ((t[:-1] <= r) & (r < t[1:])).astype(float)
    slope = curvature = np.zeros_like(value)
    for k in range(1, order):
        width = t[k:] - t[:-k]
        inverse = np.divide(1, width, out=np.zeros_like(width), where=width > 0)
        if k == order - 1:
            curvature = -k * np.diff(slope * inverse, axis=0)
        if k >= order - 2:
            slope = -k * np.diff(value * inverse, axis=0)
        scaled = value * inverse
        value = (r - t[: -k - 1]) * scaled[:-1] + (t[k + 1 :] - r) * scaled[1:]
    return np.array([value, slope, curvature])


@dataclass(frozen=True, eq=False)
class Grid:
    """Gauss points r with weights w, and the splines on them."""

    points: Array
    order: int
    r: Array
    w: Array
    splines: Array

    @property
    def radius(self) -> float:
        return float(self.points[-1])


@functools.lru_cache(maxsize=16)
def grid_of(atom: Atom, basis: Basis) -> Grid:
    return grid_on(tuple(breakpoints(atom, basis)), basis.order)


@functools.lru_cache(maxsize=8)
def grid_on(knots: tuple[float, ...], order: int) -> Grid:
    points, (x, w) = np.array(knots), np.polynomial.legendre.leggauss(order + 2)
    half = np.diff(points)[:, None] / 2
    r = (points[:-1, None] + half * (x + 1)).ravel()
    return Grid(points, order, r, (half * w).ravel(), bsplines(points, order, r))


def to_legendre(grid: Grid) -> Array:
    """From the values at the Gauss points of an interval to the coefficients of their polynomial."""
    legendre = np.polynomial.legendre
    return np.linalg.inv(legendre.legvander(legendre.leggauss(grid.order + 2)[0], grid.order + 1))


def flat(spinors: Array) -> Array:
    """Join the axes of component and radius."""
    return spinors.reshape(*spinors.shape[:-2], -1)


class Splines(NamedTuple):
    """The arrays of a `Grid` that kernels need."""

    r: Float[Array, " r"]
    weighted: Float[Array, "3 spline r"]  # B, B′ and B″, times the root of the quadrature weight
    root: Array = None  # that root
    slope: Array = None


def splines_of(grid: Grid) -> Splines:
    return Splines(grid.r, grid.splines * np.sqrt(grid.w), np.sqrt(grid.w), slope_of(grid))


@functools.lru_cache(maxsize=8)
def slope_of(grid: Grid) -> Float[Array, "interval point point"]:
    """d/dr on values that carry the root of the weight. It is exact where rf is a piecewise polynomial."""
    legendre, count = np.polynomial.legendre, grid.order + 2
    slopes = legendre.legval(legendre.leggauss(count)[0], legendre.legder(to_legendre(grid))).T
    r, scale = grid.r.reshape(-1, count, 1), (grid.r / np.sqrt(grid.w)).reshape(-1, count, 1)
    return slopes * (2 / np.diff(grid.points))[:, None, None] * scale.mT / scale - np.eye(count) / r


def radial_derivative(
    slope: Float[Array, "interval point point"], values: Float[Array, "... r"]
) -> Float[Array, "... r"]:
    """d/dr of values on the grid, with the matrices of `slope_of`."""
    by_interval = values.reshape(-1, *slope.shape[:2]).swapaxes(0, 1)
    return (by_interval @ slope.mT).swapaxes(0, 1).reshape(values.shape)
