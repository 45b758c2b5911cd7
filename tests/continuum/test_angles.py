"""Nondipole photoionization, and Wigner delays by shell and by angle."""

import functools
import json
from pathlib import Path

import dirac_photoeffect as exact
import jax
import numpy as np
import pytest
from common import OFF, ground, quietly
from hypothesis import given, settings
from hypothesis import strategies as st
from matplotlib.figure import Figure
from measured_angles import BRANCHING, DIRAC_FOCK

import bspline_rpa as br
from bspline_rpa._basis.multipoles import multipole
from bspline_rpa._basis.symmetry import Symmetry
from bspline_rpa._ci.one_body import Removals, image
from bspline_rpa._continuum.angles import Multipoles, Wave, dipole_parameters
from bspline_rpa._states.close_coupled import reached
from bspline_rpa._states.coupled_level import coupled_level

EV = br.units.eV
ANGLES = np.array([0, 25, 50, 75, -45.0])


def hydrogenic(Z):
    return br.Atom(Z=Z, electrons=1, nucleus=br.Point())


def cooper(spectrum, name):
    return np.array([one[name] for one in (spectrum.beta, spectrum.gamma, spectrum.delta)])


def assert_exact(spectrum, Z, n=1):
    (name,) = spectrum.thresholds
    sigma, *shape = np.transpose([exact.parameters(Z, omega, n) for omega in spectrum.omega])
    assert spectrum.length_mb == pytest.approx(sigma, rel=1e-3)
    assert spectrum.velocity_mb == pytest.approx(sigma, rel=1e-3)
    assert cooper(spectrum, name) == pytest.approx(np.array(shape), abs=1e-3)
    for omega, ours in zip(spectrum.omega, spectrum.differential_mb(ANGLES, 30)[name], strict=True):
        theirs = exact.differential_mb(Z, omega, exact.towards(ANGLES, 30), n)
        assert ours == pytest.approx(theirs, abs=1e-3 * theirs.max())


@functools.cache
def iron():
    (level,) = br.levels(hydrogenic(26), 1, **OFF)
    return br.photoionization(level, exact.threshold(26) * np.array([1.05, 4]), nondipole=True)


@functools.cache
def helium(nondipole):
    start = ground("He", basis=br.Basis(50, 7, 11.0))  # rough, but the same for both
    return quietly(br.photoionization, start, [0.5, 1.0, 1.5], nondipole=nondipole)


@functools.cache
def neon():
    return br.photoionization(ground("Ne"), 1.5 + np.array([-1e-4, 0, 1e-4]), coupled="2p")


def test_the_oracle_has_the_limits_of_stobbe_and_sommerfeld():
    sigma, beta, gamma, delta = exact.parameters(1, 1.0)  # k = 1
    stobbe = 2**9 * np.pi**2 / (3 * br.units.c) / 2**4 * np.exp(-np.pi) / (1 - np.exp(-2 * np.pi)) / br.units.Mb
    assert (sigma, beta, gamma) == pytest.approx((stobbe, 2, 12 / br.units.c), rel=3e-4)
    assert abs(delta) < 1e-5


def test_one_electron_has_the_exact_photoeffect():
    assert_exact(iron(), 26)
    assert sum(iron().multipole_mb.values()) == pytest.approx(iron().cross_section_mb)
    assert iron().multipole_mb["E1"][1] > iron().multipole_mb["E2"][1] > iron().multipole_mb["E3"][1] > 0
    assert not iron().beyond_dipole.any()


@pytest.mark.slow
def test_one_electron_has_the_exact_delays():
    theirs = [exact.delay_as(26, omega, exact.towards(ANGLES, 30)) for omega in iron().omega]
    assert br.wigner_delays(iron(), ANGLES, 30).by_angle_as["nucleus"] == pytest.approx(np.array(theirs), rel=1e-2)


@pytest.mark.slow
@pytest.mark.parametrize(("Z", "n", "highest"), [(47, 1, 10), (92, 1, 2), (30, 2, 3)])
def test_hydrogenic_levels_in_their_own_basis(Z, n, highest):
    level, omega = br.levels(hydrogenic(Z), n**2, **OFF)[n**2 - 1], exact.threshold(Z, n) * np.array([1.01, highest])
    spectrum = br.photoionization(level, omega, nondipole=True)
    assert_exact(spectrum, Z, n)
    ours = br.wigner_delays(spectrum, ANGLES, 30).by_angle_as["nucleus"]
    theirs = np.array([exact.delay_as(Z, one, exact.towards(ANGLES, 30), n) for one in omega])
    assert np.isfinite(ours[0]).all()
    assert np.nanmax(abs(ours / theirs - 1)) < 0.02  # what has not converged is withheld


