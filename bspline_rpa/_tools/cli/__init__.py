"""The command `bspline-rpa`."""

import os
import sys
from collections.abc import Sequence
from typing import Any

from ..._errors import ConvergenceError, InputError, WriteError, collecting
from ..._numerics.devices import using
from ..._numerics.progress import display
from ..checks.convergence import check
from . import figure, outputs
from .advice import as_typed
from .cache import use_compilation_cache
from .commands import parser


def _say(kind: str, message: object, arguments: Any = None) -> None:
    print(f"bspline-rpa: {kind}: {as_typed(' '.join(str(message).split()), arguments)}", file=sys.stderr)


def _print(text: str) -> None:
    try:
        print(text, flush=True)
    except OSError as error:  # what is left in the buffer would fail again at the exit
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        if isinstance(error, BrokenPipeError):
            raise
        raise WriteError(f"Cannot write the output: {error.strerror}.") from None


def _run(arguments: Any) -> int:
    use_compilation_cache()
    if (plot := getattr(arguments, "plot", None)) is not None:
        figure.check(plot)
    outputs.check_paths(arguments)
    # Workers look up their own devices: this machine may lack them, and this process must not claim them.
    remote = getattr(arguments, "scheduler", None) or getattr(arguments, "workers", None)
    with using(None if remote else arguments.device), collecting() as warnings:
        convergence = unwritten = None
        try:
            with display():
                result = arguments.run(arguments)
        except WriteError as error:
            result, unwritten = error.result, error
        try:  # before the table, whose reader may close the pipe
            if unwritten:
                raise unwritten
            outputs.write(result, arguments)
            if plot:
                figure.draw(result, plot)
            with display():
                convergence = check(result) if getattr(arguments, "check", False) else None
        finally:  # whatever fails here, the result is not lost
            _print(outputs.text(result, convergence, arguments))
            for message in dict.fromkeys(warnings):
                _say("warning", message, arguments)
    if plot == "":
        figure.draw(result, plot)
    return 1 if getattr(result, "failures", None) else 0


def main(argv: Sequence[str] | None = None) -> int:
    """Exit with 0 on success, 2 on bad input and 1 on any other failure."""
    arguments = None
    try:
        return _run(arguments := parser().parse_args(argv))
    except BrokenPipeError:  # the reader, such as `head`, has seen enough
        return 1
    except (InputError, ConvergenceError, OSError) as error:
        _say("error", error, arguments)
        return 2 if isinstance(error, InputError) else 1
    except MemoryError:
        _say("error", "Out of memory: use a smaller basis or active space, or freeze inner shells.")
        return 1
    except KeyboardInterrupt:
        _say("error", "Interrupted.")
        return 130
