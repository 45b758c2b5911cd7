"""The names that people give to ions: "Fe22+", "Fe²²⁺", "Fe XXIII", "Be-like Fe", "56Fe22+", "D"."""

import re
import unicodedata
from typing import NamedTuple

from .._errors import InputError, suggestion
from .elements import ELEMENTS

_NUMBERS = {name: Z for Z, element in ELEMENTS.items() for name in (element.symbol.lower(), element.name)}
_NUMBERS |= {"aluminum": 13, "sulphur": 16, "cesium": 55}
_HYDROGEN = {"d": 2, "deuterium": 2, "t": 3, "tritium": 3}
_UNITS, _TENS = (["", a, a * 2, a * 3, a + b, b, b + a, b + a * 2, b + a * 3, a + c] for a, b, c in ("IVX", "XLC"))
_SPECTRA = {"C" * (n // 100) + _TENS[n // 10 % 10] + _UNITS[n % 10]: n for n in range(1, 122)}
_NAME = re.compile(r"(?:([A-Za-z]+)[- ]?(?i:like) +)?(?:([0-9]{1,3})[- ]?)?([A-Za-z]+) ?(.*)")
_CHARGE = re.compile(r"([0-9]{0,3}) ?([+-])|([+-]) ?([0-9]{1,3})")


class IonName(NamedTuple):
    """None stands for what the name leaves open."""

    Z: int
    charge: int | None
    isotope: int | None = None


def atomic_number(element: str) -> int:
    if element.lower() not in _NUMBERS:
        hint = suggestion(element, [name.capitalize() for name in _NUMBERS])
        raise InputError(f"Unknown element {element!r}.{hint or ' Use a symbol such as Xe.'}")
    return _NUMBERS[element.lower()]


def agree(what: str, *values: int | None) -> int | None:
    given = {value for value in values if value is not None}
    if len(given) > 1:
        raise InputError(f"The {what} is given both as {min(given)} and as {max(given)}: give it once.")
    return given.pop() if given else None


def parse_ion(name: object) -> IonName:
    if hasattr(name, "_table"):
        raise InputError(f"An atom or its name is needed here, not a result ({type(name).__name__}): pass its atom.")
    plain = re.sub("[−–—‐]", "-", unicodedata.normalize("NFKC", name)) if isinstance(name, str) else ""
    if not (match := _NAME.fullmatch(" ".join(re.sub(r"[\^{}$()]", " ", plain).split()))):
        raise _unreadable(name)
    sequence, isotope, letters, rest = match.groups()
    heavy = _HYDROGEN.get(letters.lower())
    letters = "hydrogen" if heavy else letters
    found = _with_suffix(name, atomic_number(letters), rest) if rest else _one_word(letters)
    charge = agree("charge", found.charge, found.Z - atomic_number(sequence) if sequence else None)
    return IonName(found.Z, charge, agree("isotope", found.isotope, heavy, int(isotope) if isotope else None))


def _unreadable(name: object) -> InputError:
    return InputError(f'Cannot read the ion {name!r}: write it like "Be", "Fe22+", "Fe XXIII", "F-" or "56Fe22+".')


def _spectrum_name(Z: int, number: int) -> str:
    return f"{ELEMENTS[Z].symbol} {list(_SPECTRA)[number - 1]}"


def _with_suffix(name: object, Z: int, rest: str) -> IonName:
    symbol = ELEMENTS[Z].symbol
    if rest.upper() in _SPECTRA:
        return IonName(Z, _SPECTRA[rest.upper()] - 1)
    if re.fullmatch(r"_[1-9][0-9]{0,2}", rest):  # CHIANTI's fe_23
        return IonName(Z, int(rest[1:]) - 1)
    if re.fullmatch(r"\+{2,4}", rest):
        return IonName(Z, len(rest))
    if re.fullmatch(r"[0-9]{1,3}", rest):
        n = int(rest)
        readings = [f"{symbol}{n}+"] * (n < Z) + [f"the isotope {n}{symbol}"] * (n >= Z)
        readings += [_spectrum_name(Z, n)] if 0 < n <= Z else []
        raise InputError(f"The number in {name!r} can be read in several ways: write {' or '.join(readings)}.")
    if not (match := _CHARGE.fullmatch(rest)):
        raise _unreadable(name)
    digits, after, before, digits_after = match.groups()
    if before == "-" and int(digits_after) >= Z:  # Fe-56
        if int(digits_after) == 1:
            raise InputError(f"{name!r} may be the anion H- or the isotope 1H: write one of these.")
        return IonName(Z, None, int(digits_after))
    return IonName(Z, int((after or before) + (digits or digits_after or "1")))


def _one_word(word: str) -> IonName:
    """An element, or an element run together with the number of its spectrum. Mixed case decides between them."""
    if word.lower() in _NUMBERS and not word.isupper():
        return IonName(atomic_number(word), None)
    readings = {word.capitalize(): IonName(_NUMBERS[word.lower()], None)} if word.lower() in _NUMBERS else {}
    for i in range(1, min(len(word), 16)):
        Z, number = _NUMBERS.get(word[:i].lower()), _SPECTRA.get(word[i:].upper())
        if Z and number and number <= Z:
            if not word.isupper() and word == word[:i].capitalize() + word[i:].upper():
                return IonName(Z, number - 1)
            readings[_spectrum_name(Z, number)] = IonName(Z, number - 1)
    if len(readings) > 1:
        raise InputError(f"{word!r} may be {' or '.join(readings)}: write one of these.")
    return next(iter(readings.values())) if readings else IonName(atomic_number(word), None)
