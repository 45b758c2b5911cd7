"""RABBITT: the sideband q between two odd harmonics of a laser, which two paths reach,

    M_a = M((q − 1)ω, +ω),        M_e = M((q + 1)ω, −ω).

At a delay τ of the laser it goes as |M_a|² + |M_e|² + 2|M_a* M_e| cos 2ω(τ − τ_A), with 2ω τ_A = arg Σ M_a* M_e, summed
over all that is not observed (Dahlström et al., Chem. Phys. 414, 53 (2013); recalled). The harmonics have no chirp.
"""

from collections.abc import Mapping, Sequence

import numpy as np
from jaxtyping import Complex

from .. import units
from .._continuum.angles import Wave, emission_amplitudes
from .._continuum.channels import Hole
from .._continuum.two_photon import Photons
from .._errors import InputError
from .._io import plots
from .._io.quantities import degrees
from .._io.table import Column, Table
from .._numerics.arrays import Array
from .._numerics.devices import Device
from .._states.calculation import calculation
from .._states.ground import GroundState
from .._states.levels import Level
from .._states.result import result, static
from .continuum_request import Continuum, photon_columns, photon_energies, warn_if_asymmetric
from .two_photon_request import absorption_of

_ATTOSECOND = 1e-18 * units.second


@result
class Rabbitt(Continuum):
    """Dictionaries by shell or by level of the ion, of arrays over the sidebands. A closed one has NaN.

    Besides those of `thresholds` they have the keys of whole shells or terms, as "3p", whose parts are not told apart.
    """

    omega: Array  # of the laser
    sidebands: Array
    angles_deg: Array  # those that the table shows
    asymmetry: Array
    _paths: Array  # [(absorption, emission), sideband, channel]
    _harmonics: Array  # [(below, above), sideband, channel], the amplitudes of one photon
    gauge: str = static()
    _channels: tuple[tuple[Hole, float, int, int], ...] = static()  # (hole, J, κ, rank)
    _holes: tuple[Hole, ...] = static()  # of the channels of one photon

    @property
    def energy(self) -> Array:
        """That of the photons together, in each sideband."""
        return self.sidebands * self.omega

    def _by_shell(self, holes: Sequence[Hole], values: Array) -> dict[str, Array]:
        """Sums over the last axis."""
        members = self._members.items()
        return {name: values @ np.array([str(hole) in own for hole in holes], float) for name, own in members}

    def _beat(self, weights: Array) -> dict[str, Array]:
        return self._by_shell([hole for hole, *_ in self._channels], weights)

    def _delay_as(self, beats: dict[str, Complex[Array, "..."]]) -> dict[str, Array]:
        return {name: _phase(beat) / (2 * self.omega * _ATTOSECOND) for name, beat in beats.items()}

    @property
    def phase(self) -> dict[str, Array]:
        """2ω τ_A, between −π and π, for electrons of all directions."""
        return {name: _phase(beat) for name, beat in self._beat(self._paths[0].conj() * self._paths[1]).items()}

    @property
    def delay_as(self) -> dict[str, Array]:
        """The atomic delay τ_A, for electrons of all directions. It is known but for half periods of the laser."""
        return self._delay_as(self._beat(self._paths[0].conj() * self._paths[1]))

    @property
    def wigner_delay_as(self) -> dict[str, Array]:
        """The delay of one photon, from the difference of the phases of the two harmonics."""
        return self._delay_as(self._by_shell(self._holes, self._harmonics[0].conj() * self._harmonics[1]))

    @property
    def cc_delay_as(self) -> dict[str, Array]:
        """The continuum-continuum part: what the laser adds to the Wigner delay."""
        wigner, half = self.wigner_delay_as, np.pi / (2 * self.omega * _ATTOSECOND)
        return {name: (delay - wigner[name] + half) % (2 * half) - half for name, delay in self.delay_as.items()}

    @property
    def contrast(self) -> dict[str, Array]:
        """The amplitude of the oscillation over the mean, for harmonics of equal field."""
        beats, means = self._beat(self._paths[0].conj() * self._paths[1]), self._beat((abs(self._paths) ** 2).sum(0))
        return {name: 2 * abs(beat) / np.where(beat, means[name], np.nan) for name, beat in beats.items()}

    def delay_by_angle_as(self, angles_deg: Array) -> dict[str, Array]:
        """τ_A of the electrons at these angles to the polarization, as [sideband, angle]."""
        theta, holes = (
            np.radians(degrees("angles_deg", angles_deg).ravel()),
            list(dict.fromkeys(one[0] for one in self._channels)),
        )
        beats = np.zeros((len(self.sidebands), len(theta), len(holes)), complex)
        for n, hole in enumerate(holes):
            used = [i for i, one in enumerate(self._channels) if one[0] == hole]
            waves = [Wave(kappa, J, rank) for _, J, kappa, rank in (self._channels[i] for i in used)]
            A = emission_amplitudes(hole.size, waves, self._setup.J, 0, theta)
            absorbed, emitted = np.tensordot(self._paths[..., used], A, (2, 2))
            beats[..., n] = (absorbed.conj() * emitted).sum(-1)
        return self._delay_as(self._by_shell(holes, beats))

    def _shown(self) -> list[str]:
        phase = self.phase
        return [name for name in self._listed(fine=False) if not np.isnan(phase[name]).all()]

    def plot(self, ax: plots.Axes = None) -> plots.Axes:
        """The atomic delays against the energy of the sideband."""
        ax = plots.axes(ax, self._table().heading[0], "photon energy of the sideband [eV]", "atomic delay [as]")
        delays, by_angle = self.delay_as, self.delay_by_angle_as(self.angles_deg)
        named = {name: delays[name] for name in self._shown()} | {
            f"{name}, {angle:g}°": by_angle[name][:, i]
            for name in self._shown()
            for i, angle in enumerate(self.angles_deg)
        }
        plots.thresholds(plots.curves(ax, self.energy / units.eV, named), self.thresholds)
        return plots.cautions(ax, (), self._omissions)

    @property
    def _omissions(self) -> tuple[str, ...]:
        highest = float(self.energy.max() + self.omega)
        return self._beyond_dipole(highest) + self._setup.omissions(highest)

    def _table(self) -> Table:
        columns = [Column("sideband", "sideband", "", self.sidebands, "d"), *photon_columns(self.energy)]
        delay, wigner, cc, contrast = self.delay_as, self.wigner_delay_as, self.cc_delay_as, self.contrast
        phase, by_angle = self.phase, self.delay_by_angle_as(self.angles_deg)
        for name in self._shown():
            columns += [
                Column(f"delay_{name}_as", f"delay {name}", "as", delay[name], ".1f"),
                Column(f"wigner_{name}_as", "Wigner", "as", wigner[name], ".1f"),
                Column(f"cc_{name}_as", "cc", "as", cc[name], ".1f"),
                Column(f"phase_{name}_rad", "phase", "rad", phase[name], ".3f"),
                Column(f"contrast_{name}", "contrast", "", contrast[name], ".2f"),
                *(
                    Column(f"delay_{name}_{angle:g}deg_as", f"at {angle:g} deg", "as", by_angle[name][:, i], ".1f")
                    for i, angle in enumerate(self.angles_deg)
                ),
            ]
        columns.append(Column("asymmetry", "|S-S^T|", "", self.asymmetry, ".0e"))
        what = f"RABBITT at {2 * np.pi * units.c / self.omega / units.nm:.5g} nm, {self.gauge} gauge"
        facts = self._setup.facts() | {
            "gauge": self.gauge,
            "laser_hartree": float(self.omega),
            "notes": self._omissions,
        }
        return Table(
            (*self._setup.heading(what, self.energy.max()), *self._omissions), tuple(columns), facts, "sidebands"
        )


