"""The levels of a multireference CI, and the elements between them."""

import dataclasses
import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from jaxtyping import Float

from .._atom.atom import Atom
from .._atom.shells import spell
from .._basis.operators import Operator
from .._basis.symmetry import Symmetry
from .._ci.multireference import SymmetryBlock
from .._ci.one_body import Removals, image
from .._errors import ConvergenceError
from .._mbpt.core import Core
from .._mbpt.effective_hamiltonian import EffectiveHamiltonian
from .._mbpt.fields import Density
from .._mbpt.negative_energies import negative_energy_elements
from .._mbpt.orbital_basis import Span
from .._mbpt.terms import NEGATIVE
from .._mcdf.model import Model
from .._mcdf.solve import functions_at
from .._numerics.arrays import Array
from .frozen import FrozenCore
from .heading import ORDERS
from .intermediate import Intermediates, Vertex
from .ionization import ionization_energy
from .multireference import (
    CorrelatedLevel,
    MultireferenceCI,
    Target,
    WaveFunctions,
    core_under,
    ion_under,
    l_max_of,
    tolerance_for_lines,
)
from .multireference_errors import energy_errors
from .multireference_poles import intermediates_of, poles_of
from .poles import Poles
from .references import References
from .theory import Pair, Polarization, Radial, for_each

_MAGNETIC_DIPOLE = Symmetry(1, False)


