"""The CI in the orbitals of some references, which up to two of many electrons leave."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import scipy.linalg
from jaxtyping import Float

from .._atom.atom import Atom
from .._atom.shells import spell
from .._basis.operators import Operator
from .._basis.symmetry import Symmetry
from .._ci.spin_and_orbit import squares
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
from .correlated import MAGNETIC_DIPOLE, Correlated
from .heading import ORDERS
from .intermediate import Vertex
from .ionization import ionization_energy
from .multireference import MultireferenceCI, MultireferenceLevels, Target, core_under, l_max_of
from .multireference_errors import energy_errors
from .multireference_names import names_in
from .polarized_orbitals import with_polarized_orbitals
from .pseudostates import Source
from .references import References
from .theory import Pair, Polarization, Radial
from .wave_functions import CorrelatedLevel, WaveFunctions


@dataclass(frozen=True, eq=False)
class ManyElectrons(Correlated):
    references: References
    targets: tuple[Target, ...]
    kept: tuple[tuple[Symmetry, int], ...]  # the symmetry of each level, and its number among the correlated ones
    energies: Float[Array, " level"]  # total
    weights: Float[Array, " level"]  # of the internal orbitals
    coefficients: Float[Array, "orbital primitive"]  # of the core and the internal orbitals
    orbital_energies: Float[Array, " orbital"]
    model: Model  # of the closed ion, whose splines these coefficients belong to

    @functools.cached_property
    def core(self) -> Core:  # type: ignore[override]
        return core_under(self.atom, self.references, self.basis, self.breit)

    @property
    def effective(self) -> EffectiveHamiltonian | None:
        return self.wave_functions.ci.options.all_orders

    def _solved(self, ci: MultireferenceCI, like: MultireferenceLevels | None = None) -> MultireferenceLevels:
        sector = ci.sector(self.references.configurations, like.hamiltonian.sector if like else None)
        found = ci.solved(sector, self.targets, like.contraction if like else None)
        by_number = {level[1:3]: level for level in found.levels}
        if not by_number.keys() >= set(self.kept):
            raise ConvergenceError(f"These levels of {self.atom.name} could not be found again: compute them anew.")
        return found.with_levels([by_number[key] for key in self.kept])

    @functools.cached_property
    def wave_functions(self) -> MultireferenceLevels:  # type: ignore[override]
        """A file does not hold them, so they are found again."""
        return self._solved(MultireferenceCI(self.core, self.references, self.breit, self.options))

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

    def _with_core(self, atom: Atom, core: Core) -> "ManyElectrons":
        ci = MultireferenceCI(core, self.references, self.breit, self.options, smooth=True)
        found = self._solved(ci, self.wave_functions)
        limit = self.limit + found.levels[0].energy - self.energies[0]  # which is an estimate in any case
        return theory_of(atom, self.breit, self.automatic, (), limit, self.targets, found, found.levels)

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

    def unblocked(self, response: Density) -> Density:
        """The core is not excited into a shell as far as the other electrons fill it. That decides the spin density."""
        orbitals, values, first = self.wave_functions.ci.valence.orbitals, response.values.copy(), len(self.space.core)
        for a, (shell, own) in enumerate(zip(orbitals.shells, orbitals.orbitals(orbitals.shells), strict=True)):
            rows = first + np.flatnonzero(response.kappa[first:] == shell.kappa)
            values[rows] -= orbitals.shares[a, a] * np.tensordot(values[rows], own, 2)[:, None, None] * own
        return response._replace(values=values)

    def parts(self, pairs: Sequence[Pair], T: Operator, response: Polarization | None) -> tuple[dict, Array]:
        parts, errors = super().parts(pairs, T, response)
        is_line = np.not_equal(*np.reshape(pairs, (-1, 2)).T)  # beside a level's own moment these terms are 1e-5
        if T.symmetry == MAGNETIC_DIPOLE and self.breit and is_line.any():
            found = self.wave_functions
            states, sector = [(level.symmetry, level.internal) for level in found.levels], found.hamiltonian.sector
            halves = (half for half in (T.part(1), T.part(-1)) if half.terms)
            each = (negative_energy_elements(found.ci.valence, sector, half, states, pairs) for half in halves)
            parts[NEGATIVE] = is_line * sum(each)
        return parts, errors

    def squares(self, symmetry: Symmetry) -> list[Float[Array, "level level"]]:
        """Those of the internal parts, made orthonormal."""
        sector = self.wave_functions.hamiltonian.sector
        internal = self.wave_functions.vectors_of(symmetry)[: len(sector.of(symmetry))]
        return squares(sector, symmetry, scipy.linalg.polar(internal)[0])

    def responding(
        self, vertices: Sequence[Vertex], finals: Sequence[Symmetry], whole: bool
    ) -> tuple[WaveFunctions, list[Source]]:
        """The CI of the levels holds their neighbours, so only the `whole` spectrum needs another."""
        if whole:
            return with_polarized_orbitals(self, self.wave_functions, self.targets, vertices, finals)
        return self.wave_functions, self.sources(self.wave_functions.span, vertices)

    def _in_potentials(self, numbers: Sequence[int], V: Float[Array, "r change"]) -> WaveFunctions:
        """The orbitals of the references would follow such a change, and further external ones stand for that."""
        ci = MultireferenceCI(self.core, self.references, self.breit, self.options, potentials=V)
        return self._solved(ci, self.wave_functions)

    def _named(self, found: Any, known: Sequence[CorrelatedLevel], origin: float, gaps: Array) -> tuple:
        reach = max(self.energies[-1] - origin, abs(gaps[len(known) :]).min(initial=np.inf) / 2)
        return names_in(found, known) if known else (), reach

    def _pole_errors(self, level: CorrelatedLevel, strengths: Array) -> tuple[Any, float]:
        return 1 - level.parts.weight, 0.0


def theory_of(
    atom: Atom,
    breit: bool,
    automatic: bool,
    missed: tuple,
    limit: float,
    targets: tuple[Target, ...],
    found: MultireferenceLevels,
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
    vars(theory).update(core=core, wave_functions=found.with_levels(levels))
    return theory
