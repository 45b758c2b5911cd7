"""Levels against GRASP's CPU time, against measurement, and for every neutral atom.

    python benchmarks/levels.py race PATH_TO_GRASP_BIN
    python benchmarks/levels.py layers PATH_TO_GRASP_BIN
    python benchmarks/levels.py measured
    python benchmarks/levels.py atoms [Z ...]

GRASP runs with its default grid and tolerances, from Thomas-Fermi orbitals, and is told which levels to take.
"""

import itertools
import re
import shutil
import statistics
import sys
import tempfile
import warnings
from collections import Counter
from fractions import Fraction
from pathlib import Path

from grasp import GRASP_C, PROGRAMS
from timing import machine, report, run, seconds

import bspline_rpa as br
from bspline_rpa._atom.configuration import filling, open_shells
from bspline_rpa._atom.shells import spell

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from common import rows
from measured_levels import SPACES, errors

LETTERS = "spdfg"


def _size(shell):
    return 2 + 4 * LETTERS.index(shell[1])


def _lists(atom, core, active, select):
    """For rcsfgenerate: one configuration of each parity, and all that the active electrons can make of it."""
    electrons, answers = atom.electrons - sum(map(_size, core)), []
    every = sorted(core + active)
    highest = ",".join(max(s for s in every if s[1] == l) for l in LETTERS if any(s[1] == l for s in every))
    for parity in "+-":
        if twice_j := [int(2 * Fraction(key[:-1])) for key in select if key[-1] == parity]:
            fillings = (Counter(one) for one in itertools.combinations_with_replacement(active, electrons))
            held = next(
                one
                for one in fillings
                if all(n <= _size(s) for s, n in one.items())
                and "+-"[sum(LETTERS.index(s[1]) * n for s, n in one.items()) % 2] == parity
            )
            words = (f"{s}({_size(s)},i)" if s in core else f"{s}({held[s]},*)" for s in every if s in core or held[s])
            answers += ["".join(words), "", highest, f"{min(twice_j)},{max(twice_j)}", electrons, "y"]
    return ["*", 0, *answers[:-1], "n"]


def chain(programs, atom, core, active, select, folder, varied="*", lists=None, timeout=1800):
    """GRASP's total energies. It starts from the orbitals that an earlier run left in the folder."""

    def ask(name, *lines):
        return run([programs / name], input="".join(f"{line}\n" for line in lines), cwd=folder, timeout=timeout)

    ask("rnucleus", atom.Z, atom.isotope, "y", atom.nucleus.rms_fm, atom.nucleus.skin_fm, 0, 0, 0, 0)
    ask("rcsfgenerate", *lists or _lists(atom, core, active, select))
    blocks = [block.split()[-1] for block in (folder / "rcsf.out").read_text().split("\n *")]
    (folder / "rcsf.out").rename(folder / "rcsf.inp")
    ask("rangular", "y")
    if earlier := (folder / "rwfn.out").exists():
        (folder / "rwfn.out").rename(folder / "earlier.w")
    ask("rwfnestimate", "y", *[1, "earlier.w", "*"] * earlier, 2, "*")
    numbers = [f"1-{select[block]}" if block in select else "" for block in blocks]
    printed = ask("rmcdhf", "y", *numbers, 5, varied, "" if earlier else "*", 1000)
    found = re.findall(r"^ +\d+ +[\d/]+ [+-] +(-\S+)", (folder / "rmcdhf.sum").read_text(), re.MULTILINE)
    if printed.count("Iteration number") >= 1000 or not found:
        raise SystemExit(f"GRASP did not converge for {atom.name}:\n{printed[-1000:]}")
    return sorted(float(energy.replace("D", "E")) for energy in found)


def _timed(steps):
    def work():
        with tempfile.TemporaryDirectory() as folder:
            work.energies = steps(Path(folder))

    return work


def race(programs):
    """The cases of levels_mcdf.csv. The target is for the median."""
    ratios = []
    for ion, group in itertools.groupby(rows("levels_mcdf"), lambda row: row["ion"]):
        first, *_ = group = list(group)
        atom = br.Atom(ion, nucleus=br.Fermi(float(first["rms_fm"])), c=GRASP_C)
        case = atom, first["core"].split(), first["active"].split(), Counter(r["J"] + r["parity"] for r in group)
        theirs = seconds(work := _timed(lambda folder, case=case: chain(programs, *case, folder)), 2, False).cpu
        ours = seconds(lambda case=case: br.levels(case[0], method=br.MCDF(case[2]), select=case[3]), 2).cpu
        gap = max(br.levels(atom, method=br.MCDF(case[2]), select=case[3]).total_energy / work.energies - 1, key=abs)
        print(f"{ion}: {ours:.2f} s against {theirs:.2f} s, ratio {ours / theirs:.2f}; energies differ by {gap:.1e}")
        ratios.append(ours / theirs)
    report("The median", statistics.median(ratios), 1.0, "GRASP", 1.5, "times")


def layers(programs):
    """C+ in n ≤ 4. GRASP adds one n at a time and varies only that, as its manual advises; we vary all orbitals."""
    atom, select = br.Atom("C+", c=GRASP_C), {"1/2-": 1, "3/2-": 1, "1/2+": 3, "3/2+": 3, "5/2+": 2}

    def steps(folder):
        for n in (2, 3, 4):
            active = [f"{k}{l}" for k in range(2, n + 1) for l in LETTERS[:k]]
            energies = chain(programs, atom, ["1s"], active, select, folder, f"{n}*" if n > 2 else "*")
        return energies

    theirs = seconds(work := _timed(steps), 1, False).cpu
    found = []
    ours = seconds(lambda: found.append(br.levels(atom, method=br.MCDF("n<=4"), select=select)), 1, False).cpu
    report(
        f"C+, n<=4, lowest level {found[0].total_energy[0]:.6f}", ours, theirs, f"GRASP, {work.energies[0]:.6f}", 1.0
    )


def measured(*ions):
    """The table of open shells in tests/README.md."""
    for ion, active, count in SPACES:
        for tune in (False, True)[: 1 + (ion in ("O2+", "S+"))] if ion in ions or not ions else ():
            found = (f"{name} {error:+.1%};" for name, error in errors(ion, active, count, tune).items())
            print(f"{ion}, {active}{', tuned' * tune}:", *found, flush=True)


def atoms(*numbers):
    """The lowest level of each neutral atom in its own open shells, against the NIST table."""
    for row in rows("ground_levels"):
        if row["Z"] in numbers or not numbers:
            Z = int(row["Z"])
            active = spell(shell for group in open_shells(filling(Z, Z)) for shell in group) or None
            with warnings.catch_warnings(action="ignore", category=br.PhysicsWarning):
                level = br.levels(br.Atom(Z=Z), 1, br.MCDF(active))[0]
            print(
                Z,
                level.atom.name,
                level.label,
                "" if Fraction(row["J"]) == level.J else f"NOT J = {row['J']}",
                flush=True,
            )


def main(arguments):
    tasks = {task.__name__: task for task in (race, layers, measured, atoms)}
    if not arguments or arguments[0] not in tasks:
        raise SystemExit(__doc__)
    name, *rest = arguments
    if name in ("race", "layers"):
        rest = [Path(one).expanduser().resolve() for one in rest]
        if not rest or not all(shutil.which(rest[0] / program) for program in PROGRAMS):
            raise SystemExit(f"Name the folder that holds GRASP's {', '.join(PROGRAMS)}.")
        print(f"CPU time on {machine()}")
    tasks[name](*rest)


if __name__ == "__main__":
    main(sys.argv[1:])
