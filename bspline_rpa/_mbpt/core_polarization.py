"""Core polarization, or the RPA. A field T e^(−iωt) turns each core orbital a into a + X_a e^(−iωt) + Y_a e^(iωt),

    (F − ε_a − ω) X_a = −(T + δV) a,    (F − ε_a + ω) Y_a = −(T + δV)† a,

as in Fink and Johnson (1990), Eq. 2.22. The valence electron feels T + δV, where δV is the potential of δρ.
"""

import functools

import numpy as np

from .._atom.shells import LETTERS
from .._basis.operators import Operator
from .._basis.symmetry import Symmetry
from .._basis.wigner import j_of, l_of, sign
from .._errors import InputError
from .._mcdf.channels import channels
from .._mcdf.room import require_memory
from .._mcdf.solve import Solution
from .._numerics.arrays import Array, xp
from .._numerics.progress import report
from .._response.problem import Problem
from .._response.resolvent import Resolvent
from .core import Core
from .fields import Density, MeanField, Orbitals, elements
from .orbital_basis import positive

TOLERANCE = 1e-10


def adjoint(operator: Operator) -> Operator:
    """T†, for which ⟨b‖T†‖a⟩ = (−1)^(j_a − j_b) ⟨a‖T‖b⟩."""
    return operator._replace(terms=tuple(t._replace(radial=t.adjoint * t.radial) for t in operator.terms))


def response_density(solution: Solution, symmetry: Symmetry, X: Array, Y: Array) -> Density:
    """δρ = Σ |X_a⟩⟨a| + |a⟩⟨Y_a|, from the perturbed orbitals [channel, (P, Q), r]."""
    space = solution.model.space
    t, first = channels(space, symmetry), len(space.core)
    values = xp.concatenate([solution.state.integrals.orbitals, X, Y])
    i, j = np.r_[first + t.alpha, t.a], np.r_[t.a, first + len(t) + t.alpha]
    weight = np.r_[np.ones(len(t)), sign(space.j[t.a] - j_of(t.kappa))]
    return Density(symmetry, np.r_[space.kappa, t.kappa, t.kappa], values, i, j, weight)


def response_of(problem: Problem, u: Array, v: Array) -> Density:
    X, Y = (-2 * problem.on_grid(w)[:, 0] for w in problem.perturbed(u, v))
    return response_density(problem.ground, problem.symmetry, X, Y)


def _static(density: Density, parity: float) -> Density:
    """The same response without the functions Y, where they are `parity` times the X."""
    count = len(density.weight) // 2
    is_y, kept = density.j >= len(density.kappa) - count, slice(-count)
    j, weight = density.j - count * is_y, density.weight * np.where(is_y, parity, 1.0)
    return density._replace(kappa=density.kappa[kept], values=density.values[kept], j=j, weight=weight)


def is_polarizable(core: Core, symmetry: Symmetry) -> bool:
    return bool(core.shells) and len(channels(core.model.space, symmetry)) > 0


class Vertex:
    """The operator T at the frequency ω, with δV added if `polarized`."""

    def __init__(self, core: Core, operator: Operator, omega: float, polarized: bool) -> None:
        self.core, self.operator, self.omega, self.symmetry = core, operator, omega, operator.symmetry
        self.polarized = polarized and is_polarizable(core, self.symmetry)
        self._matrices: dict[tuple[int, int], Array] = {}

    @property
    def is_hermitian(self) -> bool:
        return all(term.adjoint == 1 for term in self.operator.terms)

    @property
    def _solution(self) -> Solution:
        assert self.core.solution is not None
        return self.core.solution

    @functools.cached_property
    def response(self) -> tuple[Resolvent, Array, Array]:
        if abs(self.omega) >= (threshold := self._solution.threshold(frozenset())):
            raise InputError(
                f"A photon of {abs(self.omega):.4g} hartree ionizes the core of {self.core.atom.name} (threshold "
                f'{threshold:.4g}), so its response is complex: use closer states, or approximation="df".'
            )
        require_memory(self.core.model, self.symmetry, frozenset(), matrices=0)
        report(f"polarizing the core with rank {self.symmetry.J}")
        resolvent, omega = Resolvent(problem := Problem(self._solution, self.symmetry)), np.array([self.omega])
        return resolvent, *resolvent(*problem.source(self.operator), omega, omega, TOLERANCE)

    @functools.cached_property
    def density(self) -> Density:
        resolvent, u, v = self.response
        density = response_of(resolvent.problem, u, v)
        return density if u.any() and v.any() else _static(density, 1.0 if u.any() else -1.0)

    @functools.cached_property
    def _first_order(self) -> tuple[list[tuple[str, str]], Density]:
        """The response without δV, and the (shell, excitation) of each of its terms."""
        core, t = self.core, channels(self.core.model.space, self.symmetry)
        orbitals, energies = self._solution.state.integrals.orbitals, np.diag(self._solution.state.epsilon)
        X, Y = list[Array](), list[Array]()
        for a, kappa in zip(t.a, t.kappa.tolist(), strict=True):
            hole = Orbitals(core.shells[a].kappa, energies[a : a + 1], orbitals[a : a + 1])
            empty = core.spectrum(kappa).states[core.occupied(kappa) :]
            for out, T, omega in ((X, self.operator, self.omega), (Y, adjoint(self.operator), -self.omega)):
                amplitudes = elements(T, empty, hole)[:, 0, 0] / (energies[a] + omega - empty.energies)
                out.append(xp.tensordot(amplitudes, empty.values, 1))
        holes = (core.shells[a] for a in t.a)
        names = [(hole.nl, LETTERS[hole.l] + LETTERS[l]) for hole, l in zip(holes, l_of(t.kappa), strict=True)]
        return 2 * names, response_density(self._solution, self.symmetry, xp.stack(X), xp.stack(Y))

    def first_order(self, bra: Orbitals, ket: Orbitals) -> dict[tuple[str, str], Array]:
        """⟨w‖δV‖v⟩ to first order in the Coulomb interaction, by shell and excitation."""
        names, density = self._first_order
        distinct = sorted(set(names))
        groups = np.array([[name == one for one in distinct] for name in names], dtype=float)
        return dict(zip(distinct, MeanField(self.core.grid, density, groups)(bra, ket)[0, 0], strict=True))

    def bare(self, bra: Orbitals, ket: Orbitals) -> Array:
        return elements(self.operator, bra, ket)[..., 0]

    def __call__(self, bra: Orbitals, ket: Orbitals, field: MeanField | None = None) -> Array:
        """⟨p‖T + δV‖q⟩. Calls that pass the same `field` δV share its vertices."""
        if not self.polarized:
            return self.bare(bra, ket)
        return self.bare(bra, ket) + (field or MeanField(self.core.grid, self.density))(bra, ket)[..., 0]

    def matrices(self, pairs: set[tuple[int, int]]) -> dict[tuple[int, int], Array]:
        """The same among all states of positive energy, for these pairs of κ."""
        field = MeanField(self.core.grid, self.density) if self.polarized else None
        states = {kappa: positive(self.core, kappa) for pair in pairs for kappa in pair}
        for bra, ket in sorted(pairs - set(self._matrices), key=lambda pair: abs(pair[0])):
            report(f"matrix of the operator for κ = {bra}, {ket}")
            if self.omega == 0 and self.is_hermitian and (ket, bra) in self._matrices:
                self._matrices[bra, ket] = sign(abs(bra) - abs(ket)) * self._matrices[ket, bra].T
            else:
                self._matrices[bra, ket] = self(states[bra], states[ket], field)
        return self._matrices
