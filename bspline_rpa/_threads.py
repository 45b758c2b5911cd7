"""Keep two thread pools from fighting over the cores.

The wheels of NumPy and SciPy each bring their own BLAS, and an idle pool spins while the other works.
The large factorizations run in SciPy's, which JAX uses, so NumPy's runs on one thread during a calculation.
"""

import contextlib
import functools
import threading
from collections.abc import Iterator

import scipy.linalg  # noqa: F401  (loads the second library)
import threadpoolctl

_lock = threading.Lock()
_limits: list[contextlib.ExitStack] = []


@functools.cache
def _numpy_pool() -> threadpoolctl.ThreadpoolController:
    pools = threadpoolctl.ThreadpoolController().select(user_api="blas")
    return pools.select(filepath=[pool["filepath"] for pool in pools.info() if "numpy" in pool["filepath"]])


@contextlib.contextmanager
def one_pool() -> Iterator[None]:
    """Calls may nest and overlap in threads: the last one out restores the setting."""
    with _lock:
        _limits.append(contextlib.ExitStack())
        if len(_limits) == 1:
            _limits[0].enter_context(_numpy_pool().limit(limits=1))
    try:
        yield
    finally:
        with _lock:
            _limits.pop().close()
