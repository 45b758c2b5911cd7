"""The levels of the MCRRPA: a ground level of J=0, and the roots of MΞ = ωΩΞ in every symmetry.

Huang and Johnson, Phys. Rev. A 25, 634 (1982). An element between two excited levels is the double commutator
⟨0|[O_f, [T, O_i†]]|0⟩, which is not gauge invariant.
"""

import functools
import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import scipy.linalg
from jaxtyping import Float

from .._basis.multipoles import GAUGES, LARGEST_RANK, multipole_in
from .._basis.operators import Operator
from .._basis.splines import Grid
from .._basis.symmetry import SCALAR, Symmetry
from .._basis.wigner import sign
from .._ci.labels import Label, ground_label
from .._errors import InputError, collecting
from .._mcdf.box import COMFORTABLE
from .._numerics.arrays import Array
from .._numerics.davidson import orthonormal_outside
from .._numerics.devices import map_over_devices, resident
from .._numerics.progress import report
from .._response.between import ExcitedPair, ExcitedState
from .._response.lowest import find_roots
from .._response.problem import Problem
from .._response.resolvent import Resolvent
from .._response.trust import Verdict
from .doubts import lost_energies, warn_if_unstable, warn_of_doubts
from .excitations import lines_of, verdict_on
from .intermediate import Intermediates, Vertex, reaching
from .lines import Lines
from .methods import MCRRPA
from .naming import Name
from .response_polarizability import solve_polarizability
from .response_request import Request
from .space import Selection
from .sweep import Sweep
from .theory import Pair, Radial, Solved, Theory

MOST_ROOTS = 100
_NEIGHBOURS = 4  # the roots of each symmetry that a sum has beyond those of the set
_IMAGINARY = np.array([0.0, 0.3, 1.0, 4.0])  # frequencies over the threshold, whose responses span the pseudostates


class Mode(NamedTuple):
    """A root, or a pseudostate."""

    energy: float
    state: ExcitedState
    u: Array
    v: Array


class ExcitedLevel(NamedTuple):
    energy: float
    symmetry: Symmetry
    number: int  # among its `lines`
    lines: Lines
    tail: float
    state: ExcitedState
    verdict: Verdict

    @property
    def mode(self) -> Mode:
        return Mode(self.energy, self.state, self.lines._u[:, self.number], self.lines._v[:, self.number])


def _elements(final: Mode | None, initial: Mode | None, columns: Sequence[Operator]) -> list[float]:
    """None is the ground level."""
    if final and initial:
        return list(map(ExcitedPair(final.state, initial.state).element, columns))
    one = final or initial
    assert one
    parts = [(f[:, 0] @ one.u, g[:, 0] @ one.v) for f, g in map(one.state.problem.source, columns)]
    return [u + v if final else sign(one.state.J) * (u - v) for u, v in parts]


def _pseudostates(problem: Problem, known: Sequence[Mode], sources: Sequence[Operator], omega: float) -> list[Mode]:
    """The Ritz roots beyond the `known` ones, in a space that holds the response of the ground level up to ω."""
    resolvent, eta = Resolvent(problem), problem.threshold * _IMAGINARY
    top = min(omega, 0.98 * known[0].energy)
    trials = [x[:, None] for mode in known for x in (mode.u, mode.v)]
    for T in sources:
        trials += resolvent(*problem.source(T), np.r_[-eta, top], np.r_[eta, top], 1e-5)
    W = np.hstack(trials) * (np.arange(len(trials[0])) < problem.order)[:, None]
    W = orthonormal_outside(W[:, :0], W)
    plus, minus = (W.T @ product for product in problem.multiply(W, W))
    if min(np.linalg.eigvalsh(plus)[0], np.linalg.eigvalsh(minus)[0]) <= 0:
        raise InputError(f"The reference of {problem.ground.model.atom.name} is unstable in this sum: use CI.")
    squares, u = scipy.linalg.eigh(plus, np.linalg.inv(minus))
    energies = np.sqrt(squares)
    u, v = W @ u / np.sqrt(energies), W @ plus @ u / energies**1.5
    roots = zip(energies, u.T, v.T, strict=True)
    return [Mode(energy, ExcitedState(problem, x, y), x, y) for energy, x, y in roots][len(known) :]


def _excitations(request: Request, symmetry: Symmetry, count: int, below: float = math.inf) -> list[ExcitedLevel]:
    roots = find_roots(problem := request.problem(symmetry), count, below)
    lines = lines_of(request, problem, roots)
    warn_if_unstable(lines, verdict := verdict_on(lines, problem, roots))
    problem.release()
    return [
        ExcitedLevel(energy, symmetry, i, lines, roots.tail[i], ExcitedState(problem, u, v), verdict)
        for i, (energy, u, v) in enumerate(zip(lines.energy, roots.u.T, roots.v.T, strict=True))
    ]


