"""A basis for the changes of the CI vector, as a matrix [state, variable] that is never formed.

For J=0 they are orthogonal to the ground state, as in Huang and Johnson (1982), Eq. 4.5.
"""

from dataclasses import dataclass

import numpy as np
from jaxtyping import Float

from .._numerics.arrays import Array, with_zero, xp


@dataclass(frozen=True)
class Directions:
    """The first `count` states of `size`; or, given a `ground` vector, all that is orthogonal to it.

    Householder's reflection takes that vector to its leading state, which is left out, and hardly turns the others.
    """

    size: int
    count: int
    ground: Float[Array, " state"] | None = None
    pivot: Array = 0
    transposed: bool = False

    @classmethod
    def orthogonal_to(cls, ground: Float[Array, " state"]) -> "Directions":
        return cls(len(ground), len(ground) - 1, ground, abs(ground).argmax())

    @property
    def T(self) -> "Directions":
        return Directions(self.size, self.count, self.ground, self.pivot, not self.transposed)

    def __matmul__(self, x: Array) -> Array:
        if self.transposed:
            return self.kept(x if self.ground is None else self._reflected(x))
        if self.ground is None:
            return xp.pad(x, [(0, self.size - self.count)] + [(0, 0)] * (x.ndim - 1))
        state = np.arange(self.size)
        rows = xp.where(state == self.pivot, self.count, state - (state > self.pivot))
        return self._reflected(xp.take(with_zero(x), rows, 0))

    def _reflected(self, x: Array) -> Array:
        assert self.ground is not None
        normal = self.ground + xp.sign(self.ground[self.pivot]) * (np.arange(self.size) == self.pivot)
        return x - xp.tensordot(normal, normal @ x, 0) * (2 / (normal @ normal))

    def kept(self, x: Array) -> Array:
        """The rows of the states that remain. Applied to the diagonal of H, it approximates the diagonal here."""
        rows = np.arange(self.count)
        return x[: self.count] if self.ground is None else xp.take(x, rows + (rows >= self.pivot), 0)
