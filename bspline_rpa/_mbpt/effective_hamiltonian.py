"""The effective Hamiltonian of CI+MBPT and CI+all-order, H = Σ (F + Σ₁) + V + Σ₂, for any valence orbitals.

The method is that of Dzuba, Flambaum and Kozlov, Phys. Rev. A 54, 3948 (1996), and to all orders that of Safronova,
Kozlov, Johnson and Jiang, Phys. Rev. A 80, 012516 (2009); both are recalled.

Σ acts in and near the core, where all valence orbitals of one κ are combinations of the same few functions. So it is
worked out for a few, and any other φ is fitted by them in least squares, φ → Πφ, with a weight W(r) that falls off
outside the core. The cluster amplitudes are those of the outer shells, in natural orbitals. Second order in the whole
basis adds the inner shells and the high partial waves. Triple excitations are added to Σ₁ alone.
"""

import functools
import itertools
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from .._basis.wigner import l_of
from .._errors import InputError
from .._numerics.arrays import Array
from .._numerics.memory import require
from .._numerics.progress import report
from . import tensors
from .amplitudes import Amplitudes, all_orders, highest_energies, second_order
from .core import Core, lowest_outside
from .effective_operator import StructureRadiation
from .integrals import VALENCE, CoulombIntegrals, Ladder
from .orbital_basis import (
    OrbitalBasis,
    Span,
    completed,
    diagonalized,
    kappas_up_to,
    leg_of,
    local,
    one_electron_matrix,
    pair_densities,
    positive,
    span_of,
    virtual,
    with_core,
)
from .pair_states import repulsion
from .partial_waves import ALL_ORDER, SECOND_ORDER, PartialWaves
from .screening import outer_shells
from .second_order import PairAmplitudes, recoil_of_pairs, require_pairs
from .tensors import Tensor
from .triples import triples

_DEPTH = 8.0  # the largest binding energy of a shell that is correlated to all orders, in units of the outermost one's
_LOWEST, _COMPACT = (3, 3, 3, 2), (3, 3, 3, 2)  # valence orbitals for each l: the lowest, and compact ones
_FEW = (0, 1, 3), (0, 1, 3), (0, 1, 3), (0, 2)  # the valence orbitals in the structure radiation
_NATURAL = 5, 5, 5, 5, 6, 5, 4  # further virtual orbitals for each l
_CORE_PAIRS = 0.05  # their weight in the natural orbitals, beside the pairs of a valence electron with the core
_PENETRATING = 0.03  # ⟨W⟩ of an f orbital that needs the inner shells, beside that of the lowest s


class Sigma(NamedTuple):
    """Σ₁ and Σ₂ at one order of perturbation theory."""

    one: dict[int, Float[Array, "state state"]]
    two: Tensor  # among the valence orbitals that it is worked out for


