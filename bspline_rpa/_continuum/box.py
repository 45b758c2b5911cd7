"""Solutions of the response equations at any energy, from the one diagonalization in a box.

A source at the wall in each channel gives, inside, a regular solution of the homogeneous equations.
In a window beyond the atom its channel i is f_i A_i + g_i B_i, where A and B are Wronskians with the
Coulomb functions, averaged over the window. Then S = (A + iB)(A − iB)⁻¹ = (1 + iK)(1 − iK)⁻¹.
A closed channel that reaches the wall gets a source too, which is spent on making it decay: that is the
elimination of closed channels of quantum-defect theory, and it gives every Rydberg resonance.
"""

import math
from typing import NamedTuple

import numpy as np

from .._arrays import Array
from .._ground.solve import functions_at
from .._radial.spinors import flat
from .._response.problem import Problem
from .channels import asymptotic_channels
from .coulomb import decaying_wave, standing_waves

WINDOW = 0.55, 0.8  # in units of the radius
_OUT_OF_REACH = 12.0  # a closed channel that falls by e to this power before the wall does not feel it
_AT_THRESHOLD = 2e-7  # thresholds differ by less than this share from one basis to the next


class Waves(NamedTuple):
    """Solutions as sums of modes and of wall sources, for a batch of energies."""

    omega: Array
    modal: Array  # [ω, mode, solution]
    wall: Array  # [ω, channel, solution]
    S: Array  # [ω, channel, solution]


class Source(NamedTuple):
    """Right-hand sides or observables f·u + g·v, projected once. The two parts go as ω⁰ and ω¹."""

    modal: Array  # [2, mode, column]
    static: Array  # B⁻¹g as [variable, column]


