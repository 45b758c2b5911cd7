"""The intermediate states n of a sum of second order between two levels, or from one to itself,

    Σ_n ⟨a‖T′‖n⟩ ⟨n‖T‖b⟩ / (E_b + ω − E_n).

Polarizabilities, two-photon decay and hyperfine-induced decay are such sums. A method gives its low levels, and for
the rest of the spectrum pseudostates that hold the answer of a and b to these operators. So one set serves every ω.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from .._basis.operators import Operator, scalar_potential
from .._basis.symmetry import Symmetry
from .._basis.wigner import triangle
from .._numerics.arrays import Array


def joins(bra: Symmetry, operator: Symmetry, ket: Symmetry) -> bool:
    return bool(triangle(bra.J, operator.J, ket.J)) and (bra.odd != ket.odd) == operator.odd


def reached_from(level: Symmetry, operator: Symmetry) -> list[Symmetry]:
    lowest, count = abs(level.J - operator.J), round(2 * min(level.J, operator.J)) + 1
    return [Symmetry(lowest + step, level.odd != operator.odd) for step in range(count)]


class Vertex(NamedTuple):
    """An operator that acts on a level."""

    level: int
    symmetry: Symmetry  # of the level
    T: Operator
    omega: Float[Array, " column"] | None  # that of each column of T, at which the core responds; None if it does not

    @property
    def reached(self) -> list[Symmetry]:
        return reached_from(self.symmetry, self.T.symmetry)

    @property
    def columns(self) -> list[Operator]:
        terms, count = self.T.terms, self.T.terms[0].radial.shape[1]
        return [self.T._replace(terms=tuple(t._replace(radial=t.radial[:, [n]]) for t in terms)) for n in range(count)]


def static_field(level: int, symmetry: Symmetry, rank: int, r: Array) -> Vertex:
    """r^k C^k."""
    return Vertex(level, symmetry, scalar_potential(rank, r[:, None] ** rank), np.zeros(1))


class Intermediates(NamedTuple):
    """Those of one symmetry. The levels of the set come first, in their order and with the signs that vertices see."""

    energies: Float[Array, " n"]  # above the lowest level of the set
    elements: dict[int, Float[Array, "n column"]]  # ⟨n‖T‖level⟩, by the number of each vertex that reaches them


def reaching(vertices: Sequence[Vertex], symmetry: Symmetry) -> dict[int, Vertex]:
    return {x: vertex for x, vertex in enumerate(vertices) if symmetry in vertex.reached}
