"""The configuration state functions (CSFs) of a complete active space, as combinations of Slater determinants.

With M = J they solve J₊|γJM⟩ = 0 in each configuration. That depends only on the pattern, the size and the occupation
of each occupied subshell, so configurations of one pattern share their vectors, and turning CSF weights into
amplitudes of determinants takes a few dense products.
"""

import functools
import math
from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import scipy.sparse
from jaxtyping import Float, Int

from .._basis.symmetry import Symmetry
from .._numerics.arrays import Array, placed, transpose, with_zero, xp
from .._numerics.kernels import Tables, pytree, static
from .determinants import row_ranks, second_quantized, subsets
from .space import Space

Pattern = tuple[tuple[int, int], ...]  # (2j + 1, electrons) of each occupied subshell, sorted


class Family(NamedTuple):
    """The configurations of one pattern."""

    pattern: Pattern
    shells: Int[Array, "configuration subshell"]  # the active subshell at each place of the pattern
    occupations: Int[Array, "configuration active"]


@functools.lru_cache(maxsize=16)
def families(space: Space, odd: bool) -> tuple[Family, ...]:
    sizes, q = np.array(space.sizes, dtype=int), np.zeros((1, 0), int)
    for i, size in enumerate(sizes):
        q = np.column_stack([q.repeat(size + 1, axis=0), np.tile(np.arange(size + 1), len(q))])
        q = q[(q.sum(1) <= space.electrons) & (q.sum(1) + sizes[i + 1 :].sum() >= space.electrons)]
    q = q[q @ np.array([shell.l for shell in space.active], dtype=int) % 2 == odd][::-1]
    codes = np.where(q > 0, 64 * sizes + q, 64 * 64)
    shells, members = np.argsort(codes, axis=1, kind="stable"), defaultdict(list)
    for i, row in enumerate(np.sort(codes, axis=1).tolist()):
        members[tuple(divmod(code, 64) for code in row if code < 64 * 64)].append(i)
    return tuple(Family(pattern, shells[rows, : len(pattern)], q[rows]) for pattern, rows in members.items())


def _open(pattern: Pattern) -> Pattern:
    """A closed subshell has one determinant, and leaves the numbering of the others as it is."""
    return tuple((size, q) for size, q in pattern if q < size)


@functools.cache
def _subshell(size: int, electrons: int) -> tuple[Array, Array, scipy.sparse.csr_array]:
    """Its determinants, their 2M, and J₊ among them."""
    rows, m = subsets(size, electrons), np.arange(1, size)
    raising = second_quantized(np.diag(np.sqrt(m * (size - m)), -1), electrons)
    return rows, (2 * rows + 1 - size).sum(1), raising


@functools.lru_cache(maxsize=1024)
def _twice_m(pattern: Pattern) -> Array:
    return functools.reduce(np.add.outer, (_subshell(*shell)[1] for shell in pattern), np.zeros(1, int)).ravel()


def _parts(pattern: Pattern, twice_m: int) -> tuple[Array, ...]:
    """For each determinant of this M, the number of its part in each subshell."""
    shape = [math.comb(*shell) for shell in pattern]
    return np.unravel_index(np.flatnonzero(_twice_m(_open(pattern)) == twice_m), [1, *shape])[1:]


def _raising(pattern: Pattern, twice_m: int) -> scipy.sparse.csr_array:
    """J₊ from the determinants of this M to those of the next."""
    here, above = (np.flatnonzero(_twice_m(pattern) == m) for m in (twice_m, twice_m + 2))
    entries, stride = list[Array]([np.zeros((3, 0))]), len(_twice_m(pattern))
    for shell, part in zip(pattern, _parts(pattern, twice_m), strict=True):
        stride //= math.comb(*shell)
        step = _subshell(*shell)[2].T[part].tocoo()
        entries.append([above.searchsorted(here[step.row] + stride * (step.col - part[step.row])), step.row, step.data])
    rows, columns, values = np.hstack(entries)
    return scipy.sparse.csr_array((values, (rows.astype(int), columns.astype(int))), (len(above), len(here)))


