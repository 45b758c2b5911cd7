"""A best-first search for the low configurations of an ion, by single excitations from the ground configuration."""

import functools
import heapq
import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

from .. import units
from .._atom.atom import Atom
from .._atom.configuration import Filling, by_n_and_l, capacity, filling
from .._atom.shells import Shell, subshells
from .._basis.splines import Basis, Grid
from .._numerics.arrays import Array
from .configuration_average import AverageField, ConfigurationAverage

_HIGHEST_L, _RYDBERG = 3, 3  # an electron goes up to f, and so many n beyond the outermost shell
# A configuration lies above its parent by at least this share of the gap in the parent's field, less the relaxation
# of a d or f shell in hartree. Those that lie too high even so are never solved.
_SHARE_OF_GAP, _RELAXATION = 0.35, 0.06
_MOST_CONFIGURATIONS = 400
Occupations = tuple[tuple[tuple[Shell, ...], int], ...]


class Configuration(NamedTuple):
    """`energy` estimates its lowest level, above that of the ground configuration."""

    occupations: Occupations
    energy: float

    @property
    def filled(self) -> Filling:
        return dict(self.occupations)

    @property
    def odd(self) -> bool:
        return sum(group[0].l * count for group, count in self.occupations) % 2 == 1

    @property
    def uncertainty(self) -> float:
        return 0.03 * abs(self.energy) + 3000 * units.inverse_cm

    def name(self, ground: Filling) -> str:
        """The shells that are open or that the two do not share, and an outermost s²."""
        shown = [
            (group, count)
            for group, count in self.occupations
            if not count == ground.get(group) == capacity(group) or (group == self.occupations[-1][0] and count == 2)
        ]
        return " ".join(group[0].nl + f"{count}" * (count > 1) for group, count in shown or self.occupations[-1:])


def _key(filled: Filling) -> Occupations:
    return tuple((group, count) for group, count in by_n_and_l(filled) if count)


class ConfigurationSearch:
    """The configurations of one ion, with a cache of those already solved."""

    def __init__(self, atom: Atom, basis: Basis | None) -> None:
        self.ground = filling(atom._element, atom.electrons)
        self._outer, z = max(group[0].n for group in self.ground), max(atom.charge + 1, 1)
        reach = min(self._outer, 1 + math.sqrt(z)) + _RYDBERG - 1
        own = Basis(26 + 2 * self._outer, 6, reach * (2 * reach + 12) / z)  # a coarse one serves for differences
        atom = atom if basis else Atom(Z=atom.Z, electrons=atom.electrons, c=atom.c)
        self._average = ConfigurationAverage(atom, basis or own)
        self._solved: dict[Occupations, tuple[float, AverageField]] = {}
        self._children = functools.cache(self._excitations)
        self._origin, field = self._solve(_key(self.ground), None)
        self.binding = -max(field.eigenvalue(group[-1]) for group in self.ground)  # about the ionization energy

    def _solve(self, key: Occupations, parent: Occupations | None) -> tuple[float, AverageField]:
        if key not in self._solved:
            field = self._average.field(dict(key), self._solved[parent][1].potential if parent else None)
            self._solved[key] = self._average.lowest(dict(key), field), field
        return self._solved[key]

    def estimate(self, filled: Filling) -> Configuration:
        return Configuration(key := _key(filled), self._solve(key, _key(self.ground))[0] - self._origin)

    def orbitals(self, filled: Filling, shells: list[Shell]) -> tuple[Grid, Array, list[float]]:
        """Some of those of a configuration, in its own field, and their eigenvalues."""
        field = self._solve(_key(filled), _key(self.ground))[1]
        return self._average.grid, self._average.orbitals(field, shells), list(map(field.eigenvalue, shells))

    def is_last(self, filled: Filling) -> bool:
        """Whether configurations that are never searched, of a higher n or with g, may lie below this one."""
        added = [group[0] for group in filled if group not in self.ground]
        return any(
            s.n + min(s.l, 1) > self._outer + _RYDBERG or (s.l == _HIGHEST_L and s.n > max(self._outer - 2, 4))
            for s in added
        )

    def _excitations(self, key: Occupations) -> list[tuple[float, Occupations]]:
        """Single excitations, each with a lower bound on its energy. A Rydberg series is climbed one n at a time."""
        filled, targets = dict(key), []
        for l in range(_HIGHEST_L + 1):
            for group in (subshells(n, l) for n in range(l + 1, self._outer + _RYDBERG + 1)):
                inner = filled.get(subshells(group[0].n - 1, l)) if group[0].n > l + 1 else True
                targets += [group] * bool(inner and filled.get(group, 0) < capacity(group))
        kappas = {shell.kappa for group in (*filled, *targets) for shell in group}
        field, found = self._average.in_potential(self._solved[key][1].potential, kappas), []
        for hole, into in ((hole, into) for hole in filled for into in targets if hole != into):
            gap = field.eigenvalue(into[0]) - field.eigenvalue(hole[-1])
            least = min(gap, _SHARE_OF_GAP * gap) - _RELAXATION * (hole[0].l >= 2 and filled[hole] > 1)
            found.append((least, _key(filled | {hole: filled[hole] - 1, into: filled.get(into, 0) + 1})))
        return found

    def below(self, ceiling: float, wanted: Callable[[Filling], bool] = lambda _: True) -> Iterator[Configuration]:
        """In about rising order, up to this energy and its uncertainty. Only those `wanted` are followed further."""
        start = _key(self.ground)
        waiting: list[tuple[float, bool, Occupations, Occupations]] = [(0.0, True, start, start)]
        seen, top = set[Occupations](), ceiling + Configuration((), ceiling).uncertainty
        while waiting and len(seen) < _MOST_CONFIGURATIONS:
            energy, is_solved, key, parent = heapq.heappop(waiting)
            if is_solved:
                yield from [Configuration(key, energy)] * wanted(dict(key))
                for least, child in self._children(key):
                    if energy + least < top and child not in seen and child != start and wanted(dict(child)):
                        heapq.heappush(waiting, (energy + least, False, child, key))
            elif key not in seen:
                seen.add(key)
                if (energy := self._solve(key, parent)[0] - self._origin) < top:
                    heapq.heappush(waiting, (energy, True, key, parent))


@functools.lru_cache(maxsize=4)
def _search(atom: Atom, basis: Basis | None) -> ConfigurationSearch:
    return ConfigurationSearch(atom, basis)


def search_of(atom: Atom, basis: Basis | None) -> ConfigurationSearch:
    """The calculation's `basis` is used only with an external potential, which it is known to resolve."""
    return _search(atom, basis if atom.potential else None)
