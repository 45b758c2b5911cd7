"""The pair amplitudes of the core and of the probes, in second order or to all orders, and the Σ that they give.

    Σ₂[wx, vy] = P(wx) (ρ[we, vm] g[mx, ey] + g[wm, ve] ρ[ex, my]) + ½ t[wx, mn] g[mn, vy] + higher orders.

The first two terms hold the screening, its exchange partners and the boxes with one hole, the third the box with two.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from .._angular.symmetry import SCALAR
from .._angular.wigner import l_of
from .._machine.arrays import Array
from .cluster import Field, converged
from .frame import between_spans
from .integrals import EMPTY, HOLE, PROBE, Integrals, Ladder
from .layout import shared
from .tensors import Scalar, Tensor, identity, summed


class Amplitudes(NamedTuple):
    singles: Float[Array, "empty hole"]
    core: Tensor  # t[ab, ij]
    valence: Tensor  # ρ[ab, vj]
    rungs: Tensor  # ½ g[pq, ef] ρ[ef, vj]
    sigma: Float[Array, "empty probe"]
    screening: Tensor  # Σ₂ among the probes


def _probes(g: Integrals) -> Scalar:
    return between_spans(g.frame.spans[2], g.frame.spans[1])


def _gaps(g: Integrals, ket: str, energies: Array) -> Tensor:
    holes, empty = (g.frame.energies[g.slices[name]] for name in (HOLE, EMPTY))
    legs = g.legs[EMPTY], g.legs[EMPTY], g.legs[ket], g.legs[HOLE]
    return summed(legs, -np.add.outer(empty, empty), np.add.outer(energies, holes))


def _monopoles(g: Integrals) -> Float[Array, "orbital orbital"]:
    """The repulsion of the spherical charges."""
    vertex = next(product.vertex for product in g.products if product.symmetry == SCALAR)
    charges = np.einsum("ppx->px", vertex) / np.sqrt(2 * np.abs(g.frame.leg))[:, None]
    return charges @ charges.T


def _excited_core(g: Integrals) -> Tensor:
    """The mean energy of two electrons and a hole, as [ab, vj]."""
    (o, v), energies, F = (g.slices[name] for name in (HOLE, EMPTY)), g.frame.energies, _monopoles(g)
    pairs, hole = np.add.outer(energies[v], energies[v]) + F[v, v], F[v, o] + energies[o] / 2
    count, holes = hole.shape

    def block(_: object, rows: Array, columns: Array) -> Array:
        a, b = np.divmod(rows, count)
        return (pairs[a, b, None] - hole[a] - hole[b])[:, columns % holes]

    return Tensor.of((g.legs[EMPTY], g.legs[EMPTY], g.legs[PROBE], g.legs[HOLE]), block)


def highest_energies(g: Integrals, ground: float) -> Float[Array, " probe"]:
    """Σ is taken no further than halfway from the ground state to its first pole, which belongs to an excited core."""
    excited, poles = _excited_core(g), np.full(len(g.legs[PROBE]), np.inf)
    for key, _, columns in shared(excited.legs):
        np.minimum.at(poles, columns // len(g.legs[HOLE]), excited.blocks[key].min(0))
    l = l_of(np.array(g.legs[PROBE]))  # both j get the same, or it would add to their fine structure
    return (ground + np.array([poles[l == own].min() for own in l])) / 2


def _screening(g: Integrals, t: Tensor, rho: Tensor, all_orders: bool) -> Tensor:
    probes = _probes(g)
    own = rho.on_bra(probes, identity(probes.old))
    mirror, W = own.mirrored().crossed(), g["opvp"].crossed()
    if all_orders:
        W += g["oovv"].crossed() @ mirror
    ring = (own.crossed() @ W + g["popv"].crossed() @ mirror).uncrossed()
    return ring.antisymmetrized() + 0.5 * (t.on_bra(probes, probes) @ g["oopp"])


def _hermitian(X: Tensor) -> Tensor:
    return 0.5 * (X + X.T)


def second_order(g: Integrals, ladder: Ladder, energies: Float[Array, " probe"]) -> Amplitudes:
    t = g["vvoo"] / _gaps(g, HOLE, g.frame.energies[g.slices[HOLE]])
    rho = g["vvpo"] / _gaps(g, PROBE, energies)
    rungs = ladder(rho)
    sigma = rungs.on_bra(ladder.empty, ladder.holes).trace() - t.overlap(g["oopv"].T) / 2
    singles = np.zeros((len(sigma), len(t.legs[2])))
    return Amplitudes(singles, t, rho, rungs, sigma, _hermitian(_screening(g, t, rho, all_orders=False)))


def _core(bare: Integrals, ladder: Ladder, start: Tensor) -> Field:
    holes, empty = (bare.frame.energies[bare.slices[name]] for name in (HOLE, EMPTY))
    single_gaps, gaps = holes - empty[:, None], _gaps(bare, HOLE, holes)

    def field(x: Array) -> Field:
        singles, doubles = np.split(x, [single_gaps.size])
        return Field(bare, ladder, singles.reshape(single_gaps.shape), Tensor.unflattened(start.legs, doubles))

    def step(x: Array) -> Array:
        now = field(x)
        singles, doubles, _ = now.sums(HOLE, now.f[:, bare.slices[HOLE]], now.doubles)
        return np.r_[(singles / single_gaps).ravel(), (doubles / gaps).flat]

    return field(converged(step, np.r_[np.zeros(single_gaps.size), start.flat], "pairs of the core"))


def _lowest(g: Integrals, H: Float[Array, "probe probe"]) -> Float[Array, " probe"]:
    """For each probe, the lowest eigenvalue of its κ."""
    kappa, energies = np.array(g.legs[PROBE]), np.zeros(len(H))
    for own in (kappa == one for one in set(g.legs[PROBE])):
        energies[own] = np.linalg.eigvalsh((H + H.T)[own][:, own] / 2)[0]
    return energies


def all_orders(bare: Integrals, ladder: Ladder, start: Amplitudes, rest: Float[Array, " probe"]) -> Amplitudes:
    """Each κ is solved at the energy of its lowest correlated state. `rest` is what the frame misses of that."""
    core, probes, excited = _core(bare, ladder, start.core), _probes(bare), _excited_core(bare)
    g, v, legs = core.g, bare.slices[EMPTY], start.valence.legs
    f, plain = core.f[:, v] @ probes.matrix.T, bare.frame.energies[v, None] * probes.matrix.T
    highest = highest_energies(bare, _lowest(g, probes.matrix @ plain).min())

    def step(x: Array) -> Array:
        singles, doubles, _ = core.sums(PROBE, f, rho := Tensor.unflattened(legs, x))
        energies = np.minimum(_lowest(g, probes.matrix @ singles) + rest, highest)
        epsilon = summed(legs, np.zeros((len(plain),) * 2), np.add.outer(energies, np.zeros(len(legs[3]))))
        return (doubles.flat - epsilon.flat * rho.flat) / (epsilon - excited).flat

    rho = Tensor.unflattened(legs, converged(step, start.valence.flat, "pairs of a valence electron with the core"))
    (singles, _, F), same = core.sums(PROBE, f, rho), identity(probes.new)
    # The holes that the singles fill, and the Fock matrix from the core to a probe, act on a second electron too.
    turned = bare["oppp"].on_bra(g.scalar("po", probes.matrix @ core.singles), same).antisymmetrized()
    blocked = rho.on_bra(probes, probes).T.on_bra(same, g.scalar("po", F.T)).antisymmetrized().T
    screening = _screening(g, core.doubles, rho, all_orders=True) - turned - blocked
    return Amplitudes(core.singles, core.doubles, rho, ladder(rho), singles - plain, _hermitian(screening))
