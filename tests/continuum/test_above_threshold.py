"""Two photons of which one ionizes alone, two colours, excited levels, and RABBITT."""

import functools

import numpy as np
import pytest
import scipy.special
from common import OFF, ground, quietly, rows

import bspline_rpa as br

eV = br.units.eV
GAUGES = "length", "velocity"


def published(ion, source, L=""):
    found = [row for row in rows("two_photon_theories") if (row["ion"], row["source"], row["L"]) == (ion, source, L)]
    return np.array([[float(row["photon_ev"]) * eV, float(row["sigma_cm4s"])] for row in found]).T


@functools.cache
def hydrogen():
    """As in the textbook: no recoil, a point nucleus, and almost no relativity."""
    return br.levels(br.Atom("H", nucleus=br.Point(), c=1e4), 4, br.MCDF("1s 2s 2p"), **OFF)


@pytest.mark.parametrize("gauge", GAUGES)
def test_hydrogen_against_fink_and_zoller(gauge):
    omega, sigma = published("H", "FinkZoller1989")
    omega[0] = (1 - 8.5**-2) / 2  # between two resonances, where the table's last digit is worth 1%
    found = br.two_photon_ionization(hydrogen()[0], omega, gauge)
    np.testing.assert_allclose(found.circular_cm4s * (1e4 / br.units.c) ** 2, sigma, rtol=1e-3)


@pytest.mark.slow
def test_helium_in_close_coupling_against_complex_scaling():
    (omega, S), (_, D) = (published("He", "Mihelic2021", L) for L in "02")
    found = br.two_photon_ionization(br.levels("He", 1)[0], omega)
    np.testing.assert_allclose(found.linear_cm4s, S + D, rtol=0.03)
    np.testing.assert_allclose(found.circular_cm4s, 1.5 * D, rtol=0.03)


@pytest.mark.slow
def test_the_rrpa_has_a_double_pole_and_says_that_it_errs():
    """The exact amplitude has a simple pole on an intermediate level."""
    line = br.excitations(ground("He"), count=2).energy[-1]
    found = br.two_photon_ionization(ground("He"), line - np.array([2e-5, 1e-5]))
    assert found.linear_cm4s[1] / found.linear_cm4s[0] == pytest.approx(2**4, rel=0.01)
    assert "errs by tens of percent" in str(found)


@pytest.mark.parametrize("ion", ["H", pytest.param("He", marks=pytest.mark.slow)])
def test_two_colours_become_one(ion):
    """Both orders then give the same amplitude, and neither photon is special."""
    omega = np.array([0.6, 1.1])
    one = br.two_photon_ionization(ground(ion), omega)
    two = br.two_photon_ionization(ground(ion), np.r_[omega, 0.3, 1.0], second=np.r_[omega, 1.0, 0.3])
    np.testing.assert_allclose(two.linear_cm4s[:2], 4 * one.linear_cm4s, rtol=1e-6)
    assert two.linear_cm4s[2] == pytest.approx(two.linear_cm4s[3], rel=1e-8, abs=0)


def from_2p(omega):
    """Circular and linear light on hydrogen's 2p, by Dalgarno and Lewis on a grid, in uncoupled states."""
    import mpmath

    h, k = 0.02, np.sqrt(4 * omega - 0.25)
    r = h * np.arange(1, 10000)

    def solved(l, energy, source):
        bands = [-0.5 / h**2 + 0 * r, 1 / h**2 + l * (l + 1) / 2 / r**2 - 1 / r - energy, -0.5 / h**2 + 0 * r]
        return scipy.linalg.solve_banded((1, 1), np.array(bands), source)

    def regular(l):
        wave = [float(mpmath.coulombf(l, -1 / k, k * x)) for x in r[:100]]
        for x in r[99:-1]:
            wave.append((2 + h**2 * (l * (l + 1) / x**2 - 2 / x - k**2)) * wave[-1] - wave[-2])
        return np.sqrt(2 / (np.pi * k)) * np.array(wave)

    def angular(final, l, m, q):
        x, weights = np.polynomial.legendre.leggauss(12)
        Y = [scipy.special.sph_harm_y(*one, np.arccos(x), 0).real for one in ((final, m + q), (1, q), (l, m))]
        return 2 * np.pi * np.sqrt(4 * np.pi / 3) * weights @ np.prod(Y, 0)

    first = {l: solved(l, omega - 0.125, r**3 * np.exp(-r / 2) / np.sqrt(24)) for l in (0, 2)}
    radial = {(f, l): h * (regular(f) * r) @ first[l] for f in (1, 3) for l in first}
    amplitudes = [
        [
            sum(angular(f, l, m + q, q) * angular(l, 1, m, q) * radial[f, l] for l in first)
            for f in (1, 3)
            for m in (-1, 0, 1)
        ]
        for q in (0, 1)
    ]
    return 8 * np.pi**3 * omega**2 * np.square(amplitudes).sum(1) / 3 * 1.8967958e-50


