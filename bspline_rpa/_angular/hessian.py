"""Angular coefficients of the second derivative of the energy along rotations of rank J.

A channel α = (a, κ) perturbs orbital a by a radial function w_α of symmetry κ. With T the operator of an
interaction mode x, and a leg (α, x, b) standing for ⟨w_α‖T‖b⟩, the two-electron terms are

    local     ⟨w_α‖T‖w_β⟩ ⟨c‖T‖d⟩        in P
    nonlocal  ⟨w_α‖T‖b⟩ ⟨w_β‖T‖d⟩        in P and in Q
    weights   ⟨w_α‖T‖b⟩ ⟨c‖T‖d⟩ C_n      in P and in Q, where C_n is the change of a CI weight.

The first two are linear in the ground state's density Γ[e], the last in its CI vector.
"""

import functools
from dataclasses import dataclass

import numpy as np

from .._machine.arrays import Array
from .._radial.interaction import Modes, modes_up_to
from .._radial.operators import connects
from .densities import one_body, scalar_densities, two_body
from .sparse import Sparse
from .states import SCALAR, Space, Symmetry, count_states
from .wigner import j_of, scalar_product, sign, six_j, spectator


@functools.cache
def channels(space: Space, symmetry: Symmetry, frozen: frozenset[int] = frozenset()) -> Sparse:
    """Indices (alpha, kappa, a), sorted by κ. Frozen active orbitals keep theirs, to receive core electrons."""
    largest = int(abs(space.kappa).max()) + symmetry.J
    holes = [a for a in range(len(space.orbitals)) if a not in frozen or a >= len(space.core)]
    t = Sparse(kappa=np.r_[-largest:0, 1 : largest + 1][:, None], a=holes)
    t = t.where(connects(t.kappa, *symmetry, space.kappa[t.a]))
    return t.set(alpha=np.arange(len(t)))


def _with_modes(t: Sparse, modes: Modes, bra: Array, ket: Array) -> Sparse:
    """Repeat each entry for the modes x of rank t.k that connect these two κ."""
    t = t.set(_bra=bra, _ket=ket).join(Sparse(k=modes.k, x=np.arange(len(modes.k))))
    return t.where(connects(t.indices.pop("_bra"), t.k, modes.odd[t.x], t.indices.pop("_ket")))


def interaction_modes(space: Space, J: int, breit: bool) -> Modes:
    return modes_up_to(int(2 * space.j.max()) + J, breit)


@dataclass(frozen=True)
class Hamiltonian:
    """H_mn = Σ one[m, n, a, b] h_ab + ½ Σ two[m, n, e] Σ_i∈e integrals[i] ⟨a‖T^x‖b⟩·⟨c‖T^x‖d⟩."""

    size: int
    one: Sparse
    two: Sparse
    entries: Sparse  # (e, k, a, b, c, d)
    integrals: Sparse  # (e, x, a, b, c, d)


@functools.cache
def hamiltonian(space: Space, symmetry: Symmetry, breit: bool) -> Hamiltonian:
    one, two = scalar_densities(space, symmetry)
    entries, place = two.distinct("k a b c d")
    entries, kappa = entries.set(e=np.arange(len(entries))), space.kappa
    modes = interaction_modes(space, 0, breit)
    integrals = _with_modes(entries, modes, kappa[entries.a], kappa[entries.b])
    integrals = integrals.times(modes.sigma[integrals.x])
    two = Sparse(two.value, m=two.m, n=two.n, e=place)
    return Hamiltonian(count_states(space, symmetry), one, two, entries, integrals)


@dataclass(frozen=True)
class Couplings:
    """Legs are numbered within each κ, as `slot`. `q` is 0 for a term of P and 1 for a term of Q."""

    channels: Sparse
    modes: Modes
    vertices: Sparse  # (kappa, slot, x, b)
    local: Sparse  # (field, x, c, d, e)
    fields: Sparse  # (x, alpha, beta), sorted
    nonlocal_: Sparse  # (term, e)
    terms: Sparse  # (q, alpha, slot, beta, other)
    weights: Sparse  # (q, alpha, slot, n, x, c, d, m)
    weights_one_body: Sparse  # (q, alpha, b, n, m)


