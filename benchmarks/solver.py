"""The eigenproblem against one dense diagonalization, and its growth with the order.

python benchmarks/solver.py [xenon] [breit] [few] [scaling] [--device gpu]
"""

import json
from typing import Any

import numpy as np
from timing import in_new_process, main, peak_mb, report, seconds

import bspline_rpa as br
from bspline_rpa._mcdf.two_photon_tables import DIPOLE
from bspline_rpa._response.problem import Problem
from bspline_rpa._states.calculation import setting

BASIS = br.Basis(60, 8, 40.0)
SIZES = {1200: 27, 2500: 60, 6000: 147, 12000: 298}  # knot intervals that give about this order for Xe E1


def roots(ground: br.GroundState, device: Any, count: int | None = None) -> tuple[int, Any]:
    """Radial factors, assembly, factorization and the roots, from a converged ground state."""
    with setting({"device": device}):
        problem = Problem(ground._solution, DIPOLE)
        return problem.H.order, problem.spectrum(count).values


def _measure(size: int, device: str | None) -> None:
    """In a process of its own, so that its peak memory is its own."""
    bare, ground, found = peak_mb(), br.ground_state("Xe", basis=br.Basis(size, 8, 40.0)), []
    wall = seconds(lambda: found.append(roots(ground, device)[0]), repeats=1, warm_up=size < 100).wall
    print(json.dumps([found[0], wall, peak_mb() - bare]))


def xenon(device: str | None) -> None:
    ground = br.ground_state("Xe", basis=BASIS)
    order = roots(ground, device)[0]
    matrix = np.random.default_rng(0).standard_normal((order, order))
    baseline = seconds(lambda: np.linalg.eigh(matrix + matrix.T)).wall
    report(f"Xe E1, all {order} roots", seconds(lambda: roots(ground, device)).wall, baseline, "numpy eigh", 2)
    whole = seconds(lambda: br.excitations(ground, count=None, device=device)).wall
    report("the same with every strength and label", whole, baseline, "numpy eigh", 2)
    report(
        "peak memory",
        in_new_process("solver", f"_measure({BASIS.size}, {device!r})")[2],
        8e-6 * order**2,
        "one matrix",
        12,
        "MB",
    )


def breit(device: str | None) -> None:
    def lines(breit: bool) -> float:
        return seconds(
            lambda: br.excitations(br.ground_state("Xe", None, breit, BASIS, device=device), count=4), 2
        ).wall

    report("Xe ground state and E1 lines with Breit", lines(True), lines(False), "Coulomb alone", 3)


def few(device: str | None) -> None:
    ground, found = br.ground_state("Xe", basis=br.Basis(SIZES[6000], 8, 40.0)), {}
    some = seconds(lambda: found.update(some=roots(ground, device, 8)), 2).wall
    every = seconds(lambda: found.update(every=roots(ground, device)), 1, warm_up=device is not None).wall
    np.testing.assert_allclose(found["some"][1], found["every"][1][:8], rtol=1e-10)
    report(f"8 roots of order {found['some'][0]}", some, every, "all roots", 1 / 3)


def scaling(device: str | None) -> None:
    print(" order  time [s]  time/N³ [ns]  peak [MB]  peak [matrices]")
    for size in SIZES.values():
        order, wall, peak = in_new_process("solver", f"_measure({size}, {device!r})")
        print(
            f"{order:6} {wall:9.2f} {1e9 * wall / order**3:13.3f} {peak:10.0f} {peak / 8e-6 / order**2:16.1f}",
            flush=True,
        )


if __name__ == "__main__":
    main(xenon, breit, few, scaling)
