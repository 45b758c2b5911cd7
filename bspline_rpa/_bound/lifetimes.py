"""When the listed one-photon decays of a level do not give its lifetime."""

from collections.abc import Sequence

import numpy as np

from .. import units
from .._angular.symmetry import SCALAR, Symmetry
from .._machine.arrays import Array

_DOMINANT = 100  # a rate that is so many times all that is left out gives the lifetime to 1%
_STRONG_M1 = 10.0  # in μB², above any line of a p or d shell


def two_photon_rate(energy: Array, radius: float) -> Array:
    """It goes as ω⁷ (r²/ω)², and is scaled from twice that of hydrogen's 2s."""
    return 16.5 * (energy / 0.375) ** 5 * (radius / 1.5) ** 4


def two_photons_matter(energy: Array, symmetries: Sequence[Symmetry], rate_per_s: Array, radius: float) -> Array:
    """For the even levels of J=0."""
    two_photons = two_photon_rate(energy, radius)
    return np.array([symmetry == SCALAR for symmetry in symmetries]) & (rate_per_s < _DOMINANT * two_photons)


def missed_decays_matter(
    energy: Array, symmetries: Sequence[Symmetry], rate_per_s: Array, missed: Sequence[tuple[float, Symmetry]]
) -> Array:
    """`missed` has the levels that are lost or not to be trusted. An E1 decay to one may have any strength."""
    matters = np.zeros(len(energy), bool)
    for final_energy, final in missed:
        dipole = np.array([one.odd != final.odd and abs(one.J - final.J) <= 1 <= one.J + final.J for one in symmetries])
        photon = energy - final_energy
        forbidden = photon**3 * _STRONG_M1 / (3 * units.c**5) * units.second
        matters |= (photon > 0) & (dipole | (rate_per_s < _DOMINANT * forbidden))
    return matters
