"""Scalar two-electron operators ⟨(pq)J|X|(rs)J⟩, as one matrix for each J and parity.

Each index runs over a `Leg`, which lists the κ of its orbitals.
A product of two is the sum over all m of X[pq, rs] Y[rs, tu]. The particle-hole form X[(pr)K, (sq)K] couples each
electron's own line instead (Pandya, Phys. Rev. 103, 956 (1956); recalled), and a product of two such is a ring diagram.
"""

import functools
import itertools
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
import scipy.sparse
from jaxtyping import Float, Int

from .._basis.symmetry import Symmetry
from .._basis.wigner import j_of, l_of, sign, six_j
from .._numerics.arrays import Array

Leg = tuple[int, ...]  # the κ of each orbital that an index runs over
Legs = tuple[Leg, Leg, Leg, Leg]
_NONE = np.zeros(0, int)


@functools.lru_cache(maxsize=64)
def coupled(first: Leg, second: Leg) -> dict[Symmetry, Int[Array, " pair"]]:
    """For each symmetry, the pairs (p, q) that can have it, as p · len(second) + q."""
    a, b = np.array(first, dtype=int)[:, None], np.array(second, dtype=int)
    low, high, odd = abs(abs(a) - abs(b)), abs(a) + abs(b) - 1, (l_of(a) + l_of(b)) % 2
    every = itertools.product(range(high.max(initial=-1) + 1), (False, True))
    found = {Symmetry(J, parity): np.flatnonzero((low <= J) & (high >= J) & (odd == parity)) for J, parity in every}
    return {symmetry: pairs for symmetry, pairs in found.items() if len(pairs)}


def shared(legs: Legs) -> Iterator[tuple[Symmetry, Array, Array]]:
    rows, columns = coupled(*legs[:2]), coupled(*legs[2:])
    return ((symmetry, rows[symmetry], columns[symmetry]) for symmetry in rows if symmetry in columns)


@functools.lru_cache(maxsize=64)
def _positions(legs: Legs) -> tuple[Int[Array, "J p q"], Int[Array, "J r s"], int]:
    """An element lies at the sum of the first two in the flat array, whose size is the third."""
    most = max((key.J for key, *_ in shared(legs)), default=0) + 1
    starts, steps, size = np.zeros((most, *map(len, legs[:2])), int), np.zeros((most, *map(len, legs[2:])), int), 0
    for key, rows, columns in shared(legs):
        starts[key.J].flat[rows] = size + len(columns) * np.arange(len(rows))
        steps[key.J].flat[columns] = np.arange(len(columns))
        size += len(rows) * len(columns)
    return starts, steps, size


@functools.cache
def _pandya(p: int, q: int, r: int, s: int) -> tuple[Array, Array, Array, Array]:
    """For these j + ½: the J, the K, and the matrices from the one form to the other."""
    J = np.arange(max(abs(p - q), abs(r - s)), min(p + q, r + s))
    K = np.arange(max(abs(p - r), abs(q - s)), min(p + r, q + s))[:, None]
    if not len(J):
        return J, K[:, 0], J, J
    symbol = sign(r + s - 1 + J) * six_j(J, q - 0.5, p - 0.5, K, r - 0.5, s - 0.5)
    return J, K[:, 0], symbol * (2 * J + 1), (symbol * (2 * K + 1)).T


