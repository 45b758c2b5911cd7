"""From the name of a level, such as "5s5p 3P1", to a set of levels that holds it."""

from collections.abc import Callable, Sequence

from .._atom.atom import Atom
from .._errors import InputError, collecting, warn
from .._states.completeness import OfTheSet
from .._states.levels import Level, Levels
from .._states.methods import MCDF
from .._states.naming import fitting, has_term, whole_terms
from .._states.space import has_one_valence_electron

_COUNTS = 10, 20, 40


def names_level(atom: Atom | str, state: object) -> bool:
    """Not an orbital. For one valence electron, "3P3/2" is the orbital, and "3p 2P3/2" the level."""
    if not isinstance(state, str) or not has_term(state):
        return False
    return len(state.split()) > 1 or not has_one_valence_electron(atom if isinstance(atom, Atom) else Atom(atom))


def levels_named(lowest: Callable[[int], Levels], names: Sequence[str]) -> list[Level]:
    """`lowest` gives so many levels. Their orbitals are shared, so the set is kept small and its terms whole."""
    for count in _COUNTS:
        with collecting() as warnings:
            found = lowest(count)
        whole = whole_terms(found._names) if isinstance(found.method, MCDF) else len(found)
        absent = [name for name in names if not fitting(found._names, name)]
        last = len(found) if absent else max(max(fitting(found._names, name)) for name in names)
        if last < whole < len(found):
            return list(map(lowest(whole).__getitem__, names))
        if last < whole or len(found) < count or not all(map(has_term, absent)):
            break
    if absent:
        raise InputError(
            f"{absent[0]!r} is not among the lowest {len(found)} levels of {found.atom.name} here "
            f"({', '.join(found.labels)}): correct the name, or give an active space with its shells."
        )
    for message in (message for message in warnings if not isinstance(message, OfTheSet)):
        warn(message)
    return list(map(found.__getitem__, names))
