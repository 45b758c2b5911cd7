"""Which roots are nearly zero modes, or false in another way, by the tests that serve at J=0."""

import numpy as np

from ..._numerics.arrays import Array
from ..trust import ANION, BACKWARD, FROM_CI, SOFT, SUNK, THRESHOLD
from .problem import TensorProblem


def causes(problem: TensorProblem, energy: Array, x: Array) -> list[str]:
    """Empty for a sound root."""
    levels, threshold = problem.internal.levels, problem.response.thresholds[0]
    weights = x[: len(levels)] ** 2
    in_ci = weights.sum(0) > 0.5
    expected = levels @ weights / np.maximum(weights.sum(0), 0.5)
    tests = {
        SUNK: in_ci & (abs(expected - energy) > FROM_CI * expected),
        SOFT: ~problem.leading @ x**2 > np.where(in_ci, 4 * BACKWARD, BACKWARD),
        THRESHOLD: (energy > (1 - ANION) * threshold) & (problem.term.ground.model.atom.charge < 0),
    }
    return [next((cause for cause, test in tests.items() if test[i]), "") for i in range(len(energy))]
