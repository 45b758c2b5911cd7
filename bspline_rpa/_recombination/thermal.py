"""The mean of vσ over the Maxwell-Jüttner distribution, with W = 1 + ε/c² and x = c²/kT:

α = ∫ p²σ e^(−ε/kT) dε / ∫ pW e^(−ε/kT) dε,        ∫ pW e^(−ε/kT) dε = c kT eˣ K₂(x).
"""

import numpy as np
from jaxtyping import Float
from scipy.special import k0e, k1e

from .._numerics.arrays import Array

_STEP = 0.3  # in ln ε, where the trapezoid rule converges exponentially


def thermal_quadrature(kT: Float[Array, " T"], z: float, c: float) -> tuple[Array, Float[Array, "energy T"]]:
    """Energies, and the weights that turn ½ p²σ there into α. No wave is known beyond mc²."""
    low, high = 1e-7 * min(kT.min(), z**2), min(30 * kT.max(), c**2)
    epsilon, x = np.exp(_STEP * np.arange(np.log(low) // _STEP, np.log(high) / _STEP))[:, None], c**2 / kT
    return epsilon[:, 0], 2 * _STEP * epsilon * np.exp(-epsilon / kT) / (c * kT * (k0e(x) + 2 * k1e(x) / x))
