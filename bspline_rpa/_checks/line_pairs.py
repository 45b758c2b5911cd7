"""The partners of a file's lines: ours between the same levels, and of the same multipole."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from .._io.codes.listings import FileLevel, LineTable
from .._machine.arrays import Array
from .._machine.memory import require
from .ours import OurLines
from .pairing import Candidates, Pairs, candidates, energy_misfit, level_misfit, level_pairs, paired


def _narrowed(theirs: Sequence[FileLevel], ours: Sequence[FileLevel]) -> tuple[Candidates, Array]:
    """Levels with names and energies are paired first, all together. With them come those whose names are in doubt."""
    among = candidates(theirs, ours)
    placed = np.flatnonzero([bool(level.designation.configuration) and level.energy is not None for level in theirs])
    pairs = level_pairs([theirs[i] for i in placed.tolist()], ours, Candidates(*(part[placed] for part in among)))
    sure, suspect = ~pairs.doubtful & among.settled[placed], np.zeros(len(theirs), bool)
    among.allowed[placed[sure]] = pairs.partner[sure, None] == np.arange(len(ours))
    suspect[placed] = pairs.doubtful & pairs.by_name
    return among, suspect


def _strength_misfit(theirs: LineTable, ours: OurLines) -> Array:
    decades = np.full((len(theirs.rows), len(ours.energy)), np.nan)
    for name, values in theirs.strengths.items():
        ratio = np.where(values > 0, values, np.nan)[:, None] / np.maximum(ours.strengths[name], 1e-100)
        decades = np.fmin(decades, abs(np.log10(ratio)))
    return np.nan_to_num(decades) ** 2


def _inconsistent(theirs: LineTable, ours: OurLines, partner: Array) -> Array:
    """The lines of a level that has been taken for two of ours."""
    taken = defaultdict[FileLevel, set[int]](set)
    for line, k in zip(theirs.rows, partner, strict=True):
        for level, own in ((line.lower, ours.lower), (line.upper, ours.upper)):
            if k >= 0 and (level.serial or level.energy is not None):
                taken[level].add(own[k])
    return np.array([len(taken[line.lower]) > 1 or len(taken[line.upper]) > 1 for line in theirs.rows])


def line_pairs(theirs: LineTable, levels: Sequence[FileLevel], ours: OurLines) -> Pairs:
    require(60 * len(theirs.rows) * len(ours.energy), "Pairing these lines", "shorten the table, or use fewer levels")
    ends = [level for line in theirs.rows for level in (line.lower, line.upper)]
    numbers = {level: i for i, level in enumerate(dict.fromkeys(ends))}
    lower, upper = np.reshape([numbers[level] for level in ends], (-1, 2)).T
    (among, suspect), apart = _narrowed(list(numbers), levels), level_misfit(list(numbers), levels)

    def joins(low: Array, high: Array) -> Array:
        return among.allowed[np.ix_(low, ours.lower)] & among.allowed[np.ix_(high, ours.upper)]

    allowed = joins(lower, upper) | (joins(upper, lower) & np.c_[[line.either_way for line in theirs.rows]])
    allowed &= np.c_[[line.multipole for line in theirs.rows]] == ours.multipole
    settled = among.settled[lower] & among.settled[upper]
    energy = energy_misfit(theirs.energy, ours.energy)
    misfit = energy + _strength_misfit(theirs, ours) + apart[np.ix_(lower, ours.lower)]
    pairs = paired(misfit, Candidates(allowed, settled, among.lacking[lower] | among.lacking[upper]), energy)
    doubtful = suspect[lower] | suspect[upper] | (_inconsistent(theirs, ours, pairs.partner) & ~pairs.by_name)
    return pairs._replace(doubtful=(pairs.doubtful | doubtful) & (pairs.partner >= 0))
