"""A converged ground state: from nothing, or from the same state in another basis."""

import dataclasses
import functools
from dataclasses import dataclass

import numpy as np

from .._angular.hessian import channels, interaction_modes
from .._angular.states import SCALAR, Symmetry, count_determinants, count_states
from .._errors import InputError
from .._machine.arrays import Array
from .._machine.memory import require
from .._radial.spinors import Spinors, dirac_spinors, expanded, flat, live_size, padded_size
from .._radial.splines import Basis, bsplines
from .._slopes import eigh
from .box import tail
from .energy import Model, State
from .hessian import frame
from .newton import stationary_point
from .start import first_orbitals, screening
from .variables import position


@dataclass(frozen=True, eq=False)
class Solution:
    model: Model
    coefficients: Array  # [a, primitive]
    state: State
    last_step: float

    @property
    def occupations(self) -> Array:
        return np.diag(self.state.rho) * (2 * self.model.space.j + 1)

    @property
    def tail(self) -> float:
        return float(tail(self.model.grid, (self.state.integrals.orbitals**2).sum(1)).max())

    def threshold(self, frozen: frozenset[int]) -> float:
        """The lowest ionization energy of the shells that are not frozen (extended Koopmans theorem)."""
        a = [a for a in range(len(self.coefficients)) if a not in frozen]
        root = np.sqrt(np.diag(self.state.rho)[a])
        return -eigh(self.state.epsilon[np.ix_(a, a)] / root / root[:, None])[0][-1].item()

    def orbitals_at(self, r: Array) -> Array:
        return functions_at(self.model, self.model.space.kappa, self.coefficients, r)

    def eigenstates(self, model: Model, kappa: Array, potential: Array) -> Spinors:
        return _eigenstates(model, tuple(kappa), potential.tobytes())

    def spinors(self, model: Model, kappa: Array) -> tuple[Spinors, Array]:
        """Spinors that suit this state, in the basis of `model`, and its orbitals expanded in them."""
        grid, kappa = model.grid, np.union1d(kappa, model.space.kappa)
        same = model == self.model
        orbitals = self.state.integrals.orbitals if same else self.orbitals_at(grid.r) * np.sqrt(grid.w)
        spinors = self.eigenstates(model, kappa, screening(model, orbitals, self.occupations))
        rows = spinors.row(model.space.kappa)
        return spinors, (flat(orbitals) @ flat(spinors.values).mT)[rows, np.arange(len(rows))]

    def framed(self, kappa: Array) -> Spinors:
        """Complete sets for these κ, whose first members are the occupied orbitals."""
        spinors, expansion = self.spinors(self.model, kappa)
        rotated = spinors.rotated(frame(self.model, spinors, expansion))
        return Spinors(*(field[spinors.row(np.unique(kappa))] for field in rotated))


@functools.lru_cache(maxsize=3)
def _eigenstates(model: Model, kappa: tuple[int, ...], potential: bytes) -> Spinors:
    return dirac_spinors(model.atom, model.grid, np.array(kappa), np.frombuffer(potential))


def functions_at(model: Model, kappa: Array, coefficients: Array, r: Array) -> Array:
    """(P, Q) at any radii, as [function, (P, Q), r]."""
    inside = np.where(r > 0, r, 1.0)
    splines = bsplines(model.grid.points, model.basis.order, inside)
    return (r > 0) * expanded(coefficients[:, None], kappa, model.atom.c, splines, inside)[:, 0]


def solve(model: Model, previous: Solution | None = None) -> Solution:
    require_room(model, SCALAR, frozenset(), matrices=6)
    start = first_orbitals(model) if previous is None else previous.spinors(model, model.space.kappa)
    state, last_step = stationary_point(model, *start)
    rows = start[0].row(model.space.kappa)
    return Solution(model, np.einsum("ap,apq->aq", state.expansion, start[0].coefficients[rows]), state, last_step)


def rebased(solution: Solution, basis: Basis) -> Solution:
    model = dataclasses.replace(solution.model, basis=basis)
    return solution if model == solution.model else solve(model, solution)


def require_room(model: Model, symmetry: Symmetry, frozen: frozenset[int], matrices: float) -> None:
    """Refuse what the basis cannot hold, or the memory: `matrices` of the positive-energy order."""
    space, basis = model.space, model.basis
    kappa, padded = channels(space, symmetry, frozen).kappa, padded_size(basis.size + basis.order - 1)
    if (live_size(padded, np.r_[kappa, space.kappa]) < 2 * position(space).max() + 4).any():
        raise InputError(f"A basis of {basis.size} intervals is too small for {model.atom.name}: use a larger size.")
    states = max(count_states(space, symmetry), count_states(space, SCALAR))
    order, points = len(kappa) * padded + states, basis.size * (basis.order + 2)
    # Each determinant is linked to those that differ from it by a pair, through a few dozen coefficients.
    links = min(states, (space.electrons * len(space.active)) ** 2)
    tables = 400.0 * count_determinants(space, SCALAR) * links * max(space.electrons - 2, 1)
    modes = len(interaction_modes(space, symmetry.J, model.breit).k)
    radial = len(set(kappa)) * padded * (12 * points + modes * len(space.orbitals) * padded)
    require(
        8.0 * (matrices * order**2 + radial) + tables,
        f"A problem of order {order:,} with {states:,} CI states",
        "use a smaller basis or active space, or freeze inner shells",
    )
