"""Roots and resolvent of the positive-energy problem A a = ω b, B b = ω a, where A and B are P ± Q.

They come from the eigenpairs of the matrix C of `_mcdf/factors.py`, whose eigenvalues are 1/ω².
"""

from typing import NamedTuple

import jax
import numpy as np
from scipy.linalg import blas

from .._mcdf.factors import Factors, cholesky, eigenpairs
from .._numerics.arrays import Array, on_device
from .._numerics.kernels import offloaded

_BLOCK = 16
_NOISE = 1e-14  # roots whose 1/ω² is below this share of the largest sit on the nucleus, at ω ≫ c²


class Spectrum(NamedTuple):
    """Eigenpairs of C: all, or those of the lowest roots and the imaginary ones.

    The first `regular` have a real ω and a positive norm, lowest first.
    """

    factors: Factors
    values: Array
    vectors: Array
    regular: int
    dual: Array = None  # the left eigenvectors as rows, if C is not symmetric

    @property
    def irregular(self) -> Array:
        """The roots of an unstable reference: iη, complex ones, and negative ones for states below it."""
        values = self.values[self.regular :].astype(complex)
        return _frequencies(values[(abs(values) > 1e4 * _NOISE * abs(self.values).max()) & (values.imag <= 0)])

    def modes(self, count: int) -> tuple[Array, Array, Array]:
        """ω, a and b of the lowest roots, with a·b = 1."""
        omega, (A, B) = self.values[:count].real ** -0.5, self.factors
        if A.definite and len(self.values) == self.factors.order and not on_device(A):
            # ω b = A a = L z is half the work of B⁻¹a, but needs the exact z of a complete spectrum.
            z, root = self.vectors[:, :count], np.sqrt(omega)
            a = blas.dtrsm(1.0, A.triangle, z * root, lower=True, trans_a=True, overwrite_b=True)
            return omega, a, blas.dtrmm(1.0, A.triangle, z / root, lower=True, overwrite_b=True)
        b = omega * B.solve(a := self.shapes(count).real)
        norm = np.sqrt((a * b).sum(0))
        return omega, a / norm, b / norm

    def shapes(self, count: int) -> Array:
        """The vectors a of the leading modes, with aᵀAa = 1."""
        Z = self.vectors
        leading = jax.lax.slice_in_dim(Z, 0, count, axis=1) if on_device(Z) else Z[:, :count]
        return jax.device_get(self.factors.up(leading))

    def resolve(self, f: Array, g: Array, s: Array, t: Array, skip: int = 0) -> tuple[Array, Array]:
        """Solve A a − s b = f and B b − t a = g for each column, without the poles of the lowest `skip` roots."""
        poles = (np.arange(len(self.values)) >= skip) * self.values
        if on_device(self.vectors):
            return resolvent((self.factors, self.vectors, jax.device_put(poles, self.vectors.sharding)), f, g, s, t)
        dual = self.vectors.T if self.dual is None else self.dual
        return _resolve(self.factors, self.vectors, dual, poles, f, g, s, t)


def _frequencies(values: Array) -> Array:
    omega = np.where(values.imag == 0, np.sqrt(1 / values.real + 0j), values**-0.5)
    return np.sort(np.where(omega.imag == 0, -omega, omega))


def irregular_roots(spectrum: Spectrum, lost: Array) -> Array:
    """Those of the spectrum, and those that only the full equations have, which are given as 1/ω²."""
    known, found = spectrum.irregular, _frequencies(lost)
    # An iteration may come upon the known ones again, and then has the better value.
    higher = known[np.argsort(abs(known))][(abs(known) < 2 * abs(found).max(initial=0)).sum() :]
    return np.sort(np.r_[found, higher]) if len(found) + len(higher) > len(known) else known


