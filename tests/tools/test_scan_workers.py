"""Workers that die, executors that close, and the shares of one machine. No card is needed: they are mocked."""

import os
import signal
import subprocess
import sys
import threading
import time
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from types import SimpleNamespace

import jax
import psutil
import pytest

import bspline_rpa as br
from bspline_rpa._numerics import memory, shares
from bspline_rpa._numerics.devices import names_of, resolve
from bspline_rpa._tools.scan import executors, task, workers

DASK_NOISE = pytest.mark.filterwarnings(
    "ignore::DeprecationWarning", "ignore::ResourceWarning", "ignore::pytest.PytestUnraisableExceptionWarning"
)


class Reporting(task.Task):
    """Tells where it runs. Li+ kills every worker that takes it, and He the first."""

    def __call__(self, atom):
        if atom.name == "Li+" or (atom.name == "He" and not self.options["mark"].exists()):
            self.options["mark"].touch()
            os.kill(os.getpid(), signal.SIGKILL)
        return [{"card": os.environ["CUDA_VISIBLE_DEVICES"], "pid": os.getpid(), "memory": self.memory_bytes}]


def wait_for(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


@pytest.mark.slow
def test_a_killed_worker_is_replaced(tmp_path, monkeypatch):
    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", "4,6")
    monkeypatch.setattr(workers, "common_bytes", lambda: 8e9)
    atoms = [br.Atom(Z=Z, electrons=2) for Z in range(2, 12)]
    found = workers.on_workers(Reporting("ground", {"mark": tmp_path / "mark"}), atoms, 2)
    rows = {atom.name: row for atom, (row,) in found}
    assert "Two workers were killed" in rows.pop("Li+")["error"]
    assert [(row["card"] in ("4", "6"), row["memory"]) for row in rows.values()] == 9 * [(True, 4e9)]
    assert not any(psutil.pid_exists(row["pid"]) for row in rows.values())
    assert os.environ["CUDA_VISIBLE_DEVICES"] == "4,6"


@pytest.mark.slow
@pytest.mark.parametrize(("name", "status"), [("SIGTERM", 143), ("SIGKILL", -9)])
def test_no_worker_outlives_the_command(name, status, tmp_path):
    output = tmp_path / "scan.csv"
    command = [sys.executable, "-m", "bspline_rpa", "scan", "Ne-like 10-90", "--workers", "2", "--output", output]
    with subprocess.Popen(command, env=os.environ | {"JAX_COMPILATION_CACHE_DIR": str(tmp_path)}) as scan:
        try:
            wait_for(output.exists)
            children = psutil.Process(scan.pid).children()
        finally:
            scan.send_signal(getattr(signal, name))
    assert (scan.returncode, len(children) >= 2) == (status, True)
    left = psutil.wait_procs(children, timeout=5)[1]
    assert [child for child in left if child.status() != psutil.STATUS_ZOMBIE] == []


@pytest.mark.slow
def test_a_script_without_a_main_guard_is_told(tmp_path):
    (script := tmp_path / "script.py").write_text("import bspline_rpa as br\nbr.scan('He-like 2-90', workers=1)\n")
    done = subprocess.run([sys.executable, script], capture_output=True, text=True, timeout=120, check=False)
    assert "The workers cannot start" in done.stderr.splitlines()[-1]


def test_an_executor_that_closes_says_so(monkeypatch):
    def rows_of(*_):
        wait_for(lambda: pool._work_queue.qsize() == 2)
        pool.shutdown(wait=False, cancel_futures=True)
        return [{"energy_hartree": 1.0}]

    monkeypatch.setattr(task, "rows_of", rows_of)
    with ThreadPoolExecutor(1) as pool:
        for failed in (["Li+", "Be2+"], ["He", "Li+", "Be2+"]):  # it closes on the way, and is closed from the start
            with pytest.warns(br.PhysicsWarning):
                failures = br.scan("He-like 2-4", executor=pool).failures
            assert [ion for ion, error in failures.items() if "closed before this ion" in error] == failed


def test_an_executor_that_breaks_says_so():
    class Broken(Executor):
        def submit(self, *_):
            (future := Future()).set_exception(BrokenProcessPool())
            return future

    with pytest.warns(br.PhysicsWarning):
        assert "lost a worker: run the scan again" in br.scan(["He"], executor=Broken()).failures["He"]


def test_the_workers_of_an_executor_divide_the_memory(monkeypatch):
    monkeypatch.setattr(executors, "common_bytes", lambda: 4e8)
    monkeypatch.setattr(task, "rows_of", lambda *_: memory.require(3e8, "This", "shrink it") or [{}])
    with ThreadPoolExecutor(2) as pool:
        assert not br.scan(["He"], executor=pool).failures
        with pytest.warns(br.PhysicsWarning):
            assert "0.2 GB is free for each worker" in br.scan(["He", "Li+"], executor=pool).failures["He"]


@DASK_NOISE
@pytest.mark.slow
def test_a_dask_cluster_takes_a_jax_device_and_closes(tmp_path):
    distributed = pytest.importorskip("distributed")
    options = {"n_workers": 1, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    with distributed.LocalCluster(**options, local_directory=str(tmp_path)) as cluster:
        output = tmp_path / "scan.csv"
        closer = threading.Thread(target=lambda: (wait_for(output.exists), cluster.close()))
        closer.start()
        with pytest.warns(br.PhysicsWarning, match="ions failed"):
            where = {"executor": cluster.scheduler_address, "device": jax.devices()[0]}
            table = br.scan("Ne-like 10-90", "ground", output=output, **where)
        closer.join()
    assert 0 < len(table.failures) < 81
    assert {"closed before this ion" in error for error in table.failures.values()} == {True}


def test_a_device_is_found_again_by_its_name():
    assert names_of(jax.devices()[:0:-1]) == ("cpu:2", "cpu:1")
    assert resolve(names_of(jax.devices()[1])) == (jax.devices()[1],)


@pytest.fixture
def machine(monkeypatch):
    """Three cards and eight cores."""
    listing = "".join(f"GPU {i}: NVIDIA A100 (UUID: GPU-{i})\n" for i in range(3))
    monkeypatch.setattr(shares.subprocess, "run", lambda *_, **__: SimpleNamespace(stdout=listing))
    monkeypatch.setattr(shares, "_cores", lambda: 8)
    for name in ("CUDA_VISIBLE_DEVICES", "OMP_NUM_THREADS", *shares._FRACTIONS):
        monkeypatch.delenv(name, raising=False)
    return monkeypatch


@pytest.mark.parametrize(
    ("device", "count", "asked", "cards", "fractions"),
    [
        (None, 2, None, "01", [0.75, 0.75]),
        ("gpu", 4, "gpu", "0120", [0.375, 0.75, 0.75, 0.375]),
        ("gpu:1", 3, "gpu", "111", [0.25, 0.25, 0.25]),
        ("gpu:2,gpu:0", 2, "gpu", "20", [0.75, 0.75]),
    ],
)
def test_cards_are_shared_out(machine, device, count, asked, cards, fractions):
    found, environments = shares.shared_out(device, count)
    assert found == asked
    assert "".join(one["CUDA_VISIBLE_DEVICES"] for one in environments) == cards
    assert [float(one["XLA_CLIENT_MEM_FRACTION"]) for one in environments] == fractions
    assert {one["OMP_NUM_THREADS"] for one in environments} == {str(8 // count)}


def test_what_the_user_or_the_batch_system_has_set_is_kept(machine):
    machine.setenv("CUDA_VISIBLE_DEVICES", "GPU-a,GPU-b")
    machine.setenv("XLA_PYTHON_CLIENT_MEM_FRACTION", "0.9")
    first, second = shares.shared_out("gpu:1", 2)[1]
    assert first == second
    assert (first["CUDA_VISIBLE_DEVICES"], float(first["XLA_PYTHON_CLIENT_MEM_FRACTION"])) == ("GPU-b", 0.45)
    assert "XLA_CLIENT_MEM_FRACTION" not in first
    assert shares.shared_out("cpu", 1)[1][0]["JAX_PLATFORMS"] == "cpu"
    with pytest.raises(br.InputError, match="last card is gpu:1"):
        shares.shared_out("gpu:2", 2)
