"""H = Σ h_pq a†_p a_q + ¼ Σ g[pq, rs] a†_p a†_q a_s a_r, among states with no external electron or with one.

With i, j, k, l internal and a, b external, the terms that create one external electron, or keep it, are

    a†_a (h_ai a_i + ½ g[aj, kl] a†_j a_l a_k),        a†_a a_b (h_ab + g[ai, bj] a†_i a_j).

The two-electron terms are sums over the states that are left when a pair is removed, as in Knowles and Handy, Chem.
Phys. Lett. 111, 315 (1984); recalled.
"""

import functools
import itertools
from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse
from jaxtyping import Float, Int

from .._basis.symmetry import Symmetry
from .._basis.wigner import scalar_product, triangle
from .._numerics.arrays import Array
from .._numerics.blocks import Blocks, Chain, chain
from .contracted import States
from .coupling import Channels, Electrons, Momenta, Pairs, Product, on_first, on_second, to_pairs
from .parentage import Sector, Sparse

_FEW = 8  # vectors
# A new array of ⟨(pq)J|V|(rs − sr)J⟩ for some rows and columns, each given as p · orbitals + q
Interaction = Callable[[Symmetry, Array, Array], Float[Array, "pq rs"]]


@functools.cache
def _scalar(outer: int, inner: int, P: float, R: float, J: float) -> Float[Array, "k a b"]:
    """⟨(a P)J|u^k·u^k|(b R)J⟩, for so many j of an electron and of the internal orbitals."""
    j = np.arange(outer) + 0.5
    return scalar_product(j[:, None], j, P, R, J, np.arange(2 * inner)[:, None, None]) / np.sqrt(2 * J + 1)