@pytest.mark.slow
def test_the_response_of_an_open_shell_is_exact_too():
    start = ground(hydrogenic(20), basis=br.Basis(70, 9, 0.9))
    assert_exact(br.photoionization(start, exact.threshold(20) * np.array([1.1, 3]), nondipole=True), 20)


@pytest.mark.slow
def test_a_closed_shell_tends_to_independent_electrons():
    """They differ by terms in 1/Z. The gauges test the retarded sources of the de-excitations."""
    start = ground(br.Atom(Z=60, electrons=2, nucleus=br.Point()), basis=br.Basis(60, 8, 0.3))
    spectrum = br.photoionization(start, omega := 2 * exact.threshold(60), nondipole=True)
    sigma, *shape = exact.parameters(60 - 5 / 16, omega)
    assert spectrum.cross_section_mb == pytest.approx(2 * sigma, rel=1 / 60)
    assert cooper(spectrum, "1s1/2")[:, 0] == pytest.approx(shape, rel=2 / 60, abs=0.01)
    assert spectrum.gauge_gap < 1e-4


@pytest.mark.slow
def test_neon_2p_beside_independent_electrons():
    """The tables couple no channels, not even those of 2p among themselves."""
    whole = br.photoionization(ground("Ne"), "1500 eV", coupled="2p", nondipole=True)
    for shell in whole.thresholds:
        assert cooper(whole, shell)[:, 0] == pytest.approx(DIRAC_FOCK["Ne", shell], rel=0.1)


@pytest.mark.slow
def test_argon_has_the_measured_branching_and_the_delay_of_its_cooper_minimum():
    """The amplitude of the d wave changes its sign there, and its phase falls by nearly π."""
    spectrum = br.photoionization(ground("Ar"), np.array([22, 35, 50]) * EV, coupled="3s 3p")
    ratio = spectrum.partial_mb["3p3/2"] / spectrum.partial_mb["3p1/2"]
    assert ratio[:2] == pytest.approx(BRANCHING["Ar"], rel=0.05)
    delays = br.wigner_delays(spectrum)
    assert delays.delay_as["3p"][0] > 0 > delays.delay_as["3p"][2]


@pytest.mark.slow
def test_the_dyson_orbitals_give_the_source_of_the_multireference_ci():
    dipole = Symmetry(1, True)
    level = quietly(br.levels, "Li", 2, br.CI(external=0), basis=br.Basis(20, 6, 30.0), **OFF)[1]
    own, _ = quietly(coupled_level, level, 0.2, dipole, frozenset(), rank=2)
    H, initial = own.expansion.H, Removals(own.expansion.block(own.initial))
    for symmetry in (dipole, Symmetry(1, False), Symmetry(2, False)):
        T = multipole(symmetry, H.held.core.grid.r, np.array([0.3]), "length")
        for total in reached(own.initial, *symmetry):
            final, t = Removals(own.expansion.block(total)), H.orbital_basis.matrix(T)[..., 0]
            theirs = image(final, initial, t, symmetry.J, own.vector)
            assert own.source(T, total) == pytest.approx(theirs, abs=1e-10 * abs(theirs).max())


@pytest.mark.slow
def test_soft_photons_give_the_dipole_and_a_small_gamma():
    dipole, whole = helium(False), helium(True)
    assert whole.cross_section_mb == pytest.approx(dipole.cross_section_mb, rel=2e-4)
    assert whole.beta["1s1/2"] == pytest.approx(dipole.beta["1s1/2"], abs=2e-4, nan_ok=True)
    assert whole.velocity_mb == pytest.approx(dipole.velocity_mb, rel=2e-4)
    speed = np.sqrt(2 * (whole.omega[2] - whole.thresholds["1s1/2"])) / br.units.c
    assert 0.5 < whole.gamma["1s1/2"][2] / (12 * speed) < 1
    assert np.isnan(whole.gamma["1s1/2"][0])


@pytest.mark.slow
def test_fast_electrons_are_flagged_in_the_dipole_approximation():
    spectrum = br.photoionization(ground("Ne"), ["100 eV", "950 eV"], coupled="2p")
    assert spectrum.beyond_dipole.tolist() == [False, True]
    assert "nondipole" in str(spectrum)


