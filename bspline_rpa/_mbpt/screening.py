"""The roots of the core's RPA, which screen the Coulomb interaction in Σ (Huang and Johnson 1982, Eq. 4.27):

    (P + Q)(X + Y) = ω (X − Y),    (P − Q)(X − Y) = ω (X + Y),    Σ (X² − Y²) = 1,

among the states of positive energy. Their effect lies in the outer shells and the low multipoles.
"""

import contextlib
import dataclasses
import functools
from typing import NamedTuple

import numpy as np

from .._atom.shells import Shell
from .._basis.spinors import Spinors, flat
from .._basis.symmetry import Symmetry
from .._errors import USE_SECOND_ORDER, IntruderError
from .._mcdf.hessian import Hessian, hessian
from .._mcdf.room import require_memory
from .._mcdf.solve import Solution
from .._mcdf.variables import Variables
from .._numerics.arrays import Array
from .._numerics.devices import choice, on_host
from .._response.problem import MATRICES, Problem
from .core import Core
from .fields import Orbitals
from .orbital_basis import positive

# For each rank, the largest binding energy of a shell that takes part, in units of the outermost one's.
# The dipole has nearly all of the effect. The shells left out change Σ by 0.1% in K and Rb, and 0.8% in Ba+.
_DEEPEST = 5.0, 15.0, 5.0, 5.0, 5.0
_HIGHEST = 3e3  # the energy of the last empty state, in binding energies of the deepest shell that takes part


class CoreRoots(NamedTuple):
    """The amplitudes of each root as [λ, excitation], in the order of the channels (hole, empty states)."""

    rank: int
    channels: list[tuple[Orbitals, Orbitals]]
    omega: Array
    forward: Array
    backward: Array


def outer_shells(core: Core, shells: tuple[Shell, ...], depth: float) -> tuple[Shell, ...]:
    energies = {shell: core.orbital(shell).energies[0] for shell in shells}
    return tuple(shell for shell in shells if energies[shell] >= depth * max(energies.values()))


class _Truncated(Problem):
    """The problem among the first `count` states of each κ. It can be diagonalized, and no more."""

    def __init__(self, ground: Solution, symmetry: Symmetry, frozen: frozenset[int], count: int) -> None:
        super().__init__(ground, symmetry, "rpa", frozen, _spinors(ground, max(symmetry.J, len(_DEEPEST) - 1)))
        kept = np.flatnonzero(self.variables.state[0] < count)
        self.variables = Variables._make([*(x[..., kept] for x in self.variables[:-1]), self.variables.filling])
        self.positive, self.count = len(kept), count

    @functools.cached_property
    def orbital_block(self) -> Hessian:
        spinors = self.spinors._replace(values=self.spinors.values[:, : self.count])
        model = self.ground.model
        H = hessian(model, spinors, self.ground.state, self.symmetry, self.frozen, model.padded)
        return dataclasses.replace(H, variables=self.variables, positive=self.positive, padded=self.count)


@functools.lru_cache(maxsize=1)
def _spinors(ground: Solution, rank: int) -> Spinors:
    """For every κ that the ranks up to this one lead to."""
    largest = abs(ground.model.space.kappa).max() + rank
    return ground.framed(np.r_[-largest:0, 1 : largest + 1])


@functools.lru_cache(maxsize=len(_DEEPEST))
def core_roots(core: Core, shells: tuple[Shell, ...], rank: int) -> CoreRoots:
    assert core.solution is not None
    symmetry, frozen = Symmetry(rank, rank % 2 == 1), frozenset(a for a, s in enumerate(core.shells) if s not in shells)
    require_memory(core.model, symmetry, frozen, MATRICES)
    # Only the first `count` states of each κ take part. The others lie too close to the nucleus to feel these shells.
    binding = core.model.vacuum - min(core.orbital(shell).energies[0] for shell in shells)
    count = int((positive(core, -1).energies < core.model.vacuum + _HIGHEST * binding).sum())
    problem, channels, amplitudes = _Truncated(core.solution, symmetry, frozen, count), [], []
    with on_host() if choice() is None else contextlib.nullcontext():  # one use does not repay compiling
        spectrum = problem.spectrum()
    if len(spectrum.irregular):
        raise IntruderError(f"The core of {core.atom.name} is unstable, and so cannot screen: {USE_SECOND_ORDER}.")
    omega, *pair = spectrum.modes(spectrum.regular)
    (u, v), variables = problem.as_a_and_b(*pair), problem.variables
    for alpha, (a, kappa) in enumerate(zip(problem.channels.a, problem.channels.kappa.tolist(), strict=True)):
        if a not in frozen:
            hole, own = core.orbital(core.shells[a]), variables.channel[0] == alpha
            channels.append((hole, empty := positive(core, kappa)[core.occupied(kappa) : count]))
            overlap = flat(problem.spinors.values[problem.H.row[alpha], variables.state[0, own]]) @ flat(empty.values).T
            overlap *= np.sign(np.vdot(hole.values, core.solution.state.integrals.orbitals[a]))
            real, imaginary = (x[own].T * variables.weight[i, 0, own] @ overlap for i, x in enumerate((u, v)))
            amplitudes.append(np.array([real + imaginary, real - imaginary]) / 2)
    return CoreRoots(rank, channels, omega, *np.concatenate(amplitudes, axis=-1))


def bare_energies(roots: CoreRoots) -> Array:
    return np.concatenate([empty.energies - hole.energies for hole, empty in roots.channels])


def bare_roots(roots: CoreRoots) -> CoreRoots:
    gaps = bare_energies(roots)
    return roots._replace(omega=gaps, forward=np.eye(len(gaps)), backward=np.zeros((len(gaps), len(gaps))))