def _resolve(F: Factors, Z: Array, dual: Array, values: Array, f: Array, g: Array, s: Array, t: Array) -> Array:
    y = F.down(f + s * F.B.solve(g))
    along, ratio = dual @ y, values[:, None] * s * t
    if Z.shape[1] < len(Z):
        y = Z @ along + _conjugate_gradients(F, Z, s * t, y - Z @ along)
    a = F.up(y + (Z @ (along * ratio / (1 - ratio))).real)
    return a, F.B.solve(g + t * a)


@offloaded()
def resolvent(spectrum: tuple[Factors, Array, Array], f: Array, g: Array, s: Array, t: Array) -> Array:
    """The same as one kernel, for a complete spectrum on a device."""
    factors, vectors, values = spectrum
    return _resolve(factors, vectors, vectors.T, values, f, g, s, t)


def _conjugate_gradients(factors: Factors, Z: Array, square: Array, y: Array) -> Array:
    """(1 − ω²C)⁻¹ y outside the span of Z, where it is definite. The caller's iteration polishes the result."""
    x, residual, direction, norm = 0 * y, y, y, (y * y).sum(0)
    goal = 1e-6 * norm
    for _ in range(200):
        if (norm <= goal).all():
            break
        image = direction - square * factors.C(direction)
        image -= Z @ (Z.T @ image)
        step = norm / ((direction * image).sum(0) + 1e-300)
        x, residual = x + step * direction, residual - step * image
        previous, norm = norm, (residual * residual).sum(0)
        direction = residual + norm / (previous + 1e-300) * direction
    return x


def _symmetric(factors: Factors, values: Array, vectors: Array) -> Spectrum:
    return Spectrum(factors, values, vectors, int((values > _NOISE * abs(values).max()).sum()))


def all_roots(factors: Factors) -> Spectrum:
    if factors.A.definite:
        return _symmetric(factors, *eigenpairs(factors))
    host = jax.device_get(factors)  # no accelerator has a general eigensolver
    values, vectors = np.linalg.eig(host.C(np.eye(host.order)))
    a = host.up(vectors.real)
    regular = (values.imag == 0) & (values.real > _NOISE * abs(values).max()) & ((a * host.B.solve(a)).sum(0) > 0)
    order = np.lexsort([-values.real, ~regular])
    return Spectrum(host, values[order], vectors[:, order], int(regular.sum()), np.linalg.inv(vectors[:, order]))


def lowest_roots(factors: Factors, count: int) -> Spectrum | None:
    """The lowest `count` roots, by block Lanczos. None if only all roots will do."""
    basis = np.linalg.qr(np.random.default_rng(0).standard_normal((factors.order, _BLOCK)))[0]
    images = image = factors.C(basis)
    projected = basis.T @ image
    while basis.shape[1] < factors.order // 3:
        block = image
        for _ in range(2):  # the second pass restores what cancellation lost in the first
            block = np.linalg.qr(block - basis @ (basis.T @ block))[0]
        basis, image = np.hstack([basis, block]), factors.C(block)
        images, column = np.hstack([images, image]), basis.T @ image
        projected = np.block([[projected, column[:-_BLOCK]], [column.T]])
        if basis.shape[1] % (4 * _BLOCK):
            continue
        values, vectors = (x[..., ::-1] for x in np.linalg.eigh(projected))
        wanted = (np.arange(len(values)) < count) | (values < 0)
        values, vectors = values[wanted], vectors[:, wanted]
        roots = basis @ vectors
        if (np.linalg.norm(images @ vectors - roots * values, axis=0) < 1e-7 * abs(values)).all():
            return _symmetric(factors, values, roots) if _no_other_imaginary(factors, roots[:, values < 0]) else None
    return None


def _no_other_imaginary(factors: Factors, found: Array) -> bool:
    """Whether B turns definite once the signs of these roots are flipped."""
    if factors.B.definite:
        return True
    a = factors.up(found)
    scaled, matrix = a / (a * factors.B.solve(a)).sum(0), factors.B.matrix
    a, scaled = jax.device_put((a, scaled), matrix.sharding) if on_device(matrix) else (a, scaled)
    return cholesky(matrix - (scaled + scaled) @ a.T) is not None
