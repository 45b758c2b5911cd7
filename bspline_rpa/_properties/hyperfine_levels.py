"""The hyperfine interaction Σ_k T^k·M^k in the states |(J I) F⟩, with the moments of the atom's isotope.

See Johnson, Atomic Structure Theory, Ch. 5; recalled.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from .. import operators
from .._atom.atom import Atom
from .._atom.moments import Moments, real_number
from .._atom.nucleus import Point
from .._basis.operators import Operator
from .._basis.wigner import scalar_product, triangle, wigner_eckart
from .._errors import InputError
from .._numerics.arrays import Array
from .._states.levels import Level, Levels
from .._states.poles import Poles
from .._states.theory import Theory
from .hyperfine import BARN
from .measured import reached_levels


def known_moments(atom: Atom) -> Moments:
    if atom._moments is None:
        raise InputError(
            f"The nuclear moments of {atom.isotope}{atom.name} are not tabulated: give the atom its spin and moment."
        )
    return atom._moments


def totals(J: float, I: float) -> Float[Array, " F"]:
    return abs(J - I) + np.arange(round(2 * min(J, I)) + 1)


def total_of(level: Level, F: object) -> float | None:
    """The F that the user names."""
    if (total := real_number("F", F)) is not None and total not in (own := totals(level.J, spin_of(level.atom))):
        raise InputError(
            f"{level.label} of {level.atom.isotope}{level.atom.name}, with I = {level.atom.spin:g}, has no level "
            f"F = {total:g}: choose {' or '.join(f'{one:g}' for one in own)}, or name another isotope."
        )
    return total


def spin_of(atom: Atom) -> float:
    return known_moments(atom).spin or 0.0


class Coupling(NamedTuple):
    """One multipole of the nucleus."""

    T: Operator
    spin: float
    reduced: float  # ⟨I‖M‖I⟩

    def factor(self, bra: float, ket: float, F: Array) -> Array:
        """⟨(bra I) F|T·M|(ket I) F⟩ / ⟨bra‖T‖ket⟩."""
        return self.reduced * scalar_product(bra, ket, self.spin, self.spin, F, self.T.symmetry.J) / np.sqrt(2 * F + 1)


def couplings(theory: Theory) -> list[Coupling]:
    """The magnetic moment fills the nucleus."""
    atom, I, moments = theory.atom, spin_of(theory.atom), known_moments(theory.atom)
    dipole = operators.magnetic_hyperfine("point" if isinstance(atom.nucleus, Point) else "ball")
    stretched = (dipole, moments.moment), (operators.quadrupole_hyperfine(), (moments.quadrupole_barn or 0) * BARN / 2)
    return [
        Coupling(T._build(atom, theory.grid, 0.0), I, moment / float(wigner_eckart(I, I, T.rank, I, I)))
        for T, moment in stretched
        if moment
    ]


class Splittings:
    """The energies of first order in the moments, for some levels of a set."""

    def __init__(self, levels: Levels, theory: Theory, numbers: Sequence[int]) -> None:
        self.J, self.terms = levels.J, list[tuple[Coupling, dict[int, float]]]()
        for one in couplings(theory):
            if own := [n for n in numbers if triangle(self.J[n], one.T.symmetry.J, self.J[n])]:
                parts = theory.parts([(n, n) for n in own], one.T, theory.response(one.T, np.zeros(1)))[0]
                self.terms.append((one, dict(zip(own, np.sum(list(parts.values()), 0), strict=True))))

    def __call__(self, number: int, F: Array) -> Array:
        J = self.J[number]
        return sum((one.factor(J, J, F) * reduced.get(number, 0.0) for one, reduced in self.terms), 0.0 * F)


def hyperfine_poles(level: Level, poles: Poles, F: float | None) -> Poles:
    if F is None:
        return poles
    reached = reached_levels(level, poles.rank)
    shift = Splittings(level.levels, level.levels._theory, [level.number, *poles.numbered(reached).values()])
    return poles.coupled(spin_of(level.atom), F, float(shift(level.number, np.array(F))), reached, shift)
