"""The ground state after a complex step in Z, c or the nuclear radius.

The gradient g of the energy stays zero, so the orbitals turn by −(P + Q)⁻¹ ∂g, with the matrix of J=0.
"""

import dataclasses
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from .._angular.symmetry import SCALAR
from .._atom.atom import Atom
from .._ground.energy import evaluate
from .._ground.hessian import frame
from .._ground.model import Model
from .._ground.orbitals import canonical
from .._ground.solve import Solution
from .._ground.start import screening
from .._ground.step import change_of, gradient_of
from .._machine.arrays import Array
from .._radial.spinors import Spinors, moved_spinors
from .._response.large import problem_of
from .._response.problem import Problem
from .._response.resolvent import Resolvent
from .._slopes import STEP, altered, moved, slope

PARAMETERS = "Z", "c", "rms_fm"


def moved_atom(atom: Atom, name: str, step: complex = 1j * STEP) -> Atom:
    if name == "rms_fm":
        return altered(atom, nucleus=altered(atom.nucleus, rms_fm=getattr(atom.nucleus, name) + step))
    return altered(atom, **{name: getattr(atom, name) + step})


@dataclass(frozen=True, eq=False)
class Moved(Solution):
    """Its spinors follow those of `origin`, so that the variables of the two response problems correspond."""

    origin: Solution

    def eigenstates(self, model: Model, kappa: Array, potential: Array) -> Spinors:
        origin = self.origin
        start = screening(origin.model, origin.state.integrals.orbitals, origin.occupations)
        return moved_spinors(origin.eigenstates(origin.model, kappa, start), model.atom, model.grid, potential)


def moved_grounds(solution: Solution, names: Sequence[str]) -> list[Solution]:
    """One for each name. The frequency leaves the ground state where it is."""
    if not (wanted := [name for name in names if name in PARAMETERS]):
        return [solution] * len(names)
    space, problem = solution.model.space, problem_of(solution, SCALAR)
    rotation, starts, gradients = frame(solution.model, *solution.spinors(solution.model, space.kappa)), [], []
    for name in wanted:
        model = dataclasses.replace(solution.model, atom=moved_atom(solution.model.atom, name))
        still = Moved(model, solution.coefficients, solution.state, solution.last_step, solution)
        starts.append((model, *still.spinors(model, space.kappa)))
        gradients.append(gradient_of(space, problem.H, rotation, slope(evaluate(*starts[-1]).residual)))
    # `evaluate` has let the CI vector relax already, so only the orbitals have a gradient.
    f, zero = np.pad(np.transpose(gradients), [(problem.states, 0), (0, 0)]), np.zeros(len(wanted))
    steps, found = -Resolvent(problem)(f, 0 * f, zero, zero)[0][problem.states :], {}
    for name, (model, spinors, expansion), step in zip(wanted, starts, steps.T, strict=True):
        state = evaluate(model, spinors, moved(expansion, change_of(space, problem.H, rotation, step)))
        state = canonical(model, spinors, state)
        coefficients = np.einsum("ap,apq->aq", state.expansion, spinors.coefficients[spinors.row(space.kappa)])
        found[name] = Moved(model, coefficients, state, solution.last_step, solution)
    return [found.get(name, solution) for name in names]


def moved_problems(problem: Problem, names: Sequence[str]) -> Iterator[Problem]:
    for ground in moved_grounds(problem.ground, names):
        yield problem if ground is problem.ground else problem.about(ground)
