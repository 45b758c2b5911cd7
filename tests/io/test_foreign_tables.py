"""The tables of NIST, CHIANTI and GRASP, and which of our lines and levels their rows are."""

import contextlib
import csv
import io
import math
import shutil
from pathlib import Path

import numpy as np
import pytest
from common import ground, quietly
from hypothesis import given, settings
from hypothesis import strategies as st
from saved_examples import example, helium

import bspline_rpa as br
from bspline_rpa import units
from bspline_rpa._atom.designations import Designation, count_levels, parse_configuration, parse_name
from bspline_rpa._io.listings.listings import FileLevel
from bspline_rpa._io.listings.pairing import candidates, level_pairs
from bspline_rpa._io.listings.tables import read_listing
from bspline_rpa._io.quantities import vacuum_nm
from bspline_rpa._io.table import Column, Table
from bspline_rpa._io.text import tables_in
from bspline_rpa._tools import cli
from bspline_rpa._tools.checks import compare

TABLES = Path(__file__).parents[1] / "tables"
LINES = "nist.csv", "nist.tsv", "nist.txt", "c_3.wgfa", "even.odd.ct", "even.odd.ct.lsj"
LEVELS = "nist_levels.csv", "nist_levels.txt", "c_3.elvlc"
WAVENUMBERS, RATES = [102352.04, 85054.90, 43524.09], [1.767e9, 9.86e8, 1.376e8]
NIST = "ritz_wl_vac(nm),Aki(s^-1),Ei(eV),Ek(eV),conf_i,term_i,J_i,conf_k,term_k,J_k,Type\n"


@pytest.fixture(scope="module")
def carbon():
    return br.transitions(br.levels("C2+", "2s 2p"), polarization=False)


@pytest.fixture(scope="module")
def resonance():
    return br.excitations(ground("C2+", "2s 2p", basis=br.Basis(30, 6, 12.0)), count=2)


@pytest.fixture(scope="module")
def file(tmp_path_factory):
    folder = tmp_path_factory.mktemp("foreign")

    def write(text, name="table.txt"):
        (folder / name).write_text(text, encoding="utf-8")
        return folder / name

    return write


@pytest.mark.parametrize("name", LINES)
def test_each_layout_gives_the_same_lines(name, carbon):
    table, found = read_listing(TABLES / name), br.compare(carbon, TABLES / name)
    np.testing.assert_allclose(table.energy / units.inverse_cm, WAVENUMBERS, rtol=2e-6)
    np.testing.assert_allclose(table.strengths["A"], RATES)
    assert found["state"].tolist() == ["2s2p 1P1", "2p2 3P2", "2p2 1D2"]
    assert found["lower"].tolist() == ["2s2 1S0", "2s2p 3P2", "2s2p 1P1"]
    assert set(found["match"]) == {"numbers" if name.endswith(".ct") else "names"}
    assert ("from standard air to vacuum: 1" in str(found)) == name.startswith("nist")


@pytest.mark.parametrize("name", LEVELS)
def test_each_layout_gives_the_same_levels(name, carbon):
    found = br.compare(carbon.levels, TABLES / name)
    assert found["state"].tolist() == list(carbon.labels[:9])
    np.testing.assert_allclose(found["energy_cm"], carbon.level_energy[:9] / units.inverse_cm)
    np.testing.assert_allclose(found["file_energy_cm"][[0, 2, 8]], [0, 52390.75, 145876.13])
    if name.startswith("nist"):
        assert found["g_factor"][3] == pytest.approx(found["file_g_factor"][3], rel=1e-3)
        assert "unknown shift: 1" in str(found)


def test_levels_that_do_not_start_from_the_ground_level():
    found = quietly(br.compare, br.levels("C2+", "2s 2p", select={"0-": 1, "1-": 1, "2-": 1}), TABLES / "c_3.elvlc")
    assert found["state"][:5].tolist() == ["-", "2s2p 3P0", "2s2p 3P1", "2s2p 3P2", "-"]
    assert found["energy_cm"][2] == pytest.approx(52390.75, abs=100)
    assert "shifted to agree at 2s 2p 3P0" in str(found)


def test_the_command_takes_levels_for_a_list_of_them(capsys, monkeypatch):
    monkeypatch.setattr(cli, "use_compilation_cache", lambda: None)
    assert cli.main(["compare", "C III", str(TABLES / "nist_levels.txt"), "--active", "2sp", "--csv"]) == 0
    assert [row["match"] for row in csv.DictReader(io.StringIO(capsys.readouterr().out))] == 9 * ["names"]
    with pytest.raises(br.InputError, match="lists levels"):
        br.compare(helium(), TABLES / "nist_levels.txt")


