"""The Dirac-Coulomb functions, against the textbook Whittaker forms in high precision and against their identities."""

import mpmath as mp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import loggamma, spherical_jn, spherical_yn

from bspline_rpa import ConvergenceError, InputError
from bspline_rpa._continuum import whittaker
from bspline_rpa._continuum.coulomb import (
    coulomb_phase,
    decaying_wave,
    effective_n,
    energy_of,
    relative_phase,
    standing_waves,
)

C = 137.035999177
KAPPAS = np.array([-10, -3, -2, -1, 1, 2, 10])
kappas = st.integers(-10, 10).filter(bool)
charges = st.sampled_from([1, 2, 26, 92, 118])
sizes = st.floats(8, 400)


def window(size, z, points=33):
    return np.linspace(0.55, 0.8, points) * size / max(z, 1)


def orbital(kappa):
    return np.where(kappa > 0, kappa, -kappa - 1)


def wronskian(f, g, c):
    return c * (g[..., 0, :] * f[..., 1, :] - g[..., 1, :] * f[..., 0, :])


def whittaker_spinor(epsilon, kappa, z, c, r, q, regular=False):
    """P ± Q, suitably scaled, are neighbouring Whittaker functions of 2qr, where q² = −k²."""
    W, gamma, x = 1 + epsilon / c**2, mp.sqrt(kappa**2 - (z / c) ** 2), 2 * q * r
    nu = z * W / q
    if regular:
        upper, lower = mp.whitm(nu + 0.5, gamma, x), mp.whitm(nu - 0.5, gamma, x) * (kappa + z / q) / -(gamma + nu)
    else:
        upper, lower = mp.whitw(nu + 0.5, gamma, x), mp.whitw(nu - 0.5, gamma, x) * (kappa + z / q)
    return mp.matrix([upper + lower, (lower - upper) * q / (c * (1 + W))]) / mp.sqrt(x)


def exact_open(epsilon, kappa, z, c, r):
    """σ modulo π, and g + if on r up to the same sign."""
    epsilon, z, c = map(mp.mpf, (epsilon, z, c))
    W, gamma, l = 1 + epsilon / c**2, mp.sqrt(kappa**2 - (z / c) ** 2), int(orbital(kappa))
    k = mp.sqrt(epsilon * (1 + W))
    eta = z * W / k
    xi = mp.arg((-kappa + 1j * z / k) / (gamma + 1j * eta)) / 2
    sigma = xi - mp.loggamma(gamma + 1j * eta).imag + (l + 1 - gamma) * mp.pi / 2
    norm = mp.sqrt((1 + W) / (mp.pi * k)) * mp.expj(sigma - l * mp.pi / 2) * mp.exp(-mp.pi * eta / 2)
    waves = [norm * whittaker_spinor(epsilon, kappa, z, c, mp.mpf(x), -1j * k) for x in r]
    return sigma, np.array([[complex(a) for a in wave] for wave in waves]).T


def exact_closed(epsilon, kappa, z, c, r, regular=False):
    """The decaying or the regular solution, with max |P| = 1."""
    epsilon, z, c = map(mp.mpf, (epsilon, z, c))
    q = mp.sqrt(-epsilon * (2 + epsilon / c**2))
    waves = [whittaker_spinor(epsilon, kappa, z, c, mp.mpf(x), q, regular) for x in r]
    largest = max(abs(wave[0]) for wave in waves)
    return np.array([[float(a / largest) for a in wave] for wave in waves]).T


def mismatch(wave, exact):
    """The largest error of P and of Q, each over its own amplitude."""
    return (abs(wave - exact).max(-1) / abs(exact).max(-1)).max()


@pytest.fixture(autouse=True, scope="module")
def _high_precision():
    with mp.workdps(50):
        yield


OPEN = [
    (1, C, 30, 0.5),
    (1, C, 8, 1e-3),
    (1, C, 400, 1e-3),
    (1, C, 400, 0.02),
    (1, 1e6, 40, 1e-6),
    (1, C, 15, 2000),
    (2, 100, 60, 3),
    (0, C, 30, 0.1),
    (0.01, C, 30, 1e-5),
    (90, C, 100, C**2),
    (118, C, 8, 10),
    (118, C, 400, 3 * C**2),
]


@pytest.mark.parametrize(("z", "c", "size", "epsilon"), OPEN)
def test_open_channels_match_mpmath(z, c, size, epsilon):
    r = window(size, z)
    f, g = standing_waves(epsilon, KAPPAS, z, c, r)
    for i, kappa in enumerate(KAPPAS.tolist()):
        sigma, h = exact_open(epsilon, kappa, z, c, r[::16])
        turns = float((sigma - float(coulomb_phase(epsilon, kappa, z, c))) / mp.pi)
        assert turns == pytest.approx(round(turns), abs=1e-11)
        h *= (-1) ** round(turns)
        assert mismatch(f[i, :, ::16], h.imag) < 1e-10
        assert mismatch(g[i, :, ::16], h.real) < 1e-10


