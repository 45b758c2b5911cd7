"""The exact photoeffect of one electron at a point nucleus, from α·ε exp(ikz) between analytic Dirac functions.

The plane wave is not expanded in multipoles: its element is a quadrature over all space. Units are m = c = 1 inside.
The functions are those of Rose, Relativistic Electron Theory, Ch. 5 (recalled), ψ = (g Ω, −i f σ·r̂ Ω).
"""

import numpy as np
from numpy.polynomial.legendre import leggauss
from scipy.integrate import solve_ivp
from scipy.special import gammaln, loggamma, sph_harm_y

import bspline_rpa as br

C = br.units.c
PAULI = np.array([[[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])


def threshold(Z, n=1):
    """Of the level without nodes: 1s1/2, 2p3/2, 3d5/2."""
    return C**2 * (1 - np.sqrt(1 - (Z / C / n) ** 2))


def _sphere(polar, azimuthal):
    """Unit vectors, and weights that add up to 1."""
    z, weights = leggauss(polar)
    z, phi = np.repeat(z, azimuthal), np.tile(2 * np.pi * np.arange(azimuthal) / azimuthal, polar)
    return np.array([*np.sqrt(1 - z**2) * [np.cos(phi), np.sin(phi)], z]), np.repeat(weights, azimuthal) / 2 / azimuthal


def _spinor(kappa, m, n):
    """Ω as [κ, spin, direction]."""
    l, theta, phi = np.where(kappa > 0, kappa, -kappa - 1), np.arccos(n[2]), np.arctan2(n[1], n[0])
    up, down = (np.sqrt(np.clip((kappa + 0.5 - s * m) / (2 * kappa + 1), 0, 1)) for s in (1, -1))
    Y = [sph_harm_y(l[:, None], round(m - s), theta, phi) for s in (0.5, -0.5)]
    return np.stack([-np.sign(kappa)[:, None] * up[:, None] * Y[0], down[:, None] * Y[1]], 1) * (
        abs(m) < abs(kappa)[:, None, None]
    )


def _kummer(a, b, x):
    """₁F₁(a; b; ix) as [a, x], from its differential equation in ln x."""

    def slope(s, y):
        F, xF = np.split(y, 2)
        return np.r_[xF, (1 - b + 1j * np.exp(s)) * xF + 1j * np.exp(s) * a * F]

    first, s = 1j * x[0] * a / b, np.log(x)
    solved = solve_ivp(slope, s[[0, -1]], np.r_[1 + first, first], "DOP853", s, rtol=1e-10, atol=1e-60)
    return solved.y[: len(a)]


def _continuum(zeta, W, kappa, r):
    """g and f, normalized in energy, and the phase of the outgoing wave without its logarithm."""
    p = np.sqrt(W**2 - 1)
    eta, gamma = zeta * W / p, np.sqrt(kappa**2 - zeta**2)
    xi, log = np.angle((-kappa + 1j * eta / W) / (gamma + 1j * eta)) / 2, loggamma(gamma + 1j * eta)
    size = (np.pi * eta / 2 + log.real - gammaln(2 * gamma + 1))[:, None] + np.outer(gamma - 1, np.log(2 * p * r))
    wave = 2 * np.sqrt(p / np.pi) * np.exp(size - 1j * p * r) * (np.exp(1j * xi) * (gamma + 1j * eta))[:, None]
    wave *= _kummer(gamma + 1 + 1j * eta, 2 * gamma + 1, 2 * p * r)
    return np.sqrt(W + 1) * wave.real, -np.sqrt(W - 1) * wave.imag, xi - log.imag - np.pi * gamma / 2


def amplitudes(Z, omega, towards, n=1):
    """[sublevel and spin, direction], whose squares add up to dσ/dΩ in Mb. The light is along z, polarized along x."""
    zeta, k, E = Z / C, omega / C**2, 1 - threshold(Z, n) / C**2
    largest, end = n + 2 + int(np.log(1e-11) / np.log(k / (k + 2))), (26 + 3 * n) * n / zeta
    kappa, (u, du) = np.r_[-largest:0, 1 : largest + 1], leggauss(100 + int(end * (k + np.sqrt((E + k) ** 2 - 1))))
    r, dr = end * (u + 1) ** 2 / 4, end * (u + 1) * du / 2
    bound = r ** (n * E - 1) * np.exp(-zeta * r / n)
    bound *= r**2 * dr / np.sqrt(2 * bound**2 @ (r**2 * dr))
    g, f, phase = _continuum(zeta, E + k, kappa, r)
    points, weights = _sphere(largest + 8 + int(k * end / 2), 3)
    light = bound[:, None] * np.exp(1j * k * np.outer(r, points[2])) * 4 * np.pi * weights
    radial = np.einsum("xst,xd->std", PAULI, points)
    after, before = np.einsum("su,utd->std", PAULI[0], radial), np.einsum("sud,ut->std", radial, PAULI[0])
    current = 1j * np.sqrt(1 - E) * (g @ light)[:, None, None] * after
    current += 1j * np.sqrt(1 + E) * (f @ light)[:, None, None] * before
    found = []
    for m0 in np.arange(0.5 - n, n):
        image = np.einsum("kstd,td->ksd", current, _spinor(np.array([-n]), m0, points)[0])
        elements = {m: (_spinor(kappa, m, points).conj() * image).sum((1, 2)) for m in (m0 - 1, m0 + 1)}
        found += [sum(np.tensordot(x * np.exp(1j * phase), _spinor(kappa, m, towards), 1) for m, x in elements.items())]
    return np.concatenate(found) * np.sqrt(4 * np.pi**2 / C**3 / k / (2 * n) / br.units.Mb)


def towards(theta_deg, phi_deg):
    theta, phi = np.radians(np.broadcast_arrays(theta_deg, phi_deg))
    return np.array([np.cos(theta), np.sin(theta) * np.sin(phi), np.sin(theta) * np.cos(phi)])


def differential_mb(Z, omega, directions, n=1):
    return (abs(amplitudes(Z, omega, directions, n)) ** 2).sum(0)


def parameters(Z, omega, n=1):
    """σ in Mb, and β, γ and δ from a least-squares fit of Cooper's form over the sphere."""
    (x, _, z), weights = points = _sphere(64, 6)
    flux, root = differential_mb(Z, omega, points[0], n), np.sqrt(weights)
    terms = np.array([x**0, 1.5 * x**2 - 0.5, z * x**2, z])
    mean, *rest = np.linalg.lstsq((terms * root).T, flux * root)[0]
    return np.array([4 * np.pi * mean, *rest / mean])


def delay_as(Z, omega, directions, n=1):
    step = 1e-4 * (omega - threshold(Z, n))
    below, above = (amplitudes(Z, omega + x, directions, n) for x in (-step, step))
    flux = abs(above + below) ** 2 / 4
    return (above * below.conj()).imag.sum(0) / flux.sum(0) / (2 * step) / br.units.second * 1e18
