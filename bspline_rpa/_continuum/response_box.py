"""The box of the response equations about J=0, whose modes are the roots ω² of (P + Q)(P − Q)."""

from typing import NamedTuple

import numpy as np

from .._basis.spinors import Splines, expanded
from .._numerics.arrays import Array, xp
from .._response.problem import Problem
from .box import Box, BoxSolutions
from .channels import asymptotic_channels


class Source(NamedTuple):
    """Right-hand sides or observables f·u + g·v, projected once. The two parts go as ω⁰ and ω¹."""

    modal: Array  # [2, mode, column]
    static: Array  # B⁻¹g as [variable, column]


def wall_sources(problem: Problem, last_spline: Array, mixing: Array) -> Array:
    """The last spline, in the large component of each channel, as [variable, channel]."""
    overlap, v = problem.spinors.values[:, :, 0] @ last_spline, problem.variables.first(problem.positive)
    sources = overlap[xp.take(problem.rows, v.channel[0]), v.state[0], None] * mixing.T[v.channel[0]]
    return xp.pad(sources, [(problem.states, 0), (0, 0)])


class ResponseBox(Box):
    def __init__(self, problem: Problem, highest: float) -> None:
        model, self.problem = problem.ground.model, problem
        channels = asymptotic_channels(problem.ground, problem.frozen, problem.channels)
        super().__init__(model, model.atom._residual_charge, channels, highest)
        self.sources = wall_sources(problem, self.last_spline, self.channels.mixing)
        self.spectrum = problem.spectrum()
        self.modes, values = self.spectrum.shapes(problem.H.order), self.spectrum.values
        self.wall = self.projected(self.sources, self.sources, driving=True)
        self.hold(self.wall.modal.mT, np.array([np.ones(len(values)), 0 * values, -values]))

    def _on_points(self, points: Splines) -> Array:
        problem, v = self.problem, self.problem.variables.first(self.problem.positive)
        spinors, rows = problem.spinors, problem.spinors.row(self.channels.kappa)
        values, found = expanded(spinors.coefficients, spinors.kappa, self.c, points.weighted, points.r), []
        for mixing, row in zip(self.channels.mixing, rows, strict=True):
            used = np.flatnonzero(mixing[v.channel[0]])
            modes = self.modes[problem.states + used] * mixing[v.channel[0, used], None]
            found.append(np.tensordot(values[row, v.state[0, used]], modes, (0, 0)))
        return np.array(found)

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
