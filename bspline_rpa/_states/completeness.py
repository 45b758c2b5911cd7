"""What a set of levels lacks: configurations that lie among them, and gaps that their shared orbitals distort."""

import itertools
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from .. import units
from .._atom.atom import Atom
from .._atom.configuration import Filling, capacity, parse_core
from .._atom.designations import parse_configuration
from .._atom.lowest import nearest_filling
from .._atom.shells import Shell, spell
from .._basis.symmetry import Symmetry
from .._errors import warn
from .._mcdf.low_configurations import Configuration, ConfigurationSearch, search_of
from .averaged import Averaged
from .correlated import Correlated
from .many_electrons import ManyElectrons
from .naming import Name
from .references import low_configurations
from .survey import occupations
from .theory import Theory

_LISTED = 4
_TOO_WIDE = 0.2
_BIASED = 3  # uncertainties of the estimate, by which a gap must leave it


class Gap(NamedTuple):
    """A configuration that is missing, or else `misplaced`, with the estimate of its lowest level."""

    configuration: str
    odd: bool
    energy: float  # total
    misplaced: bool = False


class Listed(NamedTuple):
    name: Name
    energy: float  # total
    symmetry: Symmetry


class OfTheSet(str):
    """A warning that the set is incomplete, which is of no concern to one who asks for a single level by name."""


def warn_of_set(message: str) -> None:
    warn(OfTheSet(message))


def about(energy: float) -> str:
    return f"{float(f'{max(energy, 0) / units.inverse_cm:.2g}'):,.0f} cm-1"


def _open_shells(shells: Iterable[tuple[int, int, int]]) -> frozenset[tuple[int, int, int]]:
    """These tell the low configurations apart, and every label holds them."""
    return frozenset((n, l, count) for n, l, count in shells if count < 4 * l + 2)


def _of_filling(filled: Filling) -> frozenset[tuple[int, int, int]]:
    return _open_shells((group[0].n, group[0].l, count) for group, count in filled.items())


def _of_level(level: Listed) -> frozenset[tuple[int, int, int]]:
    return _open_shells(parse_configuration(level.name.ls.configuration) or ())


def _holes(filled: Filling, core: Sequence[Shell]) -> list[Shell]:
    closed = nearest_filling({shell: shell.size for shell in core})
    return [group[-1] for group, count in closed.items() if filled.get(group, 0) < count]


def _is_held(theory: Theory, filled: Filling) -> bool:
    if _holes(filled, theory.space.core):
        return False
    room = {group: capacity(tuple(set(group) & set(theory.space.orbitals))) for group in filled}
    return not isinstance(theory, Averaged) or all(count <= room[group] for group, count in filled.items())


def active_with(atom: Atom, shells: Iterable[Shell], search: ConfigurationSearch, other: Filling) -> str:
    """The advice of a space that holds these shells, the ground configuration and another one."""
    both = search.ground | other
    varied = [group for group in both if not search.ground.get(group) == other.get(group) == capacity(group)]
    if atom.core is not None and _holes(other, parse_core(atom.core)):
        return "state a smaller core, and put their shells in the active space"
    return f'use method=br.MCDF(active="{spell({*shells, *itertools.chain(*varied)})}")'


def _filling(theory: Averaged, number: int) -> Filling | None:
    """None for a level that is an even mixture of configurations."""
    space = theory.solution.model.space
    filled = nearest_filling(dict(zip(space.orbitals, occupations(space, theory.roots[number]), strict=True)))
    return filled if sum(filled.values()) == theory.atom.electrons else None


def _origin(theory: Theory, listed: Sequence[Listed], search: ConfigurationSearch) -> float:
    """The total energy of the ground level, which the set may lack."""
    lowest, ground = min([listed[0].energy, *(energy for energy, _ in theory.missed)]), _of_filling(search.ground)
    if not isinstance(theory, Averaged):
        return lowest
    odd = search.estimate(search.ground).odd
    known = [level.energy for level in listed if _of_level(level) == ground]
    if known := known + [energy for energy, symmetry in theory.missed if symmetry.odd == odd]:
        return min(known)
    return listed[0].energy - (search.estimate(filled).energy if (filled := _filling(theory, 0)) else 0.0)


