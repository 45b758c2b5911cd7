"""One- and two-electron densities between states m and n of an active space, core included.

    ⟨m‖Σ_i o^K(i)‖n⟩      = Σ one[m, n, a, b] ⟨a‖o^K‖b⟩
    ⟨m‖Σ_i<j O^K(ij)‖n⟩   = Σ two[m, n, a, c, J1, b, d, J2] ⟨(a c)J1‖O^K‖(b d)J2⟩

Pair states are plain products, so exchange is part of the density. All follows from the
amplitudes for removing two electrons, whatever the number of active electrons.
"""

import functools
import itertools
import math
from collections import defaultdict

import numpy as np

from .._machine.arrays import Array
from .sparse import Sparse
from .states import Configuration, Multiplets, Space, Symmetry, configurations, count_states, multiplets, states
from .wigner import clebsch_gordan, scalar_product, sign, spectator

_PAIR = "m n a c J1 b d J2"


def _removals(space: Space, configuration: Configuration, first: int, block: Multiplets, J: int) -> list[Array]:
    """Rows (state, a, 2m_a, c, 2m_c, rest configuration, rest J, rest state, ⟨rest|a_c a_a|state⟩)."""
    by_pair = defaultdict(list)
    for determinant, row in block.determinants.items():
        for i, k in itertools.combinations(range(len(determinant)), 2):
            rest = determinant[:i] + determinant[i + 1 : k] + determinant[k + 1 :]
            by_pair[determinant[i], determinant[k]].append((row, rest, (-1) ** (i + k - 1)))
    found = []
    for ((a, ma), (c, mc)), removed in by_pair.items():
        rest_J = J - (ma + mc) // 2
        remaining = tuple(q - (i == a) - (i == c) for i, q in enumerate(configuration))
        if rest_J < 0 or not (rests := multiplets(space.sizes, remaining, rest_J)).vectors.size:
            continue
        rows, rest_determinants, phases = zip(*removed, strict=True)
        left = rests.vectors[[rests.determinants[rest] for rest in rest_determinants]]
        amplitude = (left.T * phases) @ block.vectors[list(rows)]
        rest_state, state = np.nonzero(abs(amplitude) > 1e-13)
        labels = first + state, a, ma, c, mc, _rest_numbers(space)[remaining], rest_J, rest_state
        found.append(np.array(np.broadcast_arrays(*labels, amplitude[rest_state, state])))
    return found


@functools.cache
def _rest_numbers(space: Space) -> dict[Configuration, int]:
    return {rest: i for i, rest in enumerate(configurations(space.sizes, space.electrons - 2))}


@functools.cache
def _parentage(space: Space, symmetry: Symmetry) -> Sparse:
    """Amplitudes of |(b d)J2, rest; J⟩ in each state n, normalized to the number of pairs."""
    rows = [row for block in states(space, symmetry) for row in _removals(space, *block, symmetry.J)]
    n, b, mb, d, md, rest, rest_J, rest_state, value = np.concatenate([np.zeros((9, 0)), *rows], axis=1)
    offset, j = len(space.core), space.j
    t = Sparse(value, n=n, b=b + offset, mb=mb, d=d + offset, md=md, rest=rest, rest_J=rest_J, i=rest_state)
    t += t.rename(b="d", d="b", mb="md", md="mb").times(-1)
    J, M = symmetry.J, (t.mb + t.md) / 2
    t = t.span("J2", np.maximum(abs(j[t.b] - j[t.d]), abs(M)), np.minimum(j[t.b] + j[t.d], J + t.rest_J))
    stretched = clebsch_gordan(t.J2, J - t.rest_J, t.rest_J, t.rest_J, J)
    t = t.times(clebsch_gordan(j[t.b], t.mb / 2, j[t.d], t.md / 2, t.J2) / stretched / math.sqrt(2))
    return t.keep("n b d J2 rest rest_J i")


@functools.lru_cache(maxsize=8)
def _active_pairs(space: Space, bra: Symmetry, ket: Symmetry, K: int) -> Sparse:
    left = _parentage(space, bra).rename(n="m", b="a", d="c", J2="J1")
    t = left.span("J2", abs(left.J1 - K), left.J1 + K).join(_parentage(space, ket))
    return t.times(spectator(t.J1, t.J2, t.rest_J, bra.J, ket.J, K)).keep(_PAIR)


def _core(space: Space, bra: Symmetry, ket: Symmetry, K: int) -> Sparse:
    m, a = np.indices((count_states(space, bra) if bra == ket and K == 0 else 0, len(space.core)))
    return Sparse(np.sqrt((2 * bra.J + 1) * (2 * space.j[a] + 1)), m=m, n=m, a=a, b=a)


def _active(space: Space, bra: Symmetry, ket: Symmetry, K: int) -> Sparse:
    t, j = _active_pairs(space, bra, ket, K), space.j
    t = t.where(t.c == t.d)
    return t.times(2 / (space.electrons - 1) * spectator(j[t.a], j[t.b], j[t.c], t.J1, t.J2, K)).keep("m n a b")


@functools.cache
def one_body(space: Space, bra: Symmetry, ket: Symmetry, K: int) -> Sparse:
    return _core(space, bra, ket, K) + _active(space, bra, ket, K)


def two_body(space: Space, bra: Symmetry, ket: Symmetry, K: int) -> Sparse:
    j = space.j
    t = _core(space, bra, ket, K).times(0.5) + _active(space, bra, ket, K)  # 1/2: each core pair once
    t = t.span("c", 0, len(space.core) - 1)
    t = t.set(d=t.c).span("J1", abs(j[t.a] - j[t.c]), j[t.a] + j[t.c])
    t = t.span("J2", abs(t.J1 - K), t.J1 + K)
    t = t.times(spectator(j[t.a], j[t.b], j[t.c], t.J1, t.J2, K) / 2)
    t += t.rename(a="c", c="a").times(-sign(j[t.a] + j[t.c] - t.J1))
    t += t.rename(b="d", d="b").times(-sign(j[t.b] + j[t.d] - t.J2))
    return (t + _active_pairs(space, bra, ket, K)).keep(_PAIR)


@functools.cache
def scalar_densities(space: Space, symmetry: Symmetry) -> tuple[Sparse, Sparse]:
    """H_mn = Σ D[m, n, a, b] h_ab + ½ Σ Γ[m, n, k, a, b, c, d] ⟨a‖T^k‖b⟩⟨c‖T^k‖d⟩."""
    j, norm = space.j, math.sqrt(2 * symmetry.J + 1)
    D = one_body(space, symmetry, symmetry, 0)
    t = two_body(space, symmetry, symmetry, 0)
    t = t.span("k", abs(j[t.a] - j[t.b]), j[t.a] + j[t.b])
    t = t.times(2 / norm * scalar_product(j[t.a], j[t.b], j[t.c], j[t.d], t.J1, t.k))
    return D.times(np.sqrt(2 * j[D.a] + 1) / norm), t.keep("m n k a b c d")
