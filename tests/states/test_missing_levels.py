"""The search for low configurations, and what `levels` says of those that it lacks."""

import itertools

import numpy as np
import pytest
from common import grouped, quietly, rows, told
from measured_levels import skipped_in_silence

import bspline_rpa as br
from bspline_rpa._atom.shells import LETTERS, subshells
from bspline_rpa._mcdf.configuration_average import _term_coefficients
from bspline_rpa._mcdf.low_configurations import search_of
from bspline_rpa._states.naming import cut_terms

CM = br.units.inverse_cm


def estimate(ion, words):
    """`words` has the shells in which the configuration is open, or differs from the ground one."""
    search = search_of(br.Atom(ion), None)
    changed = {subshells(int(word[0]), LETTERS.index(word[1])): int(word[2:]) for word in words.split()}
    return search.estimate(search.ground | changed)


@pytest.mark.parametrize(
    ("l", "electrons", "expected"),
    [
        (1, 2, [-3 / 25]),
        (1, 3, [-9 / 25]),
        (2, 2, [-58 / 441, 5 / 441]),
        (2, 5, [-25 / 63, -25 / 63]),
        (3, 14, [0] * 3),
    ],
)
def test_hunds_term_lies_where_slaters_tables_put_it(l, electrons, expected):
    """³P and ⁴S of pⁿ, ³F and ⁶S of dⁿ, and a closed shell: the coefficients of F², F⁴ ... from the mean energy."""
    found = [_term_coefficients(l, electrons, l, electrons, True, k)[0] for k in range(2, 2 * l + 1, 2)]
    assert found == pytest.approx(expected, abs=1e-12)


def test_the_triplet_of_sp_lies_a_sixth_of_g1_below_the_mean():
    assert _term_coefficients(0, 1, 1, 1, False, 1) == pytest.approx((0, -1 / 6))


@pytest.mark.slow
def test_the_estimates_over_the_survey():
    """The figures of tests/README.md."""
    excited = [row for row in rows("configurations") if float(row["energy_cm"])]
    found = [(estimate(row["ion"], row["configuration"]), float(row["energy_cm"]) * CM) for row in excited]
    errors = np.array([abs(one.energy - true) / one.uncertainty for one, true in found])
    assert (errors < 1).mean() > 0.8
    assert (errors < 2).mean() > 0.95


def test_the_search_finds_all_that_its_estimates_put_below_the_ceiling():
    """Against every way to put three electrons of Sc into four shells."""
    search, ceiling = search_of(br.Atom("Sc"), None), 36_000 * CM
    found = {one.occupations for one in search.below(ceiling)}
    for shells in itertools.combinations_with_replacement(("3d", "4s", "4p", "5s"), 3):
        if shells not in (("4s",) * 3, ("5s",) * 3):
            one = estimate("Sc", " ".join(f"{nl}{shells.count(nl)}" for nl in ("3d", "4s", "4p", "5s")))
            assert one.energy > ceiling or one.occupations in found, shells
    assert len(found) > 4


@pytest.mark.parametrize(
    ("ion", "options", "missing"),
    [
        ("Al", {"count": 8}, ["4s"]),
        ("Al", {"count": 5}, ["4s"]),
        ("Al", {"select": {"1/2+": 1}}, ["4s"]),
        ("Fe II", {}, ["3d7"]),
        ("Fe II", {"select": {"1/2+": 1, "9/2+": 2}}, ["3d7"]),
        ("W8+", {}, ["4f13 5p5", "4f12 5p6"]),
        pytest.param("Tl", {}, ["7s", "7p"], marks=pytest.mark.slow),
        pytest.param("Nd III", {"active": "4f 5d", "count": 40}, ["4f3 5d"], marks=pytest.mark.slow),
    ],
)
def test_a_configuration_among_the_levels_is_named(ion, options, missing):
    found, warnings = told(br.levels, ion, method=br.MCDF(), **options)
    assert list(found.missing)[: len(missing)] == missing
    assert all(f"{name} (from about" in text for name in missing for text in (warnings, str(found)))


def test_the_energy_of_a_missing_configuration():
    assert quietly(br.levels, "Al", 8, br.MCDF()).missing["4s"] / CM == pytest.approx(25_348, rel=0.03)


