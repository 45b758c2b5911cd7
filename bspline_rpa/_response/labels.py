"""The leading configuration and LS term of a state, from its amplitudes X.

Parts that differ only in the radial function of one outer electron belong to one series and add up.
The nodes of that function give its principal quantum number, so the names of active orbitals, which
are no spectroscopic orbitals, do not enter.
"""

from collections import Counter, defaultdict
from typing import NamedTuple

import numpy as np

from .._angular.densities import one_body
from .._angular.states import SCALAR, Space, Symmetry, states
from .._angular.terms import Term, Vector, replaced, term_weights
from .._angular.wigner import l_of, sign, three_j
from .._atom.shells import LETTERS, Shell
from .._ground.variables import position
from .._machine.arrays import Array
from .problem import Problem

_OUTER = 10_000  # the number of a shell beyond all occupied ones, less its l
Electrons = tuple[int, ...]


class Label(NamedTuple):
    configuration: str
    term: str
    weight: float

    def __str__(self) -> str:
        return f"{self.configuration} {self.term}".strip()


def _number(shell: Shell) -> int:
    return 100 * shell.n + shell.l


def _spinor(shell: Shell, m: int) -> tuple[int, int, int, int]:
    return _number(shell), shell.l, shell.size - 1, m


def _ci_vector(space: Space, symmetry: Symmetry, weights: Array) -> Vector:
    vector = {}
    for _, first, block in states(space, symmetry):
        amplitudes = block.vectors @ weights[first : first + block.vectors.shape[1]]
        for determinant, amplitude in zip(block.determinants, amplitudes, strict=True):
            if abs(amplitude) > 1e-4:
                vector[tuple(_spinor(space.active[a], m) for a, m in determinant)] = amplitude
    return vector


def _label(space: Space, electrons: Electrons, term: Term, J: int, weight: float) -> Label:
    """Closed shells are shown from the deepest open one outwards."""
    counts, closed = Counter(electrons), Counter(_number(s) for s in space.core for _ in range(s.size))
    holes = [number for number in closed if number in counts]
    if holes or not counts:
        counts = Counter({n: q for n, q in closed.items() if n >= min(holes, default=max(closed))} | counts)
    names = (
        f"{n // 100 if n < _OUTER else 'n'}{LETTERS[n % 100]}{f'{q} ' if q > 1 else ''}"
        for n, q in sorted(counts.items())
    )
    return Label("".join(names).strip(), f"{term[0]}{LETTERS[term[1]].upper()}{J}", float(weight))


def _with_shell(space: Space, vector: Vector, numbers: set[int]) -> Vector:
    """The same state with these core shells written out, and any that is only half in the core."""
    split = {_number(shell) for shell in space.core} & {_number(shell) for shell in space.active}
    split |= {_number(s) for s in space.core if s.l and Shell(s.n, -s.kappa - 1) not in space.core}
    extra = [_spinor(s, m) for s in space.core if _number(s) in numbers | split for m in range(1 - s.size, s.size, 2)]
    return {tuple(sorted([*determinant, *extra])): amplitude for determinant, amplitude in vector.items()}


def _leading(space: Space, ci: Array) -> tuple[Electrons, Term, float]:
    weights = term_weights(_with_shell(space, _ci_vector(space, SCALAR, ci), set()), 0)
    key = max(weights, key=weights.__getitem__)
    return *key, weights[key]


def ground_label(space: Space, ci: Array) -> Label:
    electrons, term, weight = _leading(space, ci)
    return _label(space, electrons, term, 0, weight)


def hund_gives_j0(space: Space, ci: Array) -> bool:
    """Whether each shell of the leading configuration is closed or one short of half full, as in p², d⁴ and f⁶."""
    return all(q in (2 * (n % 100), 4 * (n % 100) + 2) for n, q in Counter(_leading(space, ci)[0]).items())


def _excite(ground: Vector, J: int, hole: Shell, particle: Shell, amplitude: float, into: Vector) -> None:
    """Add amplitude · √(2J+1) [a†(particle) a(hole)]^J_J |ground⟩."""
    m, j = np.arange(1 - hole.size, hole.size, 2), (particle.size - 1) / 2
    factors = np.sqrt(2 * J + 1) * sign(j - m / 2 - J) * three_j(j, J, (hole.size - 1) / 2, -m / 2 - J, J, m / 2)
    for twice_m, factor in zip(m.tolist(), factors, strict=True):
        old, new = _spinor(hole, twice_m), _spinor(particle, twice_m + 2 * J)
        for determinant, weight in ground.items():
            if factor and old in determinant:
                result, phase = replaced(determinant, old, new)
                if phase:
                    into[result] = into.get(result, 0.0) + phase * factor * amplitude * weight


def _principal_number(P: Array, l: int) -> int:
    """Count the nodes inside the main lobe, which is the outermost true one."""
    P = P[abs(P) > 3e-3 * abs(P).max()]
    lobe = np.cumsum(np.r_[0, np.diff(np.sign(P)) != 0])
    return l + 1 + int(np.bincount(lobe, P**2).argmax())


