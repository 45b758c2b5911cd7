"""P′ + κP/r = (ε + 2c² + z/r) Q/c,   Q′ − κQ/r = −(ε + z/r) P/c:  the Dirac-Coulomb functions.

With W = 1 + ε/c², γ = ±√(κ² − z²/c²) of the sign of κ, and t = z/c(κ + γ), the substitution

    P = u + tv,   Q = tu + v,   v = (u′ + γu/r − Zu/γ) / D,   D = c(1 + κW/γ)

leaves for u the Schrödinger equation of charge Z = zW, k² = ε(1 + W) and λ(λ + 1) = γ(γ + 1).
Throughout, η = Z/k, and ε and κ broadcast to a shape S, while z ≥ 0 and c are numbers.
Up to sign and phase conventions f and g are s and c of Fink and Johnson (1990), Sec. III A.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import loggamma

from .._errors import ConvergenceError, InputError
from .._numerics.arrays import Array
from .whittaker import THRESHOLD, Equation, decaying, standing


class _Substitution(NamedTuple):
    """The constants of the substitution, each of shape S."""

    equation: Equation
    l: Array
    gamma: Array
    t: Array
    D: Array


def standing_waves(epsilon: Array, kappa: Array, z: float, c: float, r: Array) -> tuple[Array, Array]:
    """The regular and irregular solutions f and g, normalized to δ(ε − ε′), each as [*S, (P, Q), r].

    P_f → A sin θ and P_g → A cos θ, with θ = kr + η ln 2kr − lπ/2 + σ and A² = (1 + W)/πk, so that
    c(P_g Q_f − Q_g P_f) = 1/π. Below threshold they are Seaton's s and c, which exist for ν > l:
    f cos πν − g sin πν decays, so that f + gK is bound where tan πν + K = 0.
    """
    channels = _substitution(epsilon, kappa, z, c)
    lam, Z, k2 = channels.equation
    _require((k2 > 0) | (-k2 * np.maximum(lam, 0) ** 2 < Z**2), "Standing waves need ε > 0, or z > 0 and ν > l.")
    norm = np.sqrt(channels.D / (np.pi * c * (1 - channels.t**2)))
    with np.errstate(over="ignore", invalid="ignore"):
        waves = standing(channels.equation.flat(), _radii(r))
        f, g = (_spinor(channels, waves[:, :, i], r, norm) for i in range(2))
    return f, g


def decaying_wave(epsilon: Array, kappa: Array, z: float, c: float, r: Array) -> Array:
    """The solution whose P falls to zero from above at infinity, as [*S, (P, Q), r] with max |P| = 1."""
    channels = _closed(epsilon, kappa, z, c)
    with np.errstate(over="ignore", invalid="ignore"):
        wave = _spinor(channels, decaying(channels.equation.flat(), _radii(r)), r, 1.0)
    return wave / abs(wave[..., :1, :]).max(-1, keepdims=True)


def effective_n(epsilon: Array, kappa: Array, z: float, c: float) -> Array:
    """ν = Z/|k| + |κ| − |γ|, which is the principal quantum number at the Sommerfeld levels."""
    return _closed(epsilon, kappa, z, c).equation.eta + _fine_structure_defect(kappa, z, c)


def energy_of(nu: Array, kappa: Array, z: float, c: float) -> Array:
    """Sommerfeld's formula, the inverse of `effective_n`, written so that the rest mass need not cancel."""
    apparent = nu - _fine_structure_defect(kappa, z, c)
    _require((apparent > 0) & (z > 0), "A Rydberg series needs z > 0 and ν > |κ| − |γ|.")
    root = np.hypot(1, z / (c * apparent))
    return -((z / apparent) ** 2) / (root * (1 + root))


def coulomb_phase(epsilon: Array, kappa: Array, z: float, c: float) -> Array:
    """σ for ε > 0. It is continuous in ε, and tends to arg Γ(l + 1 − iη) at large c."""
    _require(np.greater(epsilon, 0), "The Coulomb phase needs ε > 0; the relative phase is finite at ε = 0.")
    eta = _substitution(epsilon, kappa, z, c).equation.eta
    return relative_phase(epsilon, kappa, z, c) + loggamma(1 - 1j * eta).imag


