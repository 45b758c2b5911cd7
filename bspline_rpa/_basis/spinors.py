"""Radial Dirac spinors (P, Q) with dual kinetic balance (Shabaev et al., Phys. Rev. Lett. 93, 130405 (2004)).

    h = ( V            c(−d/dr + κ/r) )
        ( c(d/dr + κ/r)   V − 2c²     )        (Huang and Johnson 1982, Eq. (5.3))

Each spline B gives two primitives, (B, (B′ + κB/r)/2c) and ((B′ − κB/r)/2c, B). Values on the grid carry the root of
the quadrature weight, so that an integral is a plain sum. Every κ is padded to the same size.
"""

import functools
from typing import NamedTuple

import numpy as np

from .._atom.atom import Atom
from .._errors import ConvergenceError
from .._numerics.arrays import Array, linalg, transpose, xp
from .._numerics.kernels import kernel
from .corrections import has_nonlocal, nonlocal_matrix
from .splines import Grid, Splines, flat, splines_of
from .surroundings import DiracParameters, dirac_parameters


class Spinors(NamedTuple):
    """An orthonormal set for each κ: positive energies first, then negative ones, each half padded with zeros."""

    kappa: Array  # [κ]
    coefficients: Array  # [κ, state, primitive]
    values: Array  # [κ, state, (P, Q), r]
    h: Array  # [κ, state, state], in the field of the nucleus alone
    energies: Array  # [κ, state], in the screened field that the set diagonalizes

    def row(self, kappa: Array) -> Array:
        return np.argmax(np.asarray(kappa)[..., None] == self.kappa, axis=-1)

    def only(self, kappa: Array) -> "Spinors":
        return Spinors(*(field[self.row(np.unique(kappa))] for field in self))

    def rotated(self, rotation: Array) -> "Spinors":
        """The set rotation @ self, or its first members. The rotation must leave the negative energies nearly alone."""
        coefficients, values, h = _rotated(rotation, self.coefficients, self.values, self.h)
        return Spinors(self.kappa, coefficients, values, h, self.energies)


@kernel()
def _rotated(rotation: Array, coefficients: Array, values: Array, h: Array) -> tuple[Array, Array, Array]:
    turned = (rotation @ flat(values)).reshape(*rotation.shape[:2], *values.shape[2:])
    return rotation @ coefficients, turned, rotation @ h @ transpose(rotation)


def padded_size(splines: int) -> int:
    """The number of states of each sign of energy. The first spline and the last two are dropped."""
    return splines - 3


def unpadded_size(padded: int, kappa: Array) -> Array:
    """The number of states without the padding. Both families start at the spline ∝ r^|κ|, or spurious states arise."""
    return padded + 1 - np.abs(kappa)


def _spline_terms(splines: Array, r: Array) -> Array:
    """B, B′, B/r, B″ and B/r² as [piece, spline, r]. Every κ is built from these."""
    B, slope, curvature = splines[:, 1:-2]
    return xp.stack([B, slope, B / r, curvature, B / r**2])


def _balance_coefficients(kappa: Array, c: Array) -> Array:
    """P, Q and P′ + κP/r in terms of the pieces, as [3, κ, family, piece]."""
    o, i, k = 0.0 * kappa, 0.0 * kappa + 1, kappa
    plain = [[i, o, o, o, o], [o] * 5, [o, i, k, o, o]], [[o] * 5, [i, o, o, o, o], [o] * 5]
    balance = [[o] * 5, [o, i, k, o, o], [o] * 5], [[o, i, -k, o, o], [o] * 5, [o, o, o, i, -k * (k - 1)]]
    return (np.array(plain) + np.array(balance) / (2 * c)).transpose(1, 3, 0, 2)


def expanded(coefficients: Array, kappa: Array, c: Array, splines: Array, r: Array) -> Array:
    """(P, Q) as [κ, function, (P, Q), r], from coefficients [κ, function, primitive] and the splines at r."""
    families = coefficients.reshape(*coefficients.shape[:2], 1, 2, -1)
    amounts = _balance_coefficients(kappa, c)[:2, ..., :3].transpose(1, 0, 3, 2)[:, None] @ families
    pieces = _spline_terms(splines, r)[:3].reshape(-1, len(r))
    return (amounts.reshape(-1, len(pieces)) @ pieces).reshape(*amounts.shape[:3], -1)