def test_air():
    """Hα and Hδ in the NIST tables."""
    assert [vacuum_nm(656.2819), vacuum_nm(410.17415)] == pytest.approx([656.4632, 410.28991], rel=1e-7)


def test_short_waves_are_in_vacuum_under_any_heading(file):
    table = read_listing(file("λ air (Å),f\n1175.711,1\n2296.871,1\n"))
    np.testing.assert_allclose(table.energy / units.inverse_cm, WAVENUMBERS[1:], rtol=2e-6)


@pytest.mark.parametrize("name", LINES)
def test_lines_between_excited_levels_are_not_taken_for_excitations(name, resonance):
    with pytest.warns(br.PhysicsWarning, match=r"2 of the 3 lines.*excited levels \(2 here\)"):
        found = br.compare(resonance, TABLES / name)
    assert found["state"].tolist() == ["2s2p 1P1", "-", "-"]


def test_no_line_is_computed_for_a_table_that_needs_none(file, monkeypatch):
    monkeypatch.setattr(compare, "excitations", None)
    rows = "".join(f"{400 + i},1e6,19.8,{23 + i / 1e3},1s.2s,3S,1,1s.{3 + i % 9}p,3P*,1,\n" for i in range(532))
    with pytest.warns(br.PhysicsWarning, match="532 of the 532 lines.*--levels"):
        assert set(br.compare(helium(), file(NIST + rows))["state"]) == {"-"}


def test_a_name_outweighs_the_numbers(file):
    """These numbers are those of 1s2p ¹P₁."""
    rows = (f"57.2,1.7e9,0,21.7,1s2,1S,0,{upper},1,\n" for upper in ("1s.2p,3P*", "1s.3p,1P*", "1s.2s,3S"))
    found = quietly(br.compare, br.excitations(helium(), count=2), file(NIST + "".join(rows)))
    assert found["state"].tolist() == ["1s2p 3P1", "-", "-"]


def test_multipoles_are_told_apart(file, carbon):
    rows = (f"177000,2e-6,6.49,6.50,2s.2p,3P*,1,2s.2p,3P*,2,{kind}\n" for kind in ("M1", "E2", "M1+E2", "2P"))
    M1, E2, both, photons = quietly(br.compare, carbon, file(NIST + "".join(rows)))["rate_per_s"]
    assert 0 < E2 < 1e-3 * M1
    assert (both, math.isnan(photons)) == (pytest.approx(M1 + E2, rel=1e-12), True)


def test_an_unnamed_line_that_fits_poorly_is_in_doubt(file, resonance):
    with pytest.warns(br.PhysicsWarning, match="wrong partner"):
        found = br.compare(resonance, file("wavelength (nm),f\n117.5711,0.204\n"))
    assert found["match"].tolist() == ["doubtful"]


@pytest.mark.parametrize("label", ["2s2p 3P2 - 2p2 3P1", "2p2 3P1 → 2s2p 3P2"])
def test_a_label_with_both_levels_in_either_order(label, file, carbon):
    found = br.compare(carbon, file(f"transition,wavelength (nm),f\n{label},117.57,0.2\n"))
    assert (found["state"][0], found["lower"][0]) == ("2p2 3P1", "2s2p 3P2")


def test_rows_of_other_ions_are_left_out(file, carbon):
    path = file("element,sp_num,ritz_wl_vac(nm),fik\nC,2,103.6,0.12\nC,3,97.702,0.76\n")
    assert quietly(br.compare, carbon, path)["file_f"].tolist() == [0.76]
    with pytest.raises(br.InputError, match="none is He"):
        br.compare(helium(), path)


def krypton(*levels):
    return [FileLevel(name, parse_name(name), energy * units.eV) for name, energy in levels]


@pytest.mark.parametrize(
    ("theirs", "ours", "verdicts"),
    [
        ([("4p5 5s J=1", 10.03), ("4p5 5s J=1", 10.64)], [("4p5 5s 3P1", 10.6), ("4p5 5s 1P1", 11.3)], "numbers"),
        ([("4p5 5s J=1", 10.64)], [("4p5 5s 3P1", 10.6), ("4p5 5s 1P1", 11.3)], "doubtful"),
        ([("4p5 5s J=1", 10.64)], [("4p5 5s 3P1", 10.6)], "doubtful"),
        ([("4p5 5s J=2", 9.92)], [("4p5 5s 3P2", 10.5)], "names"),
        ([("4p5 5s J=2", 3.0)], [("4p5 5s 3P2", 10.5)], "doubtful"),
        ([("4p5 5s 1P1", 10.03), ("4p5 5s 3P1", 10.64)], [("4p5 5s 3P1", 10.6), ("4p5 5s 1P1", 11.3)], "doubtful"),
        ([("2p3 3p 3D1", 14.0)], [("2p3 3p 3D1", 14.1)], "doubtful"),  # it has two parents
    ],
)
def test_levels_that_their_names_leave_open(theirs, ours, verdicts):
    theirs, ours = krypton(*theirs), krypton(*ours)
    assert set(level_pairs(theirs, ours, candidates(theirs, ours)).verdicts) == {verdicts}


