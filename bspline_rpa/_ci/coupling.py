"""Products of two angular momenta, and two electrons p and q outside a parent P in both orders of coupling:

    ⟨p, (q P)J′; J|(p q)J″, P; J⟩ = (−1)^(j_p + j_q + J_P + J) √((2J′ + 1)(2J″ + 1)) {j_p j_q J″; J_P J J′}.

The pair scheme serves the interaction of p with q, and the ion scheme that of q with P (Edmonds, Ch. 6; recalled).
"""

import functools
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import scipy.sparse
from jaxtyping import Bool, Float, Int

from .._basis.symmetry import Symmetry
from .._basis.wigner import j_of, l_of, sign, six_j, triangle
from .._numerics.arrays import Array
from .._numerics.blocks import Blocks, Places


class Momenta:
    """A list of states, of which only J and the parity are known."""

    def __init__(self, J: Float[Array, " state"], odd: Bool[Array, " state"]) -> None:
        self.J, self.odd = J, odd
        codes, self.kind, self.counts = np.unique((4 * J + odd).astype(int), return_inverse=True, return_counts=True)
        self.kinds = codes // 2 / 2, codes % 2 == 1  # the J and the parity of each symmetry
        listed = (Symmetry(code // 4 if code % 4 < 2 else code // 2 / 2, code % 2 == 1) for code in codes.tolist())
        members = np.split(np.argsort(self.kind, kind="stable"), self.counts.cumsum())
        self.by_symmetry: dict[Symmetry, Int[Array, " state"]] = dict(zip(listed, members, strict=False))

    def __len__(self) -> int:
        return len(self.J)

    def of(self, symmetry: Symmetry) -> Int[Array, " state"]:
        return self.by_symmetry.get(symmetry, np.zeros(0, int))

    def reaching(self, J: Array, odd: Array, total: Symmetry) -> Bool[Array, "... state"]:
        """Which of these couple with each given momentum to the total."""
        J, odd = np.asarray(J)[..., None], np.asarray(odd)[..., None]
        return (triangle(J, self.kinds[0], total.J) & ((odd != self.kinds[1]) == total.odd))[..., self.kind]


class Electrons(Momenta):
    """Some of the orbitals, with their `numbers` among all."""

    def __init__(self, kappa: Int[Array, " orbital"], numbers: Int[Array, " own"]) -> None:
        super().__init__(j_of(kappa[numbers]), l_of(kappa[numbers]) % 2 == 1)
        self.numbers = numbers


class Product:
    """The layout of amplitudes [first, second] of one total symmetry: a matrix for each symmetry of the first."""

    def __init__(self, first: Momenta, second: Momenta, total: Symmetry) -> None:
        self.first, self.second, self.total = first, second, total
        self.allowed = second.reaching(*first.kinds, total)
        self.widths, self._column = self.allowed.sum(1), self.allowed.cumsum(1) - 1
        self.starts = np.r_[0, (first.counts * self.widths).cumsum()]
        self.size = int(self.starts[-1])

    @functools.cached_property
    def _offset(self) -> Int[Array, " first"]:
        found = np.empty(len(self.first), int)
        for start, width, rows in zip(self.starts, self.widths, self.first.by_symmetry.values(), strict=False):
            found[rows] = start + width * np.arange(len(rows))
        return found

    def places(self, first: Array, second: Array) -> Array:
        return self._offset[first] + self._column[self.first.kind[first], second]

    @functools.cached_property
    def blocks(self) -> dict[Symmetry, tuple[slice, Int[Array, " second"]]]:
        """For each symmetry of the first that occurs: the span of its matrix, and the columns of that."""
        listed = enumerate(self.first.by_symmetry)
        return {s: (slice(*self.starts[n : n + 2]), self.allowed[n].nonzero()[0]) for n, s in listed if self.widths[n]}

    @property
    def indices(self) -> tuple[Int[Array, " amplitude"], Int[Array, " amplitude"]]:
        parts = [np.meshgrid(self.first.of(s), own, indexing="ij") for s, (_, own) in self.blocks.items()]
        first, second = np.hstack([np.zeros((2, 0), int), *(np.reshape(part, (2, -1)) for part in parts)])
        return first, second

    def by_first(self, symmetry: Symmetry) -> Places:
        span, columns = self.blocks[symmetry]
        return np.arange(span.start, span.stop, dtype=np.int32).reshape(-1, len(columns))

    def by_second(self, symmetry: Symmetry) -> tuple[Places, Int[Array, " first"]]:
        """As [second, first], and those of the first that occur there."""
        partners = np.flatnonzero(self.first.reaching(*symmetry, self.total))
        return self.places(partners, self.second.of(symmetry)[:, None]), partners


def on_first(new: Product, old: Product, matrix: Callable[[Symmetry], Any]) -> Blocks:
    """A scalar operator on the first factor, from its matrix in each symmetry."""
    parts = ((new.by_first(one), matrix(one), old.by_first(one)) for one in new.blocks if one in old.blocks)
    return Blocks.of(parts, new.size, old.size)


def on_second(new: Product, old: Product, matrix: Callable[[Symmetry], Any]) -> Blocks:
    shared = (one for one in new.second.by_symmetry if one in old.second.by_symmetry)
    return Blocks.of(((new.by_second(s)[0], matrix(s), old.by_second(s)[0]) for s in shared), new.size, old.size)


class Pairs(Momenta):
    """The normalized states [a†_p a†_q]^J `norm` of two electrons. Of two orders within one set, p ≥ q stands."""

    def __init__(self, first: Electrons, second: Electrons) -> None:
        J = np.arange(round(first.J.max(initial=0) + second.J.max(initial=0)) + 1)[:, None, None]
        allowed, gap = triangle(first.J[:, None], second.J, J), first.numbers[:, None] - second.numbers
        if first is second:
            allowed &= (gap > 0) | (gap == 0) & (J % 2 == 0)
        J, p, q = np.nonzero(allowed)
        order = np.argsort(2 * J + (first.odd[p] != second.odd[q]), kind="stable")
        self.first, self.second, self.p, self.q = first, second, p[order], q[order]
        super().__init__(J[order].astype(float), first.odd[self.p] != second.odd[self.q])
        self.norm = np.where(gap[self.p, self.q], 1.0, np.sqrt(0.5))


class Channels(Momenta):
    """The states (q P)J′ of every symmetry, each in the layout of its `Product`."""

    def __init__(self, parents: Momenta, electrons: Electrons) -> None:
        self.parents, self.electrons = parents, electrons
        highest = parents.J.max() + electrons.J.max() if len(parents) and len(electrons) else -1
        every = (Symmetry(J, odd) for J in np.arange(highest % 1, highest + 1).tolist() for odd in (False, True))
        self.products = {ion: own for ion in every if (own := Product(parents, electrons, ion)).size}
        # They can be millions, so only their symmetries are listed.
        self.counts = np.array([own.size for own in self.products.values()], int)
        self.kinds = (
            np.array([ion.J for ion in self.products], float),
            np.array([ion.odd for ion in self.products], bool),
        )
        self.by_symmetry = {ion: range(own.size) for ion, own in self.products.items()}

    @functools.cached_property
    def places(self) -> tuple[Int[Array, "ion parent q"], Int[Array, "ion parent"]]:
        """For the first parent of each symmetry, its place among the channels of each ion; and the step to the next."""
        own = self.products.values()
        return np.array([one.starts[:-1, None] + one._column for one in own]), np.array([one.widths for one in own])


@functools.cache
def recoupling(largest: int, parent: float, total: float) -> Float[Array, "p q pair ion"]:
    """By j_p − ½, j_q − ½, J″ and ⌊J′⌋."""
    j, pair = np.arange(largest) + 0.5, np.arange(2 * largest)[:, None]
    p, q, ion = j[:, None, None, None], j[:, None, None], np.arange((total + 0.5) % 1, total + largest)
    return (
        sign(p + q + parent + total) * np.sqrt((2 * pair + 1) * (2 * ion + 1)) * six_j(p, q, pair, parent, total, ion)
    )


def _recoupled(ions: Product, pairs: Product, orders: tuple[bool, ...], power: int) -> Blocks:
    """From the pair scheme to the ion scheme, with each pair in these orders and its norm to this power."""
    channels, states, parents, total = ions.first, pairs.first, pairs.second, pairs.total
    assert isinstance(channels, Channels)
    assert isinstance(states, Pairs)
    if not ions.size or not pairs.size:
        return Blocks.of([], ions.size, pairs.size)
    (J, odd), (first, steps) = channels.kinds, channels.places
    largest = round(max(states.first.J.max(), states.second.J.max()) + 0.5)
    j = states.first.J[states.p].astype(int), states.second.J[states.q].astype(int)
    parity, pair = (states.first.odd[states.p], states.second.odd[states.q]), states.J.astype(int)
    near = np.flatnonzero(abs(J - total.J) < largest)  # the ions that can occur

    def parts() -> Iterator[tuple[Places, Any, Places]]:
        for n, parent in enumerate(parents.by_symmetry):
            places, own = pairs.by_second(parent)
            # One matrix serves all parents of this symmetry. Their places in the ion scheme lie a step apart.
            table, entries = recoupling(largest, parent.J, total.J)[..., J[near].astype(int)], []
            for swapped in orders:
                p, q = (states.q, states.p) if swapped else (states.p, states.q)
                values = table[j[swapped][own], j[not swapped][own], pair[own]] * states.norm[own, None] ** power
                values *= (parity[swapped][own, None] != odd[near]) == total.odd
                if swapped:  # a pair within one orbital has no other order
                    values *= (sign(j[0] + j[1] - pair) * (states.norm == 1))[own, None]
                column, ion = np.nonzero(values)
                value, ion = values[column, ion], near[ion]
                start = ions.starts[ion] + first[ion, n, q[own[column]]] * ions.widths[ion]
                entries.append(
                    (start + ions._column[ion, p[own[column]]], steps[ion, n] * ions.widths[ion], column, value)
                )
            start, step, column, value = map(np.concatenate, zip(*entries, strict=True))
            start, one, row = np.unique(start, return_index=True, return_inverse=True)
            matrix = scipy.sparse.csr_array((value, (row, column)), (len(start), len(own)))
            yield start[:, None] + step[one, None] * np.arange(len(places)), matrix, places.T

    return Blocks.of(parts(), ions.size, pairs.size)


def to_ions(ions: Product, pairs: Product) -> Blocks:
    """From the amplitudes c[(pq), P] of a state to ⟨(q P)|a_p|Ψ⟩, where p is of the second factor of `ions`."""
    states = pairs.first
    assert isinstance(states, Pairs)
    orders = (False,) * (states.first is ions.second) + (True,) * (states.second is ions.second)
    return _recoupled(ions, pairs, orders, -1)


def to_pairs(pairs: Product, ions: Product) -> Blocks:
    """The way back."""
    return _recoupled(ions, pairs, (False,), 1).T
