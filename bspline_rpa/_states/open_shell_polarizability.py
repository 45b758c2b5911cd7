"""The scalar polarizability of a ground level of J > 0, as a sum over the roots n of every final J:

    α(ω) = Σ_n 2ω_n |⟨n‖r^k C^k‖0⟩|² / (ω_n² − ω²) / (2k + 1)(2J₀ + 1).

The resolvent itself will not do: its negative roots do not mirror the lines, and would give α a part that is odd in ω.
The sum runs over the Ritz roots of a subspace that holds the response at ω and along the imaginary axis.
"""

import numpy as np

from .._basis.multipoles import LARGEST_RANK
from .._basis.operators import scalar_potential
from .._basis.symmetry import Symmetry
from .._errors import USE_LEVELS, InputError, integer, warn
from .._numerics.arrays import Array
from .._response.tensor.problem import TensorProblem
from .._response.tensor.singles import OneElectronDensity
from .._response.tensor.solver import MOMENTS, Solver
from .._response.tensor.sources import Sources
from .._response.tensor.trust import causes
from .._response.trust import FROM_CI
from .open_shell_lines import warn_of_instability
from .poles import EVEN_RANK
from .response_polarizability import CONTAINED, bases_for, frequencies, warn_if_squeezed
from .response_request import Request

_TOLERANCE = 1e-4  # the sum is stationary, so its error is the square of this


def _of_final(problem: TensorProblem, f: Array, omega: Array) -> tuple[Array, Array, float, Array]:
    """The sum, its change if the doubtful roots move by their error, the share at the wall, and the irregular roots."""
    solver, threshold = Solver(problem), problem.response.thresholds[0]
    irregular, real = solver.lowest(1, 1e-3).irregular, np.unique(abs(omega.real))
    solver.driven(f, 1j * threshold * MOMENTS, _TOLERANCE)
    outside = problem.tails(solver.driven(f, real, _TOLERANCE)).max()
    energy, x = solver.poles()
    strength = 2 * energy * (f[:, 0] @ x) ** 2 / (norm := problem.metric @ x**2)
    doubtful = np.array(causes(problem, energy.real, abs(x / np.sqrt(norm)))).astype(bool) & (energy.real < threshold)
    here, moved = (strength / (pole**2 - omega[:, None] ** 2) for pole in (energy, (1 + FROM_CI) * energy))
    return here.sum(1).real, abs(moved - here) @ doubtful, outside, irregular


def open_shell_polarizability(request: Request, omega: Array, rank: int) -> Array:
    omega, field = frequencies(omega), Symmetry(k := integer("rank", rank, 1, LARGEST_RANK), k % 2 == 1)
    ground, response = request.ground, request.response()
    if set(response.finals(field)) & set(response.term.symmetries):
        raise InputError(EVEN_RANK)
    for basis in bases_for(request, omega, k, response.thresholds[0]):
        response = request.in_basis(basis).response()
        density = OneElectronDensity(response.term, request.frozen, request.method == "rpa")
        T = scalar_potential(k, response.term.ground.model.grid.r[:, None] ** k)
        problems = (TensorProblem(response, final) for final in response.finals(field))
        parts = (_of_final(problem, Sources(problem, density, k)(T), omega.ravel()) for problem in problems)
        alpha, doubt, outside, irregular = zip(*parts, strict=True)
        if max(outside) < CONTAINED:
            break
    warn_if_squeezed(basis, max(outside))
    if len(sizes := abs(np.concatenate(irregular))):
        is_low = sizes.min() < response.thresholds[0]
        warn_of_instability(ground, "irregular roots that may spoil this polarizability", field.odd, is_low)
    elif np.any(sum(doubt) > FROM_CI * abs(sum(alpha))):
        warn(
            f"The RPA on the level {ground.label} of {ground.atom.name} cannot give this polarizability: it rests on "
            f"misplaced poles. {USE_LEVELS}"
        )
    return (np.reshape(sum(alpha), omega.shape) / (2 * k + 1) / (2 * ground.J + 1))[()]
