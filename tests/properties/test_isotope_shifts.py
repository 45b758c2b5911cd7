"""The recoil of the nucleus, and isotope shifts."""

import json
import math
from collections import Counter

import numpy as np
import pytest
from common import atom_of, ground, grouped, quietly, rows
from hypothesis import given, settings
from hypothesis import strategies as st
from measured_qed import shift_mhz

import bspline_rpa as br
from bspline_rpa import units
from bspline_rpa._tools import cli

BERYLLIUM_9 = 1 / (9.0121831 * 1822.888486 - 4)  # mₑ/M
QUICK = "C+", "O", "Fe23+", "U87+"
SECOND_ORDER = br.Correlation(l_max=4, screening=False)


@settings(max_examples=5)
@given(st.integers(1, 100), st.sampled_from(["1s", "2s", "2p1/2", "3d5/2"]), st.booleans())
def test_the_recoil_of_one_electron_is_exact(Z, state, relaxation):
    found = br.valence_state(br.Atom(Z=Z, electrons=1, nucleus=br.Point()), state)
    exact = (units.c**4 - (found.energy + units.c**2) ** 2) / (2 * units.c**2)
    shifts = br.isotope_shifts(found, relaxation)
    assert (shifts.normal[0], shifts.specific[0]) == pytest.approx((exact, 0), rel=2e-5)
    assert np.isnan(shifts.field).all()


def test_hydrogen_has_its_reduced_mass():
    moving, fixed = (br.valence_state("H", "1s", recoil=recoil).energy for recoil in (True, False))
    assert fixed / moving - 1 == pytest.approx(1 / 1836.152673, rel=2e-5)


@grouped("levels_mcdf", "ion", where=lambda row: row["ion"] in QUICK)
def test_expectation_values_against_grasp(group):
    select = Counter(row["J"] + row["parity"] for row in group)
    shifts = br.isotope_shifts(quietly(br.levels, atom_of(group[0]), group[0]["active"], select=select), False)
    group = sorted(group, key=lambda row: float(row["energy"]))
    for ours, column in ((shifts.normal, "normal_mass_shift"), (shifts.specific, "specific_mass_shift")):
        np.testing.assert_allclose(ours, [float(row[column]) for row in group], rtol=1e-4, atol=1e-7)


@pytest.mark.slow
@grouped("levels_mcdf", "ion", where=lambda row: row["ion"] not in QUICK)
def test_more_expectation_values_against_grasp(group):
    test_expectation_values_against_grasp(group)


def test_with_relaxation_the_normal_shift_scales_each_level():
    """Without relativity a mass only scales the atom, which shared orbitals cannot show unless they relax."""
    found = br.levels(br.Atom("C+", c=2e4), "2s 2p", 5)
    relaxed, plain = (br.isotope_shifts(found, relaxation).normal for relaxation in (True, False))
    np.testing.assert_allclose(relaxed, -found.total_energy, rtol=1e-6)
    assert abs(plain / relaxed - 1).max() > 1e-4


@pytest.mark.parametrize(
    "run",
    [
        lambda **options: br.levels("Be", "2s 2p", 5, **options),
        pytest.param(
            lambda **options: br.excitations(ground("Be", "2s 2p", **options), count=2), marks=pytest.mark.slow
        ),
    ],
    ids=["levels", "lines"],
)
def test_the_factors_against_a_finite_mass(run):
    fixed, moving = run(), run(recoil=True)
    shifts, name = br.isotope_shifts(fixed), "total_energy" if isinstance(fixed, br.Levels) else "energy"
    change = getattr(moving, name) - getattr(fixed, name)
    np.testing.assert_allclose(change / BERYLLIUM_9, shifts.normal + shifts.specific, rtol=1e-3)


def test_the_sum_of_oscillator_strengths_counts_the_moving_nucleus():
    """It is N + N² mₑ/M, of which N(N − 1) comes from the specific shift in every block of the response."""
    atom, basis = br.Atom("Be", c=3e4), br.Basis(24, 6, 20.0)
    lines = (
        quietly(br.excitations, br.ground_state(atom, "2s 2p", basis=basis, recoil=r), count=None)
        for r in (True, False)
    )
    moving, fixed = (one.f_length.sum() for one in lines)
    assert (moving - fixed) / BERYLLIUM_9 == pytest.approx(16, rel=1e-3)


@pytest.mark.slow
def test_a_frozen_core_and_an_active_space_agree():
    frozen, active = br.levels("Fe23+", count=3, correlation=SECOND_ORDER), br.levels("Fe23+", "2s 2p", 3)
    for relaxation in (True, False):
        first, second = (br.isotope_shifts(found, relaxation) for found in (frozen, active))
        np.testing.assert_allclose(first.mass_shift_ghz_u, second.mass_shift_ghz_u, rtol=0.02)
        np.testing.assert_allclose(first.field_shift_mhz_per_fm2, second.field_shift_mhz_per_fm2, rtol=0.02)


@pytest.mark.slow
def test_pairs_bring_the_specific_shift_of_an_s_electron():
    """It has none in Dirac-Fock. Variational calculations give ⟨Σ p_i·p_j⟩ = 0.4529 for Be+ and 0.4205 for Be2+."""
    plain, correlated = (
        br.valence_state("Be+", "2s"),
        br.valence_state("Be+", "2s", "brueckner", correlation=SECOND_ORDER),
    )
    assert br.isotope_shifts(plain).specific[0] == pytest.approx(0, abs=1e-5)
    assert br.isotope_shifts(correlated).specific[0] == pytest.approx(0.0324, rel=0.1)


