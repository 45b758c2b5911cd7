"""The angular coefficients of the MCDF energy (Grant, Adv. Phys. 19, 747 (1970); recalled),

    E = Σ D_ab h_ab + ½ Σ_x Σ_ll′ Γ^x_ll′ ⟨l|T^x⟩·⟨l′|T^x⟩,

where l numbers the pairs of orbitals a ≤ b that the mode x connects, and ⟨l|T^x⟩ = ⟨a‖T^x‖b⟩. The density matrices
D and Γ of the whole atom, core included, are linear in the entries d[i] of `_ci.entries`. Pair states are plain
products here, so exchange is part of Γ.
"""

import functools
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from .._basis.interaction import Forces, Modes, ModeTerms, modes_up_to, terms_of
from .._basis.sparse import Sparse
from .._basis.symmetry import connects
from .._basis.wigner import scalar_product, sign, spectator
from .._ci.entries import Entries, exchanged, products
from .._ci.space import Space
from .._numerics.arrays import Array
from .._numerics.kernels import Tables, pytree, static


def highest_rank(space: Space, J: int) -> int:
    return int(2 * space.j.max()) + J


def interaction_modes(space: Space, J: int, forces: Forces) -> Modes:
    return modes_up_to(highest_rank(space, J), *forces)


class OrbitalPairs(NamedTuple):
    """⟨a‖T^x‖b⟩ = phase[x, a, b] ⟨place[x, a, b]|T^x⟩. The phase is zero where x does not connect the two."""

    place: Int[Array, "x a b"]
    phase: Float[Array, "x a b"]

    @property
    def count(self) -> int:  # type: ignore[override]
        return int(self.place.max()) + 1


@functools.lru_cache(maxsize=32)
def orbital_pairs(space: Space, forces: Forces) -> OrbitalPairs:
    modes, kappa, j = interaction_modes(space, 0, forces), space.kappa, space.j
    joined = connects(kappa[:, None], modes.k[:, None, None], modes.odd[:, None, None], kappa)
    upper = np.triu(joined)
    place = upper * (upper.reshape(len(upper), -1).cumsum(1).reshape(upper.shape) - 1)
    turned = modes.adjoint[:, None, None] * sign(j[:, None] - j)
    return OrbitalPairs(np.maximum(place, place.mT), joined * np.where(upper, 1.0, turned))


@pytree
class EnergyTables(Tables):
    pair: Int[Array, "t l"]  # its place in [dirac, a ≤ b]
    angular: Float[Array, "t l"]
    one: Sparse  # (i, a, b)
    two: Sparse  # (i, place), with the place in [x, l, l′]
    terms: ModeTerms = static()
    kappa: tuple[int, ...] = static()
    entries: int = static()


@functools.lru_cache(maxsize=32)
def energy_tables(entries: Entries, forces: Forces) -> EnergyTables:
    space, kappa = entries.space, entries.space.kappa
    modes, pairs = interaction_modes(space, 0, forces), orbital_pairs(space, forces)
    one, two = scalar_densities(entries)
    t = two.join(Sparse(k=modes.k, x=np.arange(len(modes.k))))
    t = t.where(connects(kappa[t.a], t.k, modes.odd[t.x], kappa[t.b]))
    t = t.times(modes.sigma[t.x] * pairs.phase[t.x, t.a, t.b] * pairs.phase[t.x, t.c, t.d])
    t = t.set(place=(t.x * pairs.count + pairs.place[t.x, t.a, t.b]) * pairs.count + pairs.place[t.x, t.c, t.d])
    a, b = np.triu_indices(len(kappa))
    terms, factors = terms_of(modes, kappa[a], kappa[b])
    x, pair = np.array(terms.x), np.zeros((len(terms.x), pairs.count), int)
    (term, n), angular = np.nonzero(pairs.phase[x][:, a, b]), np.zeros(pair.shape)
    l = pairs.place[x[term], a[n], b[n]]
    pair[term, l], angular[term, l] = np.array(terms.dirac)[term] * len(a) + n, factors[term, n]
    return EnergyTables(pair, angular, one, t.keep("i place"), terms, tuple(kappa.tolist()), entries.size)


def with_core(entries: Entries, one: Sparse) -> Sparse:
    """The pairs of one electron of this density and one of the core, still to be `exchanged` in the ket."""
    space, j, K = entries.space, entries.space.j, entries.rank.J
    t = one.span("c", 0, len(space.core) - 1)
    t = t.set(d=t.c).span("J1", abs(j[t.a] - j[t.c]), j[t.a] + j[t.c])
    t = t.span("J2", abs(t.J1 - K), t.J1 + K)
    return exchanged(space, t.times(spectator(j[t.a], j[t.b], j[t.c], t.J1, t.J2, K) / 2), "a c J1")


@functools.lru_cache(maxsize=32)
def scalar_densities(entries: Entries) -> tuple[Sparse, Sparse]:
    """⟨H⟩ = Σ d[i] (D[i, a, b] h_ab + ½ Γ[i, k, a, b, c, d] ⟨a‖T^k‖b⟩⟨c‖T^k‖d⟩)."""
    j, a = entries.space.j, np.arange(len(entries.space.core))
    core = Sparse(np.sqrt(2 * j[a] + 1), a=a, b=a, i=0)  # the closed shells go with the overlap d[0]
    t = with_core(entries, core.times(0.5) + entries.one) + products(entries)  # 1/2: each core pair once
    t = exchanged(entries.space, t, "b d J2")
    ja, jb, jc, jd = j[t.a], j[t.b], j[t.c], j[t.d]
    t = t.span("k", np.maximum(abs(ja - jb), abs(jc - jd)), np.minimum(ja + jb, jc + jd))
    t = t.times(2 * scalar_product(j[t.a], j[t.b], j[t.c], j[t.d], t.J1, t.k))
    D = core + entries.one
    return D.times(np.sqrt(2 * j[D.a] + 1)), t.keep("i k a b c d")
