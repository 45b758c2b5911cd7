"""Radial operators on the Gauss grid, where plain sampling will not do: steps, singularities and derivatives."""

import math
from collections.abc import Callable

import numpy as np
from numpy.polynomial import legendre

from .._numerics.arrays import Array
from .splines import Grid, radial_derivative, slope_of, to_legendre


def sampled(grid: Grid, function: Callable[[Array], Array], edges: tuple[float, ...] = ()) -> Array:
    """Values that integrate like the function, which may have a step or a kink at the `edges`."""
    values, count = np.array(function(grid.r), dtype=float), grid.order + 2
    x, w = legendre.leggauss(2 * count)
    for i in {int(np.searchsorted(grid.points, edge)) - 1 for edge in edges if 0 < edge < grid.radius}:
        low, high = grid.points[i : i + 2]
        cuts = np.unique(np.clip([low, high, *edges], low, high))
        half = np.diff(cuts)[:, None] / 2
        r, here = (cuts[:-1, None] + half * (x + 1)).ravel(), slice(i * count, (i + 1) * count)
        lagrange = legendre.legvander(2 * (r - low) / (high - low) - 1, count - 1) @ to_legendre(grid)
        values[here] = ((half * w).ravel() * function(r)) @ lagrange / grid.w[here]
    return values


def inverse_square_at_point(grid: Grid, gamma: float, Z: float) -> Array:
    """1/r² for orbitals that go as r^γ, which the splines cannot follow down to the origin.

    The integral over the innermost intervals is known from that power law, and is moved to the interval after them.
    """
    values, count = grid.r**-2.0, grid.order + 2
    if (last := min(int(np.searchsorted(grid.points, 1e-3 / Z)) - 1, 2 * grid.order)) < grid.order:
        return values  # the knots start this far out only where γ is close to 1
    low, high = grid.points[last - 1 : last + 1]
    values[: (last - 1) * count] = 0.0
    values[(last - 1) * count : last * count] /= 1 - math.pow(low / high, 2 * gamma - 1)
    return values


def inverse_cube(grid: Grid) -> Array:
    """1/r³ for the densities of rank 2, which go as r⁴.

    The balanced splines have a trace of a lower power, for which the integral diverges. So the first interval
    gets a regular function that integrates r⁴ alike.
    """
    first = grid.points[1]
    return np.where(grid.r < first, 3.5 * grid.r**2 / first**5, grid.r**-3.0)


def momentum_squared(grid: Grid) -> Callable[[Array, Array], Array]:
    """p² on spinors [b, (P, Q), r], as DᵀD with D = d/dr ± κ/r. It is exact, as rP and rQ are piecewise polynomials."""
    slope = slope_of(grid)

    def act(kappa: Array, spinors: Array) -> Array:
        barrier = np.asarray(kappa)[:, None, None] * np.array([[1], [-1]]) / grid.r
        for blocks in (slope, slope.mT):
            spinors = radial_derivative(blocks, spinors) + barrier * spinors
        return spinors

    return act
