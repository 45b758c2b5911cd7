"""The lines from a ground level of J > 0: the roots of every final J, and the other levels of its own term."""

import dataclasses
import math
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from .._atom.shells import spell
from .._basis.multipoles import GAUGES, multipole_in
from .._basis.operators import Operator, between
from .._basis.splines import Basis
from .._basis.symmetry import Symmetry
from .._ci.labels import Label, distinct
from .._ci.products import one_electron_density
from .._errors import USE_LEVELS, warn
from .._mcdf.box import COMFORTABLE, DISTORTED
from .._numerics.arrays import Array
from .._response.lowest import REFINED, in_both_gauges
from .._response.tensor.labels import choices, level_label
from .._response.tensor.problem import Response, TensorProblem
from .._response.tensor.singles import OneElectronDensity
from .._response.tensor.solver import MOMENTS, Solver, TensorRoots
from .._response.tensor.sources import Sources
from .._response.tensor.term import GroundTerm
from .._response.tensor.trust import causes
from .doubts import warn_of_doubts
from .ground import GroundState
from .lines import OpenShellLines
from .response_request import Request
from .space import valence_complex

_STRONG, _GAP = 1e-3, 0.2  # the f from which the gauges are compared, and the share by which they may differ
_GAUGES = "far stronger in one gauge than in the other"
_Found = Iterable[tuple[TensorProblem, TensorRoots | None]]


class _Line(NamedTuple):
    energy: float
    J: float
    amplitudes: Array
    label: Label  # with no term for a pseudo-state
    cause: str


def _lowest(solvers: list[Solver], count: int) -> list[TensorRoots]:
    """The lowest `count` roots of all final J together. The MCTD tells about how many each has."""
    edge = np.sort(np.concatenate([solver.levels for solver in solvers]))[count - 1]
    counts = [min(int((solver.levels <= edge).sum()) + 1, count) for solver in solvers]
    found = [solver.lowest(n) for solver, n in zip(solvers, counts, strict=True)]
    for i, solver in enumerate(solvers):
        while counts[i] < count and found[i].energy[-1] < _edge(found, count):
            counts[i] += 1
            found[i] = solver.lowest(counts[i])
    edge = _edge(found, count)
    return [TensorRoots(energy[energy <= edge], x[:, energy <= edge], irregular) for energy, x, irregular in found]


def _edge(found: list[TensorRoots], count: int) -> float:
    return np.sort(np.concatenate([roots.energy for roots in found]))[count - 1]


def _every(problem: TensorProblem, sources: Sources, multipole: Symmetry) -> TensorRoots:
    """The de-excitations and negative energies are those that the bound roots and the moments of the spectrum need."""
    solver, model, threshold = Solver(problem, complete=True), problem.term.ground.model, problem.response.thresholds[0]
    solver.lowest(int(np.clip((solver.levels < threshold).sum(), 1, REFINED)))
    for gauge in GAUGES if multipole.J else ():
        f = sources(multipole_in(model.atom, multipole, model.grid.r, np.ones(1), gauge, retarded=False))
        solver.driven(f, 1j * threshold * MOMENTS, 1e-4)
    return solver.all_roots()


def _of_roots(
    problem: TensorProblem, sources: Sources, multipole: Symmetry, roots: TensorRoots, refined: int
) -> Iterator[_Line]:
    (energy, x, _), term = roots, problem.term

    def elements(T: Operator, part: Array) -> Array:
        return (sources(T) * x[:, part]).sum(0)

    amplitudes = in_both_gauges(term.ground.model, multipole, energy, refined, elements)
    bound = np.flatnonzero((energy < problem.response.thresholds[0]) & (term.ground.tail < DISTORTED))
    real = bound[problem.tails(x[:, bound]) < DISTORTED] if len(bound) else bound
    own = [[label._replace(weight=2.0)] for label in _own_labels(term, problem.final)]
    labels = dict(zip(real, distinct(own + [choices(problem, x[:, i]) for i in real])[len(own) :], strict=True))
    for i, cause in enumerate(causes(problem, energy, x)):
        label = labels.get(i, Label("pseudo-state", "", math.nan))
        yield _Line(energy[i], problem.final.J, amplitudes[:, i], label, cause * (i in labels))


def _own_labels(term: GroundTerm, final: Symmetry) -> list[Label]:
    return [
        level_label(term.space, one, c) for one, c in zip(term.symmetries, term.vectors, strict=True) if one == final
    ]