@dataclass(frozen=True, eq=False)
class ManyElectrons(FrozenCore):
    references: References
    targets: tuple[Target, ...]
    kept: tuple[tuple[Symmetry, int], ...]  # the symmetry of each level, and its number among the correlated ones
    energies: Float[Array, " level"]  # total
    weights: Float[Array, " level"]  # of the internal orbitals
    coefficients: Float[Array, "orbital primitive"]  # of the core and the internal orbitals
    orbital_energies: Float[Array, " orbital"]
    model: Model  # of the closed ion, whose splines these coefficients belong to

    approximations = "df", "df+rpa", "full"

    @functools.cached_property
    def core(self) -> Core:  # type: ignore[override]
        return core_under(self.atom, self.references, self.basis, self.breit)

    @property
    def effective(self) -> EffectiveHamiltonian | None:
        return self.wave_functions.ci.options.all_orders

    def _solved(self, ci: MultireferenceCI, like: WaveFunctions | None = None) -> WaveFunctions:
        sector = ci.sector(self.references.configurations, like.hamiltonian.sector if like else None)
        found = ci.solved(sector, self.targets, like.contraction if like else None)
        by_number = {level[1:3]: level for level in found.levels}
        if not by_number.keys() >= set(self.kept):
            raise ConvergenceError(f"These levels of {self.atom.name} could not be found again: compute them anew.")
        return found._replace(levels=[by_number[key] for key in self.kept])

    @functools.cached_property
    def wave_functions(self) -> WaveFunctions:
        """A file does not hold them, so they are found again."""
        tolerance = tolerance_for_lines(self.atom)
        return self._solved(MultireferenceCI(self.core, self.references, self.breit, self.options, tolerance))

    def __getstate__(self) -> dict[str, Any]:
        """As in a file, without the wave functions."""
        return {field.name: getattr(self, field.name) for field in dataclasses.fields(self)}

    def with_levels(self, levels: Sequence[CorrelatedLevel]) -> Self:
        found = dataclasses.replace(self)
        vars(found).update(core=self.core, wave_functions=self.wave_functions._replace(levels=list(levels)))
        vars(found).update({name: vars(self)[name] for name in vars(self).keys() & {"shifts", "complete"}})
        return found

    @property
    def total_energy(self) -> Float[Array, " level"]:
        return self.energies

    @property
    def reference_weight(self) -> Float[Array, " level"]:
        return self.weights

    @functools.cached_property
    def ionization_energy(self) -> float:  # type: ignore[override]
        if self.atom.electrons == 1:
            return self.model.vacuum - min([self.energies[0], *(energy for energy, _ in self.missed)])
        return ionization_energy(self.atom, self.references, self.basis, self.breit, self.options)

    def _completed(self, found: Self) -> Self:
        vars(found)["energies"] = np.array([level.energy for level in found.wave_functions.levels])
        return found

    def moved(self, atom: Atom) -> Float[Array, " level"]:
        core = Core(ion_under(atom, self.references), self.basis, self.breit)
        ci = MultireferenceCI(core, self.references, self.breit, self.options, smooth=True)
        return np.array([level.energy for level in self._solved(ci, self.wave_functions).levels])

    @property
    def radial(self) -> Radial:
        at = functools.partial(functions_at, self.model, self.space.kappa, self.coefficients)
        return Radial(self.space.orbitals, self.orbital_energies, at)

    @property
    def core_span(self) -> Span:
        return self.wave_functions.ci.valence.orbitals.span(self.space.core)

    @property
    def mean_radius(self) -> float:
        held = self.radial.at(self.grid.r)[len(self.space.core) :][self.references.occupations[0] > 0]
        return float(((held**2).sum(1) @ (self.grid.r * self.grid.w)).max())

    def _described(self) -> tuple[str, str]:
        options, references = self.options, self.references.spelled
        waves = f"l <= {l_max_of(options, self.references)}" + ", extrapolated" * (
            options.extrapolate and options.external > 1
        )
        outside = ("in", "up to one of them outside", "up to two of them outside")[options.external]
        electrons = f"{self.space.electrons} electrons{',' * bool(options.external)} {outside} {references}, {waves}"
        core = f"; core {spell(self.space.core)}, {ORDERS[options.core]}" + f" in {options.shells}" * bool(
            options.shells
        )
        return f"CI; {electrons}" + core * bool(self.space.core), ""

    def binding(self, number: int) -> float:
        return self.limit - float(self.energies[number])

    @functools.cached_property
    def _removals(self) -> Callable[[Symmetry], Removals]:
        return functools.cache(lambda symmetry: Removals(SymmetryBlock(self.wave_functions.hamiltonian, symmetry)))

    def _elements(self, pairs: Sequence[Pair], t: Array, rank: int) -> Float[Array, " pair"]:
        levels, own, found = self.wave_functions.levels, slice(-len(self.wave_functions.ci.H.kappa), None), []
        for (f, i), matrix in zip(pairs, for_each(t[own, own], pairs), strict=True):
            final, initial = (self._removals(levels[n].symmetry) for n in (f, i))
            found.append(
                levels[f].vector @ image(final, initial, matrix, rank, levels[i].vector[:, None])[:, 0]
                if matrix.any()
                else 0.0
            )
        return np.array(found)

    def unblocked(self, response: Density) -> Density:
        """The core is not excited into a shell as far as the other electrons fill it. That decides the spin density."""
        orbitals, values, first = self.wave_functions.ci.valence.orbitals, response.values.copy(), len(self.space.core)
        for a, (shell, own) in enumerate(zip(orbitals.shells, orbitals.orbitals(orbitals.shells), strict=True)):
            rows = first + np.flatnonzero(response.kappa[first:] == shell.kappa)
            values[rows] -= orbitals.shares[a, a] * np.tensordot(values[rows], own, 2)[:, None, None] * own
        return response._replace(values=values)

    def bare(self, pairs: Sequence[Pair], T: Operator) -> Float[Array, " pair"]:
        return self._elements(pairs, self.wave_functions.ci.valence.orbital_basis.matrix(T), T.symmetry.J)

    def parts(self, pairs: Sequence[Pair], T: Operator, response: Polarization | None) -> tuple[dict, Array]:
        matrices = self.effective_operator(self.wave_functions.ci.valence.span, T, response).items()
        parts = {name: self._elements(pairs, t, T.symmetry.J) for name, t in matrices}
        is_line = np.not_equal(*np.reshape(pairs, (-1, 2)).T)  # beside a level's own moment these terms are 1e-5
        if T.symmetry == _MAGNETIC_DIPOLE and self.breit and is_line.any():
            ci, _, whole, levels = self.wave_functions
            states = [(level.symmetry, level.internal) for level in levels]
            halves = (half for half in (T.part(1), T.part(-1)) if half.terms)
            each = (negative_energy_elements(ci.valence, whole.sector, half, states, pairs) for half in halves)
            parts[NEGATIVE] = is_line * sum(each)
        return parts, np.full(len(pairs), np.nan)

    def highest_l(self, number: int) -> int:
        filled = self.references.filling_of(self.wave_functions.levels[number].leading)
        return max(group[0].l for group in filled if group[0] in self.space.active)

    def intermediate_states(
        self, vertices: Sequence[Vertex], symmetries: Sequence[Symmetry], whole: bool
    ) -> list[Intermediates]:
        return intermediates_of(self, self.references, self.targets, self.wave_functions, vertices, symmetries, whole)

    def _poles(self, number: int, rank: int) -> Poles:
        return poles_of(self, self.references, self.targets, self.wave_functions.levels, number, rank)


def theory_of(
    atom: Atom,
    breit: bool,
    automatic: bool,
    missed: tuple,
    limit: float,
    targets: tuple[Target, ...],
    found: WaveFunctions,
    levels: list[CorrelatedLevel],
) -> ManyElectrons:
    ci, valence, core = found.ci, found.ci.valence, found.ci.valence.core
    every = [(kappa, row) for kappa, rows in valence.span.items() for row in rows]
    own = [(shell.kappa, valence.orbitals.rows[shell]) for shell in core.shells] + [every[i] for i in valence.internal]
    coefficients = np.array([row @ core.spectrum(kappa).coefficients[: len(row)] for kappa, row in own])
    epsilon = np.r_[[valence.orbitals.energies[shell] for shell in core.shells], valence.energies[valence.internal]]
    energies, weights = np.array([(level.energy, level.internal @ level.internal) for level in levels]).T
    common = atom, ci.references.space, core.basis, breit, automatic, missed, limit, ci.method
    kept = tuple(level[1:3] for level in levels)
    fields = ci.references, targets, kept, energies, weights, coefficients, epsilon, core.model
    theory = ManyElectrons(*common, energy_errors(found, levels), *fields)
    vars(theory).update(core=core, wave_functions=found._replace(levels=levels))
    return theory
