"""The antisymmetrized Coulomb integrals g among the orbitals of a frame, and the ladder of two empty ones."""

import numpy as np
from jaxtyping import Float

from .._angular.symmetry import Symmetry
from .._angular.wigner import j_of, sign
from .._machine.arrays import Array
from .frame import Frame
from .layout import coupled
from .pairs import PairStates, Product
from .tensors import Scalar, Tensor

HOLE, EMPTY, PROBE = "o", "v", "p"  # the three spans of the frame; the probes are combinations of the empty orbitals


class Integrals:
    """The Coulomb integrals among holes, empty orbitals and probes."""

    def __init__(self, frame: Frame, products: list[Product]) -> None:
        self.frame, self.products = frame, products
        ends = np.cumsum([0, *(sum(map(len, span.values())) for span in frame.spans)])
        self.slices = {name: slice(*ends[i : i + 2]) for i, name in enumerate((HOLE, EMPTY, PROBE))}
        self.slices["*"] = slice(ends[2])
        self.legs = {name: frame.leg[place] for name, place in self.slices.items()}
        self._known: dict[str, Tensor] = {}

    def turned(self, singles: Float[Array, "empty hole"]) -> "Integrals":
        return Integrals(self.frame, [one._replace(vertex=self.turn(one.vertex, singles)) for one in self.products])

    def turn(self, matrix: Array, singles: Array) -> Array:
        """(1 − t) matrix (1 + t). The probes are met as kets only, which do not turn."""
        o, v, matrix = self.slices[HOLE], self.slices[EMPTY], matrix.copy()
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

        return Tensor.of((legs[0], legs[2], legs[3], legs[1]), block).uncrossed()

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
    """½ g[pq, ef] t[ef, rs], for p and q among the holes and the empty orbitals."""

    def __init__(self, g: Integrals) -> None:
        every, (o, v) = g.legs["*"], (g.slices[name] for name in (HOLE, EMPTY))
        self.empty, self.inside = g.scalar("v*", np.eye(len(every))[v]), g.scalar("*v", np.eye(len(every))[:, v])
        self.holes, self.matrices = g.scalar("o*", np.eye(len(every))[o]), {}
        for symmetry in coupled(g.legs[HOLE] + g.legs[PROBE], g.legs[HOLE]).keys() & coupled(every, every).keys():
            states = PairStates(every, symmetry)
            self.matrices[symmetry] = states.in_rows, states.matrix(g.products)

    def __call__(self, t: Tensor) -> Tensor:
        t, blocks = t.on_bra(self.inside, self.inside), {}
        for symmetry, block in t.blocks.items():
            states, V = self.matrices[symmetry]
            blocks[symmetry] = states @ (V @ (states.T @ block))
        return Tensor(t.legs, blocks)
