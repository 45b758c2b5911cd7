"""All transitions among the lowest levels, with lifetimes and branching fractions."""

import dataclasses
import functools
import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple, TypeVar

import numpy as np

from .. import units
from .._atom.designations import parse_name
from .._basis.multipoles import (
    GAUGES,
    LARGEST_RANK,
    emission_rate,
    line_strength,
    multipole_in,
    multipole_name,
    oscillator_strength,
)
from .._basis.splines import Basis
from .._basis.symmetry import SCALAR, Symmetry
from .._errors import InputError, integer
from .._io import plots
from .._io.table import Column, Table
from .._mcdf.box import COMFORTABLE
from .._numerics.arrays import Array
from .._numerics.devices import Device, resident, side_by_side
from .._numerics.progress import report
from .._response.between import Oscillation, Pair
from .._response.lowest import find_roots
from .._response.trust import Verdict
from .._states.calculation import calculation
from .._states.ground import GroundState
from .._states.result import Result, result, static
from .doubts import lost_energies, warn_if_unstable, warn_of_doubts
from .excitations import lines_of, verdict_on
from .lifetimes import (
    USUAL_RANK,
    Causes,
    Decays,
    higher_multipoles,
    hyperfine_induced,
    listed,
    next_rank,
    to_missed_levels,
    two_photons,
)
from .lines import Lines, wavelength_nm
from .response_request import Request

_LIGHT = 20  # up to this Z, Breit is a large part of the spin-orbit coupling


