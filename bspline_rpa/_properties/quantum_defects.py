"""The parameters of multichannel quantum-defect theory, and what follows from them."""

import math
from collections.abc import Mapping

import numpy as np

from .. import units
from .._atom.atom import Atom
from .._basis.multipoles import multipole_name, parse_multipole
from .._basis.symmetry import Symmetry
from .._basis.wigner import l_of
from .._continuum import defects
from .._continuum.box import WINDOW, asymmetry
from .._continuum.coulomb import effective_n
from .._errors import InputError, positive
from .._io import plots
from .._io.table import Column, Table
from .._numerics.arrays import Array
from .._numerics.devices import Device
from .._numerics.progress import batches
from .._states.calculation import calculation
from .._states.close_coupled import reached
from .._states.coupled_level import rough_binding
from .._states.ground import GroundState
from .._states.levels import Level
from .._states.response_request import occupied_shells
from .._states.result import result, static
from .._states.space import j_text
from .continuum_request import (
    Continuum,
    Ionization,
    Setup,
    is_coupled,
    photon_columns,
    photon_energies,
    warn_if_asymmetric,
)
from .level_continuum import Final, LevelContinuum

_ABOVE = 0.06  # the default energies reach so far above the threshold, in z² hartree


@result
class QuantumDefects(Continuum):
    """K = U tan πμ Uᵀ at each energy `omega`, with all `channels` treated as open.

    `mu` is [ω, α], the frame transformation `U` is [ω, channel, α], and `eigenamplitudes` [ω, α] are
    the reduced elements of the multipole in the length gauge (NaN for J=0).
    """

    omega: Array
    mu: Array
    U: Array
    eigenamplitudes: Array
    asymmetry: Array
    _limits: Array
    channels: tuple[str, ...] = static()
    _kappa: tuple[int, ...] = static()
    _symmetry: Symmetry = static()

    @property
    def k_matrix(self) -> Array:
        return (self.U * np.tan(np.pi * self.mu)[:, None]) @ self.U.mT

    def _s_matrix(self, omega: Array) -> Array:
        return defects.fitted(self.omega, (self.U * np.exp(2j * np.pi * self.mu)[:, None]) @ self.U.mT)(omega)

    def effective_n(self, omega: Array) -> Array:
        """ν as [ω, channel], for energies below all thresholds."""
        atom = self.ground.atom
        return effective_n(
            photon_energies(omega)[:, None] - self._limits, np.array(self._kappa), atom._residual_charge, atom.c
        )

    def levels(self, n_min: float = 4.5, n_max: float = 20) -> Array:
        """The bound levels with ν between these two, counted from the lowest threshold.

        The parameters are fitted in energy, and extrapolated where `omega` does not reach.
        """
        lowest = l_of(np.array(self._kappa)).max()
        if not max(lowest, 1) <= positive("n_min", n_min) < positive("n_max", n_max) <= 1000:
            raise InputError(f"n_min must be at least {max(lowest, 1)} and lie below n_max, which is at most 1000.")
        low, high = (self._limits[0] - (self.ground.atom._residual_charge / n) ** 2 / 2 for n in (n_min, n_max))
        return defects.bound_levels(self._s_matrix, self.effective_n, low, high)

    def lu_fano(self, points: int = 400) -> tuple[Array, Array]:
        """The Lu-Fano plot at the lower of two thresholds: ν₂ from 0 to 1, and ν₁ modulo 1 as [point, branch]."""
        if len(np.unique(self._limits)) != 2:
            raise InputError(
                f"A Lu-Fano plot needs two thresholds, not {len(np.unique(self._limits))}: choose other shells."
            )
        nu = (np.arange(points) + 0.5) / points
        return nu, defects.lu_fano(self._s_matrix(self._limits[:1])[0], self._limits > self._limits[0], nu)

    def plot(self, ax: plots.Axes = None) -> plots.Axes:
        """The Lu-Fano plot if there are two thresholds, and otherwise the defects against energy."""
        title, names = (
            self._table().heading[0],
            list(dict.fromkeys(name.partition(" -> ")[0] for name in self.channels)),
        )
        if len(names) != 2:
            ax = plots.axes(ax, title, "photon energy [eV]", "eigen-quantum-defect μ")
            return plots.curves(ax, self.omega / units.eV, {f"μ{a}": mu for a, mu in enumerate(self.mu.T, 1)})
        ax = plots.axes(
            ax, title.replace("eigen-quantum-defects", "Lu-Fano plot"), *(f"ν({n}) mod 1" for n in names[::-1])
        )
        ax.plot(*self.lu_fano(4000), ".", ms=1.5, color="C0")
        ax.set(xlim=(0, 1), ylim=(0, 1))
        return ax

    def _table(self) -> Table:
        columns = (
            *photon_columns(self.omega),
            *(Column(f"mu_{a}", f"mu {a}", "", mu, ".5f") for a, mu in enumerate(self.mu.T, 1)),
        )
        name = multipole_name(self._symmetry)
        heading = (
            *self._setup.heading(f"{name} eigen-quantum-defects", self._limits[-1]),
            f"channels: {', '.join(self.channels)}",
        )
        facts = {"multipole": name, "channels": self.channels, "U": self.U}
        return Table(
            heading,
            (*columns, Column("asymmetry", "|S-S^T|", "", self.asymmetry, ".0e")),
            self._setup.facts() | facts,
            "defects",
        )


def _require_series(atom: Atom) -> float:
    if (z := atom._residual_charge) == 0:
        raise InputError(f"{atom.name} has no Rydberg series and so no quantum defects: use photoionization.")
    return z


