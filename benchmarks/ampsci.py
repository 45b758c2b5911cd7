"""CPU time against ampsci at equal accuracy: `python benchmarks/ampsci.py PATH_TO_AMPSCI [CASE ...]`.

The error of ampsci falls as the square of its grid step. It reaches five or six digits soonest on two coarse
grids, extrapolated to a step of zero, so that is what is timed. Build it without OpenMP, or set OMP_NUM_THREADS=1.
"""

import argparse
import csv
import json
import re
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from timing import machine, report, run, seconds

import bspline_rpa as br

FIVE_DIGITS, SIX_DIGITS = 5e-5, 5e-6
RADIUM_FM, XENON_FM = 5.715, 4.7859
RADIUM_POINTS, XENON_POINTS, COARSEST_POINTS = 420, 400, 300
FREQUENCIES = np.linspace(0.01, 0.2, 20)

OUR_RADIUM = f"""
import json, resource, sys
import bspline_rpa as br
ion = br.Atom("Ra+", nucleus=br.Fermi({RADIUM_FM}))
found = [br.hyperfine(ion, state, sys.argv[1]) for state in ("7s", "7p1/2", "7p3/2")]
peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
print(json.dumps([[hfs.a_mhz for hfs in found] + [found[-1].b_mhz_per_barn], peak]))
"""


def reference(name: str, column: str, **wanted: str) -> np.ndarray:
    with (Path(__file__).parents[1] / "tests" / "reference" / f"{name}.csv").open() as file:
        return np.array([float(row[column]) for row in csv.DictReader(file) if wanted.items() <= row.items()])


def timed(work: Callable[[], Any], repeats: int = 1, warm_up: bool = False) -> tuple[Any, float]:
    """The result and the CPU time."""
    results = []
    cpu = seconds(lambda: results.append(work()), repeats, warm_up).cpu
    return results[-1], cpu


def ampsci(program: Path, blocks: str, output: str | None = None) -> str:
    """What it prints for this input, or the file `output` that it writes."""
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "job.in").write_text(blocks)
        printed = run([program, "job.in"], cwd=folder)
        return Path(folder, output).read_text() if output else printed


def numbers(pattern: str, text: str, count: int) -> np.ndarray:
    if len(found := re.findall(pattern, text, re.MULTILINE)) != count:
        sys.exit(f"Expected {count} results from ampsci (commit 354bb1d), but it printed:\n{text}")
    return np.array(found, dtype=float)


def extrapolated(on_grid: Callable[[int], np.ndarray], points: int) -> np.ndarray:
    """The second grid has half the step."""
    return (4 * on_grid(2 * points - 1) - on_grid(points)) / 3


def check(exact: np.ndarray, tolerance: float, ours: Any, theirs: Any) -> None:
    errors = [np.max(abs(values / exact - 1)) for values in (ours, theirs)]
    verdict = "both reach" if max(errors) <= tolerance else "NOT BOTH reach"
    print(f"    relative error {errors[0]:.1e}, and {errors[1]:.1e} for ampsci: {verdict} {tolerance:.0e}", flush=True)


def radium(program: Path) -> None:
    def on_grid(points: int) -> np.ndarray:
        blocks = f"""
            Atom {{ Z = Ra; }}
            Nucleus {{ rrms = {RADIUM_FM}; }}
            Grid {{ r0 = 3e-6; rmax = 35; b = 8; num_points = {points}; }}
            HartreeFock {{ core = [Rn]; valence = 7sp; }}"""
        for rank in (1, 2):
            blocks += f"""
            Module::matrixElements {{
                operator = hfs; options {{ k = {rank}; mu = 1; I = 1; Q = 1; F = point; }}
                off-diagonal = false; rpa = TDHF; rpa_options {{ eps = 1e-10; eta = 0.15; }}
            }}"""
        return numbers(r"^ 7\S+ +7\S+ +\S+ +\S+ +(\S+)$", ampsci(program, blocks), 4)

    def ours(level: str) -> Any:
        return json.loads(run([sys.executable, "-c", OUR_RADIUM, level]))

    theirs, baseline = timed(lambda: extrapolated(on_grid, RADIUM_POINTS))
    (values, _), cpu = timed(lambda: ours("df+rpa"))
    report('Ra+ 7s, 7p1/2 and 7p3/2 at "df+rpa", with start-up', cpu, baseline, "ampsci", 1 / 5)
    check(reference("hyperfine", "value", ion="Ra+", level="df+rpa"), FIVE_DIGITS, values, theirs)


def their_xenon(points: int, module: str) -> str:
    return f"""
        Atom {{ Z = Xe; }}
        Nucleus {{ rrms = {XENON_FM}; }}
        Grid {{ r0 = 1e-5; rmax = 25; b = 4; num_points = {points}; }}
        HartreeFock {{ core = [Xe]; }}
        Module::{module}"""


def our_xenon(omega: Any) -> tuple[Any, float]:
    atom = br.Atom("Xe", nucleus=br.Fermi(XENON_FM))
    return timed(lambda: br.polarizability(br.ground_state(atom), omega), repeats=2, warm_up=True)


def static(program: Path) -> None:
    def on_grid(points: int) -> np.ndarray:
        return numbers(r"^HF +: +\S+ +(\S+)", ampsci(program, their_xenon(points, "polarisability {}")), 1)

    (theirs, baseline), (ours, cpu) = timed(lambda: extrapolated(on_grid, XENON_POINTS)), our_xenon(0.0)
    report("Xe static polarizability, with its ground state, once compiled", cpu, baseline, "ampsci", 1 / 20)
    check(reference("polarizabilities", "alpha", ion="Xe", rank="1", omega="0.0"), SIX_DIGITS, ours, theirs)


def dynamic(program: Path) -> None:
    module = f"""dynamicPolarisability {{
        method = MS; num_steps = {len(FREQUENCIES)}; omega_minmax = {FREQUENCIES[0]}, {FREQUENCIES[-1]}; filename = xe;
    }}"""
    table, baseline = timed(lambda: ampsci(program, their_xenon(COARSEST_POINTS, module), "a0_xe"))
    theirs, (ours, cpu) = numbers(r"^\d\S+ \S+ (\S+)", table, len(FREQUENCIES)), our_xenon(FREQUENCIES)
    report("Xe at twenty frequencies, with its ground state, once compiled", cpu, baseline, "ampsci", 1 / 20)
    off, failed = np.nanmax(abs(theirs / ours - 1)), np.isnan(theirs).sum()
    print(f"    ampsci, on a coarse grid, differs from these values by up to {off:.1e}, and gives {failed} NaN")


def main() -> None:
    cases = {case.__name__: case for case in (radium, static, dynamic)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("program", type=Path, nargs="?", help="the built program, or the folder that holds it")
    parser.add_argument("cases", nargs="*", help=f"any of {', '.join(cases)} (default: all)")
    arguments = parser.parse_args()
    if unknown := set(arguments.cases) - set(cases):
        parser.error(f"there is no case {min(unknown)}: choose from {', '.join(cases)}")
    if (program := arguments.program) and program.is_dir():
        program /= "ampsci"
    if not (program and program.is_file()):
        print(f"Skipped: ampsci is not at {program}." if program else "Skipped: give the path of ampsci.")
        return
    print(f"CPU time on {machine()}", flush=True)
    for name in arguments.cases or cases:
        cases[name](program.resolve())


if __name__ == "__main__":
    main()
