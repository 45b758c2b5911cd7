"""Solutions of coupled channels at any energy, from the one diagonalization in a box.

A source at the wall in each channel gives, inside, a regular solution of the homogeneous equations.
In a window beyond the atom its channel i is f_i A_i + g_i B_i, where A and B are Wronskians with the
Coulomb functions, averaged over the window. Then S = (A + iB)(A − iB)⁻¹ = (1 + iK)(1 − iK)⁻¹.
A closed channel that reaches the wall gets a source too, which is spent on making it decay: that is the
elimination of closed channels of quantum-defect theory, and it gives every Rydberg resonance (Seaton, Rep. Prog.
Phys. 46, 167 (1983); recalled). For the channels and the K-matrix of the RRPA see Fink and Johnson (1990), Sec. III F.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from .._basis.spinors import Splines, expanded, flat
from .._basis.splines import Grid, bsplines
from .._errors import InputError
from .._mcdf.model import Model
from .._numerics.arrays import Array, xp
from .._numerics.kernels import offloaded, put
from .channels import Channels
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


class Matching(NamedTuple):
    """The matching conditions in the window, for the unknowns (nearest mode, wall sources)."""

    system: Array  # [ω, condition, unknown]
    columns: Array  # [ω, mode, unknown]
    rows: Array  # [(real, imaginary), ω, channel, mode]
    poles: Array  # [ω, mode], zero for the nearest


@offloaded(axis=0)
def project(box: tuple[Array, Array, Array], omega: Array, waves: Array, drive: Array) -> tuple[Array, ...]:
    """All the work for one energy that grows with the number of modes."""
    wronskians, wall, polynomial = box
    denominator = polynomial[0] + omega[:, None] * (polynomial[1] + omega[:, None] * polynomial[2])
    # The nearest mode of the box becomes an unknown of its own, so that its pole does no harm.
    is_nearest = np.arange(polynomial.shape[1]) == abs(denominator).argmin(1)[:, None]
    poles = ~is_nearest / xp.where(is_nearest, 1, denominator)
    # The modes run along the last axis, which is the fast one.
    sources = wall[0] + omega[:, None, None] * wall[1]
    sources = xp.concatenate([sources, drive.mT], axis=1) if drive.size else sources
    columns = xp.concatenate([is_nearest[:, None], poles[:, None] * sources], axis=1).mT
    rows = (waves.transpose(1, 2, 0, 3) @ wronskians).transpose(2, 0, 1, 3)
    nearest = xp.take_along_axis(sources, is_nearest.argmax(1)[:, None, None], axis=2).mT
    border = xp.concatenate([-(is_nearest * denominator).sum(1)[:, None, None], nearest], axis=2)
    return rows @ columns[:, None], border, columns, rows, poles


def last_spline(grid: Grid) -> Float[Array, " r"]:
    return grid.splines[0, -3] * np.sqrt(grid.w)


def _mean_wronskian(P: Float[Array, "... r"], Q: Float[Array, "... r"], c: Array) -> Float[Array, "... window"]:
    weight = np.kaiser(P.shape[-1], 8.0)
    return xp.concatenate([Q * weight, -P * weight], axis=-1) * (c / weight.sum())


def wronskian_weights(
    coefficients: Float[Array, "kappa p primitive"], kappa: Array, c: Array, window: Splines
) -> Array:
    """[κ, p, window]: times a wave (P, Q) in the window, it gives the mean Wronskian with each spinor."""
    P, Q = expanded(coefficients, kappa, c, window.weighted, window.r).transpose(2, 0, 1, 3)
    return _mean_wronskian(P, Q, c)


class Box:
    """Those of the channels that reach the wall below the energy `highest`. A subclass gives it its modes."""

    def __init__(self, model: Model, z: float, channels: Channels, highest: float) -> None:
        if (potential := model.atom.potential) and potential.reach > WINDOW[0] * model.basis.radius:
            where = f"before {potential.reach:.3g} bohr" if potential.reach < 1e3 else "at all"
            raise InputError(
                f"The potential does not die away {where}, so the photoelectron has no Coulomb waves to meet in a box "
                f"of {model.basis.radius:g} bohr: cut it off, give a box twice that wide, or use stieltjes."
            )
        self.z, self.c, self.radius, self.highest = z, model.atom.c, model.basis.radius, highest
        self.all_channels = channels
        self.channels = channels.first(max(int(self.reaches(highest - channels.threshold).sum()), 1))
        k = math.sqrt(max(2 * (highest - channels.threshold[0]), 0) + 4 * self.z / self.radius)
        points = 24 + math.ceil(1.2 * k * (1 + highest / self.c**2) * self.radius * (WINDOW[1] - WINDOW[0]))
        self.r = self.radius * np.linspace(*WINDOW, points)
        self.window = Splines(self.r, bsplines(model.grid.points, model.grid.order, self.r))
        self.last_spline, self._grid, self._sampled = last_spline(model.grid), model.grid, dict[bytes, Array]()

    def _on_points(self, points: Splines) -> Float[Array, "channel 2 r mode"]:
        raise NotImplementedError

    def radial(self, r: Float[Array, " r"]) -> Float[Array, "channel 2 r mode"]:
        """(P, Q) of the free electron in each mode."""
        if (key := r.tobytes()) not in self._sampled:
            self._sampled = {key: self._on_points(Splines(r, bsplines(self._grid.points, self._grid.order, r)))}
        return self._sampled[key]

    def hold(self, wall: Float[Array, "2 channel mode"], denominators: Float[Array, "3 mode"]) -> None:
        """A mode answers a source at the wall with the ratio of two polynomials in ω, which have these coefficients."""
        P, Q = self._on_points(self.window).transpose(1, 0, 3, 2)
        wronskians = np.ascontiguousarray(_mean_wronskian(P, Q, self.c).mT)
        self._placed = put((wronskians, np.ascontiguousarray(wall), denominators))
        self.mode_count = denominators.shape[1]

    def reaches(self, epsilon: Array, share: float = 1.0) -> Array:
        """Whether a wave of this energy is felt at that share of the radius."""
        r = share * self.radius * (np.arange(16) + 0.5) / 16
        decay = np.sqrt(np.maximum(-2 * (epsilon[..., None] + self.z / r), 0)).mean(-1) * share * self.radius
        return decay < _OUT_OF_REACH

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

    def match(self, omega: Array, waves: Array, used: Array, drive: Array | None = None) -> tuple[Matching, Array]:
        """The conditions on the channels that are `used`, and A + iB of each unknown."""
        drive = np.zeros((len(omega), self.mode_count, 0)) if drive is None else drive[..., None]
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
        decaying = ~standing & self.reaches(epsilon if reach is None else reach - self.channels.threshold)
        waves = self.waves(epsilon, self.z, self.c, standing, decaying)
        (system, columns, *_), outgoing = self.match(omega, waves, standing | decaying, drive)
        if drive is None:
            x = np.linalg.solve(system, np.eye(count + 1, count, -1) * standing[:, None])
        else:
            x = np.concatenate([np.linalg.solve(system[..., :-1], -system[..., -1:]), np.ones((len(omega), 1, 1))], 1)
        S = standing[..., None] * (outgoing @ x)
        return BoxSolutions(omega, columns, x, S)


class LinearBox(Box):
    """For (H − ω) ψ = source, where H has the eigenvalues `energies` on the scale of the thresholds.

    `functions` gives, for a channel, its radial function in each mode as coefficients of the primitive spinors. Where
    the eigenproblem has a metric, `norms` has the sign of each mode in it.
    """

    def __init__(
        self,
        model: Model,
        z: float,
        channels: Channels,
        highest: float,
        energies: Float[Array, " mode"],
        functions: Callable[[int], Float[Array, "mode primitive"]],
        norms: Array = 1.0,
    ) -> None:
        super().__init__(model, z, channels, highest)
        self.energies, self._functions, ones = energies, functions, np.ones(len(energies))
        near = self.last_spline != 0
        at_wall = self._on_points(Splines(model.grid.r[near], (model.grid.splines * np.sqrt(model.grid.w))[..., near]))
        wall = self.last_spline[near] @ at_wall[:, 0] * norms
        self.hold(np.array([wall, np.zeros_like(wall)]), np.array([energies, -ones, 0 * ones]))

    def _on_points(self, points: Splines) -> Float[Array, "channel 2 r mode"]:
        def of_channel(n: int) -> Array:
            own, kappa = self._functions(n), self.channels.kappa[n : n + 1]
            (primitives,) = expanded(np.eye(own.shape[1])[None], kappa, self.c, points.weighted, points.r)
            return np.tensordot(primitives, own, (0, 1))

        return np.array([of_channel(n) for n in range(len(self.channels.kappa))])

    def amplitudes(self, waves: BoxSolutions, observable: Float[Array, "column mode"]) -> Array:
        """[ω, column, solution]."""
        return observable @ waves.columns @ waves.unknowns
