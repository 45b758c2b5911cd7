"""The model self-energy operator, after Shabaev, Tupitsyn and Yerokhin, Phys. Rev. A 88, 012513 (2013):

    Σ_κ = A e^(−r/λ) + Σ_ab |φ_a⟩ B_ab ⟨φ_b|,        φ_a = e^(−r/Λ) ψ_a.

A gives the lowest hydrogenic state ψ of each κ its exact self-energy, and B completes the exact matrix among 1s to 4s,
2p to 5p and 3d to 5d. For s states λ = 1/3c and Λ = 0.8/Z, and for the others λ = 1/Z and Λ = 3/Z. These differ from
the paper's, so that Σ stays a small operator, whose second order is under 1%, at any Z.
"""

import functools
import math

import numpy as np
from jaxtyping import Float, Int

from .. import units
from .._atom.elements import data_lines
from .._numerics.arrays import Array, xp
from .hydrogenic import RADII, WEIGHTS, hydrogenic
from .wigner import l_of

KAPPAS = -1, 1, -2, 2, -3
_TABULATED = np.arange(10, 121, 10) / units.c
_SIZE = {-1: (4.5, 12.4), 1: (6.9, 18.9)}


def _leading_terms(z: Array) -> Array:
    """The terms of the Zα expansion of F that all s states share."""
    logarithm = -2 * xp.log(z)
    return 4 / 3 * logarithm + 4 * math.pi * (139 / 128 - math.log(2) / 2) * z - (z * logarithm) ** 2


def _fit_functions(z: Array) -> Array:
    """The form of the other terms of F(Zα). The fitted constant is that of the Bethe logarithm to 1e-3."""
    return xp.stack([1 + 0 * z, z**2 * xp.log(z), *(z**power for power in range(2, 8)), z**2 / xp.sqrt(1 - z**2)], -1)


@functools.cache
def _expansion(kappa: int) -> tuple[Int[Array, " a"], Float[Array, "a b term"]]:
    """The n of the states, and the coefficients of `_fit_functions`."""
    table, form = np.loadtxt(data_lines("self_energy")), _fit_functions(_TABULATED)
    rows = table[table[:, 0] == kappa]
    n = np.unique(rows[:, 1]).astype(int)
    fits = np.zeros((len(n), len(n), form.shape[1]))
    remainders = rows[:, 3:] - (kappa == -1) * _leading_terms(_TABULATED)
    for (a, b), F in zip(rows[:, 1:3].astype(int) - n[0], remainders, strict=True):
        fits[a, b] = fits[b, a] = np.linalg.lstsq(form[np.isfinite(F)], F[np.isfinite(F)])[0]
    return n, fits


def _hydrogenic_matrix(kappa: int, Z: Array, c: Array) -> Float[Array, "a b"]:
    n, fits = _expansion(kappa)
    F = fits @ _fit_functions(Z / c) + (kappa == -1) * _leading_terms(Z / c)
    return Z**4 / (math.pi * c**3) * F / np.outer(n, n) ** 1.5


def _inverse(matrix: Float[Array, "a b"]) -> Float[Array, "a b"]:
    """Gauss-Jordan elimination, which JAX traces as plain arithmetic."""
    unit = np.eye(len(matrix))
    both = xp.concatenate([matrix, unit], 1)
    for i, row in enumerate(unit):
        both = both - (both[:, i] - row)[:, None] * (both[i] / both[i, i])
    return both[:, len(unit) :]


def self_energy(kappa: int, Z: Array, c: Array, r: Array) -> tuple[Array, Float[Array, "a 2 r"], Float[Array, "a b"]]:
    """The local potential, the functions φ and B."""
    n, l, radii = _expansion(kappa)[0], int(l_of(kappa)), xp.concatenate([RADII, Z * r])
    states, local = hydrogenic(n, kappa, Z / c, radii), xp.exp(-radii if l else -3 * radii * c / Z)
    functions = states * xp.exp(-radii / (3 if l else 0.8))
    own, here = slice(len(RADII)), slice(len(RADII), None)

    def with_states(kets: Array) -> Float[Array, "a b"]:
        return xp.einsum("acr,bcr->ab", states[..., own] * WEIGHTS, kets[..., own])

    exact, plain = _hydrogenic_matrix(kappa, Z, c), with_states(local * states)
    A, dual = exact[0, 0] / plain[0, 0], _inverse(with_states(functions))
    return A * local[here], xp.sqrt(Z) * functions[..., here], dual @ (exact - A * plain) @ dual.T


def finite_size_strength(kappa: int, z: Array) -> Array:
    """The coefficient of `finite_size_potential`, fitted to the same paper's corrections for the usual nuclei."""
    low, high = _SIZE.get(kappa, (0.0, 0.0))
    return -(z**2) * (low + high * z**8)


def finite_size_potential(Z: Array, c: Array, rms: Array, r: Array) -> Array:
    """A Gaussian of the nuclear radius: the finite-size correction to Σ is proportional to that of the level."""
    return Z / (math.pi * c * rms) * xp.exp(-xp.minimum((r / rms) ** 2, 200.0))
