"""From the roots of the dense, positive-energy matrix to those of the full equations.

The roots are found by Rayleigh-Ritz among a few trial vectors, with the dense matrix as the preconditioner. Where it
lacks only the negative energies, which lie 2c² away, a few steps converge. Where it lacks most CI states too, the
corrections join the trial vectors (Davidson, J. Comput. Phys. 17, 87; recalled). Their negative-energy parts make the
small problem indefinite, so they join only if the iteration stalls, as it does for weak orbitals at high Z.
"""

from typing import NamedTuple

import numpy as np
import scipy.linalg
from jaxtyping import Bool, Float

from .._numerics.arrays import Array
from .._numerics.davidson import orthonormal_outside
from .._numerics.progress import report
from .large import LargeProblem
from .problem import Problem
from .spectrum import Spectrum

_TOLERANCE = 1e-7
_FINER, _FINER_STEPS = 1e-9, 3  # with weak orbitals the last correction gains little, and derivatives would show it
_MOST_STEPS, _MOST_TRIALS = 200, 500
_CAUTION = 10.0  # a root may yet fall by this many times its second-order shift


class Refined(NamedTuple):
    energy: Float[Array, " root"]
    u: Float[Array, "variable root"]
    v: Float[Array, "variable root"]
    converged: Bool[Array, " root"]
    lost: Array  # roots that turned imaginary or negative on the way


class _Trials:
    """Trial vectors for u or v, with their images under P ± Q. The first `block` are the roots."""

    def __init__(self, problem: Problem, which: int, start: Array) -> None:
        self.problem, self.which, self.block = problem, which, start.shape[1]
        self.vectors, self.images = start, problem.times(which, start)

    def append(self, vectors: Array, images: Array) -> None:
        self.vectors, self.images = np.hstack([self.vectors, vectors]), np.hstack([self.images, images])

    def advance(self, mixing: Array, corrections: Array) -> None:
        """Put the corrected roots in the place of the first vectors. If the others have grown too many, drop them."""
        rest = slice(self.block, None if self.vectors.shape[1] < _MOST_TRIALS + 4 * self.block else 0)
        images = self.images @ mixing + self.problem.times(self.which, corrections)
        self.vectors = np.hstack([self.vectors @ mixing + corrections, self.vectors[:, rest]])
        self.images, self.block = np.hstack([images, self.images[:, rest]]), mixing.shape[1]


def _new_directions(trials: _Trials, corrections: Array, part: slice) -> Array:
    """What this part of the corrections adds to the trial vectors that lie wholly in it."""
    known, new = trials.vectors[part, trials.block :], np.zeros_like(corrections)
    found = orthonormal_outside(known[:, known.any(0)], corrections[part])
    new[part, : found.shape[1]] = found
    return new[:, : found.shape[1]]


def _extend(problem: Problem, U: _Trials, V: _Trials, du: Array, dv: Array, negative: bool) -> None:
    """The parts of a correction join separately. That among the CI weights of a large problem serves both u and v."""
    first = 0
    if isinstance(problem, LargeProblem):
        weights = _new_directions(U, np.hstack([du, dv]), slice(first := problem.states))
        for trials, images in zip((U, V), problem.of_weights(weights), strict=True):
            trials.append(weights, images)
    parts = [slice(first, problem.order), slice(problem.order, None)][: 1 + negative]
    for trials, corrections in ((U, du), (V, dv)):
        rotations = np.hstack([_new_directions(trials, corrections, part) for part in parts])
        trials.append(rotations, problem.times(trials.which, rotations))


