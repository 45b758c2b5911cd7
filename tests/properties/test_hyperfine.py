"""Hyperfine constants against other codes, exact results and measurement; their parts, levels and command."""

import csv
import io
import json
import math

import jax
import numpy as np
import pytest
from common import atom_of, rows
from scipy import constants

import bspline_rpa as br
from bspline_rpa._tools import cli

slow = pytest.mark.slow
RADIUM = br.Atom("221Ra+", nucleus=br.Fermi(5.7211))
MOMENTS = {"spin": 2.5, "moment": -0.1790, "quadrupole_barn": 1.92}
SMALL = br.Basis(30, 7, 45.0)


def reference_rows():
    for row in rows("hyperfine"):
        quick = row["ion"] == "Na" or (row["ion"] == "Ra+" and row["level"].startswith("df"))
        name = " ".join(row[key] for key in ("ion", "state", "constant", "level"))
        yield pytest.param(row, id=name, marks=() if quick else slow)


@pytest.mark.parametrize("row", list(reference_rows()))
def test_reference(row):
    hfs = br.hyperfine(atom_of(row), row["state"], row["level"])
    value = hfs.a_mhz if row["constant"] == "A" else hfs.b_mhz_per_barn
    assert value == pytest.approx(float(row["value"]), rel=1e-4 if row["level"].startswith("df") else 0.04)


@slow
@pytest.mark.parametrize(
    ("state", "expected"), [("7s", (15655.55, 0)), ("7p1/2", (2556.336, 0)), ("7p3/2", (194.6152, 414.023))]
)
def test_relaxed_radium_against_grasp(state, expected):
    hfs = br.hyperfine(RADIUM, state, "df", relaxed=True)
    assert (hfs.a_mhz, hfs.b_mhz_per_barn) == pytest.approx(expected, rel=1e-4)


@slow
@pytest.mark.parametrize(("state", "measured"), [("7s", -1348.6), ("7p1/2", -266.3)])
def test_radium_against_measurement(state, measured):
    assert br.hyperfine(RADIUM, state, "full", magnetization="ball", **MOMENTS).a_mhz == pytest.approx(measured, 0.04)


@slow
@pytest.mark.parametrize(("state", "measured"), [("7s", -1348.6), ("7p1/2", -266.3)])
def test_radium_with_the_pairs_of_table_i(state, measured):
    correlation = br.Correlation("6s 6p", l_max=4, extrapolate=False, screening=False)
    hfs = br.hyperfine(RADIUM, state, "full", magnetization="ball", correlation=correlation, **MOMENTS)
    assert hfs.a_mhz == pytest.approx(measured, rel=0.04)


@slow
def test_all_orders_keep_the_shape_of_the_orbital_at_the_nucleus():
    """Without their part in ⟨core|Σ|v⟩, A of K is 1.6% low, and that of Cs 4.7%."""
    found = br.hyperfine(br.levels("K", 1)[0], magnetization="ball", moment=0.39147, spin=1.5)
    assert found.a_mhz == pytest.approx(230.860, rel=0.015)


@slow
def test_radium_against_the_hf_rows_of_the_paper():
    """Andriessen et al. (1992), Tables II and III. Their nuclear radius is not known."""
    found = [
        br.hyperfine(RADIUM, state, "df", magnetization="outside", relaxed=True, **MOMENTS)
        for state in ("7s", "7p1/2", "7p3/2")
    ]
    assert [hfs.a_mhz for hfs in found] == pytest.approx([-1089.0, -182.6, -13.9], rel=0.025)
    assert found[2].b_mhz_per_barn == pytest.approx(413.8, rel=1e-3)


@pytest.mark.parametrize("Z", [1, 30, 70, 92, 109])
@pytest.mark.parametrize(("state", "n", "kappa"), [("1s", 1, -1), ("2s", 2, -1), ("2p1/2", 2, 1), ("3d5/2", 3, -3)])
def test_exact_hydrogenic_constant(Z, state, n, kappa):
    """Breit's formula for a point nucleus."""
    alpha, j = 1 / br.units.c, abs(kappa) - 0.5
    gamma = math.sqrt(kappa**2 - (alpha * Z) ** 2)
    N = math.hypot(n - abs(kappa) + gamma, alpha * Z)
    radial = kappa * (2 * kappa * (n - abs(kappa) + gamma) - N) / (N**4 * gamma * (4 * gamma**2 - 1))
    hartree_mhz = constants.value("hartree-hertz relationship") / 1e6
    exact = alpha**2 * Z**3 * constants.m_e / constants.m_p * radial / (j * (j + 1)) * hartree_mhz
    atom = br.Atom(Z=Z, electrons=1, nucleus=br.Point())
    assert br.hyperfine(atom, state, "full").a_mhz == pytest.approx(exact, rel=6e-5)


