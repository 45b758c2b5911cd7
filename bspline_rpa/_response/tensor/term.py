"""The references of the response: every sublevel of the levels that share the orbitals, which form the ground term.

With one level alone the ion's terms could not be told apart: 2p⁴ ³P₂ less one electron gives two vectors of J = 3/2,
and 2p³ has three such levels. With the whole term, the equations fall apart by L and S in the nonrelativistic limit.
"""

import functools

import numpy as np
from jaxtyping import Float

from ..._basis.sparse import Sparse
from ..._basis.wigner import j_of, l_of, wigner_eckart
from ..._ci.states import determinants, expansion
from ..._mcdf.energy_tables import interaction_modes, orbital_pairs
from ..._mcdf.solve import Solution
from ..._numerics.arrays import Array
from .densities import Kets, TransitionDensity, transition_density


def projections(j: Array) -> tuple[Array, Array]:
    """For each state |j m⟩ of these momenta in turn, its place among them and its m."""
    t = Sparse(place=np.arange(len(j))).span("step", 0, 2 * j)
    return t.place, t.step - j[t.place]


class GroundTerm:
    """Energies count from the level of this `number`, in the order of the model."""

    def __init__(self, ground: Solution, number: int) -> None:
        self.ground, self.number, self.space = ground, number, ground.model.space
        self.symmetries = [one for one, count in ground.model.levels for _ in range(count)]
        self.vectors = [c for vectors in ground.state.vectors for c in vectors.T]
        self.J, self.odd = np.array([one.J for one in self.symmetries], float), self.symmetries[0].odd
        self.energies = ground.state.energies - ground.state.energies[number]
        self.level, self.M = projections(self.J)  # of each sublevel
        self.shell, self.m = projections(self.space.j)  # of each spin orbital
        self.j, self.kappa = self.space.j[self.shell], self.space.kappa[self.shell]
        self.l = l_of(self.space.kappa)

    @functools.cached_property
    def kets(self) -> Kets:
        parts = []
        for s, (n, twice_m) in enumerate(zip(self.level, np.rint(2 * self.M).astype(int).tolist(), strict=True)):
            amplitudes = expansion(self.space, self.symmetries[n], twice_m).amplitudes(self.vectors[n])
            parts.append((determinants(self.space, self.odd, twice_m)[0], np.full(len(amplitudes), s), amplitudes))
        return Kets(*map(np.concatenate, zip(*parts, strict=True)))

    @functools.cached_property
    def density(self) -> TransitionDensity:
        every = np.arange(len(self.M))
        return transition_density(self.space, self.kets, self.kets, Sparse(r=every, s=every))

    def angular(self, a: Array, k: int, b: Array) -> Array:
        return wigner_eckart(self.j[a], self.m[a], k, self.j[b], self.m[b])

    def from_channel(self, kappa: Array, m: Array, k: int, b: Array) -> Array:
        return wigner_eckart(j_of(kappa), m, k, self.j[b], self.m[b])

    def by_pair(self, t: Sparse, x: int, first: str, second: str) -> Sparse:
        """Σ t ⟨first|T^x|second⟩ over these two indices, as the coefficient of each reduced integral ⟨l|T^x⟩."""
        forces, a, b = self.ground.model.forces, t.indices[first], t.indices[second]
        pairs, k = orbital_pairs(self.space, forces), interaction_modes(self.space, 0, forces).k[x]
        place = x, self.shell[a], self.shell[b]
        kept = " ".join(name for name in t.indices if name not in (first, second))
        return t.set(l=pairs.place[place]).times(pairs.phase[place] * self.angular(a, k, b)).keep(f"{kept} l")

    def fock(self, density: TransitionDensity) -> Sparse:
        """The generalized Fock matrix F_pa = ⟨r|a†_a [a_p, H]|s⟩ among the occupied spin orbitals, as (r, s, p, a)."""
        integrals, every = self.ground.state.integrals, np.arange(len(self.m))
        same = (self.kappa[:, None] == self.kappa) & (self.m[:, None] == self.m)
        h = Sparse(p=every[:, None], b=every).times((same * integrals.h[np.ix_(self.shell, self.shell)]).ravel())
        found, forces = density.one.contracted(h), self.ground.model.forces
        modes, pairs = interaction_modes(self.space, 0, forces), orbital_pairs(self.space, forces)
        two = density.two.set(q=np.rint(self.m[density.two.c] - self.m[density.two.d]))
        for x, (k, strength) in enumerate(zip(modes.k, modes.strength, strict=True)):
            # (pb|cd) = strength Σ_q ⟨b|T_q|p⟩ ⟨c|T_q|d⟩
            t = Sparse(strength, b=every[:, None], p=every, l=np.arange(pairs.count)[:, None, None])
            place, slater = (x, self.shell[t.b], self.shell[t.p]), integrals.pairs[x] @ integrals.pairs[x].T
            t = t.set(q=np.rint(self.m[t.b] - self.m[t.p]))
            t = t.times(pairs.phase[place] * self.angular(t.b, k, t.p) * slater[pairs.place[place], t.l])
            found += self.by_pair(two, x, "c", "d").contracted(t)
        return found.keep("r s p a")

    def matrix(self, t: Sparse) -> Float[Array, "r*a s*b"]:
        count, size = len(self.M), len(self.m)
        return t.dense(r=count, a=size, s=count, b=size).reshape(count * size, -1)

    @functools.cached_property
    def ion_hamiltonian(self) -> Float[Array, "r*a s*b"]:
        """⟨r|a†_a (H − E₀) a_b|s⟩. It is (E_s − E₀) γ_ab − F_ba, unless a is in the core and b is active."""
        one = self.density.one
        found = self.matrix(one.times(self.energies[self.level[one.s]]))
        found -= self.matrix(self.fock(self.density).rename(p="b"))
        in_core = np.tile(self.shell < len(self.space.core), len(self.M))
        share = 1.0 + in_core - in_core[:, None]
        return (share * found + (share * found).T) / 2
