"""Roots and resolvent after a complex step. With A = P + Q, B = P − Q and u·v = 1,

    δω = (u·δA u + v·δB v)/2,        δ(f·u) = 2 δf·u − u·δA u − v·δB v + 2 δω u·v.

Neither divides by a gap. Strengths need δu and δv as well, in which neighbouring roots are treated exactly.
"""

import dataclasses
from collections.abc import Sequence

import numpy as np

from .._bound.excitations import Roots, amplitudes
from .._bound.ground import wrap
from .._bound.lines import Lines
from .._bound.polarizability import responses, static_field
from .._errors import ConvergenceError
from .._machine.arrays import Array
from .._response.problem import Problem
from .._response.resolvent import Resolvent
from .._slopes import moved, slope
from .ground import moved_problems

_TOLERANCE = 1e-7


def energy_slopes(other: Problem, u: Array, v: Array) -> tuple[Array, Array, Array]:
    """δω, δA u and δB v."""
    plus, minus = map(slope, other.multiply(u, v))
    return (u * plus + v * minus).sum(0) / 2, plus, minus


def _vector_slopes(problem: Problem, roots: Roots, number: Array, f: Array, g: Array) -> tuple[Array, Array]:
    """Solve A δu − ω δv = f and B δv − ω δu = g at the roots `number`, keeping u·v = 1."""
    (energies, U, V), omega = roots.block, roots.energy[number]
    own, here, du, dv = np.arange(len(energies))[:, None] == number, energies[:, None], 0 * f, 0 * g
    left = f, g
    for _ in range(30):
        p, q = U.T @ left[0], V.T @ left[1]
        forward, backward = ~own * (p + q) / (2 * (here - omega) + own), (p - q) / (2 * (here + omega))
        x, y = problem.correction(roots.spectrum, left[0] - V @ p, left[1] - U @ q, omega, omega, len(energies))
        x, y = x + U @ (forward + backward - V.T @ x), y + V @ (forward - backward - U.T @ y)
        du, dv = du + x, dv + y
        if ((x**2 + y**2).sum(0) <= _TOLERANCE**2 * (du**2 + dv**2).sum(0)).all():
            return du, dv
        plus, minus = problem.multiply(du, dv)
        left = f + omega * dv - plus, g + omega * du - minus
    raise ConvergenceError("The derivatives of the roots did not converge: ask for a few more lines, or fewer.")


def moved_lines(lines: Lines, problem: Problem, roots: Roots, names: Sequence[str]) -> list[Lines]:
    found, u, v = [], roots.u, roots.v
    for other in moved_problems(problem, names):
        change, plus, minus = energy_slopes(other, u, v)
        du, dv = _vector_slopes(problem, roots, np.arange(len(change)), change * v - plus, change * u - minus)
        after = roots._replace(energy=moved(roots.energy, change), u=moved(u, du), v=moved(v, dv))
        request = dataclasses.replace(lines._request, ground=wrap(other.ground, False))
        fields = {"energy": after.energy, "threshold": other.threshold, "_amplitudes": amplitudes(other, after)}
        found.append(dataclasses.replace(lines, _request=request, **fields))
    return found


def polarizability_slopes(resolvent: Resolvent, omega: Array, names: Sequence[str]) -> list[Array]:
    """By an imaginary frequency the slope is imaginary: α is analytic."""
    problem, found = resolvent.problem, []
    parts = list(responses(resolvent, static_field(problem), omega.ravel(), _TOLERANCE))
    for other in moved_problems(problem, names):
        change, slopes = slope(static_field(other)), []
        for part, u, v in parts:
            imaginary = part.imag != 0
            if other is problem:
                slopes.append(2 * np.where(imaginary, 1j, 1) * (u * v).sum(0))
                continue
            plus, minus = slope(other.times(0, u)), slope(other.times(1, v)) if v.any() else v
            slopes.append((u * (2 * change - plus) - np.where(imaginary, -1, 1) * v * minus).sum(0))
        found.append(2 / (2 * problem.symmetry.J + 1) * np.concatenate(slopes).reshape(omega.shape))
    return found
