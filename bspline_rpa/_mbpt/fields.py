"""The direct and exchange potential of a one-electron density ρ = Σ_n weight_n |i_n⟩⟨j_n| of rank K,

    ⟨w|V[ρ]|v⟩ = Σ_ij ρ_ij (⟨w j|1/r₁₂|v i⟩ − ⟨w j|1/r₁₂|i v⟩).

The density of the core gives the Fock operator, and its response to a field gives the RPA potential.
It is W of Fink and Johnson (1990), Eqs. 2.20 and 2.22.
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

_FEWEST = 8  # bras, below which the plain product is as quick as the factorized one
_ROUND_OFF = 1e-14


@dataclass(frozen=True, eq=False)
class Orbitals:
    """Radial functions of one κ. Caches use the identity of a set as its key."""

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


def coulomb_modes(grid: Grid | Fields, k: int) -> Array:
    """The Cholesky factors [r, μ] of r<^k / r>^(k+1), on a grid or as JAX traces them."""
    return (
        grid.radial[k] if isinstance(grid, Fields) else mode_operators(grid, Modes([COULOMB], [k]))[0].terms[0].radial
    )


def elements(operator: Operator, bra: Orbitals, ket: Orbitals) -> Array:
    """⟨p‖T‖q⟩ as [p, q, batch]."""
    return reduced(operator, bra.kappa, bra.values, np.full(len(ket), ket.kappa), ket.values).swapaxes(0, 1)


class MeanField:
    """V[ρ], in one part for each column of `groups` [n, group]. By default the one part is the whole."""

    def __init__(self, grid: Grid | Fields, density: Density, groups: Array = None) -> None:
        self.grid, self.density = grid, density
        self.weights = density.weight[:, None] * (1.0 if groups is None else groups)
        self._density_vertices = functools.lru_cache(maxsize=12)(functools.partial(_density_vertices, grid, density))
        K, kappa, values, i, j = density.symmetry.J, *density[1:5]
        charge = reduced_c(kappa[i], K, kappa[j])[:, None] * (values[i] * values[j]).sum(1)
        mode = coulomb_modes(grid, K)
        self.direct = scalar_potential(K, mode @ ((charge @ mode).T @ self.weights) / (2 * K + 1))

    def __call__(self, bra: Orbitals, ket: Orbitals) -> Array:
        """⟨p‖V‖q⟩ as [p, q, group]."""
        rho, total, right = self.density, elements(self.direct, bra, ket), self._density_vertices(ket)
        for k, (rows, left) in self._density_vertices(bra).items():
            if k in right and len(n := np.flatnonzero((rows[rho.i] >= 0) & (right[k][0][rho.j] >= 0))):
                i, j = rho.i[n], rho.j[n]
                angular = spectator(j_of(rho.kappa[i]), j_of(rho.kappa[j]), k, bra.j, ket.j, rho.symmetry.J)
                weights = self.weights[n] * angular[:, None] / math.sqrt((2 * bra.j + 1) * (2 * ket.j + 1))
                total = total - xp.tensordot(left[rows[i]] @ transpose(right[k][1][right[k][0][j]]), weights, (0, 0))
        return total

    def scalar(self, orbitals: Orbitals) -> Array:
        """The matrix (not reduced) of a spherical potential."""
        return self(orbitals, orbitals)[..., 0] / math.sqrt(2 * orbitals.j + 1)


def exchange(modes: Iterable[tuple[float, Operator]], closed: Density, orbitals: Orbitals) -> Array:
    """The matrix (not reduced) of Σ strength · T†·T with closed shells, for modes that have no direct part."""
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


def _density_vertices(grid: Grid | Fields, density: Density, orbitals: Orbitals) -> dict[int, tuple[Array, Array]]:
    """For each k, the row of each function f of the density (−1 if it has none), and ⟨p‖T^k‖f⟩ as [row, p, μ]."""
    legs, kappa = {}, density.kappa
    for k in range(abs(orbitals.kappa) + int(abs(kappa).max(initial=0))):
        if (used := connects(orbitals.kappa, k, k % 2, kappa)).any():
            vertex = vertices(grid, k, orbitals.kappa, orbitals.values, kappa[used], density.values[used])
            legs[k] = np.where(used, used.cumsum() - 1, -1), vertex
    return legs


def vertices(grid: Grid | Fields, k: int, kappa: Array, bras: Array, ket_kappa: Array, kets: Array) -> Array:
    """⟨p‖T^k_μ‖b⟩ as [b, p, μ]. A Coulomb mode sees only the charge PP + QQ, which halves the work of `reduced`."""
    if isinstance(grid, Grid) and len(bras) >= _FEWEST and not on_device(bras, kets):
        radial = _charges_in_modes(grid, k, bras, kets)
    else:
        mode = coulomb_modes(grid, k)
        radial = each(lambda ket: xp.einsum("pcr,cr->pr", bras, ket) @ mode, kets)
    return radial * reduced_c(kappa, k, ket_kappa)[..., None, None]


@functools.lru_cache(maxsize=40)
def _factors(grid: Grid, k: int) -> tuple[Array, Array]:
    """mode[r, μ] = Σ_x local[segment, r, x] mixing[segment, x, μ], on a few segments of the grid.

    Few B-splines reach into one segment, so this is exact, and it halves the work.
    """
    mode = coulomb_modes(grid, k)
    count = min((n for n in range(1, 17) if len(mode) % n == 0), key=lambda n: abs(np.log(n / 5)))
    mode = mode.reshape(count, -1, mode.shape[1])
    size = np.linalg.norm(mode, axis=2, keepdims=True)
    left, values, right = np.linalg.svd(mode / size, full_matrices=False)
    rank = (values > _ROUND_OFF * values[:, :1]).sum(1).max()
    return size * left[..., :rank], np.concatenate(values[:, :rank, None] * right[:, :rank])


def _charges_in_modes(grid: Grid, k: int, bras: Array, kets: Array) -> Array:
    """Σ_r (PP + QQ) mode, as [ket, bra, μ]."""
    local, mixing = _factors(grid, k)
    parts = np.empty((len(kets), len(bras), len(local), local.shape[2]))
    for out, ket in zip(parts, kets, strict=True):
        charges = np.einsum("pcr,cr->pr", bras, ket).reshape(len(bras), len(local), -1)
        np.matmul(charges.swapaxes(0, 1), local, out=out.swapaxes(0, 1))
    return (parts.reshape(-1, len(mixing)) @ mixing).reshape(len(kets), len(bras), -1)


def potentials(grid: Grid, k: int, fields: Array) -> Array:
    """Σ_μ fields[p, μ] mode, as [p, r]."""
    local, mixing = _factors(grid, k)
    parts, out = (fields @ mixing.T).reshape(len(fields), len(local), -1), np.empty((len(fields), *local.shape[:2]))
    np.matmul(parts.swapaxes(0, 1), local.mT, out=out.swapaxes(0, 1))
    return out.reshape(len(fields), -1)
