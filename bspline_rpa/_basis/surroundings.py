"""The parameters of the one-electron Dirac Hamiltonian, h = c α·p + (β − 1)c² + V_nuclear + V_QED + V_external."""

import functools
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int
from numpy.polynomial import legendre

from .. import units
from .._atom.atom import Atom
from .._atom.corrections import Corrections
from .._atom.nucleus import NuclearQuadrature, Point
from .._atom.potential import EDGES, interpolation, panel_of
from .._errors import InputError
from .._numerics.arrays import Array, xp
from .._numerics.kernels import Tables, pytree, static
from .self_energy import finite_size_potential
from .splines import Grid, to_legendre
from .vacuum import uehling, wichmann_kroll

_ROUGH = 1e-6  # hartree, in the highest polynomials of a knot interval


class DiracParameters(NamedTuple):
    Z: Float[Array, ""]
    c: Float[Array, ""]
    potential: Float[Array, " r"]
    inside: Float[Array, " r"] | None = None  # `finite_size_potential`, or None without the self-energy
    normal: Float[Array, ""] | None = None  # mₑ/M, for the normal mass shift

    def radiative(
        self, included: Corrections, r: Array, nucleus: Array, layers: NuclearQuadrature, rms_fm: Array
    ) -> "DiracParameters":
        """With QED. `nucleus` is the potential of its unit charge, and a point has no `rms_fm`."""
        Z, c, potential = self[:3]
        if included.vacuum_polarization:
            potential = potential + uehling(Z, c, layers, r) + wichmann_kroll(Z, c, nucleus, r)
        size = np.zeros(len(r)) if rms_fm is None else finite_size_potential(Z, c, rms_fm * units.fm, r)
        return self._replace(potential=potential, inside=size if included.self_energy else None)


@pytree
class Projection(Tables):
    """Projects an external potential on the polynomials of each knot interval, so that steps integrate correctly.

    The pieces lie between consecutive edges of panels and of knot intervals, so their number is the same in any box.
    """

    panel: Int[Array, " piece"]
    interval: Int[Array, " piece"]
    weights: Float[Array, "piece point 4"]
    intervals: int = static()

    def __call__(self, values: Float[Array, "panel 4"]) -> Float[Array, " r"]:
        member = np.arange(self.intervals)[:, None] == self.interval
        return (member @ xp.einsum("ipn,in->ip", self.weights, values[self.panel])).ravel()


@functools.lru_cache(maxsize=4)
def projection(grid: Grid) -> Projection:
    cuts, (x, w) = np.sort(np.r_[np.minimum(EDGES, grid.radius), grid.points]), legendre.leggauss(grid.order // 2 + 3)
    half = np.diff(cuts)[:, None] / 2
    r = cuts[:-1, None] + half * (x + 1)
    panel, interval = panel_of(r.mean(1)), np.clip(grid.points.searchsorted(r.mean(1)) - 1, 0, len(grid.points) - 2)
    low, width = grid.points[interval, None], np.diff(grid.points)[interval, None]
    lagrange = legendre.legvander(2 * (r - low) / width - 1, grid.order + 1) @ to_legendre(grid)
    weights = (lagrange * (half * w)[..., None]).mT @ interpolation(r, panel[:, None])
    weights = weights / grid.w.reshape(-1, grid.order + 2)[interval, :, None]
    return Projection(panel, interval, weights, len(grid.points) - 1)


def levelled(r: Array, third_knot: Array, Z: Array, c: Array) -> Array:
    """The radii at which the potential of a point nucleus is evaluated.

    One primitive of |κ| = 1 is finite at the origin, where ∫dr/r diverges and would pull a state into the gap.
    Cutting off 1/r inside the first knots prevents that, at 1e-9 of the energy or less.
    """
    return xp.maximum(r, third_knot * (Z / c) ** 2 / 2)


def external_potential(atom: Atom, grid: Grid) -> Float[Array, " r"]:
    if atom.potential is None:
        return np.zeros(len(grid.r))
    inside = atom.potential.values[: panel_of(grid.radius) + 1]
    if not np.isfinite(inside).all():
        where = EDGES[1 + np.isfinite(inside).all(1).argmin()]
        raise InputError(f"The potential is not finite near {where:.3g} bohr, inside the box: correct the function.")
    return projection(grid)(atom.potential.values)


def is_rough(atom: Atom, grid: Grid) -> bool:
    """Whether the external potential has structure between the knots, outside the innermost bohr."""
    coefficients = external_potential(atom, grid).reshape(-1, grid.order + 2) @ to_legendre(grid).T
    return bool((abs(coefficients[grid.points[1:] > 1, -4:]) > _ROUGH).any())


@functools.lru_cache(maxsize=8)
def dirac_parameters(atom: Atom, grid: Grid) -> DiracParameters:
    r = levelled(grid.r, grid.points[2], atom.Z, atom.c) if isinstance(atom.nucleus, Point) else grid.r
    potential = external_potential(atom, grid) - atom.Z * (nucleus := atom.nucleus._potential(r))
    if (highest := potential.argmax()) and potential[highest] > 0.4 * atom.c**2:
        raise InputError(
            f"The potential reaches {potential[highest]:.3g} hartree at {grid.r[highest]:.3g} bohr, which lifts "
            f"negative energies among the bound ones: cap it below {0.4 * atom.c**2:.0f}, or use a smaller box."
        )
    included = atom._corrections
    normal = np.asarray(included.normal) if included.normal else None
    around = DiracParameters(np.asarray(atom.Z, float), np.asarray(atom.c), potential, normal=normal)
    if not included.qed:
        return around
    return around.radiative(included, r, nucleus, atom.nucleus._layers(), getattr(atom.nucleus, "rms_fm", None))
