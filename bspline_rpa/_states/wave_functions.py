"""The vectors of some CI levels with their orbitals, and what one-electron operators do to them."""

import dataclasses
import functools
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np
from jaxtyping import Float

from .._basis.symmetry import Symmetry
from .._ci.multireference import MultireferenceHamiltonian, SymmetryBlock
from .._ci.one_body import Removals, density, image
from .._mbpt.orbital_basis import OrbitalBasis, Span
from .._numerics.arrays import Array
from .theory import Pair


class Contributions(NamedTuple):
    """What each step of the calculation gives a level."""

    eigenvalue: float
    correlation: float = 0.0  # the singles and doubles
    weight: float = 1.0  # that of the configurations from which they are excited
    core: float = 0.0  # Σ₁ and Σ₂, or what all orders add to their second
    remainder: float = 0.0  # the orbitals that are left to second order
    dropped: float = 0.0  # the internal configurations that are, beside their mean
    lost: float = 0.0  # the states that the contraction drops
    higher: float = 0.0  # the products of pair excitations
    tail: float = 0.0  # the partial waves beyond those of a full CI


class CorrelatedLevel(NamedTuple):
    energy: float  # total
    symmetry: Symmetry
    number: int  # among those of its symmetry that were correlated
    parts: Contributions
    vector: Float[Array, " amplitude"]
    leading: tuple[int, ...] = ()  # the internal occupations of its main configuration
    csfs: int = 0  # how many of its amplitudes are internal

    @property
    def internal(self) -> Float[Array, " CSF"]:
        return self.vector[: self.csfs]


class State(NamedTuple):
    """A vector that need not be a level."""

    symmetry: Symmetry
    vector: Float[Array, " amplitude"]


Ket = State | CorrelatedLevel


@dataclass(frozen=True, eq=False)
class WaveFunctions:
    """A matrix t of an operator may begin with the orbitals of the core, which are then passed over."""

    orbitals: OrbitalBasis
    hamiltonian: MultireferenceHamiltonian
    levels: list[Any]  # CorrelatedLevel, or None for one that a sum over states does not meet
    before: "WaveFunctions | None" = None  # the same levels with the order of Σ before

    @property
    def span(self) -> Span:
        return self.orbitals.spans[0]

    def with_levels(self, levels: Sequence[Any]) -> Self:
        return dataclasses.replace(self, levels=list(levels))

    def numbers_of(self, symmetry: Symmetry) -> list[int]:
        return [n for n, level in enumerate(self.levels) if level and level.symmetry == symmetry]

    def vectors_of(self, symmetry: Symmetry) -> Float[Array, "amplitude level"]:
        return np.transpose([self.levels[n].vector for n in self.numbers_of(symmetry)])

    @functools.cached_property
    def removals(self) -> Callable[[Symmetry], Removals]:
        whole = self.hamiltonian
        return functools.cache(lambda symmetry: Removals(SymmetryBlock(whole, symmetry)))

    def among_valence(self, t: Array) -> Array:
        return t[-len(self.orbitals.leg) :, -len(self.orbitals.leg) :]

    def image(self, final: Symmetry, t: Float[Array, "p q column"], rank: int, level: Ket) -> Array:
        """⟨amplitude‖Σ t‖level⟩, for each column."""
        ends, columns = (self.removals(final), self.removals(level.symmetry)), np.moveaxis(self.among_valence(t), 2, 0)
        return np.hstack([image(*ends, column, rank, level.vector[:, None]) for column in columns])

    def transition_density(self, bra: Ket, ket: Ket, rank: int) -> Float[Array, "p q"]:
        return density(self.removals(bra.symmetry), self.removals(ket.symmetry), rank, bra.vector, ket.vector)

    def density_matrix(self, number: int) -> Float[Array, "p q"]:
        """Its trace is the number of electrons."""
        sizes = 2 * np.abs(self.orbitals.leg) / (2 * (level := self.levels[number]).symmetry.J + 1)
        return self.transition_density(level, level, 0) * np.sqrt(sizes)

    def elements(self, pairs: Sequence[Pair], rank: int, *matrices: Array) -> Float[Array, "matrix pair"]:
        """⟨f‖Σ t‖i⟩, where each matrix has one column for each pair, or one for all."""
        found, own = np.zeros((len(matrices), len(pairs))), list(map(self.among_valence, matrices))
        for n, (f, i) in enumerate(pairs):
            rho = self.transition_density(self.levels[f], self.levels[i], rank)
            found[:, n] = [(t[..., n % t.shape[2]] * rho).sum() for t in own]
        return found

    def turned(self, mixings: Mapping[Symmetry, Float[Array, "level level"]]) -> Self:
        """With the levels of each symmetry mixed among themselves."""
        levels = list(self.levels)
        for symmetry, mixing in mixings.items():
            for n, vector in zip(self.numbers_of(symmetry), (self.vectors_of(symmetry) @ mixing).T, strict=True):
                levels[n] = levels[n]._replace(vector=vector)
        return dataclasses.replace(self, levels=levels, before=self.before and self.before.turned(mixings))
