"""How the levels of a CI answer changes of the potential, in forward and in reverse mode, with Σ and the orbitals held.

A change δV adds δH = Σ δh, its effective operator. A quantity Q(δh, c) of the vectors c then changes by

    δQ = ∂Q/∂δh · δh + Σ_n ∂Q/∂c_n · δc_n,        (H − E_n) δc_n = −(δH − δE_n) c_n.

Forward mode solves for δc_n. Reverse mode solves (H − E_n) z_n = −∂Q/∂c_n instead, and has δQ = ⟨z_n|δH|c_n⟩ for every
δV at once (Handy and Schaefer, J. Chem. Phys. 81, 5031 (1984); recalled).
"""

import functools
import itertools
import math
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from ..._basis.operators import Operator, scalar_potential
from ..._basis.wigner import j_of, sign
from ..._ci.multireference import SymmetryBlock
from ..._mbpt.fields import Orbitals, elements
from ..._mbpt.orbital_basis import OrbitalBasis
from ..._numerics.arrays import Array
from ..._numerics.davidson import responses
from ..._states.correlated import Correlated
from ..._states.wave_functions import Ket, State, WaveFunctions

_BATCH = 30  # changes whose effective operator is made at once
_TOLERANCE = 1e-3
Vectors = Mapping[int, Float[Array, " amplitude"]]  # by the number of the level


class Partials(NamedTuple):
    """Those of one quantity."""

    explicit: Float[Array, " change"] | float = 0.0  # with the vectors held
    by_vectors: tuple[tuple[int, Float[Array, " amplitude"]], ...] = ()  # ∂Q/∂c_n, in terms that add up

    def times(self, factor: float) -> "Partials":
        return Partials(factor * self.explicit, tuple((n, factor * s) for n, s in self.by_vectors))


Quantity = Callable[[], Partials]  # worked out only where it is needed


class EffectiveChange(NamedTuple):
    """The reduced elements of δh."""

    valence: Float[Array, "pq change"]  # for p and q of one κ
    from_core: Float[Array, "p core change"]


