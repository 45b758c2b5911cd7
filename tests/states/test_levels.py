"""Levels of any J: against GRASP, against the J=0 code, and how they are chosen, named and refused."""

from collections import Counter
from fractions import Fraction

import numpy as np
import pytest
from common import ground, grouped, quietly, rows, told
from measured_levels import computed, errors

import bspline_rpa as br
from bspline_rpa._atom.shells import spell
from bspline_rpa._states.space import has_one_valence_electron, valence_complex

GRASP_C = 137.035999139
QUICK = "C+", "O2+", "Fe23+", "U87+"


def column(group, name):
    return np.array([float(Fraction(row[name]) if name == "J" else row[name] or "nan") for row in group])


def assert_like_grasp(group):
    first, select = group[0], Counter(row["J"] + row["parity"] for row in group)
    atom = br.Atom(first["ion"], nucleus=br.Fermi(float(first["rms_fm"])), c=GRASP_C)
    # GRASP's list for U87+ passes over a level of 2p³. All others are the lowest.
    found = br.levels(atom, first["active"], **({"select": select} if atom.Z == 92 else {"count": len(group)}))
    assert found.J.tolist() == column(group, "J").tolist()
    assert found.parity.tolist() == [int(row["parity"] + "1") for row in group]
    assert len(set(found.labels)) == len(group)
    if first["ion"] == "Fe13+":
        # GRASP stops short of the minimum here: its mean lies higher, and single levels err in first order.
        assert 1e-6 < np.average(column(group, "energy") - found.total_energy, weights=2 * found.J + 1) < 2e-6
    else:
        np.testing.assert_allclose(found.total_energy, column(group, "energy"), rtol=1e-9)
        np.testing.assert_allclose(found.g_factor, column(group, "g_factor"), atol=2e-7)
    constants = [br.hyperfine(level, level="df") for level in found]
    for name in ("a_mhz", "b_mhz_per_barn"):
        wanted = np.nan_to_num(column(group, name))
        assert [getattr(one, name) for one in constants] == pytest.approx(wanted, rel=1e-3, abs=0.02)
    if listed := [row for row in rows("lines_mcdf") if row["ion"] == first["ion"] and float(row["rate_per_s"]) > 1e-4]:
        lines = br.transitions(found, polarization=False)
        place = {key: i for i, key in enumerate(zip(lines.lower + 1, lines.upper + 1, lines.multipoles, strict=True))}
        chosen = [place[int(row["lower"]), int(row["upper"]), row["multipole"]] for row in listed]
        np.testing.assert_allclose(lines.rate_per_s[chosen], column(listed, "rate_per_s"), rtol=1e-3)
        if first["ion"] != "Fe13+":  # the velocity form feels that error of GRASP's orbitals ten times as much
            length, velocity = column(listed, "s_length"), column(listed, "s_velocity")
            gap = abs(length - velocity) / np.fmax(length, velocity)
            np.testing.assert_allclose(lines.gauge_gap[chosen], gap, atol=1e-3)


@grouped("levels_mcdf", "ion", where=lambda row: row["ion"] in QUICK)
def test_against_grasp(group):
    assert_like_grasp(group)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:These may not be the lowest levels of Sr")  # GRASP's space lacks 4d
@grouped("levels_mcdf", "ion", where=lambda row: row["ion"] not in QUICK)
def test_against_grasp_for_the_other_ions(group):
    assert_like_grasp(group)


@pytest.mark.parametrize(("ion", "active"), [("Ne", None), ("Be", "2s 2p"), ("C", "2p")])
def test_one_level_of_j_0_is_the_ground_state(ion, active):
    assert br.levels(ion, 1, br.MCDF(active)).total_energy[0] == pytest.approx(
        quietly(ground, ion, active).energy, abs=1e-9
    )


def test_the_levels_of_a_term_coincide_without_relativity():
    found = br.levels(br.Atom("C", c=8000), "2s 2p", 5)
    assert found.energy[2] < 1e-7 < 0.04 < found.energy[3]  # 2.4e-4 at the true c, and it falls as 1/c²
    assert found["3P2"].g_factor == pytest.approx(1.5, abs=1e-6)


