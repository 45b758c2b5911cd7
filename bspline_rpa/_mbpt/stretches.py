"""The Coulomb modes, factorized on a few stretches of the grid:

    mode[r, μ] = Σ_x local[stretch, r, x] · mixing[stretch, x, μ].

The modes are combinations of B-splines, and few of those reach into one stretch. So this is exact, and halves the work.
"""

import functools

import numpy as np

from .._basis.interaction import COULOMB, Modes, mode_operators
from .._basis.splines import Grid
from .._numerics.arrays import Array

FEWEST = 8  # bras, below which the plain product is as quick
_ROUND_OFF = 1e-14


@functools.lru_cache(maxsize=40)
def _factors(grid: Grid, k: int) -> tuple[Array, Array]:
    mode = mode_operators(grid, Modes([COULOMB], [k]))[0].terms[0].radial
    count = min((n for n in range(1, 17) if len(mode) % n == 0), key=lambda n: abs(np.log(n / 5)))
    mode = mode.reshape(count, -1, mode.shape[1])
    size = np.linalg.norm(mode, axis=2, keepdims=True)
    left, values, right = np.linalg.svd(mode / size, full_matrices=False)
    rank = (values > _ROUND_OFF * values[:, :1]).sum(1).max()
    return size * left[..., :rank], np.concatenate(values[:, :rank, None] * right[:, :rank])


def charges_in_modes(grid: Grid, k: int, bras: Array, kets: Array) -> Array:
    """Σ_r (PP + QQ) mode, as [ket, bra, μ]."""
    local, mixing = _factors(grid, k)
    parts = np.empty((len(kets), len(bras), len(local), local.shape[2]))
    for out, ket in zip(parts, kets, strict=True):
        charges = np.einsum("pcr,cr->pr", bras, ket).reshape(len(bras), len(local), -1)
        np.matmul(charges.swapaxes(0, 1), local, out=out.swapaxes(0, 1))
    return (parts.reshape(-1, len(mixing)) @ mixing).reshape(len(kets), len(bras), -1)


def potentials(grid: Grid, k: int, fields: Array) -> Array:
    """Σ_μ fields[p, μ] mode, as [p, r]."""
    local, mixing = _factors(grid, k)
    parts, out = (fields @ mixing.T).reshape(len(fields), len(local), -1), np.empty((len(fields), *local.shape[:2]))
    np.matmul(parts.swapaxes(0, 1), local.mT, out=out.swapaxes(0, 1))
    return out.reshape(len(fields), -1)