class Labeller:
    def __init__(self, problem: Problem) -> None:
        self.problem, self.space = problem, problem.ground.model.space
        self.ground = _ci_vector(self.space, SCALAR, problem.ground.state.ci)
        self.reference = set(_leading(self.space, problem.ground.state.ci)[0]) | set(map(_number, self.space.core))
        self.holes = np.array([_number(self.space.orbitals[a]) for a in problem.channels.a])
        self.l = l_of(problem.channels.kappa)
        self.occupied = (problem.channels.kappa[:, None] == self.space.kappa).sum(1)

    def __call__(self, ci: Array, w: Array, numbered: bool = True) -> Label:
        """From the X part of a root: its CI weights and its perturbed orbitals w[channel, state]."""
        ci, weights = self.problem.ci_directions @ ci, defaultdict[tuple[Electrons, Term], float](float)
        virtual = w * (np.arange(w.shape[1]) >= self.occupied[:, None])
        for vector in (self._active_part(ci), *self._orbital_parts(w, virtual)):
            for (electrons, term), weight in term_weights(vector, self.problem.symmetry.J).items():
                weights[self._series(electrons), term] += weight
        totals = defaultdict[Electrons, float](float)
        for (electrons, _), weight in weights.items():
            totals[electrons] += weight
        electrons = max(totals, key=totals.__getitem__)
        term = max((key for key in weights if key[0] == electrons), key=weights.__getitem__)[1]
        weight = weights[electrons, term]
        if electrons[-1] >= _OUTER and numbered:
            electrons = (*electrons[:-1], self._outer_shell(electrons, ci, virtual))
        return _label(self.space, electrons, term, self.problem.symmetry.J, min(weight, 1.0))

    def _active_part(self, ci: Array) -> Vector:
        return _with_shell(self.space, _ci_vector(self.space, self.problem.symmetry, ci), set())

    def _series(self, electrons: Electrons) -> Electrons:
        outside = [number for number in electrons if number not in self.reference]
        if len(outside) != 1:
            return electrons
        return (*(number for number in electrons if number != outside[0]), _OUTER + outside[0] % 100)

    def _orbital_parts(self, w: Array, virtual: Array) -> list[Vector]:
        """One vector for each hole nl and particle l, with the particle in its dominant radial function."""
        problem, space, parts = self.problem, self.space, []
        large = problem.on_grid(virtual[:, None])[:, 0, 0]
        root, norms = np.sqrt(np.diag(problem.H.rho)), np.diag(problem.H.rho) * (virtual**2).sum(1)
        for hole, l in sorted(set(zip(self.holes.tolist(), self.l.tolist(), strict=True))):
            group, part = np.flatnonzero((self.holes == hole) & (self.l == l)), dict[tuple, float]()
            moves = [
                (alpha, shell, w[alpha, shell.n - l - 1])
                for alpha in group
                for shell in space.active
                if shell.kappa == problem.channels.kappa[alpha] and problem.channels.a[alpha] < len(space.core)
            ]
            if norms[group].sum() > 1e-4:
                signs = np.sign(np.linalg.svd(large[group], full_matrices=False)[0][:, 0])
                amplitudes = signs * np.sqrt(norms[group]) / root[group]
                outer = (Shell(_OUTER // 100, int(kappa)) for kappa in problem.channels.kappa[group])
                moves += zip(group, outer, amplitudes, strict=True)
            if moves := [move for move in moves if abs(move[2]) > 1e-3]:
                ground = _with_shell(space, self.ground, {hole})
                for alpha, particle, amplitude in moves:
                    _excite(
                        ground, problem.symmetry.J, space.orbitals[problem.channels.a[alpha]], particle, amplitude, part
                    )
                parts.append(part)
        return parts

    def _outer_shell(self, electrons: Electrons, ci: Array, virtual: Array) -> int:
        problem, l = self.problem, electrons[-1] % 100
        w, candidates = virtual.copy(), self.l == l
        if set(electrons[:-1]) <= self.reference:
            candidates &= np.isin(self.holes, list(self.reference))
            w += self._into_active(ci, w.shape)
        P = problem.on_grid(w[:, None])[candidates, 0, 0]
        n = _principal_number(P[(P**2).sum(1).argmax()] / np.sqrt(problem.ground.model.grid.w), l)
        taken = [number // 100 for number in (*self.reference, *electrons[:-1]) if number % 100 == l]
        return 100 * max(n, max(taken, default=0) + 1) + l

    def _into_active(self, ci: Array, shape: tuple[int, ...]) -> Array:
        """The CI weights as perturbed orbitals that point along the active orbitals outside the reference."""
        problem, space, state = self.problem, self.space, self.problem.ground.state
        t = one_body(space, problem.symmetry, SCALAR, problem.symmetry.J).rename(a="p", b="a")
        t = t.where(~np.isin(np.array([_number(shell) for shell in space.orbitals])[t.p], list(self.reference)))
        t = t.set(kappa=space.kappa[t.p]).join(problem.channels)
        w = np.zeros(shape)
        np.add.at(w, (t.alpha, position(space)[t.p]), t.value * ci[t.m] * state.ci[t.n] / np.diag(state.rho)[t.a])
        return w
