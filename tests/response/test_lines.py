import jax
import numpy as np
import pytest
from common import ground, ground_of, grouped, last_digit, quietly

import bspline_rpa as br
from bspline_rpa._response import problem

SMALL = br.Basis(size=30, order=6, radius=8.0)


def assert_gauges_agree(lines, floor=1e-6):
    strong = lines.f_length > floor
    assert strong.any()
    np.testing.assert_allclose(lines.f_velocity[strong], lines.f_length[strong], rtol=3e-7)


@grouped("mcrrpa_lines", "ion", "multipole")
def test_against_the_prototype(group):
    lines = br.excitations(ground_of(group[0]), group[0]["multipole"], count=4)
    for row in group:
        i = int(row["root"]) - 1
        assert lines.energy[i] == pytest.approx(float(row["omega"]), rel=4e-7)
        if row["f"]:
            assert lines.f_length[i] == pytest.approx(float(row["f"]), rel=2e-5)
        else:
            assert lines.rate_per_s[i] == pytest.approx(float(row["rate_per_s"]), rel=2e-5)
    assert lines.gauge_gap < 3e-7


@grouped("helium_like", "Z", where=lambda row: row["breit"] == "no")
def test_helium_like_ions_without_breit(group):
    lines = br.excitations(br.ground_state(br.Atom(Z=int(group[0]["Z"]), electrons=2, nucleus=br.Point())), count=2)
    for row in group:
        i = lines.labels.index(f"1s2p {row['state'][2:]}")
        assert lines.energy[i] == pytest.approx(float(row["omega"]), abs=1.5 * last_digit(row["omega"]))
        assert lines.f_length[i] == pytest.approx(float(row["f"]), abs=1.5 * last_digit(row["f"]))


def test_tamm_dancoff_drops_q():
    state = ground("Ne6+", "2s 2p", basis=SMALL)
    (M, Omega), lines = br.excitations(state, count=1).matrices(), br.excitations(state, count=3, method="tda")
    half = slice(len(M) // 2)
    inverse = np.linalg.eigvals(np.linalg.solve(M[half, half], Omega[half, half])).real
    np.testing.assert_allclose(lines.energy, 1 / np.sort(inverse)[:-4:-1], rtol=1e-10)
    np.testing.assert_allclose(lines.Y, 0, atol=1e-8)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("ion", "active", "multipole"),
    [("Ar", None, "E1"), ("W64+", None, "E2"), ("C", "2s 2p", "E1"), ("Ca", "4s 4p 3d", "E1"), ("Xe52+", None, "E3")],
)
def test_gauges_agree(ion, active, multipole):
    assert_gauges_agree(
        quietly(br.excitations, ground(ion, active), multipole), floor=1e-12 if multipole == "E3" else 1e-6
    )


@pytest.mark.parametrize(("ion", "active"), [("Ne", None), ("Be", "2s 2p")])
def test_thomas_reiche_kuhn_sum(ion, active):
    lines = br.excitations(br.ground_state(br.Atom(ion, c=1e5), active), count=None)
    assert lines.f_length.sum() == pytest.approx(lines.ground.atom.electrons, rel=1e-5)
    assert 0 < lines.physical.sum() < 20


def test_roots_solve_the_full_eigenproblem():
    lines = br.excitations(ground("Ne6+", "2s 2p", basis=SMALL), count=3)
    (M, Omega), Xi = lines.matrices(), np.hstack([lines.X, lines.Y]).T
    scale = abs(np.diag(M))[:, None] ** -0.5
    np.testing.assert_allclose(scale * (M @ Xi - Omega @ Xi * lines.energy), 0, atol=1e-8)
    np.testing.assert_allclose(Xi.T @ Omega @ Xi, np.eye(3), atol=1e-8)
    assert len(lines.variables) == len(M) // 2
    assert any("negative" in name for name in lines.variables)


