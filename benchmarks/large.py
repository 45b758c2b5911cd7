"""Large active spaces: what they cost, how that grows, and how much of it a device can take.

python benchmarks/large.py [argon] [share] [growth] [gains] [sequences] [--device gpu]
"""

import itertools
import json
import time
import warnings
from typing import Any

import jax
import numpy as np
from timing import in_new_process, main, peak_mb, report, seconds

import bspline_rpa as br
from bspline_rpa._basis.symmetry import SCALAR
from bspline_rpa._ci.space import count_determinants, count_states
from bspline_rpa._mcdf import factors, room
from bspline_rpa._mcdf.two_photon_tables import DIPOLE
from bspline_rpa._numerics import kernels
from bspline_rpa._response.problem import MATRICES

NEON = "2s 2p 3s 3p 3d"
SPACES = ("Ar", "3s 3p 3d"), ("Be", "1s 2sp 3spd 4spdf"), ("Ne", NEON), ("C", "n<=5"), ("Ne", f"{NEON} 4s 4p")
warnings.simplefilter("ignore", br.PhysicsWarning)


def _lines(ion: str, active: str | None, device: str | None) -> br.Lines:
    return br.excitations(br.ground_state(ion, active, device=device), count=2)


def _peak_of_argon(device: str | None) -> None:
    _lines("Ar", "3s 3p 3d", device)
    print(peak_mb())


def argon(device: str | None) -> None:
    ours, plain = (seconds(lambda active=active: _lines("Ar", active, device), 2).cpu for active in ("3s 3p 3d", None))
    report('Ar "3s 3p 3d", ground state and two lines', ours, plain, "plain Ar", 5)
    report("its peak memory", in_new_process("large", f"_peak_of_argon({device!r})"), 1500, "the aim", 1, "MB")


def share(device: str | None) -> None:
    """The time outside the kernels is what no device can shorten."""
    inside = []

    def timed(compiled: Any, *args: Any, **kwargs: Any) -> Any:
        start, found = time.perf_counter(), jax.block_until_ready(compiled(*args, **kwargs))
        inside.append(time.perf_counter() - start)
        return found

    kernels.launch = factors.launch = timed
    for ion, active in (("Ne", NEON), ("Be", "n<=5")):
        _lines(ion, active, device or "cpu")
        inside.clear()
        wall = seconds(lambda ion=ion, active=active: _lines(ion, active, device or "cpu"), 1, warm_up=False).wall
        part = sum(inside) / wall
        print(
            f'{ion} "{active}": {part:.0%} of {wall:.1f} s in kernels, so a device can gain {1 / (1 - part):.0f} times',
            flush=True,
        )
        report("the time outside them", wall - sum(inside), wall, "the whole", 0.03)


def _measure(ion: str, active: str, device: str | None) -> None:
    bare, start = peak_mb(), time.process_time()
    ground = br.ground_state(ion, active, device=device)
    first, alpha, model = time.process_time() - start, br.polarizability(ground), ground._solution.model
    estimate = sum(room.need(model, DIPOLE, frozenset(), MATRICES, dense=False)[:3]) / 1e6
    sizes = count_states(model.space, SCALAR), count_determinants(model.space, SCALAR)
    print(json.dumps([*sizes, first, time.process_time() - start, peak_mb() - bare, estimate, ground.energy, alpha]))


def growth(device: str | None) -> None:
    print(" " * 29 + "states  determinants  ground [s]  and alpha [s]  peak [MB]  estimate        energy    alpha")
    rows = []
    for ion, active in SPACES:
        rows.append(in_new_process("large", f"_measure({ion!r}, {active!r}, {device!r})"))
        print(
            "{:3}{:23} {:8,} {:13,} {:11.1f} {:14.1f} {:10.0f} {:9.0f} {:13.7f} {:8.4f}".format(ion, active, *rows[-1]),
            flush=True,
        )
    logs = np.log(np.array(rows)[:, 1:5])
    for name, column in (("time", 2), ("memory", 3)):
        whole, last = ((logs[-1, column] - logs[i, column]) / (logs[-1, 0] - logs[i, 0]) for i in (0, 2))
        print(f"{name} grows as determinants to the power {whole:.2f} in all, {last:.2f} from Ne to Ne; target 1.3")


def gains(device: str | None) -> None:
    """The figures that tests/README.md holds against measurement."""
    spaces = {
        "Be": ("2s 2p", SPACES[1][1]),
        "Ne": (None, NEON),
        "Ar": (None, "3s 3p 3d"),
        "Ca": ("4s 4p 3d", "3p 3d 4s 4p"),
    }
    for ion, active in ((ion, active) for ion, pair in spaces.items() for active in pair):
        lines = _lines(ion, active, device)
        print(
            f"{ion:3}{active!s:20}{lines.energy[1] / br.units.inverse_cm:8.0f} {br.polarizability(lines.ground):.4g}",
            flush=True,
        )
    for ion, method, energies in (
        ("Ar", br.photoionization, [20, 25, 40, 48, 60, 80]),
        ("Ne", br.stieltjes, [25, 30, 40, 60, 80]),
    ):
        for active in spaces[ion]:
            spectrum = method(br.ground_state(ion, active, device=device), np.array(energies) * br.units.eV)
            print(f"{ion:3}{active!s:20}{spectrum.cross_section_mb.round(3)} Mb at {energies} eV", flush=True)


def sequences(device: str | None) -> None:
    """Whether each converges and gives lines, and what confining the correlation orbitals costs."""
    ions = "He Ar16+ Sn48+ U90+ Be Ar14+ Xe50+ U88+ Mg Fe14+ Xe42+ U80+"
    for ion, n in itertools.product(ions.split(), (3, 4, 5)):
        lines = _lines(ion, f"n<={n}", device)
        confined, gap = lines.ground._solution.model.confined, abs(lines.f_velocity / lines.f_length - 1).max()
        print(
            f"{ion:6} n<={n} {confined=!s:5} {lines.labels} {lines.energy.round(6)} gauge gap {gap:.0e}",
            flush=True,
        )


if __name__ == "__main__":
    main(argon, share, growth, gains, sequences)
