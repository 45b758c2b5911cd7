"""The frozen closed core, and the spectrum of its Dirac-Fock operator F = h + V[ρ_core] for any κ.

This is the V^(N−1) potential with a B-spline basis (Johnson, Blundell and Sapirstein, Phys. Rev. A 37, 307; recalled).
"""

import dataclasses
import functools
import math
from typing import NamedTuple

import numpy as np

from .._atom.atom import Atom
from .._atom.configuration import capacity, parse_core
from .._atom.lowest import valence_core
from .._atom.nucleus import Point
from .._atom.shells import Shell, spell
from .._basis.operators import reduced
from .._basis.recoil import specific_modes
from .._basis.retardation import transverse_modes, wave_numbers, weights
from .._basis.spinors import dirac_spinors, padded_size, unpadded_size
from .._basis.splines import LARGEST_SIZE, Basis
from .._basis.symmetry import connects
from .._ci.space import Space
from .._errors import InputError
from .._mcdf.box import resolving
from .._mcdf.model import Model
from .._mcdf.orbitals import origin_signs
from .._mcdf.solve import functions_at, solve
from .._mcdf.space import space_of
from .._mcdf.start import local_potential
from .._numerics.arrays import Array, linalg, xp
from .fields import MeanField, Orbitals, breit_exchange, exchange, spherical


def closed_shells(atom: Atom) -> tuple[Shell, ...]:
    """The core that is left when the valence electron is taken away."""
    if atom.core is not None:
        core = parse_core(atom.core)
        if (outside := atom.electrons - capacity(core)) != 1:
            raise InputError(f"{atom.name} has {outside} electrons outside the core {atom.core}, not one: correct it.")
        return core
    return valence_core(atom.name, atom._element, atom.electrons)


def place(shell: Shell) -> int:
    """The index of a shell among the states of its κ, which is its number of nodes."""
    return shell.n - shell.l - 1


def lowest_outside(core: tuple[Shell, ...], kappa: int) -> Shell:
    return Shell(Shell(0, kappa).l + 1 + sum(shell.kappa == kappa for shell in core), kappa)


def valence_basis(atom: Atom, states: tuple[Shell, ...], wider: int = 0) -> Basis:
    """The states of the first shell outside the core share one basis, and with it one core."""
    z, first = max(atom.charge + 1, 1), 1 + max((shell.n for shell in closed_shells(atom)), default=0)
    lowest = min(first, 1 + math.sqrt(z)) + 1
    above = max(max(shell.n - first, math.ceil(shell.l + 1 - lowest), 0) for shell in states) + wider
    size = 54 + 3 * first + 3 * above + (16 if isinstance(atom.nucleus, Point) else 0)
    return resolving(atom, Basis(min(size, LARGEST_SIZE), 8, (lowest + above) * (2 * (lowest + above) + 19) / z))


class FockSpectrum(NamedTuple):
    """The eigenstates of F for one κ: positive energies in rising order, then the negative ones."""

    states: Orbitals
    h: Array  # [p, p]
    coefficients: Array  # [p, primitive]

    @property
    def positive(self) -> int:
        return len(self.h) // 2


def eigenstates(F: Array, c: Array) -> tuple[Array, Array]:
    """Energies and vectors [state, p] of a nearly diagonal F. Shift and invert keeps the bound states accurate."""
    half = len(F) // 2
    lowest = xp.minimum(xp.diag(F)[:half].min(), 0.0)
    shift = xp.maximum(2 * lowest - 1, lowest / 2 - c**2)
    vectors = linalg.eigh(linalg.inv(F - shift * np.eye(len(F))))[1].T
    energies = ((vectors @ F) * vectors).sum(1)
    order = xp.roll(xp.argsort(energies), half)
    return energies[order], vectors[order]


