"""Slater determinants as rows of spin-orbital numbers in rising order. These count by subshell, then by rising m."""

import functools
import math
from typing import NamedTuple

import numpy as np
import scipy.sparse
from jaxtyping import Float, Int

from .._numerics.arrays import Array
from .space import Space


class SpinOrbitals(NamedTuple):
    shell: Int[Array, " spinor"]  # its place among the active subshells
    twice_m: Int[Array, " spinor"]
    odd: Int[Array, " spinor"]


@functools.cache
def spinors_of(space: Space) -> SpinOrbitals:
    rows = [(a, m, shell.l % 2) for a, shell in enumerate(space.active) for m in range(1 - shell.size, shell.size, 2)]
    return SpinOrbitals(*np.array(rows, dtype=np.int16).reshape(-1, 3).T)


def subsets(size: int, count: int) -> Int[Array, "subset count"]:
    """Every choice of `count` numbers below `size`, in the order of `rank`."""
    found = np.zeros((1, 0), np.int16)
    for k in range(count):
        tops = np.arange(k, size - count + k + 1, dtype=np.int16)
        below = [math.comb(top, k) for top in tops]
        found = np.column_stack([np.concatenate([found[:n] for n in below]), tops.repeat(below)])
    return found


@functools.cache
def _binomials(size: int, k: int) -> Int[Array, " size"]:
    return np.array([min(math.comb(n, k), 2**62) for n in range(size)], dtype=np.int64)


def rank(size: int, columns: list[Int[Array, " subset"]]) -> Int[Array, " subset"]:
    """The index of each subset in the combinatorial number system, from its members in rising order."""
    return sum(_binomials(size, k + 1)[column] for k, column in enumerate(columns))


def row_ranks(size: int, rows: Int[Array, "subset count"]) -> Int[Array, " subset"]:
    return rank(size, list(rows.T)) + np.zeros(len(rows), int)  # an array even if the subsets are empty


def in_order(rows: Int[Array, "determinant electron"]) -> tuple[Int[Array, "determinant electron"], Array]:
    """The rows sorted, and the sign of that permutation, which is zero where Pauli forbids the row."""
    first, second = np.triu_indices(rows.shape[1], 1)
    return np.sort(rows, axis=1), np.sign(rows[:, second] - rows[:, first]).prod(1)


def second_quantized(operator: Float[Array, "spinor spinor"], electrons: int) -> scipy.sparse.csr_array:
    """Σ operator[p, q] a†_p a_q among all determinants of so many electrons in these spinors."""
    size, rows = len(operator), subsets(len(operator), electrons)
    new, determinant, electron = np.nonzero(operator[:, rows])
    moved = rows[determinant]
    moved[np.arange(len(new)), electron] = new
    moved, phase = in_order(moved)
    value, kept = phase * operator[new, rows[determinant, electron]], phase != 0
    target = row_ranks(size, moved[kept])
    return scipy.sparse.csr_array((value[kept], (target, determinant[kept])), shape=(len(rows),) * 2)