def test_perturbed_orbitals_are_normalized():
    lines, r = br.excitations(ground("He"), count=2), np.geomspace(1e-5, 80, 4000)
    channels = lines.perturbed_orbitals(1, r)
    assert set(channels) == {"1s1/2 -> p1/2", "1s1/2 -> p3/2"}
    norms = {name: np.trapezoid((w.forward**2 - w.backward**2).sum(0), r) for name, w in channels.items()}
    np.testing.assert_allclose([norms["1s1/2 -> p1/2"], norms["1s1/2 -> p3/2"]], [1 / 3, 2 / 3], atol=1e-3)


@pytest.mark.parametrize(
    ("ion", "active", "multipole", "labels"),
    [
        ("Be", "2s 2p", "E1", ["2s2p 3P1", "2s2p 1P1", "2s3p 3P1", "2s3p 1P1"]),
        ("Be", "2s 2p", "M1", ["2s3s 3S1", "2p2 3P1", "2s3d 3D1"]),
        ("Be", "2s 2p", "E0", ["2s3s 1S0", "2p2 3P0"]),
        ("Be", "2s 2p", "M0", ["2s2p 3P0", "2s3p 3P0"]),
        ("Ne", None, "E1", ["2p5 3s 3P1", "2p5 3s 1P1"]),
        ("C", "2p", "E1", ["2p3s 3P1", "2p3s 1P1"]),
    ],
)
def test_labels(ion, active, multipole, labels):
    lines = br.excitations(ground(ion, active), multipole, count=len(labels))
    assert list(lines.labels) == labels
    assert lines.physical.all()
    assert lines.weights[0] > 0.8


def test_weights_reach_the_jj_limit():
    """1s2p1/2 is two thirds triplet, and 1s2p3/2 two thirds singlet."""
    lines = br.excitations(br.ground_state("Fm98+"), count=2)
    assert lines.labels == ("1s2p 3P1", "1s2p 1P1")
    np.testing.assert_allclose(lines.weights, 2 / 3, atol=0.01)


def test_a_long_rydberg_series_gets_its_box():
    lines = br.excitations(ground("He"), count=24)
    assert lines.physical.all()
    assert lines.labels[-1] == "1s13p 1P1"
    defects = np.arange(2, 14) - (2 * (lines.threshold - lines.energy[1::2])) ** -0.5
    assert np.ptp(defects[6:]) < 1e-4


def test_states_that_the_box_distorts_are_marked():
    with pytest.warns(br.PhysicsWarning, match="pseudo-states"):
        lines = br.excitations(ground("He", basis=br.Basis(radius=30.0)), count=8)
    error = abs(lines.energy - br.excitations(ground("He"), count=8).energy)
    assert error[lines.physical].max() < 1e-6 < error[-1]
    assert lines.labels[-1] == "pseudo-state"


@pytest.mark.parametrize(
    ("ion", "cure"),
    [("Be", "2s 2p"), ("Ca", "3d 4s 4p"), pytest.param("Ba", "5d 6s 6p", marks=pytest.mark.slow)],
)
@pytest.mark.slow
def test_imaginary_roots_are_reported_with_their_cure(ion, cure):
    with pytest.warns(br.PhysicsWarning, match=f'imaginary.*active="{cure}"'):
        lines = br.excitations(ground(ion), count=2)
    assert len(lines.imaginary) == 1
    assert lines.labels[0].endswith("p 1P1")
    assert len(br.excitations(ground(ion, cure), count=2).irregular) == 0
    if ion == "Be":
        np.testing.assert_allclose([lines.imaginary[0], lines.energy[0]], [0.03564, 0.1764], atol=1e-5)


def test_both_matrices_indefinite():
    """Carbon's 3P2 level falls below its spherical 3P0 reference."""
    with pytest.warns(br.PhysicsWarning, match="irregular|1D2 is far from the CI energy"):
        lines = br.excitations(br.ground_state("C", "2s 2p", basis=br.Basis(24, 6, 20.0)), "E2", count=1)
    M, Omega = lines.matrices()
    roots = 1 / np.linalg.eigvals(np.linalg.solve(M, Omega))
    assert lines.labels == ("2s2 2p2 1D2",)
    assert abs(roots - lines.energy[0]).min() < 1e-9
    assert abs(roots - lines.irregular[0]).min() < 1e-6
    assert lines.irregular[0].real < 0


