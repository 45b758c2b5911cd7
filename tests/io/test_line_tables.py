import numpy as np
import pytest
from common import ground
from hypothesis import given
from hypothesis import strategies as st
from saved_examples import example, helium

import bspline_rpa as br
from bspline_rpa import units
from bspline_rpa._io.listings.tables import read_listing

# Helium's 1s2p and 1s3p ¹P₁, from the NIST Atomic Spectra Database.
CLEAN = "label,energy (eV),f\n1s2p 1P1,21.218,0.2762\n1s3p 1P1,23.087,0.07346\n"
ENERGY, F = np.array([21.218, 23.087]) * units.eV, [0.2762, 0.07346]


@pytest.fixture(scope="module")
def file(tmp_path_factory):
    path = tmp_path_factory.mktemp("tables") / "lines.csv"

    def write(content):
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return write


FORMS = {
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "UTF-16": CLEAN.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "exponents among decimal commas": "E/eV;f\n21,218;2.762e-1\n23,0870;7.346E-2\n",
    "colours of a terminal": CLEAN.replace("21.218", "\x1b[32m21.218\x1b[0m"),
    "Fortran": CLEAN.replace("0.07346", "7.346D-2"),
    "title and comments": f"Helium, energy in eV\n\n# from NIST\n{CLEAN}\n! the end\n,,\n",
    "total": f"{CLEAN}Total,44.305,0.34966\n",
    "row of units": "energy,f\n[eV],-\n21.218,0.2762\n23.087,0.07346\n",
    "Markdown": "```\n| Energy [eV] | f_ik |\n|---:|:--|\n| 21.218 | 0.2762 |\n| 23.087 | 0.07346 |\n```\n",
    "spaces": "# E (eV)   f\n  21.218  0.2762\n  23.087  0.07346\n",
    "words": "Oscillator strength,Transition energy in eV\n0.2762,21.218\n0.07346,23.087\n",
}


@pytest.mark.parametrize("form", FORMS)
def test_tables_as_people_save_them(form, file):
    table = read_listing(file(FORMS[form]))
    np.testing.assert_allclose([table.energy, table.strengths["f"]], [ENERGY, F], rtol=1e-14)


@pytest.mark.parametrize(
    ("heading", "value"),
    [
        ("energy_hartree", 0.779747),
        ("E (Ry)", 1.559494),
        ("Energy (cm⁻¹)", 171134.7),
        ("Energy (Cm 1)", 171134.7),
        ("energy [1/cm]", 171134.7),
        ("energy_cm", 171134.7),
        ("wavenumber", 171134.7),
        ("λ (Å)", 584.335),
        ("wavelength (A)", 584.335),
        ("obs_wl_vac(nm)", 58.4335),
        ("eV", 21.218),
    ],
)
def test_units_of_energy(heading, value, file):
    assert read_listing(file(f"{heading},f\n{value},1\n")).energy == pytest.approx(ENERGY[0], rel=2e-6)


@pytest.mark.parametrize(
    ("heading", "value", "name"),
    [
        ("A", 1.8e9, "A"),
        ("Aki(s^-1)", 1.8e9, "A"),
        ("Aki(S^ 1)", 1.8e9, "A"),
        ("A (10^8 s-1)", 18, "A"),
        ("log gf", np.log10(1.8e9), "gf"),
    ],
)
def test_strengths(heading, value, name, file):
    assert read_listing(file(f"E,{heading}\n21,{value}\n"), "eV").strengths == {name: pytest.approx(1.8e9)}


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("energy,f\n21.2,0.3\n", "names no unit"),
        ("energy (kJ),f\n21.2,0.3\n", "no header line"),
        ("energy (eV),f\n[nm],-\n21.2,0.3\n", "row of units"),
        ("wavelength (eV),f\n21.2,0.3\n", "is a wavelength"),
        ("energy in air (eV),f\n5.2,1.4\n", "is a wavelength"),
        ("energy (eV),f\n", "0 lines"),
        ("energy (eV),f\n-21.2,0.3\n", "line 2.*positive"),
        ("energy (eV),f\n21.2,-0.3\n", "line 2.*positive or zero"),
        ("energy (eV),f\n21,2,0,3\n", "4 cells under 2"),
        ("energy (cm-1);f\n171,135;3e-1\n", "comma.*thousands"),
        ("energy (cm-1);f\n171.135;0,3\n", "point.*thousands"),
        ("λ (Å),f\n584,0.3\n".replace("λ", "wl").encode("cp1252"), "Save the file as UTF-8"),
    ],
)
def test_what_is_unclear_is_named(content, message, file):
    with pytest.raises(br.InputError, match=message):
        read_listing(file(content))


