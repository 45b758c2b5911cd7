"""Threads, the context variables that they inherit, and the BLAS thread pools.

The wheels of NumPy and SciPy each bring their own BLAS, and an idle pool spins while the other works.
The large factorizations run in SciPy's, which JAX uses, so NumPy's runs on one thread during a calculation.
"""

import collections
import contextlib
import contextvars
import functools
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import scipy.linalg  # noqa: F401  (loads the second library)
import threadpoolctl

_MOST_WORKERS = 8
_lock = threading.Lock()
_limits: list[contextlib.ExitStack] = []


@contextlib.contextmanager
def setting(variable: contextvars.ContextVar[Any], value: Any) -> Iterator[Any]:
    token = variable.set(value)
    try:
        yield value
    finally:
        variable.reset(token)


@functools.cache
def _pool(numpy: bool) -> threadpoolctl.ThreadpoolController:
    pools = threadpoolctl.ThreadpoolController().select(user_api="blas")
    return pools.select(filepath=[pool["filepath"] for pool in pools.info() if ("numpy" in pool["filepath"]) == numpy])


@contextlib.contextmanager
def one_pool() -> Iterator[None]:
    """Limit NumPy's BLAS to one thread. Calls may nest and overlap: the last one to end restores the setting."""
    with _lock:
        _limits.append(contextlib.ExitStack())
        if len(_limits) == 1:
            _limits[0].enter_context(_pool(numpy=True).limit(limits=1))
    try:
        yield
    finally:
        with _lock:
            _limits.pop().close()


def in_threads(function: Callable[[Any], Any], items: Iterable[Any], workers: int | None = None) -> list[Any]:
    """Map over independent pieces of NumPy work, by default on the cores that SciPy's pool may use."""
    workers = workers or min(_MOST_WORKERS, max((pool["num_threads"] for pool in _pool(numpy=False).info()), default=1))
    results: list[Any] = []
    with ThreadPoolExecutor(workers) as pool:
        running = collections.deque[Any]()
        for item in items:  # taken as workers come free, so that progress is true and an interruption is prompt
            running.append(pool.submit(contextvars.copy_context().run, function, item))
            if len(running) > workers:
                results.append(running.popleft().result())
        return results + [future.result() for future in running]
