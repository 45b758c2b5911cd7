"""The levels of the CI and their properties, for any number of valence electrons.

The elements, the sums over states and their uncertainties are all here. A subclass says which orbitals and which Σ
suit its electrons: `one_electron`, `two_electrons` and `many_electrons`.
"""

import dataclasses
import functools
import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, Self

import numpy as np
import scipy.linalg
from jaxtyping import Float

from .._atom.atom import Atom
from .._atom.shells import spell
from .._basis.operators import Operator
from .._basis.splines import flat
from .._basis.symmetry import Symmetry
from .._basis.wigner import l_of
from .._ci.multireference import SymmetryBlock
from .._errors import InputError, warn
from .._mbpt.core import Core
from .._mbpt.effective_operator import Parts
from .._mbpt.orbital_basis import OrbitalBasis, Span
from .._mbpt.terms import LOWEST, POLARIZATION
from .._numerics.arrays import Array
from .frozen import FrozenCore
from .heading import ORDERS, pointer_beyond
from .intermediate import Intermediates, Vertex, static_field
from .methods import CI
from .naming import Name
from .poles import SHARE, Poles, joined
from .pseudostates import Precision, Source, pseudostates
from .response_polarizability import below_threshold
from .theory import Pair, Polarization
from .wave_functions import CorrelatedLevel, WaveFunctions

MAGNETIC_DIPOLE = Symmetry(1, False)
_DEGENERATE, _CLOSE = 1e-5, 0.02  # gaps, over the binding energy of the level
_EMPTY, _HELD = 1e-6, 0.3  # electrons: in a natural orbital that blocks nothing, and in a wave that is the level's own


