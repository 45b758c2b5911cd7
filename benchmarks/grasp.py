"""MCDF ground states against GRASP: whether it stays at our orbitals, and the CPU time at equal accuracy.

    python benchmarks/grasp.py PATH_TO_GRASP_BIN [small | large]

GRASP runs with its default grid and tolerances. Errors count from our energy in a large basis. We are timed in the
smallest basis that errs no more than GRASP does, after one run that warms up, and in the automatic basis as well.
"""

import re
import shutil
import sys
import tempfile
from pathlib import Path
from typing import Any

from timing import machine, report, run, seconds

import bspline_rpa as br

PROGRAMS = "rnucleus", "rcsfgenerate", "rangular", "rwfnestimate", "rmcdhf"
GRASP_C = 137.035999139
# The closed core, the valence n, and the highest orbital of each l.
CASES = {
    "Be": ("1s", 2, "2s,2p"),
    "Mg": ("1s 2s 2p", 3, "3s,3p"),
    "Ba": ("1s 2s 2p 3s 3p 3d 4s 4p 4d 5s 5p", 6, "6s,6p,4d"),
}
# The active space, the one below it, the reference, the highest orbitals, the excitations and the layer that is varied.
LAYERS = {
    "Ne": ("2s 2p 3s 3p 3d", None, "1s(2,i)2s(2,*)2p(6,*)", "3s,3p,3d", 8, "3*"),
    "Be": ("1s 2sp 3spd 4spdf", "1s 2sp 3spd", "1s(2,*)2s(2,*)", "4s,4p,4d,4f", 4, "4*"),
}
TARGET = 1.0


def nucleus(atom: br.Atom) -> list[Any]:
    return [atom.Z, atom.isotope, "y", atom.nucleus.rms_fm, atom.nucleus.skin_fm, 0, 0, 0, 0]


def answers(atom: br.Atom, start: str | None) -> dict[str, list[Any]]:
    """What each program asks for. It starts from the file `start`, or else from Thomas-Fermi orbitals."""
    core, n, highest = CASES[atom.name]
    closed = "".join(f"{shell}({2 + 4 * 'spd'.index(shell[1])},i)" for shell in core.split())
    return {
        "rnucleus": nucleus(atom),
        "rcsfgenerate": ["*", 0, f"{closed}{n}s(2,i)", f"{closed}{n}p(2,i)", "", highest, "0,0", 0, "n"],
        "rangular": ["y"],
        "rwfnestimate": ["y", 1, start, "*"] if start else ["y", 2, "*"],
        "rmcdhf": ["y", 1, "*", "", 1000],  # no nodes are enforced: with them Mg fails from Thomas-Fermi orbitals
    }


def chain(programs: Path, atom: br.Atom, folder: Path, start: Any = None, given: Any = None) -> tuple[float, int]:
    """GRASP's energy and its number of cycles. Its orbitals are left in rwfn.out."""
    shutil.rmtree(folder, ignore_errors=True)
    folder.mkdir()
    if start:
        br.write_grasp(start, folder / "ours.w")
    for name, lines in (given or answers(atom, start and "ours.w")).items():
        printed = run([programs / name], input="".join(f"{line}\n" for line in lines), cwd=folder, timeout=3000)
        if name == "rcsfgenerate":
            (folder / "rcsf.out").rename(folder / "rcsf.inp")
    level = re.search(r"Hartrees.*?\+\s+(\S+)", (folder / "rmcdhf.sum").read_text(), re.DOTALL)
    if not level or (cycles := printed.count("Iteration number")) >= 1000:
        raise SystemExit(f"GRASP did not converge for {atom.name}:\n{printed[-1000:]}")
    return float(level[1].replace("D", "E")), cycles


