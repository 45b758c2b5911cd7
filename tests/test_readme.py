"""The README's commands run as they are written. Its Python runs as a doctest."""

import re
import shlex
import subprocess
import sys
from pathlib import Path

import pytest

README = (Path(__file__).parents[1] / "README.md").read_text()


@pytest.mark.slow
@pytest.mark.parametrize("line", re.findall(r"^bspline-rpa (.*)", README, re.MULTILINE))
def test_a_command(line, tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    command = [Path(sys.executable).with_name("bspline-rpa"), *shlex.split(line)]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")
    assert "[hartree]" in done.stdout
