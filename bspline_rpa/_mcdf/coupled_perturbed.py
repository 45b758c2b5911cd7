"""The coupled-perturbed MCDF equations of a mean of levels (Lengsfield, Saxe and Yarkony, J. Chem. Phys. 81, 4549
(1984); recalled), for the changes z of the CI vectors and the rotations κ of the orbitals:

    (H − E) z + Cᵀ κ = f,        C z + O κ = g.

The levels of one symmetry have equal weights, so the mean does not change as they mix. Each z is orthogonal to all of
them, and no gap between two of them enters. Along the levels themselves the first equation is z = f.
"""

import numpy as np
import scipy.sparse.linalg

from .._basis.spinors import Spinors
from .._basis.symmetry import SCALAR
from .._errors import ConvergenceError
from .._numerics.arrays import Array
from .hessian import hessian
from .matrices import apply
from .solve import Solution
from .step import NewtonMatrix, has_strong_breit
from .variables import position
from .weights import CIBlock

_TOLERANCE = 1e-9
_SHIFTS = 0.0, 1e-4, 1e-2, 1.0


class CoupledPerturbed:
    """In `spinors` from `Solution.framed`. The matrix of Newton's method is the preconditioner."""

    def __init__(self, solution: Solution, spinors: Spinors) -> None:
        model, spinors = solution.model, spinors.only(solution.model.space.kappa)
        state = solution.state._replace(expansion=np.eye(spinors.h.shape[1])[position(model.space)])
        self.model, self.H = model, hessian(model, spinors, state, SCALAR)
        self.newton = NewtonMatrix(model, spinors, state, has_strong_breit(model), model.padded)
        self.weights = CIBlock(model, state, self.H, SCALAR, frozenset()) if self.newton.weights else None
        self.states = sum(vectors.size for vectors in state.vectors)
        self.size = self.states + len(self.H.variables.metric)
        if not any(map(self.newton.factorize, _SHIFTS)):
            raise self._failure()

    def _failure(self) -> ConvergenceError:
        return ConvergenceError(
            f"These levels of {self.model.atom.name} fix their orbitals too weakly to have derivatives: use a smaller "
            "active space."
        )

    def _times(self, x: Array) -> Array:
        z, rotations = np.split(x.reshape(-1, 1), [self.states])
        turned = apply(self.H, rotations, sign=1)
        if self.weights is None:
            return np.r_[z, turned][:, 0]
        free = self.newton.orthogonal_to_levels(z)
        changed = self.weights.among_weights(free) + self.weights.to_weights(rotations, 1)
        ci = self.newton.orthogonal_to_levels(changed) + z - free
        return np.r_[ci, turned + self.weights.to_rotations(free)[0]][:, 0]

    def _precondition(self, right: Array) -> Array:
        newton = self.newton
        f, down, up = np.split(right, [self.states, self.states + self.H.positive])
        rotations, change = newton.factor.solve(down[:, None])[:, 0], f
        if newton.weights:
            free = newton.orthogonal_to_levels(f)
            if newton.complete:
                z = np.linalg.solve(newton.schur, newton.directions.T @ free - newton.coupling.T @ rotations)
                rotations, change = rotations - newton.responses @ z, f - free + newton.directions @ z
            else:
                change = f - free + newton.orthogonal_to_levels(free / newton.weights.gaps())
        return np.r_[change, rotations, up / self.H.negative]

    def __call__(self, right: Array) -> Array:
        matrix = scipy.sparse.linalg.LinearOperator(
            (self.size, self.size), lambda x: self._precondition(self._times(x)), dtype=float
        )
        x, failed = scipy.sparse.linalg.gmres(
            matrix, self._precondition(right), rtol=_TOLERANCE, restart=150, maxiter=3
        )
        if failed:
            raise self._failure()
        return x