class InternalHamiltonian:
    """The `internal` orbitals are in the order of the subshells of the sectors, and all others are external.

    `h` is a matrix, or a function that gives it on first use.
    """

    def __init__(self, kappa: Array, internal: Int[Array, " i"], h: Any, g: Interaction) -> None:
        self.kappa, self._h, self.g = kappa, h, g
        self.inner, self.outer = Electrons(kappa, internal), Electrons(kappa, np.setdiff1d(range(len(kappa)), internal))
        self.inner_pairs, self.mixed_pairs = Pairs(self.inner, self.inner), Pairs(self.outer, self.inner)
        self.shifts: dict[Sector, Float[Array, " CSF"]] = {}  # on the diagonal, for configurations that a sector lacks
        self.channels, self.between = functools.cache(Channels), functools.cache(self._interaction)
        self._shared_rests = functools.cache(self._rests)
        self.matrix, self.pair_removal = functools.cache(self._matrix), functools.lru_cache(2)(self._pair_removal)

    @functools.cached_property
    def h(self) -> Float[Array, "p q"]:
        return self._h() if callable(self._h) else self._h

    @functools.cached_property
    def outer_pairs(self) -> Pairs:
        """Close coupling needs none, and its orbitals would make hundreds of millions."""
        return Pairs(self.outer, self.outer)

    def forget(self) -> None:
        for cache in (self.between, self.matrix, self.pair_removal):
            cache.cache_clear()

    def _interaction(self, bra: Pairs, ket: Pairs, symmetry: Symmetry) -> Float[Array, "pair pair"]:
        def listed(pairs: Pairs) -> tuple[Array, Array]:
            own = pairs.of(symmetry)
            return pairs.first.numbers[pairs.p[own]] * len(self.kappa) + pairs.second.numbers[pairs.q[own]], pairs.norm[
                own
            ]

        (rows, left), (columns, right) = listed(bra), listed(ket)
        g = self.g(symmetry, rows, columns)
        g[left != 1] *= left[left != 1, None]
        g[:, right != 1] *= right[right != 1]
        return g

    def V(self, bra: Pairs, ket: Pairs, parents: Momenta, total: Symmetry) -> Blocks:
        """Between the amplitudes [pair, parent]."""
        new, old = (Product(pairs, parents, total) for pairs in (bra, ket))
        return on_first(new, old, functools.partial(self.between, bra, ket))

    def one_body(self, electrons: Electrons, parents: Momenta, total: Symmetry) -> Blocks:
        """h, from the amplitudes [parent, i] to those of these electrons."""
        h = self.h[np.ix_(electrons.numbers, self.inner.numbers)]
        new, old = (Product(parents, one, total) for one in (electrons, self.inner))
        return on_second(new, old, lambda one: h[np.ix_(electrons.of(one), self.inner.of(one))])

    def removal(
        self, pairs: Pairs, states: Momenta, beta: Callable[[Symmetry], Array], parents: Momenta, total: Symmetry
    ) -> Chain:
        """From the amplitudes [state, p] to [(p i), parent], for states with this parentage."""
        ions = Product(self.channels(parents, self.inner), pairs.first, total)
        return chain(
            to_pairs(Product(pairs, parents, total), ions), on_first(ions, Product(states, pairs.first, total), beta)
        )

    def _pair_removal(self, sector: Sector, parents: Sector, total: Symmetry) -> Chain:
        """From the CSFs to the amplitudes [(ij), parent]."""
        beta = functools.partial(sector.below.parentage, parents)
        return chain(
            self.removal(self.inner_pairs, sector.below, beta, parents, total), sector.parentage(sector.below, total)
        )

    def _terms(self, sector: Sector, symmetry: Symmetry, H: "InternalHamiltonian", explicit: bool) -> list[tuple]:
        """H is the sum of Tᵀ M T over these. An `explicit` T keeps only the few pairs and parents that it reaches."""
        rests, beta = sector.below.below, sector.parentage(sector.below, symmetry)
        T, V = self.pair_removal(sector, rests, symmetry), H.V(H.inner_pairs, H.inner_pairs, rests, symmetry)
        one = beta, H.one_body(H.inner, sector.below, symmetry)
        if not explicit:
            return [one, (T, V)]
        matrix = T @ Sparse(scipy.sparse.eye_array(beta.shape[1]))
        return [one, (matrix[reached := np.flatnonzero(np.diff(matrix.indptr))], V.among(reached))]

    def _matrix(self, sector: Sector, symmetry: Symmetry) -> Sparse:
        """Among the CSFs of one symmetry."""
        if not len(own := sector.of(symmetry)):
            return Sparse((0, 0))
        H = Sparse(sum(T.T.tocsr() @ (M @ T) for T, M in self._terms(sector, symmetry, self, True)))
        return H + scipy.sparse.diags_array(self.shifts[sector][own]) if sector in self.shifts else H

    def among(
        self,
        sector: Sector,
        symmetry: Symmetry,
        vectors: Float[Array, "CSF state"],
        other: "InternalHamiltonian | None" = None,
    ) -> Float[Array, "state state"]:
        """The matrix of H without shifts, or of another operator on the same orbitals."""
        terms = self._terms(sector, symmetry, other or self, vectors.shape[1] > _FEW)
        return sum((removed := T @ vectors).T @ (M @ removed) for T, M in terms)

    def _rests(self, sector: Sector, parents: Sector) -> Sector:
        """What is left of both, when two electrons and one are removed."""
        shared = (every := parents.configurations.below).within(sector.configurations.below.below)
        return parents.below if shared.all() else Sector(every[shared])

    def source(self, sector: Sector, parents: Sector, total: Symmetry) -> tuple[Chain, Chain]:
        """The two terms that lead from the CSFs to the amplitudes [parent, a]."""
        beta = functools.partial(parents.parentage, rests := self._shared_rests(sector, parents))
        return chain(self.one_body(self.outer, parents, total), sector.parentage(parents, total)), chain(
            self.removal(self.mixed_pairs, parents, beta, rests, total).T,
            self.V(self.mixed_pairs, self.inner_pairs, rests, total),
            self.pair_removal(sector, rests, total),
        )

    @functools.cached_property
    def _multipoles(self) -> Float[Array, "k i j a b"]:
        """g[ai, bj] as Σ_k multipole · u^k(ab)·u^k(ij), by the Pandya transformation."""
        inner, outer = self.inner, self.outer
        a, i = outer.J.astype(int), inner.J.astype(int)
        ranks, sizes = np.arange(2 * i.max() + 2), np.arange(i.max() + 1) + 0.5
        found = np.zeros((len(ranks), len(i), len(i), len(a), len(a)))
        for pair in self.mixed_pairs.by_symmetry:
            p, q = np.nonzero(
                triangle(outer.J[:, None], inner.J, pair.J) & ((outer.odd[:, None] != inner.odd) == pair.odd)
            )
            g = self.g(pair, *[outer.numbers[p] * len(self.kappa) + inner.numbers[q]] * 2)
            table = np.array([[_scalar(a.max() + 1, len(sizes), x, y, pair.J) for y in sizes] for x in sizes])
            factors = table[i[q, None], i[q], :, a[p, None], a[p]] * (2 * ranks + 1) * (2 * pair.J + 1)
            found[:, q[:, None], q, p[:, None], p] += np.moveaxis(factors, 2, 0) * g
        return found

    def external_matrix(
        self, parents: States, symmetry: Symmetry, dtype: type = float
    ) -> Float[Array, "channel channel"]:
        """What an external electron adds to the energy of the parents, among the amplitudes [parent, a]."""
        blocks, size = (layout := Product(parents, self.outer, symmetry)).blocks, self.outer.J.astype(int)
        found: Array = np.zeros((layout.size,) * 2, dtype)
        for bra, ket in itertools.combinations_with_replacement(blocks, 2):
            (rows, a), (columns, b) = blocks[bra], blocks[ket]
            block = found[rows, columns].reshape(-1, len(a), len(parents.of(ket)), len(b))
            if density := parents.densities.get((bra, ket)):
                k, i, j, elements = density
                table = _scalar(size.max() + 1, len(self._multipoles) // 2, bra.J, ket.J, symmetry.J)
                g = self._multipoles[k, i, j][:, a[:, None], b] * table[:, size[a, None], size[b]][k]
                block[:] = np.tensordot(elements.astype(dtype), g.astype(dtype), (0, 0)).swapaxes(1, 2)
            if bra == ket:
                block[range(len(block)), :, range(len(block))] += self.h[np.ix_(*[self.outer.numbers[a]] * 2)]
            else:
                found[columns, rows] = found[rows, columns].T
        return found