@kernel("kappa")
def among_primitives(
    around: DiracParameters, splines: Splines, *local: Array, kappa: tuple[int, ...]
) -> tuple[Array, ...]:
    """The overlap, h, and each further `local` potential. Rows and columns beyond `live_size` mean nothing."""
    c, pieces = around.c, _spline_terms(splines.weighted, splines.r)
    P, Q, raised = _balance_coefficients(np.array(kappa), c)

    def integrals(weight: Array, count: int, *pairs: tuple[Array, Array]) -> Array:
        left, right = pieces[:3].reshape(-1, len(splines.r)), pieces[:count].reshape(-1, len(splines.r)) * weight
        among = (left @ right.T).reshape(3, len(left) // 3, count, -1)
        mixture = sum(xp.einsum("kfx,kgy->kfgxy", a[..., :3], b[..., :count]) for a, b in pairs)
        return xp.tensordot(mixture, among, ((3, 4), (0, 2))).swapaxes(2, 3).reshape(len(kappa), 2 * among.shape[1], -1)

    overlap, outer, *others = (integrals(V, 3, (P, P), (Q, Q)) for V in (1, around.potential, *local))
    kinetic = integrals(1, 5, (c * Q, raised - c * Q))
    return overlap, kinetic + transpose(kinetic) + outer, *others


@kernel("kappa")
def on_grid(coefficients: Array, h: Array, c: Array, splines: Splines, kappa: tuple[int, ...]) -> tuple[Array, Array]:
    """The values of these combinations of primitives, and h among them."""
    values = expanded(coefficients, np.array(kappa), c, splines.weighted, splines.r)
    return values, coefficients @ h @ transpose(coefficients)


@functools.lru_cache(maxsize=32)
def _nonlocal(atom: Atom, grid: Grid, kappa: int) -> Array:
    """The self-energy and the normal mass shift among the primitives."""
    splines, recipe = splines_of(grid), _balance_coefficients(np.array([kappa]), atom.c)[:2, 0, :, :3]
    primitives = np.tensordot(recipe, _spline_terms(splines.weighted, splines.r)[:3], 1).transpose(1, 2, 0, 3)
    return nonlocal_matrix(dirac_parameters(atom, grid), kappa, primitives.reshape(-1, 2, len(grid.r)), splines)


def dirac_spinors(atom: Atom, grid: Grid, kappa: Array, potential: Array) -> Spinors:
    """The eigenstates in the field of the nucleus plus a local potential."""
    c, n = atom.c, padded_size(grid.splines.shape[1])
    around, splines, listed = dirac_parameters(atom, grid), splines_of(grid), tuple(kappa.tolist())
    overlap, h, local = among_primitives(around, splines, potential + 0 * grid.r, kappa=listed)
    h = np.array(
        [m + _nonlocal(atom, grid, k) if has_nonlocal(around, k) else m for k, m in zip(listed, h, strict=True)]
    )
    coefficients, energies = np.zeros_like(h), np.zeros(h.shape[:2])
    for i, live in enumerate(unpadded_size(n, kappa)):
        used, states = np.r_[n - live : n, 2 * n - live : 2 * n], np.r_[:live, n : n + live]
        block = np.ix_(used, used)
        energies[i, states], vectors = _eigenstates((h[i] + local[i])[block], overlap[i][block], c)
        coefficients[i][np.ix_(states, used)] = vectors.T
    spinors = Spinors(kappa, coefficients, *on_grid(coefficients, h, around.c, splines, kappa=listed), energies)
    _refuse_spurious(atom, grid, spinors)
    return spinors


def _eigenstates(h: Array, overlap: Array, c: float) -> tuple[Array, Array]:
    """Shift and invert: energies reach 1e12 hartree, and their round-off would swamp the bound states."""
    scale = np.diag(overlap) ** -0.5
    overlap, h = (m * scale * scale[:, None] for m in (overlap, h))
    factor, shift = linalg.cholesky(overlap), -1.5 * c**2
    inverse, vectors = linalg.eigh(factor.T @ linalg.solve(h - shift * overlap, factor))
    half = len(h) // 2
    order = np.r_[2 * half - 1 : half - 1 : -1, :half]
    return shift + 1 / inverse[order], scale[:, None] * linalg.solve(factor.T, vectors[:, order])


def _refuse_spurious(atom: Atom, grid: Grid, spinors: Spinors) -> None:
    """A true lowest state lies in the upper half of the gap and does not sit on the origin."""
    positive = np.split(spinors.energies, 2, axis=1)[0]
    on_origin = (spinors.values[:, 0, :, : 3 * (grid.order + 2)] ** 2).sum((1, 2)) > 0.2
    if (wrong := on_origin | (positive.min(1) < -1.5 * atom.c**2)).any():
        raise ConvergenceError(
            f"The basis is too coarse at the nucleus of {atom.name} and holds a spurious state of "
            f"κ = {spinors.kappa[wrong][0]}: use a larger basis size or a finite nucleus."
        )
