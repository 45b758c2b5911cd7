"""What a calculation asks of its devices: compiled calls, transfers and memory. benchmarks/device.py prints it."""

import contextlib
import math
import time
from collections import Counter
from unittest import mock

import jax
import numpy as np

from bspline_rpa._mcdf import factors
from bspline_rpa._numerics import kernels, sharded


def _on_host(tree):
    return [np.asarray(leaf) for leaf in jax.tree.leaves(tree) if not isinstance(leaf, jax.Array)]


def _held():
    """The bytes of all arrays on each device."""
    found = Counter()
    for x in jax.live_arrays():
        found.update(dict.fromkeys(x.devices(), math.prod(x.sharding.shard_shape(x.shape)) * x.dtype.itemsize))
    return found


class Traffic(contextlib.ExitStack):
    """`sent` and `fetched` list the bytes of each array that moves. `stray` transfers to a device raise, or "log"."""

    def __init__(self, stray="disallow"):
        super().__init__()
        self._stray = stray

    def __enter__(self):
        self.launches, self.sent, self.fetched, self.seconds = Counter(), [], [], 0.0
        put, get = jax.device_put, jax.device_get

        def sending(tree, *args):
            self.sent += [x.nbytes for x in _on_host(tree)]
            return put(tree, *args)

        def fetching(tree):
            self.fetched += [x.nbytes for x in jax.tree.leaves(tree) if isinstance(x, jax.Array)]
            return get(tree)

        self.enter_context(mock.patch.multiple(jax, device_put=sending, device_get=fetching))
        self.enter_context(jax.transfer_guard_host_to_device(self._stray))
        for module in (kernels, factors):
            self.enter_context(mock.patch.object(module, "launch", self.launch))
        return self

    def launch(self, compiled, *args, **kwargs):
        start, found = time.perf_counter(), jax.block_until_ready(compiled(*args, **kwargs))
        self.seconds += time.perf_counter() - start
        self.launches[compiled] += 1
        return found


class Memory(Traffic):
    """`peak` is the most that one device holds during a product of the CI, with the workspace of that."""

    def __enter__(self):
        self.peak, self._before = 0, _held()
        return super().__enter__()

    def launch(self, compiled, *args, **kwargs):
        found = super().launch(compiled, *args, **kwargs)
        if compiled is sharded._image:
            workspace = compiled.lower(*args, **kwargs).compile().memory_analysis().temp_size_in_bytes
            self.peak = max(self.peak, max((_held() - self._before).values()) + workspace)
        return found
