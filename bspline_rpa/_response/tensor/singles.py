"""The single excitations that the references lack, to first order, and the density matrix with them.

Brillouin's theorem holds only for scalar changes of the orbitals. An open shell also polarizes the spin and the shape
of the other orbitals, by σ_s = −(H − E_s)⁻¹ H|s⟩ among the single excitations. Then

    γ_ab = ⟨r|a†_a a_b|s⟩ + ⟨σ_r|a†_a a_b|s⟩ + ⟨r|a†_a a_b|σ_s⟩.

Amplitudes need it to be complete to first order, as in the polarization propagator of Oddershede (Adv. Quantum Chem.
11, 275 (1978); recalled). For J=0 the σ vanish.
"""

import numpy as np

from ..._basis.sparse import Sparse
from ..._basis.wigner import j_of
from ..._numerics.arrays import Array, each_kappa
from .problem import Response, TensorProblem
from .solver import Solver
from .term import GroundTerm, projections

EMPTY = 2  # the kind of a spin orbital that is neither in the core (0) nor active (1)
_TOLERANCE = 1e-7


def _singles(response: Response, level: int, first: int) -> tuple[Array, Array, Sparse]:
    """κ and the radial function of each channel, and σ_s as operators (s, r, particle, hole) on the references r.

    The spin orbitals of these functions count from `first`.
    """
    term = response.term
    problem, sublevels = TensorProblem(response, term.symmetries[level]), np.flatnonzero(term.level == level)
    x = -Solver(problem).driven(problem.brillouin(sublevels[-1]), term.energies[[level]], _TOLERANCE)
    external, moves = problem.external, problem.internal.combinations @ x[: problem.first, 0]
    j, none = j_of(external.kappa), np.zeros(0, int)
    found, middle = Sparse(s=none, r=none, particle=none, hole=none), first + np.cumsum(2 * j + 1) - j - 1
    for s in sublevels:
        t, U = problem.internal.operators_at(term.M[s]), problem.channels.operators(term, term.M[s])
        found += t.set(s=s).times(moves[t.i])
        found += Sparse(U.value, s=s, r=U.s, particle=np.rint(middle[U.alpha] + U.twice_m / 2), hole=U.a)
    return external.kappa, each_kappa(tuple(external.rows), problem.perturbed(x), external.spinors.values)[:, 0], found


class OneElectronDensity:
    """D_xy = γ_yx as (r, s, x, y, order), among the occupied spin orbitals and those of the functions in the σ."""

    def __init__(self, term: GroundTerm, frozen: frozenset[int], with_singles: bool) -> None:
        self.kappa, self.values, gamma = term.space.kappa, term.ground.state.integrals.orbitals, term.density.one
        self.D = gamma.rename(b="x", a="y").set(order=0)
        response = Response(term, "tda", frozen)
        for level in range(len(term.J) * with_singles):
            kappa, values, sigma = _singles(response, level, 2 * abs(self.kappa).sum())
            self.kappa, self.values = np.r_[self.kappa, kappa], np.concatenate([self.values, values])
            sigma = sigma.rename(r="between")  # ⟨r|[a†_y a_x, σ_s]|between⟩
            t = gamma.rename(s="between", a="y", b="hole").contracted(sigma).rename(particle="x")
            t += gamma.rename(s="between", a="particle", b="x").contracted(sigma).rename(hole="y").times(-1.0)
            self.D += (t + t.rename(r="s", s="r", x="y", y="x")).set(order=1)
        self.shell, self.m = projections(j_of(self.kappa))
        self.j = j_of(self.kappa)[self.shell]
        self.kind: Array = np.searchsorted([len(term.space.core), len(term.space.orbitals)], self.shell, "right")