@functools.lru_cache(maxsize=4096)
def _multiplets(pattern: Pattern, twice_j: int, twice_m: int) -> Float[Array, "determinant state"]:
    raising = _raising(pattern, twice_m)
    if twice_m < twice_j:
        lowered = raising.T @ _multiplets(pattern, twice_j, twice_m + 2)
        return lowered * 2 / math.sqrt((twice_j - twice_m) * (twice_j + twice_m + 2))
    above, here = raising.shape
    return np.linalg.qr(raising.T.toarray(), mode="complete")[0][:, above:].copy() if above else np.eye(here)


def _csf_count(pattern: Pattern, twice_j: int) -> int:
    twice_m = _twice_m(_open(pattern))
    return int((twice_m == twice_j).sum() - (twice_m == twice_j + 2).sum())


def _rows(space: Space, pattern: Pattern, shells: Array, twice_m: int) -> Int[Array, "determinant electron"]:
    """The determinants of each configuration. Sorting whole subshells changes at most the sign of all its CSFs."""
    first = np.cumsum([0, *space.sizes]).astype(np.int16)
    parts = zip(pattern, _parts(pattern, twice_m), shells.T, strict=True)
    columns = [first[a][:, None, None] + _subshell(*shell)[0][part] for shell, part, a in parts]
    rows = np.concatenate(columns, axis=2) if columns else np.zeros((1, int(twice_m == 0), 0), np.int16)
    return np.sort(rows, axis=2).reshape(rows.shape[0] * rows.shape[1], space.electrons)


@functools.lru_cache(maxsize=8)
def determinants(space: Space, odd: bool, twice_m: int) -> tuple[Int[Array, "determinant electron"], Array]:
    """All of this parity and M, and the place among them of each in the order of the patterns.

    They are sorted by rank, as the rests of the amplitudes are, so that a gather reads neighbouring memory.
    """
    rows = np.concatenate([_rows(space, pattern, shells, twice_m) for pattern, shells, _ in families(space, odd)])
    order = np.argsort(row_ranks(sum(space.sizes), rows))
    return rows[order], np.argsort(order).astype(np.int32)


def csf_blocks(space: Space, symmetry: Symmetry, chosen: Array = None) -> Iterator[tuple[Array, Array, Array]]:
    """For each pattern among the `chosen` configurations, or all: its determinants of M = J, vectors and states."""
    twice_j, configuration, first = round(2 * symmetry.J), configurations(space, symmetry)[1], 0
    for pattern, shells, _ in families(space, symmetry.odd):
        here = np.arange(len(shells)) if chosen is None else np.flatnonzero(chosen[first : first + len(shells)])
        if len(here) and (count := _csf_count(pattern, twice_j)):
            states = configuration.searchsorted(first + here)[:, None] + np.arange(count)
            yield _rows(space, pattern, shells[here], twice_j), _multiplets(_open(pattern), twice_j, twice_j), states
        first += len(shells)


def listed(space: Space, symmetry: Symmetry, weights: Array, chosen: Array = None) -> tuple[Array, Array]:
    """From weights [state, ...] to determinants of M = J with amplitudes, in all or the `chosen` configurations."""
    determinants, amplitudes = [np.zeros((0, space.electrons), np.int16)], [weights[:0]]
    for rows, vectors, states in csf_blocks(space, symmetry, chosen):
        determinants.append(rows)
        part = np.tensordot(vectors, weights[states.T], 1)
        amplitudes.append(part.swapaxes(0, 1).reshape(len(rows), *weights.shape[1:]))
    return np.concatenate(determinants), np.concatenate(amplitudes)


