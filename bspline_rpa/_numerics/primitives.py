"""JAX's primitives in NumPy. Each takes the operands and the parameters of its equation.

One that is not listed here, that meets a parameter which it does not name, or that raises an error is left to JAX.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse

from .arrays import Array

# Parameters that tell XLA how to work, and change no number in double precision.
IMMATERIAL = frozenset(
    "sharding out_sharding precision preferred_element_type weak_type unroll linear _split_transpose unique_indices "
    "indices_are_sorted update_jaxpr update_consts result_avals vmap_method".split()
)


class Patch(NamedTuple):
    """An array that is zero outside one block, as the transpose of a slice is. Adding it touches that block alone."""

    shape: tuple[int, ...]
    place: tuple[Any, ...]
    values: Array

    def dense(self) -> Array:
        return self.added_to(np.zeros(self.shape, self.values.dtype))

    def added_to(self, total: Array) -> Array:
        total[self.place] += self.values
        return total


def _block(shape: tuple[int, ...], starts: tuple[Array, ...], sizes: tuple[int, ...]) -> tuple[slice, ...]:
    clamped = (min(max(int(start), 0), n - size) for start, n, size in zip(starts, shape, sizes, strict=True))
    return tuple(slice(start, start + size) for start, size in zip(clamped, sizes, strict=True))


def _is_zero(x: Array) -> bool:
    return x.size > 1 and not any(x.strides) and not x.flat[0]


def _update(x: Array, values: Array, *starts: Array, **_: Any) -> Array:
    place = _block(x.shape, starts, values.shape)
    if _is_zero(x):
        return Patch(x.shape, place, values)
    (x := x.copy())[place] = values
    return x


def _broadcast(x: Array, *, shape: tuple[int, ...], broadcast_dimensions: tuple[int, ...], **_: Any) -> Array:
    sizes = dict(zip(broadcast_dimensions, x.shape, strict=True))
    return np.broadcast_to(x.reshape([sizes.get(axis, 1) for axis in range(len(shape))]), shape)


def _dot(a: Array, b: Array, *, dimension_numbers: Any, **_: Any) -> Array:
    (summed_a, summed_b), (batch_a, batch_b) = dimension_numbers
    free_a, free_b = (
        [i for i in range(x.ndim) if i not in (*s, *t)] for x, s, t in ((a, summed_a, batch_a), (b, summed_b, batch_b))
    )

    def matrices(x: Array, *groups: Any) -> Array:
        shape = [math.prod(x.shape[i] for i in group) for group in groups]
        return x.transpose([i for group in groups for i in group]).reshape(shape)

    left, right = matrices(a, batch_a, free_a, summed_a), matrices(b, batch_b, summed_b, free_b)
    # NumPy hands a product to BLAS only if its factors are laid out plainly.
    left, right = (x if x.itemsize in x.strides[1:] and all(x.strides[1:]) else x.copy() for x in (left, right))
    found = left * right if left.shape[2] == 1 else left @ right
    return found.reshape([a.shape[i] for i in (*batch_a, *free_a)] + [b.shape[i] for i in free_b])


def _pad(x: Array, value: Array, *, padding_config: Any, **_: Any) -> Array:
    spread = [max(n + (n - 1) * between, 0) for n, (_, _, between) in zip(x.shape, padding_config, strict=True)]
    if any(min(low, high) < 0 for low, high, _ in padding_config):
        raise NotImplementedError
    out = np.full([low + n + high for n, (low, high, _) in zip(spread, padding_config, strict=True)], value)
    place = (slice(low, low + n, 1 + between) for n, (low, _, between) in zip(spread, padding_config, strict=True))
    out[tuple(place)] = x
    return out


def _rows(shape: tuple[int, ...], indices: Array, indexed: tuple[int, ...], mode: Any) -> tuple[Array, Array]:
    """The row that each index picks once the indexed axes are joined, and whether it counts."""
    sizes, indices = [shape[axis] for axis in indexed], indices.reshape(-1, len(indexed))
    inside = ((indices >= 0) & (indices < sizes)).all(1) | (mode.name != "FILL_OR_DROP")
    return np.ravel_multi_index(tuple(indices.T), sizes, mode="clip"), inside


def _gather(
    x: Array, indices: Array, *, dimension_numbers: Any, slice_sizes: Any, mode: Any, fill_value: Any, **_: Any
) -> Array:
    n, indexed = dimension_numbers, dimension_numbers.start_index_map
    rest = [axis for axis in range(x.ndim) if axis not in indexed]
    if n.operand_batching_dims or any(slice_sizes[axis] != 1 for axis in indexed) or not indices.size:
        raise NotImplementedError
    rows, inside = _rows(x.shape, indices, indexed, mode)
    x = x[tuple(slice(None if axis in indexed else size) for axis, size in enumerate(slice_sizes))]
    found = x.transpose([*indexed, *rest])[np.unravel_index(rows, [x.shape[axis] for axis in indexed])]
    found[~inside] = 0 if fill_value is None or inside.all() else fill_value
    window = [size for axis, size in enumerate(slice_sizes) if axis not in n.collapsed_slice_dims]
    found = found.reshape([*indices.shape[:-1], *window])
    return np.moveaxis(found, range(indices.ndim - 1, found.ndim), n.offset_dims)


def _scatter_add(x: Array, indices: Array, updates: Array, *, dimension_numbers: Any, mode: Any, **_: Any) -> Array:
    n, indexed = dimension_numbers, dimension_numbers.scatter_dims_to_operand_dims
    rest = [axis for axis in range(x.ndim) if axis not in indexed]
    count, width = math.prod(indices.shape[:-1]), math.prod(x.shape[axis] for axis in rest)
    if n.operand_batching_dims or updates.size != count * width or not indices.size:
        raise NotImplementedError
    rows, inside = _rows(x.shape, indices, indexed, mode)
    updates = np.moveaxis(updates, n.update_window_dims, range(-len(n.update_window_dims), 0)).reshape(count, width)
    front = [x.shape[axis] for axis in indexed]
    if list(indexed) == list(range(len(indexed))) and count < math.prod(front):
        distinct, place = np.unique(rows[inside], return_inverse=True)
        if len(distinct) < count:
            ones = np.ones(len(place)), (place, np.flatnonzero(inside))
            updates = scipy.sparse.coo_array(ones, (len(distinct), count)) @ updates
        else:
            distinct = rows
        block = updates.reshape(len(distinct), *x.shape[len(indexed) :])
        return x, Patch(x.shape, np.unravel_index(distinct, front), block)
    summed = scipy.sparse.coo_array((1.0 * inside, (rows, np.arange(count))), (math.prod(front), count)) @ updates
    return x, summed.reshape(*front, *(x.shape[axis] for axis in rest)).transpose(np.argsort([*indexed, *rest]))


def _select(which: Array, *cases: Array, **_: Any) -> Array:
    return np.where(which, cases[1], cases[0]) if len(cases) == 2 else np.choose(which, cases)


def _divide(a: Array, b: Array, **_: Any) -> Array:
    if a.dtype.kind in "iu":  # JAX rounds towards zero
        raise NotImplementedError
    return a / b


def _plain(function: Callable[..., Array]) -> Callable[..., Array]:
    return lambda *operands, **_: function(*operands)


_SAME_NAME = "abs cos exp log sign sin sqrt square real imag conj".split()
_OTHER_NAME = {
    **{"sub": np.subtract, "mul": np.multiply, "neg": np.negative, "pow": np.power, "is_finite": np.isfinite},
    **{"max": np.maximum, "min": np.minimum, "and": np.bitwise_and, "or": np.bitwise_or, "not": np.invert},
    **{"eq": np.equal, "lt": np.less, "gt": np.greater},
    **{"ne": np.not_equal, "le": np.less_equal, "ge": np.greater_equal},
    **{"complex": lambda a, b: a + 1j * b, "stop_gradient": np.asarray, "copy": np.asarray},
}
_REDUCTIONS = {"sum": np.sum, "max": np.max, "min": np.min, "or": np.any, "and": np.all}
PRIMITIVES: dict[str, Callable[..., Any]] = {
    **{name: _plain(getattr(np, name)) for name in _SAME_NAME},
    **{name: _plain(function) for name, function in _OTHER_NAME.items()},  # type: ignore[arg-type]
    **{f"reduce_{name}": lambda x, axes, f=f, **_: f(x, tuple(axes)) for name, f in _REDUCTIONS.items()},
    "argmax": lambda x, axes, index_dtype, **_: x.argmax(axes[0]).astype(index_dtype),
    "broadcast_in_dim": _broadcast,
    "concatenate": lambda *parts, dimension, **_: np.concatenate(parts, dimension),
    "convert_element_type": lambda x, new_dtype, **_: (x if new_dtype.kind == "c" else x.real).astype(
        new_dtype, copy=False
    ),
    "div": _divide,
    "dot_general": _dot,
    "dynamic_slice": lambda x, *starts, slice_sizes, **_: x[_block(x.shape, starts, slice_sizes)],
    "dynamic_update_slice": _update,
    "gather": _gather,
    "integer_pow": lambda x, y, **_: x**y,
    "iota": lambda dtype, shape, dimension, **_: _broadcast(
        np.arange(shape[dimension], dtype=dtype), shape=shape, broadcast_dimensions=(dimension,)
    ),
    "optimization_barrier": lambda *operands, **_: operands,
    "pad": _pad,
    "pure_callback": lambda *operands, callback, **_: callback(*operands),
    "reshape": lambda x, new_sizes, dimensions, **_: (x if dimensions is None else x.transpose(dimensions)).reshape(
        new_sizes
    ),
    "rev": lambda x, dimensions, **_: np.flip(x, dimensions),
    "select_n": _select,
    "slice": lambda x, start_indices, limit_indices, strides, **_: x[
        tuple(map(slice, start_indices, limit_indices, strides or [1] * x.ndim))
    ],
    "split": lambda x, sizes, axis, **_: np.split(x, np.cumsum(sizes)[:-1], axis),
    "squeeze": lambda x, dimensions, **_: x.squeeze(tuple(dimensions)),
    "stack": lambda *parts, axis, **_: np.stack(parts, axis),
    "transpose": lambda x, permutation, **_: x.transpose(permutation),
    "unstack": lambda x, axis, **_: list(np.moveaxis(x, axis, 0)),
}
# These give the two terms of a sum, so that the caller may add to the first in place.
SUMS: dict[str, Callable[..., Any]] = {
    "add": lambda a, b, **_: (a, b),
    "add_any": lambda a, b, **_: (a, b),
    "scatter-add": _scatter_add,
}