@dataclass(frozen=True, eq=False)
class Mcrrpa(Theory):
    request: Request
    symmetries: tuple[Symmetry, ...]  # of the levels, the ground level first

    approximations = ("full",)

    @functools.cached_property
    def excitations(self) -> list[ExcitedLevel]:
        """The levels from the second on. A file does not hold their vectors, so they are found again."""
        counts = Counter(self.symmetries[1:])
        found = {one: iter(_excitations(self.request, one, count)) for one, count in counts.items()}
        return [next(found[one]) for one in self.symmetries[1:]]

    @property
    def method(self) -> MCRRPA:
        request = self.request
        return MCRRPA(request.ground.active, frozen=request.frozen_shells, tamm_dancoff=request.method == "tda")

    @property
    def grid(self) -> Grid:
        return self.request.ground._grid

    @property
    def radial(self) -> Radial:
        ground = self.request.ground
        return Radial(self.space.orbitals, ground._energies, ground._solution.orbitals_at)

    @property
    def mean_radius(self) -> float:
        return self.request.ground._mean_radii.max()

    def facts(self) -> dict[str, Any]:
        return self.request.facts()

    def heading(self, what: str) -> tuple[str, ...]:
        return self.request.heading(what, lines=len(self.symmetries) > 1)

    @property
    def ionization_energy(self) -> float:
        """The first threshold of the response, where the ion has the orbitals of the atom."""
        return self.limit - self.request.ground.energy

    def binding(self, number: int) -> float:
        return self.request.ground._solution.threshold(frozenset())

    def _mode(self, number: int) -> Mode | None:
        return self.excitations[number - 1].mode if number else None

    def intermediate_states(
        self, vertices: Sequence[Vertex], symmetries: Sequence[Symmetry], whole: bool
    ) -> list[Intermediates]:
        """Single excitations. They are the whole spectrum only as the ground level sees it."""
        if whole and all(vertex.level for vertex in vertices):
            raise InputError("The MCRRPA has this sum only with its ground level: use the levels of CI.")
        found, span = [], max(self.excitations[vertex.level - 1].energy for vertex in vertices if vertex.level)
        for symmetry in symmetries:
            roots, own = (
                [one.mode for one in self.excitations if one.symmetry == symmetry],
                reaching(vertices, symmetry),
            )
            with collecting():  # the levels have warned of their reference
                more = _excitations(self.request, symmetry, len(roots) + _NEIGHBOURS)
            if len(more[0].lines.irregular) and abs(more[0].lines.irregular).min() < 2 * span:
                raise InputError(f"The reference of {self.atom.name} has lost a root of this sum: use CI.")
            roots += [one.mode for one in more[len(roots) :]]
            if sources := [vertex.columns[0] for vertex in own.values() if not vertex.level]:
                roots += _pseudostates(more[0].state.problem, roots, sources, span)
            modes: list[Mode | None] = [*[None] * (symmetry == SCALAR), *roots]
            elements = {
                x: np.array([_elements(mode, self._mode(vertex.level), vertex.columns) for mode in modes])
                for x, vertex in own.items()
            }
            found.append(Intermediates(np.array([mode.energy if mode else 0.0 for mode in modes]), elements))
        return found

    def bare(self, pairs: Sequence[Pair], T: Operator) -> Float[Array, " pair"]:
        if not T.symmetry.J and any(all(pair) or not any(pair) for pair in pairs):
            raise InputError("The MCRRPA has an element of rank 0 only from the ground level to another: use MCDF.")
        return np.array([_elements(self._mode(f), self._mode(i), [T])[0] for f, i in pairs])

    def response(self, T: Operator, omega: Array) -> None:
        """The roots hold it already."""

    def multipole_amplitudes(self, kind: Symmetry, pairs: Sequence[Pair], omega: Array, polarized: bool) -> Array:
        if not polarized:
            raise InputError("The roots of the MCRRPA hold the polarization of the core: freeze it in the method.")
        found = np.full((3, len(pairs)), np.nan)
        for n, (upper, lower) in enumerate(pairs):
            report(f"transitions from level {upper} to level {lower}")
            one = self.excitations[upper - 1]
            if lower:
                pair = ExcitedPair(one.state, self.excitations[lower - 1].state)
                k = omega[[n]] / self.atom.c
                found[:2, n] = [pair.element(multipole_in(self.atom, kind, self.grid.r, k, gauge)) for gauge in GAUGES]
            else:
                found[:2, n] = one.lines._amplitudes[:, one.number]
        return found

    def polarizability(self, number: int, omega: Array, rank: int) -> Array:
        if number:
            raise InputError("The MCRRPA is the response of its ground level alone: take that, or another method.")
        return solve_polarizability(self.request, omega, rank)[0]


