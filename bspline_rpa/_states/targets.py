"""The configurations of the ion that a photon or an Auger decay may leave behind, chosen by rough energies."""

import itertools
from collections.abc import Collection, Iterable, Iterator
from typing import NamedTuple

import numpy as np

from .._atom.atom import Atom
from .._atom.configuration import Filling, by_n_and_l, capacity, moved, open_shells, parse_core
from .._atom.shells import Shell, subshells
from .._ci.configurations import Configurations
from .._ci.parentage import Sector
from .._errors import InputError
from .._mcdf.low_configurations import Configuration, search_of
from .references import valence_groups
from .two_electrons import ion_of

Group = tuple[Shell, ...]
_RESONANT = 0.7  # from this share of its threshold on, an excited level of the ion has resonances
_MOST_LEVELS = 24  # of the ion, up to which further configurations are added
_SOFT = 8.0  # the binding energy up to which a closed d shell screens much, in units of the outermost
_SEARCHED = 12
_GAINED = 1.3  # a margin for the rough energy of a vacancy


class Threshold(NamedTuple):
    """A rough one."""

    configuration: str
    energy: float


class IonConfigurations(NamedTuple):
    parents: list[Filling]  # those that one electron less leaves
    others: list[Filling]
    polarized: list[Group]  # closed shells that are internal, and have no hole in these
    shut: tuple[Threshold, ...]  # those of shells that the photon reaches, and that the user keeps closed
    rigid: tuple[Group, ...]  # a closed d or f shell just below the valence, whose screening of the photon is left out
    skipped: tuple[Threshold, ...]  # the lowest of the others that is left out


def name_of(filled: Filling) -> str:
    """From the deepest open shell outwards."""
    shown = list(itertools.dropwhile(lambda one: one[1] == capacity(one[0]), by_n_and_l(filled)))
    return " ".join(group[0].nl + f"{q}" * (q > 1) for group, q in shown or by_n_and_l(filled)[-1:])


def level_count(filled: Filling) -> int:
    opened = dict(by_n_and_l(open_shells(filled)))
    return len(Sector(Configurations(sum(opened, ()), np.array([list(opened.values())])))) if opened else 1


def bindings(atom: Atom, filled: Filling) -> dict[Group, float]:
    """In the local field of the configuration."""
    energies = search_of(atom, None).orbitals(filled, [group[-1] for group in filled])[2]
    return {group: -float(energy) for group, energy in zip(filled, energies, strict=True)}


def _low(atom: Atom) -> Iterator[Configuration]:
    """Those of the ion."""
    if atom.electrons > 1:
        search = search_of(ion_of(atom), None)
        yield from itertools.islice(search.below(search.binding), _SEARCHED)


def ion_configurations(
    atom: Atom, filled: Filling, lowest: float, highest: float, frozen: Collection[Shell] = ()
) -> IonConfigurations:
    """For a level of this configuration and `lowest` threshold, and photons up to the `highest` energy."""
    binding, valence, search = bindings(atom, filled), valence_groups(atom), search_of(atom, None)
    stated, ground = {*frozen, *(parse_core(atom.core) if atom.core else ())}, search.ground
    vacant = search.binding / (1 if open_shells(filled) else 2)  # an inner shell has resonances so far below its edge
    reached = [group for group in filled if group in valence or filled[group] != ground.get(group)]
    for group in (group for group in filled if group not in reached and binding[group] - vacant < highest):
        binding[group] = lowest + search_of(ion_of(atom), None).estimate(moved(filled, (group, -1))).energy
        reached += [group] * bool(binding[group] - vacant < highest)  # the eigenvalue was too low
    opened = sorted((group for group in reached if stated.isdisjoint(group)), key=binding.__getitem__)
    if not opened:
        raise InputError(f"All shells of {atom.name} are kept closed, so nothing ionizes: leave the outermost free.")
    parents, closed = [moved(filled, (group, -1)) for group in opened], [g for g in filled if g not in opened]
    free = sorted((group for group in closed if stated.isdisjoint(group)), key=binding.__getitem__)
    # Beside more electrons its pairs would crowd out theirs, which matter more.
    count = sum(filled[group] for group in opened)
    polarized = [group for group in free[:1] if count == 1 or (count == 2 and group[0].l == 1)]
    rigid = tuple(g for g in free[:1] if g not in polarized and g[0].l > 1 and binding[g] < _SOFT * search.binding)
    shut = tuple(Threshold(name_of(moved(filled, (g, -1))), binding[g]) for g in reached if g not in opened)
    others, skipped, n = list[Filling](), list[Threshold](), max(group[0].n for group in ground)
    is_alone = sum(parents[0].get(group, 0) for group in {*valence, *filled} - set(closed)) == 1
    for one, energy in ((moved(one.filled), one.energy) for one in _low(atom) if moved(one.filled) not in parents):
        new, levels = [group[0] for group in one if group not in filled | ground], level_count(one)
        # Unless the ion has one electron alone, an empty d or a higher n serves better as a correlating orbital.
        is_valence = all(shell.n <= n and shell.l < 2 for shell in new)
        is_near = all(shell.n <= n or (shell.n == n + 1 and _RESONANT * (lowest + energy) < highest) for shell in new)
        fits = levels + sum(map(level_count, parents + others)) <= _MOST_LEVELS
        fits &= all(one.get(g) == filled[g] for g in closed) and _has_inner_shells(one, [filled, *parents, *others])
        if not energy or (fits and (is_valence or (is_near and is_alone))):
            others.append(one)
        else:
            skipped.append(Threshold(name_of(one), float(lowest + energy)))
    return IonConfigurations(
        parents, others, polarized, shut, rigid, tuple(sorted(skipped, key=lambda x: x.energy)[:1])
    )


def _has_inner_shells(filled: Filling, held: list[Filling]) -> bool:
    below = (subshells(group[0].n - 1, group[0].l) for group in filled if group[0].n > group[0].l + 1)
    return all(any(group in one for one in (filled, *held)) for group in below)


def _vacancies(atom: Atom, filled: Filling) -> dict[Group, float]:
    """With their binding energies, which for a shell that is empty are those of the ground configuration."""
    binding = bindings(atom, search_of(atom, None).ground) | bindings(atom, filled)
    return {group: energy for group, energy in binding.items() if filled.get(group, 0) < capacity(group)}


def decays_of(atom: Atom, filled: Filling) -> tuple[list[Filling], list[Filling]]:
    """The configurations of the atom that a photon may leave, and those of the ion that an Auger electron may."""
    binding, vacant = bindings(atom, filled), _vacancies(atom, filled)
    drops = [(a, hole) for a in filled for hole in vacant if vacant[hole] > binding[a]]
    ions = [moved(filled, (min(binding, key=binding.__getitem__), -1))]  # its other terms may lie lower
    for (a, hole), b in itertools.product(drops, filled):
        if b != hole and filled[b] > (a == b) and _GAINED * vacant[hole] > binding[a] + binding[b]:
            ions.append(moved(filled, (a, -1), (b, -1), (hole, 1)))
    return [moved(filled, (a, -1), (hole, 1)) for a, hole in drops], distinct(ions)


def distinct(fillings: Iterable[Filling]) -> list[Filling]:
    return [dict(one) for one in dict.fromkeys(tuple(one.items()) for one in fillings)]
