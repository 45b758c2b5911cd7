"""From an ion of three or more valence electrons to its references, and to the levels that are correlated from them."""

import dataclasses
import itertools
import math
from collections import defaultdict
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from .._atom.atom import Atom
from .._atom.configuration import capacity
from .._atom.nucleus import Point
from .._atom.shells import subshells
from .._basis.splines import Basis, warn_if_coarse
from .._basis.symmetry import Symmetry
from .._ci.labels import distinct, label_of, leading_terms
from .._ci.space import count_states
from .._ci.terms import number_of
from .._errors import InputError, warn
from .._mbpt.partial_waves import SCREENED, SECOND_ORDER
from .._mcdf.box import DISTORTED, resolving, tail
from .._mcdf.low_configurations import ConfigurationSearch, search_of
from .._numerics.arrays import Array
from .frozen import closed_energy
from .many_electrons import ManyElectrons, WaveFunctions
from .methods import AUTO, CI, FROZEN
from .multireference import CorrelatedLevel, MultireferenceCI, Roots, core_under
from .naming import Name
from .poles import SHARE
from .references import References, low_configurations, named_references, references_of
from .space import Selection, symmetry_name
from .theory import Solved

_MARGIN = 0.1  # the share of the span of the levels by which correlation may bring a higher one among them
_MOST_REFERENCES = 10
_FLOOR = 0.2  # for levels whose correlation happens to equal the ground level's; set on the ions of docs/accuracy.md


class Estimate(NamedTuple):
    """A level of the internal orbitals, with about the energy above the ground level that correlation will give it."""

    energy: float
    symmetry: Symmetry
    number: int


def _basis_for(atom: Atom, references: References) -> Basis:
    space, z = references.space, max(atom.charge + 1, 1)
    first = max(shell.n for shell, count in zip(space.active, references.occupations[0], strict=True) if count)
    above = max(
        shell.n + shell.l // 2 - first
        for shell, q in zip(space.active, references.occupations.T, strict=True)
        if q.any()
    )
    top = min(first, 1 + math.sqrt(z)) + max(above, 1)
    size = 44 + 3 * first + 3 * above + 16 * isinstance(atom.nucleus, Point)
    return resolving(atom, Basis(size, 8, top * (2 * top + 19) / z))


def _estimates(
    ci: MultireferenceCI,
    references: References,
    search: ConfigurationSearch,
    count: int,
    symmetries: Iterable[Symmetry],
) -> list[Estimate]:
    """Correlation differs most between configurations, so each is put where its own mean field has it."""
    space, sector, members = references.space, ci.sector, defaultdict(list)
    groups = [subshells(shell.n, shell.l) for shell in space.active]
    in_shells = sector.occupations @ np.equal.outer(*[[number_of(shell) for shell in space.active]] * 2)
    for symmetry in symmetries:
        kinds, kind = np.unique(in_shells[sector.states.of(symmetry)], axis=0, return_inverse=True)
        for number, level in enumerate(ci.internal_levels(symmetry, count)):
            leading = kinds[np.bincount(kind, level.vector**2).argmax()]
            if references.is_complete or (references.occupations == leading).all(1).any():
                members[tuple(leading.tolist())].append(Estimate(level.energy, symmetry, number))
    found, lowest = [], min(min(levels).energy for levels in members.values())
    closed = {group: capacity(group) for group in search.ground if group not in groups}
    for occupations, levels in members.items():
        start, is_near = min(levels).energy, (references.occupations == occupations).all(1).any()
        origin = (
            search.estimate(closed | dict(zip(groups, occupations, strict=True))).energy if is_near else start - lowest
        )
        found += [level._replace(energy=level.energy - start + origin) for level in levels]
    return sorted(found)


