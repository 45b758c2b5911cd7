"""Array functions that run in NumPy or in JAX, according to the type of their arguments.

JAX compiles anew for every shape, which costs more than all of the small work of a calculation.
So numerical functions are pure and call `xp`. Host arrays run at once; device arrays are compiled.
"""

import functools
from collections.abc import Callable
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
import scipy.linalg
import scipy.sparse

Array = Any  # numpy.ndarray or jax.Array
F = TypeVar("F", bound=Callable[..., Any])
_BATCH = 2**16
_HOST = frozenset({np.ndarray, np.float64, np.int64, float, int, bool, str})


def on_device(*trees: Any) -> bool:
    """Asked at every step of a small calculation, so the usual answer comes from the types alone."""
    if _HOST.issuperset(map(type, trees)) or _HOST.issuperset(map(type, leaves := jax.tree_util.tree_leaves(trees))):
        return False
    return any(isinstance(leaf, jax.Array) for leaf in leaves)


class _Namespace:
    """`xp.f(...)` is `jax.numpy.f` if an argument is a JAX array, and `numpy.f` otherwise."""

    def __init__(self, host: Any, device: Any) -> None:
        self._host, self._device = host, device

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        host, device = getattr(self._host, name), getattr(self._device, name)
        vars(self)[name] = lambda *args, **kwargs: (device if on_device(*args) else host)(*args, **kwargs)
        return vars(self)[name]


xp = _Namespace(np, jnp)
linalg = _Namespace(np.linalg, jnp.linalg)


def like(array: Array, model: Array) -> Array:
    """The array, on the device if `model` is there."""
    return jnp.asarray(array) if on_device(model) else array


def transpose(a: Array) -> Array:
    return a.swapaxes(-1, -2)


def solve_lower(factor: Array, b: Array, transposed: bool = False) -> Array:
    module = jax.scipy.linalg if on_device(factor, b) else scipy.linalg
    return module.solve_triangular(factor, b, lower=True, trans=int(transposed), check_finite=False)


def complement(rows: Array) -> Array:
    """The orthogonal complement of these orthonormal rows, by Householder reflections."""
    Q = unit = np.eye(rows.shape[1])
    for i, row in enumerate(rows):
        x = (Q @ row) * (np.arange(len(unit)) >= i)
        normal = x + unit[i] * xp.where(x[i] < 0, -1.0, 1.0) * xp.sqrt(x @ x)
        Q = Q - 2 * normal[:, None] * (normal @ Q) / (normal @ normal)
    return Q[len(rows) :]


def segment_sum(values: Array, rows: Array, size: int) -> Array:
    """out[rows[i]] += values[i], for one-dimensional values."""
    if on_device(values, rows):
        return jax.ops.segment_sum(values, rows, size)
    return np.bincount(rows, values, size).astype(float, copy=False)


def sparse_dot(rows: Array, columns: Array, values: Array, dense: Array, size: int) -> Array:
    """out[rows[i]] += values[i] · dense[columns[i]]."""
    flat = dense.reshape(len(dense), -1)
    if not on_device(rows, values, dense):
        matrix = scipy.sparse.coo_array((values, (rows, columns)), (size, len(dense)))
        return (matrix @ flat).reshape(size, *dense.shape[1:])
    # A batch at a time, so that the terms never exist all at once.
    batch = max(min(len(rows), _BATCH // flat.shape[1]), 1)
    batches = (jnp.pad(x, (0, -len(rows) % batch)).reshape(-1, batch) for x in (rows, columns, values))
    start, flat = jnp.zeros((size, flat.shape[1])), jnp.asarray(flat)
    return accumulate(start, lambda r, c, v: (r, v[:, None] * flat[c]), *batches).reshape(size, *dense.shape[1:])


def accumulate(out: Array, term: Callable[..., tuple[Array, Array]], *columns: Array) -> Array:
    """out[place] += value, for `place, value = term(*row)` and each row of the columns in turn."""
    if not on_device(out, columns):
        for row in zip(*columns, strict=True):
            place, value = term(*row)
            out[place] += value
        return out

    # Checkpointed: the reverse pass recomputes each term, which is cheaper than storing its factors for every row.
    def add(total: Array, row: tuple[Array, ...]) -> tuple[Array, None]:
        place, value = term(*row)
        return total.at[place].add(value), None

    return jax.lax.scan(jax.checkpoint(add), out, columns)[0] if len(columns[0]) else out


def each(function: Callable[..., Array], *columns: Array) -> Array:
    """`function` mapped over the rows of the columns, stacked. Sequential on a device too, which bounds the memory."""
    if on_device(columns):
        return jax.lax.map(lambda row: function(*row), columns)
    return np.stack([function(*row) for row in zip(*columns, strict=True)])


def placed(values: Array, places: Array, size: int) -> Array:
    """A vector with `values` at the distinct indices `places`, and zeros elsewhere. The index `size` is dropped."""
    if on_device(values, places):
        return jnp.zeros(size).at[places].add(values, mode="drop")
    out = np.zeros(size + 1, values.dtype)
    out[places] = values
    return out[:size]


def added(out: Array, places: Array, values: Array) -> Array:
    """out[places] += values, for distinct places. On the host `out` itself changes."""
    if on_device(out, places, values):
        return jnp.asarray(out).at[places].add(values)
    out[places] += values
    return out


def with_zero(vector: Array) -> Array:
    """The vector with a zero appended, for the padding index of a table to point to."""
    return xp.concatenate([vector, np.zeros((1, *vector.shape[1:]))])


@functools.lru_cache(maxsize=256)
def _by_kappa(rows: tuple[int, ...]) -> tuple[list[tuple[int, Array]], Any]:
    """The functions of each κ, and the index that restores their order."""
    row = np.array(rows)
    members = [(i, np.flatnonzero(row == i)) for i in sorted(set(rows))]
    return members, np.argsort(np.argsort(row, kind="stable")) if (np.diff(row) < 0).any() else ...


def each_kappa(rows: tuple[int, ...], functions: Array, matrices: Array) -> Array:
    """functions[i] @ matrices[rows[i]], as one product for each κ."""
    (members, order), size = _by_kappa(rows), functions.shape[-1]
    parts = [functions[own].reshape(-1, size) @ matrices[i].reshape(size, -1) for i, own in members]
    return xp.concatenate(parts).reshape(*functions.shape[:-1], *matrices.shape[2:])[order]


def by_parts(linear: Callable[[Array], Array], x: Array) -> Array:
    """A real linear map on the real and the imaginary part apart, which spares its matrix a complex copy."""
    real = linear(np.ascontiguousarray(x.real))
    return real + 1j * linear(np.ascontiguousarray(x.imag)) if x.imag.any() else real
