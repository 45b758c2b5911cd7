"""Matrix elements between two excited states, in the double-commutator approximation

    ⟨f|T|i⟩ = ½ ⟨0| [O_f, [T, O_i†]] + [[O_f, T], O_i†] |0⟩,

where O† = K + S excites by an orbital rotation K and a change S of the CI vector (Rowe, Rev. Mod. Phys. 40, 153;
recalled). It is the term of ⟨T⟩ that is bilinear in the two roots; the second-order response to both is left out.
It is evaluated for one choice of M, among the few orbitals that the two states touch.
"""

from typing import NamedTuple

import numpy as np

from .._basis.operators import Operator, reduced
from .._basis.symmetry import SCALAR, Symmetry
from .._basis.wigner import j_of, sign, three_j
from .._ci.products import one_electron_density
from .._mcdf.variables import position
from .._numerics.arrays import Array
from .problem import Problem


class _CiVector(NamedTuple):
    """A vector of the active space."""

    symmetry: Symmetry
    M: int
    vector: Array


class ExcitedState:
    """One root, with M = J."""

    def __init__(self, problem: Problem, u: Array, v: Array) -> None:
        self.problem, self.J = problem, problem.symmetry.J
        self.w = [w[:, 0] for w in problem.perturbed(u[:, None], v[:, None])]
        X, Y = (problem.ci_directions @ x[: problem.states] / 2 for x in (u + v, u - v))
        self.X, self.Y = _CiVector(problem.symmetry, self.J, X), _CiVector(problem.symmetry, -self.J, sign(self.J) * Y)


class ExcitedPair:
    """The orbitals of two oscillations about one ground state, in the m-scheme. The occupied ones come first."""

    def __init__(self, final: ExcitedState, initial: ExcitedState) -> None:
        self.final, self.initial, self.ground = final, initial, final.problem.ground
        space = self.ground.model.space
        kappas, values, self.expansion = list(space.kappa), [self.ground.state.integrals.orbitals], {}
        for kappa in np.union1d(final.problem.spinors.kappa, initial.problem.spinors.kappa):
            spinors = (final if kappa in final.problem.spinors.kappa else initial).problem.spinors
            occupied = np.flatnonzero(space.kappa == kappa)
            w = np.vstack([w[one.problem.channels.kappa == kappa] for one in (final, initial) for w in one.w])
            empty = np.pad(np.linalg.qr(w[:, len(occupied) :].T)[0].T, [(0, 0), (len(occupied), 0)])
            rows = np.r_[occupied, len(kappas) + np.arange(len(empty))]
            self.expansion[kappa] = rows, np.vstack([np.eye(w.shape[1])[position(space)[occupied]], empty])
            kappas += [kappa] * len(empty)
            values.append(np.tensordot(empty, spinors.values[spinors.row(kappa)], 1))
        self.kappa, self.values = np.array(kappas), np.concatenate(values)
        sublevels = [(i, m / 2) for i, kappa in enumerate(kappas) for m in range(1 - 2 * abs(kappa), 2 * abs(kappa), 2)]
        self.radial, self.m = np.array([i for i, _ in sublevels]), np.array([m for _, m in sublevels])
        self.occupied = sum(shell.size for shell in space.orbitals)

    def _component(self, matrix: Array, k: int, q: int) -> Array:
        """From reduced matrix elements to the m-scheme, by the Wigner-Eckart theorem."""
        radial, m = self.radial[self.radial < len(matrix)], self.m[self.radial < len(matrix)]
        j, (s, t) = j_of(self.kappa[radial]), np.nonzero(m[:, None] == m + q)
        out = np.zeros((len(m), len(m)))
        out[s, t] = matrix[radial[s], radial[t]] * sign(j[s] - m[s]) * three_j(j[s], k, j[t], -m[s], q, m[t])
        return out

    def _rotation(self, one: ExcitedState) -> Array:
        K, j, t = np.zeros((len(self.kappa),) * 2), j_of(self.kappa), one.problem.channels
        for a, kappa, forward, backward in zip(t.a, t.kappa, *one.w, strict=True):
            rows, functions = self.expansion[kappa]
            K[a, rows] = -sign(j[rows] - j[a]) * (functions @ backward)
            K[rows, a] = functions @ forward
        return np.sqrt(2 * one.J + 1) * self._component(K, one.J, one.J)

    def _expectation(self, bra: _CiVector, operator: Array, k: int, ket: _CiVector) -> float:
        """⟨bra|operator|ket⟩ for the part of rank k of a one-body operator."""
        q, space = bra.M - ket.M, self.ground.model.space
        density = one_electron_density(space, k, bra.symmetry, bra.vector, ket.symmetry, ket.vector)
        factor = sign(bra.symmetry.J - bra.M) * three_j(bra.symmetry.J, k, ket.symmetry.J, -bra.M, q, ket.M)
        occupied = operator[: self.occupied, : self.occupied]
        return (2 * k + 1) * factor * np.sum(self._component(density, k, q) * occupied)

    def element(self, operator: Operator) -> float:
        """⟨f‖T‖i⟩, for an operator of rank 1 or more."""
        f, i, k = self.final, self.initial, operator.symmetry.J
        matrix = np.zeros((len(self.kappa),) * 2)
        for kappa in np.unique(self.kappa):
            bras = self.values[self.kappa == kappa]
            matrix[self.kappa == kappa] = reduced(operator, kappa, bras, self.kappa, self.values)[..., 0].T
        T, up, down = self._component(matrix, k, f.J - i.J), self._rotation(i), -self._rotation(f).T
        with_i, with_f = T @ up - up @ T, T @ down - down @ T
        both = (with_i @ down - down @ with_i + with_f @ up - up @ with_f) / 2
        ground = _CiVector(SCALAR, 0, self.ground.state.ci)
        terms = [
            (ground, both, 0, ground),
            (f.X, with_i, f.J, ground),
            (ground, with_i, f.J, f.Y),
            (ground, with_f, i.J, i.X),
            (i.Y, with_f, i.J, ground),
            (f.X, T, k, i.X),
            (i.Y, T, k, f.Y),
        ]
        return sum(self._expectation(*term) for term in terms) / three_j(f.J, k, i.J, -f.J, f.J - i.J, i.J)
