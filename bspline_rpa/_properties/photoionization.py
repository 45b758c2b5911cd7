"""One-photon ionization, in the dipole approximation or with the retarded multipoles."""

from collections.abc import Mapping, Sequence

import numpy as np

from .._basis.multipoles import GAUGES
from .._continuum.box import asymmetry
from .._continuum.emission import Emission
from .._continuum.one_photon import joined
from .._continuum.sampling import unresolved
from .._errors import flag, one_of, warn
from .._mcdf.two_photon_tables import DIPOLE
from .._numerics.arrays import Array
from .._numerics.devices import Device
from .._states.calculation import calculation
from .._states.ground import GroundState
from .._states.levels import Level
from .continuum_request import (
    Setup,
    continua,
    photon_energies,
    relative_gap,
    warn_if_asymmetric,
)
from .level_continuum import LevelIonization
from .nondipole import Reached, multipole_series
from .spectrum import Photoionization

_GAUGES_APART = 0.25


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
    nondipole: bool = False,
    device: Device = None,
) -> Photoionization:
    """σ = (4π²ω/3c) Σ |⟨ψ⁻‖r‖0⟩|² at each photon energy, with all autoionizing resonances.

    A ground state has the continuum of the MCRRPA, and a level of `levels` that of close coupling.
    `coupled` names the shells that respond, or `frozen` those that do not. `thresholds` puts measured
    ionization energies in place of computed ones, at the price of gauge invariance. `nondipole` puts the plane
    wave in place of the dipole, with as many retarded multipoles as it needs, and adds `gamma` and `delta`.

    >>> from bspline_rpa import ground_state, units
    >>> spectrum = photoionization(ground_state("He"), [20 * units.eV, 40 * units.eV])
    >>> spectrum.cross_section_mb.round(2), spectrum.beta["1s1/2"].round(2)
    (array([0.  , 3.47]), array([nan,  2.]))
    """
    if not flag("nondipole", nondipole):
        return solve_photoionization(ground, omega, gauge, method, frozen, coupled, thresholds)[0]
    omega, gauge = photon_energies(omega), one_of("gauge", gauge, GAUGES)
    return _spectrum(ground, omega, gauge, *multipole_series(ground, omega, gauge, method, frozen, coupled, thresholds))


def solve_photoionization(
    ground: object, omega: Array, gauge: str, method: str, frozen: object, coupled: object, thresholds: object
) -> tuple[Photoionization, Emission | None]:
    """In the dipole approximation, with the amplitudes of the last final J."""
    omega, gauge = photon_energies(omega), one_of("gauge", gauge, GAUGES)
    setup, finals = continua(ground, DIPOLE, omega.max(), method, frozen, coupled, thresholds)
    parts = []
    for final in finals:
        parts.append(Reached.of(DIPOLE, final, omega, gauge))
    return _spectrum(ground, omega, gauge, setup, [parts]), final.emission


def _side_by_side(parts: Sequence[Reached], field: str) -> Array:
    return np.concatenate([getattr(one.found, field) for one in parts], axis=-1)


def _spectrum(ground: object, omega: Array, gauge: str, setup: Setup, series: list[list[Reached]]) -> Photoionization:
    """From the multipoles by order, of which the first is E1."""
    dipole, higher = series[0], [one for order in series[1:] for one in order]
    found, every, z = joined([one.found for one in dipole]), dipole + higher, setup.atom._residual_charge
    warn_if_asymmetric(np.array([asymmetry(one.found.S) for one in every]))
    leading = [(_side_by_side(order, "smooth"), _side_by_side(order, "slopes")) for order in series[:2]]
    missed = unresolved(omega, leading, np.array(list(setup.thresholds.values())), z)
    D, slopes, shared_delay = (_side_by_side(every, field) for field in ("smooth", "slopes", "shared_delay"))
    spectrum = Photoionization(
        setup,
        omega,
        *(found.amplitudes, found.shared_phase, found.delays, found.is_open, found.S),
        gauge,
        _channels=tuple(channel for one in dipole for channel in one.channels),
        _unresolved=tuple((low, high) for low, high in missed.tolist()),
        _final=tuple(one.J for one in dipole for _ in one.channels if setup.J),
        _slopes=slopes + 1j * shared_delay * D,
        _higher=_side_by_side(higher, "amplitudes") if higher else None,
        _higher_channels=tuple((*channel, one.J, one.multipole) for one in higher for channel in one.channels),
    )
    if isinstance(ground, Level) and isinstance(setup, LevelIonization):
        _warn_if_gauges_differ(spectrum)
    return spectrum


def _warn_if_gauges_differ(spectrum: Photoionization) -> None:
    """In their sums, since near a minimum any two differ."""
    if (gap := relative_gap(spectrum.length_mb.sum(), spectrum.velocity_mb.sum())) > _GAUGES_APART:
        warn(
            f"The gauges of {spectrum.ground.atom.name} differ by {gap:.0%}, so close coupling holds too little of its "
            "correlation, and may err by more: for closed shells start from ground_state."
        )
