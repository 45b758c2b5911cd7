"""The leading configurations and LS terms of a root, from its amplitudes X.

Parts that differ only in the radial function of one outer electron belong to one series and add up.
The nodes of that function give its principal quantum number, so the names of active orbitals, which
are no spectroscopic orbitals, do not enter.
"""

import functools
from collections import Counter, defaultdict
from collections.abc import Iterator

import numpy as np

from .._atom.shells import Shell
from .._basis.symmetry import SCALAR
from .._basis.wigner import l_of, sign, three_j
from .._ci.determinants import in_order
from .._ci.labels import OUTER, Label, label_of, leading_part, leading_terms, written_out
from .._ci.products import one_electron_density
from .._ci.terms import Electrons, Term, Vector, number_of, spinors_in, term_weights
from .._mcdf.orbitals import origin_signs
from .._mcdf.variables import position
from .._numerics.arrays import Array
from .problem import Problem

_LEAST = 2e-3  # of the norm: smaller parts change no label, and no weight by much
_RIVAL = 0.3  # a series with this much of the leading one's weight is a candidate for the label too


@functools.cache
def _tensor(J: int, hole: Shell, particle: Shell) -> tuple[Array, Array, Array]:
    """√(2J+1) [a†(particle) a(hole)]^J_J, as the spinors taken and given, and their factors."""
    j, m = (particle.size - 1) / 2, np.arange(1 - hole.size, hole.size, 2) / 2
    factors = np.sqrt(2 * J + 1) * sign(j - m - J) * three_j(j, J, (hole.size - 1) / 2, -m - J, J, m)
    used = factors != 0
    return spinors_in(hole)[used], spinors_in(particle)[np.rint(m + J + j).astype(int)[used]], factors[used]


def _excited(ground: Vector, J: int, moves: list[tuple[Shell, Shell, float]]) -> Vector:
    """The sum of those tensors for each (hole, particle, amplitude), acting on the ground state."""
    old, new, factors = zip(*(_tensor(J, hole, particle) for hole, particle, _ in moves), strict=True)
    values = np.concatenate([factor * amplitude for factor, (*_, amplitude) in zip(factors, moves, strict=True)])
    move, determinant, electron = np.nonzero(np.concatenate(old)[:, None, None] == ground.determinants)
    amplitudes = values[move] * ground.amplitudes[determinant]
    return moved(ground.determinants[determinant], electron, np.concatenate(new)[move], amplitudes)


def moved(rows: Array, electron: Array, new: Array, amplitudes: Array) -> Vector:
    """The sum of these determinants, each with one `electron` put into a `new` spinor."""
    rows, phase = in_order(np.where(np.arange(rows.shape[1]) == electron[:, None], new[:, None], rows))
    rows, place = np.unique(rows[phase != 0], axis=0, return_inverse=True)
    return Vector(rows, np.bincount(place, (phase * amplitudes)[phase != 0]))


def _lobes(P: Array) -> Array:
    """The number of the lobe that each point lies in. Ripples around zero start none."""
    clear = np.flatnonzero(abs(P) > 5e-3 * abs(P).max())
    crossings = clear[1:][np.diff(np.sign(P[clear])) != 0]
    return crossings.searchsorted(np.arange(len(P)), "right")


def outer_nodes(P: Array, weights: Array, inner: Array | None) -> int:
    """The nodes inside the last main lobe, from where the last lobe of the orbital `inner` has risen halfway.

    Further in, all orbitals of one l share their nodes, and correlation blurs them.
    """
    start = 0
    if inner is not None:
        last = (lobe := _lobes(inner)) == np.bincount(lobe, inner**2 * weights).argmax()
        start = int(np.argmax(last & (abs(inner) > 0.5 * abs(inner[last]).max())))
    norms = np.bincount(_lobes(P[start:]), (P**2 * weights)[start:])
    nodes = int(np.flatnonzero(norms > 0.25 * norms.max())[-1])
    if inner is None:
        return nodes
    # Behind the barrier of a high l the lobe that keeps P orthogonal to `inner` may be too faint to see.
    edge = int((inner**2 * weights).cumsum().searchsorted(0.999 * (inner**2 @ weights)))
    return nodes + int(not _lobes(P[start:])[: max(edge - start, 1)].any())