class Perturbed:
    """`V` has a column for each change."""

    def __init__(self, theory: Correlated, found: WaveFunctions, V: Float[Array, "r change"]) -> None:
        self.theory, self.found, self.V = theory, found, V
        self._same = np.equal.outer(found.orbitals.leg, found.orbitals.leg)
        self._holes = OrbitalBasis(theory.core, (theory.core_span,))

    @functools.cached_property
    def _dh(self) -> EffectiveChange:
        count = len(self._holes.leg)

        def of(V: Array) -> tuple[Array, Array]:
            response = self.theory.response(T := scalar_potential(0, V), np.zeros(V.shape[1]))
            rows = functools.reduce(np.add, self.theory.operator_in(self.found, T, response).values())[count:]
            return rows[:, count:][self._same], rows[:, :count].copy()

        batches = map(of, np.array_split(self.V, math.ceil(self.V.shape[1] / _BATCH), 1))
        return EffectiveChange(*(np.concatenate(own, -1) for own in zip(*batches, strict=True)))

    @functools.cached_property
    def _core_admixtures(self) -> Float[Array, "q core change"]:
        """⟨c|δq⟩ = −⟨δc|q⟩, by which an orbital stays orthogonal to the core."""
        found, h = np.zeros_like(source := self._dh.from_core), self.found.hamiltonian.H.h
        for c, (kappa, energy) in enumerate(zip(self._holes.leg, self._holes.energies, strict=True)):
            own = np.equal(self.found.orbitals.leg, kappa)
            gaps = h[np.ix_(own, own)] - energy * np.eye(own.sum())
            found[own, c] = np.linalg.solve(gaps, source[own, c]) / math.sqrt(2 * abs(kappa))
        return found

    @functools.cached_property
    def _negative_admixtures(self) -> list[tuple[slice, Orbitals, Float[Array, "q n change"]]]:
        """⟨n|δq⟩ for the states n of negative energy. It is small, but so is what a potential does to a g factor."""
        found, T = [], scalar_potential(0, self.V)
        for rows, own in self.found.orbitals.places:
            sea = (spectrum := self.theory.core.spectrum(own.kappa)).states[spectrum.positive :]
            gaps = np.subtract.outer(own.energies, sea.energies)[..., None] * math.sqrt(2 * abs(own.kappa))
            found.append((rows, sea, elements(T, own, sea) / gaps))
        return found

    def by_orbitals(self, bra: Ket, T: Operator, t: Array, ket: Ket) -> Float[Array, " change"]:
        """The change of ⟨bra‖Σ t‖ket⟩ as the orbitals turn towards the filled states. T is the bare t."""
        rho, count = self.found.transition_density(bra, ket, T.symmetry.J), len(self._holes.leg)
        found = np.tensordot(rho.T @ t[count:, :count] + rho @ t[:count, count:].T, self._core_admixtures, 2)
        for (rows, own), (columns, sea, U) in itertools.product(self.found.orbitals.places, self._negative_admixtures):
            if rho[rows, columns].any() or rho[columns, rows].any():
                by_admixture = (
                    rho[rows, columns].T @ elements(T, own, sea)[..., 0]
                    + rho[columns, rows] @ elements(T, sea, own)[..., 0].T
                )
                found += np.tensordot(by_admixture, U, 2)
        return found

    def between(self, bra: Ket, ket: Ket) -> Float[Array, " change"]:
        """⟨bra|δH|ket⟩."""
        return (
            self.found.transition_density(bra, ket, 0)[self._same]
            @ self._dh.valence
            / math.sqrt(2 * ket.symmetry.J + 1)
        )

    def energy(self, number: int) -> Float[Array, " change"]:
        """Without that of the core."""
        return self.between(*[self.found.levels[number]] * 2)

    @property
    def core_energy(self) -> Float[Array, " change"]:
        return sum(2 * abs(one.kappa) * (one.values**2).sum((0, 1)) @ self.V for one in self._holes.sets)

    def adjoint_image(self, t: Float[Array, "p q"], rank: int, bra: Ket, number: int) -> Array:
        """⟨bra‖Σ t‖amplitude⟩, over the amplitudes of a level."""
        j, own = j_of(np.array(self.found.orbitals.leg)), self.found.levels[number].symmetry
        adjoint = sign(j[:, None] - j) * self.found.among_valence(t).T
        return sign(bra.symmetry.J - own.J) * self.found.image(own, adjoint[..., None], rank, bra)[:, 0]

    def _resolved(self, sources: Vectors) -> Vectors:
        """−(H − E_n)⁻¹ on the part of each that is orthogonal to its level n."""
        levels, found = self.found.levels, dict[int, Array]()
        for symmetry in {levels[n].symmetry for n in sources}:
            block = SymmetryBlock(self.found.hamiltonian, symmetry)
            known, numbers = (
                self.theory.known_levels(self.found, block),
                [n for n in sources if levels[n].symmetry == symmetry],
            )
            states, sides = np.transpose([one.vector for one in known]), np.transpose([sources[n] for n in numbers])
            energies, shares = np.array([levels[n].parts.eigenvalue for n in numbers]), states.T @ sides
            is_own = abs(states.T @ np.transpose([levels[n].vector for n in numbers])) > 0.5
            gaps = np.where(is_own, np.inf, np.array([one.parts.eigenvalue for one in known])[:, None] - energies)
            x = states @ (shares / gaps)
            if len(known) < block.size:
                x += responses(*block.operator, states, sides - states @ shares, energies, _TOLERANCE)[2]
            found |= dict(zip(numbers, -x.T, strict=True))
            self.found.hamiltonian.H.forget()
        self.found.hamiltonian.forget()
        return found

    def forward(self, quantities: Sequence[Quantity], step: Float[Array, " change"]) -> Float[Array, " quantity"]:
        every = [one() for one in quantities]
        t, sources = np.zeros((*self._same.shape, 1)), {}
        t[self._same, 0] = self._dh.valence @ step
        for n in {n for one in every for n, _ in one.by_vectors}:
            level = self.found.levels[n]
            sources[n] = self.found.image(level.symmetry, t, 0, level)[:, 0] / math.sqrt(2 * level.symmetry.J + 1)
        changes = self._resolved({n: source for n, source in sources.items() if source.any()})
        return np.array(
            [(x * step).sum() + sum(s @ changes[n] for n, s in by_vectors if n in changes) for x, by_vectors in every]
        )

    def backward(self, quantities: Sequence[Quantity], weights: Float[Array, " quantity"]) -> Float[Array, " change"]:
        found, sources = np.zeros(self.V.shape[1]), dict[int, Array]()
        for k in np.flatnonzero(weights).tolist():
            explicit, by_vectors = quantities[k]()
            found += weights[k] * explicit
            for n, s in by_vectors:
                sources[n] = sources.get(n, 0.0) + weights[k] * s
        for n, z in self._resolved({n: source for n, source in sources.items() if source.any()}).items():
            found += self.between(State(self.found.levels[n].symmetry, z), self.found.levels[n])
        return found
