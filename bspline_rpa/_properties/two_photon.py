"""Ionization by two photons, of one colour or two."""

import math
from collections.abc import Mapping

import numpy as np

from .. import units
from .._atom.shells import channel_name
from .._continuum.angles import Wave, legendre_coefficients
from .._continuum.channels import Hole
from .._continuum.two_photon import Photons
from .._errors import InputError
from .._io import plots
from .._io.quantities import energies
from .._io.table import Column, Table
from .._numerics.arrays import Array
from .._numerics.devices import Device
from .._states.calculation import calculation
from .._states.ground import GroundState
from .._states.levels import Level
from .._states.result import result, static
from .._states.space import j_text
from .continuum_request import Continuum, Ionization, photon_columns, photon_energies, warn_if_asymmetric
from .spectrum import partial_by_shell
from .two_photon_request import absorption_of

_CM4_S = (1e7 * units.nm) ** 4 * units.second
_CIRCULAR = 1.5  # 1/⟨1 0, 1 0|2 0⟩²
_MEAN_FIELD = (
    "in the RRPA the atom, and not the ion, screens the second photon, which errs by tens of percent: "
    "a level of CI has the cross sections of close coupling"
)


@result
class TwoPhotonIonization(Continuum):
    """Generalized cross sections: the rate is σ times the square of the photon flux, or times the flux of each colour.

    `beta2` and `beta4` expand the angular distribution about the electric vector of linear light, and their
    `_circular` twins about the beam. Results by shell or by level of the ion are keyed like `thresholds`.
    """

    omega: Array
    asymmetry: Array
    _amplitudes: Array  # [ω, channel], for linear light
    gauge: str = static()
    _channels: tuple[tuple[Hole, float, int], ...] = static()  # (hole, J, κ)
    second: Array = None
    _ranks: tuple[int, ...] = static(default=())  # of each channel, unless they are its J

    @property
    def _photons(self) -> Photons:
        return Photons(self.omega, self.second)

    @property
    def _waves(self) -> list[Wave]:
        ranks = self._ranks or [round(J) for _, J, _ in self._channels]
        return [Wave(kappa, J, rank) for (_, J, kappa), rank in zip(self._channels, ranks, strict=True)]

    @property
    def beyond_channels(self) -> Array:
        """Whether each pair of photons reaches excited states that the theory lacks. The table names the first."""
        return np.maximum(self._photons.total, self.omega) > self._setup.incomplete_from

    @property
    def amplitudes(self) -> dict[str, Array]:
        """Of z·z for each channel, with the phases of its outgoing wave, less one that all waves of a level share."""
        names = (
            f"{channel_name(hole, kappa)} J={j_text(J)}" + f" K={rank}" * bool(self._setup.J)
            for (hole, *_), (kappa, J, rank) in zip(self._channels, self._waves, strict=True)
        )
        return dict(zip(names, self._amplitudes.T, strict=True))

    def _partial(self, circular: bool) -> dict[str, Array]:
        photons = self.omega * abs(self._photons.orders[0][1]) / self.ground.atom.c**2
        sigma = 8 * math.pi**3 * photons[:, None] * abs(self._amplitudes) ** 2 / _CM4_S
        share = [_CIRCULAR * (wave.rank == 2) if circular else 1.0 for wave in self._waves]
        return partial_by_shell(tuple(one[::2] for one in self._channels), self.thresholds, sigma * share)  # type: ignore[arg-type]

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
        """Each photon brings one unit of angular momentum along the beam, in the same sense."""
        return sum(self._partial(True).values())

    def _angular(self, q: int, which: int) -> dict[str, Array]:
        found, waves = {name: np.full(len(self.omega), np.nan) for name in self.thresholds}, self._waves
        for hole in {hole for hole, *_ in self._channels if str(hole) in found}:
            if used := [i for i, (own, *_) in enumerate(self._channels) if own == hole and q <= waves[i].rank]:
                own, D = tuple(waves[i] for i in used), self._amplitudes[:, used]
                found[str(hole)] = legendre_coefficients(hole.size, own, self._setup.J, q, D)[which]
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

    def _notes(self) -> tuple[str, ...]:
        highest, is_rrpa = self._photons.highest, isinstance(self._setup, Ionization)
        return (_MEAN_FIELD,) * is_rrpa + self._beyond_dipole(highest) + self._setup.omissions(highest)

    def plot(self, ax: plots.Axes = None) -> plots.Axes:
        """Both polarizations, with the thresholds of the two photons together marked."""
        ax = plots.axes(ax, self._table().heading[0], "photon energy [eV]", "cross section [cm$^4$ s]")
        named = {"linear": self.linear_cm4s, "circular": self.circular_cm4s}
        plots.curves(ax, self.omega / units.eV, named, log=True)
        if self.second is None:
            plots.thresholds(ax, self.thresholds, 0.5)
        elif not np.ptp(self.second):
            plots.thresholds(ax, {name: energy - self.second[0] for name, energy in self.thresholds.items()})
        return plots.cautions(ax, (), self._notes())

    def _table(self) -> Table:
        columns = [*photon_columns(self.omega)]
        if self.second is not None:
            columns.append(Column("second_ev", "second", "eV", self.second / units.eV, ".4f"))
        columns += [
            Column("linear_cm4s", "linear", "cm^4 s", self.linear_cm4s, ".4e"),
            Column("circular_cm4s", "circular", "cm^4 s", self.circular_cm4s, ".4e"),
        ]
        linear, circular, beta2, beta4 = self._partial(False), self._partial(True), self.beta2, self.beta4
        for name in (name for name in self.thresholds if linear[name].any()):
            columns += [
                Column(f"linear_{name}_cm4s", f"lin. {name}", "cm^4 s", linear[name], ".3e"),
                Column(f"circular_{name}_cm4s", f"circ. {name}", "cm^4 s", circular[name], ".3e"),
                Column(f"beta2_{name}", "beta2", "", beta2[name], ".3f"),
                Column(f"beta4_{name}", "beta4", "", beta4[name], ".3f"),
            ]
        columns.append(Column("asymmetry", "|S-S^T|", "", self.asymmetry, ".0e"))
        heading = self._setup.heading(f"two-photon ionization, {self.gauge} gauge", self._photons.total.max())
        facts = self._setup.facts() | {"gauge": self.gauge, "notes": self._notes()}
        return Table((*heading, *self._notes()), tuple(columns), facts, "spectrum")


