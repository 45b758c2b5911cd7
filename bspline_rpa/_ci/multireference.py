"""Multireference CI with up to two electrons in the external orbitals a and b, and internal states R, Q and P:

    Ψ = Σ c[R] |R⟩ + Σ c[Q, a] a†_a |Q⟩ + Σ c[(ab), P] a†_a a†_b |P⟩.

R are all CSFs of a sector, and `contraction` chooses Q and P. All are coupled to a good J. The external orbitals stay
tensor indices, so H·c is a batch of matrix products (Werner and Knowles, J. Chem. Phys. 89, 5803 (1988); recalled).
"""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import scipy.linalg
import scipy.sparse
from jaxtyping import Float

from .._basis.symmetry import Symmetry
from .._numerics.arrays import Array, xp
from .._numerics.blocks import Blocks, Chain, Rounded, chain
from .._numerics.davidson import block_preconditioner, davidson
from .._numerics.devices import resident
from .._numerics.kernels import pytree
from .._numerics.memory import require
from .._numerics.sharded import ShardedMatrix
from .contracted import States
from .coupling import Product, on_first, on_second, to_ions
from .internal import InternalHamiltonian
from .parentage import Sector, Sparse

TOLERANCE = 1e-3  # of a vector; the error of its energy is the square
_INTERNAL_TOLERANCE = 1e-6  # the contraction is linear in these vectors
_SHARED = 0.15  # an internal level with this much of those that are wanted is correlated with them
_BATCH = 1e7  # numbers in one array of pair amplitudes
_LEADING, _FLOOR = 300, 0.05
_CURE = "name other references"
SMALLER = "ask for fewer levels, name fewer references, or lower l_max"
Preconditioner = Callable[[Array, Array], Array]


class Reference(NamedTuple):
    """A level among the internal orbitals alone."""

    energy: float
    symmetry: Symmetry
    vector: Float[Array, " CSF"]


def preconditioner(internal: Sparse, diagonal: Array) -> tuple[Preconditioner, Array]:
    """With the lowest vectors of the leading CSFs."""
    leading = np.argsort(internal.diagonal())[:_LEADING]
    block = internal[leading][:, leading].toarray()
    precondition, turn = block_preconditioner(diagonal, leading, block, lambda _: _FLOOR)
    vectors = np.zeros((internal.shape[0], len(leading)))
    vectors[leading] = turn
    return precondition, vectors


def lowest_levels(matrix: Sparse, count: int, guess: Array | None = None) -> tuple[Array, Array]:
    """The energies and the vectors of an internal Hamiltonian."""
    if matrix.shape[0] <= max(2 * _LEADING, 8 * count):
        return scipy.linalg.eigh(matrix.toarray(), subset_by_index=(0, min(count, matrix.shape[0]) - 1))
    precondition, leading = preconditioner(matrix, matrix.diagonal())
    start = leading[:, : count + 4] if guess is None else np.hstack([guess, leading[:, :count]])
    return davidson(matrix.dot, precondition, start, count, _INTERNAL_TOLERANCE, "internal CI vectors", _CURE)[:2]


def levels_like(matrix: Sparse, guess: Float[Array, "CSF level"]) -> tuple[Array, Array]:
    """Those that hold these orthonormal vectors. Others may lie lower, since they are not yet correlated."""
    count = guess.shape[1]
    for tried in (count + 2, 2 * count + 4, 6 * count + 12):
        energies, vectors = lowest_levels(matrix, tried, guess)
        shares = ((guess.T @ vectors) ** 2).sum(0)
        if shares.sum() > count - 0.5 or (shares > 2 * _SHARED).sum() >= count:
            kept = np.union1d(np.flatnonzero(shares > _SHARED), np.argsort(-shares)[:count])
            return energies[kept], vectors[:, kept]
    precondition, _ = preconditioner(matrix, matrix.diagonal())
    what = "internal CI vectors"
    return davidson(matrix.dot, precondition, guess, count, _INTERNAL_TOLERANCE, what, _CURE, follow=guess)[:2]


