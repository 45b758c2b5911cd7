"""What a column of a user's table holds, by its heading."""

import functools
import re
from typing import NamedTuple

from ..quantities import ENERGY_UNITS, LENGTH_UNITS, plain

UNITS = ENERGY_UNITS | LENGTH_UNITS
WAVELENGTH = "wavelength", "wavelengths", "lambda", "λ", "wl", "wvl"
_ENERGY = "energy", "energies", "e", "de", "δe", "omega", "ω", "level", "wavenumber", "wn"
_FILLERS = set(
    "transition excitation photon delta line obs observed exp expt measured calc theory ritz nist vac vacuum in "
    "value values length len ik ki ij ji lu ul absorption einstein coefficient".split()
)
_STRENGTHS = {
    **dict.fromkeys(("f", "fik", "fij", "flu", "fl", "fvalue", "oscillator strength", "osc strength"), "f"),
    **dict.fromkeys(("gf", "gfvalue"), "gf"),
    **dict.fromkeys(("log gf", "loggf", "log10 gf"), "log gf"),
    **dict.fromkeys(("a", "aki", "aji", "aul", "avalue", "rate", "probability", "decay rate"), "A"),
    **dict.fromkeys(("ga", "gkaki", "gk aki"), "gA"),
}
_RATE_UNIT = re.compile(r"(?: (?:10\^?|1e\+?)([0-9]{1,2}))?(?: (?:s\^?-1|1/s|/s|per s))?$")
_SIDES = dict.fromkeys(("i", "l", "low", "lower"), "lower") | dict.fromkeys(("k", "u", "up", "upp", "upper"), "upper")
_PARTS = {
    **dict.fromkeys(("conf", "conf.", "config", "configuration"), "configuration"),
    **dict.fromkeys(("e", "energy"), "energy"),
    **dict.fromkeys(("lande", "landé", "lande g", "landé g", "g factor", "gj"), "g_factor"),
    **{part: part for part in ("term", "j", "g", "parity", "suffix")},
}


class EnergyHeading(NamedTuple):
    """The name or the unit may be empty."""

    name: str
    unit: str
    in_air: bool = False


class LevelHeading(NamedTuple):
    """`side` is "lower" or "upper", or empty for the level that the row is about."""

    side: str
    what: str
    unit: str = ""


def _all_words(heading: str) -> list[str]:
    text = re.sub(r"[*{}$]", "", plain(heading)).replace("inverse_cm", "cm-1")
    text = re.sub(r"^energy[ _]cm$", "energy cm-1", text)  # as our own lists of levels have it
    text = re.sub(r"(?<![a-z])(cm|s)\^?[ _]1\b", r"\1-1", text)
    text = re.sub(r"(?<![\w/])(\w*[^\W\d])\s*/\s*(?=\w\w|å|s)", r"\1 ", text)  # as in "energy / eV"
    return [word for word in dict.fromkeys(re.split(r"[\s_,()\[\]]+|-(?![0-9])", text)) if word]


def _words(heading: str) -> list[str]:
    """Without brackets, and without the words that change nothing."""
    return [word for word in _all_words(heading) if word not in _FILLERS]


@functools.lru_cache(maxsize=1000)
def energies_in(heading: str) -> EnergyHeading | None:
    words, in_air = [word for word in _words(heading) if word != "air"], "air" in _words(heading)
    if re.search(r"obs\w*\W*(ritz|calc)", plain(heading).replace("_", " ")):  # their difference
        return None
    if words and words[0] in _ENERGY + WAVELENGTH:
        name, unit = words[0], " ".join(word for word in words[1:] if word not in _ENERGY)
        usual = "cm-1" * (name in ("wavenumber", "wn"))
        return EnergyHeading(name, unit or usual, in_air) if unit in UNITS or not unit else None
    return EnergyHeading("", words[0], in_air) if len(words) == 1 and words[0] in UNITS and words[0] != "a" else None


def is_computed(heading: str) -> bool:
    return bool({"ritz", "calc", "theory"} & set(_all_words(heading)))


@functools.lru_cache(maxsize=1000)
def strength_in(heading: str) -> tuple[str, float] | None:
    """The quantity and the size of its unit, which is 1e8 for "A (10^8 s-1)"."""
    text = " ".join(_words(heading))
    if _STRENGTHS.get(text):
        return _STRENGTHS[text], 1.0
    if (unit := _RATE_UNIT.search(text)) and (name := _STRENGTHS.get(text[: unit.start()])) in ("A", "gA"):
        return name, 10.0 ** int(unit[1] or "0")
    return None


@functools.lru_cache(maxsize=1000)
def part_in(heading: str) -> LevelHeading | None:
    """As in "conf_i", "Upper level Term", "Ek(eV)", "J" and "lower"."""
    words = [word for word in _all_words(heading) if word not in ("level", "state")]
    if words and re.fullmatch("[ejg][iklu]", words[0]):
        words = [*words[0], *words[1:]]
    sides, units = [_SIDES[word] for word in words if word in _SIDES], [word for word in words if word in UNITS]
    rest = " ".join(word for word in words if word not in _SIDES and word not in UNITS)
    what = _PARTS.get(rest) if rest else "energy" if units else "name" if words and len(words[0]) > 1 else None
    if what is None or len(sides) > 1 or (what in ("energy", "name") and not sides):
        return None
    return LevelHeading("".join(sides), what, "".join(units[:1]))
