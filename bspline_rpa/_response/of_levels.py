"""The RPA about an average of levels, in which every M of every level has the same weight.

Its poles mix final states of different J and are no lines, so the valence orbitals respond at low frequency only.
At the frequency of a line only the closed core responds. With orbital rotations κ(ω), an amplitude becomes

    ⟨f‖T‖i⟩ + ∂⟨f‖H‖i⟩/∂κ · κ(ω).
"""

import numpy as np
import scipy.linalg
from jaxtyping import Float

from .._basis.operators import Operator, between
from .._basis.symmetry import Symmetry
from .._ci.entries import entries_of
from .._ci.products import operator, product, products_of
from .._ci.space import count_states
from .._errors import InputError, warn
from .._mcdf.room import DENSE_STATES, require_memory
from .._mcdf.solve import Solution
from .._mcdf.weights import reached
from .._numerics.arrays import Array, xp
from .directions import Directions
from .large import LargeProblem
from .problem import Problem
from .resolvent import Resolvent
from .spectrum import Spectrum

_TOLERANCE = 1e-8
_RESONANT = 0.9  # the ratio of the photon's energy to that of the excitations that it drives, or its inverse


class Rotations(Problem):
    """The orbitals alone. A change of the CI vectors would mix in other levels, which first order does not need."""

    def __init__(self, ground: Solution, symmetry: Symmetry, frozen: frozenset[int]) -> None:
        require_memory(ground.model, symmetry, frozen, matrices=0, dense=False)
        super().__init__(ground, symmetry, "rpa", frozen)
        self.ci_directions, self.states = Directions(0, 0), 0


class _SingleLevel(Problem):
    """The orbitals and the CI vector of a single level, in a field of odd parity."""

    def __init__(self, ground: Solution, symmetry: Symmetry) -> None:
        super().__init__(ground, symmetry)
        self.states = _ci_count(ground, symmetry)
        self.ci_directions = Directions(self.states, self.states)

    def _ci_source(self, T: Operator) -> Array:
        return level_source(self.ground, T) if self.states else super()._ci_source(T)


def level_source(ground: Solution, T: Operator) -> Array:
    """T on the CI vector of a single level, in each symmetry that it reaches."""
    model, state = ground.model, ground.state
    entries, ((ket, _),) = entries_of(model.space, T.symmetry), model.levels
    elements = between((T,), model.space.kappa, state.integrals.orbitals)[0][entries.one.a, entries.one.b, 0]
    tables = [products_of(entries, bra, ket) for bra in reached(model.space, ket, T.symmetry)]
    return xp.concatenate([product(P, operator(P, xp.pad(elements, (1, 0))), state.ci) for P in tables])[:, None]


class _LargeSingleLevel(_SingleLevel, LargeProblem):
    def spectrum(self, count: int | None = None) -> Spectrum:
        assert self.weights
        lowest = (H.lowest(min(4, H.size), 3e-3)[1] for H in self.weights.hamiltonians)
        self.directions = scipy.linalg.block_diag(*lowest)
        self.inner = self.within(self.directions)
        return self.inner.spectrum(count)


def _ci_count(ground: Solution, symmetry: Symmetry) -> int:
    space, ((ket, _),) = ground.model.space, ground.model.levels
    return sum(count_states(space, bra) for bra in reached(space, ket, symmetry))


def whole_problem(ground: Solution, symmetry: Symmetry) -> Problem:
    require_memory(ground.model, symmetry, frozenset(), matrices=0, dense=False)
    return (_LargeSingleLevel if _ci_count(ground, symmetry) > DENSE_STATES else _SingleLevel)(ground, symmetry)


def answer(resolvent: Resolvent, T: Operator, omega: Float[Array, " batch"]) -> tuple[Array, Array]:
    """u and v as [variable, batch], for the absorption of photons of these energies."""
    problem = resolvent.problem
    name = problem.ground.model.atom.name
    if omega.any() and omega.max() >= problem.threshold:
        raise InputError(
            f"A photon of {omega.max():.4g} hartree ionizes the core of {name} (threshold {problem.threshold:.4g}), "
            "so its response is complex: make its outer shell active, or use polarization=False."
        )
    u, v = resolvent(*problem.source(T), omega, omega, _TOLERANCE)
    sizes = np.linalg.norm([u, v], axis=1)
    if T.terms[0].adjoint == 1 and (sizes.min(0) > _RESONANT * sizes.max(0)).any():
        warn(
            f"A line of {name} lies close to an excitation of its core, so the polarization may be far off: make the "
            "outer shell of the core active, or use polarization=False."
        )
    return u, v
