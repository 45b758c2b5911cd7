"""What is worked out from levels, each by a second route; and their files and commands."""

import json

import numpy as np
import pytest
from common import ground
from matplotlib.figure import Figure

import bspline_rpa as br
from bspline_rpa._basis.operators import scalar_potential
from bspline_rpa._basis.symmetry import Symmetry
from bspline_rpa._response import of_levels as response
from bspline_rpa._response.polarizability import static_field
from bspline_rpa._response.resolvent import Resolvent
from bspline_rpa._tools import cli

CM = br.units.inverse_cm


def point(ion, **options):
    return br.Atom(ion, nucleus=br.Point(), **options)


@pytest.fixture(scope="module")
def oxygen():
    return br.levels("O2+", "2p", breit=True)


@pytest.mark.parametrize(("ion", "active", "alpha", "a_mhz"), [("Li", "2s", 170.05, 179.7), ("N", "2p", 7.350, 43.2)])
def test_the_averaged_response_against_an_m_scheme_prototype(ion, active, alpha, a_mhz):
    level = br.levels(point(ion), active, 1)[0]
    assert br.polarizability(level) == pytest.approx(alpha, rel=1e-4)
    assert br.hyperfine(level, g_factor=1.0).a_mhz == pytest.approx(a_mhz, rel=5e-4)


@pytest.mark.parametrize("dense_states", [300, 0])
def test_the_electrons_of_an_open_shell_shield_the_nucleus_exactly(dense_states, monkeypatch):
    """A uniform field moves a neutral atom not at all, which takes the right couplings of every J′ to the orbitals."""
    monkeypatch.setattr(response, "DENSE_STATES", dense_states)
    solution = br.levels(point("B"), "2s 2p", select={"3/2-": 1})._theory.solution
    problem = response.whole_problem(solution, Symmetry(1, True))
    f, zero = static_field(problem), np.zeros(1)
    force = problem.source(scalar_potential(1, solution.model.grid.r[:, None] ** -2.0))[0]
    assert problem.states == 8
    assert 2 / 3 * (force.T @ Resolvent(problem)(f, 0 * f, zero, zero)[0]).item() == pytest.approx(1, abs=2e-4)


def test_polarization_against_a_finite_field():
    """The field is more nuclear charge. Each level feels it in first order through the orbitals that all share."""
    basis, step = br.Basis(50, 8, 25.0), 1e-3
    below, here, above = (br.levels(point("Be+", Z=4 + x), "2s 2p", basis=basis) for x in (-step, 0, step))
    field = br.operators.potential(lambda r: -1 / r)
    plain, polarized = (
        np.diff([br.matrix_element(here[i], here[i], field, how).z_component for i in (0, 1)]).item()
        for how in ("df", "df+rpa")
    )
    finite = (above.energy[1] - below.energy[1]) / (2 * step)
    assert polarized == pytest.approx(finite, rel=1e-5)
    assert plain != pytest.approx(finite, rel=1e-2)


def test_the_core_polarization_of_a_line_is_that_of_the_valence_code():
    found, E1 = br.levels("Mg+", "3s 3p"), br.operators.multipole("E1")
    plain, polarized = (br.transitions(found, 1, polarization=one) for one in (False, True))
    bare, dressed = (br.matrix_element("Mg+", "3p1/2", E1, "3s", level).reduced for level in ("df", "df+rpa"))
    change = np.sqrt(polarized.line_strength[0] / plain.line_strength[0]) - 1
    assert change == pytest.approx(dressed / bare - 1, rel=0.01)
    assert polarized.gauge_gap[0] < 1e-3 < 1e-2 < plain.gauge_gap[0]


@pytest.mark.slow
def test_a_level_of_j_0_responds_as_the_ground_state():
    level, reference, omega = br.levels("Be", "2s 2p", 5)[0], ground("Be", "2s 2p"), [0.0, 0.1, 0.3j]
    assert br.polarizability(level, omega) == pytest.approx(br.polarizability(reference, omega), rel=1e-6)
    assert br.c6(ground("He"), level) == pytest.approx(br.c6(ground("He"), reference), rel=1e-5)


def test_hydrogen_in_a_field():
    found = br.levels(point("H", c=1e4), count=1, recoil=False)
    assert [br.polarizability(found[0]), br.polarizability(found, rank=3)] == pytest.approx([4.5, 131.25], rel=1e-5)
    assert br.c6(found) == pytest.approx(6.499027, rel=1e-5)


def test_measured_energies_scale_the_rates(oxygen, tmp_path):
    plain, moved = (br.transitions(oxygen, energies=e) for e in (None, {"1D2": "20273.27 cm-1", "3P1": 400 * CM}))
    assert moved.level_energy[3] == pytest.approx(20273.27 * CM)
    assert (moved.energy > 0).all()  # though 3P1 now lies above 3P2
    for kind, power in (("M1", 3), ("E2", 5)):
        i, k = (
            np.flatnonzero((t.upper == 3) & (t.lower == 2) & (np.array(t.multipoles) == kind)) for t in (plain, moved)
        )
        assert moved.rate_per_s[k] / plain.rate_per_s[i] == pytest.approx((moved.energy[k] / plain.energy[i]) ** power)
    assert np.bincount(moved.upper, moved.branching)[1:] == pytest.approx(1)
    levels, lines = (path.read_text().splitlines() for path in br.write_chianti(moved, tmp_path / "o_3"))
    assert levels[3].split()[1:] == ["2p2", "1", "D", "2.0", "20273.270", f"{oxygen.energy[3] / CM:.3f}"]
    assert {tuple(row.split()[:2]): row.split()[2] for row in lines if row[0] == " " and len(row) > 9}[
        "1", "4"
    ] == "4932.603"
    with pytest.raises(br.InputError, match="name the unit"):
        br.transitions(oxygen, energies={"1D2": 20273.27})


