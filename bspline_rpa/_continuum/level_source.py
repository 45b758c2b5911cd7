"""A one-electron operator T on a level of a close-coupling expansion, through its Dyson orbitals φ = Σ_q ⟨t|a_q|Ψ⟩ q.

T takes φ to any orbital while the state t of the ion looks on, or it acts within the ion. The φ are far fewer than
the orbitals of the box, so many operators at once are cheap, whatever their rank.
"""

import numpy as np
from jaxtyping import Float

from .._basis.operators import Operator, reduced
from .._basis.symmetry import Symmetry, connects
from .._basis.wigner import j_of, spectator
from .._ci.coupling import Product
from .._ci.one_body import _on_parents, in_sector
from .._numerics.arrays import Array
from .close_coupling import Expansion


class LevelSource:
    """A vector lists the CSFs, and then the amplitudes [t, a]."""

    def __init__(self, expansion: Expansion, initial: Symmetry, vector: Float[Array, "amplitude 1"]) -> None:
        self.expansion, self.initial, H = expansion, initial, expansion.H
        inner, self.outer = (Product(expansion.states, one, initial) for one in (H.inner, H.outer))
        self.internal, self.singles = np.split(vector, [len(vector) - self.outer.size])
        removed = np.zeros((len(expansion.states), len(H.kappa)))
        for layout, own, x in (
            (inner, H.inner, expansion.removal(initial) @ self.internal),
            (self.outer, H.outer, self.singles),
        ):
            removed[layout.indices[0], own.numbers[layout.indices[1]]] = x[:, 0]
        t, q = np.nonzero(removed)
        self.t, self.kappa = np.unique([t, H.kappa[q]], axis=1)
        self.orbitals = np.zeros((2, len(self.t), 2, len(H.held.core.grid.r)))  # [(internal, external) part, φ, ...]
        for rows, one in H.orbital_basis.places:
            own = self.kappa == one.kappa
            self.orbitals[int(self._is_external(rows)), own] = np.tensordot(removed[self.t[own], rows], one.values, 1)

    def _is_external(self, rows: slice) -> bool:
        return rows.start not in self.expansion.H.inner.numbers

    def _on_electron(self, T: Operator, total: Symmetry) -> Float[Array, "t orbital batch"]:
        """But for the moves between two internal orbitals."""
        H, states, (internal, external) = self.expansion.H, self.expansion.states, self.orbitals
        found = np.zeros((len(states), len(H.kappa), T.terms[0].radial.shape[1]))
        for rows, bra in H.orbital_basis.places:
            if not len(n := np.flatnonzero(connects(bra.kappa, *T.symmetry, self.kappa))):
                continue
            angular = spectator(bra.j, j_of(self.kappa[n]), states.J[self.t[n]], total.J, self.initial.J, T.symmetry.J)
            if len(n := n[angular != 0]):
                kets = external[n] + internal[n] * self._is_external(rows)
                elements = reduced(T, bra.kappa, bra.values, self.kappa[n], kets)
                np.add.at(found[:, rows], self.t[n], angular[angular != 0, None, None] * elements)
        return found

    def __call__(self, T: Operator, total: Symmetry) -> Float[Array, "amplitude batch"]:
        """⟨f‖T‖Ψ⟩ for all f of this symmetry."""
        expansion, H, rank, acted = self.expansion, self.expansion.H, T.symmetry.J, self._on_electron(T, total)
        inner, outer = (Product(expansion.states, one, total) for one in (H.inner, H.outer))
        internal = expansion.removal(total).T @ acted[inner.indices[0], H.inner.numbers[inner.indices[1]]]
        singles, inside = acted[outer.indices[0], H.outer.numbers[outer.indices[1]]], H.internal_matrix(T)
        for n in np.flatnonzero(inside.any((0, 1))):
            internal[:, [n]] += in_sector(expansion.sector, inside[..., n], rank, total, self.initial, self.internal)
            singles[:, [n]] += _on_parents(outer, self.outer, expansion.states, inside[..., n], rank, self.singles)
        return np.vstack([internal, singles])
