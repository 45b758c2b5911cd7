"""The multipoles of the radiation field, with retardation, for the absorption of a photon k = ω/c.

They are scaled so that the electric one tends to r^J C^J at long wavelength, in either gauge.
"""

import math
import re

import numpy as np

from .._angular.symmetry import Symmetry
from .._errors import InputError
from .._machine.arrays import Array, xp
from .operators import Operator, electric_potential, magnetic_potential, scalar_potential

GAUGES = "length", "velocity"
LARGEST_RANK = 8


def parse_multipole(name: object) -> Symmetry:
    match = re.fullmatch(r"([EM])([0-9]{1,2})", name.strip().upper()) if isinstance(name, str) else None
    if not match or int(match[2]) > LARGEST_RANK:
        raise InputError(
            f"Unknown multipole {name!r}: use E1, M1, E2, M2, ... up to rank {LARGEST_RANK}, "
            "or E0 and M0 for the even and odd states of J=0."
        )
    J = int(match[2])
    return Symmetry(J, (J + (match[1] == "M")) % 2 == 1)


def multipole_name(symmetry: Symmetry) -> str:
    return f"{'E' if is_electric(symmetry) else 'M'}{symmetry.J}"


def double_factorial(n: int) -> int:
    return math.prod(range(n, 0, -2))


def spherical_bessel(J: int, x: Array) -> Array:
    """j_J(x) for x > 0: the power series where the upward recurrence is unstable."""
    near = x < J + 2
    small, large = xp.where(near, x, 0.0), xp.where(near, J + 2.0, x)
    series = 1.0
    for n in range(14 + J, 0, -1):
        series = 1 - series * small**2 / (2 * n * (2 * J + 2 * n + 1))
    below, value = xp.cos(large) / large, xp.sin(large) / large
    for n in range(J):
        below, value = value, (2 * n + 1) / large * value - below
    return xp.where(near, small**J / float(double_factorial(2 * J + 1)) * series, value)


def is_electric(symmetry: Symmetry) -> bool:
    return symmetry.odd == symmetry.J % 2


def multipole(symmetry: Symmetry, r: Array, k: Array, gauge: str, retarded: bool = True) -> Operator:
    """One operator for each wave number in `k`, in the long-wavelength limit where not `retarded`.

    A magnetic multipole is the same in both gauges.
    """
    J, x = symmetry.J, r[:, None] * k
    scale, root = double_factorial(2 * J + 1) / k**J, math.sqrt(J / (J + 1))
    here = scale * spherical_bessel(J, x) if retarded else r[:, None] ** J * np.ones(x.shape)
    if not is_electric(symmetry):
        return magnetic_potential(J, root * here)
    above = scale * spherical_bessel(J + 1, x) if retarded else np.zeros(x.shape)
    if gauge == "length":
        return scalar_potential(J, here) + electric_potential(J, root * above, -above)
    return electric_potential(J, root * (above - (J + 1) * here / x), -J * here / x)


def emission_rate(J: int, k: Array, amplitude: Array) -> Array:
    """The rate of a transition with this reduced matrix element, summed over the sublevels of both states."""
    if J == 0:
        return 0 * amplitude  # no single photon has J = 0
    return (2 * J + 2) * (2 * J + 1) / J * k ** (2 * J + 1) * (amplitude / double_factorial(2 * J + 1)) ** 2


def oscillator_strength(summed_rate: Array, omega: Array, c: Array) -> Array:
    """gf, from the rate summed over sublevels."""
    return summed_rate * c**3 / (2 * omega**2)


def line_strength(symmetry: Symmetry, amplitude: Array, c: Array) -> Array:
    """Magnetic moments count in Bohr magnetons."""
    return (amplitude * (1 if is_electric(symmetry) else 2 * c)) ** 2
