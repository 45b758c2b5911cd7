"""Sparse tensors with named indices, for the angular coefficients."""

from __future__ import annotations

import math

import jax
import numpy as np
import scipy.sparse

from .._numerics.arrays import Array

_ZERO = 1e-12  # coefficients are of order one; below this is the round-off of an exact cancellation


def _keys(columns: list[Array]) -> Array:
    """One integer for each row, equal for equal rows and ordered like them."""
    key = np.zeros(len(columns[0]), dtype=np.int64)
    for column in columns:
        shifted = column - column.min(initial=0)
        width = int(shifted.max(initial=0)) + 1
        if int(key.max(initial=0)) * width > 2**61:
            key = np.unique(key, return_inverse=True)[1]
        key = key * width + shifted
    return key


@jax.tree_util.register_pytree_node_class
class Sparse:
    """Entries `value[i]` at integer indices, which read as attributes: `t.a[i]`, `t.b[i]`, ..."""

    def __init__(self, value: Array = 1.0, **indices: Array) -> None:
        value, *columns = np.broadcast_arrays(np.atleast_1d(value), *indices.values())
        self.value = value.ravel().astype(float, copy=False)
        self.indices = {name: c.ravel().astype(np.int64, copy=False) for name, c in zip(indices, columns, strict=True)}

    def __getattr__(self, name: str) -> Array:
        try:
            return self.__dict__["indices"][name]
        except KeyError:
            raise AttributeError(name) from None

    def tree_flatten(self) -> tuple[tuple[Array, ...], tuple[str, ...]]:
        return (self.value, *self.indices.values()), tuple(self.indices)

    @classmethod
    def tree_unflatten(cls, names: tuple[str, ...], arrays: tuple[Array, ...]) -> Sparse:
        tensor = cls.__new__(cls)
        tensor.value, tensor.indices = arrays[0], dict(zip(names, arrays[1:], strict=True))
        return tensor

    def __len__(self) -> int:
        return len(self.value)

    def __add__(self, other: Sparse) -> Sparse:
        joined = {name: np.concatenate([c, other.indices[name]]) for name, c in self.indices.items()}
        return Sparse(np.concatenate([self.value, other.value]), **joined)

    def where(self, rows: Array) -> Sparse:
        return Sparse(self.value[rows], **{name: c[rows] for name, c in self.indices.items()})

    def set(self, **indices: Array) -> Sparse:
        return Sparse(self.value, **(self.indices | indices))

    def rename(self, **new_names: str) -> Sparse:
        return Sparse(self.value, **{new_names.get(name, name): c for name, c in self.indices.items()})

    def times(self, factor: Array) -> Sparse:
        product = Sparse(self.value * factor, **self.indices)
        return product.where(abs(product.value) > _ZERO)

    def span(self, name: str, low: Array, high: Array) -> Sparse:
        """Repeat each entry for a new index that runs from `low` to `high`."""
        low = np.broadcast_to(np.rint(low).astype(int), len(self))
        counts = np.maximum(np.rint(high).astype(int) - low + 1, 0)
        rows = np.repeat(np.arange(len(self)), counts)
        return self.where(rows).set(**{name: np.arange(len(rows)) + (low + counts - counts.cumsum())[rows]})

    def join(self, other: Sparse) -> Sparse:
        """The product of the two tensors, in which indices of one name are equal and not summed."""
        shared = [name for name in self.indices if name in other.indices]
        columns = [np.concatenate([self.indices[name], other.indices[name]]) for name in shared]
        mine, theirs = np.split(_keys([np.zeros(len(self) + len(other), dtype=int), *columns]), [len(self)])
        order = np.argsort(theirs, kind="stable")
        left = self.span("_row", theirs[order].searchsorted(mine), theirs[order].searchsorted(mine, "right") - 1)
        right = other.where(order[left.indices.pop("_row")])
        return Sparse(left.value * right.value, **(left.indices | right.indices))

    def contracted(self, other: Sparse) -> Sparse:
        """The product of the two tensors, summed over the indices that they share. Each keeps at least one."""
        shared = [name for name in self.indices if name in other.indices]
        columns = [np.concatenate([self.indices[name], other.indices[name]]) for name in shared]
        keys, inner = np.unique(_keys(columns), return_inverse=True)
        outer = [t.distinct(" ".join(name for name in t.indices if name not in shared)) for t in (self, other)]
        left, right = (
            scipy.sparse.csr_array((t.value, (place, own)), (len(free), len(keys)))
            for t, (free, place), own in zip((self, other), outer, np.split(inner, [len(self)]), strict=True)
        )
        product = (left @ right.T).tocoo()
        indices = outer[0][0].where(product.row).indices | outer[1][0].where(product.col).indices
        return Sparse(**indices).times(product.data)

    def dense(self, **sizes: int) -> Array:
        """As an array with these axes, summed over all other indices."""
        place = np.ravel_multi_index([self.indices[name] for name in sizes], tuple(sizes.values()))
        return np.bincount(place, self.value, math.prod(sizes.values())).astype(float).reshape(*sizes.values())

    def distinct(self, names: str) -> tuple[Sparse, Array]:
        """The sorted distinct values of these indices, and the place of each entry among them."""
        columns = {name: self.indices[name] for name in names.split()}
        _, first, place = np.unique(_keys(list(columns.values())), return_index=True, return_inverse=True)
        return Sparse(**{name: c[first] for name, c in columns.items()}), place

    def keep(self, names: str) -> Sparse:
        """Sum over all other indices."""
        distinct, place = self.distinct(names)
        return distinct.times(np.bincount(place, self.value, len(distinct)))