@pytest.mark.parametrize(("ion", "active"), [("Mg", "3s 3p"), ("Ca", None)])
def test_lanczos_finds_what_the_full_solve_finds(ion, active, monkeypatch):
    monkeypatch.setattr(problem, "_FEW_ROOTS_FROM", 10**9)
    full = quietly(br.excitations, ground(ion, active), count=4)
    monkeypatch.setattr(problem, "_FEW_ROOTS_FROM", 0)
    monkeypatch.setattr(problem, "all_roots", None)
    few = quietly(br.excitations, ground(ion, active), count=4)
    np.testing.assert_allclose(few.energy, full.energy, rtol=1e-11)
    np.testing.assert_allclose(few.f_velocity, full.f_velocity, rtol=1e-5)
    np.testing.assert_allclose(few.imaginary, full.imaginary, rtol=1e-9)


@pytest.mark.slow
def test_freezing_shells():
    neon = ground("Ne")
    inner = br.excitations(neon, count=2, frozen="2s 2p")
    assert inner.labels == ("1s 2s2 2p6 3p 3P1", "1s 2s2 2p6 3p 1P1")
    assert inner.threshold == pytest.approx(-neon.orbital_energies["1s1/2"])
    frozen, free = (br.excitations(ground("Be", "2s 2p"), count=2, frozen=shells) for shells in ("core", None))
    assert frozen.energy[1] == pytest.approx(free.energy[1], rel=2e-2)
    assert frozen.gauge_gap > 1e-3 > 1e-5 > free.gauge_gap


def test_strength_rate_and_wavelength_follow_the_textbook():
    """The conversions of the NIST tables, with λ in ångström."""
    for multipole, constant, power in (
        ("E1", 2.02613e18, 3),
        ("M1", 2.69735e13, 3),
        ("E2", 1.11995e18, 5),
        ("M2", 1.49097e13, 5),
    ):
        lines = br.excitations(ground("Ne8+"), multipole, count=1)
        expected = constant * lines.line_strength / (10 * lines.wavelength_nm) ** power / (2 * int(multipole[1]) + 1)
        np.testing.assert_allclose(lines.rate_per_s, expected, rtol=1e-5)


@pytest.mark.slow
def test_the_next_ion_of_a_sequence_compiles_nothing(caplog):
    with jax.log_compiles():
        jax.clear_caches()
        br.excitations(br.ground_state("B+", "2s 2p"))
        assert "Compiling" in caplog.text
        caplog.clear()
        for ion in ("C2+", "Fe22+", "U88+"):
            br.excitations(br.ground_state(ion, "2s 2p"))
        assert "Compiling" not in caplog.text


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::bspline_rpa.PhysicsWarning")
@pytest.mark.parametrize(
    ("ion", "active", "multipole", "frozen", "expected"),
    [
        ("Hg", "6s 6p", "M2", "1s 2sp 3spd 4spdf", {"6s6p 3P2", "6s6f 3F2", "5d9 6s2 6p 3P2"}),
        ("Yb", "6s 6p 5d", "E1", "1s 2sp 3spd 4spd", {"6s6p 3P1", "6s6p 1P1", "6s7p 3P1"}),
        ("Ar", None, "E1", "2sp 3sp", {"1s 2s2 2p6 3s2 3p6 4p 1P1"}),
    ],
)
def test_labels_are_distinct_and_have_the_right_n(ion, active, multipole, frozen, expected):
    labels = br.excitations(br.ground_state(ion, active), multipole, 8, frozen=frozen).labels
    assert len(set(labels)) == len(labels)
    assert expected <= set(labels)
