"""Linear maps that act on one index of a tensor while the others look on, as a batch of matrix products.

Symmetry makes such a tensor ragged, so it lies in a flat vector. A map gathers its blocks, multiplies each with a
matrix, and puts the results in place. NumPy and a device run the same code.
"""

import functools
import itertools
from collections.abc import Iterable
from typing import Any

import numpy as np
import scipy.sparse
from jaxtyping import Float, Int

from .arrays import Array, with_zero, xp
from .kernels import pytree, static

Places = Int[Array, "row spectator"]
_DENSE = 0.04  # the share of its entries from which a matrix multiplies faster as a dense one


class Rounded:
    """A large matrix in single precision, which halves its memory and its time. The vectors stay in double."""

    def __init__(self, matrix: Array) -> None:
        self.matrix, self.shape, self.diagonal = matrix, matrix.shape, matrix.diagonal

    def __matmul__(self, x: Array) -> Array:
        return (self.matrix @ x.astype(self.matrix.dtype)).astype(float)


@pytree
class Side:
    """Where the blocks lie in a vector, and where each entry of that lies among them. None if they are in order."""

    places: Int[Array, " entry"] | None
    inverse: Int[Array, " size"] | None
    size: int = static()


def _side(blocks: list[Places], size: int) -> Side:
    places = np.concatenate([np.zeros(0, np.int32), *(block.ravel() for block in blocks)], dtype=np.int32)
    if len(places) == size and (places[1:] > places[:-1]).all():
        return Side(None, None, size)
    inverse = np.full(size, len(places), np.int32)
    inverse[places] = np.arange(len(places))
    return Side(places, inverse, size)


@pytree
class Blocks:
    rows: Side
    columns: Side
    matrices: tuple[Any, ...]
    spectators: tuple[int, ...] = static()

    @classmethod
    def of(cls, parts: Iterable[tuple[Places, Any, Places]], rows: int, columns: int) -> "Blocks":
        """From the places that each matrix writes, the matrix, and the places that it reads. None may overlap."""
        kept = [part for part in parts if part[0].size and part[2].size]
        matrices = (
            M.toarray() if scipy.sparse.issparse(M) and M.nnz > _DENSE * np.prod(M.shape) else M for _, M, _ in kept
        )
        sides = _side([part[0] for part in kept], rows), _side([part[2] for part in kept], columns)
        return cls(*sides, tuple(matrices), tuple(part[0].shape[1] for part in kept))

    @property
    def T(self) -> "Blocks":
        return Blocks(self.columns, self.rows, tuple(M.T for M in self.matrices), self.spectators)

    def _spans(self, axis: int) -> list[slice]:
        sizes = (M.shape[axis] * count for M, count in zip(self.matrices, self.spectators, strict=True))
        return [slice(*ends) for ends in itertools.pairwise(itertools.accumulate(sizes, initial=0))]

    def __matmul__(self, x: Float[Array, "column vector"]) -> Float[Array, "row vector"]:
        if scipy.sparse.issparse(x):
            return self._times_sparse(x)
        count, x = x.shape[1], x if self.columns.places is None else x.take(self.columns.places, 0)
        if not count:
            return np.zeros((self.rows.size, 0))
        own = zip(self.matrices, self._spans(1), strict=True)
        parts = [(M @ x[span].reshape(M.shape[1], -1)).reshape(-1, count) for M, span in own]
        if self.rows.inverse is None:
            return xp.concatenate(parts) if parts else x[:0]
        return (xp.concatenate([*parts, np.zeros((1, count))]) if parts else with_zero(x[:0])).take(
            self.rows.inverse, 0
        )

    def among(self, kept: Int[Array, " kept"]) -> scipy.sparse.csr_array:
        """The matrix among some places in rising order, for square blocks that lie in a row."""
        assert self.rows.places is None
        assert self.columns.places is None
        number = np.full(self.rows.size, -1, np.int32)
        number[kept] = np.arange(len(kept))
        counts, columns, values = [np.zeros(1, int)], [np.zeros(0, np.int32)], [np.zeros(0)]
        for M, span in zip(self.matrices, self._spans(0), strict=True):
            own = number[span].reshape(len(M), -1)
            row, spectator = np.nonzero(own >= 0)
            partners = np.ascontiguousarray(own.T)[spectator]
            counts.append((partners >= 0).sum(1))
            columns.append(partners[partners >= 0])
            values.append(M[row.repeat(counts[-1]), np.nonzero(partners >= 0)[1]])
        starts = np.concatenate(counts).cumsum()
        return scipy.sparse.csr_array((np.concatenate(values), np.concatenate(columns), starts), (len(kept),) * 2)

    def _times_sparse(self, x: scipy.sparse.csr_array) -> scipy.sparse.csr_array:
        """The work goes as the entries of x, however large the blocks are."""
        entries, width = scipy.sparse.coo_array(x), x.shape[1]
        place = entries.row if self.columns.inverse is None else self.columns.inverse[entries.row]
        order, found = np.argsort(place, kind="stable"), [(np.zeros(0, int), np.zeros(0, int), np.zeros(0))]
        place, column, value = place[order], entries.col[order], entries.data[order]
        for M, count, out, source in zip(self.matrices, self.spectators, self._spans(0), self._spans(1), strict=True):
            own = slice(*place.searchsorted([source.start, source.stop]))
            row, spectator = np.divmod(place[own].astype(int) - source.start, count)
            both, number = np.unique(spectator * width + column[own], return_inverse=True)
            block = scipy.sparse.csr_array(
                (value[own], number, row.searchsorted(np.arange(M.shape[1] + 1))), (M.shape[1], len(both))
            )
            product = (scipy.sparse.csr_array(M) @ block).tocoo()
            spectator, kept = np.divmod(both[product.col], width)
            found.append((out.start + product.row.astype(int) * count + spectator, kept, product.data))
        rows, columns, values = map(np.concatenate, zip(*found, strict=True))
        rows = rows if self.rows.places is None else self.rows.places[rows]
        return scipy.sparse.csr_array((values, (rows, columns)), (self.rows.size, width))


@pytree
class Chain:
    """A product of maps, of which the last acts first."""

    factors: tuple[Any, ...]

    @property
    def T(self) -> "Chain":
        return Chain(tuple(factor.T for factor in reversed(self.factors)))

    def __matmul__(self, x: Float[Array, "column vector"]) -> Float[Array, "row vector"]:
        return functools.reduce(lambda y, factor: factor @ y, reversed(self.factors), x)


def chain(*factors: Any) -> Chain:
    return Chain(factors)
