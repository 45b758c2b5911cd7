"""Which roots the theory cannot give, and which levels it loses.

The other levels of an open shell lie so close to its J=0 level that they are nearly zero modes. Their roots fall too
low and their strengths rise as 1/ω, even though the gauges agree. CI in the same orbitals has no such fault, so roots
are compared with it. A root outside the active space is judged by the ion that it leaves behind.
"""

from typing import NamedTuple

import numpy as np

from .._basis.symmetry import SCALAR, Symmetry
from .._mcdf.energy import hamiltonian
from .._mcdf.variables import position
from .._numerics.arrays import Array
from .open_shell import OpenShell, open_shell
from .problem import Problem

# tests/README.md shows what these bounds let pass, against measurement.
FROM_CI = 0.1  # of the CI energy; about half of such a distance is correlation that CI lacks
BACKWARD = 0.03  # Σ Y², which grows without limit as a root turns unstable
_FALSE_SPLIT = 0.03  # of ω
ANION = 0.5  # of the threshold: Koopmans' value for an anion errs by up to so much
_MUCH = 0.3  # of the norm of a root
_SPARE_LEVELS = 4

SUNK = "far from the CI energy in the same orbitals"
SUM_RULE = "stronger than the M1 sum rule allows"
SOFT = "close to an instability"
SPLIT = "built on two j orbitals that are split far more than by the spin-orbit interaction"
PARENTS = "built on a mean of several levels of the ion"
FILLING = "a mean of several levels with a hole in the core, whose others are missing unless that shell is active"
PAIR = "too high unless the s shell of the same n is active too"
THRESHOLD = "bound by less than the error of the threshold, and perhaps not at all"


class Verdict(NamedTuple):
    causes: tuple[str, ...]  # for each root; empty for a sound one
    error: Array  # a rough one, of the energy of each root that has a cause
    lost: Array  # the CI energies, above the reference, of the levels that have no root
    shell: OpenShell | None

    @property
    def sound(self) -> Array:
        return np.array([not cause for cause in self.causes], dtype=bool)


def judge(problem: Problem, energy: Array, u: Array, v: Array, irregular: Array, strength: Array = 0.0) -> Verdict:
    """Only roots below the threshold are judged. `strength` is their line strength, if that is known."""
    shell, bound = open_shell(problem.ground), energy < problem.threshold
    tests, lost = dict[str, Array](), np.zeros(0)
    error = FROM_CI * energy
    if shell or (abs(irregular) < problem.threshold).any():
        distance, lost = _against_ci(problem, energy, u, v, len(irregular))
        lost = lost if shell else lost[: len(irregular)]
    if shell:
        in_ci = (u * v)[: problem.states].sum(0) > 0.5
        tests[SUNK] = in_ci & (distance > FROM_CI * (energy + distance))
        # μ = J + S, and J annihilates the reference, so the M1 strengths add up to ⟨S²⟩.
        tests[SUM_RULE] = (problem.symmetry == Symmetry(1, False)) & (strength > shell.spin_squared)
        tests[PAIR] = in_ci & (problem.symmetry == SCALAR) & shell.s_in_core
        leaves, fills = _shares(problem, shell, u * v)
        tests[FILLING] = fills > _MUCH
        tests[SOFT] = ~in_ci & (((u - v) ** 2).sum(0) / 4 > BACKWARD)
        tests[PARENTS] = (leaves > _MUCH) & (not shell.one_parent)
        tests[SPLIT] = (leaves > _MUCH) & (shell.false_split > _FALSE_SPLIT * energy) & (not shell.closed_in_jj)
        error = np.where(tests[SUNK], distance, error)
    if problem.ground.model.atom.charge < 0:
        tests[THRESHOLD] = energy > (1 - ANION) * problem.threshold
    failed = {cause: np.broadcast_to(test, energy.shape) & bound for cause, test in tests.items()}
    causes = tuple(next((cause for cause, test in failed.items() if test[i]), "") for i in range(len(energy)))
    return Verdict(causes, error, lost, shell)


def _against_ci(problem: Problem, energy: Array, u: Array, v: Array, irregular: int) -> tuple[Array, Array]:
    """How far each root lies from the CI levels that it is made of, and the levels that no root is made of."""
    ground, count = problem.ground, problem.states
    if not count:
        return np.zeros(len(energy)), np.zeros(0)
    wanted = int((energy < problem.threshold).sum()) + irregular + _SPARE_LEVELS
    levels, vectors = hamiltonian(ground.model, ground.state.integrals, problem.symmetry).lowest(wanted, 1e-3)
    first = int(problem.symmetry == SCALAR)  # the reference itself
    levels, vectors = levels[first:] - ground.state.energy, vectors[:, first:]
    along_u, along_v = (vectors.T @ (problem.ci_directions @ x[:count]) for x in (u, v))
    weights = along_u * along_v  # [level, root]
    found = weights.sum(0)
    # A root with no weight on these levels comes from a higher one, and has fallen below them all.
    expected = np.where(found > 0.25, levels @ weights / np.maximum(found, 0.25), np.maximum(levels[-1], 2 * energy))
    passed = levels < min(energy.max(), problem.threshold)
    return abs(expected - energy), levels[passed & (weights.sum(1) < 0.25)]


def _shares(problem: Problem, shell: OpenShell, weights: Array) -> tuple[Array, Array]:
    """The share of each root that takes an electron out of the open shell, and that which adds one from the core."""
    space, variables = problem.ground.model.space, problem.variables
    channel, rotations = variables.channel[0], weights[problem.states :]
    # An empty subshell beside closed ones takes an electron in one way only.
    mixed = shell.orbitals & ~(shell.empty & shell.closed_in_jj)
    same_kappa = problem.channels.kappa[channel, None] == space.kappa[mixed]
    into = (same_kappa & (variables.state[0][:, None] == position(space)[mixed])).any(1)
    return shell.orbitals[problem.channels.a[channel]] @ rotations, into @ rotations
