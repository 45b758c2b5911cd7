"""The terms of second order in which the field t acts on a line inside Σ, and the normalization.

    sandwich    ρ_w† (t_p + t_q − t_s) ρ_v           t keeps the line empty, or keeps it in the core
    end         δ⟨ws|V|pq⟩ ρ_v + its mirror image    t mixes core and empty states: δp = Σ_i |i⟩ t_ip/(ε_p + ω − ε_i)
    norm        ½ t_wv (∂Σ_ww/∂ε + ∂Σ_vv/∂ε)

With ω = ε_w − ε_v. Together with the Brueckner orbitals they are the derivative of Σ by the field.
"""

import functools
from collections import defaultdict
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._angular.symmetry import Symmetry, connects
from .._angular.wigner import j_of, sign, spectator
from .._atom.shells import Shell
from .._machine.arrays import Array
from .._machine.progress import report
from .fields import Orbitals
from .pairs import Block, Pairs, Tally, pair_momenta


class Leg(NamedTuple):
    shell: Shell
    orbital: Orbitals


class Insertion(NamedTuple):
    """The field: its symmetry, and its reduced matrices between the positive-energy states of two κ."""

    symmetry: Symmetry
    matrix: Callable[[int, int], Array]

    def adjoint(self) -> "Insertion":
        return Insertion(self.symmetry, lambda a, b: sign(abs(a) - abs(b)) * self.matrix(b, a).T)

    def partners(self, sets: dict[int, Orbitals], kappa: int) -> list[Orbitals]:
        return [other for other in sets.values() if _connected(other.kappa, self.symmetry, kappa)]


@functools.cache
def _connected(bra: int, symmetry: Symmetry, ket: int) -> bool:
    return bool(connects(bra, *symmetry, ket))


@functools.cache
def _on_pair(K: int, w: int, v: int, s: int, new: int, p: int, q: int) -> Array:
    """Recoupling [J of ws, J of vs] for a field that turns p into `new`. All but K are κ."""
    J1, J2 = pair_momenta(w, s)[:, None], pair_momenta(v, s)
    return spectator(j_of(w), j_of(v), j_of(s), J1, J2, K) * spectator(j_of(new), j_of(p), j_of(q), J1, J2, K)


@functools.cache
def _on_spectator(K: int, w: int, v: int, s: int, new: int) -> Array:
    """Recoupling [J of w new, J of vs] for a field that turns `new` into s. The pair keeps its J."""
    (jw, jv, js, jn), J1, J2 = j_of(np.array([w, v, s, new])), pair_momenta(w, s)[:, None], pair_momenta(v, s)
    terms = spectator(jw, jv, js, J1, J2, K) * sign(js - jn + J1 - J2) * spectator(js, jn, jw, J1, J2, K)
    return (pair_momenta(w, new)[:, None] == J2) * terms.sum(0)


def _by_class(block: Block, angular: Array, left: Array, right: Array) -> Array:
    """The product of two blocks, summed over all but the core orbitals."""
    left = np.tensordot(angular.T, left, 1)
    return (
        np.einsum("jspq,jspq->pq", left, right).ravel() if block.from_core else np.einsum("jspq,jspq->s", left, right)
    )


def sandwich(pairs: Pairs, t: Insertion, w: Leg, v: Leg) -> Tally:
    tally: Tally = defaultdict(float)
    K, kappas = t.symmetry.J, (w.shell.kappa, v.shell.kappa)
    bra = functools.lru_cache(maxsize=64)(functools.partial(pairs.amplitude, w.orbital))
    for block in pairs.blocks(v.shell.kappa):
        from_core, s, p, q = block
        rho, pair, single = pairs.amplitude(v.orbital, block), pairs.rows[from_core], pairs.rows[not from_core]
        for new in t.partners(pairs.sets[from_core], p.kappa):
            if (angular := _on_pair(K, *kappas, s.kappa, new.kappa, p.kappa, q.kappa)).any():
                left = t.matrix(new.kappa, p.kappa)[pair[new.kappa]][:, pair[p.kappa]].T @ bra(block._replace(p=new))
                pairs.add(tally, v.shell, block, _by_class(block, angular, left, rho), 0 if from_core else new.l)
        for new in t.partners(pairs.sets[not from_core], s.kappa):
            if (angular := _on_spectator(K, *kappas, s.kappa, new.kappa)).any():
                matrix = t.matrix(s.kappa, new.kappa)[single[s.kappa]][:, single[new.kappa]]
                left = np.tensordot(matrix, bra(block._replace(s=new)), (1, 1)).swapaxes(0, 1)
                pairs.add(tally, v.shell, block, _by_class(block, -angular / 2, left, rho), new.l if from_core else 0)
    return tally


