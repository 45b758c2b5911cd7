"""All transitions among a set of levels."""

import dataclasses
import functools
import itertools
from typing import Any

import numpy as np

from .._basis.multipoles import GAUGES, LARGEST_RANK, is_electric, multipole_in, multipole_name, parse_multipole
from .._basis.symmetry import Symmetry
from .._errors import InputError, flag, integer, warn
from .._io import plots
from .._io.table import Column, Table
from .._numerics.arrays import Array
from .._numerics.devices import Device
from .._numerics.progress import report
from .._response.of_levels import answer
from .._response.resolvent import Resolvent
from .._states.calculation import calculation
from .._states.grotrian import grotrian
from .._states.levels import Levels
from .._states.result import result, static
from .._states.theory import Pair, Theory
from .._states.two_electrons import TwoElectrons
from .lifetimes import USUAL_RANK, Causes, Decays, to_configuration, to_missed_levels, two_photons
from .measured import Energies, level_energies
from .transitions import Transitions, joined, up_to_rank
from .tuning import tuned

_BATCH = 24
_DEGENERATE = 1e-13  # hartree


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
        """For two electrons and a polarized core or none, with that of the energies not given. Otherwise NaN."""
        if self._errors is None:
            return np.full(len(self), np.nan)
        computed, theory = ~np.isin(np.arange(len(self.labels)), self._request.measured), self.levels._theory
        assert isinstance(theory, TwoElectrons)
        errors, shifts = theory.errors * computed, theory.shifts * computed
        names = [(name.ls.configuration, name.term) for name in self.levels._names]
        within = np.array([names[a] == names[b] for a, b in zip(self.upper, self.lower, strict=True)])
        # The levels of one term err together, so their interval is no worse in proportion than the level itself.
        scale = np.where(within, self.level_energy[self.upper], self.energy)
        in_energy = np.maximum(errors[self.upper], errors[self.lower]) / scale
        in_energy += abs(shifts[self.upper] - shifts[self.lower]) / self.energy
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
    def _radius(self) -> float:
        return self.levels._theory.mean_radius

    def _causes(self, decays: Decays) -> Causes:
        found, theory = self.levels, self.levels._theory
        kinds = [(name.term, symmetry) for name, symmetry in zip(found._names, self._symmetries, strict=True)]
        yield from two_photons(decays, found.energy - found.energy[[kinds.index(kind) for kind in kinds]])
        yield from to_missed_levels(decays._replace(energy=found.total_energy), theory.missed)
        yield "Auger decay", found.total_energy > theory.limit

    @property
    def _remarks(self) -> tuple[str, ...]:
        return *self.levels._remarks, *super()._remarks

    @property
    def _shown(self) -> Array:
        return np.flatnonzero(self._sound)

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
        return Table((*heading, *self._remarks), some, table.facts, "lines")


def _amplitudes(theory: Theory, kind: Symmetry, pairs: list[Pair], omega: Array, polarized: bool) -> Array:
    """As [(length, velocity, the uncertainty of the first), pair]."""
    resolvent = Resolvent(theory.core_problem(kind)) if polarized and theory.space.core else None
    found = np.full((3, len(pairs)), np.nan)
    for first, gauge in itertools.product(range(0, len(pairs), _BATCH), range(1 + is_electric(kind))):
        report(f"{multipole_name(kind)} lines {first + 1} to {min(first + _BATCH, len(pairs))} of {len(pairs)}")
        part = slice(first, first + _BATCH)
        T = multipole_in(theory.atom, kind, theory.grid.r, omega[part] / theory.atom.c, GAUGES[gauge])
        found[gauge:2, part], errors = (
            theory.polarized(pairs[part], T, resolvent.problem, *answer(resolvent, T, omega[part]))
            if resolvent
            else theory.elements(pairs[part], T)
        )
        if gauge == 0:
            found[2, part] = errors
    return found


