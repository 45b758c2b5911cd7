"""Solutions of the response equations at any energy, from the one diagonalization in a box.

A source at the wall in each channel gives, inside, a regular solution of the homogeneous equations.
In a window beyond the atom its channel i is f_i A_i + g_i B_i, where A and B are Wronskians with the
Coulomb functions, averaged over the window. Then S = (A + iB)(A − iB)⁻¹ = (1 + iK)(1 − iK)⁻¹.
A closed channel that reaches the wall gets a source too, which is spent on making it decay: that is the
elimination of closed channels of quantum-defect theory, and it gives every Rydberg resonance (Seaton, Rep. Prog.
Phys. 46, 167 (1983); recalled). For the channels and the K-matrix of the RRPA see Fink and Johnson (1990), Sec. III F.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .._basis.spinors import Spinors, Splines, expanded, flat
from .._basis.splines import bsplines
from .._errors import InputError
from .._numerics.arrays import Array, xp
from .._numerics.kernels import offloaded, put
from .._response.problem import Problem
from .channels import asymptotic_channels
from .coulomb import decaying_wave, standing_waves

WINDOW = 0.55, 0.8  # in units of the radius
_OUT_OF_REACH = 12.0  # a closed channel that falls by e to this power before the wall does not feel it
_AT_THRESHOLD = 2e-7  # thresholds differ by less than this share from one basis to the next


class BoxSolutions(NamedTuple):
    """Solutions as sums of modes and of wall sources, for a batch of energies."""

    omega: Array
    columns: Array  # [ω, mode, unknown], real
    unknowns: Array  # [ω, unknown, solution]
    S: Array  # [ω, channel, solution]

    @property
    def modal(self) -> Array:
        """[ω, mode, solution]."""
        return self.columns @ self.unknowns

    @property
    def wall(self) -> Array:
        """[ω, channel, solution]."""
        return self.unknowns[:, 1 : self.S.shape[1] + 1]


def asymmetry(S: Array) -> Array:
    return abs(S - S.mT).max((1, 2), initial=0)


class Source(NamedTuple):
    """Right-hand sides or observables f·u + g·v, projected once. The two parts go as ω⁰ and ω¹."""

    modal: Array  # [2, mode, column]
    static: Array  # B⁻¹g as [variable, column]


class Matching(NamedTuple):
    """The matching conditions in the window, for the unknowns (nearest mode, wall sources)."""

    system: Array  # [ω, condition, unknown]
    columns: Array  # [ω, mode, unknown]
    rows: Array  # [(real, imaginary), ω, channel, mode]
    poles: Array  # [ω, mode], zero for the nearest


@offloaded(axis=0)
def project(box: tuple[Array, Array, Array], omega: Array, waves: Array, drive: Array) -> tuple[Array, ...]:
    """All the work for one energy that grows with the number of modes."""
    wronskians, wall, values = box
    denominator = 1 - omega[:, None] ** 2 * values
    # The nearest mode of the box becomes an unknown of its own, so that its pole does no harm.
    is_nearest = np.arange(len(values)) == abs(denominator).argmin(1)[:, None]
    poles = ~is_nearest / xp.where(is_nearest, 1, denominator)
    # The modes run along the last axis, which is the fast one.
    sources = wall[0] + omega[:, None, None] * wall[1]
    sources = xp.concatenate([sources, drive.mT], axis=1) if drive.size else sources
    columns = xp.concatenate([is_nearest[:, None], poles[:, None] * sources], axis=1).mT
    rows = (waves.transpose(1, 2, 0, 3) @ wronskians).transpose(2, 0, 1, 3)
    nearest = xp.take_along_axis(sources, is_nearest.argmax(1)[:, None, None], axis=2).mT
    border = xp.concatenate([-(is_nearest * denominator).sum(1)[:, None, None], nearest], axis=2)
    return rows @ columns[:, None], border, columns, rows, poles


def wronskian_weights(spinors: Spinors, c: Array, window: Splines) -> Array:
    """[κ, p, window]: times a wave (P, Q) in the window, it gives the mean Wronskian with each spinor."""
    P, Q = expanded(spinors.coefficients, spinors.kappa, c, window.weighted, window.r).transpose(2, 0, 1, 3)
    weight = np.kaiser(len(window.r), 8.0)
    return xp.concatenate([Q * weight, -P * weight], axis=2) * (c / weight.sum())


def wall_sources(problem: Problem, last_spline: Array, mixing: Array) -> Array:
    """The last spline, in the large component of each channel, as [variable, channel]."""
    overlap, v = problem.spinors.values[:, :, 0] @ last_spline, problem.variables.first(problem.positive)
    sources = overlap[xp.take(problem.rows, v.channel[0]), v.state[0], None] * mixing.T[v.channel[0]]
    return xp.pad(sources, [(problem.states, 0), (0, 0)])


class Box:
    """The modes of the box, and the channels that reach its wall below the energy `highest`."""

    def __init__(self, problem: Problem, highest: float) -> None:
        model, self.problem, self.highest = problem.ground.model, problem, highest
        if (potential := model.atom.potential) and potential.reach > WINDOW[0] * model.basis.radius:
            where = f"before {potential.reach:.3g} bohr" if potential.reach < 1e3 else "at all"
            raise InputError(
                f"The potential does not die away {where}, so the photoelectron has no Coulomb waves to meet in a box "
                f"of {model.basis.radius:g} bohr: cut it off, give a box twice that wide, or use stieltjes."
            )
        self.z, self.c, self.radius = model.atom._residual_charge, model.atom.c, model.basis.radius
        self.all_channels = channels = asymptotic_channels(problem.ground, problem.frozen, problem.channels)
        self.channels = channels.first(max(int(self.reaches_wall(highest - channels.threshold).sum()), 1))
        k = math.sqrt(max(2 * (highest - channels.threshold[0]), 0) + 4 * self.z / self.radius)
        points = 24 + math.ceil(1.2 * k * (1 + highest / self.c**2) * self.radius * (WINDOW[1] - WINDOW[0]))
        self.r = self.radius * np.linspace(*WINDOW, points)
        self.window = Splines(self.r, bsplines(model.grid.points, model.grid.order, self.r))
        self.last_spline = model.grid.splines[0, -3] * np.sqrt(model.grid.w)
        self.sources = wall_sources(problem, self.last_spline, self.channels.mixing)
        self.spectrum = problem.spectrum()
        self.modes = self.spectrum.shapes(problem.H.order)
        self.wall = self.projected(self.sources, self.sources, driving=True)
        wronskians = np.array([window @ self.modes[used] for used, window in self._windows()])
        self._placed = put((wronskians, np.ascontiguousarray(self.wall.modal.mT), self.spectrum.values))

    def reaches_wall(self, epsilon: Array) -> Array:
        r = self.radius * (np.arange(16) + 0.5) / 16
        decay = np.sqrt(np.maximum(-2 * (epsilon[..., None] + self.z / r), 0)).mean(-1) * self.radius
        return decay < _OUT_OF_REACH

    def _windows(self) -> Iterator[tuple[Array, Array]]:
        """For each channel its variables, and the matrix that turns a wave into its mean Wronskian with each."""
        problem, v = self.problem, self.problem.variables.first(self.problem.positive)
        window, rows = wronskian_weights(problem.spinors, self.c, self.window), problem.spinors.row(self.channels.kappa)
        for mixing, row in zip(self.channels.mixing, rows, strict=True):
            used = np.flatnonzero(mixing[v.channel[0]])
            yield problem.states + used, window[row, v.state[0, used]].T * mixing[v.channel[0, used]]

    def is_open(self, omega: Array) -> Array:
        return omega[:, None] > self.channels.threshold * (1 - _AT_THRESHOLD)

    def waves(self, epsilon: Array, z: float, c: float, standing: Array, decaying: Array) -> Array:
        """The waves whose Wronskians are A and −B, or in a closed channel its growing part: [ω, 2, channel, window]."""
        kappa = np.broadcast_to(self.channels.kappa, epsilon.shape)
        waves = np.zeros((2, *epsilon.shape, 2, len(self.r)))
        if standing.any():
            f, g = standing_waves(epsilon[standing], kappa[standing], z, c, self.r)
            waves[:, standing] = math.pi * g, math.pi * f
        if decaying.any():
            waves[0, decaying] = decaying_wave(epsilon[decaying], kappa[decaying], z, c, self.r)
        return flat(waves).swapaxes(0, 1)

    def kinetic(self, omega: Array, standing: Array) -> Array:
        """ε as [ω, channel], raised to the threshold where round-off has left a standing channel below it."""
        epsilon = omega[:, None] - self.channels.threshold
        return np.where(standing, np.maximum(epsilon, 0 if self.z else 1e-14), epsilon)

    def projected(self, f: Array, g: Array, driving: bool = False) -> Source:
        """On the modes, for an observable. A `driving` term takes the left eigenvectors, where those differ."""
        (f, g), F, dual = self.problem.as_a_and_b(f, g), self.spectrum.factors, self.spectrum.dual
        static = F.B.solve(g)
        modal = [dual @ F.down(x) if driving and dual is not None else self.modes.T @ x for x in (f, static)]
        return Source(np.array(modal), static)

    def amplitudes(self, waves: BoxSolutions, observable: Source) -> Array:
        """f·u + g·v as [ω, column, solution]."""
        first, second = observable.modal.mT[:, None] @ waves.columns
        modal = (first + waves.omega[:, None, None] * second) @ waves.unknowns
        return modal + observable.static.mT @ self.sources @ waves.wall

    def each_amplitude(self, waves: BoxSolutions, f: Array, g: Array) -> Array:
        """[ω, solution], for an observable that has one column for each ω."""
        modal, static = self.projected(f[: len(self.modes)], g[: len(self.modes)])
        inner = ((modal[0] + waves.omega * modal[1]).T[:, None] @ waves.columns @ waves.unknowns)[:, 0]
        return inner + np.einsum("ej,ejs->es", static.T @ self.sources, waves.wall)

    def match(self, omega: Array, waves: Array, used: Array, drive: Array | None = None) -> tuple[Matching, Array]:
        """The conditions on the channels that are `used`, and A + iB of each unknown."""
        drive = np.zeros((len(omega), len(self.modes), 0)) if drive is None else drive[..., None]
        parts, border, columns, rows, poles = project(self._placed, omega, waves, drive)
        (A, minus_B), unused = parts.swapaxes(0, 1), ~used[..., None] * np.eye(parts.shape[2], parts.shape[3], 1)
        system = np.concatenate([border, A + 1j * minus_B + unused], axis=1)
        return Matching(system, columns, rows.swapaxes(0, 1), poles), A - 1j * minus_B

    def solve(
        self, omega: Array, standing: Array, drive: Array = None, continued: bool = False, reach: Array = None
    ) -> BoxSolutions:
        """BoxSolutions that come in through each `standing` channel, or else the one solution for `drive` [ω, mode].

        Other channels decay. With `continued`, standing channels may lie below their threshold.
        The closed channels that are matched are those that feel the wall at the energy `reach`, by default ω.
        """
        count, epsilon = len(self.channels.kappa), self.kinetic(omega, standing & (not continued))
        decaying = ~standing & self.reaches_wall(epsilon if reach is None else reach - self.channels.threshold)
        waves = self.waves(epsilon, self.z, self.c, standing, decaying)
        (system, columns, *_), outgoing = self.match(omega, waves, standing | decaying, drive)
        if drive is None:
            x = np.linalg.solve(system, np.eye(count + 1, count, -1) * standing[:, None])
        else:
            x = np.concatenate([np.linalg.solve(system[..., :-1], -system[..., -1:]), np.ones((len(omega), 1, 1))], 1)
        S = standing[..., None] * (outgoing @ x)
        return BoxSolutions(omega, columns, x, S)
