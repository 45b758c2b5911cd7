"""The command `bspline-rpa`."""

import os
import sys
import warnings
from collections.abc import Sequence
from typing import Any

import jax
import platformdirs

from .._errors import ConvergenceError, InputError
from .._io.progress import display
from .commands import parser


def _use_compilation_cache() -> None:
    """Keep compiled kernels in the user's cache folder, unless JAX has been told of another or none can be made."""
    if not jax.config.values["jax_compilation_cache_dir"]:
        folder = platformdirs.user_cache_path("bspline-rpa") / "jax"
        try:
            folder.mkdir(parents=True, exist_ok=True)
        except OSError:
            return
        if os.access(folder, os.W_OK):
            jax.config.update("jax_compilation_cache_dir", str(folder))
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)


def _say(kind: str, message: object) -> None:
    print(f"bspline-rpa: {kind}: {' '.join(str(message).split())}", file=sys.stderr)


def _run(argv: Sequence[str] | None) -> int:
    arguments: Any = parser().parse_args(argv)
    _use_compilation_cache()
    with warnings.catch_warnings(record=True) as caught, display():
        warnings.simplefilter("always", UserWarning)
        table = arguments.run(arguments)
    print(table.json() if arguments.json else table.csv() if arguments.csv else table.text(), flush=True)
    for message in dict.fromkeys(str(warning.message) for warning in caught):
        _say("warning", message)
    return 0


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
