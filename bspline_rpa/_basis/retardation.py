"""The Breit interaction at k = ω/c less its static limit (Johnson, Atomic Structure Theory; recalled):

    δV(1, 2) = −Σ_multipoles P∫dq k²/(q² − k²) T_q†(1) T_q(2),

where T_q is the transverse multipole of wave number q. This is the real part, in the Coulomb gauge. The integral is a
sum in ln q, with the weights that give the principal value exactly for a band-limited integrand.
"""

import functools
import math

import numpy as np
import scipy.special
from jaxtyping import Float

from .._numerics.arrays import Array, xp
from .operators import Operator, electric_potential, magnetic_potential
from .splines import Grid

_WAVES, _BELOW = 40, 96


def wave_numbers(grid: Grid, Z: int) -> Float[Array, " q"]:
    """From waves that are flat across the box to those that no bound state can emit."""
    return np.geomspace(0.2 / grid.radius, 30.0 * Z, _WAVES)


@functools.lru_cache(maxsize=24)
def _bessel(grid: Grid, Z: int, k: int) -> Float[Array, "r q"]:
    return scipy.special.spherical_jn(k, grid.r[:, None] * wave_numbers(grid, Z))


def transverse_modes(grid: Grid, Z: int, k: int) -> tuple[Operator, Operator]:
    """The magnetic and the electric T_q. With ∫dq in place of the weights, they give the Breit interaction."""
    x, scale = grid.r[:, None] * wave_numbers(grid, Z), math.sqrt(2 * (2 * k + 1) / math.pi)
    below, j = scale * _bessel(grid, Z, k - 1), scale * _bessel(grid, Z, k)
    return magnetic_potential(k, j), electric_potential(k, below - k * j / x, math.sqrt(k * (k + 1)) * j / x)


def weights(q: Float[Array, " q"], k: Float[Array, " *pair"]) -> Float[Array, "*pair q"]:
    """The quadrature weights of the principal value. The first q also takes those of all smaller ones."""
    step, k = xp.log(q[1] / q[0]), xp.sqrt(k[..., None] ** 2 + 1e-30)
    distance = xp.log(q[0] / k) + step * np.arange(-_BELOW, _WAVES)
    each = step * k * xp.sin(math.pi / 2 * distance / step) ** 2 / xp.sinh(distance)
    return xp.concatenate([each[..., : _BELOW + 1].sum(-1)[..., None], each[..., _BELOW + 1 :]], -1)
