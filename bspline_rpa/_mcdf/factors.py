"""The RPA eigenproblem in half its size, (P − Q)(P + Q)(X + Y) = ω²(X + Y), by factorizing A and B = P ± Q.

Pseudo-states reach 1e8 hartree and more, so diagonalizing for ω² would drown the low roots in round-off.
With A = LLᵀ, the symmetric C = L⁻¹ B⁻¹ L⁻ᵀ has the eigenvalues 1/ω², the largest of them accurate. B may be indefinite.
If both are, a diagonal scaling takes the place of Lᵀ, and C is not symmetric.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import scipy.linalg
from scipy.linalg import lapack

from .._numerics.arrays import Array, on_device, solve_lower
from .._numerics.kernels import launch, offloaded


class Factor(NamedTuple):
    """Cholesky's factor of a definite matrix, or the LU factors and the matrix itself."""

    triangle: Array
    pivots: Array = None
    matrix: Array = None

    @property
    def definite(self) -> bool:
        return self.pivots is None

    @offloaded()
    def solve(self, x: Array) -> Array:
        if self.definite:
            return solve_lower(self.triangle, solve_lower(self.triangle, x), transposed=True)
        if on_device(self, x):
            return jax.scipy.linalg.lu_solve((self.triangle, self.pivots), x)
        return scipy.linalg.lu_solve((self.triangle, self.pivots.copy()), x, check_finite=False)


class Factors(NamedTuple):
    """A⁻¹ = up ∘ down, and C = down ∘ B⁻¹ ∘ up."""

    A: Factor
    B: Factor

    @property
    def order(self) -> int:
        return len(self.A.triangle)

    def _scale(self) -> Array:
        return abs(self.A.matrix.diagonal())[:, None] ** 0.5

    @offloaded()
    def down(self, f: Array) -> Array:
        return solve_lower(self.A.triangle, f) if self.A.definite else self._scale() * self.A.solve(f)

    @offloaded()
    def up(self, z: Array) -> Array:
        return solve_lower(self.A.triangle, z, transposed=True) if self.A.definite else z / self._scale()

    @offloaded()
    def C(self, z: Array) -> Array:
        return self.down(self.B.solve(self.up(z)))


@jax.jit
def device_cholesky(matrix: Array) -> tuple[Array, Array]:
    lower = jax.lax.linalg.cholesky(matrix, symmetrize_input=False)
    return lower, jnp.isfinite(lower[-1, -1])


def cholesky(matrix: Array) -> Array | None:
    """None for an indefinite matrix."""
    if on_device(matrix):
        lower, definite = launch(device_cholesky, matrix)
        return lower if jax.device_get(definite) else None
    lower, failed = lapack.dpotrf(matrix.T, lower=True, clean=False)  # the transpose has LAPACK's layout
    return None if failed else lower


_device_lu = jax.jit(jax.scipy.linalg.lu_factor)


def factorize(matrix: Array) -> Factor:
    if (lower := cholesky(matrix)) is not None:
        return Factor(lower)
    if on_device(matrix):
        return Factor(*launch(_device_lu, matrix))._replace(matrix=matrix)
    return Factor(*scipy.linalg.lu_factor(matrix, check_finite=False))._replace(matrix=matrix)


@jax.jit
def device_eigenpairs(factors: Factors) -> tuple[Array, Array]:
    vectors, values = jax.lax.linalg.eigh(-factors.C(jnp.eye(factors.order)), symmetrize_input=False)
    return -values, vectors


def eigenpairs(factors: Factors) -> tuple[Array, Array]:
    """Those of a symmetric C, largest first. The vectors stay where the factors are."""
    if on_device(factors):
        values, vectors = launch(device_eigenpairs, factors)
        return jax.device_get(values), vectors
    A, B = factors
    if B.definite:  # LAPACK's symmetric routines need under half the work of four triangular solves
        C = lapack.dsygst(lapack.dpotri(B.triangle, lower=True)[0], A.triangle, lower=True, overwrite_a=True)[0]
    else:
        C = factors.C(np.eye(factors.order, order="F"))
    C *= -1
    values, vectors = scipy.linalg.eigh(C, overwrite_a=True, check_finite=False, driver="evd")
    return -values, vectors
