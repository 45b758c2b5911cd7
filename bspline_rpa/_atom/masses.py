"""The mass of a nucleus: that of the atom, less its electrons, plus their binding energy."""

import math
import numbers
from typing import Any, NamedTuple

from .. import units
from .._errors import InputError, integer, scalar
from .elements import ELEMENTS, radius_of, tabulated

DALTON = 1822.888486209  # electron masses


def atomic_mass(Z: int, mass_number: int) -> float | None:
    """In u, if it has been measured."""
    excess = tabulated("masses", ELEMENTS[Z].symbol).get(mass_number)
    return None if excess is None else mass_number + 1e-6 * int(excess)


def mass_ratio(Z: int, atomic_mass_u: float) -> float:
    """mₑ/M, with the electronic binding energy of Lunney, Pearson and Thibault, Rev. Mod. Phys. 75, 1021 (2003)."""
    binding = (14.4381 * Z**2.39 + 1.55468e-6 * Z**5.35) * units.eV / units.c**2
    return 1 / (atomic_mass_u * DALTON - Z + binding)


class IsotopePair(NamedTuple):
    """Two isotopes, with the differences of mₑ/M and of ⟨r²⟩: the second minus the first."""

    first: int
    second: int
    delta_mass_ratio: float
    delta_r2_fm2: float


def pair_of(Z: int, isotopes: Any, delta_r2_fm2: Any) -> IsotopePair:
    """From published masses and radii alone: an isotope shift from estimated ones would mean nothing."""
    if not hasattr(isotopes, "__len__") or isinstance(isotopes, str) or len(isotopes) != 2:
        raise InputError(f"isotopes must be two mass numbers, such as (40, 44), not {isotopes!r}.")
    first, second = (integer("An isotope", one, Z, 3 * Z + 8) for one in isotopes)
    if delta_r2_fm2 is None:
        delta_r2_fm2 = _published_radius(Z, second) ** 2 - _published_radius(Z, first) ** 2
    if isinstance(size := scalar(delta_r2_fm2), bool) or not isinstance(size, numbers.Real) or not math.isfinite(size):
        raise InputError(f"delta_r2_fm2 must be a finite number, not {delta_r2_fm2!r}.")
    return IsotopePair(first, second, _published_ratio(Z, second) - _published_ratio(Z, first), float(size))


def _published_radius(Z: int, mass_number: int) -> float:
    if (radius := radius_of(symbol := ELEMENTS[Z].symbol, mass_number)).estimated:
        raise InputError(f"{mass_number}{symbol} has no published charge radius: give delta_r2_fm2.")
    return radius.rms_fm


def _published_ratio(Z: int, mass_number: int) -> float:
    if (mass := atomic_mass(Z, mass_number)) is None:
        raise InputError(f"{mass_number}{ELEMENTS[Z].symbol} has no measured mass: work from the factors themselves.")
    return mass_ratio(Z, mass)
