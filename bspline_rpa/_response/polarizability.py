"""The polarizability α(ω) = 2/(2k + 1) f·u, where u is the response to the field rᵏCᵏ at a real or an imaginary ω.

It equals the sum over all roots of Huang and Johnson (1982), Eq. 4.32.
"""

from collections.abc import Iterator

import numpy as np

from .._basis.operators import scalar_potential
from .._numerics.arrays import Array
from .problem import Problem
from .resolvent import Resolvent

_BATCH = 64
TOLERANCE = 1e-5  # α is stationary, so its error is the square of this


def static_field(problem: Problem) -> Array:
    grid, k = problem.ground.model.grid, problem.symmetry.J
    return problem.source(scalar_potential(k, grid.r[:, None] ** k))[0]


def responses(resolvent: Resolvent, f: Array, omega: Array, tolerance: float) -> Iterator[tuple[Array, Array, Array]]:
    """ω, u and v, a batch at a time."""
    for part in np.split(omega, range(_BATCH, len(omega), _BATCH)):
        yield part, *resolvent(f, 0 * f, part.real - part.imag, part.real + part.imag, tolerance)


def solved(resolvent: Resolvent, omega: Array) -> tuple[Array, float]:
    """α at each frequency, and the largest share of a response that lies at the wall."""
    problem, alpha, outside = resolvent.problem, [], 0.0
    for _, u, v in responses(resolvent, f := static_field(problem), omega, TOLERANCE):
        alpha.append(2 / (2 * problem.symmetry.J + 1) * f[:, 0] @ u)
        outside = max(outside, problem.tails(u, v).max())
    return np.concatenate(alpha), outside
