"""The same levels in a slightly different atom: the same basis, references and numbers, even if two have crossed."""

import dataclasses
import functools
from typing import Any

import numpy as np

from .._atom.atom import Atom
from .._errors import InputError
from .._mcdf.solve import Solution, solve
from .._numerics.arrays import Array
from .averaged import Averaged
from .correlated import Correlated
from .ground import wrap
from .levels import Levels
from .lowest import levels_from
from .mcrrpa import Mcrrpa
from .survey import roots_of
from .theory import Solved, Theory


def solution_in(solution: Solution, atom: Atom) -> Solution:
    return solve(dataclasses.replace(solution.model, atom=atom), solution)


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
def _(theory: Correlated, atom: Atom) -> tuple[Any, Array]:
    return (moved := theory.in_atom(atom)), moved.total_energy


def levels_in(found: Levels, atom: Atom) -> Levels:
    theory, energies = _moved(found._theory, atom)
    shift = energies[0] - found.total_energy[0]
    vars(theory)["missed"] = tuple((energy + shift, symmetry) for energy, symmetry in found._theory.missed)
    return levels_from(Solved(theory, found._names, energies, found._symmetries), found._method, True)
