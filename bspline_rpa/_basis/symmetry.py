"""Rank and parity, of a state or of an operator."""

from typing import NamedTuple

from .._numerics.arrays import Array
from .wigner import j_of, l_of, triangle


class Symmetry(NamedTuple):
    J: int  # or half an odd number, for a state of an odd number of electrons
    odd: bool


SCALAR = Symmetry(0, False)


def connects(bra: Array, J: Array, odd: Array, ket: Array) -> Array:
    """The selection rule for ⟨κ‖T^J‖κ′⟩: the triangle condition and parity."""
    return triangle(j_of(bra), J, j_of(ket)) & ((l_of(bra) + l_of(ket)) % 2 == odd)
