"""Two photons on a level of any J₀, in close coupling. With D the dipole, z·z = Σ_K ⟨1 0, 1 0|K 0⟩ [D G D]^K_0, and

    ⟨f‖[D G D]^K‖0⟩ = (−1)^(K + J_f + J₀) √(2K + 1) Σ_n {1 1 K; J₀ J_f J_n} ⟨f‖D‖n⟩ G_n ⟨n‖D‖0⟩

(Edmonds, Angular Momentum in Quantum Mechanics, Eq. 7.1.1; recalled). Parallel fields have K = 0 and 2 alone.
"""

import functools
import math
from collections.abc import Iterator, Sequence

import numpy as np
from jaxtyping import Complex, Float

from .._basis.multipoles import multipole
from .._basis.symmetry import Symmetry
from .._basis.wigner import clebsch_gordan, j_of, sign, six_j, spectator, triangle
from .._ci.one_body import Removals, image
from .._mbpt.reference_orbitals import in_potential
from .._mcdf.two_photon_tables import DIPOLE
from .._numerics.arrays import Array, by_parts
from .._numerics.progress import batches
from .box import BoxSolutions, LinearBox
from .close_coupling import Modes
from .surface import Surface, cutoff
from .two_photon import Absorption, Photons, Projection

Continuum = tuple[Modes, LinearBox]


class CoupledAbsorption(Absorption):
    """`level` is the CI vector of the initial level, in the expansion that all the modes share."""

    def __init__(
        self,
        initial: Symmetry,
        level: Float[Array, "amplitude 1"],
        first: Sequence[Continuum],
        finals: Sequence[Continuum],
        gauge: str,
    ) -> None:
        self.initial, self.first, self.last, self.gauge = initial, first, finals, gauge
        self.intermediate, self.expansion = [box for _, box in first], first[0][0].expansion
        self.finals = [
            (box, modes.total.J, tuple(K for K in (0, 2) if triangle(initial.J, K, modes.total.J)))
            for modes, box in finals
        ]
        H, core = self.expansion.H, self.expansion.H.held.core
        inside = cutoff(core.grid.r, core.basis.radius)
        # The cutoff is on the operator. On a wave it would upset the kinetic balance, and the velocity gauge with it.
        T = multipole(DIPOLE, core.grid.r, np.array([1 / core.model.atom.c]), gauge, retarded=False)
        whole, self._dipole = (H.orbital_basis.matrix(one)[..., 0] for one in (T, T.times(inside[:, None])))
        self._ion = self.expansion.states.one_body(whole[np.ix_(H.inner.numbers, H.inner.numbers)], 1)
        self._outside = {one.kappa: in_potential(one, 1 - inside) for one in H.orbital_basis.sets[-len(H.external) :]}
        self._removals = functools.cache(lambda total: Removals(self.expansion.block(total)))
        self._drives = [
            modes.projected(image(self._removals(modes.total), self._removals(initial), whole, 1, level))[0]
            / math.sqrt(2 * initial.J + 1)
            for modes, _ in first
        ]

    def drive(self, number: int, omega: Float[Array, " w"]) -> Array:
        return np.tile(self._drives[number], (len(omega), 1))

    def _on_channels(self, final: Modes, first: Modes) -> tuple[Array, Array]:
        """The factors of the photon on the free electron and its elements on the ion, as [final, first]."""
        (t, a), (u, b) = np.transpose(final.waves)[..., None], np.transpose(first.waves)
        J, J_f, J_n, j = self.expansion.states.J, final.total.J, first.total.J, j_of(a)
        phase = sign(j + J[t] - J_f) * sign(j + J[u] - J_n)
        ion = (a == b) * phase * spectator(J[t], J[u], j, J_f, J_n, 1) * self._ion[t, u]
        return (t == u) * spectator(j, j_of(b), J[t], J_f, J_n, 1), ion

    def _inside(self, final: Modes, first: Modes, ion: Array, modal: Float[Array, "w mode"]) -> Float[Array, "w mode"]:
        """The dipole on a wave, as far as its free electron is within the cutoff."""
        bound, singles = np.split(first.vectors @ modal.T, [first.bound.shape[1]])
        c = np.vstack([first.bound @ bound, singles])
        acted = image(self._removals(final.total), self._removals(first.total), self._dipole, 1, c)
        for i in np.flatnonzero(ion.any(0)):
            beyond = self._outside[first.waves[i][1]] @ singles[first.rows[i]]
            for f in np.flatnonzero(ion[:, i]):
                acted[len(final.bound) + final.rows[f]] -= ion[f, i] * beyond
        return final.projected(acted)

    def _recoupling(self, ranks: tuple[int, ...], final: float, through: float) -> Float[Array, " rank"]:
        """With the 1/√(2K + 1) that makes the cross section a plain sum of squares."""
        K, J = np.array(ranks), self.initial.J
        return clebsch_gordan(1, 0, 1, 0, K) * sign(K + final + J) * six_j(1, 1, K, J, final, through)

    def _sources(self, photons: Photons) -> list[Complex[Array, "w rank mode"]]:
        found = [np.zeros((len(photons.first), len(ranks), box.mode_count), complex) for box, _, ranks in self.finals]
        for omega, other in photons.orders:
            surface = Surface(self.gauge, self.last[0][1].r, omega, photons.total)
            distinct, places = np.unique(omega, return_inverse=True)
            for number, (first, box) in enumerate(self.first):
                modal = self.driven(number, distinct).modal[..., 0]
                for (final, last), (_, J, ranks), total in zip(self.last, self.finals, found, strict=True):
                    if triangle(J, 1, first.total.J):
                        electron, ion = self._on_channels(final, first)
                        matched = slice(len(last.channels.kappa)), slice(len(box.channels.kappa))
                        source = surface.source(last, box, modal[places], electron[matched], ion[matched])
                        source = source + by_parts(functools.partial(self._inside, final, first, ion), modal)[places]
                        factors = np.outer(self.strength(other), self._recoupling(ranks, J, first.total.J))
                        total += factors[..., None] * source[:, None]
        return found

    def sources(self, photons: Photons) -> Iterator[tuple[Array, list[Projection]]]:
        for i in batches(photons.first > 0, "two-photon ionization"):
            yield i, [functools.partial(_projected, source) for source in self._sources(photons.at(i))]


def _projected(source: Complex[Array, "w rank mode"], waves: BoxSolutions) -> Array:
    return by_parts(lambda part: part @ waves.columns, source) @ waves.unknowns
