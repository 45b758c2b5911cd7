"""The Newton-Raphson step of second-order MCSCF, from P + Q of rank zero with a level shift s:

    (O + s) κ + C z = −g,        Cᵀ κ + (H − E + s) z = 0,

for the orbital rotations κ and the changes z of the CI vectors. The orbital block O is dense and factorized. z lies
in a few directions, all of them in a small space; in a large one the residual of the second equation adds more.
"""

import dataclasses
from typing import NamedTuple

import numpy as np
import scipy.linalg
from jaxtyping import Float

from .._basis.spinors import Spinors
from .._basis.symmetry import SCALAR
from .._ci.eigenstates import is_small
from .._ci.space import Space, count_states
from .._numerics.arrays import Array, complement, xp
from .._numerics.davidson import orthonormal_outside
from .._numerics.kernels import kernel
from .._numerics.progress import report
from .channels import channels
from .energy import State, evaluate
from .factors import Factor, cholesky
from .hessian import Hessian, frame, hessian
from .matrices import assemble
from .model import Model
from .variables import gather, scatter
from .weights import CIBlock

_MOST_DIRECTIONS = 150
_NEARLY_FULL = 1e-2
_STRONG_BREIT = 0.25  # Z/c
_ACCURACY = 0.02  # of a step
_TOLERANCE, _ITERATED_TOLERANCE = 1e-11, 2e-9  # on the last step, with dense and with iterated CI vectors


def gradient_of(space: Space, H: Hessian, rotation: Array, residual: Array) -> Array:
    """The derivative of the energy by the rotations of H, whose spinors `frame` has turned by `rotation`."""
    a = channels(space, SCALAR).a
    slots = xp.einsum("apq,aq->ap", rotation[H.row], residual[a])
    return gather(H.variables, 0, np.sqrt(2 * space.j[a, None] + 1) * slots)


def change_of(space: Space, H: Hessian, rotation: Array, step: Array) -> Array:
    """The change of the expansion that a step in those rotations makes."""
    a = channels(space, SCALAR).a
    w = scatter(H.variables, 0, step, (len(a), rotation.shape[1])) / np.sqrt(2 * space.j[a, None] + 1)
    return xp.einsum("ap,apq->aq", w, rotation[H.row])[np.argsort(a)]


class Step(NamedTuple):
    change: Float[Array, "a p"]  # of the expansion
    vectors: tuple[Array, ...]  # the CI vectors to expect after it
    length: float
    angle: float
    merit: float  # the energy at the maximum along negative energies


@kernel(fetch=False)
def _shifted(matrix: Array, shift: Array) -> Array:
    return matrix + xp.diag(shift)


def has_strong_breit(model: Model) -> bool:
    """Whether the Breit interaction shapes the correlation orbitals, as it does at high Z."""
    return model.breit and bool(model.correlating.any()) and model.atom.Z / model.atom.c > _STRONG_BREIT


