"""Nuclear recoil, to first order in mₑ/M and to order (Zα)⁴ (Shabaev, Phys. Rev. A 57, 59 (1998); recalled):

    H = (1/2M) Σ_ij (p_i·p_j − D_i·p_j − p_i·D_j),        D = (Z/2cr) (α + (α·r̂) r̂).

The terms i = j are the normal mass shift, and the others the specific one.
"""

import math

import numpy as np
from jaxtyping import Float

from .._atom.atom import Atom
from .._numerics.arrays import Array, xp
from .operators import DENSITY, DIRAC, RADIAL_CURRENT, SCALAR_DENSITY, SLOPE, Operator, Term, acted, electric_potential
from .splines import Grid, Splines, flat, radial_derivative, slope_of
from .symmetry import Symmetry
from .wigner import reduced_c

_CUTOFF = 40.0  # times mₑ/Mc, the Compton length of the nucleus


def _normal_shift_on(kappa: Array, spinors: Array, z: Array, weight: Array, splines: Splines) -> Array:
    """p²/2 − D·p as ½(Π†Π − z²/r² + zκσ_x/r²), where Π is zero near a point nucleus, on any solution."""
    r, kappa = splines.r, np.reshape(kappa, (-1, 1, 1))
    barrier, turn = kappa * np.array([[1], [-1]]) / r, DIRAC[RADIAL_CURRENT]
    Pi = weight * (radial_derivative(splines.slope, spinors) + barrier * spinors - z / r * (turn @ spinors))
    squared = radial_derivative(splines.slope.mT, Pi) + barrier * Pi + z / r * (turn @ Pi)
    return (squared + weight * z / r**2 * (kappa * spinors[:, ::-1] - z * spinors)) / 2


def _cutoff(ratio: Array, c: Array, r: Array) -> Array:
    """Beyond p = Mc the term p²/2M would lift negative energies above the bound ones, so it fades at such radii."""
    return 1 - xp.exp(-r * c / (_CUTOFF * xp.abs(ratio)))


def normal_matrix(
    kappa: int, spinors: Float[Array, "p 2 r"], ratio: Array, Z: Array, c: Array, splines: Splines
) -> Array:
    """The normal mass shift for mₑ/M = `ratio`."""
    images = _normal_shift_on(kappa, spinors, Z / c, _cutoff(ratio, c, splines.r), splines)
    return ratio * flat(spinors) @ flat(images).T


def momentum(plain: Array = 0.0, relativistic: Array = 0.0, r: Array = 1.0, slope: Array = None) -> Operator:
    """plain · p + relativistic · (α + (α·r̂) r̂)/2r, without the factor −i of both."""
    terms = (
        Term(DENSITY, lambda a, b: reduced_c(a, 1, b), plain + 0 * r, -1, lambda _, kets: acted(SLOPE, kets, slope)),
        Term(DENSITY, lambda a, b: reduced_c(a, 1, b) * (b**2 - a**2) / 2, plain / r, -1),
        Term(SCALAR_DENSITY, lambda a, b: reduced_c(a, 1, b) * (b - a) / 2, plain / r, -1),
    )
    D = electric_potential(1, relativistic / (math.sqrt(2) * r), relativistic / r)
    return Operator(Symmetry(1, True), terms) + D


def specific_modes(atom: Atom, grid: Grid) -> tuple[tuple[float, Operator], ...]:
    """The specific mass shift as Σ strength · T†(1)·T(2), for T = p − D and T = D. Empty without recoil."""
    if not (ratio := atom._corrections.specific):
        return ()
    root, z, at = math.sqrt(abs(ratio)), atom.Z / atom.c, (grid.r[:, None], slope_of(grid))
    both = momentum(root, -root * z, *at), momentum(0.0, root * z, *at)
    return tuple(zip((1.0, -1.0), both if ratio > 0 else both[::-1], strict=True))
