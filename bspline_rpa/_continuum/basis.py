"""The basis that a photoelectron needs, and whether a given one will do."""

import math

import numpy as np
import scipy.special

from .._atom.atom import Atom
from .._atom.potential import MESH
from .._basis.splines import LARGEST_SIZE, Basis, on_geometric_scale, size_for_spacing
from .._errors import InputError, warn
from .._mcdf.model import Model
from .._mcdf.solve import Solution
from .box import WINDOW

_PHASE_PER_KNOT = 1.5  # k times the knot spacing, for splines of order 10
_ORDER = 10
_LEAST_EXTENTS = 1.6  # so that the window lies outside the atom
_FARTHEST, _IN_POTENTIAL = 100.0, 0.4  # bohr: the reach of a potential that a box is made to hold, and its knot spacing


def extent(ground: Solution, outside: float = 1e-7) -> float:
    """The radius beyond which every orbital has only this share of its norm."""
    beyond = (ground.state.integrals.orbitals**2).sum(1)[:, ::-1].cumsum(1).max(0)[::-1]
    return float(np.interp(-math.log(outside), -np.log(beyond + 1e-300), ground.model.grid.r))


def hydrogenic_extent(binding: float, z: float, outside: float = 1e-7) -> float:
    """The same for the tail r^ν exp(−zr/ν) of an orbital in the field of the charge z."""
    decay = math.sqrt(2 * binding)
    return float(scipy.special.gammainccinv(2 * max(z / decay, 1) + 1, outside) / (2 * decay))


def _depth(atom: Atom) -> float:
    """The largest kinetic energy that an external potential adds, beyond the innermost bohr."""
    if atom.potential is None or atom.potential.reach > _FARTHEST:
        return 0.0
    return max(atom.potential.limit - atom.potential.values[MESH > 1].min(), 0.0)


def wave_number(atom: Atom, energy: float, radius: float) -> float:
    """The local wave number, where the matching window starts."""
    kinetic = max(energy, 0) + _depth(atom) + max(atom.charge + 1, 1) / (WINDOW[0] * radius)
    return math.sqrt(kinetic * (2 + kinetic / atom.c**2))


def continuum_basis(atom: Atom, size: float, energy: float, extents: float = 4.0, core: Atom | None = None) -> Basis:
    """For an atom of this `extent`. A large box holds more of the long-range coupling, which slow electrons feel.

    The knots are those of the `core`, if that is solved in its place.
    """
    spacing = _PHASE_PER_KNOT / wave_number(atom, energy, 2 * size)
    wanted = np.clip(25 * extents * spacing, max(extents / 2, _LEAST_EXTENTS) * size, extents * size)
    radius = float(f"{on_geometric_scale(wanted, 1.0, 6):.3g}")
    if (potential := atom.potential) and potential.reach < _FARTHEST:
        radius = max(radius, math.ceil(1.05 * potential.reach / WINDOW[0]))
        spacing = min(spacing, _IN_POTENTIAL) if potential.reach else spacing
    intervals = size_for_spacing(core or atom, radius, min(spacing, radius / (25 if core else 40)))
    if intervals > LARGEST_SIZE:
        raise InputError(
            f"Electrons of {energy:.4g} hartree from {atom.name} need {intervals} knot intervals, above "
            f"the limit of {LARGEST_SIZE}: lower the photon energy, which is in hartree (write 25 * units.eV)."
        )
    return Basis(10 * math.ceil(intervals / 10), _ORDER, radius)


def warn_if_unfit(atom: Atom, model: Model, size: float, energy: float) -> None:
    """`size` is the extent beyond which 1e-5 of an orbital lies."""
    basis, spacing = model.basis, np.diff(model.grid.points)[-1]
    if wave_number(atom, energy, basis.radius) * spacing > 0.17 * basis.order + 0.2 or spacing > basis.radius / 20:
        warn(
            f"The basis ({basis}) is too coarse for a photoelectron of {max(energy, 0):.4g} hartree: "
            "use a larger size, or basis=None."
        )
    if size > WINDOW[0] * basis.radius:
        warn(f"The box of {basis.radius:g} bohr leaves no room outside the atom for the photoelectron: enlarge it.")
