"""The scalar polarizability of a ground level of J > 0, from the resolvent of every final J:

    α(ω) = Σ_J f·(M − ωS)⁻¹f / (2k + 1)(2J₀ + 1).

The positive roots give the terms in 1/(ω_n − ω), and the negative ones those in 1/(ω_n + ω). The negative roots are no
lines, so they must not become poles: α(−ω) is taken at +ω, and α(iη) is the real part.
"""

import numpy as np

from .._basis.multipoles import LARGEST_RANK
from .._basis.operators import scalar_potential
from .._basis.symmetry import Symmetry
from .._errors import InputError, integer
from .._numerics.arrays import Array
from .._response.polarizability import TOLERANCE
from .._response.tensor.problem import TensorProblem
from .._response.tensor.singles import OneElectronDensity
from .._response.tensor.solver import Solver
from .._response.tensor.sources import Sources
from .open_shell_lines import warn_of_instability
from .poles import EVEN_RANK
from .response_polarizability import CONTAINED, bases_for, frequencies, warn_if_squeezed
from .response_request import Request


def open_shell_polarizability(request: Request, omega: Array, rank: int) -> Array:
    omega, field = frequencies(omega), Symmetry(k := integer("rank", rank, 1, LARGEST_RANK), k % 2 == 1)
    driving = abs(omega.real).ravel() + 1j * abs(omega.imag).ravel() if omega.imag.any() else abs(omega.real).ravel()
    response = request.response()
    if set(response.finals(field)) & set(response.term.symmetries):
        raise InputError(EVEN_RANK)
    for basis in bases_for(request, omega, k, response.thresholds[0]):
        response, alpha, outside, irregular = request.in_basis(basis).response(), 0.0, 0.0, 0
        density = OneElectronDensity(response.term, request.frozen, request.method == "rpa")
        T = scalar_potential(k, response.term.ground.model.grid.r[:, None] ** k)
        for final in response.finals(field):
            solver = Solver(problem := TensorProblem(response, final))
            irregular += len(solver.lowest(1, 1e-3).irregular)
            x = solver.driven(f := Sources(problem, density, k)(T), driving, TOLERANCE)
            alpha += (f[:, 0] @ x).real
            if request.method == "tda":  # it has no negative roots, so its terms in 1/(ω_n + ω) take another solution
                alpha += (f[:, 0] @ solver.driven(f, -driving, TOLERANCE)).real
            outside = max(outside, problem.tails(x.real).max())
        if outside < CONTAINED:
            break
    warn_if_squeezed(basis, outside)
    if irregular:
        warn_of_instability(request.ground, "irregular roots that spoil this polarizability")
    return (np.reshape(alpha, omega.shape) / (2 * k + 1) / (2 * request.ground.J + 1))[()]
