import contextlib
import csv
import multiprocessing
import os
import re
import signal
import threading
import time
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import bspline_rpa as br
from bspline_rpa._tools.scan import task
from bspline_rpa._tools.scan.ions import atoms_of


@pytest.fixture
def computed(monkeypatch):
    """The names of the ions that get computed. The one named in `stop` is interrupted."""
    names, original = type("Names", (list,), {"stop": None})(), task.ground_state

    def ground_state(atom, **options):
        if atom.name == names.stop:
            raise KeyboardInterrupt
        names.append(atom.name)
        return original(atom, **options)

    monkeypatch.setattr(task, "ground_state", ground_state)
    return names


def test_rows_equal_single_runs():
    table = br.scan("He-like, Z = 10 to 11", count=2, breit=True, nucleus="point")
    single = br.excitations(br.ground_state(br.Atom("Na9+", nucleus=br.Point()), breit=True), count=2)
    assert table["ion"].tolist() == ["Ne8+", "Ne8+", "Na9+", "Na9+"]
    np.testing.assert_allclose(table["f_length"][2:], single.f_length, rtol=1e-10)
    assert "Na9+" in repr(table)


def test_a_state_keeps_its_identity():
    """From Ar8+ to W64+ the two 2p⁵3s levels swap their LS labels, and 3d levels come between them."""
    table = br.scan("Ne-like 18 74", count=5)
    (low, high) = ({row["state"]: (i, row["label"]) for i, row in enumerate(table.rows[k : k + 5])} for k in (0, 5))
    assert low["2p5 3s J=1 #1"] == (0, "2p5 3s 3P1")
    assert high["2p5 3s J=1 #1"] == (0, "2p5 3s 1P1")
    assert (low["2p5 3s J=1 #2"][0], high["2p5 3s J=1 #2"][0]) == (1, 3)


def test_one_failure_loses_no_other_row(tmp_path):
    with pytest.warns(br.PhysicsWarning, match="1 of 3 ions failed"):
        table = br.scan(["He", "Na", "Be"], count=1, output=tmp_path / "scan.csv")
    assert "odd number" in table.failures["Na"]
    assert np.isnan(table["energy_hartree"]).tolist() == [False, True, False]
    assert "imaginary" in table["warning"][2]
    with (tmp_path / "scan.csv").open() as file:
        assert [row["ion"] for row in csv.DictReader(file)] == ["He", "Be", "Na"]


def test_an_interrupted_scan_resumes(tmp_path, computed):
    output, computed.stop = tmp_path / "scan.csv", "Be2+"
    with pytest.raises(KeyboardInterrupt):
        br.scan("He-like 2-5", count=2, output=output)
    computed.stop = None
    resumed = br.scan("He-like 2-5", count=2, multipole="e1", output=output)
    assert computed == ["He", "Li+", "Be2+", "B3+"]
    assert resumed.rows == br.scan("He-like 2-5", count=2).rows
    assert {path.name for path in tmp_path.iterdir()} - {".scan.csv.lock"} == {"scan.csv"}


def test_a_scan_saved_by_a_spreadsheet_resumes(tmp_path, computed):
    output = tmp_path / "scan.csv"
    first = br.scan("He-like 2-3", "ground", output=output)
    text = re.sub(r"(?<=;)(-?[0-9]+)\.([0-9]+)(?=;)", r"\1,\2", output.read_text().replace(",", ";"))
    output.write_bytes(text.replace("\n", "\r\n").encode("utf-16"))
    assert br.scan("He-like 2-3", "ground", output=output).rows == first.rows
    assert len(computed) == 2


def test_a_scan_with_retyped_headings_resumes(tmp_path, computed):
    output = tmp_path / "scan.csv"
    first = br.scan("He-like 2-3", "ground", output=output)
    header, rows = output.read_text().split("\n", 1)
    output.write_text(header.replace("_", " ").title() + "\n" + rows.replace(" ", "\xa0"), encoding="utf-8")
    assert br.scan("He-like 2-3", "ground", output=output).rows == first.rows
    assert len(computed) == 2


