"""One source for NumPy and JAX: the arrays that are passed in decide which of them runs it.

JAX compiles anew for every shape, which costs more than all of the small work of a calculation.
So numerical functions are pure and call `xp`. Host arrays run at once; device arrays are compiled.
"""

import functools
from collections.abc import Callable
from typing import Any, TypeVar, cast

import jax
import jax.numpy as jnp
import numpy as np
import scipy.linalg
import scipy.sparse

Array = Any  # numpy.ndarray or jax.Array
F = TypeVar("F", bound=Callable[..., Any])


def on_device(*trees: Any) -> bool:
    return any(isinstance(leaf, jax.Array) for leaf in jax.tree.leaves(trees))


class _Namespace:
    """`xp.f(...)` is `jax.numpy.f` if an argument is a JAX array, and `numpy.f` otherwise."""

    def __init__(self, host: Any, device: Any) -> None:
        self._host, self._device = host, device

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        host, device = getattr(self._host, name), getattr(self._device, name)
        return lambda *args, **kwargs: (device if on_device(args) else host)(*args, **kwargs)


xp = _Namespace(np, jnp)
linalg = _Namespace(np.linalg, jnp.linalg)


def kernel(*static: str) -> Callable[[F], F]:
    """Compile the function when it is given device arrays."""

    def decorate(function: F) -> F:
        compiled = jax.jit(function, static_argnames=static)

        @functools.wraps(function)
        def dispatch(*args: Any, **kwargs: Any) -> Any:
            return (compiled if on_device(args) else function)(*args, **kwargs)

        return cast(F, dispatch)

    return decorate


def like(array: Array, model: Array) -> Array:
    """The array, on the device if `model` is there."""
    return jnp.asarray(array) if on_device(model) else array


def transpose(a: Array) -> Array:
    return a.swapaxes(-1, -2)


def solve_lower(factor: Array, b: Array, transposed: bool = False) -> Array:
    module = jax.scipy.linalg if on_device(factor, b) else scipy.linalg
    return module.solve_triangular(factor, b, lower=True, trans=int(transposed), check_finite=False)


def matmul(a: Array, b: Array) -> Array:
    """a @ b. NumPy would make a real factor complex, and so do twice the work."""
    if np.iscomplexobj(a) == np.iscomplexobj(b):
        return a @ b
    if np.iscomplexobj(a):
        return transpose(matmul(transpose(b), transpose(a)))
    return (a @ np.ascontiguousarray(b).view(float)).view(complex)


def segment_sum(values: Array, rows: Array, size: int) -> Array:
    """out[rows[i]] += values[i], for one-dimensional values."""
    if on_device(values, rows):
        return jax.ops.segment_sum(values, rows, size)
    total = np.bincount(rows, values.real, size).astype(float)
    return total + 1j * np.bincount(rows, values.imag, size) if np.iscomplexobj(values) else total


def sparse_dot(rows: Array, columns: Array, values: Array, dense: Array, size: int) -> Array:
    """out[rows[i]] += values[i] · dense[columns[i]]."""
    flat = dense.reshape(len(dense), -1)
    if on_device(values, dense):
        out = jnp.zeros((size, flat.shape[1]))
        out = accumulate(out, rows, lambda v, i: v[:, None] * jnp.asarray(flat)[i], values, columns)
    else:
        out = scipy.sparse.csr_array((values, (rows, columns)), shape=(size, len(dense))) @ flat
    return out.reshape(size, *dense.shape[1:])


def accumulate(out: Array, rows: Array, term: Callable[..., Array], *columns: Array, chunk: int = 32) -> Array:
    """out[rows] += term(*columns), a chunk at a time, so that the terms never exist all at once."""
    if not on_device(out, rows, columns):
        for start in range(0, len(rows), chunk):
            part = slice(start, start + chunk)
            for row, value in zip(rows[part], term(*(c[part] for c in columns)), strict=True):
                out[row] += value
        return out

    def chunks(column: Array, fill: int) -> Array:
        padding = [(0, -len(column) % chunk)] + [(0, 0)] * (column.ndim - 1)
        return jnp.pad(column, padding, constant_values=fill).reshape(-1, chunk, *column.shape[1:])

    def add(total: Array, part: tuple[Array, ...]) -> tuple[Array, None]:
        return total.at[part[0]].add(term(*part[1:]), mode="drop"), None

    return jax.lax.scan(add, out, (chunks(rows, len(out)), *(chunks(c, 0) for c in columns)))[0]