class MultireferenceHamiltonian:
    """What all symmetries share: the terms of the ion that is left when one external electron looks on.

    If `rounded`, the host keeps the largest in single precision.
    """

    def __init__(
        self,
        H: InternalHamiltonian,
        sector: Sector,
        ones: States,
        twos: States,
        tolerance: float = TOLERANCE,
        rounded: bool = False,
    ) -> None:
        self.H, self.sector, self.ones, self.twos, self.ions = H, sector, ones, twos, H.channels(twos, H.outer)
        self.ring, self.tolerance = functools.cache(functools.partial(self.external_matrix, twos)), tolerance
        self.source, self.parentage = functools.cache(self._source), functools.cache(self._parentage)
        self._rounded = rounded

    @property
    def _dtype(self) -> type:
        return np.float32 if self._rounded and not resident() else np.float64

    def external_matrix(self, parents: States, symmetry: Symmetry) -> Any:
        matrix = self.H.external_matrix(parents, symmetry, self._dtype)
        return matrix if matrix.dtype == float else Rounded(matrix)

    def forget(self) -> None:
        """The large matrices, which the properties of the levels do not need."""
        self.ring.cache_clear()
        self.source.cache_clear()
        self.H.forget()

    def _parentage(self, symmetry: Symmetry) -> Float[Array, "channel Q"]:
        """β from the states Q to [P, i]."""
        ones, twos = self.ones, self.twos
        beta = ones.sector.parentage(twos.sector, symmetry) @ ones.vectors[symmetry]
        return twos.projected(Product(twos.sector, self.H.inner, symmetry)) @ beta

    def _source(self, symmetry: Symmetry) -> Float[Array, "channel Q"]:
        """H from the states Q to [P, b]."""
        ones, twos = self.ones, self.twos
        terms, vectors = self.H.source(ones.sector, twos.sector, symmetry), ones.vectors[symmetry]
        size = Product(self.H.mixed_pairs, twos.sector.below, symmetry).size
        batches = np.array_split(vectors, min(int(size * vectors.shape[1] / _BATCH) + 1, vectors.shape[1]), axis=1)
        found = np.hstack([sum(term @ some for term in terms) for some in batches])
        return twos.projected(Product(twos.sector, self.H.outer, symmetry)) @ found

    def require(self, symmetries: dict[Symmetry, int]) -> None:
        """Refuse what will not fit, for so many levels of each symmetry."""
        rings = sum(float(layout.size) ** 2 for layout in self.ions.products.values())
        singles = {one: Product(self.ones, self.H.outer, one).size for one in symmetries}
        doubles = {one: Product(self.H.outer_pairs, self.twos, one).size for one in symmetries}
        size = np.dtype(self._dtype).itemsize
        block = max(
            size * singles[one] ** 2 + 8 * (40 * count + 40) * doubles[one] for one, count in symmetries.items()
        )
        require(size * rings + block, what := f"The CI of {max(doubles.values()):,} amplitudes", SMALLER)
        for device in resident():
            require((size * rings + block) / len(resident()), what, SMALLER, device)


@pytree
class Terms:
    """H in one symmetry, for a vector that holds c[R], c[Q, a] and c[(ab), P] in a row."""

    internal: Any
    to_singles: Chain  # from R by h, and
    scattered: Chain  # by g[aj, kl]
    singles: Any
    to_doubles: Chain  # from R by g[ab, ij], and
    promoted: Chain  # from the singles by g[ab, ci]
    ladder: Blocks
    to_ions: Blocks
    ring: Blocks
    source: Blocks  # from Q to (b P), while a looks on
    parents: Array  # for each amplitude, the energy of its Q or P


def _product(H: Terms, c: Float[Array, "amplitude vector"]) -> Float[Array, "amplitude vector"]:
    first, second = H.internal.shape[0], H.internal.shape[0] + H.singles.shape[0]
    R, singles, doubles = c[:first], c[first:second], c[second:]
    ions = H.to_ions @ doubles
    return H.parents[:, None] * c + xp.concatenate(
        [
            H.internal @ R + H.to_singles.T @ singles + H.scattered.T @ singles + H.to_doubles.T @ doubles,
            H.singles @ singles + H.to_singles @ R + H.scattered @ R + H.promoted.T @ doubles + H.source.T @ ions,
            H.ladder @ doubles
            + H.to_doubles @ R
            + H.promoted @ singles
            + H.to_ions.T @ (H.ring @ ions + H.source @ singles),
        ]
    )