def _fine_structure(response: Response, multipole: Symmetry) -> Iterator[_Line]:
    """The higher levels of the term are references and no roots, so they have their CI energies and amplitudes."""
    term, ground = response.term, response.term.ground
    ket = term.symmetries[term.number], term.vectors[term.number]
    for final, vector, energy in zip(term.symmetries, term.vectors, term.energies, strict=True):
        if final in response.finals(multipole) and energy > 0:
            D = one_electron_density(term.space, multipole.J, final, vector, *ket)

            def elements(T: Operator, _: Array, D: Array = D) -> Array:
                return np.tensordot(D, between((T,), term.space.kappa, ground.state.integrals.orbitals)[0])

            amplitudes = in_both_gauges(ground.model, multipole, np.array([energy]), 1, elements)[:, 0]
            yield _Line(energy, final.J, amplitudes, _own_labels(term, final)[0], "")


def _in_a_box(
    request: Request, multipole: Symmetry, count: int, bases: list[Basis]
) -> tuple[Request, Response, _Found]:
    """The lowest roots, in the first of these bases that holds them."""
    for basis in bases:
        response = (request := request.in_basis(basis)).response()
        problems = [TensorProblem(response, final) for final in response.finals(multipole)]
        found = list(zip(problems, _lowest([Solver(problem) for problem in problems], count), strict=True))
        tails = [problem.tails(roots.x).max() for problem, roots in found if roots.x.size]
        if max(tails) < COMFORTABLE or request.ground.atom.charge < 0:  # an anion has no Rydberg series to wait for
            break
    return request, response, found


def _gauges_differ(lines: OpenShellLines) -> Array:
    """Where they should agree, a gap shows that the first order in the missing single excitations is not enough."""
    length, velocity, request = lines.f_length, lines.f_velocity, lines._request
    differ = (np.maximum(length, velocity) > _STRONG) & (abs(length - velocity) > _GAP * np.maximum(length, velocity))
    return differ & lines.physical & (request.method == "rpa" and not request.frozen)


def open_shell_lines(request: Request, multipole: Symmetry, count: int | None, bases: list[Basis]) -> OpenShellLines:
    if count:
        request, response, found = _in_a_box(request, multipole, count, bases)
    else:
        response = request.response()
        found = ((TensorProblem(response, final), None) for final in response.finals(multipole))
    density = OneElectronDensity(response.term, request.frozen, request.method == "rpa")
    lines, irregular = list(_fine_structure(response, multipole)), []
    for problem, lowest in found:
        sources = Sources(problem, density, multipole.J)
        roots = lowest or _every(problem, sources, multipole)
        refined = len(roots.energy) if count else int((roots.energy < response.thresholds[0]).sum())
        lines += _of_roots(problem, sources, multipole, roots, refined) if len(roots.energy) else []
        irregular += list(roots.irregular)
    energy, J, amplitudes, labels, faults = zip(*sorted(lines, key=lambda line: line.energy)[:count], strict=True)
    result = OpenShellLines(
        J=np.array(J, float),
        energy=np.array(energy),
        physical=np.array([bool(label.term) for label in labels]),
        irregular=np.sort(np.array(irregular, complex)),
        threshold=float(response.thresholds[0]),
        _amplitudes=np.transpose(amplitudes),
        _labels=labels,
        _symmetry=multipole,
        _request=request,
    )
    faults = tuple(cause or _GAUGES * bool(gap) for cause, gap in zip(faults, _gauges_differ(result), strict=True))
    result = dataclasses.replace(result, physical=result.physical & (np.array(faults) == ""))
    if irregular:
        roots_in_words = f"the {result.multipole} {result._describe_irregular()}"
        warn_of_instability(
            request.ground, roots_in_words, multipole.odd, abs(result.irregular).min() < result.threshold
        )
    warn_of_doubts(request.ground, None, zip(result.labels, faults, strict=True))
    return result


def warn_of_instability(ground: GroundState, roots: str, odd: bool, is_low: bool) -> None:
    """Irregular roots that are not below the threshold belong to weakly occupied orbitals."""
    valence = {*valence_complex(ground.atom, excited=False), *ground._space.active}
    cure = (
        f'Open its valence shells with active="{spell(valence)}".'
        if odd and valence != set(ground._space.active)
        else USE_LEVELS
    )
    cause = f"They take the place of levels. {cure}" if is_low else "They belong to its correlation orbitals."
    warn(f"The reference state of {ground.atom.name} is unstable, with {roots}. {cause}")
