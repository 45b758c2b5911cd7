"""Roots and resolvent of M x = ω S x, in a growing subspace (Davidson, J. Comput. Phys. 17, 87 (1975); recalled).

The dense MCTD among the lowest excitations is the preconditioner. M and S are both indefinite, so the subspace has
Ritz values that mean nothing. Trial vectors are kept wholly among the leading variables or wholly outside them,
and then a root is told from those by its weight among the leading ones.
"""

from typing import NamedTuple

import numpy as np
import scipy.linalg
from jaxtyping import Float

from ..._errors import ConvergenceError, InputError
from ..._mcdf.room import require_diagonalizable
from ..._numerics.arrays import Array
from ..._numerics.davidson import orthonormal_outside
from ..._numerics.memory import require
from ..._numerics.progress import report
from .problem import TensorProblem

_DENSE = 700  # variables in the preconditioner
_MOST_STEPS, _GUARD = 60, 2
_LEADING = 1 / 3  # of Σx² of a root; an imaginary one has a half
_NOISE = 1e-9  # roots whose 1/ω is below this share of the largest sit on the nucleus


class TensorRoots(NamedTuple):
    energy: Float[Array, " root"]
    x: Float[Array, "variable root"]  # with x·Sx = 1
    irregular: Array  # complex or negative


MOMENTS = np.r_[0.0, np.geomspace(0.3, 1000, 8)]  # imaginary frequencies, in units of the first threshold


