"""Radiative recombination against closed forms, quadrature, Racah's tables and other calculations."""

import functools
import json

import numpy as np
import pytest
from common import rows, told
from scipy.integrate import quad

import bspline_rpa as br
from bspline_rpa import units
from bspline_rpa._atom.shells import subshells
from bspline_rpa._basis.hydrogenic import hydrogenic as bound_states
from bspline_rpa._continuum.coulomb import standing_waves
from bspline_rpa._recombination import hydrogenic
from bspline_rpa._recombination.capture import Capture, capture_basis
from bspline_rpa._recombination.frozen_ion import array_coefficients
from bspline_rpa._recombination.parentage import OpenShells, daughters
from bspline_rpa._recombination.thermal import thermal_quadrature
from bspline_rpa._tools import cli

c = units.c
TEMPERATURES = [1e4, 1e5, 1e6, 1e7]
ENERGIES = np.geomspace(1e-6, 10, 15)


def stobbe(epsilon, z=1):
    """Capture into 1s, in atomic units."""
    eta = z / np.sqrt(2 * epsilon)
    coulomb = np.exp(-4 * eta * np.arctan(1 / eta)) / -np.expm1(-2 * np.pi * eta)
    return 2**8 * np.pi**2 / (3 * c**3) * eta**6 / (1 + eta**2) ** 2 * coulomb


@functools.cache
def hydrogen():
    return br.recombination_cross_sections("H+", ENERGIES, n_max=5)


def test_the_recursion_gives_the_formula_of_stobbe():
    np.testing.assert_allclose(hydrogenic.by_shell(ENERGIES, c, 2)[0, 0] / ENERGIES, stobbe(ENERGIES), rtol=1e-11)


@pytest.mark.parametrize("l", [0, 2, 4])
def test_the_recursion_gives_the_integrals_of_coulomb_functions(l):
    n, epsilon, r = 5, 0.03, np.linspace(0, 160, 3201)[1:]
    P, final = bound_states(np.array([n]), -l - 1, 1e-5, r)[0, 0], [x for x in (l - 1, l + 1) if x >= 0]
    waves = standing_waves(epsilon, -1 - np.array(final), 1, 1e5, r)[0][:, 0]
    square = np.maximum(final, l) @ (waves @ (r * P) * r[0]) ** 2
    expected = 4 * np.pi**2 / 3 * ((epsilon + 0.5 / n**2) / c) ** 3 * square
    assert hydrogenic.by_shell(np.array([epsilon]), c, n)[n - 1, l, 0] == pytest.approx(expected, rel=1e-5, abs=0)


def test_high_shells_tend_to_the_limit_of_kramers():
    """With the Gaunt factor of Seaton, Mon. Not. R. Astron. Soc. 119, 81 (1959); recalled."""
    n, u = 100, np.array([1e-3, 1.0, 5.0])
    epsilon, x = u / (2 * n**2), (n * (u + 1)) ** (-2 / 3)
    kramers = 8 * np.pi / (3 * 3**0.5 * c**3) / (n**3 * (epsilon + 0.5 / n**2))
    gaunt = 1 + 0.1728 * x * (u - 1) - 0.0496 * x**2 * (u**2 + 4 / 3 * u + 1)
    np.testing.assert_allclose(hydrogenic.by_shell(epsilon, c)[-1].sum(0), kramers * gaunt, rtol=5e-5)


def test_the_tail_stands_for_the_shells_that_it_replaces():
    shells = hydrogenic.by_shell(ENERGIES, c, 300).sum(1)
    short, long = (shells[:n].sum(0) + hydrogenic.beyond(shells[n - 1], ENERGIES, n) for n in (100, 300))
    np.testing.assert_allclose(short, long, rtol=2e-3)  # the Gaunt factor still rises by 0.4% from n = 100 to 300
    assert shells[:100, 0].sum() < 0.8 * long[0]


def test_the_waves_of_the_box_give_the_levels_of_hydrogen():
    found, exact = hydrogen(), hydrogenic.by_shell(ENERGIES, c) / ENERGIES / units.Mb
    np.testing.assert_allclose(found.partial_mb["1s 2S1/2"], stobbe(ENERGIES) / units.Mb, rtol=3e-3)
    for label, n, l, share in ("2p 2P1/2", 2, 1, 1 / 3), ("3d 2D5/2", 3, 2, 3 / 5), ("5f 2F5/2", 5, 3, 3 / 7):
        np.testing.assert_allclose(found.partial_mb[label], share * exact[n - 1, l], rtol=4e-3)
    parts = sum(found.partial_mb.values()) + found.higher_shells_mb
    np.testing.assert_allclose(parts, found.cross_section_mb, rtol=1e-12)
    np.testing.assert_allclose(found.cross_section_mb[-8:], exact.sum((0, 1))[-8:], rtol=4e-3)


def test_the_rate_into_the_ground_level_is_the_maxwellian_mean():
    found, kT = br.recombination("2H+", 3e5), 3e5 * units.kelvin
    mean = (8 / (np.pi * kT)) ** 0.5 * quad(lambda x: x * kT * stobbe(x * kT) * np.exp(-x), 0, 40, epsabs=0)[0]
    assert found.partial_cm3_s["1s 2S1/2"] == pytest.approx(mean * 6.126159e-9, rel=1e-3, abs=0)
    assert isinstance(found.radiative_cm3_s, float)
    assert (found.ion, found.atom.isotope) == ("H+", 2)


def test_the_thermal_distribution_is_normalized_where_it_is_relativistic():
    epsilon, weights = thermal_quadrature(np.array([1.0, 0.03 * c**2]), 1, c)
    p, W = np.sqrt(epsilon * (2 + epsilon / c**2)), 1 + epsilon / c**2
    np.testing.assert_allclose(p * W / 2 @ weights, 1, rtol=1e-8)  # for σ = 1/v


