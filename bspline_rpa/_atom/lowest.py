"""Checks that a calculation is about the ion's ground configuration. They are skipped if the user states the core."""

from collections import Counter, defaultdict
from collections.abc import Mapping

from .._errors import USE_LEVELS, InputError, warn
from .atom import Atom
from .configuration import Filling, aufbau_filling, distinctive, filling, has_j0_ground, open_shells, written
from .shells import Shell, in_order, spell, subshells

_MOVED = 0.7  # electrons; correlation takes a few tenths out of a shell, and an excitation one


def _by_group(occupations: Mapping[Shell, float]) -> dict[tuple[Shell, ...], float]:
    groups = defaultdict[tuple[Shell, ...], float](float)
    for shell, count in occupations.items():
        groups[subshells(shell.n, shell.l)] += count
    return groups


def nearest_filling(occupations: Mapping[Shell, float]) -> Filling:
    return {shells: round(count) for shells, count in _by_group(occupations).items() if round(count)}


def excited_configuration(atom: Atom, occupations: Mapping[Shell, float]) -> str | None:
    """A warning if these occupations are not those of the ground configuration."""
    true, groups = filling(atom._element, atom.electrons), _by_group(occupations)
    moved = sum(max(count - groups.get(shells, 0.0), 0.0) for shells, count in true.items())
    if atom.core is not None or moved < _MOVED:
        return None
    here = nearest_filling(occupations)
    lowest, found = distinctive(true, here), distinctive(here, true)
    # In a space that holds both configurations, the orbitals of the first would keep it the lowest.
    opened = _shells(open_shells(true))
    core, active = spell(set(_shells(true)) - set(opened)), f' and active="{spell(opened)}"' * bool(opened)
    cure = f'Give the atom core="{core}"{active}.' if has_j0_ground(true) else USE_LEVELS
    return (
        f"This J=0 state of {atom.name}, {written(found)}, is excited and not its ground state, whose configuration "
        f"is {written(lowest)}. {cure}"
    )


def _shells(filled: Filling) -> tuple[Shell, ...]:
    return in_order(shell for shells in filled for shell in shells)


def valence_core(name: str, Z: int, electrons: int) -> tuple[Shell, ...]:
    """The closed core under one valence electron, from the Aufbau order, the ground state, or that of the next ion."""
    true = filling(Z, electrons)
    without_single = {shells: count for shells, count in true.items() if count > 1}
    for filled in (aufbau_filling(Z, electrons - 1), without_single, filling(Z, electrons - 1)):
        if not open_shells(filled) and sum(filled.values()) == electrons - 1:
            return _shells(filled)
    opened = open_shells(true)
    reason = f"it has the open shell{'s' * (len(opened) > 1)} {written(opened)}" if opened else "its shells are closed"
    raise InputError(
        f"{name} is not one electron outside closed shells: {reason}. "
        f"Choose an ion such as Na or Ra+, or state the closed core. {USE_LEVELS}"
    )


def warn_if_core_is_excited(atom: Atom, core: tuple[Shell, ...]) -> None:
    true, closed = filling(atom._element, atom.electrons), nearest_filling({shell: shell.size for shell in core})
    if atom.core is None and Counter(closed) - Counter(true):
        warn(
            f"The ground configuration of {atom.name} is {written(distinctive(true, closed))}, so every state of one "
            f"electron outside the closed shells {written(distinctive(closed, true))} is excited. {USE_LEVELS}"
        )
