"""The LS terms in a combination of jj determinants, as the nonrelativistic limit would assign them.

A spinor here is (shell, l, 2j, 2m), where `shell` numbers the nl shells.
"""

import functools
import itertools
import math
from collections import defaultdict

import numpy as np

from .._machine.arrays import Array

Spinor = tuple[int, int, int, int]
Determinant = tuple[Spinor, ...]
Vector = dict[Determinant, float]
Term = tuple[int, int]  # (2S + 1, L)


def spinors(shell: int, l: int) -> list[Spinor]:
    return [(shell, l, j, m) for j in (2 * l - 1, 2 * l + 1) for m in range(-j, j + 1, 2)]


def replaced(determinant: Determinant, old: Spinor, new: Spinor) -> tuple[Determinant, int]:
    """a†(new) a(old) on a determinant that holds `old`: the result and its sign, which is 0 if Pauli forbids it."""
    i = determinant.index(old)
    rest = determinant[:i] + determinant[i + 1 :]
    k = sum(spinor < new for spinor in rest)
    return (*rest[:k], new, *rest[k:]), 0 if new in rest else (-1) ** (i + k)


def _uncoupled(l: int, j: int, m: int) -> dict[tuple[int, int], float]:
    """|l j m⟩ in terms of |m_l, 2m_s⟩."""
    up, down = (math.sqrt((2 * l + 1 + s * m) / (4 * l + 2)) for s in (1, -1))
    first, second = (up, down) if j > 2 * l else (-down, up)
    return {((m - 1) // 2, 1): first, ((m + 1) // 2, -1): second}


@functools.cache
def _element(l: int, bra: tuple[int, int], ket: tuple[int, int], spin: bool) -> float:
    """⟨j′m′|O|jm⟩, where O is the z or the raising component of s or l, whichever m′ − m calls for."""
    left, total = _uncoupled(l, *bra), 0.0
    for (ml, ms), amplitude in _uncoupled(l, *ket).items():
        if bra[1] == ket[1]:
            total += amplitude * left[ml, ms] * (ms / 2 if spin else ml)
        elif spin:
            total += amplitude * left.get((ml, ms + 2), 0.0)
        else:
            total += amplitude * left.get((ml + 1, ms), 0.0) * math.sqrt(max(l * (l + 1) - ml * (ml + 1), 0))
    return total


def _matrix(rows: dict[Determinant, int], columns: dict[Determinant, int], step: int, spin: bool) -> Array:
    matrix = np.zeros((len(rows), len(columns)))
    for determinant, column in columns.items():
        for old in determinant:
            shell, l, j, m = old
            for new_j in (n for n in (2 * l - 1, 2 * l + 1) if abs(m + step) <= n):
                result, sign = replaced(determinant, old, (shell, l, new_j, m + step))
                if sign:
                    matrix[rows[result], column] += sign * _element(l, (new_j, m + step), (j, m), spin)
    return matrix


@functools.cache
def _term_basis(shells: tuple[tuple[int, int], ...], M: int) -> tuple[dict[Determinant, int], Array, list[Term]]:
    """For shells (l, electrons): the determinants of this M, the eigenvectors of L² and S², and their terms."""
    by_m: dict[int, dict[Determinant, int]] = defaultdict(dict)
    for parts in itertools.product(*(itertools.combinations(spinors(i, l), q) for i, (l, q) in enumerate(shells))):
        determinant = tuple(itertools.chain(*parts))
        rows = by_m[sum(spinor[3] for spinor in determinant)]
        rows[determinant] = len(rows)
    here, above, squares = by_m[2 * M], by_m[2 * M + 2], []
    for spin in (True, False):
        z, raising = _matrix(here, here, 0, spin), _matrix(above, here, 2, spin)
        squares.append(raising.T @ raising + z @ z + z)
    vectors = np.linalg.eigh(squares[0] / 1000 + squares[1])[1]
    spin_size, orbit_size = (np.rint(np.sqrt(1 + 4 * (vectors * (s @ vectors)).sum(0))).astype(int) for s in squares)
    return here, vectors, list(zip(spin_size.tolist(), (orbit_size // 2).tolist(), strict=True))


def term_weights(vector: Vector, M: int) -> dict[tuple[tuple[int, ...], Term], float]:
    """The weight of each (configuration, term). A configuration lists the shell of every electron."""
    by_configuration: dict[tuple[int, ...], Vector] = defaultdict(dict)
    for determinant, amplitude in vector.items():
        by_configuration[tuple(spinor[0] for spinor in determinant)][determinant] = amplitude
    weights: dict[tuple[tuple[int, ...], Term], float] = defaultdict(float)
    for configuration, part in by_configuration.items():
        if sum(amplitude**2 for amplitude in part.values()) < 1e-6:
            continue
        ls = {spinor[0]: spinor[1] for spinor in next(iter(part))}
        partial = [shell for shell, l in ls.items() if configuration.count(shell) < 4 * l + 2]
        rows, vectors, terms = _term_basis(tuple((ls[shell], configuration.count(shell)) for shell in partial), M)
        places = [rows[tuple((partial.index(s[0]), *s[1:]) for s in d if s[0] in partial)] for d in part]
        for term, amplitude in zip(terms, np.array(list(part.values())) @ vectors[places], strict=True):
            weights[configuration, term] += amplitude**2
    return weights