def unlisted(space: Space, symmetry: Symmetry, determinants: Array, amplitudes: Array) -> Array:
    """The inverse of `listed`, for determinants in any order."""
    size, weights = sum(space.sizes), [amplitudes[:0]]
    order = np.argsort(keys := row_ranks(size, determinants))
    for rows, vectors, states in csf_blocks(space, symmetry):
        found = order[keys.searchsorted(row_ranks(size, rows), sorter=order)]
        if not np.array_equal(determinants[found], rows):
            raise ValueError("a determinant is missing")
        part = np.tensordot(vectors.T, amplitudes[found.reshape(len(states), -1).T], 1)
        weights.append(part.swapaxes(0, 1).reshape(states.size, *amplitudes.shape[1:]))
    return np.concatenate(weights)


@functools.lru_cache(maxsize=32)
def configurations(space: Space, symmetry: Symmetry) -> tuple[Int[Array, "configuration active"], Array]:
    """The occupations of all configurations of this parity, and the configuration of each state."""
    found = families(space, symmetry.odd)
    counts = [np.full(len(family.shells), _csf_count(family.pattern, round(2 * symmetry.J))) for family in found]
    occupations = np.concatenate([np.zeros((0, len(space.active)), int), *(family.occupations for family in found)])
    return occupations, np.arange(len(occupations)).repeat(np.concatenate([np.zeros(0, int), *counts]))


class _Stack(NamedTuple):
    """Patterns of about one size, padded to one shape."""

    vectors: Float[Array, "pattern determinant state"]
    determinants: Int[Array, "pattern determinant configuration"]
    states: Int[Array, "pattern state configuration"]


@pytree
class Expansion(Tables):
    """The CSFs of one symmetry in the determinants of one M."""

    stacks: tuple[_Stack, ...]
    determinants: int = static()
    states: int = static()

    def amplitudes(self, weights: Float[Array, " state"]) -> Float[Array, " determinant"]:
        padded = with_zero(weights)
        return _joined([(s.vectors @ padded[s.states], s.determinants) for s in self.stacks], self.determinants)

    def weights(self, amplitudes: Float[Array, " determinant"]) -> Float[Array, " state"]:
        """The projection on the CSFs."""
        padded = with_zero(amplitudes)
        return _joined([(transpose(s.vectors) @ padded[s.determinants], s.states) for s in self.stacks], self.states)


def _joined(parts: list[tuple[Array, Array]], size: int) -> Array:
    values, places = (xp.concatenate([part[i].ravel() for part in parts]) for i in (0, 1))
    return placed(values, places, size)


def _stacked(arrays: tuple[Array, ...], fill: int) -> Array:
    out = np.full((len(arrays), *np.max([array.shape for array in arrays], axis=0)), fill, arrays[0].dtype)
    for one, array in zip(out, arrays, strict=True):
        one[: array.shape[0], : array.shape[1]] = array
    return out


@functools.lru_cache(maxsize=48)
def expansion(space: Space, symmetry: Symmetry, twice_m: int) -> Expansion:
    twice_j, by_size, totals = round(2 * symmetry.J), defaultdict(list), np.zeros(2, int)
    place = determinants(space, symmetry.odd, twice_m)[1]
    for pattern, shells, _ in families(space, symmetry.odd):
        shape = (_twice_m(_open(pattern)) == twice_m).sum(), _csf_count(pattern, twice_j)
        rows, columns = (
            np.arange(first, first + n * len(shells), dtype=np.int32).reshape(len(shells), n).T
            for first, n in zip(totals, shape, strict=True)
        )
        totals += rows.size, columns.size
        if columns.size:
            size = math.ceil(math.log(max(shape[0], 25), 2.5)), math.ceil(math.log(max(len(shells), 7), 8))
            by_size[size].append((_multiplets(_open(pattern), twice_j, twice_m), place[rows], columns))
    stacks = (_Stack(*map(_stacked, zip(*group, strict=True), (0, *totals))) for group in by_size.values())
    return Expansion(tuple(stacks), *totals.tolist())
