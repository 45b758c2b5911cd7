"""Structure radiation, in which the field t acts on a line inside the second-order Σ, and the normalization.

    centre           ρ_w† (t_p + t_q − t_s) ρ_v    t joins two virtual states, or two of the core
    top and bottom   δ⟨ws|V|pq⟩ ρ_v + h.c.         t joins one of each: δp = Σ_i |i⟩ t_ip/(ε_p + ω − ε_i)
    normalization    ½ t_wv (∂Σ_ww/∂ε + ∂Σ_vv/∂ε)

Here ω = ε_w − ε_v. With the RPA and Brueckner terms they make the third order of a matrix element (Johnson, Liu and
Sapirstein, At. Data Nucl. Data Tables 64, 279 (1996); recalled).
"""

import functools
from collections import defaultdict
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from .._atom.shells import Shell
from .._basis.symmetry import Symmetry, connects
from .._basis.wigner import j_of, sign, spectator
from .._numerics.arrays import Array
from .._numerics.progress import report
from .fields import Orbitals
from .second_order import Block, ByExcitation, PairAmplitudes, pair_momenta


class ExternalLine(NamedTuple):
    shell: Shell
    orbital: Orbitals


class Insertion(NamedTuple):
    """The field: its symmetry, and its reduced matrices between the positive-energy states of two κ."""

    symmetry: Symmetry
    matrix: Callable[[int, int], Array]

    def adjoint(self) -> "Insertion":
        return Insertion(self.symmetry, lambda a, b: sign(abs(a) - abs(b)) * self.matrix(b, a).T)


@functools.cache
def _connected(bra: int, symmetry: Symmetry, ket: int) -> bool:
    return bool(connects(bra, *symmetry, ket))


@functools.cache
def _spectator(K: int, w: int, v: int, s: int, new: int, p: int, q: int) -> Array:
    return spectator(j_of(new), j_of(p), j_of(q), pair_momenta(w, s)[:, None], pair_momenta(v, s), K)


def _on_pair(K: int, *kappas: int) -> Array:
    """Recoupling [J of ws, J of vs] for a field that turns p into `new`, from the κ of w, v, s, new, p and q."""
    w, v, s, new, p, q = map(abs, kappas)
    return _spectator(K, w, v, s, w, v, s) * _spectator(K, w, v, s, new, p, q)


@functools.cache
def _on_spectator(K: int, w: int, v: int, s: int, new: int) -> Array:
    """Recoupling [J of w new, J of vs] for a field that turns `new` into s. The pair keeps its J."""
    (jw, jv, js, jn), J1, J2 = j_of(np.array([w, v, s, new])), pair_momenta(w, s)[:, None], pair_momenta(v, s)
    terms = spectator(jw, jv, js, J1, J2, K) * sign(js - jn + J1 - J2) * spectator(js, jn, jw, J1, J2, K)
    return (pair_momenta(w, new)[:, None] == J2) * terms.sum(0)


def _by_class(block: Block, angular: Array, left: Array, right: Array) -> Array:
    """The product of two blocks, summed over all but the core orbitals."""
    left, right = (x.reshape(*x.shape[:2], -1) for x in (left, right))
    order = (2, 0, 1) if block.from_core else (1, 0, 2)
    return (left.transpose(order) @ right.transpose(order).mT).reshape(-1, angular.size) @ angular.ravel()


class _Perturbed(NamedTuple):
    """The field applied to a set of orbitals: `matrix` [old, new] times the `new` ones, of this partial `wave`."""

    new: Orbitals
    matrix: Array
    wave: int


_Lines = dict[Orbitals, list[_Perturbed]]  # for each set of orbitals, one entry for each κ that the field reaches
_Bra = Callable[[Orbitals, Block], Array]


def _diagrams(
    pairs: PairAmplitudes, K: int, w: ExternalLine, v: ExternalLine, bra: _Bra, on_p: _Lines, on_s: _Lines
) -> ByExcitation:
    """The `bra` of w, with the field inserted in each of its lines in turn, times the amplitude of v."""
    tally: ByExcitation = defaultdict(float)
    kappas = w.shell.kappa, v.shell.kappa
    for block in pairs.blocks(v.shell.kappa):
        _, s, p, q = block
        rho = pairs.stored(v.orbital, block)
        for new, matrix, wave in on_p[p]:
            if (angular := _on_pair(K, *kappas, s.kappa, new.kappa, p.kappa, q.kappa)).any():
                left = matrix @ bra(w.orbital, block._replace(p=new))
                pairs.add(tally, v.shell, block, _by_class(block, angular, left, rho), wave)
        for new, matrix, wave in on_s[s] if block.share else ():
            if (angular := block.share / 2 * _on_spectator(K, *kappas, s.kappa, new.kappa)).any():
                left = bra(w.orbital, block._replace(s=new))
                left = matrix @ left.reshape(len(left), len(new), -1)
                pairs.add(tally, v.shell, block, _by_class(block, angular, left, rho), wave)
    return tally


