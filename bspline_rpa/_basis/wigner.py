"""3j and 6j symbols by Racah's sums, and reduced matrix elements, for whole arrays of arguments.

The conventions are those of Edmonds, Angular Momentum in Quantum Mechanics (recalled).
"""

import functools
import math
from collections.abc import Callable

import numpy as np

from .._numerics.arrays import Array

_FACTORIAL = np.array([float(math.factorial(n)) for n in range(171)])


def sign(exponent: Array) -> Array:
    """(−1)^exponent."""
    return 1.0 - 2.0 * (np.rint(exponent).astype(int) % 2)


def j_of(kappa: Array) -> Array:
    return np.abs(kappa) - 0.5


def l_of(kappa: Array) -> Array:
    return np.where(kappa > 0, kappa, -kappa - 1)


def triangle(a: Array, b: Array, c: Array) -> Array:
    return (abs(a - b) <= c) & (c <= a + b) & ((a + b + c) % 1 == 0)


def _over_arrays(symbol: Callable[..., float]) -> Callable[..., Array]:
    """Evaluate a symbol of doubled integer arguments once for each distinct argument set."""
    cached = functools.cache(symbol)

    @functools.wraps(symbol)
    def broadcast(*arguments: Array) -> Array:
        doubled = np.rint(2 * np.array(np.broadcast_arrays(*arguments))).astype(np.int64)
        flat = doubled.reshape(len(arguments), -1)
        key = 1024 ** np.arange(len(arguments)) @ (flat + 512)
        _, first, inverse = np.unique(key, return_index=True, return_inverse=True)
        values = np.array([cached(*row) for row in flat[:, first].T.tolist()])
        return values[inverse].reshape(doubled.shape[1:])

    return broadcast


def _factorials(*doubled: int) -> int:
    return math.prod(math.factorial(n // 2) for n in doubled)


def _delta(a: int, b: int, c: int) -> float:
    if not abs(a - b) <= c <= a + b or (a + b + c) % 2:
        return 0.0
    return math.sqrt(_factorials(a + b - c, a - b + c, b + c - a) / _factorials(a + b + c + 2))


@_over_arrays
def three_j(a: int, b: int, c: int, ma: int, mb: int, mc: int) -> float:
    if ma + mb + mc or any(abs(m) > j or (j + m) % 2 for j, m in ((a, ma), (b, mb), (c, mc))):
        return 0.0
    low, high = (0, b - c - ma, a - c + mb), (a + b - c, a - ma, b + mb)
    total = sum(
        (-1) ** (z // 2) / _factorials(*(z - n for n in low), *(n - z for n in high))
        for z in range(max(low), min(high) + 1, 2)
    )
    norm = math.sqrt(_factorials(a + ma, a - ma, b + mb, b - mb, c + mc, c - mc))
    return (-1) ** ((a - b - mc) // 2) * _delta(a, b, c) * norm * total


def six_j(*momenta: Array) -> Array:
    """{a b c; d e f}. The angular tables of a CI hold millions, so Racah's sum runs over whole arrays."""
    a, b, c, d, e, f = np.broadcast_arrays(*(np.rint(2 * np.asarray(one)).astype(int) for one in momenta))
    triads = np.array([(a, b, c), (a, e, f), (d, b, f), (d, e, c)])
    sums = triads.sum(1)
    allowed = ((2 * triads.max(1) <= sums) & (sums % 2 == 0)).all(0)
    found = np.zeros(a.shape)
    if allowed.any():
        triads, low = triads[..., allowed], sums[:, allowed] // 2
        high = np.array([a + b + d + e, b + c + e + f, a + c + d + f])[:, allowed] // 2
        norm = np.sqrt(_FACTORIAL[low[:, None] - triads].prod(1) / _FACTORIAL[low + 1]).prod(0)
        first, last = low.max(0), high.min(0)
        z = np.minimum(unbounded := first + np.arange((last - first).max() + 1)[:, None], last)
        terms = _FACTORIAL[z + 1] / _FACTORIAL[z - low[:, None]].prod(0) / _FACTORIAL[high[:, None] - z].prod(0)
        found[allowed] = norm * (terms * (1 - 2 * (z % 2)) * (unbounded <= last)).sum(0)
    return found[()]


def clebsch_gordan(j1: Array, m1: Array, j2: Array, m2: Array, j: Array) -> Array:
    """⟨j1 m1, j2 m2 | j, m1+m2⟩."""
    return sign(j1 - j2 + m1 + m2) * np.sqrt(2 * j + 1) * three_j(j1, j2, j, m1, m2, -m1 - m2)


def wigner_eckart(j1: Array, m1: Array, k: int, j2: Array, m2: Array) -> Array:
    """⟨j1 m1|T^k_q|j2 m2⟩ / ⟨j1‖T^k‖j2⟩, with q = m1 − m2."""
    return sign(j1 - m1) * three_j(j1, k, j2, -m1, m1 - m2, m2)


@functools.cache
def _c_table(largest: int, k: int) -> Array:
    bra = np.r_[1, 1 : largest + 1, -largest:0][:, None]  # so that a κ is its own index
    j1, j2 = j_of(bra), j_of(bra.T)
    size = sign(j1 + 0.5) * np.sqrt((2 * j1 + 1) * (2 * j2 + 1)) * three_j(j1, j2, k, -0.5, 0.5, 0)
    return size * ((l_of(bra) + l_of(bra.T) + k) % 2 == 0)


def reduced_c(bra: Array, k: int, ket: Array) -> Array:
    """⟨κ‖C^k‖κ′⟩, zero where parity forbids it."""
    return _c_table(int(max(np.abs(bra).max(initial=1), np.abs(ket).max(initial=1))), int(k))[bra, ket]


def spectator(j1: Array, j2: Array, j3: Array, J1: Array, J2: Array, k: Array) -> Array:
    """⟨(j1 j3)J1‖T^k‖(j2 j3)J2⟩ / ⟨j1‖T^k‖j2⟩, where T^k leaves j3 alone."""
    return sign(j1 + j3 + J2 + k) * np.sqrt((2 * J1 + 1) * (2 * J2 + 1)) * six_j(j1, J1, j3, J2, j2, k)


def scalar_product(ja: Array, jb: Array, jc: Array, jd: Array, J: Array, k: Array) -> Array:
    """⟨(a c)J‖T^k·U^k‖(b d)J⟩ / (⟨a‖T^k‖b⟩ ⟨c‖U^k‖d⟩)."""
    return sign(jb + jc + J) * np.sqrt(2 * J + 1) * six_j(J, jc, ja, k, jb, jd)