@pytest.mark.slow
def test_an_excited_level_with_angular_momentum():
    """Without fine structure the mean over the sublevels of 2p1/2 or of 2p3/2 is that over m."""
    omega = np.array([0.065, 0.081])
    expected = np.array([from_2p(one) for one in omega]).T / 1e8
    for label in ("2p 2P1/2", "2p 2P3/2"):
        found = br.two_photon_ionization(hydrogen()[label], omega)
        np.testing.assert_allclose([found.linear_cm4s, found.circular_cm4s], expected, rtol=5e-3)


def asymptotic_phase(k, kappa):
    """Of the step from κ to k, with the long-range amplitude: Dahlström et al., J. Phys. B 45, 183001 (recalled)."""
    z = 1j * (1 / kappa - 1 / k)
    gamma = 1j * (kappa - k) * (kappa**2 + k**2) / (2 * kappa**2 * k**2) * scipy.special.gamma(1 + z)
    scale = (2 * kappa) ** (1j / kappa) / (2 * k) ** (1j / k) / (kappa - k + 0j) ** z
    return np.angle(scale * (scipy.special.gamma(2 + z) + gamma))


@pytest.mark.parametrize(("laser", "sidebands"), [("800 nm", [50, 80]), ("400 nm", [24, 40])])
def test_the_delays_of_hydrogen_at_high_energy(laser, sidebands):
    """From 75 eV on. At 45 eV the formula is still off by 1 to 4%."""
    q = np.array(sidebands)
    found = br.rabbitt(ground("H"), laser, q)
    below, k, above = (np.sqrt(2 * (q + step) * found.omega - 1) for step in (-1, 0, 1))
    attoseconds = 1e18 / br.units.second / (2 * found.omega)
    wigner = np.subtract(*(scipy.special.loggamma(2 - 1j / one).imag for one in (above, below)))
    np.testing.assert_allclose(found.wigner_delay_as["1s"], wigner * attoseconds, rtol=2e-3)
    cc = asymptotic_phase(k, above) - asymptotic_phase(k, below)
    np.testing.assert_allclose(found.cc_delay_as["1s"], cc * attoseconds, rtol=0.01)


@pytest.mark.slow
def test_the_delays_of_neon_in_both_gauges_and_by_angle():
    """The beat over all directions is the integral of that in each, so its delay lies among theirs."""
    length, velocity = (br.rabbitt(ground("Ne"), "800 nm", [16, 24, 36], gauge) for gauge in GAUGES)
    assert np.isnan(length.delay_as["2s"][:2]).all()
    for shell in ("2p", "2p1/2", "2s"):
        np.testing.assert_allclose(velocity.delay_as[shell], length.delay_as[shell], atol=0.1)
    by_angle = length.delay_by_angle_as(np.linspace(0, 180, 19))["2p"]
    np.testing.assert_allclose(by_angle, by_angle[:, ::-1], atol=1e-6)
    assert (by_angle.min(1) < length.delay_as["2p"]).all() and (length.delay_as["2p"] < by_angle.max(1)).all()


@pytest.mark.slow
def test_helium_has_the_same_delays_in_both_theories():
    """Beyond 75 degrees the d wave of one path outweighs its s wave, and the phase jumps (Heuser et al. 2016)."""
    rrpa, coupled = (
        quietly(br.rabbitt, start, "800 nm", [20, 24], thresholds={name: 24.587 * eV})
        for start, name in ((ground("He"), "1s1/2"), (br.levels("He", 1)[0], "1s 2S1/2"))
    )
    np.testing.assert_allclose(coupled.delay_as["1s 2S"], rrpa.delay_as["1s"], atol=3)
    along, across = rrpa.delay_by_angle_as([0, 85])["1s"].T
    assert (across < along - 400).all()


@pytest.mark.parametrize(
    ("message", "options"),
    [
        ("even orders", {"sidebands": [21]}),
        ("even orders", {"sidebands": []}),
        ("even orders", {"sidebands": "22"}),
        ("take those from 18 on", {"sidebands": [12]}),
        ("the one photon energy", {"omega": [0.05, 0.06]}),
        ("finite angles", {"angles_deg": ["along"]}),
    ],
)
def test_refusals(message, options):
    with pytest.raises(br.InputError, match=message):
        br.rabbitt(ground("He"), **{"omega": "800 nm", "sidebands": [22]} | options)
