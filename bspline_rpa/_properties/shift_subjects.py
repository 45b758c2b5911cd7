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
from .._numerics.devices import on_host
from .._response.lowest import Roots, find_roots, require_refined
from .._response.problem import Problem
from .._response.retardation import line_energies
from .._states.averaged import Averaged
from .._states.ground import GroundState, checked, refuse_traced, wrap
from .._states.levels import Levels
from .._states.lines import Lines
from .._states.many_electrons import ManyElectrons
from .._states.mcrrpa import Mcrrpa
from .._states.one_electron import OneElectron
from .._states.two_electrons import TwoElectrons
from . import differences
from .derivatives.slopes import Slopes
from .differences import Energies
from .expectation_values import held_core, held_electron, held_levels, held_many, held_pairs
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
    held: Energies | None  # None where there is no wave function to take an expectation value with
    slopes: Callable[[str], Float[Array, " state"]] | None = None  # by name, where differences would drown in round-off
    from_lowest: bool = False  # whether a line ends on the first state
    style: str = "#.5g"  # the digits that a shift holds against the limit of its method

    def _by(self, name: str) -> Float[Array, " state"]:
        if self.slopes:
            return self.slopes(name)
        return getattr(differences, name)(lambda atom: self.moved(atom, self.breit), self.atom).slope

    def by_alpha_squared(self) -> Float[Array, " state"]:
        return self._by("by_alpha_squared")

    def by_radius_squared(self) -> Float[Array, " state"]:
        is_point = isinstance(self.atom.nucleus, Point)
        return np.full(len(self.labels), np.nan) if is_point else self._by("by_radius_squared")


def _solved(solution: Solution, atom: Atom, breit: bool) -> Solution:
    return solve(dataclasses.replace(solution.model, atom=atom, breit=breit), solution)


def _of_ground(ground: GroundState) -> Subject:
    solution, names = checked(ground)._solution, (ground._heading, ground._facts())

    def moved(atom: Atom, breit: bool) -> Array:
        return _solved(solution, atom, breit).energies

    held = functools.partial(held_levels, solution)
    return Subject(ground.atom, ground.breit, (ground.label,), np.array([ground.energy]), *names, moved, held)


def of_lines(lines: Lines, solved: tuple[Problem, Roots] | None = None) -> Subject:
    """`solved` spares finding the roots again."""
    request, ground = lines._request, lines.ground

    def roots(solution: Solution) -> Any:
        problem = dataclasses.replace(request, ground=wrap(solution, False)).problem(lines._symmetry)
        require_refined(found := find_roots(problem, len(lines)))
        return problem, found

    def moved(atom: Atom, breit: bool) -> Array:
        return line_energies(*roots(_solved(ground._solution, atom, breit)))

    @functools.cache
    def prepared() -> Slopes:
        problem, found = solved or roots(ground._solution)
        require_refined(found)
        return Slopes(problem, found)

    def slopes(name: str) -> Array:
        own = prepared()
        with on_host():
            return getattr(own, name)()

    names = lines.labels, lines.energy, request.heading, request.facts() | {"multipole": lines.multipole}
    return Subject(ground.atom, ground.breit, *names, moved, None, slopes)


def _of_roots(found: Levels, theory: Mcrrpa) -> Subject:
    """The ground level, and the lines of each symmetry on top of it."""
    ground = _of_ground(theory.request.ground)

    def total(part: Callable[[Subject], Array]) -> Array:
        of = functools.cache(lambda lines: part(of_lines(lines)))
        return part(ground) + np.array([0.0, *(of(one.lines)[one.number] for one in theory.excitations)])

    def moved(atom: Atom, breit: bool) -> Array:
        return total(lambda one: one.moved(atom, breit))

    names = found.labels, found.total_energy, theory.heading, theory.facts()
    return Subject(found.atom, found.breit, *names, moved, None, lambda name: total(lambda one: one._by(name)), True)


def _of_levels(found: Levels) -> Subject:
    if isinstance(theory := found._theory, Mcrrpa):
        return _of_roots(found, theory)

    def moved(atom: Atom, breit: bool) -> Array:
        return (theory if breit == theory.breit else dataclasses.replace(theory, breit=breit)).moved(atom)

    def held(atom: Atom) -> Array:
        if isinstance(theory, Averaged):
            return theory.in_order(held_levels(theory.solution, atom))
        if isinstance(theory, TwoElectrons):
            return held_core(theory.core, atom) + held_pairs(theory, atom)
        if isinstance(theory, ManyElectrons):
            return held_many(theory, atom)
        assert isinstance(theory, OneElectron)
        return held_core(theory.core, atom) + np.ravel(
            [held_electron(theory.core, one, atom) for one in theory.orbitals]
        )

    names = found.labels, found.total_energy, theory.heading, theory.facts()
    return Subject(
        found.atom, found.breit, *names, moved, held, None, True, "#.5g" if isinstance(theory, Averaged) else "#.3g"
    )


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
    Lines: of_lines,
    ValenceState: _of_valence_state,
}


def subject_of(found: object) -> Subject:
    refuse_traced(found)
    if not (make := _KINDS.get(type(found))):
        raise InputError(
            f"A {type(found).__name__} will not do here: pass the whole result of levels, ground_state or excitations."
        )
    return make(found)
