"""The command `scan`."""

import contextlib
import signal
import sys
import threading
from collections.abc import Iterator
from typing import Any

from ..._released import Correlation
from ..._states.methods import CI, MCDF, MCRRPA
from ..scan.run import Scan, scan
from ..scan.task import CALCULATIONS
from .levels import add_select, selection
from .options import EARLIER, Parser, basis_of


def add_options(command: Parser) -> None:
    command.add_argument("ions", nargs="+", help='a sequence, such as "He-like, Z = 2 to 100", or several ions')
    command.add_argument("--calculation", choices=tuple(CALCULATIONS), default="lines")
    command.add_argument("--output", metavar="FILE.csv", help="keep each ion here as it finishes, and resume from it")
    command.add_argument("--nucleus", choices=("fermi", "uniform", "point"), type=str.lower)
    group = command.add_argument_group("calculation", "As for the command of the same name.")
    for name, kind in (("multipole", str), ("count", int), ("rank", int), ("method", str), ("frozen", str)):
        group.add_argument(f"--{name}", type=kind)
    group.add_argument("--omega", nargs="+")
    add_select(group)
    group.add_argument("--correlation", action="store_true", help=f"{EARLIER}: CI without Breit, QED and recoil")
    where = command.add_mutually_exclusive_group()
    where.add_argument("--workers", type=int, help="the number of processes, which share this machine and its cards")
    where.add_argument("--scheduler", metavar="ADDRESS", help="a Dask scheduler, such as tcp://127.0.0.1:8786")


@contextlib.contextmanager
def _ending_in_order() -> Iterator[None]:
    """SIGTERM, with which a batch system ends a job, then stops the workers and leaves no temporary file."""
    with contextlib.ExitStack() as stack:
        if threading.current_thread() is threading.main_thread():
            before = signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))
            stack.callback(signal.signal, signal.SIGTERM, before)
        yield


def run(arguments: Any) -> Scan:
    names = "nucleus c core active breit qed recoil multipole count rank method frozen omega".split()
    options = {name: value for name in names if (value := getattr(arguments, name)) is not None}
    options |= {"select": selection(arguments.select)} if arguments.select else {}
    options |= {"correlation": Correlation()} if arguments.correlation else {}
    if kind := {"ci": CI, "mcdf": MCDF, "mcrrpa": MCRRPA}.get(options.get("method", "").lower()):
        options["method"] = kind(options.pop("active", None))
    elif options.get("method") == "tda" and arguments.calculation in ("levels", "decays"):
        options["method"] = MCRRPA(options.pop("active", None), tamm_dancoff=True)
    ions = arguments.ions
    if len(ions) > 1 and ions[0].lower().rstrip(",").endswith("like"):  # typed without quotes
        ions = " ".join(ions)
    with contextlib.nullcontext() if arguments.workers is None else _ending_in_order():
        return scan(
            ions,
            arguments.calculation,
            executor=arguments.scheduler,
            workers=arguments.workers,
            output=arguments.output,
            device=arguments.device,
            basis=basis_of(arguments),
            **options,
        )
