"""The states of the internal orbitals, and their coefficients of fractional parentage (Racah; recalled):

    ⟨P M|a_im|X M′⟩ = ⟨j m, J_P M|J_X M′⟩ β[i P, X].

Every other operator among the internal orbitals is a product of these.
"""

import functools
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import TypeAlias

import numpy as np
import scipy.sparse
import scipy.special
from jaxtyping import Bool, Float, Int

from .._basis.symmetry import Symmetry
from .._basis.wigner import clebsch_gordan, j_of, spectator
from .._numerics.arrays import Array
from .._numerics.memory import require
from .determinants import row_ranks, spinors_of
from .space import Space, determinant_counts
from .states import configurations, csf_blocks, families

_BYTES = 4e4  # for each determinant, with all that is built on it
Sparse: TypeAlias = scipy.sparse.csr_array
Allowed = Callable[[Int[Array, "configuration active"]], Bool[Array, " configuration"]]


class Sector:
    """The CSFs of all symmetries in the `allowed` configurations. These must include what is left of any of them."""

    def __init__(self, space: Space, allowed: Allowed) -> None:
        self.space, self._allowed = space, allowed
        counts, size = determinant_counts(space) if space.electrons >= 0 else {}, sum(space.sizes)
        listing = (family.occupations for odd in (False, True) for family in families(space, odd)) if counts else ()
        total = sum(scipy.special.comb(space.sizes, q[allowed(q)]).prod(1).sum() for q in listing)
        require(_BYTES * total, f"The {total:,.0f} determinants of the internal orbitals", "name fewer references")
        every = sorted((m, bool(odd)) for (count, m, odd) in counts if count == space.electrons and m >= 0)
        rows, blocks, listed = [np.zeros((0, max(space.electrons, 0)), np.int16)], [], [np.zeros((0, 3), int)]
        held = [np.zeros((0, len(space.active)), int)]
        for twice_j, odd in every:
            symmetry = Symmetry(twice_j / 2 if twice_j % 2 else twice_j // 2, odd)  # type: ignore[arg-type]
            occupations, configuration = configurations(space, symmetry)
            for own, vectors, states in csf_blocks(space, symmetry, allowed(occupations)):
                held.append(occupations[configuration[states.ravel()]])
                rows.append(own)
                blocks.append(scipy.sparse.kron(scipy.sparse.eye_array(len(states)), vectors))
                listed.append(np.column_stack(np.broadcast_arrays(twice_j, odd, states.ravel())))
        twice_js, odds, self.numbers = np.concatenate(listed).T  # each CSF's number in the complete active space
        self.J, self.odd, self._rows = twice_js / 2, odds.astype(bool), np.concatenate(rows)
        self.occupations = np.concatenate(held)  # [CSF, subshell]
        self._ranks = row_ranks(size, self._rows)
        self._amplitudes = Sparse(scipy.sparse.block_diag(blocks)) if blocks else Sparse((0, 0))  # with M = J

    @functools.cached_property
    def below(self) -> "Sector":
        return Sector(replace(self.space, electrons=self.space.electrons - 1), self._allowed)

    @property
    def states(self) -> "States":
        return States(self, self.J, self.odd, Sparse(scipy.sparse.eye_array(len(self.J))), np.zeros(len(self.J)))

    @functools.cached_property
    def parentage(self) -> Sparse:
        """β, from the elements between states that both have M = J."""
        below, space, count = self.below, self.space, len(self.space.active)
        if not len(below.J):
            return Sparse((0, len(self.J)))
        order, entries = np.argsort(below._ranks), []
        for place in range(space.electrons):
            ranks = row_ranks(sum(space.sizes), np.delete(self._rows, place, axis=1))
            rest = order[np.minimum(below._ranks.searchsorted(ranks, sorter=order), len(order) - 1)]
            found = np.flatnonzero(below._ranks[rest] == ranks)  # the others have M < 0, or no state of that J
            shell = spinors_of(space).shell[self._rows[found, place]].astype(int)
            entries.append([shell * len(order) + rest[found], found, np.full(len(found), 1 - 2 * (place % 2))])
        rows, columns, phases = np.hstack(entries)
        removal = Sparse((phases.astype(float), (rows, columns)), (count * len(order), len(self._ranks)))
        beta = (_each_shell(count, below._amplitudes.T) @ removal @ self._amplitudes).tocoo()
        (i, P), X = np.divmod(beta.row, len(below.J)), beta.col
        j = j_of(space.kappa[len(space.core) :])[i]
        beta.data *= abs(beta.data) > 1e-13
        factor = clebsch_gordan(j, self.J[X] - below.J[P], below.J[P], below.J[P], self.J[X])
        beta.data /= np.where(factor != 0, factor, np.inf)
        beta.eliminate_zeros()
        return Sparse(beta)


def _each_shell(count: int, matrix: Array) -> Sparse:
    return Sparse(scipy.sparse.kron(scipy.sparse.eye_array(count), matrix))


@dataclass(frozen=True, eq=False)
class States:
    """Orthonormal combinations of the CSFs of a sector, each of one symmetry."""

    sector: Sector
    J: Float[Array, " state"]
    odd: Bool[Array, " state"]
    vectors: Sparse  # [CSF, state]
    energies: Float[Array, " state"]

    def __len__(self) -> int:
        return len(self.J)

    @functools.cached_property
    def by_symmetry(self) -> dict[Symmetry, Int[Array, " state"]]:
        listed = sorted(set(zip(self.J.tolist(), self.odd.tolist(), strict=True)))
        return {
            Symmetry(J if J % 1 else int(J), odd): np.flatnonzero((J == self.J) & (self.odd == odd))
            for J, odd in listed
        }

    def of(self, symmetry: Symmetry) -> Int[Array, " state"]:
        return self.by_symmetry.get(symmetry, np.zeros(0, int))

    def parentage(self, parents: "States") -> Sparse:
        """β[i P, X] for these states X."""
        return _each_shell(len(self.sector.space.active), parents.vectors.T) @ (self.sector.parentage @ self.vectors)

    @functools.cached_property
    def densities(self) -> Float[Array, "k state state i j"]:
        """⟨X‖u^k(ij)‖X′⟩, where the unit tensor u^k(ij) turns j into i with the reduced element 1."""
        space, rests = self.sector.space, self.sector.below.states
        j = j_of(space.kappa[len(space.core) :])
        ranks, (Js, place) = np.arange(round(2 * j.max()) + 1), np.unique(self.J, return_inverse=True)
        beta = self.parentage(rests).toarray().reshape(len(j), len(rests), len(self))
        found = np.zeros((len(ranks), len(self), len(self), len(j), len(j)))
        for J in np.unique(rests.J):
            own = beta[:, rests.J == J].transpose(2, 0, 1)
            near = np.flatnonzero(abs(self.J - J) <= j.max())
            products = np.einsum("Xir,Yjr->XYij", own[near], own[near], optimize=True)
            table = spectator(
                j[:, None], j, J, Js[:, None, None, None], Js[:, None, None], ranks[:, None, None, None, None]
            )
            found[:, near[:, None], near] += table[:, place[near, None], place[near]] * products
        return found


def combined(sector: Sector, blocks: dict[Symmetry, tuple[Array, Array]]) -> States:
    """From the energies and the vectors of each symmetry."""
    whole, parts = sector.states, [Sparse((len(sector.J), 0))]
    parts += [whole.vectors[:, whole.of(symmetry)] @ Sparse(vectors) for symmetry, (_, vectors) in blocks.items()]
    listed = [(*symmetry, energy) for symmetry, (energies, _) in blocks.items() for energy in energies]
    J, odd, energies = np.reshape(listed, (-1, 3)).T
    return States(sector, J, odd.astype(bool), Sparse(scipy.sparse.hstack(parts)), energies)