def test_our_own_chianti_files_match_themselves(carbon, tmp_path):
    levels, lines = br.write_chianti(carbon, tmp_path / "c_3")
    found = br.compare(carbon, lines)
    assert (len(found["match"]) > 20, set(found["match"])) == (True, {"names"})
    np.testing.assert_allclose([found["gf_difference_percent"], found["A_difference_percent"]], 0, atol=0.06)
    assert br.compare(carbon, levels)["state"].tolist() == list(carbon.labels)


def test_our_own_list_of_levels_matches_itself(file):
    ours = example("levels")
    assert br.compare(ours, file(ours.to_csv()))["state"].tolist() == list(ours.ls_labels)


def test_chianti_with_no_levels_or_with_references_in_a_code_page(tmp_path):
    (path := tmp_path / "c_3.wgfa").write_bytes((TABLES / "c_3.wgfa").read_bytes() + "%Edlén".encode("latin-1"))
    assert [line.lower.is_ground for line in read_listing(path).rows] == [True, False, False]
    assert "for lack of c_3.elvlc" in read_listing(path).notes[0]


def test_grasp_in_other_units_and_for_a_magnetic_line(file):
    text = """ Transition in file:\n f = odd\n\n Magnetic 2**( 1)-pole transitions\n
 Level  J Parity    Level  J Parity                       ( eV )             A (au)             gB (au)    strength gf
 f   1  3/2 -  f   1  1/2 -           2.81 M  2.41888D-15  1.10000-101  1.33000D+00\n"""
    (line,) = read_listing(file(text)).rows
    assert (line.multipole, line.upper.designation) == ("M1", Designation(twice_j=3, odd=True))
    assert [line.energy / units.eV, *line.strengths.values()] == pytest.approx([2.81, 1.1e-101, 100], rel=1e-5, abs=0)


@pytest.mark.parametrize(
    ("name", "old", "new", "message"),
    [
        ("c_3.wgfa", "    4    8", "    4   80", "names level 80"),
        ("c_3.wgfa", "9.860e+08", "*********", "line 2.*not a line"),
        ("c_3.wgfa", " -1\n%filename: c_3\n -1\n", "", "cut short"),
        ("even.odd.ct", "B  1.37600D+08", "", "row of the gauge B"),
        ("even.odd.ct.lsj", "AKI =  1.37600D+08", "AKI =  1.376", "strengths of a line"),
        ("nist.tsv", '"3P"\t"2"', '"3P"\t"03-Feb"', "line 3.*a date"),
    ],
)
def test_damage_is_named(name, old, new, message, tmp_path):
    shutil.copy(TABLES / "c_3.elvlc", tmp_path)
    (tmp_path / name).write_text((TABLES / name).read_text().replace(old, new))
    with pytest.raises(br.InputError, match=message):
        read_listing(tmp_path / name)


@settings(max_examples=80)
@given(st.sampled_from(LINES + LEVELS), st.data())
def test_a_changed_table_is_compared_or_refused_cleanly(file, carbon, name, data):
    text = (TABLES / name).read_text()
    start = data.draw(st.integers(0, len(text)))
    changed = (
        text[:start] + data.draw(st.text('019|,-+. \n"/D', max_size=3)) + text[start + data.draw(st.integers(0, 99)) :]
    )
    with contextlib.suppress(br.InputError):
        assert len(quietly(br.compare, carbon, file(changed))["state"])


@pytest.mark.parametrize(
    ("first", "second", "alike"),
    [
        ("3s2.3p5.(2P*<3/2>).4s", "3p5 4s", True),
        ("1s22s22p", "2s2 2p", True),
        ("2s2p2", "2s.2p2", True),
        ("6p<1/2>.6p<3/2>", "6s2 6p- 6p+", True),
        ("4s", "3p5 4s", True),
        ("1s12p", "1s.12p", True),
        ("1s2", "2s2", False),
        ("2s2 2p2", "2p4", False),
        ("1s 2s2", "1s 3s2", False),
        ("2s2p", "2s3p", False),
    ],
)
def test_configurations_as_each_code_writes_them(first, second, alike):
    one, other = (Designation(parse_configuration(text)) for text in (first, second))
    assert None not in (one.configuration, other.configuration)
    assert one.admits(other) == other.admits(one) == alike