@result
class Transitions(Result):
    """Levels, the ground state first, and one entry for each multipole between an `upper` and a `lower` one.

    `physical` is False for a level that the theory cannot give from an open shell or in an anion.
    """

    level_energy: Array
    upper: Array
    lower: Array
    _amplitudes: Array  # [(length, velocity), transition]
    labels: tuple[str, ...] = static()
    _symmetries: tuple[Symmetry, ...] = static()
    _multipoles: tuple[Symmetry, ...] = static()
    _request: Request = static()
    _doubtful: tuple[int, ...] = static(default=())
    _missed: tuple[tuple[float, Symmetry], ...] = static(default=())  # the doubtful levels and the lost ones
    _omitted: tuple[str, ...] = static(default=(), kw_only=True)  # the decays that only the calculation can tell

    def __len__(self) -> int:
        return len(self.upper)

    @property
    def ground(self) -> GroundState:
        return self._request.ground

    @property
    def basis(self) -> Basis:
        return self.ground.basis

    @property
    def J(self) -> Array:
        return np.array([symmetry.J for symmetry in self._symmetries])

    @property
    def physical(self) -> Array:
        """For each level."""
        return ~np.isin(np.arange(len(self.labels)), self._doubtful)

    @property
    def _ls_labels(self) -> tuple[str, ...]:
        return self.labels

    @property
    def _computed_energy(self) -> Array:
        """For each level whose energy was given in its place, and otherwise NaN."""
        return np.full(len(self.labels), np.nan)

    @property
    def _lost(self) -> int:
        return len(self._missed) - len(self._doubtful)

    @property
    def multipoles(self) -> tuple[str, ...]:
        return tuple(map(multipole_name, self._multipoles))

    @property
    def energy(self) -> Array:
        return self.level_energy[self.upper] - self.level_energy[self.lower]

    @property
    def wavelength_nm(self) -> Array:
        return wavelength_nm(self.energy)

    @property
    def line_strength(self) -> Array:
        return np.array(
            [
                line_strength(m, a, self.ground.atom.c)
                for m, a in zip(self._multipoles, self._amplitudes[0], strict=True)
            ]
        )

    def _summed_rate(self, gauge: int) -> Array:
        parts = zip(self._multipoles, self.energy / self.ground.atom.c, self._amplitudes[gauge], strict=True)
        return np.array([emission_rate(symmetry.J, k, amplitude) for symmetry, k, amplitude in parts])

    @property
    def gf_length(self) -> Array:
        return oscillator_strength(self._summed_rate(0), self.energy, self.ground.atom.c)

    @property
    def gf_velocity(self) -> Array:
        return oscillator_strength(self._summed_rate(1), self.energy, self.ground.atom.c)

    @property
    def rate_per_s(self) -> Array:
        """Einstein's A, in the length gauge."""
        return self._summed_rate(0) / (2 * self.J[self.upper] + 1) * units.second

    @property
    def _decays(self) -> Decays:
        ranks = np.array([kind.J for kind in self._multipoles], int)
        return Decays(self.level_energy, self._symmetries, self._radius, self.upper, self.lower, ranks, self.rate_per_s)

    @property
    def _radius(self) -> float:
        return self.ground._mean_radii.max()

    def _causes(self, decays: Decays) -> Causes:
        yield from two_photons(decays, decays.energy * [one == SCALAR for one in self._symmetries])
        yield from to_missed_levels(decays, self._missed)
        yield "Auger decay", decays.energy > self.ground._solution.threshold(frozenset())
        yield "the decays of a physical level", ~self.physical

    @functools.cached_property
    def missing_decays(self) -> tuple[str, ...]:
        """For each level, the decays that are left out and may add 1% or more, in words. Empty if there are none."""
        decays = self._decays
        found = zip(listed(self._causes(decays), len(self.labels)), self._omitted or itertools.repeat(""), strict=False)
        words = [" and ".join(filter(None, parts)) for parts in found]
        stranded = (decays.total == 0) & (decays.energy > decays.energy.min() + 1e-9)
        reachable = ((decays.energy[:, None] > decays.energy) & (self.J[:, None] + self.J > 0)).any(1)
        last = np.where(stranded, np.where(reachable, "decay by a higher multipole", "two-photon decay"), "")
        return tuple(own or other for own, other in zip(words, last.tolist(), strict=True))

    @property
    def lifetime_limit_s(self) -> Array:
        """For each level, the lifetime from the listed lines alone, which is an upper limit."""
        total = self._decays.total
        return np.divide(1, total, out=np.full(len(total), np.inf), where=total > 0)

    @property
    def lifetime_s(self) -> Array:
        """For each level. NaN if it has `missing_decays`."""
        return np.where(list(map(bool, self.missing_decays)), np.nan, self.lifetime_limit_s)

    @property
    def branching(self) -> Array:
        """The share of each transition in the decay of its upper level."""
        return self.rate_per_s * self.lifetime_s[self.upper]

    def plot(self, ax: plots.Axes = None) -> plots.Axes:
        """The rates between physical levels as a stick spectrum."""
        ax = plots.axes(ax, self._table().heading[0], "photon energy [eV]", "rate A [1/s]")
        ax.set_xscale("log")
        shown = np.flatnonzero(self._sound)
        labels = [f"{self.labels[self.upper[i]]} → {self.labels[self.lower[i]]}" for i in shown]
        return plots.sticks(ax, self.energy[shown] / units.eV, self.rate_per_s[shown], labels)

    @property
    def _sound(self) -> Array:
        return self.physical[self.upper] & self.physical[self.lower]

    def _table(self) -> Table:
        columns = (
            Column("upper", "upper", "", [self.labels[i] for i in self.upper]),
            Column("lower", "lower", "", [self.labels[i] for i in self.lower]),
            Column("multipole", "type", "", self.multipoles),
            Column("energy_hartree", "energy", "hartree", self.energy, ".7f"),
            Column("wavelength_nm", "wavelength", "nm", self.wavelength_nm, "#.7g"),
            Column("gf_length", "gf length", "", self.gf_length, ".4e"),
            Column("gf_velocity", "gf velocity", "", self.gf_velocity, ".4e"),
            Column("rate_per_s", "A", "1/s", self.rate_per_s, ".4e"),
            Column("branching", "branching", "", self.branching, ".3g"),
            Column("lifetime_s", "lifetime", "s", self.lifetime_s[self.upper], ".4e"),
            Column("physical", "physical", "", self._sound),
            Column("missing_decays", "the lifetime lacks", "", [self.missing_decays[i] for i in self.upper]),
        )
        heading = self._request.heading(f"one-photon transitions among the lowest {len(self.labels)} levels")
        heading += (f"the unstable reference may have lost {self._lost} more",) * bool(self._lost)
        rows = zip(self.labels, self.level_energy, self.physical, self.missing_decays, strict=True)
        levels = [
            {"state": name, "energy_hartree": float(e), "physical": bool(sound), "missing_decays": missing}
            for name, e, sound, missing in rows
        ]
        return Table((*heading, *self._remarks), columns, self._request.facts() | {"levels": levels}, "transitions")

    @property
    def _remarks(self) -> tuple[str, ...]:
        """A level without any line has no row, so the heading names it."""
        unlisted = (i for i, missing in enumerate(self.missing_decays) if missing and i not in self.upper)
        remarks = [f"{self.labels[i]} has no line here: it lacks {self.missing_decays[i]}" for i in unlisted]
        spins = [(parse_name(label).term or (0,))[0] for label in self._ls_labels]
        lines = zip(self.upper, self.lower, self.multipoles, strict=True)
        is_light = not self.ground.breit and self.ground.atom.Z <= _LIGHT
        if is_light and any(spins[upper] != spins[lower] and kind == "E1" for upper, lower, kind in lines):
            remarks.append("the Breit interaction is off, and can change an intercombination rate severalfold")
        return tuple(remarks)

    def _printed(self) -> Table:
        """Where a decay is missing, the listed ones give upper limits."""
        table, rows = self._table(), self._shown
        if not any(lacking := [self.missing_decays[i] for i in self.upper[rows]]):
            return table.without("missing_decays")
        lifetimes = self.lifetime_limit_s[self.upper[rows]]
        shares = self.rate_per_s[rows] * np.nan_to_num(lifetimes, posinf=np.nan)
        for key, values, style in (("lifetime_s", lifetimes, ".4e"), ("branching", shares, ".3g")):
            cells = zip(lacking, values, strict=True)
            table = table.with_cells(
                key, [f"{'< ' * bool(missing)}{x:{style}}" if np.isfinite(x) else "unknown" for missing, x in cells]
            )
        return table

    @property
    def _shown(self) -> Array:
        """The lines in the table."""
        return np.arange(len(self))


