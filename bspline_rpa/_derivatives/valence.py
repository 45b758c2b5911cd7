"""Hyperfine constants after a complex step: ⟨v|T + δV|v⟩ with the orbital, the operator and the response moved.

δv = Σ_p |p⟩⟨p|δF|v⟩/(ε_v − ε_p),        (P + Q) δu = δf − δ(P + Q) u.
"""

from collections.abc import Sequence

import numpy as np

from .._atom.atom import Atom
from .._atom.shells import Shell
from .._errors import InputError
from .._ground.solve import Solution
from .._machine.arrays import Array
from .._one_electron.hyperfine import Hyperfine, couplings, shared_vertex
from .._radial.operators import Operator
from .._radial.spinors import Spinors, moved_spinors
from .._slopes import moved, slope
from .._valence.core import Core, place
from .._valence.element import is_polarized
from .._valence.fields import Field, Orbitals, elements, spherical
from .._valence.polarization import TOLERANCE, Vertex, response_of
from ..operators import Operator as Definition
from .ground import moved_atom, moved_grounds

_DIFFERENCE = 1e-5


def moved_orbital(core: Core, shell: Shell, atom: Atom, ground: Solution | None) -> Orbitals:
    (states, _, coefficients), own = core.spectrum(shell.kappa), [place(shell)]
    # Equal energies ask for no mixing: the set only stays orthonormal.
    still = Spinors(np.array([shell.kappa]), coefficients[None], None, None, np.zeros((1, len(states))))
    spinors = moved_spinors(still, atom, core.grid, 0.0)
    carried, column = Orbitals(shell.kappa, states.energies, spinors.values[0]), spinors.h[0][:, own[0]]
    if ground is not None:
        density = spherical(core.model.space.kappa, ground.state.integrals.orbitals, ground.occupations.real)
        column = column + Field(core.grid, density)(carried, carried[own])[:, 0, 0] / np.sqrt(shell.size)
    gaps, unit = states.energies[own] - states.energies, np.eye(len(states))[own]
    change = np.divide(slope(column), gaps, out=np.zeros(len(gaps)), where=gaps != 0)
    return carried.combined(moved(unit, change), moved(states.energies[own], slope(column[own])))


def moved_operator(core: Core, operator: Definition, name: str) -> Operator:
    """Its radial functions have steps, which no complex number can move, so central differences give their slopes."""
    h = _DIFFERENCE * getattr(core.atom.nucleus if name == "rms_fm" else core.atom, name)
    here, above, below = (operator._build(moved_atom(core.atom, name, step), core.grid, 0.0) for step in (0, h, -h))
    terms = zip(here.terms, above.terms, below.terms, strict=True)
    return here._replace(
        terms=tuple(t._replace(radial=moved(t.radial, (a.radial - b.radial) / (2 * h))) for t, a, b in terms)
    )


def _moved_fields(vertex: Vertex, operators: list[Operator], grounds: list[Solution]) -> list[Field]:
    resolvent, u, v = vertex.response
    problems = [resolvent.problem.about(ground) for ground in grounds]
    f = np.hstack([slope(p.source(T)[0] - p.times(0, u)) for p, T in zip(problems, operators, strict=True)])
    zeros = np.zeros(len(grounds))
    change = resolvent(f, 0 * f, zeros, zeros, TOLERANCE)[0]
    return [Field(vertex.core.grid, response_of(p, moved(u, change[:, [i]]), v)) for i, p in enumerate(problems)]


def hyperfine_slopes(found: Hyperfine, names: Sequence[str]) -> list[dict[str, Array]]:
    request = found._request
    if request.waves or request.relaxed:
        raise InputError('Hyperfine constants have derivatives at the levels "df" and "df+rpa", in the frozen core.')
    core, (shell,) = request.core, request.states
    grounds: list = [None] * len(names) if core.solution is None else moved_grounds(core.solution, names)
    orbitals = [moved_orbital(core, shell, moved_atom(core.atom, n), g) for n, g in zip(names, grounds, strict=True)]
    slopes = [{"energy": slope(v.energies[0]), "b_mhz_per_barn": 0.0} for v in orbitals]
    for key, (operator, scale) in couplings(shell, found.magnetization, found._moments.g_factor).items():
        operators = [moved_operator(core, operator, name) for name in names]
        values = np.array([elements(T, v, v).item() for T, v in zip(operators, orbitals, strict=True)])
        if (vertex := shared_vertex(core, operator, is_polarized(request.level))).polarized:
            fields = _moved_fields(vertex, operators, grounds)
            values += [field(v, v).item() for field, v in zip(fields, orbitals, strict=True)]
        for one, value in zip(slopes, values, strict=True):
            one[key] = scale * slope(value)
    return slopes
