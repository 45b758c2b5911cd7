"""The core, the internal shells and the reference configurations of a CI of three or more electrons."""

import dataclasses
import math
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Int

from .._atom.atom import Atom
from .._atom.configuration import Filling, capacity, filling, moved, open_shells, parse_core, written
from .._atom.designations import parse_configuration
from .._atom.shells import Shell, in_order, spell, subshells
from .._ci.configurations import Configurations
from .._ci.space import Space
from .._ci.terms import number_of
from .._errors import InputError
from .._mbpt.core import lowest_outside
from .._mbpt.partial_waves import ALL_ORDER, SECOND_ORDER
from .._mcdf.low_configurations import Configuration, ConfigurationSearch
from .._mcdf.space import active_shells
from .._numerics.arrays import Array
from .methods import CI

HIGHEST_L = 5
_FEW = 12  # configurations, which are sooner solved one by one than searched


class References(NamedTuple):
    """Each row of `occupations` has, for each active subshell, the electrons of its whole shell nl."""

    space: Space
    occupations: Int[Array, "reference active"]
    is_complete: bool = False  # whether every configuration of these shells is a reference
    auxiliary: int = 0  # the last rows, which only give an orbital to a shell below those of the references

    @property
    def _named(self) -> Int[Array, "reference active"]:
        return self.occupations[: len(self.occupations) - self.auxiliary]

    def rows(self, occupations: Int[Array, "... active"]) -> Int[Array, "... shell"]:
        return occupations[..., np.unique([number_of(shell) for shell in self.space.active], return_index=True)[1]]

    def row_of(self, filled: Filling) -> Int[Array, " shell"]:
        return self.rows(np.array([filled.get(subshells(shell.n, shell.l), 0) for shell in self.space.active]))

    @property
    def configurations(self) -> Configurations:
        listed = Configurations(self.space.active, self.rows(self._named))
        return listed.among(listed.occupations).excited(self.space.electrons * self.is_complete)

    def filling_of(self, row: Sequence[int]) -> Filling:
        """With the core."""
        groups = dict.fromkeys(subshells(shell.n, shell.l) for shell in self.space.active)
        closed = {group: capacity(group) for group in (subshells(shell.n, shell.l) for shell in self.space.core)}
        return closed | {group: int(count) for group, count in zip(groups, row, strict=True) if count}

    def estimates(self, search: ConfigurationSearch) -> Iterable[Configuration]:
        """Of the lowest level of each, in about rising order."""
        if self.is_complete and len(self.configurations) > _FEW:
            return search.below(math.inf, self.holds)
        return sorted(
            (search.estimate(self.filling_of(row)) for row in self.configurations.occupations),
            key=lambda one: one.energy,
        )

    def of_only(self, fillings: Sequence[Filling]) -> "References":
        """These alone, with the same core. Of the shells that only others filled, those below one of theirs stay."""
        held = {shell for one in fillings for group in one for shell in group}
        unfilled = {shell for shell, q in zip(self.space.active, self.occupations.T, strict=True) if not q.any()}
        kept = [
            s
            for s in self.space.active
            if any(s.l == x.l and s.n <= x.n for x in held) or self.occupations[0, self.space.active.index(s)]
        ]
        kept += [s for s in unfilled if s == lowest_outside((*self.space.core, *kept), s.kappa)]
        occupations = np.array([[one.get(subshells(s.n, s.l), 0) for s in in_order(kept)] for one in fillings])
        return References(dataclasses.replace(self.space, active=in_order(kept)), occupations)

    def with_shells(self, added: Iterable[Shell]) -> "References":
        """Internal ones that no reference fills."""
        active = in_order({*self.space.active, *added})
        occupations = np.zeros((len(self.occupations), len(active)), int)
        occupations[:, list(map(active.index, self.space.active))] = self.occupations
        return self._replace(space=dataclasses.replace(self.space, active=active), occupations=occupations)

    @property
    def spelled(self) -> str:
        if self.is_complete:
            return spell(self.space.active)
        groups = [subshells(shell.n, shell.l) for shell in self.space.active]
        return ", ".join(
            written({group: n for group, n in zip(groups, row, strict=True) if n})
            .replace("^1 ", " ")
            .removesuffix("^1")
            .replace("^", "")
            for row in self._named.tolist()
        )

    def holds(self, filled: Filling) -> bool:
        own = [filled.get(subshells(shell.n, shell.l), 0) for shell in self.space.active]
        is_inside = self.row_of(filled).sum() == self.space.electrons and all(
            group[0] in self.space.orbitals for group, count in filled.items() if count
        )
        return is_inside and (self.is_complete or own in self._named.tolist())

    def with_correlating(self, atom: Atom) -> "References":
        """With an empty shell that the outermost mixes with so strongly that it must be internal.

        That is a d of its own size for s²pⁿ from n = 3 on, and the p of an s² outside an open d shell.
        """
        held = {shell: q for shell, q in zip(self.space.active, self.occupations.max(0), strict=True) if q}
        outer = max(held, key=lambda shell: (shell.n, shell.l))
        opened = open_shells(filling(atom._element, atom.electrons))
        highest = max(shell.l for shell, q in zip(self.space.active, self.occupations[0], strict=True) if q)
        if highest == 2 and outer.l == 0 and held[outer] == 2:
            return self.with_shells(subshells(outer.n, 1))
        if highest < 2 and any(group[0].n > 2 for group in opened):
            return self.with_shells(subshells(lowest_outside(self.space.orbitals, 2).n, 2))
        return self


