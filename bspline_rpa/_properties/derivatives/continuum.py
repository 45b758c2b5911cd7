"""Photoionization as a function of the atom's parameters, to first order, by a stationary form of its amplitudes.

A solution obeys (P + Q) u − ω S v = s w and (P − Q) v − ω Sᵀ u = s w, with wall sources s, and R a = e in the window,
where a is u or v. With the multipliers (x, y, λ) of these three equations held fixed, as the solution is,

    D = f·u + g·v − x·((P + Q) u − ω S v − s w) − y·((P − Q) v − ω Sᵀ u − s w) − λ·(R a − e)

has the right first derivative. All channels share the multipliers, which take one more solution for each energy.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Complex, Float

from ..._atom.shells import Shell
from ..._basis.multipoles import GAUGES, multipole
from ..._basis.spinors import Splines
from ..._continuum.box import wronskian_weights
from ..._continuum.channels import ion_levels, with_thresholds
from ..._continuum.coulomb import relative_phase
from ..._continuum.emission import DipoleAmplitudes, cross_section_mb, outgoing_phase
from ..._continuum.response_box import ResponseBox, wall_sources
from ..._errors import InputError
from ..._numerics.arrays import Array
from ..._numerics.kernels import pytree, static
from ..._numerics.progress import batches
from ..spectrum import Photoionization, angular_by_shell, branching_of, partial_by_shell
from .atom import Parameters
from .ground import GroundPoint, ground_search
from .problem import Options
from .searches import Fields, Search, change_in

_STEP = 2e-6  # a closed channel turns by πν times this


class _Solved(NamedTuple):
    """For each photon energy. The Coulomb functions come with their slopes by ε, z and c."""

    omega: Float[Array, " w"]
    solution: Complex[Array, "w 2 variable channel"]  # u and v
    wall: Complex[Array, "w source channel"]
    adjoint: Complex[Array, "w 2 variable"]  # x and y
    multipliers: Complex[Array, "w channel"]  # λ
    waves: Complex[Array, "w 4 channel window"]
    phase: Float[Array, "w 4 channel"]
    amplitudes: Complex[Array, "w channel"]  # with their phase, and zero in a closed channel
    is_open: Array


@pytree
class SpectrumPoint:
    ground: GroundPoint
    options: Options
    energies: _Solved
    window: Splines
    last_spline: Float[Array, " r"]
    holes: tuple[tuple[int, int], ...] = static()  # the level and the κ of each channel that reaches the wall
    named: tuple[tuple[Shell, int], ...] = static()  # those that are open at some energy
    shells: tuple[str, ...] = static()
    measured: tuple[tuple[Shell, float], ...] = static()
    gauge: str = static()
    swapped: bool = static()  # whether the window reads v


def _with_slopes(function: Callable[..., Array], epsilon: Array, box: ResponseBox) -> Array:
    """A Coulomb function of (ε, z, c) is found by series and by integration, so central differences give its slopes."""
    point, found = (epsilon, box.z, box.c), [function(epsilon, box.z, box.c)]
    for i, x in enumerate(point):
        h = _STEP * np.maximum(abs(x), 1e-9) * (150 if i == 2 else 1)
        above, below = (function(*point[:i], x + s * h, *point[i + 1 :]) for s in (1, -1))
        found.append((above - below) / (2 * np.expand_dims(h, -1)))
    return np.stack(found, axis=1)


def _on_complex(linear: Callable[[Array], Array], x: Array) -> Array:
    """A real linear map of the first axis, applied to a complex array."""
    found = linear(np.ascontiguousarray(x).view(float).reshape(len(x), -1))
    return np.ascontiguousarray(found).view(complex).reshape(len(found), *x.shape[1:])


def _solved(emission: DipoleAmplitudes, omega: Array, gauge: int) -> _Solved:
    box, is_open = emission.box, emission.box.is_open(omega)
    epsilon, solutions, solve = box.kinetic(omega, is_open), box.solve(omega, is_open), box.spectrum.factors.B.solve
    decaying = ~is_open & box.reaches(epsilon)
    epsilon = np.where(is_open, np.maximum(epsilon, 1e-12), epsilon)
    waves = _with_slopes(
        lambda e, z, c: box.waves(e, z, c, is_open, decaying).transpose(0, 2, 3, 1) @ [1, 1j], epsilon, box
    )
    kappa, positive = box.channels.kappa, np.where(is_open, epsilon, 1.0)
    phase = _with_slopes(lambda e, z, c: relative_phase(e, kappa, z, c)[..., None], positive, box)[..., 0]
    phase[:, 0] = outgoing_phase(box, omega, is_open)
    matching = box.match(omega, np.stack([waves[:, 0].real, waves[:, 0].imag], axis=1), is_open | decaying)[0]
    modal, static = box.projected(*(x[:, [gauge]] + omega * x[:, [2 + gauge]] for x in emission.field))
    modal = (modal[0] + omega * modal[1]).T
    right = (modal[:, None] @ matching.columns)[:, 0] + np.pad(static.T @ box.sources, [(0, 0), (1, 0)])
    found = np.linalg.solve(matching.system.mT, right[..., None])[..., 0]
    through = np.einsum("ec,ecm->em", found[:, 1:], matching.rows[0] + 1j * matching.rows[1])
    x = matching.poles * (modal - through) - matching.columns[..., 0] * found[:, :1]
    x = _on_complex(box.modes.__matmul__, x.T)
    a = _on_complex(box.modes.__matmul__, solutions.modal.swapaxes(0, 1))
    b = omega[:, None] * _on_complex(solve, a) + (box.wall.static @ solutions.wall).swapaxes(0, 1)
    solution = np.array(box.problem.as_a_and_b(a, b)).transpose(2, 0, 1, 3)
    adjoint = np.array(box.problem.as_a_and_b(x, static + omega * _on_complex(solve, x))).transpose(2, 0, 1)
    D = emission.amplitudes(solutions)[:, gauge] * np.exp(1j * phase[:, 0])
    return _Solved(omega, solution, solutions.wall, adjoint, found[:, 1:], waves, phase, D, is_open)


def spectrum_search(spectrum: Photoionization, emission: DipoleAmplitudes, names: tuple[str, ...]) -> Search:
    box, problem, gauge = emission.box, emission.box.problem, GAUGES.index(spectrum.gauge)
    if box.spectrum.dual is not None:
        raise InputError("This reference is unstable in both P + Q and P − Q, and has no derivatives: enlarge active.")
    ground, _ = ground_search(spectrum.ground._solution, names, problem.symmetry, frozen=problem.frozen)
    # Below the threshold every field is constant, and any open energy may stand in.
    some = spectrum._open.any(1)
    omega = np.where(some, spectrum.omega, max(spectrum.omega.max(), 1.001 * box.channels.threshold[0]))
    parts = [_solved(emission, omega[i], gauge) for i in batches(omega > 0, "derivatives")]
    energies = _Solved(*map(np.concatenate, zip(*parts, strict=True)))
    amplitudes, is_open = some[:, None] * energies.amplitudes, some[:, None] & energies.is_open
    energies = energies._replace(amplitudes=amplitudes, is_open=is_open)
    orbitals = problem.ground.model.space.orbitals
    holes = tuple(zip(map(orbitals.index, box.channels.hole), box.channels.kappa.tolist(), strict=True))
    named: Any = spectrum._channels
    measured: Any = spectrum._setup.measured
    static = holes, named, tuple(spectrum.thresholds), measured, spectrum.gauge
    swapped = problem.as_a_and_b(False, True)[0]
    point = SpectrumPoint(ground.point, Options.of(problem), energies, box.window, box.last_spline, *static, swapped)
    return ground._replace(point=point)


def spectrum_fields(point: SpectrumPoint, token: Array, given: Parameters) -> Fields:
    frozen, (level, kappa) = point.options.frozen, np.array(point.holes).T
    ground: Any = point.ground.relaxed(given, token, decoupled=True)
    ground = with_thresholds(ground, frozen, dict(point.measured)) if point.measured else ground
    problem, (thresholds, vectors), c = point.options.about(ground), ion_levels(ground, frozen), ground.c
    mixing = vectors[np.ix_(level, problem.channels.a)] * (kappa[:, None] == problem.channels.kappa)
    sources = wall_sources(problem, point.last_spline, mixing)
    window = wronskian_weights(problem.spinors.coefficients, problem.spinors.kappa, c, point.window)
    v, padding = problem.variables.first(problem.positive), [(0, len(problem.H.negative)), (0, 0)]
    operator = multipole(problem.symmetry, point.ground.atom.splines.r, jnp.ones(1) / c, point.gauge, retarded=False)
    field, Z = jnp.stack(problem.folded(*problem.source(operator))), (point.ground.atom.numbers | given)["Z"]

    def amplitudes(one: _Solved) -> Array:
        steps = change_in(jnp.stack(jnp.broadcast_arrays(one.omega - thresholds[level], Z, c)))
        waves = one.waves[0] + (steps[..., None] * one.waves[1:]).sum(0)
        phase = one.phase[0] + (steps * one.phase[1:]).sum(0)
        x, y = (jnp.pad(jnp.stack([part.real, part.imag], 1), padding) for part in one.adjoint)
        images = jnp.stack(problem.equations(x, y, one.omega, one.omega))[:, : problem.order] @ np.array([1, 1j])
        dual = field @ jnp.array([1, one.omega]) - images
        by_state = jnp.einsum("cpw,cw->cp", window[problem.spinors.row(kappa)], one.multipliers[:, None] * waves)
        matched = jnp.pad((by_state[:, v.state[0]] * mixing[:, v.channel[0]]).sum(0), (problem.states, 0))
        D = jnp.einsum("sv,svc->c", dual.at[int(point.swapped)].add(-matched), one.solution)
        D += one.adjoint.sum(0) @ sources @ one.wall
        per_photon = 1 / one.omega if point.gauge == "velocity" else 1.0
        relative = 1j * change_in(phase) + change_in(per_photon) / per_photon
        return one.is_open * (one.amplitudes * (1 + relative) + change_in(D) * jnp.exp(1j * phase) * per_photon)

    omega = point.energies.omega + (change_in(given["omega"].ravel()) if "omega" in given else 0.0)
    D = jax.lax.map(jax.checkpoint(amplitudes), point.energies._replace(omega=omega))[:, : len(point.named)]
    partial = partial_by_shell(point.named, point.shells, cross_section_mb(omega[:, None], D, c))
    angular = angular_by_shell(point.named, point.shells, D)
    total = {"cross_section_mb": sum(partial.values()), "partial_mb": partial, "branching": branching_of(partial)}
    names = "beta", "xi", "eta", "zeta"
    return total | {name: {shell: found[i] for shell, found in angular.items()} for i, name in enumerate(names)}
