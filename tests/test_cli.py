import csv
import io
import json
import os
import subprocess
import sys

import pytest

from bspline_rpa import _cli
from bspline_rpa._io import progress


@pytest.fixture
def run(capsys, monkeypatch):
    monkeypatch.setattr(_cli, "use_compilation_cache", lambda: None)

    def call(*arguments, status=0):
        assert _cli.main(arguments) == status
        return capsys.readouterr()

    return call


def test_the_main_job_from_another_folder(tmp_path):
    command = [sys.executable, "-m", "bspline_rpa", "lines", "Be", "--active", "2s 2p"]
    for _ in range(2):
        done = subprocess.run(
            command,
            cwd=tmp_path,
            env=os.environ | {"XDG_CACHE_HOME": str(tmp_path)},
            capture_output=True,
            text=True,
            check=True,
        )
        (cells,) = [line.split() for line in done.stdout.splitlines() if line.startswith("2s2p 1P1")]
        assert [float(cells[i]) for i in (3, 6, 7)] == pytest.approx([0.19933, 1.3968, 1.3968], rel=2e-5)
        assert done.stderr == ""
    if sys.platform == "linux":
        assert any((tmp_path / "bspline-rpa" / "jax").iterdir())


def test_json_and_csv_hold_the_same_numbers(run):
    arguments = "lines", "Fe", "--charge", "24", "--multipole", "m2", "--count", "2", "--nucleus", "point"
    document = json.loads(run(*arguments, "--json").out)
    table = list(csv.DictReader(io.StringIO(run(*arguments, "--csv").out)))
    assert [line["rate_per_s"] for line in document["lines"]] == pytest.approx(
        [float(row["rate_per_s"]) for row in table]
    )
    assert (document["ion"], document["nucleus"], document["multipole"]) == ("Fe24+", {"model": "point"}, "M2")
    assert document["units"]["energy_hartree"] == "hartree"


def test_ground_and_polarizability(run):
    document = json.loads(run("ground", "Be", "--active", "2s,2p", "--rms-fm", "2.519", "--size", "50", "--json").out)
    assert document["ground_energy_hartree"] == pytest.approx(-14.61970639338, rel=1e-8)
    assert document["basis"] == {"size": 50, "order": 8, "radius_bohr": 40.0}
    document = json.loads(run("polarizability", "He", "--omega", "0", "0.5i", "--c6", "--json").out)
    static, imaginary = (row["alpha_au"] for row in document["polarizabilities"])
    assert imaginary < static == pytest.approx(1.3220303, rel=1e-5)
    assert document["polarizabilities"][0]["c6_au"] == pytest.approx(1.375, abs=1e-3)


def test_warnings_stay_out_of_the_output(run):
    done = run("lines", "Be", "--json")
    assert json.loads(done.out)["imaginary_hartree"] == pytest.approx([0.03564], abs=1e-5)
    assert done.err.startswith("bspline-rpa: warning:")


@pytest.mark.parametrize(
    "arguments",
    [
        "",
        "lines",
        "lines Xx",
        "lines Na",
        "lines He --multipole Q1",
        "lines He --count two",
        "lines He --json --csv",
        "ground He --count 2",
        "ground He --nucleus point --rms-fm 2",
        "ground He --nucleus uniform --skin-fm 1",
        "polarizability He --omega nan",
    ],
)
def test_bad_input_gets_one_line(run, arguments):
    done = run(*arguments.split(), status=2)
    assert done.out == ""
    assert done.err.startswith("bspline-rpa: error:")
    assert done.err.count("\n") == 1


@pytest.mark.parametrize("terminal", [True, False])
def test_progress_shows_only_on_a_terminal(run, monkeypatch, terminal):
    monkeypatch.setattr(progress, "_DELAY_S", 0.0)
    monkeypatch.setattr(progress, "_REFRESH_S", 0.001)
    monkeypatch.setattr(type(sys.stderr), "isatty", lambda self: terminal)
    assert ("Newton matrix" in run("ground", "Ar").err) == terminal


def test_scan_reports_a_failed_ion_and_keeps_the_rest(run):
    done = run("scan", "He", "Li", "--calculation", "ground", "--csv", status=1)
    helium, lithium = csv.DictReader(io.StringIO(done.out))
    assert float(helium["energy_hartree"]) == pytest.approx(-2.861813)
    assert "odd number" in lithium["error"]
