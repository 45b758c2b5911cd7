"""Two valence electrons beside ampsci: `OMP_NUM_THREADS=1 python benchmarks/strontium.py PATH_TO_AMPSCI CASE`.

"race" times twelve levels of Sr and their E1 lines, and takes about an hour. "second-order" sets
`CI(core="second-order")` beside ampsci for Mg and Ca, with s, p and d waves in both.
"""

import argparse
import json
import re
import tempfile
from pathlib import Path

import numpy as np
from ampsci import timed
from timing import in_new_process, machine, peak_mb, report, run

import bspline_rpa as br

OFF = {"breit": False, "qed": False, "recoil": False}  # as in the peer's job
STRONTIUM = """
    Atom { Z = Sr; }
    Grid { r0 = 1e-5; rmax = 50; num_points = 1000; }
    HartreeFock { core = [Kr]; }
    Basis { number = 30; order = 7; r0 = 1e-4; rmax = 35; states = 30spdfgh; }
    CI {
        ci_basis = 16spdf; J+ = 0,1,2,3; J- = 0,1,2; num_solutions = 3; sigma1 = true; sigma2 = true; n_min_core = 3;
        ci_file = false;
    }
    Module::CI_matrixElements { operator = E1; rpa = true; omega = 0.1; }"""
SMALL = """
    Atom {{ Z = {name}; }}
    Grid {{ r0 = 1e-5; rmax = 50; num_points = 1000; }}
    HartreeFock {{ core = {core}; }}
    Basis {{ number = 30; order = 7; r0 = 1e-3; rmax = 30; states = 26spd; }}
    CI {{
        ci_basis = 20spd; cis2_basis = 8spd; J+ = 0,1,2; J- = 0,1; num_solutions = 2; sigma1 = true; sigma2 = true;
        n_min_core = {n}; denominators = Fermi; ci_file = false;
    }}"""
NIST = {"3P1": (1, -1, 0, 14504.334), "1P1": (1, -1, 1, 21698.452), "3D1": (1, 1, 0, 18159.040)}  # J, parity, number


def their_levels(printed: str) -> dict[tuple[int, int, int], float]:
    """In hartree from the closed core, by J, parity and number."""
    rows = re.findall(r"^ *(\d) +([+-]1) +(\d+) +\S+ +\d+ +\S+ +(-\d\.\d+) ", printed, re.MULTILINE)
    return {(int(J), int(parity), int(n)): float(energy) for J, parity, n, energy in rows}


def our_strontium() -> None:
    found = br.levels("Sr", 12, **OFF)
    br.transitions(found, rank=1)
    print(json.dumps([[found[name].energy for name in ("5s5p 3P1", "5s5p 1P1", "4d5s 3D1")], peak_mb()]))


def race(program: Path) -> None:
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "job.in").write_text(STRONTIUM)
        printed, baseline = timed(lambda: run([program, "job.in"], cwd=folder))
    (ours, peak), cpu = timed(lambda: in_new_process("strontium", "our_strontium()"))
    report("Twelve levels of Sr and their E1 lines, with start-up", cpu, baseline, "ampsci", 0.1)
    report("Its peak memory", peak / 1e3, 4, "the limit", 1, "GB")
    theirs = their_levels(printed)
    for (name, (*key, measured)), own in zip(NIST.items(), ours, strict=True):
        errors = np.array([own, theirs[tuple(key)] - theirs[0, 1, 0]]) / br.units.inverse_cm / measured - 1
        print(f"    {name}: {errors[0]:+.2%} from measurement, and ampsci {errors[1]:+.2%}")


def second_order(program: Path) -> None:
    for name, core, n, shells in (("Mg", "[Ne]", 2, "2s 2p"), ("Ca", "[Ar]", 3, "3s 3p")):
        with tempfile.TemporaryDirectory() as folder:
            Path(folder, "job.in").write_text(SMALL.format(name=name, core=core, n=n))
            theirs = their_levels(run([program, "job.in"], cwd=folder))
        method = br.CI(core="second-order", l_max=2, extrapolate=False, shells=shells)
        found = br.levels(name, select={"0+": 2, "1+": 1, "2+": 1, "0-": 1, "1-": 2}, method=method, **OFF)
        for i, level in enumerate(found):
            number = sum((other.J, other.parity) == (level.J, level.parity) for other in list(found)[:i])
            peer = (theirs[int(level.J), level.parity, number] - theirs[0, 1, 0]) / br.units.inverse_cm
            print(f"{name} {level.label}: {level.energy / br.units.inverse_cm:.1f} cm-1, and ampsci {peer:.1f}")


def main() -> None:
    cases = {"race": race, "second-order": second_order}
    parser = argparse.ArgumentParser()
    parser.add_argument("program", type=Path)
    parser.add_argument("case", choices=cases)
    arguments = parser.parse_args()
    print(f"CPU time on {machine()}", flush=True)
    cases[arguments.case](arguments.program.resolve())


if __name__ == "__main__":
    main()
