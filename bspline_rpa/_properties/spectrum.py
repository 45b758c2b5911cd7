"""The result of one-photon ionization: cross sections, angular distributions and spin, from the amplitudes."""

from collections.abc import Iterable, Sequence

import numpy as np
from jaxtyping import Complex, Float

from .. import units
from .._atom.shells import channel_name
from .._basis.multipoles import GAUGES, is_electric, multipole_name
from .._basis.symmetry import Symmetry
from .._continuum.angles import Multipoles, Wave, dipole_parameters, directions
from .._continuum.box import asymmetry
from .._continuum.channels import Hole
from .._continuum.emission import cross_section_mb
from .._errors import InputError, flag
from .._io import plots
from .._io.quantities import degrees
from .._io.table import Column, Table
from .._mcdf.two_photon_tables import DIPOLE
from .._numerics.arrays import Array, xp
from .._states.result import result, static
from .._states.space import j_text
from .continuum_request import (
    Continuum,
    photon_columns,
    relative_gap,
)
from .level_continuum import LevelIonization
from .nondipole import order_of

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

    What is undefined in a closed channel is NaN; its cross sections and amplitudes are zero. With `nondipole`, what
    goes by channel and the spin parameters are those of the retarded E1.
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
    _slopes: Array = None  # [ω, channel]: dD/dω in the chosen gauge, with the shared delay; E1, then the higher
    _higher: Array = None  # as `_amplitudes`, for the multipoles beyond E1
    _higher_channels: tuple[tuple[Hole, int, float, Symmetry], ...] = static(default=())  # with J and the multipole

    @property
    def nondipole(self) -> bool:
        return self._higher is not None

    @property
    def _hard_from(self) -> float:
        return np.inf if self.nondipole else super()._hard_from

    @property
    def unresolved(self) -> Array:
        """The stretches [stretch, (low, high)] of `omega` whose points are too far apart for the resonances there."""
        return np.array(self._unresolved).reshape(-1, 2)

    @property
    def beyond_dipole(self) -> Array:
        """Whether each photon is too hard for the dipole approximation, at least in the angular distribution."""
        return self.omega > self._hard_from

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
        return (*notes, *(f"{one}; the option nondipole adds them" for one in self._beyond_dipole(self.omega.max())))

    @property
    def channels(self) -> tuple[str, ...]:
        ends = [f", J={j_text(J)}" for J in self._final] or [""] * len(self._channels)
        return tuple(channel_name(*channel) + end for channel, end in zip(self._channels, ends, strict=True))

    def _by_channel(self, values: Array) -> dict[str, Array]:
        return dict(zip(self.channels, values.T, strict=True))

    @property
    def _every_channel(self) -> list[tuple[Hole, int, float, Symmetry]]:
        final = self._final or [1] * len(self._channels)
        return [*((*one, J, DIPOLE) for one, J in zip(self._channels, final, strict=True)), *self._higher_channels]

    def _every_amplitude(self, gauge: str) -> Complex[Array, "w channel"]:
        parts = self._amplitudes, *[self._higher] * self.nondipole
        return xp.concatenate([part[:, GAUGES.index(gauge)] for part in parts], axis=1)

    def _channel_mb(self, gauge: str) -> Array:
        return cross_section_mb(self.omega[:, None], self._every_amplitude(gauge), self.ground.atom.c)

    def _leaving(self, name: str) -> tuple[Array, Multipoles | None]:
        """The channels of this level of the ion, if any is open."""
        every = self._every_channel
        if not (own := [n for n, (hole, *_) in enumerate(every) if str(hole) == name]):
            return np.zeros(0, int), None
        holes, kappa, J, multipoles = zip(*(every[n] for n in own), strict=True)
        waves = tuple(map(Wave, kappa, J, (one.J for one in multipoles)))
        is_magnetic = tuple(not is_electric(one) for one in multipoles)
        return np.array(own), Multipoles(holes[0].size, waves, is_magnetic, self._setup.J)

    def _emitted(self, name: str, towards: Float[Array, "3 angle"], dropped: int = 0) -> Float[Array, "2 w angle"]:
        """Σ |f|² d arg f/dω and Σ |f|² over what is unobserved, with the last orders of the multipoles `dropped`."""
        (own, channels), found = self._leaving(name), np.zeros((2, len(self.omega), towards.shape[1]))
        D, orders = self._every_amplitude(self.gauge), np.array([order_of(one[-1]) for one in self._every_channel])
        slopes = np.nan * D if self._slopes is None else self._slopes
        kept = np.array([D, slopes])[..., own] * (orders[own] <= orders.max(initial=0) - dropped)
        for n, A in enumerate(channels.amplitudes(towards) if channels and towards.size else ()):
            f, slope = kept @ A.T
            found[..., n] = np.sum([(f.conj() * slope).imag, abs(f) ** 2], 2)
        return found

    def _delay_sums(self, name: str) -> Float[Array, "2 w"]:
        """The means of both over all directions."""
        own, D, count = self._leaving(name)[0], self._every_amplitude(self.gauge), len(self._channels)
        delayed = abs(D[:, :count]) ** 2 * np.nan_to_num(self._delays)
        if self.nondipole:
            delayed = np.hstack([delayed, (D.conj() * self._slopes).imag[:, count:]])
        return np.array([delayed, abs(D) ** 2])[..., own].sum(2)

    def differential_mb(self, theta_deg: Array, phi_deg: Array = 0.0) -> dict[str, Array]:
        """dσ/dΩ in Mb/sr as [ω, *angles], for linear light. θ counts from its electric vector, and φ from its path."""
        angles = degrees("theta_deg", theta_deg), degrees("phi_deg", phi_deg)
        try:
            theta, phi = np.radians(np.broadcast_arrays(*angles))
        except ValueError:
            raise InputError("theta_deg and phi_deg must broadcast to one shape.") from None
        unit = cross_section_mb(self.omega[:, None], np.ones(1), self.ground.atom.c) / (4 * np.pi)
        found = {name: unit * self._emitted(name, directions(theta, phi))[1] for name in self.thresholds}
        return {name: one.reshape(len(one), *theta.shape) for name, one in found.items()}

    @property
    def multipole_mb(self) -> dict[str, Array]:
        """The cross section of each multipole, keyed like "E2"."""
        names, sigma = np.array([multipole_name(one) for *_, one in self._every_channel]), self._channel_mb(self.gauge)
        return {name: sigma[:, np.isin(names, name)].sum(1) for name in dict.fromkeys(["E1", *names.tolist()])}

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
        channels = tuple((hole, kappa) for hole, kappa, *_ in self._every_channel)
        return partial_by_shell(channels, self.thresholds, self._channel_mb(self.gauge))

    @property
    def branching(self) -> dict[str, Array]:
        """Each shell's share of the cross section."""
        return branching_of(self.partial_mb)

    def _angular(self, which: int) -> dict[str, Array]:
        D = self._amplitudes[:, GAUGES.index(self.gauge)]
        found = angular_by_shell(self._channels, self.thresholds, D, self._final, self._setup.J)
        return {name: parameters[which] for name, parameters in found.items()}

    def _cooper(self, which: int) -> dict[str, Array]:
        if not self.nondipole:
            raise InputError("gamma and delta lie beyond the dipole approximation: use nondipole=True.")
        D, found = self._every_amplitude(self.gauge), {}
        for name, (own, channels) in ((name, self._leaving(name)) for name in self.thresholds):
            found[name] = channels.cooper_parameters(D[:, own])[which] if channels else np.full(len(D), np.nan)
        return found

    @property
    def beta(self) -> dict[str, Array]:
        """dσ/dΩ ∝ 1 + β P₂(cos θ) about the electric vector of linear light."""
        return self._cooper(0) if self.nondipole else self._angular(0)

    @property
    def gamma(self) -> dict[str, Array]:
        """dσ/dΩ ∝ 1 + β P₂(cos θ) + (δ + γ cos²θ) sin θ cos φ, where φ counts from the photon's direction."""
        return self._cooper(1)

    @property
    def delta(self) -> dict[str, Array]:
        """See `gamma`. Both need `nondipole`."""
        return self._cooper(2)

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

    def _parameters(self) -> dict[str, dict[str, Array]]:
        return {"beta": self.beta} | ({"gamma": self.gamma, "delta": self.delta} if self.nondipole else {})

    def plot(self, ax: plots.Axes = None, angular: bool | None = None) -> plots.Axes:
        """The total and partial cross sections, or the `angular` parameters, which are the default with `nondipole`.

        Thresholds are marked, and unresolved stretches shaded.
        """
        is_level, photons = isinstance(self._setup, LevelIonization), self.omega / units.eV
        angular = self.nondipole if angular is None else flag("angular", angular)
        what = "angular parameter" if angular else "cross section [Mb]"
        ax = plots.axes(ax, self._table().heading[0], "photon energy [eV]", what)
        partial = {name: np.where(sigma, sigma, np.nan) for name, sigma in self.partial_mb.items() if sigma.any()}
        if angular:
            listed = ((key, name, one) for key, own in self._parameters().items() for name, one in own.items())
            plots.curves(ax, photons, {f"{key} {name}": one for key, name, one in listed if name in partial})
        else:
            wide = self.omega.max() > 10 * max(self.omega.min(), self._setup.lowest)
            plots.curves(ax, photons, partial if len(partial) > 1 else {}, wide, self.cross_section_mb)
        plots.thresholds(ax, self.thresholds)
        return plots.cautions(ax, self.unresolved / units.eV, self._notes() + self._omissions * is_level)

    def _table(self) -> Table:
        columns = [
            *photon_columns(self.omega),
            Column("cross_section_mb", "sigma", "Mb", self.cross_section_mb, "#.5g"),
        ]
        other = GAUGES[self.gauge == "length"]
        columns.append(Column(f"{other}_mb", other, "Mb", self._channel_mb(other).sum(1), "#.5g"))
        partial, parameters = self.partial_mb, self._parameters()
        for name in (name for name in self.thresholds if self._open[:, _of_shell(self._channels, name)].any()):
            columns.append(Column(f"partial_{name}_mb", name, "Mb", partial[name], "#.5g"))
            columns += [
                Column(f"{key}_{name}", f"{key} {name}", "", own[name], ".4f") for key, own in parameters.items()
            ]
        columns += [
            Column("partial_others_mb", _OTHERS, "Mb", partial[name], "#.5g") for name in partial.keys() & {_OTHERS}
        ]
        columns.append(Column("asymmetry", "|S-S^T|", "", self.asymmetry, ".0e"))
        return self._table_of("photoionization", columns)

    def _table_of(self, what: str, columns: list[Column], rows: int = 1) -> Table:
        """With the heading, the notes and the flags of this spectrum, for so many rows to each photon."""
        (low, high), omega, notes = self.unresolved.T, self.omega[:, None], self._notes()
        flags = [
            ("unresolved", "unresolved", ((low <= omega) & (omega <= high)).any(1)),
            ("beyond_dipole", "too hard", self.beyond_dipole),
        ]
        if isinstance(self._setup, LevelIonization):
            flags.append(("beyond_channels", "no channel", self.beyond_channels))
            notes += self._omissions
        columns = columns + [Column(key, title, "", one.astype(int).repeat(rows), "d") for key, title, one in flags]
        heading = self._setup.heading(f"{what}, {self.gauge} gauge", self.omega.max())
        facts = self._setup.facts() | {"gauge": self.gauge, "gauge_gap": self.gauge_gap, "notes": notes}
        if self.nondipole:
            facts["multipoles"] = names = tuple(self.multipole_mb)
            heading += (f"retarded multipoles up to {' and '.join(names[-2:])}",)
        return Table(heading + self._notes() + self._omissions, tuple(columns), facts, "spectrum")