class EffectiveHamiltonian:
    """`orders` holds Σ as it was asked for, and in the order before: the second, or none."""

    def __init__(self, core: Core, waves: PartialWaves) -> None:
        if waves.orbitals:
            raise InputError("A polarizability takes the whole basis, and no correlation orbitals: drop orbitals.")
        self.core, self.waves, self.shells = core, waves, outer_shells(core, waves.shells, _DEPTH)
        outermost = max((core.orbital(shell) for shell in self.shells), key=lambda orbital: orbital.energies[0])
        self._top, size = outermost.energies[0], (outermost.values[0] ** 2).sum(0) @ core.grid.r
        self._weights = functools.cache(lambda kappa: local(core, kappa, (1 + (core.grid.r / size) ** 2) ** -1.5))
        kappas = kappas_up_to(min(waves.l_max, len(_LOWEST) - 1))
        self.valence_orbitals = {kappa: self._valence_orbitals(kappa) for kappa in kappas}
        self.orbital_basis = OrbitalBasis(core, (span_of(core, self.shells), self._virtual(), self.valence_orbitals))
        self.fits = self._fits(self.valence_orbitals)
        count = len(self.orbital_basis.leg)
        require(700.0 * count**3 * len(self.shells) / 4, "Correlation with the core", "use fewer shells")
        g = CoulombIntegrals(self.orbital_basis, repulsion(self.orbital_basis, breit=False))
        amplitudes, self.orders, self.admixtures = self._solve(g, Ladder(g))
        few = {kappa: rows[list(_FEW[l_of(kappa)])] for kappa, rows in self.valence_orbitals.items()}
        self.radiation = StructureRadiation(g, amplitudes, few, self._fits(few))
        tensors.forget()
        inner = min(few, key=lambda kappa: virtual(core, kappa).energies[0])
        self.weight = float(np.diag(self.radiation.N)[leg_of(few).index(inner)])  # of an excited core in that state
        # Σ is taken at fixed energies. The other electron moves them, which changes a level by Σ times that weight.
        self.floor = 4 * self.weight * abs(float(self.orders[0].one[inner][(core.occupied(inner),) * 2]))

    def _valence_orbitals(self, kappa: int) -> Float[Array, "valence state"]:
        l, energies = l_of(kappa), virtual(self.core, kappa).energies
        green = 1 / (energies - energies[0] - self._top / 2)
        near = green[:, None] * self._weights(kappa) * green
        return with_core(self.core, kappa, completed(np.eye(len(energies))[: _LOWEST[l]], near, _COMPACT[l]))

    def _virtual(self) -> Span:
        core, holes = self.core, [self.core.orbital(shell) for shell in self.shells]
        l_max = min(self.waves.l_max, max(shell.l for shell in self.shells) + 4, len(_NATURAL) - 1)
        share = {hole: (self._top / hole.energies[0]) ** 2 for hole in holes}
        lowest = [virtual(core, kappa)[:1] for kappa in self.valence_orbitals]
        pairs = [(0.5 / (2 * v.l + 1), v, hole) for v in lowest for hole in holes]
        pairs += [(_CORE_PAIRS * share[a] * share[b], a, b) for a, b in itertools.product(holes, repeat=2)]
        found = {}
        for kappa, density in pair_densities(core, {k: virtual(core, k) for k in kappas_up_to(l_max)}, pairs).items():
            valence = self.valence_orbitals.get(kappa)
            given = density[:0] if valence is None else valence[:, core.occupied(kappa) :]
            orbitals = completed(given, density, _NATURAL[l_of(kappa)])
            found[kappa] = with_core(core, kappa, diagonalized(orbitals, np.diag(virtual(core, kappa).energies)))
        return found

    def _fit(self, kappa: int, orbitals: Float[Array, "orbital state"]) -> Float[Array, "orbital state"]:
        """Π: the coefficients of the least-squares fit of each basis state by these orbitals."""
        own = orbitals[:, self.core.occupied(kappa) :]
        weighted = own @ self._weights(kappa)
        return with_core(self.core, kappa, np.linalg.solve(weighted @ own.T, weighted))

    def _fits(self, span: Span) -> Span:
        return {kappa: self._fit(kappa, rows) for kappa, rows in span.items()}

    def _fit_to_lowest(self, kappa: int) -> Float[Array, " state"]:
        return self._fit(kappa, np.eye(len(positive(self.core, kappa)))[[self.core.occupied(kappa)]])[0]

    def _fitted_sigma(self, g: CoulombIntegrals, sigma: Float[Array, "virtual valence"]) -> dict[int, Array]:
        """Σ Π + Πᵀ Σ − Πᵀ Σ Π, which is exact if the bra or the ket is one of the valence orbitals."""
        found = {}
        for kappa, fit in self.fits.items():
            orbitals, own = self.orbital_basis.spans[1][kappa], np.ix_(*(np.equal(g.legs[x], kappa) for x in "vp"))
            left = self._fit(kappa, orbitals).T - fit.T @ self.valence_orbitals[kappa] @ orbitals.T / 2
            half = left @ sigma[own] @ fit
            found[kappa] = half + half.T
        return found

    def _in_whole_basis(self, energies: dict[int, float]) -> dict[int, Float[Array, " state"]]:
        """⟨i|Σ|v⟩ in second order, for the lowest v of each κ that comes near the inner shells."""
        core, waves, found = self.core, self.waves, {}
        require_pairs(core, waves.shells, waves.l_max, 2 * len(_LOWEST))
        pairs = PairAmplitudes(core, waves.shells, waves.l_max)
        for kappa, energy in energies.items():
            if l_of(kappa) < 3 or self._weights(kappa)[0, 0] > _PENETRATING * self._weights(-1)[0, 0]:
                report(f"second order in the whole basis: {(shell := lowest_outside(core.shells, kappa))}")
                v = core.orbital(shell).combined(np.eye(1), np.array([energy]))
                found[kappa] = waves.total(pairs.self_energy(shell, v, positive(core, kappa)))
                found[kappa] += recoil_of_pairs(core, v, waves.shells, waves.l_max) * self._fit_to_lowest(kappa)
        return found

    def _with_triples(self, g: CoulombIntegrals, amplitudes: Amplitudes, sigma: dict[int, Array]) -> dict[int, Array]:
        """Triples are computed for the lowest Brueckner orbital of each κ, and reach the others through Π."""
        lowest, energies = {}, {}
        for kappa, valence_orbitals in self.valence_orbitals.items():
            own = valence_orbitals[:, self.core.occupied(kappa) :]
            values, mixing = np.linalg.eigh(own @ one_electron_matrix(self.core, sigma, kappa) @ own.T)
            lowest[kappa], energies[kappa] = mixing.T[:1] @ valence_orbitals, values[0]
        for kappa, highest in zip(g.legs[VALENCE], highest_energies(g, min(energies.values())), strict=True):
            energies[kappa] = min(energies[kappa], highest)
        shifts, fits = triples(g, amplitudes, lowest, energies), self._fits(lowest)
        return {kappa: sigma[kappa] + shifts[kappa] * fit.T @ fit for kappa, fit in fits.items()}

    def _solve(self, g: CoulombIntegrals, ladder: Ladder) -> tuple[Amplitudes, list[Sigma], dict[int, Array]]:
        core, leg = self.core, g.legs[VALENCE]
        lowest = np.array([virtual(core, kappa).energies[0] for kappa in leg])
        energies = np.minimum(lowest, highest_energies(g, lowest.min()))
        solved = [second := second_order(g, ladder, energies)]
        own, at, admixtures = self._fitted_sigma(g, second.sigma), dict(zip(leg, energies, strict=True)), {}
        rest = {kappa: 0 * sigma for kappa, sigma in own.items()}
        for kappa, column in self._in_whole_basis(at).items():
            states, v = positive(core, kappa), core.occupied(kappa)
            fit = self._fit_to_lowest(kappa)
            missed = np.where(np.arange(len(states)) < v, 0.0, column - own[kappa][v])
            rest[kappa] = (half := np.outer(missed - fit * missed[v] / 2, fit)) + half.T
            # A Brueckner orbital has an admixture of the core, which an operator sees but the CI must not.
            admixtures[kappa] = np.outer(np.pad(column[:v] / (at[kappa] - states.energies[:v]), (0, len(fit) - v)), fit)
        if self.waves.order == ALL_ORDER:
            shifts = np.array([rest[kappa][(core.occupied(kappa),) * 2] for kappa in leg])
            solved.insert(0, all_orders(g, ladder, second, shifts))
        ones = (self._fitted_sigma(g, amplitudes.sigma) for amplitudes in solved)
        orders = [Sigma({k: one[k] + rest[k] for k in one}, a.sigma2) for one, a in zip(ones, solved, strict=True)]
        if self.waves.order == ALL_ORDER:
            orders[0] = orders[0]._replace(one=self._with_triples(g, solved[0], orders[0].one))
        orders.append(Sigma({k: 0 * one for k, one in rest.items()}, 0.0 * second.sigma2))
        return solved[0], orders[:2], admixtures


_remembered = functools.lru_cache(maxsize=2)(EffectiveHamiltonian)


def effective(core: Core, waves: PartialWaves) -> EffectiveHamiltonian:
    """The one that all states of this core share. The screened Σ has no Σ₂, so it gets the all-order one."""
    order = SECOND_ORDER if waves.order == SECOND_ORDER else ALL_ORDER
    l_max = waves.shared_l_max or waves.l_max
    return _remembered(core, waves._replace(l_max=l_max, asymptotic=True, order=order, shared_l_max=None))
