"""Lifetimes, widths and uncertainties say what they leave out."""

import functools
import re

import numpy as np
import pytest
from common import ground, quietly

import bspline_rpa as br

CM, EV = br.units.inverse_cm, br.units.eV


def lacks(lines, label):
    (number,) = [i for i, own in enumerate(lines.labels) if own.endswith(label)]
    assert np.isnan(lines.lifetime_s[number]) == bool(lines.missing_decays[number])
    assert not re.search(r"\binf\b|\bnan\b", str(lines))
    assert lines.missing_decays[number] in str(lines)
    return lines.missing_decays[number]


@pytest.mark.parametrize(("ion", "missing"), [("26Al+", "hyperfine-induced decay"), ("24Mg", "two-photon decay")])
@pytest.mark.parametrize("count", [2, 4])
def test_a_clock_level_does_not_live_for_ever(ion, missing, count):
    """The moments of 26Al are not tabulated, and MCDF has no sum for two photons."""
    found = quietly(
        br.levels,
        ion,
        "3s 3p",
        select={"0+": 1, "0-": 1, "1-": 1, "2-": 1} if count == 4 else {"0+": 1, "0-": 1, "2-": 1},
    )
    lines = br.transitions(found, polarization=False)
    assert missing in lacks(lines, "3P0")
    assert lines.lifetime_limit_s[1] == np.inf == lines.lifetime_s[0]


@pytest.mark.slow
def test_hyperfine_quenching_needs_a_nuclear_spin():
    ions = "49V21+", "51V21+", "52Cr22+"
    unknown, vanadium, chromium = (br.transitions(ground(ion, breit=True)) for ion in ions)
    assert lacks(unknown, "3P0") == "hyperfine-induced decay"
    assert lacks(chromium, "3P0") == lacks(vanadium, "3P0") == lacks(unknown, "3P1") == lacks(unknown, "3S1") == ""
    row = next(line for line in str(unknown).splitlines() if line.startswith("1s2p 3P0"))
    limit = unknown.lifetime_limit_s[number := unknown.labels.index("1s2p 3P0")]
    assert float(row.rpartition("< ")[2].split()[0]) == pytest.approx(limit, rel=5e-3)
    assert vanadium.lifetime_s[number] < limit / 10
    assert not chromium.hyperfine_induced_rate_per_s.any()


@pytest.mark.slow
def test_two_photon_decay_is_counted():
    """The RPA puts 2 1S of He too high: Drake, Phys. Rev. A 34, 2871 (1986), has 50.94/s."""
    hydrogen, helium = br.transitions(br.levels("H", count=4)), br.transitions(ground("He"), count=3)
    assert lacks(hydrogen, "2s 2S1/2") == lacks(helium, "1s2s 1S0") == lacks(hydrogen, "2p 2P1/2") == ""
    assert 1 / hydrogen.lifetime_s[hydrogen.labels.index("2s 2S1/2")] == pytest.approx(8.229, rel=1e-3)
    assert 1 / helium.lifetime_s[helium.labels.index("1s2s 1S0")] == pytest.approx(50.94, rel=0.1)


def test_the_rank_goes_as_far_as_a_level_needs():
    """Träbert et al., Phys. Rev. Lett. 98, 263001 (2007), measured 15.1 ms. The space has no correlation."""
    found = br.levels("132Xe26+", "3d 4s", 5)
    lines = br.transitions(found, polarization=False)
    assert lines.multipoles[0] == "M3"
    assert lines.lifetime_s[found["3D3"].number] == pytest.approx(15e-3, rel=0.25)
    assert lacks(br.transitions(found, 2, polarization=False), "3D3") == "M3 decay"
    assert "M3" in br.transitions(br.levels("132Xe26+", "3d 4s", 2), polarization=False).multipoles
    assert set(br.transitions(br.levels("O2+", "2p"), polarization=False).multipoles) == {"M1", "E2"}


@pytest.mark.slow
def test_so_it_does_in_the_rpa_and_in_a_scan():
    lines = br.transitions(ground("132Xe26+"), count=2, frozen="1s 2s 2p")
    assert lines.lifetime_s[1] == pytest.approx(15e-3, rel=0.1)
    assert "M3" in quietly(br.scan, ["132Xe26+"], "decays", active="3d 4s", count=5, progress=False)["multipole"]


