"""The CSFs of the internal orbitals, and their coefficients of fractional parentage (Racah; recalled):

    ⟨P M|a_im|X M′⟩ = ⟨j m, J_P M|J_X M′⟩ β[P i, X].

A CSF couples the states σ of its subshells one after the other, so β is that of one subshell times a 6j symbol for
each later one (Grant, Relativistic Quantum Theory, Ch. 6; recalled). Every other operator is a product of these.
The outermost subshell comes first: then the many states of an inner d or f shell pass few 6j symbols, and β is sparse.
"""

import functools
import itertools
from typing import NamedTuple, TypeAlias

import numpy as np
import scipy.linalg
import scipy.sparse
from jaxtyping import Float, Int

from .._basis.symmetry import Symmetry
from .._basis.wigner import clebsch_gordan, sign, six_j
from .._numerics.arrays import Array
from .._numerics.memory import require
from .configurations import Configurations
from .coupling import Electrons, Momenta, Product

_BYTES = 4e3  # for each determinant of a sector, with the parentage that is built on it
_SPAN = 128  # beyond any 2J
Sparse: TypeAlias = scipy.sparse.csr_array


class Subshell(NamedTuple):
    """The states of j^q for every q, in rising order, with ⟨σ M′|a†_m|σ′ M⟩ = ⟨J′ M, j m|J M′⟩ creation[σ, σ′]."""

    electrons: Int[Array, " state"]
    twice_j: Int[Array, " state"]
    creation: Sparse


@functools.cache
def _subshell(size: int) -> Subshell:
    """From the determinants with M = J that J₊ annihilates. A determinant is a number, with one bit for each m."""
    every, twice_m = np.arange(2**size), np.arange(1 - size, size, 2)
    bits = every[:, None] >> np.arange(size) & 1
    create = []
    for m in range(size):
        free = every[bits[:, m] == 0]
        create.append(Sparse((sign(bits[free, :m].sum(1)), (free + 2**m, free)), (2**size,) * 2))
    raising = Sparse(sum(np.sqrt(m * (size - m)) * create[m] @ create[m - 1].T for m in range(1, size))).toarray()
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
    return Subshell(q, J, Sparse(elements / np.where(factor != 0, factor, np.inf)))


