"""A one-line progress display, shown only on a terminal and only once the work has taken a while."""

import contextlib
import contextvars
import shutil
import sys
import threading
import time
from collections.abc import Iterator

_DELAY_S, _REFRESH_S = 1.0, 0.2
_status: contextvars.ContextVar[list[str] | None] = contextvars.ContextVar("status", default=None)


def report(message: str) -> None:
    if (status := _status.get()) is not None:
        status[0] = message


@contextlib.contextmanager
def display(enabled: bool = True) -> Iterator[None]:
    """Show what `report` is told inside this block. Blocks nested in it stay silent."""
    status, done, start = ["starting"], threading.Event(), time.monotonic()

    def draw() -> None:
        if done.wait(_DELAY_S):
            return
        while not done.wait(_REFRESH_S):
            line = f"[{time.monotonic() - start:4.0f} s] {status[0]}"
            print("\r\033[K" + line[: shutil.get_terminal_size().columns - 1], end="", file=sys.stderr, flush=True)
        print("\r\033[K", end="", file=sys.stderr, flush=True)

    thread, token = threading.Thread(target=draw, daemon=True), _status.set(status)
    if enabled and sys.stderr.isatty():
        thread.start()
    try:
        yield
    finally:
        done.set()
        _status.reset(token)
        if thread.is_alive():
            thread.join()
