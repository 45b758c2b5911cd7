"""The positive-energy problem A a = ω b, B b = ω a, where A and B are P ± Q and A = LLᵀ is definite.

Pseudo-states reach 1e8 hartree and more, so diagonalizing for ω² would drown the low roots in round-off.
The symmetric matrix C = L⁻¹ B⁻¹ L⁻ᵀ has the eigenvalues 1/ω² instead, and the low roots are its
accurate end. B may be indefinite: a negative eigenvalue is an imaginary root.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import scipy.linalg

from .._arrays import Array, linalg, on_device, solve_lower, xp

_BLOCK = 16


class Factors(NamedTuple):
    lower: Array  # of A
    other: Array  # of B: Cholesky's if `pivots` is None, else LU
    pivots: Array | None

    def solve_other(self, x: Array) -> Array:
        """B⁻¹ x."""
        if self.pivots is None:
            return solve_lower(self.other, solve_lower(self.other, x), transposed=True)
        module = jax.scipy.linalg if on_device(self, x) else scipy.linalg
        return module.lu_solve((self.other, self.pivots), x, check_finite=False)

    def inverse(self, z: Array) -> Array:
        """C z."""
        return solve_lower(self.lower, self.solve_other(solve_lower(self.lower, z, transposed=True)))


class Spectrum(NamedTuple):
    """Eigenpairs of C, largest first: all of them, or only those of the lowest roots."""

    factors: Factors
    values: Array
    vectors: Array

    def modes(self, roots: Array) -> tuple[Array, Array, Array]:
        """ω, a and b, with a·b = 1."""
        omega = self.values[roots] ** -0.5
        a = solve_lower(self.factors.lower, self.vectors[:, roots], transposed=True) * xp.sqrt(omega)
        return omega, a, omega * self.factors.solve_other(a)

    def resolve(self, f: Array, g: Array, s: Array, t: Array, skip: int = 0) -> tuple[Array, Array]:
        """Solve A a − s b = f and B b − t a = g for each column, without the poles of the lowest `skip` roots."""
        F, Z, square = self.factors, self.vectors, s * t
        y = solve_lower(F.lower, f + s * F.solve_other(g))
        kept = (np.arange(len(self.values)) >= skip)[:, None]
        along = Z.T @ y
        poles = Z @ (along / (1 - kept * square * self.values[:, None]))
        if Z.shape[1] < len(Z):
            poles += _conjugate_gradients(F, Z, square, y - Z @ along)
        a = solve_lower(F.lower, poles, transposed=True)
        return a, F.solve_other(g + t * a)


def _conjugate_gradients(factors: Factors, Z: Array, square: Array, y: Array) -> Array:
    """(1 − ω²C)⁻¹ y outside the span of Z, where it is definite. The caller's iteration polishes the result."""
    x, residual, direction, norm = 0 * y, y, y, (y * y).sum(0)
    goal = 1e-8 * norm
    for _ in range(200):
        if (norm <= goal).all():
            break
        image = direction - square * factors.inverse(direction)
        image -= Z @ (Z.T @ image)
        step = norm / ((direction * image).sum(0) + 1e-300)
        x, residual = x + step * direction, residual - step * image
        previous, norm = norm, (residual * residual).sum(0)
        direction = residual + norm / (previous + 1e-300) * direction
    return x


@jax.jit
def cholesky(matrix: Array) -> tuple[Array, Array]:
    """The factor, and whether the matrix is positive definite."""
    lower = jax.lax.linalg.cholesky(matrix, symmetrize_input=False)
    return lower, jnp.isfinite(lower[-1, -1])


@jax.jit
def all_roots(factors: Factors) -> tuple[Array, Array]:
    half = solve_lower(factors.lower, jnp.eye(len(factors.lower)), transposed=True)
    vectors, values = jax.lax.linalg.eigh(-solve_lower(factors.lower, factors.solve_other(half)), symmetrize_input=False)
    return -values, vectors


def lowest_roots(factors: Factors, count: int, below: float = 0.0) -> tuple[Array, Array] | None:
    """The lowest `count` roots beyond those under `below`, by block Lanczos. None if all roots cost less."""
    order = len(factors.lower)
    basis = linalg.qr(np.random.default_rng(0).standard_normal((order, _BLOCK)))[0]
    image = factors.inverse(basis)
    images, projected = image, basis.T @ image
    while basis.shape[1] < order // 3:
        block = image
        for _ in range(2):  # the second pass restores what cancellation lost in the first
            block = linalg.qr(block - basis @ (basis.T @ block))[0]
        basis, image = xp.hstack([basis, block]), factors.inverse(block)
        images, column = xp.hstack([images, image]), basis.T @ image
        projected = xp.block([[projected, column[:-_BLOCK]], [column.T]])
        if basis.shape[1] % (4 * _BLOCK) == 0:
            values, vectors = linalg.eigh(-projected)
            wanted = count + int((-values * below**2 > 1).sum())
            values, vectors = -values[:wanted], vectors[:, :wanted]
            roots = basis @ vectors
            if (linalg.norm(images @ vectors - roots * values, axis=0) < 1e-7 * values).all():
                return values, roots
    return None
