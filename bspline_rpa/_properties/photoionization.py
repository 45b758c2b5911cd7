"""One-photon ionization in the dipole approximation."""

from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from .. import units
from .._atom.shells import channel_name
from .._basis.multipoles import GAUGES
from .._continuum.angles import Wave, dipole_parameters
from .._continuum.box import asymmetry
from .._continuum.channels import Hole
from .._continuum.emission import Emission, cross_section_mb
from .._continuum.one_photon import joined, one_photon_spectrum
from .._continuum.sampling import unresolved
from .._errors import one_of, warn
from .._io import plots
from .._io.table import Column, Table
from .._mcdf.two_photon_tables import DIPOLE
from .._numerics.arrays import Array, xp
from .._numerics.devices import Device
from .._states.calculation import calculation
from .._states.ground import GroundState
from .._states.levels import Level
from .._states.result import result, static
from .._states.space import j_text
from .continuum_request import Continuum, continua, photon_columns, photon_energies, relative_gap, warn_if_asymmetric
from .level_continuum import LevelIonization

_GAUGES_APART = 0.25
_HARD = 0.002  # ω/c², 1 keV: the electron reaches 0.06 c, and higher multipoles tilt its angular distribution


Channels = tuple[tuple[Hole, int], ...]
_OTHERS = "others"


def _of_shell(channels: Channels, name: str) -> Array:
    return np.array([str(hole) == name for hole, _ in channels], dtype=bool)


def partial_by_shell(channels: Channels, shells: Iterable[str], by_channel: Array) -> dict[str, Array]:
    found = {name: by_channel @ _of_shell(channels, name) for name in shells}
    pseudostates = np.array([str(hole) not in found for hole, _ in channels], dtype=bool)
    return found | ({_OTHERS: by_channel @ pseudostates} if pseudostates.any() else {})


def branching_of(partial: dict[str, Array]) -> dict[str, Array]:
    total: Array = sum(partial.values())
    return {name: xp.where(total > 0, part / xp.where(total > 0, total, 1.0), np.nan) for name, part in partial.items()}


def angular_by_shell(
    channels: Channels, shells: Iterable[str], D: Array, final: Sequence[float] = (), initial: float = 0
) -> dict[str, Array]:
    """β, ξ, η and ζ of each shell, as [4, ω]. `final` has the J of each channel, unless the `initial` one is zero."""
    found = {name: np.full((4, len(D)), np.nan) for name in shells}
    listed = list(zip(final or [1] * len(channels), channels, strict=True))
    for hole in dict.fromkeys(hole for hole, _ in channels if str(hole) in found):
        waves = tuple(Wave(int(kappa), J, 1) for J, (shell, kappa) in listed if shell == hole)
        found[str(hole)] = dipole_parameters(hole.size, waves, initial, D[:, _of_shell(channels, str(hole))])
    return found