def test_the_levels_of_a_configuration_are_counted():
    """d⁵ has 37 levels and three ²D, and f⁷ has 327 levels."""
    counts = [
        count_levels(parse_configuration(c), parse_name(t)) for c, t in (("3d5", ""), ("3d5", "2D5/2"), ("4f7", ""))
    ]
    assert counts == [37, 3, 327]


@given(st.text("=+-@' 1A(),\"", min_size=1, max_size=6).map(str.strip).filter(lambda text: '="' not in text))
def test_text_stays_text_in_a_spreadsheet_and_comes_back(label):
    text = Table((), (Column("n", "", "", [-1.5]), Column("label", "", "", [label]))).csv()
    number, cell = list(csv.reader(io.StringIO(text)))[1]
    assert number == "-1.5"
    assert len(cell) < 2 or cell[0] not in "=+-@"
    assert tables_in(text, "", lambda cells: cells[0] == "n", "")[0].rows[2][1] == label


def test_a_label_that_looks_like_a_formula(file):
    found = br.compare(br.excitations(helium(), count=2), file("label,E (eV),f\n=1+1,21.218,0.2762\n"))
    assert found["file_label"].tolist() == ["=1+1"]
    assert ",'=1+1," in found.to_csv()


def test_ga_is_divided_by_the_weight_of_the_upper_level(file):
    table = read_listing(file("wl (nm),gA(10^8 s^-1),g_i,g_k\n97.7,53.01,1,3\n"))
    assert table.strengths == {"A": pytest.approx([1.767e9])}


def test_a_bare_row_that_changes_from_vacuum_to_air(file):
    lines = (TABLES / "nist.txt").read_text().splitlines()
    table = read_listing(file("\n".join([*lines[:9], "    Air     |    Air     |", *lines[14:]])))
    np.testing.assert_allclose(table.energy / units.inverse_cm, WAVENUMBERS, rtol=2e-6)


def test_leading_percentages_that_spill_over_their_heading(file):
    table = read_listing(file("Configuration,Term,J,Level (eV),Leading percentages\n2s2,1S,0,0.0,92,8,2p2,1S\n"))
    assert [level.name for level in table.rows] == ["2s2 1S J=0"]


def test_a_level_that_is_taken_for_two_of_ours_is_in_doubt(file, carbon):
    """The upper level of the two lines is 2s2p ¹P₁ by the one, and 2p² ¹D₂ by the other."""
    first, _, *rest = (TABLES / "c_3.wgfa").read_text().splitlines(keepends=True)
    text = "".join([first, *rest])
    assert "doubtful" not in br.compare(carbon, file(text, "alone.wgfa"))["match"]
    with pytest.warns(br.PhysicsWarning, match="wrong partner"):
        found = br.compare(carbon, file(text.replace("    5    9", "    2    5"), "alone.wgfa"))
    assert found["match"].tolist() == ["doubtful", "doubtful"]


def long_chianti(file, rows):
    """The three lines of c_3.wgfa, after rows that join levels which we have not."""
    levels, lines = ((TABLES / f"c_3.{suffix}").read_text().split("\n -1")[0] + "\n" for suffix in ("elvlc", "wgfa"))
    more = "".join(
        f"{i:7d}{'2s 9d':>30}{'':5}{3:5d}{'D':>5}{2:5.1f}{-1:15.3f}{3e5 + i:15.3f}\n" for i in range(100, 1600)
    )
    file(levels + more + " -1\n", "long.elvlc")
    pairs = np.transpose(np.triu_indices(1500, 1))[:rows] + 100
    return file(
        "".join(f"{a:5d}{b:5d}{-9e3:15.3f}{1e-3:15.3e}{1e5:15.3e}\n" for a, b in pairs) + lines + " -1\n", "long.wgfa"
    )


@pytest.mark.parametrize("rows", [31_138, pytest.param(1_000_000, marks=pytest.mark.slow)])
def test_a_long_table(rows, file, carbon):
    found, short = (quietly(br.compare, carbon, path) for path in (long_chianti(file, rows), TABLES / "c_3.wgfa"))
    assert set(found["state"][:rows]) == {"-"}
    assert found["state"][rows:].tolist() == short["state"].tolist()


