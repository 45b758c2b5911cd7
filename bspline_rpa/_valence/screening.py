"""The roots of the core's RPA, which screen what the electrons outside it do to one another:

    (P + Q)(X + Y) = ω (X − Y),    (P − Q)(X − Y) = ω (X + Y),    Σ (X² − Y²) = 1,

among the states of positive energy. Their effect lies in the outer shells and the low multipoles.
"""

import contextlib
import functools
from typing import NamedTuple

import numpy as np

from .._angular.symmetry import Symmetry
from .._atom.shells import Shell
from .._errors import InputError
from .._ground.hessian import Hessian, hessian
from .._ground.room import require_room
from .._machine.arrays import Array
from .._machine.devices import choice, on_host
from .._radial.spinors import flat
from .._response.problem import MATRICES, Problem
from .core import Core
from .fields import Orbitals

# For each rank, the largest binding energy of a shell that takes part, in units of the outermost one's.
# The dipole has nearly all of the effect. For Ra+ the shells that this leaves out change Σ by 0.5%.
_DEEPEST = 5.0, 15.0, 5.0, 5.0, 5.0
CURE = "use Correlation(screening=False), or --no-screening"


class Roots(NamedTuple):
    """The amplitudes of each root as [λ, excitation], in the order of the channels (hole, empty states)."""

    rank: int
    channels: list[tuple[Orbitals, Orbitals]]
    omega: Array
    forward: Array
    backward: Array


def outer_shells(core: Core, shells: tuple[Shell, ...], depth: float) -> tuple[Shell, ...]:
    energies = {shell: core.orbital(shell).energies[0] for shell in shells}
    return tuple(shell for shell in shells if energies[shell] >= depth * max(energies.values()))


class _Positive(Problem):
    """It can be diagonalized, but knows too little of the negative energies to add them."""

    @functools.cached_property
    def orbital_block(self) -> Hessian:
        return hessian(self.ground.model, self.spinors, self.ground.state, self.symmetry, self.frozen, negative=False)


def _modes(core: Core, problem: Problem) -> tuple[Array, Array, Array]:
    """ω, and X + Y and X − Y as [variable, λ]. Each shape is assembled once, which does not repay compiling it."""
    with on_host() if choice() is None else contextlib.nullcontext():
        spectrum = problem.spectrum()
    if len(spectrum.irregular):
        raise InputError(f"The core of {core.atom.name} is unstable, and so cannot screen: {CURE}.")
    omega, *pair = spectrum.modes(spectrum.regular)
    return omega, *problem.as_a_and_b(*pair)


@functools.lru_cache(maxsize=len(_DEEPEST))
def core_roots(core: Core, shells: tuple[Shell, ...], rank: int) -> Roots:
    assert core.solution is not None
    symmetry, frozen = Symmetry(rank, rank % 2 == 1), frozenset(a for a, s in enumerate(core.shells) if s not in shells)
    require_room(core.model, symmetry, frozen, MATRICES)
    problem, channels, amplitudes = _Positive(core.solution, symmetry, "rpa", frozen), [], []
    (omega, u, v), variables = _modes(core, problem), problem.variables.first(problem.positive)
    for alpha, (a, kappa) in enumerate(zip(problem.channels.a, problem.channels.kappa.tolist(), strict=True)):
        if a not in frozen:
            hole, states, own = core.orbital(core.shells[a]), core.spectrum(kappa), variables.channel[0] == alpha
            channels.append((hole, empty := states.states[core.occupied(kappa) : states.positive]))
            overlap = flat(problem.spinors.values[problem.H.row[alpha], variables.state[0, own]]) @ flat(empty.values).T
            overlap *= np.sign(np.vdot(hole.values, core.solution.state.integrals.orbitals[a]))
            real, imaginary = (x[own].T * variables.weight[i, 0, own] @ overlap for i, x in enumerate((u, v)))
            amplitudes.append(np.array([real + imaginary, real - imaginary]) / 2)
    return Roots(rank, channels, omega, *np.concatenate(amplitudes, axis=-1))


def bare_energies(roots: Roots) -> Array:
    return np.concatenate([empty.energies - hole.energies for hole, empty in roots.channels])


def bare_roots(roots: Roots) -> Roots:
    gaps = bare_energies(roots)
    return roots._replace(omega=gaps, forward=np.eye(len(gaps)), backward=np.zeros((len(gaps), len(gaps))))