@result
class Photoionization(Continuum):
    """Arrays run over `omega` first. Results by shell or by level of the ion are dictionaries, keyed like `thresholds`.

    What is undefined in a closed channel is NaN; its cross sections and amplitudes are zero.
    """

    omega: Array
    _amplitudes: Array  # [ω, gauge, channel], without the Coulomb phase that all κ share
    _shared_phase: Array  # [ω, channel]
    _delays: Array  # [ω, channel]
    _open: Array  # [ω, channel]
    s_matrix: Array  # [ω, channel, channel], without the Coulomb phases
    gauge: str = static()
    _channels: Channels = static()
    _unresolved: tuple[tuple[float, float], ...] = static(default=())
    _final: tuple[float, ...] = static(default=())  # the J of each channel, unless the initial one is zero

    @property
    def unresolved(self) -> Array:
        """The stretches [stretch, (low, high)] of `omega` whose points are too far apart for the resonances there."""
        return np.array(self._unresolved).reshape(-1, 2)

    @property
    def beyond_dipole(self) -> Array:
        """Whether each photon is too hard for the dipole approximation."""
        return self.omega > _HARD * self.ground.atom.c**2

    @property
    def beyond_channels(self) -> Array:
        """Whether each photon reaches excited states that the theory lacks. The table names the first."""
        return self.omega > self._setup.incomplete_from

    @property
    def _omissions(self) -> tuple[str, ...]:
        return self._setup.omissions(self.omega.max())

    def _notes(self) -> tuple[str, ...]:
        notes = []
        if len(self.unresolved):
            low, high = self.unresolved[[0, -1], [0, 1]] / units.eV
            notes.append(
                f"the grid does not resolve the resonances between {low:.6g} and {high:.6g} eV, "
                "so peaks there are cut or missing: resonances() gives their heights"
            )
        if self.beyond_dipole.any():
            notes.append(
                f"photons above {_HARD * self.ground.atom.c**2 / units.eV:.0f} eV are too hard for the dipole "
                "approximation: higher multipoles change first the angular distributions, then the cross section"
            )
        return tuple(notes)

    @property
    def channels(self) -> tuple[str, ...]:
        ends = [f", J={j_text(J)}" for J in self._final] or [""] * len(self._channels)
        return tuple(channel_name(*channel) + end for channel, end in zip(self._channels, ends, strict=True))

    def _by_channel(self, values: Array) -> dict[str, Array]:
        return dict(zip(self.channels, values.T, strict=True))

    def _channel_mb(self, gauge: str) -> Array:
        return cross_section_mb(self.omega[:, None], self._amplitudes[:, GAUGES.index(gauge)], self.ground.atom.c)

    @property
    def cross_section_mb(self) -> Array:
        return self._channel_mb(self.gauge).sum(1)

    @property
    def length_mb(self) -> Array:
        return self._channel_mb("length").sum(1)

    @property
    def velocity_mb(self) -> Array:
        return self._channel_mb("velocity").sum(1)

    @property
    def gauge_gap(self) -> float:
        return relative_gap(self.length_mb, self.velocity_mb)

    @property
    def partial_mb(self) -> dict[str, Array]:
        return partial_by_shell(self._channels, self.thresholds, self._channel_mb(self.gauge))

    @property
    def branching(self) -> dict[str, Array]:
        """Each shell's share of the cross section."""
        return branching_of(self.partial_mb)

    def _angular(self, which: int) -> dict[str, Array]:
        D = self._amplitudes[:, GAUGES.index(self.gauge)]
        found = angular_by_shell(self._channels, self.thresholds, D, self._final, self._setup.J)
        return {name: parameters[which] for name, parameters in found.items()}

    @property
    def beta(self) -> dict[str, Array]:
        """dσ/dΩ ∝ 1 + β P₂(cos θ) about the electric vector of linear light."""
        return self._angular(0)

    @property
    def xi(self) -> dict[str, Array]:
        """Spin across the electron's path, in the plane of photon and electron."""
        return self._angular(1)

    @property
    def eta(self) -> dict[str, Array]:
        """Spin normal to that plane."""
        return self._angular(2)

    @property
    def zeta(self) -> dict[str, Array]:
        """Spin along the electron's path."""
        return self._angular(3)

    @property
    def amplitudes(self) -> dict[str, Array]:
        """i^(−l) exp(iσ) ⟨ψ⁻‖r‖0⟩ for each channel, with ψ⁻ normalized in energy."""
        return self._by_channel(self._amplitudes[:, GAUGES.index(self.gauge)] * np.exp(1j * self._shared_phase))

    @property
    def time_delay_as(self) -> dict[str, Array]:
        """Wigner's delay in attoseconds: the derivative by ω of the phase of each amplitude."""
        return self._by_channel(self._delays / units.second * 1e18)

    @property
    def k_matrix(self) -> Array:
        """[ω, channel, channel], as found and not symmetrized, with closed channels eliminated and zero."""
        opened = self._open[:, None] * np.eye(len(self._channels))
        return np.linalg.solve(self.s_matrix + np.eye(len(self._channels)), (self.s_matrix - opened) / 1j).real

    @property
    def eigenphases(self) -> Array:
        """[ω, eigenchannel] between −π/2 and π/2, rising, then NaN."""
        values = np.linalg.eigvals(self.s_matrix)
        return np.sort(np.where(abs(values) > 0.1, np.angle(values) / 2, np.nan))

    @property
    def asymmetry(self) -> Array:
        """The largest element of S − Sᵀ, which is zero in an exact solution."""
        return asymmetry(self.s_matrix)

    def plot(self, ax: plots.Axes = None) -> plots.Axes:
        """The total and partial cross sections, with the thresholds marked and unresolved stretches shaded."""
        is_level = isinstance(self._setup, LevelIonization)
        ax = plots.axes(ax, self._table().heading[0], "photon energy [eV]", "cross section [Mb]")
        partial = {name: np.where(sigma, sigma, np.nan) for name, sigma in self.partial_mb.items() if sigma.any()}
        wide = self.omega.max() > 10 * max(self.omega.min(), self._setup.lowest)
        plots.curves(ax, self.omega / units.eV, partial if len(partial) > 1 else {}, wide, self.cross_section_mb)
        plots.thresholds(ax, self.thresholds)
        return plots.cautions(ax, self.unresolved / units.eV, self._notes() + self._omissions * is_level)

    def _table(self) -> Table:
        columns = [
            *photon_columns(self.omega),
            Column("cross_section_mb", "sigma", "Mb", self.cross_section_mb, "#.5g"),
        ]
        other = GAUGES[self.gauge == "length"]
        columns.append(Column(f"{other}_mb", other, "Mb", self._channel_mb(other).sum(1), "#.5g"))
        partial, beta = self.partial_mb, self.beta
        for name in (name for name in self.thresholds if self._open[:, _of_shell(self._channels, name)].any()):
            columns.append(Column(f"partial_{name}_mb", name, "Mb", partial[name], "#.5g"))
            columns.append(Column(f"beta_{name}", f"beta {name}", "", beta[name], ".4f"))
        columns += [
            Column("partial_others_mb", _OTHERS, "Mb", partial[name], "#.5g") for name in partial.keys() & {_OTHERS}
        ]
        columns.append(Column("asymmetry", "|S-S^T|", "", self.asymmetry, ".0e"))
        missed = ((self.unresolved[:, 0] <= self.omega[:, None]) & (self.omega[:, None] <= self.unresolved[:, 1])).any(
            1
        )
        columns.append(Column("unresolved", "unresolved", "", missed.astype(int), "d"))
        columns.append(Column("beyond_dipole", "too hard", "", self.beyond_dipole.astype(int), "d"))
        notes = self._notes()
        if isinstance(self._setup, LevelIonization):
            columns.append(Column("beyond_channels", "no channel", "", self.beyond_channels.astype(int), "d"))
            notes += self._omissions
        heading = self._setup.heading(f"photoionization, {self.gauge} gauge", self.omega.max())
        heading += self._notes() + self._omissions
        return Table(
            heading,
            tuple(columns),
            self._setup.facts() | {"gauge": self.gauge, "gauge_gap": self.gauge_gap, "notes": notes},
            "spectrum",
        )


