"""The properties of MCDF levels as functions of the atom's parameters, to first order. Each element is

    ⟨f‖T‖i⟩ + ∂⟨f‖H‖i⟩/∂κ · κ(ω),

as in `_response/of_levels.py`, with the rotations κ from the traced equations of the response.
"""

import functools
import math
from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from ..._basis.multipoles import GAUGES, is_electric, multipole, pauli_strength
from ..._basis.operators import Operator, between
from ..._basis.spinors import Spinors
from ..._basis.symmetry import Symmetry
from ..._ci.entries import entries_of
from ..._ci.products import density, products_of
from ..._errors import InputError
from ..._mcdf.weights import OrbitalCICoupling
from ..._numerics.arrays import Array
from ..._numerics.kernels import pytree, static
from ..._response.problem import Problem
from ..._response.resolvent import Resolvent
from ..._states.averaged import Averaged
from ..._states.levels import Level, Levels
from ..._states.response_polarizability import frequencies
from ..._states.theory import Pair
from ..decays import Transitions
from ..hyperfine import Hyperfine, couplings_of
from .atom import Parameters
from .mean import MeanPoint, TracedMean, mean_search, search_of
from .problem import Options, TracedProblem
from .rates import LineList, line_list, rate_fields
from .response import ResponsePoint, driven
from .searches import Fields, Search, newton_step, solved
from .valence import Coupling

_M1 = Symmetry(1, False)


def _bare(levels: TracedMean, pairs: Sequence[Pair], T: Operator) -> Float[Array, " pair"]:
    """For a rank above zero. T has one column for each pair, or one for all."""
    space, orbitals = levels.ground.model.space, levels.ground.state.integrals.orbitals
    entries, found = entries_of(space, T.symmetry), []
    elements = between((T,), space.kappa, orbitals)[0][entries.one.a, entries.one.b]
    for n, (f, i) in enumerate(pairs):
        d = density(
            products_of(entries, levels.symmetries[f], levels.symmetries[i]), *(levels.vectors[x] for x in (f, i))
        )
        found.append(math.sqrt(2 * levels.symmetries[i].J + 1) * d[entries.one.i] @ elements[:, n % elements.shape[1]])
    return jnp.stack(found)


class _Polarization:
    """What the response of the orbitals adds to the elements of these pairs, each at its frequency."""

    def __init__(self, levels: TracedMean, options: Options, pairs: Sequence[Pair], omega: Array) -> None:
        ground, ends = levels.ground, [(levels.symmetries[f], levels.symmetries[i]) for f, i in pairs]
        self.problem: TracedProblem = options.about(ground)
        coupling = OrbitalCICoupling(
            ground.model, ground.state, self.problem.H, options.symmetry, options.frozen, tuple(sorted(set(ends)))
        )
        slopes = [
            math.sqrt(2 * ket.J + 1) * coupling.between(bra, levels.vectors[f], ket, levels.vectors[i])
            for (f, i), (bra, ket) in zip(pairs, ends, strict=True)
        ]
        self.slopes, self.omega = jnp.stack(slopes, -1), omega

    def __call__(self, token: Array, name: str, T: Operator) -> Float[Array, " pair"]:
        problem, omega = self.problem, self.omega
        source = tuple(map(jnp.asarray, problem.source(T)))

        def equations(x: tuple[Array, Array]) -> tuple[Array, ...]:
            return tuple(map(jnp.subtract, problem.equations(*x, omega, omega), source))

        u, v = newton_step(token, name, equations, solved(token, name, lambda x: x, jax.lax.stop_gradient(source)))
        return -(self.slopes[0] * u + self.slopes[1] * v).sum(0)


def _solver(theory: Averaged, spinors: Spinors, options: Options, omega: Array) -> Any:
    resolvent = functools.cache(lambda: Resolvent(options.problem(Problem, theory.solution, spinors)))
    return lambda right, transposed: driven(resolvent(), omega, right, transposed)


def levels_search(levels: Levels, names: tuple[str, ...]) -> Search:
    assert isinstance(levels._theory, Averaged)
    return search_of(levels._theory, names)[0]


def levels_fields(point: MeanPoint, token: Array, given: Parameters) -> Fields:
    levels = TracedMean.at(point, token, given)
    c, J, g = levels.ground.c, np.array([one.J for one in levels.symmetries]), jnp.zeros(len(levels.vectors))
    if len(turning := np.flatnonzero(J)):
        T = multipole(_M1, point.atom.splines.r, np.ones(1), "length", False, pauli_strength(point.atom.included, c))
        moments = -2 * c * _bare(levels, [(i, i) for i in turning.tolist()], T)
        g = g.at[turning].set(moments / np.sqrt(J * (J + 1) * (2 * J + 1))[turning])
    return {"total_energy": levels.total_energy, "energy": levels.total_energy - levels.total_energy[0], "g_factor": g}