def _phase(beat: Array) -> Array:
    return np.where(beat, np.angle(beat), np.nan)


def _orders(sidebands: object) -> Array:
    try:
        found = np.atleast_1d(np.asarray(sidebands))
    except ValueError:
        found = np.array(None)
    if (
        found.dtype.kind not in "iuf"
        or found.ndim != 1
        or not (found.size and ((found >= 2) & (found < 1e6)).all())
        or (found % 2).any()
    ):
        raise InputError(f"sidebands must be even orders, which lie between the odd harmonics, not {sidebands!r}.")
    return found.astype(int)


@calculation
def rabbitt(
    ground: GroundState | Level,
    omega: float | str,
    sidebands: Sequence[int],
    gauge: str = "length",
    frozen: str | None = None,
    coupled: str | None = None,
    thresholds: Mapping[str, float] | None = None,
    *,
    angles_deg: Sequence[float] = (),
    device: Device = None,
) -> Rabbitt:
    """The phases and delays of these even `sidebands`, for a laser of the photon energy `omega`, such as "800 nm".

    All fields are linear and parallel. A harmonic may lie below the threshold. `angles_deg` adds the delays in these
    directions to the table. `ground` and the other options are those of `two_photon_ionization`.

    >>> from bspline_rpa import ground_state
    >>> rabbitt(ground_state("He"), "800 nm", [20, 30]).delay_as["1s"].round()
    array([-69., -22.])
    """
    laser, orders, angles = photon_energies(omega), _orders(sidebands), degrees("angles_deg", angles_deg).ravel()
    if laser.shape != (1,) or not laser[0]:
        raise InputError(
            "omega must be the one photon energy of the laser, in hartree or as a wavelength with its unit."
        )
    photons = Photons(np.r_[orders - 1, orders + 1] * laser, np.repeat([1, -1], len(orders)) * laser)
    setup, absorption = absorption_of(ground, photons, gauge, frozen, coupled, thresholds)
    if orders.max() * laser[0] < setup.lowest:
        raise InputError(
            f"The sideband {orders.max()} lies below the threshold of {setup.atom.name}, "
            f"{setup.lowest / units.eV:.4g} eV: take those from {2 * int(setup.lowest / laser[0] / 2) + 2} on."
        )
    channels, paths, off = absorption.amplitudes(photons)
    warn_if_asymmetric(off)
    holes, harmonics = absorption.one_photon(photons.first)
    paths, harmonics, off = (np.array(np.split(one, 2)) for one in (paths, harmonics, off))
    named = tuple(one[:] for one in channels), tuple(holes)
    return Rabbitt(setup, laser[0], orders, angles, off.max(0), paths, harmonics, absorption.gauge, *named)
