"""From an ion to its references, and to the levels that are correlated from them.

The estimates of `candidates` choose both. The correlated levels then correct the estimates, and whatever these put
among them joins the calculation. So do further configurations, where a level has too little weight in the references.
"""

import itertools
import math
from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._atom.atom import Atom
from .._atom.configuration import Filling
from .._atom.nucleus import Point
from .._basis.splines import Basis, warn_if_coarse
from .._ci.selection import cost_of
from .._errors import InputError, warn
from .._io.checkpoint import Checkpoint
from .._mbpt.partial_waves import SCREENED, SECOND_ORDER
from .._mcdf.box import DISTORTED, resolving, tail
from .._mcdf.low_configurations import ConfigurationSearch, search_of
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
from .multireference import CorrelatedLevel, MultireferenceCI, Target, WaveFunctions, core_under
from .multireference_names import names_in
from .references import References, low_configurations, named_references, references_of
from .space import is_covered_by_ci, symmetry_name
from .theory import Solved

_ROUGH = "For a rough answer sooner, use method=br.MCDF() or --method mcdf, or ask for fewer levels."
_ROUNDS, _SEARCHED = 4, 30  # the latter counts configurations
_CHEAP = 2e4  # determinants
_MIXED = 0.2  # the weight from which a configuration needs orbitals of its own
_NEW_FILLING = 0.03  # hartree, by which the estimate for 3d¹⁰ of Ni errs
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


def _found_references(atom: Atom, chosen: Sequence[Candidate], mixed: Sequence[Filling] = ()) -> References:
    configurations = sorted({one.configuration for one in chosen}, key=lambda one: one.energy)
    fillings = [one.filled for one in configurations]
    return references_of(atom, fillings + [one for one in mixed if one not in fillings]).with_correlating(atom)


def _first_choice(
    atom: Atom, search: ConfigurationSearch, candidates: Sequence[Candidate], wanted: Wanted
) -> list[Candidate]:
    """A configuration that only may lie among the levels waits for the second round, if it would be costly.

    One with a hole in s cannot wait: no other configuration tells how far it sinks.
    """
    chosen = list(chosen_from(candidates, wanted))
    if cost_of(_found_references(atom, chosen).configurations.excited(2)) <= _CHEAP:
        return chosen
    likely = {one.configuration for own, count in groups_of(candidates, wanted) for one in own[:count]}
    return [one for one in chosen if one.configuration in likely or has_s_hole(search, one.configuration)]


def _corrected(
    candidates: Sequence[Candidate], chosen: Sequence[Candidate], found: WaveFunctions
) -> dict[Candidate, Candidate]:
    """The candidates that were not chosen, in total energies. Each moves like the nearest that was.

    Where a further round costs little, it moves like the most favourable of the nearest.
    """
    shifts = defaultdict(list)
    for one in sorted(chosen):
        row = tuple(found.ci.references.row_of(one.configuration.filled).tolist())
        if one.number < len(own := [x for x in found.levels if (x.leading, x.symmetry) == (row, one.symmetry)]):
            shifts[one.configuration].append(own[one.number].energy - one.energy)
    known = shifts or {chosen[0].configuration: [found.levels[0].energy - chosen[0].energy]}
    is_cheap = cost_of(found.hamiltonian.sector.configurations) <= _CHEAP

    def moved(one: Candidate) -> Candidate:
        away = {other: distance(one.configuration, other) for other in known}
        nearest = sorted((other for other in known if away[other] == min(away.values())), key=lambda x: -x.energy)
        shift = min(min(known[other]) for other in nearest) if is_cheap else known[nearest[0]][-1]
        return one._replace(energy=one.energy + shift)

    return {one: moved(one) for one in candidates if one not in chosen}


def _lowest(found: WaveFunctions, wanted: Wanted) -> list[CorrelatedLevel]:
    return sorted(
        (level for own, count in groups_of(found.levels, wanted) for level in own[:count]), key=lambda x: x[:3]
    )


def _unsound(levels: Sequence[CorrelatedLevel]) -> list[CorrelatedLevel]:
    weights = [level.internal @ level.internal for level in levels]
    return [
        level for level, weight in zip(levels, weights, strict=True) if weight < max(max(weights) - _UNSOUND, _LEAST)
    ]


def mixed_into(found: WaveFunctions, levels: Sequence[CorrelatedLevel]) -> list[Filling]:
    """The configurations that have a large share in some level, though no orbital was made for them."""
    sector, references = found.hamiltonian.sector, found.ci.references
    every, is_filled = sector.configurations, references.rows(references.occupations).any(0)
    weights = [sector.weights(x.symmetry, x.internal) for x in levels]
    rows = every.occupations[(np.max(weights, 0) > _MIXED) & every.occupations[:, ~is_filled].any(1)]
    return [references.filling_of(row) for row in rows]