@pytest.mark.parametrize(("z", "size"), [(1, 8), (1, 60), (26, 400), (118, 30)])
@pytest.mark.parametrize("above_l", [0.05, 0.6, 3.3, 11.8, 600.25])
def test_closed_channels_match_mpmath(z, size, above_l):
    """With the Wronskian, a regular f and a decaying combination leave only a factor, which Seaton's B fixes."""
    r = window(size, z)
    for kappa in (-4, 1, 10) if above_l < 0.5 else (-1, -4, 1, 10):
        nu = orbital(kappa) + above_l
        epsilon = float(energy_of(nu, kappa, z, C))
        f, g = (wave[:, ::16] for wave in standing_waves(epsilon, kappa, z, C, r))
        assert mismatch(f / abs(f[0]).max(), exact_closed(epsilon, kappa, z, C, r[::16], True) * np.sign(-kappa)) < 1e-9
        decaying = exact_closed(epsilon, kappa, z, C, r[::16])
        cos, sin = np.cos(np.pi * nu), np.sin(np.pi * nu)
        decaying *= -sin / (np.pi * wronskian(f, decaying, C))
        assert mismatch((f * cos - decaying) / sin, g) < 1e-9


@pytest.mark.parametrize(("z", "size"), [(0, 30), (1, 8), (1, 400), (92, 60)])
@pytest.mark.parametrize("q", [1.3e-3, 0.0107, 0.09, 0.31, 0.77, 1.4, 60])
def test_decaying_wave_matches_mpmath(z, size, q):
    r, epsilon = window(size, z, 3), max(-((q * max(z, 1)) ** 2) / 2, -0.999 * C**2)
    for wave, kappa in zip(decaying_wave(epsilon, KAPPAS, z, C, r), KAPPAS.tolist(), strict=True):
        assert mismatch(wave, exact_closed(epsilon, kappa, z, C, r)) < 1e-9


@pytest.mark.parametrize("epsilon", [1e-20, 1e-6, 0.3, 2000])
def test_free_waves_are_spherical_bessel_functions(epsilon):
    r, l, W = window(12, 0), orbital(KAPPAS)[:, None], 1 + epsilon / C**2
    k = np.sqrt(epsilon * (1 + W))
    f, g = standing_waves(epsilon, KAPPAS, 0, C, r)
    amplitude = np.sqrt((1 + W) / (np.pi * k)) * k * r
    assert mismatch(f[:, 0], amplitude * spherical_jn(l, k * r)) < 1e-10
    assert mismatch(g[:, 0], -amplitude * spherical_yn(l, k * r)) < 1e-10
    assert coulomb_phase(epsilon, KAPPAS, 0, C) == pytest.approx(0, abs=1e-15)


@settings(max_examples=40)
@given(kappas, charges, sizes, st.floats(-20, 0.5), st.sampled_from([C, 1e6]))
def test_wronskian(kappa, z, size, exponent, c):
    f, g = standing_waves(z**2 * 10**exponent, kappa, z, c, window(size, z))
    assert wronskian(f, g, c) == pytest.approx(1 / np.pi, rel=1e-10)


@settings(max_examples=30)
@given(kappas, charges, sizes)
def test_threshold_is_smooth(kappa, z, size):
    """Also across the energies at which Stirling's series takes over."""
    edge = (z * whittaker.THRESHOLD) ** 2 / 2
    for wave in standing_waves([-1e-14, 0, 1e-14], kappa, z, C, window(size, z)):
        assert mismatch(wave, wave[1]) < 1e-10
    for wave in standing_waves(edge * np.linspace(-1.5, 1.5, 7), kappa, z, C, window(size, z)):
        assert mismatch(wave[3] + np.diff(wave, 6, axis=0)[0] / 20, wave[3]) < 1e-10


@pytest.mark.parametrize("z", [1, 92])
def test_sommerfeld_levels(z):
    n = abs(KAPPAS) + np.arange(1, 5)[:, None]
    gamma = np.sqrt(KAPPAS**2 - (z / C) ** 2)
    levels = C**2 * np.expm1(-np.log1p((z / C / (n - abs(KAPPAS) + gamma)) ** 2) / 2)
    assert energy_of(n, KAPPAS, z, C) == pytest.approx(levels, rel=1e-14)
    assert effective_n(levels, KAPPAS, z, C) == pytest.approx(n, rel=1e-14)


