"""The same levels in a slightly different atom: the same basis, references and numbers, even if two have crossed."""

import dataclasses
import functools
from typing import Any

import numpy as np

from .._atom.atom import Atom
from .._basis.symmetry import Symmetry
from .._errors import InputError
from .._mcdf.solve import Solution, solve
from .._numerics.arrays import Array
from .averaged import Averaged
from .ground import wrap
from .levels import Levels
from .lowest import levels_from
from .many_electrons import ManyElectrons, theory_of
from .mcrrpa import Mcrrpa
from .multireference import MultireferenceCI, core_under, tolerance_for_lines
from .one_electron import OneElectron, one_electron, selected_shells
from .pair_search import _attempt
from .space import Selection
from .survey import roots_of
from .theory import Solved, Theory
from .two_electrons import TwoElectrons
from .valence_request import symmetry_of


def solution_in(solution: Solution, atom: Atom) -> Solution:
    return solve(dataclasses.replace(solution.model, atom=atom), solution)


def _up_to(levels: list[tuple[Symmetry, int]]) -> Selection:
    """All of each symmetry, up to the highest of these numbers."""
    return tuple({symmetry: number + 1 for symmetry, number in sorted(levels)}.items())


@functools.singledispatch
def _moved(theory: Theory, atom: Atom) -> tuple[Any, Array]:
    """The theory, and the total energies."""
    raise InputError(f"These levels of {atom.name} have no derivatives: take differences.")


@_moved.register
def _(theory: Averaged, atom: Atom) -> tuple[Any, Array]:
    solution = solution_in(theory.solution, atom)
    roots = {root[1:3]: root for root in roots_of(solution.model.levels, solution.energies, solution.state.vectors)}
    moved = dataclasses.replace(theory, atom=atom, solution=solution)
    vars(moved)["roots"] = [roots[root[1:3]] for root in theory.roots]
    return moved, theory.in_order(solution.energies)


@_moved.register
def _(theory: Mcrrpa, atom: Atom) -> tuple[Any, Array]:
    ground = wrap(solution_in(theory.request.ground._solution, atom), theory.automatic)
    request, limit = dataclasses.replace(theory.request, ground=ground), ground._solution.threshold(frozenset())
    moved = dataclasses.replace(theory, atom=atom, request=request, limit=ground.energy + limit)
    return moved, ground.energy + np.array([0.0, *(one.energy for one in moved.excitations)])


@_moved.register
def _(theory: OneElectron, atom: Atom) -> tuple[Any, Array]:
    kinds = list(map(symmetry_of, theory.shells))
    first = [selected_shells(atom, ((kind, 1),))[0].n for kind in kinds]
    wanted = _up_to([(kind, shell.n - n) for kind, shell, n in zip(kinds, theory.shells, first, strict=True)])
    moved: Any = one_electron(atom, wanted, theory.breit, theory.basis, theory.options).theory
    same = [moved.shells.index(shell) for shell in theory.shells]
    own = {"removal": moved.removal[same], "coefficients": moved.coefficients[same], "model": moved.model}
    moved = dataclasses.replace(theory, atom=atom, limit=moved.limit, **own)
    return moved, moved.total_energy


@_moved.register
def _(theory: TwoElectrons, atom: Atom) -> tuple[Any, Array]:
    wanted, above = _up_to([level[:2] for level in theory.levels]), theory.series[0] - 4
    moved = _attempt(atom, wanted, theory.breit, theory.basis, theory.options, above)
    levels = {level[:2]: level for level in moved.levels}
    moved = dataclasses.replace(moved, automatic=theory.automatic, errors=theory.errors)
    moved = moved.with_levels([levels[level[:2]] for level in theory.levels])
    return moved, moved.total_energy


@_moved.register
def _(theory: ManyElectrons, atom: Atom) -> tuple[Any, Array]:
    core = core_under(atom, theory.references, theory.basis, theory.breit)
    ci = MultireferenceCI(core, theory.references, theory.breit, theory.options, tolerance_for_lines(atom), smooth=True)
    found = theory._solved(ci, theory.wave_functions)
    limit = theory.limit + found.levels[0].energy - theory.energies[0]  # which is an estimate in any case
    moved = theory_of(atom, theory.breit, theory.automatic, (), limit, theory.targets, found, found.levels)
    return moved, moved.energies


def levels_in(found: Levels, atom: Atom) -> Levels:
    theory, energies = _moved(found._theory, atom)
    shift = energies[0] - found.total_energy[0]
    vars(theory)["missed"] = tuple((energy + shift, symmetry) for energy, symmetry in found._theory.missed)
    return levels_from(Solved(theory, found._names, energies, found._symmetries), found._method, True)