def test_decay_to_a_configuration_that_is_missing():
    lines = br.transitions(quietly(br.levels, "Ge+", method=br.MCDF()), polarization=False)
    assert "decay to 5p" in lines.missing_decays[-1]
    assert lines.missing_decays[1] == ""


@pytest.mark.slow
def test_an_inner_shell_line_lacks_its_auger_decay():
    assert "Auger decay" in lacks(quietly(br.transitions, ground("Be", "2s 2p"), 2, frozen="2s 2p"), "3P1")


@pytest.mark.slow
def test_what_is_missing_is_saved_and_written_for_chianti(tmp_path):
    br.save(lines := br.transitions(ground("49V21+", breit=True)), tmp_path / "v.h5")
    assert br.load(tmp_path / "v.h5").missing_decays == lines.missing_decays
    assert "1s2p 3P0 lacks hyperfine-induced decay" in br.write_chianti(lines, tmp_path / "v_22")[1].read_text()


@pytest.mark.slow
def test_the_width_of_a_core_hole_lacks_its_auger_decay():
    found = br.resonances(ground("Ne"), "860 eV", "892 eV", n_max=3)
    assert len(found) and all("Auger decay" in missing for missing in found.missing_decays)
    assert re.search(r"> 2\.4\d+e-03 .*Auger decay", str(found))
    assert set(br.resonances(ground("Ne"), "48 eV", "50 eV", coupled="2s 2p").missing_decays) == {""}


@pytest.mark.slow
def test_doubly_excited_resonances_are_said_to_be_left_out():
    found = br.resonances(ground("He", "1s 2s 2p"), "58 eV", "64 eV")
    assert "doubly excited" in str(found) and "doubly excited" in found.to_json()
    assert "No resonance lies" not in str(found)
    assert found.doubly_excited_from / EV == pytest.approx(57.8, rel=0.05)  # 2s² ¹S, from Drake's −0.7779 hartree
    assert "No resonance lies" in str(br.resonances(ground("He"), "30 eV", "31 eV"))
    assert ["doubly excited" in str(br.photoionization(ground("He"), [x * EV])) for x in (40, 60)] == [False, True]


@functools.cache
def helium(complete):
    return br.levels("He", count=6, breit=complete, qed=complete, recoil=complete)


@pytest.mark.slow
def test_the_tune_out_wavelength_of_helium_lies_within_its_uncertainty():
    """Henson et al., Science 376, 199 (2022). What is off makes two thirds of the error, and the CI the rest."""
    plain, complete = (br.tune_out_wavelengths(helium(x)["3S1"], "400 nm", "420 nm") for x in (False, True))
    for found in (plain, complete):
        assert (
            abs(found.wavelength_nm[0] - 413.087) < found.uncertainty_nm[0] < 2 * abs(found.wavelength_nm[0] - 413.087)
        )
    shift = complete.wavelength_nm[0] - plain.wavelength_nm[0]
    assert plain.uncertainty_nm[0] - complete.uncertainty_nm[0] == pytest.approx(shift, rel=0.1)


@pytest.mark.slow
def test_the_uncertainties_of_helium_count_what_is_switched_off():
    plain, complete = helium(False), helium(True)
    shifts = np.array([complete[label].energy for label in plain.labels]) - plain.energy
    np.testing.assert_allclose(plain._theory.shifts, shifts, rtol=0.05)
    assert (plain.uncertainty >= abs(shifts)).all()
    assert not complete._theory.shifts.any()
    lines = br.transitions(plain)
    (line,) = np.flatnonzero((lines.upper == plain["3P1"].number) & (lines.lower == 0))
    assert lines.rate_uncertainty_per_s[line] == pytest.approx(177.6 - lines.rate_per_s[line], rel=0.1)
    assert "Breit interaction is off" in str(lines)


def test_the_uncertainty_of_hydrogen_is_its_recoil():
    """α goes as the inverse cube of the reduced mass."""
    found = br.polarizability_breakdown(br.levels("H", count=1, recoil=False)[0])
    assert found.scalar_uncertainty == pytest.approx(4.5 * 3 / 1836.15, rel=0.01)
