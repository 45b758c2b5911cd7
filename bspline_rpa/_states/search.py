"""Orbitals for the mean of a set of levels, where the set is the lowest one on those orbitals.

The levels are first chosen on the eigenstates of a local potential, which favour no level over another. Orbitals that
none of them occupies then start as correlation orbitals. The choice is made again on the converged orbitals, until
it repeats.
"""

import dataclasses
import math
from typing import NamedTuple

import numpy as np
import scipy.linalg
from jaxtyping import Bool, Float

from .._atom.atom import Atom
from .._atom.configuration import capacity, filling
from .._atom.shells import Shell, in_order, subshells
from .._basis.spinors import Spinors
from .._basis.splines import Basis
from .._basis.symmetry import SCALAR
from .._ci.space import Space
from .._errors import ConvergenceError
from .._mcdf.box import COMFORTABLE, DISTORTED, automatic_basis, tail
from .._mcdf.energy import RadialIntegrals, evaluate
from .._mcdf.model import Model
from .._mcdf.room import require_memory
from .._mcdf.solve import Solution, solve_from
from .._mcdf.start import local_spinors, with_correlation_orbitals
from .._mcdf.variables import position
from .._numerics.arrays import Array
from .space import MOST_LEVELS, Selection, symmetries
from .survey import ROUGH, Root, integrals_of, lowest_roots, occupations, roots_of, selection_of

_OCCUPIED = 0.2  # electrons in some level, from which an orbital is more than a correlation orbital
_EXACTLY = 1e-12  # empty or full
_MOST_CHOICES = 8
_WIDER = 0, 1, 2, 4, 7, 12


class Found(NamedTuple):
    """The `solution` may have a smaller space than the `model`, less the orbitals that its levels leave undefined."""

    model: Model
    solution: Solution
    spinors: Spinors  # those of the solution's expansion
    integrals: RadialIntegrals  # of all orbitals of the model
    lowest: list[Root]  # what a survey finds there


def _electrons(model: Model) -> Float[Array, " a"]:
    """Those of the ground configuration, if the space holds it."""
    filled, space = filling(model.atom._element, model.atom.electrons), model.space
    groups = [subshells(shell.n, shell.l) for shell in space.active]
    active = [filled.get(group, 0) * s.size / capacity(group) for s, group in zip(space.active, groups, strict=True)]
    whole = math.isclose(sum(active), space.electrons)
    return np.array([shell.size for shell in space.core] + active) if whole else model.reference


def occupied_by(space: Space, roots: list[Root]) -> Bool[Array, " a"]:
    """The orbitals that hold an electron of some level, and those under them."""
    held, place = np.max([occupations(space, root) for root in roots], axis=0) > _OCCUPIED, position(space)
    return ((space.kappa[:, None] == space.kappa) & (place[:, None] <= place) & held).any(1)


def _defined(space: Space, rho: Float[Array, "a b"]) -> Space:
    """The energy cannot fix an orbital that is empty in all levels, nor tell one that is full from the core."""
    closed, active, first = list(space.core), list[Shell](), len(space.core)
    for kappa in {shell.kappa for shell in space.active}:
        a = first + np.flatnonzero(space.kappa[first:] == kappa)
        for b, share in zip(a, np.linalg.eigvalsh(rho[np.ix_(a, a)])[::-1], strict=True):
            if share > _EXACTLY:
                (closed if share > 1 - _EXACTLY else active).append(space.orbitals[b])
    core = in_order(closed)
    return Space(core, in_order(active), space.electrons + capacity(space.core) - capacity(core))


def _completed(space: Space, known: dict[int, Array], start: Array) -> Float[Array, "a p"]:
    """The expansion of all orbitals: those `known`, and in place of the others what `start` adds to them."""
    expansion = np.array([known.get(a, row) for a, row in enumerate(start)])
    for kappa in np.unique(space.kappa):
        same = np.flatnonzero(space.kappa == kappa)
        if lacking := [a for a in same if a not in known]:
            fixed = expansion[[a for a in same if a in known]]
            rest = start[same] - start[same] @ fixed.T @ fixed
            expansion[lacking] = scipy.linalg.svd(rest, full_matrices=False)[2][: len(lacking)] if len(fixed) else rest
    return expansion


