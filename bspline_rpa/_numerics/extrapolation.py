"""The limit of an iteration, and that of a sum over partial waves."""

import numpy as np
import scipy.special
from jaxtyping import Float

from .arrays import Array


class Diis:
    """Σ wᵢ xᵢ with Σ wᵢ = 1 and the least |Σ wᵢ eᵢ| (Pulay, Chem. Phys. Lett. 73, 393; recalled)."""

    def __init__(self, history: int = 10) -> None:
        self._kept, self._points, self._errors = slice(1 - history, None), list[Array](), list[Array]()
        self._overlaps = np.zeros((0, 0))

    def __call__(self, point: Array, error: Float[Array, " n"]) -> Array:
        self._points, self._errors = [*self._points[self._kept], point], [*self._errors[self._kept], error]
        self._overlaps = overlaps = np.pad(self._overlaps[self._kept, self._kept], (0, 1))
        overlaps[-1] = overlaps[:, -1] = [one @ error for one in self._errors]
        scale = np.diag(overlaps) ** -0.5
        weights = scale * np.linalg.lstsq(overlaps * np.outer(scale, scale), scale, rcond=1e-13)[0]
        return sum(weight * x for weight, x in zip(weights / weights.sum(), self._points, strict=True))


def partial_wave_tail(last: Array, l: int) -> Array:
    """All that follows the wave l, where each adds like (l + ½)⁻⁴ (Schwartz, Phys. Rev. 126, 1015; recalled)."""
    return last * (l + 0.5) ** 4 * scipy.special.zeta(4, l + 1.5)