def _mixed(pairs: Pairs, t: Insertion, omega: float, in_core: bool) -> dict[int, list[Orbitals]]:
    """δp for the core orbitals or for the empty states of each κ: one set for each κ that the field leads to."""

    def into(old: Orbitals, new: Orbitals) -> Orbitals:
        rows, columns = pairs.rows[not in_core][new.kappa], pairs.rows[in_core][old.kappa]
        matrix = t.matrix(new.kappa, old.kappa)[rows][:, columns].T
        return new.combined(matrix / (old.energies[:, None] + omega - new.energies), old.energies)

    others = pairs.sets[not in_core]
    return {kappa: [into(old, new) for new in t.partners(others, kappa)] for kappa, old in pairs.sets[in_core].items()}


def _one_end(pairs: Pairs, t: Insertion, w: Leg, v: Leg) -> Tally:
    tally: Tally = defaultdict(float)
    K, kappas = t.symmetry.J, (w.shell.kappa, v.shell.kappa)
    omega = w.orbital.energies[0] - v.orbital.energies[0]
    kets = [_mixed(pairs, t, omega, in_core) for in_core in (False, True)]
    bras = [_mixed(pairs, t.adjoint(), -omega, in_core) for in_core in (False, True)]
    for block in pairs.blocks(v.shell.kappa):
        from_core, s, p, q = block
        rho = pairs.amplitude(v.orbital, block)
        for new in kets[from_core][p.kappa]:
            if (angular := _on_pair(K, *kappas, s.kappa, new.kappa, p.kappa, q.kappa)).any():
                values = _by_class(block, angular, pairs.interaction(w.orbital, block._replace(p=new)), rho)
                pairs.add(tally, v.shell, block, values, new.l if from_core else 0)
        for new in bras[not from_core][s.kappa]:
            if (angular := _on_spectator(K, *kappas, s.kappa, new.kappa) * sign(s.j - new.j) / 2).any():
                values = _by_class(block, angular, pairs.interaction(w.orbital, block._replace(s=new)), rho)
                pairs.add(tally, v.shell, block, values, 0 if from_core else new.l)
    pairs.forget({one for mixed in kets + bras for sets in mixed.values() for one in sets})
    return tally


def ends(pairs: Pairs, t: Insertion, w: Leg, v: Leg, hermitian: bool = False) -> Tally:
    """Both ends. They are equal for the expectation value of a `hermitian` operator."""
    report(f"structure radiation of {w.shell}, {v.shell}")
    left = _one_end(pairs, t, w, v)
    right = left if hermitian and w == v else _one_end(pairs, t.adjoint(), v, w)
    return combine((1.0, left), (sign(w.orbital.j - v.orbital.j), right))


def energy_derivative(pairs: Pairs, v: Leg) -> Tally:
    """∂Σ_vv/∂ε, which is minus the weight of the pair excitations."""
    tally: Tally = defaultdict(float)
    for block in pairs.blocks(v.shell.kappa):
        rho, J = pairs.amplitude(v.orbital, block), pair_momenta(v.shell.kappa, block.s.kappa)
        pairs.add(tally, v.shell, block, _by_class(block, -np.diag(2 * J + 1) / (2 * v.shell.size), rho, rho))
    return tally


def combine(*terms: tuple[Array, Tally]) -> Tally:
    """Σ factor · tally, where a vector as the factor is contracted with the vectors of its tally."""
    total: Tally = defaultdict(float)
    for factor, tally in terms:
        for excitation, value in tally.items():
            total[excitation] += np.dot(factor, value)
    return total