def test_tuned_terms_mix_as_perturbation_theory_says(oxygen):
    """¹D₂ decays to ³P₁ through its share of ³P₂, which is inverse to the gap between them."""
    gap = oxygen.energy[3] - oxygen.energy[2]
    energies = {"1D2": oxygen.energy[3] - gap / 2}
    plain, tuned = (br.transitions(oxygen, 1, False, energies, tune=one) for one in (False, True))
    (line,) = np.flatnonzero((plain.upper == 3) & (plain.lower == 1))
    assert tuned.line_strength[line] / plain.line_strength[line] == pytest.approx(4, rel=0.01)
    with pytest.raises(br.ConvergenceError, match="out of order"):
        br.transitions(oxygen, energies={"1D2": 0.0}, tune=True)


@pytest.mark.slow
def test_an_unstable_space_has_no_polarizability():
    with pytest.raises(br.InputError, match="unstable in a field"):
        br.polarizability(br.levels("Ar", "3p 4s 4p", 1))


def test_sensitivities_against_those_of_hydrogen():
    found = br.sensitivities(br.levels("Ne9+", count=4))
    gamma = np.sqrt(1 - (10 / br.units.c) ** 2)
    assert found.q[3] - found.q[1] == pytest.approx(found.energy[3] - found.energy[1], rel=5e-3)  # it goes as α²
    # 1s moves by (2π/3) Z ρ(0) δ⟨r²⟩, and relativity raises ρ(0) by about (2ZR)^(2γ − 2).
    plain = -2 / 3 * 10**4 * br.units.fm**2 * (20 * 3.88 * br.units.fm) ** (2 * gamma - 2)
    assert found.field_shift[3] == pytest.approx(plain, rel=0.02)


@pytest.mark.slow
def test_sensitivities_against_levels_that_are_solved_anew():
    found = br.sensitivities(br.levels("Fe21+", count=5))
    above, below = (br.levels(br.Atom("Fe21+", c=br.units.c / np.sqrt(1 + x)), count=5).energy for x in (0.01, -0.01))
    assert found.q == pytest.approx((above - below) / 0.02, rel=1e-4)


def test_files_for_other_codes(oxygen, tmp_path):
    br.write_grasp(oxygen, tmp_path / "rwfn.inp")
    assert br.compare(oxygen, tmp_path / "rwfn.inp")["overlap"] == pytest.approx(1, abs=1e-8)
    (tmp_path / "lines.csv").write_text("wavelength (nm), A\n436.4, 1.7\n")
    assert br.compare(
        br.transitions(oxygen, energies={"1S0": "43186 cm-1", "1D2": "20273 cm-1"}), tmp_path / "lines.csv"
    )["state"].tolist() == ["2p2 1S0"]
    assert br.transitions(oxygen).grotrian(Figure().subplots()).lines


def test_loaded_levels_serve_for_further_work(oxygen, tmp_path):
    br.save(oxygen, tmp_path / "levels.h5")
    loaded = br.load(tmp_path / "levels.h5")
    assert br.transitions(loaded, 1).rate_per_s == pytest.approx(br.transitions(oxygen, 1).rate_per_s, rel=1e-5)
    assert br.hyperfine(loaded["3P2"]).a_mhz == pytest.approx(br.hyperfine(oxygen["3P2"]).a_mhz, rel=1e-7)


@pytest.mark.slow
def test_a_scan_follows_a_level_along_its_sequence():
    table = br.scan("B-like, Z = 18, 92", "levels", select={"1/2-": 1, "3/2-": 1}, progress=False)
    assert table["state"].tolist() == 2 * ["2s2 2p J=1/2 #1", "2s2 2p J=3/2 #1"]
    decays = br.scan(["Ar13+"], "decays", count=2, method=br.MCDF(), breit=True, rank=1, progress=False)
    at_measured = decays["rate_per_s"] * (22656.24 * CM / decays["energy_hartree"]) ** 3
    assert 1 / at_measured == pytest.approx([9.582e-3], rel=1e-3)  # with no anomalous moment: PRA 72, 062503


@pytest.mark.slow
def test_the_commands_take_an_open_shell(capsys, monkeypatch):
    monkeypatch.setattr(cli, "use_compilation_cache", lambda: None)

    def run(*words):
        assert cli.main([*words, "--json"]) == 0
        done = capsys.readouterr()
        assert done.err == ""
        return json.loads(done.out)

    assert len(run("levels", "O2+", "--method", "mcdf")["levels"]) == 9  # a tenth would cut a term
    assert [row["J"] for row in run("levels", "O2+", "--select", "0+:2")["levels"]] == [0, 0]
    assert [row["upper"] for row in run("lines", "Li", "--active", "2sp")["lines"]] == ["2p 2P1/2", "2p 2P3/2"]
    green = run("transitions", "Ar13+", "--count", "1", "--energies", "2P3/2=22656.24 cm-1")["transitions"][0]
    assert green["wavelength_nm"] == pytest.approx(441.380, abs=1e-3)
    assert run("polarizability", "N", "--method", "mcdf")["polarizabilities"][0]["alpha_au"] == pytest.approx(
        7.35, abs=0.01
    )
    assert run("hyperfine", "N", "4S3/2", "--active", "2p", "--level", "df")["a_mhz"] == pytest.approx(-0.44, abs=0.01)
    assert run("hyperfine", "Li")["state"] == "2s1/2"