def test_hydrogenic_quadrupole_constant():
    """B/Q = ⟨1/r³⟩ (2j − 1)/(2j + 2), with ⟨1/r³⟩ = 1/24 for 2p without relativity."""
    per_barn = constants.value("hartree-hertz relationship") / 1e6 * 1e-28 / constants.value("Bohr radius") ** 2
    assert br.hyperfine("H", "2p3/2").b_mhz_per_barn == pytest.approx(per_barn / 24 * 2 / 5, rel=1e-4)


def test_magnetization_inside_the_nucleus():
    """Inside a uniform charge PQ ∝ r³(1 − r²/5R²) for an s state, so a ball loses 13/21 of what a hollow one does."""
    atom = br.Atom("Ca19+", nucleus=br.Uniform(3.5))
    point, ball, outside = (br.hyperfine(atom, "1s", magnetization=m).a_mhz for m in ("point", "ball", "outside"))
    assert point > ball > outside
    assert (point - ball) / (point - outside) == pytest.approx(13 / 21, rel=5e-3)


@pytest.mark.parametrize(
    ("ion", "state", "moment", "spin", "measured", "within"),
    [
        ("Li", "2s", 3.256427, 1.5, 401.752, 0.01),
        ("Na", "3s", 2.21752, 1.5, 885.813, 0.02),
        pytest.param("K", "4s", 0.39147, 1.5, 230.860, 0.04, marks=slow),
    ],
)
def test_light_alkali_atoms_against_measurement(ion, state, moment, spin, measured, within):
    mean_field, full = (br.hyperfine(ion, state, level, moment=moment, spin=spin).a_mhz for level in ("df+rpa", "full"))
    assert full == pytest.approx(measured, rel=within)
    assert abs(full - measured) < abs(mean_field - measured) / 2


@pytest.mark.parametrize(
    ("ion", "state"),
    [
        ("U89+", "2s"),
        ("B", "2p3/2"),
        *(pytest.param(*case, marks=slow) for case in [("Fr", "7s"), ("Ba+", "5d5/2"), ("Kr7+", "4s")]),
    ],
)
def test_the_automatic_basis_is_converged(ion, state):
    first = br.hyperfine(ion, state, "df+rpa")
    second = br.hyperfine(ion, state, "df+rpa", basis=br.Basis(first.basis.size + 12, 9, 1.15 * first.basis.radius))
    assert (first.a_mhz, first.b_mhz_per_barn) == pytest.approx((second.a_mhz, second.b_mhz_per_barn), rel=1e-4)


@pytest.mark.slow
def test_orders_of_perturbation_theory_fall_as_one_over_z():
    """Without relativity, each order in the repulsion costs a factor 1/Z."""
    shares = []
    for Z in (40, 80):
        parts = br.hyperfine(br.Atom(Z=Z, electrons=3, c=1e4), "2s", "full").a_breakdown.parts
        orders = {"core polarization": 1, "consistency": 2, "correlation (2)": 2, "normalization": 2, "screening": 3}
        shares.append([Z**order * parts[name] / parts["lowest order"] for name, order in orders.items()])
    assert shares[0] == pytest.approx(shares[1], rel=0.1)


@pytest.fixture(scope="module")
def sodium():
    levels = "df", "df+rpa", "brueckner", "brueckner+rpa", "full"
    return {level: br.hyperfine("Na", "3p3/2", level, basis=SMALL) for level in levels}


@pytest.mark.parametrize(("total", "breakdown"), [("a_mhz", "a_breakdown"), ("b_mhz_per_barn", "b_breakdown")])
def test_parts_add_up_to_each_level(sodium, total, breakdown):
    full = getattr(sodium["full"], breakdown)
    assert len(full.parts) == 9
    assert sum(full.parts.values()) == pytest.approx(getattr(sodium["full"], total), rel=1e-12)
    running = np.cumsum(list(full.parts.values()))
    assert running[[0, 2]] == pytest.approx([getattr(sodium[level], total) for level in ("df", "df+rpa")], rel=1e-12)
    by_shell = sum(full.sum("core polarization", shell) for shell in ("1s", "2s", "2p"))
    assert by_shell == pytest.approx(full.parts["core polarization"], rel=1e-12)


def test_excitations_of_core_polarization(sodium):
    def excitations(breakdown):
        return {label[2] for label in breakdown.labels if label[0] == "core polarization"}

    assert excitations(sodium["df+rpa"].a_breakdown) == {"ss", "sd", "pp", "pf"}
    assert excitations(sodium["df+rpa"].b_breakdown) == {"sd", "pp", "pf"}
    with pytest.raises(br.InputError, match="core polarization"):
        sodium["full"].a_breakdown.sum("core polarisation")