def _elements(
    pairs: PairAmplitudes, t: Insertion, old: Orbitals, old_in_core: bool, in_core: bool
) -> Iterator[_Perturbed]:
    """The elements ⟨new‖t‖old⟩, for the new states in the core or outside it."""
    for new in pairs.sets[in_core].values():
        if _connected(new.kappa, t.symmetry, old.kappa):
            rows, columns = pairs.rows[in_core][new.kappa], pairs.rows[old_in_core][old.kappa]
            yield _Perturbed(new, t.matrix(new.kappa, old.kappa)[np.ix_(rows, columns)].T, 0 if in_core else new.l)


def _within(pairs: PairAmplitudes, t: Insertion) -> _Lines:
    """t from core to core and from virtual to virtual states."""
    return {old: list(_elements(pairs, t, old, i, i)) for i in (False, True) for old in pairs.sets[i].values()}


def _across(pairs: PairAmplitudes, t: Insertion, omega: float) -> _Lines:
    """δp. For the core orbitals it is summed at once, as they are fewer than the states that they mix with."""

    def perturbed(old: Orbitals, in_core: bool) -> Iterator[_Perturbed]:
        for new, matrix, wave in _elements(pairs, t, old, in_core, not in_core):
            mixing = matrix / (old.energies[:, None] + omega - new.energies)
            if in_core:
                yield _Perturbed(new.combined(mixing, old.energies), np.eye(len(old)), wave)
            else:
                yield _Perturbed(new, mixing, wave)

    return {old: list(perturbed(old, side)) for side in (False, True) for old in pairs.sets[side].values()}


def _backward(lines: _Lines, factor: int) -> _Lines:
    """For the line s, whose arrow is opposite to those of p and q."""
    return {
        old: [one._replace(matrix=factor * sign(old.j - one.new.j) * one.matrix) for one in perturbed]
        for old, perturbed in lines.items()
    }


def centre(pairs: PairAmplitudes, t: Insertion, w: ExternalLine, v: ExternalLine) -> ByExcitation:
    on_p, on_s = _within(pairs, t), _backward(_within(pairs, t.adjoint()), -1)
    return _diagrams(pairs, t.symmetry.J, w, v, pairs.stored, on_p, on_s)


def _top(pairs: PairAmplitudes, t: Insertion, w: ExternalLine, v: ExternalLine, symmetric: bool) -> ByExcitation:
    omega = w.orbital.energies[0] - v.orbital.energies[0]
    kets = _across(pairs, t, omega)
    bras = kets if symmetric else _across(pairs, t.adjoint(), -omega)
    try:
        return _diagrams(pairs, t.symmetry.J, w, v, pairs.interaction, kets, _backward(bras, 1))
    finally:
        pairs.forget({one.new for lines in (kets, bras) for old in pairs.sets[True].values() for one in lines[old]})


def top_and_bottom(
    pairs: PairAmplitudes, t: Insertion, w: ExternalLine, v: ExternalLine, hermitian: bool = False
) -> ByExcitation:
    """The two are equal for the expectation value of a `hermitian` operator."""
    report(f"structure radiation of {w.shell}, {v.shell}")
    left = _top(pairs, t, w, v, symmetric := hermitian and w == v)
    right = left if symmetric else _top(pairs, t.adjoint(), v, w, symmetric)
    return combine((1.0, left), (sign(w.orbital.j - v.orbital.j), right))


def energy_derivative(pairs: PairAmplitudes, v: ExternalLine) -> ByExcitation:
    """∂Σ_vv/∂ε, which is minus the weight of the pair excitations."""
    tally: ByExcitation = defaultdict(float)
    for block in filter(lambda block: block.share, pairs.blocks(v.shell.kappa)):
        rho, J = pairs.stored(v.orbital, block), pair_momenta(v.shell.kappa, block.s.kappa)
        angular = -block.share * np.diag(2 * J + 1) / (2 * v.shell.size)
        pairs.add(tally, v.shell, block, _by_class(block, angular, rho, rho))
    return tally


def combine(*terms: tuple[Array, ByExcitation]) -> ByExcitation:
    """Σ factor · tally, where a vector as the factor is contracted with the vectors of its tally."""
    total: ByExcitation = defaultdict(float)
    for factor, tally in terms:
        for excitation, value in tally.items():
            total[excitation] += np.dot(factor, value)
    return total
