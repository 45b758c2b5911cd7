"""The CI of three and more valence electrons, against other routes and against measurement."""

import functools

import measured_survey
import numpy as np
import pytest
from common import OFF, quietly, told

import bspline_rpa as br
from bspline_rpa._states.reference_search import many_electrons

CM, ION = br.units.inverse_cm, br.Basis(30, 6, 10.0)
QUICK = br.CI(core="frozen", l_max=2, extrapolate=False)


@functools.cache
def oxygen():
    return br.levels("O3+", 8, QUICK, basis=ION, **OFF)


def test_the_references_are_found_and_the_levels_named():
    found = oxygen()
    assert found.labels[:3] == ("2s2 2p 2P1/2", "2s2 2p 2P3/2", "2s2p2 4P1/2")
    assert "outside 2s2 2p, 2s 2p2," in str(found)
    assert [label[-5:] for label in found.labels[3:]] == ["4P3/2", "4P5/2", "2D5/2", "2D3/2", "2S1/2"]
    assert found.g_factor == pytest.approx([2 / 3, 4 / 3, 8 / 3, 26 / 15, 8 / 5, 6 / 5, 4 / 5, 2], abs=2e-3)
    assert (found.reference_weight > 0.95).all()
    assert (found.reference_weight < 1).all()


def test_it_lies_just_below_an_active_space_with_the_same_waves():
    """That has three electrons in n = 3 too, and this has the whole basis for two."""
    space = quietly(br.levels, "O3+", 2, br.MCDF("n<=3"), basis=ION)
    assert 0 < space.total_energy[0] - oxygen().total_energy[0] < 0.01


def test_an_outer_shell_of_a_highly_charged_ion():
    """The step from 2p to 3s is ½(Z − σ)²(1/4 − 1/9), where four electrons screen by σ = 2 to 4."""
    method = br.CI(["2s2 2p", "2s 2p2", "2p3", "2s2 3s"], core="frozen", l_max=1, extrapolate=False)
    found = quietly(br.levels, "Fe21+", 16, method, basis=br.Basis(30, 6, 3.0), **OFF)
    assert found.labels[-1] == "2s2 3s 2S1/2"
    assert 22**2 < found.energy[-1] / (5 / 72) < 24**2


def test_the_default_points_here_and_an_open_d_shell_warns():
    assert "more accurate: levels with method=br.CI()" in str(br.levels("O3+", 2, basis=ION))
    assert "open d or f shell" in told(br.levels, "Fe5+", 2, QUICK, basis=ION, **OFF)[1]


def test_the_gauges_agree_and_an_element_is_that_of_its_line():
    found = oxygen()
    lines = br.transitions(found, 1)
    strong = np.flatnonzero(lines.gf_length > 0.01)
    assert len(strong) >= 4
    assert lines.gf_velocity[strong] == pytest.approx(lines.gf_length[strong], rel=0.1)
    upper, lower = found[lines.upper[strong[0]]], found[lines.lower[strong[0]]]
    element = br.matrix_element(upper, lower, br.operators.multipole("E1"))
    assert element.reduced**2 == pytest.approx(lines.line_strength[strong[0]], rel=1e-4)


def test_the_density_holds_every_valence_electron():
    count = br.operators.potential(lambda r: 1 + 0 * r)
    assert [br.matrix_element(one, one, count, "df").z_component for one in oxygen()] == pytest.approx(
        [3] * 8, rel=1e-9
    )


def test_a_saved_set_gives_the_same_properties(tmp_path):
    br.save(found := oxygen(), tmp_path / "a.h5")
    loaded = br.load(tmp_path / "a.h5")
    assert str(loaded) == str(found)
    assert br.hyperfine(loaded[0]).a_mhz == pytest.approx(br.hyperfine(found[0]).a_mhz, rel=1e-6)


def test_named_references_and_what_they_lack():
    method = br.CI(["2s2 2p", "2p3"], core="frozen", l_max=1, extrapolate=False)
    found, warnings = told(br.levels, "O3+", 3, method, basis=ION, **OFF)
    assert "2s 2p2" in found.missing
    assert "add their references" in warnings


@pytest.mark.slow
def test_two_electrons_get_the_levels_of_their_full_ci():
    method, basis = br.CI(core="second-order", l_max=3, extrapolate=False), br.Basis(36, 6, 25.0)
    full, ours = br.levels("B+", 5, method, basis=basis, **OFF), many_electrons(br.Atom("B+"), 5, False, basis, method)
    assert ours.energies - ours.energies[0] == pytest.approx(full.energy, rel=2e-3)


@pytest.mark.slow
@pytest.mark.parametrize("ion", ["O2+", "N", "Al"])
def test_open_p_shells_lie_within_two_percent_and_their_fine_structure_within_four(ion):
    for entry in measured_survey.entries(ion):
        assert abs(entry.error) < (0.04 if entry.is_fine_structure else 0.02), entry
        assert entry.term in entry.label.split()[-1], entry


REFUSED = {
    "has not the 5 electrons": lambda: br.levels("O3+", 1, br.CI(["2s2 2p2"])),
    "without the shell below it": lambda: br.levels("O3+", 1, br.CI(["2s2 2p", "2s2 4s"])),
    "no mean field": lambda: br.levels("O-", 1, br.CI()),
    "no polarizability": lambda: br.polarizability(oxygen()),
    "no shifts": lambda: br.isotope_shifts(oxygen(), False),
    "no tuning": lambda: br.transitions(oxygen(), energies={"2s2 2p 2P3/2": "386 cm-1"}, tune=True),
    "serve one valence electron": lambda: br.levels("O3+", 1, br.CI(core="screened")),
}


@pytest.mark.parametrize("message", REFUSED)
def test_refusals_name_their_cause(message):
    with pytest.raises(br.InputError, match=message):
        quietly(REFUSED[message])
