import csv
import io
import json
import os
import re
import subprocess
import sys

import jax
import pytest

import bspline_rpa as br
from bspline_rpa._numerics import progress
from bspline_rpa._tools import cli


@pytest.fixture
def run(capsys, monkeypatch):
    monkeypatch.setattr(cli, "use_compilation_cache", lambda: None)

    def call(*arguments, status=0):
        assert cli.main(arguments) == status
        return capsys.readouterr()

    return call


@pytest.mark.slow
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
    document = json.loads(
        run("polarizability", "He", "--method", "mcrrpa", "--omega", "0", "0.5i", "--c6", "--json").out
    )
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
        "ground Na --J 0",
        "lines Na --method tda --J 0",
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
    assert (", residual " in run("ground", "Ar").err) == terminal


def test_scan_reports_a_failed_ion_and_keeps_the_rest(run):
    done = run("scan", "He", "Li", "--calculation", "ground", "--csv", status=1)
    helium, lithium = csv.DictReader(io.StringIO(done.out))
    assert float(helium["energy_hartree"]) == pytest.approx(-2.861813)
    assert "odd number" in lithium["error"]


COMMANDS = [
    "ground He",
    "lines He --count 2",
    "sensitivities He --count 2",
    "polarizability He --c6",
    "transitions Ne8+ --count 3 --rank 1",
    "photoionization He --energy 25:60:4 21.2eV",
    "photoionization He --energy 40 --stieltjes",
    "photoionization He --energy 30 --nondipole",
    "photoionization He --energy 30 40 --angle 0 60",
    "resonances Be --active 2sp --frozen 1s --energy 10.4 11",
    "two-photon He --energy 13 15",
    "hyperfine Li 2p3/2",
    "scan He Li+ --count 1",
]
PURE_NUMBERS = r"gauge_gap|weight|occupation|[KZJq]|asymmetry|effective_n|(g?f_|rho|beta|gamma_|delta_|branching).*"


@pytest.mark.parametrize("command", COMMANDS)
@pytest.mark.slow
def test_every_number_has_its_unit_and_every_result_its_picture(run, tmp_path, command):
    words, picture = command.split(), tmp_path / "picture.png"
    plot = () if words[0] == "polarizability" else ("--plot", str(picture))
    document = json.loads(run(*words, *plot, "--json").out)
    *_, rows = document.values()
    numbers = {key for row in rows for key, value in row.items() if isinstance(value, float)}
    assert numbers
    assert [key for key in numbers - set(document["units"]) if not re.fullmatch(PURE_NUMBERS, key)] == []
    assert not plot or picture.read_bytes().startswith(b"\x89PNG")


def test_photon_energies_are_in_ev_unless_they_name_a_unit(run):
    done = run("photoionization", "He", "--energy", "40.8", "30.38828 nm", "1.4993723 hartree", "20", "--csv")
    *same, below = (float(row["cross_section_mb"]) for row in csv.DictReader(io.StringIO(done.out)))
    expected = br.photoionization(br.ground_state("He"), 40.8 * br.units.eV).cross_section_mb[0]
    assert same == pytest.approx([expected] * 3, rel=1e-5)
    assert below == 0


@pytest.mark.parametrize("command", ["lines He --count 1", "hyperfine Li 2s", "scan He --count 1"])
@pytest.mark.slow
def test_the_device_is_honoured(run, monkeypatch, command):
    used, place = set(), jax.device_put

    def watch(tree, where=None):
        used.update(getattr(where, "device_set", ()))
        return place(tree, where)

    monkeypatch.setattr(jax, "device_put", watch)
    run(*command.split(), "--c", "137.1", "--device", "cpu:1")
    assert used == {jax.devices()[1]}
    assert "no device 'cpu:7'" in run(*command.split(), "--device", "cpu:7", status=2).err
