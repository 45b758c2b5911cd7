"""Amplitudes for one-photon emission into each channel."""

import numpy as np

from .._angular.wigner import l_of
from .._arrays import Array
from .._radial.multipoles import multipole
from .box import Box, Source, Waves
from .coulomb import coulomb_phase, relative_phase


def field(box: Box) -> tuple[Array, Array]:
    """f and g as [variable, gauge] for the multipole at long wavelength. Velocity's is still to be divided by ω."""
    problem, k = box.problem, np.array([1 / box.c])
    parts = (
        problem.source(multipole(problem.symmetry, problem.ground.model.grid.r, k, gauge, False))
        for gauge in ("length", "velocity")
    )
    f, g = zip(*parts, strict=True)
    return np.hstack(f), np.hstack(g)


def per_photon(omega: Array) -> Array:
    """What `field` leaves out, as [ω, gauge]."""
    return np.stack([np.ones(len(omega)), 1 / omega], axis=1)


class Emission:
    def __init__(self, box: Box) -> None:
        self.box = box
        self.observable: Source = box.observable(*box.problem.folded(*field(box)))

    def amplitudes(self, waves: Waves) -> Array:
        """⟨ψ⁻‖Q‖0⟩ as [ω, gauge, channel], with the short-range phase only."""
        constant, linear = np.split(self.box.amplitudes(waves, self.observable), 2, axis=1)
        return (constant + waves.omega[:, None, None] * linear) * per_photon(waves.omega)[..., None]


def outgoing_phase(box: Box, omega: Array, is_open: Array, whole: bool = False) -> Array:
    """σ − lπ/2 as [ω, channel]. Unless `whole`, without the part that all κ share and that diverges at threshold."""
    epsilon = np.where(is_open, np.maximum(omega[:, None] - box.channels.threshold, 1e-14), 1.0)
    sigma = (coulomb_phase if whole else relative_phase)(epsilon, box.channels.kappa, box.z, box.c)
    return sigma - l_of(box.channels.kappa) * np.pi / 2
