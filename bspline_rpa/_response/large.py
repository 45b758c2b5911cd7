"""The response problem with no dense CI block.

Products with P ± Q take all CI states. A dense problem with every orbital rotation and a few CI directions, the
lowest eigenvectors of H, is the preconditioner; the other directions get the diagonal.
"""

import functools

import numpy as np

from .._basis.spinors import Spinors
from .._basis.symmetry import Symmetry
from .._mcdf.room import is_large
from .._mcdf.solve import Solution
from .._numerics.arrays import Array
from .problem import Problem
from .spectrum import Spectrum

_ROUGH = 3e-3  # the error of the CI eigenvectors, which only start the iteration


class LargeProblem(Problem):
    """Its `H` is the orbital block alone, and its spectra are those of the `inner` problem."""

    is_dense = False
    inner: Problem

    def guard(self, count: int) -> int:
        """The other CI states lower some roots more than others, so their order may change."""
        return count + 8

    def spectrum(self, count: int | None = None) -> Spectrum:
        assert self.weights
        vectors = self.weights.hamiltonians[0].lowest(min(max((count or 8) // 2, 2), self.states), _ROUGH)[1]
        directions, sizes, _ = np.linalg.svd(self.ci_directions.T @ vectors, full_matrices=False)
        self.directions = directions[:, sizes > 0.5]  # for J=0 one of them is the ground state
        self.inner = self.within(self.directions)
        return self.inner.spectrum(count)

    def release(self) -> None:
        super().release()
        vars(self).pop("inner", None)

    def _expanded(self, x: Array) -> Array:
        return np.vstack([self.directions @ x[: self.inner.states], x[self.inner.states :]])

    def modes(self, spectrum: Spectrum, count: int) -> tuple[Array, Array, Array]:
        omega, u, v = self.inner.modes(spectrum, count)
        return omega, self._expanded(u), self._expanded(v)

    def of_weights(self, x: Array) -> list[Array]:
        """(P + Q) x and (P − Q) x for the CI part of x. The two share nearly all of the work."""
        assert self.weights
        change = self.ci_directions @ x[: self.states]
        ci, (plus, minus) = self.ci_directions.T @ self.weights.among_weights(change), self.weights.to_rotations(change)
        return [np.vstack([ci, ((1 + sign) * plus + (1 - sign) * minus) / 2]) for sign in self.signs]

    def times(self, which: int, x: Array) -> Array:
        assert self.weights
        found, has_rotations = self.of_weights(x)[which], x[self.states :].any(0)
        rotations = x[self.states :, has_rotations]
        found[: self.states, has_rotations] += self.ci_directions.T @ self.weights.to_weights(
            rotations, self.signs[which]
        )
        found[self.states :, has_rotations] += super().times(which, rotations)
        return found

    @functools.cached_property
    def ci_gaps(self) -> Array:  # type: ignore[override]
        assert self.weights
        return self.ci_directions.kept(self.weights.gaps())

    def correction(
        self, spectrum: Spectrum, f: Array, g: Array, s: Array, t: Array, skip: int = 0
    ) -> tuple[Array, Array]:
        Z, n, d = self.directions, self.states, self.ci_gaps[:, None]
        within = [np.vstack([Z.T @ x[:n], x[n:]]) for x in (f, g)]
        found = self.inner.correction(spectrum, within[0], within[1], s, t, skip)
        (u, v), (f, g) = map(self._expanded, found), (x[:n] - Z @ (Z.T @ x[:n]) for x in (f, g))
        determinant = np.maximum(d * d - s * t, 0.3 * np.maximum(d * d, s * t))
        for x, rest in ((u, (d * f + s * g) / determinant), (v, (d * g + t * f) / determinant)):
            x[:n] += rest - Z @ (Z.T @ rest)
        return u, v


def problem_of(
    ground: Solution,
    symmetry: Symmetry,
    method: str = "rpa",
    frozen: frozenset[int] = frozenset(),
    spinors: Spinors | None = None,
) -> Problem:
    """Dense or iterative, whichever is faster for a few roots or a resolvent."""
    kind = LargeProblem if is_large(ground.model.space, symmetry, frozen) else Problem
    return kind(ground, symmetry, method, frozen, spinors)