@functools.lru_cache(maxsize=24)
def _pandya_plan(legs: Legs) -> list[tuple[Array, Array, Array, Array]]:
    """For each four j: the places [J, element] and [K, element] in the two flat arrays, and `_pandya`'s matrices."""
    kappas, plan = [np.array(leg, dtype=int) for leg in legs], []
    ladder, ring = _positions(legs), _positions((legs[0], legs[2], legs[3], legs[1]))
    groups = [{size: np.flatnonzero(abs(kappa) == size) for size in set(map(abs, kappa.tolist()))} for kappa in kappas]
    parities = [l_of(kappa) for kappa in kappas]
    for sizes in itertools.product(*groups):
        J, K, forward, backward = _pandya(*sizes)
        if not len(J):
            continue
        own = [group[size] for group, size in zip(groups, sizes, strict=True)]
        even = functools.reduce(np.add.outer, (l[i] for l, i in zip(parities, own, strict=True))) % 2 == 0
        p, q, r, s = (i[chosen] for i, chosen in zip(own, np.nonzero(even), strict=True))
        if len(p):
            J, K = slice(J[0], J[-1] + 1), slice(K[0], K[-1] + 1)
            places = ladder[0][J, p, q] + ladder[1][J, r, s], ring[0][K, p, r] + ring[1][K, s, q]
            plan.append((places[0].astype(np.int32), places[1].astype(np.int32), forward, backward))
    return plan


@dataclass(frozen=True, eq=False)
class Scalar:
    """A one-electron operator that keeps κ."""

    new: Leg
    old: Leg
    matrix: Float[Array, "new old"]


@functools.lru_cache(maxsize=16)
def identity(leg: Leg) -> Scalar:
    return Scalar(leg, leg, np.eye(len(leg)))


@functools.lru_cache(maxsize=16)
def on_pairs(first: Scalar, second: Scalar) -> dict[Symmetry, scipy.sparse.csr_array]:
    both = scipy.sparse.kron(*(scipy.sparse.csr_array(one.matrix) for one in (first, second)), format="csr")
    old = coupled(first.old, second.old)
    return {key: both[rows][:, old.get(key, _NONE)] for key, rows in coupled(first.new, second.new).items()}


