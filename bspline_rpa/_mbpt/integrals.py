"""The antisymmetrized Coulomb integrals g[pq, rs] = ⟨pq|1/r₁₂|rs − sr⟩, and the particle-particle ladder.

They are the g̃ of Johnson, Atomic Structure Theory (recalled), coupled to J.
"""

import numpy as np
from jaxtyping import Float

from .._basis.symmetry import Symmetry
from .._basis.wigner import j_of, sign
from .._numerics.arrays import Array
from .orbital_basis import OrbitalBasis
from .pair_states import PairStates, Product
from .tensors import Scalar, Tensor, coupled

HOLE, VIRTUAL, VALENCE = "o", "v", "p"  # the valence orbitals are combinations of the virtual ones


class CoulombIntegrals:
    """The Coulomb integrals among core, virtual and valence orbitals."""

    def __init__(self, orbital_basis: OrbitalBasis, products: list[Product]) -> None:
        self.orbital_basis, self.products = orbital_basis, products
        ends = np.cumsum([0, *(sum(map(len, span.values())) for span in orbital_basis.spans)])
        self.slices = {name: slice(*ends[i : i + 2]) for i, name in enumerate((HOLE, VIRTUAL, VALENCE))}
        self.slices["*"] = slice(ends[2])
        self.legs = {name: orbital_basis.leg[place] for name, place in self.slices.items()}
        self.energies = {name: orbital_basis.energies[place] for name, place in self.slices.items()}
        self._known: dict[str, Tensor] = {}

    def t1_transformed(self, singles: Float[Array, "virtual hole"]) -> "CoulombIntegrals":
        products = [one._replace(vertex=self.t1_transform(one.vertex, singles)) for one in self.products]
        return CoulombIntegrals(self.orbital_basis, products)

    def t1_transform(self, matrix: Array, singles: Array) -> Array:
        """e^(−T₁) matrix e^(T₁). Valence orbitals occur only as kets, which it leaves as they are."""
        o, v, matrix = self.slices[HOLE], self.slices[VIRTUAL], matrix.copy()
        matrix[:, o] += np.tensordot(singles, matrix[:, v], (0, 1)).swapaxes(0, 1)
        matrix[v] -= np.tensordot(singles, matrix[o], 1)
        return matrix

    def _direct(self, names: str) -> Tensor:
        (p, q, r, s), legs = (self.slices[name] for name in names), [self.legs[name] for name in names]
        phase = sign(j_of(np.array(legs[1])) - j_of(np.array(legs[3]))[:, None]).ravel()

        def block(key: Symmetry, rows: Array, columns: Array) -> Array | None:
            first, second = np.divmod(rows, len(legs[2])), np.divmod(columns, len(legs[1]))[::-1]
            terms = [
                vertex[p, r][first] @ (vertex[q, s][second].T * (sigma * phase[columns] / (2 * key.J + 1)))
                for symmetry, sigma, vertex in self.products
                if symmetry == key
            ]
            return sum(terms[1:], terms[0]) if terms else None

        return Tensor.of((legs[0], legs[2], legs[3], legs[1]), block).particle_particle()

    def __getitem__(self, names: str) -> Tensor:
        """⟨pq|V|rs − sr⟩ for four of the letters o, v and p. A star is for o and v together."""
        if names not in self._known:
            direct = self._direct(names)
            other = direct if names[2] == names[3] else self._direct(names[:2] + names[3] + names[2])
            self._known[names] = direct - other.T.swapped().T
        return self._known[names]

    def scalar(self, names: str, matrix: Array) -> Scalar:
        return Scalar(self.legs[names[0]], self.legs[names[1]], matrix)


class Ladder:
    """½ g[pq, ef] t[ef, rs], for p and q among the core and the virtual orbitals."""

    def __init__(self, g: CoulombIntegrals) -> None:
        every, (o, v) = g.legs["*"], (g.slices[name] for name in (HOLE, VIRTUAL))
        self.virtual, self.inside = g.scalar("v*", np.eye(len(every))[v]), g.scalar("*v", np.eye(len(every))[:, v])
        self.holes, self.matrices = g.scalar("o*", np.eye(len(every))[o]), {}
        for symmetry in coupled(g.legs[HOLE] + g.legs[VALENCE], g.legs[HOLE]).keys() & coupled(every, every).keys():
            states = PairStates(every, symmetry)
            self.matrices[symmetry] = states.in_rows, states.matrix(g.products)

    def __call__(self, t: Tensor) -> Tensor:
        t, blocks = t.on_bra(self.inside, self.inside), {}
        for symmetry, block in t.blocks.items():
            states, V = self.matrices[symmetry]
            blocks[symmetry] = states @ (V @ (states.T @ block))
        return Tensor(t.legs, blocks)
