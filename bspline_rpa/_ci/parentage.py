"""The CSFs of the internal orbitals, and their coefficients of fractional parentage (Racah; recalled):

    ⟨P M|a_im|X M′⟩ = ⟨j m, J_P M|J_X M′⟩ β[P i, X].

Every other operator among the internal orbitals is a product of these. The outermost subshell is coupled first: then
the many states of an inner d or f shell pass few 6j symbols, and β is sparse.
"""

import functools
from typing import TypeAlias

import numpy as np
import scipy.sparse
from jaxtyping import Float

from .._basis.symmetry import Symmetry
from .._basis.wigner import sign
from .._numerics.arrays import Array
from .._numerics.memory import require
from .configurations import Configurations
from .coupling import Electrons, Momenta, Product
from .genealogy import creation, stages_of

_BYTES = 4e3  # for each determinant of a sector, with the parentage that is built on it
Sparse: TypeAlias = scipy.sparse.csr_array


def require_sectors(*sets: Configurations) -> None:
    """Refuse these, with the two sectors below each, if they will not fit."""
    size = sum(own.determinants.sum() for one in sets for own in (one, one.below, one.below.below))
    require(_BYTES * size, f"The CI of {size:,.0f} internal determinants", "ask for fewer levels or references")


class Sector(Momenta):
    """All CSFs of some configurations, sorted by symmetry."""

    def __init__(self, configurations: Configurations) -> None:
        self.configurations, self.subshells = configurations, configurations.subshells
        rows, owner = configurations.relativistic()
        rows, owner = rows[order := np.lexsort([owner, *rows.T])], owner[order]
        self._stages, row = stages_of([shell.size for shell in reversed(self.subshells)], rows[:, ::-1])
        odd = (rows @ [shell.l for shell in self.subshells] % 2)[row]
        twice_j = self._stages[-1].twice_j if self._stages else 0 * row  # without subshells, the closed core
        order = np.argsort(2 * twice_j + odd, kind="stable")
        super().__init__(twice_j[order] / 2, odd[order] == 1)
        # For each CSF its relativistic configuration, as a row of these occupations, and its nonrelativistic one
        self.subshell_occupations, self.jj, self.configuration = rows, row[order], owner[row[order]]
        kappa = np.array([shell.kappa for shell in self.subshells], int)
        self.electrons = Electrons(kappa, np.arange(len(kappa)))
        self._number, self._parentages = np.argsort(order), dict[Sector, dict[Symmetry, Sparse]]()

    @functools.cached_property
    def below(self) -> "Sector":
        return Sector(self.configurations.below)

    def weights(self, symmetry: Symmetry, c: Float[Array, " CSF"]) -> Float[Array, " configuration"]:
        return np.bincount(self.configuration[self.of(symmetry)], c**2, len(self.configurations))

    def leading(self, symmetry: Symmetry, c: Float[Array, " CSF"]) -> tuple[int, ...]:
        """The occupations of the configuration with the largest weight."""
        return tuple(self.configurations.occupations[self.weights(symmetry, c).argmax()].tolist())

    def parentage(self, parents: "Sector", symmetry: Symmetry) -> Sparse:
        """β for the CSFs X of one symmetry, with its rows in the layout of a `Product`."""
        if symmetry not in self.by_symmetry or not len(parents):
            return Sparse((Product(parents, self.electrons, symmetry).size, len(self.of(symmetry))))
        if parents not in self._parentages:
            self._parentages[parents] = self._parentage(parents)
        return self._parentages[parents][symmetry]

    def _parentage(self, parents: "Sector") -> dict[Symmetry, Sparse]:
        i, X, P, gamma = creation(self._stages, parents._stages)
        i, X, P, found = len(self.subshells) - 1 - i, self._number[X], parents._number[P], {}
        beta, kind = gamma * sign(self.electrons.J[i] + parents.J[P] - self.J[X]), self.kind[X]
        for n, (symmetry, own) in enumerate(self.by_symmetry.items()):
            layout, kept = Product(parents, self.electrons, symmetry), np.flatnonzero(kind == n)
            places = layout.places(P[kept], i[kept]).astype(np.int32), (X[kept] - own[0]).astype(np.int32)
            found[symmetry] = Sparse((beta[kept], places), (layout.size, len(own)))
        return found
