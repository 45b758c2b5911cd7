"""The amplitude D = ⟨ψ⁻‖Q‖0⟩ of each channel.

A channel has the cross section 4π²ω |D|² / 3c (Johnson and Lin, Phys. Rev. A 20, 964 (1979); recalled).
"""

from typing import NamedTuple

import numpy as np

from .. import units
from .._basis.multipoles import multipole_in
from .._basis.operators import Operator
from .._basis.wigner import l_of
from .._mcdf.two_photon_tables import DIPOLE
from .._numerics.arrays import Array
from .._response.problem import Problem
from .box import Box, BoxSolutions, LinearBox
from .coulomb import coulomb_phase, relative_phase
from .photon import LongWavelength, Photon
from .response_box import ResponseBox, Source

# From a reduced element to the right-hand side for a field z: the equations for X and Y add up to those for u and v.
ALONG_Z = -2 / np.sqrt(3)


def field_operator(problem: Problem, gauge: str, omega: float = 1.0) -> Operator:
    atom, r = problem.ground.model.atom, problem.ground.model.grid.r
    return multipole_in(atom, problem.symmetry, r, np.array([omega / atom.c]), gauge, retarded=False)


def field(problem: Problem, photon: Photon | None = None) -> tuple[Array, Array]:
    """f and g as [variable, operator]. By default for each gauge at long wavelength, less the factor `per_photon`."""
    model = problem.ground.model
    operators = (photon or LongWavelength(problem.symmetry)).operators(model.atom, model.grid.r)
    f, g = zip(*map(problem.source, operators), strict=True)
    return np.hstack(f), np.hstack(g)


def cross_section_mb(omega: Array, amplitude: Array, c: float) -> Array:
    return 4 * np.pi**2 / (3 * c) * omega * (amplitude.real**2 + amplitude.imag**2) / units.Mb


class DipoleAmplitudes:
    """About J=0, for the multipole of the box's own symmetry."""

    def __init__(self, box: ResponseBox, photon: Photon | None = None) -> None:
        self.photon = photon or LongWavelength(box.problem.symmetry)
        self.box, self.field = box, box.problem.folded(*field(box.problem, self.photon))
        self.observable: Source = box.projected(*self.field)

    def amplitudes(self, waves: BoxSolutions) -> Array:
        """⟨ψ⁻‖Q‖0⟩ as [ω, gauge, channel], with the short-range phase only."""
        constant, linear = np.split(self.box.amplitudes(waves, self.observable), 2, axis=1)
        return self.photon.at(waves.omega, constant + waves.omega[:, None, None] * linear)


class ModalAmplitudes(NamedTuple):
    """The same for a level of any J₀, from ⟨mode‖Q‖0⟩/√(2J₀ + 1) as [Q, mode], for the operators Q of the photon."""

    box: LinearBox
    elements: Array
    photon: Photon = LongWavelength(DIPOLE)

    def amplitudes(self, waves: BoxSolutions) -> Array:
        return self.photon.at(waves.omega, self.box.amplitudes(waves, self.elements))


Emission = DipoleAmplitudes | ModalAmplitudes


def outgoing_phase(box: Box, omega: Array, is_open: Array, whole: bool = False) -> Array:
    """σ − lπ/2 as [ω, channel]. Unless `whole`, without the part that all κ share and that diverges at threshold."""
    epsilon = np.where(is_open, np.maximum(omega[:, None] - box.channels.threshold, 1e-14), 1.0)
    sigma = (coulomb_phase if whole else relative_phase)(epsilon, box.channels.kappa, box.z, box.c)
    return sigma - l_of(box.channels.kappa) * np.pi / 2
