"""The channels of a final J: a parent, made of the references and one occupied orbital, and an electron of one κ.

    excitation      O†_s = Σ U a†_p a_a,    whose parent [a_a × s]^J is a level of the ion;
    de-excitation   O†_s = Σ U a†_a a_p,    whose parent is [a†_a × s]^J.

Both are normalized in the metric ⟨r|[O_r, O†_s]|s⟩, which for de-excitations has either sign if J > 0. The levels of
the ion solve the extended Koopmans theorem (Morrell, Parr and Levy, J. Chem. Phys. 62, 549 (1975); recalled).
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import scipy.linalg
from jaxtyping import Bool, Float, Int

from ..._basis.sparse import Sparse
from ..._basis.symmetry import Symmetry
from ..._basis.wigner import clebsch_gordan, j_of, l_of, sign, triangle
from ..._numerics.arrays import Array
from .term import GroundTerm, projections

LEAST_METRIC = 1e-4  # an operator of less norm is redundant, up to the spin-orbit mixing of the references


def for_direction(term: GroundTerm, matrix: Float[Array, "... r*a s*b"], forward: bool) -> Array:
    """A de-excitation acts on the bra, so it sees an operator between the ions with r and s exchanged."""
    shape = (len(term.M), len(term.m)) * 2
    return matrix if forward else matrix.reshape(-1, *shape).swapaxes(1, 3).reshape(matrix.shape)


def normalized(metric: Array) -> tuple[Array, Array]:
    """The combinations that are not redundant as columns, and their norms ±1."""
    norms, vectors = np.linalg.eigh(metric)
    kept = abs(norms) > LEAST_METRIC
    return vectors[:, kept] / np.sqrt(abs(norms[kept])), np.sign(norms[kept])


class Parents(NamedTuple):
    """Those of one direction, which every κ and every final J share."""

    forward: bool
    J: Float[Array, " parent"]
    odd: Bool[Array, " parent"]
    norm: Float[Array, " parent"]
    energy: Float[Array, "parent parent"]  # for excitations diagonal: the ionization energies, in rising order
    amplitudes: Float[Array, "sublevel s*a"]  # for each parent its sublevels, M rising


def _coupled(term: GroundTerm, pairs: Sparse, J: float, forward: bool) -> Float[Array, "M pair s*a"]:
    """[a × n]^J_M for these pairs of a level n and an orbital a."""
    m, phase = (-term.m, sign(term.j - term.m)) if forward else (term.m, 1.0)
    coupling = phase * clebsch_gordan(term.j, m, term.J[term.level, None], term.M[:, None], J)
    own = (term.level[:, None] == pairs.n[:, None, None]) & (term.shell == pairs.a[:, None, None])
    total = term.M[:, None] + m == np.arange(-J, J + 1)[:, None, None, None]
    return (total * own * coupling).reshape(len(total), len(pairs), -1)


def _symmetries(term: GroundTerm, frozen: frozenset[int]) -> Iterator[tuple[float, bool, Sparse]]:
    j = term.space.j
    t = Sparse(a=[a for a in range(len(j)) if a not in frozen], n=np.arange(len(term.J))[:, None])
    for J in np.arange((term.J[0] + 0.5) % 1, term.J.max() + j.max() + 0.5):
        for odd in (False, True):
            if len(pairs := t.where(triangle(j[t.a], term.J[t.n], J) & ((term.l[t.a] + term.odd) % 2 == odd))):
                yield J, odd, pairs


def parents_of(term: GroundTerm, frozen: frozenset[int], forward: bool) -> Parents:
    one, above = term.density.one, term.energies[term.level]
    # The energy of a de-excitation counts from the references that it joins, and ω from the level that responds.
    shift = 0.0 if forward else term.matrix(one.times(above[one.r] + above[one.s]))
    N, H = (for_direction(term, m, forward) for m in (term.matrix(one), term.ion_hamiltonian - shift))
    listed, blocks, amplitudes = [], [], []
    for J, odd, pairs in _symmetries(term, frozen):
        coupled, group = _coupled(term, pairs, J, forward), np.minimum(pairs.a, len(term.space.core))
        parts = []
        for own in (coupled[:, group == one] for one in np.unique(group)):  # the metric joins active orbitals only
            mixing, norms = normalized(own[-1] @ N @ own[-1].T)
            parts.append(mixing.T @ own)
            listed += [(J, odd, norm) for norm in norms]
        vectors = np.concatenate(parts, axis=1)
        energy = vectors[-1] @ H @ vectors[-1].T
        if forward:
            values, mixing = np.linalg.eigh(energy)
            vectors, energy = mixing.T @ vectors, np.diag(values)
        blocks.append(energy)
        amplitudes += list(vectors.swapaxes(0, 1))
    energy, (Js, odds, norms) = scipy.linalg.block_diag(*blocks), np.transpose(listed)
    order = np.argsort(norms * np.diag(energy), kind="stable")
    ordered = np.concatenate([amplitudes[i] for i in order])
    return Parents(forward, Js[order], odds[order] > 0, norms[order], energy[np.ix_(order, order)], ordered)


class CoupledChannels(NamedTuple):
    """Those of one direction."""

    parents: Parents
    parent: Int[Array, " alpha"]
    kappa: Int[Array, " alpha"]
    final: Symmetry

    def only(self, chosen: Array) -> "CoupledChannels":
        return self._replace(parent=self.parent[chosen], kappa=self.kappa[chosen])

    def components(self, final_M: float) -> Sparse:
        """(alpha, sublevel of the parent, twice_m of the electron)."""
        parent, M = projections(self.parents.J)
        t = Sparse(alpha=np.arange(len(self.parent)), parent=self.parent)
        t = t.join(Sparse(parent=parent, sublevel=np.arange(len(M))))
        j, M, m = j_of(self.kappa[t.alpha]), M[t.sublevel], final_M - M[t.sublevel]
        coupling = clebsch_gordan(j, m, self.parents.J[t.parent], M, self.final.J)
        m, phase = (m, 1.0) if self.parents.forward else (-m, sign(j + m))
        return t.set(twice_m=np.rint(2 * m)).times(phase * coupling)

    def operators(self, term: GroundTerm, final_M: float) -> Sparse:
        """U as (alpha, s, a), with the kappa and twice_m of the electron."""
        sublevel, place = np.nonzero(self.parents.amplitudes)
        s, a = np.divmod(place, len(term.m))
        parents = Sparse(self.parents.amplitudes[sublevel, place], sublevel=sublevel, s=s, a=a)
        t = self.components(final_M).join(parents)
        return t.set(kappa=self.kappa[t.alpha]).keep("alpha s a kappa twice_m")


def channels_of(parents: Parents, final: Symmetry) -> CoupledChannels:
    largest = round(parents.J.max() + final.J + 0.5)
    t = Sparse(parent=np.arange(len(parents.J))[:, None], kappa=np.r_[-largest:0, 1 : largest + 1])
    t = t.where(triangle(parents.J[t.parent], j_of(t.kappa), final.J))
    t = t.where((parents.odd[t.parent] + l_of(t.kappa)) % 2 == final.odd)
    return CoupledChannels(parents, t.parent, t.kappa, final)