@pytree
class HyperfinePoint:
    mean: MeanPoint
    couplings: dict[str, Coupling]
    number: int = static()


def hyperfine_search(found: Hyperfine, names: tuple[str, ...]) -> Search:
    level: Any = found._request.states[0]
    theory, wanted = level.levels._theory, couplings_of(found.J, found.magnetization, found._moments.g_factor)
    ranks = {key: Symmetry(operator.rank, False) for key, (operator, _) in wanted.items()}
    responses = {
        key: Options(rank, "rpa", frozenset(), 0) for key, rank in ranks.items() if found.approximation != "df"
    }
    (point, solvers, size), spinors = search_of(theory, names, *(one.symmetry for one in responses.values()))
    solvers |= {key: _solver(theory, spinors, options, np.zeros(1)) for key, options in responses.items()}
    couplings = {
        key: Coupling.of(theory.atom, theory.grid, one, names, responses.get(key)) for key, one in wanted.items()
    }
    return Search(HyperfinePoint(point, couplings, level.number), solvers, size)


def hyperfine_fields(point: HyperfinePoint, token: Array, given: Parameters) -> Fields:
    levels, pair = TracedMean.at(point.mean, token, given), [(point.number, point.number)]
    found = {"energy": levels.total_energy[point.number], "a_mhz": jnp.zeros(()), "b_mhz_per_barn": jnp.zeros(())}
    for key, coupling in point.couplings.items():
        element = _bare(levels, pair, T := coupling.operator(key, point.mean.atom, given))
        if coupling.response:
            element += _Polarization(levels, coupling.response, pair, np.zeros(1))(token, key, T)
        found[key] = coupling.scale * element[0]
    return found


@pytree
class TransitionsPoint:
    mean: MeanPoint
    lines: LineList = static()
    frozen: frozenset[int] | None = static()  # the active orbitals, or None if no core responds


def transitions_search(found: Transitions, names: tuple[str, ...]) -> Search:
    theory, lines = found.levels._theory, line_list(found)
    assert isinstance(theory, Averaged)
    if found.second_order:
        raise InputError("Hyperfine-induced decay has no derivatives in MCDF: turn second_order off, or use CI.")
    space, responds = theory.space, found._request.polarization and bool(theory.space.core)
    frozen, kinds = frozenset(range(len(space.core), len(space.orbitals))), list(lines.by_kind) * responds
    (point, solvers, size), spinors = search_of(theory, names, *kinds)
    for kind in kinds:
        options, omega = Options(kind, "rpa", frozen, 0), found.energy[lines.by_kind[kind]]
        solvers[str(kind)] = _solver(theory, spinors, options, omega)
    return Search(TransitionsPoint(point, lines, frozen if responds else None), solvers, size)


def transitions_fields(point: TransitionsPoint, token: Array, given: Parameters) -> Fields:
    levels, lines, atom = TracedMean.at(point.mean, token, given), point.lines, point.mean.atom
    energy, c = levels.total_energy - levels.total_energy[0], levels.ground.c
    squares = [jnp.zeros(len(lines.upper))] * 2  # apart, so that a gauge that is not read costs nothing
    for kind, rows in lines.by_kind.items():
        pairs = [(lines.upper[n], lines.lower[n]) for n in rows]
        omega, response = jnp.diff(energy[np.array(pairs)[:, ::-1]])[:, 0], None
        if point.frozen is not None:
            response = _Polarization(levels, Options(kind, "rpa", point.frozen, 0), pairs, omega)
        for n, gauge in enumerate(GAUGES):
            if not n or is_electric(kind):
                T = multipole(kind, atom.splines.r, omega / c, gauge, pauli=pauli_strength(atom.included, c))
                amplitudes = _bare(levels, pairs, T) + (response(token, str(kind), T) if response else 0.0)
            squares[n] = squares[n].at[rows].set(amplitudes**2)
    return rate_fields(lines, energy, squares[0], squares[1], c, np.zeros(len(energy)))


def solve_polarizability(level: Level, omega: Array, rank: int) -> tuple[Array, Any]:
    """With its search. The level is the lowest of its symmetry, on orbitals of its own."""
    theory, omega = level.levels._theory, frequencies(omega)
    assert isinstance(theory, Averaged)
    alpha, resolvent = theory.solve_polarizability(level.number, omega.ravel(), rank)

    def search(names: tuple[str, ...]) -> Search:
        problem = resolvent.problem
        (point, solvers, size), _ = mean_search(problem.ground, [0], names, problem.symmetry)
        options = Options(problem.symmetry, "rpa", frozenset(), problem.states)
        solvers["response"] = functools.partial(driven, resolvent, omega)
        return Search(ResponsePoint(point, options, omega, None), solvers, size)

    return alpha.reshape(omega.shape)[()], search
