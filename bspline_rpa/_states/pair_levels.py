"""The levels of two electrons in one symmetry, with the partial waves beyond the last extrapolated.

The wave l adds like (l + ½)⁻⁴ for opposite spins (Schwartz, Phys. Rev. 126, 1015; recalled), and less for equal ones.
"""

import functools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from .._basis.symmetry import Symmetry
from .._basis.wigner import l_of
from .._ci.full import full_ci
from .._ci.multireference import SymmetryBlock
from .._ci.parentage import Sparse
from .._mbpt.pair_hamiltonian import PairHamiltonian
from .._mbpt.pair_states import PairStates
from .._numerics.arrays import Array
from .._numerics.extrapolation import partial_wave_tail
from .._numerics.progress import report
from .frozen import closed_energy
from .space import symmetry_name
from .wave_functions import Contributions, CorrelatedLevel, WaveFunctions


class PairLevel(NamedTuple):
    """As a file holds it: in the order of Σ that was asked for and in the one before, among the `PairStates`."""

    symmetry: Symmetry
    number: int  # within its symmetry
    energies: Float[Array, " order"]  # counted from the closed core
    tail: float  # the part of them that is extrapolated
    vectors: Float[Array, "order state"]


class PairCI:
    """The full CI of some orbitals, in each order of Σ."""

    def __init__(self, H: PairHamiltonian, extrapolate: bool) -> None:
        self.H, self.extrapolate, self.origin = H, extrapolate, closed_energy(H.orbital_basis.core)
        self.hamiltonian = functools.cache(lambda order: full_ci(H.in_order(order), 2))
        self._states = functools.cache(functools.partial(PairStates, H.orbital_basis.leg))

    def block(self, symmetry: Symmetry, order: int = 0) -> SymmetryBlock:
        self.hamiltonian(order).H.forget()  # the matrix of another symmetry
        return SymmetryBlock(self.hamiltonian(order), symmetry)

    def forget(self) -> None:
        self.H.forget()
        for order in range(self.hamiltonian.cache_info().currsize):
            self.hamiltonian(order).forget()

    def _level(self, symmetry: Symmetry, number: int, eigenvalue: float, tail: float, vector: Array) -> CorrelatedLevel:
        parts = Contributions(eigenvalue, remainder=tail, tail=tail * self.extrapolate)
        return CorrelatedLevel(self.origin + eigenvalue + parts.tail, symmetry, number, parts, vector)

    def lowest(self, block: SymmetryBlock, count: int, like: Sequence[CorrelatedLevel] = ()) -> list[CorrelatedLevel]:
        """Starting from the vectors of some similar levels."""
        if not block.size:
            return []
        report(f"CI of {symmetry_name(symmetry := block.symmetry)}: {block.size:,} amplitudes")
        energies, vectors = block.lowest(count, np.transpose([one.vector for one in like]) if like else None)
        pairs, l = block.whole.H.outer_pairs, l_of(block.whole.H.kappa)
        waves = np.maximum(l[pairs.p], l[pairs.q])[pairs.of(symmetry)]
        last = vectors * (waves == waves.max())[:, None]
        tails = partial_wave_tail(-(last * (block.operator[0](last) - energies * last)).sum(0), waves.max())
        saved = self._from_saved(symmetry).T @ vectors
        vectors = vectors * np.sign(saved[abs(saved).argmax(0), range(len(energies))])
        return [self._level(symmetry, n, *row) for n, row in enumerate(zip(energies, tails, vectors.T, strict=True))]

    def followed(self, levels: Sequence[CorrelatedLevel], order: int = 0) -> list[CorrelatedLevel]:
        """What the levels of a similar Hamiltonian turn into here. Of each symmetry they are the lowest."""
        found = list(levels)
        for symmetry in dict.fromkeys(level.symmetry for level in levels):
            numbers = [n for n, level in enumerate(levels) if level.symmetry == symmetry]
            new = self.lowest(self.block(symmetry, order), len(numbers) + 1, [levels[n] for n in numbers])
            for n in numbers:
                overlaps = np.array([one.vector @ levels[n].vector for one in new])
                same = abs(overlaps).argmax()
                found[n] = new[same]._replace(
                    number=levels[n].number, vector=np.sign(overlaps[same]) * new[same].vector
                )
        return found

    def _from_saved(self, symmetry: Symmetry) -> Sparse:
        """The `PairStates` are the same pairs, in another order and with other signs."""
        pairs = self.hamiltonian(0).H.outer_pairs
        own, count = pairs.of(symmetry), len(pairs.first)
        return Sparse(
            self._states(symmetry)
            .expansion[pairs.p[own] * count + pairs.q[own]]
            .multiply(np.sqrt(2) * pairs.norm[own, None])
        )

    def amplitudes(self, level: CorrelatedLevel) -> Float[Array, "p q"]:
        return self._states(level.symmetry).amplitudes(self._from_saved(level.symmetry).T @ level.vector)

    def saved(self, *orders: CorrelatedLevel) -> PairLevel:
        (first, *_), energies = orders, np.array([one.parts.eigenvalue + one.parts.tail for one in orders])
        vectors = np.array([one.vector for one in orders]) @ self._from_saved(first.symmetry)
        return PairLevel(first.symmetry, first.number, energies, first.parts.remainder, vectors)

    def wave_functions(self, saved: Sequence[PairLevel]) -> WaveFunctions:
        found = None
        for order in reversed(range(len(saved[0].energies) if saved else 1)):
            levels = [
                self._level(
                    symmetry, n, energies[order] - tail * self.extrapolate, tail, self._from_saved(symmetry) @ c[order]
                )
                for symmetry, n, energies, tail, c in saved
            ]
            found = WaveFunctions(self.H.orbital_basis, self.hamiltonian(order), levels, found)
        assert found
        return found
