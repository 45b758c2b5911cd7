"""From jj to LS coupling for two electrons (Cowan, The Theory of Atomic Structure and Spectra; recalled):

⟨(l₁l₂)L, S; J | j₁j₂; J⟩ = √([L][S][j₁][j₂]) {l₁ l₂ L; ½ ½ S; j₁ j₂ J},    [x] = 2x + 1.
"""

import itertools
from collections import defaultdict
from collections.abc import Sequence

import numpy as np
from jaxtyping import Float

from .._basis.wigner import j_of, l_of, six_j
from .._numerics.arrays import Array
from .orbital_basis import OrbitalBasis

Term = tuple[int, int, int, int]  # l of each electron, S and L


def _nine_j(l1: int, l2: int, L: Array, S: int, j1: float, j2: float, J: int) -> Array:
    """⟨(l1 l2)L, (½ ½)S; J | j1 j2; J⟩."""
    x = np.arange(abs(l1 - J), l1 + J + 1)[:, None]
    terms = six_j(l1, l2, L, S, J, x) * six_j(0.5, 0.5, S, l2, x, j2) * six_j(j1, j2, J, x, l1, 0.5)
    return np.sqrt((2 * L + 1) * (2 * S + 1) * (2 * j1 + 1) * (2 * j2 + 1)) * ((2 * x + 1) * terms).sum(0)


class LsCoupling:
    """The large components of each l in one orthonormal set, in which the two j can be added."""

    def __init__(self, orbital_basis: OrbitalBasis) -> None:
        kappa = np.array(orbital_basis.leg)
        large = np.concatenate([one.values[:, 0] for one in orbital_basis.sets])
        large = large / np.linalg.norm(large, axis=1, keepdims=True)
        self.core, self.energies = orbital_basis.core, orbital_basis.energies
        self.kappa, self.radial = kappa, dict[int, Array]()
        for l in set(l_of(kappa).tolist()):
            own = np.flatnonzero(l_of(kappa) == l)
            common = np.linalg.qr(large[own].T)[1]
            self.radial |= {one: common[:, kappa[own] == one] for one in set(kappa[own].tolist())}

    def in_ls(self, C: Float[Array, "p q"], J: int) -> dict[Term, Float[Array, "radial radial"]]:
        found: dict[Term, Array] = defaultdict(float)
        for a, b in itertools.product(self.radial, repeat=2):
            if (block := C[np.ix_(self.kappa == a, self.kappa == b)]).any():
                (l1, l2), radial = l_of(np.array([a, b])).tolist(), self.radial[a] @ block @ self.radial[b].T
                for S in (0, 1):
                    Ls = np.arange(max(abs(l1 - l2), abs(J - S)), min(l1 + l2, J + S) + 1)
                    amounts = _nine_j(l1, l2, Ls, S, j_of(a), j_of(b), J) if len(Ls) else ()
                    for L, amount in zip(Ls.tolist(), amounts, strict=True):
                        found[l1, l2, S, L] += amount * radial
        return dict(found)

    def squares(self, states: Sequence[Float[Array, "p q"]], J: int) -> list[Float[Array, "state state"]]:
        """S² and L²."""
        parts, found = [self.in_ls(C, J) for C in states], np.zeros((2, len(states), len(states)))
        for term in parts[0]:
            rows = np.array([part[term].ravel() for part in parts])
            found += np.array([x * (x + 1) for x in term[2:]])[:, None, None] * (rows @ rows.T)
        return list(found)