def _in_references(
    atom: Atom, references: References, search: ConfigurationSearch, count: int, basis: Basis | None
) -> list[Estimate]:
    """From the references alone, in a coarse basis."""
    coarse = basis or dataclasses.replace(own := _basis_for(atom, references), size=own.size * 5 // 8, order=6)
    core = core_under(atom._corrected(False, False), references, coarse, False)
    ci = MultireferenceCI(core, references, False, CI(core=FROZEN), external=False)
    return _estimates(ci, references, search, count, ci.sector.states.by_symmetry)


def _found_references(
    atom: Atom, wanted: int | Selection, search: ConfigurationSearch, count: int, basis: Basis | None
) -> tuple[References, list[Estimate]]:
    """Every configuration that begins below the highest of the levels."""
    fillings, top = [], math.inf
    for one in itertools.islice(low_configurations(atom, search), _MOST_REFERENCES):
        if one.energy > top:
            break
        fillings.append(one.filled)
        references = references_of(atom, fillings)
        top = _top(estimates := _in_references(atom, references, search, count, basis), wanted)
    return references.with_correlating(atom), estimates


def _roots(atom: Atom, estimates: list[Estimate], wanted: int | Selection) -> Roots:
    if isinstance(wanted, int):
        edge = (1 + _MARGIN) * estimates[:wanted][-1].energy
        chosen = [level for level in estimates[: 2 * wanted + 4] if level.energy <= edge]
    else:
        chosen = []
        for symmetry, count in wanted:
            if len(own := [level for level in estimates if level.symmetry == symmetry][:count]) < count:
                raise InputError(
                    f"The references of {atom.name} have not {count} levels {symmetry_name(symmetry)}: name more."
                )
            chosen += own
    symmetries = sorted({level.symmetry for level in chosen})
    return tuple((one, tuple(sorted(level.number for level in chosen if level.symmetry == one))) for one in symmetries)


def _top(estimates: list[Estimate], wanted: int | Selection) -> float:
    """Infinite if the references lack some of the levels."""
    lists = (
        [(estimates, wanted)]
        if isinstance(wanted, int)
        else [([x for x in estimates if x.symmetry == one], n) for one, n in wanted]
    )
    return max(own[count - 1].energy if len(own) >= count else math.inf for own, count in lists)


def _internal_orbitals(ci: MultireferenceCI) -> Float[Array, "active 2 r"]:
    return np.concatenate([one.values for one in ci.orbital_basis.sets])[ci.H.i]


def _names(ci: MultireferenceCI, levels: list[CorrelatedLevel]) -> tuple[Name, ...]:
    """LS terms need the two j of a shell in phase: so each orbital counts as positive near the nucleus."""
    space, choices, P = ci.sector.space, [], _internal_orbitals(ci)[:, 0]
    first = np.argmax(abs(P) > 0.01 * abs(P).max(1, keepdims=True), axis=1)
    phases = (np.sign(P[np.arange(len(P)), first]) ** ci.sector.occupations).prod(1)
    for level in levels:
        weights, own = np.zeros(count_states(space, level.symmetry)), ci.sector.states.of(level.symmetry)
        weights[ci.sector.numbers[own]] = phases[own] * level.internal
        terms = leading_terms(space, level.symmetry, weights)
        choices.append(
            [label_of(space, electrons, term, level.symmetry.J, weight) for electrons, term, weight in terms]
        )
    return tuple(Name(label, label) for label in distinct(choices))


def _errors(levels: list[CorrelatedLevel]) -> Float[Array, " level"]:
    """Higher excitations go as the weight of the singles and doubles (Langhoff and Davidson; recalled)."""
    found = np.array([(one.energy, one.tail, one.correlation, 1 - one.internal @ one.internal) for one in levels]).T
    energy, tail, correlation, _ = abs(found - found[:, :1])
    return SHARE * tail + (found[3] + found[3, 0]) * (correlation + _FLOOR * energy)


def many_electrons(atom: Atom, wanted: int | Selection, breit: bool, basis: Basis | None, method: CI) -> Solved:
    if atom.charge < 0:
        raise InputError(f"The references of the anion {atom.name} have no mean field that binds them: use MCDF.")
    if method.orbitals or method.core == SCREENED:
        raise InputError("The screened Σ and correlation orbitals serve one valence electron: drop them.")
    method, search = method._with_core(SECOND_ORDER) if method.core == AUTO else method, search_of(atom, basis)
    count = wanted if isinstance(wanted, int) else sum(n for _, n in wanted)

    if method.references is None:
        references, rough = _found_references(atom, wanted, search, count, basis)
    else:
        rough = _in_references(atom, references := named_references(atom, method, search), search, count, basis)
    ci = MultireferenceCI(
        core := core_under(atom, references, basis or _basis_for(atom, references), breit), references, breit, method
    )
    near = rough[: 2 * count + 4] if isinstance(wanted, int) else [x for x in rough if x.energy <= _top(rough, wanted)]
    estimates = _estimates(ci, references, search, max(x.number for x in near) + 2, sorted({x.symmetry for x in near}))
    hamiltonian, found = ci.solved(roots := _roots(atom, estimates, wanted))
    levels, closed = found[:count], closed_energy(core)
    rows = [row for kappa, own in ci.span.items() for row in own @ core.spectrum(kappa).coefficients[: own.shape[1]]]
    if basis is not None:
        warn_if_coarse(atom, basis)
    if tail(core.grid, (_internal_orbitals(ci) ** 2).sum(1)).max() > DISTORTED:
        warn(f"The box of {core.basis.radius:g} bohr squeezes the orbitals of {atom.name}: use a larger radius.")
    if any(
        s.l > 1 and 0 < q < 4 * s.l + 2 for s, q in zip(references.space.active, references.occupations[0], strict=True)
    ):
        warn(f"{atom.name} has an open d or f shell, whose terms may err by 7% or more, far beyond the uncertainty.")
    origin = next(x.energy for x in estimates if x.symmetry == levels[0].symmetry)
    start, top = closed + levels[0].energy - origin, levels[-1].energy - levels[0].energy + origin
    others = [x for x in estimates if x.energy < top and x.number not in dict(roots).get(x.symmetry, ())]
    missed = () if isinstance(wanted, int) else tuple((start + x.energy, x.symmetry) for x in others)
    common = atom, references.space, core.basis, breit, basis is None, missed, start + search.binding
    energies, weights = (
        closed + np.array([x.energy for x in levels]),
        np.array([x.internal @ x.internal for x in levels]),
    )
    own = references, roots, tuple(x[1:3] for x in levels), energies, weights
    theory = ManyElectrons(
        *common, method, _errors(levels), *own, np.array(rows)[ci.H.i], ci.energies[ci.H.i], core.model
    )
    vars(theory).update(core=core, wave_functions=WaveFunctions(ci, hamiltonian, levels))
    return Solved(theory, _names(ci, levels), energies, tuple(level.symmetry for level in levels))
