"""What the CI levels of one and of two electrons share: H = Σ (F + Σ₁) + V + Σ₂, with F that of a closed core."""

import dataclasses
import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from jaxtyping import Float

from .._atom.atom import Atom
from .._atom.shells import Shell, spell
from .._basis.corrections import nonlocal_matrix
from .._basis.operators import Operator, scalar_potential
from .._basis.splines import Grid, flat, splines_of
from .._basis.surroundings import dirac_parameters
from .._basis.symmetry import Symmetry
from .._errors import InputError, warn
from .._mbpt.core import Core, lowest_outside
from .._mbpt.core_polarization import is_polarizable, response_of
from .._mbpt.effective_hamiltonian import EffectiveHamiltonian, effective
from .._mbpt.effective_operator import Parts, effective_elements
from .._mbpt.fields import Density, MeanField, Orbitals
from .._mbpt.orbital_basis import OrbitalBasis, Span, span_of
from .._numerics.arrays import Array
from .._response.of_levels import Rotations, answer
from .._response.polarizability import solved
from .._response.problem import Problem
from .._response.resolvent import Resolvent
from .heading import ORDERS, pointer_beyond
from .intermediate import Vertex
from .methods import CI, waves_of
from .poles import SHARE, Poles
from .response_polarizability import below_threshold
from .theory import Polarization, Radial, Theory

