"""What the decays of second order share: their two levels, and their intermediate states at measured energies."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from .._basis.multipoles import multipole_in
from .._basis.symmetry import Symmetry
from .._errors import InputError
from .._mbpt.core_polarization import adjoint
from .._numerics.arrays import Array
from .._states.intermediate import Intermediates, Vertex
from .._states.levels import Level, Levels
from .._states.theory import Theory
from .measured import level_energies

DEGENERATE = 1e-13  # hartree


class Scheme(NamedTuple):
    """A set of levels as a calculation takes them."""

    levels: Levels
    theory: Theory  # which may be tuned
    given: dict[int, float]  # measured energies above the lowest level
    polarization: bool = True

    def moved(self, computed: Float[Array, " n"]) -> Float[Array, " n"]:
        """A state keeps its distance from the nearest level whose energy is given, as it shares that one's error."""
        anchors = {0: 0.0} | self.given
        old, new = self.levels.energy[list(anchors)], np.array(list(anchors.values()))
        return computed + (new - old)[abs(computed[:, None] - old).argmin(1)]

    @property
    def energy(self) -> Float[Array, " level"]:
        energy = self.moved(self.levels.energy)
        energy[list(self.given)] = list(self.given.values())
        return energy

    def listed(self, symmetry: Symmetry) -> list[int]:
        return [n for n, own in enumerate(self.levels._symmetries) if own == symmetry]

    def photons(self, upper: int, lower: int, kind: Symmetry, omega: Array, gauge: str) -> tuple[Vertex, Vertex]:
        """The upper level emits one, and the lower one absorbs it."""
        atom, symmetries = self.levels.atom, self.levels._symmetries
        T = multipole_in(atom, kind, self.theory.grid.r, omega / atom.c, gauge)
        down, up = (-omega, omega) if self.polarization else (None, None)
        return Vertex(upper, symmetries[upper], adjoint(T), down), Vertex(lower, symmetries[lower], T, up)

    def states(
        self, vertices: list[Vertex], symmetries: Iterable[Symmetry], whole: bool
    ) -> dict[Symmetry, Intermediates]:
        wanted, found = sorted(set(symmetries)), {}
        for symmetry, states in zip(wanted, self.theory.intermediate_states(vertices, wanted, whole), strict=True):
            energies, listed = self.moved(states.energies), self.listed(symmetry)
            energies[: len(listed)] = self.energy[listed]
            found[symmetry] = states._replace(energies=energies)
        return found


def scheme_of(upper: object, lower: object, energies: object) -> Scheme:
    """For the decay of one level to another."""
    if not (isinstance(upper, Level) and isinstance(lower, Level)):
        raise InputError("A decay joins two single levels: pass found[1] and found[0], or found[label].")
    first, second = upper.levels, lower.levels  # which `check` computes once for each
    is_alike = (first.atom, first.labels) == (second.atom, second.labels)
    if not (is_alike and np.allclose(first.total_energy, second.total_energy, 1e-10, 0)):
        raise InputError("These two levels have different orbitals: take both from one set of levels.")
    theory = first._theory
    energy, measured = level_energies(upper.levels, energies)
    scheme = Scheme(upper.levels, theory, {n: energy[n] for n in measured})
    if scheme.energy[upper.number] - scheme.energy[lower.number] < DEGENERATE:
        raise InputError(f"{upper.label} does not lie above {lower.label}: name the upper level first.")
    if upper.total_energy > theory.limit:
        raise InputError(f"{upper.label} lies above the ionization limit, where this sum is complex: take a bound one.")
    if not upper.levels.physical[[upper.number, lower.number]].all():
        raise InputError(f"This method cannot give {upper.label} or {lower.label} of {upper.atom.name}: use CI.")
    return scheme
