"""The calculations that JAX can pass through: which fields have derivatives, their shapes and their paths."""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from ..._atom.atom import Atom
from ..._ci.space import Space
from ..._continuum.emission import DipoleAmplitudes
from ..._deferred import Deferred, is_pending
from ..._errors import InputError, integer
from ..._mcdf.solve import rebased
from ..._mcdf.space import space_of
from ..._numerics.arrays import Array
from ..._numerics.devices import Device
from ..._states import excitations as lines
from ..._states import ground as states
from ..._states import response_polarizability as alphas
from ..._states.calculation import calculation
from ..._states.open_shell_polarizability import open_shell_polarizability
from ..._states.response_request import Request, frozen_orbitals
from .. import photoionization as spectra
from .continuum import spectrum_fields, spectrum_search
from .ground import ground_fields, ground_search
from .plain import plain_atom
from .response import WHOLE, lines_fields, lines_search, polarizability_fields, polarizability_search
from .searches import Fields
from .tracing import Rule, traceable
from .valence import hyperfine_fields, hyperfine_search

_GROUND = "energy", "orbital_energies", "occupations", "mean_radii"
_LINES = "energy", "wavelength_nm", "line_strength", "f_length", "f_velocity", "rate_per_s", "threshold"
_SPECTRUM = "cross_section_mb", "partial_mb", "branching", "beta", "xi", "eta", "zeta"
HYPERFINE = "a_mhz", "b_mhz_per_barn", "energy"
_NUMBER = np.zeros(())


def _space(atom: Any, active: object) -> Space:
    """The shells, which no traced number changes."""
    return space_of(plain_atom(atom) if isinstance(atom, Atom | Deferred) else Atom(atom), active)


def _resized(ground: states.GroundState, size: int) -> states.GroundState:
    """In the same box, with a basis of this size that then stays."""
    return states.wrap(rebased(ground._solution, dataclasses.replace(ground.basis, size=size)), False)


def _ground_shapes(atom: Any, active: object, **_: Any) -> Fields:
    by_orbital = dict.fromkeys(map(str, _space(atom, active).orbitals), _NUMBER)
    return dict.fromkeys(_GROUND, by_orbital) | {"energy": _NUMBER}


def _ground(size: int | None, **arguments: Any) -> Any:
    ground = states.checked(states.ground_state(**arguments))
    return ground, lambda names: ground_search((_resized(ground, size) if size else ground)._solution, names)[0]


def _lines_shapes(count: object, **_: Any) -> Fields:
    return dict.fromkeys(_LINES, np.zeros(integer("count", count, 1, 10**6))) | {"threshold": _NUMBER}


def _lines(size: int | None, **arguments: Any) -> Any:
    found, problem, roots = lines.solve_lines(**arguments)
    if size:
        return _lines(None, **arguments | {"ground": _resized(found.ground, size)})
    return found, functools.partial(lines_search, problem, roots)


def _shape(omega: Any) -> tuple[int, ...]:
    return omega.shape if is_pending(omega) else alphas.frequencies(omega).shape


@calculation
def polarizability(
    ground: states.GroundState,
    omega: Array = 0.0,
    rank: int = 1,
    method: str = "rpa",
    frozen: str | None = None,
    *,
    device: Device = None,
) -> Array:
    if (request := Request.of(ground, method, frozen, any_j=True)).ground.J:
        return open_shell_polarizability(request, omega, rank)
    return alphas.solve_polarizability(request, omega, rank)[0]


def _polarizability(size: int | None, ground: Any, omega: Array, rank: int, **options: Any) -> Any:
    alpha, resolvent = alphas.solve_polarizability(Request.of(ground, **options), omega, rank)
    if size:
        return _polarizability(
            None, _resized(states.wrap(resolvent.problem.ground, False), size), omega, rank, **options
        )
    return alpha, functools.partial(polarizability_search, resolvent, alphas.frequencies(omega))


def _box_is_known(names: tuple[str, ...], arguments: dict[str, Any]) -> bool:
    """An automatic basis grows with the photon energy."""
    ground = arguments["ground"]
    return "omega" not in names or (
        ground._arguments["basis"] is not None if isinstance(ground, Deferred) else not ground._automatic
    )


def _require_dipole(nondipole: object) -> None:
    if nondipole:
        raise InputError("Only the dipole approximation of photoionization passes through JAX: take differences.")


def _spectrum_shapes(ground: Any, omega: Any, frozen: object, coupled: object, nondipole: object, **_: Any) -> Fields:
    _require_dipole(nondipole)
    if isinstance(ground, Deferred):
        space = _space(ground._arguments["atom"], ground._arguments["active"])
    else:
        space = states.checked(ground)._solution.model.space
    values, still = np.zeros(_shape(omega) or 1), frozen_orbitals(space, frozen, coupled)
    by_shell = {str(shell): values for a, shell in enumerate(space.orbitals) if a not in still}
    return dict.fromkeys(_SPECTRUM, by_shell) | {"cross_section_mb": values}


def _spectrum(_: None, nondipole: object, **arguments: Any) -> Any:
    _require_dipole(nondipole)
    spectrum, emission = spectra.solve_photoionization(**arguments)
    if not isinstance(emission, DipoleAmplitudes):
        raise InputError("Only the continuum of a ground state with J=0 has derivatives: take differences.")
    return spectrum, functools.partial(spectrum_search, spectrum, emission)


def hyperfine_shapes(**_: Any) -> Fields:
    return dict.fromkeys(HYPERFINE, _NUMBER)


def with_hyperfine_derivatives(function: Callable[..., Any]) -> Callable[..., Any]:
    """For a function from an atom and a basis to the constants of its valence electron."""

    def solve(size: int | None, **arguments: Any) -> Any:
        found = function(**arguments)
        if size:
            return solve(None, **arguments | {"basis": dataclasses.replace(found.basis, size=size)})
        return found, functools.partial(hyperfine_search, found)

    rule = Rule(HYPERFINE, hyperfine_shapes, solve, hyperfine_fields, order=1)
    return traceable(function, rule)


POLARIZABILITY = Rule(
    (WHOLE,), lambda omega, **_: {WHOLE: np.zeros(_shape(omega))}, _polarizability, polarizability_fields, _box_is_known
)
ground_state = traceable(states.ground_state, Rule(_GROUND, _ground_shapes, _ground, ground_fields))
excitations = traceable(lines.excitations, Rule(_LINES, _lines_shapes, _lines, lines_fields))
ground_polarizability = traceable(polarizability, POLARIZABILITY)
# Which channels are open, and which reach the wall, depends on thresholds that only the search knows.
photoionization = traceable(
    spectra.photoionization,
    Rule(_SPECTRUM, _spectrum_shapes, _spectrum, spectrum_fields, lambda *_: False, order=1),
)