def _rayleigh_ritz(U: _Trials, V: _Trials, count: int) -> tuple[Array, Array, Array, Array]:
    """The lowest real roots of plus·x = ω overlap·y, minus·y = ω overlapᵀ·x, then any others that are as small."""
    (plus, minus), overlap = ((m + m.T) / 2 for m in (T.vectors.T @ T.images for T in (U, V))), U.vectors.T @ V.vectors
    try:
        left, right = (np.linalg.inv(np.linalg.cholesky(m)) for m in (plus, minus))
    except np.linalg.LinAlgError:
        return _indefinite(plus, minus, overlap, count)
    x, inverse, y = np.linalg.svd(left @ overlap @ right.T)
    root = np.sqrt(inverse[:count])
    return root**-2, left.T @ x[:, :count] / root, right.T @ y[:count].T / root, np.zeros(0, complex)


def _indefinite(plus: Array, minus: Array, overlap: Array, count: int) -> tuple[Array, Array, Array, Array]:
    to_y = np.linalg.solve(minus, overlap.T)
    values, x = scipy.linalg.eig(np.linalg.solve(plus, overlap @ to_y))  # 1/ω²
    norms = (x.real * (overlap @ to_y @ x.real)).sum(0)
    regular = (values.imag == 0) & (values.real > 0) & (norms > 0)
    kept = np.flatnonzero(regular)[np.argsort(-values.real[regular])][:count]
    omega = values.real[kept] ** -0.5
    x, others = x.real[:, kept] / np.sqrt(omega * norms[kept]), values[~regular & (values.imag <= 0)]
    return omega, x, omega * (to_y @ x), others[abs(others) > omega[-1] ** -2]


def _relative(change: Array, vectors: Array) -> Array:
    return np.linalg.norm(change, axis=0) / np.linalg.norm(vectors, axis=0)


def refined_roots(problem: Problem, spectrum: Spectrum, count: int, below: float = np.inf) -> Refined:
    """The lowest `count` real roots, as far as they lie near or under `below`, then the guard vectors."""
    N, block = problem.order, min(count + problem.guard(count), spectrum.regular)
    _, u, v = problem.modes(spectrum, block)
    U, V, stalled, before = _Trials(problem, 0, u), _Trials(problem, 1, v), False, list[float]()
    spare = _FINER_STEPS * bool(problem.is_dense and problem.ground.model.correlating.any())
    for _ in range(_MOST_STEPS // 4 if problem.is_dense else _MOST_STEPS):
        omega, x, y, lost = _rayleigh_ritz(U, V, block)
        u, v = U.vectors @ x, V.vectors @ y
        f, g = omega * v - U.images @ x, omega * u - V.images @ y
        du, dv = problem.correction(spectrum, f, g, omega, omega, block)
        up, down = (_relative(du[part], u) + _relative(dv[part], v) for part in (slice(N), slice(N, None)))
        # A root counts as wanted while it may still come to lie among those that are.
        ceiling = min(omega[:count][-1], max(1.01 * below, omega[0]))
        wanted = omega - _CAUTION * (abs(f * du) + abs(g * dv)).sum(0) / 2 <= ceiling
        unconverged = wanted & (up + down >= _TOLERANCE)
        if spare and not unconverged.any():
            spare, unconverged = spare - 1, wanted & (up + down >= _FINER)
        report(f"{problem.description}: {unconverged.sum()} roots to go, residual {(up + down)[wanted].max():.1e}")
        if not unconverged.any():
            break
        growing, has_room = (
            unconverged & (up > down) & (not problem.is_dense),
            U.vectors.shape[1] < _MOST_TRIALS + 4 * block,
        )
        if not growing.any() and not stalled:
            stalled = len(before) > 2 and down[unconverged].max() > before[-2] / 10
            before.append(down[unconverged].max())
        if has_room and (stalled or growing.any()):
            chosen = unconverged if stalled else growing
            _extend(problem, U, V, du[:, chosen], dv[:, chosen], negative=stalled)
        else:  # where the trial vectors take care of the positive energies, only the negative ones are corrected
            part = wanted & (np.arange(len(u)) >= N)[:, None] | problem.is_dense
            U.advance(x, part * du)
            V.advance(y, part * dv)
    return Refined(omega, u + du, v + dv, up + down < _TOLERANCE, lost)
