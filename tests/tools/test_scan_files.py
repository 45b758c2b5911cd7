"""The file of a scan loses nothing: shared, cut, or written by an earlier release."""

import csv
import shutil
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
from common import quietly
from hypothesis import given
from hypothesis import strategies as st

import bspline_rpa as br
from bspline_rpa._tools.scan import record, task

RELEASED = Path(__file__).parents[1] / "released_scans"
CALLS = {
    "lines": (["He", "Li+", "Tc41+"], {"count": 2}),
    "polarizability": (["He", "Li+"], {"omega": [0.01 * i for i in range(12)], "basis": br.Basis(24, 6, 20.0)}),
    "transitions": (["Ne8+", "Mg10+"], {"count": 2, "breit": True}),
    "ground": (["He", "Li+"], {"nucleus": "point"}),
    "levels": (["Ar13+", "Fe21+"], {"count": 2}),
    "decays": (["Ar13+", "Fe21+"], {"select": {"1/2-": 1, "3/2-": 1}}),
}


@pytest.fixture(scope="module")
def _made_up():
    def rows_of(calculation, atom, options, device):
        names.append(atom.name)
        count = len(options["omega"]) if "omega" in options else 3
        return [{"state": f"level {i}", "energy_hartree": atom.Z + i / 7 * 1e-9} for i in range(count)]

    names = []
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(task, "rows_of", rows_of)
        yield names


@pytest.fixture
def computed(_made_up):
    """The ions that are worked on, with made-up numbers."""
    _made_up.clear()
    return _made_up


def rows_in(path):
    with path.open() as file:
        return list(csv.DictReader(file))


def test_scans_that_share_a_file_keep_each_others_ions(tmp_path, computed):
    output, start = tmp_path / "scan.csv", threading.Barrier(4)

    def part(first):
        start.wait()
        return br.scan([br.Atom(Z=Z, electrons=2) for Z in range(first, 42, 4)], output=output)

    with ThreadPoolExecutor(4) as pool:
        assert [len(table) for table in pool.map(part, range(2, 6))] == 4 * [30]
    assert [int(row["Z"]) for row in rows_in(output)] == sorted(3 * list(range(2, 42)))


def test_a_failure_does_not_displace_the_rows_of_another_scan(tmp_path, computed):
    late = record.Record(task.Task.of("ground", {}), output := tmp_path / "scan.csv")
    br.scan(["He"], "ground", output=output)
    late.add(br.Atom("He"), task.failure("out of memory"))
    assert [row["error"] for row in rows_in(output)] == 3 * [""]


def test_another_calculation_that_got_to_the_file_first_is_left_alone(tmp_path, computed):
    late = record.Record(task.Task.of("ground", {"breit": True}), output := tmp_path / "scan.csv")
    br.scan(["He"], "ground", output=output)
    before = output.read_bytes()
    with pytest.raises(br.InputError, match="another calculation"):
        late.add(br.Atom("He"), [{"energy_hartree": 1.0}])
    assert output.read_bytes() == before


@given(st.data())
def test_a_file_that_is_cut_anywhere_resumes_to_the_whole(tmp_path_factory, _made_up, data):
    output, ions = tmp_path_factory.mktemp("cut") / "scan.csv", ["He", "Li+"]
    br.scan(ions, "polarizability", omega=[0, 0.1], output=output)
    whole = output.read_text()
    ends = [i + 1 for i, character in enumerate(whole) if character == "\n"]
    output.write_text(whole[: data.draw(st.sampled_from(ends) | st.integers(ends[1], len(whole)))])
    br.scan(ions, "polarizability", omega=[0, 0.1], output=output)
    assert rows_in(output) == list(csv.DictReader(whole.splitlines()))


def test_an_ion_that_lost_a_row_stays_incomplete_while_others_are_added(tmp_path, computed):
    br.scan(["He", "Li+"], "transitions", output=(output := tmp_path / "scan.csv"))
    lines = output.read_text().splitlines(keepends=True)
    output.write_text("".join(lines[:2] + lines[3:]))
    br.scan(["Be2+"], "transitions", output=output)
    assert len(br.scan(["He", "Li+", "Be2+"], "transitions", output=output)) == 9
    assert computed == ["He", "Li+", "Be2+", "He"]


