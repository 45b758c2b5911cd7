"""The CI in orbitals for two electrons outside closed shells, in which it is full, and with the Σ of the bare core."""

import dataclasses
import functools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from jaxtyping import Float

from .._atom.atom import Atom
from .._basis.multipoles import is_electric
from .._basis.symmetry import Symmetry
from .._ci.multireference import SymmetryBlock
from .._errors import InputError
from .._mbpt.ci_orbitals import valence_span, with_answers
from .._mbpt.core import Core, core_of, lowest_outside
from .._mbpt.effective_hamiltonian import EffectiveHamiltonian
from .._mbpt.ls_coupling import LsCoupling
from .._mbpt.orbital_basis import OrbitalBasis, one_electron_matrix, projected
from .._mbpt.pair_hamiltonian import PairHamiltonian
from .._mcdf.model import Model
from .._mcdf.solve import functions_at
from .._numerics.arrays import Array
from .correlated import Correlated
from .frozen import closed_energy, effective_of
from .intermediate import Vertex
from .methods import CI
from .naming import Name
from .pair_levels import PairCI, PairLevel
from .pair_names import pair_names
from .poles import Poles
from .pseudostates import Precision, Source
from .theory import Radial
from .wave_functions import CorrelatedLevel, WaveFunctions

_WEAKEST = 1e-3  # the strength of a weak allowed line, beside the strongest
_HIGHEST_RANK = 2
_BREIT_RANK = 2  # the multipoles that serve for an estimate
_NAMED = 12  # levels of each symmetry in a sum over states


def ion_of(atom: Atom) -> Atom:
    return dataclasses.replace(atom, electrons=atom.electrons - 1)


def pair_ci(core: Core, method: CI, series: Sequence[int], breit: bool) -> tuple[PairCI, dict[str, Any]]:
    """With the fields of `TwoElectrons` that hold its orbitals. `series` has the Rydberg states for each l."""
    effective = effective_of(core, method)
    sigma = effective.orders[0].one if effective else {}
    orbitals = OrbitalBasis(core, (span := valence_span(core, sigma, list(series)),))
    own = {kappa: rows[:, core.occupied(kappa) :] for kappa, rows in span.items()}
    energies = np.concatenate([((rows @ one_electron_matrix(core, sigma, k)) * rows).sum(1) for k, rows in own.items()])
    coefficients = np.vstack([rows @ core.spectrum(k).coefficients[: rows.shape[1]] for k, rows in span.items()])
    fields = {"kappas": orbitals.leg, "coefficients": coefficients, "ion_energies": energies, "model": core.model}
    return PairCI(PairHamiltonian(orbitals, lambda: effective, breit), method.extrapolate), fields