class Labeller:
    def __init__(self, problem: Problem) -> None:
        self.problem, self.space, ci = problem, problem.ground.model.space, problem.ground.state.ci
        self.ground = leading_part(self.space, SCALAR, ci, _LEAST)
        self.leading = leading_terms(self.space, SCALAR, ci)[0][0]
        self.numbers = np.array([number_of(shell) for shell in self.space.orbitals])
        self.rho = np.diag(problem.ground.state.rho)
        self.reference = set(self.leading) | set(map(number_of, self.space.core))
        self.holes, self.l = self.numbers[problem.channels.a], l_of(problem.channels.kappa)
        self.occupied = (problem.channels.kappa[:, None] == self.space.kappa).sum(1)

    def __call__(self, ci: Array, w: Array, numbered: bool = True) -> list[Label]:
        """The choices, best first, from X of a root: its CI weights and its perturbed orbitals w[channel, state]."""
        ci, J = self.problem.ci_directions @ ci, self.problem.symmetry.J
        members, totals, choices = defaultdict(list), Counter[Electrons](), []
        for vector in self._parts(ci, w):
            for electrons, part in vector.by_configuration():
                members[series := self._series(electrons)].append((electrons, part))
                totals[series] += part.amplitudes @ part.amplitudes
        for series, total in totals.most_common():
            if total < _RIVAL * max(totals.values()):
                break
            terms, named = Counter[Term](), series
            for electrons, part in members[series]:
                if part.amplitudes @ part.amplitudes > _LEAST * total:
                    terms.update(term_weights(electrons, part, J))
            if series[-1] >= OUTER and numbered:
                named = tuple(sorted((*series[:-1], self._outer_shell(series, ci, w))))
            choices += [label_of(self.space, named, term, J, weight) for term, weight in terms.most_common()]
        return choices

    def _series(self, electrons: Electrons) -> Electrons:
        """The outer electron is the one in the emptiest shell, if it is alone there and the reference has none."""
        outside = sorted(
            (n for n in electrons if n not in self.reference),
            key=lambda n: self.rho @ (self.numbers == n) / max((self.numbers == n).sum(), 1),
        )
        if not outside or outside.count(outside[0]) > 1:
            return electrons
        return (*(number for number in electrons if number != outside[0]), OUTER + outside[0] % 100)

    def _parts(self, ci: Array, w: Array) -> Iterator[Vector]:
        """The CI part, then one vector for each hole nl and particle l, in the particle's dominant radial function."""
        problem, space, t = self.problem, self.space, self.problem.channels
        if ci @ ci > _LEAST:
            yield written_out(space, leading_part(space, problem.symmetry, ci, _LEAST))
        virtual = w * (np.arange(w.shape[1]) >= self.occupied[:, None])
        norms, groups = self.rho[t.a] * (w**2).sum(1), 100 * self.holes + self.l
        for key in np.unique(groups):
            if norms[group := np.flatnonzero(groups == key)].sum() < _LEAST * min(norms.sum() + ci @ ci, 1):
                continue
            large = np.array([virtual[alpha] @ problem.spinors.values[problem.rows[alpha], :, 0] for alpha in group])
            leading = np.linalg.eigh(large @ large.T)[1][:, -1]
            signs = np.sign(leading) * origin_signs((leading @ large)[None, None], problem.ground.model.grid.w)
            moves = [
                (space.orbitals[t.a[alpha]], self._particle(int(t.kappa[alpha]), P), s * np.linalg.norm(virtual[alpha]))
                for alpha, P, s in zip(group, large, signs, strict=True)
            ]
            moves += [
                (space.orbitals[t.a[alpha]], shell, w[alpha, shell.n - shell.l - 1])
                for alpha in group[t.a[group] < len(space.core)]
                for shell in space.active
                if shell.kappa == t.kappa[alpha]
            ]
            yield _excited(written_out(space, self.ground, [key // 100]), problem.symmetry.J, moves)

    def _particle(self, kappa: int, P: Array) -> Shell:
        """A shell beyond all others, unless P is the missing half of one that has only its other j, as in 6p1/2²."""
        for shell, (partner, _) in zip(self.space.orbitals, self.problem.ground.state.integrals.orbitals, strict=True):
            missing = Shell(shell.n, kappa)
            if shell.kappa == -kappa - 1 and missing not in self.space.orbitals and (P @ partner) ** 2 > P @ P / 2:
                return missing
        return Shell(OUTER // 100, kappa)

    def _outer_shell(self, series: Electrons, ci: Array, w: Array) -> int:
        problem, (*parent, outer), grid = self.problem, series, self.problem.ground.model.grid
        l, filled = outer % 100, np.isin(self.numbers, [*self.reference, *parent])
        candidates = np.flatnonzero((self.l == l) & np.isin(self.holes, self._emptied(parent)))
        if not len(candidates):  # the series is two steps from the reference
            candidates = np.flatnonzero(self.l == l)
        # The CI weights count as perturbed orbitals that point along the active ones.
        symmetry, w = problem.symmetry, w.copy()
        D = one_electron_density(self.space, symmetry.J, symmetry, ci, SCALAR, problem.ground.state.ci)
        alpha, p = np.nonzero(problem.channels.kappa[:, None] == self.space.kappa)
        a, place = problem.channels.a[alpha], position(self.space)[p]
        w[alpha, place] = ~filled[p] * (w[alpha, place] + D[p, a] / self.rho[a])
        if not len(candidates):
            return 100 * max([l, *(n // 100 for n in self.numbers[filled] if n % 100 == l)]) + 100 + l
        alpha = candidates[(self.rho[problem.channels.a] * (w**2).sum(1))[candidates].argmax()]
        P = w[alpha] @ problem.spinors.values[problem.rows[alpha], :, 0] / np.sqrt(grid.w)
        if not len(inner := np.flatnonzero(filled & (self.numbers % 100 == l))):
            return 100 * (l + 1 + outer_nodes(P, grid.w, None)) + l
        last = inner[self.numbers[inner].argmax()]
        orbital = problem.ground.state.integrals.orbitals[last, 0] / np.sqrt(grid.w)
        return int(self.numbers[last]) + 100 * max(outer_nodes(P, grid.w, orbital), 1)

    def _emptied(self, parent: list[int]) -> list[int]:
        """The shells that the outer electron may have left."""
        closed = Counter(number_of(s) for s in self.space.core for _ in range(s.size))
        holes = [n for n in closed if 0 < parent.count(n) < max(closed[n], self.leading.count(n))]
        beyond = [n for n in parent if n not in self.reference]
        return holes or beyond or [n for n in self.leading if parent.count(n) < self.leading.count(n)]
