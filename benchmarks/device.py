"""The tables to send us from a GPU: each method on the device beside the host, and one CI vector on several devices.

    python benchmarks/device.py [small] [methods] [memory] [--device gpu]

Without --device it takes all that JAX finds. `small` are lesser jobs, for a first try. Virtual CPU devices come from
XLA_FLAGS=--xla_force_host_platform_device_count=4. A job that fails leaves its error in the table.
"""

import sys
import time
import traceback
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import jax
import numpy as np
from timing import main, seconds

import bspline_rpa as br
from bspline_rpa._numerics.devices import on_host, resolve

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from traffic import Memory, Traffic

warnings.simplefilter("ignore", br.PhysicsWarning)
Job = Callable[[Any], Any]


def _lines(ion: str, active: str | None, count: int | None) -> Job:
    return lambda device: br.excitations(br.ground_state(ion, active, device=device), count=count).energy[:2]


def _levels(ion: str, count: int, method: Any) -> Job:
    return lambda device: br.levels(ion, count, method, device=device).total_energy


def _cross_sections(start: Callable[[], Any], first_ev: float, last_ev: float) -> Job:
    omega = np.linspace(first_ev, last_ev, 200) * br.units.eV

    def job(device: Any) -> Any:
        with on_host():
            initial = start()
        return br.photoionization(initial, omega, device=device).length_mb

    return job


METHODS = {
    "MCRRPA: all E1 lines of Xe": _lines("Xe", None, None),
    "MCRRPA: two lines of Ne in 2s to 3d": _lines("Ne", "2s 2p 3s 3p 3d", 2),
    "MCDF: two levels of C+ in n ≤ 4": _levels("C+", 2, br.MCDF("n<=4")),
    "CI: three levels of Fe": _levels("Fe", 3, br.CI()),
    "RPA continuum: Ar, 200 energies": _cross_sections(lambda: br.ground_state("Ar"), 17, 100),
    "Close coupling: O, 200 energies": _cross_sections(lambda: br.levels("O", 1)[0], 14, 40),
}
SMALL = {
    "MCRRPA: two lines of Ne8+": _lines("Ne8+", None, 2),
    "MCDF: one level of Ne6+ in 2s 2p": _levels("Ne6+", 1, br.MCDF("2s 2p")),
    "CI: one level of O2+": _levels("O2+", 1, br.CI()),
    "RPA continuum: Ne8+, 200 energies": _cross_sections(lambda: br.ground_state("Ne8+"), 1200, 1500),
    "Close coupling: Ne9+, 200 energies": _cross_sections(lambda: br.levels("Ne9+", 1)[0], 1400, 1700),
}


def _table(*columns: str) -> Callable[[str, Callable[[], list[str]]], None]:
    """Prints the heading, and gives the function that prints a row."""
    print(f"\n| {' | '.join(columns)} |\n|---|{'--:|' * (len(columns) - 1)}")

    def row(name: str, cells: Callable[[], list[str]]) -> None:
        try:
            found = cells()
        except Exception as error:  # the other rows are still worth having
            traceback.print_exc()
            found = [f"FAILED: {type(error).__name__}: {' '.join(str(error).split())[:200]}"]
        print(f"| {' | '.join([name, *found])} |", flush=True)

    return row


def _on_the_cpu(job: Job) -> tuple[Any, float]:
    """An accelerator is the default where there is one, so it has to be kept out."""
    start = time.perf_counter()
    with on_host():
        return job(None), time.perf_counter() - start


def _compared(job: Job, device: Any) -> list[str]:
    first = seconds(lambda: job(device), 1, warm_up=False).wall
    (expected, host), start = _on_the_cpu(job), time.perf_counter()
    with Traffic("log") as traffic:
        found = job(device)
    wall, gap = time.perf_counter() - start, abs(found - expected).max() / abs(expected).max()
    moved = (f"{len(sizes):,} ({sum(sizes) / 1e6:,.0f} MB)" for sizes in (traffic.sent, traffic.fetched))
    times = f"{host:.2g}", f"{first / host:.2f}", f"{wall / host:.2f}", f"{traffic.seconds / wall:.0%}"
    return [*times, f"{traffic.launches.total():,}", *moved, f"{gap:.0e}"]


def _jobs(jobs: dict[str, Job], device: str | None) -> None:
    devices = resolve(device or "all")
    print(f"bspline-rpa {br.__version__}, JAX {jax.__version__}; {len(devices)} × {devices[0].device_kind}")
    times = "Host [s]", "First run / host", "Second run / host", "In kernels"
    row = _table("Job", *times, "Kernel calls", "Arrays sent", "Arrays fetched", "Differs from the host by")
    for name, job in jobs.items():
        row(name, lambda job=job: _compared(job, devices))


def methods(device: str | None) -> None:
    _jobs(METHODS, device)


def small(device: str | None) -> None:
    _jobs(SMALL, device)


def memory(device: str | None) -> None:
    """The most that a device holds during H·c, for the ground level of Ti."""
    devices, job = resolve(device or "all"), _levels("Ti", 1, br.CI())
    expected, peaks = _on_the_cpu(job)[0], []

    def cells(count: int) -> list[str]:
        with Memory("log") as held:
            gap = abs(job(devices[:count]) - expected).max()
        peaks.append(held.peak)
        return [f"{held.peak / 1e6:.0f}", f"{held.peak / peaks[0]:.2f}", f"{gap:.0e}"]

    row = _table("Devices", "Memory of each [MB]", "Ratio to one", "Differs from the host by [hartree]")
    for count in sorted({min(2**n, len(devices)) for n in range(8)}):
        row(str(count), lambda count=count: cells(count))


if __name__ == "__main__":
    main(small, methods, memory)
