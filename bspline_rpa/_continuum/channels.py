"""The asymptotic channels: an ion in one of its levels, and an electron of one κ.

Far out the perturbed orbitals of one κ are coupled only by the Lagrange multipliers, so the levels of
the ion are the eigenvectors of the multiplier matrix in the metric of the occupations: −ε c = I ρ c. That is the
extended Koopmans theorem (Morrell, Parr and Levy, J. Chem. Phys. 62, 549 (1975); recalled).
"""

import dataclasses
from typing import NamedTuple

import numpy as np

from .._atom.shells import Shell, channel_name
from .._basis.sparse import Sparse
from .._mcdf.ionization import ion_states
from .._mcdf.solve import Solution
from .._numerics.arrays import Array, added, placed, xp


class IonLevel(NamedTuple):
    """What a hole in a shell is to a closed atom."""

    label: str
    size: int  # 2J + 1

    def __str__(self) -> str:
        return self.label


Hole = Shell | IonLevel


class Channels(NamedTuple):
    """Sorted by threshold."""

    hole: tuple[Hole, ...]
    kappa: Array
    threshold: Array
    mixing: Array = ()  # [channel, α], where a level of the ion mixes several holes α

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(map(channel_name, self.hole, self.kappa))

    def first(self, count: int) -> "Channels":
        return Channels(*(field[:count] for field in self))  # type: ignore[arg-type]


def ion_levels(ground: Solution, frozen: frozenset[int]) -> tuple[Array, Array]:
    """The ionization energy and the vector [level, a] of the level named after each orbital; NaN if frozen."""
    state, count = ground.state, len(ground.model.space.orbitals)
    energies, vectors = xp.full_like(state.rho[0], np.nan), xp.zeros_like(state.rho)
    binding = -xp.diag(state.epsilon) / xp.diag(state.rho)
    for a, found, rows in ion_states(ground.model.space, state, frozen):
        rank = xp.argsort(xp.argsort(binding[a]))
        rows = xp.take(rows, rank, 0)
        energies = xp.where(np.isin(np.arange(count), a), placed(found[rank], a, count), energies)
        vectors = added(vectors, np.ix_(a, a), rows * xp.where(xp.diag(rows) < 0, -1, 1)[:, None])
    return energies + ground.model.vacuum, vectors


def with_thresholds(ground: Solution, frozen: frozenset[int], measured: dict[Shell, float]) -> Solution:
    """Move the multipliers so that these levels have the given ionization energies."""
    (energies, vectors), shells = ion_levels(ground, frozen), ground.model.space.orbitals
    wanted = np.array([measured.get(s, 0.0) for s in shells])
    shift = xp.where(np.array([s in measured for s in shells]), wanted - energies, 0.0)
    vectors = vectors * xp.sqrt(xp.diag(ground.state.rho))
    epsilon = ground.state.epsilon - (vectors.T * shift) @ vectors
    return dataclasses.replace(ground, state=ground.state._replace(epsilon=epsilon))


def asymptotic_channels(ground: Solution, frozen: frozenset[int], t: Sparse) -> Channels:
    energies, vectors = ion_levels(ground, frozen)
    alpha = np.lexsort([-t.kappa, abs(t.kappa), energies[t.a]])[: np.isfinite(energies[t.a]).sum()]
    mixing = vectors[np.ix_(t.a[alpha], t.a)] * (t.kappa[alpha, None] == t.kappa)
    holes = tuple(ground.model.space.orbitals[a] for a in t.a[alpha])
    return Channels(holes, t.kappa[alpha], energies[t.a[alpha]], mixing)