def test_restricted_pairs_are_rows_of_the_whole(sodium):
    correlation = br.Correlation("2p", l_max=2, extrapolate=False)
    few = br.hyperfine("Na", "3p3/2", "brueckner+rpa", correlation=correlation, basis=SMALL)
    whole, labels = sodium["brueckner+rpa"].a_breakdown, [x for x in few.a_breakdown.labels if "(2)" in x[0]]
    assert {shells for _, shells, _ in labels} == {"3p2p", "2p2p"}
    assert set("".join(excitation for *_, excitation in labels)) == set("spd")
    assert [few.a_breakdown.sum(*x) for x in labels] == pytest.approx([whole.sum(*x) for x in labels], rel=1e-9)
    assert "partial-wave tail" not in few.a_breakdown.parts
    assert math.isnan(few.a_error_mhz)  # d waves say nothing about those beyond
    assert json.loads(few.to_json())["a_error_mhz"] is None


@pytest.mark.slow
def test_the_partial_wave_error_covers_more_waves():
    def full(*waves):
        return br.hyperfine("Na", "3s", "full", correlation=br.Correlation(None, *waves), basis=br.Basis(40, 7, 40.0))

    best, extrapolated, cut = full(9), full(5), full(5, False)
    assert abs(extrapolated.a_mhz - best.a_mhz) < extrapolated.a_error_mhz < cut.a_error_mhz
    assert best.a_mhz - cut.a_mhz == pytest.approx(cut.a_error_mhz, rel=0.5)


def spin_matrices(j):
    m = np.arange(-j, j + 1)
    up = np.diag(np.sqrt(j * (j + 1) - m[:-1] * (m[:-1] + 1)), -1)
    return (up + up.T) / 2, (up - up.T) / 2j, np.diag(m)


@pytest.mark.parametrize("I", [1, 1.5, 3.5])
def test_levels_are_eigenvalues_of_the_cartesian_hamiltonian(I):
    hfs, j = br.hyperfine("Li", "2p3/2", spin=I, moment=-1.2, quadrupole_barn=0.7), 1.5

    def quadrupole(j):
        J = spin_matrices(j)
        traceless = [1.5 * (a @ b + b @ a) - (a is b) * j * (j + 1) * np.eye(len(a)) for a in J for b in J]
        return np.array(traceless) / (j * (2 * j - 1))

    H = hfs.a_mhz * sum(map(np.kron, spin_matrices(I), spin_matrices(j)))
    H += hfs.b_mhz / 6 * sum(map(np.kron, quadrupole(I), quadrupole(j)))
    levels = [shift for F, shift in hfs.levels_mhz.items() for _ in range(round(2 * F + 1))]
    assert sorted(levels) == pytest.approx(np.linalg.eigvalsh(H), abs=1e-9)
    assert hfs.a_mhz == pytest.approx(-1.2 / I * br.hyperfine("Li", "2p3/2").a_mhz)
    assert hfs.b_mhz == 0.7 * hfs.b_mhz_per_barn


def test_the_hydrogen_line():
    """Recoil and the electron's anomalous moment, which are left out, change it by 5e-4."""
    hfs = br.hyperfine("H", "1s", spin=0.5, moment=2.792847)
    assert hfs.splittings_mhz == {(1, 0): pytest.approx(1420.406, rel=1e-3)}
    assert br.hyperfine("H", "1s").levels_mhz == {}


def test_results_are_pytrees_that_plot(sodium):
    pyplot, hfs = pytest.importorskip("matplotlib.pyplot"), sodium["full"]
    pyplot.switch_backend("agg")
    assert jax.tree.map(lambda x: 2 * x, hfs).a_breakdown.sum() == pytest.approx(2 * hfs.a_mhz)
    for result, total in ((hfs, hfs.a_mhz), (hfs.b_breakdown, hfs.b_mhz_per_barn)):
        *_, last, whole = result.plot().patches
        assert (last.get_x() + last.get_width(), whole.get_width()) == pytest.approx((total, total))
    pyplot.close("all")


