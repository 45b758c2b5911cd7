"""The amplitudes for removing one or two electrons from a CI vector,

    A[rest, (p q)] = ⟨rest| a_q a_p |c⟩,

where `rest` is a determinant of N − 2 electrons, as in the direct CI of Harrison and Zarrabian, Chem. Phys. Lett. 158,
393 (1989) (recalled). Each is ± an amplitude of c, so A is a gather and its transpose a scatter. The rests of one M and
parity form a dense block, which is processed in chunks of rows, sharded over the devices: A is never stored whole.
"""

import dataclasses
import functools
import itertools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec
from jaxtyping import Float, Int

from .._numerics.arrays import Array, on_device, with_zero, xp
from .._numerics.kernels import AXIS, Tables, pytree, static
from .determinants import rank, spinors_of, subsets
from .space import Space, determinant_counts
from .states import determinants

Block = tuple[int, int]  # 2M and parity
_CHUNK = {"cpu": 2**16, "other": 2**24}  # amplitudes: what stays in a cache, and what keeps an accelerator busy


class BlockIndex(NamedTuple):
    """The block and the row of every determinant of some number of electrons, in the order of `rank`."""

    block: Int[Array, " determinant"]  # 2M and parity in one number
    row: Int[Array, " determinant"]  # within the block


def _block_code(twice_m: Array, odd: Array) -> Array:
    return 2 * twice_m + odd % 2


@functools.lru_cache(maxsize=4)
def _grouped(space: Space, electrons: int) -> BlockIndex:
    spinors = spinors_of(space)
    rows = subsets(len(spinors.shell), electrons)
    block = _block_code(spinors.twice_m[rows].sum(1, dtype=np.int16), spinors.odd[rows].sum(1, dtype=np.int16))
    order, row = np.argsort(block, kind="stable"), np.empty(len(block), np.int32)
    row[order] = np.arange(len(block)) - block[order].searchsorted(block[order])
    return BlockIndex(block, row)


def removed(space: Space, count: int, block: Block) -> Int[Array, "column count"]:
    """The spinors that each column of A stands for, where they have this 2M and parity together."""
    return subsets(sum(space.sizes), count)[_grouped(space, count).block == _block_code(*block)]


def shapes(space: Space, count: int, of: Block, halved: bool) -> dict[Block, tuple[int, int]]:
    """The shape of each block of A, by the 2M and parity of its rests. If `halved`, only those of M ≥ 0."""
    ways = determinant_counts(space)
    return {
        (M, odd): (rests, columns)
        for (electrons, M, odd), rests in sorted(ways.items())
        if electrons == space.electrons - count and (M >= 0 or not halved)
        if (columns := ways[count, of[0] - M, (of[1] + odd) % 2])
    }


@pytree
class Removal(Tables):
    """The gather table of A: the index of each entry in (c₀, −c₀, c₁, −c₁, ..., 0)."""

    sources: dict[Block, Int[Array, "rest column"]]
    widest: int = static()  # a bound on the columns that is the same for every vector, so that chunks line up
    mesh: Mesh | None = static(default=None)

    def on(self, mesh: Mesh) -> "Removal":
        def shared(source: Array) -> Array:
            unit = mesh.size * _chunk_rows(math.ceil(len(source) / mesh.size), self.widest, mesh)
            padded = np.pad(source, [(0, -len(source) % unit), (0, 0)], constant_values=np.iinfo(np.int32).max)
            return jax.device_put(padded, NamedSharding(mesh, PartitionSpec(AXIS)))

        return dataclasses.replace(self, sources=jax.tree.map(shared, self.sources), mesh=mesh)


