"""The entries of a density of rank K between states m and n of the active space. With them,

    ⟨m‖O‖n⟩/√(2J_n + 1) = d[0] O_core + Σ d[i] ⟨a‖o‖b⟩ + Σ d[i] ⟨(a c)J1‖O‖(b d)J2⟩,

where d[0] is the overlap, and the pair states are antisymmetric and normalized, with a ≤ c and b ≤ d.
An operator is the vector of coefficients that multiplies d. Orbitals count from the first of the core.
"""

import functools
import math
from dataclasses import dataclass

import numpy as np

from .._basis.sparse import Sparse
from .._basis.symmetry import Symmetry, connects
from .._basis.wigner import l_of, sign, spectator
from .space import Space

Link = tuple[Symmetry, Symmetry]  # of the bra and the ket


@dataclass(frozen=True, eq=False)
class Entries:
    space: Space
    rank: Symmetry
    one: Sparse  # (i, a, b)
    two: Sparse  # (i, a, c, J1, b, d, J2)
    order: int  # the number of electrons that are taken out to find them

    @property
    def size(self) -> int:
        return 1 + len(self.one) + len(self.two)

    def transposed(self) -> "Entries":
        """The same numbers d, read as the density with bra and ket swapped, times (−1)^(J_m − J_n)."""
        one, two, j = self.one, self.two, self.space.j
        one = one.times(sign(j[one.a] - j[one.b])).rename(a="b", b="a")
        two = two.times(sign(two.J1 - two.J2)).rename(a="b", c="d", J1="J2", b="a", d="c", J2="J1")
        return Entries(self.space, self.rank, one, two, self.order)

    @functools.cached_property
    def trace(self) -> Sparse:
        """(one, i): the one-electron entries as sums of two-electron ones."""
        t, j = exchanged(self.space, products(self), "b d J2"), self.space.j
        t = t.where(t.c == t.d)
        t = t.times(2 / max(self.space.electrons - 1, 1) * spectator(j[t.a], j[t.b], j[t.c], t.J1, t.J2, self.rank.J))
        return t.join(self.one.rename(i="one")).keep("one i")


def exchanged(space: Space, t: Sparse, pair: str) -> Sparse:
    """Less the same with the two orbitals of this pair, such as "a c J1", swapped."""
    first, second, J = pair.split()
    phase = -sign(space.j[t.indices[first]] + space.j[t.indices[second]] - t.indices[J])
    return t + t.rename(**{first: second, second: first}).times(phase)


def products(entries: Entries) -> Sparse:
    """The two-electron entries for plain products of orbitals, still to be `exchanged` in the ket."""
    t = entries.two
    return exchanged(entries.space, t.times(0.5 * math.sqrt(0.5) ** (1.0 * (t.a == t.c) + (t.b == t.d))), "a c J1")


def pair_states(space: Space) -> Sparse:
    """(a, c, J1), with a ≤ c."""
    j, (a, c) = space.j, len(space.core) + np.array(np.triu_indices(len(space.active)))
    t = Sparse(a=a, c=c).span("J1", abs(j[a] - j[c]), j[a] + j[c])
    return t.where((t.a < t.c) | (t.J1 % 2 == 0))


def entries_of(space: Space, rank: Symmetry, links: tuple[Link, ...] = ()) -> Entries:
    """For one-electron operators, or for two-electron ones as well between the symmetries that `links` joins."""
    order = min(space.electrons, 2 if links else 1)
    return _entries(space, rank, order, links if space.electrons == 2 else ())


@functools.lru_cache(maxsize=64)
def _entries(space: Space, rank: Symmetry, order: int, links: tuple[Link, ...]) -> Entries:
    active, l = np.arange(len(space.core), len(space.orbitals)), l_of(space.kappa)
    one = Sparse(a=active[:, None], b=active)
    one = one.where(connects(space.kappa[one.a], *rank, space.kappa[one.b]))
    pairs = pair_states(space).where(slice(None if order == 2 else 0))
    pairs = pairs.set(odd=(l[pairs.a] + l[pairs.c]) % 2)
    kets = pairs.rename(a="b", c="d", J1="J2").set(odd=(pairs.odd + rank.odd) % 2)
    bras = pairs.span("J2", abs(pairs.J1 - rank.J), pairs.J1 + rank.J)
    if links:  # two electrons alone have the symmetry of their state
        J1, odd, J2 = np.array([(*bra, ket.J) for bra, ket in links]).T
        bras = bras.join(Sparse(J1=J1, odd=odd, J2=J2))
    two = bras.join(kets).keep("a c J1 b d J2")
    return Entries(
        space, rank, one.set(i=1 + np.arange(len(one))), two.set(i=1 + len(one) + np.arange(len(two))), order
    )
