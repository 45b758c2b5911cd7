"""The self-energy with the core polarized to all orders. The valence electron emits a root λ of the core's RPA
and absorbs it again,

    Σ_wv = Σ_λn ⟨w|D_λ|n⟩ ⟨v|D_λ + X_λ|n⟩ / (ε − ε_n ∓ ω_λ),

where D and X are the direct and exchange potentials of the root, and the lower sign is for n in the core.
With bare excitations a → m as the roots this is the second order, so the difference holds all that is new.
It lies in the outer shells and the low multipoles.
"""

import functools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .._angular.symmetry import Symmetry, connects
from .._angular.wigner import reduced_c, sign, spectator
from .._atom.shells import Shell
from .._errors import InputError
from .._ground.room import require_room
from .._machine.arrays import Array
from .._machine.progress import report
from .._radial.spinors import flat
from .._radial.splines import Grid
from .._response.problem import MATRICES, Problem
from .core import Core, place
from .fields import Orbitals, coulomb, vertices

# For each rank, the largest binding energy of a shell that takes part, in units of the outermost one's.
# The dipole has nearly all of the effect. For Ra+ the shells that this leaves out change Σ by 0.5%.
_DEEPEST = 5.0, 15.0, 5.0, 5.0, 5.0
_CURE = "use Correlation(screening=False), or --no-screening"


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


@functools.lru_cache(maxsize=len(_DEEPEST))
def core_roots(core: Core, shells: tuple[Shell, ...], rank: int) -> Roots:
    assert core.solution is not None
    symmetry, frozen = Symmetry(rank, rank % 2 == 1), frozenset(a for a, s in enumerate(core.shells) if s not in shells)
    require_room(core.model, symmetry, frozen, MATRICES)
    problem, channels, amplitudes = Problem(core.solution, symmetry, "rpa", frozen), [], []
    if len((spectrum := problem.spectrum()).irregular):
        raise InputError(f"The core of {core.atom.name} is unstable, and so cannot screen: {_CURE}.")
    omega, u, v = problem.modes(spectrum, spectrum.regular)
    perturbed = np.array(problem.perturbed(u, v))
    for alpha, (a, kappa) in enumerate(zip(problem.channels.a, problem.channels.kappa.tolist(), strict=True)):
        if a not in frozen:
            hole, states = core.orbital(core.shells[a]), core.spectrum(kappa)
            channels.append((hole, empty := states.states[core.occupied(kappa) : states.positive]))
            overlap = flat(problem.spinors.values[problem.H.row[alpha]]) @ flat(empty.values).T
            phase = np.sign(np.vdot(hole.values, core.solution.state.integrals.orbitals[a]))
            amplitudes.append(phase * perturbed[:, alpha] @ overlap)
    return Roots(rank, channels, omega, *np.concatenate(amplitudes, axis=-1))


def bare_roots(roots: Roots) -> Roots:
    gaps = np.concatenate([empty.energies - hole.energies for hole, empty in roots.channels])
    return roots._replace(omega=gaps, forward=np.eye(len(gaps)), backward=np.zeros((len(gaps), len(gaps))))


def _exchange(grid: Grid, rank: int, v: Orbitals, n: Orbitals, i: Orbitals, j: Orbitals) -> Array:
    """⟨v‖X‖n⟩ for the densities |i⟩⟨j|, as [n, i or j]: one of the two is a single orbital."""
    potential = np.zeros((len(i), len(grid.r)))
    for k in range(abs(v.kappa) + abs(i.kappa)):
        if connects(v.kappa, k, k % 2, i.kappa) and connects(n.kappa, k, k % 2, j.kappa):
            angular = spectator(i.j, j.j, k, v.j, n.j, rank) * reduced_c(n.kappa, k, j.kappa)
            legs = vertices(grid, k, v.kappa, v.values, i.kappa, i.values)[:, 0]
            potential -= angular * legs @ coulomb(grid, k).terms[0].radial.T
    return flat(n.values) @ flat(potential[:, None] * j.values).T / np.sqrt((2 * v.j + 1) * (2 * n.j + 1))


def _intermediate(core: Core, shells: tuple[Shell, ...], kappa: int, rank: int) -> Iterator[tuple[bool, Orbitals]]:
    """Whether they are in the core, and the states."""
    for other in range(-abs(kappa) - rank, abs(kappa) + rank + 1):
        if other and connects(kappa, rank, rank % 2, other):
            spectrum = core.spectrum(other)
            yield False, spectrum.states[core.occupied(other) : spectrum.positive]
            if holes := [place(shell) for shell in shells if shell.kappa == other]:
                yield True, spectrum.states[holes]


def self_energy(
    core: Core, shells: tuple[Shell, ...], shell: Shell, energy: float, *signed: tuple[int, Roots]
) -> Array:
    """Σ(energy) among the positive-energy states, summed over sets of roots of one rank, each with its sign.

    The exchange part is the small one, and is kept in the row and the column of v.
    """
    spectrum, v, (rank, channels, *_), grid = core.spectrum(shell.kappa), core.orbital(shell), signed[0][1], core.grid
    w, unit = spectrum.states[: spectrum.positive], np.eye(spectrum.positive)[place(shell)]
    charges = np.vstack([vertices(grid, rank, m.kappa, m.values, a.kappa, a.values)[0] for a, m in channels])
    direct, exchange = np.zeros((len(w), len(w))), np.zeros(len(w))
    for in_core, n in _intermediate(core, shells, shell.kappa, rank):
        legs = vertices(grid, rank, w.kappa, w.values, n.kappa, n.values)  # [n, w, μ]
        up = np.hstack([_exchange(grid, rank, v, n, m, a) for a, m in channels])
        down = np.hstack([sign(a.j - m.j) * _exchange(grid, rank, v, n, a, m) for a, m in channels])
        for weight, (*_, omega, X, Y) in signed:
            gaps = energy - n.energies[:, None] + (omega if in_core else -omega)
            if not in_core and (gaps >= 0).any():
                raise InputError(f"{shell} of {core.atom.name} lies among states with an excited core: {_CURE}.")
            residues, (first, second) = (X + Y) @ charges, (Y, X) if in_core else (X, Y)
            propagator = weight * residues.T / gaps[:, None]  # [n, μ, λ]
            direct += np.tensordot(legs @ (propagator @ residues), legs, ((0, 2), (0, 2))) / (2 * rank + 1)
            exchange += (legs @ (propagator @ (up @ first.T + down @ second.T)[..., None])).sum((0, 2))
    half = np.outer(exchange - unit * (unit @ exchange) / 2, unit)
    return (direct + half + half.T) / shell.size


def screening(core: Core, shells: tuple[Shell, ...], shell: Shell, energy: float, l_max: int) -> Array:
    """What the orders beyond the second add to Σ, in the multipoles that lead to no wave above `l_max`."""
    total = np.zeros((core.spectrum(shell.kappa).positive,) * 2)
    for rank, depth in enumerate(_DEEPEST):
        outer = outer_shells(core, shells, depth)
        if rank + max(one.l for one in (*outer, shell)) <= l_max:
            report(f"screening of {shell}: rank {rank}")
            roots = core_roots(core, outer, rank)
            total += self_energy(core, outer, shell, energy, (1, roots), (-1, bare_roots(roots)))
    return total