def _swept(request: Request, sweep: Sweep[ExcitedLevel], first_count: int) -> Sweep[ExcitedLevel]:
    """Raise J until two in a row add nothing."""
    symmetries, at_once = [Symmetry(J, odd) for J in range(LARGEST_RANK + 1) for odd in (False, True)], len(resident())
    solved = functools.cache(lambda one, count: _excitations(request, one, count, sweep.edge))
    for first in range(0, len(symmetries), at_once := max(at_once, 1)):
        sweep.visit(
            symmetries[first : first + at_once], lambda one, n: solved(one, max(n, first_count)), map_over_devices
        )
        if 2 + max((one.symmetry.J for one in sweep.lowest), default=0) < (first + at_once) // 2:
            break
    return sweep


def _wanted(request: Request, wanted: int | Selection) -> tuple[list[ExcitedLevel], list[list[ExcitedLevel]]]:
    """The excited levels, and all that were met on the way, by symmetry."""
    if isinstance(wanted, int):
        sweep = _swept(request, Sweep(wanted - 1), wanted - 1)
        return sweep.lowest, list(sweep.found.values())
    counts = ((one, count - (one == SCALAR)) for one, count in wanted)
    chosen = sorted((x for one, n in counts if n for x in _excitations(request, one, n)), key=lambda x: x[:3])
    return chosen, list(_swept(request, Sweep(MOST_ROOTS, chosen[-1].energy), 7).found.values())


def response_theory(
    request: Request, symmetries: tuple[Symmetry, ...], missed: Sequence, doubtful: tuple[int, ...], lost: int
) -> Mcrrpa:
    """The energies of the levels that are `missed` count from the ground level."""
    ground = request.ground
    absent = tuple((ground.energy + energy, symmetry) for energy, symmetry in missed)
    common = ground.atom, ground._solution.model.space, ground.basis, ground.breit, ground._automatic, absent
    limit = ground.energy + ground._solution.threshold(frozenset())
    return Mcrrpa(*common, limit, request, symmetries, doubtful=doubtful, lost=lost)


def roots_about(request: Request, wanted: int | Selection) -> Solved:
    """The ground level is always among them."""
    ground, found, met = request.ground, list[ExcitedLevel](), list[list[ExcitedLevel]]()
    if (count := wanted - 1 if isinstance(wanted, int) else 6 * max(n for _, n in wanted)) > MOST_ROOTS:
        raise InputError(f"The MCRRPA gives up to {MOST_ROOTS + 1} levels: ask for fewer, or use excitations.")
    if wanted not in (1, ((SCALAR, 1),)):
        for basis in request.bases(1 + math.ceil(math.sqrt(count / 6))):
            found, met = _wanted(request.in_basis(basis), wanted)
            if all(one.tail < COMFORTABLE for one in found) or ground.atom.charge < 0:
                break
        if not all(one.lines.physical[one.number] for one in found):
            raise InputError(
                f"The box distorts some of the lowest {len(found)} levels of {ground.atom.name}, or they are not "
                "bound: lower count or use a larger radius."
            )
        request = found[0].lines._request
        causes = ((one.lines.labels[one.number], one.verdict.causes[one.number]) for one in found)
        warn_of_doubts(ground, found[0].verdict.shell, causes)
    doubtful = tuple(i for i, one in enumerate(found, start=1) if one.verdict.causes[one.number])
    lost = [(energy, first.symmetry) for first, *_ in met for energy in lost_energies(first.lines, first.verdict)]
    others = [one[:2] for own in met for one in own if one[1:3] not in [kept[1:3] for kept in found]]
    lost, others = ([one for one in some if one[0] < found[-1].energy] for some in (lost, others))
    missed = [found[i - 1][:2] for i in doubtful] + lost + others
    theory = response_theory(request, (SCALAR, *(one.symmetry for one in found)), missed, doubtful, len(lost))
    vars(theory)["excitations"] = found
    labels: list[Label] = [ground_label(theory.space, request.ground._solution.state.ci)]
    labels += [one.lines._labels[one.number] for one in found]
    energies = request.ground.energy + np.array([0.0, *(one.energy for one in found)])
    return Solved(theory, tuple(Name(label, label) for label in labels), energies, theory.symmetries)
