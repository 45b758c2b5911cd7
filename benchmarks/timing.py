"""What the benchmarks share: the clocks, and the line that reports a ratio."""

import argparse
import json
import os
import platform
import resource
import subprocess
import sys
import time
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, NamedTuple


class Seconds(NamedTuple):
    wall: float
    cpu: float  # of all threads and child processes


def _cpu() -> float:
    children = resource.getrusage(resource.RUSAGE_CHILDREN)
    return time.process_time() + children.ru_utime + children.ru_stime


def seconds(work: Callable[[], Any], repeats: int = 3, warm_up: bool = True) -> Seconds:
    """The best of a few runs, after one that compiles."""
    if warm_up:
        work()
    found = []
    for _ in range(repeats):
        wall, cpu = time.perf_counter(), _cpu()
        work()
        found.append((time.perf_counter() - wall, _cpu() - cpu))
    return Seconds(*map(min, zip(*found, strict=True)))


def run(command: Sequence[Any], environment: dict[str, str] | None = None, **options: Any) -> str:
    """The output of a program, which must succeed."""
    words, environment = list(map(str, command)), os.environ | (environment or {})
    return subprocess.run(words, env=environment, check=True, capture_output=True, text=True, **options).stdout


def peak_mb() -> float:
    if sys.platform == "linux":  # where ru_maxrss starts at that of the parent
        return int(Path("/proc/self/status").read_text().partition("VmHWM:")[2].split()[0]) * 1024e-6
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6


def in_new_process(module: str, call: str) -> Any:
    """What a function of a benchmark prints as JSON. Its peak memory is then its own."""
    start = f"import sys, jax; sys.path.insert(0, {str(Path(__file__).parent)!r}); jax.numpy.ones(1); import {module}"
    return json.loads(run([sys.executable, "-c", f"{start}; {module}.{call}"]))


def report(what: str, ours: float, baseline: float, against: str, target: float, unit: str = "s") -> None:
    """`target` is the largest ratio that was aimed for."""
    verdict = "met" if ours <= target * baseline else "MISSED"
    print(
        f"{what}: {ours:.3g} {unit} against {baseline:.3g} {unit} for {against}; "
        f"ratio {ours / baseline:.3g}, target {target:.3g}, {verdict}",
        flush=True,
    )


def machine() -> str:
    return f"{platform.machine()}, {os.cpu_count()} cores, Python {platform.python_version()}"


def main(*benchmarks: Callable[[str | None], None]) -> None:
    """Run those that the command line names, or all."""
    by_name = {benchmark.__name__: benchmark for benchmark in benchmarks}
    parser = argparse.ArgumentParser()
    parser.add_argument("names", nargs="*", metavar="NAME", help=", ".join(by_name))
    parser.add_argument("--device", help='such as "gpu", "gpu:1" or "all"')
    arguments = parser.parse_args()
    if unknown := set(arguments.names) - set(by_name):
        parser.error(f"there is no benchmark {unknown.pop()}")
    print(f"{machine()}; device {arguments.device or 'default'}")
    for name in arguments.names or by_name:
        by_name[name](arguments.device)
