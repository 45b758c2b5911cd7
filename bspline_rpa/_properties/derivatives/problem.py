"""A response problem about a traced ground state: products with P ± Q, and nothing that is factorized.

Its orbitals are natural ones only where the search left them, so the metric S is a matrix, with ones on its diagonal:

    (P + Q) u = ω S v,        (P − Q) v = ω Sᵀ u.
"""

from typing import Any, TypeVar

from ..._basis.operators import Operator
from ..._basis.spinors import Spinors
from ..._basis.symmetry import Symmetry
from ..._mcdf.matrices import apply
from ..._mcdf.variables import gather, scatter
from ..._numerics.arrays import Array, xp
from ..._numerics.kernels import pytree, static
from ..._response.directions import Directions
from ..._response.of_levels import level_source
from ..._response.problem import Problem
from .ground import TracedGround

P = TypeVar("P", bound=Problem)


class TracedProblem(Problem):
    is_dense = False

    def times(self, which: int, x: Array) -> Array:
        ci, rotations = xp.split(x, [self.states])
        turned = apply(self.H, rotations, sign=self.signs[which])
        if self.weights is None:
            return turned
        changed, more = self.weights.times(self.ci_directions @ ci, rotations, self.signs[which])
        return xp.concatenate([self.ci_directions.T @ changed, turned + more])

    def overlap(self, which: int, x: Array) -> Array:
        """S x, in the equation of P + Q, or Sᵀ x in the other."""
        space = self.ground.model.space
        if len({shell.kappa for shell in space.active}) == len(space.active):
            return x
        ci, rotations = xp.split(x, [self.states])
        w = scatter(self.variables, 1 - which, rotations, (len(self.channels), self.spinors.h.shape[1]))
        return xp.concatenate([ci, gather(self.variables, which, xp.tensordot(self.rho, w, 1))])

    def equations(self, u: Array, v: Array, s: Array, t: Array) -> tuple[Array, Array]:
        return self.times(0, u) - s * self.overlap(0, v), self.times(1, v) - t * self.overlap(1, u)


class _TracedLevel(TracedProblem):
    def _ci_source(self, T: Operator) -> Array:
        return level_source(self.ground, T)


@pytree
class Options:
    """The static arguments of a response problem, beside its ground state."""

    symmetry: Symmetry = static()
    method: str = static()
    frozen: frozenset[int] = static()
    states: int | None = static(default=None)  # of CI, in the response of a level: all that it reaches, or none

    @classmethod
    def of(cls, problem: Problem) -> "Options":
        return cls(problem.symmetry, problem.method, problem.frozen)

    def problem(self, kind: type[P], ground: Any, spinors: Spinors) -> P:
        problem = kind(ground, self.symmetry, self.method, self.frozen, spinors)
        if self.states is not None:
            problem.states, problem.ci_directions = self.states, Directions(self.states, self.states)
        return problem

    def about(self, ground: TracedGround | Any) -> TracedProblem:
        problem = self.problem(TracedProblem if not self.states else _TracedLevel, ground, ground.spinors)
        problem.weights  # noqa: B018  (the factors are traced here, once, and not inside a loop or a solve)
        problem.H  # noqa: B018
        return problem