T = TypeVar("T", bound=Transitions)


def up_to_rank(up_to: Callable[[int], T], rank: int | None, binding: Array, more: Callable[[Decays], Causes]) -> T:
    """The lines up to this rank, or up to the one that every level needs. `more` tells of further missing decays."""
    reached = rank or USUAL_RANK
    while rank is None and (needed := next_rank(up_to(reached)._decays, reached)):
        reached = needed
    if not len(found := up_to(reached)):
        raise InputError(
            f"No photon of rank {reached} or less joins {' and '.join(found.labels)}"
            f"{' to another level' * (len(found.labels) == 1)}, as it must carry off the change of J and cannot join "
            f"two levels of J=0: ask for more levels{', or raise rank' * (rank is not None)}."
        )
    decays = found._decays
    induced = hyperfine_induced(decays, found.ground.atom, found._ls_labels, binding)
    causes = itertools.chain(higher_multipoles(decays, reached), induced, more(decays))
    return dataclasses.replace(found, _omitted=listed(causes, len(found.labels)))


class _Level(NamedTuple):
    energy: float
    tail: float
    lines: Lines
    number: int
    oscillation: Oscillation
    verdict: Verdict

    @property
    def label(self) -> str:
        return self.lines.labels[self.number]

    @property
    def doubt(self) -> str:
        return self.verdict.causes[self.number]