def _of_ground(
    setup: Ionization, symmetry: Symmetry, shells: str | None, omega: Array | None, J: object
) -> tuple[Setup, Final, list[str]]:
    """With the names of the thresholds whose channels are treated as open."""
    z, limits, space = _require_series(setup.atom), setup.thresholds, setup.ground.model.space
    if J not in (None, symmetry.J):
        raise InputError(f"From J=0 this multipole reaches only J={symmetry.J}: drop J.")
    holes = occupied_shells(space, next(iter(limits))[:-3] if shells is None else shells, "shells")
    holes &= set(setup.request.coupled) if shells is None else holes
    if not holes <= set(setup.request.coupled):
        raise InputError("shells names a frozen shell, which has no channels: leave it out or couple it.")
    top = max(limits[str(hole)] for hole in holes)
    if skipped := [name for name, energy in limits.items() if energy < top and name not in map(str, holes)]:
        raise InputError(f"The channels of {', '.join(skipped)} open below those of shells: add them, or freeze them.")
    highest = top + _ABOVE * z**2 if omega is None else max(omega.max(), top)
    setup = setup.up_to(highest, symmetry)
    return setup, next(setup.finals(symmetry, highest)), list(map(str, holes))


def _of_level(
    level: Level,
    symmetry: Symmetry,
    shells: str | None,
    omega: Array | None,
    J: object,
    frozen: object,
    coupled: object,
    thresholds: object,
) -> tuple[Setup, Final, list[str]]:
    z, totals = _require_series(level.atom), reached(level.levels._symmetries[level.number], *symmetry)
    if shells is not None:
        raise InputError("The channels of a level are those of the lowest term of its ion: drop shells.")
    if not (chosen := [total for total in totals if J in (None, total.J)]):
        raise InputError(
            f"From {level.label} this multipole reaches J = {', '.join(j_text(x.J) for x in totals)}: choose one."
        )
    above = _ABOVE * z**2
    found = LevelContinuum(
        level, rough_binding(level) + above if omega is None else omega.max(), symmetry, frozen, coupled, thresholds
    )
    terms = [(name.ls.configuration, name.term) for name in found.coupled.ion.names]
    top = max(energy for energy, term in zip(found.thresholds, terms, strict=True) if term == terms[0])
    highest = top + above if omega is None else max(omega.max(), top)
    if not (finals := list(found.finals(highest, chosen[-1:]))) or finals[0].box.channels.threshold[0] > top:
        raise InputError(f"The lowest term of the ion has no channel of J = {j_text(chosen[-1].J)}: choose another J.")
    return found.setup, finals[0], [name for name, energy in found.setup.thresholds.items() if energy <= top]


@calculation
def quantum_defects(
    ground: GroundState | Level,
    multipole: str = "E1",
    shells: str | None = None,
    omega: Array | None = None,
    method: str = "rpa",
    frozen: str | None = None,
    coupled: str | None = None,
    thresholds: Mapping[str, float] | None = None,
    *,
    J: float | None = None,
    device: Device = None,
) -> QuantumDefects:
    """Eigen-quantum-defects and frame transformation for the channels that leave a hole in `shells`.

    By default those are the outermost nl shell, and `omega` is a few energies around its threshold.
    From a level, the channels are those of the lowest term of the ion, in the final `J`: by default the highest.

    >>> from bspline_rpa import ground_state
    >>> print(quantum_defects(ground_state("He"), "E0", omega=[0.92]).mu.round(3))
    [[0.124]]
    """
    symmetry, omega = parse_multipole(multipole), None if omega is None else photon_energies(omega)
    if is_coupled(ground, method):
        setup, final, holes = _of_level(ground, symmetry, shells, omega, J, frozen, coupled, thresholds)
    else:
        setup, final, holes = _of_ground(
            Ionization.of(ground, method, frozen, coupled, thresholds), symmetry, shells, omega, J
        )
    box, emission, z = final.box, final.emission, final.box.z
    standing, top = (
        np.array([str(hole) in holes for hole in box.channels.hole]),
        max(map(setup.thresholds.__getitem__, holes)),
    )
    highest = min(top + _ABOVE * z**2, (top + box.channels.threshold[~standing].min(initial=np.inf)) / 2)
    # Lower still, a channel is classically forbidden in the window and both its waves grow there.
    nu = max(l_of(box.channels.kappa[standing]).max() + 1.5, math.sqrt(WINDOW[1] * box.radius * z / 2))
    lowest = top - (z / nu) ** 2 / 2
    omega = (
        np.interp(-np.cos(np.linspace(0, np.pi, 9)), (-1, 1), (lowest, highest)) if omega is None else np.sort(omega)
    )
    if omega[0] < lowest - 1e-12 or (box.is_open(omega[-1:])[0] & ~standing).any():
        raise InputError(f"omega must lie above {lowest:.5f} hartree, and below the threshold of the next shell.")
    S, D = [], []
    for i in batches(omega >= 0, "quantum defects"):
        waves = box.solve(omega[i], np.tile(standing, (len(i), 1)), continued=True)
        S.append(waves.S[:, standing][..., standing])
        D.append(emission.amplitudes(waves)[:, 0, standing] if emission else np.full(S[-1].shape[:2], np.nan))
    warn_if_asymmetric(off := asymmetry(np.concatenate(S)))
    mu, U = defects.eigenchannels(defects.unitary(np.concatenate(S)))
    amplitudes = (np.einsum("ei,eia->ea", np.concatenate(D), U) * np.exp(-1j * np.pi * mu)).real
    chosen = box.channels.first(int(standing.sum()))
    return QuantumDefects(
        setup, omega, mu, U, amplitudes, off, chosen.threshold, chosen.names, tuple(chosen.kappa.tolist()), symmetry
    )