def test_another_file_is_never_overwritten(tmp_path):
    output, notes = tmp_path / "scan.csv", tmp_path / "notes.csv"
    br.scan(["He"], "ground", output=output)
    notes.write_text("my,data\n1,2\n")
    for path, message in ((output, "another calculation"), (notes, "left alone")):
        before = path.read_bytes()
        with pytest.raises(br.InputError, match=message):
            br.scan(["He"], "ground", breit=True, output=path)
        assert path.read_bytes() == before


@pytest.mark.parametrize("kind", ["threads", pytest.param("processes", marks=pytest.mark.slow)])
def test_executors(kind):
    """A JAX device cannot be pickled, so its name is sent."""
    arguments, device = ("He-like 2-5", "ground"), jax.devices()[0] if kind == "processes" else None
    with (
        ThreadPoolExecutor(2)
        if kind == "threads"
        else ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool
    ):
        np.testing.assert_allclose(
            br.scan(*arguments, executor=pool, device=device)["energy_hartree"],
            br.scan(*arguments)["energy_hartree"],
            rtol=1e-12,
        )


@pytest.mark.filterwarnings(
    "ignore::DeprecationWarning", "ignore::ResourceWarning", "ignore::pytest.PytestUnraisableExceptionWarning"
)
@pytest.mark.slow
def test_a_dask_cluster_that_loses_a_worker(tmp_path):
    distributed = pytest.importorskip("distributed")
    output, killed = tmp_path / "scan.csv", []
    options = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    with distributed.LocalCluster(**options, local_directory=str(tmp_path)) as cluster:

        def kill_a_worker():
            deadline = time.monotonic() + 120
            while not output.exists() and time.monotonic() < deadline:
                time.sleep(0.01)
            os.kill(cluster.workers[0].pid, signal.SIGKILL)
            killed.append(len(output.read_text().splitlines()) - 1)

        killer = threading.Thread(target=kill_a_worker)
        killer.start()
        table = br.scan("He-like 2-31", "ground", executor=cluster.scheduler_address, output=output)
        killer.join()
    assert 0 < killed[0] < 30
    assert table["Z"].tolist() == list(range(2, 32))
    np.testing.assert_allclose(table["energy_hartree"], br.scan("He-like 2-31", "ground")["energy_hartree"], rtol=1e-13)


def test_other_calculations():
    alpha = br.scan(["He", "Li+"], "polarizability", omega=[0, 0.1])["alpha_au"]
    assert alpha[0] == pytest.approx(1.32203, rel=1e-5)
    assert alpha[1] > alpha[0] > alpha[3] > alpha[2]


@pytest.mark.parametrize(
    ("message", "arguments", "options"),
    [
        ("no option 'multipol'.*Did you mean multipole", ("He-like 2-3",), {"multipol": "M1"}),
        ("no option 'count'", ("He-like 2-3", "ground"), {"count": 2}),
        ("Unknown multipole", ("He-like 2-3",), {"multipole": "X"}),
        ("Cannot read the sequence", ("He-like",), {}),
        ("Z must be", ("Ne-like 2-20",), {}),
        ("has its own nucleus", ([br.Atom("He")],), {"nucleus": "point"}),
        ("executor must be", ("He",), {"executor": 4}),
        ("give one of them", ("He",), {"executor": "tcp://127.0.0.1:1", "workers": 2}),
        ("workers must be", ("He",), {"workers": 0}),
        ("folder is missing", ("He",), {"output": "no/such/folder/scan.csv"}),
    ],
)
def test_bad_input_fails_before_any_work(message, arguments, options, computed):
    with pytest.raises(br.InputError, match=message):
        br.scan(*arguments, **options)
    assert not computed


@given(
    st.integers(4, 120),
    st.integers(0, 20),
    st.sampled_from(["Be-like, Z = {} to {}", "be like {}-{}", "Be-like Z={}..{}"]),
)
def test_sequences_are_read(first, length, form):
    last = min(first + length, 120)
    assert atoms_of(form.format(first, last), {}) == [br.Atom(Z=Z, electrons=4) for Z in range(first, last + 1)]


@given(st.text() | st.text("0129 ,-.:=Zto", max_size=12).map("He-like".__add__))
def test_any_sequence_is_read_or_refused_cleanly(text):
    with contextlib.suppress(br.InputError):
        assert atoms_of(text, {})
