"""Hyperfine constants as functions of the atom's parameters, to first order: ⟨v|T + δV|v⟩, with

    δv = Σ_p |p⟩⟨p|δF|v⟩/(ε_v − ε_p),

and the response of the core from the traced equations (P + Q) u = f.
"""

import dataclasses
import functools
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from ..._atom.atom import Atom
from ..._basis import interaction
from ..._basis.operators import magnetic_potential, scalar_potential
from ..._basis.splines import Grid
from ..._basis.symmetry import Symmetry
from ..._errors import InputError
from ..._mbpt.core import place
from ..._mbpt.core_polarization import TOLERANCE, is_polarizable, response_of
from ..._mbpt.fields import MeanField, Orbitals, elements, spherical
from ..._mbpt.terms import is_polarized
from ..._numerics.arrays import Array
from ..._numerics.kernels import pytree, static
from ..._response.problem import Problem
from ..._response.resolvent import Resolvent
from ..._states.valence_request import ValenceRequest
from ...operators import Operator
from ..hyperfine import Hyperfine, couplings_of
from .atom import AtomPoint, Parameters
from .ground import GroundPoint, ground_search
from .problem import Options
from .searches import Fields, Search, change_in, solved

_DIFFERENCE = 1e-5
_OPERATORS = {
    "a_mhz": functools.partial(magnetic_potential, 1),
    "b_mhz_per_barn": functools.partial(scalar_potential, 2),
}


class Coupling(NamedTuple):
    """The operator of a hyperfine constant."""

    radial: Float[Array, "r 1"]
    slopes: dict[str, Float[Array, "r 1"]]
    scale: Float[Array, ""]
    response: Options | None

    @classmethod
    def of(
        cls, atom: Atom, grid: Grid, wanted: tuple[Operator, float], names: tuple[str, ...], response: Options | None
    ) -> "Coupling":
        operator, scale = wanted
        slopes = {name: _radial_slope(atom, grid, operator, name) for name in {"Z", "c", "rms_fm"} & set(names)}
        return cls(operator._build(atom, grid, 0.0).terms[0].radial, slopes, np.asarray(scale), response)

    def operator(self, key: str, atom: AtomPoint, given: Parameters) -> Any:
        changes = (slope * (given[name] - atom.numbers[name]) for name, slope in self.slopes.items())
        return _OPERATORS[key](self.radial + sum(changes))


@pytree
class ValencePoint:
    atom: AtomPoint
    core: GroundPoint | None
    fields: interaction.Fields
    coefficients: Float[Array, "p primitive"]  # of the eigenstates of F with the valence electron's κ
    energies: Float[Array, " p"]
    couplings: dict[str, Coupling]
    kappa: int = static()
    own: int = static()


def _radial_slope(atom: Atom, grid: Grid, operator: Operator, name: str) -> Array:
    """The radial function has steps at the edge of the nucleus, so central differences give its slope."""
    value = getattr(atom.nucleus if name == "rms_fm" else atom, name)

    def radial(x: float) -> Array:
        changed = {"nucleus": dataclasses.replace(atom.nucleus, rms_fm=x)} if name == "rms_fm" else {name: x}  # type: ignore[arg-type]
        return operator._build(dataclasses.replace(atom, **changed), grid, 0.0).terms[0].radial

    return (radial(value * (1 + _DIFFERENCE)) - radial(value * (1 - _DIFFERENCE))) / (2 * _DIFFERENCE * value)


def hyperfine_search(found: Hyperfine, names: tuple[str, ...]) -> Search:
    request = found._request
    assert isinstance(request, ValenceRequest)
    if request.waves or request.relaxed:
        raise InputError(
            'Hyperfine constants have derivatives in the approximations "df" and "df+rpa", in the frozen core.'
        )
    if request.atom._corrections.recoil:
        raise InputError("Hyperfine constants have no derivatives with the recoil of the nucleus: drop recoil.")
    core, (shell,), point, solvers = request.core, request.states, None, dict[str, Any]()
    wanted = couplings_of(found.J, found.magnetization, found._moments.g_factor)
    ranks = {key: Symmetry(operator.rank, False) for key, (operator, _) in wanted.items()}
    ranks = {
        key: rank for key, rank in ranks.items() if is_polarized(request.approximation) and is_polarizable(core, rank)
    }
    if (solution := core.solution) is not None:
        (point, solvers, _), spinors = ground_search(solution, names, *ranks.values())
        for key, rank in ranks.items():
            solvers[key] = functools.partial(_static_response, Resolvent(Problem(solution, rank, spinors=spinors)))
    listed = {
        key: Coupling.of(
            core.atom, core.grid, one, names, Options(ranks[key], "rpa", frozenset()) if key in ranks else None
        )
        for key, one in wanted.items()
    }
    spectrum, highest = (
        core.spectrum(shell.kappa),
        shell.size // 2 + max((s.size // 2 for s in core.shells), default=0) + 2,
    )
    atom, fields = AtomPoint.of(core.atom, core.grid, names), interaction.fields_of(core.grid, highest, False)
    whole = ValencePoint(
        atom, point, fields, spectrum.coefficients, spectrum.states.energies, listed, shell.kappa, place(shell)
    )
    return Search(whole, solvers, core.basis.size)


def _static_response(resolvent: Resolvent, f: Array, _: bool) -> Array:
    return resolvent(f, 0 * f, np.zeros(1), np.zeros(1), TOLERANCE)[0]


def hyperfine_fields(point: ValencePoint, token: Array, given: Parameters) -> Fields:
    spinors, own = (
        point.atom.spinors(point.atom.surroundings(given), (point.kappa,), point.coefficients[None]),
        slice(point.own, point.own + 1),
    )
    states, column = Orbitals(point.kappa, point.energies, spinors.values[0]), spinors.h[0, :, point.own]
    if ground := point.core and point.core.relaxed(given, token):
        space = ground.model.space
        density = spherical(space.kappa, ground.state.integrals.orbitals, 2 * space.j + 1)
        column += MeanField(point.fields, density)(states, states[own])[:, 0, 0] / np.sqrt(2 * abs(point.kappa))
    is_own, change = np.arange(len(column)) == point.own, change_in(column)
    v = states.combined(
        jnp.where(is_own, 1.0, change / (point.energies[own] - point.energies + is_own))[None], point.energies[own]
    )
    found = {"energy": column[point.own], "b_mhz_per_barn": jnp.zeros(())}
    for key, coupling in point.couplings.items():
        element = elements(T := coupling.operator(key, point.atom, given), v, v).sum()
        if coupling.response:
            problem = coupling.response.about(ground)
            u = solved(token, key, functools.partial(problem.times, 0), problem.source(T)[0])
            element += MeanField(point.fields, response_of(problem, u, 0 * u))(v, v).sum()
        found[key] = coupling.scale * element
    return found