def _photons(omega: object, second: object) -> Photons:
    first = photon_energies(omega)
    if second is None:
        return Photons(first, None)
    other = np.atleast_1d(energies(second))
    if other.dtype.kind == "c" or other.shape not in ((1,), first.shape):
        raise InputError("second must be one real photon energy, or one for each of omega, in hartree.")
    if not (first.all() and other.all()):
        raise InputError("Two colours need two photons, and one of these has no energy: leave that point out.")
    return Photons(first, np.broadcast_to(other, first.shape).astype(float))


@calculation
def two_photon_ionization(
    ground: GroundState | Level,
    omega: Array,
    gauge: str = "length",
    frozen: str | None = None,
    coupled: str | None = None,
    thresholds: Mapping[str, float] | None = None,
    *,
    second: Array | None = None,
    device: Device = None,
) -> TwoPhotonIonization:
    """σ⁽²⁾ = 8π³ (ω₁ω₂/c²) Σ |⟨ψ⁻| z G⁺(ω₁) z |0⟩ + (ω₁ ↔ ω₂)|², below and above the threshold of one photon.

    `ground` is a ground state of closed shells, for the RRPA, or any level, for close coupling.
    `omega` is the energy of one photon. `second` is that of another colour, one for all or one for each, and negative
    if the field makes the atom emit it. One colour has the first term alone.
    The other options are those of `photoionization`.

    >>> from bspline_rpa import ground_state
    >>> print(f"{two_photon_ionization(ground_state('He'), [0.55]).linear_cm4s[0]:.1e}")
    1.0e-51
    """
    photons = _photons(omega, second)
    setup, absorption = absorption_of(ground, photons, gauge, frozen, coupled, thresholds)
    channels, amplitudes, off = absorption.amplitudes(photons)
    warn_if_asymmetric(off)
    waves, ranks = tuple(one[:3] for one in channels), tuple(one.rank for one in channels)
    return TwoPhotonIonization(setup, photons.first, off, amplitudes, absorption.gauge, waves, photons.second, ranks)
