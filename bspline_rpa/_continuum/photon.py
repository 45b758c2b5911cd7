"""One multipole of the light. A plane wave of unit field, helicity q = ±1 and wave number k along z acts as

    Σ_K (ik)^(K−1) √((K + 1)/2K) / (2K − 1)!! · (T^EK_q + iq T^MK_q),

with the operators of `multipole`, whose T^M1 is the magnetic moment (Johnson, Atomic Structure Theory; recalled).
Each term is 1/k times Bessel functions of kr, so a few Chebyshev nodes in ω give its sources for a whole spectrum.
"""

import itertools
import math
from typing import NamedTuple

import numpy as np
from jaxtyping import Complex, Float
from numpy.polynomial.chebyshev import chebpts1, chebvander

from .._atom.atom import Atom
from .._basis.multipoles import GAUGES, double_factorial, is_electric, multipole_in
from .._basis.operators import Operator
from .._basis.symmetry import Symmetry
from .._numerics.arrays import Array

_INTERPOLATED = 1e-11  # the error of a Bessel function at the wall
_WIDER = 1e-3  # the nodes reach beyond the photons by this share, so that a single one has its slope


def per_photon(omega: Array) -> Array:
    """The factor that an operator of long wavelength leaves out, as [ω, gauge]."""
    return np.stack([np.ones(len(omega)), 1 / omega], axis=1)


class LongWavelength(NamedTuple):
    """The bare multipole, such as r^K C^K."""

    symmetry: Symmetry

    def operators(self, atom: Atom, r: Array) -> list[Operator]:
        return [multipole_in(atom, self.symmetry, r, np.ones(1) / atom.c, gauge, retarded=False) for gauge in GAUGES]

    def at(self, omega: Array, elements: Complex[Array, "w gauge channel"]) -> Complex[Array, "w gauge channel"]:
        return elements * per_photon(omega)[..., None]


class Retarded:
    """For photons from `low` to `high`, weighted so that the cross section and the angles follow as for a dipole."""

    def __init__(self, symmetry: Symmetry, low: float, high: float, radius: float, c: float) -> None:
        self.symmetry, self.c = symmetry, c
        self.middle, self.half = (high + low) / 2, (high - low) / 2 + _WIDER * low
        phase = self.half * radius / c  # the Chebyshev coefficient n of exp(i phase x) is below (phase/2)^n / n!
        counts = (n for n in itertools.count(3) if n * math.log(phase / 2) - math.lgamma(n + 1) < np.log(_INTERPOLATED))
        self.nodes = chebpts1(next(counts))
        self.k = (self.middle + self.half * self.nodes) / c

    def operators(self, atom: Atom, r: Array) -> list[Operator]:
        return [multipole_in(atom, self.symmetry, r, self.k, gauge) for gauge in GAUGES]

    def _weights(self, omega: Array) -> Float[Array, "w node"]:
        K, degree = self.symmetry.J, len(self.nodes) - 1
        lagrange = chebvander((omega - self.middle) / self.half, degree) @ np.linalg.inv(chebvander(self.nodes, degree))
        size = math.sqrt(3 * (K + 1) / (2 * K * (2 * K + 1))) / double_factorial(2 * K - 1)
        return lagrange * size * self.k**K * self.c / omega[:, None]

    def at(self, omega: Array, elements: Complex[Array, "w gauge*node channel"]) -> Complex[Array, "w gauge channel"]:
        """From the elements of the `operators`. The factor q of a magnetic multipole is left to the angles."""
        by_node = elements.reshape(len(omega), len(GAUGES), len(self.nodes), -1)
        phase = 1j ** (self.symmetry.J - is_electric(self.symmetry))
        return phase * np.einsum("en,egnc->egc", self._weights(omega), by_node)


Photon = LongWavelength | Retarded