def _skipped(found: WaveFunctions, others: dict[Candidate, Candidate], wanted: Wanted) -> set[Candidate]:
    """The candidates that seem to lie among the levels after all."""
    skipped = set[Candidate]()
    for (own, count), (waiting, _) in zip(
        groups_of(found.levels, wanted), groups_of(list(others), wanted), strict=True
    ):
        if any(others[one].energy - one.within < top_of(own, count) for one in waiting):
            skipped |= {one for one in waiting if others[one].energy - one.within - one.margin / 3 < top_of(own, count)}
    return skipped


def _partners(atom: Atom, search: ConfigurationSearch, found: WaveFunctions, level: CorrelatedLevel) -> list[Candidate]:
    """The lowest level of the same symmetry in a configuration that is no reference yet, if there is one."""
    low = itertools.islice(low_configurations(atom, search), _SEARCHED)
    absent = (one for one in low if not found.ci.references.holds(one.filled))
    return [
        one for one in low_candidates(atom, search, absent, ((level.symmetry, 1),)) if one.symmetry == level.symmetry
    ][:1]


def _checked(atom: Atom, method: CI) -> CI:
    if atom.charge < 0:
        raise InputError(f"The references of the anion {atom.name} have no mean field that binds them: use MCDF.")
    if not is_covered_by_ci(atom):
        raise InputError(f"The stated core holds all electrons of {atom.name}, so CI has none: state a smaller one.")
    if method.orbitals or method.core == SCREENED:
        raise InputError("The screened Σ and correlation orbitals serve one valence electron: drop them.")
    return method._with_core(SECOND_ORDER) if method.core == AUTO else method


class Settled(NamedTuple):
    found: WaveFunctions
    targets: tuple[Target, ...]
    others: list[Candidate]  # the levels that were not correlated, in total energies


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
    chosen = list(chosen_from(candidates, wanted)) if named else _first_choice(atom, search, candidates, wanted)
    ci = None
    mixed = list[Filling]()
    for step in range(_ROUNDS):
        references = named or _found_references(atom, chosen, mixed)
        if ci is None or ci.references.spelled != references.spelled:
            core = core_under(atom, references, basis or basis_for(atom, references), breit)
            sector = (ci := MultireferenceCI(core, references, breit, method)).sector(references.configurations)
        found = ci.solved(sector, targets := targets_of(references, chosen), file=file)
        more = _skipped(found, others := _corrected(candidates, chosen, found), wanted)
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
    return Settled(found, targets, list(others.values()))


def _warn_of_new_filling(atom: Atom, found: WaveFunctions, others: Sequence[Candidate], top: float) -> None:
    """No correlated level tells how far the estimate errs for another number of electrons in a compact d shell."""

    def d_electrons(filled: Filling) -> list[int]:
        return [count for group, count in filled.items() if group[0].l == 2 and count > 1]

    known = [d_electrons(found.ci.references.filling_of(level.leading)) for level in found.levels]
    near = (one.configuration for one in sorted(others) if one.energy - _NEW_FILLING < top)
    if one := next((one for one in near if all(known) and d_electrons(one.filled) not in known), None):
        name = one.name(search_of(atom, None).ground)
        warn_of_set(
            f"{name} of {atom.name} is not among the references, and may lie below the highest of these levels."
        )


def many_electrons(
    atom: Atom, wanted: Wanted, breit: bool, basis: Basis | None, method: CI, checkpoint: object = None
) -> Solved:
    method, call = _checked(atom, method), f"{atom!r}, {wanted}, {method!r}, {basis}, breit={breit}"
    file = None if checkpoint is None else Checkpoint(checkpoint, call)
    hint(_ROUGH)
    found, targets, others = _settled(atom, wanted, breit, basis, method, file)
    levels, orbitals = _lowest(found, wanted), found.ci.valence.orbitals
    listed = {level[1:3] for level in levels}
    unlisted = [level[:2] for level in found.levels if level[1:3] not in listed] + [one[:2] for one in others]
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
    if method.references is None and isinstance(wanted, int) and not atom.charge:
        _warn_of_new_filling(atom, found, others, levels[-1].energy)
    if basis is not None:
        warn_if_coarse(atom, basis)
    if tail(theory.grid, (orbitals.orbitals(orbitals.shells) ** 2).sum(1)).max() > DISTORTED:
        warn(f"The box of {theory.basis.radius:g} bohr squeezes the orbitals of {atom.name}: use a larger radius.")
    if shown := ", ".join(str(name.shown) for name, level in zip(names, levels, strict=True) if level[1:3] in weak):
        warn(f"{shown} of {atom.name}: much of the weight lies outside the references, so it needs more of them.")
    return Solved(theory, names, theory.total_energy, tuple(level.symmetry for level in levels))
