"""The ions of a scan: a sequence or a list."""

import re
from collections.abc import Iterable
from typing import Any

from ..._atom.atom import Atom, nucleus_of
from ..._atom.elements import ELEMENTS
from ..._atom.names import atomic_number
from ..._errors import InputError, integer

_SEQUENCE = re.compile(r"([A-Za-z]+)[- ]?like\b[\s,:]*(?:Z\s*=?\s*)?(.*)", re.IGNORECASE | re.DOTALL)
_RANGE = re.compile(r"([0-9]{1,3})(?:(?:-|–|\.\.|:|to)([0-9]{1,3}))?")


def parse_sequence(text: str) -> list[tuple[int, int]]:
    """(Z, electrons) of "He-like, Z = 2 to 100" or "Be-like 4-10 26"."""
    match = _SEQUENCE.fullmatch(text.strip())
    words = re.sub(r"\s*(-|–|\.\.|:|to)\s*", r"\1", match[2]).replace(",", " ").split() if match else []
    ranges = [found for word in words if (found := _RANGE.fullmatch(word))]
    if not match or not ranges or len(ranges) < len(words):
        raise InputError(f'Cannot read the sequence {text!r}: write it like "He-like, Z = 2 to 100", or list the ions.')
    electrons, numbers = atomic_number(match[1]), list[int]()
    for found in ranges:
        first = integer("Z", int(found[1]), max(electrons - 1, 1), len(ELEMENTS))
        numbers += range(first, integer("The last Z of a range", int(found[2] or first), first, len(ELEMENTS)) + 1)
    return [(Z, electrons) for Z in numbers]


def atoms_of(ions: object, given: dict[str, Any]) -> list[Atom]:
    """`given` holds the nucleus, c and core for the ions that are only named."""
    if not isinstance(ions, Iterable) or not (ions := [ions] if isinstance(ions, str) else list(ions)):
        raise InputError('ions must be a sequence such as "He-like, Z = 2 to 100", or a list of ions.')
    atoms, others = [], {key: value for key, value in given.items() if key != "nucleus"}
    for ion in ions:
        if isinstance(ion, Atom):
            if given:
                raise InputError(f"{ion!r} has its own {' and '.join(given)}: name the ions, or drop that option.")
            atoms.append(ion)
            continue
        is_sequence = isinstance(ion, str) and re.search(r"like\b[^A-Ya-y]*(to[^A-Ya-y]*)*$", ion, re.IGNORECASE)
        for plain in [Atom(Z=Z, electrons=N) for Z, N in parse_sequence(ion)] if is_sequence else [Atom(ion)]:
            nucleus = given.get("nucleus", "fermi")
            nucleus = nucleus_of(nucleus, plain._element, plain.isotope) if isinstance(nucleus, str) else nucleus
            atoms.append(Atom(plain.name, isotope=plain.isotope, nucleus=nucleus, **others))
    return list(dict.fromkeys(atoms))
