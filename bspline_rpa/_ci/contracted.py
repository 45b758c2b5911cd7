"""Combinations of the CSFs of a sector, with their parentage and their one-electron densities."""

import functools
import itertools
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from .._basis.symmetry import Symmetry
from .._basis.wigner import sign, spectator, triangle
from .._numerics.arrays import Array
from .._numerics.blocks import Blocks
from .coupling import Momenta, Product, on_first, on_second
from .parentage import Sector


class Density(NamedTuple):
    """⟨X‖u^k(ij)‖X′⟩ between two symmetries. The unit tensor u^k(ij) turns j into i, with the reduced element 1."""

    k: Int[Array, " tensor"]
    i: Int[Array, " tensor"]
    j: Int[Array, " tensor"]
    elements: Float[Array, "tensor state state"]


@functools.cache
def _spectator(largest: int, rest: float, final: float, initial: float) -> Float[Array, "k j j"]:
    j = np.arange(largest) + 0.5
    return spectator(j[:, None], j, rest, final, initial, np.arange(2 * largest)[:, None, None])


class States(Momenta):
    """Orthonormal states, from the energies and the vectors [CSF, state] of each symmetry."""

    def __init__(self, sector: Sector, blocks: dict[Symmetry, tuple[Array, Array]]) -> None:
        self.sector, self.vectors = sector, {one: blocks[one][1] for one in sorted(blocks) if len(blocks[one][0])}
        listed = [(*one, energy) for one in self.vectors for energy in blocks[one][0]]
        J, odd, self.energies = np.reshape(listed, (-1, 3)).T
        super().__init__(J, odd.astype(bool))

    def projected(self, layout: Product) -> Blocks:
        """From amplitudes [CSF, second] or [first, CSF] to those of these states."""
        if layout.second is self.sector:
            return on_second(Product(layout.first, self, layout.total), layout, lambda one: self.vectors[one].T)
        return on_first(Product(self, layout.second, layout.total), layout, lambda one: self.vectors[one].T)

    @functools.cached_property
    def densities(self) -> dict[tuple[Symmetry, Symmetry], Density]:
        """For each two symmetries in rising order, as a sum over the parents that they share."""
        sector, electrons, beta = self.sector, self.sector.electrons, {}
        for one, vectors in self.vectors.items():
            whole = sector.parentage(sector.below, one) @ vectors
            blocks = Product(sector.below, electrons, one).blocks.items()
            beta[one] = {rest: (i, whole[span].reshape(-1, len(i) * whole.shape[1])) for rest, (span, i) in blocks}
        size, found = electrons.J.astype(int), {}
        ranks = np.arange(2 * size.max(initial=0) + 2)[:, None, None]
        for bra, ket in itertools.combinations_with_replacement(self.vectors, 2):
            allowed = triangle(electrons.J[:, None], electrons.J, ranks) & triangle(bra.J, ket.J, ranks)
            k, i, j = np.nonzero(allowed & ((electrons.odd[:, None] != electrons.odd) == (bra.odd != ket.odd)))
            elements = np.zeros((len(k), len(self.of(bra)), len(self.of(ket))))
            for rest in sorted(beta[bra].keys() & beta[ket].keys()) if len(k) else ():
                (first, left), (second, right) = beta[bra][rest], beta[ket][rest]
                factors = _spectator(size.max() + 1, rest.J, bra.J, ket.J)[k, size[i], size[j]]
                own = np.flatnonzero(factors * ((electrons.odd[i] != rest.odd) == bra.odd))
                products = (left.T @ right).reshape(len(first), -1, len(second), elements.shape[2])
                elements[own] += (
                    factors[own, None, None] * products[first.searchsorted(i[own]), :, second.searchsorted(j[own])]
                )
            if (used := elements.any((1, 2))).any():
                found[bra, ket] = Density(k[used], i[used], j[used], elements[used])
        return found

    def density(self, weights: Float[Array, "state state"], rank: int) -> Float[Array, "i j"]:
        """The transpose of `one_body`: its sum with t is that of the weights with ⟨X‖Σ t‖X′⟩."""
        J = self.sector.electrons.J
        found = np.zeros((len(J), len(J)))
        for (bra, ket), (k, i, j, elements) in self.densities.items():
            if len(own := np.flatnonzero(k == rank)):
                i, j, rows, columns = i[own], j[own], self.of(bra), self.of(ket)
                both = weights[rows[:, None], columns], weights[columns, rows[:, None]] * (bra != ket)
                forth, back = np.tensordot(both, elements[own], ((1, 2), (1, 2)))
                found[i, j] += forth
                found[j, i] += sign(J[i] - J[j] + bra.J - ket.J) * back
        return found

    def one_body(self, t: Float[Array, "i j"], rank: int) -> Float[Array, "state state"]:
        """⟨X‖Σ t‖X′⟩, from the reduced elements of t."""
        found, J = np.zeros((len(self),) * 2), self.sector.electrons.J
        for (bra, ket), (k, i, j, elements) in self.densities.items():
            if len(own := np.flatnonzero((k == rank) & ((t[i, j] != 0) | (t[j, i] != 0)))):
                i, j, rows, columns = i[own], j[own], self.of(bra), self.of(ket)
                both = np.tensordot([t[i, j], sign(J[i] - J[j] + bra.J - ket.J) * t[j, i]], elements[own], 1)
                found[columns[:, None], rows], found[rows[:, None], columns] = both[1].T, both[0]
        return found
