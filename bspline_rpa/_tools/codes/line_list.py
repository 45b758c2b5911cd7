"""Levels and lines in one form, whether they come from `excitations` or from `transitions`."""

import itertools
from typing import NamedTuple

import numpy as np

from ..._numerics.arrays import Array
from ..._properties.decays import Transitions
from ..._states.lines import Lines


class LineList(NamedTuple):
    """Levels in rising order, the ground state first. Pseudo-states are left out."""

    labels: tuple[str, ...]
    J: Array
    level_energy: Array
    upper: Array
    lower: Array
    gf: Array
    rate_per_s: Array
    computed: Array  # for each level whose energy is a measured one, and otherwise NaN

    @property
    def energy(self) -> Array:
        return self.level_energy[self.upper] - self.level_energy[self.lower]


def line_list(result: Lines | Transitions, doubtful: bool = False) -> LineList:
    """One line for each pair of levels: where several multipoles join a pair, their strengths add up.

    Levels that the theory cannot give are left out, unless the `doubtful` ones are asked for.
    """
    if isinstance(result, Transitions):
        kept = result.physical | doubtful
        number, joined = np.cumsum(kept) - 1, kept[result.lower] & kept[result.upper]
        pairs, line = np.unique(number[np.c_[result.lower, result.upper][joined]], axis=0, return_inverse=True)
        gf, rate = (np.bincount(line.ravel(), x[joined], len(pairs)) for x in (result.gf_length, result.rate_per_s))
        labels = tuple(itertools.compress(result.levels.ls_labels, kept))
        return LineList(
            labels,
            result.J[kept],
            result.level_energy[kept],
            pairs[:, 1],
            pairs[:, 0],
            gf,
            rate,
            result._computed_energy[kept],
        )
    real = np.flatnonzero(result._is_level if doubtful else result.physical)
    upper = np.arange(1, len(real) + 1)
    return LineList(
        (result.ground.label, *(result.labels[i] for i in real)),
        np.r_[0, np.full(len(real), result._symmetry.J)],
        np.r_[0.0, result.energy[real]],
        upper,
        0 * upper,
        result.f_length[real],
        result.rate_per_s[real],
        np.full(len(real) + 1, np.nan),
    )
