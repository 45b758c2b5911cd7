"""Photoionization of a ground level by the Flexible Atomic Code (M. F. Gu, Can. J. Phys. 86, 675 (2008); recalled).

    python benchmarks/fac.py PATH_TO_SFAC ION PHOTON_EV [PHOTON_EV ...]

FAC runs as in its example of photoionization: distorted waves in the local potential of the ground configuration,
with its own thresholds and no resonances. The ion has that configuration less one electron. FAC interpolates among six
energies up to about eight times a threshold, and extrapolates beyond them.
"""

import shutil
import sys
import tempfile
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
from timing import machine, run, seconds

import bspline_rpa as br
from bspline_rpa._atom.configuration import Filling, by_n_and_l, filling
from bspline_rpa._atom.elements import ELEMENTS

MB = 0.01  # FAC's unit is 1e-20 cm²


class Fac(NamedTuple):
    cross_section_mb: np.ndarray
    cpu: float  # in seconds, with the start of the program and its files


def _spelled(filled: Filling) -> str:
    return " ".join(f"{group[0].nl}{electrons}" for group, electrons in by_n_and_l(filled) if electrons)


def script(ion: str, photon_ev: Sequence[float], shells: str | None = None, multipoles: int = 1) -> str:
    """FAC's input. It leaves the cross sections in total.txt."""
    atom = br.Atom(ion)
    filled = filling(int(atom.Z), atom.electrons)
    occupied = {group[0].nl: group for group in filled}
    if unknown := set(names := shells.split() if shells else occupied) - set(occupied):
        raise ValueError(f"{ion} has no electron in {unknown.pop()}: name some of {' '.join(occupied)}.")
    holes = [filled | {occupied[name]: filled[occupied[name]] - 1} for name in names]
    lines = [
        f"SetAtom('{ELEMENTS[int(atom.Z)].symbol}')",
        f"Config('{_spelled(filled)}', group='atom')",
        *(f"Config('{_spelled(one)}', group='ion{i}')" for i, one in enumerate(holes)),
        "ConfigEnergy(0)",
        "OptimizeRadial(['atom'])",
        "ConfigEnergy(1)",
        "Structure('levels.b', ['atom'])",  # first, so that its lowest level is number 0
        *(f"Structure('levels.b', ['ion{i}'])" for i in range(len(holes))),
        "MemENTable('levels.b')",
        *(f"RRTable('waves.b', ['atom'], ['ion{i}'], {multipoles})" for i in range(len(holes))),
        f"TotalPICross('waves.b', 'total.txt', 0, [{', '.join(f'{energy:.6f}' for energy in photon_ev)}])",
    ]
    return "".join(f"{line}\n" for line in lines)


def photoionization(
    sfac: str | Path, ion: str, photon_ev: Sequence[float], shells: str | None = None, multipoles: int = 1
) -> Fac:
    """Out of all shells, or of those named as in "2s 2p". `multipoles` counts E1, M1, E2, M2, ... in this order."""
    program = Path(sfac).expanduser().resolve()
    with tempfile.TemporaryDirectory() as scratch:
        Path(scratch, "input.sf").write_text(script(ion, photon_ev, shells, multipoles))
        printed: list[str] = []
        cpu = seconds(lambda: printed.append(run([program, "input.sf"], cwd=scratch, timeout=3000)), warm_up=False).cpu
        # FAC may report an error and still exit with 0.
        total = Path(scratch, "total.txt")
        if not total.exists() or len(found := np.loadtxt(total, ndmin=2)) != len(photon_ev):
            raise SystemExit(f"FAC did not give the cross sections of {ion}:\n{printed[-1][-1000:]}")
    return Fac(MB * found[:, 1], cpu)


def main(arguments: list[str]) -> int:
    if len(arguments) < 3 or not shutil.which(Path(arguments[0]).expanduser()):
        print("Skipped: name FAC's program, an ion and photon energies in eV, as in `fac.py ~/fac/sfac/sfac Ne 30 60`.")
        return 0
    energies = list(map(float, arguments[2:]))
    found = photoionization(arguments[0], arguments[1], energies)
    print(f"FAC on {arguments[1]}: {found.cpu:.3g} s of CPU time on {machine()}")
    for energy, sigma in zip(energies, found.cross_section_mb, strict=True):
        print(f"{energy:10.6g} eV {sigma:10.4g} Mb")
    return 0


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