def test_the_limit_on_rows(file, monkeypatch):
    monkeypatch.setattr("bspline_rpa._io.listings.tables.MOST_ROWS", 2)
    with pytest.raises(br.InputError, match="has 3 lines or levels with an energy: give 1 to 2"):
        read_listing(file("energy (eV),f\n" + 3 * "1,1\n"))


@pytest.mark.parametrize("word", ["76320.", "7.632D4", "7632.E+01", "-76320.", ".7632E+05"])
def test_fortran_writes_a_number_in_many_ways(word, file):
    (line,) = read_listing(file(f"    1    2 {word:>14}      2.100e-08      8.000e-03\n -1\n%a remark\n -1\n")).rows
    assert 10 * 1e7 * units.inverse_cm / line.energy == pytest.approx(76320)


def test_a_first_row_that_is_damaged_is_blamed(file):
    with pytest.raises(br.InputError, match=r"line 1: .* is not a line in the format of CHIANTI"):
        read_listing(file("    1    2 **************      2.100e-08      8.000e-03\n -1\n"))


def test_two_rows_of_one_name_do_not_share_a_level(file, carbon):
    rows = "Configuration,Term,J,Level (cm-1)\n2s2,1S,0,0\n2s.2p,a 1P*,1,102352\n2s.2p,b 1P*,1,{}\n"
    assert quietly(br.compare, carbon, file(rows.format(150000)))["match"].tolist() == ["names", "doubtful", "-"]
    assert br.compare(carbon, file(rows.format(102353)))["match"].tolist() == ["names"] * 3


def test_an_observed_value_is_taken_before_a_computed_one_in_any_order(file):
    lines = read_listing(file("ritz_wl_vac(nm),obs_wl_vac(nm),fik\n50,58.4,0.3\n53.7,,0.07\n")).rows
    assert [1e7 * units.inverse_cm / line.energy for line in lines] == pytest.approx([58.4, 53.7])
    (level,) = read_listing(file("J,E calc (eV),E obs (eV)\n1,2,3\n")).rows
    assert level.energy == pytest.approx(3 * units.eV)


@pytest.mark.parametrize("name", LEVELS)
def test_energies_come_from_a_list_of_levels(name, carbon):
    lines = quietly(br.transitions, carbon.levels, energies=TABLES / name, polarization=False)
    assert lines.level_energy[carbon.levels["1P1"].number] / units.inverse_cm == pytest.approx(102352.04, abs=0.1)


def test_a_selection_without_the_ground_level_takes_its_intervals_from_the_file():
    found = br.levels("C2+", "2s 2p", select={"0-": 1, "1-": 2, "2-": 1})
    lines = br.transitions(found, energies=str(TABLES / "c_3.elvlc"), polarization=False)
    assert lines.level_energy / units.inverse_cm == pytest.approx([0, 23.69, 80.05, 49984.98], abs=0.1)


def test_a_file_moves_poles_beyond_the_levels_that_were_found(file):
    found = br.levels("Li", count=1, correlation=br.Correlation(None, 1, False, False))
    rows = "Configuration,Term,J,Level (cm-1)\n1s2.2s,2S,1/2,0\n1s2.2p,2P*,1/2,14903.66\n1s2.2p,2P*,3/2,14904.00\n"
    named = {"2p 2P1/2": "14903.66 cm-1", "2p 2P3/2": "14904.00 cm-1"}
    from_file, by_name, plain = (br.polarizability(found[0], energies=x) for x in (file(rows), named, None))
    assert from_file == pytest.approx(by_name, rel=1e-12)
    assert from_file != pytest.approx(plain, rel=1e-4)


def test_a_file_serves_levels_of_two_sets(file):
    quick = br.Correlation(None, 1, False, False)
    s, p = (br.levels("Li", select={"1/2+": 1} | more, correlation=quick) for more in ({"1/2+": 2}, {"3/2-": 1}))
    path = file("Configuration,Term,J,Level (cm-1)\n2s,2S,1/2,0\n2p,2P*,3/2,14904\n3s,2S,1/2,27206\n")
    apart, together = (quietly(br.blackbody_shift, one[0], p[1], energies=path).delta_alpha for one in (s, p))
    assert apart == pytest.approx(together, rel=1e-3)


def test_the_command_takes_a_file_of_energies(capsys, monkeypatch):
    monkeypatch.setattr(cli, "use_compilation_cache", lambda: None)
    command = "transitions", "C2+", "--active", "2sp", "--levels", "5", "--no-polarization", "--energies"
    assert cli.main([*command, str(TABLES / "c_3.elvlc")]) == 0
    assert "97.70201" in capsys.readouterr().out
    assert cli.main([*command, str(TABLES / "c_3.wgfa")]) == 2
    assert "lists lines" in capsys.readouterr().err
