import tracemalloc

import numpy as np
import pytest
from common import ground, ground_of, grouped
from scipy.special import digamma

import bspline_rpa as br
from bspline_rpa._basis.wigner import reduced_c
from bspline_rpa._mcdf.two_photon_tables import DIPOLE
from bspline_rpa._properties.continuum_request import Ionization

eV = br.units.eV


def hydrogenic_mb(x, Z):
    """Stobbe's 1s cross section at x = ω/I."""
    eta = (x - 1) ** -0.5
    sigma = 2**9 * np.pi**2 / 3 / Z**2 / x**4 * np.exp(-4 * eta * np.arctan(1 / eta)) / -np.expm1(-2 * np.pi * eta)
    return sigma / br.units.Mb


@pytest.mark.slow
@grouped("photoionization", "ion")
def test_against_the_prototype(group):
    spectrum = br.photoionization(ground_of(group[0]), [float(row["photon_ev"]) * eV for row in group])
    np.testing.assert_allclose(spectrum.cross_section_mb, [float(row["cross_section_mb"]) for row in group], rtol=1e-3)
    np.testing.assert_allclose(sum(spectrum.partial_mb.values()), spectrum.cross_section_mb)
    assert spectrum.gauge_gap < 1e-5
    assert spectrum.asymmetry.max() < 1e-4
    if group[0]["ion"] == "Ar":
        assert group[spectrum.cross_section_mb.argmin()]["photon_ev"] == "50"  # the Cooper minimum
        assert spectrum.time_delay_as["3p3/2 -> d5/2"][4] < -100  # where the d wave's phase drops by π


@pytest.mark.parametrize(
    ("ion", "active", "omega"), [("Ne", None, [24, 35, 70]), ("Be", "2s 2p", [9.7, 10.2, 13.6, 25])]
)
@pytest.mark.slow
def test_a_larger_box_changes_nothing(ion, active, omega):
    spectrum = br.photoionization(ground(ion, active), np.array(omega) * eV)
    basis = br.Basis(round(1.3 * spectrum.basis.size), spectrum.basis.order, 1.5 * spectrum.basis.radius)
    larger = br.photoionization(br.ground_state(ion, active, basis=basis), spectrum.omega, gauge="velocity")
    np.testing.assert_allclose(larger.cross_section_mb, spectrum.cross_section_mb, rtol=1e-4)
    assert spectrum.gauge_gap < 1e-5


def test_hydrogenic_limit():
    """Extrapolated in 1/Z. Wigner's delay is then that of the Coulomb phase alone."""
    x, c, scaled, delays = np.array([1.001, 1.5, 4.0, 20.0]), 1e5, [], []
    for Z in (30, 60, 120):
        state = br.ground_state(br.Atom(Z=Z, electrons=2, nucleus=br.Point(), c=c))
        spectrum = br.photoionization(state, -x * state.orbital_energies["1s1/2"])
        scaled.append(spectrum.cross_section_mb * c / hydrogenic_mb(x, Z))
        delays.append(spectrum.time_delay_as["1s1/2 -> p3/2"] * 1e-18 * br.units.second * Z**2)
        np.testing.assert_allclose(spectrum.beta["1s1/2"], 2, atol=1e-8)
    k, to_infinity = np.sqrt(x - 1), np.array([1 / 3, -2, 8 / 3])
    np.testing.assert_allclose(to_infinity @ scaled, 2, rtol=1e-3)
    np.testing.assert_allclose(to_infinity @ delays, digamma(2 - 1j / k).real / k**3, rtol=5e-3)


def test_a_p_shell_without_relativity():
    """The formulas of Cooper and Zare for β, and of Cherepkov for the spin, from two radial amplitudes."""
    spectrum = br.photoionization(br.ground_state(br.Atom("Ne", c=1e5)), np.array([25, 40, 80]) * eV)
    s = spectrum.amplitudes["2p3/2 -> s1/2"] / reduced_c(-1, 1, -2)
    d = -spectrum.amplitudes["2p3/2 -> d5/2"] / reduced_c(-3, 1, -2)
    norm, cross = abs(s) ** 2 + 2 * abs(d) ** 2, d * s.conj()
    for name, weight in (("2p3/2", -0.5), ("2p1/2", 1.0)):
        np.testing.assert_allclose(spectrum.beta[name], (2 * abs(d) ** 2 - 4 * cross.real) / norm, atol=1e-5)
        total_spin = (spectrum.zeta[name] - 2 * spectrum.xi[name]) / 3
        np.testing.assert_allclose(total_spin, weight * (abs(s) ** 2 - abs(d) ** 2) / norm, atol=1e-5)
        np.testing.assert_allclose(abs(spectrum.eta[name]), abs(3 * weight * cross.imag / norm), atol=1e-5)
    np.testing.assert_allclose(spectrum.branching["2p3/2"], 2 * spectrum.branching["2p1/2"], rtol=1e-5)