def _spread(low: Array, high: Array, step: int = 1) -> tuple[Array, Array]:
    """Every value from each low to its high, and the entry that it belongs to."""
    counts = np.maximum((high - low) // step + 1, 0)
    entry = np.repeat(np.arange(len(counts)), counts)
    return entry, low[entry] + step * (np.arange(len(entry)) - (counts.cumsum() - counts)[entry])


class Stage(NamedTuple):
    """The states of the first few subshells: a state of the stage `before`, one σ of the last subshell, and 2J."""

    before: Array
    sigma: Array
    twice_j: Array
    electrons: Array


def require_sectors(*sets: Configurations) -> None:
    """Refuse these, with the two sectors below each, if they will not fit."""
    size = sum(own.determinants.sum() for one in sets for own in (one, one.below, one.below.below))
    require(_BYTES * size, f"The CI of {size:,.0f} internal determinants", "ask for fewer levels or references")


class Sector(Momenta):
    """All CSFs of some configurations, sorted by symmetry."""

    def __init__(self, configurations: Configurations) -> None:
        self.configurations, self.subshells = configurations, configurations.subshells
        rows, owner = configurations.relativistic()
        rows, owner = rows[order := np.lexsort(rows.T), ::-1], owner[order]
        self.stages = [Stage(*np.zeros((4, min(len(rows), 1)), int))]
        starts, node = (
            np.zeros(min(len(rows), 1), int),
            self.stages[0].before,
        )  # the first row of each set that agrees so far
        for n, shell in enumerate(reversed(self.subshells)):
            last, own = self.stages[-1], _subshell(shell.size)
            finer = np.flatnonzero(np.r_[True, np.diff(rows[:, : n + 1], axis=0).any(1)][: len(rows)])
            ends = np.r_[finer.searchsorted(starts), len(finer)]
            before, node = _spread(ends[node], ends[node + 1] - 1)
            q = rows[finer[node], n]
            entry, sigma = _spread(own.electrons.searchsorted(q), own.electrons.searchsorted(q, "right") - 1)
            a, b = last.twice_j[before[entry]], own.twice_j[sigma]
            which, twice_j = _spread(abs(a - b), a + b, 2)
            before, sigma, node, starts = before[entry[which]], sigma[which], node[entry[which]], finer
            self.stages.append(Stage(before, sigma, twice_j, last.electrons[before] + own.electrons[sigma]))
        odd, twice_j = (rows @ [shell.l for shell in reversed(self.subshells)] % 2)[node], self.stages[-1].twice_j
        order = np.argsort(2 * twice_j + odd, kind="stable")
        super().__init__(twice_j[order] / 2, odd[order] == 1)
        # For each CSF its relativistic configuration, as a row of these occupations, and its nonrelativistic one
        self.subshell_occupations, self.jj, self.configuration = rows[:, ::-1], node[order], owner[node[order]]
        self._number = np.argsort(order)
        self.electrons = Electrons(np.array([shell.kappa for shell in self.subshells]), np.arange(len(self.subshells)))
        self._parentages: dict[Sector, dict[Symmetry, Sparse]] = {}

    @functools.cached_property
    def below(self) -> "Sector":
        return Sector(self.configurations.below)

    def parentage(self, parents: "Sector", symmetry: Symmetry) -> Sparse:
        """β for the CSFs X of one symmetry, with its rows in the layout of a `Product`."""
        if parents not in self._parentages:
            i, P, X, beta = _parentage(self, parents)
            self._parentages[parents] = found = {}
            for n, (one, own) in enumerate(self.by_symmetry.items()):
                layout, kept = Product(parents, self.electrons, one), np.flatnonzero(self.kind[X] == n)
                places = (own.astype(np.int32) for own in (layout.places(P[kept], i[kept]), X[kept] - own[0]))
                found[one] = Sparse((beta[kept], tuple(places)), (layout.size, len(own)))
        if symmetry not in self.by_symmetry:
            return Sparse((Product(parents, self.electrons, symmetry).size, 0))
        return self._parentages[parents][symmetry]


def _six_j(*twice: Array) -> Array:
    """Once for each distinct set of arguments."""
    keys = functools.reduce(lambda key, one: _SPAN * key + one, twice)
    place = (distinct := np.unique(keys)).searchsorted(keys)
    return six_j(*(distinct // _SPAN**n % _SPAN / 2 for n in range(5, -1, -1)))[place]


def _parentage(upper: Sector, lower: Sector) -> tuple[Array, Array, Array, Float[Array, " entry"]]:
    """i, P, X and β. The stages x of X and y of P are followed together: equal up to i, and with equal σ after it."""
    if not len(upper) or not len(lower):
        return *np.zeros((3, 0), int), np.zeros(0)  # type: ignore[return-value]
    sizes, (same_x, same_y) = np.array([shell.size for shell in reversed(upper.subshells)]), np.zeros((2, 1), int)
    (i, x, y), gamma = np.zeros((3, 0), int), np.zeros(0)
    for n, size in enumerate(sizes.tolist()):
        own, (old, new), (old_lower, new_lower) = _subshell(size), upper.stages[n : n + 2], lower.stages[n : n + 2]
        ends = new.before.searchsorted(np.arange(len(old.before) + 1))
        ends_lower = (new_lower.before * len(own.electrons) + new_lower.sigma).searchsorted(
            np.arange(len(old_lower.before) * len(own.electrons) + 1)
        )

        def followed(y: Array, sigma: Array, twice_j: Array, reach: Array) -> tuple[Array, Array]:
            """The states (y σ) of the lower sector whose 2J lies within reach of these."""
            first, end = (ends_lower[y * len(own.electrons) + sigma + step] for step in (0, 1))  # noqa: B023
            least = abs(old_lower.twice_j[y] - own.twice_j[sigma])  # noqa: B023
            low, high = (first + (one - least) // 2 for one in (abs(twice_j - reach), twice_j + reach))
            return _spread(np.maximum(low, first), np.minimum(high, end - 1))

        # The electron was created in an earlier subshell.
        entry, X = _spread(ends[x], ends[x + 1] - 1)
        which, Y = followed(y[entry], new.sigma[X], new.twice_j[X], sizes[i[entry]] - 1)
        entry, X = entry[which], X[which]
        j, s, a, b = sizes[i[entry]] - 1, own.twice_j[new.sigma[X]], old.twice_j[x[entry]], new_lower.twice_j[Y]
        factor = sign((j + s + a + b) // 2) * np.sqrt((a + 1) * (b + 1))
        earlier = (
            i[entry],
            X,
            Y,
            gamma[entry] * factor * _six_j(s, old_lower.twice_j[y[entry]], b, j, new.twice_j[X], a),
        )
        # It is created in this one.
        entry, same = _spread(ends[same_x], ends[same_x + 1] - 1)
        step, rest = own.creation[new.sigma[same]].tocoo(), same_y[entry]
        which, Y = followed(rest[step.row], step.col, new.twice_j[same[step.row]], size - 1)
        X, y = same[step.row[which]], rest[step.row[which]]
        a, s, b, t = old_lower.twice_j[y], own.twice_j[step.col[which]], new_lower.twice_j[Y], own.twice_j[new.sigma[X]]
        factor = sign((a + s + size - 1 + new.twice_j[X]) // 2 + old_lower.electrons[y]) * np.sqrt((b + 1) * (t + 1))
        here = (
            np.full(len(X), n),
            X,
            Y,
            step.data[which] * factor * _six_j(a, s, b, 0 * a + size - 1, new.twice_j[X], t),
        )
        i, x, y, gamma = map(np.concatenate, zip(earlier, here, strict=True))
        i, x, y, gamma = (one[abs(gamma) > 1e-13] for one in (i, x, y, gamma))
        which, same_y = followed(rest, new.sigma[same], new.twice_j[same], 0)
        same_x = same[which]
    P, X = lower._number[y], upper._number[x]
    return len(sizes) - 1 - i, P, X, gamma * sign((sizes[i] - 1) / 2 + lower.J[P] - upper.J[X])