class SymmetryBlock:
    """The layout of the vectors of one symmetry, and H among them."""

    def __init__(self, whole: MultireferenceHamiltonian, symmetry: Symmetry) -> None:
        self.whole, self.symmetry, H = whole, symmetry, whole.H
        self.singles = Product(whole.ones, H.outer, symmetry)
        self.doubles = Product(H.outer_pairs, whole.twos, symmetry)
        self.ions, self.internal = Product(whole.ions, H.outer, symmetry), len(whole.sector.of(symmetry))
        self.size = self.internal + self.singles.size + self.doubles.size

    def split(self, c: Array) -> list[Array]:
        return np.split(c, [self.internal, self.internal + self.singles.size])

    @functools.cached_property
    def to_ions(self) -> Blocks:
        return to_ions(self.ions, self.doubles)

    @functools.cached_property
    def mixed_pairs(self) -> Chain:
        """From c[Q, a] to the amplitudes [(a i), P]."""
        whole = self.whole
        return whole.H.removal(whole.H.mixed_pairs, whole.ones, whole.parentage, whole.twos, self.symmetry)

    def terms(self) -> Terms:
        whole, total = self.whole, self.symmetry
        H, sector, ones, twos = whole.H, whole.sector, whole.ones, whole.twos
        onto_ones, singles = ones.projected(Product(ones.sector, H.outer, total)), whole.external_matrix(ones, total)
        to_singles, scattered = H.source(sector, ones.sector, total)
        pairs = chain(
            twos.projected(Product(H.inner_pairs, twos.sector, total)), H.pair_removal(sector, twos.sector, total)
        )
        return Terms(
            H.matrix(sector, total),
            chain(onto_ones, to_singles),
            chain(onto_ones, scattered),
            singles,
            chain(H.V(H.outer_pairs, H.inner_pairs, twos, total), pairs),
            chain(H.V(H.outer_pairs, H.mixed_pairs, twos, total), self.mixed_pairs),
            H.V(H.outer_pairs, H.outer_pairs, twos, total),
            self.to_ions,
            on_first(self.ions, self.ions, whole.ring),
            on_first(self.ions, self.singles, whole.source),
            np.r_[
                np.zeros(self.internal), ones.energies[self.singles.indices[0]], twos.energies[self.doubles.indices[1]]
            ],
        )

    def _diagonal(self, H: Terms) -> Float[Array, " amplitude"]:
        """That of the doubles lacks the terms between different channels of an ion."""

        def of(blocks: Blocks) -> Array:
            parts = (M.diagonal().repeat(n) for M, n in zip(blocks.matrices, blocks.spectators, strict=True))
            return np.concatenate([np.zeros(0), *parts])

        squares = Blocks(
            H.to_ions.rows, H.to_ions.columns, tuple(M * M for M in H.to_ions.matrices), H.to_ions.spectators
        )
        doubles = of(H.ladder) + (squares.T @ of(H.ring)[:, None])[:, 0]
        return H.parents + np.r_[H.internal.diagonal(), H.singles.diagonal(), doubles]

    def _leading(self, H: Terms, diagonal: Array) -> tuple[Preconditioner, Array]:
        """A full CI has no internal orbitals, so its lowest amplitudes lead."""
        if len(self.whole.H.inner):
            return preconditioner(H.internal, diagonal)
        leading = np.argsort(diagonal)[:_LEADING]
        block = (H.singles if self.singles.size else H.ladder.matrices[0])[np.ix_(leading, leading)]
        np.fill_diagonal(block, diagonal[leading])
        precondition, turn = block_preconditioner(diagonal, leading, block, lambda E: 3e-3 * abs(E[0]))
        return precondition, scipy.sparse.eye_array(self.size, format="csc")[:, leading] @ turn

    @functools.cached_property
    def _solver(self) -> tuple[Callable[[Array], Array], Preconditioner, Array]:
        leading = self._leading(H := self.terms(), self._diagonal(H))
        if not resident():
            return lambda c: _product(H, np.ascontiguousarray(c)), *leading
        return ShardedMatrix(_product, H, self.size), *leading

    @property
    def operator(self) -> tuple[Callable[[Array], Array], Preconditioner]:
        """H·c on the devices in use, and an approximation to (H − E)⁻¹."""
        return self._solver[:2]

    def padded(self, internal: Float[Array, "CSF level"]) -> Float[Array, "amplitude level"]:
        return np.pad(internal, [(0, self.size - self.internal), (0, 0)])

    def solved(
        self,
        internal: Float[Array, "CSF level"],
        guess: Array | None = None,
        watch: Callable[[Array], None] | None = None,
    ) -> tuple[Array, Array]:
        """The lowest levels that have a fair share of these internal ones."""
        start = self.padded(internal) if guess is None else np.hstack([guess, self.padded(internal)])
        return self._converged(start, internal.shape[1], follow=internal, watch=watch)

    def lowest(self, count: int, guess: Float[Array, "amplitude level"] | None = None) -> tuple[Array, Array]:
        """The lowest levels of all, or as many as there are."""
        start = self._solver[2][:, : count + 4]
        start = start if guess is None else np.hstack([guess, start[:, guess.shape[1] :]])
        return self._converged(start, min(count, self.size))

    def _converged(self, start: Array, count: int, **options: Any) -> tuple[Array, Array]:
        what, cure = f"CI vectors of J = {self.symmetry.J:g}", _CURE if self.internal else "use another basis"
        energies, vectors, *_ = davidson(*self.operator, start, count, self.whole.tolerance, what, cure, **options)
        vectors = vectors[:, np.argsort(energies)]
        return np.sort(energies), vectors * np.sign(vectors[abs(vectors).argmax(0), range(count)])

    def expectation(self, c: Float[Array, "amplitude level"]) -> Float[Array, " level"]:
        """⟨H⟩, where Q and P need not diagonalize H."""
        whole, H, (_, singles, doubles) = self.whole, self.terms(), self.split(c)
        found = (c * (_product(H, c) - H.parents[:, None] * c)).sum(0)
        for on, layout, parents, x in (
            (on_first, self.singles, whole.ones, singles),
            (on_second, self.doubles, whole.twos, doubles),
        ):
            among = {one: whole.H.among(parents.sector, one, vectors) for one, vectors in parents.vectors.items()}
            found += (x * (on(layout, layout, among.__getitem__) @ x)).sum(0)
        return found
