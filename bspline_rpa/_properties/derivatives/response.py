"""Lines and polarizabilities as functions of the atom's parameters.

A root is a zero of the two response equations and of its norm. Nothing is diagonalized, so no derivative divides by
a gap; the solver of the linearized equations treats neighbouring roots exactly.
"""

import functools
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
import scipy.sparse.linalg

from ... import units
from ..._basis.multipoles import GAUGES, emission_rate, line_strength, multipole, oscillator_strength, pauli_strength
from ..._basis.operators import scalar_potential
from ..._errors import ConvergenceError
from ..._mcdf.ionization import lowest_binding
from ..._mcdf.retardation import TransverseMultipoles, waves_of
from ..._numerics.arrays import Array
from ..._response.lowest import Roots, require_refined
from ..._response.problem import Problem
from ..._response.resolvent import Resolvent
from ..._response.retardation import root_shifts
from ..._states.lines import wavelength_nm
from .atom import Parameters
from .ground import GroundPoint, ground_search
from .problem import Options, TracedProblem
from .searches import Fields, Search, root, solved

WHOLE = "value"  # the one field of a calculation that returns a plain array
_TOLERANCE = 1e-10
_BATCH = 64


class ResponsePoint(NamedTuple):
    ground: GroundPoint
    options: Options
    found: Array  # (u, v, ω) of the roots, or the frequencies of a polarizability
    waves: TransverseMultipoles | None


def _search(
    problem: Problem, names: tuple[str, ...], found: Array, solve: Array, waves: TransverseMultipoles | None = None
) -> Search:
    ground, _ = ground_search(problem.ground, names, problem.symmetry, frozen=problem.frozen)
    point = ResponsePoint(ground.point, Options.of(problem), found, waves)
    return Search(point, ground.solvers | {"response": solve}, ground.size)


def lines_search(problem: Problem, roots: Roots, names: tuple[str, ...]) -> Search:
    require_refined(roots)
    solve, waves = functools.partial(root_changes, problem, roots), waves_of(problem.ground.model, problem.symmetry.J)
    return _search(problem, names, (roots.u, roots.v, roots.energy), solve, waves)


def root_changes(
    problem: Problem, roots: Roots, right: tuple[Array, Array, Array], _: bool, tolerance: float = _TOLERANCE
) -> tuple[Array, Array, Array]:
    """Solve A δu − ω δv − v δω = f, B δv − ω δu − u δω = g and v·δu + u·δv = −n, which is a symmetric system."""
    (f, g, n), u, v = right, roots.u, roots.v
    change = -(u * f + v * g).sum(0) / 2
    du, dv, f, g = -n / 2 * u, -n / 2 * v, f + change * v, g + change * u
    for i in np.flatnonzero(f.any(0) | g.any(0)).tolist():
        more = _orthogonal_change(problem, roots, i, f[:, [i]], g[:, [i]], tolerance)
        du[:, i], dv[:, i] = du[:, i] + more[0], dv[:, i] + more[1]
    return du, dv, change


def _orthogonal_change(problem: Problem, roots: Roots, i: int, f: Array, g: Array, tolerance: float) -> list[Array]:
    """Solve A δu − ω δv = f and B δv − ω δu = g at root i, with that root projected out."""
    (energies, U, V), omega = roots.block, roots.energy[[i]]
    own, here = np.arange(len(energies))[:, None] == i, energies[:, None]

    def precondition(f: Array, g: Array) -> Array:
        p, q = U.T @ f, V.T @ g
        forward, backward = ~own * (p + q) / (2 * (here - omega) + own), (p - q) / (2 * (here + omega))
        x, y = problem.correction(roots.spectrum, f - V @ p, g - U @ q, omega, omega, len(energies))
        return np.r_[x + U @ (forward + backward - V.T @ x), y + V @ (forward - backward - U.T @ y)]

    def preconditioned(x: Array) -> Array:
        u, v = np.split(x.reshape(-1, 1), 2)
        plus, minus = problem.multiply(u, v)
        return precondition(plus - omega * v, minus - omega * u)

    matrix = scipy.sparse.linalg.LinearOperator((2 * len(f),) * 2, preconditioned, dtype=float)
    x, failed = scipy.sparse.linalg.gmres(matrix, precondition(f, g)[:, 0], rtol=tolerance, restart=80, maxiter=4)
    if failed:
        raise ConvergenceError("The derivatives of the roots did not converge: ask for a few more lines, or fewer.")
    return np.split(x, 2)


