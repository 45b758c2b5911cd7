"""Parsing the designation of a level: "2s2.2p.(2P*).3s 3P*1", "2s2p 1P1", "2p- 2p+ J=2" or only "3P1"."""

import functools
import re
import unicodedata
from collections import Counter
from typing import NamedTuple

from .shells import LETTERS

Configuration = frozenset[tuple[int, int, int]]  # (n, l, electrons)
_IGNORED = re.compile(r"<[^<>]*>|[?^{}]")
# An occupation that runs into the next shell is not 1, so that 1s12p has n = 12.
_SHELL = re.compile(rf"([1-9][0-9]?)([{LETTERS[:9]}])[-+]?([0-9]{{1,2}}$|(?:[2-9]|1[0-4])(?=[1-9][a-z]))?")
_J = r"[0-9]{1,2}/2|[0-9]{1,2}"
_TERM = re.compile(rf"([1-9])([SPDFGHIKLMN])[a-n]?([o°*]?) ?({_J})?([o°*]?) ?\??$")
_NO_TERM = re.compile(rf"J ?= ?({_J})")


class Designation(NamedTuple):
    """None stands for what the name leaves open. The `term` is (2S + 1, L)."""

    configuration: Configuration | None = None
    term: tuple[int, int] | None = None
    twice_j: int | None = None
    odd: bool | None = None

    def admits(self, other: "Designation") -> bool:
        """Whether the two may name one level."""
        if any(a != b for a, b in zip(self[1:], other[1:], strict=True) if a is not None and b is not None):
            return False
        if not (first := self.configuration) or not (second := other.configuration):
            return True
        # One may leave out closed shells, or name the outer electron alone, as in "3s" for 2p⁵3s.
        shorter, longer = sorted((first, second), key=len)
        is_abridged = sum(electrons for *_, electrons in first ^ second) % 2
        return shorter <= longer and bool(is_abridged or all(q == 4 * l + 2 for _, l, q in longer - shorter))


def twice(j: str) -> int:
    return int(j[:-2]) if j.endswith("/2") else 2 * int(j)


def j_text(twice_j: int) -> str:
    return f"{twice_j}/2" if twice_j % 2 else str(twice_j // 2)


def parse_configuration(text: str) -> Configuration | None:
    """Parent terms and j are ignored. None for what is no configuration."""
    counts = Counter[tuple[int, int]]()
    for word in _IGNORED.sub("", re.sub(r"\([^()]*\)", " ", text)).replace(".", " ").split():
        if _SHELL.sub("", word):
            return None
        for n, letter, electrons in _SHELL.findall(word):
            counts[int(n), LETTERS.index(letter)] += int(electrons or 1)
    if not all(n > l and electrons <= 4 * l + 2 for (n, l), electrons in counts.items()):
        return None
    return frozenset((n, l, electrons) for (n, l), electrons in counts.items() if electrons) or None


def parse_name(name: str) -> Designation:
    """As much as can be read. A term in another coupling, such as 2[3/2]*, gives at most the parity."""
    text = re.sub(r"[\^_{}$]", "", unicodedata.normalize("NFKC", name).replace("⁄", "/")).strip()
    if match := _TERM.search(text):
        term, J = (int(match[1]), LETTERS.index(match[2].lower())), twice(match[4]) if match[4] else None
        return Designation(parse_configuration(text[: match.start()]), term, J, bool(match[3] or match[5]) or None)
    if match := _NO_TERM.search(text):
        return Designation(parse_configuration(text[: match.start()]), None, twice(match[1]))
    return Designation(odd=text.rstrip("?").endswith(("]*", ")*", "°")) or None)


@functools.lru_cache(maxsize=1000)
def _determinants(configuration: Configuration) -> Counter[tuple[int, int]]:
    """The number of Slater determinants of each (M_L, 2 M_S)."""
    counts = Counter({(0, 0, 0): 1})
    for _, l, electrons in configuration:
        for m, spin in ((m, spin) for m in range(-l, l + 1) for spin in (-1, 1)):
            counts += Counter({(q + 1, L + m, S + spin): n for (q, L, S), n in counts.items() if q < electrons})
        counts = Counter({(0, L, S): n for (q, L, S), n in counts.items() if q == electrons})
    return Counter({(L, S): n for (_, L, S), n in counts.items()})


def count_levels(configuration: Configuration, wanted: Designation) -> int:
    """How many levels of this configuration have that term and J, from the table of M_L and M_S."""
    n, total = _determinants(configuration), 0
    for L, S in (key for key in n if min(key) >= 0 and wanted.term in (None, (key[1] + 1, key[0]))):
        terms = n[L, S] - n[L + 1, S] - n[L, S + 2] + n[L + 1, S + 2]
        total += terms * sum(wanted.twice_j in (None, J) for J in range(abs(2 * L - S), 2 * L + S + 1, 2))
    return total
