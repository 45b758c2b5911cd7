"""The polarizability in the MCRRPA, α(ω) = Σ_n 2ω_n |⟨n|Σ r^k C^k_0|0⟩|² / (ω_n² − ω²), from the resolvent."""

import math
from collections.abc import Iterator

import numpy as np

from .._atom.atom import Atom
from .._basis.multipoles import LARGEST_RANK
from .._basis.splines import Basis
from .._basis.symmetry import Symmetry
from .._errors import USE_LEVELS, InputError, integer, warn
from .._io.quantities import energies
from .._mcdf.box import DISTORTED
from .._numerics.arrays import Array
from .._response.lowest import find_roots
from .._response.open_shell import open_shell
from .._response.polarizability import TOLERANCE, responses, solved, static_field
from .._response.problem import Problem
from .._response.resolvent import Resolvent
from .._response.trust import FROM_CI, judge
from .doubts import warn_of_soft_orbitals
from .response_request import Request

CONTAINED = 1e-8  # the share of a response at the wall of a box that is large enough
_POLES = 8  # that are judged on an open shell
_SPOILED = 0.2  # the share of the static response in correlation orbitals, which is a few percent if all is well


def frequencies(omega: object) -> Array:
    array = energies(omega)
    if (array.real * array.imag != 0).any():
        raise InputError("Each omega must be real or purely imaginary, such as 0.3 or 0.3j.")
    return array.astype(complex)


def below_threshold(atom: Atom, omega: Array, threshold: float) -> float:
    """The highest real frequency."""
    if (highest := abs(np.real(omega)).max()) >= threshold:
        raise InputError(
            f"omega = {highest:g} is above the ionization threshold of this level of {atom.name}, {threshold:.6f} "
            "hartree, so it ionizes and the polarizability is complex: use a lower or an imaginary frequency, "
            "or name the unit of a wavelength."
        )
    return highest


def bases_for(request: Request, omega: Array, rank: int, threshold: float) -> Iterator[Basis]:
    """The response decays like a bound state at the energy of the photon, and each rank pushes it further out."""
    atom = request.ground.atom
    highest = below_threshold(atom, omega, threshold)
    reach = [max(atom.charge + 1, 1) / math.sqrt(2 * (threshold - w)) for w in (highest, 0)]
    return request.bases(min(math.ceil(reach[0] - reach[1] - 0.5), 40) + (rank - 1) // 2)


def warn_if_squeezed(basis: Basis, outside: float) -> None:
    if outside > DISTORTED:
        warn(f"The box of {basis.radius:g} bohr distorts this polarizability: use a larger radius or a lower omega.")


def solve_polarizability(request: Request, omega: Array, rank: int) -> tuple[Array, Resolvent]:
    ground, omega = request.ground, frequencies(omega)
    symmetry = Symmetry(k := integer("rank", rank, 1, LARGEST_RANK), k % 2 == 1)
    threshold = ground._solution.threshold(request.frozen)
    for basis in bases_for(request, omega, k, threshold):
        alpha, outside = solved(resolvent := Resolvent(request.problem(symmetry, basis)), omega.ravel())
        if outside < CONTAINED:
            break
    warn_if_squeezed(basis, outside)
    problem = resolvent.problem
    if problem.ground.model.correlating.any():
        _, static, _ = next(responses(resolvent, static_field(problem), np.zeros(1, complex), TOLERANCE))
        if problem.in_correlation_orbitals(static)[0] > _SPOILED:
            warn_of_soft_orbitals(ground, "this polarizability")
    if open_shell(problem.ground):
        _warn_if_doubtful(problem, omega.ravel(), alpha)
    return alpha.reshape(omega.shape)[()], resolvent


def _warn_if_doubtful(problem: Problem, omega: Array, alpha: Array) -> None:
    """Move each pole that is not to be trusted by its error, and see what that does to α."""
    roots = find_roots(problem, _POLES, problem.threshold)
    verdict = judge(problem, roots.energy, roots.u, roots.v, roots.irregular)
    f = 2 / (2 * problem.symmetry.J + 1) * roots.energy * (static_field(problem)[:, 0] @ roots.u) ** 2
    here, moved = (f / (pole**2 - (omega**2).real[:, None]) for pole in (roots.energy, roots.energy + verdict.error))
    shaky = abs(moved - here) @ ~verdict.sound > FROM_CI * abs(alpha)
    shaky |= (abs(omega.real) > roots.energy[-1]) & (not verdict.sound.all())  # among poles that were not judged
    lost = len(verdict.lost) or (abs(roots.irregular) < problem.threshold).any()
    if verdict.shell and (lost or shaky.any()):
        cause = "the reference is unstable in such a field" if lost else "it rests on misplaced poles"
        warn(
            f"The RPA on the open shell {verdict.shell.name} of {problem.ground.model.atom.name} cannot give this "
            f"polarizability: {cause}. {USE_LEVELS}"
        )
