"""What every method provides for the levels that it has made. The properties ask for nothing else."""

import itertools
from collections.abc import Callable, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any, ClassVar, NamedTuple

import numpy as np
from jaxtyping import Float

from .. import operators
from .._atom.atom import Atom
from .._atom.shells import Shell, spell
from .._basis.multipoles import GAUGES, is_electric, multipole_in, multipole_name
from .._basis.operators import Operator
from .._basis.splines import Basis, Grid
from .._basis.symmetry import Symmetry
from .._ci.space import Space
from .._mbpt.terms import LOWEST, POLARIZATION, Sum
from .._numerics.arrays import Array
from .._numerics.progress import report
from .._response.of_levels import answer
from .._response.problem import Problem
from .._response.resolvent import Resolvent
from .heading import facts, heading
from .intermediate import Intermediates, Vertex
from .methods import Method
from .naming import Name

Pair = tuple[int, int]  # the numbers of the final and the initial level
Polarization = tuple[Problem, Array, Array]  # u and v of a response, with one column for each pair
_BATCH = 24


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
    _: KW_ONLY
    doubtful: tuple[int, ...] = ()  # the levels that are not to be trusted
    lost: int = 0  # how many an unstable reference has no root for

    approximations: ClassVar[tuple[str, ...]] = "df", "df+rpa"  # of an element; the last holds all terms
    # Bounds on the relative errors of a strength and of a total energy, against the method's limit in the basis
    precision: ClassVar[float] = 3e-5
    total_precision: ClassVar[float] = 3e-9

    @property
    def method(self) -> Method:
        """With what was left open filled in."""
        raise NotImplementedError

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

    @property
    def uncertainty(self) -> Float[Array, " level"] | None:
        """Of the energies above the lowest, from what the method leaves out."""
        return None

    @property
    def reference_weight(self) -> Float[Array, " level"] | None:
        return None

    @property
    def ionization_energy(self) -> float:
        """From the ground level to that of the next ion."""
        raise NotImplementedError

    def binding(self, number: int) -> float:
        """About the energy that ionizes a level."""
        raise NotImplementedError

    def moved(self, atom: Atom) -> Float[Array, " level"]:
        """The total energies of the same levels in a slightly different atom."""
        raise NotImplementedError

    def polarizability(self, number: int, omega: Array, rank: int) -> Array:
        raise NotImplementedError

    def intermediate_states(
        self, vertices: Sequence[Vertex], symmetries: Sequence[Symmetry], whole: bool
    ) -> list[Intermediates]:
        """For each symmetry. A sum that rests on the neighbours of a level does not need the `whole` spectrum."""
        raise NotImplementedError

    def response_to(self, vertex: Vertex) -> Polarization | None:
        return None if vertex.omega is None else self.response(vertex.T, vertex.omega)

    def bare(self, pairs: Sequence[Pair], T: Operator) -> Float[Array, " pair"]:
        """⟨f‖T‖i⟩, where T has one column for each pair, or one for all."""
        raise NotImplementedError

    def core_problem(self, symmetry: Symmetry) -> Problem:
        raise NotImplementedError

    def response(self, T: Operator, omega: Array) -> Polarization | None:
        """That of the orbitals to a field of one frequency. None where nothing responds."""
        raise NotImplementedError

    def parts(
        self, pairs: Sequence[Pair], T: Operator, response: Polarization | None
    ) -> tuple[dict[str, Array], Float[Array, " pair"]]:
        """Each many-body term of the elements, and the uncertainty of their sum."""
        return {LOWEST: self.bare(pairs, T)}, np.full(len(pairs), np.nan)

    def element(self, pair: Pair, operator: operators.Operator, omega: float, approximation: str) -> Sum:
        T = operator._build(self.atom, self.grid, omega)
        parts, (error,) = self.parts([pair], T, None if approximation == "df" else self.response(T, np.array([omega])))
        kept = [name for name in parts if approximation == "full" or name in (LOWEST, POLARIZATION)]
        error = error if approximation == "full" else np.nan if len(kept) < len(parts) else 0.0
        return Sum({(name, "", ""): parts[name][0] for name in kept}, error)

    def multipole_amplitudes(self, kind: Symmetry, pairs: Sequence[Pair], omega: Array, polarized: bool) -> Array:
        """Of one multipole, as [(length, velocity, the uncertainty of the first), pair]."""
        resolvent = Resolvent(self.core_problem(kind)) if polarized and self.space.core else None
        found = np.full((3, len(pairs)), np.nan)
        for first, gauge in itertools.product(range(0, len(pairs), _BATCH), range(1 + is_electric(kind))):
            report(f"{multipole_name(kind)} lines {first + 1} to {min(first + _BATCH, len(pairs))} of {len(pairs)}")
            some = slice(first, first + _BATCH)
            T = multipole_in(self.atom, kind, self.grid.r, omega[some] / self.atom.c, GAUGES[gauge])
            response = (resolvent.problem, *answer(resolvent, T, omega[some])) if resolvent else None
            parts, errors = self.parts(pairs[some], T, response)
            found[gauge:2, some] = sum(parts.values())
            if gauge == 0:
                found[2, some] = errors
        return found

    def _described(self) -> tuple[str, str]:
        """The method in words, and a better one if there is any."""
        raise NotImplementedError

    def facts(self) -> dict[str, Any]:
        shells = {"core": spell(self.space.core), "active": spell(self.space.active) or None}
        method = {"method": str(self.method), "method_options": repr(self.method)}
        return facts(self.atom, self.breit, self.basis) | method | shells

    def heading(self, what: str) -> tuple[str, ...]:
        return heading(self.atom, self.breit, self.basis, what, *self._described())


class Solved(NamedTuple):
    theory: Theory
    names: tuple[Name, ...]
    energies: Float[Array, " level"]  # total
    symmetries: tuple[Symmetry, ...]


def for_each(elements: Float[Array, "... batch"], pairs: Sequence[Pair]) -> Float[Array, "pair ..."]:
    return np.moveaxis(np.broadcast_to(elements, (*elements.shape[:-1], len(pairs))), -1, 0)
