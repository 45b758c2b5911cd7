"""All transitions among a set of levels."""

import dataclasses
import itertools
from collections import defaultdict
from collections.abc import Mapping
from typing import Any

import numpy as np

from .._angular.symmetry import Symmetry
from .._bound.lifetimes import missed_decays_matter, two_photon_rate
from .._bound.transitions import Transitions
from .._errors import InputError, flag, integer
from .._io import plots
from .._io.table import Column, Table
from .._machine.arrays import Array
from .._machine.devices import Device
from .._machine.progress import report
from .._radial.multipoles import GAUGES, LARGEST_RANK, is_electric, multipole_in, multipole_name, parse_multipole
from .._response.resolvent import Resolvent
from .._results.calculation import calculation
from .._results.result import result, static
from .grotrian import grotrian
from .levels import Levels
from .measured import level_energies
from .response import answer
from .theory import Pair, Theory
from .tuning import tuned

_BATCH = 24
_DEGENERATE = 1e-13  # hartree
_DOMINANT = 100


@dataclasses.dataclass(frozen=True, eq=False)
class Among:
    """What was asked for."""

    ground: Levels
    polarization: bool
    measured: tuple[int, ...]
    tuned: bool
    shown: tuple[int, ...] | None = None  # the lines to print, if not all

    def facts(self) -> dict[str, Any]:
        measured = [self.ground.labels[i] for i in self.measured]
        return self.ground._theory.facts() | {
            "polarization": self.polarization,
            "measured_levels": measured,
            "tuned": self.tuned,
        }

    def heading(self, what: str) -> tuple[str, ...]:
        how = f"with{'' if self.polarization else 'out'} core polarization"
        given = f"; {len(self.measured)} of the {len(self.ground)} energies are given" * bool(self.measured)
        return *self.ground._theory.heading(
            what.replace("the lowest ", "")
        ), how + given + ", and the terms tuned to them" * self.tuned


@result
class LevelTransitions(Transitions):
    """The levels keep the numbers that they have in `levels`, even where given energies change their order."""

    _request: Among = static()  # type: ignore[assignment]
    _errors: Array = None  # of the amplitudes

    @property
    def rate_uncertainty_per_s(self) -> Array:
        """For two electrons outside a polarized core, with that of the energies that were not given. Otherwise NaN."""
        if self._errors is None:
            return np.full(len(self), np.nan)
        errors = np.where(np.isin(np.arange(len(self.labels)), self._request.measured), 0.0, self.levels.uncertainty)
        names = [(name.ls.configuration, name.term) for name in self.levels._names]
        within = np.array([names[a] == names[b] for a, b in zip(self.upper, self.lower, strict=True)])
        # The levels of one term err together, so their interval is no worse in proportion than the level itself.
        scale = np.where(within, self.level_energy[self.upper], self.energy)
        in_energy = np.maximum(errors[self.upper], errors[self.lower]) / scale
        powers = np.array([2 * one.J + 1 for one in self._multipoles])
        in_amplitude = self._errors / np.maximum(abs(self._amplitudes[0]), 1e-300)
        return self.rate_per_s * np.hypot(2 * in_amplitude + in_amplitude**2, powers * in_energy)

    @property
    def levels(self) -> Levels:
        return self._request.ground

    @property
    def gauge_gap(self) -> Array:
        """|length − velocity| over the larger of the two strengths. NaN for a magnetic line, which has one form."""
        length, velocity = self._amplitudes**2
        gap = abs(length - velocity) / np.maximum(np.maximum(length, velocity), 1e-300)
        return np.where([is_electric(one) for one in self._multipoles], gap, np.nan)

    @property
    def lifetime_s(self) -> Array:
        """For each level. NaN if it can autoionize, or if 1% of its decay may be by two photons or to a level that
        is not in the set."""
        found, theory = self.levels, self.levels._theory
        total = np.bincount(self.upper, self.rate_per_s, len(found))
        unknown = missed_decays_matter(found.total_energy, self._symmetries, total, theory.missed)
        unknown |= found.total_energy > theory.limit
        kinds = [(name.term, symmetry) for name, symmetry in zip(found._names, self._symmetries, strict=True)]
        photons = found.energy - found.energy[[kinds.index(kind) for kind in kinds]]  # to the lowest of the same term
        unknown |= total < _DOMINANT * two_photon_rate(photons, theory.mean_radius)
        return np.where(unknown, np.nan, np.divide(1, total, out=np.full(len(total), np.inf), where=total > 0))

    @property
    def _ls_labels(self) -> tuple[str, ...]:
        return self.levels.ls_labels

    @property
    def _computed_energy(self) -> Array:
        return np.where(np.isin(np.arange(len(self.labels)), self._request.measured), self.levels.energy, np.nan)

    @property
    def _sound(self) -> Array:
        every = np.arange(len(self))
        return np.isin(every, every if self._request.shown is None else self._request.shown)

    def grotrian(self, ax: plots.Axes = None) -> plots.Axes:
        """The levels, joined by the lines that take more than 1% of a decay."""
        share = self.rate_per_s / np.maximum(np.bincount(self.upper, self.rate_per_s)[self.upper], 1e-300)
        lines = [line for line in zip(self.upper, self.lower, share, strict=True) if line[2] > 0.01]
        title = f"{self.levels.atom.name}: levels and lines"
        return grotrian(ax, title, self.level_energy, self.levels._names, self._symmetries, lines)

    def _table(self) -> Table:
        table = super()._table()
        columns = [column for column in table.columns if column.key != "physical"]
        after = [column.key for column in columns].index("gf_velocity") + 1
        columns.insert(after, Column("gauge_gap", "gap", "", self.gauge_gap, ".3f"))
        if self._errors is not None:
            rate = [column.key for column in columns].index("rate_per_s") + 1
            columns.insert(rate, Column("rate_uncertainty_per_s", "+-", "1/s", self.rate_uncertainty_per_s, ".1e"))
        if self._request.shown is None:
            return dataclasses.replace(table, columns=tuple(columns))
        rows, weight = self._request.shown, 2 * self.J[self.lower] + 1
        columns.insert(after + 1, Column("f_length", "f length", "", self.gf_length / weight, ".4e"))
        some = tuple(dataclasses.replace(column, values=[column.values[i] for i in rows]) for column in columns)
        heading = self._request.heading(
            f"{self.multipoles[rows[0]]} lines of the ground term, among {len(self.labels)} levels"
        )
        return Table(heading, some, table.facts, "lines")


