"""The partners of a file's lines: ours between the same levels, and of the same multipole."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from ..._io.listings.listings import FileLevel, LineTable
from ..._io.listings.pairing import (
    Assignment,
    Candidates,
    candidates,
    energy_misfit,
    is_in_reach,
    level_misfit,
    level_pairs,
    paired,
)
from ..._numerics.arrays import Array
from ..._numerics.memory import require
from .ours import OurLines

_BATCH = 10**6


def _narrowed(theirs: Sequence[FileLevel], ours: Sequence[FileLevel]) -> tuple[Candidates, Array]:
    """Levels with names and energies are paired first, all together. With them come those whose names are in doubt."""
    among = candidates(theirs, ours)
    placed = np.flatnonzero([bool(level.designation.configuration) and level.energy is not None for level in theirs])
    pairs = level_pairs([theirs[i] for i in placed.tolist()], ours, Candidates(*(part[placed] for part in among)))
    sure, suspect = ~pairs.doubtful & among.settled[placed], np.zeros(len(theirs), bool)
    among.allowed[placed[sure]] = pairs.partner[sure, None] == np.arange(len(ours))
    suspect[placed] = pairs.doubtful & pairs.by_name
    return among, suspect


def _strength_misfit(theirs: LineTable, rows: Array, ours: OurLines) -> Array:
    decades = np.full((len(rows), len(ours.energy)), np.nan)
    for name, values in theirs.strengths.items():
        ratio = np.where(values[rows] > 0, values[rows], np.nan)[:, None] / np.maximum(ours.strengths[name], 1e-100)
        decades = np.fmin(decades, abs(np.log10(ratio)))
    return np.nan_to_num(decades) ** 2


def _inconsistent(theirs: LineTable, ours: OurLines, partner: Array) -> Array:
    """The lines of a level that has been taken for two of ours."""
    taken = defaultdict[FileLevel, set[int]](set)
    lines, found = {i: theirs.rows[i] for i in np.flatnonzero(partner >= 0).tolist()}, np.zeros(len(partner), bool)
    for i, line in lines.items():
        for level, own in ((line.lower, ours.lower), (line.upper, ours.upper)):
            if level.serial or level.energy is not None:
                taken[level].add(own[partner[i]])
    found[list(lines)] = [len(taken[line.lower]) > 1 or len(taken[line.upper]) > 1 for line in lines.values()]
    return found


def line_pairs(theirs: LineTable, levels: Sequence[FileLevel], ours: OurLines) -> Assignment:
    """Most rows of a long table can be none of ours. They are passed over first, a batch at a time."""
    numbers: dict[FileLevel, int] = {}
    ends = [numbers.setdefault(level, len(numbers)) for line in theirs.rows for level in (line.lower, line.upper)]
    lower, upper = np.reshape(ends, (-1, 2)).T
    (among, suspect), apart = _narrowed(list(numbers), levels), level_misfit(list(numbers), levels)
    either_way, multipole = np.c_[[line.either_way for line in theirs.rows]], np.c_[[x.multipole for x in theirs.rows]]

    def joins(low: Array, high: Array) -> Array:
        return among.allowed[np.ix_(low, ours.lower)] & among.allowed[np.ix_(high, ours.upper)]

    def fits(rows: Array) -> tuple[Array, Candidates, Array]:
        low, high, energy = lower[rows], upper[rows], energy_misfit(theirs.energy[rows], ours.energy)
        allowed = (joins(low, high) | (joins(high, low) & either_way[rows])) & (multipole[rows] == ours.multipole)
        named = Candidates(allowed, among.settled[low] & among.settled[high], among.lacking[low] | among.lacking[high])
        return energy + _strength_misfit(theirs, rows, ours) + apart[np.ix_(low, ours.lower)], named, energy

    known = among.allowed.any(1)
    rows = np.flatnonzero(known[lower] & known[upper])
    batches = np.array_split(rows, 1 + len(rows) * len(ours.energy) // _BATCH)
    rows = np.concatenate([batch[is_in_reach(*fits(batch)[:2])] for batch in batches])
    require(60 * len(rows) * len(ours.energy), "Pairing these lines", "shorten the table, or use fewer levels")
    pairs = Assignment(np.full(len(lower), -1), *np.zeros((2, len(lower)), bool))
    for whole, part in zip(pairs, paired(*fits(rows)), strict=True):
        whole[rows] = part
    doubtful = suspect[lower] | suspect[upper] | (_inconsistent(theirs, ours, pairs.partner) & ~pairs.by_name)
    return pairs._replace(doubtful=(pairs.doubtful | doubtful) & (pairs.partner >= 0))
