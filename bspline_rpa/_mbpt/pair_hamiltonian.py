"""H = Σ (F + Σ₁) + V + Σ₂ for two electrons, with F and Σ those of the closed core.

Their orbitals are too many for a table of V, so it is made for one symmetry at a time.
"""

import functools
import math
from collections.abc import Callable

import numpy as np
import scipy.linalg
from jaxtyping import Float

from .._basis.symmetry import Symmetry
from .._ci.full import NO_INTERNAL
from .._ci.internal import Interaction, InternalHamiltonian
from .._ci.parentage import Sparse
from .._numerics.arrays import Array
from .._numerics.progress import report
from .effective_hamiltonian import EffectiveHamiltonian
from .orbital_basis import OrbitalBasis, between_spans, positive
from .pair_states import interaction_among, repulsion
from .tensors import coupled, on_pairs


class PairHamiltonian:
    """`effective` gives Σ on first use, because levels that are read from a file may never need it."""

    def __init__(
        self,
        orbital_basis: OrbitalBasis,
        effective: Callable[[], EffectiveHamiltonian | None],
        breit: bool,
        breit_rank: float = math.inf,
    ) -> None:
        self.orbital_basis, self.effective = orbital_basis, functools.cache(effective)
        self._breit, self._last = (breit, breit_rank), dict[Symmetry, Array]()

    def in_order(self, order: int) -> InternalHamiltonian:
        """With one of the `orders` of Σ."""
        h, g = (functools.partial(part, order) for part in (self._one_body, self._two_body))
        return InternalHamiltonian(np.array(self.orbital_basis.leg), NO_INTERNAL, h, g)

    @functools.cached_property
    def _V(self) -> Interaction:
        report("integrals of the valence electrons")
        return interaction_among(self.orbital_basis.leg, repulsion(self.orbital_basis, *self._breit), remember=False)

    @functools.cached_property
    def _F(self) -> Float[Array, "orbital orbital"]:
        (span,), core = self.orbital_basis.spans, self.orbital_basis.core
        F = between_spans(span, span, {kappa: np.diag(positive(core, kappa).energies) for kappa in span}).matrix
        return F + scipy.linalg.block_diag(*map(core.retardation, self.orbital_basis.sets))

    def _one_body(self, order: int) -> Float[Array, "orbital orbital"]:
        (span,), effective = self.orbital_basis.spans, self.effective()
        return self._F + between_spans(span, span, effective.orders[order].one).matrix if effective else self._F

    def _two_body(self, order: int, symmetry: Symmetry, rows: Array, columns: Array) -> Float[Array, "pq rs"]:
        """Among all pairs of the symmetry, since none is internal. Its V serves every order."""
        if symmetry not in self._last:
            self._last.clear()
            self._last[symmetry] = self._V(symmetry, rows, columns)
        if not (effective := self.effective()) or symmetry not in (sigma := effective.orders[order].two.blocks):
            return self._last[symmetry].copy()
        (span,), leg = self.orbital_basis.spans, self.orbital_basis.leg
        fit = between_spans(effective.fits, span)
        fitted = Sparse(on_pairs(fit, fit)[symmetry].T)[coupled(leg, leg)[symmetry].searchsorted(rows)]
        g = fitted @ np.ascontiguousarray((fitted @ sigma[symmetry].T).T)
        return np.add(g, self._last[symmetry], out=g)

    def forget(self) -> None:
        """The vertices and the last matrix, which the elements between levels do not need."""
        vars(self).pop("_V", None)
        self._last.clear()