@settings(max_examples=15, derandomize=True, deadline=None)
@given(st.integers(0, 2**32), st.sampled_from([0, 0.5, 1, 1.5]), st.integers(0, 2))
def test_any_dipole_has_its_beta_and_neither_gamma_nor_delta(seed, initial, more):
    ion = (initial + 0.5) % 1 + more
    finals = np.arange(abs(initial - 1), initial + 2)
    waves = tuple(Wave(k, J, 1) for k in (-1, 2, -3) for J in finals if abs(J - ion) <= abs(k) - 0.5 <= J + ion)
    D, size = np.random.default_rng(seed).normal(size=(3, len(waves), 2)) @ [1, 1j], round(2 * ion + 1)
    beta, *odd = Multipoles(size, waves, (False,) * len(waves), initial).cooper_parameters(D)
    assert beta == pytest.approx(dipole_parameters(size, waves, initial, D)[0])
    assert abs(np.array(odd)).max() < 1e-12


def test_the_delay_of_a_shell_follows_from_the_phases_of_its_channels():
    below, _, above = np.array(list(neon().amplitudes.values())).T
    expected = np.angle(np.vdot(below, above)) / 2e-4 / br.units.second * 1e18
    assert br.wigner_delays(neon()).delay_as["2p"][1] == pytest.approx(expected, rel=1e-4)


def test_the_delay_of_a_shell_is_the_mean_over_its_directions():
    cosine, weights = np.polynomial.legendre.leggauss(6)
    delays = br.wigner_delays(neon(), angles := np.degrees(np.arccos(cosine)))
    flux = neon().differential_mb(angles)
    assert np.ptp(delays.by_angle_as["2p"]) > 1
    for name, own in (flux | {"2p": sum(flux.values())}).items():
        assert (own * delays.by_angle_as[name]) @ weights / (own @ weights) == pytest.approx(delays.delay_as[name])
    assert 2 * np.pi * sum(flux.values()) @ weights == pytest.approx(neon().cross_section_mb)


def test_no_delay_is_given_where_nothing_is_emitted():
    found = br.wigner_delays(helium(False), [0, 90]).by_angle_as["1s"]
    assert np.isnan(found).tolist() == [[True, True], [False, True], [False, True]]


def test_tables_plots_and_files(tmp_path):
    delays = br.wigner_delays(iron(), [0, 40], 0)
    rows = json.loads(delays.to_json())["delays"]
    assert [row["angle_deg"] for row in rows] == [None, 0, 40] * 2
    assert rows[5]["delay_1s_as"] == delays.by_angle_as["nucleus"][1, 1]
    assert json.loads(iron().to_json())["spectrum"][1]["gamma_nucleus"] == iron().gamma["nucleus"][1]
    for result, curve in (
        (iron(), iron().gamma["nucleus"]),
        (delays, delays.by_angle_as["nucleus"][:, 1]),
        (wide := br.wigner_delays(iron(), [0, 20, 40]), wide.by_angle_as["nucleus"][0]),
    ):
        assert any(np.array_equal(line.get_ydata(), curve) for line in result.plot(Figure().subplots()).lines)
    br.save(delays, tmp_path / "iron.h5")
    loaded = br.load(tmp_path / "iron.h5")
    assert (loaded.to_json(), loaded.spectrum.to_json()) == (delays.to_json(), iron().to_json())


def test_a_released_spectrum_has_delays_by_shell_but_not_by_angle():
    spectrum = br.load(Path(__file__).parents[1] / "released_results" / "photoionization.h5")
    channels = [one[1] for one in spectrum.time_delay_as.values()]
    assert min(channels) < (delays := br.wigner_delays(spectrum)).delay_as["1s"][1] < max(channels)
    assert "Wigner" in str(delays)
    with pytest.raises(br.InputError, match="compute it anew"):
        br.wigner_delays(spectrum, [0])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: helium(False).gamma, "nondipole=True"),
        (lambda: br.photoionization(ground("He"), 1.0, nondipole="yes"), "nondipole"),
        (lambda: br.photoionization("He", 1.0, nondipole=True), "ground"),
        (lambda: br.photoionization(ground("He"), "50000 keV", nondipole=True), "beyond rank"),
        (lambda: jax.grad(lambda w: br.photoionization(ground("He"), w, nondipole=True))(1.0), "JAX"),
        (lambda: br.wigner_delays(ground("He")), "result of photoionization"),
        (lambda: br.wigner_delays(helium(False), [np.nan]), "finite angles"),
        (lambda: br.wigner_delays(helium(False), [[0, 1]]), "flat list"),
        (lambda: helium(False).differential_mb([0, 1], [0, 1, 2]), "broadcast"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(br.InputError, match=message):
        call()