def test_orbitals_that_the_levels_leave_undefined_change_nothing():
    wide, narrow = (br.levels("Li", active, 1) for active in ("n<=3", "2s"))
    assert wide.total_energy == pytest.approx(narrow.total_energy, abs=1e-8)
    assert list(wide.orbital_energies) == ["1s1/2", "2s1/2"]


def test_orbitals_of_one_symmetry_keep_their_names():
    assert br.levels("Li", "2s 2p 3s 3p").labels[3:] == ("3s 2S1/2", "3p 2P1/2", "3p 2P3/2")


def test_all_j_at_once_find_the_same_levels(monkeypatch):
    usual = br.levels("Fe20+", 9, br.MCDF())
    monkeypatch.setattr("bspline_rpa._states.survey._MANY", 0)
    assert br.levels("Fe20+", 9, br.MCDF()).total_energy == pytest.approx(usual.total_energy, abs=1e-9)
    assert np.isnan(
        br.transitions(br.levels("Fe20+", method=br.MCDF(), select={"0+": 1, "1-": 1}), polarization=False).lifetime_s[
            1
        ]
    )


def test_names():
    found = br.levels("U87+", 3, br.MCDF())
    assert (found.active, found.method) == ("2s 2p", "mcdf")
    assert found.labels == ("2s2 2p 2P1/2", "2s 2p-2 J=1/2", "2s2 2p 2P3/2")
    assert found.weights[1] > 0.99
    assert {found[name].number for name in ("2s 2p-2 J=1/2", "2s2p2 4P1/2", "1s2.2s.2p2 4P1/2", "4P1/2", -2)} == {1}
    for name, words in (("1/2", "fits several"), ("2s2p2 4P3/2", "No level is called"), (3, "from -3 to 2")):
        with pytest.raises(br.InputError, match=words):
            found[name]


@pytest.mark.parametrize(
    ("ion", "active"),
    [("O2+", "2s 2p"), ("Fe13+", "3s 3p 3d"), ("Fe2+", "3d"), ("Cr", "3d 4s"), ("Pr3+", "4f"), ("Sr", "4d 5s 5p")],
)
def test_the_valence_complex(ion, active):
    assert spell(valence_complex(br.Atom(ion), excited=True)) == active
    assert not has_one_valence_electron(br.Atom(ion))


def test_hydrogen_is_exact():
    found = br.levels(br.Atom("Ne9+", nucleus=br.Point()), count=4, qed=False, recoil=False)
    c, n, k = br.units.c, np.array([1, 2, 2, 2]), found.J + 0.5
    exact = c**2 / np.sqrt(1 + (10 / c / (n - k + np.sqrt(k**2 - (10 / c) ** 2))) ** 2) - c**2
    assert found.total_energy == pytest.approx(exact, rel=1e-8)
    assert found.g_factor[0] == pytest.approx(2 / 3 * (1 + 2 * np.sqrt(1 - (10 / c) ** 2)), rel=1e-8)
    lifetimes = br.transitions(found).lifetime_s
    assert lifetimes[3] == pytest.approx(1.5953e-9 / 1e4, rel=3e-3)
    assert 1 / lifetimes[found["2s 2S1/2"].number] == pytest.approx(8.202e6 + 2.51e4, rel=1e-3)  # 2E1 and M1


@pytest.mark.parametrize("active", [None, "1s 2s 2p"])
def test_a_constant_potential_moves_all_levels_alike(active):
    plain, raised = (br.levels(br.Atom("He+", potential=f), active, 4) for f in (None, lambda r: 0 * r + 3.0))
    assert raised.total_energy == pytest.approx(plain.total_energy + 3, abs=1e-8)
    assert br.polarizability(raised[0], 0.5) == pytest.approx(br.polarizability(plain[0], 0.5), rel=1e-6)


def test_the_breit_energy_of_a_valence_electron_is_that_of_mcdf():
    def shifts(energy):
        return energy(True) - energy(False)

    for state, symmetry in (("2s", "1/2+"), ("2p3/2", "3/2-")):
        closed = shifts(lambda breit: ground("Fe24+", breit=breit).energy)
        whole = shifts(
            lambda breit, one=symmetry: br.levels("Fe23+", "2sp", select={one: 1}, breit=breit)[0].total_energy
        )
        frozen = shifts(lambda breit, state=state: br.valence_state("Fe23+", state, breit=breit).energy)
        assert frozen == pytest.approx(whole - closed, rel=2e-3)


