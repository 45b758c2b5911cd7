"""From an ion and the user's words to an active space, and to the levels that are wanted of it."""

import dataclasses
import re
from collections.abc import Mapping
from fractions import Fraction

from .._atom.atom import Atom
from .._atom.configuration import Filling, capacity, filling, parse_core
from .._atom.shells import Shell, in_order, spell, subshells
from .._basis.symmetry import Symmetry
from .._ci.space import Space, count_states, determinant_counts
from .._errors import InputError, integer
from .._mcdf.space import active_shells, check_space

USUAL_COUNT, MOST_LEVELS = 10, 1000
Selection = tuple[tuple[Symmetry, int], ...]
_KEY = re.compile(r"([0-9]{1,3}(?:/2|\.[05])?) ?([-+eo])")


def j_text(J: float) -> str:
    return str(Fraction(J))


def symmetry_name(symmetry: Symmetry) -> str:
    return j_text(symmetry.J) + "+-"[symmetry.odd]


def _symmetry(twice_j: int, odd: bool) -> Symmetry:
    return Symmetry(twice_j / 2 if twice_j % 2 else twice_j // 2, bool(odd))  # type: ignore[arg-type]


def symmetries(space: Space) -> list[Symmetry]:
    """All that the space has states of."""
    found = {
        _symmetry(M, bool(odd)) for (count, M, odd) in determinant_counts(space) if count == space.electrons and M >= 0
    }
    return sorted(one for one in found if count_states(space, one))


def _outside_core(atom: Atom) -> Filling:
    """The ground configuration, less a core that is stated."""
    core = () if atom.core is None else parse_core(atom.core)
    return {shells: n for shells, n in filling(atom._element, atom.electrons).items() if not set(shells) <= set(core)}


def has_one_valence_electron(atom: Atom) -> bool:
    """As Na, Ca+ and Y2+ have. The 3s² of Al and the 4s² of Sc belong to the valence shell, and so these have not."""
    if atom.core is not None:
        return atom.electrons - capacity(parse_core(atom.core)) == 1
    filled = filling(atom._element, atom.electrons)
    closed = {shells[0].nl for shells, count in filled.items() if count == capacity(shells)}
    opened = [(shells[0], count) for shells, count in filled.items() if count < capacity(shells)]
    outer = max(shells[0].n for shells in filled)
    return [count for _, count in opened] == [1] and (f"{outer}s" not in closed or f"{outer}p" in closed)


def has_two_valence_electrons(atom: Atom) -> bool:
    """As He, Sr, Zn, Al+ and Ti2+ have."""
    if atom.core is not None:
        return atom.electrons - capacity(parse_core(atom.core)) == 2
    return atom.electrons > 1 and has_one_valence_electron(dataclasses.replace(atom, electrons=atom.electrons - 1))


def has_few_valence_electrons(atom: Atom) -> bool:
    """Two, or one. A neutral core binds one only by correlation, which a Brueckner orbital cannot start from."""
    return has_two_valence_electrons(atom) or (has_one_valence_electron(atom) and atom.charge >= 0)


def is_covered_by_ci(atom: Atom) -> bool:
    has_valence = atom.core is None or atom.electrons > capacity(parse_core(atom.core))
    return (atom.charge >= 0 and has_valence) or has_two_valence_electrons(atom)


def _next_empty(filled: Filling, l: int) -> tuple[Shell, ...]:
    return subshells(1 + max([l] + [shells[0].n for shells in filled if shells[0].l == l]), l)


def valence_complex(atom: Atom, excited: bool) -> tuple[Shell, ...]:
    """The open shells and the outer ones, with the empty shells of the same n that lie close.

    Closed shells have one level. If `excited` ones are wanted, the outermost opens towards the next s and p.
    """
    every, filled = filling(atom._element, atom.electrons), _outside_core(atom)
    if not filled:
        return ()
    n = max(shells[0].n for shells in filled)
    outer = [shells for shells in filled if shells[0].n == n]
    opened = [shells for shells, count in filled.items() if count < capacity(shells)]
    if any(shells[0].l >= 2 for shells in opened):  # a d or f shell lies apart from the s and p of its own n
        groups = opened + [shells for shells in outer if len(outer) == 1 and opened[-1][0].l == 2]
    elif max(shells[0].l for shells in outer) >= 2:
        groups = opened or [max(outer, key=lambda shells: shells[0].l)]
    else:
        groups = opened + outer + [subshells(n, l) for l in range(min(n, 3 if n == 3 and atom.charge > 0 else 2))]
        if n > 3 and sum(filled[shells] for shells in outer) <= 2 and not opened:
            groups += [shells for shells in [_next_empty(every, 2)] if shells[0].n < n]  # 3d of Ca, 5d of Ba and Yb
    shells = {shell for group in groups for shell in group}
    if sum(count for group, count in filled.items() if group[0] in shells) == capacity(tuple(shells)):
        last = max(groups, key=lambda group: (group[0].n, group[0].l))
        shells = {*last, *_next_empty(every, 0), *_next_empty(every, 1)} if excited else set()
    return in_order(shells - set(() if atom.core is None else parse_core(atom.core)))


def space_for(atom: Atom, active: object, excited: bool) -> Space:
    filled = filling(atom._element, atom.electrons)
    shells = valence_complex(atom, excited) if active is None else active_shells(atom, active, filled)
    if atom.core is None:
        if left := [group for group, n in filled.items() if n < capacity(group) and not set(group) & set(shells)]:
            wanted = spell({*shells, *(shell for group in left for shell in group)})
            raise InputError(
                f"{atom.name} has the open shell {left[0][0].nl}^{filled[left[0]]}, which the active space lacks: "
                f'use method=br.MCDF(active="{wanted}"), or state the closed core.'
            )
        core = in_order(s for group, n in filled.items() for s in group if n == capacity(group) and s not in shells)
    else:
        core = parse_core(atom.core)
    check_space(atom, space := Space(core, shells, atom.electrons - capacity(core)))
    return space


def parse_selection(select: object) -> Selection:
    if not isinstance(select, Mapping) or not select:
        raise InputError(
            f'select must give a number of levels for each J and parity, as {{"3/2+": 2}}, not {select!r}.'
        )
    chosen: dict[Symmetry, int] = {}
    for key, count in select.items():
        if not isinstance(key, str) or not (match := _KEY.fullmatch(key.strip().lower().replace("−", "-"))):
            raise InputError(f'Cannot read {key!r} in select: write J and then the parity, as in "1/2-" or "2+".')
        if (symmetry := _symmetry(round(2 * Fraction(match[1])), match[2] in "-o")) in chosen:
            raise InputError(f"{symmetry_name(symmetry)} is repeated in select: name it once.")
        chosen[symmetry] = integer(f"The number of levels of {key}", count, 1, MOST_LEVELS)
    return tuple(sorted(chosen.items()))


def check_parity_of_j(atom: Atom, selection: Selection) -> None:
    for symmetry, _ in selection:
        if round(2 * symmetry.J) % 2 != atom.electrons % 2:
            kind = "half-integer" if atom.electrons % 2 else "whole"
            raise InputError(
                f"{atom.name} has {atom.electrons} electrons, so its J is {kind} "
                f"and it has no level {symmetry_name(symmetry)}: correct select."
            )


def check_supply(atom: Atom, space: Space, selection: Selection) -> None:
    for symmetry, count in selection:
        if (there := count_states(space, symmetry)) < count:
            supply = ", ".join(f"{symmetry_name(one)}: {count_states(space, one)}" for one in symmetries(space))
            raise InputError(
                f"The active space {spell(space.active) or 'none'} of {atom.name} has {there} levels "
                f"{symmetry_name(symmetry)}, not {count}: add orbitals, or select among its {supply}."
            )
