"""From an ion to its references, and to the levels that are correlated from them.

The estimates of `candidates` choose both. A small CI of the internal orbitals gives second ones, and the correlated
levels correct those. Whatever either puts among the levels joins the calculation. So do further configurations, where
a level has too little weight in the references.
"""

import itertools
import math
from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from .._atom.atom import Atom
from .._atom.configuration import Filling, filling
from .._atom.nucleus import Point
from .._basis.splines import Basis, warn_if_coarse
from .._basis.symmetry import Symmetry
from .._ci.parentage import Sector
from .._ci.selection import cost_of, selected
from .._errors import InputError, warn
from .._io.checkpoint import Checkpoint
from .._mbpt.partial_waves import ALL_ORDER, SCREENED, SECOND_ORDER
from .._mcdf.box import DISTORTED, resolving, tail
from .._mcdf.low_configurations import Configuration, ConfigurationSearch, search_of
from .._numerics.progress import hint
from .candidates import (
    Candidate,
    Wanted,
    chosen_from,
    distance,
    groups_of,
    has_s_hole,
    low_candidates,
    targets_of,
    top_of,
)
from .completeness import warn_of_set
from .many_electrons import theory_of
from .methods import AUTO, CI
from .multireference import MultireferenceCI, MultireferenceLevels, Target, core_under, internal_levels
from .multireference_names import names_in
from .references import References, low_configurations, named_references, references_of, valence_groups
from .rivals import rivals, warn_of_rivals
from .space import is_covered_by_ci, symmetry_name
from .theory import Solved
from .wave_functions import CorrelatedLevel

_ROUGH = "For a rough answer sooner, use method=br.MCDF() or --method mcdf, or ask for fewer levels."
_ROUNDS, _SEARCHED = 4, 30  # the latter counts configurations
_CHEAP = 2e4  # determinants
_NEAR = 3  # margins of an estimate, within which the small CI looks
_MIXED = 0.2  # the weight from which a configuration needs orbitals of its own
_LEAST = 0.7  # internal weight
_UNSOUND = 0.15  # by which the internal weight of a level may fall short of the largest