@calculation
def level_transitions(
    ground: Levels,
    rank: int | None = None,
    polarization: bool = True,
    energies: Energies = None,
    *,
    tune: bool = False,
    device: Device = None,
) -> LevelTransitions:
    """Given `levels`, it is `transitions(found, rank=None, polarization=True, energies=None, tune=False)`.

    `polarization` lets the closed core respond to each photon, to all orders. `energies` maps labels to measured
    energies above the lowest level, or names a file of levels that `compare` reads. They take the place of the
    computed ones in wavelengths and rates. With `tune` they also correct how the LS terms mix, on which the lines
    between terms of different spin depend.
    """
    if not isinstance(ground, Levels):
        raise InputError("Transitions join several levels: pass all the levels, not one of them.")
    rank = None if rank is None else integer("rank", rank, 1, LARGEST_RANK)
    polarization = flag("polarization", polarization)
    (energy, measured), symmetries = level_energies(ground, energies), ground._symmetries
    theory = ground._theory
    if flag("tune", tune):
        if not measured:
            raise InputError("tune fits the terms to measured levels: give them as energies.")
        theory = tuned(theory, energy)
    if ground.misplaced and not measured:
        warn(
            f"The levels of {', '.join(ground.misplaced)} are misplaced, so their lines to other configurations mean "
            "nothing, and may even run the wrong way: give the measured energies."
        )
    request = Among(ground, polarization, measured, bool(tune))

    @functools.cache
    def rows_of(kind: Symmetry) -> list[tuple[int, int, Symmetry, Array]]:
        every = ((upper, lower) for upper, lower, own in joined(symmetries, kind.J) if own == kind)
        if not (
            pairs := [(upper, lower) for upper, lower in every if abs(energy[upper] - energy[lower]) > _DEGENERATE]
        ):
            return []
        # A strength belongs to the wave functions, so it is taken at their own energies.
        omega = np.maximum([ground.energy[upper] - ground.energy[lower] for upper, lower in pairs], _DEGENERATE)
        amplitudes = _amplitudes(theory, kind, pairs, omega, polarization).T
        ends = (pair if energy[pair[0]] > energy[pair[1]] else pair[::-1] for pair in pairs)
        return [(upper, lower, kind, a) for (upper, lower), a in zip(ends, amplitudes, strict=True)]

    def up_to(rank: int) -> LevelTransitions:
        kinds = dict.fromkeys(kind for *_, kind in joined(symmetries, rank))
        rows = sorted((row for kind in kinds for row in rows_of(kind)), key=lambda row: row[:3])
        uppers, lowers = (np.array([row[i] for row in rows], dtype=int) for i in (0, 1))
        amplitudes, (errors,) = np.split(np.reshape([row[3] for row in rows], (-1, 3)).T, [2])
        listed = uppers, lowers, amplitudes, ground.labels, symmetries, tuple(row[2] for row in rows)
        return LevelTransitions(energy, *listed, request, _errors=None if np.isnan(errors).all() else errors)

    def to_missing(decays: Decays) -> Causes:
        for gap in (gap for gap in ground._gaps if not gap.misplaced):
            yield from to_configuration(decays, gap.configuration, gap.odd, gap.energy - ground.total_energy[0])

    # Of two electrons or more, the inner one has the larger hyperfine energy.
    own = range(len(ground)) if theory.space.electrons == 1 else [0]
    return up_to_rank(up_to, rank, np.array([theory.binding(i) for i in own]), to_missing)


@calculation
def level_lines(ground: Levels, multipole: str, count: int) -> LevelTransitions:
    """The lowest lines of one multipole that end on the ground term, as the command `lines` prints them."""
    kind, names, count = parse_multipole(multipole), ground._names, integer("count", count, 1, 10**6)
    found = level_transitions(ground, kind.J if kind.J > USUAL_RANK else None)
    terms = [(name.ls.configuration, name.term) for name in names]
    rows = [i for i, one in enumerate(found._multipoles) if one == kind and terms[found.lower[i]] == terms[0]]
    if not rows:
        raise InputError(
            f"No {multipole_name(kind)} line joins the ground term of {ground.atom.name} to one of these {len(ground)} "
            "levels: ask for more levels, a larger active space or another multipole."
        )
    return dataclasses.replace(found, _request=dataclasses.replace(found._request, shown=tuple(rows[:count])))