@calculation
def photoionization(
    ground: GroundState | Level,
    omega: Array,
    gauge: str = "length",
    method: str = "rpa",
    frozen: str | None = None,
    coupled: str | None = None,
    thresholds: Mapping[str, float] | None = None,
    *,
    device: Device = None,
) -> Photoionization:
    """σ = (4π²ω/3c) Σ |⟨ψ⁻‖r‖0⟩|² at each photon energy, with all autoionizing resonances.

    A ground state has the continuum of the MCRRPA, and a level of `levels` that of close coupling.
    `coupled` names the shells that respond, or `frozen` those that do not. `thresholds` puts measured
    ionization energies in place of computed ones, at the price of gauge invariance.

    >>> from bspline_rpa import ground_state, units
    >>> spectrum = photoionization(ground_state("He"), [20 * units.eV, 40 * units.eV])
    >>> spectrum.cross_section_mb.round(2), spectrum.beta["1s1/2"].round(2)
    (array([0.  , 3.47]), array([nan,  2.]))
    """
    return solve_photoionization(ground, omega, gauge, method, frozen, coupled, thresholds)[0]


def solve_photoionization(
    ground: object, omega: Array, gauge: str, method: str, frozen: object, coupled: object, thresholds: object
) -> tuple[Photoionization, Emission]:
    """With the amplitudes of the last final J."""
    omega, gauge = photon_energies(omega), one_of("gauge", gauge, GAUGES)
    setup, finals = continua(ground, DIPOLE, omega.max(), method, frozen, coupled, thresholds)
    parts, channels, final = [], list[tuple[Hole, int]](), list[float]()
    for J, box, emission, *_ in finals:
        assert emission
        parts.append(one_photon_spectrum(emission, omega, gauge))
        channels += list(zip(box.channels.hole, box.channels.kappa.tolist(), strict=True))[: parts[-1].is_open.shape[1]]
        final += [J] * (len(channels) - len(final)) * bool(setup.J)
    assert emission
    warn_if_asymmetric(asymmetry((found := joined(parts)).S))
    missed = unresolved(omega, found.smooth, found.slopes, np.array(list(setup.thresholds.values())), box.z)
    static = gauge, tuple(channels), tuple((low, high) for low, high in missed.tolist()), tuple(final)
    fields = found.amplitudes, found.shared_phase, found.delays, found.is_open, found.S
    spectrum = Photoionization(setup, omega, *fields, *static)
    if isinstance(ground, Level) and isinstance(setup, LevelIonization):
        _warn_if_gauges_differ(spectrum)
    return spectrum, emission


def _warn_if_gauges_differ(spectrum: Photoionization) -> None:
    """In their sums, since near a minimum any two differ."""
    if (gap := relative_gap(spectrum.length_mb.sum(), spectrum.velocity_mb.sum())) > _GAUGES_APART:
        warn(
            f"The gauges of {spectrum.ground.atom.name} differ by {gap:.0%}, so close coupling holds too little of its "
            "correlation, and may err by more: for closed shells start from ground_state."
        )