def test_a_cut_term_and_a_level_above_the_limit_are_told():
    with pytest.warns(br.PhysicsWarning, match="only a part of 2p2 3P"):
        br.levels("C", "2p", 2)
    found, warnings = told(br.levels, "F", "2s 2p")
    assert "2s 2p6 2S1/2 of F: above the ionization limit" in warnings
    assert np.isnan(br.transitions(found, polarization=False).lifetime_s[2])
    with pytest.warns(br.PhysicsWarning, match="only 2 bound levels"):
        assert len(br.levels("F", method=br.MCDF())) == 2


REFUSED = {
    "has 1 levels 1\\+, not 2": lambda: br.levels("O2+", "2p", select={"1+": 2}),
    "has 0 levels 1-": lambda: br.levels("O2+", "2p", select={"1-": 1}),
    "its J is half-integer": lambda: br.levels("Na", select={"1+": 1}),
    "Cannot read '3P'": lambda: br.levels("O2+", select={"3P": 1}),
    "drop count": lambda: br.levels("O2+", count=3, select={"0+": 1}),
    'open shell 2p\\^2.*active="2s 2p"': lambda: br.levels("O2+", "2s"),
    "names its own shells": lambda: br.levels("Na", active="3s", method=br.MCDF("3s 3p")),
    "one or two electrons.*CI": lambda: br.levels("P", correlation=br.Correlation()),
    "not bound": lambda: br.levels("He-", "2s", basis=br.Basis(40, 6, 30.0)),
    "ground level of the MCRRPA": lambda: br.excitations(br.levels("Li", "2s")),
    "ground level of the MCRRPA, not": lambda: br.two_photon_lines(br.levels("Li", "2s")[0]),
    "takes only levels, rank": lambda: br.transitions(br.levels("Li", "2s"), count=3),
    "to another level": lambda: br.transitions(br.levels("Li", "2s")),
    "br.levels": lambda: br.ground_state("Na", J=0),
}


@pytest.mark.parametrize("words", REFUSED)
def test_refusals_name_their_cause(words):
    with pytest.raises((br.InputError, br.ConvergenceError), match=words):
        REFUSED[words]()


def test_the_fine_structure_of_fe12():
    measured = next(float(row["J1_cm"]) for row in rows("open_shells_measured") if row["ion"] == "Fe12+")
    assert computed("Fe12+", "3s 3p", 5)["3P1"].energy / br.units.inverse_cm == pytest.approx(measured, rel=0.03)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("ion", "active", "count", "tune", "in_energy", "in_rate"),
    [
        ("Fe13+", "3s 3p 3d", 12, False, 0.02, 0.03),
        ("Ar13+", "n<=3", 10, False, 0.011, None),
        ("Fe21+", "n<=3", 10, False, 0.01, None),
        ("O2+", "n<=3", 5, True, 0.095, 0.05),
        ("S+", "3s 3p 3d", 5, True, 0.22, 0.15),
        ("C+", "n<=4", 10, False, 0.041, 0.04),
        ("Na", None, 3, False, 0.006, None),
    ],
)
def test_against_measurement(ion, active, count, tune, in_energy, in_rate):
    found = errors(ion, active, count, tune)
    assert {name: error for name, error in found.items() if abs(error) > (in_rate if ">" in name else in_energy)} == {}


@pytest.mark.slow
def test_sodium_needs_no_options():
    found = computed("Na", None, 3)
    assert found.method == "valence"
    assert br.transitions(found).rate_per_s[:2] == pytest.approx([6.14e7, 6.16e7], rel=0.01)  # NIST
    assert br.polarizability(found[0]) == pytest.approx(162.7, rel=0.02)  # measured, from mendeleev 1.3.0


@pytest.mark.slow
@pytest.mark.parametrize(
    ("ion", "active", "label"),
    [
        ("Cr", "3d 4s", "3d5 4s 7S3"),
        ("Ce", "4f 5d", "4f5d 1G4"),
        ("Dy", "4f", "4f10 5I8"),
        ("U", "5f 6d", "5f3 6d 5L6"),
    ],
)
def test_the_ground_level_of_open_d_and_f_shells(ion, active, label):
    assert br.levels(ion, active, 1).labels == (label,)
