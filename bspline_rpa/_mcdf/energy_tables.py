"""The tables of the energy,

    E = Σ D_ab h_ab + ½ Σ_x Σ_ll′ Γ^x_ll′ ⟨l|T^x⟩·⟨l′|T^x⟩,

where l numbers the pairs of orbitals a ≤ b that the mode x connects, and ⟨l|T^x⟩ = ⟨a‖T^x‖b⟩.
"""

import functools
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from .._basis.interaction import Forces, Modes, Terms, modes_up_to, terms_of
from .._basis.sparse import Sparse
from .._basis.symmetry import connects
from .._basis.wigner import sign
from .._ci.entries import Entries
from .._ci.space import Space
from .._numerics.arrays import Array
from .._numerics.kernels import Tables, pytree, static
from .density_tables import scalar_densities


def highest_rank(space: Space, J: int) -> int:
    return int(2 * space.j.max()) + J


def interaction_modes(space: Space, J: int, forces: Forces) -> Modes:
    return modes_up_to(highest_rank(space, J), *forces)


def with_modes(t: Sparse, modes: Modes, bra: Array, ket: Array) -> Sparse:
    """Repeat each entry for the modes x of rank t.k that connect these two κ."""
    t = t.set(_bra=bra, _ket=ket).join(Sparse(k=modes.k, x=np.arange(len(modes.k))))
    return t.where(connects(t.indices.pop("_bra"), t.k, modes.odd[t.x], t.indices.pop("_ket")))


class Pairs(NamedTuple):
    """⟨a‖T^x‖b⟩ = phase[x, a, b] ⟨place[x, a, b]|T^x⟩. The phase is zero where x does not connect the two."""

    place: Int[Array, "x a b"]
    phase: Float[Array, "x a b"]

    @property
    def count(self) -> int:  # type: ignore[override]
        return int(self.place.max()) + 1


@functools.lru_cache(maxsize=32)
def orbital_pairs(space: Space, forces: Forces) -> Pairs:
    modes, kappa, j = interaction_modes(space, 0, forces), space.kappa, space.j
    joined = connects(kappa[:, None], modes.k[:, None, None], modes.odd[:, None, None], kappa)
    upper = np.triu(joined)
    place = upper * (upper.reshape(len(upper), -1).cumsum(1).reshape(upper.shape) - 1)
    turned = modes.adjoint[:, None, None] * sign(j[:, None] - j)
    return Pairs(np.maximum(place, place.mT), joined * np.where(upper, 1.0, turned))


@pytree
class Energy(Tables):
    pair: Int[Array, "t l"]  # its place in [dirac, a ≤ b]
    angular: Float[Array, "t l"]
    one: Sparse  # (i, a, b)
    two: Sparse  # (i, place), with the place in [x, l, l′]
    terms: Terms = static()
    kappa: tuple[int, ...] = static()
    entries: int = static()


@functools.lru_cache(maxsize=32)
def energy_tables(entries: Entries, forces: Forces) -> Energy:
    space, kappa = entries.space, entries.space.kappa
    modes, pairs, (one, two) = (
        interaction_modes(space, 0, forces),
        orbital_pairs(space, forces),
        scalar_densities(entries),
    )
    t = with_modes(two, modes, kappa[two.a], kappa[two.b])
    t = t.times(modes.sigma[t.x] * pairs.phase[t.x, t.a, t.b] * pairs.phase[t.x, t.c, t.d])
    t = t.set(place=(t.x * pairs.count + pairs.place[t.x, t.a, t.b]) * pairs.count + pairs.place[t.x, t.c, t.d])
    a, b = np.triu_indices(len(kappa))
    terms, factors = terms_of(modes, kappa[a], kappa[b])
    x, pair = np.array(terms.x), np.zeros((len(terms.x), pairs.count), int)
    (term, n), angular = np.nonzero(pairs.phase[x][:, a, b]), np.zeros(pair.shape)
    l = pairs.place[x[term], a[n], b[n]]
    pair[term, l], angular[term, l] = np.array(terms.dirac)[term] * len(a) + n, factors[term, n]
    return Energy(pair, angular, one, t.keep("i place"), terms, tuple(kappa.tolist()), entries.size)
