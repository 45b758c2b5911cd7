"""The definition of the MCDF energy functional: atom, active space, basis, interaction and levels."""

from dataclasses import dataclass, field

import numpy as np
from jaxtyping import Bool, Float

from .._atom.atom import Atom
from .._atom.configuration import spread
from .._basis.interaction import Fields, Forces, fields_of, fields_with_recoil, mode_operators
from .._basis.operators import Operator
from .._basis.spinors import padded_size
from .._basis.splines import Basis, Grid, grid_of
from .._basis.symmetry import SCALAR, Symmetry
from .._ci.entries import Entries, entries_of
from .._ci.space import Space
from .._numerics.arrays import Array
from .energy_tables import highest_rank, interaction_modes


@dataclass(frozen=True)
class Model:
    """The energy is the mean over the lowest `levels` of each symmetry with weights 2J + 1, as in GRASP's EOL mode.

    If `confined`, the correlation orbitals stay among positive energies.
    """

    atom: Atom
    space: Space
    basis: Basis
    breit: bool
    levels: tuple[tuple[Symmetry, int], ...] = field(default=((SCALAR, 1),), kw_only=True)
    confined: bool = field(default=False, kw_only=True)

    @property
    def grid(self) -> Grid:
        return grid_of(self.atom, self.basis)

    @property
    def padded(self) -> int:
        """The number of states of positive energy for each κ."""
        return padded_size(self.basis.size + self.basis.order - 1)

    @property
    def vacuum(self) -> float:
        """The potential energy of a free electron. A confining potential counts up to the wall."""
        if (potential := self.atom.potential) is None:
            return 0.0
        return min(potential.limit, float(potential(self.basis.radius)) + 1.0)

    @property
    def forces(self) -> Forces:
        return Forces(self.breit, bool(self.atom._corrections.specific))

    @property
    def is_retarded(self) -> bool:
        return self.breit and self.atom._corrections.retardation

    def interaction(self, J: int = 0) -> tuple[Operator, ...]:
        """The Coulomb and Breit multipoles, without recoil."""
        return mode_operators(self.grid, interaction_modes(self.space, J, Forces(self.breit)))

    def fields(self, J: int = 0) -> Fields:
        """The radial functions of all modes."""
        if self.forces.recoil:
            return fields_with_recoil(self.atom, self.grid, highest_rank(self.space, J), self.breit)
        return fields_of(self.grid, highest_rank(self.space, J), self.breit)

    def entries(self, symmetry: Symmetry | None = None) -> Entries:
        """The entries of the scalar density matrices of the levels, or of a state of this symmetry."""
        symmetries = [one for one, _ in self.levels] if symmetry is None else [symmetry]
        return entries_of(self.space, SCALAR, tuple((one, one) for one in symmetries))

    @property
    def shares(self) -> Float[Array, " level"]:
        weights = np.concatenate([np.full(count, 2 * symmetry.J + 1) for symmetry, count in self.levels])
        return weights / weights.sum()

    @property
    def reference(self) -> Float[Array, " a"]:
        """The electrons in each orbital, in the ion's own configuration."""
        active = spread(self.atom._element, self.atom.electrons, self.space.active, self.space.electrons)
        return np.array([shell.size for shell in self.space.core] + active)

    @property
    def correlating(self) -> Bool[Array, " a"]:
        """Which are correlation orbitals: those beyond the highest n of that configuration."""
        n = np.array([shell.n for shell in self.space.orbitals])
        return n > n[self.reference > 0].max()
