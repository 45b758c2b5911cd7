"""Vectors whose entries are divided among devices, and a matrix of which each device holds a share.

H is made of maps M = Σ_d M_d. Device d gathers one vector, applies its M_d of each, and keeps its own entries of H·c.
The trial vectors of an iteration never leave the devices: the host sees their overlaps, and sends coefficients.
"""

import dataclasses
import functools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import scipy.sparse
from jax.sharding import Mesh, NamedSharding, PartitionSpec
from jaxtyping import Float

from . import kernels
from .arrays import Array, sparse_dot
from .blocks import Blocks
from .kernels import AXIS, Tables, mesh_in_use, put, pytree, static

_WIDTH = 4  # vectors lie in panels of one width, so that a growing subspace compiles nothing anew
_FEW = 2**19  # entries of a map that is not worth compiling block by block
Panel = Float[Array, "entry column"]


def by_rows(array: Array, mesh: Mesh, fill: float = 0) -> Array:
    """An equal part on each device, after rows of `fill` have been appended."""
    if spare := -len(array) % mesh.size:
        array = np.concatenate([array, np.full((spare, *array.shape[1:]), fill, array.dtype)])
    return jax.device_put(array, NamedSharding(mesh, PartitionSpec(AXIS)))


def _spans(count: int) -> list[slice]:
    return [slice(first, first + _WIDTH) for first in range(0, count, _WIDTH)]


def _filled(small: Array) -> Array:
    return np.pad(small, [(0, -size % _WIDTH) for size in small.shape])


@jax.jit
def _overlaps(left: Panel, right: Panel) -> Float[Array, "column column"]:
    return left.T @ right


@jax.jit
def _plus(total: Panel, panel: Panel, coefficients: Float[Array, "column column"]) -> Panel:
    return total + panel @ coefficients


@dataclasses.dataclass(frozen=True, eq=False)
class Sharded:
    """An array [entry, vector] with those operations of NumPy that Davidson's method uses, and no others."""

    panels: Sequence[Panel]
    shape: tuple[int, int]
    zero: Panel
    __array_ufunc__ = None

    def _with(self, panels: Sequence[Panel], count: int) -> "Sharded":
        return Sharded(panels, (len(self), count), self.zero)

    def __len__(self) -> int:
        return self.shape[0]

    @property
    def size(self) -> int:
        return self.shape[0] * self.shape[1]

    @property
    def T(self) -> "_Transposed":
        return _Transposed(self)

    def __matmul__(self, mixing: Float[Array, "vector new"]) -> "Sharded":
        filled, panels = _filled(mixing), []
        for columns in _spans(mixing.shape[1]):
            panels.append(self.zero)
            for panel, rows in zip(self.panels, _spans(len(mixing)), strict=True):
                if filled[rows, columns].any():
                    panels[-1] = kernels.launch(_plus, panels[-1], panel, put(filled[rows, columns]))
        return self._with(panels, mixing.shape[1])

    def __mul__(self, factors: Float[Array, " vector"]) -> "Sharded":
        return self @ np.diag(factors)

    def __truediv__(self, divisors: Float[Array, " vector"]) -> "Sharded":
        return self * (1 / divisors)

    def __sub__(self, other: "Sharded") -> "Sharded":
        minus, both = put(-np.eye(_WIDTH)), zip(self.panels, other.panels, strict=True)
        return self._with([kernels.launch(_plus, own, its, minus) for own, its in both], self.shape[1])

    def __getitem__(self, index: tuple[slice, Any]) -> "Sharded":
        if not isinstance(index, tuple) or index[0] != slice(None):
            raise IndexError("only whole vectors can be chosen")
        return self @ np.eye(self.shape[1])[index]

    def _joined(self, other: "Sharded") -> "Sharded":
        """The full panels are kept as they are, and the other vectors close up behind them."""
        full, rest = divmod(self.shape[1], _WIDTH)
        tail = other
        if rest:
            tail = self._with([self.panels[-1], *other.panels], _WIDTH + other.shape[1])
            tail = tail[:, np.r_[:rest, _WIDTH : tail.shape[1]]]
        return self._with([*self.panels[:full], *tail.panels], self.shape[1] + other.shape[1])

    def __array__(self, *_: Any, **__: Any) -> Array:
        raise TypeError("sharded vectors reach the host only through `fetched`")

    def __array_function__(self, function: Any, types: Any, args: tuple[Any, ...], options: dict[str, Any]) -> Any:
        if function is np.hstack:
            return functools.reduce(Sharded._joined, args[0])
        if function is np.linalg.norm and options == {"axis": 0}:
            return np.sqrt(np.diag(self.T @ self))
        return NotImplemented

    def mapped(self, compiled: Callable[..., Panel], tables: Any, values: Float[Array, " vector"]) -> "Sharded":
        """compiled(tables, vectors, values), for a function that is linear in each vector."""
        own, tables = zip(self.panels, _spans(len(values)), strict=True), put(tables)
        panels = [kernels.launch(compiled, tables, panel, put(_filled(values)[span])) for panel, span in own]
        return self._with(panels, len(values))


