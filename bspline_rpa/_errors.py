"""What the package raises, and the checks of plain arguments."""

import contextlib
import contextvars
import difflib
import importlib
import math
import numbers
import sys
import warnings
from collections.abc import Iterable, Iterator
from typing import Any

from ._deferred import is_tracer

# The cure for all that a reference of J=0 cannot give.
USE_LEVELS = "Use br.levels, which gives levels of any J from orbitals that they share."
# Those for a Σ that fails in second order, and in the orders beyond it.
USE_FROZEN_CORE = 'use method=br.CI(core="frozen")'
USE_SECOND_ORDER = 'use method=br.CI(core="second-order")'


class InputError(ValueError):
    """The request cannot be honoured. The message names the cause and the cure."""


class IntruderError(InputError):
    """A state of one electron lies among those with an excited core, where Σ has poles, or the core is unstable."""


class TooLargeError(InputError):
    """The calculation would not fit in the memory that is free."""


class ConvergenceError(RuntimeError):
    """An iteration did not converge. The message says what to try."""


class WriteError(OSError):
    """A file could not be written, as on a full disk. `result` is what a scan had worked out all the same."""

    result: Any = None


class PhysicsWarning(UserWarning):
    """The result stands but needs care: an unstable reference, or states that the box distorts."""


_PASSED_OVER = "bspline_rpa", "contextlib", "functools"
_collected: contextvars.ContextVar[list[str] | None] = contextvars.ContextVar("collected", default=None)


@contextlib.contextmanager
def collecting() -> Iterator[list[str]]:
    """Gather this thread's warnings in place of issuing them."""
    messages: list[str] = []
    token = _collected.set(messages)
    try:
        yield messages
    finally:
        _collected.reset(token)


def warn(message: str) -> None:
    """Warn at the caller's own line, however deep in the package the cause was found."""
    if (collected := _collected.get()) is not None:
        collected.append(message)
        return
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_globals.get("__name__", "").partition(".")[0] in _PASSED_OVER:
        frame, level = frame.f_back, level + 1
    warnings.warn(str(message), PhysicsWarning, stacklevel=level)


def suggestion(word: str, choices: Iterable[str]) -> str:
    by_lower = {choice.lower(): choice for choice in choices}
    close = difflib.get_close_matches(word.lower(), by_lower, n=3, cutoff=0.5)
    return f" Did you mean {' or '.join(by_lower[name] for name in close)}?" if close else ""


def scalar(value: Any) -> Any:
    """The number in an array without axes."""
    return value.item() if getattr(value, "shape", None) == () and not is_tracer(value) else value


def positive(name: str, value: Any) -> float:
    value = scalar(value)
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or not 0 < float(value) < math.inf:
        raise InputError(f"{name} must be a positive, finite number, not {value!r}.")
    return float(value)


def integer(name: str, value: object, low: int, high: int) -> int:
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or not low <= int(value) <= high:
        raise InputError(f"{name} must be a whole number from {low} to {high}, not {value!r}.")
    return int(value)


def one_of(name: str, value: object, choices: tuple[str, ...]) -> str:
    if not isinstance(value, str) or value.lower() not in choices:
        raise InputError(f"{name} must be {' or '.join(map(repr, choices))}, not {value!r}.")
    return value.lower()


def flag(name: str, value: object) -> bool:
    if value not in (True, False):
        raise InputError(f"{name} must be True or False, not {value!r}.")
    return bool(value)


def optional(module: str, extra: str) -> Any:
    """Import what an extra provides."""
    try:
        return importlib.import_module(module)
    except ImportError:
        raise InputError(
            f'This needs {module.partition(".")[0]}: install it, or the extra with pip install ".[{extra}]".'
        ) from None
