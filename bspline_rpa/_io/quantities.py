"""Photon energies as people type them: "21.2eV", "58.4 nm", "0.3i", "20:100:81 eV", "20 to 100 eV"."""

import contextlib
import math
import re
import unicodedata
from typing import Any

import numpy as np

from .. import units
from .._errors import InputError, suggestion
from .._numerics.arrays import Array

MOST_ENERGIES = 100_000
_DEFAULT_POINTS = 101
ENERGY_UNITS = {
    **dict.fromkeys(("hartree", "hartrees", "ha", "au", "a.u.", "eh"), 1.0),
    **dict.fromkeys(("ry", "ryd", "rydberg"), 0.5),
    **dict.fromkeys(("cm-1", "cm^-1", "1/cm", "/cm"), units.inverse_cm),
    "ev": units.eV,
    "kev": 1e3 * units.eV,
    "thz": 1e6 * units.MHz,
}
LENGTH_UNITS = {
    **dict.fromkeys(("a", "å", "ang", "angstrom", "angstroms", "ångström"), units.angstrom),
    **dict.fromkeys(("um", "μm"), 1e3 * units.nm),
    "nm": units.nm,
}
_NUMBER = r"(?:[0-9]+(?:\.(?!\.)[0-9]*)?|\.[0-9]+)(?:[ed][+-]?[0-9]{1,3})?"
_UNIT = "|".join(map(re.escape, sorted(ENERGY_UNITS | LENGTH_UNITS, key=len, reverse=True)))
_SINGLE = re.compile(rf"([+-]?{_NUMBER})\s*([ij]?)\s*({_UNIT})?")
_RANGE = re.compile(
    rf"({_NUMBER})\s*({_UNIT})?\s*(?::|\.\.|-|to)\s*({_NUMBER})\s*({_UNIT})?(?:\s*:\s*([+-]?{_NUMBER}))?\s*({_UNIT})?"
)


def plain(text: str) -> str:
    """Lower case, with superscripts and typographic dashes as ASCII."""
    return re.sub("[−–—]", "-", unicodedata.normalize("NFKC", text)).strip().lower()


def to_hartree(value: Array, unit: str) -> Array:
    """Wavelengths are in vacuum."""
    if unit in ENERGY_UNITS:
        return value * ENERGY_UNITS[unit]
    if not np.all(np.greater(np.real(value), 1e-300)):
        raise InputError("A wavelength must be real and positive. For an emitted photon give a negative energy.")
    return 2 * math.pi * units.c / LENGTH_UNITS[unit] / value


def vacuum_nm(air_nm: float) -> float:
    """From standard air, whose index is that of Peck and Reeder (J. Opt. Soc. Am. 62, 958; recalled), as at NIST."""
    vacuum = air_nm
    for _ in range(3):
        square = (1e3 / vacuum) ** 2  # of the wavenumber in 1/μm
        vacuum = air_nm * (1 + 1e-8 * (8060.51 + 2480990 / (132.274 - square) + 17455.7 / (39.32957 - square)))
    return vacuum


def _number(text: str) -> float:
    if not abs(value := float(text.replace("d", "e"))) < 1e100:
        raise InputError(f"The energy {text} is out of range: give a finite one.")
    return value


def parse_energies(text: str, unit: str = "hartree") -> Array:
    """One energy or a range, in hartree. `unit` is that of a bare number."""
    if match := _SINGLE.fullmatch(plain(text)):
        return np.array([to_hartree(_number(match[1]) * (1j if match[2] else 1), match[3] or unit)])
    if match := _RANGE.fullmatch(plain(text)):
        start, first, stop, second, count, third = match.groups()
        named = {first, second, third} - {None}
        if len(named) > 1:
            raise InputError(f"The range {text!r} must have one unit.")
        if not 2 <= (points := _number(count or str(_DEFAULT_POINTS))) <= MOST_ENERGIES or points % 1:
            raise InputError(f"The range {text!r} must have a whole number of 2 to {MOST_ENERGIES:,} points.")
        return to_hartree(np.linspace(_number(start), _number(stop), int(points)), named.pop() if named else unit)
    word = re.search(r"[^\W\d]+$", text.strip())
    word = None if word and plain(word[0]) in ENERGY_UNITS | LENGTH_UNITS else word
    hint = suggestion(word[0], ("eV", "keV", "hartree", "nm", "angstrom", "cm-1", "Ry")) if word else ""
    raise InputError(
        f'Cannot read the energy {text!r}: give a finite number, not NaN, as in "21.2eV" or "58.4 nm", or a range '
        f'start:stop:points, as in "20:100:81 eV".{hint}'
    )


def energies(omega: object, unit: str = "hartree") -> Array:
    """Finite numbers in hartree, from numbers or from text, of the same shape where that is defined."""
    if isinstance(omega, str):
        found = parse_energies(omega, unit)
        return found.reshape(() if len(found) == 1 else -1)
    if isinstance(omega, list | tuple) and any(isinstance(one, str) for one in omega):
        words = [str(one) for one in omega]
        # A shell hands over "58.4 nm" as two words.
        merged = re.sub(rf"\0({_UNIT})(?=\0|$)", r" \1", "\0".join(map(plain, words))).split("\0")
        omega = np.concatenate([parse_energies(word, unit) for word in merged])
    try:
        array = np.asarray(omega)
    except ValueError:
        array = np.array(None)
    if array.dtype.kind not in "iufc" or not 0 < array.size <= MOST_ENERGIES or not np.isfinite(array).all():
        raise InputError(f"omega must be 1 to {MOST_ENERGIES:,} finite numbers in hartree, with no NaN.")
    return array


def spin_in(value: object) -> object:
    """The number in "3/2" or "1.5", also with the parity that tables of nuclei add. What is no text is left alone."""
    if not isinstance(value, str):
        return value
    if not (match := re.fullmatch(r"\s*([0-9]{1,3}(?:[.,][0-9]+)?)\s*(?:[/⁄]\s*([12]))?[-+−]?\s*", value)):
        raise InputError(f"Cannot read the spin {value!r}: write it like 3/2 or 1.5.")
    return float(match[1].replace(",", ".")) / int(match[2] or 1)


def degrees(name: str, value: Any) -> Array:
    with contextlib.suppress(TypeError, ValueError):
        if not np.iscomplexobj(value) and np.isfinite(angles := np.array(value, float)).all():
            return angles
    raise InputError(f"{name} must hold finite angles in degrees, not {value!r}.")