class Box:
    def __init__(self, problem: Problem, highest: float) -> None:
        model, self.problem = problem.ground.model, problem
        self.z, self.c, self.radius = model.atom.charge + 1, model.atom.c, model.basis.radius
        self.all_channels = channels = asymptotic_channels(problem.ground, problem.frozen, problem.channels)
        self.channels = channels.first(max(int(self._reaches_wall(highest - channels.threshold).sum()), 1))
        self.spectrum = problem.spectrum()
        self.modes = self.spectrum.factors.up(self.spectrum.vectors)
        k = math.sqrt(max(2 * (highest - channels.threshold[0]), 0) + 4 * self.z / self.radius) * (
            1 + highest / self.c**2
        )
        points = 24 + math.ceil(1.2 * k * self.radius * (WINDOW[1] - WINDOW[0]))
        self.r = self.radius * np.linspace(*WINDOW, points)
        self.wronskians = self._wronskians(np.kaiser(points, 8.0))
        self.sources = self._wall_sources()
        self.wall = self.right_hand_side(self.sources, self.sources)

    def _reaches_wall(self, epsilon: Array) -> Array:
        r = self.radius * (np.arange(16) + 0.5) / 16
        decay = np.sqrt(np.maximum(-2 * (epsilon[..., None] + self.z / r), 0)).mean(-1) * self.radius
        return decay < _OUT_OF_REACH

    def _wronskians(self, weight: Array) -> Array:
        """[channel, (P, Q) and r, mode]: a wave (P, Q) times this is its mean Wronskian with each mode."""
        problem, H, count = self.problem, self.problem.H, len(self.channels.kappa)
        v, rows = H.variables.first(H.positive), problem.spinors.row(self.channels.kappa)
        out = np.zeros((count, 2 * len(self.r), self.modes.shape[1]), self.modes.dtype)
        for i, (kappa, row) in enumerate(zip(self.channels.kappa, rows, strict=True)):
            used = np.flatnonzero((mixing := self.channels.mixing[i, v.channel[0]]) != 0)
            coefficients = problem.spinors.coefficients[row, v.state[0, used]] * mixing[used, None]
            P, Q = functions_at(problem.ground.model, np.full(len(used), kappa), coefficients, self.r).swapaxes(0, 1)
            out[i] = np.hstack([Q * weight, -P * weight]).T @ self.modes[len(H.ci) + used] * (self.c / weight.sum())
        return out

    def _wall_sources(self) -> Array:
        """The last spline, in the large component of each channel, as [variable, channel]."""
        H, grid = self.problem.H, self.problem.ground.model.grid
        overlap = self.problem.spinors.values[:, :, 0] @ (grid.splines[0, -3] * np.sqrt(grid.w))
        v = H.variables.first(H.positive)
        sources = overlap[H.row[v.channel[0]], v.state[0], None] * self.channels.mixing.T[v.channel[0]]
        return np.pad(sources, [(len(H.ci), 0), (0, 0)])

    def right_hand_side(self, f: Array, g: Array) -> Source:
        (f, g), F = self.problem.as_a_and_b(f, g), self.spectrum.factors
        static = F.B.solve(g)
        return Source(np.array([self.spectrum.dual @ F.down(x) for x in (f, static)]), static)

    def observable(self, f: Array, g: Array) -> Source:
        f, g = self.problem.as_a_and_b(f, g)
        static = self.spectrum.factors.B.solve(g)
        return Source(np.array([self.modes.T @ x for x in (f, static)]), static)

    def amplitudes(self, waves: Waves, observable: Source) -> Array:
        """f·u + g·v as [ω, column, solution]."""
        first, second = (part.mT for part in observable.modal)
        modal = first + waves.omega[:, None, None] * second
        return modal @ waves.modal + observable.static.mT @ self.sources @ waves.wall

    def each_amplitude(self, waves: Waves, f: Array, g: Array) -> Array:
        """[ω, solution], for an observable that has one column for each ω."""
        modal, static = self.observable(f[: len(self.modes)], g[: len(self.modes)])
        inner = np.einsum("ne,ens->es", modal[0] + waves.omega * modal[1], waves.modal)
        return inner + np.einsum("ej,ejs->es", static.T @ self.sources, waves.wall)

    def is_open(self, omega: Array) -> Array:
        return omega[:, None] > self.channels.threshold * (1 - _AT_THRESHOLD)

    def _rows(self, omega: Array, standing: Array, decaying: Array, continued: bool) -> Array:
        """A − iB of each mode for standing channels, and the growing part for closed ones: [ω, channel, mode]."""
        epsilon, kappa = np.broadcast_arrays(omega[:, None] - self.channels.threshold, self.channels.kappa)
        waves = np.zeros((2, *epsilon.shape, 2, len(self.r)))
        if standing.any():
            energy = epsilon[standing] if continued else np.maximum(epsilon[standing], 0 if self.z else 1e-14)
            f, g = standing_waves(energy, kappa[standing], self.z, self.c, self.r)
            waves[:, standing] = math.pi * g, math.pi * f
        if decaying.any():
            waves[0, decaying] = decaying_wave(epsilon[decaying], kappa[decaying], self.z, self.c, self.r)
        return (flat(waves).swapaxes(1, 2) @ self.wronskians).swapaxes(1, 2)

    def solve(
        self,
        omega: Array,
        standing: Array,
        drive: Array | None = None,
        continued: bool = False,
        reach: Array | None = None,
    ) -> Waves:
        """Waves that come in through each `standing` channel, or else the one solution for `drive` [ω, mode].

        Other channels decay. With `continued`, standing channels may lie below their threshold.
        The closed channels that are matched are those that feel the wall at the energy `reach`, by default ω.
        """
        count, each = len(self.channels.kappa), np.arange(len(omega))
        decaying = ~standing & self._reaches_wall(
            (omega[:, None] if reach is None else reach) - self.channels.threshold
        )
        denominator = 1 - omega[:, None] ** 2 * self.spectrum.values
        # The nearest mode of the box becomes an unknown of its own, so that its pole does no harm.
        nearest = abs(denominator).argmin(1)
        is_nearest = np.arange(denominator.shape[1]) == nearest[:, None]
        poles = ~is_nearest / np.where(is_nearest, 1, denominator)
        sources = self.wall.modal[0] + omega[:, None, None] * self.wall.modal[1]
        sources = sources if drive is None else np.concatenate([sources, drive[..., None]], axis=2)
        columns = np.concatenate([is_nearest[..., None], poles[..., None] * sources], axis=2)
        A, minus_B = self._rows(omega, standing, decaying, continued) @ columns
        unused = ~(standing | decaying)[..., None] * np.eye(count, columns.shape[2], 1)
        border = np.concatenate([-denominator[each, nearest, None], sources[each, nearest]], axis=1)
        system = np.concatenate([border[:, None], A + 1j * minus_B + unused], axis=1)
        if drive is None:
            x = np.linalg.solve(system, np.eye(count + 1, count, -1) * standing[:, None])
        else:
            x = np.concatenate([np.linalg.solve(system[..., :-1], -system[..., -1:]), np.ones((len(omega), 1, 1))], 1)
        S = standing[..., None] * ((A - 1j * minus_B) @ x)
        return Waves(omega, columns @ x.real + 1j * (columns @ x.imag), x[:, 1 : count + 1], S)
