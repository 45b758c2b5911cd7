"""Continuum functions from the states of a box whose knots spread with r.

A state of energy ε is the true wave as far out as the knots resolve it, and is reflected there. What lies beyond
oscillates too fast to add to an integral with a bound orbital. So one spectrum serves from threshold to mc². The wave
is normalized to δ(ε − ε′) by its WKB amplitude, a little inside the point of reflection: with B = ε − V + 2c²,

    P = √B y,        y = sin θ / (c √(πp)),        θ′ = p = √((ε − V) B/c² − κ(κ + 1)/r²).
"""

import numpy as np
from jaxtyping import Float

from .._atom.atom import Atom
from .._basis.splines import Basis, Grid, breakpoints, grid_on
from .._mbpt.fields import Orbitals
from .._numerics.arrays import Array

_RESOLVED = 1.4  # radians of the wave in one knot interval
_INNER = 0.4  # where the mean of the amplitude begins, as a share of the radius up to which the wave is resolved


def continuum_grid(atom: Atom, basis: Basis) -> Grid:
    """Beyond a Compton wavelength the knots are denser than bound states need, so that each wave has a few nodes."""
    first = breakpoints(atom, Basis(40, 8, basis.radius))[1]
    r = first * np.expm1(np.linspace(0, np.log1p(basis.radius / first), 4000))
    count = np.log1p(r / first) + 3 * np.log1p(r * atom.c / 3) + 1.5 * np.sqrt(atom._residual_charge * r / 2)
    return grid_on((*np.interp(np.arange(basis.size), count * basis.size / count[-1], r), basis.radius), basis.order)


def continuum_waves(states: Orbitals, grid: Grid, V: Float[Array, " r"], c: float) -> Orbitals:
    """Those of the states of a box that reach from just below threshold to beyond mc², normalized in energy."""
    r, kappa, widths = grid.r, states.kappa, np.diff(grid.points).repeat(grid.order + 2)
    states = states[(states.energies > 0.75 * V[-1]) & (states.energies < 1.5 * c**2)]
    (P, Q), kinetic = (states.values / np.sqrt(grid.w)).swapaxes(0, 1), states.energies[:, None] - V
    B, p2 = kinetic + 2 * c**2, kinetic * (2 + kinetic / c**2) - kappa * (kappa + 1) / r**2
    edge = np.where((p2 * widths**2 > _RESOLVED**2) & (r * c > 1), r, grid.radius).min(1, keepdims=True)
    window = np.maximum((r / edge - _INNER) * (1 - r / edge), 0) ** 2 * grid.w
    p, y = np.sqrt(abs(p2)), P / np.sqrt(B)
    # (√p y)′/√p, with P′ from the Dirac equation
    slope = (B * Q / c - kappa * P / r) / np.sqrt(B) + y * np.gradient(np.log(p / B), r, axis=1) / 2
    spacing = np.pi * c**2 * (window * (p * y**2 + slope**2 / p)).sum(1) / window.sum(1)
    # A few states cling to the wall, and hold next to nothing of the wave.
    kept = spacing > 0.3 * np.gradient(states.energies)
    return Orbitals(kappa, states.energies, states.values / np.sqrt(spacing)[:, None, None])[kept]
