"""From an atom of two valence electrons to its levels, in a box that holds them."""

import dataclasses
import math

import numpy as np
import scipy.linalg
from jaxtyping import Float

from .._atom.atom import Atom
from .._atom.lowest import warn_if_core_is_excited
from .._atom.shells import Shell
from .._basis.splines import Basis, warn_if_coarse
from .._ci.space import Space
from .._errors import ConvergenceError, InputError, warn
from .._mbpt.core import closed_shells, core_of, valence_basis
from .._mbpt.partial_waves import ALL_ORDER, SCREENED
from .._mcdf.box import DISTORTED
from .._numerics.arrays import Array
from .frozen import order_errors, qed_errors
from .methods import AUTO, CI
from .naming import Name
from .pair_levels import PairCI, PairLevel
from .pair_sweep import lowest_pair_levels
from .space import Selection
from .theory import Solved
from .two_electrons import TwoElectrons, ion_of, pair_ci

_L_MAX, _ASYMPTOTIC = 6, 3


def _at_wall(theory: TwoElectrons) -> float:
    return max(theory.expectation(n, theory.grid.r > 0.9 * theory.grid.radius) for n in range(len(theory.levels)))


def _errors(ci: PairCI, levels: list[PairLevel]) -> Float[Array, " level"]:
    found = ci.wave_functions(levels)
    h = scipy.linalg.block_diag(*(qed_errors(found.orbitals.core, one) for one in found.orbitals.sets))
    qed = ((found.density_matrix(n) * h).sum() for n in range(len(levels)))
    rows = [(E[0], E[0] - E[-1], tail, x) for (_, _, E, tail, _), x in zip(levels, qed, strict=True)]
    return order_errors(np.reshape(rows, (-1, 4)).T, ci.H.effective())


def _attempt(
    atom: Atom, wanted: int | Selection, breit: bool, basis: Basis | None, method: CI, above: int
) -> TwoElectrons:
    """With orbitals for the levels up to `above` steps in n beyond the lowest."""
    ion, z = ion_of(atom), max(atom.charge + 1, 1)
    first = 1 + max((shell.n for shell in closed_shells(ion)), default=0)
    top = max(min(first, 1 + math.sqrt(z)), 2) + above
    automatic = dataclasses.replace(valence_basis(ion, (Shell(first + above, -1),)), radius=top * (2 * top + 19) / z)
    core = core_of(ion, basis or automatic, breit)
    l_max = max(_L_MAX, math.ceil(top)) if method.l_max is None else method.l_max
    series = tuple(above + 4 if l < 3 else max(math.ceil(top) + 2 - l - (l > 3), 0) for l in range(l_max + 1))
    ci, orbitals = pair_ci(core, method, series, breit)
    limit = orbitals["ion_energies"].min() + core.model.vacuum
    levels, others = lowest_pair_levels(ci, wanted, ci.origin + limit)
    missed = tuple(level[:2] for level in others)
    common = atom, Space(core.shells, (), 2), core.basis, breit, basis is None, missed, ci.origin + limit
    resolved = limit - (atom.charge + 1) ** 2 / (2 * (top + 1) ** 2)
    errors = _errors(ci, levels) if ci.H.effective() or not core.shells else None
    theory = TwoElectrons(*common, method, errors, series, resolved, **orbitals, levels=tuple(levels))
    vars(theory).update(core=core, ci=ci)
    return theory


def two_electrons(atom: Atom, wanted: int | Selection, breit: bool, basis: Basis | None, method: CI) -> Solved:
    if method.orbitals:
        raise InputError("Correlation orbitals serve one valence electron, and not the CI of two: drop orbitals.")
    if method.core == SCREENED:
        raise InputError('The screened Σ serves one valence electron: use method=br.CI(core="all-order").')
    if method.extrapolate and method.l_max is not None and method.l_max < _ASYMPTOTIC:
        raise InputError(f"Extrapolation needs l_max ≥ {_ASYMPTOTIC} here: raise l_max or turn extrapolation off.")
    warn_if_core_is_excited(atom, closed_shells(ion_of(atom)))
    method = method._with_core(ALL_ORDER) if method.core == AUTO else method
    steps = math.isqrt(wanted // 2) if isinstance(wanted, int) else max(max(n, one.J - 1) for one, n in wanted) - 1
    for above in range(max(steps, 2), max(steps, 2) + 5, 2):
        theory = _attempt(atom, wanted, breit, basis, method, above)
        if not theory.levels or (atom.charge < 0 and theory.total_energy[-1] > theory.limit):
            raise InputError(f"{atom.name} has not so many bound levels of these symmetries: ask for fewer, or none.")
        bound = [
            level.energies[0] for level, e in zip(theory.levels, theory.total_energy, strict=True) if e < theory.limit
        ]
        full = not isinstance(wanted, int) or len(theory.levels) == wanted or atom.charge < 0
        held = full and len(bound) == len(theory.levels) and bound[-1] <= theory.resolved
        if held and (basis is not None or _at_wall(theory) < DISTORTED):
            break
    else:
        raise ConvergenceError(
            f"The highest of these levels of {atom.name} lie too close to the ionization limit or above it, or the box "
            f"of {theory.basis.radius:g} bohr is too small for them: ask for fewer, or use MCDF."
        )
    if basis is not None:
        warn_if_coarse(atom, basis)
        if _at_wall(theory) > DISTORTED:
            warn(f"The box of {basis.radius:g} bohr squeezes the highest of these levels: use a larger radius.")
    names: dict[int, Name] = {}
    for symmetry in {level.symmetry for level in theory.levels}:
        own = theory.wave_functions.numbers_of(symmetry)
        names.update(zip(own, theory.names_of([theory.wave_functions.levels[n] for n in own]), strict=True))
    symmetries = tuple(level.symmetry for level in theory.levels)
    return Solved(theory, tuple(names[i] for i in range(len(names))), theory.total_energy, symmetries)
