"""A full disk, for which a limit on the size of files stands."""

import os
import subprocess
import sys

import pytest

import bspline_rpa as br

resource = pytest.importorskip("resource")
WRITERS = {
    "a.h5": ("levels", "Ar13+", "--count", "3", "--output", "a.h5"),
    "a.w": ("ground", "Ne8+", "--grasp", "a.w"),
    "a.png": ("ground", "Ne8+", "--plot", "a.png"),
    "a.wgfa": ("transitions", "Ne8+", "--chianti", "a"),
}
LIMITED = """
import resource, sys
from bspline_rpa._tools import cli
cli.use_compilation_cache = lambda: None
if "--plot" in sys.argv:
    import matplotlib.pyplot  # which may write its list of fonts
resource.setrlimit(resource.RLIMIT_FSIZE, (int(sys.argv[1]),) * 2)
sys.exit(cli.main(sys.argv[2:]))
"""


def limited(folder, size, *arguments, stdout=subprocess.PIPE):
    command = [sys.executable, "-B", "-c", LIMITED, str(size), *arguments]
    done = subprocess.run(command, cwd=folder, stdout=stdout, stderr=subprocess.PIPE, text=True)
    assert done.returncode == 1
    (line,) = done.stderr.splitlines()
    assert line.startswith("bspline-rpa: error: Cannot write ")
    assert os.strerror(27) in line
    return done


@pytest.mark.slow
@pytest.mark.parametrize("name", ["a.h5", *(pytest.param(name, marks=pytest.mark.slow) for name in list(WRITERS)[1:])])
def test_the_old_file_stays_and_the_result_is_printed(name, tmp_path):
    old = {tmp_path / own for own in (name, name.replace("wgfa", "elvlc"))}
    for path in old:
        path.write_text("old")
    assert "hartree" in limited(tmp_path, 1000, *WRITERS[name]).stdout
    assert {path: path.read_text() for path in tmp_path.iterdir()} == dict.fromkeys(old, "old")


@pytest.mark.slow
def test_a_scan_prints_the_ions_that_its_file_lacks(tmp_path):
    br.scan(["He"], "ground", output=tmp_path / "a.csv", progress=False)
    before = (tmp_path / "a.csv").read_bytes()
    done = limited(tmp_path, len(before), "scan", "He", "Li+", "Be2+", "--calculation", "ground", "--output", "a.csv")
    assert all(ion in done.stdout for ion in ("He", "Li+", "Be2+"))
    assert (tmp_path / "a.csv").read_bytes() == before
    assert not list(tmp_path.glob("*.part"))


@pytest.mark.slow
def test_an_output_that_is_redirected(tmp_path):
    with (tmp_path / "out").open("w") as file:
        limited(tmp_path, 50, "ground", "He", stdout=file)