class _Transposed(NamedTuple):
    of: Sharded

    def __matmul__(self, other: Sharded) -> Float[Array, "vector vector"]:
        shape = self.of.shape[1], other.shape[1]
        if 0 in shape:
            return np.zeros(shape)
        parts = [[kernels.launch(_overlaps, left, right) for right in other.panels] for left in self.of.panels]
        return np.block(jax.device_get(parts))[: shape[0], : shape[1]]


def fetched(vectors: Array) -> Array:
    """On the host, wherever they were."""
    if not isinstance(vectors, Sharded):
        return vectors
    length, count = vectors.shape
    return np.hstack([np.zeros((len(vectors.zero), 0)), *jax.device_get(vectors.panels)])[:length, :count].copy()


@pytree
class _Share(Tables):
    """What one device holds of a matrix: some rows of a dense one, or some entries of a sparse one."""

    values: Array
    places: tuple[Array, ...]  # the row and the column of each entry, if it is sparse
    shape: tuple[int, ...] = static()
    transposed: bool = static(default=False)

    @classmethod
    def of(cls, matrix: Any) -> "_Share":
        if scipy.sparse.issparse(matrix):
            return cls((own := matrix.tocoo()).data, tuple(x.astype(np.int32) for x in own.coords), own.shape)
        return cls(matrix, (), matrix.shape)

    def on(self, mesh: Mesh) -> "_Share":
        return jax.tree.map(lambda array: by_rows(array, mesh), self)

    @property
    def T(self) -> "_Share":
        return _Share(self.values, self.places[::-1], self.shape[::-1], not self.transposed)

    def __matmul__(self, x: Array) -> Array:
        if 0 in (*self.shape, count := len(self.values)):
            return jnp.zeros((self.shape[0], x.shape[1]))
        if self.places:
            rows, columns = self.places
            if count * x.shape[1] > _FEW:
                return sparse_dot(rows, columns, self.values, x, self.shape[0])
            terms = self.values[:, None] * x.at[columns].get(mode="promise_in_bounds", wrap_negative_indices=False)
            return jax.ops.segment_sum(terms, rows, self.shape[0])
        first, every = count * jax.lax.axis_index(AXIS), count * jax.lax.axis_size(AXIS)
        if self.transposed:
            return self.values.T @ jax.lax.dynamic_slice_in_dim(jnp.pad(x, [(0, every - len(x)), (0, 0)]), first, count)
        found = jax.lax.dynamic_update_slice_in_dim(jnp.zeros((every, x.shape[1])), self.values @ x, first, 0)
        return found[: self.shape[0]]


