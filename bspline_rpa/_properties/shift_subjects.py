"""The results that have energies, behind one interface: the same states in a slightly different atom."""

import dataclasses
import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from jaxtyping import Float

from .._atom.atom import Atom
from .._atom.nucleus import Point
from .._errors import InputError
from .._mbpt.fields import Orbitals
from .._mcdf.solve import Solution, solve
from .._numerics.arrays import Array
from .._response.lowest import find_roots, require_refined
from .._response.retardation import line_energies
from .._states.averaged import Averaged
from .._states.correlated import Correlated
from .._states.ground import GroundState, checked, refuse_traced, wrap
from .._states.levels import Levels
from .._states.lines import Lines
from .._states.mcrrpa import Mcrrpa
from .derivatives.slopes import Slopes, slopes_of_mean, slopes_of_roots
from .differences import along, difference
from .expectation_values import held_ci, held_electron, held_levels
from .valence_state import ValenceState

Source = Levels | GroundState | Lines | ValenceState


@dataclass(frozen=True)
class Subject:
    atom: Atom
    breit: bool
    labels: tuple[str, ...]
    energy: Float[Array, " state"]
    heading: Callable[[str], tuple[str, ...]]
    facts: dict[str, Any]
    moved: Callable[[Atom, bool], Float[Array, " state"]]  # solved anew, with or without the Breit interaction
    held: Callable[[Atom], Array] | None  # None where there is no wave function to take an expectation value with
    slopes: Callable[[], Slopes] | None = None  # None where JAX has no pure path, as in CI
    from_lowest: bool = False  # whether a line ends on the first state
    style: str = "#.5g"  # the digits that a shift holds against the limit of its method

    def by_alpha_and_radius(self) -> Slopes:
        if self.slopes:
            return self.slopes()

        def slope(name: str) -> Array:
            return difference(lambda atom: self.moved(atom, self.breit), along(self.atom, name)).slope()

        q, nucleus = -self.atom.c / 2 * slope("c"), self.atom.nucleus
        return q, np.nan * q if isinstance(nucleus, Point) else slope("rms_fm") / (2 * nucleus.rms_fm)


def _solved(solution: Solution, atom: Atom, breit: bool) -> Solution:
    return solve(dataclasses.replace(solution.model, atom=atom, breit=breit), solution)


def _of_ground(ground: GroundState) -> Subject:
    solution, names = checked(ground)._solution, (ground._heading, ground._facts())

    def moved(atom: Atom, breit: bool) -> Array:
        return _solved(solution, atom, breit).energies

    held = functools.partial(held_levels, solution)
    slopes = functools.partial(slopes_of_mean, solution, np.arange(len(solution.energies)))
    return Subject(ground.atom, ground.breit, (ground.label,), np.array([ground.energy]), *names, moved, held, slopes)


def _of_lines(lines: Lines) -> Subject:
    request, ground = lines._request, lines.ground

    def moved(atom: Atom, breit: bool) -> Array:
        solution = _solved(ground._solution, atom, breit)
        problem = dataclasses.replace(request, ground=wrap(solution, False)).problem(lines._symmetry)
        require_refined(found := find_roots(problem, len(lines)))
        return line_energies(problem, found)

    def slopes() -> Slopes:
        q, field = slopes_of_roots(request, [lines._symmetry] * len(lines))
        return q[1:], field[1:]

    names = lines.labels, lines.energy, request.heading, request.facts() | {"multipole": lines.multipole}
    return Subject(ground.atom, ground.breit, *names, moved, None, slopes)


def _of_roots(found: Levels, theory: Mcrrpa) -> Subject:
    """The ground level, and the lines of each symmetry on top of it."""

    def moved(atom: Atom, breit: bool) -> Array:
        of = functools.cache(lambda lines: _of_lines(lines).moved(atom, breit))
        lowest = _of_ground(theory.request.ground).moved(atom, breit)
        return lowest + np.array([0.0, *(of(one.lines)[one.number] for one in theory.excitations)])

    def slopes() -> Slopes:
        q, field = (np.r_[0.0, x[1:]] + x[0] for x in slopes_of_roots(theory.request, theory.symmetries[1:]))
        return q, field

    names = found.labels, found.total_energy, theory.heading, theory.facts()
    return Subject(found.atom, found.breit, *names, moved, None, slopes, True)


def _of_levels(found: Levels) -> Subject:
    if isinstance(theory := found._theory, Mcrrpa):
        return _of_roots(found, theory)

    def moved(atom: Atom, breit: bool) -> Array:
        return (theory if breit == theory.breit else dataclasses.replace(theory, breit=breit)).moved(atom)

    def held(atom: Atom) -> Array:
        if isinstance(theory, Averaged):
            return theory.in_order(held_levels(theory.solution, atom))
        assert isinstance(theory, Correlated)
        return held_ci(theory, atom)

    names = found.labels, found.total_energy, theory.heading, theory.facts()
    if not isinstance(theory, Averaged):
        return Subject(found.atom, found.breit, *names, moved, held, None, True, "#.3g")
    slopes = functools.partial(slopes_of_mean, theory.solution, theory.in_order(np.arange(len(found))))
    return Subject(found.atom, found.breit, *names, moved, held, slopes, True)


def _of_valence_state(state: ValenceState) -> Subject:
    request, grid = state._request, state._request.core.grid
    same, (shell,) = functools.partial(dataclasses.replace, request, given_basis=state.basis), request.states

    def moved(atom: Atom, breit: bool) -> Array:
        return np.array([same(atom=atom, breit=breit).energy(shell)])

    def held(atom: Atom) -> Array:
        orbital = Orbitals(shell.kappa, None, (state.orbital(grid.r) * np.sqrt(grid.w))[None])
        return held_electron(same().core, orbital, atom)[0]

    if request.relaxed:
        raise InputError("The energy of a relaxed valence state is a Lagrange multiplier: use levels with MCDF.")
    names = (state.state,), np.array([state.energy]), request.heading, request.facts()
    return Subject(state.atom, request.breit, *names, moved, held)


_KINDS: dict[type, Callable[[Any], Subject]] = {
    Levels: _of_levels,
    GroundState: _of_ground,
    Lines: _of_lines,
    ValenceState: _of_valence_state,
}


def subject_of(found: object) -> Subject:
    refuse_traced(found)
    if not (make := _KINDS.get(type(found))):
        raise InputError(
            f"A {type(found).__name__} will not do here: pass the whole result of levels, ground_state or excitations."
        )
    return make(found)
