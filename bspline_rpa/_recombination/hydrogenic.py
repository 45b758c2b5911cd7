"""Radiative capture by a point charge z into the shell nl, without relativity:

    εσ = (2π²/3) (ω/c)³ Σ_(l′ = l ± 1) 2 max(l, l′) ⟨εl′|r|nl⟩²,        ω = ε + z²/2n².

The radial integrals follow from that of l = n − 1 by the recursion of Burgess, Mem. R. Astron. Soc. 69, 1 (1965;
recalled), which is stable towards small l. Here z = 1, as εσ depends only on ε/z².
"""

import math

import numpy as np
from jaxtyping import Float
from scipy.special import gammaln

from .._numerics.arrays import Array

LARGEST_N = 100


def _log_start(n: Array, epsilon: Array) -> Array:
    """ln ⟨ε n|r|n n−1⟩, with the product Π_s (1 + s²k²) for s up to n. `n` is the column 1, 2, 3, ..."""
    k = np.sqrt(2 * epsilon)
    at_threshold = np.log(4 * n**2) + n * np.log(4 * n) - 2 * n - gammaln(2 * n) / 2
    coulomb = np.log1p((n * k) ** 2).cumsum(0) - np.log(-np.expm1(-2 * np.pi / k))
    return at_threshold + coulomb / 2 + 2 * n - 2 * np.arctan(n * k) / k - (n + 2) * np.log1p((n * k) ** 2)


def by_shell(epsilon: Float[Array, " energy"], c: float, largest: int = LARGEST_N) -> Float[Array, "n l energy"]:
    """εσ for n = 1, 2, ... and l = 0, 1, ..."""
    n, k2 = np.arange(1.0, largest + 1)[:, None], 2 * epsilon
    found, size = np.zeros((largest, largest, len(epsilon))), _log_start(n, epsilon)
    # To l + 1 and to l − 1, each from the present l and from the one above it, in units of exp(size).
    up, down, up_above, down_above = np.zeros((4, *size.shape))
    for l in reversed(range(largest)):
        up[l], down[l] = 1.0, np.sqrt((1 + (l + 1) ** 2 * k2) / (1 + l**2 * k2)) / (2 * l + 2)
        found[l:, l] = ((l + 1) * up[l:] ** 2 + l * down[l:] ** 2) * np.exp(2 * size[l:])
        if l == 0:
            break
        m, free = n[l:], {i: np.sqrt(1 + (l + i) ** 2 * k2) for i in (-1, 0, 1, 2)}
        here, above, both = np.sqrt(m**2 - l**2), np.sqrt(m**2 - (l + 1) ** 2), (2 * l + 1) * (1 + m**2 * k2)
        up_below = (4 * above**2 + (l + 1) * both) / (2 * m) * up[l:] - above * free[2] * up_above[l:]
        down_below = (4 * here**2 + l * both) / (2 * m) * down[l:] - above * free[0] * down_above[l:]
        up_below, down_below = up_below / (here * free[1]), down_below / (here * free[-1])
        for now, before, new in (up, up_above, up_below), (down, down_above, down_below):
            before[l:], now[l:] = now[l:] / up_below, new / up_below
        size[l:] += np.log(up_below)
    return 4 * math.pi**2 / 3 * ((epsilon + 0.5 / n**2) / c)[:, None] ** 3 * found


def beyond(last: Float[Array, " energy"], epsilon: Float[Array, " energy"], n: int = LARGEST_N) -> Array:
    """The sum of εσ over all shells above n, from its value there and Kramers' law εσ ∝ 1/n³ω."""
    return last * n**3 * (epsilon + 0.5 / n**2) * np.log1p(0.5 / (epsilon * (n + 0.5) ** 2))
