"""The driven equations (P + Q) u − s v = f,  (P − Q) v − t u = g  (Huang and Johnson 1982, Eq. 4.25).

They are projected on trial vectors, which grow by the preconditioned residuals, so the matrices are never formed.
All columns and calls share these vectors, so many frequencies cost little more than one. Where the diagonal is
a poor preconditioner, as it is among dense poles, the spectrum of the full matrices takes its place.
"""

import functools
from collections.abc import Callable

import numpy as np

from .._errors import ConvergenceError
from .._mcdf.room import require_memory
from .._numerics.arrays import Array
from .._numerics.davidson import orthonormal_outside
from .._numerics.progress import report
from .problem import MATRICES, Problem
from .spectrum import Spectrum

_MOST_NEW = 16
_MOST_VECTORS = 600
_STEPS = 40
_FEW = 4  # roots that are enough for a preconditioner, at zero and at imaginary frequencies
_CONDENSED = 1e-7


class _Subspace:
    """Trial vectors and their images. They are orthonormal once multiplied by `scale`, the root of the diagonal."""

    def __init__(self, multiply: Callable[[Array], Array], scale: Array) -> None:
        self.multiply, self.scale = multiply, scale[:, None]
        self.vectors = self.images = np.zeros((len(scale), 0))

    def extend(self, candidates: Array) -> None:
        """Add the main directions among these that are new."""
        if not candidates.any():
            return
        known, new = self.scale * self.vectors, self.scale * candidates
        directions, sizes, _ = np.linalg.svd(new - known @ (known.T @ new), full_matrices=False)
        count = min((sizes > max(0.02 * sizes[0], 1e-10 * np.linalg.norm(new))).sum(), _MOST_NEW)
        if count:
            new = directions[:, :count]
            new = np.linalg.qr(new - known @ (known.T @ new))[0] / self.scale
            self.vectors, self.images = np.hstack([self.vectors, new]), np.hstack([self.images, self.multiply(new)])


class Resolvent:
    def __init__(self, problem: Problem) -> None:
        self.problem, H, state = problem, problem.H, problem.ground.state
        alpha, p = H.variables.channel[0], H.variables.state[0]
        multipliers = (state.orbital_energies)[problem.channels.a[alpha]]
        gaps = np.r_[problem.ci_gaps, problem.spinors.energies[H.row[alpha], p] - multipliers]
        self.floor = 0.1 * problem.threshold
        self.gaps = np.where(abs(gaps) < self.floor, self.floor, gaps)[:, None]
        self.spectrum: Spectrum | None = None
        # Without a dense CI block, CI and orbital parts join separately: it costs no more, and converges faster.
        weights = np.arange(len(gaps))[:, None] < problem.states
        self.parts = [True] if problem.is_dense else [weights, ~weights]
        self._restart()

    def _restart(self) -> None:
        scale = abs(self.gaps[:, 0]) ** 0.5
        self.U, self.V = (_Subspace(functools.partial(self.problem.times, i), scale) for i in (0, 1))

    def is_stable(self) -> bool:
        """Whether P + Q is positive definite on the positive-energy part of the trial vectors so far."""
        trials = self.U.vectors * (np.arange(len(self.gaps)) < self.problem.order)[:, None]
        return bool((np.linalg.eigvalsh(trials.T @ self.problem.times(0, trials)) > -1e-8).all())

    def _projected(self, f: Array, g: Array, s: Array, t: Array) -> tuple[Array, Array, Array, Array]:
        """u and v within the two subspaces, and their residuals."""
        U, V, ones = self.U, self.V, np.ones((len(s), 1, 1))
        A, B, overlap = U.vectors.T @ U.images, V.vectors.T @ V.images, U.vectors.T @ V.vectors
        system = np.block([[ones * A, -s[:, None, None] * overlap], [-t[:, None, None] * overlap.T, ones * B]])
        found = np.linalg.solve(system, np.vstack([U.vectors.T @ f, V.vectors.T @ g]).T[..., None])[..., 0].T
        x, y = np.split(found, [len(A)])
        u, v = U.vectors @ x, V.vectors @ y
        return u, v, f + s * v - U.images @ x, g + t * u - V.images @ y

    def _precondition(self, f: Array, g: Array, s: Array, t: Array) -> tuple[Array, Array]:
        if self.spectrum is not None:
            return self.problem.correction(self.spectrum, f, g, s, t)
        d, determinant = self.gaps, self.gaps**2 - s * t
        determinant = np.where(abs(determinant) < abs(d) * self.floor, abs(d) * self.floor, determinant)
        return (d * f + s * g) / determinant, (d * g + t * f) / determinant

    def __call__(self, f: Array, g: Array, s: Array, t: Array, tolerance: float = 1e-8) -> tuple[Array, Array]:
        """u and v for each column. A real ω has s = t = ω; ω = iη has −s = t = η."""
        problem, f, g, scale = self.problem, f + 0 * s, g + 0 * s, self.U.scale
        if self.U.vectors.shape[1] > _MOST_VECTORS:
            self._restart()
        for step in range((2 if problem.is_dense else 5) * _STEPS):
            u, v, *left = self._projected(f, g, s, t)
            du, dv = self._precondition(left[0], left[1], s, t)
            size, change = (np.linalg.norm(np.vstack([scale * x, scale * y]), axis=0) for x, y in ((u, v), (du, dv)))
            report(f"{problem.description}: response, residual {(change / (size + change + 1e-300)).max():.1e}")
            if not (unconverged := change > tolerance * size).any():
                return u, v
            for space, new in ((self.U, du), (self.V, dv)):
                for part in self.parts:
                    space.extend(part * new[:, unconverged] / (size + change)[unconverged])
            if step == (_STEPS if problem.is_dense else _STEPS // 3) and self.spectrum is None:
                require_memory(problem.ground.model, problem.symmetry, problem.frozen, MATRICES, dense=False)
                self.spectrum = problem.spectrum(None if problem.is_dense or (s * t > 0).any() else _FEW)
        raise ConvergenceError("The response did not converge: a frequency lies on a resonance, so move it a little.")


def condensed(problem: Problem, f: Array, g: Array) -> Problem:
    """A dense problem with the same response to this source, and so the same moments of its oscillator strengths.

    It keeps every orbital rotation, and the CI directions that the response takes along the imaginary axis.
    """
    resolvent, eta = Resolvent(problem), problem.threshold * np.r_[0, np.geomspace(0.25, 32, 15)]
    resolvent(f, g, -eta, eta, _CONDENSED)
    trials = np.hstack([resolvent.U.vectors, resolvent.V.vectors])[: problem.states]
    return problem.within(orthonormal_outside(trials[:, :0], trials))
