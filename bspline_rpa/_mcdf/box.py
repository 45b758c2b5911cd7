"""The default basis of a state, and the test of whether the box is large enough for it."""

import dataclasses
import math

from .._atom.atom import Atom
from .._atom.nucleus import Point
from .._basis.splines import LARGEST_SIZE, Basis, Grid, grid_of
from .._basis.surroundings import is_rough
from .._ci.space import Space
from .._numerics.arrays import Array

# Bounds on `tail`.
DISTORTED = 1e-5
COMFORTABLE = 1e-9
_FOR_POTENTIAL = 70


def tail(grid: Grid, density: Array, norm: Array = 1.0) -> Array:
    """The share of the norm in the outer tenth of the box."""
    return density[..., grid.r > 0.9 * grid.radius].sum(-1) / norm


def automatic_basis(atom: Atom, space: Space, above: int = 0) -> Basis:
    """A basis that holds states up to `above` principal quantum numbers beyond the valence shell.

    Its size depends on the shells and never on Z, so an isoelectronic sequence has one set of shapes.
    """
    z = max(atom.charge + 1, 1)
    n = max([shell.n for shell in space.core] + [min((shell.n for shell in space.active), default=1)])  # valence shell
    effective = min(n, 1 + math.sqrt(z)) + above + (3 if atom.charge < 0 else 0)
    correlating = max(shell.n for shell in space.orbitals) - n
    size = 42 + 3 * n + 2 * max(above, correlating) + (8 if isinstance(atom.nucleus, Point) else 0)
    return resolving(atom, Basis(size, 8, effective * (2 * effective + 19) / z))


def resolving(atom: Atom, basis: Basis) -> Basis:
    """With more intervals, which are spread evenly, if an external potential has structure that these would miss."""
    if atom.potential is None or not is_rough(atom, grid_of(atom, basis)):
        return basis
    return dataclasses.replace(basis, size=min(basis.size + _FOR_POTENTIAL, LARGEST_SIZE))
