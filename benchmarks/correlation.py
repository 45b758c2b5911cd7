"""The multireference CI against GRASP's layers of singles and doubles, its share of time on a device, and its α.

    OMP_NUM_THREADS=1 python benchmarks/correlation.py race PATH_TO_GRASP_BIN [FACTOR]
    OMP_NUM_THREADS=1 python benchmarks/correlation.py share DEVICE [ION COUNT [REFERENCE ...]]
    python benchmarks/correlation.py alpha all|ATOM ...

GRASP adds one n at a time and varies only that. It is stopped when its worst term is as near to NIST as ours, or has
taken FACTOR (10) times our time. It has no Breit interaction, so the ground term's fine structure is left out.
"""

import subprocess
import sys
import tempfile
import time
from collections import Counter
from pathlib import Path

import jax
import numpy as np
from grasp import GRASP_C
from levels import chain
from timing import machine, peak_mb, report, seconds

import bspline_rpa as br
from bspline_rpa._numerics import kernels

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
import measured_survey as survey
from common import quietly

NEON = "1s(2,i)2s(2,i)2p(6,i)"
# The first n, the references of each parity, and the highest orbitals that they hold
CASES = {
    "O2+": (2, {"+": ["1s(2,i)2s(2,*)2p(2,*)", "1s(2,i)2p(4,*)"], "-": ["1s(2,i)2s(1,*)2p(3,*)"]}),
    "S+": (3, {"+": [f"{NEON}3s(1,*)3p(4,*)", f"{NEON}3s(2,*)3p(2,*)3d(1,*)"], "-": [f"{NEON}3s(2,*)3p(3,*)"]}),
    "Fe5+": (3, {"+": [f"{NEON}3s(2,*)3p(6,*)3d(3,*)"]}),
}


def _lists(references, select, n):
    answers = []
    for parity, own in references.items():
        twice_j = [round(2 * J) for J, its in select if its == parity]
        answers += [*own, "", ",".join(f"{n}{l}" for l in "spdfgh"[:n]), f"{min(twice_j)},{max(twice_j)}", 2, "y"]
    return ["*", 0, *answers[:-1], "n"]


def _race(programs, ion, factor):
    start, found = time.process_time(), survey.default_levels(ion)
    ours, own = time.process_time() - start, survey.entries(ion, found)
    terms = [n for n, one in enumerate(own) if not one.is_fine_structure]
    error = max(abs(own[n].error) for n in terms)
    select = Counter((level.J, "+" if level.parity > 0 else "-") for level in found)
    named = {f"{J:g}{parity}" if J % 1 == 0 else f"{2 * J:g}/2{parity}": n for (J, parity), n in select.items()}
    (first, references), spent, reached, energies = CASES[ion], 0.0, "nothing", []
    with tempfile.TemporaryDirectory() as folder:
        for n in range(first, 10):
            options = f"{n}*" if n > first else "*", _lists(references, select, n), max(factor * ours - spent, 1)

            def layer(options=options):
                try:
                    energies[:] = chain(programs, br.Atom(ion, c=GRASP_C), [], [], named, Path(folder), *options)
                except subprocess.TimeoutExpired:
                    energies.clear()

            spent += seconds(layer, 1, False).cpu
            if not energies:
                reached += f", stopped in n = {n}"
                break
            theirs = max(abs((energies[i] - energies[0]) / survey.CM / own[i].measured - 1) for i in terms)
            reached = f"{theirs:.1%} at n = {n} after {spent:.0f} s"
            if theirs <= error or spent > factor * ours:
                break
    report(f"{ion}, worst term {error:.1%}", ours, spent, f"GRASP, which reached {reached}", 0.1)


def race(programs, factor=10):
    for ion in CASES:
        _race(Path(programs).resolve(), ion, float(factor))


def share(device, ion="Fe+", count=63, *references):
    """Compilation counts as time outside the kernels.

    By default these are all levels of 3d⁶4s: one reference, whose orbitals and matrices many vectors share.
    """
    inside, clock = [0.0], time.process_time if device == "cpu" else time.perf_counter
    seen = set()
    method = br.CI(references or (["3d6 4s"] if ion == "Fe+" else None))

    def timed(compiled, *args, **kwargs):
        if (key := (compiled, *map(np.shape, jax.tree.leaves(args)))) not in seen:
            seen.add(key)
            compiled.lower(*args, **kwargs).compile()
        start = clock()
        found = jax.block_until_ready(compiled(*args, **kwargs))
        inside[0] += clock() - start
        return found

    kernels.launch, start = timed, clock()
    levels = quietly(br.levels, ion, int(count), method, device=device)._theory.wave_functions.levels
    total, sizes = clock() - start, [len(level.vector) for level in levels]
    print(f"{ion}: {sum(sizes):,} amplitudes in {len(sizes)} levels, the longest {max(sizes):,}; {peak_mb():.0f} MB")
    print(f"{inside[0]:.0f} s of {total:.0f} s in kernels, {inside[0] / total:.0%}; the target is 90% at 1e7")


# Recommended by Schwerdtfeger and Nagle, Mol. Phys. 117, 1200 (2019); recalled, but for B to F, Al, Si and Pb
ALPHAS = {"B": 20.5, "C": 11.3, "N": 7.4, "O": 5.3, "F": 3.74, "Ne": 2.661, "Al": 57.8, "Si": 37.3, "P": 25, "S": 19.4}
ALPHAS |= {"Cl": 14.6, "Ar": 11.083, "Sc": 97, "Ti": 100, "Fe": 62, "Cu": 46.5, "Ga": 50, "Ge": 40, "Kr": 16.78}
ALPHAS |= {"Xe": 27.32, "Pb": 47}


def alpha(*atoms):
    for atom in ALPHAS if atoms == ("all",) else atoms:
        found = br.polarizability_breakdown(quietly(br.levels, atom, 1)[0])
        error = found.scalar / ALPHAS[atom] - 1
        print(f"{atom}: {found.scalar:.4g} +- {found.scalar_uncertainty:.2g}, {error:+.1%}", flush=True)


if __name__ == "__main__":
    if len(sys.argv) < 3 or sys.argv[1] not in ("race", "share", "alpha"):
        raise SystemExit(__doc__)
    print(machine())
    {"race": race, "share": share, "alpha": alpha}[sys.argv[1]](*sys.argv[2:])