class Core:
    """The closed shells of `atom`, solved without its valence electron. A hydrogen-like ion has none."""

    def __init__(self, atom: Atom, basis: Basis, breit: bool = False) -> None:
        self.atom, self.basis, self.shells = atom, basis, closed_shells(atom)
        self._spectra: dict[int, FockSpectrum] = {}
        if not self.shells:
            self.model, self.solution = Model(atom, Space(()), basis, breit), None
            self.grid, self._direct = self.model.grid, 0.0
            return
        ion = dataclasses.replace(atom, electrons=atom.electrons - 1, core=spell(self.shells))
        self.model = Model(ion, space_of(ion, None), basis, breit)
        self.grid, self.solution = self.model.grid, solve(self.model)
        orbitals, electrons = self.solution.state.integrals.orbitals, self.solution.occupations
        self._direct = local_potential(self.model, orbitals, electrons)
        self._density = spherical(self.model.space.kappa, orbitals, electrons)

    def spectrum(self, kappa: int) -> FockSpectrum:
        if kappa not in self._spectra:
            self._spectra[kappa] = self._diagonalize(kappa)
        return self._spectra[kappa]

    def _diagonalize(self, kappa: int) -> FockSpectrum:
        padded = padded_size(self.grid.splines.shape[1])
        if (live := int(unpadded_size(padded, kappa))) < self.occupied(kappa) + 4:
            raise InputError(f"A basis of {self.basis.size} intervals cannot hold κ = {kappa}: use a larger size.")
        spinors = dirac_spinors(self.model.atom, self.grid, np.array([kappa]), self._direct)
        used = np.r_[:live, padded : padded + live]
        start, h = Orbitals(kappa, spinors.energies[0, used], spinors.values[0, used]), spinors.h[0][used][:, used]
        repulsion = MeanField(self.grid, self._density).scalar(start) if self.shells else 0.0
        if self.shells and self.model.breit:
            repulsion = repulsion + breit_exchange(self.grid, self._density, start)
        if self.shells and self.model.forces.recoil:
            repulsion = repulsion + exchange(specific_modes(self.atom, self.grid), self._density, start)
        energies, vectors = eigenstates(h + repulsion, self.atom.c)
        vectors = vectors * origin_signs(start.combined(vectors, energies).values, self.grid.w)[:, None]
        states = start.combined(vectors, energies)
        return FockSpectrum(states, vectors @ h @ vectors.T, vectors @ spinors.coefficients[0, used])

    def occupied(self, kappa: int) -> int:
        return sum(shell.kappa == kappa for shell in self.shells)

    def orbital(self, shell: Shell) -> Orbitals:
        spectrum = self.spectrum(shell.kappa)
        if place(shell) >= spectrum.positive // 2:
            raise InputError(f"A basis of {self.basis.size} intervals cannot hold {shell}: use a larger size.")
        return spectrum.states[place(shell) : place(shell) + 1]

    def retardation(self, orbitals: Orbitals) -> Array:
        """The matrix (not reduced) of the frequency dependence of the Breit interaction with the core."""
        half, kappa = np.zeros((len(orbitals), len(orbitals))), orbitals.kappa
        if self.solution is None or not self.model.is_retarded:
            return half
        Z, closed, holes = self.atom._element, self._density, np.diag(self.solution.state.epsilon)[:, None]
        each = weights(wave_numbers(self.grid, Z), (orbitals.energies - holes) / self.atom.c)
        for k in range(1, abs(kappa) + abs(closed.kappa).max()):
            for mode in transverse_modes(self.grid, Z, k):
                if (used := connects(kappa, *mode.symmetry, closed.kappa)).any():
                    legs = reduced(mode, kappa, orbitals.values, closed.kappa[used], closed.values[used])
                    half += (each[used] * legs @ legs.mT).sum(0)
        return (half + half.T) / (4 * abs(kappa))

    def gaps(self, shell: Shell) -> Array:
        """ε_v − ε_i for the states i of positive energy, infinite for v itself."""
        spectrum = self.spectrum(shell.kappa)
        energies = spectrum.states.energies[: spectrum.positive]
        return np.where(np.arange(len(energies)) == place(shell), np.inf, energies[place(shell)] - energies)

    def at(self, kappa: int, vector: Array, r: Array) -> Array:
        """(P, Q) of a combination of eigenstates at any radii."""
        coefficients = vector @ self.spectrum(kappa).coefficients[: len(vector)]
        return functions_at(self.model, np.array([kappa]), coefficients[None], r)[0]


@functools.lru_cache(maxsize=2)
def core_of(atom: Atom, basis: Basis, breit: bool = False) -> Core:
    return Core(atom, basis, breit)
