"""Multireference CI with up to two electrons in the external orbitals a and b, and internal states R, Q and P:

    Ψ = Σ c[R] |R⟩ + Σ c[a, Q] a†_a |Q⟩ + Σ c[ab, P] a†_a a†_b |P⟩/√2.

Q and P are contracted to the natural states of the levels, which keeps their number small however many electrons
there are (Werner and Knowles, J. Chem. Phys. 89, 5803 (1988); recalled). All are coupled to a good J.
"""

import functools
import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
import scipy.linalg
import scipy.sparse
from jaxtyping import Float

from .._basis.symmetry import Symmetry
from .._basis.wigner import l_of
from .._numerics.arrays import Array
from .._numerics.davidson import block_preconditioner, davidson
from .._numerics.extrapolation import partial_wave_tail
from .._numerics.memory import require
from .coupling import Coupling, blocks_of, channels
from .internal import InternalHamiltonian
from .parentage import Sector, Sparse, States, combined

_TOLERANCE = 1e-4  # of a vector; the error of its energy is the square
_LEADING, _FLOOR = 400, 0.05
_CURE = "name other references"
_PAIR_ENERGY = 0.01  # about what a pair of valence electrons gains by correlation, in hartree


class Reference(NamedTuple):
    """A level among the internal orbitals alone."""

    energy: float
    symmetry: Symmetry
    vector: Float[Array, " CSF"]


def _preconditioner(internal: Sparse, diagonal: Array) -> tuple[Callable[[Array, Array], Array], Array]:
    """With the lowest vectors of the leading CSFs."""
    leading = np.argsort(internal.diagonal())[:_LEADING]
    precondition, turn = block_preconditioner(
        diagonal, leading, internal[leading][:, leading].toarray(), lambda _: _FLOOR
    )
    vectors = np.zeros((internal.shape[0], len(leading)))
    vectors[leading] = turn
    return precondition, vectors


def internal_levels(H: InternalHamiltonian, sector: Sector, symmetry: Symmetry, count: int) -> list[Reference]:
    if not (count := min(count, len(sector.states.of(symmetry)))):
        return []
    precondition, guess = _preconditioner(matrix := H.matrix(sector, symmetry), matrix.diagonal())
    found = davidson(matrix.dot, precondition, guess[:, : count + 4], count, _TOLERANCE, "internal CI vectors", _CURE)
    return [Reference(energy, symmetry, vector) for energy, vector in zip(found.energies, found.vectors.T, strict=True)]


def _natural(H: InternalHamiltonian, sector: Sector, amplitudes: Float[Array, "CSF n"], least: float) -> States:
    """The states whose weight in these amplitudes exceeds the `least`, in combinations that diagonalize H."""
    blocks = {}
    for symmetry, own in sector.states.by_symmetry.items():
        rows = amplitudes[own][:, amplitudes[own].any(0)]
        weights, vectors = scipy.linalg.eigh(rows @ rows.T, subset_by_value=(least, np.inf))
        if len(weights):
            energies, mixing = np.linalg.eigh(vectors.T @ (H.matrix(sector, symmetry) @ vectors))
            blocks[symmetry] = energies, vectors @ mixing
    return combined(sector, blocks)


def contracted(
    H: InternalHamiltonian, sector: Sector, levels: Sequence[Reference], gaps: Float[Array, " a"], least: float
) -> tuple[States, States]:
    """Q and P, without the states that would give each level less energy than the `least`.

    `gaps` are about what it costs to move an electron into each external orbital.
    """
    ones, twos, size = [], [], len(sector.below.J)
    for level in levels:
        vector = sector.states.vectors[:, sector.states.of(level.symmetry)] @ level.vector
        parents = (sector.parentage @ vector).reshape(len(H.i), size).T
        first_order = np.zeros(len(H.a) * size)
        first_order[channels(H.outer, sector.below.states, level.symmetry)] = (
            H.source(sector, level.symmetry) @ level.vector
        )
        ones += [parents * math.sqrt(_PAIR_ENERGY), first_order.reshape(len(H.a), size).T / np.sqrt(gaps)]
        coupling, T = H.pair_removal(sector, level.symmetry)
        amplitudes = T @ level.vector
        for block in coupling.pairs.values():
            twos.append(np.zeros((len(coupling.parents), len(block.rows))))
            twos[-1][block.columns] = block.of(amplitudes).T * math.sqrt(_PAIR_ENERGY)
    below = sector.below.below
    return _natural(H, sector.below, np.hstack(ones), least), _natural(
        H, below, np.hstack([np.zeros((len(below.J), 0)), *twos]), least
    )


