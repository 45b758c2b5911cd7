"""Factorizations of A and B, the two matrices P ± Q, and the operator C that has the eigenvalues 1/ω².

Pseudo-states reach 1e8 hartree and more, so diagonalizing for ω² would drown the low roots in round-off.
With A = LLᵀ, the symmetric C = L⁻¹ B⁻¹ L⁻ᵀ has the low roots at its accurate end. B may be indefinite.
If both are, a diagonal scaling takes the place of Lᵀ, and C is not symmetric.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import scipy.linalg

from .._arrays import Array, on_device, solve_lower


class Factor(NamedTuple):
    """Cholesky's factor of a definite matrix, or the LU factors and the matrix itself."""

    triangle: Array
    pivots: Array | None = None
    matrix: Array | None = None

    @property
    def definite(self) -> bool:
        return self.pivots is None

    def solve(self, x: Array) -> Array:
        if self.definite:
            return solve_lower(self.triangle, solve_lower(self.triangle, x), transposed=True)
        if on_device(self, x):
            return jax.scipy.linalg.lu_solve((self.triangle, self.pivots), x)
        return scipy.linalg.lu_solve((self.triangle, self.pivots.copy()), x, check_finite=False)  # type: ignore[union-attr]


class Factors(NamedTuple):
    """A⁻¹ = up ∘ down, and C = down ∘ B⁻¹ ∘ up."""

    A: Factor
    B: Factor

    @property
    def order(self) -> int:
        return len(self.A.triangle)

    def _scale(self) -> Array:
        return abs(self.A.matrix.diagonal())[:, None] ** 0.5  # type: ignore[union-attr]

    def down(self, f: Array) -> Array:
        return solve_lower(self.A.triangle, f) if self.A.definite else self._scale() * self.A.solve(f)

    def up(self, z: Array) -> Array:
        return solve_lower(self.A.triangle, z, transposed=True) if self.A.definite else z / self._scale()

    def C(self, z: Array) -> Array:
        return self.down(self.B.solve(self.up(z)))


@jax.jit
def _cholesky(matrix: Array) -> tuple[Array, Array]:
    lower = jax.lax.linalg.cholesky(matrix, symmetrize_input=False)
    return lower, jnp.isfinite(lower[-1, -1])


def is_definite(matrix: Array) -> bool:
    return bool(_cholesky(matrix)[1])


def factorize(matrix: Array) -> Factor:
    lower, definite = _cholesky(matrix)
    return Factor(lower) if definite else Factor(*jax.scipy.linalg.lu_factor(matrix))._replace(matrix=matrix)