def restart(programs: Path, ground: br.GroundState, folder: Path) -> bool:
    """Whether GRASP, started from our orbitals, stays there."""
    energy, cycles = chain(programs, ground.atom, folder, ground)
    moved, change = 1 - br.compare(ground, folder / "rwfn.out")["overlap"].min(), abs(energy / ground.energy - 1)
    stays = moved < 1e-8 and change < 1e-8
    print(
        f"{ground.atom.name} from our file: {cycles} cycles, energy changes by {change:.1e} of itself, "
        f"largest 1 - overlap {moved:.1e}: {'stays' if stays else 'MOVES'}"
    )
    return stays


def race(programs: Path, ground: br.GroundState, folder: Path) -> None:
    atom, active, radius = ground.atom, ground.active, ground.basis.radius
    exact = br.ground_state(atom, active, basis=br.Basis(110, 10, 1.3 * radius)).energy
    energy, cycles = chain(programs, atom, folder)
    theirs, error = seconds(lambda: chain(programs, atom, folder), repeats=5).cpu, abs(energy / exact - 1)
    if error > 1e-7:
        raise SystemExit(f"GRASP found another state of {atom.name}, at {energy} hartree in place of {exact}.")
    against = f"GRASP (error {error:.1e}, {cycles} cycles)"
    bases = (br.Basis(size, 8, radius) for size in range(30, 111, 4))
    equal = next((b for b in bases if abs(br.ground_state(atom, active, basis=b).energy / exact - 1) <= error), None)
    if equal is None:
        print(f"{atom.name}: no basis of order 8 reaches the accuracy of {against}")
    for basis in [equal] * bool(equal) + [None]:
        found = br.ground_state(atom, active, basis=basis)
        ours = seconds(lambda basis=basis: br.ground_state(atom, active, basis=basis), repeats=5).cpu
        what = f"{'equal accuracy' if basis else 'automatic basis'}, {found.basis.size} intervals"
        report(f"{atom.name}, {what} (error {abs(found.energy / exact - 1):.1e})", ours, theirs, against, TARGET)


def layer(programs: Path, name: str, folder: Path) -> None:
    """GRASP gets the inner orbitals from us and varies the last layer. We vary all, from nothing, tables included."""
    atom, (active, below, reference, highest, excitations, varied) = br.Atom(name, c=GRASP_C), LAYERS[name]
    given = {
        "rnucleus": nucleus(atom),
        "rcsfgenerate": ["*", 0, reference, "", highest, "0,0", excitations, "n"],
        "rangular": ["y"],
        "rwfnestimate": ["y", 1, "ours.w", "*", 2, "*"],
        "rmcdhf": ["y", 1, varied, "", 100],
    }
    start, found = br.ground_state(atom, below), []
    ours = seconds(lambda: found.append(br.ground_state(atom, active).energy), 1, warm_up=False).cpu
    theirs = seconds(lambda: found.extend(chain(programs, atom, folder, start, given)), 1, warm_up=False).cpu
    report(
        f'{name} "{active}" (E = {found[0]:.7f})',
        ours,
        theirs,
        f"GRASP (E = {found[1]:.7f}, {found[2]} cycles)",
        TARGET,
    )


def main(arguments: list[str]) -> int:
    programs = Path(arguments[0]).expanduser().resolve() if arguments else None
    if missing := [name for name in PROGRAMS if not programs or not shutil.which(programs / name)]:
        print(f"Skipped: name the folder that holds GRASP's {', '.join(missing)}, as in `grasp.py ~/grasp/bin`.")
        return 0
    print(f"CPU time on {machine()}")
    stayed = []
    with tempfile.TemporaryDirectory() as scratch:
        for name, (_, n, _) in CASES.items() if "large" not in arguments else ():
            ground = br.ground_state(br.Atom(name, c=GRASP_C), f"{n}s {n}p")
            stayed.append(restart(programs, ground, Path(scratch, "grasp")))
            race(programs, ground, Path(scratch, "grasp"))
        for name in LAYERS if "small" not in arguments else ():
            layer(programs, name, Path(scratch, "grasp"))
    return 0 if all(stayed) else 1


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
