"""The closed core under the levels of a CI: its answer to a field, and the effective operators that this gives."""

import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from jaxtyping import Float

from .._atom.atom import Atom
from .._atom.shells import Shell
from .._basis.corrections import nonlocal_matrix
from .._basis.operators import Operator
from .._basis.splines import Grid, flat, splines_of
from .._basis.surroundings import dirac_parameters
from .._basis.symmetry import Symmetry
from .._mbpt.core import Core, lowest_outside
from .._mbpt.core_polarization import is_polarizable, response_of
from .._mbpt.effective_hamiltonian import EffectiveHamiltonian, effective
from .._mbpt.effective_operator import Parts, effective_elements
from .._mbpt.fields import Density, MeanField, Orbitals
from .._mbpt.orbital_basis import OrbitalBasis, Span, span_of
from .._numerics.arrays import Array
from .._numerics.davidson import leading_shapes
from .._response.of_levels import Rotations, answer
from .._response.polarizability import solved
from .._response.problem import Problem
from .._response.resolvent import Resolvent
from .intermediate import Vertex
from .methods import CI, waves_of
from .poles import SHARE
from .theory import Polarization, Radial, Theory

_TWO_LOOPS = 0.01
_SMOOTH = 1e-4  # the share of a response that is lost when many frequencies share a few fields


def closed_energy(core: Core) -> float:
    return float(core.solution.energy) if core.solution else 0.0


def effective_of(core: Core, method: CI, kappa: int = 2) -> EffectiveHamiltonian | None:
    """With the partial waves that an electron of this κ needs."""
    waves = waves_of(core.atom, (lowest_outside(core.shells, kappa),), method)
    return waves and effective(core, waves)


def nuclear_matrix(atom: Atom, grid: Grid, kappa: int, values: Float[Array, "p 2 r"]) -> Float[Array, "p p"]:
    """The nuclear potential with its QED and recoil terms."""
    around = dirac_parameters(atom, grid)
    return flat(values * around.potential) @ flat(values).T + nonlocal_matrix(around, kappa, values, splines_of(grid))


def qed_errors(core: Core, orbitals: Orbitals) -> Float[Array, "p p"]:
    """What the model of QED leaves out: two loops, and a share of the two-electron terms, which go as 1/Z."""
    atom, own = core.atom, (core.grid, orbitals.kappa, orbitals.values)
    if not atom._corrections.qed:
        return np.zeros((len(orbitals),) * 2)
    shift = nuclear_matrix(atom, *own) - nuclear_matrix(atom._with(self_energy=False, vacuum_polarization=False), *own)
    return (_TWO_LOOPS + SHARE / atom.Z) * shift


def order_errors(found: Float[Array, "4 level"], sigma: EffectiveHamiltonian | None) -> Float[Array, " level"]:
    """Of the energies above the lowest, from the energy, its step from the order before, its tail and its `qed_errors`.

    The floor is for where that step happens to vanish.
    """
    energy, step, tail, qed = abs(found - found[:, :1])
    return SHARE * (step + tail) + qed + (np.minimum(sigma.floor, 4 * sigma.weight * energy) if sigma else 0.0)


@dataclass(frozen=True, eq=False)
class FrozenCore(Theory):
    @property
    def core(self) -> Core:
        raise NotImplementedError

    @property
    def effective(self) -> EffectiveHamiltonian | None:
        raise NotImplementedError

    @property
    def limits(self) -> tuple[float, float]:
        """The weight of an excited core in the lowest level, and the energy that this leaves uncertain."""
        return (self.effective.weight, self.effective.floor) if self.effective else (0.0, 0.0)

    @property
    def core_span(self) -> Span:
        return span_of(self.core, self.core.shells)

    @property
    def grid(self) -> Grid:
        return self.core.grid

    def core_problem(self, symmetry: Symmetry) -> Problem:
        assert self.core.solution
        return Rotations(self.core.solution, symmetry, frozenset())

    def with_core(self, shells: tuple[Shell, ...], energies: Array, at: Callable[[Array], Array]) -> Radial:
        if (closed := self.core.solution) is None:
            return Radial(shells, energies, at)
        energies = np.r_[np.diag(closed.state.epsilon), energies]
        return Radial(self.space.core + shells, energies, lambda r: np.r_[closed.orbitals_at(r), at(r)])

    def unblocked(self, response: Density) -> Density:
        """What Pauli leaves of the core's response. One electron is no hindrance to itself, and two hardly are."""
        return response

    def effective_operator(
        self, span: Span, T: Operator, response: Polarization | None, effective: EffectiveHamiltonian | None
    ) -> Parts:
        """Among the core's orbitals and these, with a `response` of the core that has its columns.

        The `effective` Hamiltonian adds the structure radiation and the normalization.
        """
        fields, amounts = [], np.zeros((0, 1))
        if response:
            problem, both = response[0], np.vstack(response[1:])
            shapes = leading_shapes(both, _SMOOTH)
            densities = (response_of(problem, *np.split(x[:, None], 2)) for x in shapes.T)
            fields = [MeanField(self.grid, self.unblocked(density)) for density in densities]
            amounts = shapes.T @ both
        correlated = (effective.radiation, effective.admixtures) if effective else None
        return effective_elements(OrbitalBasis(self.core, (self.core_span, span)), T, fields, amounts, correlated)

    @functools.cached_property
    def _resolvents(self) -> dict[Symmetry, Resolvent | None]:
        return {}

    def _resolvent(self, symmetry: Symmetry) -> Resolvent | None:
        """The last one is kept."""
        if symmetry not in self._resolvents:
            self._resolvents.clear()
            is_needed = is_polarizable(self.core, symmetry)
            self._resolvents[symmetry] = Resolvent(self.core_problem(symmetry)) if is_needed else None
        return self._resolvents[symmetry]

    def response(self, T: Operator, omega: Array) -> Polarization | None:
        resolvent = self._resolvent(T.symmetry)
        return (resolvent.problem, *answer(resolvent, T, omega)) if resolvent else None

    def matrices_of(self, span: Span, vertices: Sequence[Vertex]) -> list[Float[Array, "orbital orbital column"]]:
        """The whole `effective_operator` of each, worked out once for those that share one."""
        found = {}
        for key, one in {id(vertex.T): vertex for vertex in vertices}.items():
            terms = self.effective_operator(span, one.T, self.response_to(one), self.effective)
            found[key] = functools.reduce(np.add, terms.values())
        return [found[id(vertex.T)] for vertex in vertices]

    def core_polarizability(self, rank: int) -> Callable[[Array], Array]:
        """As a function of the frequencies."""
        resolvent = self._resolvent(Symmetry(rank, rank % 2 == 1))

        @functools.lru_cache(maxsize=8)
        def alpha(*omega: complex) -> Array:
            return solved(resolvent, np.array(omega, complex))[0] if resolvent else np.zeros(len(omega))

        return lambda omega: alpha(*omega)
