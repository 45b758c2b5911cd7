"""How the roots of the MCRRPA move with α² and with ⟨r²⟩, where differences of whole solutions drown in round-off."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import numpy as np

from ..._mcdf.retardation import TransverseMultipoles, waves_of
from ..._numerics.arrays import Array
from ..._response.lowest import Roots
from ..._response.problem import Problem
from ..._response.retardation import root_shifts
from .ground import DisplacedGround, ground_search
from .problem import Options, TracedProblem
from .response import root_changes

_ANGLE, _STEP, _HUGE = 3e-5, 3e-4, 1e9
_ROUGH = 1e-3  # the error of the changes of the roots, which only retardation needs


class _Moved(NamedTuple):
    problem: TracedProblem
    c: Array
    plus: Array  # (P + Q) u and (P − Q) v, for the roots at the point
    minus: Array


class Slopes:
    """dω along a change of the surroundings, from Rayleigh's quotient about the relaxed ground state.

    This is the path that JAX differentiates, but compiling it takes ten times as long as the lines do. So NumPy runs it
    on both sides of the point, with a step that turns the orbitals by a set angle, however weak the cause.
    """

    def __init__(self, problem: Problem, roots: Roots) -> None:
        self.problem, self.options, self.roots = problem, Options.of(problem), roots
        self.waves = waves_of(problem.ground.model, problem.symmetry.J)
        self.search = ground_search(problem.ground, ("c",), problem.symmetry, frozen=problem.frozen)[0]

    def _around(self, **numbers: Array) -> DisplacedGround:
        return DisplacedGround(self.search.point, self.search.point.atom.surroundings(numbers))

    def _moved(self, around: DisplacedGround, x: Array) -> _Moved:
        problem, u, v = self.options.about(around.ground(x)), self.roots.u, self.roots.v
        return _Moved(problem, around.c, *problem.multiply(u, v))

    def _energies(self, moved: _Moved) -> Array:
        u, v = self.roots.u, self.roots.v
        return (u * moved.plus + v * moved.minus).sum(0) / (2 * (u * moved.problem.overlap(0, v)).sum(0))

    def _residuals(self, moved: _Moved) -> tuple[Array, Array, Array]:
        u, v, omega = self.roots.u, self.roots.v, self.roots.energy
        Sv, Su = moved.problem.overlap(0, v), moved.problem.overlap(1, u)
        return moved.plus - omega * Sv, moved.minus - omega * Su, 1 - (u * Sv).sum(0)

    def _retardation(self, waves: TransverseMultipoles, sides: list[_Moved]) -> Array:
        """Its difference between two sides. It is not stationary in the vectors of the roots, so these move too."""
        right = jax.tree.map(lambda above, below: (below - above) / 2, *map(self._residuals, sides))
        found = self.roots.u, self.roots.v, self.roots.energy
        changes = root_changes(self.problem, self.roots, right, False, _ROUGH)
        above, below = (
            root_shifts(one.problem, waves, one.c, *(x + sign * dx for x, dx in zip(found, changes, strict=True)))
            for one, sign in zip(sides, (1, -1), strict=True)
        )
        return above - below

    def _relaxed(
        self,
        along: Callable[[float], DisplacedGround],
        force: Array,
        longest: float,
        whole: Callable[[float], DisplacedGround],
    ) -> Array:
        """The slope along these surroundings, while the ground state yields to this slope of its gradient.

        Retardation is not linear in the potential, and follows the `whole` change.
        """
        x = -self.search.solvers["ground"](force, False)
        h = min(_ANGLE / np.linalg.norm(x), longest)
        sides = [self._moved(along(t), t * x) for t in (h, -h)]
        change = self._energies(sides[0]) - self._energies(sides[1])
        if self.waves:
            sides = sides if whole is along else [self._moved(whole(t), t * x) for t in (h, -h)]
            change += self._retardation(self.waves, sides)
        return change / (2 * h)

    def by_alpha_squared(self) -> Array:
        c = self.problem.ground.model.atom.c

        def along(t: float) -> DisplacedGround:
            return self._around(c=np.asarray(c / np.sqrt(1 + t)))

        above, below = (one.gradient(np.zeros(one.size)) for one in (along(_STEP), along(-_STEP)))
        return self._relaxed(along, (above - below) / (2 * _STEP), 0.02, along)

    def by_radius_squared(self) -> Array:
        """With the orbitals held, all is linear in the potential, so a huge change lifts its part above round-off."""
        rms_fm = self.problem.ground.model.atom.nucleus.rms_fm  # type: ignore[union-attr]
        atom, here = self.search.point.atom, self._around()
        larger, smaller = (atom.surroundings({"rms_fm": np.sqrt(rms_fm**2 * (1 + t))}) for t in (_STEP, -_STEP))

        def along(t: float) -> DisplacedGround:
            step, start = t / (2 * _STEP * rms_fm**2), atom.surroundings({})
            changed = jax.tree.map(lambda x, above, below: x + step * (above - below), start, larger, smaller)
            return DisplacedGround(self.search.point, changed)

        far, still = along(_HUGE), np.zeros(here.size)
        direct = (self._energies(self._moved(far, still)) - self.roots.energy) / _HUGE
        return direct + self._relaxed(lambda _: here, far.gradient(still) / _HUGE, np.inf, along)