class MultireferenceHamiltonian:
    """What all symmetries share: the terms of the ion that is left when one external electron looks on."""

    def __init__(self, H: InternalHamiltonian, sector: Sector, ones: States, twos: States) -> None:
        self.H, self.sector, self.ones, self.twos = H, sector, ones, twos
        self.of_ion, self.ladder = functools.cache(self._of_ion), functools.cache(self._ladder)

    def forget(self) -> None:
        """The large matrices, which the densities of the levels do not need."""
        for cache in (self.of_ion, self.ladder, self.H.pairs, self.H.matrix, self.H.source, self.H.pair_removal):
            cache.cache_clear()

    def _of_ion(self, symmetry: Symmetry) -> tuple[Array, Array]:
        """Among its channels (a, P), and from its states Q to those."""
        H, ones, own = self.H, self.ones, self.ones.of(symmetry)
        size = len(channels(H.outer, self.twos, symmetry))
        require(3 * 8.0 * size**2, f"The CI of {size:,} channels", "ask for fewer levels, or lower l_max")
        if not len(own):
            return H.external_matrix(self.twos, symmetry), np.zeros((size, 0))
        vectors = ones.vectors[ones.sector.states.of(symmetry)][:, own].toarray()
        source = H.projection(self.twos, symmetry) @ (H.source(ones.sector, symmetry) @ vectors)
        return H.external_matrix(self.twos, symmetry), source

    def _ladder(self, symmetry: Symmetry) -> tuple[Array, Sparse, Array]:
        """The states of two external electrons, these in products of orbitals, and V from all states to them."""
        H = self.H
        products = H.expansion(symmetry, H.a, H.a, channels(H.outer, H.outer, symmetry))
        own = np.unique(products.indices)
        return own, products[:, own], H.pairs(symmetry)[1][own]


class Solution(NamedTuple):
    energies: Float[Array, " level"]
    tails: Float[Array, " level"]  # what the waves beyond the last would add
    vectors: Float[Array, "amplitude level"]


