"""The antisymmetrized integrals g[ab, rs] = ⟨(ab)J|V|(rs − sr)J⟩, for two κ of the bra at a time.

V = Σ_kμ σ_μ T^k_μ(1)·T^k_μ(2) is the Coulomb interaction with the specific mass shift. A large bra is summed over as
it comes, and is never stored.
"""

import functools
import itertools
from collections.abc import Iterator, Sequence

import numpy as np
from jaxtyping import Float, Int

from .._basis.operators import Operator, reduced
from .._basis.splines import Grid
from .._basis.symmetry import Symmetry, connects
from .._basis.wigner import j_of, l_of, scalar_product, sign
from .._numerics.arrays import Array
from .fields import Orbitals, vertices
from .second_order import pair_momenta
from .tensors import Leg, Tensor, coupled


def leg_of_sets(sets: Sequence[Orbitals]) -> Leg:
    return tuple(one.kappa for one in sets for _ in range(len(one)))


def _numbered(sets: Sequence[Orbitals]) -> list[tuple[Orbitals, Array]]:
    ends = itertools.accumulate(map(len, sets))
    return [(one, np.arange(end - len(one), end)) for one, end in zip(sets, ends, strict=True)]


@functools.cache
def _angular(a: int, b: int, largest: int) -> Float[Array, "r s J k"]:
    """For these j + ½ of the bra, and all up to the largest of the ket."""
    j, J = np.arange(largest) + 0.5, pair_momenta(a, b)[:, None]
    k = np.arange(2 * ((min(a, b) + largest + 1) // 2))
    return scalar_product(a - 0.5, j[:, None, None, None], b - 0.5, j[:, None, None], J, k) / np.sqrt(2 * J + 1)


class PairIntegrals:
    """With r and s among the `kets`. `recoil` has the terms strength · T†·T of the specific mass shift."""

    def __init__(self, grid: Grid, kets: Sequence[Orbitals], recoil: Sequence[tuple[float, Operator]] = ()) -> None:
        self.grid, self.recoil, self.kappa = grid, recoil, np.array(leg_of_sets(kets))
        self.values, self.vertex = np.concatenate([one.values for one in kets]), functools.cache(self._vertex)

    def _vertex(self, k: int, bra: Orbitals) -> tuple[Int[Array, " ket"], Float[Array, "r a mu"]]:
        """The row of each ket, which is −1 where it is not reached, and ⟨a‖T^k‖r⟩."""
        own = connects(bra.kappa, k, k % 2, self.kappa)
        if not own.any():
            return own - 1, None
        ends = bra.kappa, bra.values, self.kappa[own], self.values[own]
        parts = [vertices(self.grid, k, *ends), *(reduced(T, *ends) for _, T in self.recoil if k == 1)]
        return np.where(own, own.cumsum() - 1, -1), np.concatenate(parts, axis=2)

    def blocks(
        self, a: Orbitals, b: Orbitals, first: Array, second: Array
    ) -> Iterator[tuple[Symmetry, Float[Array, "rs a b"]]]:
        """For r among the `first` kets and s among the `second`, in the order of a `Tensor`."""
        kappa, l, odd = self.kappa, l_of(self.kappa), (a.l + b.l) % 2 == 1
        wanted = np.zeros((len(kappa),) * 2, bool)
        wanted[first[:, None], second] = wanted[second[:, None], first] = True
        r, s = np.nonzero(wanted & ((l[:, None] + l) % 2 == odd))
        table, slot = _angular(abs(a.kappa), abs(b.kappa), abs(kappa).max()), np.zeros(wanted.shape, int)
        slot[r, s], radial = np.arange(len(r)), np.zeros((len(r), table.shape[3] // 2, len(a), len(b)))
        for k in range(table.shape[3]):
            (rows, left), (columns, right) = self.vertex(k, a), self.vertex(k, b)
            if len(own := np.flatnonzero((rows[r] >= 0) & (columns[s] >= 0))):
                if k == 1 and self.recoil:  # T† = −T
                    left = left * np.r_[np.ones(left.shape[2] - len(self.recoil)), [-x for x, _ in self.recoil]]
                products = np.tensordot(left, right, (2, 2))
                radial[own, k // 2] = products[rows[r[own]], :, columns[s[own]]]
        # Parity leaves each pair only the even k, or only the odd.
        angular = table.reshape(*table.shape[:3], -1, 2)[abs(kappa[r]) - 1, abs(kappa[s]) - 1, :, :, (a.l + l[r]) % 2]
        direct, j = angular @ radial.reshape(*radial.shape[:2], len(a) * len(b)), j_of(kappa)
        listed = coupled(tuple(kappa[first].tolist()), tuple(kappa[second].tolist()))
        for n, J in enumerate(pair_momenta(a.kappa, b.kappa).tolist()):
            if (pair := Symmetry(J, odd)) in listed:
                p, q = first[listed[pair] // len(second)], second[listed[pair] % len(second)]
                g = direct[slot[p, q], n] - sign(j[p] + j[q] - J)[:, None] * direct[slot[q, p], n]
                yield pair, g.reshape(len(g), len(a), len(b))

    def tensor(self, a: Sequence[Orbitals], b: Sequence[Orbitals], first: Array, second: Array) -> Tensor:
        legs = leg_of_sets(a), leg_of_sets(b), tuple(self.kappa[first].tolist()), tuple(self.kappa[second].tolist())
        found, rows = Tensor.of(legs, lambda *_: None), coupled(*legs[:2])
        for (x, p), (y, q) in itertools.product(_numbered(a), _numbered(b)):
            if a is b and p[0] > q[0]:
                continue
            for pair, g in self.blocks(x, y, first, second):
                block, g = found.blocks[pair], g.transpose(1, 2, 0)
                block[rows[pair].searchsorted(p[:, None] * len(legs[1]) + q)] = g
                if a is b:
                    block[rows[pair].searchsorted(q * len(legs[1]) + p[:, None])] = -sign(x.j + y.j - pair.J) * g
        return found
