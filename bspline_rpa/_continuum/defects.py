"""Multichannel quantum-defect theory, written for the short-range S = U exp(2πiμ) Uᵀ, which has no poles.

A level is bound where det(tan πν + K) = 0, that is, where S exp(2πiν) has the eigenvalue 1.
See Lee and Johnson, Phys. Rev. A 22, 979 (1980), and Lu and Fano, Phys. Rev. A 2, 81 (1970); both are recalled.
"""

from collections.abc import Callable

import numpy as np
from numpy.polynomial.polynomial import polyfit, polyval

from .._numerics.arrays import Array


def unitary(S: Array) -> Array:
    """The nearest matrix that is symmetric and unitary."""
    left, _, right = np.linalg.svd(S + S.mT)
    return left @ right


def eigenchannels(S: Array) -> tuple[Array, Array]:
    """μ[ω, α] and U[ω, channel, α]. μ starts between 0 and 1, rising with α, and is continuous in ω."""
    from scipy.optimize import linear_sum_assignment  # slow to import

    # The real and imaginary parts of S commute, so a generic mixture of them has its eigenvectors.
    U = np.linalg.eigh(S.real + np.euler_gamma * S.imag)[1]
    mu = np.angle(np.einsum("eia,eij,eja->ea", U, S, U)) / (2 * np.pi) % 1
    for e in range(len(S)):
        order = linear_sum_assignment(-abs(U[e - 1].T @ U[e]))[1] if e else np.argsort(mu[0])
        mu[e], U[e] = mu[e, order], U[e][:, order]
        U[e] *= np.sign((U[e - 1] * U[e]).sum(0) if e else U[0][abs(U[0]).argmax(0), np.arange(len(order))])
    return np.unwrap(mu, period=1, axis=0), U


def fitted(omega: Array, S: Array) -> Callable[[Array], Array]:
    """S at any energy, from a polynomial of low degree, which extrapolates soundly."""
    middle, half, degree = omega.mean(), np.ptp(omega) / 2 or 1.0, min(len(np.unique(omega)) - 1, 4)
    coefficients = polyfit((omega - middle) / half, S.reshape(len(S), -1), degree)
    return lambda at: unitary(polyval((at - middle) / half, coefficients).T.reshape(-1, *S.shape[1:]))


def bound_levels(S: Callable[[Array], Array], nu: Callable[[Array], Array], low: float, high: float) -> Array:
    """All levels between two energies. The eigenphases only rise, so their passages through 0 can be counted."""
    grid = np.linspace(low, high, 200)
    smooth = np.unwrap(np.angle(np.linalg.det(S(grid))))

    def levels_below(omega: Array) -> Array:
        phases = np.angle(np.linalg.eigvals(S(omega) * np.exp(2j * np.pi * nu(omega))[:, None])) % (2 * np.pi)
        return np.rint(nu(omega).sum(1) + (np.interp(omega, grid, smooth) - phases.sum(1)) / (2 * np.pi))

    first, last = levels_below(np.array([low, high]))
    number = np.arange(first, last) + 1
    under, over = np.full(len(number), low), np.full(len(number), high)
    for _ in range(55 * bool(len(number))):
        reached = levels_below(middle := (under + over) / 2) >= number
        under, over = np.where(reached, under, middle), np.where(reached, middle, over)
    return over


def lu_fano(S: Array, upper: Array, nu_upper: Array) -> Array:
    """ν of the lower threshold modulo 1, as [ν of the upper one, branch]; `upper` marks the channels of that one."""
    lower, turn = ~upper, np.exp(-2j * np.pi * nu_upper)[:, None, None] * np.eye(upper.sum())
    through = S[np.ix_(lower, upper)] @ np.linalg.solve(turn - S[np.ix_(upper, upper)], S[np.ix_(upper, lower)][None])
    return np.sort(-np.angle(np.linalg.eigvals(S[np.ix_(lower, lower)] + through)) / (2 * np.pi) % 1)
