"""The spin of a nucleus, with its magnetic dipole and electric quadrupole moments."""

import math
import numbers
from fractions import Fraction
from typing import NamedTuple

from .._errors import InputError, scalar
from .elements import ELEMENTS, tabulated


class Moments(NamedTuple):
    g_factor: float  # μ/I in nuclear magnetons
    spin: float | None
    quadrupole_barn: float | None

    @property
    def moment(self) -> float:
        return self.g_factor * (self.spin or 0.0)

    def __str__(self) -> str:
        quadrupole = f", Q = {self.quadrupole_barn:g} barn" if self.quadrupole_barn else ""
        return f"I = {self.spin:g}, mu = {self.moment:g} nuclear magnetons{quadrupole}"


def published_moments(Z: int, mass_number: int) -> Moments | None:
    """Of the ground state, in which an even-even nucleus has no spin."""
    if Z % 2 == mass_number % 2 == 0:
        return Moments(0.0, 0.0, None)
    if (entry := tabulated("moments", ELEMENTS[Z].symbol).get(mass_number)) is None:
        return None
    spin, moment, *quadrupole = (float(Fraction(word)) for word in entry.split(","))
    return Moments(moment / spin, spin, quadrupole[0] if quadrupole else None)


def real_number(name: str, value: object) -> float | None:
    """Also from text such as "3/2"."""
    if value is None:
        return None
    try:
        number = float(Fraction(value) if "/" in value else value) if isinstance(value, str) else scalar(value)
    except (ValueError, ZeroDivisionError, OverflowError):
        number = math.nan
    if isinstance(number, bool) or not isinstance(number, numbers.Real) or not math.isfinite(number):
        raise InputError(f'{name} must be a number such as 1, -0.5 or "3/2", not {value!r}.')
    return float(number)


def given_moments(Z: int, mass_number: int, spin: object, moment: object, quadrupole_barn: object) -> Moments | None:
    """With the published ones for the rest. Another spin is another nuclear state, which keeps none of them."""
    I, mu, Q = map(real_number, ("spin", "moment", "quadrupole_barn"), (spin, moment, quadrupole_barn))
    if (I, mu, Q) == (None, None, None):
        return None
    if (known := published_moments(Z, mass_number)) and I in (None, known.spin):
        I, mu, Q = known.spin, known.moment if mu is None else mu, known.quadrupole_barn if Q is None else Q
    if I is None:
        raise InputError("A nuclear moment needs the spin of the nucleus: give that too.")
    if not 0 <= I <= 50 or 2 * I % 1:
        raise InputError(f"spin must be 0, 0.5, 1, ... up to 50, not {I:g}.")
    if (mu and I == 0) or (Q and I < 1):
        raise InputError(f"A nucleus of spin {I:g} has no such moment: drop it, or correct the isotope or its spin.")
    if I and mu is None:
        raise InputError(f"A nucleus of spin {I:g} has a magnetic moment: give that too, in nuclear magnetons.")
    return Moments((mu or 0.0) / (I or 1.0), I, Q)