class SymmetryBlock:
    """H for one symmetry. A vector holds c[R], c[a, Q] and c[ab, P] in a row, the last for antisymmetric pairs."""

    def __init__(self, whole: MultireferenceHamiltonian, symmetry: Symmetry) -> None:
        H, sector, ones, twos = whole.H, whole.sector, whole.ones, whole.twos
        self.whole, self.symmetry, self.internal = whole, symmetry, H.matrix(sector, symmetry)
        self.a, self.Q = np.divmod(channels(H.outer, ones, symmetry), len(ones) or 1)
        self.singles = slice(count := self.internal.shape[0], count + len(self.a))
        self.coupling = Coupling(H.outer, H.outer, twos, symmetry)
        listed = ((pair, whole.ladder(pair)[0], block.columns) for pair, block in self.coupling.pairs.items())
        self.doubles, size = blocks_of(listed)
        self.size = self.singles.stop + size
        require(8.0 * 200 * self.size, f"The CI of {self.size:,} amplitudes", "ask for fewer levels, or lower l_max")

    @functools.cached_property
    def _with_one(self) -> tuple[Array, Sparse]:
        """Among the channels (a, Q), and from R to them."""
        H, ones = self.whole.H, self.whole.ones
        if not len(self.a):
            return np.zeros((0, 0)), Sparse((0, self.singles.start))
        source = H.projection(ones, self.symmetry) @ H.source(self.whole.sector, self.symmetry)
        return H.external_matrix(ones, self.symmetry) + np.diag(ones.energies[self.Q]), source

    @functools.cached_property
    def to_ions(self) -> Sparse:
        """From c[ab, P] to ⟨(b P)|a_a|Ψ⟩, in the ion scheme."""
        parts = [Sparse((0, 0))]
        for pair, block in self.coupling.pairs.items():
            parts.append(scipy.sparse.kron(self.whole.ladder(pair)[1], scipy.sparse.eye_array(len(block.columns))))
        return math.sqrt(2) * self.coupling.matrix @ Sparse(scipy.sparse.block_diag(parts))

    def singles_of(self, ion: Symmetry, spectators: Array) -> Array:
        """The places of the channels (a, Q) in a vector, as [Q, a]."""
        ones = self.whole.ones
        return self.singles.start + (self.a * len(ones) + self.Q).searchsorted(
            spectators * len(ones) + ones.of(ion)[:, None]
        )

    @functools.cached_property
    def mixed_pairs(self) -> tuple[Coupling, Sparse]:
        """⟨P|a_i a_a|Ψ⟩/√2 from c[a, Q]."""
        coupling = Coupling(self.whole.H.outer, self.whole.H.inner, self.whole.twos, self.symmetry)
        return coupling, coupling.pair_amplitudes(self.whole.ones)

    @functools.cached_property
    def _into_doubles(self) -> list[tuple[slice, Sparse, list[tuple]]]:
        """For c[R] and for c[a, Q]: the pair amplitudes that they have, and V from each block of those."""
        whole, H, sector = self.whole, self.whole.H, self.whole.sector
        inner, rests = Coupling(H.inner, H.inner, whole.twos, self.symmetry), sector.below.states
        from_internal = inner.pair_amplitudes(rests) @ H.removal(sector.states, rests, self.symmetry)
        found = []
        for place, (coupling, T), p, orders in (
            (slice(self.singles.start), (inner, from_internal), H.i, 1),
            (self.singles, self.mixed_pairs, H.a, 2),
        ):
            shared = ((pair, block) for pair, block in coupling.pairs.items() if pair in self.doubles)
            V = [
                (self.doubles[pair], own, orders * (H.expansion(pair, p, H.i, own.rows) @ whole.ladder(pair)[2].T).T)
                for pair, own in shared
            ]
            found.append((place, T, V))
        return found

    def __call__(self, c: Float[Array, "amplitude vector"]) -> Float[Array, "amplitude vector"]:
        whole, (among, source), c = self.whole, self._with_one, np.ascontiguousarray(c)
        out, inner, outer = np.zeros_like(c), slice(self.singles.start), slice(self.singles.stop, None)
        out[inner] = self.internal @ c[inner] + source.T @ c[self.singles]
        out[self.singles] = among @ c[self.singles] + source @ c[inner]
        for pair, block in self.doubles.items():
            (own, _, V), energies = whole.ladder(pair), whole.twos.energies[block.columns].repeat(c.shape[1])
            block.of(out[outer])[:] = V[:, own] @ block.of(c[outer]) + energies * block.of(c[outer])
        for place, T, blocks in self._into_doubles:
            amplitudes, back = T @ c[place], np.zeros((T.shape[0], c.shape[1]))
            for block, own, V in blocks:
                block.of(out[outer])[:] += V @ own.of(amplitudes)
                own.of(back)[:] = V.T @ block.of(c[outer])
            out[place] += T.T @ back
        ions = self.to_ions @ c[outer]
        for ion, block in self.coupling.ions.items():
            (ring, source), places = whole.of_ion(ion), self.singles_of(ion, block.columns)
            out[places] += (source.T @ block.of(ions)).reshape(*places.shape, c.shape[1])
            block.of(ions)[:] = ring @ block.of(ions) + source @ c[places].reshape(len(places), block.of(ions).shape[1])
        out[outer] += self.to_ions.T @ ions
        return out

    def _diagonal(self) -> Float[Array, " amplitude"]:
        """That of c[ab, P] lacks the terms between different ions."""
        whole, ions, pairs = self.whole, [np.zeros(0)], [np.zeros(0)]
        ions += [np.diag(whole.of_ion(ion)[0]).repeat(len(block.columns)) for ion, block in self.coupling.ions.items()]
        for pair, block in self.doubles.items():
            own, _, V = whole.ladder(pair)
            pairs.append(np.add.outer(np.diag(V[:, own]), whole.twos.energies[block.columns]).ravel())
        doubles = np.concatenate(pairs) + self.to_ions.power(2).T @ np.concatenate(ions)
        return np.r_[self.internal.diagonal(), np.diag(self._with_one[0]), doubles]

    def _waves(self) -> Array:
        """The highest l among the external electrons of each amplitude."""
        H = self.whole.H
        l, doubles = l_of(H.kappa[H.a]), []
        for pair, block in self.doubles.items():
            products, highest = self.whole.ladder(pair)[1].tocoo(), np.zeros(len(block.rows), int)
            highest[products.col] = np.maximum.outer(l, l).ravel()[self.coupling.pairs[pair].rows[products.row]]
            doubles.append(highest.repeat(len(block.columns)))
        return np.concatenate([np.full(self.singles.start, -1), l[self.a], *doubles])

    def solved(self, count: int, start: Float[Array, "CSF level"]) -> Solution:
        precondition, _ = _preconditioner(self.internal, self._diagonal())
        guess, what = np.pad(start, [(0, self.size - len(start)), (0, 0)]), f"CI vectors of J = {self.symmetry.J:g}"
        energies, vectors, *_ = davidson(self, precondition, guess, count, _TOLERANCE, what, _CURE)
        vectors *= np.sign(vectors[abs(vectors).argmax(0), range(count)])
        last = vectors * ((waves := self._waves()) == (l := waves.max()))[:, None]
        gains = (last * (self(last) - energies * last)).sum(0)
        return Solution(energies, partial_wave_tail(-gains, l) if l >= 0 else 0 * energies, vectors)