@dataclass(frozen=True, eq=False)
class TwoElectrons(Correlated):
    series: tuple[int, ...]
    resolved: float  # the energy from the closed core below which the orbitals hold every level
    kappas: tuple[int, ...]
    coefficients: Float[Array, "orbital primitive"]
    ion_energies: Float[Array, " orbital"]
    model: Model  # of the closed ion, whose splines these coefficients belong to
    levels: tuple[PairLevel, ...]

    truncated = 3e-4  # tests/states/test_estimates.py holds it to exact elements
    in_sums = Precision((-0.9, -0.6, 0.0, 1.0, 5.0, 30.0, 300.0), 3e-4)

    @functools.cached_property
    def core(self) -> Core:  # type: ignore[override]
        return core_of(ion_of(self.atom), self.basis, self.breit)

    @functools.cached_property
    def effective(self) -> EffectiveHamiltonian | None:  # type: ignore[override]
        return self.ci.H.effective()

    def _at(self, r: Array, rows: Array = slice(None)) -> Array:
        return functions_at(self.model, np.array(self.kappas)[rows], self.coefficients[rows], r)

    @functools.cached_property
    def ci(self) -> PairCI:
        span = projected(self.core, self.kappas, self._at(self.grid.r))
        sigma = functools.partial(effective_of, self.core, self.options)
        return PairCI(PairHamiltonian(OrbitalBasis(self.core, (span,)), sigma, self.breit), self.options.extrapolate)

    @functools.cached_property
    def wave_functions(self) -> WaveFunctions:  # type: ignore[override]
        return self.ci.wave_functions(self.levels)

    @functools.cached_property
    def coupling(self) -> LsCoupling:
        return LsCoupling(self.ci.H.orbital_basis)

    def _with_levels(self, ci: PairCI, levels: Sequence[CorrelatedLevel], **fields: Any) -> Self:
        found = dataclasses.replace(self, levels=tuple(map(ci.saved, levels)), **fields)
        vars(found).update(core=ci.H.orbital_basis.core, ci=ci, complete=None)
        ci.forget()
        return found

    def _completed(self, found: Self) -> Self:
        """The orbitals are the same combinations of the core's states, and so follow its change."""
        orbitals = OrbitalBasis(found.core, (self.wave_functions.span,))
        ci = PairCI(PairHamiltonian(orbitals, self.ci.H.effective, True, _BREIT_RANK), self.options.extrapolate)
        return found._with_levels(ci, ci.followed(self.wave_functions.levels))

    def _with_core(self, atom: Atom, core: Core) -> Self:
        ci, orbitals = pair_ci(core, self.options, self.series, self.breit)
        shift = (threshold := orbitals["ion_energies"].min()) - self.ion_energies.min()
        limits = {"limit": ci.origin + threshold + core.model.vacuum, "resolved": self.resolved + shift}
        return self._with_levels(ci, self._solved_in(ci), atom=atom, **orbitals, **limits)

    @property
    def total_energy(self) -> Float[Array, " level"]:
        return closed_energy(self.core) + np.array([level.energies[0] for level in self.levels])

    @property
    def radial(self) -> Radial:
        """Those of the core, and the lowest s, p and d of the ion."""
        first = [self.kappas.index(kappa) for kappa in dict.fromkeys(self.kappas) if -3 <= kappa <= 2]
        shells = tuple(lowest_outside(self.core.shells, self.kappas[i]) for i in first)
        return self.with_core(shells, self.ion_energies[first], lambda r: self._at(r, first))

    def _electrons(self) -> str:
        return f"two electrons, l <= {len(self.series) - 1}" + ", extrapolated" * self.options.extrapolate

    def names_of(self, levels: Sequence[CorrelatedLevel]) -> tuple[Name, ...]:
        """For the lowest levels of one symmetry."""
        return pair_names(self.coupling, levels[0].symmetry.J, list(map(self.ci.amplitudes, levels))) if levels else ()

    def squares(self, symmetry: Symmetry) -> list[Float[Array, "level level"]]:
        levels = (level for level in self.wave_functions.levels if level.symmetry == symmetry)
        return self.coupling.squares(list(map(self.ci.amplitudes, levels)), symmetry.J)

    def responding(
        self, vertices: Sequence[Vertex], finals: Sequence[Symmetry], whole: bool
    ) -> tuple[WaveFunctions, list[Source]]:
        for vertex in vertices:
            needed = self.highest_l(vertex.level) + vertex.T.symmetry.J - (not is_electric(vertex.T.symmetry))
            if needed >= len(self.series):
                raise InputError(f"This sum over states needs the waves up to l = {needed}: raise l_max.")
        return self.wave_functions, self.sources(self.wave_functions.span, vertices)

    def _in_potentials(self, numbers: Sequence[int], V: Float[Array, "r change"]) -> WaveFunctions:
        density = sum(map(self.wave_functions.density_matrix, range(len(self.levels))))
        orbitals = OrbitalBasis(self.core, (with_answers(self.core, self.wave_functions.span, density, V),))
        ci = PairCI(PairHamiltonian(orbitals, self.ci.H.effective, self.breit), self.options.extrapolate)
        return WaveFunctions(orbitals, ci.hamiltonian(0), self._solved_in(ci))

    def _solved_in(self, ci: PairCI) -> list[CorrelatedLevel]:
        counts = {symmetry: number + 1 for symmetry, number in sorted(level[:2] for level in self.levels)}
        solved = {symmetry: ci.lowest(ci.block(symmetry), count) for symmetry, count in counts.items()}
        ci.forget()
        return [solved[level.symmetry][level.number] for level in self.levels]

    def known_levels(self, found: WaveFunctions, block: SymmetryBlock) -> list[CorrelatedLevel]:
        listed = super().known_levels(found, block)
        if found.orbitals is not self.ci.H.orbital_basis:
            return listed
        lowest = self.ci.lowest(block, max(_NAMED, len(listed) + 1), listed)
        if found is not self.wave_functions:
            return lowest
        return listed + [new for new in lowest if sum((new.vector @ old.vector) ** 2 for old in listed) < 0.5]

    def _named(self, found: WaveFunctions, known: Sequence[CorrelatedLevel], origin: float, gaps: Array) -> tuple:
        top = min([self.ci.origin + self.resolved, *(level.energy for level in known[-1:])])
        return self.names_of([level for level in known if level.energy < self.ci.origin + self.resolved]), top - origin

    def _pole_errors(self, level: CorrelatedLevel, strengths: Array) -> tuple[Any, float]:
        """The orbitals miss as much of a weak element as of the strongest, but little of a forbidden one."""
        ratio = np.sqrt(strengths.max() / np.maximum(strengths, _WEAKEST * strengths.max()))
        return self.limits[0] + 2 * self.truncated * ratio, self.limits[1]

    def _poles(self, number: int, rank: int) -> Poles:
        if rank > _HIGHEST_RANK:
            raise InputError(
                f"A field of rank {rank} magnifies the far tails of the orbitals of this CI: use a rank up to "
                f"{_HIGHEST_RANK}, or another method."
            )
        return super()._poles(number, rank)
