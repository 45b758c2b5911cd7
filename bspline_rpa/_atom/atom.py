"""An atom or ion: its nucleus, its electrons and the speed of light."""

import re
from dataclasses import dataclass
from typing import Any

from .. import units
from .._errors import InputError, integer, one_of, positive, suggestion
from .configuration import parse_core
from .elements import ELEMENTS, rms_radius_fm
from .nucleus import Nucleus, Point, Uniform, default_nucleus
from .shells import spell

_ION = re.compile(r"([0-9]{1,3})?\s*([A-Za-z]+)\s*(?:([0-9]{0,3})([+-])|([+-])([0-9]{1,3})|(\+{2,3}))?")
_NUMBERS = {name: Z for Z, element in ELEMENTS.items() for name in (element.symbol.lower(), element.name)}
_NUMBERS |= {"aluminum": 13, "sulphur": 16, "cesium": 55}
_LARGEST_C = 1e6


def atomic_number(element: str) -> int:
    if element.lower() not in _NUMBERS:
        hint = suggestion(element, [name.capitalize() for name in _NUMBERS])
        raise InputError(f"Unknown element {element!r}.{hint or ' Use a symbol such as Xe.'}")
    return _NUMBERS[element.lower()]


def _parse(name: object) -> tuple[int, int | None, int | None]:
    """(Z, charge, mass number), with None for what the name leaves open."""
    if not isinstance(name, str) or not (match := _ION.fullmatch(name.strip())):
        raise InputError(f'Cannot read the ion {name!r}: write it like "Be", "Fe22+", "F-" or "56Fe22+".')
    mass_number, element, digits, after, before, digits_after, pluses = match.groups()
    charge = int((after or before) + (digits or digits_after or "1")) if after or before else None
    return atomic_number(element), len(pluses) if pluses else charge, int(mass_number) if mass_number else None


def _agree(what: str, *values: int | None) -> int | None:
    given = {value for value in values if value is not None}
    if len(given) > 1:
        raise InputError(f"The {what} is given both as {min(given)} and as {max(given)}: give it once.")
    return given.pop() if given else None


def _optional(name: str, value: object, low: int, high: int) -> int | None:
    return None if value is None else integer(name, value, low, high)


@dataclass(frozen=True, init=False, repr=False)
class Atom:
    """An atom or ion, by name or by `Z`, with a `charge` or a number of `electrons`.

    `isotope` is the mass number, by default the commonest; it sets the radius of the default Fermi
    `nucleus`. `core` states the closed shells, such as "[Ar] 3d", where the usual filling is not
    the one wanted. `c` is the speed of light.

    >>> Atom("Fe22+") == Atom("iron", charge=22) == Atom(Z=26, electrons=4)
    True
    >>> Atom("Xe", nucleus=Point())
    Atom('Xe', nucleus=Point())
    """

    Z: int
    electrons: int
    isotope: int
    nucleus: Nucleus
    c: float
    core: str | None

    def __init__(
        self,
        name: str | None = None,
        *,
        charge: int | None = None,
        Z: int | None = None,
        electrons: int | None = None,
        isotope: int | None = None,
        nucleus: Nucleus | None = None,
        c: float = units.c,
        core: str | None = None,
    ) -> None:
        named_Z, named_charge, named_isotope = (None, None, None) if name is None else _parse(name)
        if (Z := _agree("element", named_Z, _optional("Z", Z, 1, len(ELEMENTS)))) is None:
            raise InputError('No element is given: write Atom("Be") or Atom(Z=4).')
        counted = None if electrons is None else Z - integer("electrons", electrons, 1, 999)
        charge = _agree("charge", named_charge, _optional("charge", charge, -999, 999), counted) or 0
        isotope = _agree("isotope", named_isotope, _optional("isotope", isotope, 1, 999))
        isotope = ELEMENTS[Z].mass_number if isotope is None else integer("isotope", isotope, Z, 3 * Z + 8)
        fields: dict[str, Any] = {"Z": Z, "electrons": Z - charge, "isotope": isotope, "c": positive("c", c)}
        fields["nucleus"] = default_nucleus(rms_radius_fm(Z, isotope)) if nucleus is None else nucleus
        fields["core"] = None if core is None else spell(parse_core(core))
        self.__dict__.update(fields)
        self._check()

    def _check(self) -> None:
        symbol = ELEMENTS[self.Z].symbol
        if self.electrons < 1:
            raise InputError(f"A charge of {self.charge} leaves {symbol} no electron: keep it below {self.Z}.")
        if self.charge < -1:
            raise InputError(f"No free atom binds {-self.charge} extra electrons: use a charge of -1 or more.")
        if not isinstance(self.nucleus, Nucleus):
            raise InputError(f"nucleus must be Point(), Uniform(rms_fm) or Fermi(rms_fm), not {self.nucleus!r}.")
        if self.c <= self.Z and isinstance(self.nucleus, Point):
            raise InputError(
                f"A point nucleus with Z = {self.Z} ≥ c = {self.c:g} has no 1s state: "
                "use a finite nucleus or a larger c."
            )
        if not self.Z / 1.1 <= self.c <= _LARGEST_C:
            raise InputError(
                f"c = {self.c:g} is out of range for {symbol}: keep it above Z/1.1, where 1s is clear of the "
                f"negative-energy states, and below {_LARGEST_C:g}, where round-off outweighs relativity."
            )

    @property
    def charge(self) -> int:
        return self.Z - self.electrons

    @property
    def name(self) -> str:
        size = str(abs(self.charge)) if abs(self.charge) > 1 else ""
        return ELEMENTS[self.Z].symbol + size + "+" * (self.charge > 0) + "-" * (self.charge < 0)

    def __repr__(self) -> str:
        plain = Atom(self.name)
        changed = (f for f in ("isotope", "nucleus", "c", "core") if getattr(self, f) != getattr(plain, f))
        return f"Atom({', '.join([repr(self.name), *(f'{f}={getattr(self, f)!r}' for f in changed)])})"


def nucleus_of(kind: str, Z: int, isotope: int, rms_fm: float | None = None) -> Nucleus:
    """The nuclear model of this name, by default with the radius of the isotope."""
    radius = rms_radius_fm(Z, isotope) if rms_fm is None else rms_fm
    kind = one_of("nucleus", kind, ("fermi", "uniform", "point"))
    return Point() if kind == "point" else Uniform(radius) if kind == "uniform" else default_nucleus(radius)