@dataclass(frozen=True, eq=False)
class Correlated(FrozenCore):
    options: CI  # with the order of Σ filled in
    errors: Float[Array, " level"] | None  # of the energies above the lowest, from the orders that are left out

    approximations: ClassVar[tuple[str, ...]] = "df", "df+rpa", "full"
    precision, total_precision = 3e-3, 1e-5
    truncated: ClassVar[float | None] = None  # what the orbitals miss of an element; None where that is not known
    in_sums: ClassVar[Precision] = Precision((0.0, 0.5, 3.0), 3e-3)

    # What a subclass provides

    @property
    def total_energy(self) -> Float[Array, " level"]:
        raise NotImplementedError

    @property
    def wave_functions(self) -> WaveFunctions:
        raise NotImplementedError

    def _electrons(self) -> str:
        raise NotImplementedError

    def _with_core(self, atom: Atom, core: Core) -> Self:
        """The same levels solved anew, with the same choices of the search."""
        raise NotImplementedError

    def _completed(self, found: Self) -> Self:
        """With the energies and vectors in its core, which has the terms that are switched off here."""
        raise NotImplementedError

    def responding(
        self, vertices: Sequence[Vertex], finals: Sequence[Symmetry], whole: bool
    ) -> tuple[WaveFunctions, list[Source]]:
        """The levels in orbitals that hold their answer to these vertices."""
        raise NotImplementedError

    def _in_potentials(self, numbers: Sequence[int], V: Float[Array, "r change"]) -> WaveFunctions:
        """In orbitals that hold the answer of these levels to some changes of the potential, and the shifts of all."""
        raise NotImplementedError

    def known_levels(self, found: WaveFunctions, block: SymmetryBlock) -> list[CorrelatedLevel]:
        """The levels of one symmetry that stand for themselves in a sum over states, with those of the set first."""
        return [found.levels[n] for n in found.numbers_of(block.symmetry)]

    def _named(self, found: WaveFunctions, known: Sequence[CorrelatedLevel], origin: float, gaps: Array) -> tuple:
        """The names of as many of these as are true levels, and the gap up to which none is missing."""
        raise NotImplementedError

    def _pole_errors(self, level: CorrelatedLevel, strengths: Array) -> tuple[Any, float]:
        """The `weight` and the `spreads` of `Poles`."""
        raise NotImplementedError

    def squares(self, symmetry: Symmetry) -> list[Float[Array, "level level"]]:
        """S² and L² among the levels of one symmetry."""
        raise NotImplementedError

    # The levels

    def __getstate__(self) -> dict[str, Any]:
        """As in a file, without what can be solved again."""
        names = {field.name for field in dataclasses.fields(self)} | {"shifts"}
        return {name: value for name, value in vars(self).items() if name in names}

    @property
    def method(self) -> CI:
        return self.options

    def _described(self) -> tuple[str, str]:
        if not self.space.core:
            return f"CI; {self._electrons()}", ""
        order, some = self.options.core, f" in {self.options.shells}" * bool(self.options.shells)
        return f"CI; {self._electrons()}; core {spell(self.space.core)}, {ORDERS[order]}{some}", pointer_beyond(order)

    @property
    def uncertainty(self) -> Float[Array, " level"] | None:
        return None if self.errors is None else self.errors + abs(self.shifts)

    @functools.cached_property
    def shifts(self) -> Float[Array, " level"]:
        """What the terms that are switched off would add to the energies above the lowest."""
        changes = (self.complete or self).total_energy - self.total_energy
        return changes - changes[0]

    def _core_in(self, atom: Atom, breit: bool) -> Core:
        own = self.core.atom
        return Core(dataclasses.replace(atom, electrons=own.electrons, core=own.core), self.basis, breit)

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
        vars(found).update(core=self._core_in(atom, True), complete=None)
        found = self._completed(found)
        vars(found)["limit"] = self.limit + found.total_energy[0] - self.total_energy[0]
        return found

    def in_atom(self, atom: Atom) -> Self:
        """The same levels in a slightly different atom, even if two have crossed. Their uncertainties do not follow."""
        vars(found := self._with_core(atom, self._core_in(atom, self.breit)))["complete"] = None
        return found

    def moved(self, atom: Atom) -> Float[Array, " level"]:
        return self.in_atom(atom).total_energy

    def turned(self, mixings: Mapping[Symmetry, Float[Array, "level level"]]) -> Self:
        """With the levels of each symmetry mixed among themselves, and alike those that tell the uncertainty."""
        found = dataclasses.replace(self)
        vars(found).update(vars(self), wave_functions=self.wave_functions.turned(mixings), _known_poles={})
        if self.truncated is not None:
            vars(found)["complete"] = self.complete and self.complete.turned(mixings)
        return found

    @property
    def ionization_energy(self) -> float:
        return self.limit - min([float(self.total_energy[0]), *(energy for energy, _ in self.missed)])

    def binding(self, number: int) -> float:
        return self.limit - float(self.total_energy[number])

    def expectation(self, number: int, V: Float[Array, " r"]) -> float:
        """Of a local potential, summed over the valence electrons."""
        found = self.wave_functions
        t = scipy.linalg.block_diag(*(flat(one.values * V) @ flat(one.values).T for one in found.orbitals.sets))
        return float((found.density_matrix(number) * t).sum())

    @property
    def mean_radius(self) -> float:
        return self.expectation(0, self.grid.r) / self.space.electrons

    def highest_l(self, number: int) -> int:
        """That of the level's own electrons."""
        l, electrons = l_of(np.array(self.wave_functions.orbitals.leg)), self.wave_functions.density_matrix(number)
        return int(np.flatnonzero(np.bincount(l, np.diag(electrons)) > _HELD).max())

    # Elements

    def bare(self, pairs: Sequence[Pair], T: Operator) -> Float[Array, " pair"]:
        return self.wave_functions.elements(pairs, T.symmetry.J, self.wave_functions.orbitals.matrix(T))[0]

    def operator_in(self, found: WaveFunctions, T: Operator, response: Polarization | None) -> Parts:
        """The `effective_operator` among their orbitals."""
        return self.effective_operator(found.span, T, response, self.effective)

    def parts(self, pairs: Sequence[Pair], T: Operator, response: Polarization | None) -> tuple[Parts, Array]:
        found, matrices, rank = self.wave_functions, self.operator_in(self.wave_functions, T, response), T.symmetry.J
        parts = dict(zip(matrices, found.elements(pairs, rank, *matrices.values()), strict=True))
        if self.truncated is None or (self.space.core and not (response and self.effective)):
            return parts, np.full(len(pairs), np.nan)  # too much is left out to estimate
        total = sum(parts.values())
        before = found.before.elements(pairs, rank, sum(matrices.values()))[0] if found.before else total
        errors = SHARE * (abs(total - before) + abs(total - parts[LOWEST] - parts[POLARIZATION]))
        errors += (self.limits[0] + self.truncated) * abs(total)
        if self.complete is not None:
            errors += abs(self.complete.bare(pairs, T) - parts[LOWEST])
        if T.symmetry == MAGNETIC_DIPOLE and not self.atom._corrections.qed:  # the anomalous moment
            errors += abs(total) / (np.pi * self.atom.c)
        return parts, errors

    # Sums over states

    def in_potentials(self, numbers: Sequence[int], V: Float[Array, "r change"]) -> WaveFunctions:
        """A full CI holds the shifts already. The last ones serve again, if they have all levels."""
        if not numbers and not len(self.wave_functions.hamiltonian.H.inner):
            return self.wave_functions
        changes, found = vars(self).get("_last_potentials", (None, None))
        if not (found and np.array_equal(changes, V) and all(found.levels)):
            found = self._in_potentials(numbers, V)
            vars(self)["_last_potentials"] = V, found
        return found

    def sources(self, span: Span, vertices: Sequence[Vertex]) -> list[Source]:
        listed = zip(vertices, self.matrices_of(span, vertices), strict=True)
        return [Source(vertex, t, self.binding(vertex.level)) for vertex, t in listed]

    def _intermediates(
        self, found: WaveFunctions, sources: Sequence[Source], final: Symmetry
    ) -> tuple[list[CorrelatedLevel], Intermediates]:
        known = self.known_levels(found, block := SymmetryBlock(found.hamiltonian, final))
        energies, states, images = pseudostates(found, block, known, sources, self.in_sums)
        found.hamiltonian.H.forget()
        return known, Intermediates(energies, {x: states.T @ image for x, image in images.items()})

    def _with_filled(self, found: WaveFunctions, sources: Sequence[Source], final: Symmetry) -> Intermediates:
        return self._intermediates(found, sources, final)[1]

    def intermediate_states(
        self, vertices: Sequence[Vertex], symmetries: Sequence[Symmetry], whole: bool
    ) -> list[Intermediates]:
        found, sources = self.responding(vertices, symmetries, whole)
        above, each = self.total_energy[vertices[0].level] - self.total_energy[0], []
        for final in symmetries:
            energies, elements = self._with_filled(found, sources, final)
            each.append(Intermediates(energies + above, elements))
        return each

    def _blocked(self, found: WaveFunctions, t: Array, number: int) -> tuple[Array, Array, float, tuple[Name, ...]]:
        """The core cannot be excited into the natural orbitals of the level, as far as they are filled."""
        holes, sizes = OrbitalBasis(self.core, (self.core_span,)).energies, 2 * np.abs(found.orbitals.leg)
        filling, naturals = np.linalg.eigh(found.density_matrix(number) / sizes)
        filling, naturals = filling[filling > _EMPTY], naturals[:, filling > _EMPTY]
        energies = (naturals * (found.hamiltonian.H.h @ naturals)).sum(0)
        strengths = (
            (2 * found.levels[number].symmetry.J + 1) * filling * (t[: len(holes), len(holes) :] @ naturals) ** 2
        )
        return np.subtract.outer(holes, energies).ravel(), strengths.ravel(), np.nan, ()

    def _poles(self, number: int, rank: int) -> Poles:
        field = static_field(number, self.wave_functions.levels[number].symmetry, rank, self.grid.r)
        found, sources = self.responding([field], field.reached, True)
        orders, t = [found, found.before] if found.before else [found], sources[0].t[..., 0]
        lines, reach, poles = {order: [self._blocked(order, t, number)] for order in orders}, np.inf, None
        for final, order in itertools.product(field.reached, orders):  # the orders share the V of a symmetry
            known, (gaps, reduced) = self._intermediates(order, sources, final)
            names, top = self._named(order, known, order.levels[number].energy, gaps)
            lines[order].append((gaps, reduced[0][:, 0] ** 2, final.J, names))
            reach = min(reach, top) if order is found else reach
        core = self.core_polarizability(rank)
        for order in reversed(orders):
            gaps, strengths, finals, names = joined(lines[order])
            errors = self._pole_errors(found.levels[number], strengths)
            poles = Poles(field.symmetry.J, rank, gaps, strengths, finals, names, core, reach, *errors, poles)
        assert poles
        return poles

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
