"""What cannot fit, or cannot be written, is refused before the work."""

import contextlib
import gc
import os
import sys
import tempfile
import weakref
from pathlib import Path

import psutil
import pytest

import bspline_rpa as br
from bspline_rpa._io.files import writable
from bspline_rpa._numerics import memory
from bspline_rpa._tools import cli

MB = 10**6
GROUPS = {
    "SLURM, version 2": (
        "0::/slurm/job_7/step_0\n",
        {
            "slurm/job_7/step_0/memory.max": "max",
            "slurm/job_7/memory.max": 90 * MB,
            "slurm/job_7/memory.current": 70 * MB,
            "slurm/job_7/memory.stat": f"anon {40 * MB}\nactive_file {10 * MB}\ninactive_file {20 * MB}\n",
            "slurm/job_8/memory.max": MB,
        },
    ),
    "SLURM, version 1": (
        "5:cpu,cpuacct:/other\n4:memory:/slurm/job_7\n0::/\n",
        {
            "memory/memory.limit_in_bytes": 2**63 - 4096,
            "memory/slurm/job_7/memory.limit_in_bytes": 90 * MB,
            "memory/slurm/job_7/memory.usage_in_bytes": 70 * MB,
            "memory/slurm/job_7/memory.stat": f"inactive_file 0\ntotal_inactive_file {30 * MB}\n",
            "memory/other/memory.limit_in_bytes": MB,
        },
    ),
    "a parent that others have filled": (
        "0::/user.slice/run.scope\n",
        {
            "user.slice/run.scope/memory.max": 80 * MB,
            "user.slice/memory.max": 500 * MB,
            "user.slice/memory.current": 450 * MB,
        },
    ),
    "a container that sees its group as the root": (
        "4:memory:/docker/abc\n",
        {"memory/memory.limit_in_bytes": 60 * MB, "memory/memory.usage_in_bytes": 10 * MB},
    ),
}


@pytest.mark.parametrize("case", GROUPS)
def test_the_limit_of_a_control_group(case, tmp_path, monkeypatch):
    membership, files = GROUPS[case]
    for name, content in (files | {"own": membership}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(f"{content}\n")
    monkeypatch.setattr(memory, "_GROUPS", tmp_path)
    monkeypatch.setattr(memory, "_MEMBERSHIP", tmp_path / "own")
    assert memory.available_bytes() == 50 * MB


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces these limits")
@pytest.mark.parametrize(("name", "used"), [("RLIMIT_AS", "vms"), ("RLIMIT_DATA", "data")])
def test_ulimit(name, used):
    process, kind = psutil.Process(), getattr(psutil, name)
    before = process.rlimit(kind)
    process.rlimit(kind, (getattr(process.memory_info(), used) + 300 * MB, before[1]))
    try:
        with pytest.raises(br.InputError, match=r"0\.3 GB is free"):
            memory.require(400 * MB, "This", "shrink it")
    finally:
        process.rlimit(kind, before)


@pytest.fixture
def folder():
    if os.name != "posix":
        pytest.skip("needs POSIX permissions")
    with tempfile.TemporaryDirectory() as name:
        yield Path(name)


@contextlib.contextmanager
def unprivileged():
    """Permissions do not bind root."""
    os.seteuid((user := os.geteuid()) or 65534)
    try:
        yield
    finally:
        os.seteuid(user)


@pytest.mark.parametrize(
    "line",
    [
        "ground He --output {}/a.h5",
        "ground He --grasp {}/a.w",
        "lines He --chianti {}/a",
        "scan He --output {}/a.csv",
    ],
)
def test_a_writable_file_in_a_read_only_folder(line, folder, capsys, monkeypatch):
    monkeypatch.setattr(cli, "use_compilation_cache", lambda: None)
    for ending in ("h5", "w", "elvlc", "wgfa", "csv"):
        (folder / f"a.{ending}").touch()
        (folder / f"a.{ending}").chmod(0o666)
    folder.chmod(0o555)
    cli.parser(), br.Atom("He")  # load what the other user may not read
    with unprivileged():
        assert cli.main(line.format(folder).split()) == 2
    printed = capsys.readouterr()
    assert "folder is read-only" in printed.err
    assert not printed.out


def test_other_files_that_cannot_be_replaced(folder):
    folder.chmod(0o777)
    (path := folder / "kept.h5").touch(0o444)
    with unprivileged(), pytest.raises(br.InputError, match="Permission denied"):
        writable(path)
    with pytest.raises(br.InputError, match="too long"):
        writable(folder / (300 * "a"))
    if os.geteuid() == 0:  # only root can make a file that belongs to someone else
        folder.chmod(0o1777)
        path.chmod(0o666)
        with unprivileged(), pytest.raises(br.InputError, match="only its owner"):
            writable(path)


@pytest.mark.parametrize("points", ["1000000000", "1e9", "0", "2.5", "-3"])
def test_a_range_is_blamed_on_its_number_of_points(points):
    with pytest.raises(br.InputError, match="whole number of 2 to 100,000 points"):
        br.photoionization(br.ground_state("He"), f"30:60:{points} eV")


def test_the_cores_of_earlier_calculations_are_let_go():
    """They hold nearly all the memory of a valence electron, and only the last two are kept."""
    cores, correlation = weakref.WeakSet(), br.Correlation(None, 1, False, False)
    for c in range(130, 136):
        found = br.levels(br.Atom("Be+", c=c), count=1, correlation=correlation, basis=br.Basis(30, 6, 20.0))
        br.polarizability(found[0])
        cores.update([found._theory.core, found._theory.complete.core])
    del found
    gc.collect()
    assert len(cores) <= 2


@pytest.mark.slow
def test_an_l_max_that_serves_the_levels_serves_their_polarizability():
    found = br.levels("Li", count=1, correlation=br.Correlation(l_max=4, screening=False))
    assert br.polarizability(found[0]) == pytest.approx(164.11, rel=3e-3)  # Hylleraas calculations
