"""Wigner's delay of an electron whose spin, and the sublevels of atom and ion, go unobserved:

    τ = Σ |f|² d arg f/dω / Σ |f|² = Im Σ f* df/dω / Σ |f|²,

for the amplitudes f of emission in one direction (Kheifets et al., Phys. Rev. A 94, 013423 (2016); Mandal et al., Phys.
Rev. A 96, 053407 (2017); both recalled). Over all directions the channels do not interfere, and each has its own f.
"""

import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np
from jaxtyping import Float

from .. import units
from .._basis.splines import Basis
from .._continuum.angles import directions
from .._errors import InputError
from .._io import plots
from .._io.quantities import degrees
from .._io.table import Column, Table
from .._numerics.arrays import Array
from .._states.calculation import calculation
from .._states.result import Result, result, static
from .continuum_request import photon_columns
from .nondipole import ratio_of_orders
from .spectrum import Photoionization

_NODE = 1e-7  # of the mean flux. Below it the round-off of the slopes shows.
_CONVERGED = 0.004  # the share of a delay that the next order may add. All that are left out add a few times that.
_AS = 1e18 / units.second


@result
class WignerDelays(Result):
    """In attoseconds, keyed like the `thresholds` of the `spectrum`, and by whole shell or term, such as "3p".

    A delay is NaN where nothing is emitted: below the threshold, and in a node of the angular distribution. So it is
    in a direction of so little flux that the multipole series has not converged there.
    """

    spectrum: Photoionization
    angles_deg: Array  # from the electric vector
    azimuth_deg: float = static()  # from the photon's direction

    @property
    def omega(self) -> Array:
        return self.spectrum.omega

    @property
    def basis(self) -> Basis:
        return self.spectrum.basis

    def _means(self, sums: Callable[[str], Float[Array, "2 ..."]], least: Any = None) -> dict[str, Array]:
        """From Σ |f|² τ and Σ |f|² of each level of the ion. Less flux than the `least` of a level is none."""
        by_level, found = {name: sums(name) for name in self.spectrum.thresholds}, {}
        for name, members in self.spectrum._members.items():
            weighted, flux = np.sum([by_level[one] for one in members], 0)
            floor = sum(map(least, members)) if least else 0.0
            found[name] = _AS * weighted / np.where(flux > floor, flux, np.nan)
        return found

    @property
    def delay_as(self) -> dict[str, Array]:
        """Over all directions, as [ω]: the mean over the channels, weighted by their cross sections."""
        return self._means(self.spectrum._delay_sums)

    @property
    def by_angle_as(self) -> dict[str, Array]:
        """[ω, angle], for linearly polarized light."""
        spectrum, towards = self.spectrum, directions(np.radians(self.angles_deg), math.radians(self.azimuth_deg))

        def without(orders: int) -> dict[str, Array]:
            sums = functools.partial(spectrum._emitted, towards=towards, dropped=orders)
            return self._means(sums, lambda name: _NODE * spectrum._delay_sums(name)[1][:, None])

        found, mean = without(0), self.delay_as
        # The amplitudes fall as a geometric series. Across the beam every other order vanishes, so two are tried.
        for orders in (1, 2) * spectrum.nondipole:
            ratio = ratio_of_orders(self.omega, spectrum.ground.atom.c)[:, None] ** (orders / 2)
            for name, rough in without(orders).items():
                size = np.maximum(abs(found[name]), abs(mean[name])[:, None])
                found[name] = np.where(ratio * abs(found[name] - rough) > _CONVERGED * size, np.nan, found[name])
        return found

    def _shown(self, delays: dict[str, Array], fine: bool) -> list[str]:
        return [name for name in self.spectrum._listed(fine) if not np.isnan(delays[name]).all()]

    def plot(self, ax: plots.Axes = None) -> plots.Axes:
        """Of the whole shells against the photon energy, or against the angle if there are more of those."""
        mean, by_angle, title = self.delay_as, self.by_angle_as, self._table().heading[0]
        names, photons = self._shown(mean, fine=False), self.omega / units.eV
        if len(self.angles_deg) > len(photons):
            ax = plots.axes(ax, title, "angle from the electric vector [deg]", "Wigner delay [as]")
            named = {f"{one}, {x:.5g} eV": y for one in names for x, y in zip(photons, by_angle[one], strict=True)}
            return plots.cautions(plots.curves(ax, self.angles_deg, named), np.zeros((0, 2)), self.spectrum._notes())
        named = {}
        for one in names:
            named[one] = mean[one]
            named |= {f"{one}, {x:g}°": y for x, y in zip(self.angles_deg, by_angle[one].T, strict=True)}
        ax = plots.curves(plots.axes(ax, title, "photon energy [eV]", "Wigner delay [as]"), photons, named)
        plots.thresholds(ax, self.spectrum.thresholds)
        return plots.cautions(ax, self.spectrum.unresolved / units.eV, self.spectrum._notes())

    def _table(self) -> Table:
        """A row without an angle holds the mean over all directions."""
        mean, by_angle, rows = self.delay_as, self.by_angle_as, 1 + len(self.angles_deg)
        angles = np.tile(np.r_[np.nan, self.angles_deg], len(self.omega))
        columns = [
            *photon_columns(self.omega.repeat(rows)),
            *[Column("angle_deg", "angle", "deg", angles, "g")] * (rows > 1),
        ]
        for name in self._shown(mean, fine=True):
            columns.append(Column(f"delay_{name}_as", name, "as", np.c_[mean[name], by_angle[name]].ravel(), ".2f"))
        table = self.spectrum._table_of("Wigner delays", columns, rows)
        about = f"angles from the electric vector, at the azimuth {self.azimuth_deg:g} deg; '-' is the mean over all"
        heading = table.heading + (about,) * (rows > 1)
        return Table(heading, table.columns, table.facts | {"azimuth_deg": self.azimuth_deg}, "delays")


@calculation
def wigner_delays(spectrum: Photoionization, angles_deg: Array = (), azimuth_deg: float = 90.0) -> WignerDelays:
    """The delays of a result of `photoionization` by shell, over all directions and at each of `angles_deg`.

    The angle is that from the electric vector. The azimuth about it counts from the photon's direction, and matters
    only with nondipole terms.

    >>> from bspline_rpa import ground_state, photoionization
    >>> delays = wigner_delays(photoionization(ground_state("He"), ["40 eV"]), [0, 60])
    >>> delays.delay_as["1s"].round(), delays.by_angle_as["1s"].round()
    (array([14.]), array([[14., 14.]]))
    """
    if not isinstance(spectrum, Photoionization):
        raise InputError(f"wigner_delays takes the result of photoionization, not a {type(spectrum).__name__}.")
    angles, azimuth = np.atleast_1d(degrees("angles_deg", angles_deg)), degrees("azimuth_deg", azimuth_deg)
    if angles.ndim > 1 or azimuth.ndim:
        raise InputError("angles_deg must be a flat list of angles, and azimuth_deg one angle.")
    if len(angles) and spectrum._slopes is None:
        raise InputError("This spectrum is from a file that lacks the slopes of its amplitudes: compute it anew.")
    return WignerDelays(spectrum, angles, float(azimuth))
