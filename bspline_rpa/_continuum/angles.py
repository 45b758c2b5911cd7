"""From the amplitudes of channels to emission in a direction, for light that acts as a tensor T^K_q on a level J₀:

    f(θ; M₀, M_ion, spin) = Σ ⟨l m−s, ½ s|j m⟩ Y_l,m−s ⟨j m, J_ion M_ion|J M⟩ ⟨J M|T^K_q|J₀ M₀⟩.

An amplitude D is ⟨(j J_ion) J‖T^K‖J₀⟩/√(2J₀ + 1) of an outgoing partial wave, with its phases i^(−l) exp(i(σ + δ)).
A dipole gives dσ/dΩ = σ/4π (1 + β P₂(cos θ)), and the spin parameters of Huang, Phys. Rev. A 22, 223 (recalled).
Higher multipoles add (δ + γ cos²θ) sin θ cos φ, with θ from the electric vector and φ from the photon's direction
(Cooper, Phys. Rev. A 47, 1841 (1993); recalled). They add further terms too, so β, γ and δ are defined as projections.
"""

import functools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Complex, Float
from scipy.special import sph_harm_y

from .._basis.wigner import clebsch_gordan, j_of, l_of, wigner_eckart
from .._numerics.arrays import Array, xp

_PAULI = np.array([[[1, 0], [0, 1]], [[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])


class Wave(NamedTuple):
    """A channel of one level of the ion, and the rank K of the tensor that reaches it."""

    kappa: int
    J: float
    rank: int


def emission_amplitudes(
    ion_size: int, waves: Sequence[tuple[int, float, int]], initial: float, q: int, theta: Array
) -> Float[Array, "angle unobserved wave"]:
    """A at azimuth 0, for an ion of 2J + 1 = `ion_size`. The unobserved axis runs over (M₀, M_ion, spin).

    Σ |A D|² over that axis is the distribution, whose mean over all directions is Σ |D|² of the waves with K ≥ |q|.
    Components q add coherently. At the azimuth φ each has the factor exp(iqφ), but for a phase that all share.
    """
    kappa, J, rank = np.array(waves, float).T
    j, l, ion = j_of(kappa), l_of(kappa), (ion_size - 1) / 2
    sublevels = np.meshgrid(np.arange(-initial, initial + 1), np.arange(-ion, ion + 1), [0.5, -0.5], indexing="ij")
    M0, M_ion, spin = np.reshape(sublevels, (3, -1, 1))
    m = M0 + q - M_ion
    absorbed = np.sqrt(2 * rank + 1) * wigner_eckart(J, M0 + q, rank, initial, M0)
    coupling = absorbed * clebsch_gordan(j, m, ion, M_ion, J) * clebsch_gordan(l, m - spin, 0.5, spin, j)
    harmonic = sph_harm_y(l.astype(int), np.rint(m - spin).astype(int), np.reshape(theta, (-1, 1, 1)), 0.0).real
    return math.sqrt(4 * math.pi) * coupling * harmonic


@functools.cache
def _forms(ion_size: int, waves: tuple[Wave, ...], initial: float, q: int, theta: float) -> Array:
    """G[(1, σx, σy, σz), wave, wave], such that D†GD is 4π times the flux at polar angle θ in the xz plane."""
    spinor = emission_amplitudes(ion_size, waves, initial, q, theta).reshape(-1, 2, len(waves))
    return np.einsum("msw,xst,mtv->xwv", spinor, _PAULI, spinor)


def flux(
    ion_size: int, waves: tuple[Wave, ...], initial: float, q: int, theta: float, D: Complex[Array, "w wave"]
) -> Float[Array, "4 w"]:
    """(1, σx, σy, σz), relative to the isotropic flux. NaN where nothing is emitted."""
    total, G = (D * D.conj()).real.sum(1), _forms(ion_size, waves, initial, q, theta)
    found = xp.einsum("ew,xwv,ev->xe", D.conj(), G, D, optimize=True).real
    return xp.where(total > 0, found / xp.where(total > 0, total, 1.0), np.nan)


def dipole_parameters(ion_size: int, waves: tuple[Wave, ...], initial: float, D: Array) -> Array:
    """β, ξ, η and ζ in Huang's convention, from light of positive helicity seen at 45°."""
    plain, x, y, z = flux(ion_size, waves, initial, 1, math.pi / 4, D)
    return xp.stack([8 * (1 - plain), x - z, 2 * y, x + z])


def legendre_coefficients(ion_size: int, waves: tuple[Wave, ...], initial: float, q: int, D: Array) -> Array:
    """β₂ and β₄ of 1 + β₂P₂ + β₄P₄."""
    along, across = (flux(ion_size, waves, initial, q, theta, D)[0] - 1 for theta in (0.0, math.pi / 2))
    return np.array([3 * along - 8 * across, 4 * along + 8 * across]) / 7


def directions(theta: Array, phi: Array) -> Float[Array, "3 angle"]:
    """Cooper's angles as unit vectors, with the electric vector along x and the photon along z."""
    theta, phi = map(np.ravel, np.broadcast_arrays(theta, phi))
    return np.array([np.cos(theta), -np.sin(theta) * np.sin(phi), np.sin(theta) * np.cos(phi)])


class Multipoles(NamedTuple):
    """The channels of one level of the ion, as the multipoles of a linearly polarized plane wave reach them."""

    ion_size: int
    waves: tuple[Wave, ...]
    is_magnetic: tuple[bool, ...]
    initial: float

    def amplitudes(self, towards: Float[Array, "3 angle"]) -> Complex[Array, "angle unobserved wave"]:
        """As `emission_amplitudes`. The field is (e₋₁ − e₊₁)/√2, and a magnetic multipole is odd in the helicity."""
        x, y, z = towards
        polar, azimuth = np.arctan2(np.hypot(x, y), z), np.arctan2(y, x)[:, None, None]
        return sum(
            -q
            / math.sqrt(2)
            * np.exp(1j * q * azimuth)
            * np.where(self.is_magnetic, q, 1)
            * emission_amplitudes(self.ion_size, self.waves, self.initial, q, polar)
            for q in (1, -1)
        )

    def cooper_parameters(self, D: Complex[Array, "w wave"]) -> Float[Array, "3 w"]:
        """β, γ and δ. NaN where nothing is emitted."""
        total = (abs(D) ** 2).sum(1)
        return ((D.conj() @ _projections(self)) * D).sum(2).real / np.where(total > 0, total, np.nan)


@functools.lru_cache(maxsize=64)
def _projections(channels: Multipoles) -> Complex[Array, "3 wave wave"]:
    """The quadrature is exact. The means of z², x²z² and x⁴z² over the sphere are 1/3, 1/15 and 1/35."""
    z, weights = np.polynomial.legendre.leggauss(max(abs(wave.kappa) for wave in channels.waves) + 3)
    z, azimuth = np.repeat(z, 5), np.tile(2 * math.pi / 5 * np.arange(5), len(z))
    x, y = np.sqrt(1 - z**2) * [np.cos(azimuth), np.sin(azimuth)]
    A = channels.amplitudes(np.array([x, y, z]))
    duals = np.array([5 * (3 * x**2 - 1) / 2, 105 / 8 * z * (5 * x**2 - 1), 15 / 8 * z * (3 - 7 * x**2)])
    weighted = (duals * np.repeat(weights, 5) / 10)[..., None, None] * A
    return np.tensordot(weighted.conj(), A, ((1, 2), (0, 1)))
