"""Kernels: pure array functions that NumPy runs at once or a device runs compiled, and the tables that they read.

Arguments reach a device by an explicit transfer, and every compiled call passes through `launch`.
"""

import dataclasses
import functools
import weakref
from collections.abc import Callable
from typing import Any, Self, TypeVar, cast, dataclass_transform

import jax
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from .arrays import F, on_device
from .devices import resident

T = TypeVar("T", bound=type)
AXIS = "batch"  # along which work is shared among devices
_copies = weakref.WeakKeyDictionary[Any, dict[Mesh, Any]]()


def static(**options: Any) -> Any:
    """A field that is no array, and so no leaf of the pytree."""
    return dataclasses.field(metadata={"static": True}, **options)


@dataclass_transform(frozen_default=True, eq_default=False, field_specifiers=(static,))
def pytree(cls: T) -> T:
    """An immutable record of arrays, which JAX can pass to a kernel."""
    jax.tree_util.register_dataclass(dataclasses.dataclass(frozen=True, eq=False, repr=False)(cls))
    return cls


class Tables:
    """A record that many calls read. It is copied to a device once, and stays there for as long as it lives."""

    def on(self, mesh: Mesh) -> Self:
        return _put(self, mesh, lambda x: x is not self and _is_table(x))


def _is_table(value: object) -> bool:
    return isinstance(value, Tables)


def _copy_of(table: Tables, mesh: Mesh) -> Tables:
    if on_device(table):
        return table
    if mesh not in (copies := _copies.setdefault(table, {})):
        copies[mesh] = table.on(mesh)
    return copies[mesh]


def _put(tree: Any, mesh: Mesh, is_table: Callable[[Any], bool] = _is_table) -> Any:
    """All that has to move goes in one call, which costs about as much as one small array."""
    (parts, shape), whole = jax.tree.flatten(tree, is_table), NamedSharding(mesh, PartitionSpec())
    moving = {i: x for i, x in enumerate(parts) if not is_table(x) and getattr(x, "sharding", None) != whole}
    moved = jax.device_put(moving, whole)
    placed = [_copy_of(x, mesh) if is_table(x) else moved.get(i, x) for i, x in enumerate(parts)]
    return jax.tree.unflatten(shape, placed)


def mesh_in_use() -> Mesh:
    return Mesh(np.array(resident()), (AXIS,))


def put(tree: Any) -> Any:
    """A copy on the devices in use."""
    return _put(tree, mesh_in_use()) if resident() else tree


def launch(compiled: Callable[..., Any], *args: Any, **kwargs: Any) -> Any:
    """Every compiled call goes through here, so that tests and benchmarks can intercept it."""
    found, devices = compiled(*args, **kwargs), resident()
    # Virtual devices share the threads of the host. Calls that overlap can each hold some and wait for the rest.
    return jax.block_until_ready(found) if len(devices) > 1 and devices[0].platform == "cpu" else found


def kernel(*names: str, fetch: bool = True) -> Callable[[F], F]:
    """Run the function on the devices in use, if any. `names` are its static arguments, to be passed by keyword.

    The result comes back to the host, unless it is large and `fetch` says to leave it there.
    """

    def decorate(function: F) -> F:
        compiled = jax.jit(function, static_argnames=names)

        @functools.wraps(function)
        def dispatch(*args: Any, **kwargs: Any) -> Any:
            if not (resident() or on_device(*args)):
                return function(*args, **kwargs)
            leaves = jax.tree.leaves(args, is_leaf=_is_table)
            if any(isinstance(leaf, jax.core.Tracer) for leaf in leaves):
                return compiled(*args, **kwargs)
            found = launch(compiled, *put(args), **kwargs)
            return jax.device_get(found) if fetch else found

        return cast(F, dispatch)

    return decorate


def offloaded(axis: int = -1) -> Callable[[F], F]:
    """For function(large, *batches, **static), in which the entries along `axis` of the batches are independent.

    If `large` is on devices and the batches are on the host, the batches are sharded, and the result is fetched.
    """

    def decorate(function: F) -> F:
        def split(ndim: int) -> PartitionSpec:
            return PartitionSpec(*[None] * (axis % ndim), AXIS)

        @functools.cache
        def compiled(mesh: Mesh, ranks: tuple[int, ...], **static: Any) -> Any:
            specs: dict[str, Any] = {"in_specs": (PartitionSpec(), *map(split, ranks)), "out_specs": split(ranks[0])}
            return jax.jit(jax.shard_map(functools.partial(function, **static), mesh=mesh, check_vma=False, **specs))

        @functools.wraps(function)
        def dispatch(large: Any, *batches: Any, **static: Any) -> Any:
            if not on_device(large) or on_device(batches):
                return function(large, *batches, **static)
            mesh, count = jax.tree.leaves(large)[0].sharding.mesh, max(batch.shape[axis] for batch in batches)
            # Pad with the last entry: to fill all devices, and small batches to powers of two, which compile once.
            each = -(-count // mesh.size)
            filled = np.arange(mesh.size * (each if each > 16 else 1 << (each - 1).bit_length()))
            shared = [
                jax.device_put(batch.take(filled, axis, mode="clip"), NamedSharding(mesh, split(batch.ndim)))
                for batch in batches
            ]
            found = launch(compiled(mesh, tuple(batch.ndim for batch in batches), **static), large, *shared)
            return jax.tree.map(lambda x: x.take(np.arange(count), axis), jax.device_get(found))

        return cast(F, dispatch)

    return decorate
