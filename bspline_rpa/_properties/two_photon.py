"""Ionization of a closed-shell atom by two photons of one energy."""

import math
from collections.abc import Mapping

import numpy as np

from .. import units
from .._atom.shells import Shell, channel_name
from .._basis.multipoles import GAUGES
from .._continuum.angles import legendre_coefficients
from .._continuum.emission import Driven
from .._continuum.two_photon import two_photon_amplitudes, warn_if_cramped
from .._errors import InputError, one_of
from .._io import plots
from .._io.table import Column, Table
from .._mcdf.two_photon_tables import DIPOLE, FINAL
from .._numerics.arrays import Array
from .._numerics.devices import Device, map_over_devices
from .._states.calculation import calculation
from .._states.ground import GroundState
from .._states.response_request import Request
from .._states.result import result, static
from .continuum_request import Continuum, Ionization, photon_columns, photon_energies, warn_if_asymmetric

_CM4_S = (1e7 * units.nm) ** 4 * units.second
_CIRCULAR = 1.5  # 1/⟨1 0, 1 0|2 0⟩²


@result
class TwoPhotonIonization(Continuum):
    """Generalized cross sections: the rate is σ times the square of the photon flux.

    `beta2` and `beta4` expand the angular distribution about the electric vector of linear light, and
    their `_circular` twins about the beam. Results by ionic level are keyed like the orbitals.
    """

    omega: Array
    asymmetry: Array
    _amplitudes: Array  # [ω, channel], for linear light
    gauge: str = static()
    _channels: tuple[tuple[Shell, int, int], ...] = static()  # (hole, J, κ)

    @property
    def amplitudes(self) -> dict[str, Array]:
        """Of z·z for each channel, with the phases of its outgoing wave, less one that all waves of a level share."""
        names = (f"{channel_name(hole, kappa)} J={J}" for hole, J, kappa in self._channels)
        return dict(zip(names, self._amplitudes.T, strict=True))

    def _partial(self, circular: bool) -> dict[str, Array]:
        sigma = 8 * math.pi**3 * (self.omega[:, None] / self.ground.atom.c * abs(self._amplitudes)) ** 2 / _CM4_S
        share = np.array([_CIRCULAR * (J == 2) if circular else 1.0 for _, J, _ in self._channels])
        return {name: sigma @ (share * [str(hole) == name for hole, *_ in self._channels]) for name in self.thresholds}

    @property
    def partial_linear_cm4s(self) -> dict[str, Array]:
        return self._partial(False)

    @property
    def partial_circular_cm4s(self) -> dict[str, Array]:
        return self._partial(True)

    @property
    def linear_cm4s(self) -> Array:
        return sum(self._partial(False).values())

    @property
    def circular_cm4s(self) -> Array:
        return sum(self._partial(True).values())

    def _angular(self, M: int, which: int) -> dict[str, Array]:
        found = {name: np.full(len(self.omega), np.nan) for name in self.thresholds}
        for hole in {hole for hole, *_ in self._channels}:
            used = [i for i, (shell, J, _) in enumerate(self._channels) if shell == hole and M <= J]
            waves = tuple(self._channels[i][1:] for i in used)
            found[str(hole)] = legendre_coefficients(hole.size, waves, M, self._amplitudes[:, used])[which]
        return found

    @property
    def beta2(self) -> dict[str, Array]:
        return self._angular(0, 0)

    @property
    def beta4(self) -> dict[str, Array]:
        return self._angular(0, 1)

    @property
    def beta2_circular(self) -> dict[str, Array]:
        return self._angular(2, 0)

    @property
    def beta4_circular(self) -> dict[str, Array]:
        return self._angular(2, 1)

    def plot(self, ax: plots.Axes = None) -> plots.Axes:
        """Both polarizations, with the two-photon thresholds marked."""
        ax = plots.axes(ax, self._table().heading[0], "photon energy [eV]", "cross section [cm$^4$ s]")
        named = {"linear": self.linear_cm4s, "circular": self.circular_cm4s}
        return plots.thresholds(plots.curves(ax, self.omega / units.eV, named, log=True), self.thresholds, 0.5)

    def _table(self) -> Table:
        columns = [
            *photon_columns(self.omega),
            Column("linear_cm4s", "linear", "cm^4 s", self.linear_cm4s, ".4e"),
            Column("circular_cm4s", "circular", "cm^4 s", self.circular_cm4s, ".4e"),
        ]
        linear, circular, beta2, beta4 = self._partial(False), self._partial(True), self.beta2, self.beta4
        for name in (name for name in linear if linear[name].any()):
            columns += [
                Column(f"linear_{name}_cm4s", f"lin. {name}", "cm^4 s", linear[name], ".3e"),
                Column(f"circular_{name}_cm4s", f"circ. {name}", "cm^4 s", circular[name], ".3e"),
                Column(f"beta2_{name}", "beta2", "", beta2[name], ".3f"),
                Column(f"beta4_{name}", "beta4", "", beta4[name], ".3f"),
            ]
        columns.append(Column("asymmetry", "|S-S^T|", "", self.asymmetry, ".0e"))
        heading = self._setup.heading(f"two-photon ionization, {self.gauge} gauge", 2 * self.omega.max())
        return Table(heading, tuple(columns), self._setup.facts() | {"gauge": self.gauge}, "spectrum")


def require_closed_shells(request: Request) -> None:
    if request.ground.active:
        raise InputError(
            "Two-photon processes need one configuration, since the second-order change of the CI weights is not "
            "implemented: drop the active space."
        )


@calculation
def two_photon_ionization(
    ground: GroundState,
    omega: Array,
    gauge: str = "length",
    frozen: str | None = None,
    coupled: str | None = None,
    thresholds: Mapping[str, float] | None = None,
    *,
    device: Device = None,
) -> TwoPhotonIonization:
    """σ⁽²⁾ = 8π³ (ω/c)² Σ |⟨ψ⁻|R⟩|², where R is the second-order source and ψ⁻ has J = 0 or 2 and energy 2ω.

    `omega` is the energy of one photon, which must not ionize alone. The options are those of `photoionization`.

    >>> from bspline_rpa import ground_state
    >>> print(f"{two_photon_ionization(ground_state('He'), [0.55]).linear_cm4s[0]:.1e}")
    1.0e-51
    """
    omega, gauge = photon_energies(omega), one_of("gauge", gauge, GAUGES)
    setup = Ionization.of(ground, "rpa", frozen, coupled, thresholds)
    require_closed_shells(setup.request)
    setup.require_below_threshold(omega.max())
    (setup := setup.up_to(2 * omega.max(), FINAL[1], extents=7.0)).require_below_threshold(omega.max())
    first, *boxes = map_over_devices(lambda s: setup.box(s, (1 if s.odd else 2) * omega.max()), (DIPOLE, *FINAL))
    driven = Driven(first, gauge)
    warn_if_cramped(driven.box, omega)
    amplitudes, off = two_photon_amplitudes(driven, boxes, omega)
    warn_if_asymmetric(off)
    channels = [(hole, b.problem.symmetry.J, int(k)) for b in boxes for hole, k in zip(*b.channels[:2], strict=True)]
    used = np.flatnonzero(np.concatenate([box.is_open(2 * omega).any(0) for box in boxes]))
    return TwoPhotonIonization(
        setup, omega, off, np.hstack(amplitudes)[:, used], gauge, tuple(channels[i] for i in used)
    )
