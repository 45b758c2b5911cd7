"""Two electrons p and q outside a parent P, coupled in the two ways that the Hamiltonian needs:

    ⟨p, (q P)J′; J|(p q)J″, P; J⟩ = (−1)^(j_p + j_q + J_P + J) √((2J′ + 1)(2J″ + 1)) {j_p j_q J″; J_P J J′}.

The pair scheme serves the interaction of p with q, and the ion scheme that of q with P (Edmonds, Ch. 6; recalled).
"""

import functools
import itertools
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from jaxtyping import Int

from .._basis.symmetry import Symmetry
from .._basis.wigner import j_of, l_of, sign, six_j, triangle
from .._numerics.arrays import Array
from .parentage import Sparse, States


class Momenta(NamedTuple):
    J: Array
    odd: Array


def momenta(kappa: Int[Array, " orbital"]) -> Momenta:
    return Momenta(j_of(kappa), l_of(kappa) % 2 == 1)


def channels(first: Momenta | States, second: Momenta | States, total: Symmetry) -> Int[Array, " channel"]:
    """The products that can have this symmetry, as first · len(second) + second."""
    allowed = triangle(first.J[:, None], second.J, total.J) & ((first.odd[:, None] != second.odd) == total.odd)
    return np.flatnonzero(allowed)


def partners(among: Momenta | States, one: Symmetry, total: Symmetry) -> Int[Array, " partner"]:
    return channels(among, Momenta(np.array([one.J]), np.array([one.odd])), total)


class Block(NamedTuple):
    """A matrix within a flat vector: the channels of one symmetry, by the partners that they couple with."""

    rows: Array
    columns: Array
    start: int

    @property
    def place(self) -> slice:
        return slice(self.start, self.start + len(self.rows) * len(self.columns))

    def of(self, vectors: Array) -> Array:
        """As [row, column · vector]. It is a view."""
        return vectors[self.place].reshape(len(self.rows), -1)


def blocks_of(parts: Iterator[tuple[Symmetry, Array, Array]]) -> tuple[dict[Symmetry, Block], int]:
    found, size = {}, 0
    for symmetry, rows, columns in parts:
        if len(rows) and len(columns):
            found[symmetry], size = Block(rows, columns, size), size + len(rows) * len(columns)
    return found, size


def _scheme(first: Momenta, second: Momenta | States, third: Momenta | States, total: Symmetry) -> tuple[dict, int]:
    """The first two are coupled first."""
    highest = first.J.max(initial=0) + second.J.max(initial=0)
    every = (Symmetry(J, odd) for J in np.arange(highest % 1, highest + 1).tolist() for odd in (False, True))
    return blocks_of((one, channels(first, second, one), partners(third, one, total)) for one in every)


@functools.cache
def _recoupling(largest: int, highest: float, pair: float, ion: float, total: float) -> Array:
    """As [j_p − ½, j_q − ½, ⌊J_P⌋]."""
    j, parent = np.arange(largest) + 0.5, np.arange(highest % 1, highest + 1)
    p, q = j[:, None, None], j[:, None]
    return (
        sign(p + q + parent + total) * math.sqrt((2 * pair + 1) * (2 * ion + 1)) * six_j(p, q, pair, parent, total, ion)
    )


class Coupling:
    """`pairs` has the blocks [(p q), P], `ions` the blocks [(q P), p], and `matrix` leads from those to these."""

    def __init__(self, p: Momenta, q: Momenta, parents: States, total: Symmetry) -> None:
        self.p, self.q, self.parents, self.total = p, q, parents, total
        self.pairs, self.size = _scheme(p, q, parents, total)
        self.ions, _ = _scheme(q, parents, p, total)

    @functools.cached_property
    def matrix(self) -> Sparse:
        parents, places, values = self.parents, [np.zeros((2, 0), np.int32)], [np.zeros(0)]
        largest = round(max(self.p.J.max(initial=0), self.q.J.max(initial=0)) + 0.5)
        for (ion, new), (pair, old) in itertools.product(self.ions.items(), self.pairs.items()):
            p, q = np.divmod(old.rows, len(self.q.J))
            row, column = np.full(len(self.q.J) * len(parents), -1), np.full(len(self.p.J), -1)
            row[new.rows], column[new.columns] = np.arange(len(new.rows)), np.arange(len(new.columns))
            near = np.flatnonzero(column[p] >= 0)
            r, P = np.nonzero((rows := row.reshape(len(self.q.J), -1)[q[near, None], old.columns]) >= 0)
            if len(r):
                table, own = _recoupling(largest, parents.J.max(), pair.J, ion.J, self.total.J), near[r]
                values.append(
                    table[
                        self.p.J[p[own]].astype(int),
                        self.q.J[q[own]].astype(int),
                        parents.J[old.columns[P]].astype(int),
                    ]
                )
                to = new.start + rows[r, P] * len(new.columns) + column[p[own]]
                places.append(np.array([to, old.start + own * len(old.columns) + P], np.int32))
        return Sparse((np.concatenate(values), tuple(np.hstack(places))), (self.size, self.size))

    def pair_amplitudes(self, states: States) -> Sparse:
        """From a function of the channels (p, X) to ⟨P|a_q a_p|Ψ⟩/√2 in the pair scheme, for the internal q."""
        listed, beta = channels(self.p, states, self.total), states.parentage(self.parents)
        places, values = [np.zeros((2, 0), int)], [np.zeros(0)]
        for ion, block in self.ions.items():
            own = beta[block.rows][:, states.of(ion)].tocoo()
            to = block.start + own.row[:, None] * len(block.columns) + np.arange(len(block.columns))
            source = listed.searchsorted(block.columns * len(states) + states.of(ion)[own.col, None])
            places.append(np.array([to.ravel(), source.ravel()]))
            values.append(own.data.repeat(len(block.columns)))
        in_ions = Sparse((np.concatenate(values), tuple(np.hstack(places))), (self.size, len(listed)))
        return Sparse(self.matrix.T @ in_ions) / math.sqrt(2)
