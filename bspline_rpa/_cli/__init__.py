"""The command `bspline-rpa`."""

import os
import sys
from collections.abc import Sequence
from typing import Any

from .._checks.convergence import check
from .._errors import ConvergenceError, InputError, collecting
from .._machine.devices import using
from .._machine.progress import display
from . import figure, outputs
from .cache import use_compilation_cache
from .commands import parser


def _say(kind: str, message: object) -> None:
    print(f"bspline-rpa: {kind}: {' '.join(str(message).split())}", file=sys.stderr)


def _run(argv: Sequence[str] | None) -> int:
    arguments: Any = parser().parse_args(argv)
    use_compilation_cache()
    if (plot := getattr(arguments, "plot", None)) is not None:
        figure.check(plot)
    outputs.check_paths(arguments)
    # Workers look up their own devices: this machine may lack them, and this process must not claim them.
    remote = getattr(arguments, "scheduler", None) or getattr(arguments, "workers", None)
    with using(None if remote else arguments.device), collecting() as warnings:
        with display():
            result = arguments.run(arguments)
        convergence = None
        try:  # before the table, whose reader may close the pipe
            outputs.write(result, arguments)
            if plot:
                figure.draw(result, plot)
            with display():
                convergence = check(result) if getattr(arguments, "check", False) else None
        finally:  # whatever fails here, the result is not lost
            print(outputs.text(result, convergence, arguments), flush=True)
            for message in dict.fromkeys(warnings):
                _say("warning", message)
    if plot == "":
        figure.draw(result, plot)
    return 1 if getattr(result, "failures", None) else 0


def main(argv: Sequence[str] | None = None) -> int:
    """Exit with 0 on success, 2 on bad input and 1 on any other failure."""
    try:
        return _run(argv)
    except BrokenPipeError:  # the reader, such as `head`, has seen enough
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1
    except (InputError, ConvergenceError, OSError) as error:
        _say("error", error)
        return 2 if isinstance(error, InputError) else 1
    except MemoryError:
        _say("error", "Out of memory: use a smaller basis or active space, or freeze inner shells.")
        return 1
    except KeyboardInterrupt:
        _say("error", "Interrupted.")
        return 130
