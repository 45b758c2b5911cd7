"""H among the determinants of least M, which hold the levels of every J at once.

In a large space the CSFs of one J take longer to build than to solve in, so this shows first which J are needed.
"""

import functools

import numpy as np
from jaxtyping import Float

from .._basis.symmetry import Symmetry
from .._numerics.arrays import Array
from .._numerics.kernels import Tables, pytree, static
from .determinants import spinors_of
from .eigenstates import Hamiltonian
from .entries import Entries
from .products import Products, density, joining, operator
from .states import determinants


@pytree
class _Identity(Tables):
    """The `Expansion` of determinants in themselves."""

    determinants: int = static()
    states: int = static()

    def amplitudes(self, vector: Array) -> Array:
        return vector

    weights = amplitudes


@functools.lru_cache(maxsize=2)
def _products(entries: Entries, odd: bool) -> Products:
    least = entries.space.electrons % 2
    same = _Identity(*[len(determinants(entries.space, odd, least)[0])] * 2)
    return joining(entries, ((least, int(odd)),) * 2, False, 1.0, (same, same), True)


class Unprojected(Hamiltonian):
    """For three electrons or more, whose entries do not depend on the symmetry."""

    def __init__(self, entries: Entries, odd: bool, coefficients: Float[Array, " entry"]) -> None:
        self.entries, self.symmetry, self.coefficients = entries, Symmetry(0, odd), coefficients
        self.products = _products(entries, odd)
        self.operator, self.size = operator(self.products, coefficients), self.products.bra.states

    def configurations(self) -> tuple[Array, Array]:
        space = self.entries.space
        shells = spinors_of(space).shell[determinants(space, self.symmetry.odd, space.electrons % 2)[0]]
        return (shells[..., None] == np.arange(len(space.active))).sum(1), np.arange(self.size)

    def momentum(self, vector: Float[Array, " determinant"]) -> float:
        """J, from J² = Σ_pairs (j₁ + j₂)² − (N − 2) Σ j²."""
        (one, two), space, d = self.entries.diagonal(), self.entries.space, density(self.products, vector, vector)
        pairs, single = (d[t.i] @ (j * (j + 1) * np.sqrt(2 * j + 1)) for t, j in ((two, two.J1), (one, space.j[one.a])))
        return float(np.sqrt(pairs - (space.electrons - 2) * single + 0.25) - 0.5)
