"""What the RPA cannot give is flagged with its cause, and what it can give is not."""

import contextlib
from pathlib import Path

import jax
import measured
import numpy as np
import pytest
from common import ground, quietly, rows
from matplotlib.figure import Figure

import bspline_rpa as br
from bspline_rpa._basis.symmetry import SCALAR, Symmetry
from bspline_rpa._properties.lifetimes import Decays, to_missed_levels
from bspline_rpa._response import trust

slow, cm, eV = pytest.mark.slow, br.units.inverse_cm, br.units.eV
DOCS, RECORD = Path(__file__).parents[2] / "docs", Path(__file__).parents[1] / "README.md"


def small(ion, active, radius):
    return quietly(ground, ion, active, basis=br.Basis(24, 6, radius))


@pytest.mark.parametrize(
    ("ion", "active", "radius", "multipole", "physical", "cause"),
    [
        ("Fe12+", "3p", 5.0, "M1", [False], "3p2 3P1 is far from the CI energy"),
        ("S10+", "2s 2p", 4.0, "E2", [False, True], "3P2 is far from the CI energy"),
        ("Ca14+", "2s 2p", 3.0, "M1", [False], "sum rule"),
        ("C", "2s 2p", 40.0, "E1", [False] * 4, "2p3s 1P1 are built on two j orbitals"),
        ("C", "2p", 40.0, "E1", [True, True, False], "hole in the core"),
        ("Fe18+", "2s 2p", 4.0, "E1", [True, True, False], "mean of several levels of the ion"),
        ("C", "2p", 40.0, "E0", [False], "1S0 is too high unless the s shell"),
        ("Li-", "2s 2p", 150.0, "E1", [False], "3P1 is bound by less than the error of the threshold"),
    ],
)
def test_a_root_that_the_theory_cannot_give_is_flagged(ion, active, radius, multipole, physical, cause):
    with pytest.warns(br.PhysicsWarning, match=f"{cause}.*br.levels"):
        lines = br.excitations(small(ion, active, radius), multipole, len(physical))
    assert lines.physical.tolist() == physical


def test_a_half_closed_p_shell_that_is_nearly_unstable_is_flagged():
    """Without 2p3/2² in the reference, ³P₂ of Fe20+ sinks far below the measured 117354 1/cm."""
    state = br.ground_state(br.Atom("Fe20+", core="[He] 2s 2p-"), basis=br.Basis(24, 6, 2.0))
    with pytest.warns(br.PhysicsWarning, match="close to an instability"):
        lines = br.excitations(state, "E2", 1)
    assert lines.energy[0] < 0.9 * 117354 * cm
    assert not lines.physical[0]


@pytest.mark.slow
def test_sound_results_on_an_open_shell_are_quiet():
    """Measured levels of Fe20+ from NIST, and the recommended polarizability of C."""
    for multipole, levels in {"M1": [73851], "E2": [117354, 244561], "E1": [776690, 924920]}.items():
        lines = br.excitations(small("Fe20+", "2s 2p", 2.0), multipole, len(levels))
        assert lines.physical.all()
        assert lines.energy / cm == pytest.approx(levels, rel=0.03)
    assert br.polarizability(small("C", "2s 2p", 40.0)) == pytest.approx(11.3, rel=0.03)


def test_the_error_that_the_active_space_leaves():
    """The manual's example: CI has it too, so nothing flags it."""
    lines = br.excitations(small("O2+", "2s 2p", 15.0), "M2", 1)
    assert measured.percent(lines.energy[0] / cm, 60325) == "−21%"


def test_a_closed_shell_needs_no_ci(monkeypatch):
    monkeypatch.setattr(trust, "_against_ci", None)
    assert br.excitations(small("Ne6+", "2s 2p", 8.0), count=2).physical.all()


@pytest.mark.parametrize(
    ("ion", "active", "radius", "multipole", "message"),
    [
        ("O2+", "2s 2p", 15.0, "M1", r"open shell 2p\^2.*lacks the level that CI puts at 15\d 1/cm"),
        ("Fe18+", "2s 2p", 4.0, "E2", r"lacks the level that CI puts at -73\d\d\d 1/cm"),
        ("Li-", None, 150.0, "E1", 'use active="2s 2p"'),
        pytest.param("Ba", "6s 6p 5d", None, "E2", "weakly occupied .* no line", marks=slow),
    ],
)
def test_an_irregular_root_names_what_it_replaces(ion, active, radius, multipole, message):
    with pytest.warns(br.PhysicsWarning) as caught:
        br.excitations(small(ion, active, radius) if radius else ground(ion, active), multipole, 1)
    with pytest.raises(br.PhysicsWarning, match=message):
        raise caught[0].message


@slow
def test_lifetimes_that_need_a_lost_level_are_nan(tmp_path):
    with pytest.warns(br.PhysicsWarning):
        decays = br.transitions(small("O2+", "2s 2p", 15.0), count=2)
    assert decays.labels[1:] == ("2s2 2p2 1D2", "2s2 2p2 1S0")
    assert decays.physical.tolist() == [True, False, True]
    br.save(decays, tmp_path / "o.h5")
    for result in (decays, br.load(tmp_path / "o.h5")):
        np.testing.assert_array_equal(result.lifetime_s, [np.inf, np.nan, np.nan])
    with pytest.warns(br.PhysicsWarning, match="leave out 2s2 2p2 1D2|may lack 2 of the lowest levels") as caught:
        levels, _ = br.write_chianti(decays, tmp_path / "o_3")
    assert len(caught) == 2
    assert [row.split()[4] for row in levels.read_text().split("\n -1")[0].splitlines()] == ["P", "S"]


