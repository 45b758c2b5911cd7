"""The one- and two-electron densities of the whole atom, core included, as tables on the entries i of a density:

    ⟨m‖Σ_i o^K(i)‖n⟩      ∝ Σ d[i] one[i, a, b] ⟨a‖o^K‖b⟩
    ⟨m‖Σ_i<j O^K(ij)‖n⟩   ∝ Σ d[i] two[i, a, c, J1, b, d, J2] ⟨(a c)J1‖O^K‖(b d)J2⟩

Pair states are plain products here, so exchange is part of the density.
"""

import functools

import numpy as np

from .._basis.sparse import Sparse
from .._basis.wigner import scalar_product, spectator
from .._ci.entries import Entries, exchanged, products


def core_density(entries: Entries) -> Sparse:
    """That of the closed shells, which goes with the overlap."""
    a = np.arange(len(entries.space.core))
    return Sparse(np.sqrt(2 * entries.space.j[a] + 1), a=a, b=a, i=0)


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
    j, core = entries.space.j, core_density(entries)
    t = with_core(entries, core.times(0.5) + entries.one) + products(entries)  # 1/2: each core pair once
    t = exchanged(entries.space, t, "b d J2")
    t = t.span(
        "k", np.maximum(abs(j[t.a] - j[t.b]), abs(j[t.c] - j[t.d])), np.minimum(j[t.a] + j[t.b], j[t.c] + j[t.d])
    )
    t = t.times(2 * scalar_product(j[t.a], j[t.b], j[t.c], j[t.d], t.J1, t.k))
    D = core + entries.one
    return D.times(np.sqrt(2 * j[D.a] + 1)), t.keep("i k a b c d")