@functools.cache
def couplings(space: Space, symmetry: Symmetry, breit: bool, frozen: frozenset[int] = frozenset()) -> Couplings:
    alphas, modes = channels(space, symmetry, frozen), interaction_modes(space, symmetry.J, breit)
    vertices = _vertices(space, alphas, modes)
    legs = alphas.join(vertices)
    ground = hamiltonian(space, SCALAR, breit)
    local = _local(space, symmetry.J, ground.entries, alphas, modes)
    fields, field = local.distinct("x alpha beta")
    nonlocal_ = _without_cancelled(_nonlocal(space, symmetry.J, ground.entries, legs, modes), ground)
    terms, term = nonlocal_.distinct("q alpha slot beta other")
    weights = _weights(space, symmetry, alphas, legs, modes)
    return Couplings(alphas, modes, vertices, local.set(field=field), fields, nonlocal_.set(term=term), terms, *weights)


def _vertices(space: Space, alphas: Sparse, modes: Modes) -> Sparse:
    t = alphas.distinct("kappa")[0].span("x", 0, len(modes.k) - 1).span("b", 0, len(space.orbitals) - 1)
    t = t.where(connects(t.kappa, modes.k[t.x], modes.odd[t.x], space.kappa[t.b]))
    return t.set(slot=np.arange(len(t)) - t.kappa.searchsorted(t.kappa))


def _local(space: Space, J: int, entries: Sparse, alphas: Sparse, modes: Modes) -> Sparse:
    t = _with_modes(entries, modes, space.kappa[entries.c], space.kappa[entries.d])
    t = t.join(alphas).join(alphas.rename(alpha="beta", a="b", kappa="kappa2"))
    ja, jb, j1, j2 = space.j[t.a], space.j[t.b], j_of(t.kappa), j_of(t.kappa2)
    t = t.times(modes.sigma[t.x] * sign(j2 + ja + J + t.k) * six_j(ja, jb, t.k, j2, j1, J))
    return t.keep("alpha beta x c d e")


def _nonlocal(space: Space, J: int, entries: Sparse, legs: Sparse, modes: Modes) -> Sparse:
    j = space.j
    # The rank-k part of the one-electron operator "T^x, then back from κ to a".
    leg = legs.span("k", abs(modes.k[legs.x] - J), modes.k[legs.x] + J)
    ja, jb, jk = j[leg.a], j[leg.b], j_of(leg.kappa)
    leg = leg.times(np.sqrt(2 * leg.k + 1) * sign(jk + jb) * six_j(J, modes.k[leg.x], leg.k, jb, ja, jk))
    leg = leg.keep("alpha slot x k a b")
    first, second = entries.join(leg), leg.rename(alpha="beta", slot="other", a="c", b="d")
    P = first.join(second.rename(c="d", d="c"))
    P = P.times(modes.strength[P.x] * sign(j[P.c] - j[P.d])).set(q=0)
    Q = first.join(second)
    Q = Q.times(modes.sigma[Q.x] * sign(J + modes.k[Q.x] - Q.k)).set(q=1)
    return (P + Q).keep("q alpha slot beta other e")


def _without_cancelled(t: Sparse, ground: Hamiltonian) -> Sparse:
    """Drop the terms that vanish for every CI vector, as most do for closed shells. A generic one shows which."""
    c, two = np.random.default_rng(0).uniform(1, 2, ground.size), ground.two
    gamma = np.bincount(two.e, two.value * c[two.m] * c[two.n]) / (c @ c)
    _, term = t.distinct("q alpha slot beta other")
    return t.where(abs(np.bincount(term, t.value * gamma[t.e]))[term] > 1e-13)


def _weights(space: Space, symmetry: Symmetry, alphas: Sparse, legs: Sparse, modes: Modes) -> tuple[Sparse, Sparse]:
    """⟨0|∂H/∂w*|n⟩ for P and ⟨n|∂H/∂w*|0⟩ for Q. The core's own density has no part in them."""
    J, j = symmetry.J, space.j

    def both_ways(density: Array) -> Sparse:
        P = density(space, SCALAR, symmetry, J).times(sign(J)).set(q=0)
        return P + density(space, symmetry, SCALAR, J).rename(m="n", n="m").set(q=1)

    one = both_ways(one_body).join(alphas)
    one = one.where(one.kappa == space.kappa[one.b])
    one = one.times(sign(j[one.b] - j[one.a]))
    t = both_ways(two_body).join(alphas)
    t = t.times(2 * sign(j_of(t.kappa) - j[t.a]) * spectator(j[t.a], j_of(t.kappa), j[t.c], t.J1, t.J2, J))
    t = t.times((2 * t.J2 + 1) ** -0.5).keep("q alpha kappa m n b c d J2").join(legs)
    t = t.times(modes.sigma[t.x] * scalar_product(j_of(t.kappa), j[t.b], j[t.c], j[t.d], t.J2, modes.k[t.x]))
    return t.keep("q alpha slot n x c d m"), one