@pytest.mark.parametrize(("n", "kappa", "z"), [(1, -1, 60), (2, 1, 92), (5, -3, 1), (12, 10, 26)])
def test_regular_wave_at_a_level_is_normalized_per_unit_energy(n, kappa, z):
    """∫(P² + Q²) dr = dν/dε, which fixes Seaton's factor."""
    x = np.linspace(-9 / abs(kappa), np.log(n * (2 * n + 15)), 200)
    r, epsilon = np.exp(x) / z, energy_of(n, kappa, z, C)
    f, wave = standing_waves(epsilon, kappa, z, C, r[150:151])[0], decaying_wave(epsilon, kappa, z, C, r[150:])
    density = (standing_waves(epsilon, kappa, z, C, r[:150])[0] ** 2).sum(0)
    density = np.r_[density, (wave**2).sum(0) * (f**2).sum() / (wave[:, 0] ** 2).sum()]
    slope = 2e-5 / np.diff(energy_of(n + np.array([-1e-5, 1e-5]), kappa, z, C))[0]
    assert np.trapezoid(density * r, x) == pytest.approx(slope, rel=1e-7)


@settings(max_examples=30)
@given(kappas, charges, st.floats(-0.3, 7))
def test_effective_n_inverts_energy_of(kappa, z, exponent):
    assert effective_n(energy_of(10**exponent, kappa, z, C), kappa, z, C) == pytest.approx(10**exponent, rel=1e-13)


def test_phases_have_the_nonrelativistic_limit():
    epsilon = np.geomspace(1e-4, 100, 13)[:, None]
    expected = loggamma(orbital(KAPPAS) + 1 - 2j / np.sqrt(2 * epsilon)).imag
    assert coulomb_phase(epsilon, KAPPAS, 2, 1e7) == pytest.approx(expected, abs=1e-10)
    assert relative_phase(0, KAPPAS, 2, 1e7) == pytest.approx(-orbital(KAPPAS) * np.pi / 2, abs=1e-10)


@pytest.mark.parametrize("z", [1, 118])
@pytest.mark.parametrize("epsilon", [0, 1e-14, 1e-6, 0.02, 1e4])
def test_relative_phase_matches_mpmath(z, epsilon):
    above = mp.mpf(epsilon or 1e-30)
    eta = z * (1 + above / mp.mpf(C) ** 2) / mp.sqrt(above * (2 + above / mp.mpf(C) ** 2))
    for kappa in KAPPAS.tolist():
        exact = exact_open(above, kappa, z, C, [])[0] - mp.loggamma(1 - 1j * eta).imag
        assert abs(mp.sin(exact - float(relative_phase(epsilon, kappa, z, C)))) < 1e-10


def test_a_mixed_batch_equals_its_members():
    epsilon, kappa, r = np.array([-0.1, -1e-3, 0, 0.2, 30]), np.array([-1, 1, -3]), window(40, 1)
    batch = np.array(standing_waves(epsilon[:, None], kappa, 1, C, r))
    assert batch.shape == (2, 5, 3, 2, len(r))
    for i, j in np.ndindex(5, 3):
        assert mismatch(batch[:, i, j], np.array(standing_waves(epsilon[i], kappa[j], 1, C, r))) < 1e-11
    assert standing_waves([], -1, 1, C, r)[0].shape == decaying_wave([], -1, 1, C, r).shape == (0, 2, len(r))


@pytest.mark.parametrize(
    ("function", "arguments"),
    [
        (standing_waves, (-0.2, 2, 1, C, [5.0])),
        (standing_waves, (-0.2, -1, 0, C, [5.0])),
        (standing_waves, (0, -1, 0, C, [5.0])),
        (standing_waves, (np.nan, -1, 1, C, [5.0])),
        (standing_waves, (1, 0, 1, C, [5.0])),
        (standing_waves, (1, -1, 118, 100, [5.0])),
        (standing_waves, (1, -1, 1, C, [5.0, 4.0])),
        (decaying_wave, (0, -1, 1, C, [5.0])),
        (decaying_wave, (-(C**2), -1, 1, C, [5.0])),
        (energy_of, (2, -1, 0, C)),
        (coulomb_phase, (0, -1, 1, C)),
        (relative_phase, (-1, -1, 1, C)),
    ],
)
def test_undefined_requests_are_refused(function, arguments):
    with pytest.raises(InputError):
        function(*arguments)


def test_overflow_raises():
    with pytest.raises(ConvergenceError, match="overflows"):
        standing_waves(-1.5, -1, 1, C, window(1000, 1))


@pytest.mark.parametrize("limit", ["TAYLOR_TERMS", "SERIES_TERMS", "MAX_STEPS"])
def test_failure_to_converge_raises(monkeypatch, limit):
    monkeypatch.setattr(whittaker, limit, 6)
    with pytest.raises(ConvergenceError):
        standing_waves(0.01, -1, 1, C, window(30, 1))