class Solver:
    """With `complete`, the subspace holds every leading variable from the start."""

    def __init__(self, problem: TensorProblem, complete: bool = False) -> None:
        self.problem, diagonal, order = problem, problem.diagonal, int(problem.leading.sum())
        gaps = np.where(problem.leading, diagonal, np.inf)
        gaps[: problem.first] = np.where(problem.leading[: problem.first], -np.inf, np.inf)
        size = order if complete else min(order, _DENSE + problem.leading[: problem.first].sum())
        require_diagonalizable(size)
        require(8.0 * 10 * size**2, f"A dense problem of order {size:,}", "use a smaller basis or freeze inner shells")
        self.low = gaps <= np.sort(gaps)[size - 1]
        report(f"{problem.description}: assembling the matrices")
        self.dense = problem.tamm_dancoff(self.low)
        # Pseudo-states reach 1e8 hartree, and their round-off would swamp the low roots.
        shift = diagonal[self.low].min() - 2 * problem.response.thresholds[0]
        inverse, self.modes = np.linalg.eigh(-np.linalg.inv(self.dense - shift * np.eye(len(self.dense))))
        self.levels = shift - 1 / inverse
        self.floor = 1e-3 * abs(problem.response.thresholds[0])
        self.diagonal, self.scale = diagonal[:, None], np.sqrt(abs(diagonal) + 100 * self.floor)[:, None]
        self.vectors = self.images = np.zeros((len(diagonal), 0))
        self.is_leading = np.zeros(0, bool)

    def _extend(self, candidates: Array) -> None:
        """The vectors are orthonormal once multiplied by the root of the diagonal."""
        candidates = np.hstack([candidates.real, candidates.imag[:, candidates.imag.any(0)]])
        for leading in (True, False):
            part = self.problem.leading == leading
            known = (self.scale * self.vectors[:, self.is_leading == leading])[part]
            found = orthonormal_outside(known, (self.scale * candidates)[part]) / self.scale[part]
            new = np.zeros((len(part), found.shape[1]))
            new[part] = found
            self.vectors, self.images = np.hstack([self.vectors, new]), np.hstack([self.images, self.problem @ new])
            self.is_leading = np.r_[self.is_leading, np.full(new.shape[1], leading)]

    def _correction(self, residual: Array, omega: Array, skip: int = 0) -> Array:
        """Roughly (M − ωS)⁻¹ residual, without the lowest `skip` modes."""

        def away_from_zero(gaps: Array, floor: float) -> Array:
            return np.where(abs(gaps) < floor, floor, gaps)

        found = residual / away_from_zero(self.diagonal - self.problem.metric[:, None] * omega, 100 * self.floor)
        modes, gaps = self.modes[:, skip:], away_from_zero(self.levels[skip:, None] - omega, self.floor)
        found[self.low] = modes @ (modes.T @ residual[self.low] / gaps)
        return found

    def _projected(self) -> tuple[Array, Array]:
        M = self.vectors.T @ self.images
        return (M + M.T) / 2, self.vectors.T @ (self.problem.metric[:, None] * self.vectors)

    def _size(self, x: Array) -> Array:
        return np.linalg.norm(self.scale * x, axis=0)

    def _ritz(self) -> tuple[Array, Array, Array]:
        """ω, the mixture y of the trial vectors, and its norm, for the Ritz pairs that are roots, lowest first."""
        M, S = self._projected()
        (omega, y), weights = scipy.linalg.eig(M, S), self.vectors.T @ self.vectors
        share, whole = ((y.conj() * (w @ y)).real.sum(0) for w in (weights * self.is_leading, weights))
        norm = (y * (S @ y)).sum(0).real
        found = np.flatnonzero((share > _LEADING * whole) & ((omega.imag != 0) | (norm > 0)))
        found = found[np.argsort(omega.real[found])]
        return omega[found], y[:, found], norm[found]

    def lowest(self, count: int, tolerance: float = 1e-7) -> TensorRoots:
        """The lowest `count` real roots, and the irregular ones below them."""
        if count + _GUARD > len(self.levels) // 2:
            raise InputError(
                f"At most {len(self.levels) // 2 - _GUARD} roots can be refined: lower count, or use None."
            )
        S, block = self.problem.metric[:, None], count + _GUARD
        start = np.zeros((len(S), skip := min(2 * block + 4, len(self.levels))))
        start[self.low] = self.modes[:, :skip]
        self._extend(start)
        for _ in range(_MOST_STEPS):
            omega, y, norm = self._ritz()
            omega, y, norm = (part[..., omega.imag >= 0] for part in (omega, y, norm))
            regular = (omega.imag == 0) & (omega.real > 0)
            omega, y, norm, regular = (part[..., regular.cumsum() <= block] for part in (omega, y, norm, regular))
            omega, y = (omega, y) if omega.imag.any() else (omega.real, y.real)
            x = self.vectors @ y
            change = self._correction(S * x * omega - self.images @ y, omega, skip)
            error = self._size(change) / self._size(x)
            unconverged = error > np.where(regular & (regular.cumsum() <= count), tolerance, 1e-3)
            report(f"{self.problem.description}: {unconverged.sum()} roots to go, residual {error.max():.1e}")
            if not unconverged.any() and regular.sum() >= count:
                kept = np.flatnonzero(regular)[:count]
                return TensorRoots(omega[kept].real, x[:, kept].real / np.sqrt(norm[kept]), omega[~regular] + 0j)
            self._extend(change[:, unconverged])
        raise ConvergenceError("The roots did not converge: try another basis size or active space.")

    def driven(self, f: Float[Array, "variable 1"], omega: Array, tolerance: float) -> Array:
        """(M − ωS)⁻¹f as [variable, ω], at any complex frequencies."""
        S, x = self.problem.metric[:, None], np.zeros((len(f), len(omega)), omega.dtype)
        residual = f - x
        for _ in range(_MOST_STEPS):
            if self.is_leading.size:
                M, overlap = self._projected()
                y = np.transpose([np.linalg.solve(M - w * overlap, self.vectors.T @ f[:, 0]) for w in omega])
                x = self.vectors @ y
                residual = f + S * x * omega - self.images @ y
            change = self._correction(residual, omega)
            error = self._size(change) / (self._size(x) + self._size(change) + 1e-300)
            report(f"{self.problem.description}: response, residual {error.max():.1e}")
            if error.max() <= tolerance:
                return x
            # Neighbouring frequencies have nearly the same correction, so the worst few serve all.
            worst = scipy.linalg.qr(
                self.scale * change * error / (self._size(change) + 1e-300), mode="r", pivoting=True
            )
            sizes = abs(np.diag(worst[0]))
            self._extend(change[:, worst[1][: len(sizes)][sizes > max(0.03 * sizes[0], tolerance / 2)]])
        raise ConvergenceError("The response did not converge: a frequency lies on a resonance, so move it a little.")

    def poles(self) -> tuple[Array, Array]:
        """ω and x of the Ritz pairs that stand for excited states. A complex pair comes whole."""
        omega, y, _ = self._ritz()
        return omega[omega.real > 0], self.vectors @ y[:, omega.real > 0]

    def _outside(self) -> tuple[Array, Array]:
        """The trial vectors outside the leading variables and their images, less what would make false resonances."""
        vectors, images = self.vectors[:, ~self.is_leading], self.images[:, ~self.is_leading]
        M, S = (m[np.ix_(~self.is_leading, ~self.is_leading)] for m in self._projected())
        omega, y = scipy.linalg.eig(M, S) if len(M) else (np.zeros(0), M)
        lowest, c = self.problem.response.thresholds.min(), self.problem.term.ground.model.atom.c
        is_excited = (omega.imag == 0) & ((y * (S @ y)).sum(0).real > 0) & (omega.real > self.problem.ceiling)
        false = np.where(omega.imag < 0, y.imag, y.real)[:, (lowest < omega.real) & (omega.real < c**2) & ~is_excited]
        kept = scipy.linalg.null_space((S @ false).T) if false.size else np.eye(len(M))
        return vectors @ kept, images @ kept

    def all_modes(self) -> tuple[Array, Array, Array]:
        """ω, x and x·Sx among all leading variables and the other trial vectors so far, for a `complete` solver."""
        (vectors, images), size, metric = self._outside(), len(self.dense), self.problem.metric
        among = vectors.T @ images
        M = np.block([[self.dense, images[self.low]], [images[self.low].T, (among + among.T) / 2]])
        S = scipy.linalg.block_diag(np.eye(size), vectors.T @ (metric[:, None] * vectors))
        report(f"{self.problem.description}: solving for the roots")
        if vectors.size:
            inverse, y = np.linalg.eig(np.linalg.solve(M, S))
        else:
            inverse, y = 1 / self.levels, self.modes
        inverse, y = (part[..., abs(inverse) > _NOISE * abs(inverse).max()] for part in (inverse, y))
        y = np.where(inverse.imag > 0, y.imag, y.real)  # a complex pair gives the two halves of its vector
        x = vectors @ y[size:]
        x[self.low] = y[:size]
        return 1 / inverse, x, metric @ x**2

    def all_roots(self) -> TensorRoots:
        omega, x, norm = self.all_modes()
        found = (omega.real > 0) & (norm > 0) & (omega.imag == 0) & (self.low @ x**2 > _LEADING * (x**2).sum(0))
        kept = np.flatnonzero(found)[np.argsort(omega.real[found])]
        return TensorRoots(omega.real[kept], x[:, kept] / np.sqrt(norm[kept]), self.lowest(1).irregular)
