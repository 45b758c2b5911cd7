"""The total photoionization cross section from the pseudo-spectrum alone."""

import math
from typing import Any

import numpy as np

from .. import units
from .._basis.multipoles import GAUGES
from .._continuum.emission import field
from .._continuum.imaging import densities
from .._continuum.photon import per_photon
from .._errors import InputError, one_of
from .._io import plots
from .._io.table import Column, Table
from .._mcdf.two_photon_tables import DIPOLE
from .._numerics.arrays import Array
from .._numerics.devices import Device
from .._response.resolvent import condensed
from .._states.calculation import calculation
from .._states.coupled_level import IMAGED_EXTENTS, best_binding
from .._states.ground import GroundState
from .._states.levels import Level
from .._states.result import result, static
from .continuum_request import Continuum, Ionization, Setup, is_coupled, photon_columns, photon_energies
from .level_continuum import LevelContinuum


@result
class Stieltjes(Continuum):
    """The mean over the orders of the imaging, and their standard deviation as an error bar."""

    omega: Array
    cross_section_mb: Array
    spread_mb: Array
    gauge: str = static()

    def plot(self, ax: plots.Axes = None) -> plots.Axes:
        """The cross section in its band of error."""
        ax = plots.axes(ax, self._table().heading[0], "photon energy [eV]", "cross section [Mb]")
        order = np.argsort(self.omega)
        x, sigma, spread = self.omega[order] / units.eV, self.cross_section_mb[order], self.spread_mb[order]
        ax.fill_between(x, sigma - spread, sigma + spread, alpha=0.3)
        return plots.thresholds(plots.curves(ax, x, {"Stieltjes": sigma}), self.thresholds)

    def _table(self) -> Table:
        columns = (
            *photon_columns(self.omega),
            Column("cross_section_mb", "sigma", "Mb", self.cross_section_mb, "#.4g"),
            Column("spread_mb", "spread", "Mb", self.spread_mb, "#.2g"),
        )
        heading = self._setup.heading(f"Stieltjes imaging, {self.gauge} gauge", self.omega.max())
        return Table(heading, columns, self._setup.facts() | {"gauge": self.gauge}, "spectrum")


def _of_ground(
    ground: Any, omega: Array, gauge: str, method: str, frozen: object, coupled: object
) -> tuple[Setup, Array, Array]:
    """With the energies of the pseudo-spectrum, and its elements as [root, gauge]."""
    setup = Ionization.of(ground, method, frozen, coupled, None)
    setup = setup.up_to(np.clip(omega.max(), 3 * setup.lowest, 6 * setup.lowest), DIPOLE, IMAGED_EXTENTS, dense=False)
    if not (problem := setup.problem(DIPOLE, dense=False)).is_dense:
        problem = condensed(problem, *(x[:, [GAUGES.index(gauge)]] for x in field(problem)))
    spectrum = problem.spectrum()
    energy, u, v = problem.modes(spectrum, spectrum.regular)
    f, g = field(problem)
    return setup, energy, u.T @ f + v.T @ g


def _of_level(level: Any, omega: Array, frozen: object, coupled: object) -> tuple[Setup, Array, Array]:
    if best_binding(level) < 0:
        raise InputError(f"{level.label} of {level.atom.name} autoionizes, so it has no moments: use photoionization.")
    found = LevelContinuum(level, omega.max(), DIPOLE, frozen, coupled, None, is_imaged=True)
    energies, elements = (np.concatenate(part, axis=-1) for part in zip(*found.spectra(), strict=True))
    return found.setup, energies[energies > 0], elements.T[energies > 0]


@calculation
def stieltjes(
    ground: GroundState | Level,
    omega: Array,
    gauge: str = "length",
    method: str = "rpa",
    frozen: str | None = None,
    coupled: str | None = None,
    *,
    device: Device = None,
) -> Stieltjes:
    """σ = (2π²/c) df/dω, with the density of oscillator strength imaged from the moments of the roots.

    It needs no Coulomb functions, and it smooths over resonances and inner thresholds. `ground` may be any level.

    >>> from bspline_rpa import ground_state, units
    >>> print(stieltjes(ground_state("He"), [40 * units.eV]).cross_section_mb.round(1))
    [3.5]
    """
    omega, gauge = photon_energies(omega), one_of("gauge", gauge, GAUGES)
    if is_coupled(ground, method):
        setup, energy, elements = _of_level(ground, omega, frozen, coupled)
    else:
        setup, energy, elements = _of_ground(ground, omega, gauge, method, frozen, coupled)
    strength = 2 / 3 * energy * (elements * per_photon(energy))[:, GAUGES.index(gauge)] ** 2
    continuum, above = energy > setup.lowest, omega >= setup.lowest
    # A higher order would resolve the levels of the box, which lie πk/R apart.
    highest = max(min(int(0.3 * setup.basis.radius * math.sqrt(setup.lowest)), 20), 7)
    orders = range(highest - 3 - highest // 5, highest + 1)
    images = np.zeros((len(orders), len(omega)))
    images[:, above] = densities(energy[continuum], strength[continuum], omega[above], orders)
    if np.isnan(images).any():
        raise InputError(
            f"The moments do not resolve photon energies from {omega[np.isnan(images).any(0)].min():.4g} hartree on: "
            "use photoionization, or freeze the outer shells."
        )
    images *= 2 * math.pi**2 / ground.atom.c / units.Mb
    return Stieltjes(setup, omega, images.mean(0), images.std(0, ddof=1), gauge)
