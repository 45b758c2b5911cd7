"""The direct and exchange potential of a one-electron density ρ = Σ_n weight_n |i_n⟩⟨j_n| of rank K,

    ⟨w|V[ρ]|v⟩ = Σ_ij ρ_ij (⟨w j|1/r₁₂|v i⟩ − ⟨w j|1/r₁₂|i v⟩).

The density of the core gives the Fock operator, and its response to a field gives the RPA potential.
"""

import functools
import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._basis.interaction import COULOMB, Fields, Modes, mode_operators, modes_up_to
from .._basis.operators import Operator, reduced, scalar_potential
from .._basis.splines import Grid
from .._basis.symmetry import SCALAR, Symmetry, connects
from .._basis.wigner import j_of, l_of, reduced_c, spectator
from .._numerics.arrays import Array, each, on_device, transpose, xp
from .stretches import FEWEST, charges_in_modes


@dataclass(frozen=True, eq=False)
class Orbitals:
    """Radial functions of one κ. Caches know a set by its identity."""

    kappa: int
    energies: Array  # [p]
    values: Array  # [p, (P, Q), r]

    @property
    def j(self) -> float:
        return abs(self.kappa) - 0.5

    @property
    def l(self) -> int:
        return int(l_of(self.kappa))

    def __len__(self) -> int:
        return len(self.values)

    def __getitem__(self, rows: Array) -> "Orbitals":
        return Orbitals(self.kappa, self.energies[rows], self.values[rows])

    def combined(self, coefficients: Array, energies: Array) -> "Orbitals":
        return Orbitals(self.kappa, energies, xp.tensordot(coefficients, self.values, 1))


class Density(NamedTuple):
    symmetry: Symmetry
    kappa: Array  # [function]
    values: Array  # [function, (P, Q), r]
    i: Array  # [n]
    j: Array  # [n]
    weight: Array  # [n], the reduced element ⟨i‖ρ‖j⟩


def spherical(kappa: Array, values: Array, electrons: Array) -> Density:
    """Shells with their electrons spread evenly over m."""
    a = np.arange(len(kappa))
    return Density(SCALAR, kappa, values, a, a, electrons / np.sqrt(2 * abs(kappa)))


def coulomb(grid: Grid | Fields, k: int) -> Operator:
    """The mode of rank k on a grid, or from radial functions that JAX traces."""
    if isinstance(grid, Fields):
        return scalar_potential(k, grid.radial[k])
    return mode_operators(grid, Modes([COULOMB], [k]))[0]


def elements(operator: Operator, bra: Orbitals, ket: Orbitals) -> Array:
    """⟨p‖T‖q⟩ as [p, q, batch]."""
    return reduced(operator, bra.kappa, bra.values, np.full(len(ket), ket.kappa), ket.values).swapaxes(0, 1)


class Field:
    """V[ρ], in one part for each column of `groups` [n, group]. By default the one part is the whole."""

    def __init__(self, grid: Grid | Fields, density: Density, groups: Array = None) -> None:
        self.grid, self.density = grid, density
        self.weights = density.weight[:, None] * (1.0 if groups is None else groups)
        self._legs = functools.lru_cache(maxsize=12)(functools.partial(_legs, grid, density))
        K, kappa, values, i, j = density.symmetry.J, *density[1:5]
        charge = reduced_c(kappa[i], K, kappa[j])[:, None] * (values[i] * values[j]).sum(1)
        mode = coulomb(grid, K).terms[0].radial
        self.direct = scalar_potential(K, mode @ ((charge @ mode).T @ self.weights) / (2 * K + 1))

    def __call__(self, bra: Orbitals, ket: Orbitals) -> Array:
        """⟨p‖V‖q⟩ as [p, q, group]."""
        rho, total, right = self.density, elements(self.direct, bra, ket), self._legs(ket)
        for k, (rows, left) in self._legs(bra).items():
            if k in right and len(n := np.flatnonzero((rows[rho.i] >= 0) & (right[k][0][rho.j] >= 0))):
                i, j = rho.i[n], rho.j[n]
                angular = spectator(j_of(rho.kappa[i]), j_of(rho.kappa[j]), k, bra.j, ket.j, rho.symmetry.J)
                weights = self.weights[n] * angular[:, None] / math.sqrt((2 * bra.j + 1) * (2 * ket.j + 1))
                total = total - xp.tensordot(left[rows[i]] @ transpose(right[k][1][right[k][0][j]]), weights, (0, 0))
        return total

    def scalar(self, orbitals: Orbitals) -> Array:
        """The plain matrix of a spherical potential."""
        return self(orbitals, orbitals)[..., 0] / math.sqrt(2 * orbitals.j + 1)


def exchange(modes: Iterable[tuple[float, Operator]], closed: Density, orbitals: Orbitals) -> Array:
    """The plain matrix of Σ strength · T†·T with closed shells, for modes that have no direct part."""
    total = np.zeros((len(orbitals), len(orbitals)))
    for strength, mode in modes:
        if (used := connects(orbitals.kappa, *mode.symmetry, closed.kappa)).any():
            legs = reduced(mode, orbitals.kappa, orbitals.values, closed.kappa[used], closed.values[used])
            total = total - strength * (legs @ transpose(legs)).sum(0)
    return total / (2 * orbitals.j + 1)


def breit_exchange(grid: Grid, closed: Density, orbitals: Orbitals) -> Array:
    modes = modes_up_to(abs(orbitals.kappa) + int(abs(closed.kappa).max()) - 1, breit=True)
    listed = zip(modes.kind, mode_operators(grid, modes), strict=True)
    return exchange(((-1.0, mode) for kind, mode in listed if kind != COULOMB), closed, orbitals)


def _legs(grid: Grid | Fields, density: Density, orbitals: Orbitals) -> dict[int, tuple[Array, Array]]:
    """For each k, the row of each function f of the density (−1 if it has none), and ⟨p‖T^k‖f⟩ as [row, p, μ]."""
    legs, kappa = {}, density.kappa
    for k in range(abs(orbitals.kappa) + int(abs(kappa).max(initial=0))):
        if (used := connects(orbitals.kappa, k, k % 2, kappa)).any():
            vertex = vertices(grid, k, orbitals.kappa, orbitals.values, kappa[used], density.values[used])
            legs[k] = np.where(used, used.cumsum() - 1, -1), vertex
    return legs


def vertices(grid: Grid | Fields, k: int, kappa: Array, bras: Array, ket_kappa: Array, kets: Array) -> Array:
    """⟨p‖T^k_μ‖b⟩ as [b, p, μ]. A Coulomb mode sees only the charge PP + QQ, which halves the work of `reduced`."""
    if isinstance(grid, Grid) and len(bras) >= FEWEST and not on_device(bras, kets):
        return charges_in_modes(grid, k, bras, kets) * reduced_c(kappa, k, ket_kappa)[..., None, None]
    mode = coulomb(grid, k).terms[0].radial
    return (
        each(lambda ket: xp.einsum("pcr,cr->pr", bras, ket) @ mode, kets)
        * reduced_c(kappa, k, ket_kappa)[..., None, None]
    )