def _moves_d_or_f(ground: Filling, filled: Filling) -> bool:
    """Such a shell swells or shrinks with its filling, so no one orbital serves both."""
    return any(group[0].l >= 2 and filled.get(group, 0) != count for group, count in ground.items())


def _misplaced(theory: Averaged, listed: Sequence[Listed], search: ConfigurationSearch, origin: float) -> list[Gap]:
    found = []
    for number in {_of_level(level): i for i, level in reversed(list(enumerate(listed)))}.values():
        first, filled = listed[number], _filling(theory, number)
        if not filled or not _moves_d_or_f(search.ground, filled):
            continue
        estimate, gap = search.estimate(filled), first.energy - origin
        is_lowest = not any(energy < first.energy and one.odd == first.symmetry.odd for energy, one in theory.missed)
        if (error := (gap - estimate.energy) / estimate.uncertainty) < -_BIASED or (error > _BIASED and is_lowest):
            found.append(Gap(name := estimate.name(search.ground), estimate.odd, origin + estimate.energy, True))
            warn(
                f"The orbitals that these levels of {theory.atom.name} share favour one configuration, so the gaps "
                f"between configurations mean nothing: {name} begins {gap / units.inverse_cm:+,.0f} cm-1 from the "
                f"ground configuration here, and about {about(estimate.energy)} above it on orbitals of its own. "
                "Trust only the intervals within one configuration."
            )
    return found


def first_intruder(theory: Theory, ceiling: float) -> Configuration | None:
    """The lowest configuration with a hole in the frozen core."""
    search, core = search_of(theory.atom, theory.basis), theory.space.core
    return next((one for one in search.below(ceiling, lambda filled: bool(_holes(filled, core))) if one.energy), None)


def announced(theory: Theory, intruder: Configuration) -> str:
    ground = search_of(theory.atom, theory.basis).ground
    gained = [group[0].nl for group, count in intruder.occupations if count > ground.get(group, 0)]
    return (
        f"{theory.atom.name} has levels with a hole in {_holes(intruder.filled, theory.space.core)[-1].nl} and an "
        f"electron in {gained[0]}, from about {about(intruder.energy)} on."
    )


def _intruders(theory: Theory, listed: Sequence[Listed], search: ConfigurationSearch, origin: float) -> list[Gap]:
    """An ns² core mixes with np² in every level, however low."""
    outer, atom = max(theory.space.core, key=lambda shell: (shell.n, shell.l)), theory.atom
    is_soft = outer.l == 0 and any((group[0].n, group[0].l) == (outer.n, 1) for group in search.ground)
    reach = max(listed[-1].energy, theory.limit if is_soft else listed[-1].energy) - origin
    if (intruder := first_intruder(theory, reach)) is None:
        return []
    lowest = origin + intruder.energy - intruder.uncertainty
    if near := [str(level.name.shown) for level in listed if is_soft or level.energy > lowest]:
        warn(
            f"{announced(theory, intruder)} These intruders are not in the list, and may shift and mix with "
            f"{', '.join(near)} by more than the uncertainty says. To see them, "
            f"{active_with(atom, (), search, intruder.filled)}."
        )
    return [Gap(intruder.name(search.ground), intruder.odd, origin + intruder.energy)] * bool(near)


