"""Ionization energies I by the extended Koopmans theorem, −εv = Iρv, with the Lagrange multipliers ε and the density
matrix ρ (Morrell, Parr and Levy, J. Chem. Phys. 62, 549 (1975); recalled).

Each κ is taken by itself, so that no derivative divides by the gap between two nearly equal j.
"""

from collections.abc import Iterator

import numpy as np
from jaxtyping import Float

from .._ci.space import Space
from .._numerics.arrays import Array, linalg, xp
from .energy import State


def ion_states(space: Space, state: State, frozen: frozenset[int]) -> Iterator[tuple[Array, Array, Array]]:
    """For each κ: its orbitals a that are not frozen, the binding energies in rising order, and vectors [level, a].

    A vector gives the wave of its channel from perturbed orbitals that are scaled by the root of their occupation.
    """
    free = ~np.isin(np.arange(len(space.kappa)), list(frozen))
    for a in (np.flatnonzero(free & (space.kappa == kappa)) for kappa in np.unique(space.kappa[free])):
        rho, epsilon = state.rho[np.ix_(a, a)], state.epsilon[np.ix_(a, a)]
        if len(a) == 1:
            yield a, -epsilon[0] / rho[0], np.ones((1, 1))
            continue
        inverse = linalg.inv(root := linalg.cholesky(rho))
        energies, vectors = linalg.eigh(-inverse @ epsilon @ inverse.T)
        yield a, energies, (root @ vectors).T / xp.sqrt(xp.diag(rho))


def lowest_binding(space: Space, state: State, frozen: frozenset[int]) -> Float[Array, ""]:
    return xp.stack([energies[0] for _, energies, _ in ion_states(space, state, frozen)]).min()