def test_k_matrix_and_eigenphases():
    spectrum = br.photoionization(ground("Ne"), np.array([23.15, 30]) * eV)
    K, phases = spectrum.k_matrix, spectrum.eigenphases
    assert spectrum.channels[:3] == ("2p3/2 -> s1/2", "2p3/2 -> d3/2", "2p3/2 -> d5/2")
    assert not K[0, 3:].any()
    assert np.isnan(phases[0, 3:]).all()
    np.testing.assert_allclose(K, K.mT, atol=1e-4)
    np.testing.assert_allclose(np.arctan(np.linalg.eigvalsh(K[1])), phases[1], atol=1e-5)


@pytest.mark.parametrize(("ion", "active", "frozen"), [("He", None, None), ("Be", "2s 2p", "core")])
@pytest.mark.slow
def test_lines_and_continuum_give_the_polarizability(ion, active, frozen):
    lines = br.excitations(ground(ion, active), count=16, frozen=frozen)
    x = np.linspace(1, 0.1, 1500)  # I/ω
    sigma = br.photoionization(ground(ion, active), lines.threshold / x, frozen=frozen).cross_section_mb
    density = sigma * br.units.Mb * br.units.c / (2 * np.pi**2)
    # The rest of the series continues the density from the threshold down to half a level above the last line.
    rest = density[0] / 2 / ((2 * (lines.threshold - lines.energy[-1])) ** -0.5 + 0.5) ** 2 / lines.threshold**2
    alpha = (lines.f_length / lines.energy**2).sum() + rest - np.trapezoid(density, x) / lines.threshold
    assert alpha == pytest.approx(br.polarizability(ground(ion, active), frozen=frozen), rel=1e-3)


@pytest.mark.slow
def test_the_mean_over_resonances_is_continuous_across_a_threshold():
    limit = br.photoionization(ground("Ne"), 1.0).thresholds["2p1/2"]
    nu = 40 + (np.arange(3000) + 0.5) / 3000
    sigma = br.photoionization(ground("Ne"), np.r_[limit - 0.5 / nu**2, limit + 1e-6]).cross_section_mb
    assert sigma.max() > 3 * sigma[-1]
    assert sigma[:-1].mean() == pytest.approx(sigma[-1], rel=5e-3)


def test_below_and_on_thresholds():
    state = ground("Ne")
    first, second = (-state.orbital_energies[name] for name in ("2p3/2", "2s1/2"))
    spectrum = br.photoionization(state, [0.0, 0.5, first, first + 1e-6, second, second + 1e-6])
    assert spectrum.cross_section_mb[:2].tolist() == [0, 0]
    np.testing.assert_allclose(spectrum.partial_mb["2p3/2"][2], spectrum.partial_mb["2p3/2"][3], rtol=2e-2)
    np.testing.assert_allclose(spectrum.cross_section_mb[4], spectrum.cross_section_mb[5], rtol=1e-5)
    assert not spectrum.partial_mb["1s1/2"].any()
    assert br.photoionization(state, 0.1).cross_section_mb.tolist() == [0]


def test_on_a_pole_of_the_box():
    state = ground("He", basis=br.Basis(90, 10, 30.0))
    values = Ionization.of(state, "rpa", None, None, None).problem(DIPOLE).spectrum().values
    pole = values[21] ** -0.5
    sigma = br.photoionization(state, pole + np.array([-1e-4, 0, 1e-4])).cross_section_mb
    assert sigma[1] == pytest.approx(sigma[::2].mean(), rel=1e-7)
    assert sigma[1] > 1