def test_many_frequencies_make_a_small_file_that_tells_them_apart(tmp_path, computed):
    output, omega = tmp_path / "scan.csv", np.linspace(0, 0.5, 1800)
    for _ in range(2):
        assert len(br.scan(["He", "Li+"], "polarizability", omega=omega, output=output)) == 3600
    assert computed == ["He", "Li+"]
    assert output.stat().st_size < 1e6
    omega[900] += 1e-12
    with pytest.raises(br.InputError, match="another calculation"):
        br.scan(["He"], "polarizability", omega=omega, output=output)


@pytest.mark.slow
def test_a_released_file_of_70_mb_resumes(tmp_path, computed):
    output, omega = tmp_path / "scan.csv", np.linspace(0, 0.5, 1900).tolist()
    ending = f""",,,Atom('He'),"polarizability breit=False omega={omega} rank=1 method=rpa"\n"""
    header = "Z,ion,omega_hartree,omega_imaginary_hartree,alpha_au,warning,error,atom,calculation\n"
    output.write_text(header + "".join(f"2,He,{w},0.0,1.5{ending}" for w in omega))
    assert output.stat().st_size > 70e6
    assert len(br.scan(["He", "Li+"], "polarizability", omega=omega, output=output)) == 3800
    assert computed == ["Li+"]
    assert output.stat().st_size < 1e6


@pytest.mark.parametrize("path", sorted(RELEASED.glob("*.csv")), ids=lambda path: path.stem)
def test_released_files_resume(path, tmp_path, computed):
    """Where the calculation does not tell the number of rows, the last ion may be cut, and is done again."""
    ions, options = CALLS[calculation := path.stem.partition("_")[2]]
    repeated = ions[-1:] * (calculation in ("transitions", "levels", "decays"))
    output = Path(shutil.copy(path, tmp_path))
    for _ in range(2):
        br.scan([*ions, "U90+"], calculation, output=output, **options)
    assert computed == [*repeated, "U90+"]
    old = [row for row in rows_in(path) if row["ion"] not in repeated]
    for before, after in zip(old, rows_in(output), strict=False):
        assert after.items() >= (before | {"calculation": after["calculation"], "format": "2", "version": ""}).items()


@pytest.mark.parametrize("calculation", ["lines", "polarizability"])
def test_a_released_file_that_is_cut_between_two_rows(calculation, tmp_path, computed):
    (ions, options), output = CALLS[calculation], tmp_path / "scan.csv"
    output.write_text("".join((RELEASED / f"first_{calculation}.csv").read_text().splitlines(keepends=True)[:-1]))
    br.scan(ions, calculation, output=output, **options)
    assert computed == ions[-1:]


def test_versions_are_recorded(tmp_path, computed, monkeypatch):
    br.scan(["He"], output=(output := tmp_path / "scan.csv"))
    for module in (record, task):
        monkeypatch.setattr(module, "__version__", "99.0")
    with pytest.warns(br.PhysicsWarning, match=f"from version {br.__version__}"):
        assert br.scan(["He", "Li+"], output=output)["version"][2:4].tolist() == [br.__version__, "99.0"]
    output.write_text(output.read_text().replace(",2,3,lines", ",3,3,lines"))
    with pytest.raises(br.InputError, match="format 3, newer"):
        br.scan(["He"], output=output)


def test_a_new_option_that_is_off_leaves_files_valid(tmp_path, computed, monkeypatch):
    output = Path(shutil.copy(RELEASED / "first_lines.csv", tmp_path))
    monkeypatch.setitem(task.GROUND_OPTIONS, "novel", False)
    monkeypatch.setitem(task._CANONICAL, "novel", bool)
    quietly(br.scan, ["He"], count=2, output=output)
    assert not computed
    with pytest.raises(br.InputError, match="novel=True"):
        br.scan(["He"], count=2, novel=True, output=output)


def test_a_column_of_remarks_is_kept(tmp_path, computed):
    br.scan(["He"], output=(output := tmp_path / "scan.csv"))
    lines = zip(output.read_text().splitlines(), ("Remarks", "checked", "", ""), strict=True)
    output.write_text("".join(f"{line},{remark}\n" for line, remark in lines))
    assert "checked" in str(br.scan(["He", "Li+"], output=output))
    assert [row["remarks"] for row in rows_in(output)] == ["checked", *5 * [""]]