@dataclass(frozen=True, eq=False)
class Tensor:
    legs: Legs
    blocks: dict[Symmetry, Array]

    @classmethod
    def of(cls, legs: Legs, block: Callable[[Symmetry, Array, Array], Array | None]) -> "Tensor":
        """From a function of the symmetry, the rows and the columns. None stands for zeros."""
        found = ((key, block(key, rows, columns), len(rows), len(columns)) for key, rows, columns in shared(legs))
        return cls(legs, {key: np.zeros(shape) if value is None else value for key, value, *shape in found})

    @property
    def flat(self) -> Array:
        return np.concatenate([np.zeros(0), *(block.ravel() for block in self.blocks.values())])

    @classmethod
    def unflattened(cls, legs: Legs, flat: Array) -> "Tensor":
        shapes = {key: (len(rows), len(columns)) for key, rows, columns in shared(legs)}
        parts = np.split(flat, np.cumsum([a * b for a, b in shapes.values()], dtype=int))
        return cls(legs, {key: part.reshape(shape) for (key, shape), part in zip(shapes.items(), parts, strict=False)})

    def _each(self, operation: Callable[[Array, Array], Array], other: "Tensor") -> "Tensor":
        assert self.legs == other.legs
        return Tensor(self.legs, {key: operation(block, other.blocks[key]) for key, block in self.blocks.items()})

    def __add__(self, other: "Tensor") -> "Tensor":
        return self._each(np.add, other)

    def __sub__(self, other: "Tensor") -> "Tensor":
        return self._each(np.subtract, other)

    def __truediv__(self, other: "Tensor") -> "Tensor":
        return self._each(np.divide, other)

    def __rmul__(self, factor: float) -> "Tensor":
        return Tensor(self.legs, {key: factor * block for key, block in self.blocks.items()})

    def __matmul__(self, other: "Tensor") -> "Tensor":
        assert self.legs[2:] == other.legs[:2]
        both = self.blocks.keys() & other.blocks.keys()
        legs = *self.legs[:2], *other.legs[2:]
        return Tensor.of(legs, lambda key, *_: self.blocks[key] @ other.blocks[key] if key in both else None)

    @property
    def T(self) -> "Tensor":
        return Tensor((*self.legs[2:], *self.legs[:2]), {key: block.T for key, block in self.blocks.items()})

    def on_bra(self, first: Scalar, second: Scalar) -> "Tensor":
        assert (first.old, second.old) == self.legs[:2]
        maps, legs = on_pairs(first, second), (first.new, second.new, *self.legs[2:])
        return Tensor.of(legs, lambda key, *_: maps[key] @ self.blocks[key] if key in self.blocks else None)

    def on_ket(self, first: Scalar, second: Scalar) -> "Tensor":
        return self.T.on_bra(first, second).T

    def swapped(self) -> "Tensor":
        """X[qp, rs]."""
        first, second, *rest = self.legs
        old, j1, j2 = coupled(first, second), j_of(np.array(first)), j_of(np.array(second))

        def block(key: Symmetry, rows: Array, _: Array) -> Array:
            q, p = np.divmod(rows, len(first))
            phase = sign(j1[p] + j2[q] - key.J)[:, None]
            return phase * self.blocks[key][np.searchsorted(old[key], p * len(second) + q)]

        return Tensor.of((second, first, rest[0], rest[1]), block)

    def antisymmetrized(self) -> "Tensor":
        return self - self.swapped()

    def mirrored(self) -> "Tensor":
        """X[qp, sr]."""
        return self.swapped().T.swapped().T

    def particle_hole(self) -> "Tensor":
        p, q, r, s = self.legs
        old, new = self.flat, np.zeros(_positions((p, r, s, q))[2])
        for ladder, ring, forward, _ in _pandya_plan(self.legs):
            new[ring] = forward @ old[ladder]
        return Tensor.unflattened((p, r, s, q), new)

    def particle_particle(self) -> "Tensor":
        p, r, s, q = self.legs
        old, new = self.flat, np.zeros(_positions((p, q, r, s))[2])
        for ladder, ring, _, backward in _pandya_plan((p, q, r, s)):
            new[ladder] = backward @ old[ring]
        return Tensor.unflattened((p, q, r, s), new)

    def ring(self, other: "Tensor") -> "Tensor":
        """Σ_me X[pm, re] Y[eq, ms]."""
        return (self.particle_hole() @ other.particle_hole()).particle_particle()

    def trace(self) -> Float[Array, "p r"]:
        """Σ_q X[pq, rq]."""
        p, q, r, _ = self.legs
        total = np.zeros((len(p), len(r)))
        for key, rows, columns in shared(self.legs):
            i, j = np.nonzero(rows[:, None] % len(q) == columns % len(q))
            np.add.at(total, (rows[i] // len(q), columns[j] // len(q)), (2 * key.J + 1) * self.blocks[key][i, j])
        return total * _spherical(p, r)

    def overlap(self, other: "Tensor") -> Float[Array, "p t"]:
        """Σ_qrs X[pq, rs] Y[tq, rs]."""
        both = self.blocks.keys() & other.blocks.keys()
        total = sum((2 * key.J + 1) * self._unfolded(key) @ other._unfolded(key).T for key in sorted(both))
        return total * _spherical(self.legs[0], other.legs[0])

    def _unfolded(self, key: Symmetry) -> Float[Array, "p rest"]:
        p, q, *_ = self.legs
        full = np.zeros((len(p) * len(q), self.blocks[key].shape[1]))
        full[coupled(p, q)[key]] = self.blocks[key]
        return full.reshape(len(p), -1)


def _spherical(first: Leg, second: Leg) -> Array:
    return np.equal.outer(first, second) / (2 * np.abs(second))


def summed(legs: Legs, bra: Float[Array, "p q"], ket: Float[Array, "r s"]) -> Tensor:
    """bra[p, q] + ket[r, s], as for energy denominators."""
    return Tensor.of(legs, lambda _, rows, columns: bra.ravel()[rows, None] + ket.ravel()[columns])


def forget() -> None:
    """Free the index tables, which are as large as the tensors."""
    _pandya_plan.cache_clear()
    on_pairs.cache_clear()
