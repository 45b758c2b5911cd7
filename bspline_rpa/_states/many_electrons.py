"""The levels of three or more valence electrons, by multireference CI, and the elements between them."""

import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple, NoReturn, Self

import numpy as np
from jaxtyping import Float

from .._atom.atom import Atom
from .._basis.operators import Operator
from .._basis.symmetry import Symmetry
from .._ci.multireference import MultireferenceHamiltonian
from .._ci.transition_density import transition_density
from .._errors import InputError
from .._mbpt.core import Core
from .._mbpt.effective_hamiltonian import EffectiveHamiltonian
from .._mcdf.model import Model
from .._mcdf.solve import functions_at
from .._numerics.arrays import Array
from .frozen import FrozenCore, closed_energy, effective_of
from .multireference import L_MAX, CorrelatedLevel, MultireferenceCI, Roots, core_under
from .references import References
from .theory import Pair, Polarization, Radial, for_each


class WaveFunctions(NamedTuple):
    ci: MultireferenceCI
    hamiltonian: MultireferenceHamiltonian
    levels: list[CorrelatedLevel]


@dataclass(frozen=True, eq=False)
class ManyElectrons(FrozenCore):
    references: References
    roots: Roots
    kept: tuple[tuple[Symmetry, int], ...]  # the symmetry of each level, and its number there
    energies: Float[Array, " level"]  # total
    weights: Float[Array, " level"]  # of the internal orbitals
    coefficients: Float[Array, "active primitive"]
    orbital_energies: Float[Array, " active"]
    model: Model  # of the closed ion, whose splines these coefficients belong to

    approximations = "df", "df+rpa", "full"

    @functools.cached_property
    def core(self) -> Core:  # type: ignore[override]
        return core_under(self.atom, self.references, self.basis, self.breit)

    @functools.cached_property
    def effective(self) -> EffectiveHamiltonian | None:  # type: ignore[override]
        return effective_of(self.core, self.options)

    @functools.cached_property
    def wave_functions(self) -> WaveFunctions:
        """A file does not hold them, so they are found again."""
        hamiltonian, found = (ci := MultireferenceCI(self.core, self.references, self.breit, self.options)).solved(
            self.roots
        )
        by_number = {level[1:3]: level for level in found}
        return WaveFunctions(ci, hamiltonian, [by_number[key] for key in self.kept])

    @property
    def total_energy(self) -> Float[Array, " level"]:
        return self.energies

    @property
    def reference_weight(self) -> Float[Array, " level"]:
        return self.weights

    def _completed(self, found: Self) -> Self:
        vars(found)["energies"] = closed_energy(found.core) + np.array(
            [one.energy for one in found.wave_functions.levels]
        )
        return found

    @property
    def radial(self) -> Radial:
        kappa = np.array([shell.kappa for shell in self.space.active])
        at = functools.partial(functions_at, self.model, kappa, self.coefficients)
        return self.with_core(self.space.active, self.orbital_energies, at)

    @property
    def mean_radius(self) -> float:
        held = self.radial.at(self.grid.r)[len(self.space.core) :][self.references.occupations[0] > 0]
        return float(((held**2).sum(1) @ (self.grid.r * self.grid.w)).max())

    def _electrons(self) -> str:
        l_max, references = L_MAX if self.options.l_max is None else self.options.l_max, self.references.spelled
        waves = f"l <= {l_max}" + ", extrapolated" * self.options.extrapolate
        return f"{self.space.electrons} electrons, up to two of them outside {references}, {waves}"

    def _described(self) -> tuple[str, str]:
        return super()._described()[0], ""

    def binding(self, number: int) -> float:
        return self.limit - float(self.energies[number])

    @functools.cached_property
    def _density(self) -> Callable[[Pair, int], Array]:
        _, H, levels = self.wave_functions
        return functools.lru_cache(maxsize=1024)(
            lambda pair, rank: transition_density(H, levels[pair[0]].amplitudes, levels[pair[1]].amplitudes, rank)
        )

    def _elements(self, pairs: Sequence[Pair], t: Array, rank: int) -> Float[Array, " pair"]:
        densities = np.array([self._density(pair, rank) for pair in pairs])
        return (densities * for_each(t[-densities.shape[1] :, -densities.shape[1] :], pairs)).sum((1, 2))

    def bare(self, pairs: Sequence[Pair], T: Operator) -> Float[Array, " pair"]:
        return self._elements(pairs, self.wave_functions.ci.orbital_basis.matrix(T), T.symmetry.J)

    def parts(self, pairs: Sequence[Pair], T: Operator, response: Polarization | None) -> tuple[dict, Array]:
        matrices = self.effective_operator(self.wave_functions.ci.span, T, response).items()
        return {name: self._elements(pairs, t, T.symmetry.J) for name, t in matrices}, np.full(len(pairs), np.nan)

    def refuse(self, what: str) -> NoReturn:
        raise InputError(f"The CI of more than two valence electrons has no {what}: use method=br.MCDF() for that.")

    def moved(self, atom: Atom) -> NoReturn:
        """Which internal states the contraction keeps may change with the atom, which would spoil a difference."""
        self.refuse("shifts of its levels")

    def poles(self, number: int, rank: int) -> NoReturn:
        self.refuse("polarizability")
