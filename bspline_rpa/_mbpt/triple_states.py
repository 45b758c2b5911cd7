"""Vectors in the states |a (bc)K; J⟩ of three electrons, on which a tensor acts through the last two."""

import functools
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy.sparse
from jaxtyping import Float, Int

from .._basis.symmetry import Symmetry
from .._basis.wigner import sign, six_j, triangle
from .._numerics.arrays import Array
from .tensor_layout import Leg, coupled
from .tensors import Tensor


class Block(NamedTuple):
    """The states of one K: each of the `first` orbitals with each of the `pairs`."""

    states: slice
    first: Int[Array, " a"]
    pairs: Int[Array, " pair"]


class Space:
    """`total` is the κ of a single electron with the same J and parity."""

    def __init__(self, legs: tuple[Leg, Leg, Leg], total: int) -> None:
        self.legs, self.total, self.blocks, self.size = legs, total, dict[Symmetry, Block](), 0
        beside = coupled(legs[0], (total,))
        for key, pairs in coupled(*legs[1:]).items():
            if key in beside:
                states = slice(self.size, self.size + len(beside[key]) * len(pairs))
                self.blocks[key], self.size = Block(states, beside[key], pairs), states.stop

    @functools.cached_property
    def labels(self) -> Int[Array, "4 state"]:
        """a, b, c and K."""
        parts = (
            np.broadcast_arrays(first[:, None], *np.divmod(pairs, len(self.legs[2])), key.J)
            for key, (_, first, pairs) in self.blocks.items()
        )
        return np.hstack([np.zeros((4, 0), int), *(np.reshape(part, (4, -1)) for part in parts)])

    @functools.cached_property
    def cycle(self) -> tuple["Space", scipy.sparse.csr_array]:
        """⟨b (ca)L | a (bc)K⟩."""
        new, (*orbitals, K) = space((*self.legs[1:], self.legs[0]), self.total), self.labels
        (a, b, c), (ja, jb, jc) = orbitals, (np.abs(leg)[i] - 1 for leg, i in zip(self.legs, orbitals, strict=True))
        table = _recoupling(max(max(map(abs, leg)) for leg in self.legs), abs(self.total))
        pair, entries = c * len(self.legs[0]) + a, [(np.zeros(0), np.zeros(0, int), np.zeros(0, int))]
        for key, (states, first, pairs) in new.blocks.items():
            row, column = (
                _ranks(first, len(self.legs[1]))[b],
                _ranks(pairs, len(self.legs[2]) * len(self.legs[0]))[pair],
            )
            own = np.flatnonzero((row >= 0) & (column >= 0))
            values = table[ja[own], jb[own], jc[own], K[own], key.J]
            entries.append((values, states.start + row[own] * len(pairs) + column[own], own))
        values, *places = map(np.concatenate, zip(*entries, strict=True))
        return new, scipy.sparse.csr_array((values, places), shape=(new.size, self.size))


space = functools.lru_cache(maxsize=12)(Space)


def _ranks(chosen: Int[Array, " some"], count: int) -> Int[Array, " count"]:
    ranks = np.full(count, -1)
    ranks[chosen] = np.arange(len(chosen))
    return ranks


@functools.cache
def _recoupling(largest: int, total: int) -> Float[Array, "ja jb jc K L"]:
    j, J, pair = np.arange(largest) + 0.5, total - 0.5, np.arange(2 * largest)
    a, b, c, K, L = grid = np.meshgrid(j, j, j, pair, pair, indexing="ij")
    allowed = triangle(b, c, K) & triangle(a, J, K) & triangle(c, a, L) & triangle(b, J, L)
    (a, b, c, K, L), table = (x[allowed] for x in grid), np.zeros(allowed.shape)
    table[allowed] = sign(2 * a + b + c + K) * np.sqrt((2 * K + 1) * (2 * L + 1)) * six_j(b, c, K, a, J, L)
    return table


@dataclass(frozen=True, eq=False)
class TripleVectors:
    space: Space
    values: Float[Array, "state ket"]

    def _block(self, key: Symmetry) -> Float[Array, "a pair ket"]:
        states, first, pairs = self.space.blocks[key]
        return self.values[states].reshape(len(first), len(pairs), self.values.shape[1])

    def acted(self, X: Tensor) -> "TripleVectors":
        assert X.legs[2:] == self.space.legs[1:]
        new = space((self.space.legs[0], *X.legs[:2]), self.space.total)
        found = TripleVectors(new, np.zeros((new.size, self.values.shape[1])))
        for key in new.blocks.keys() & self.space.blocks.keys():
            np.matmul(X.blocks[key], self._block(key), out=found._block(key))
        return found

    def cycled(self) -> "TripleVectors":
        """X[bca] from X[abc]."""
        new, matrix = self.space.cycle
        return TripleVectors(new, matrix @ self.values)

    def antisymmetrized(self) -> "TripleVectors":
        """P(a/bc) of what is antisymmetric in b and c."""
        once = self.cycled()
        return TripleVectors(self.space, self.values + once.values + once.cycled().values)

    def __getitem__(self, kets: Array) -> "TripleVectors":
        return TripleVectors(self.space, self.values.compress(kets, axis=1))

    def __sub__(self, other: "TripleVectors") -> "TripleVectors":
        return TripleVectors(self.space, self.values - other.values)

    def overlap(self, other: "TripleVectors") -> Float[Array, "a d"]:
        """Σ X[abc] Y[dbc] over b, c and the kets."""
        legs = self.space.legs[0], other.space.legs[0]
        total = np.zeros(tuple(map(len, legs)))
        for key in sorted(self.space.blocks.keys() & other.space.blocks.keys()):
            own = np.ix_(self.space.blocks[key].first, other.space.blocks[key].first)
            total[own] += np.tensordot(self._block(key), other._block(key), ((1, 2), (1, 2)))
        return total * np.equal.outer(*legs)
