"""The asymptotic channels: an ion in one of its levels, and an electron of one κ.

Far out the perturbed orbitals of one κ are coupled only by the Lagrange multipliers, so the levels of
the ion are the eigenvectors of the multiplier matrix in the metric of the occupations.
"""

import dataclasses
from typing import NamedTuple

import numpy as np

from .._angular.sparse import Sparse
from .._atom.shells import Shell, channel_name
from .._ground.solve import Solution
from .._machine.arrays import Array
from .._slopes import eigh


class Channels(NamedTuple):
    """Sorted by threshold."""

    hole: tuple[Shell, ...]
    kappa: Array
    threshold: Array
    mixing: Array  # [channel, α]

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(map(channel_name, self.hole, self.kappa))

    def first(self, count: int) -> "Channels":
        return Channels(*(field[:count] for field in self))  # type: ignore[arg-type]


def ion_levels(ground: Solution, frozen: frozenset[int]) -> tuple[Array, Array]:
    """The ionization energy and the vector [level, a] of the level named after each orbital; NaN if frozen."""
    kappa, root = ground.model.space.kappa, np.sqrt(np.diag(ground.state.rho))
    binding, free = -ground.state.epsilon / root / root[:, None], ~np.isin(np.arange(len(kappa)), list(frozen))
    energies, vectors = np.full_like(root, np.nan), np.zeros_like(binding)
    for a in (np.flatnonzero(free & (kappa == k)) for k in np.unique(kappa[free])):
        a = a[np.argsort(np.diag(binding)[a])]
        energies[a], columns = eigh(binding[np.ix_(a, a)])
        vectors[np.ix_(a, a)] = (columns * np.where(np.diag(columns) < 0, -1, 1)).T
    return energies, vectors


def with_thresholds(ground: Solution, frozen: frozenset[int], measured: dict[Shell, float]) -> Solution:
    """Move the multipliers so that these levels have the given ionization energies."""
    (energies, vectors), root = ion_levels(ground, frozen), np.sqrt(np.diag(ground.state.rho))
    shift = np.array(
        [measured[s] - e if s in measured else 0.0 for s, e in zip(ground.model.space.orbitals, energies, strict=True)]
    )
    epsilon = ground.state.epsilon - ((vectors * root).T * shift) @ (vectors * root)
    return dataclasses.replace(ground, state=ground.state._replace(epsilon=epsilon))


def asymptotic_channels(ground: Solution, frozen: frozenset[int], t: Sparse) -> Channels:
    energies, vectors = ion_levels(ground, frozen)
    alpha = np.lexsort([-t.kappa, abs(t.kappa), energies[t.a].real])[: np.isfinite(energies[t.a]).sum()]
    mixing = vectors[np.ix_(t.a[alpha], t.a)] * (t.kappa[alpha, None] == t.kappa)
    return Channels(
        tuple(ground.model.space.orbitals[a] for a in t.a[alpha]), t.kappa[alpha], energies[t.a[alpha]], mixing
    )
