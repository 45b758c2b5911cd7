"""A one-line progress display, shown only on a terminal or in a notebook, and only once the work has taken a while."""

import contextlib
import contextvars
import shutil
import sys
import threading
import time
from collections.abc import Iterator

import numpy as np

from .arrays import Array
from .threads import setting

_DELAY_S, _REFRESH_S, _SLOW_S = 1.0, 0.2, 10.0
_BATCH = 48
_status: contextvars.ContextVar[list[str] | None] = contextvars.ContextVar("status", default=None)


def report(message: str, detail: bool = False) -> None:
    """A `detail` is shown after the last message, which stays."""
    if (status := _status.get()) is not None:
        status[0] = f"{status[0].partition('; ')[0]}; {message}" if detail else message


def hint(message: str) -> None:
    """A line that is shown once, and stays, if the work turns out to be slow."""
    if (status := _status.get()) is not None:
        status[1:] = [message]


def batches(chosen: Array, what: str) -> Iterator[Array]:
    """The indices where `chosen` holds, a few at a time, so that memory does not grow with their number."""
    indices = np.flatnonzero(chosen)
    for start in range(0, len(indices), _BATCH):
        report(f"{what}: energy {start + 1} of {len(indices)}")
        yield indices[start : start + _BATCH]


def silenced() -> contextlib.AbstractContextManager[list[str]]:
    """Hide the reports of this block from the enclosing display."""
    return setting(_status, ["starting"])


def _draw(status: list[str], done: threading.Event) -> None:
    start, shown = time.monotonic(), set[str]()
    if done.wait(_DELAY_S):
        return
    while not done.wait(_REFRESH_S):
        line = f"[{time.monotonic() - start:4.0f} s] {status[0]}"
        width = shutil.get_terminal_size().columns - 1
        if time.monotonic() - start > _SLOW_S and not shown.issuperset(hints := status[1:]):
            shown.update(hints)
            print(f"\r{hints[0]:{width}}", file=sys.stderr)
        print(f"\r{line[:width]:{width}}", end="", file=sys.stderr, flush=True)
    print("\r" + " " * (shutil.get_terminal_size().columns - 1) + "\r", end="", file=sys.stderr, flush=True)


@contextlib.contextmanager
def display(enabled: bool = True) -> Iterator[None]:
    """Show the reports of this block, unless an enclosing display does so already."""
    watched = sys.stderr.isatty() or type(sys.stderr).__module__.startswith("ipykernel")
    if not enabled or _status.get() is not None or not watched:
        yield
        return
    with silenced() as status:
        thread = threading.Thread(target=_draw, args=(status, done := threading.Event()), daemon=True)
        thread.start()
        try:
            yield
        finally:
            done.set()
            thread.join()