def _amplitudes(theory: Theory, kind: Symmetry, pairs: list[Pair], omega: Array, polarized: bool) -> Array:
    """As [(length, velocity, the uncertainty of the first), pair]."""
    resolvent = Resolvent(theory.core_problem(kind)) if polarized and theory.space.core else None
    found = np.full((3, len(pairs)), np.nan)
    for first, gauge in itertools.product(range(0, len(pairs), _BATCH), range(1 + is_electric(kind))):
        report(f"{multipole_name(kind)} lines {first + 1} to {min(first + _BATCH, len(pairs))} of {len(pairs)}")
        part = slice(first, first + _BATCH)
        T = multipole_in(theory.atom, kind, theory.grid.r, omega[part] / theory.atom.c, GAUGES[gauge])
        if not resolvent:
            found[gauge:2, part] = theory.bare(pairs[part], T)
            continue
        found[gauge:2, part], errors = theory.polarized(
            pairs[part], T, resolvent.problem, *answer(resolvent, T, omega[part])
        )
        if gauge == 0:
            found[2, part] = errors
    return found


@calculation
def level_transitions(
    ground: Levels,
    rank: int = 2,
    polarization: bool = True,
    energies: Mapping[str, float | str] | None = None,
    *,
    tune: bool = False,
    device: Device = None,
) -> LevelTransitions:
    """Given `levels`, it is `transitions(found, rank=2, polarization=True, energies=None, tune=False)`.

    `polarization` lets the closed core respond to each photon, to all orders. `energies` maps labels to measured
    energies above the lowest level, which take the place of the computed ones in wavelengths and rates. With
    `tune` they also correct how the LS terms mix, on which the lines between terms of different spin depend.
    """
    if not isinstance(ground, Levels):
        raise InputError("Transitions join several levels: pass all the levels, not one of them.")
    rank, polarization = integer("rank", rank, 1, LARGEST_RANK), flag("polarization", polarization)
    (energy, measured), symmetries = level_energies(ground, energies), ground._symmetries
    theory = ground._theory
    if flag("tune", tune):
        if not measured:
            raise InputError("tune fits the terms to measured levels: give them as energies.")
        theory = tuned(theory, energy)
    joined: dict[Symmetry, list[Pair]] = defaultdict(list)
    for lower, upper in itertools.combinations(range(len(ground)), 2):
        first, second = symmetries[upper], symmetries[lower]
        if abs(energy[upper] - energy[lower]) > _DEGENERATE:
            for k in range(max(round(abs(first.J - second.J)), 1), min(round(first.J + second.J), rank) + 1):
                joined[Symmetry(k, first.odd != second.odd)].append((upper, lower))
    if not joined:
        raise InputError(
            f"No photon of rank {rank} or less joins {' and '.join(ground.labels)}"
            f"{' to another level' * (len(ground) == 1)}: ask for more levels, or raise rank."
        )
    rows = []
    for kind, pairs in joined.items():
        # A strength belongs to the wave functions, so it is taken at their own energies.
        omega = np.maximum([ground.energy[upper] - ground.energy[lower] for upper, lower in pairs], _DEGENERATE)
        amplitudes = _amplitudes(theory, kind, pairs, omega, polarization)
        rows += [
            (*sorted(pair, key=lambda i: -energy[i]), kind, a) for pair, a in zip(pairs, amplitudes.T, strict=True)
        ]
    uppers, lowers, kinds, found = zip(*sorted(rows, key=lambda row: row[:3]), strict=True)
    request = Among(ground, polarization, measured, bool(tune))
    lines, (amplitudes, errors) = (np.array(uppers), np.array(lowers)), np.split(np.transpose(found), [2])
    known = None if np.isnan(errors).all() else errors[0]
    return LevelTransitions(energy, *lines, amplitudes, ground.labels, symmetries, kinds, request, _errors=known)


@calculation
def level_lines(ground: Levels, multipole: str, count: int) -> LevelTransitions:
    """The lowest lines of one multipole that end on the ground term, as the command `lines` prints them."""
    kind, names, count = parse_multipole(multipole), ground._names, integer("count", count, 1, 10**6)
    found = level_transitions(ground, max(kind.J, 2))
    terms = [(name.ls.configuration, name.term) for name in names]
    rows = [i for i, one in enumerate(found._multipoles) if one == kind and terms[found.lower[i]] == terms[0]]
    if not rows:
        raise InputError(
            f"No {multipole_name(kind)} line joins the ground term of {ground.atom.name} to one of these {len(ground)} "
            "levels: ask for more levels, a larger active space or another multipole."
        )
    return dataclasses.replace(found, _request=dataclasses.replace(found._request, shown=tuple(rows[:count])))
