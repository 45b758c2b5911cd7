"""Dirac-Coulomb bound states (Johnson, Atomic Structure Theory; recalled), with x = 2Zr/N and M = ₁F₁(·, 2γ + 1, x):

    (P, Q) ∝ (√(1 + ε), −√(1 − ε)) x^γ e^(−x/2) [(N − κ) M(−n_r) ∓ n_r M(1 − n_r)],

where n_r = n − |κ|, N² = n_r² + 2n_rγ + κ² and ε = (γ + n_r)/N.
"""

import numpy as np
from jaxtyping import Float, Int

from .._numerics.arrays import Array, xp

# The trapezoid rule in ln(Zr), which is exact to round-off for these functions.
RADII = np.exp(np.arange(-16, 5.6, 0.15))
WEIGHTS = 0.15 * RADII


def _kummer(degree: Int[Array, "n 1"], b: Array, x: Array) -> Array:
    total: Array = 1.0
    for i in reversed(range(degree.max())):
        total = 1 + total * x * (np.minimum(i - degree, 0) / ((b + i) * (i + 1)))
    return total


def _unnormalized(n: Int[Array, " n"], kappa: int, z: Array, radii: Array) -> Float[Array, "n 2 r"]:
    nodes, gamma = n[:, None] - abs(kappa), xp.sqrt(kappa**2 - z**2)
    N = xp.sqrt(nodes**2 + 2 * nodes * gamma + kappa**2)
    x, upper = 2 * radii / N, 1 + (gamma + nodes) / N
    first, second = (N - kappa) * _kummer(nodes, 2 * gamma + 1, x), nodes * _kummer(nodes - 1, 2 * gamma + 1, x)
    envelope = -np.sign(kappa) * xp.exp(gamma * xp.log(x) - x / 2)
    return xp.stack([envelope * (first - second), -z / (N * upper) * envelope * (first + second)], 1)


def hydrogenic(n: Int[Array, " n"], kappa: int, z: Array, radii: Array) -> Float[Array, "n 2 r"]:
    """For z = Z/c, with radii in units of 1/Z. P is positive near the origin."""
    both = _unnormalized(n, kappa, z, xp.concatenate([RADII, radii]))
    norms = (both[..., : len(RADII)] ** 2).sum(1) @ WEIGHTS
    return both[..., len(RADII) :] / xp.sqrt(norms)[:, None, None]