def valence_groups(atom: Atom) -> list[tuple[Shell, ...]]:
    """The open shells, with the s and p of the highest n unless an open d or f shell of that n lies outside them."""
    filled = filling(atom._element, atom.electrons)
    if atom.core is not None:
        return [group for group in filled if not set(group) <= set(parse_core(atom.core))]
    n = max(group[0].n for group in filled)
    opened = [group for group, count in filled.items() if count < capacity(group)]
    outer = [group for group in filled if group[0].n == n]
    if deep := [group for group in outer if group[0].l >= 2]:
        return opened or deep[-1:]
    if any(group[0].l == 3 for group in opened) and len(outer) > 1:  # 5s and 5p lie outside 4f, and are closed
        return opened
    return list(dict.fromkeys(opened + outer))


def _s_partners(
    varied: Iterable[tuple[Shell, ...]], fillings: list[Filling], order: str
) -> Iterator[tuple[Shell, ...]]:
    """An open p shell mixes with the s of its n, by s² ↔ p². So do the terms of dⁿ, by s ↔ d.

    That is the three-body term of Trees (Phys. Rev. 129, 1220 (1963); recalled), which Σ lacks. Beside f³ to f¹³ it
    costs too much, and the cluster equations allow no hole under the p of the core.
    """
    f = max((q for one in fillings for group, q in one.items() if group[0].l == 3 and q < 14), default=0)
    for group in varied:
        has_terms = order != ALL_ORDER and f < 3 and any(1 < one.get(group, 0) + f < 9 for one in fillings)
        if group[0].l == 1 or (group[0].l == 2 and has_terms):
            yield subshells(group[0].n, 0)


