"""The independent entries d of the reduced one- and two-electron transition density matrices of rank K. With them,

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
    order: int  # 2 if there are two-electron entries; the number of electrons that `amplitudes` removes

    @property
    def size(self) -> int:
        return 1 + len(self.one) + len(self.two)

    def diagonal(self) -> tuple[Sparse, Sparse]:
        """The one- and two-electron entries with the same orbitals in bra and ket."""
        one, two = self.one, self.two
        return one.where(one.a == one.b), two.where((two.a == two.b) & (two.c == two.d))

    def transposed(self) -> "Entries":
        """The same numbers d, read as the density with bra and ket swapped, times (−1)^(J_m − J_n)."""
        one, two, j = self.one, self.two, self.space.j
        one = one.times(sign(j[one.a] - j[one.b])).rename(a="b", b="a")
        two = two.times(sign(two.J1 - two.J2)).rename(a="b", c="d", J1="J2", b="a", d="c", J2="J1")
        return Entries(self.space, self.rank, one, two, self.order)

    @functools.cached_property
    def trace(self) -> Sparse:
        """(one, i): the partial trace, which gives the one-electron entries from the two-electron ones."""
        t, j = exchanged(self.space, products(self), "b d J2"), self.space.j
        t = t.where(t.c == t.d)
        t = t.times(2 / max(self.space.electrons - 1, 1) * spectator(j[t.a], j[t.b], j[t.c], t.J1, t.J2, self.rank.J))
        return t.join(self.one.rename(i="one")).keep("one i")


def exchanged(space: Space, t: Sparse, pair: str) -> Sparse:
    """Direct minus exchange: antisymmetrize in one pair, named as in "a c J1"."""
    first, second, J = pair.split()
    phase = -sign(space.j[t.indices[first]] + space.j[t.indices[second]] - t.indices[J])
    return t + t.rename(**{first: second, second: first}).times(phase)


def products(entries: Entries) -> Sparse:
    """The two-electron entries for plain products of orbitals, still to be `exchanged` in the ket."""
    t = entries.two
    return exchanged(entries.space, t.times(0.5 * math.sqrt(0.5) ** (1.0 * (t.a == t.c) + (t.b == t.d))), "a c J1")


def entries_of(space: Space, rank: Symmetry, links: tuple[Link, ...] = ()) -> Entries:
    """For one-electron operators, or for two-electron ones as well between the symmetries that `links` joins."""
    order = min(space.electrons, 2 if links else 1)
    return _entries(space, rank, order, links if space.electrons == 2 else ())


@functools.lru_cache(maxsize=64)
def _entries(space: Space, rank: Symmetry, order: int, links: tuple[Link, ...]) -> Entries:
    active, l = np.arange(len(space.core), len(space.orbitals)), l_of(space.kappa)
    one = Sparse(a=active[:, None], b=active)
    one = one.where(connects(space.kappa[one.a], *rank, space.kappa[one.b]))
    j, (a, c) = space.j, len(space.core) + np.array(np.triu_indices(len(space.active)))
    pairs = Sparse(a=a, c=c).span("J1", abs(j[a] - j[c]), j[a] + j[c])
    pairs = pairs.where(((pairs.a < pairs.c) | (pairs.J1 % 2 == 0)) & (order == 2))  # equivalent electrons have even J
    pairs = pairs.set(odd=(l[pairs.a] + l[pairs.c]) % 2)
    kets = pairs.rename(a="b", c="d", J1="J2").set(odd=(pairs.odd + rank.odd) % 2)
    bras = pairs.span("J2", abs(pairs.J1 - rank.J), pairs.J1 + rank.J)
    if links:  # two electrons alone have the symmetry of their state
        J1, odd, J2 = np.array([(*bra, ket.J) for bra, ket in links]).T
        bras = bras.join(Sparse(J1=J1, odd=odd, J2=J2))
    two = bras.join(kets).keep("a c J1 b d J2")
    one, two = one.set(i=1 + np.arange(len(one))), two.set(i=1 + len(one) + np.arange(len(two)))
    return Entries(space, rank, one, two, order)
