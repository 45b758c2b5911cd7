"""A complete active space (CAS), and its number of states: N(J) = N_determinants(M = J) − N_determinants(M = J + 1)."""

import functools
from collections import Counter
from dataclasses import dataclass

import numpy as np

from .._atom.shells import Shell
from .._basis.symmetry import Symmetry
from .._numerics.arrays import Array


@dataclass(frozen=True)
class Space:
    """A closed core, and `electrons` more that are spread over the active orbitals in every way."""

    core: tuple[Shell, ...]
    active: tuple[Shell, ...] = ()
    electrons: int = 0

    @property
    def orbitals(self) -> tuple[Shell, ...]:
        return self.core + self.active

    @property
    def kappa(self) -> Array:
        return np.array([shell.kappa for shell in self.orbitals])

    @property
    def j(self) -> Array:
        return np.abs(self.kappa) - 0.5

    @property
    def sizes(self) -> tuple[int, ...]:
        return tuple(shell.size for shell in self.active)


@functools.cache
def determinant_counts(space: Space) -> Counter[tuple[int, int, int]]:
    """The number of determinants for each (electrons, 2M, parity), without listing them."""
    found = Counter({(0, 0, 0): 1})
    for shell in space.active:
        for m in range(1 - shell.size, shell.size, 2):
            for (count, M, parity), ways in list(found.items()):
                if count < space.electrons:
                    found[count + 1, M + m, (parity + shell.l) % 2] += ways
    return found


def count_determinants(space: Space, symmetry: Symmetry) -> int:
    """Those with M = J."""
    return determinant_counts(space)[space.electrons, round(2 * symmetry.J), symmetry.odd]


def count_states(space: Space, symmetry: Symmetry) -> int:
    return count_determinants(space, symmetry) - count_determinants(space, Symmetry(symmetry.J + 1, symmetry.odd))