def references_of(
    atom: Atom, fillings: list[Filling], is_complete: bool = False, order: str = SECOND_ORDER
) -> References:
    """A shell is internal if it is a valence shell, or is not full in some reference, or lies below such a one.

    `order` is that of Σ.
    """
    ground = filling(atom._element, atom.electrons)
    varied = {
        group
        for one in fillings
        for group in one | ground
        if one.get(group, 0) != capacity(group) or group not in ground
    }
    partners = [own for own in _s_partners(varied, fillings, order) if own in ground and atom.core is None]
    active = {shell for group in (*valence_groups(atom), *varied, *partners) for shell in group}
    closed = [shell for group in ground for shell in group if shell not in active]
    if atom.core is None and (buried := [s for s in active if s._replace(n=s.n + 1) in closed]):
        active |= {shell for shell in closed if (shell.n, shell.l) > min((s.n, s.l) for s in buried)}
    core = in_order(shell for shell in closed if shell not in active)
    held = {*core, *(shell for one in fillings for group, count in one.items() if count for shell in group)}
    if skipped := [s for s in active if s.n > s.l + 1 and s._replace(n=s.n - 1) not in held]:
        raise InputError(
            f"The references of {atom.name} have {spell(skipped)} without the shell below it: add one that fills that."
        )
    if atom.core is not None and (opened := active & set(parse_core(atom.core))):
        raise InputError(f"The references open {spell(opened)}, which is in the stated core: state a smaller one.")
    if high := [shell for shell in active if shell.l > HIGHEST_L]:
        raise InputError(f"The references have {spell(high)}, and an internal shell may have l up to {HIGHEST_L}.")
    if inside := [s for s in active if s._replace(n=s.n + 1) in core]:
        raise InputError(f"{spell(inside)} of {atom.name} lies under a shell of the stated core: state a smaller one.")
    shells = in_order(active)
    occupations = np.array([[one.get(subshells(s.n, s.l), 0) for s in shells] for one in fillings])
    return References(Space(core, shells, atom.electrons - capacity(core)), occupations, is_complete)


def written_out(atom: Atom, text: str) -> Filling:
    """A shell of the ground configuration that is not named is full in the core, and else as the electrons allow."""
    ground, valence = filling(atom._element, atom.electrons), valence_groups(atom)
    named = {subshells(n, l): count for n, l, count in parse_configuration(text) or ()}
    found = {group: count for group, count in ground.items() if group not in valence} | named
    for group in (group for group in ground if group not in found):
        found[group] = capacity(group) * (atom.electrons - sum(found.values()) >= capacity(group))
    if sum(found.values()) != atom.electrons:
        raise InputError(f"The reference {text!r} has not the {atom.electrons} electrons of {atom.name}: correct it.")
    return found


def with_lower_members(fillings: Sequence[Filling]) -> list[Filling]:
    """With those of a Rydberg series whose shells none of them has, since an orbital must be orthogonal to these."""
    found = list(fillings)
    for filled, group in ((one, group) for one in fillings for group in one):
        for lower in (subshells(n, group[0].l) for n in range(group[0].l + 1, group[0].n)):
            if not any(lower in one for one in found):
                found.append(moved(filled, (group, -1), (lower, 1)))
    return found


def named_references(atom: Atom, method: CI, search: ConfigurationSearch) -> References:
    """Shells stand for all their configurations. Their orbitals are those of the lowest that fills each."""
    if not isinstance(method.references, str):
        named = [moved(written_out(atom, text)) for text in method.references or ()]
        lower = with_lower_members(named)[len(named) :]
        return references_of(atom, named + lower, order=method.core)._replace(auxiliary=len(lower))
    ground, fillings = search.ground, [search.ground]
    groups = dict.fromkeys(subshells(s.n, s.l) for s in active_shells(atom, method.references, ground))
    last = max(valence_groups(atom), key=lambda group: (ground[group] < capacity(group), group[0].n, group[0].l))
    for group in groups:
        if group not in ground:
            fillings.append(ground | {last: ground[last] - 1, group: 1})
    closed = [ground | {group: 0} for group in groups if group in ground]  # which makes them internal
    space = references_of(atom, fillings + closed, order=method.core).space
    occupations = np.array([[one.get(subshells(s.n, s.l), 0) for s in space.active] for one in fillings])
    return References(space, occupations, True)


def low_configurations(atom: Atom, search: ConfigurationSearch) -> Iterator[Configuration]:
    """In about rising order, and without those that have a hole in a core that is stated."""
    closed = () if atom.core is None else parse_core(atom.core)
    core = {group: count for group, count in search.ground.items() if set(group) <= set(closed)}
    return search.below(2 * search.binding, lambda filled: all(filled.get(group) == n for group, n in core.items()))