@calculation
def transitions(
    ground: GroundState,
    count: int = 6,
    rank: int | None = None,
    method: str = "rpa",
    frozen: str | None = None,
    *,
    device: Device = None,
) -> Transitions:
    """Every electric and magnetic transition up to this `rank` among the ground state and the next `count` levels.

    By default the rank is 2, or as much higher as some level needs for its decay.
    Lines to the ground state are those of `excitations`. Between excited states the amplitude is the
    double commutator ⟨0|[O_f, [T, O_i†]]|0⟩, which is not gauge invariant: rates use the length gauge.

    >>> from bspline_rpa import ground_state
    >>> decays = transitions(ground_state("Ar16+", breit=True))
    >>> print(f"{decays.lifetime_s[decays.labels.index('1s2p 3P2')]:.2e}")
    1.47e-09
    """
    request, count = Request.of(ground, method, frozen), integer("count", count, 1, 100)
    rank = None if rank is None else integer("rank", rank, 1, LARGEST_RANK)
    for basis in request.bases(1 + math.ceil(math.sqrt(count / 6))):
        levels, lost = _lowest_levels(request.in_basis(basis), count)
        if all(level.tail < COMFORTABLE for level in levels) or ground.atom.charge < 0:
            break
    if not all(level.lines.physical[level.number] for level in levels):
        raise InputError(
            f"The box distorts some of the lowest {count} levels of {ground.atom.name}, or they are not bound: "
            "lower count or use a larger radius."
        )
    warn_of_doubts(ground, levels[0].verdict.shell, ((level.label, level.doubt) for level in levels))
    doubtful = tuple(i for i, level in enumerate(levels, start=1) if level.doubt)
    symmetries = (SCALAR, *(level.lines._symmetry for level in levels))
    energies, labels = np.array([0.0, *(one.energy for one in levels)]), (ground.label, *(one.label for one in levels))
    missed = *((float(energies[i]), symmetries[i]) for i in doubtful), *lost

    @functools.cache
    def amplitudes(upper: int, lower: int, kind: Symmetry) -> Array:
        report(f"transitions from level {upper} to level {lower}")
        return _amplitudes(levels[upper - 1], levels[lower - 1] if lower else None, kind)

    def up_to(rank: int) -> Transitions:
        rows = sorted(joined(symmetries, rank), key=lambda row: row[:2])
        uppers, lowers = (np.array([row[i] for row in rows], dtype=int) for i in (0, 1))
        found, kinds = np.reshape([amplitudes(*row) for row in rows], (-1, 2)).T, tuple(row[2] for row in rows)
        return Transitions(
            energies, uppers, lowers, found, labels, symmetries, kinds, levels[0].lines._request, doubtful, missed
        )

    return up_to_rank(up_to, rank, ground._solution.threshold(frozenset()), lambda _: iter(()))


def joined(symmetries: Sequence[Symmetry], rank: int) -> Iterator[tuple[int, int, Symmetry]]:
    """The later and the earlier of each two levels, with each multipole up to this rank that joins them."""
    for (lower, second), (upper, first) in itertools.combinations(enumerate(symmetries), 2):
        for k in range(max(round(abs(first.J - second.J)), 1), min(round(first.J + second.J), rank) + 1):
            yield upper, lower, Symmetry(k, first.odd != second.odd)


def _levels(request: Request, count: int, below: float, symmetry: Symmetry) -> list[_Level]:
    roots = find_roots(problem := request.problem(symmetry), count, below)
    lines = lines_of(request, problem, roots)
    warn_if_unstable(lines, verdict := verdict_on(lines, problem, roots))
    problem.release()
    return [
        _Level(energy, roots.tail[i], lines, i, Oscillation(problem, roots.u[:, i], roots.v[:, i]), verdict)
        for i, energy in enumerate(lines.energy)
    ]


def _lowest_levels(request: Request, count: int) -> tuple[list[_Level], list[tuple[float, Symmetry]]]:
    """Raise J until two in a row add nothing. With the levels come the energy and symmetry of the lost ones."""
    levels, lost, at_once = list[_Level](), list[tuple[float, Symmetry]](), max(len(resident()), 1)
    symmetries = [Symmetry(J, odd) for J in range(LARGEST_RANK + 1) for odd in (False, True)]
    for done in range(at_once, len(symmetries) + at_once, at_once):
        solve = functools.partial(_levels, request, count, levels[-1].energy if len(levels) == count else math.inf)
        found = side_by_side(solve, symmetries[done - at_once : done])
        for first, *_ in found:
            lost += [(energy, first.lines._symmetry) for energy in lost_energies(first.lines, first.verdict)]
        levels = sorted(itertools.chain(levels, *found), key=lambda level: level.energy)[:count]
        if 2 + max(level.oscillation.J for level in levels) < done // 2:
            break
    return levels, [level for level in lost if level[0] < levels[-1].energy]


def _amplitudes(upper: _Level, lower: _Level | None, kind: Symmetry) -> Array:
    if lower is None:
        return upper.lines._amplitudes[:, upper.number]
    pair, model = Pair(upper.oscillation, lower.oscillation), upper.oscillation.problem.ground.model
    k = np.array([max(upper.energy - lower.energy, 1e-14)]) / model.atom.c
    return np.array([pair.element(multipole_in(model.atom, kind, model.grid.r, k, gauge)) for gauge in GAUGES])