@pytest.mark.parametrize(
    ("ion", "state", "options", "message"),
    [
        ("Be", "2s", {}, "not one electron outside closed shells"),
        ("Fe", "4p1/2", {}, "not one electron outside closed shells"),
        (br.Atom("Mg", core="[Ne]"), "3s", {}, "2 electrons outside"),
        ("Ne-", "3s", {}, "binds no electron"),
        ("Ra+", "6p3/2", {}, "lies in the core"),
        ("Na", "3p", {}, "3p1/2 or 3p3/2"),
        ("Na", "2d5/2", {}, "2d"),
        ("Na", 3, {}, "state"),
        ("Na", "3s", {"level": "rpa"}, "level"),
        ("Na", "3s", {"magnetization": "shell"}, "magnetization"),
        (br.Atom("H", nucleus=br.Point()), "1s", {"magnetization": "ball"}, "finite size"),
        (br.Atom(Z=115, electrons=1, nucleus=br.Point()), "1s", {}, "diverges"),
        ("Na", "3s", {"g_factor": math.nan}, "finite number"),
        ("Na", "3s", {"g_factor": "1"}, "finite number"),
        ("Na", "3s", {"moment": 2.2}, "together with spin"),
        ("Na", "3s", {"moment": 2.2, "spin": 1.5, "g_factor": 1}, "together with spin"),
        ("Na", "3s", {"spin": 1.5}, "moment or its g_factor"),
        ("Na", "3s", {"spin": 1.2, "moment": 1}, "spin must be"),
        ("Na", "3s", {"spin": 0, "moment": 1}, "spin must be"),
        ("Na", "3s", {"spin": 0.5, "moment": 1, "quadrupole_barn": 1}, "no quadrupole moment"),
        ("Na", "3p3/2", {"spin": 1.5, "moment": 1}, "depend on the quadrupole moment"),
        ("Na", "3s", {"relaxed": True}, "frozen core"),
        ("Na", "3s", {"basis": 60}, "basis must be"),
        ("Na", "3s", {"level": "df+rpa", "correlation": br.Correlation("2p")}, "no correlation to restrict"),
        ("Na", "3s", {"level": "full", "correlation": "2p"}, "correlation must be"),
        ("Na", "3s", {"level": "full", "correlation": br.Correlation("3p")}, "not in the core"),
        ("Na", "3s", {"level": "full", "correlation": br.Correlation(l_max=2)}, "l_max ≥ 4"),
    ],
)
def test_bad_input(ion, state, options, message):
    with pytest.raises(br.InputError, match=message):
        br.hyperfine(ion, state, **options)


def test_a_poor_basis_is_not_silent():
    with pytest.warns(br.PhysicsWarning, match="squeezes 2s"):
        br.hyperfine("Li", "2s", basis=br.Basis(30, 7, 10.0))
    with pytest.raises(br.ConvergenceError, match="cannot hold 6s"):
        br.hyperfine("Li", "6s", basis=br.Basis(30, 7, 10.0))


@pytest.fixture
def command(capsys, monkeypatch):
    monkeypatch.setattr(cli, "use_compilation_cache", lambda: None)

    def call(words, status=0):
        assert cli.main(["hyperfine", *words.split()]) == status
        return capsys.readouterr()

    return call


def test_command(command):
    words = "Li 2p3/2 --spin 1.5 --moment 3.25 --quadrupole-barn -0.04 --magnetization ball"
    hfs = br.hyperfine("Li", "2p3/2", spin=1.5, moment=3.25, quadrupole_barn=-0.04, magnetization="ball")
    assert command(words).out == f"{hfs}\n"
    facts = json.loads(command(f"{words} --json").out)
    assert (facts["a_mhz"], facts["b_mhz"], facts["magnetization"]) == (hfs.a_mhz, hfs.b_mhz, "ball")
    assert {level["F"]: level["shift_mhz"] for level in facts["levels"]} == hfs.levels_mhz
    relaxed = json.loads(command("Li 2s --level df --relaxed --g-factor 2 --json").out)
    assert relaxed["a_mhz"] == br.hyperfine("Li", "2s", "df", 2.0, relaxed=True).a_mhz


def test_command_lists_the_rows(command):
    words = "Li 2p3/2 --level full --shells 1s --l-max 2 --no-extrapolation --size 30 --breakdown --csv"
    *parts, total = csv.DictReader(io.StringIO(command(words).out))
    hfs = br.hyperfine("Li", "2p3/2", "full", correlation=br.Correlation("1s", 2, False), basis=br.Basis(30))
    assert ("correlation (1)", "2p1s", "sp") in {(row["part"], row["shells"], row["excitation"]) for row in parts}
    for key in ("a_mhz", "b_mhz_per_barn"):
        assert [sum(float(row[key]) for row in parts), float(total[key])] == pytest.approx([getattr(hfs, key)] * 2)


def test_command_draws_and_refuses(command, tmp_path):
    pytest.importorskip("matplotlib")
    command(f"Li 2s --plot {tmp_path / 'a.png'}")
    assert (tmp_path / "a.png").read_bytes().startswith(b"\x89PNG")
    assert "drop --breakdown" in command(f"Li 2s --breakdown --plot {tmp_path / 'b.png'}", 2).err
    assert "not one electron outside" in command("Mg 3s", 2).err
    assert "no correlation to restrict" in command("Li 2s --level df --l-max 5", 2).err
