"""The dipole amplitude D = ⟨ψ⁻‖Q‖0⟩ of each channel.

A channel has the cross section 4π²ω |D|² / 3c (Johnson and Lin, Phys. Rev. A 20, 964 (1979); recalled).
"""

from typing import NamedTuple

import numpy as np

from .. import units
from .._basis.multipoles import GAUGES, multipole_in
from .._basis.operators import Operator
from .._basis.wigner import l_of
from .._numerics.arrays import Array
from .._response.problem import Problem
from .box import Box, BoxSolutions, LinearBox
from .coulomb import coulomb_phase, relative_phase
from .response_box import ResponseBox, Source

# From a reduced element to the right-hand side for a field z: the equations for X and Y add up to those for u and v.
ALONG_Z = -2 / np.sqrt(3)


def field_operator(problem: Problem, gauge: str, omega: float = 1.0) -> Operator:
    atom, r = problem.ground.model.atom, problem.ground.model.grid.r
    return multipole_in(atom, problem.symmetry, r, np.array([omega / atom.c]), gauge, retarded=False)


def field(problem: Problem) -> tuple[Array, Array]:
    """f and g as [variable, gauge] for the multipole at long wavelength. The velocity form lacks its factor 1/ω."""
    f, g = zip(*(problem.source(field_operator(problem, gauge)) for gauge in GAUGES), strict=True)
    return np.hstack(f), np.hstack(g)


def cross_section_mb(omega: Array, amplitude: Array, c: float) -> Array:
    return 4 * np.pi**2 / (3 * c) * omega * (amplitude.real**2 + amplitude.imag**2) / units.Mb


def per_photon(omega: Array) -> Array:
    """The factor that `field` leaves out, as [ω, gauge]."""
    return np.stack([np.ones(len(omega)), 1 / omega], axis=1)


class DipoleAmplitudes:
    def __init__(self, box: ResponseBox) -> None:
        self.box, self.field = box, box.problem.folded(*field(box.problem))
        self.observable: Source = box.projected(*self.field)

    def amplitudes(self, waves: BoxSolutions) -> Array:
        """⟨ψ⁻‖Q‖0⟩ as [ω, gauge, channel], with the short-range phase only."""
        constant, linear = np.split(self.box.amplitudes(waves, self.observable), 2, axis=1)
        return (constant + waves.omega[:, None, None] * linear) * per_photon(waves.omega)[..., None]


class ModalAmplitudes(NamedTuple):
    """The same for a level of any J₀, from ⟨mode‖Q‖0⟩/√(2J₀ + 1) as [gauge, mode], where Q is as in `field`."""

    box: LinearBox
    elements: Array

    def amplitudes(self, waves: BoxSolutions) -> Array:
        return self.box.amplitudes(waves, self.elements) * per_photon(waves.omega)[..., None]


Emission = DipoleAmplitudes | ModalAmplitudes


def outgoing_phase(box: Box, omega: Array, is_open: Array, whole: bool = False) -> Array:
    """σ − lπ/2 as [ω, channel]. Unless `whole`, without the part that all κ share and that diverges at threshold."""
    epsilon = np.where(is_open, np.maximum(omega[:, None] - box.channels.threshold, 1e-14), 1.0)
    sigma = (coulomb_phase if whole else relative_phase)(epsilon, box.channels.kappa, box.z, box.c)
    return sigma - l_of(box.channels.kappa) * np.pi / 2
