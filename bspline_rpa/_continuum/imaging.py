"""Stieltjes imaging: a smooth df/dω from the moments Σ f ω⁻ᵏ of a pseudo-spectrum.

Lanczos' recurrence on x = 1/ω gives the Jacobi matrix of those moments without forming them. Its
eigenvalues and weights are the Gauss rule of each order, and df/dω = weight / (dω/di) at node i
(Langhoff, Chem. Phys. Lett. 22, 60 (1973); recalled).
"""

import numpy as np
import scipy.linalg

from .._numerics.arrays import Array


def jacobi_matrix(x: Array, weights: Array, order: int) -> tuple[Array, Array]:
    """Its diagonal and off-diagonal."""
    basis, diagonal, beside = [np.sqrt(weights / weights.sum())], [], []
    for _ in range(order):
        vector, known = x * basis[-1], np.array(basis)
        diagonal.append(basis[-1] @ vector)
        for _ in range(2):
            vector -= known.T @ (known @ vector)
        beside.append(np.linalg.norm(vector))
        basis.append(vector / beside[-1])
    return np.array(diagonal), np.array(beside[:-1])


def densities(energy: Array, f: Array, omega: Array, orders: range) -> Array:
    """df/dω as [order, ω]. NaN beyond the nodes of an order."""
    from scipy.interpolate import CubicSpline  # slow to import

    diagonal, beside = jacobi_matrix(1 / energy, f, orders[-1])
    found = []
    for n in orders:
        x, vectors = scipy.linalg.eigh_tridiagonal(diagonal[:n], beside[: n - 1])
        slope = CubicSpline(np.arange(n), x)(np.arange(n), 1)
        density = f.sum() * vectors[0] ** 2 * x**2 / abs(slope)
        # Cross sections fall like powers of ω, so they are smoothest on logarithmic scales.
        curve = CubicSpline(np.log(x), np.log(density))(np.minimum(-np.log(omega), np.log(x[-1])))
        found.append(np.where(omega * x[1] <= 1, np.exp(np.minimum(curve, 700)), np.nan))
    return np.array(found)