def _converged(model: Model, spinors: Spinors, occupied: Array, count: int | None) -> Found:
    space, plain = model.space, np.eye(spinors.h.shape[1])[position(model.space)]
    start = with_correlation_orbitals(model, spinors, occupied)
    state = evaluate(model, spinors, start, (), ROUGH)
    inner = dataclasses.replace(model, space=_defined(space, state.rho))
    rows = [space.orbitals.index(shell) for shell in inner.space.orbitals]
    used = spinors.only(inner.space.kappa)
    solution = solve_from(inner, used, start[rows], state.vectors if inner == model else ())
    integrals = solution.state.integrals
    if inner != model:
        expansion = _completed(space, dict(zip(rows, solution.state.expansion, strict=True)), plain)
        integrals = integrals_of(model, spinors, expansion)
    if count is None:
        return Found(model, solution, used, integrals, _under(model, integrals, solution.state.energies.max()))
    return Found(model, solution, used, integrals, lowest_roots(model, integrals, symmetries(space), count))


def _under(model: Model, integrals: RadialIntegrals, energy: float) -> list[Root]:
    """The levels below this energy to which those of the model may decay by a photon of rank one or two."""
    near = [one for one in symmetries(model.space) if any(abs(one.J - own.J) <= 2 for own, _ in model.levels)]
    return lowest_roots(model, integrals, near, MOST_LEVELS, energy)


def _in_basis(model: Model, wanted: int | Selection, may_widen: bool) -> Found | None:
    """None if the box is too small for the levels from the start."""
    space, count = model.space, wanted if isinstance(wanted, int) else None
    spinors = local_spinors(model, _electrons(model))
    plain = np.eye(spinors.h.shape[1])[position(space)]
    if isinstance(wanted, int):
        integrals = integrals_of(model, spinors, plain)
        roots = lowest_roots(model, integrals, symmetries(space), wanted)
    else:
        state = evaluate(model, spinors, plain, (), ROUGH)
        integrals, roots = state.integrals, roots_of(wanted, state.energies, state.vectors)
    if may_widen and tail(model.grid, (integrals.orbitals[occupied_by(space, roots)] ** 2).sum(1)).max() > COMFORTABLE:
        return None
    found = _settled(model, spinors, roots, count)
    odd = sum(shells[0].l * n for shells, n in filling(model.atom._element, model.atom.electrons).items()) % 2 == 1
    if count and found.lowest[0].symmetry.odd != odd and (own := [one for one in symmetries(space) if one.odd == odd]):
        # Orbitals for one filling of a d or f shell hold the others high, so the known ground state gets its chance.
        other = _settled(model, spinors, lowest_roots(model, integrals, own, count), count)
        return min(found, other, key=lambda one: one.solution.state.energies.min())
    return found


def _settled(model: Model, spinors: Spinors, roots: list[Root], count: int | None) -> Found:
    tried: dict[Selection, Found] = {}
    while (selection := selection_of(roots)) not in tried:
        if len(tried) == _MOST_CHOICES:
            raise ConvergenceError(
                f"Which levels of {model.atom.name} are the lowest {count} changes with the orbitals: use select."
            )
        found = _converged(
            dataclasses.replace(model, levels=selection), spinors, occupied_by(model.space, roots), count
        )
        tried[selection], roots = found, roots if count is None else found.lowest
    # Two sets may each make the other the lower one. Of such a cycle, take the set that ends lowest.
    cycle = list(tried.values())[list(tried).index(selection) :]
    return min(cycle, key=lambda one: one.solution.state.energies.max())


def _widened(found: Found, basis: Basis) -> Found:
    model = dataclasses.replace(found.solution.model, basis=basis)
    spinors, expansion = found.solution.spinors(model, model.space.kappa)
    return found._replace(solution=solve_from(model, spinors, expansion, found.solution.state.vectors), spinors=spinors)


def search(atom: Atom, space: Space, wanted: int | Selection, breit: bool, basis: Basis | None) -> Found:
    """`wanted` is a number of the lowest levels, or such a number for each symmetry."""
    levels = tuple((one, 1) for one in symmetries(space)) if isinstance(wanted, int) else wanted
    found = None
    for above in _WIDER:
        model = Model(atom, space, basis or automatic_basis(atom, space, above), breit, levels=levels)
        require_memory(model, SCALAR, frozenset(), matrices=6, dense=False)
        may_widen = basis is None and above < _WIDER[-1]
        # A box that barely touched the orbitals has not changed which levels are the lowest.
        found = (
            _widened(found, model.basis)
            if found and found.solution.tail < DISTORTED
            else _in_basis(model, wanted, may_widen)
        )
        if found and not (may_widen and found.solution.tail > COMFORTABLE):
            break
    assert found
    return found
