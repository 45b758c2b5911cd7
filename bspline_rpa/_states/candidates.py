"""A quick estimate of the low levels of an ion, which tells the CI its references and what to correlate.

Each configuration begins where its own mean field has it. Its levels follow from the spin-orbit interaction and the
Slater integrals of its open shells, reduced as in Cowan, The Theory of Atomic Structure and Spectra, Ch. 16 (recalled).
"""

import functools
import math
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from .._atom.atom import Atom
from .._atom.configuration import Filling, open_shells
from .._atom.shells import Shell, subshells
from .._basis.splines import Basis, Grid
from .._basis.symmetry import SCALAR, Symmetry
from .._ci.configurations import Configurations
from .._ci.internal import InternalHamiltonian
from .._ci.multireference import lowest_levels
from .._ci.parentage import Sector
from .._mbpt.fields import Orbitals
from .._mbpt.pair_integrals import PairIntegrals
from .._mbpt.valence_hamiltonian import interaction_of
from .._mcdf.low_configurations import Configuration, ConfigurationSearch, search_of
from .._numerics.arrays import Array
from .multireference import Target
from .references import References, low_configurations
from .space import Selection

_REDUCED = 0.22  # by which correlation narrows the terms of a neutral atom
_WITHIN, _BETWEEN = 0.08, 0.4  # the margins: a share of the energy within a configuration, and of its own uncertainty
_S_HOLE = 0.3  # by which spⁿ⁺¹ may sink, as it mixes with s²pⁿ⁻¹d
_MOST_CONFIGURATIONS = 40
Wanted = int | Selection


class Candidate(NamedTuple):
    energy: float  # above the ground level
    symmetry: Symmetry
    configuration: Configuration
    number: int  # among the levels of its configuration and symmetry
    margin: float

    @property
    def within(self) -> float:
        """The part of the margin that belongs to its place in the configuration."""
        return _WITHIN * abs(self.energy - self.configuration.energy)


class _Reduced(PairIntegrals):
    """Without the spherical field, which the orbital energies hold. Exchange between shells is reduced twice."""

    def __init__(self, grid: Grid, sets: Sequence[Orbitals], shells: Sequence[Shell], scale: float) -> None:
        super().__init__(grid, sets)
        self._shells, self._scale = dict(zip(sets, shells, strict=True)), scale

    def _vertex(self, k: int, bra: Orbitals) -> tuple[Array, Array]:
        (rows, vertex), own = super()._vertex(k, bra), self._shells[bra]
        factors = np.array(
            [math.sqrt(self._scale) * (k > 0) if x.nl == own.nl else self._scale for x in self._shells.values()]
        )
        return rows, None if vertex is None else vertex * factors[rows >= 0, None, None]


@functools.lru_cache(maxsize=128)
def _levels_of(
    search: ConfigurationSearch, one: Configuration, charge: int, count: int
) -> list[tuple[float, Symmetry, int]]:
    """The lowest of each symmetry, counted from the lowest of all."""
    if not (opened := open_shells(one.filled)):
        return [(0.0, SCALAR, 0)]
    shells = [shell for group in opened for shell in group]
    grid, values, energies = search.orbitals(one.filled, shells)
    sets = [Orbitals(shell.kappa, np.zeros(1), own[None]) for shell, own in zip(shells, values, strict=True)]
    every, scale = np.arange(len(shells)), 1 - _REDUCED / math.sqrt(1 + charge / 3)
    g = _Reduced(grid, sets, shells, scale).tensor(sets, sets, every, every)
    H = InternalHamiltonian(np.array([shell.kappa for shell in shells]), every, np.diag(energies), interaction_of(g))
    sector = Sector(Configurations(tuple(shells), np.array([list(opened.values())])))
    found = [
        (E, own, n) for own in sector.by_symmetry for n, E in enumerate(lowest_levels(H.matrix(sector, own), count)[0])
    ]
    return [(energy - min(found)[0], *rest) for energy, *rest in found]  # type: ignore[misc]


def has_s_hole(search: ConfigurationSearch, one: Configuration) -> bool:
    """Whether it is ns npᵏ⁺¹ beside the ground configuration ns² npᵏ, for an n that has a d shell."""
    n, ground = max(group[0].n for group in search.ground), search.ground
    s, p = subshells(n, 0), subshells(n, 1)
    return n > 2 and p in ground and one.filled == ground | {s: 1, p: ground[p] + 1}