def test_a_unit_that_contradicts_the_heading(file):
    for unit, message in (("nm", "drop that"), ("furlong", "Unknown unit")):
        with pytest.raises(br.InputError, match=message):
            read_listing(file(CLEAN), unit)


@given(
    rows=st.lists(st.tuples(st.floats(1e-6, 1e6), st.floats(0, 1e15)), min_size=1, max_size=4),
    marks=st.sampled_from([",.", ";.", ";,", "\t.", "\t,", " .", "|."]),
    exponent=st.sampled_from("eEdD"),
    newline=st.sampled_from(["\n", "\r\n", "\r", "\n\n"]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32"]),
    title=st.sampled_from(["", "Table 1: energy, and more", "# f"]),
)
def test_any_spelling_of_a_table_gives_its_numbers(file, rows, marks, exponent, newline, encoding, title):
    cells = [[f"{x:.16e}".replace("e", exponent).replace(".", marks[1]) for x in row] for row in rows]
    table = read_listing(file(newline.join([title, *map(marks[0].join, [["E (au)", "A"], *cells])]).encode(encoding)))
    assert list(zip(table.energy, table.strengths["A"], strict=True)) == rows


@given(st.binary(max_size=40) | st.text('0123456789.,;-eD"\n #()', max_size=30).map("E (nm),f\n{}".format))
def test_any_content_is_read_or_refused(file, content):
    try:
        table = read_listing(file(content))
    except br.InputError as error:
        assert "\n" not in str(error)
    else:
        assert (np.isfinite(table.energy) & (table.energy > 0)).all()


def test_strength_tells_a_singlet_from_the_triplet_that_is_closer_in_energy(file):
    with pytest.warns(br.PhysicsWarning, match="1 of the 2 lines.*wrong partner"):  # 1s4p fits nearly as well as 1s3p
        found = br.compare(ground("He"), file("energy (eV),f\n23.087,0.07346\n21.218,0.2762\n"))
    assert found["match"].tolist() == ["doubtful", "numbers"]
    assert found["state"].tolist() == ["1s3p 1P1", "1s2p 1P1"]
    np.testing.assert_allclose(found["f_difference_percent"], 100 * (found["f"] / F[::-1] - 1))
    assert abs(found["energy_difference_percent"]).max() < 3


def test_a_term_decides_where_there_is_no_strength(file):
    found = br.compare(br.excitations(helium(), count=2), file("state,E (eV),f\n2p 1P*,21.218,\n"))
    assert found["state"].tolist() == ["1s2p 1P1"]


def test_a_line_without_partner_is_kept_and_reported(file):
    with pytest.warns(br.PhysicsWarning, match="1 of the 2 lines"):
        found = br.compare(br.excitations(helium(), count=2), file("E (eV),f\n21.218,0.2762\n60.1,0.01\n"))
    assert found["state"].tolist() == ["1s2p 1P1", "-"]
    assert found["file_energy_ev"] == pytest.approx([21.218, 60.1])


@pytest.mark.parametrize("name", ["lines", "transitions"])
@pytest.mark.slow
def test_our_own_csv_matches_itself(name, file):
    ours = example(name)
    found = br.compare(ours, file(ours.to_csv()))
    np.testing.assert_allclose([found["energy_difference_percent"], found["A_difference_percent"]], 0, atol=1e-10)