def test_a_negative_ion_follows_wigners_law():
    state = ground("H-")
    excess = np.array([0, 1e-5, 4e-5, 0.02])
    spectrum = br.photoionization(state, excess - state.orbital_energies["1s1/2"])
    assert spectrum.cross_section_mb[0] < 1e-6
    assert spectrum.cross_section_mb[2] / spectrum.cross_section_mb[1] == pytest.approx(4**1.5, rel=5e-3)
    np.testing.assert_allclose(spectrum.length_mb[1:], spectrum.velocity_mb[1:], rtol=1e-3)


@pytest.mark.slow
def test_inner_shells_in_the_kev_range():
    """Above the K edge the 1s shell is nearly hydrogenic, with Slater's screening."""
    omega = np.array([850, 1000, 2000]) * eV
    spectrum = br.photoionization(ground("Ne"), omega)
    assert spectrum.gauge_gap < 1e-4
    assert spectrum.partial_mb["1s1/2"][0] == 0
    np.testing.assert_allclose(
        spectrum.partial_mb["1s1/2"][2], 2 * hydrogenic_mb(omega[2] / 47, 9.7) / br.units.c, rtol=0.1
    )


def test_coupled_shells_and_measured_thresholds():
    measured = {"2p3/2": 21.5645 * eV, "2p1/2": "21.6613 eV"}
    spectrum = br.photoionization(ground("Ne"), ["21.5eV", "21.7eV"], coupled="2s 2p", thresholds=measured)
    assert spectrum.thresholds["2p1/2"] == pytest.approx(21.6613 * eV, rel=1e-12)
    assert list(spectrum.partial_mb) == ["2p3/2", "2p1/2", "2s1/2"]
    assert spectrum.cross_section_mb[0] == 0 < spectrum.partial_mb["2p1/2"][1]


@pytest.mark.parametrize(
    ("basis", "message"), [(br.Basis(60, 8, 40.0), "too coarse"), (br.Basis(120, 8, 8.0), "no room")]
)
def test_an_unfit_basis_warns(basis, message):
    with pytest.warns(br.PhysicsWarning, match=message):
        br.photoionization(ground("He", basis=basis), 200 * eV)


@pytest.mark.slow
def test_memory_does_not_grow_with_the_number_of_energies():
    def peak(count):
        tracemalloc.start()
        br.photoionization(ground("He"), np.linspace(1, 2, count))
        found = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return found

    few = peak(100)
    assert peak(3000) < few + 3000 * 1000


@pytest.mark.parametrize(("ion", "omega"), [("He", [30, 35, 50, 75, 100]), ("Ne", [28.1, 35, 42, 60, 80, 100])])
@pytest.mark.slow
def test_stieltjes_imaging(ion, omega):
    omega = np.r_[10, omega] * eV
    image, exact = br.stieltjes(ground(ion), omega), br.photoionization(ground(ion), omega).cross_section_mb
    np.testing.assert_allclose(image.cross_section_mb, exact, rtol=3e-3)
    assert ((image.spread_mb[1:] > 0) & (image.spread_mb[1:] < 0.03 * exact[1:])).all()


@pytest.mark.slow
def test_xenon_giant_resonance():
    omega = np.arange(75, 141, 5.0)
    spectrum = br.photoionization(ground("Xe"), omega * eV, coupled="4d 5s 5p")
    shell = spectrum.partial_mb["4d5/2"] + spectrum.partial_mb["4d3/2"]
    assert 90 <= omega[shell.argmax()] <= 105
    assert 20 < shell.max() < 35


@pytest.mark.parametrize(
    ("message", "omega", "options"),
    [
        ("negative", [-1.0], {}),
        ("NaN", [np.nan], {}),
        ("real", [1j], {}),
        ("gauge must be", 1.0, {"gauge": "coulomb"}),
        ("units.eV", 1e5, {}),
        ("Both frozen and coupled", 1.0, {"frozen": "1s", "coupled": "2p"}),
        ("1s1/2 is not left", 1.0, {"frozen": "1s", "thresholds": {"1s": 30.0}}),
    ],
)
def test_bad_input(message, omega, options):
    with pytest.raises(br.InputError, match=message):
        br.photoionization(ground("Ne"), omega, **options)
