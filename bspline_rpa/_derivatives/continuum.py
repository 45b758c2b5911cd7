"""Photoionization amplitudes after a complex step, by the adjoint of the matching problem.

A solution obeys A a − ωb = s w and B b − ωa = s w, with wall sources s, and R a = e in the window.
Its amplitude is D = f·a + g·b. With the multipliers (x, y, λ) of these three equations,

    δD = (δf − δA x + δω y − δRᵀλ)·a + (δg − δB y + δω x)·b + (x + y)·δs w,

so all channels and parameters share one more solution for each energy.
"""

import functools
from collections.abc import Callable, Sequence

import numpy as np

from .._continuum.box import Box, Wall
from .._continuum.coulomb import relative_phase
from .._continuum.emission import Emission, field, outgoing_phase, per_photon
from .._errors import InputError
from .._ground.solve import Solution
from .._ionization.photoionization import Photoionization
from .._ionization.request import batches
from .._machine.arrays import Array, matmul
from .._machine.threads import in_threads
from .._radial.multipoles import GAUGES
from .._slopes import slope
from .ground import moved_grounds

_STEP = 2e-6  # a closed channel turns by πν times this


def _by_parts(linear: Callable[[Array], Array], x: Array) -> Array:
    """A real linear map of truly complex columns, which must not mix with the complex step."""
    real, imaginary = np.split(linear(np.hstack([x.real, x.imag])), 2, axis=-1)
    return real + 1j * imaginary


class _Coulomb:
    """The slopes of a Coulomb function of (ε, z, c). It is complex inside, so central differences give them."""

    def __init__(self, function: Callable[..., Array], epsilon: Array, box: Box) -> None:
        self.function, self.point = function, (epsilon, box.z, box.c)
        self.partial = functools.cache(self._partial)

    def _partial(self, i: int) -> Array:
        h = _STEP * np.maximum(abs(self.point[i]), 1e-9) * (150 if i == 2 else 1)
        above, below = (self.function(*self.point[:i], self.point[i] + s * h, *self.point[i + 1 :]) for s in (1, -1))
        return (above - below) / (2 * np.expand_dims(h, -1))

    def slope(self, *changes: Array) -> Array:
        return sum(np.expand_dims(x, -1) * self.partial(i) for i, x in enumerate(changes) if i == 0 or x)


class _Adjoint:
    """The solutions and their multipliers, for a batch of energies and one gauge."""

    def __init__(self, emission: Emission, omega: Array, gauge: int) -> None:
        self.box, self.omega, self.gauge, self.field = emission.box, omega, gauge, emission.field
        box, self.open = self.box, emission.box.is_open(omega)
        epsilon, self.solutions = box.kinetic(omega, self.open), box.solve(omega, self.open)
        decaying = ~self.open & box.reaches_wall(epsilon)

        def waves(epsilon: Array, z: float, c: float) -> Array:
            real, imaginary = box.waves(epsilon, z, c, self.open, decaying).swapaxes(0, 1)
            return real + 1j * imaginary

        def phase(epsilon: Array, z: float, c: float) -> Array:
            return relative_phase(epsilon, box.channels.kappa, z, c)[..., None]

        epsilon = np.where(self.open, np.maximum(epsilon, 1e-12), epsilon)
        self.waves, self.coulomb = waves(epsilon, box.z, box.c), _Coulomb(waves, epsilon, box)
        self.phase = _Coulomb(phase, np.where(self.open, epsilon, 1.0), box)
        matching = box.match(omega, np.stack([self.waves.real, self.waves.imag], axis=1), self.open | decaying)[0]
        modal, static = box.observable(*map(self._at_omega, self.field))
        modal = (modal[0] + omega * modal[1]).T
        right = (modal[:, None] @ matching.columns)[:, 0] + np.pad(static.T @ box.sources, [(0, 0), (1, 0)])
        found = np.linalg.solve(matching.system.mT, right[..., None])[..., 0]
        self.multipliers = found[:, 1:]
        through = np.einsum("ec,ecm->em", self.multipliers, matching.rows[0] + 1j * matching.rows[1])
        x = matmul(box.modes, (matching.poles * (modal - through) - matching.columns[..., 0] * found[:, :1]).T)
        self.x, self.y = x, static + omega * _by_parts(box.spectrum.factors.B.solve, x)

    def _at_omega(self, folded: Array) -> Array:
        return folded[:, [self.gauge]] + self.omega * folded[:, [2 + self.gauge]]

    def _window(self, wall: Wall, waves: Array, part: Callable[[Array], Array]) -> Array:
        """Rᵀλ as [variable, ω]."""
        total = np.zeros(self.x.shape, complex)
        for i, (used, window) in enumerate(wall.windows()):
            total[used] += part(window).T @ (self.multipliers[:, i] * waves[:, i].T)
        return total

    def slopes(self, wall: Wall, source: tuple[Array, Array]) -> Array:
        """δD as [ω, channel], with the phase of `Photoionization`. The box itself as `wall` stands for δω."""
        box, problem, order, by_omega = self.box, self.box.problem, len(self.x), float(wall is self.box)
        changes = by_omega - slope(wall.channels.threshold), slope(wall.z), slope(wall.c)
        x, y = problem.as_a_and_b(self.x, self.y)
        if by_omega:
            f, g, direct = self.field[0][:, [2 + self.gauge]] + y, self.field[1][:, [2 + self.gauge]] + x, 0.0
        else:
            padding = [(0, len(problem.H.negative)), (0, 0)]
            f, g = (
                self._at_omega(slope(source[i]))
                - _by_parts(lambda z, i=i: slope(wall.problem.times(i, np.pad(z, padding)))[:order], multiplier)  # type: ignore[misc]
                for i, multiplier in enumerate((x, y))
            )
            direct = np.einsum("ej,ejs->es", (x + y).T @ slope(wall.sources), self.solutions.wall)
        a, b = problem.as_a_and_b(f, g)
        a = a - self._window(box, self.coulomb.slope(*changes), np.real) - self._window(wall, self.waves, slope)
        f, g = problem.as_a_and_b(a, b)
        real, imaginary = (box.each_amplitude(self.solutions, part(f), part(g)) for part in (np.real, np.imag))
        turn = 1j * self.phase.slope(*changes)[..., 0] - by_omega * self.gauge / self.omega[:, None]
        change = (real + 1j * imaginary + direct + turn * self.multipliers) * self.open
        return (
            change * np.exp(1j * outgoing_phase(box, self.omega, self.open)) * per_photon(self.omega)[:, [self.gauge]]
        )


def amplitude_slopes(spectrum: Photoionization, emission: Emission, names: Sequence[str]) -> Array:
    """δD as [name, ω, channel]."""
    box, setup, solution = emission.box, spectrum._setup, spectrum.ground._solution
    if box.spectrum.dual is not None:
        raise InputError("This reference is unstable in both P + Q and P − Q, and has no derivatives: enlarge active.")

    def wall_of(ground: Solution) -> tuple[Wall, tuple[Array, Array]]:
        if ground is solution:
            return box, emission.field
        problem = box.problem.about(setup.adjusted(ground))
        return Wall(problem, box.highest), problem.folded(*field(problem))

    walls = in_threads(wall_of, moved_grounds(solution, names))
    found = np.zeros((len(names), len(spectrum.omega), len(spectrum.channels)), complex)
    for i in batches(spectrum._open.any(1), "derivatives"):
        adjoint = _Adjoint(emission, spectrum.omega[i], GAUGES.index(spectrum.gauge))
        found[:, i] = [adjoint.slopes(*wall)[:, : len(spectrum.channels)] for wall in walls]
    return found