@pytest.mark.slow
def test_the_mass_polarization_of_helium():
    """⟨p₁·p₂⟩ of the ground state and of 2³S, from variational calculations."""
    found = br.levels("He", count=2, correlation=br.Correlation(l_max=4))
    for relaxation in (True, False):
        np.testing.assert_allclose(br.isotope_shifts(found, relaxation).specific, [0.159069, 0.007442], rtol=3e-3)


def test_the_field_shift_of_a_light_ion_is_its_density_at_the_nucleus():
    for relaxation in (True, False):
        shifts = br.isotope_shifts(br.valence_state("He+", "1s"), relaxation)
        assert shifts.field[0] == pytest.approx(2 / 3 * 2**4 * units.fm**2, rel=3e-3)


@pytest.fixture(scope="module")
def hydrogen():
    return br.isotope_shifts(br.levels("H", select={"1/2+": 2}), isotopes=(1, 2))


def test_deuterium(hydrogen):
    """The measured shift of 1s-2s. The order (mₑ/M)² is left out, which is 8e-4 of it."""
    ratios = 1 / 1836.152673, 1 / 3670.482968
    assert hydrogen.shift_mhz[1] == pytest.approx(670994.3 * (1 + sum(ratios)), rel=2e-5)
    size = hydrogen.between(1, 2) - hydrogen.between(1, 2, 0.0)
    assert size[1] == pytest.approx(-7 / 12 * units.fm**2 * (2.1421**2 - 0.8783**2) / units.MHz, rel=2e-3)


@settings(max_examples=10)
@given(st.permutations([1, 2, 3]))
def test_shifts_around_a_loop_of_isotopes_cancel(hydrogen, loop):
    steps = [hydrogen.between(a, b)[1] for a, b in zip(loop, np.roll(loop, 1), strict=True)]
    assert math.fsum(steps) == pytest.approx(0, abs=1e-6)
    assert min(map(abs, steps)) > 1e5


def test_bad_requests(hydrogen):
    point = br.isotope_shifts(br.valence_state(br.Atom("H", nucleus=br.Point()), "1s"))
    for call, message in (
        (lambda: hydrogen.between(1, 4), "no published charge radius"),
        (lambda: hydrogen.between(1, 9, 0.1), "no measured mass"),
        (lambda: hydrogen.between(1, 2, math.nan), "finite"),
        (lambda: point.between(1, 2), "point nucleus"),
        (lambda: point.shift_mhz, "No isotopes"),
        (lambda: br.isotope_shifts(hydrogen.source, isotopes=2), "two mass numbers"),
        (lambda: br.isotope_shifts(hydrogen.source, delta_r2_fm2=0.1), "name them"),
        (lambda: br.isotope_shifts(hydrogen.source[0]), "whole result"),
        (lambda: br.isotope_shifts(br.excitations(ground("He"), count=1), False), "relaxation=True"),
    ):
        with pytest.raises(br.InputError, match=message):
            call()
    assert point.between(1, 2, 0)[0] < 0


def test_a_jump_in_the_energies_is_no_derivative(hydrogen, monkeypatch):
    kind = type(hydrogen.source._theory)
    moved = kind.moved
    monkeypatch.setattr(kind, "moved", lambda self, atom: moved(self, atom) + 1e-6 * (atom._corrections.specific > 0))
    with pytest.raises(br.ConvergenceError, match="jump"):
        br.isotope_shifts(hydrogen.source)


def test_the_command(hydrogen, capsys, monkeypatch):
    monkeypatch.setattr(cli, "use_compilation_cache", lambda: None)
    assert cli.main("isotope-shifts H --select 1/2+:2 --isotopes 1 2 --json".split()) == 0
    assert json.loads(capsys.readouterr().out)["shifts"][1]["shift_mhz"] == pytest.approx(hydrogen.shift_mhz[1])


@pytest.mark.slow
def test_the_measured_shifts_of_calcium():
    """In second order, which is quick. The default has all orders, and docs/accuracy.md its errors."""
    method = br.CI(core="second-order", shells="3s 3p")
    for row in (row for row in rows("isotope_shifts") if row["ion"] == "Ca+"):
        bound = 0.05 if row["lower"] == "4s" and row["upper"] == "4p1/2" else 0.2
        assert shift_mhz(row, method) == pytest.approx(float(row["shift_mhz"]), rel=bound)


@pytest.mark.slow
def test_the_core_brings_a_tenth_of_the_measured_shift_of_magnesium():
    """2683 MHz from 24Mg to 26Mg. It is the specific shift inside Σ₁ that counts here."""
    correlation = br.Correlation(l_max=3, extrapolate=False, screening=False)
    found = br.levels("Mg", select={"0+": 1, "1-": 1}, correlation=correlation, basis=br.Basis(36, 7, 40.0))
    shift = br.isotope_shifts(found, isotopes=(24, 26)).shift_mhz[1]
    assert shift == pytest.approx(2683, rel=0.03)
