"""CSFs that couple the states σ of their subshells one after the other, and the creation operator between two sets:

    ⟨X M′|a†_im|P M⟩ = ⟨J_P M, j m|J_X M′⟩ γ[i, P, X].

γ is that within the subshell i, times a 6j symbol for it and for each later one (Grant, Relativistic Quantum Theory,
Ch. 6; recalled). All momenta here are doubled.
"""

import functools
import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy.linalg
from jaxtyping import Float, Int
from scipy.sparse import csr_array

from .._basis.wigner import clebsch_gordan, sign, six_j
from .._numerics.arrays import Array

_SPAN = 128  # beyond any 2J


class Subshell(NamedTuple):
    """The states of j^q for every q, in rising order, with ⟨σ M′|a†_m|σ′ M⟩ = ⟨J′ M, j m|J M′⟩ creation[σ, σ′]."""

    electrons: Int[Array, " state"]
    twice_j: Int[Array, " state"]
    creation: csr_array


@functools.cache
def subshell_states(size: int) -> Subshell:
    """From the determinants with M = J that J₊ annihilates. A determinant is a number, with one bit for each m."""
    every, twice_m = np.arange(2**size), np.arange(1 - size, size, 2)
    bits = every[:, None] >> np.arange(size) & 1
    create = []
    for m in range(size):
        free = every[bits[:, m] == 0]
        create.append(csr_array((sign(bits[free, :m].sum(1)), (free + 2**m, free)), (2**size,) * 2))
    raising = csr_array(sum(np.sqrt(m * (size - m)) * create[m] @ create[m - 1].T for m in range(1, size))).toarray()
    labels, vectors = [], []
    for q, J in itertools.product(range(size + 1), range(size**2 // 4 + 1)):
        if len(own := np.flatnonzero((bits.sum(1) == q) & (bits @ twice_m == J))):
            for amplitudes in scipy.linalg.null_space(raising[:, own], 1e-9).T:
                labels.append((q, J))
                vectors.append(np.bincount(own, amplitudes, 2**size))
    (q, J), states = np.transpose(labels), np.array(vectors)
    elements = states @ (sum(create) @ states.T)
    elements *= abs(elements) > 1e-12
    factor = clebsch_gordan(J / 2, J / 2, (size - 1) / 2, (J[:, None] - J) / 2, J[:, None] / 2)
    return Subshell(q, J, csr_array(elements / np.where(factor != 0, factor, np.inf)))


def _spread(low: Array, high: Array, step: int = 1) -> tuple[Array, Array]:
    """Every value from each low to its high: the entry that it belongs to, and the value."""
    counts = np.maximum((high - low) // step + 1, 0)
    entry = np.repeat(np.arange(len(counts)), counts)
    return entry, low[entry] + step * (np.arange(len(entry)) - (counts.cumsum() - counts)[entry])


class Stage(NamedTuple):
    """The states of the first few subshells, sorted by a state of the stage `before`, then σ of the last, then J."""

    size: int  # 2j + 1 of the last
    before: Array
    sigma: Array
    twice_j: Array
    twice_before: Array  # 2J of the state before
    electrons_before: Array

    def after(self, states: Array) -> tuple[Array, Array]:
        """Those that continue these states of the stage before, each with its entry among them."""
        ends = np.r_[0, np.bincount(self.before, minlength=states.max(initial=0) + 1).cumsum()]
        return _spread(ends[states], ends[states + 1] - 1)

    def near(self, states: Array, sigma: Array, twice_j: Array, reach: Array) -> tuple[Array, Array]:
        """The same, for a given σ and a J that forms a triangle with the two given ones."""
        count = len(subshell_states(self.size).electrons)
        keys, wanted = self.before * count + self.sigma, states * count + sigma
        ends = np.r_[0, np.bincount(keys, minlength=wanted.max(initial=0) + 1).cumsum()]
        first, end = ends[wanted], ends[wanted + 1]
        least = self.twice_j.take(first, mode="clip")
        low, high = (first + (one - least) // 2 for one in (abs(twice_j - reach), twice_j + reach))
        return _spread(np.maximum(low, first), np.minimum(high, end - 1))


def stages_of(
    sizes: Sequence[int], rows: Int[Array, "configuration subshell"]
) -> tuple[list[Stage], Int[Array, " CSF"]]:
    """For configurations in sorted rows; and the row of each state of the last stage."""
    # Rows that agree so far share their states. `starts` has the first row of each such group.
    starts, group, twice_j, electrons = np.zeros((4, min(len(rows), 1)), int)
    stages = []
    for n, size in enumerate(sizes):
        own, finer = subshell_states(size), np.flatnonzero(np.diff(rows[:, : n + 1], axis=0, prepend=-1).any(1))
        ends = np.r_[finer.searchsorted(starts), len(finer)]
        before, group = _spread(ends[group], ends[group + 1] - 1)
        q = rows[finer[group], n]
        entry, sigma = _spread(own.electrons.searchsorted(q), own.electrons.searchsorted(q, "right") - 1)
        a, b = twice_j[before[entry]], own.twice_j[sigma]
        which, twice_j = _spread(abs(a - b), a + b, 2)
        before, sigma, group, starts = before[entry[which]], sigma[which], group[entry[which]], finer
        stages.append(Stage(size, before, sigma, twice_j, a[which], electrons[before]))
        electrons = electrons[before] + own.electrons[sigma]
    return stages, group


def _six_j(*twice: Array) -> Array:
    """Once for each distinct set of arguments."""
    keys = functools.reduce(lambda key, one: _SPAN * key + one, twice)
    place = (distinct := np.unique(keys)).searchsorted(keys)
    return six_j(*(distinct // _SPAN**n % _SPAN / 2 for n in range(5, -1, -1)))[place]


class Creation(NamedTuple):
    """The entries of γ between the states x of an upper stage and y of a lower one."""

    i: Int[Array, " entry"]
    x: Int[Array, " entry"]
    y: Int[Array, " entry"]
    gamma: Float[Array, " entry"]


def _in_earlier(upper: Stage, lower: Stage, old: Creation, twice_j: Int[Array, " subshell"]) -> Creation:
    """σ looks on: ⟨((y σ)Y j)X|((y j)x σ)X⟩."""
    entry, X = upper.after(old.x)
    which, Y = lower.near(old.y[entry], upper.sigma[X], upper.twice_j[X], twice_j[old.i[entry]])
    entry, X = entry[which], X[which]
    j, sigma = twice_j[old.i[entry]], subshell_states(upper.size).twice_j[upper.sigma[X]]
    x, y, rest = upper.twice_before[X], lower.twice_before[Y], lower.twice_j[Y]
    factor = sign((j + sigma + x + rest) // 2) * np.sqrt((x + 1) * (rest + 1))
    return Creation(old.i[entry], X, Y, old.gamma[entry] * factor * _six_j(sigma, y, rest, j, upper.twice_j[X], x))


def _in_last(upper: Stage, lower: Stage, n: int, X: Array, before: Array) -> Creation:
    """For the states X, whose earlier subshells are the state y `before` in the lower: ⟨((y σ′)Y j)X|(y (σ′ j)σ)X⟩."""
    own, j = subshell_states(upper.size), upper.size - 1
    step = own.creation[upper.sigma[X]].tocoo()
    which, Y = lower.near(before[step.row], step.col, upper.twice_j[X[step.row]], j)
    X, y, rest = X[step.row[which]], lower.twice_before[Y], lower.twice_j[Y]
    old, new, total = own.twice_j[lower.sigma[Y]], own.twice_j[upper.sigma[X]], upper.twice_j[X]
    factor = sign((y + old + j + total) // 2 + lower.electrons_before[Y]) * np.sqrt((rest + 1) * (new + 1))
    return Creation(np.full(len(X), n), X, Y, step.data[which] * factor * _six_j(y, old, rest, j, total, new))


def creation(upper: Sequence[Stage], lower: Sequence[Stage]) -> Creation:
    """The two are followed together. Their states are the same up to the subshell i, and have the same σ after it."""
    twice_j, (same_x, same_y) = np.array([stage.size - 1 for stage in upper]), np.zeros((2, 1), int)
    found = Creation(same_x[:0], same_x[:0], same_y[:0], np.zeros(0))
    for n, (new, old) in enumerate(zip(upper, lower, strict=True)):
        entry, X = new.after(same_x)
        parts = zip(_in_earlier(new, old, found, twice_j), _in_last(new, old, n, X, same_y[entry]), strict=True)
        i, x, y, gamma = map(np.concatenate, parts)
        found = Creation._make(one[abs(gamma) > 1e-13] for one in (i, x, y, gamma))
        which, same_y = old.near(same_y[entry], new.sigma[X], new.twice_j[X], 0)
        same_x = X[which]
    return found
