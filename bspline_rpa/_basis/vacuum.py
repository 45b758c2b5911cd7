"""Vacuum polarization. The Uehling potential (Phys. Rev. 48, 55 (1935); recalled) is a sum of Yukawa potentials,

    V(r) = −(2α/3π) Z ∫dt √(t² − 1) (1/t² + 1/2t⁴) ∫d³s ρ(s) e^(−2ct|r − s|)/|r − s|.

The Z³ potential of Wichmann and Kroll (Phys. Rev. 101, 843 (1956); recalled) is interpolated between its limits.
"""

import math

import numpy as np
from jaxtyping import Float

from .._atom.nucleus import NuclearQuadrature
from .._numerics.arrays import Array, xp

# The trapezoid rule in u, for t = cosh u.
_T = np.cosh(0.5 * np.arange(1, 21))
_SPECTRUM = 0.5 * (1 - _T**-2) * (1 + _T**-2 / 2)
# In units of (α/π)(Zα)³ mc² and with x = cr, the third order goes as NEAR/x − LEVEL at the origin and FAR/x⁵ far away.
_ZETA = 1.2020569
_NEAR, _LEVEL, _FAR = math.pi**2 / 6 - 2 * _ZETA / 3 - 7 / 9, math.pi**3 / 4 - 2 * math.pi * _ZETA, 2 / 225
_BETWEEN = -2.157  # which makes the shift of an s state (19/45 − π²/27)(α/π)(Zα)⁶ mc²/n³ at low Z


def uehling(Z: Array, c: Array, layers: NuclearQuadrature, r: Array) -> Array:
    """The quadrature cannot follow the kink at s = r, so a uniform ball of density ρ(r) is integrated analytically."""
    mu, here = 2 * c * _T, layers.density(r)
    rest = (_of_layers(mu, layers.radius, r) * (layers.charge - here[:, None] * layers.volume)).sum(1)
    return -2 / (3 * math.pi * c) * Z * (rest + here * _in_ball(mu, layers.edge, r))


def _of_layers(mu: Array, s: Array, r: Array) -> Float[Array, "r layer"]:
    """The spectrum's sum of (e^(−μ|r − s|) − e^(−μ(r + s)))/2μrs."""
    weight, r = _SPECTRUM / (2 * mu), r[:, None]
    near = _exp_minus(xp.abs(r - s)[..., None] * mu) @ weight
    far = _exp_minus(r * mu) * weight @ _exp_minus(mu[:, None] * s)
    return (near - far) / (r * s)


def _in_ball(mu: Array, edge: Array, r: Array) -> Float[Array, " r"]:
    x, rim = r[:, None] * mu, edge * mu
    weight = 4 * math.pi * _SPECTRUM / mu**2
    return (1 - (1 + rim) * (_exp_minus(xp.abs(rim - x)) - _exp_minus(rim + x)) / (2 * x)) @ weight


def _exp_minus(x: Array) -> Array:
    return xp.exp(-xp.minimum(x, 200.0))  # an underflow is slow


def wichmann_kroll(Z: Array, c: Array, nucleus: Array, r: Array) -> Array:
    """`nucleus` is the potential of its unit charge."""
    x = c * r
    return _NEAR / math.pi * (Z / c) ** 3 * nucleus / (1 + _LEVEL / _NEAR * x + _BETWEEN * x**2 + _NEAR / _FAR * x**4)