class NewtonMatrix:
    """The Hessian at one point, dense among the `low` states of each κ and diagonal beyond them.

    That hardly slows the iteration, nor does omitting recoil, and as a rule `breit`.
    """

    def __init__(self, model: Model, spinors: Spinors, state: State, breit: bool, low: int) -> None:
        self.model, self.frame, self.levels = model, frame(model, spinors, state.expansion), state.vectors
        atom = model.atom._with(specific=0.0) if model.forces.recoil else model.atom
        if (main := dataclasses.replace(model, atom=atom, breit=breit, confined=False)).forces != model.forces:
            state = evaluate(main, spinors, state.expansion, state.vectors, 1e-5)
        state = state._replace(rho=np.diag(np.diag(state.rho)))
        self.H = hessian(main, spinors.rotated(self.frame[:, :low]), state, SCALAR, low=low)
        (self.matrix,) = assemble(self.H, signs=(1,))
        # Turning a core orbital into a nearly full one changes so little that the metric would not restrain it.
        v = self.H.variables
        self.damping = np.ones(self.H.positive)
        self.damping[v.filling] = np.maximum(_NEARLY_FULL / v.metric[v.filling], 1)
        free = sum(count * (count_states(model.space, symmetry) - count) for symmetry, count in model.levels)
        self.weights = CIBlock(main, state, self.H, SCALAR, frozenset()) if free else None
        self.directions = self.images = np.zeros((self.weights.size if self.weights else 0, 0))
        self.coupling = self.responses = np.zeros((self.H.positive, 0))  # C and (O + s)⁻¹C
        self.complete = all(is_small(*c.shape) for c in state.vectors)
        self.tolerance = _TOLERANCE if self.complete else _ITERATED_TOLERANCE
        if self.weights and self.complete:
            self._add_directions(scipy.linalg.block_diag(*(complement(c.T).T for c in state.vectors for _ in c.T)))

    def _add_directions(self, directions: Array) -> None:
        assert self.weights
        self.directions = np.hstack([self.directions, directions])
        self.images = np.hstack([self.images, self.weights.among_weights(directions)])
        self.coupling = np.hstack([self.coupling, self.weights.to_rotations(directions)[0]])

    def factorize(self, shift: float) -> bool:
        """Whether the shifted matrix is definite, as far as the directions show."""
        if (lower := cholesky(_shifted(self.matrix, shift * self.damping))) is None:
            return False
        self.shift, self.factor, self.responses = shift, Factor(lower), self.responses[:, :0]
        return self._eliminate()

    def _eliminate(self) -> bool:
        """Schur's complement of the orbital block."""
        if (new := self.coupling[:, self.responses.shape[1] :]).size:
            self.responses = np.hstack([self.responses, self.factor.solve(new)])
        ci = self.directions.T @ self.images + self.shift * np.eye(self.directions.shape[1])
        self.schur = ci - self.coupling.T @ self.responses
        return bool((np.linalg.eigvalsh(self.schur) > 0).all())

    def _solve(self, gradient: Array) -> tuple[Array, Array] | None:
        plain = -self.factor.solve(gradient[:, None])[:, 0]
        while True:
            z = -np.linalg.solve(self.schur, self.coupling.T @ plain)
            rotations, change = plain - self.responses @ z, self.directions @ z
            if self.complete or len(z) >= _MOST_DIRECTIONS:
                return rotations, change
            more = self._correction(rotations, self.images @ z + self.shift * change)
            report(f"Newton step along {len(z)} CI directions", detail=True)
            if np.linalg.norm(more) <= _ACCURACY * np.hypot(np.linalg.norm(rotations), np.linalg.norm(z)):
                return rotations, change - more
            if not (new := orthonormal_outside(self.directions, more[:, None])).size:
                return rotations, change
            self._add_directions(new)
            if not self._eliminate():
                return None

    def _correction(self, rotations: Array, image: Array) -> Array:
        """The residual of the CI equation, preconditioned by the diagonal."""
        assert self.weights
        residual = self.orthogonal_to_levels(image + self.weights.to_weights(rotations[:, None], 1)[:, 0])
        return self.orthogonal_to_levels(residual / self.weights.gaps(self.shift))

    def orthogonal_to_levels(self, change: Array) -> Array:
        assert self.weights
        parts = zip((c for c in self.levels for _ in c.T), self.weights.by_level(change), strict=True)
        return np.concatenate([part - c @ (c.T @ part) for c, part in parts])

    def step(self, state: State, confined: bool) -> Step | None:
        """None if the matrix turns out to be indefinite."""
        H, space = self.H, self.model.space
        down, up = np.split(gradient_of(space, H, self.frame, state.residual), [H.positive])
        if (found := self._solve(down)) is None:
            return None
        if confined:
            a = channels(space, SCALAR).a[H.variables.channel[0, H.positive :]]
            up = up * ~(self.model.correlating[a] & (H.negative < 0))
        step = np.r_[found[0], -up / H.negative]
        change, merit = change_of(space, H, self.frame, step), state.energy - up @ (up / H.negative)
        vectors = self._expected(state.vectors, found[1])
        return Step(change, vectors, float(np.linalg.norm(step)), np.linalg.norm(change, axis=1).max(), merit)

    def _expected(self, vectors: tuple[Array, ...], change: Array) -> tuple[Array, ...]:
        if not self.weights:
            return vectors
        parts = zip(self.weights.by_level(change), self.model.shares, strict=True)
        changes = (part / np.sqrt(share) for part, share in parts)
        # The levels may have mixed among themselves, or changed sign, since the matrix was built.
        pairs = zip(self.levels, vectors, strict=True)
        return tuple(c + np.transpose([next(changes) for _ in old.T]) @ (old.T @ c) for old, c in pairs)
