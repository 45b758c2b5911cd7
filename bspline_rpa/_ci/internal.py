"""H = Σ h_pq a†_p a_q + ¼ Σ g[pq, rs] a†_p a†_q a_s a_r, among states with no external electron or with one.

With i, j, k, l internal and a, b external, the terms that create one external electron, or keep it, are

    a†_a (h_ai a_i + ½ g[aj, kl] a†_j a_l a_k),        a†_a a_b (h_ab + g[ai, bj] a†_i a_j).

See Werner and Knowles, J. Chem. Phys. 89, 5803 (1988); recalled.
"""

import functools
import itertools
from collections.abc import Callable

import numpy as np
import scipy.sparse
from jaxtyping import Float, Int

from .._basis.symmetry import Symmetry
from .._basis.wigner import scalar_product
from .._numerics.arrays import Array
from .coupling import Coupling, channels, momenta
from .parentage import Sector, Sparse, States

# The antisymmetric states of two electrons as [p · orbitals + q, state], and the interaction among them
PairMatrix = Callable[[Symmetry], tuple[Sparse, Float[Array, "state state"]]]


def _scalar(a: Array, b: Array, c: Array, d: Array, J: Array, k: Array) -> Array:
    """⟨(a c)J|u^k·u^k|(b d)J⟩."""
    return scalar_product(a, b, c, d, J, k) / np.sqrt(2 * J + 1)


