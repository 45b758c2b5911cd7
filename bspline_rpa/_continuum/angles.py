"""Angular distribution and spin of the photoelectron, summed over the sublevels of the ion:

    dσ/dΩ = σ/4π (1 + β P₂(cos θ)),    and the spin parameters ξ, η, ζ of Huang, Phys. Rev. A 22, 223 (recalled).

An amplitude D is that of an outgoing partial wave, with its phases i^(−l) exp(i(σ + δ)).
"""

import functools
import math

import numpy as np
from scipy.special import sph_harm_y

from .._basis.wigner import clebsch_gordan, j_of, l_of, sign, three_j
from .._numerics.arrays import Array, xp

_PAULI = np.array([[[1, 0], [0, 1]], [[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])
Wave = tuple[float, int]  # (J, κ)


@functools.cache
def _forms(hole_size: int, waves: tuple[Wave, ...], q: int, theta: float, initial: float) -> Array:
    """G[(1, σx, σy, σz), wave, wave], such that D†GD is 4π times the flux at polar angle θ in the xz plane.

    The light brings the projection q. An `initial` J that is not zero takes one photon, and its sublevels are summed.
    """
    J, kappa = (np.array(column)[:, None, None] for column in zip(*waves, strict=True))
    sublevels = np.meshgrid(np.arange(1 - hole_size, hole_size, 2) / 2, np.arange(-initial, initial + 1) + q)
    (hole_m, M), spin = np.reshape(sublevels, (2, -1, 1)), np.array([0.5, -0.5])
    j, l, m = j_of(kappa), l_of(kappa), hole_m + M
    coupling = np.sqrt(2 * J + 1) * sign(j - m) * three_j(j, J, (hole_size - 1) / 2, -m, M, hole_m)
    if initial:
        coupling = coupling * math.sqrt(3) * sign(J - M) * three_j(J, 1, initial, -M, q, M - q)
    harmonic = sph_harm_y(l, np.rint(m - spin).astype(int), theta, 0.0)
    spinor = coupling * clebsch_gordan(l, m - spin, 0.5, spin, j) * harmonic
    return 4 * math.pi * np.einsum("wms,xst,vmt->xwv", spinor.conj(), _PAULI, spinor)


def flux(hole_size: int, waves: tuple[Wave, ...], M: int, theta: float, D: Array, initial: float = 0) -> Array:
    """[(1, σx, σy, σz), ω] for D[ω, wave], relative to the isotropic flux. NaN where nothing is emitted."""
    total = (D * D.conj()).real.sum(1)
    found = xp.einsum("ew,xwv,ev->xe", D.conj(), _forms(hole_size, waves, M, theta, initial), D, optimize=True).real
    return xp.where(total > 0, found / xp.where(total > 0, total, 1.0), np.nan)


def dipole_parameters(hole_size: int, waves: tuple[Wave, ...], D: Array, initial: float = 0) -> Array:
    """β, ξ, η and ζ in Huang's convention, from light of positive helicity seen at 45°."""
    plain, x, y, z = flux(hole_size, waves, 1, math.pi / 4, D, initial)
    return xp.stack([8 * (1 - plain), x - z, 2 * y, x + z])


def legendre_coefficients(hole_size: int, waves: tuple[Wave, ...], M: int, D: Array) -> Array:
    """β₂ and β₄ of 1 + β₂P₂ + β₄P₄."""
    along, across = (flux(hole_size, waves, M, theta, D)[0] - 1 for theta in (0.0, math.pi / 2))
    return np.array([3 * along - 8 * across, 4 * along + 8 * across]) / 7