def basis_for(atom: Atom, references: References) -> Basis:
    space, z = references.space, max(atom.charge + 1, 1)
    first = max(shell.n for shell, count in zip(space.active, references.occupations[0], strict=True) if count)
    filled = references.occupations.any(0)
    above = max(shell.n + shell.l // 2 - first for shell, q in zip(space.active, filled, strict=True) if q)
    top = min(first, 1 + math.sqrt(z)) + max(above, 1)
    size = 36 + 3 * first + 3 * above + 16 * isinstance(atom.nucleus, Point)
    return resolving(atom, Basis(size, 7, top * (2 * top + 19) / z))


def _found_references(atom: Atom, method: CI, chosen: Sequence[Candidate], mixed: Sequence[Filling] = ()) -> References:
    configurations = sorted({one.configuration for one in chosen}, key=lambda one: one.energy)
    fillings = [one.filled for one in configurations]
    fillings += [one for one in mixed if one not in fillings]
    return references_of(atom, fillings, order=method.core).with_correlating(atom)


def _first_choice(
    atom: Atom, method: CI, search: ConfigurationSearch, candidates: Sequence[Candidate], wanted: Wanted
) -> list[Candidate]:
    """A configuration that only may lie among the levels waits for the second round, if it would be costly.

    One with a hole in s cannot wait: no other configuration tells how far it sinks.
    """
    chosen = list(chosen_from(candidates, wanted))
    if cost_of(_found_references(atom, method, chosen).configurations.excited(2)) <= _CHEAP:
        return chosen
    likely = {one.configuration for own, count in groups_of(candidates, wanted) for one in own[:count]}
    return [one for one in chosen if one.configuration in likely or has_s_hole(search, one.configuration)]


def _of_candidates(
    references: References, candidates: Iterable[Candidate], levels: Sequence[tuple[float, Symmetry, tuple[int, ...]]]
) -> dict[Configuration, dict[Candidate, float]]:
    """The energy of each that is among these levels. They come in rising order, with their leading configuration."""
    found = defaultdict[Configuration, dict[Candidate, float]](dict)
    for one in sorted(candidates):
        row = tuple(references.row_of(one.configuration.filled).tolist())
        if one.number < len(own := [energy for energy, *kind in levels if kind == [one.symmetry, row]]):
            found[one.configuration][one] = own[one.number]
    return found


def _second_estimates(
    ci: MultireferenceCI, sector: Sector, candidates: Sequence[Candidate], wanted: Wanted
) -> dict[Candidate, float]:
    """From the intervals that a small CI gives within each reference.

    It knows the perturbers, as 3p² that puts 3s3d ¹D of Mg below ³D, and has the true spin-orbit interaction. But
    it lacks the correlation that narrows the terms, so the first estimates still count.
    """
    references, near = ci.references, list[Candidate]()
    for own, count in groups_of(candidates, wanted):
        held = (one for one in own if references.holds(one.configuration.filled))
        near += [one for one in held if one.energy - _NEAR * one.margin <= top_of(own, count)]
    if cost_of(sector.configurations) > _CHEAP:
        sector = Sector(selected(ci.H, references.configurations, _CHEAP))
    internal = internal_levels(ci.H, sector, targets_of(references, near))
    levels = sorted((x.energy, x.symmetry, sector.leading(x.symmetry, x.vector)) for x in internal)
    paired = _of_candidates(references, near, levels).values()
    return {one: min(own).energy + energy - own[min(own)] for own in paired for one, energy in own.items()}


def _sunk(
    candidates: Sequence[Candidate], chosen: Sequence[Candidate], second: dict[Candidate, float], wanted: Wanted
) -> list[Candidate]:
    """The further levels of the chosen configurations that the second estimates call for."""
    first = {one._replace(energy=second.get(one, one.energy)): one for one in candidates}
    taken, called = {one.configuration for one in chosen}, map(first.__getitem__, chosen_from(sorted(first), wanted))
    return [one for one in called if one.configuration in taken and one not in chosen]


def _corrected(
    candidates: Sequence[Candidate],
    chosen: Sequence[Candidate],
    second: dict[Candidate, float],
    found: MultireferenceLevels,
) -> dict[Candidate, float]:
    """The total energies of the candidates that were not chosen, by the lower of their two estimates.

    Each moves like the nearest that was chosen, or like the most favourable of those if a further round costs little.
    """
    paired = _of_candidates(found.ci.references, chosen, [(x.energy, x.symmetry, x.leading) for x in found.levels])
    known = paired or {chosen[0].configuration: {chosen[0]: found.levels[0].energy}}
    is_cheap = cost_of(found.hamiltonian.sector.configurations) <= _CHEAP

    def moved(one: Candidate) -> float:
        away = {other: distance(one.configuration.filled, other.filled) for other in known}
        nearest = sorted((other for other in known if away[other] == min(away.values())), key=lambda x: x.energy)
        guides = [pair for other in nearest for pair in known[other].items()][0 if is_cheap else -1 :]
        energies = [energy + one.energy - guide.energy for guide, energy in guides]
        if one in second:
            energies += [energy + second[one] - second[guide] for guide, energy in guides if guide in second]
        return min(energies)

    return {one: moved(one) for one in candidates if one not in chosen}


def _lowest(found: MultireferenceLevels, wanted: Wanted) -> list[CorrelatedLevel]:
    return sorted(
        (level for own, count in groups_of(found.levels, wanted) for level in own[:count]), key=lambda x: x[:3]
    )


def _unsound(levels: Sequence[CorrelatedLevel]) -> list[CorrelatedLevel]:
    weights = [level.internal @ level.internal for level in levels]
    return [
        level for level, weight in zip(levels, weights, strict=True) if weight < max(max(weights) - _UNSOUND, _LEAST)
    ]


def mixed_into(found: MultireferenceLevels, levels: Sequence[CorrelatedLevel]) -> list[Filling]:
    """The configurations that have a large share in some level, though no orbital was made for them."""
    sector, references = found.hamiltonian.sector, found.ci.references
    every, is_filled = sector.configurations, references.rows(references.occupations).any(0)
    weights = [sector.weights(x.symmetry, x.internal) for x in levels]
    rows = every.occupations[(np.max(weights, 0) > _MIXED) & every.occupations[:, ~is_filled].any(1)]
    return [references.filling_of(row) for row in rows]


def _skipped(found: MultireferenceLevels, others: dict[Candidate, float], wanted: Wanted) -> set[Candidate]:
    """The candidates that seem to lie among the levels after all."""
    skipped = set[Candidate]()
    for (own, count), (waiting, _) in zip(
        groups_of(found.levels, wanted), groups_of(list(others), wanted), strict=True
    ):
        if any(others[one] - one.within < top_of(own, count) for one in waiting):
            skipped |= {one for one in waiting if others[one] - one.within - one.margin / 3 < top_of(own, count)}
    return skipped


def _partners(
    atom: Atom, search: ConfigurationSearch, found: MultireferenceLevels, level: CorrelatedLevel
) -> list[Candidate]:
    """The lowest level of the same symmetry in a configuration that is no reference yet, if there is one."""
    low = itertools.islice(low_configurations(atom, search), _SEARCHED)
    absent = (one for one in low if not found.ci.references.holds(one.filled))
    return [
        one for one in low_candidates(atom, search, absent, ((level.symmetry, 1),)) if one.symmetry == level.symmetry
    ][:1]


def _has_soft_core(atom: Atom) -> bool:
    """Whether it is neutral, with three or four valence electrons of which one is d. Second order binds that too much.

    So few can take the Σ of the bare core, which has all orders. The terms of d² need the s under that core instead.
    """
    filled = filling(atom._element, atom.electrons)
    counts = [(group[0].l, filled[group]) for group in valence_groups(atom)]
    return not atom.charge and (2, 1) in counts and sum(count for _, count in counts) in (3, 4)


def _checked(atom: Atom, method: CI) -> CI:
    if atom.charge < 0:
        raise InputError(f"The references of the anion {atom.name} have no mean field that binds them: use MCDF.")
    if not is_covered_by_ci(atom):
        raise InputError(f"The stated core holds all electrons of {atom.name}, so CI has none: state a smaller one.")
    if method.orbitals or method.core == SCREENED:
        raise InputError("The screened Σ and correlation orbitals serve one valence electron: drop them.")
    if method == CI() and _has_soft_core(atom):
        return method._with_core(ALL_ORDER)
    return method._with_core(SECOND_ORDER) if method.core == AUTO else method


class Settled(NamedTuple):
    found: MultireferenceLevels
    targets: tuple[Target, ...]
    others: dict[Candidate, float]  # the levels that were not correlated, with their total energies


def _settled(
    atom: Atom, wanted: Wanted, breit: bool, basis: Basis | None, method: CI, file: Checkpoint | None
) -> Settled:
    search = search_of(atom, basis)
    named = None if method.references is None else named_references(atom, method, search)
    configurations = named.estimates(search) if named else low_configurations(atom, search)
    candidates = low_candidates(atom, search, configurations, wanted)
    for symmetry, count in wanted if isinstance(wanted, tuple) else ():
        if sum(one.symmetry == symmetry for one in candidates) < count:
            lacking = f"{count} levels {symmetry_name(symmetry)}"
            source = "references" if named else "low configurations"
            raise InputError(f"The {source} of {atom.name} have not {lacking}: name references that have them.")
    chosen = list(chosen_from(candidates, wanted)) if named else _first_choice(atom, method, search, candidates, wanted)
    ci = None
    mixed = list[Filling]()
    for step in range(_ROUNDS):
        references = named or _found_references(atom, method, chosen, mixed)
        if ci is None or ci.references.spelled != references.spelled:
            core = core_under(atom, references, basis or basis_for(atom, references), breit)
            ci = MultireferenceCI(core, references, breit, method)
            sector = ci.sector(references.configurations)
            chosen += _sunk(candidates, chosen, second := _second_estimates(ci, sector, candidates, wanted), wanted)
        found = ci.solved(sector, targets := targets_of(references, chosen), file=file)
        more = _skipped(found, others := _corrected(candidates, chosen, second, found), wanted)
        if not more and not named and step < _ROUNDS - 2 and cost_of(sector.configurations) <= _CHEAP:
            doubtful = (one for one in rivals(atom, found, others, wanted) if references.holds(one.filled))
            more = {one.candidate for one in doubtful if one.candidate}
        growing = [] if named or step == _ROUNDS - 1 else _lowest(found, wanted)
        more.update(one for level in _unsound(growing) for one in _partners(atom, search, found, level))
        mixed += (strong := mixed_into(found, growing) if growing else [])
        if not more and not strong:
            break
        if step == _ROUNDS - 1:
            warn(f"The order of the highest of these levels of {atom.name} did not settle, so some may be skipped.")
        else:
            del found  # its memory is needed
            chosen += sorted(more - set(chosen))
    return Settled(found, targets, others)


def many_electrons(
    atom: Atom, wanted: Wanted, breit: bool, basis: Basis | None, method: CI, checkpoint: object = None
) -> Solved:
    method, call = _checked(atom, method), f"{atom!r}, {wanted}, {method!r}, {basis}, breit={breit}"
    file = None if checkpoint is None else Checkpoint(checkpoint, call)
    hint(_ROUGH)
    found, targets, others = _settled(atom, wanted, breit, basis, method, file)
    levels, orbitals = _lowest(found, wanted), found.ci.valence.orbitals
    listed = {level[1:3] for level in levels}
    unlisted = [level[:2] for level in found.levels if level[1:3] not in listed]
    unlisted += [(energy, one.symmetry) for one, energy in others.items()]
    missed = () if isinstance(wanted, int) else tuple(one for one in unlisted if one[0] < levels[-1].energy)
    search = search_of(atom, basis)
    above = min(one.energy for one in found.ci.references.estimates(search)) if method.references else 0.0
    limit = min([levels[0][:2], *missed])[0] + search.binding - max(above, 0.0)
    theory = theory_of(atom, breit, basis is None, missed, limit, targets, found, levels)
    names, weak = names_in(found, levels), {level[1:3] for level in _unsound(levels)}
    fillings = [found.ci.references.filling_of(level.leading) for level in levels]
    weak |= {level[1:3] for level, one in zip(levels, fillings, strict=True) if not found.ci.references.holds(one)}
    if method.references is None and any(map(search.is_last, fillings)):
        warn_of_set(
            f"The search for configurations ends among the highest of these levels of {atom.name}, so it may skip some."
        )
    if method.references is None:
        warn_of_rivals(atom, search, rivals(atom, found, others, wanted))
    if basis is not None:
        warn_if_coarse(atom, basis)
    if tail(theory.grid, (orbitals.orbitals(orbitals.shells) ** 2).sum(1)).max() > DISTORTED:
        warn(f"The box of {theory.basis.radius:g} bohr squeezes the orbitals of {atom.name}: use a larger radius.")
    if shown := ", ".join(str(name.shown) for name, level in zip(names, levels, strict=True) if level[1:3] in weak):
        warn(f"{shown} of {atom.name}: much of the weight lies outside the references, so it needs more of them.")
    return Solved(theory, names, theory.total_energy, tuple(level.symmetry for level in levels))