def relative_phase(epsilon: Array, kappa: Array, z: float, c: float) -> Array:
    """σ − arg Γ(1 − iη), for ε ≥ 0."""
    _require(np.greater(epsilon, 0) | np.equal(epsilon, 0) & (z > 0), "A phase needs ε > 0, or ε = 0 and z > 0.")
    (lam, Z, k2), l, gamma, t, D = _substitution(epsilon, kappa, z, c)
    k = np.sqrt(k2)
    lead_of_P_over_u = np.arctan2(t * k, D - t * Z / gamma)
    return _gamma_phase(lam, Z, k) + (l - lam) * np.pi / 2 + lead_of_P_over_u


def _gamma_phase(lam: Array, Z: Array, k: Array) -> Array:
    """arg Γ(λ + 1 − iη) − arg Γ(1 − iη). At threshold both diverge, and Stirling's series takes the difference."""
    near = k < THRESHOLD * Z
    ratio = np.divide(np.where(near, k, Z), np.where(near, Z, k))  # 1/η near threshold, otherwise η
    L = lam * (lam + 1)
    series = -lam * np.pi / 2 + L * ratio / 2 - L**2 * ratio**3 / 12 + L**2 * (L - 0.5) * ratio**5 / 30
    exact = (loggamma(lam + 1 - 1j * ratio) - loggamma(1 - 1j * ratio)).imag
    return np.where(near, series, exact)


def _fine_structure_defect(kappa: Array, z: float, c: float) -> Array:
    """|κ| − |γ|."""
    size = np.abs(kappa)
    _require((z >= 0) & (size * c > z), "Coulomb functions need 0 ≤ z < c|κ|.")
    return (z / c) ** 2 / (size + np.sqrt(size**2 - (z / c) ** 2))


def _substitution(epsilon: Array, kappa: Array, z: float, c: float) -> _Substitution:
    epsilon, kappa = np.broadcast_arrays(np.asarray(epsilon, float), kappa)
    _require(np.isfinite(epsilon) & (epsilon > -(c**2)), "Coulomb functions need a finite ε above −c².")
    defect, l = _fine_structure_defect(kappa, z, c), np.where(kappa > 0, kappa, -kappa - 1)
    W, gamma = 1 + epsilon / c**2, kappa - np.sign(kappa) * defect
    equation = Equation(l - defect, z * W, epsilon * (1 + W))
    return _Substitution(equation, l, gamma, z / (c * (kappa + gamma)), c * (1 + kappa * W / gamma))


def _closed(epsilon: Array, kappa: Array, z: float, c: float) -> _Substitution:
    _require(np.less(epsilon, 0), "A closed channel needs ε < 0.")
    return _substitution(epsilon, kappa, z, c)


def _spinor(channels: _Substitution, wave: Array, r: Array, norm: Array) -> Array:
    """norm · (P, Q) as [*S, (P, Q), r], from [(u, u′), r, channel]."""
    gamma, t, D, Z, norm = map(np.ravel, (channels.gamma, channels.t, channels.D, channels.equation.Z, norm))
    u, slope = wave * norm
    v = (slope + (gamma / np.asarray(r)[:, None] - Z / gamma) * u) / D
    spinor = np.stack([u + t * v, t * u + v])
    if not np.isfinite(spinor).all():
        raise ConvergenceError("A Coulomb function overflows: leave out channels that are classically forbidden at r.")
    return np.moveaxis(spinor, -1, 0).reshape(*channels.l.shape, 2, len(r))


def _radii(r: Array) -> Array:
    r = np.asarray(r, float)
    _require(r.ndim == 1 and r.size and (np.diff(r, prepend=0) > 0).all() and r[-1] < np.inf, "r must rise from r > 0.")
    return r


def _require(condition: Array, message: str) -> None:
    if not np.all(condition):
        raise InputError(message)