def _chunk_rows(total: int, widest: int, mesh: Mesh | None) -> int:
    """The rows of equal chunks, as few as the limit allows."""
    limit = _CHUNK["cpu" if mesh is None or mesh.devices.flat[0].platform == "cpu" else "other"]
    return math.ceil(total / math.ceil(total / max(limit // widest, 4)))


@functools.lru_cache(maxsize=8)
def removal(space: Space, count: int, of: Block, halved: bool) -> Removal:
    """For vectors of this 2M and parity."""
    columns, size = list(determinants(space, bool(of[1]), of[0])[0].T.copy()), sum(space.sizes)
    rests, pairs = _grouped(space, space.electrons - count), _grouped(space, count)
    shape = shapes(space, count, of, halved)
    starts, codes = np.cumsum([0, *map(math.prod, shape.values())]), [_block_code(*block) for block in shape]
    # A rest that is not wanted sends its amplitudes to spare room at the end.
    start, width, widest = np.full(2**16, starts[-1]), np.zeros(2**16, int), int(np.max(pairs.row)) + 1
    start[codes], width[codes] = starts[:-1], [n for _, n in shape.values()]
    first, number = start[rests.block] + width[rests.block] * rests.row, np.arange(len(columns[0]), dtype=np.int32)
    source = np.full(starts[-1] + widest, 2 * len(number), np.int32)
    for taken in itertools.combinations(range(space.electrons), count):
        rest = rank(size, [column for i, column in enumerate(columns) if i not in taken])
        negative = (sum(taken) - count + 1) % 2
        source[first[rest] + pairs.row[rank(size, [columns[i] for i in taken])]] = 2 * number + negative
    blocks = np.split(source, starts[1:])
    return Removal({block: part.reshape(n) for (block, n), part in zip(shape.items(), blocks, strict=False)}, widest)


def signed(amplitudes: Float[Array, " determinant"]) -> Array:
    """(c₀, −c₀, c₁, −c₁, ..., 0), which `Removal.sources` indexes."""
    return with_zero(xp.stack([amplitudes, -amplitudes], axis=1).ravel())


def unsigned(scattered: Array) -> Float[Array, " determinant"]:
    """The transpose of `signed`."""
    return scattered[:-1:2] - scattered[1::2]


def gather(vector: Array, source: Array) -> Array:
    if on_device(vector, source):
        return jnp.asarray(vector).at[source].get(mode="clip", wrap_negative_indices=False)
    return vector.take(source, mode="wrap")  # the mode that checks least


def scatter(vector: Array, source: Array, values: Array) -> Array:
    if on_device(vector, source, values):
        # Drop the empty entries: on a GPU their atomic adds to one shared index would serialize.
        source = jnp.where(source < len(vector) - 1, source, len(vector))
        return jnp.asarray(vector).at[source].add(values, mode="drop", wrap_negative_indices=False)
    np.add.at(vector, source.ravel(), values.ravel())
    return vector


def over_chunks(bra: Removal, ket: Removal, block: Block, step: Callable[..., Array], total: Array) -> Array:
    """total = step(total, bra's sources, ket's sources), for each chunk of a block."""
    sources = bra.sources[block], ket.sources[block]
    rows = _chunk_rows(len(sources[0]), bra.widest, bra.mesh)
    if not on_device(total, sources):
        for start in range(0, len(sources[0]), rows):
            total = step(total, *(source[start : start + rows] for source in sources))
        return total
    if rows == len(sources[0]) or len(sources[0]) % rows:
        return step(total, *sources)
    chunks = tuple(source.reshape(-1, rows, source.shape[1]) for source in sources)
    return jax.lax.scan(lambda total, chunk: (step(total, *chunk), None), total, chunks)[0]


def over_devices(function: Callable[..., Any], bra: Removal, ket: Removal, *shared: Any) -> Any:
    """The sum of function(bra, ket, *shared) over the parts of the tables that the devices hold."""
    if bra.mesh is None or bra.mesh.size == 1:
        return function(bra, ket, *shared)
    specs = PartitionSpec(AXIS), PartitionSpec(AXIS), *[PartitionSpec()] * len(shared)

    def summed(*arguments: Any) -> Any:
        return jax.lax.psum(function(*arguments), AXIS)

    sharded = jax.shard_map(summed, mesh=bra.mesh, in_specs=specs, out_specs=PartitionSpec(), check_vma=False)
    return sharded(bra, ket, *shared)