def test_a_fast_decay_outweighs_a_missed_forbidden_one():
    """Be without an active space loses ³P: ¹P₁ keeps its lifetime, and ³S₁, which decays to it, does not."""
    levels = np.array([0.0, 0.18, 0.2]), (SCALAR, Symmetry(1, True), Symmetry(1, False)), 2.6
    ((_, matters),) = to_missed_levels(Decays(*levels, [1, 2], [0, 1], [1, 1], [5e8, 5e8]), [(0.0, Symmetry(1, True))])
    assert matters.tolist() == [False, False, True]


@slow
def test_a_fast_m1_decay_outweighs_two_photons():
    decays = br.transitions(small("Fe20+", "2s 2p", 2.0), count=4)
    assert decays.lifetime_s[decays.labels.index("2s2 2p2 1S0")] == pytest.approx(1 / 1.40e5, rel=0.03)  # NIST


def test_other_results_carry_the_doubt():
    state = small("S10+", "2s 2p", 4.0)
    with pytest.warns(br.PhysicsWarning, match="physical=False"):
        assert br.sensitivities(state, "M1", 1).to_csv().endswith("False")
    with pytest.warns(br.PhysicsWarning, match="cannot give this polarizability"):
        br.polarizability(state, rank=2)
    (row,) = br.scan(["S10+"], active="2s 2p", multipole="M1", count=1, basis=state.basis)._table().rows()
    assert not row["physical"]
    assert "br.levels" in row["warning"]


@pytest.mark.parametrize(
    ("ion", "active", "coupled", "fault"),
    [
        ("C", "2s 2p", None, "1.7 eV too far apart"),
        pytest.param("C", "2p", None, "other shells are means", marks=slow),
        pytest.param("O", "2p", "2p", "mean of several levels of the ion", marks=slow),
        ("C", "2p", "2p", None),
    ],
)
def test_the_thresholds_of_an_open_shell(ion, active, coupled, fault):
    state = quietly(ground, ion, active)
    with pytest.warns(br.PhysicsWarning, match=fault) if fault else contextlib.nullcontext():
        br.photoionization(state, "25 eV", coupled=coupled)


@pytest.mark.parametrize("only_here", [False, True])
def test_single_precision_is_refused(only_here):
    jax.config.update("jax_enable_x64", False)
    try:
        with jax.enable_x64(only_here), pytest.raises(br.InputError, match="jax_enable_x64 is off"):
            br.ground_state("He")
    finally:
        jax.config.update("jax_enable_x64", True)


def test_time_delays_reach_down_to_the_threshold():
    """There the Coulomb phase outweighs all else, and its slope tends to ln(1/k)/k³."""
    state, kinetic = ground("Ne"), np.array([1e-3, 1e-4, 1e-5]) * eV
    threshold = br.photoionization(state, "22 eV", coupled="2p").thresholds["2p1/2"]
    spectrum = br.photoionization(state, threshold + kinetic, coupled="2p")
    k = np.sqrt(2 * (spectrum.omega - spectrum.thresholds["2p1/2"]))
    delay = spectrum.time_delay_as["2p1/2 -> s1/2"] * 1e-18 * br.units.second
    np.testing.assert_allclose(delay, np.log(1 / k) / k**3, rtol=1e-3)


@slow
def test_a_grid_that_misses_a_resonance_says_so():
    """Be 2p3d ¹P₁ at 12.04 eV is 0.6 meV wide."""
    state = ground("Be", "2s 2p")
    coarse = br.photoionization(state, "11.9:12.1:21 eV")
    assert any(low < 12.04 * eV < high for low, high in coarse.unresolved + np.array([-0.005, 0.005]) * eV)
    assert "does not resolve" in str(coarse)
    assert any("does not resolve" in text.get_text() for text in coarse.plot(ax=Figure().subplots()).texts)
    assert "does not resolve" not in str(br.photoionization(state, "12.03:12.05:401 eV"))


def test_a_photon_too_hard_for_the_dipole_says_so():
    soft, hard = (br.photoionization(ground("Ne8+"), ["0.9 keV", highest]) for highest in ("1 keV", "1.5 keV"))
    assert hard.beyond_dipole.tolist() == [False, True]
    assert "too hard for the dipole" in hard.to_json()
    assert "too hard for the dipole" not in str(soft)
    assert not len(hard.unresolved)


def some(name, ions):
    return pytest.mark.parametrize("row", [row for row in rows(name) if row["ion"] in ions], ids=lambda row: row["ion"])


@slow
@some("open_shells_measured", ("O2+", "S10+", "Ca14+", "Fe20+", "Kr30+", "Fe18+"))
def test_the_map_of_open_shells(row):
    assert measured.open_shell_row(row) in RECORD.read_text()


@slow
@some("ns2_measured", ("Mg", "Zn"))
def test_the_table_of_ns2_atoms(row):
    assert measured.ns2_row(row) in RECORD.read_text()


@slow
@pytest.mark.parametrize("ion", ["Li", "Na"])
def test_the_hyperfine_constants_of_the_manual(ion):
    assert measured.hyperfine_entry(ion) in (DOCS / "accuracy.md").read_text()