def _missing(
    theory: Averaged, listed: Sequence[Listed], search: ConfigurationSearch, origin: float, selected: bool
) -> list[Gap]:
    # A small space may misplace a configuration, as it does 3s3p² of Al, and spreads its terms too far. So each level
    # is judged by its place in its configuration, with Cowan's factor on the Slater integrals of a low ion.
    present = {_of_level(level): i for i, level in reversed(list(enumerate(listed)))}
    scale, rivals = 1 - _TOO_WIDE * min(3 / (theory.atom.charge + 1), 1), []
    for level in listed:
        first = present[_of_level(level)]
        filled = _filling(theory, first)
        start = listed[first].energy - origin
        if filled:  # a selection may lack the lowest levels of its configuration
            start = max(search.estimate(filled).energy, start * selected)
        rivals.append((start + scale * (level.energy - listed[first].energy), level.symmetry.odd))
    top = max(rivals)[0]

    def is_missing(one: Configuration) -> bool:
        if _of_filling(one.filled) in present:
            return False
        if not _is_held(theory, one.filled):
            # The estimates for one electron err together, and those that refill a d or f shell err most.
            margin = 1.0 if _moves_d_or_f(search.ground, one.filled) else 0.5 * (theory.space.electrons > 1)
            start = one.energy - margin * one.uncertainty
            return any(energy > max(start, 0) for energy, odd in rivals if not selected or odd == one.odd)
        # The space has it and puts it higher, which is to be believed unless the orbitals are against it.
        if _moves_d_or_f(search.ground, one.filled):
            return any(energy > max(one.energy, 0) for energy, odd in rivals if not selected or odd == one.odd)
        return not selected and one.energy + one.uncertainty < top

    if not (found := list(itertools.islice(filter(is_missing, search.below(top)), _LISTED))):
        return []
    outside = [one for one in found if not _is_held(theory, one.filled)]
    cure = "The space has them, but the orbitals of these levels hold them too high"
    if outside:
        advice = active_with(theory.atom, theory.space.active, search, outside[0].filled)
        cure = f"For {outside[0].name(search.ground)}, {advice}"
    names = [f"{one.name(search.ground)} (from about {about(one.energy)})" for one in found]
    warn_of_set(
        f"These may not be the lowest levels of {theory.atom.name}: those of {', '.join(names)}"
        f"{' and perhaps more' * (len(found) == _LISTED)} lie among or near them, and are missing. {cure}."
    )
    return [Gap(one.name(search.ground), one.odd, origin + one.energy) for one in found]


def _unreferenced(
    theory: ManyElectrons, listed: Sequence[Listed], search: ConfigurationSearch, origin: float, selected: bool
) -> list[Gap]:
    tops = {level.symmetry.odd if selected else None: level.energy - origin for level in listed}
    low = itertools.takewhile(lambda one: one.energy < max(tops.values()), low_configurations(theory.atom, search))
    absent = (one for one in low if not theory.references.holds(one.filled))
    found = [one for one in absent if one.energy + one.uncertainty / 2 < tops.get(one.odd if selected else None, 0)]
    if found := found[:_LISTED]:
        names = ", ".join(f"{one.name(search.ground)} (from about {about(one.energy)})" for one in found)
        warn_of_set(
            f"The levels of {names} lie among these of {theory.atom.name}, and are missing: add their references."
        )
    return [Gap(one.name(search.ground), one.odd, origin + one.energy) for one in found]


def gaps_of(theory: Theory, listed: Sequence[Listed], selected: bool) -> tuple[Gap, ...]:
    """With a warning for each kind. An anion binds no further configuration that a mean field could tell."""
    if theory.atom.charge < 0 or not (
        isinstance(theory, Averaged | ManyElectrons) or (isinstance(theory, Correlated) and theory.space.core)
    ):
        return ()
    search = search_of(theory.atom, theory.basis)
    origin = _origin(theory, listed, search)
    if not isinstance(theory, Averaged):
        is_named = isinstance(theory, ManyElectrons) and theory.options.references is not None
        unnamed = _unreferenced(theory, listed, search, origin, selected) if is_named else []  # type: ignore[arg-type]
        return *(_intruders(theory, listed, search, origin) if theory.space.core else []), *unnamed
    return *_misplaced(theory, listed, search, origin), *_missing(theory, listed, search, origin, selected)


def next_configuration(theory: Theory) -> str:
    """The advice for a space that has run out of levels."""
    search = search_of(theory.atom, theory.basis)
    for one in search.below(search.binding) if theory.atom.charge >= 0 else ():
        if not _is_held(theory, one.filled):
            advice = active_with(theory.atom, theory.space.active, search, one.filled)
            return f" For {one.name(search.ground)}, from about {about(one.energy)} on, {advice}."
    return ""
