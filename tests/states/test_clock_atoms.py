"""Clock atoms against measurement, and the commands for them. docs/accuracy.md has every figure."""

import json

import measured_clocks
import numpy as np
import pytest

import bspline_rpa as br
from bspline_rpa._tools.cli import main

pytestmark = [pytest.mark.slow, pytest.mark.xdist_group("clocks")]  # one worker keeps the levels


def worst(entries):
    return max(abs(entry.error) for entry in entries)


LIMITS = {"Mg": 0.003, "Sr": 0.015, "Ba": 0.03}


@pytest.mark.parametrize("ion", LIMITS)
def test_levels_lie_near_measurement(ion):
    entries = measured_clocks.levels(ion)
    assert len(entries) == 9
    assert worst(entries) < LIMITS[ion]


@pytest.mark.parametrize("ion", ["Sr", "Ba"])
def test_rates_at_the_measured_energies(ion):
    singlet, triplet = measured_clocks.values(ion, "rate")
    assert abs(singlet.error) < 0.03
    assert abs(triplet.error) < 0.15


@pytest.mark.parametrize("ion", ["Na", "K", "Mg", "Sr", "Ba"])
def test_polarizabilities_of_the_ground_state(ion):
    assert worst(measured_clocks.values(ion, "alpha")) < 0.02


def test_the_clocks_of_strontium_and_magnesium():
    assert worst(measured_clocks.values("Sr", "delta_alpha")) < 0.02
    assert worst(measured_clocks.values("Mg", "magic_nm")) < 0.005


def test_the_uncertainties_are_neither_too_small_nor_idle():
    """A test of the error bars. Those above hold the values to limits of their own."""
    energies = [entry for ion in LIMITS for entry in measured_clocks.levels(ion)]
    others = [entry for ion in ("Na", "K", *LIMITS) for entry in measured_clocks.values(ion, "alpha", "magic_nm")]
    assert max(entry.sigmas for entry in energies + others) < 2
    assert np.mean([entry.sigmas < 1 for entry in energies + others]) > 0.68
    for ion in ("Mg", "Sr"):
        assert max(entry.uncertainty / entry.measured for entry in measured_clocks.levels(ion)) < 2 * LIMITS[ion]


@pytest.mark.xfail(reason="the blue one comes out at 479.8 nm, which is 0.62% long", strict=True)
def test_the_magic_wavelength_of_strontium_to_half_a_percent():
    assert worst(measured_clocks.values("Sr", "magic_nm")) < 0.005


def test_the_blue_one_needs_the_measured_energies_of_the_poles_beside_it():
    """Those two are NIST's (recalled), and lie beyond the twelve levels."""
    found, poles = measured_clocks.computed("Sr"), {"5s5d 3D1": "35006.908 cm-1", "5p2 3P1": "35400.105 cm-1"}
    energies = measured_clocks.found_energies("Sr") | poles
    magic = br.magic_wavelengths(found[0], found["5s5p 3P0"], "475 nm", "482 nm", energies=energies)
    assert magic.wavelength_nm == pytest.approx([476.82362], rel=1e-3)


def test_ytterbium_reports_its_intruders():
    with pytest.warns(br.PhysicsWarning, match="hole in 4f and an electron in 5d.*6s6p 1P1"):
        found = br.levels("Yb")
    assert found["6s6p 3P1"].energy / br.units.inverse_cm == pytest.approx(17992.007, rel=0.03)
    assert br.hyperfine(found["6s6p 3P1"], spin=0.5, moment=0.49367).a_mhz == pytest.approx(3957.85, rel=0.05)
    assert br.polarizability(found[0]) == pytest.approx(139, rel=0.05)


def test_one_electron_outside_a_soft_core_reports_its_intruders():
    with pytest.warns(br.PhysicsWarning, match="hole in 2s and an electron in 2p.*mix with 2p 2P1/2"):
        found = br.levels("B", count=3, correlation=br.Correlation(screening=False))
    with pytest.warns(br.PhysicsWarning, match="only as lines of the bare core"):
        br.polarizability(found[0])


# ampsci, commit 354bb1d, as benchmarks/strontium.py runs it, in 1/cm. Its Σ₂ stops at 8spd, which costs Ca's 3d most.
AMPSCI = {
    "Mg": [21729.4, 21751.1, 35097.4, 41014.6, 43306.9, 46570.9],
    "Ca": [15294.3, 15356.6, 24019.0, 25169.3, 25548.0, 33260.0],
}


@pytest.mark.parametrize(("ion", "shells", "limit"), [("Mg", "2s 2p", 0.0025), ("Ca", "3s 3p", 0.01)])
def test_second_order_is_that_of_ampsci(ion, shells, limit):
    correlation = br.Correlation(shells, l_max=2, extrapolate=False, screening=False)
    found = br.levels(ion, select={"0+": 2, "1+": 1, "2+": 1, "0-": 1, "1-": 2}, correlation=correlation)
    assert found.energy[1:] / br.units.inverse_cm == pytest.approx(AMPSCI[ion], rel=limit)


def test_commands(capsys, tmp_path):
    def run(*words):
        assert main([*words, "--json"]) == 0
        return json.loads(capsys.readouterr().out)

    picture = tmp_path / "magic.png"
    (magic,) = run("magic", "Mg", "3s2 1S0", "3s3p 3P0", "--range", "460nm", "500nm", "--plot", str(picture))[
        "crossings"
    ]
    assert magic["wavelength_nm"] == pytest.approx(468.46, abs=2 * magic["uncertainty_nm"])
    assert picture.stat().st_size > 10_000
    (tune_out,) = run("magic", "Li", "2s 2S1/2", "--range", "320", "nm", "600", "nm")["crossings"][:1]
    assert 323 < tune_out["wavelength_nm"] < 330
    (shift,) = run("blackbody", "Li", "2s 2S1/2", "2p 2P1/2", "--temperature-k", "77")["shifts"]
    assert shift["delta_alpha_au"] == pytest.approx(126.98 - 164.11, rel=0.03)
    (row,) = run("polarizability", "Li", "--state", "2p 2P3/2")["polarizabilities"]
    assert row["alpha_au"] == pytest.approx(127.0, rel=0.02)
    assert row["tensor_au"] == pytest.approx(1.6, abs=row["tensor_uncertainty_au"])
    terms = run("polarizability", "Li", "--breakdown", "--energies", "2p 2P1/2=14903.66 cm-1")["terms"]
    assert terms[0]["gap_cm"] == pytest.approx(14903.66)