@pytest.mark.parametrize(
    ("ion", "options"),
    [("Al", {"count": 2}), ("Fe13+", {}), ("O2+", {}), ("Fe2+", {"count": 5}), ("Al", {"select": {"3/2-": 1}})],
)
def test_a_complete_set_gets_no_such_warning(ion, options):
    found, warnings = told(br.levels, ion, method=br.MCDF(), **options)
    assert (found.missing, found.misplaced, warnings) == ({}, (), "")


@pytest.mark.slow
def test_fewer_levels_than_were_asked_for():
    found, warnings = told(br.levels, "Fe XVII", 27, br.MCDF())
    assert f"only {len(found)} bound levels, not 27. For 2p5 3d" in warnings
    assert "only 5 levels, not 6" in told(br.levels, "O2+", "2p", 6)[1]
    assert len(br.levels("O2+", "2p")) == 5  # no number was asked for


def test_a_stated_core_is_blamed_only_if_the_hole_is_in_it():
    assert 'use method=br.MCDF(active="3d 4s")' in told(br.levels, br.Atom("Fe+", core="[Ar]"), "3d", 4)[1]
    assert "state a smaller core" in told(br.levels, br.Atom("B", core="1s 2s"), "2p", 3)[1]


def test_orbitals_that_favour_one_configuration():
    found, warnings = told(br.levels, "Ni", 10, br.MCDF())
    assert found.misplaced == ("3d9 4s",)
    assert "gaps between configurations mean nothing" in warnings


@pytest.mark.slow
def test_a_ground_level_that_lands_above_others_has_no_silent_decays():
    found = quietly(br.levels, "Nd III", "4f 5d", select={"4+": 1, "5-": 2, "6-": 1})
    assert found.misplaced == ("4f3 5d",)
    lines, warnings = told(br.transitions, found, polarization=False)
    assert "may even run the wrong way" in warnings
    assert "misplaced" in str(lines)


def test_what_is_missing_is_saved(tmp_path):
    br.save(found := quietly(br.levels, "Ni", 10, br.MCDF()), tmp_path / "ni.h5")
    assert ((loaded := br.load(tmp_path / "ni.h5")).missing, loaded.misplaced) == (found.missing, found.misplaced)


@pytest.mark.slow
@pytest.mark.parametrize(("ion", "interval"), [("Ti", 170.1), ("V2+", 145.5)])
def test_mcdf_takes_whole_terms(ion, interval):
    """NIST's intervals. Without Breit and correlation they come out a few tenths too wide at most."""
    found = quietly(br.levels, ion, method=br.MCDF())
    assert cut_terms(found._names) == []
    assert found.energy[1] / CM == pytest.approx(interval, rel=0.2)


@pytest.mark.slow
def test_one_electron_gets_the_levels_below_the_excited_core():
    found, warnings = told(br.levels, "Fe VIII", method=br.CI(core="second-order"))
    assert found.labels[:3] == ("3d 2D3/2", "3d 2D5/2", "4s 2S1/2")
    assert f"only {len(found)} of the 10 levels" in warnings
    assert list(found.missing) == ["3p5 3d2"]


def test_the_default_falls_back_on_mcdf_where_a_stated_core_is_excited():
    found, warnings = told(br.levels, br.Atom("Fe VIII", core="[Ar]"), select={"3/2+": 1, "5/2-": 1})
    assert (found.method, found.labels[1]) == ("mcdf", "4f 2F5/2")
    assert "among states with an excited core" in warnings


@pytest.mark.slow
@pytest.mark.parametrize("ion", ["Ni9+", "Sn13+", "W27+", "Ce3+"])
def test_one_electron_outside_a_closed_core_says_what_it_lacks(ion):
    found, warnings = told(br.levels, ion, method=br.CI(core="second-order"))
    assert (f"only {len(found)} of the 10 levels" if len(found) < 10 else "These intruders are not in") in warnings


@pytest.mark.slow
@grouped("configurations", "ion", where=lambda row: row["ion"] not in ("Fe6+", "Ce2+", "Yb+", "Au", "Cu"))
def test_mcdf_answers_for_every_open_shell_of_the_survey_and_skips_nothing_in_silence(group):
    assert skipped_in_silence(group) == []
