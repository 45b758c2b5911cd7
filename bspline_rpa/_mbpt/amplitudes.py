"""The core and valence doubles t and ρ, in second order or to all orders, and the Σ₁ and Σ₂ that they give.

    Σ₂[wx, vy] = P(wx) (ρ[we, vm] g[mx, ey] + g[wm, ve] ρ[ex, my]) + ½ t[wx, mn] g[mn, vy] + higher orders.

The first two terms hold the screening diagram, its exchange partners and the boxes with one hole, the third the box
with two (Safronova, Kozlov, Johnson and Jiang, Phys. Rev. A 80, 012516 (2009); recalled).
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from .._basis.symmetry import SCALAR
from .._basis.wigner import l_of
from .._numerics.arrays import Array
from .coupled_cluster import Intermediates, converged
from .integrals import HOLE, VALENCE, VIRTUAL, CoulombIntegrals, Ladder
from .orbital_basis import between_spans
from .tensors import Scalar, Tensor, identity, shared, summed


class Amplitudes(NamedTuple):
    singles: Float[Array, "virtual hole"]
    core: Tensor  # t[ab, ij]
    valence: Tensor  # ρ[ab, vj]
    ladder_term: Tensor  # ½ g[pq, ef] ρ[ef, vj]
    sigma: Float[Array, "virtual valence"]
    sigma2: Tensor  # among the valence orbitals


def _valence_orbitals(g: CoulombIntegrals) -> Scalar:
    return between_spans(g.orbital_basis.spans[2], g.orbital_basis.spans[1])


def _gaps(g: CoulombIntegrals, ket: str, energies: Array) -> Tensor:
    holes, virtual = g.energies[HOLE], g.energies[VIRTUAL]
    legs = g.legs[VIRTUAL], g.legs[VIRTUAL], g.legs[ket], g.legs[HOLE]
    return summed(legs, -np.add.outer(virtual, virtual), np.add.outer(energies, holes))


def _excited_core(g: CoulombIntegrals) -> Tensor:
    """The mean energy of two electrons and a hole, as [ab, vj]."""
    vertex = next(product.vertex for product in g.products if product.symmetry == SCALAR)
    charges = np.einsum("ppx->px", vertex) / np.sqrt(2 * np.abs(g.orbital_basis.leg))[:, None]
    o, v, F = g.slices[HOLE], g.slices[VIRTUAL], charges @ charges.T  # the Slater integrals F⁰
    pairs, hole = np.add.outer(g.energies[VIRTUAL], g.energies[VIRTUAL]) + F[v, v], F[v, o] + g.energies[HOLE] / 2
    count, holes = hole.shape

    def block(_: object, rows: Array, columns: Array) -> Array:
        a, b = np.divmod(rows, count)
        return (pairs[a, b, None] - hole[a] - hole[b])[:, columns % holes]

    return Tensor.of((g.legs[VIRTUAL], g.legs[VIRTUAL], g.legs[VALENCE], g.legs[HOLE]), block)


def highest_energies(g: CoulombIntegrals, ground: float) -> Float[Array, " valence"]:
    """The highest ε for Σ(ε): halfway from the ground state to its first pole, a state with an excited core."""
    excited, poles = _excited_core(g), np.full(len(g.legs[VALENCE]), np.inf)
    for key, _, columns in shared(excited.legs):
        np.minimum.at(poles, columns // len(g.legs[HOLE]), excited.blocks[key].min(0))
    l = l_of(np.array(g.legs[VALENCE]))  # both j get the same, or it would add to their fine structure
    return (ground + np.array([poles[l == own].min() for own in l])) / 2


def _sigma2(g: CoulombIntegrals, t: Tensor, rho: Tensor, all_orders: bool) -> Tensor:
    valence = _valence_orbitals(g)
    own = rho.on_bra(valence, identity(valence.old))
    mirror, W = own.mirrored().particle_hole(), g["opvp"].particle_hole()
    if all_orders:
        W += g["oovv"].particle_hole() @ mirror
    ring = (own.particle_hole() @ W + g["popv"].particle_hole() @ mirror).particle_particle()
    return ring.antisymmetrized() + 0.5 * (t.on_bra(valence, valence) @ g["oopp"])


def second_order(g: CoulombIntegrals, ladder: Ladder, energies: Float[Array, " valence"]) -> Amplitudes:
    t = g["vvoo"] / _gaps(g, HOLE, g.energies[HOLE])
    rho = g["vvpo"] / _gaps(g, VALENCE, energies)
    ladder_term = ladder(rho)
    sigma = ladder_term.on_bra(ladder.virtual, ladder.holes).trace() - t.overlap(g["oopv"].T) / 2
    singles = np.zeros((len(sigma), len(t.legs[2])))
    sigma2 = _sigma2(g, t, rho, all_orders=False)
    return Amplitudes(singles, t, rho, ladder_term, sigma, 0.5 * (sigma2 + sigma2.T))


def _core_amplitudes(bare: CoulombIntegrals, ladder: Ladder, start: Tensor) -> Intermediates:
    holes = bare.energies[HOLE]
    single_gaps, gaps = holes - bare.energies[VIRTUAL][:, None], _gaps(bare, HOLE, holes)

    def intermediates(x: Array) -> Intermediates:
        singles, doubles = np.split(x, [single_gaps.size])
        return Intermediates(bare, ladder, singles.reshape(single_gaps.shape), Tensor.unflattened(start.legs, doubles))

    def step(x: Array) -> Array:
        now = intermediates(x)
        singles, doubles, _ = now.sums(HOLE, now.f[:, bare.slices[HOLE]], now.doubles)
        return np.r_[(singles / single_gaps).ravel(), (doubles / gaps).flat]

    return intermediates(converged(step, np.r_[np.zeros(single_gaps.size), start.flat], "pairs of the core"))


def _lowest_energies(g: CoulombIntegrals, H: Float[Array, "valence valence"]) -> Float[Array, " valence"]:
    """For each valence orbital, the lowest eigenvalue of its κ."""
    kappa, energies = np.array(g.legs[VALENCE]), np.zeros(len(H))
    for own in (kappa == one for one in set(g.legs[VALENCE])):
        energies[own] = np.linalg.eigvalsh((H + H.T)[own][:, own] / 2)[0]
    return energies


def all_orders(bare: CoulombIntegrals, ladder: Ladder, start: Amplitudes, rest: Float[Array, " valence"]) -> Amplitudes:
    """Each κ is solved at the energy of its lowest correlated state. `rest` is what these orbitals miss of that."""
    core, valence, excited = _core_amplitudes(bare, ladder, start.core), _valence_orbitals(bare), _excited_core(bare)
    g, v, legs = core.g, bare.slices[VIRTUAL], start.valence.legs
    f, fock = core.f[:, v] @ valence.matrix.T, bare.energies[VIRTUAL][:, None] * valence.matrix.T
    highest = highest_energies(bare, _lowest_energies(g, valence.matrix @ fock).min())

    def step(x: Array) -> Array:
        singles, doubles, _ = core.sums(VALENCE, f, rho := Tensor.unflattened(legs, x))
        energies = np.minimum(_lowest_energies(g, valence.matrix @ singles) + rest, highest)
        epsilon = summed(legs, np.zeros((len(fock),) * 2), np.add.outer(energies, np.zeros(len(legs[3]))))
        return (doubles.flat - epsilon.flat * rho.flat) / (epsilon - excited).flat

    rho = Tensor.unflattened(legs, converged(step, start.valence.flat, "pairs of a valence electron with the core"))
    (singles, _, F), same = core.sums(VALENCE, f, rho), identity(valence.new)
    # The core's singles, and the Fock matrix from the core to a valence orbital, act on a second electron too.
    with_singles = bare["oppp"].on_bra(g.scalar("po", valence.matrix @ core.singles), same).antisymmetrized()
    blocked = rho.on_bra(valence, valence).T.on_bra(same, g.scalar("po", F.T)).antisymmetrized().T
    sigma2 = _sigma2(g, core.doubles, rho, all_orders=True) - with_singles - blocked
    return Amplitudes(core.singles, core.doubles, rho, ladder(rho), singles - fock, 0.5 * (sigma2 + sigma2.T))
