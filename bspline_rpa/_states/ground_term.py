"""The ground term of an open shell, whose levels share their orbitals.

Orbitals for one level alone would lose the nonrelativistic limit, and leave 2p3/2 of boron undefined.
"""

import numbers

from .. import units
from .._atom.atom import Atom
from .._atom.configuration import Filling, capacity, filling, has_j0_ground, open_shells, spread
from .._atom.lowest import nearest_filling
from .._basis.splines import Basis
from .._basis.symmetry import Symmetry
from .._ci.space import Space
from .._errors import USE_LEVELS, InputError, warn
from .._io.quantities import spin_in
from .._mcdf.solve import Solution
from .._mcdf.space import active_shells, space_of
from .search import search
from .space import j_text, space_for, symmetries


def parse_momentum(J: object) -> float | None:
    if (value := spin_in(J)) is None:
        return None
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or float(value) < 0 or 2 * float(value) % 1:
        raise InputError(f"J must be None or a multiple of 1/2 that is not negative, not {J!r}.")
    return float(value)


def has_momentum(atom: Atom, active: object, J: float | None) -> bool:
    """Whether the level that is asked for has J > 0. Without `J`, shells with an even state of J=0 ask for that."""
    if J is not None:
        return J > 0
    filled = filling(atom._element, atom.electrons)
    if atom.electrons % 2 or has_j0_ground(filled):
        return bool(atom.electrons % 2)
    try:
        space_of(atom, active)
    except InputError:
        if active is None:
            return atom.core is None
        return all(set(active_shells(atom, active, filled)) >= set(group) for group in open_shells(filled))
    return False


def _valence(atom: Atom, space: Space) -> Filling:
    """The ground configuration outside the core, or the first in the order of filling if the space lacks it."""
    own = {group: n for group, n in filling(atom._element, atom.electrons).items() if set(group) & set(space.active)}
    if sum(own.values()) == space.electrons:
        return own
    counts = spread(atom._element, atom.electrons, space.active, space.electrons)
    return nearest_filling(dict(zip(space.active, counts, strict=True)))


def hund_levels(atom: Atom, space: Space) -> list[Symmetry]:
    """Those of the term of the largest S, and then the largest L."""
    S, L, odd = 0.0, 0, False
    for group, count in _valence(atom, space).items():
        l, unpaired = group[0].l, min(count, capacity(group) - count)
        S, L, odd = S + unpaired / 2, L + sum(range(l, l - unpaired, -1)), odd != (l * count % 2 == 1)
    return [one for one in symmetries(space) if one.odd == odd and abs(L - S) <= one.J <= L + S]


def ground_term(atom: Atom, active: object, J: float | None, breit: bool, basis: Basis | None) -> tuple[Solution, int]:
    """The lowest level of each J of the term, and the number of that of this `J`, or else of the lowest."""
    space = space_for(atom, active, excited=False)
    levels = hund_levels(atom, space)
    momenta: list[float] = [one.J for one in levels]
    if not any(momenta) or (J is not None and J not in momenta):
        raise InputError(
            f"The ground term of {atom.name} in these shells has J = {', '.join(map(j_text, momenta)) or 'no level'}"
            f"{'' if J is None else f', not {j_text(J)}'}. {USE_LEVELS}"
        )
    found = search(atom, space, tuple((one, 1) for one in levels), breit, basis)
    energies = found.solution.state.energies
    if J is None and not momenta[energies.argmin()]:
        raise InputError(f"Against Hund's rules, the lowest level of {atom.name} here has J = 0. {USE_LEVELS}")
    if lower := [root for root in found.lowest if root.symmetry not in levels and root.energy < energies.min()]:
        warn(
            f"In this active space {atom.name} has a level {(energies.min() - lower[0].energy) / units.inverse_cm:.0f} "
            f"1/cm below its term of Hund's rules, which is thus not its ground term. {USE_LEVELS}"
        )
    return found.solution, int(energies.argmin()) if J is None else momenta.index(J)