def _margin(atom: Atom, search: ConfigurationSearch, one: Configuration) -> float:
    own = _BETWEEN * one.uncertainty / math.sqrt(1 + max(atom.charge, 0) / 3) * bool(one.energy)
    return own + _S_HOLE * one.energy * has_s_hole(search, one) / math.sqrt(1 + max(atom.charge, 0) / 3)


def candidates_of(atom: Atom, search: ConfigurationSearch, one: Configuration, count: int) -> list[Candidate]:
    margin, listed = _margin(atom, search, one), _levels_of(search, one, max(atom.charge, 0), count + 2)
    return [Candidate(one.energy + energy, own, one, n, margin + _WITHIN * energy) for energy, own, n in listed]


def groups_of(levels: Sequence, wanted: Wanted) -> list[tuple[list, int]]:
    """The levels that compete for each count."""
    if isinstance(wanted, int):
        return [(list(levels), wanted)]
    return [([level for level in levels if level.symmetry == one], count) for one, count in wanted]


def top_of(levels: Sequence, count: int) -> float:
    """Infinite if there are too few."""
    return sorted(level.energy for level in levels)[count - 1] if len(levels) >= count else math.inf


def total_count(wanted: Wanted) -> int:
    return wanted if isinstance(wanted, int) else sum(count for _, count in wanted)


def low_candidates(
    atom: Atom, search: ConfigurationSearch, configurations: Iterable[Configuration], wanted: Wanted
) -> list[Candidate]:
    """From these configurations in about rising order, as far as they may come among the wanted levels."""
    found = list[Candidate]()
    for _, one in zip(range(_MOST_CONFIGURATIONS), configurations, strict=False):
        top = max(top_of(*group) for group in groups_of(found, wanted))
        if one.energy - 2 * one.uncertainty > top + _S_HOLE * one.energy * _may_sink(search, found):
            break
        if one.energy - 4 * _margin(atom, search, one) <= top:
            found += candidates_of(atom, search, one, total_count(wanted))
    return sorted(found)


def _may_sink(search: ConfigurationSearch, found: Sequence[Candidate]) -> bool:
    """Whether a configuration with a hole in s is still to come."""
    n = max(group[0].n for group in search.ground)
    is_open = any(group[0][:2] == (n, 1) for group in open_shells(search.ground))
    return n > 2 and is_open and not any(has_s_hole(search, one) for one in {x.configuration for x in found})


def distance(a: Filling, b: Filling) -> int:
    """The electrons that differ. Those of a compact shell count twice, so two steps of a Rydberg series are 2 apart."""
    return sum(abs(a.get(x, 0) - b.get(x, 0)) * (1 + (max(a.get(x, 0), b.get(x, 0)) > 1)) for x in a | b)


def margin_beside(one: Candidate, other: Filling) -> float:
    """The estimates of similar configurations err together."""
    return one.within + one.margin / 6 if distance(one.configuration.filled, other) <= 2 else one.margin


def chosen_from(candidates: Sequence[Candidate], wanted: Wanted) -> Iterator[Candidate]:
    """Those that may lie below the last of the wanted ones."""
    for own, count in groups_of(candidates, wanted):
        last = own[:count][-1]
        yield from (one for one in own if one.energy - margin_beside(one, last.configuration.filled) <= last.energy)


def targets_of(references: References, chosen: Iterable[Candidate]) -> tuple[Target, ...]:
    counts: dict[tuple[Symmetry, tuple[int, ...]], int] = {}
    for one in sorted(chosen):
        key = one.symmetry, tuple(references.row_of(one.configuration.filled).tolist())
        counts[key] = max(counts.get(key, 0), one.number + 1)
    return tuple(Target(*key, count) for key, count in counts.items())


def has_excited_core(atom: Atom, core: Sequence[Shell], wanted: Wanted, basis: Basis | None) -> bool:
    """Whether a level with a hole in these shells lies among the wanted ones."""

    def has_hole(filled: Filling) -> bool:
        return any(filled.get(subshells(shell.n, shell.l), 0) < 4 * shell.l + 2 for shell in core)

    search = search_of(atom, basis)
    if not any(one.energy for one in search.below(search.binding, has_hole)):
        return False
    candidates = low_candidates(atom, search, low_configurations(atom, search), wanted)
    return any(
        has_hole(one.configuration.filled) for own, count in groups_of(candidates, wanted) for one in own[:count]
    )
