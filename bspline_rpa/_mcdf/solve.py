"""A converged MCDF state: from scratch, or from the same state in another basis."""

import dataclasses
import functools
from dataclasses import dataclass

import numpy as np

from .._basis.spinors import Spinors, dirac_spinors, expanded, flat
from .._basis.splines import Basis, bsplines
from .._basis.symmetry import SCALAR
from .._numerics.arrays import Array
from .box import tail
from .energy import State
from .hessian import frame
from .ionization import lowest_binding
from .model import Model
from .newton import stationary_point
from .retardation import retardation
from .room import require_memory
from .start import local_potential, local_spinors, with_correlation_orbitals


@dataclass(frozen=True, eq=False)
class Solution:
    model: Model
    coefficients: Array  # [a, primitive]
    state: State
    last_step: float

    @functools.cached_property
    def energies(self) -> Array:
        """Those of the levels, with the frequency dependence of the Breit interaction if the model has it."""
        return self.state.energies + retardation(self.model, self.state)

    @property
    def energy(self) -> float:
        return self.model.shares @ self.energies if self.model.is_retarded else self.state.energy

    @property
    def occupations(self) -> Array:
        return np.diag(self.state.rho) * (2 * self.model.space.j + 1)

    @property
    def tail(self) -> float:
        return float(tail(self.model.grid, (self.state.integrals.orbitals**2).sum(1)).max())

    def threshold(self, frozen: frozenset[int]) -> float:
        """The lowest ionization energy of the shells that are not frozen (extended Koopmans theorem)."""
        return self.model.vacuum + float(lowest_binding(self.model.space, self.state, frozen))

    def orbitals_at(self, r: Array) -> Array:
        return functions_at(self.model, self.model.space.kappa, self.coefficients, r)

    def spinors(self, model: Model, kappa: Array) -> tuple[Spinors, Array]:
        """The eigenstates of this state's local potential in the basis of `model`, and its orbitals in them."""
        grid, kappa = model.grid, np.union1d(kappa, model.space.kappa)
        same = model == self.model
        orbitals = self.state.integrals.orbitals if same else self.orbitals_at(grid.r) * np.sqrt(grid.w)
        spinors = _eigenstates(model, tuple(kappa), local_potential(model, orbitals, self.occupations).tobytes())
        rows = spinors.row(model.space.kappa)
        return spinors, (flat(orbitals) @ flat(spinors.values).mT)[rows, np.arange(len(rows))]

    def frame(self, kappa: Array) -> Array:
        """The rotation that `framed` applies to the states of the mean field."""
        spinors, expansion = self.spinors(self.model, kappa)
        return frame(self.model, spinors, expansion)[spinors.row(kappa)]

    def framed(self, kappa: Array) -> Spinors:
        """Complete sets for these κ, whose first members are the occupied orbitals."""
        spinors, expansion = self.spinors(self.model, kappa)
        return spinors.rotated(frame(self.model, spinors, expansion)).only(kappa)


@functools.lru_cache(maxsize=3)
def _eigenstates(model: Model, kappa: tuple[int, ...], potential: bytes) -> Spinors:
    return dirac_spinors(model.atom, model.grid, np.array(kappa), np.frombuffer(potential))


def functions_at(model: Model, kappa: Array, coefficients: Array, r: Array) -> Array:
    """(P, Q) at any radii, as [function, (P, Q), r]."""
    inside = np.where(r > 0, r, 1.0)
    splines = bsplines(model.grid.points, model.basis.order, inside)
    return (r > 0) * expanded(coefficients[:, None], kappa, model.atom.c, splines, inside)[:, 0]


def solve(model: Model, previous: Solution | None = None) -> Solution:
    require_memory(model, SCALAR, frozenset(), matrices=6, dense=False)
    if previous is None:
        spinors = local_spinors(model, model.reference)
        return solve_from(model, spinors, with_correlation_orbitals(model, spinors, model.reference))
    guess = previous.state.vectors if previous.model.levels == model.levels else ()
    return solve_from(model, *previous.spinors(model, model.space.kappa), guess)


def solve_from(model: Model, spinors: Spinors, expansion: Array, guess: tuple[Array, ...] = ()) -> Solution:
    model, state, last_step = stationary_point(model, spinors, expansion, guess)
    coefficients = np.einsum("ap,apq->aq", state.expansion, spinors.coefficients[spinors.row(model.space.kappa)])
    return Solution(model, coefficients, state, last_step)


def rebased(solution: Solution, basis: Basis) -> Solution:
    model = dataclasses.replace(solution.model, basis=basis)
    return solution if model == solution.model else solve(model, solution)