def traced_roots(problem: TracedProblem, token: Array, name: str, found: Array) -> tuple[Array, Array, Array]:
    def equations(x: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        u, v, omega = x
        return *problem.equations(u, v, omega, omega), 1 - (u * problem.overlap(0, v)).sum(0)

    return root(token, name, equations, found)


def lines_fields(point: ResponsePoint, token: Array, given: Parameters) -> Fields:
    ground, symmetry = point.ground.relaxed(given, token), point.options.symmetry
    problem, r, c = point.options.about(ground), point.ground.atom.splines.r, ground.c

    def amplitude(gauge: str) -> Array:
        pauli = pauli_strength(point.ground.atom.included, c)
        f, g = problem.source(multipole(symmetry, r, omega / c, gauge, pauli=pauli))
        return (f * u + g * v).sum(0)

    u, v, omega = traced_roots(problem, token, "response", point.found)
    length, velocity = map(amplitude, GAUGES) if symmetry.J else (0 * omega, 0 * omega)
    if point.waves:
        omega = omega + root_shifts(problem, point.waves, c, u, v, omega)
    rates = [emission_rate(symmetry.J, omega / c, one) for one in (length, velocity)]
    return {
        "energy": omega,
        "wavelength_nm": wavelength_nm(omega),
        "line_strength": line_strength(symmetry, length, c),
        "f_length": oscillator_strength(rates[0], omega, c),
        "f_velocity": oscillator_strength(rates[1], omega, c),
        "rate_per_s": rates[0] / (2 * symmetry.J + 1) * units.second,
        "threshold": ground.model.vacuum + lowest_binding(ground.model.space, ground.state, point.options.frozen),
    }


def driven(resolvent: Resolvent, omega: Array, right: tuple[Array, Array], transposed: bool) -> tuple[Array, Array]:
    """u and v, with a column for each frequency."""
    s, t = _shifts(omega.ravel(), omega.ravel().imag != 0)[:: -1 if transposed else 1]
    parts = [slice(i, i + _BATCH) for i in range(0, len(s), _BATCH)]
    u, v = zip(*(resolvent(right[0][:, i], right[1][:, i], s[i], t[i], _TOLERANCE) for i in parts), strict=True)
    return np.hstack(u), np.hstack(v)


def polarizability_search(resolvent: Resolvent, omega: Array, names: tuple[str, ...]) -> Search:
    return _search(resolvent.problem, names, omega, functools.partial(driven, resolvent, omega))


def _shifts(omega: Array, imaginary: Array) -> tuple[Array, Array]:
    """s and t. A frequency keeps to its axis, and α is even, so it does not change to first order across it."""
    along = imaginary * omega.imag + ~imaginary * omega.real
    return along * (1 - 2 * imaginary), along


def polarizability_fields(point: ResponsePoint, token: Array, given: Parameters) -> Fields:
    problem, k = point.options.about(point.ground.relaxed(given, token)), point.options.symmetry.J
    omega: Array = given.get("omega", point.found)
    s, t = _shifts(jnp.ravel(omega), point.found.ravel().imag != 0)
    f = problem.source(scalar_potential(k, point.ground.atom.splines.r[:, None] ** k))[0] * jnp.ones(len(s))
    u, _ = solved(token, "response", lambda x: problem.equations(x[0], x[1], s, t), (f, jnp.zeros_like(f)))
    return {WHOLE: (2 / (2 * k + 1) * (f * u).sum(0)).reshape(point.found.shape)}
