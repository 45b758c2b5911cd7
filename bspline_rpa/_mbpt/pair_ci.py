"""Full CI of two electrons, H = Σ (F + Σ₁) + V + Σ₂, with the partial waves beyond the last extrapolated.

The wave l adds like (l + ½)⁻⁴ for opposite spins (Schwartz, Phys. Rev. 126, 1015; recalled), and less for equal ones.
"""

import functools
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy.linalg
from jaxtyping import Float

from .._basis.symmetry import Symmetry
from .._numerics.arrays import Array
from .._numerics.davidson import block_preconditioner, davidson, orthonormal_outside
from .._numerics.extrapolation import partial_wave_tail
from .._numerics.kernels import offloaded, put
from .._numerics.memory import require
from .._numerics.progress import report
from .effective_hamiltonian import EffectiveHamiltonian
from .orbital_basis import OrbitalBasis, between_spans, positive
from .pair_states import PairStates, Product, repulsion
from .tensors import on_pairs

_TOLERANCE = 1e-8
_LEADING, _KRYLOV = 300, 24


@offloaded()
def _times(matrix: Float[Array, "state state"], vectors: Float[Array, "state vector"]) -> Float[Array, "state vector"]:
    return matrix @ vectors


class PairLevels(NamedTuple):
    energies: Float[Array, " level"]  # counted from the closed core
    tails: Float[Array, " level"]  # what the waves beyond the last add
    vectors: Float[Array, "state level"]


class PairHamiltonian:
    """The Hamiltonian of each symmetry, with Σ in each of its `orders`."""

    def __init__(
        self,
        orbital_basis: OrbitalBasis,
        effective: Callable[[], EffectiveHamiltonian | None],
        breit: bool,
        extrapolate: bool,
        breit_rank: float = math.inf,
    ) -> None:
        """Σ is computed on first use, because levels that are read from a file may never need it."""
        self.orbital_basis, self._effective, self.breit, self.extrapolate = orbital_basis, effective, breit, extrapolate
        self._breit_rank = breit_rank
        self.states = functools.cache(functools.partial(PairStates, orbital_basis.leg))

    @property
    def effective(self) -> EffectiveHamiltonian | None:
        return self._effective()

    @property
    def orders(self) -> int:
        return len(self.effective.orders) if self.effective else 1

    @functools.cached_property
    def _products(self) -> list[Product]:
        report("integrals of the valence electrons")
        return repulsion(self.orbital_basis, self.breit, self._breit_rank)

    @functools.cached_property
    def _retardation(self) -> Float[Array, "orbital orbital"]:
        return scipy.linalg.block_diag(*map(self.orbital_basis.core.retardation, self.orbital_basis.sets))

    def one_body(self, order: int) -> Float[Array, "orbital orbital"]:
        (span,), core = self.orbital_basis.spans, self.orbital_basis.core
        F = {kappa: np.diag(positive(core, kappa).energies) for kappa in span}
        h = between_spans(span, span, F).matrix + self._retardation
        return h + between_spans(span, span, self.effective.orders[order].one).matrix if self.effective else h

    def interaction(self, symmetry: Symmetry) -> Callable[[int], Float[Array, "state state"]]:
        """V + Σ₂ as a function of the order, to be called once for each: the caller may write into it."""
        (span,), states = self.orbital_basis.spans, self.states(symmetry)
        require(4 * 8.0 * states.size**2, f"The CI of {states.size:,} states", "use a smaller count or l_max")
        report(f"pairs of J = {symmetry.J} {'odd' if symmetry.odd else 'even'}, order {states.size:,}")
        V = states.matrix(self._products)

        def of_order(order: int) -> Array:
            if not self.effective or symmetry not in (sigma := self.effective.orders[order].two).blocks:
                return V.copy() if self.orders > 1 else V
            fit = between_spans(self.effective.fits, span)
            valence_orbitals = on_pairs(fit, fit)[symmetry] @ states.in_rows
            return V + valence_orbitals.T @ (valence_orbitals.T @ (sigma.blocks[symmetry] / 2)).T

        return of_order

    def matrices(self, symmetry: Symmetry) -> Callable[[int], Float[Array, "state state"]]:
        """H as a function of the order."""
        interaction = self.interaction(symmetry)

        def of_order(order: int) -> Array:
            H, one = interaction(order), self.states(symmetry).one_electron(self.one_body(order)).tocoo()
            H[one.coords] += one.data
            return H

        return of_order

    def solved(self, symmetry: Symmetry, H: Array, count: int, guess: Array | None = None) -> PairLevels:
        energies, vectors = lowest(H, min(count, len(H)), guess)
        l = (waves := self.states(symmetry).waves).max()
        last = vectors * (waves == l)[:, None]
        gain = (last * (H @ last - energies * last)).sum(0)
        tails = partial_wave_tail(-gain, l)
        return PairLevels(energies + tails * self.extrapolate, tails, vectors)

    def followed(self, symmetry: Symmetry, H: Array, vectors: Float[Array, "state level"]) -> tuple[Array, Array]:
        """The energies and vectors that the lowest levels of a similar Hamiltonian turn into."""
        found = self.solved(symmetry, H, vectors.shape[1] + 1, vectors)
        same = abs(overlaps := vectors.T @ found.vectors).argmax(1)
        return found.energies[same], found.vectors[:, same] * np.sign(overlaps[range(len(same)), same])


def lowest(H: Float[Array, "state state"], count: int, guess: Array | None = None) -> tuple[Array, Array]:
    """Davidson's method, with the states of lowest energy diagonalized in its preconditioner."""
    leading, placed = np.argsort(np.diag(H))[: _LEADING + 8 * count], put(H)
    precondition, turn = block_preconditioner(
        np.diag(H), leading, H[np.ix_(leading, leading)], lambda E: 3e-3 * abs(E[0])
    )
    new = np.zeros((len(H), min(count + 4, len(H))))
    new[leading] = turn[:, : new.shape[1]]
    guess = new if guess is None else np.hstack([guess, new[:, guess.shape[1] :]])

    what, cure = "CI vectors of two electrons", "use another basis, or another method"
    times = functools.partial(_times, placed)
    energies, vectors, *_ = davidson(times, precondition, guess, count, _TOLERANCE, what, cure)
    return energies, vectors * np.sign(vectors[abs(vectors).argmax(0), range(count)])


def pseudostates(
    H: Float[Array, "state state"], known: PairLevels, sources: Float[Array, "state source"]
) -> tuple[Array, Array]:
    """The `known` levels, and Lanczos vectors of (H − shift)⁻¹ that replace the rest in the response to the sources."""
    shift = known.energies[0] - 0.05 * abs(known.energies[0])
    factor = scipy.linalg.cho_factor(H - shift * np.eye(len(H)), overwrite_a=True, check_finite=False)
    basis, new = known.vectors, sources
    for _ in range(_KRYLOV):
        if not (new := orthonormal_outside(basis, new)).size:
            break
        basis, new = np.hstack([basis, new]), scipy.linalg.cho_solve(factor, new, check_finite=False)
    rest = basis[:, len(known.energies) :]
    energies, mixing = np.linalg.eigh(rest.T @ (H @ rest))
    return np.r_[known.energies, energies], np.hstack([known.vectors, rest @ mixing])
