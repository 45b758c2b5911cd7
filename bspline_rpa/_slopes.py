"""Forward derivatives by a complex step: f(x + ih) = f(x) + ih f′(x) to round-off, for a tiny h.

No difference is taken, so nothing cancels, and NumPy runs it with nothing to compile. It holds for analytic
operations. Those that conjugate, such as `eigh` and `qr`, are replaced by the ones here.
"""

import copy
from typing import Any, TypeVar

import numpy as np

from ._machine.arrays import Array

T = TypeVar("T")
STEP = 1e-20


def moved(value: Array, slope: Array) -> Array:
    return value + 1j * STEP * slope


def slope(value: Array) -> Array:
    return np.imag(value) / STEP


def altered(instance: T, **fields: Any) -> T:
    """A copy of a frozen object with other fields, past the checks that would refuse complex ones."""
    vars(other := copy.copy(instance)).update(fields)
    return other


def eigenvector_change(values: Array, change: Array) -> Array:
    """First-order perturbation theory: row i holds the admixtures to state i. The diagonal is zero."""
    gap = values[..., None] - values[..., None, :]
    return np.divide(change, gap, out=np.zeros_like(change), where=gap != 0)


def eigh(matrix: Array) -> tuple[Array, Array]:
    values, vectors = np.linalg.eigh(matrix.real)
    if not np.iscomplexobj(matrix):
        return values, vectors
    change = vectors.T @ matrix.imag @ vectors
    return values + 1j * np.diag(change), vectors + 1j * vectors @ eigenvector_change(values, change).T


def complement(rows: Array) -> Array:
    """Rows that complete these to an orthogonal matrix. Householder reflections touch no other direction."""
    rest = np.linalg.qr(rows.real.T, mode="complete")[0].T[len(rows) :]
    return rest - 1j * (rest @ rows.imag.T) @ rows.real if np.iscomplexobj(rows) else rest
