"""Relativistic subshells nlj and the names people give them."""

import re
import unicodedata
from collections.abc import Iterable
from typing import NamedTuple

from .._errors import InputError

LETTERS = "spdfghiklmnoqrtuvwxyz"
LARGEST_N = 99
_NAME = re.compile(r"([0-9]{1,9})([a-z]+)(?:(-|\+)|_?[({]?([0-9]{1,2})/2[)}]?)?")
_LIMITS = re.compile(r"n(<=?)([0-9]{1,9})(?:[,;]?l(<=?)([0-9]{1,9}))?")
# As in 3d10, 3d^10, 3d(10) and 6p-2. It may run into the next shell, as in 3d104s2.
_OCCUPIED = re.compile(r"([0-9]+[a-z][-+]?)\^?[({]?([0-9]{1,2})[)}]?(?=$|[\s,;.]|[1-9][a-z])\.?")
_NO_OCCUPATIONS = "active", "state"  # these shells need not be full


class Shell(NamedTuple):
    n: int
    kappa: int

    @property
    def l(self) -> int:
        return self.kappa if self.kappa > 0 else -self.kappa - 1

    @property
    def size(self) -> int:
        """2j + 1."""
        return 2 * abs(self.kappa)

    @property
    def nl(self) -> str:
        return f"{self.n}{LETTERS[self.l]}"

    def __str__(self) -> str:
        return f"{self.nl}{self.size - 1}/2"


def channel_name(hole: object, kappa: int) -> str:
    return f"{hole} -> {str(Shell(0, int(kappa)))[1:]}"


def subshells(n: int, l: int) -> tuple[Shell, ...]:
    return (Shell(n, l), Shell(n, -l - 1)) if l else (Shell(n, -1),)


def in_order(shells: Iterable[Shell]) -> tuple[Shell, ...]:
    return tuple(sorted(shells, key=lambda shell: (shell.n, shell.l, shell.size)))


def spell(shells: Iterable[Shell]) -> str:
    """The shortest text that `parse_shells` reads as these shells."""
    ordered = in_order(shells)
    names = (s.nl if set(subshells(s.n, s.l)) <= set(ordered) else str(s) for s in ordered)
    return " ".join(dict.fromkeys(names))


def _plain(text: str) -> str:
    return unicodedata.normalize("NFKC", text).lower().translate(str.maketrans({"≤": "<=", "−": "-", "⁄": "/"}))


class Limits(NamedTuple):
    """All orbitals up to this n and l."""

    n: int
    l: int

    def __str__(self) -> str:
        return f"n<={self.n}" + f" l<={self.l}" * (self.l < self.n - 1)


def _within_limit(n: int, text: str) -> int:
    if n > LARGEST_N:
        raise InputError(f"{text!r} has n = {n}, above the limit of {LARGEST_N}: choose a lower shell.")
    return n


def limits_of(text: object) -> Limits | None:
    """Read "n<=5" or "n<=5 l<=2". None for any other text."""
    if not isinstance(text, str) or not (match := _LIMITS.fullmatch("".join(_plain(text).split()))):
        return None
    n = _within_limit(int(match[2]) - (match[1] == "<"), text)
    return Limits(n, min(int(match[4] or n) - (match[3] == "<"), n - 1))


def parse_shells(text: object, role: str) -> tuple[Shell, ...]:
    """Read "2s 2p", "2sp", "2s,2p-" or ["2s", "2p1/2"]. A name without j stands for both subshells.

    Closed shells may carry their occupations: "2s2 2p6".
    """
    if isinstance(text, list | tuple) and all(isinstance(word, str) for word in text):
        text = " ".join(text)
    if isinstance(text, str) and role not in _NO_OCCUPATIONS:
        text = _OCCUPIED.sub(lambda match: f"{_checked_full(match[1], int(match[2]), role)} ", _plain(text))
    if not isinstance(text, str) or not (words := re.sub(r"[,;]|(?<=[a-z])(?=[0-9][a-z])", " ", _plain(text)).split()):
        raise InputError(f'{role} must name shells, such as "2s 2p", not {text!r}.')
    shells: list[Shell] = []
    for word in words:
        for shell in _parse_shell(word, role):
            if shell in shells:
                raise InputError(f"{word} is repeated in {role}: name each orbital once.")
            shells.append(shell)
    return in_order(shells)


def _checked_full(word: str, electrons: int, role: str) -> str:
    shells = _parse_shell(word, role)
    if electrons != (room := sum(shell.size for shell in shells)):
        lower = f", write {shells[0]} for that subshell alone" * (electrons == shells[0].size)
        raise InputError(
            f"{role} takes whole shells, and {word} holds {room} electrons, not {electrons}: "
            f"correct the number{lower}, or leave an open shell to the active space."
        )
    return word


def _parse_shell(word: str, role: str) -> tuple[Shell, ...]:
    match = _NAME.fullmatch(word)
    if not match or not set(match[2]) <= set(LETTERS) or (len(match[2]) > 1 and (match[3] or match[4])):
        bare = ", without occupations" * (role in _NO_OCCUPATIONS)
        raise InputError(f"Cannot read {word!r} in {role}: write orbitals as 2s, 2p or 2p1/2{bare}.")
    if len(match[2]) > 1:
        return tuple(shell for letter in match[2] for shell in _parse_shell(match[1] + letter, role))
    n, l = _within_limit(int(match[1]), word), LETTERS.index(match[2])
    if n <= l:
        raise InputError(f"There is no {word} orbital: n must exceed l, so the lowest is {l + 1}{match[2]}.")
    both = subshells(n, l)
    if not match[3] and not match[4]:
        return both
    size = int(match[4]) + 1 if match[4] else 2 * l + 2 * (match[3] == "+")
    if not (chosen := tuple(shell for shell in both if shell.size == size)):
        raise InputError(f"There is no {word} orbital: j is l ± 1/2, so write {' or '.join(map(str, both))}.")
    return chosen
