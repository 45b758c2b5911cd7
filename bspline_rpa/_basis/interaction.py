"""The Coulomb and Breit interactions in multipoles (Johnson, Atomic Structure Theory; recalled), in separable form:

    V(1, 2) = Σ_modes strength · Σ_μq T_μq†(1) T_μq(2).

A mode is one multipole k of one kind of field. Its radial Poisson equation is solved in splines two orders higher on
the same knots. With the Galerkin matrix LLᵀ, the functions √(2k+1) L⁻¹B are the radial parts of T_μ: a Cholesky
decomposition of the Slater integrals Rᵏ, with an error of second order. No array has four radial indices.

The Breit interaction at zero frequency is minus the magnetostatic energy of the transverse current:
a magnetic and an electric mode for each k ≥ 1. The specific mass shift adds two modes of k = 1.
"""

import functools
import math
from typing import NamedTuple

import numpy as np
import scipy.linalg
from jaxtyping import Float

from .._atom.atom import Atom
from .._numerics.arrays import Array
from .._numerics.kernels import Tables, pytree
from .operators import (
    CURRENT,
    RADIAL_CURRENT,
    SLOPE,
    Operator,
    electric_potential,
    magnetic_potential,
    scalar_potential,
)
from .recoil import momentum, specific_modes
from .splines import Grid, bsplines, slope_of

COULOMB, MAGNETIC, ELECTRIC, RECOIL_PLUS, RECOIL_MINUS = range(5)


class Forces(NamedTuple):
    """The two-electron terms of H beside the Coulomb interaction."""

    breit: bool = False
    recoil: bool = False


class Modes(NamedTuple):
    """The quantum numbers of the modes x, which is all that the angular algebra needs."""

    kind: Array
    k: Array

    @property
    def odd(self) -> Array:
        return (self.k + (self.kind == MAGNETIC)) % 2

    @property
    def strength(self) -> Array:
        return np.where((self.kind == COULOMB) | (self.kind == RECOIL_PLUS), 1.0, -1.0)

    @property
    def adjoint(self) -> Array:
        return np.where(self.kind >= ELECTRIC, -1.0, 1.0)

    @property
    def sigma(self) -> Array:
        """The sign in V = Σ σ T·T, which is the strength times the adjoint sign η."""
        return self.strength * self.adjoint


def modes_up_to(k_max: int, breit: bool, recoil: bool = False) -> Modes:
    """Ordered by k, so that a mode keeps its number x whatever `k_max` is."""

    def kinds(k: int) -> list[int]:
        return [COULOMB] + [MAGNETIC, ELECTRIC] * (breit and k > 0) + [RECOIL_PLUS, RECOIL_MINUS] * (recoil and k == 1)

    return Modes(*np.array([(kind, k) for k in range(k_max + 1) for kind in kinds(k)]).T)


class ModeTerms(NamedTuple):
    """The mode x and the Dirac matrix of each term t of the interaction. An electric mode has two terms."""

    x: tuple[int, ...]
    dirac: tuple[int, ...]


def _operator(kind: int, k: int, first: Array = None, second: Array = None) -> Operator:
    if kind > ELECTRIC:
        return momentum()
    if kind == ELECTRIC:
        return electric_potential(k, first, second)
    return (scalar_potential if kind == COULOMB else magnetic_potential)(k, first)


def terms_of(modes: Modes, bra: Array, ket: Array) -> tuple[ModeTerms, Array]:
    """The terms, and their angular factors as [t, ...] between these κ."""
    terms = [(x, term) for x, mode in enumerate(zip(*modes, strict=True)) for term in _operator(*mode).terms]
    listed = ModeTerms(tuple(x for x, _ in terms), tuple(SLOPE if term.derivative else term.dirac for _, term in terms))
    return listed, np.array([term.angular(bra, ket) for _, term in terms])


@pytree
class Fields(Tables):
    radial: Float[Array, "t r mu"]
    slope: Float[Array, "interval point point"] | None = None  # for the modes of recoil
    dragging: Float[Array, " t"] | None = None  # 1 for the relativistic recoil terms, which go as Z/c


@functools.lru_cache(maxsize=6)
def fields_of(grid: Grid, k_max: int, breit: bool) -> Fields:
    """The radial functions of all terms."""
    return Fields(np.array([t.radial for mode in mode_operators(grid, modes_up_to(k_max, breit)) for t in mode.terms]))


@functools.lru_cache(maxsize=4)
def fields_with_recoil(atom: Atom, grid: Grid, k_max: int, breit: bool) -> Fields:
    modes, plain = modes_up_to(k_max, breit, recoil=True), fields_of(grid, k_max, breit).radial
    terms = [term for _, mode in specific_modes(atom, grid) for term in mode.terms]
    radial = np.pad([term.radial for term in terms], [(0, 0), (0, 0), (0, plain.shape[2] - 1)])
    first = terms_of(modes, np.ones(1, int), np.ones(1, int))[0].x.index(modes.kind.tolist().index(RECOIL_PLUS))
    dragging = np.insert(np.zeros(len(plain)), first, [term.dirac in (CURRENT, RADIAL_CURRENT) for term in terms])
    return Fields(np.concatenate([plain[:first], radial, plain[first:]]), slope_of(grid), dragging)


def mode_operators(grid: Grid, modes: Modes) -> tuple[Operator, ...]:
    return tuple(_mode(grid, int(kind), int(k)) for kind, k in zip(*modes, strict=True))


@functools.lru_cache(maxsize=4)
def _field_splines(grid: Grid) -> tuple[Array, Array]:
    """The splines of the field that vanish at the origin: their values on the grid and at the wall."""
    splines = bsplines(grid.points, grid.order + 2, np.append(grid.r, grid.radius))[:, 1:]
    return splines[..., :-1], splines[..., -1]


@functools.lru_cache(maxsize=64)
def _mode(grid: Grid, kind: int, k: int) -> Operator:
    (B, slope, curvature), (wall, wall_slope, _) = _field_splines(grid)
    r, w, R, L2 = grid.r, grid.w, grid.radius, k * (k + 1)
    if kind != ELECTRIC:
        # −Y″ + k(k+1) Y/r² = (2k+1) ρ/r. The last term is the energy of the field outside the box.
        stiffness = (slope * w) @ slope.T + L2 * (B * w / r**2) @ B.T + k / R * np.outer(wall, wall)
        return _operator(kind, k, _cholesky_functions(stiffness, B / r, k))
    # A = curl(u(r)/r L C^k) is transverse. Its magnetic field goes as u″ − k(k+1) u/r², so u ∝ r² at least.
    field, outside = (curvature - L2 * B / r**2)[1:], (R * wall_slope + k * wall)[1:]
    stiffness = (field * w) @ field.T + (2 * k - 1) / R**3 * np.outer(outside, outside)
    parts = (_cholesky_functions(stiffness, f[1:], k) for f in (slope / r, math.sqrt(L2) * B / r**2))
    return _operator(kind, k, *(np.pad(part, [(0, 0), (0, 1)]) for part in parts))


def _cholesky_functions(stiffness: Array, functions: Array, k: int) -> Array:
    return math.sqrt(2 * k + 1) * scipy.linalg.solve_triangular(np.linalg.cholesky(stiffness), functions, lower=True).T
