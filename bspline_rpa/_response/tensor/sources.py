"""The amplitudes ⟨n‖T‖0⟩ = f·x (Huang and Johnson 1982, Eq. (4.35)), with

    f = Σ ⟨r|[O_r, T]|s⟩ = Σ O†_xy (T D − D T)_xy.

The order of commutation in M already holds a part of the first-order density D: that which meets the moves in T that
come after the variable's own move in `_ORDER`. That part is left out here.
"""

import math

import numpy as np
from jaxtyping import Float

from ..._basis.operators import Operator, reduced
from ..._basis.sparse import Sparse
from ..._basis.spinors import flat
from ..._basis.wigner import clebsch_gordan, j_of, sign, wigner_eckart
from ..._numerics.arrays import Array, sparse_dot
from .problem import TensorProblem
from .singles import EMPTY, OneElectronDensity

_ORDER = np.array([[-1, 5, 6], [1, 3, 4], [2, 0, -1]])  # [to, from], each in the core, active or empty


class Sources:
    """The angular part of f, for operators of one rank. It multiplies their reduced elements."""

    def __init__(self, problem: TensorProblem, density: OneElectronDensity, rank: int) -> None:
        self.problem, self.density, self.rank = problem, density, rank
        term, J = problem.term, problem.final.J
        s = np.flatnonzero(term.level == term.number)
        coupling = clebsch_gordan(term.J[term.number], term.M[s], rank, J - term.M[s], J)
        self.field = Sparse(math.sqrt(2 * J + 1) * coupling, s=s)  # which T_q acts on which sublevel
        self.D = density.D.join(self.field).keep("r x y order")
        U, forward = problem.external.operators, problem.external.forward
        # A de-excitation sees the transposes of T and D.
        self.channels = (
            self._of_channels(U.where(forward[U.alpha]), self.D, _ORDER),
            self._of_channels(U.where(~forward[U.alpha]).times(-1.0), self.D.rename(x="y", y="x"), _ORDER.T),
        )
        self.internal = self._of_internal()

    def _angular(self, x: Array, y: Array) -> Array:
        j, m = self.density.j, self.density.m
        return wigner_eckart(j[x], m[x], self.rank, j[y], m[y])

    def _of_channels(self, U: Sparse, D: Sparse, order: Array) -> tuple[Sparse, Sparse]:
        """The factors (alpha, z, q) of ⟨p‖T‖z⟩, and (alpha, x, z, y, q) of ⟨p|x⟩ ⟨z‖T‖y⟩."""
        kind, shell, j, m = self.density.kind, self.density.shell, self.density.j, self.density.m
        U = U.rename(s="r", a="y")
        t = U.join(D.rename(x="z"))
        t = t.where((t.order == 0) | (order[EMPTY, kind[t.z]] < order[EMPTY, kind[t.y]]))
        t = t.set(z=shell[t.z], q=np.rint(t.twice_m / 2 - m[t.z])).times(
            wigner_eckart(j_of(t.kappa), t.twice_m / 2, self.rank, j[t.z], m[t.z])
        )
        D = D.where(kind[D.x] == EMPTY).rename(y="z")
        u = U.join(D.set(kappa=self.density.kappa[shell[D.x]], twice_m=np.rint(2 * m[D.x])))
        u = u.where(order[kind[u.z], kind[u.y]] < order[EMPTY, kind[u.y]])
        u = u.set(x=shell[u.x], z=shell[u.z], y=shell[u.y], q=np.rint(m[u.z] - m[u.y])).times(-self._angular(u.z, u.y))
        return t.keep("alpha z q"), u.keep("alpha x z y q")

    def _of_internal(self) -> Sparse:
        """The factors (i, x, y) of ⟨x‖T‖y⟩."""
        internal, kind, shell = self.problem.internal, self.density.kind, self.density.shell
        moves, D = internal.operators.rename(particle="x", hole="y"), self.D.where(self.D.order == 1)
        t = moves.join(D.rename(x="z"))
        found = t.where(_ORDER[kind[t.x], kind[t.z]] < _ORDER[kind[t.x], kind[t.y]]).keep("i x z").rename(z="y")
        t = moves.join(D.rename(y="z")).times(-1.0)
        found += t.where(_ORDER[kind[t.z], kind[t.y]] < _ORDER[kind[t.x], kind[t.y]]).keep("i z y").rename(z="x")
        found += internal.density.one.join(self.field).rename(r="i", a="x", b="y")
        return found.set(x=shell[found.x], y=shell[found.y]).times(self._angular(found.x, found.y)).keep("i x y")

    def __call__(self, T: Operator) -> Float[Array, "variable batch"]:
        return sum(self._of_part(T.part(adjoint), adjoint) for adjoint in {term.adjoint for term in T.terms})

    def _of_part(self, T: Operator, adjoint: int) -> Float[Array, "variable batch"]:
        """T_q† = adjoint (−1)^q T_−q."""
        problem, kappa, values = self.problem, self.density.kappa, self.density.values
        external, internal, count = problem.external, problem.internal, len(problem.term.space.orbitals)
        j, size = j_of(kappa), len(kappa)
        elements = np.zeros((size, size, T.terms[0].radial.shape[1]))
        for one in np.unique(kappa):
            elements[kappa == one, :count] = reduced(
                T, one, values[kappa == one], kappa[:count], values[:count]
            ).swapaxes(0, 1)
        elements[:count] = adjoint * sign(j - j[:count, None])[..., None] * elements[:, :count].swapaxes(0, 1)
        elements = elements.reshape(size * size, -1)
        (t, u), (t_back, u_back) = self.channels
        t, u = t + t_back.times(adjoint * sign(t_back.q)), u + u_back.times(adjoint * sign(u_back.q))
        direct = t.dense(alpha=len(external.kappa), z=size)
        overlap = sparse_dot(u.alpha * size + u.x, u.z * size + u.y, u.value, elements, direct.size)
        found = np.zeros((len(direct), external.spinors.h.shape[1], elements.shape[1]))
        for one, bras in zip(external.spinors.kappa, external.spinors.values, strict=True):
            own = external.kappa == one
            found[own] = np.tensordot(direct[own], reduced(T, one, bras, kappa, values), 1)
            found[own] += (flat(bras) @ flat(values).T) @ overlap.reshape(*direct.shape, -1)[own]
        t = self.internal
        moves = sparse_dot(t.i, t.x * size + t.y, t.value, elements, len(internal.kind))
        return np.vstack([internal.combinations.T @ moves, found[external.variables.alpha, external.variables.p]])
