"""From an atom of one valence electron to its lowest Brueckner orbitals, and the order of Σ that they need."""

import contextlib
import math
from collections.abc import Sequence

import numpy as np
from jaxtyping import Float

from .._atom.atom import Atom
from .._atom.lowest import warn_if_core_is_excited
from .._atom.shells import Shell, subshells
from .._basis.splines import Basis
from .._basis.symmetry import Symmetry
from .._ci.space import Space
from .._errors import ConvergenceError, InputError, IntruderError
from .._mbpt.brueckner import brueckner
from .._mbpt.core import Core, closed_shells, core_of, lowest_outside, place, valence_basis
from .._mbpt.partial_waves import ALL_ORDER, SECOND_ORDER
from .._mbpt.structure_radiation import combine
from .._numerics.arrays import Array
from .frozen import closed_energy, effective_of, order_errors, qed_errors
from .methods import AUTO, CI, waves_of
from .one_electron import OneElectron, brueckner_state, ground_shell, in_primitives, kappa_of, name_of
from .space import Selection, symmetry_name
from .theory import Solved
from .valence_request import core_for, symmetry_of

_HIGHEST_L = 11
# The orders beyond the second change the correlation energy by up to a quarter. So while that is under this share of
# the binding energy, second order is within 1% of all orders; tests/states/test_estimates.py holds that on other ions.
_STRONG = 0.04


def _candidates(atom: Atom, count: int, basis: Basis | None, breit: bool) -> list[Shell]:
    """More states than `count`, in the order of their Dirac-Fock energies."""
    closed = closed_shells(atom)
    top = max(lowest_outside(closed, -1).n + math.isqrt(count), 2)
    core = core_of(atom, basis or valence_basis(atom, (Shell(top, -1),)), breit)
    every = (s for n in range(1, top + 1) for l in range(min(n, _HIGHEST_L + 1)) for s in subshells(n, l))
    return sorted((s for s in every if s not in closed), key=lambda shell: core.orbital(shell).energies[0])


def _lowest(core: Core, candidates: list[Shell], count: int, method: CI) -> list[Shell]:
    """Correlation may lift a state past others, but by no larger a share than it lifts a lower one of the same l.

    The list ends at the first state that lies among those of an excited core.
    """
    energies, gains = dict[Shell, float](), dict[int, float]()
    for shell in candidates:
        plain, edge = (
            core.orbital(shell).energies[0] - core.model.vacuum,
            sorted([*energies.values()] + [0.0] * count)[count - 1],
        )
        if plain * gains.get(shell.l, max(gains.values(), default=1.0)) < edge:
            try:
                energies[shell] = brueckner_state(core, shell, method)[0] - core.model.vacuum
            except (IntruderError, ConvergenceError):
                if not energies:
                    raise
                break
            gains[shell.l] = max(gains.get(shell.l, 1.0), energies[shell] / plain)
    return sorted(energies, key=energies.__getitem__)[:count]


def selected_shells(atom: Atom, selection: Selection) -> list[Shell]:
    shells = []
    for symmetry, count in selection:
        first = lowest_outside(closed_shells(atom), kappa_of(symmetry))
        if first.l > _HIGHEST_L:
            raise InputError(f"A level {symmetry_name(symmetry)} has l = {first.l}, above the limit of {_HIGHEST_L}.")
        shells += [Shell(first.n + step, first.kappa) for step in range(count)]
    return shells


def _missed(core: Core, shells: Sequence[Shell]) -> tuple[tuple[float, Symmetry], ...]:
    """The states below the highest of these, as Dirac-Fock has them, that a photon of rank one or two reaches."""
    top, found = max(core.orbital(shell).energies[0] for shell in shells), []
    for l in range(max(shell.l for shell in shells) + 3):
        for shell in (s for n in range(l + 1, max(shells).n + 2) for s in subshells(n, l)):
            if shell not in (*core.shells, *shells) and (energy := core.orbital(shell).energies[0]) < top:
                found.append((closed_energy(core) + float(energy), symmetry_of(shell)))
    return tuple(found)


def is_strongly_correlated(core: Core, method: CI) -> bool:
    lowest = core.orbital(shell := ground_shell(core.atom)).energies[0]
    gain = lowest - brueckner_state(core, shell, method._with_core(SECOND_ORDER))[0]
    return bool(gain > _STRONG * (core.model.vacuum - lowest))


def automatic(core: Core, method: CI) -> CI:
    """All orders take several times as long as the second."""
    if not method.orbitals and is_strongly_correlated(core, method):
        with contextlib.suppress(ConvergenceError):
            brueckner_state(core, ground_shell(core.atom), whole := method._with_core(ALL_ORDER))
            return whole
    return method._with_core(SECOND_ORDER)


def _errors(core: Core, shells: Sequence[Shell], energies: Array, method: CI) -> Float[Array, " level"] | None:
    steps, tails = np.zeros((2, len(shells)))
    qed = [qed_errors(core, core.orbital(shell)).item() for shell in shells]
    for i, shell in enumerate(shells):
        if waves := waves_of(core.atom, (shell,), method):
            found, own = brueckner(core, shell, waves), place(shell)
            steps[i] = waves.total(found.sigma)[own] if method.core == SECOND_ORDER else found.higher_orders[own]
            tails[i] = np.nan_to_num(waves.error(combine((np.eye(len(found.vector))[own], found.sigma))))
        elif core.shells:
            return None
    sigma = effective_of(core, method, -1) if method.core == ALL_ORDER else None
    return order_errors(np.array([energies, steps, tails, qed]), sigma)


def one_electron(atom: Atom, wanted: int | Selection, breit: bool, basis: Basis | None, method: CI) -> Solved:
    if atom.charge < 0:
        raise InputError(f"The neutral core of {atom.name} binds no electron without correlation: use MCDF.")
    warn_if_core_is_excited(atom, closed := closed_shells(atom))
    shells = _candidates(atom, wanted, basis, breit) if isinstance(wanted, int) else selected_shells(atom, wanted)
    core = core_for(atom, tuple(shells[: wanted + 2] if isinstance(wanted, int) else shells), basis, breit)
    method = automatic(core, method) if method.core == AUTO else method
    shells = _lowest(core, shells, wanted, method) if isinstance(wanted, int) else shells
    solved = {shell: brueckner_state(core, shell, method) for shell in shells}
    shells.sort(key=lambda shell: solved[shell][0])
    energies, coefficients = in_primitives(core, {shell: solved[shell] for shell in shells})
    missed, limit = () if isinstance(wanted, int) else _missed(core, shells), closed_energy(core) + core.model.vacuum
    common = atom, Space(closed, (), 1), core.basis, breit, basis is None, missed, limit
    own = tuple(shells), energies, coefficients, core.model
    theory = OneElectron(*common, method, _errors(core, shells, energies, method), *own)
    names, symmetries = tuple(name_of(closed, shell) for shell in shells), tuple(map(symmetry_of, shells))
    return Solved(theory, names, theory.total_energy, symmetries)
