"""The ground configuration of an ion, and how its electrons divide between core and active space."""

import re

from .._errors import USE_LEVELS, InputError
from .elements import ELEMENTS, tabulated
from .shells import LETTERS, Shell, in_order, parse_shells, spell, subshells

Filling = dict[tuple[Shell, ...], int]  # electrons in each group of subshells

_NEUTRAL = "1s 2s 2p 3s 3p 4s 3d 4p 5s 4d 5p 6s 4f 5d 6p 7s 5f 6d 7p 8s 8p"
_ION = "1s 2s 2p 3s 3p 3d 4s 4p 4d 5s 5p 4f 5d 6s 6p 5f 6d 7s 7p 8s 8p"
_CLOSED_AS_ATOMS = {(39, 38), (71, 70), (89, 88), (103, 102)}  # (Z, N) of Y+, Lu+, Ac+, Lr+, which keep ns²
_CLOSED_AS_IONS = {(46, 46)}  # Pd is 4d¹⁰
_JJ_FROM_Z = 80  # from here on, spin-orbit splitting makes p1/2 a closed shell of its own


def _aufbau_order(Z: int, electrons: int) -> list[str]:
    """Atoms fill by Madelung's n + l rule. In ions d sinks below the next s at once, and f as the charge grows."""
    charge, ion = Z - electrons, (Z, electrons)
    if (charge <= 0 or ion in _CLOSED_AS_ATOMS) and ion not in _CLOSED_AS_IONS:
        return _NEUTRAL.split()
    order = _ION.split()
    crossings = [  # approximate charges at which the f shell passes the p and the s shell above it
        ("4f", "5p", 7),
        ("4f", "5s", 14 if electrons < 54 else 18),
        ("5f", "6p", 17),
        ("5f", "6s", 26),
    ]
    for f, other, crossing in crossings:
        if charge >= crossing:
            order.remove(f)
            order.insert(order.index(other), f)
    return order


def _group(name: str) -> tuple[Shell, ...]:
    return subshells(int(name[0]), LETTERS.index(name[1]))


def aufbau_filling(Z: int, electrons: int) -> Filling:
    """The Aufbau configuration. configurations.txt holds the departures from it, so change both or neither."""
    filled, left = {}, electrons
    for shells in map(_group, _aufbau_order(Z, electrons)):
        if left:
            filled[shells] = min(left, capacity(shells))
            left -= filled[shells]
    return filled


def filling(Z: int, electrons: int) -> Filling:
    """The ground configuration in the NIST tables, or the regular one for an ion that they lack."""
    departures = tabulated("configurations", ELEMENTS[Z].symbol).get(Z - electrons, "").split(".")
    filled = aufbau_filling(Z, electrons) | {_group(word): int(word[2:]) for word in departures if word}
    return {shells: count for shells, count in filled.items() if count}


def by_n_and_l(filled: Filling) -> list[tuple[tuple[Shell, ...], int]]:
    return sorted(filled.items(), key=lambda entry: (entry[0][0].n, entry[0][0].l))


def moved(filled: Filling, *changes: tuple[tuple[Shell, ...], int]) -> Filling:
    """With so many more electrons in these shells, in order and without empty ones."""
    found = dict(filled)
    for group, count in changes:
        found[group] = found.get(group, 0) + count
    return {group: count for group, count in by_n_and_l(found) if count}


def open_shells(filled: Filling) -> Filling:
    return {shells: count for shells, count in by_n_and_l(filled) if count < capacity(shells)}


def has_j0_ground(filled: Filling) -> bool:
    """By Hund's rules an open shell has J=0 lowest only if it is one short of half full, as p², d⁴ and f⁶ are."""
    return all(count == 2 * shells[0].l for shells, count in open_shells(filled).items())


def written(filled: Filling) -> str:
    """Such as "4f^13 6s^1"."""
    return " ".join(f"{shells[0].nl}^{count}" for shells, count in by_n_and_l(filled))


def distinctive(filled: Filling, other: Filling) -> Filling:
    """The part of a configuration that is open, or that the other one does not share."""
    return {shells: n for shells, n in filled.items() if n < capacity(shells) or n != other.get(shells)}


def capacity(shells: tuple[Shell, ...]) -> int:
    return sum(shell.size for shell in shells)


def parse_core(text: object) -> tuple[Shell, ...]:
    """Read closed shells, which may start from a noble gas: "[Ar] 3d" or "[Ar] 3d10"."""
    if isinstance(text, str) and (match := re.fullmatch(r"\s*\[(\w+)\]\.?(.*)", text)):
        gases = {ELEMENTS[Z].symbol: Z for Z in (2, 10, 18, 36, 54, 86, 118)}
        if (Z := gases.get(match[1].capitalize())) is None:
            raise InputError(f"[{match[1]}] in core is no noble gas: use one of {', '.join(gases)}.")
        text = " ".join([*map(spell, filling(Z, Z)), match[2]])
    return parse_shells(text, "core")


def closed_core(name: str, Z: int, filled: Filling, active: tuple[Shell, ...]) -> tuple[Shell, ...]:
    """The shells of the ion's configuration that lie outside the active space, which must be full."""
    core: list[Shell] = []
    for shells, count in filled.items():
        outside = tuple(shell for shell in shells if shell not in active)
        lower_only = shells[0].l == 1 and count == 2 and Z >= _JJ_FROM_Z
        if count == capacity(shells):
            core += outside
        elif lower_only and outside == shells:
            core.append(shells[0])
        elif outside == shells:
            opened = open_shells(filled)
            wanted, several = spell({*active, *(shell for group in opened for shell in group)}), len(opened) > 1
            raise InputError(
                f"{name} has the open shell{'s' * several} {written(opened)}: put {'them' if several else 'it'} in the "
                f'active space (active="{wanted}") for the lowest J=0 state, or state the closed core. {USE_LEVELS}'
            )
    return in_order(core)


def inner_shells(filled: Filling) -> tuple[Shell, ...]:
    """The full shells below the outermost n."""
    outer = max(shells[0].n for shells in filled)
    return in_order(s for shells, count in filled.items() for s in shells if s.n < outer and count == capacity(shells))


def spread(Z: int, electrons: int, active: tuple[Shell, ...], count: int) -> list[float]:
    """Put `count` electrons into the active shells in the ion's order of filling, evenly within each nl."""
    filled = filling(Z, electrons)
    closed_first = sorted(filled, key=lambda shells: filled[shells] < capacity(shells))
    first = [shells[0].nl for shells in closed_first] if has_j0_ground(filled) else []
    names, share = list(dict.fromkeys(first + _aufbau_order(Z, electrons) + [shell.nl for shell in active])), {}
    for name in sorted({shell.nl for shell in active}, key=names.index):
        room = capacity(tuple(shell for shell in active if shell.nl == name))
        share[name] = min(count, room) / room
        count -= min(count, room)
    return [share[shell.nl] * shell.size for shell in active]


def next_shells(core: tuple[Shell, ...], active: tuple[Shell, ...]) -> str:
    """A larger active space: the valence shell with the empty shells that are nearly degenerate with it."""
    valence = min(active, default=None) or max(core, key=lambda shell: (shell.n, shell.l))
    occupied = set(core) | set(active)
    lowest = {l: 1 + max([l] + [s.n for s in core if s.l == l]) for l in (1, 2)}
    near = [s for l, n in lowest.items() if n <= valence.n and (l == 1 or n < valence.n) for s in subshells(n, l)]
    wanted = {*active, *subshells(valence.n, valence.l), *near}
    return spell(wanted if wanted - occupied else wanted | set(subshells(lowest[2], 2)))