@pytree
class _Summed:
    """A map, as the sum of its shares."""

    share: Any

    @property
    def shape(self) -> tuple[int, ...]:
        return self.share.shape

    @property
    def T(self) -> "_Summed":
        return _Summed(self.share.T)

    def __matmul__(self, x: Array) -> Array:
        return jax.lax.psum(found, AXIS) if (found := self.share @ x).size else found


def _divided(part: Any) -> Any:
    """Each matrix or `Blocks` among the devices. Anything else is left whole."""
    if isinstance(part, Blocks):
        if sum(M.size * count for M, count in zip(part.matrices, part.spectators, strict=True)) > _FEW:
            return _Summed(dataclasses.replace(part, matrices=tuple(map(_Share.of, part.matrices))))
        part = part @ scipy.sparse.eye_array(part.columns.size, format="csr")
    return _Summed(_Share.of(part)) if part.ndim == 2 else part


@functools.partial(jax.jit, static_argnames=("product", "size", "mesh"))
def _image(H: Any, out: Panel, panel: Panel, column: Array, *, product: Any, size: int, mesh: Mesh) -> Panel:
    """One vector at a time, since each device holds all of it meanwhile."""

    def on_each(H: Any, out: Panel, panel: Panel, column: Array) -> Panel:
        c = jax.lax.all_gather(jax.lax.dynamic_slice_in_dim(panel, column, 1, 1), AXIS, tiled=True)
        image = jnp.pad(product(H, c[:size]), [(0, len(c) - size), (0, 0)])
        own = jax.lax.dynamic_slice_in_dim(image, len(out) * jax.lax.axis_index(AXIS), len(out))
        return jax.lax.dynamic_update_slice_in_dim(out, own, column, 1)

    rows, whole = PartitionSpec(AXIS), PartitionSpec()
    own = jax.tree.map(lambda x: rows if isinstance(x, _Share) else whole, H, is_leaf=lambda x: isinstance(x, _Share))
    specs: dict[str, Any] = {"in_specs": (own, rows, rows, whole), "out_specs": rows}
    return jax.shard_map(on_each, mesh=mesh, check_vma=False, **specs)(H, out, panel, column)


class ShardedMatrix:
    """product(H, c) on the devices in use, where H is a record of matrices, `Blocks` and chains of them."""

    def __init__(self, product: Callable[[Any, Array], Array], H: Any, size: int) -> None:
        self.mesh, self.size = mesh_in_use(), size
        self._H = jax.tree.map(lambda part: put(_divided(part)), H, is_leaf=lambda x: isinstance(x, Blocks))
        self._columns = put(list(np.arange(_WIDTH)))
        self._options = {"product": product, "size": size, "mesh": self.mesh}
        self._zero = by_rows(np.zeros((size, _WIDTH)), self.mesh)

    def place(self, vectors: Float[Array, "entry vector"]) -> Sharded:
        """Entries that are missing at the end are zero."""
        parts = (vectors[:, span] for span in _spans(vectors.shape[1]))
        panels = [by_rows(np.pad(x, [(0, self.size - len(x)), (0, _WIDTH - x.shape[1])]), self.mesh) for x in parts]
        return Sharded(panels, (self.size, vectors.shape[1]), self._zero)

    def __call__(self, vectors: Array) -> Array:
        if not isinstance(vectors, Sharded):
            return fetched(self(self.place(vectors)))
        images = [self._zero for _ in vectors.panels]
        for n, column in (divmod(i, _WIDTH) for i in range(vectors.shape[1])):
            arguments = self._H, images[n], vectors.panels[n], self._columns[column]
            images[n] = kernels.launch(_image, *arguments, **self._options)
        return Sharded(images, vectors.shape, self._zero)


def beside(multiply: Callable[[Array], Array], vectors: Array) -> Array:
    """The vectors, moved to where this matrix is."""
    return multiply.place(vectors) if isinstance(multiply, ShardedMatrix) else vectors
