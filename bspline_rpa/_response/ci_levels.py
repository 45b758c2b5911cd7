"""The levels of the active space in the fixed orbitals of the reference: the yardstick for roots of the response."""

import numpy as np

from .._angular.states import Symmetry
from .._ground.energy import ci_matrix
from .._ground.solve import Solution
from .._machine.arrays import Array


def ci_levels(solution: Solution, symmetry: Symmetry, count: int) -> tuple[Array, Array]:
    """The total energies and the vectors [state, level] of the lowest `count` levels, or of all if there are fewer."""
    energies, vectors = np.linalg.eigh(ci_matrix(solution.model.hamiltonian(symmetry), solution.state.integrals))
    return energies[:count], vectors[:, :count]
