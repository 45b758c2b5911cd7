"""Matching the lines or levels of a file ("theirs") to the computed ones ("ours"), as a linear assignment problem.

Names decide as far as they go. Among what they leave open, the pairs are those with the least sum of squared misfits:
energy alone, line by line, would mismatch them, since the theory errs by as much as a singlet lies from its triplet.
"""

import functools
import itertools
from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from ..._atom.designations import Designation, count_levels
from ..._numerics.arrays import Array
from .listings import FileLevel

_ENERGY_SCALE = 0.05  # relative; it weighs as much as a factor of ten in strength
_NONE, _POOR, _RIVAL = 25.0, 9.0, 2.0  # squared misfits: no partner, a doubtful one, and the lead over another
_SAME = 0.02  # the misfit within which two rows are two values for one level
_FAR = 200.0  # a factor of two in energy, which casts doubt even on a name


class Assignment(NamedTuple):
    """For each of theirs: the index of ours or −1, whether names gave it, and whether another might be right."""

    partner: Array
    by_name: Array
    doubtful: Array

    @property
    def verdicts(self) -> list[str]:
        found = np.where(self.doubtful, "doubtful", np.where(self.by_name, "names", "numbers"))
        return np.where(self.partner < 0, "-", found).tolist()


class Candidates(NamedTuple):
    """Which of ours each of theirs may be. It is `settled` if every level that could bear its name is computed."""

    allowed: Bool[Array, "theirs ours"]
    settled: Bool[Array, " theirs"]
    lacking: Bool[Array, " theirs"]  # we are known to lack some that could


def is_in_reach(misfit: Float[Array, "theirs ours"], among: Candidates) -> Bool[Array, " theirs"]:
    """Whether each may get a partner, or cast doubt on that of another."""
    return (among.allowed & (among.settled[:, None] | (misfit < _NONE + _RIVAL))).any(1)


def energy_misfit(theirs: Array, ours: Array, floor: float = 1e-30) -> Float[Array, "theirs ours"]:
    return (np.log((theirs[:, None] + floor) / (np.maximum(ours, 0) + floor)) / _ENERGY_SCALE) ** 2


def level_misfit(theirs: Sequence[FileLevel], ours: Sequence[FileLevel]) -> Float[Array, "theirs ours"]:
    """Zero where the file has no energy."""
    other, own = (np.array([level.energy for level in side], float) for side in (theirs, ours))
    return np.nan_to_num(energy_misfit(other, own, floor=1e-3))


def candidates(theirs: Sequence[FileLevel], ours: Sequence[FileLevel]) -> Candidates:
    allowed = np.zeros((len(theirs), len(ours)), bool)
    settled, lacking = np.zeros((2, len(theirs)), bool)
    fitting = functools.cache(lambda told: [k for k, own in enumerate(ours) if told.admits(own.designation)])
    for i, level in enumerate(theirs):
        told = level.designation
        fits = fitting(told)
        found = {ours[k].designation.configuration for k in fits} - {None}
        if told.configuration and len(found) == 1:
            fits = [k for k in fits if ours[k].designation.configuration]
            lacking[i] = len(fits) < count_levels(found.pop() or frozenset(), told)
            settled[i] = not lacking[i]
        allowed[i, [k for k in fits if settled[i] or level.is_ground in (None, ours[k].is_ground)]] = True
    return Candidates(allowed, settled, lacking)


def paired(misfit: Float[Array, "theirs ours"], among: Candidates, far: Array | None = None) -> Assignment:
    """`far` is the misfit in energy alone, if `misfit` holds more."""
    from scipy.optimize import linear_sum_assignment  # slow to import

    far, misfit = misfit if far is None else far, np.where(among.allowed, misfit, np.inf)
    by_name, partner = among.settled & (among.allowed.sum(1) == 1), np.full(len(misfit), -1)
    partner[by_name] = among.allowed[by_name].argmax(1) if by_name.any() else []
    contested, beaten = _contested(partner, far)
    partner[beaten] = -1
    free = np.setdiff1d(np.arange(misfit.shape[1]), partner)
    rest = np.flatnonzero(~by_name & among.allowed.any(1))
    gain = misfit[np.ix_(rest, free)] - np.where(among.settled[rest], _FAR, _NONE)[:, None]
    rows, columns = linear_sum_assignment(np.minimum(gain, 0))
    partner[rest[rows]] = np.where(gain[rows, columns] < 0, free[columns], -1)
    doubtful, unused = np.zeros(len(misfit), bool), np.setdiff1d(free, partner)
    for i in np.flatnonzero(partner >= 0):
        own, rival = misfit[i, partner[i]], misfit[i, unused].min(initial=np.inf)
        is_poor = own > _POOR and (rival < np.inf or not among.settled[i])
        is_close = not by_name[i] and (rival < own + _RIVAL or is_poor or among.lacking[i])
        doubtful[i] = is_close or contested[i] or far[i, partner[i]] > _FAR
    doubtful |= _interchangeable(misfit, partner, rest[partner[rest] >= 0], among.settled)
    return Assignment(partner, by_name, doubtful)


def _contested(partner: Array, far: Array) -> tuple[Array, Array]:
    """Rows of one name and different energies cannot share a partner. The nearest keeps it, and the rest are beaten."""
    contested, beaten = np.zeros((2, len(partner)), bool)
    for k in np.flatnonzero(np.bincount(partner[partner >= 0]) > 1):
        rows = np.flatnonzero(partner == k)
        beaten[rows] = np.sqrt(far[rows, k]) > np.sqrt(far[rows, k].min()) + _SAME
        contested[rows] = beaten[rows].any()
    return contested, beaten


def _interchangeable(misfit: Array, partner: Array, rows: Array, settled: Array) -> Array:
    """Those that could swap partners at little cost, or give theirs up to one that has none.

    The levels of one configuration and J keep their order, which the least squares keep as well.
    """
    cost, doubtful = misfit[np.ix_(rows, partner[rows])], np.zeros(len(misfit), bool)
    own, unordered = cost.diagonal(), ~np.outer(settled[rows], settled[rows]) & ~np.eye(len(rows), dtype=bool)
    swapped = ((cost + cost.T - own - own[:, None] < _RIVAL / 10) & unordered).any(1)
    doubtful[rows] = swapped | (misfit[np.ix_(partner < 0, partner[rows])] < own + _RIVAL).any(0)
    return doubtful


def level_pairs(theirs: Sequence[FileLevel], ours: Sequence[FileLevel], among: Candidates) -> Assignment:
    """Where LS coupling fails, two levels may bear each other's names, and then lie in the other order."""
    pairs = paired(level_misfit(theirs, ours), among)
    groups = defaultdict[Designation, list[tuple]](list)
    for i, (level, k) in enumerate(zip(theirs, pairs.partner, strict=True)):
        if k >= 0 and ours[k].designation.configuration and level.energy is not None:
            groups[ours[k].designation._replace(term=None)].append((level.energy, ours[k].energy, i))
    for group in groups.values():
        for first, second in itertools.combinations(group, 2):
            pairs.doubtful[[first[2], second[2]]] |= (first[0] - second[0]) * (first[1] - second[1]) < 0
    return pairs