class InternalHamiltonian:
    """The `internal` orbitals are in the order of the active space, and all others are external."""

    def __init__(self, kappa: Array, internal: Int[Array, " i"], h: Float[Array, "p q"], pairs: PairMatrix) -> None:
        self.kappa, self.h, self.pairs = kappa, h, functools.cache(pairs)
        self.i, self.a = internal, np.setdiff1d(np.arange(len(kappa)), internal)
        self.inner, self.outer = momenta(kappa[self.i]), momenta(kappa[self.a])
        self.matrix, self.source = functools.cache(self._matrix), functools.cache(self._source)
        self.pair_removal = functools.cache(self._pairs_from)

    def expansion(self, symmetry: Symmetry, p: Array, q: Array, rows: Array = slice(None)) -> Sparse:
        """The pair states, in these `rows` of all products of the orbitals p and q."""
        return self.pairs(symmetry)[0][np.add.outer(p * len(self.kappa), q).ravel()[rows]]

    def g(self, symmetry: Symmetry, bra: Sparse, ket: Sparse) -> Float[Array, "pq rs"]:
        return 2 * (bra @ (ket @ self.pairs(symmetry)[1]).T)

    def removal(self, states: States, parents: States, symmetry: Symmetry) -> Sparse:
        """β for the states of one symmetry, in its channels (i, P)."""
        return states.parentage(parents)[channels(self.inner, parents, symmetry)][:, states.of(symmetry)]

    def _pairs_from(self, sector: Sector, symmetry: Symmetry) -> tuple[Coupling, Sparse]:
        coupling, rests = Coupling(self.inner, self.inner, sector.below.below.states, symmetry), sector.below.states
        return coupling, coupling.pair_amplitudes(rests) @ self.removal(sector.states, rests, symmetry)

    def _scattered(self, sector: Sector, symmetry: Symmetry, p: Array, final: Coupling) -> Sparse:
        """g[p j, k l] times the pair amplitudes of the CSFs, in the pair scheme of `final`."""
        (initial, T), parts = self.pair_removal(sector, symmetry), [Sparse((0, len(sector.states.of(symmetry))))]
        for pair, block in final.pairs.items():
            if (own := initial.pairs.get(pair)) is None:
                parts.append(Sparse((block.place.stop - block.start, T.shape[1])))
            else:
                g = self.g(
                    pair, self.expansion(pair, p, self.i, block.rows), self.expansion(pair, self.i, self.i, own.rows)
                )
                parts.append(scipy.sparse.kron(g, scipy.sparse.eye_array(len(own.columns)), "csr") @ T[own.place])
        return Sparse(scipy.sparse.vstack(parts))

    def _one_body(self, sector: Sector, symmetry: Symmetry, p: Array) -> Sparse:
        rests, h = sector.below.states, self.h[np.ix_(p, self.i)]
        h = Sparse(scipy.sparse.kron(h, scipy.sparse.eye_array(len(rests))))[
            channels(momenta(self.kappa[p]), rests, symmetry)
        ]
        return h @ sector.parentage[:, sector.states.of(symmetry)]

    def _matrix(self, sector: Sector, symmetry: Symmetry) -> Sparse:
        """Among the CSFs of one symmetry."""
        coupling, T = self.pair_removal(sector, symmetry)
        one = self.removal(sector.states, sector.below.states, symmetry).T @ self._one_body(sector, symmetry, self.i)
        return one + T.T @ self._scattered(sector, symmetry, self.i, coupling) / 2

    def _source(self, sector: Sector, symmetry: Symmetry) -> Sparse:
        """From these CSFs to the channels of an external electron with those of the sector below."""
        coupling = Coupling(self.outer, self.inner, sector.below.below.states, symmetry)
        two = coupling.pair_amplitudes(sector.below.states).T @ self._scattered(sector, symmetry, self.a, coupling)
        return Sparse(self._one_body(sector, symmetry, self.a) + two)

    def projection(self, parents: States, symmetry: Symmetry) -> Sparse:
        """From the channels (a, CSF) to those of these parents."""
        every = Sparse(scipy.sparse.kron(scipy.sparse.eye_array(len(self.a)), parents.vectors.T))
        return every[channels(self.outer, parents, symmetry)][:, channels(self.outer, parents.sector.states, symmetry)]

    @functools.cached_property
    def _multipoles(self) -> Float[Array, "k i j a b"]:
        """g[ai, bj] as Σ_k multipole · u^k(ab)·u^k(ij), by the Pandya transformation."""
        (a, i), ranks = (self.outer.J, self.inner.J), np.arange(round(2 * self.inner.J.max()) + 1)
        (sizes, place), found = (
            np.unique(a, return_inverse=True),
            np.zeros((len(ranks), len(i), len(i), len(a), len(a))),
        )
        for J, odd in itertools.product(range(round(a.max() + i.max()) + 1), (False, True)):
            if len(channels(self.outer, self.inner, pair := Symmetry(J, odd))):
                g = self.g(pair, both := self.expansion(pair, self.a, self.i), both).reshape(
                    len(a), len(i), len(a), len(i)
                )
                k = ranks[:, None, None, None, None]
                table = (
                    (2 * k + 1)
                    * (2 * J + 1)
                    * _scalar(sizes[:, None], sizes, i[:, None, None, None], i[:, None, None], J, k)
                )
                found += table[..., place[:, None], place] * g.transpose(1, 3, 0, 2)
        return found

    def external_matrix(self, parents: States, symmetry: Symmetry) -> Float[Array, "channel channel"]:
        """What an external electron adds to the energy of the parents, among the channels (a, P)."""
        a, P = np.divmod(channels(self.outer, parents, symmetry), len(parents))
        found, groups = self.h[np.ix_(self.a[a], self.a[a])] * (P[:, None] == P), []
        for kappa in dict.fromkeys(self.kappa[self.a[a]].tolist()):
            own = np.flatnonzero(self.kappa[self.a[a]] == kappa)
            groups.append((slice(own[0], own[-1] + 1), abs(kappa) - 0.5, np.unique(a[own]), np.unique(P[own])))
        flat, Js = parents.densities.reshape(*parents.densities.shape[:3], -1), parents.J.astype(int)
        for (rows, ja, a, P), (columns, jb, b, R) in itertools.combinations_with_replacement(groups, 2):
            table, block = (
                _ring_factors(ja, jb, parents.J.max(), symmetry.J, len(flat)),
                np.zeros((len(P), len(R), len(a) * len(b))),
            )
            for k in np.flatnonzero(table.any((1, 2))):
                g = self._multipoles[k][..., a[:, None], b].reshape(flat.shape[3], -1)
                used = np.flatnonzero(g.any(1))
                block += table[k][Js[P, None], Js[R], None] * (flat[k][np.ix_(P, R, used)] @ g[used])
            found[rows, columns] += (
                block.reshape(len(P), len(R), len(a), len(b)).transpose(2, 0, 3, 1).reshape(len(a) * len(P), -1)
            )
            found[columns, rows] = found[rows, columns].T
        return found


@functools.cache
def _ring_factors(ja: float, jb: float, highest: float, J: float, ranks: int) -> Float[Array, "k P R"]:
    parent = np.arange(highest % 1, highest + 1)
    return _scalar(ja, jb, parent[:, None], parent, J, np.arange(ranks)[:, None, None])
