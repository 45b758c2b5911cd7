"""Where the elements of a two-electron tensor lie, and how Pandya's transformation moves them."""

import functools
import itertools
from collections.abc import Iterator

import numpy as np
from jaxtyping import Int

from .._basis.symmetry import Symmetry
from .._basis.wigner import l_of, sign, six_j
from .._numerics.arrays import Array

Leg = tuple[int, ...]  # the κ of each orbital that an index runs over
Legs = tuple[Leg, Leg, Leg, Leg]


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
def positions(legs: Legs) -> tuple[Int[Array, "J p q"], Int[Array, "J r s"], int]:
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
def crossing(legs: Legs) -> list[tuple[Array, Array, Array, Array]]:
    """For each four j: the places [J, element] and [K, element] in the two flat arrays, and `_pandya`'s matrices."""
    kappas, plan = [np.array(leg, dtype=int) for leg in legs], []
    ladder, ring = positions(legs), positions((legs[0], legs[2], legs[3], legs[1]))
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
