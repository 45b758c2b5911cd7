"""What every way to the levels provides: their elements, and the words for how they were made."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float

from .. import units
from .._atom.atom import Atom
from .._atom.shells import Shell, spell
from .._basis.operators import Operator
from .._basis.splines import Basis, Grid
from .._basis.symmetry import Symmetry
from .._ci.space import Space
from .._numerics.arrays import Array
from .._response.problem import Problem
from .._version import __version__

Pair = tuple[int, int]  # the numbers of the final and the initial level


class Radial(NamedTuple):
    """The orbitals."""

    shells: tuple[Shell, ...]
    energies: Float[Array, " a"]
    at: Callable[[Float[Array, " r"]], Float[Array, "a 2 r"]]


@dataclass(frozen=True, eq=False)
class Theory:
    atom: Atom
    space: Space
    basis: Basis
    breit: bool
    automatic: bool  # whether the basis was left to us
    missed: tuple[tuple[float, Symmetry], ...]  # lower levels that are not in the set, with their total energy
    limit: float  # the total energy from which a level can autoionize; infinite where none comes near it

    method = ""

    @property
    def grid(self) -> Grid:
        raise NotImplementedError

    @property
    def radial(self) -> Radial:
        raise NotImplementedError

    @property
    def mean_radius(self) -> float:
        """That of the outermost orbital of the lowest level."""
        raise NotImplementedError

    def bare(self, pairs: Sequence[Pair], T: Operator) -> Float[Array, " pair"]:
        """⟨f‖T‖i⟩, where T has one column for each pair, or one for all."""
        raise NotImplementedError

    def core_problem(self, symmetry: Symmetry) -> Problem:
        raise NotImplementedError

    def induced(self, pairs: Sequence[Pair], problem: Problem, u: Array, v: Array) -> Float[Array, " pair"]:
        """What a response, with one column for each pair, adds to `bare`."""
        raise NotImplementedError

    def elements(self, pairs: Sequence[Pair], T: Operator) -> tuple[Array, Array]:
        """The elements with no response of the core, and their uncertainty."""
        return self.bare(pairs, T), np.full(len(pairs), np.nan)

    def polarized(
        self, pairs: Sequence[Pair], T: Operator, problem: Problem, u: Array, v: Array
    ) -> tuple[Array, Array]:
        """The elements with a response of the core, and their uncertainty."""
        return self.bare(pairs, T) + self.induced(pairs, problem, u, v), np.full(len(pairs), np.nan)

    @property
    def uncertainty(self) -> Float[Array, " level"] | None:
        """Of the energies above the lowest, from the orders that are left out."""
        return None

    def binding(self, number: int) -> float:
        """About the energy that ionizes a level."""
        raise NotImplementedError

    def moved(self, atom: Atom) -> Float[Array, " level"]:
        """The total energies of the same levels in a slightly different atom."""
        raise NotImplementedError

    def _described(self) -> str:
        raise NotImplementedError

    def facts(self) -> dict[str, Any]:
        atom, basis = self.atom, self.basis
        return {
            "version": __version__,
            "ion": atom.name,
            "Z": atom.Z,
            "electrons": atom.electrons,
            **atom._facts,
            "method": self.method,
            "core": spell(self.space.core),
            "active": spell(self.space.active) or None,
            "breit": self.breit,
            "basis": basis._facts(),
        }

    def heading(self, what: str) -> tuple[str, ...]:
        c = "" if self.atom.c == units.c else f", c = {self.atom.c:g}"
        return (
            f"{self.atom.name}: {what}",
            f"Dirac-Coulomb{'-Breit' * self.breit}{c}; {self.atom._field}; {self.basis}",
            f"core {spell(self.space.core) or 'none'}; {self._described()}",
        )


def for_each(elements: Float[Array, "... batch"], pairs: Sequence[Pair]) -> Float[Array, "pair ..."]:
    return np.moveaxis(np.broadcast_to(elements, (*elements.shape[:-1], len(pairs))), -1, 0)