def test_a_shell_that_closes_has_the_potential_of_the_singlet():
    """p⁵d ¹P lies −F²/5 + 19G¹/15 − 3G³/70 above the average (Cowan, The Theory of Atomic Structure; recalled)."""
    expected = [(0, 19 / 15), (-1 / 5, 0), (0, -3 / 70)]
    np.testing.assert_allclose([array_coefficients(1, 2, k) for k in (1, 2, 3)], expected, atol=1e-14)


@pytest.mark.slow
def test_parentage_in_ls_coupling_and_the_blocking_of_an_open_shell():
    """p ²P1/2 reaches the terms of p² as their weights, and the levels of ³P as 4 : 9 : 5."""
    carbon, p = br.Atom("C"), subshells(2, 1)
    capture = Capture(carbon, capture_basis(carbon, 3), 3)
    shells = OpenShells(capture.grid, {p: 2}, capture.ion.orbitals)
    found = daughters(shells, p, capture.parent.symmetry)
    assert found.labels == ["2p2 3P0", "2p2 3P1", "2p2 3P2", "2p2 1D2", "2p2 1S0"]
    np.testing.assert_allclose(found.shares @ [2, 4], [2 / 3, 3 / 2, 5 / 6, 5 / 3, 1 / 3], rtol=0.015)
    np.testing.assert_allclose(found.shares.sum(0), [1 / 2, 1], rtol=1e-10)


@pytest.mark.slow
def test_the_thresholds_of_helium():
    """Hummer and Storey, Mon. Not. R. Astron. Soc. 297, 1073 (1998), with NIST's binding energies in eV."""
    found = br.recombination_cross_sections("He+", epsilon := 1e-5, n_max=4)
    for label, g, binding, sigma, error in (
        ("1s2 1S0", 1, 24.587, 7.394, 0.04),
        ("1s2s 1S0", 1, 3.9716, 9.219, 0.11),  # its binding energy is 3.5% too large
        ("1s3d 1D2", 5, 1.5133, 18.132, 0.02),
    ):
        milne = g / 2 * (binding * units.eV / c) ** 2 / (2 * epsilon) * sigma
        assert found.partial_mb[label] == pytest.approx(milne, rel=error)


BADNELL = {row["ion"]: row for row in rows("recombination")}
SLOW = "He2+", "He+", "C5+", "O5+", "Fe26+", "Fe24+", "Fe20+"


@pytest.mark.parametrize("ion", ["C4+", *(pytest.param(ion, marks=pytest.mark.slow) for ion in SLOW)])
def test_rates_against_badnell(ion):
    expected = [float(BADNELL[ion][f"alpha_1e{power}K"]) for power in range(4, 8)]
    np.testing.assert_allclose(br.recombination(ion, TEMPERATURES).radiative_cm3_s, expected, rtol=0.05)


@pytest.mark.slow
def test_a_half_filled_shell_and_the_number_of_listed_levels():
    """⁴S reaches no singlet of 2p⁴. Splitting more configurations into levels must leave the total alone."""
    few, many = (br.recombination("Ne3+", TEMPERATURES, n_max=n) for n in (3, 4))
    assert few.initial_level == "2p3 4S3/2"
    assert few.partial_cm3_s["2p4 1D2"][0] < 1e-3 * few.partial_cm3_s["2p4 3P2"][0]
    np.testing.assert_allclose(few.radiative_cm3_s, many.radiative_cm3_s, rtol=3e-3)


@pytest.mark.slow
def test_an_atom_as_the_ion_and_the_warning_at_high_energy():
    found, warning = told(br.recombination_cross_sections, br.Atom("Ne8+"), ["1 eV", "30 keV"])
    assert "dipole" in warning
    assert (found.ion, found.atom.name, found.labels[0]) == ("Ne8+", "Ne7+", "2s 2S1/2")
    np.testing.assert_allclose(found.electron_energy, [units.eV, 3e4 * units.eV])


def test_the_command(capsys, monkeypatch, tmp_path):
    monkeypatch.setattr(cli, "use_compilation_cache", lambda: None)
    words = ["recombination", "H+", "--energy", "10", "--json", "--output", str(tmp_path / "h.h5")]
    assert cli.main(words) == 0
    printed = json.loads(capsys.readouterr().out)
    assert printed["rows"][0]["1s 2S1/2_mb"] == pytest.approx(stobbe(10 * units.eV) / units.Mb, rel=1e-3)
    assert (printed["ion"], printed["dielectronic_included"]) == ("H+", False)
    assert "dielectronic recombination is not included" in str(br.load(tmp_path / "h.h5"))


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"ion": "C"}, "before capture"),
        ({"ion": "F-"}, "not -1"),
        ({"ion": "C7+"}, "1 to 6, not 7"),
        ({"ion": br.Atom("C+", c=100.0)}, "true c"),
        ({"temperature_k": [1e4, -1]}, "holds -1 K"),
        ({"temperature_k": np.nan}, "holds nan K"),
        ({"temperature_k": 1e10}, "dipole"),
        ({"temperature_k": "hot"}, "real number"),
        ({"temperature_k": [[1e4], [1e5, 1e6]]}, "flat list"),
        ({"n_max": 2}, "from 3 to 10"),
        ({"basis": br.Basis()}, "needs 120 intervals"),
    ],
)
def test_bad_input(arguments, cause):
    with pytest.raises(br.InputError, match=cause):
        br.recombination(**{"ion": "C+", "temperature_k": 1e4} | arguments)


def test_an_electron_at_rest_has_no_finite_cross_section():
    with pytest.raises(br.InputError, match="holds 0 eV"):
        br.recombination_cross_sections("C+", [0.0, 1.0])