_DEGENERATE, _CLOSE = 1e-5, 0.02  # gaps, over the binding energy of the level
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
    options: CI  # with the order of Σ filled in
    errors: Float[Array, " level"] | None  # of the energies above the lowest, from the orders that are left out

    precision, total_precision = 3e-3, 1e-5

    @property
    def method(self) -> CI:
        return self.options

    @property
    def total_energy(self) -> Float[Array, " level"]:
        raise NotImplementedError

    @property
    def uncertainty(self) -> Float[Array, " level"] | None:
        return None if self.errors is None else self.errors + abs(self.shifts)

    @functools.cached_property
    def shifts(self) -> Float[Array, " level"]:
        """What the terms that are switched off would add to the energies above the lowest."""
        changes = (self.complete or self).total_energy - self.total_energy
        return changes - changes[0]

    def _electrons(self) -> str:
        raise NotImplementedError

    def _described(self) -> tuple[str, str]:
        if not self.space.core:
            return f"CI; {self._electrons()}", ""
        order, some = self.options.core, f" in {self.options.shells}" * bool(self.options.shells)
        return f"CI; {self._electrons()}; core {spell(self.space.core)}, {ORDERS[order]}{some}", pointer_beyond(order)

    @property
    def core(self) -> Core:
        raise NotImplementedError

    @property
    def effective(self) -> EffectiveHamiltonian | None:
        raise NotImplementedError

    @property
    def core_span(self) -> Span:
        return span_of(self.core, self.core.shells)

    @property
    def ionization_energy(self) -> float:
        return self.limit - min([float(self.total_energy[0]), *(energy for energy, _ in self.missed)])

    @property
    def grid(self) -> Grid:
        return self.core.grid

    @functools.cached_property
    def complete(self) -> Self | None:
        """The same with Breit, QED and recoil, to which Σ is carried over. None if all three are on.

        It tells what those that are switched off would change, for the uncertainties.
        """
        atom = self.atom._corrected(self.atom._has_qed, True)
        if self.breit and atom == self.atom:
            return None
        atom = atom._with(retardation=self.atom._corrections.retardation and self.breit)  # small beside Breit, and dear
        found = dataclasses.replace(self, atom=atom, breit=True)
        core = Core(dataclasses.replace(self.core.atom, _corrections=atom._corrections), self.basis, True)
        vars(found).update(core=core, complete=None)
        return self._completed(found)

    def _completed(self, found: Self) -> Self:
        raise NotImplementedError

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

    def effective_operator(self, span: Span, T: Operator, response: Polarization | None) -> Parts:
        """Among the core's orbitals and these, with a `response` of the core that has its columns."""
        fields, amounts = [], np.zeros((0, 1))
        if response:
            problem, both = response[0], np.vstack(response[1:])
            sizes = np.maximum(np.linalg.norm(both, axis=0), 1e-300)
            shapes, weights, _ = np.linalg.svd(both / sizes, full_matrices=False)
            shapes = shapes[:, weights > _SMOOTH * weights[0]]
            densities = (response_of(problem, *np.split(x[:, None], 2)) for x in shapes.T)
            fields = [MeanField(self.grid, self.unblocked(density)) for density in densities]
            amounts = shapes.T @ both
        orbital_basis, effective = OrbitalBasis(self.core, (self.core_span, span)), self.effective
        return effective_elements(
            orbital_basis, T, fields, amounts, (effective.radiation, effective.admixtures) if effective else None
        )

    def _resolvent(self, symmetry: Symmetry) -> Resolvent | None:
        return Resolvent(self.core_problem(symmetry)) if is_polarizable(self.core, symmetry) else None

    def response(self, T: Operator, omega: Array) -> Polarization | None:
        resolvent = self._resolvent(T.symmetry)
        return (resolvent.problem, *answer(resolvent, T, omega)) if resolvent else None

    def matrices_of(self, span: Span, vertices: Sequence[Vertex]) -> list[Float[Array, "orbital orbital column"]]:
        """The whole `effective_operator` of each, worked out once for those that share one."""
        distinct = {id(vertex.T): vertex for vertex in vertices}.items()
        parts = ((key, self.effective_operator(span, one.T, self.response_to(one))) for key, one in distinct)
        found = {key: functools.reduce(np.add, terms.values()) for key, terms in parts}
        return [found[id(vertex.T)] for vertex in vertices]

    def in_field(self, span: Span, rank: int) -> tuple[Float[Array, "orbital orbital"], Callable[[Array], Array]]:
        """r^k C^k with the static answer of the core, and the core's own polarizability."""
        T = scalar_potential(rank, self.grid.r[:, None] ** rank)
        resolvent = self._resolvent(T.symmetry)
        response = (resolvent.problem, *answer(resolvent, T, np.zeros(1))) if resolvent else None

        @functools.lru_cache(maxsize=8)
        def alpha(*omega: complex) -> Array:
            return solved(resolvent, np.array(omega, complex))[0] if resolvent else np.zeros(len(omega))

        t = functools.reduce(np.add, self.effective_operator(span, T, response).values())
        return t[..., 0], lambda omega: alpha(*omega)

    def blocked(self, t: Array, electrons: Float[Array, "orbital natural"], energies: Array, J: float) -> tuple:
        """The core cannot be excited into occupied orbitals. Each has the root of its filling as its norm."""
        holes = OrbitalBasis(self.core, (self.core_span,)).energies
        strengths = (2 * J + 1) * (t[: len(holes), len(holes) :] @ electrons) ** 2
        return np.subtract.outer(holes, energies).ravel(), strengths.ravel(), np.nan, ()

    @functools.cached_property
    def _known_poles(self) -> dict[tuple[int, int], Poles]:
        return {}

    def poles(self, number: int, rank: int) -> Poles:
        if (key := (number, rank)) not in self._known_poles:
            if self.complete:
                vars(self.complete)["effective"] = self.effective
            complete = self.complete._poles(*key) if self.complete else None
            self._known_poles[key] = dataclasses.replace(self._poles(*key), complete=complete)
        return self._known_poles[key]

    def polarizability(self, number: int, omega: Array, rank: int) -> Array:
        self.check_frequencies(number, poles := self.poles(number, rank), omega)
        return poles.alpha(omega)

    @property
    def limits(self) -> tuple[float, float]:
        """The weight of an excited core in the lowest level, and the energy that this leaves uncertain."""
        return (self.effective.weight, self.effective.floor) if self.effective else (0.0, 0.0)

    def highest_l(self, number: int) -> int:
        """That of the level's own electrons."""
        raise NotImplementedError

    def _poles(self, number: int, rank: int) -> Poles:
        raise NotImplementedError

    def check_frequencies(self, number: int, poles: Poles, omega: Array) -> None:
        highest = below_threshold(self.atom, omega, self.binding(number))
        nearest = abs(poles.gaps[poles.strengths > 1e-8 * poles.strengths.max()]).min() / self.binding(number)
        if abs(np.asarray(omega)).min() < 10 * _CLOSE * self.binding(number):
            if nearest < _DEGENERATE:
                raise InputError(
                    f"This level of {self.atom.name} is degenerate with one that the field reaches, so its Stark shift "
                    "is linear: it has a polarizability only at optical frequencies."
                )
            if nearest < _CLOSE and self.effective and self.highest_l(number) >= 3:
                warn("This polarizability rests on a small gap to a level of l > 3, which lacks Σ here: give energies.")
        if highest > poles.reach:
            warn(
                f"From omega = {poles.reach:.5f} on, this level of {self.atom.name} reaches levels that the basis "
                "does not hold, so its polarizability is off near them: ask for more levels, or use a lower omega."
            )
