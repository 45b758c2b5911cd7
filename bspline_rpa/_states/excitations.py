"""Solving for the lines of one multipole, in a box that holds them."""

import dataclasses
import math

import numpy as np

from .._basis.multipoles import parse_multipole
from .._basis.splines import Basis
from .._basis.symmetry import SCALAR, Symmetry
from .._basis.wigner import l_of
from .._ci.labels import Label, distinct, ground_label
from .._errors import integer, warn
from .._mcdf.box import COMFORTABLE, DISTORTED
from .._mcdf.channels import channels
from .._numerics.arrays import Array
from .._numerics.devices import Device
from .._response.labels import Labeller
from .._response.lowest import Roots, amplitudes, find_roots
from .._response.problem import Problem
from .._response.retardation import line_energies
from .._response.trust import Verdict, judge
from .calculation import calculation
from .doubts import warn_if_unstable, warn_of_doubts, warn_of_soft_orbitals
from .ground import GroundState, wrap
from .lines import GroundLines, Lines, OpenShellLines
from .open_shell_lines import open_shell_lines
from .response_request import Request

_MOST_CHOSEN = 200  # lines for which a basis is chosen automatically
CORRELATION = "correlation root"


@calculation
def excitations(
    ground: GroundState,
    multipole: str = "E1",
    count: int | None = 6,
    method: str = "rpa",
    frozen: str | None = None,
    *,
    device: Device = None,
) -> Lines | OpenShellLines:
    """The lowest `count` roots of MΞ = ωΩΞ that `multipole` reaches from the ground state.

    `multipole` is "E1", "M1", "E2", ...; "E0" and "M0" give the even and odd states of J=0.
    From a level of J > 0 the roots have every J that the multipole reaches.
    `count=None` gives every root in the ground state's basis, pseudo-states included.
    `method="tda"` drops Q. `frozen` names shells that are not excited, or is "core".

    >>> from bspline_rpa import ground_state
    >>> lines = excitations(ground_state("Be", active="2s 2p"), "E1", count=2)
    >>> print(lines.labels[1], f"{lines.energy[1]:.5f} {lines.f_length[1]:.4f} {lines.f_velocity[1]:.4f}")
    2s2p 1P1 0.19933 1.3968 1.3968
    """
    if not (request := Request.of(ground, method, frozen, any_j=True)).ground.J:
        return solve_lines(ground, multipole, count, method, frozen)[0]
    symmetry = parse_multipole(multipole)
    lines = open_shell_lines(request, symmetry, count, _bases(request, symmetry, count))
    if count is not None:
        _warn_if_distorted(lines)
    return lines


def _bases(request: Request, symmetry: Symmetry, count: int | None) -> list[Basis]:
    if count is None:
        return [request.ground.basis]
    count = integer("count", count, 1, _MOST_CHOSEN if request.ground._automatic else 10**6)
    return list(request.bases(shells_above(request, symmetry, count)))


def solve_lines(
    ground: GroundState, multipole: str, count: int | None, method: str, frozen: str | None
) -> tuple[Lines, Problem, Roots]:
    request, symmetry = Request.of(ground, method, frozen), parse_multipole(multipole)
    ground = request.ground
    for basis in _bases(request, symmetry, count):
        roots = find_roots(problem := request.problem(symmetry, basis, dense=count is None), count)
        if (roots.tail < COMFORTABLE).all() or ground.atom.charge < 0:  # an anion has no Rydberg series to wait for
            break
    lines = lines_of(request, problem, roots)
    warn_if_unstable(lines, verdict := verdict_on(lines, problem, roots))
    warn_of_doubts(ground, verdict.shell, zip(lines.labels, verdict.causes, strict=True))
    if count is not None:
        _warn_if_distorted(lines)
    # A root of correlation orbitals that has sunk among the lines, with ΣY² above one, takes their strength.
    low = _is_artificial(problem, roots) & (roots.energy < problem.threshold)
    sunk = ((roots.u[:, low] - roots.v[:, low]) ** 2).sum(0) > 4
    if sunk.any():
        warn_of_soft_orbitals(ground, "all these lines, so they have physical=False")
    return dataclasses.replace(lines, physical=lines.physical & verdict.sound & ~sunk.any()), problem, roots


def shells_above(request: Request, symmetry: Symmetry, count: int) -> int:
    """How far up the Rydberg series of the valence shell the lowest `count` states reach."""
    space, energies = request.ground._solution.model.space, request.ground._energies
    t = channels(space, symmetry, request.frozen)
    valence = space.orbitals[max(set(t.a) - request.frozen, key=lambda a: energies[a])]
    l = l_of(t.kappa[[space.orbitals[a].nl == valence.nl for a in t.a]])
    return max(int(l.min()) - 1, 0) + math.ceil(count / len(l))


def _is_artificial(problem: Problem, roots: Roots) -> Array:
    return problem.in_correlation_orbitals(roots.u, roots.v) > 0.5


def lines_of(request: Request, problem: Problem, roots: Roots) -> Lines:
    artificial, labeller = _is_artificial(problem, roots), Labeller(problem)
    physical = (roots.tail < DISTORTED) & (problem.ground.tail < DISTORTED) & ~artificial

    def choices(i: int) -> list[Label]:
        u, v = roots.u[:, [i]], roots.v[:, [i]]
        return labeller((u + v)[: problem.states, 0] / 2, problem.perturbed(u, v)[0][:, 0])

    ground = [[ground_label(labeller.space, problem.ground.state.ci)._replace(weight=2.0)]] * (
        problem.symmetry == SCALAR
    )
    named = iter(distinct(ground + [choices(i) for i in np.flatnonzero(physical).tolist()])[len(ground) :])
    others = np.where(artificial, CORRELATION, "pseudo-state").tolist()
    labels = tuple(next(named) if real else Label(others[i], "", math.nan) for i, real in enumerate(physical))
    request = dataclasses.replace(request, ground=wrap(problem.ground, request.ground._automatic))
    strengths = amplitudes(problem, roots)
    return Lines(
        line_energies(problem, roots),
        physical,
        roots.irregular,
        problem.threshold,
        strengths,
        roots.u,
        roots.v,
        labels,
        problem.symmetry,
        request,
    )


def verdict_on(lines: Lines, problem: Problem, roots: Roots) -> Verdict:
    """Roots that are no lines in any case are left to their own warning."""
    verdict = judge(problem, roots.energy, roots.u, roots.v, roots.irregular, lines.line_strength)
    return verdict._replace(causes=tuple(np.where(lines.physical, verdict.causes, "").tolist()))


def _warn_if_distorted(lines: GroundLines) -> None:
    ground = lines.ground
    if not lines._is_level.all():
        cure = "the ion binds no more" if ground._automatic else "use a larger radius, or basis=None"
        kind = "pseudo-states of the box"
        if CORRELATION in lines.labels:
            kind, cure = "pseudo-states or roots of correlation orbitals", "compare with another active space"
        warn(
            f"{(~lines._is_level).sum()} of the {len(lines)} {lines.multipole} roots are {kind}, "
            f"not lines of {ground.atom.name}, and have physical=False: {cure}."
        )
