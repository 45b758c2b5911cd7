"""What triple excitations add to the energy of one valence electron v. With them it is complete in fourth order.

    W[abc, ijk] = P(a/bc) P(i/jk) (χ[bc, ei] t[ae, jk] − t[bc, mi] χ[am, jk]),
    T = W / (ε_i + ε_j + ε_k − ε_a − ε_b − ε_c)

The vertices χ are g dressed with the doubles t. One of i, j and k may be v, whose t is ρ. Then

    δE = ¼ s[a, i] t[bc, jk] W[abc, ijk] + W·T / 36 of the triples with v + what v changes in W·T / 36 of the core,

where s is v itself, and the core's singles in the field of v. The first term begins in third order.
The form is that of the triples of CCSD(T) (Raghavachari, Trucks, Pople and Head-Gordon, Chem. Phys. Lett. 157, 479
(1989); recalled).
"""

import functools
import itertools
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy.sparse
from jaxtyping import Bool, Float, Int

from .._basis.symmetry import Symmetry
from .._basis.wigner import l_of, sign, six_j, triangle
from .._numerics.arrays import Array
from .._numerics.progress import report
from .amplitudes import Amplitudes
from .integrals import HOLE, VIRTUAL, CoulombIntegrals
from .orbital_basis import OrbitalBasis, Span, between_spans, completed, diagonalized, positive
from .pair_states import repulsion
from .tensors import Leg, Scalar, Tensor, coupled, identity

_ORBITALS = 6, 6, 6, 5, 3  # natural ones, for each l
_CORE_PAIRS = 0.3  # their weight in those, beside the pairs of a valence electron with the core
_DEPTH = 12.0  # the largest sum of the binding energies of the three holes, in units of the outermost one's


class _Sector(NamedTuple):
    """The states of one K: each of the `first` orbitals with each of the `pairs`."""

    states: slice
    first: Int[Array, " a"]
    pairs: Int[Array, " pair"]


class _TripleStates:
    """The states |a (bc)K; J⟩ of three electrons. `total` is the κ of a single electron with the same J and parity."""

    def __init__(self, legs: tuple[Leg, Leg, Leg], total: int) -> None:
        self.legs, self.total, self.blocks, self.size = legs, total, dict[Symmetry, _Sector](), 0
        beside = coupled(legs[0], (total,))
        for key, pairs in coupled(*legs[1:]).items():
            if key in beside:
                states = slice(self.size, self.size + len(beside[key]) * len(pairs))
                self.blocks[key], self.size = _Sector(states, beside[key], pairs), states.stop

    @functools.cached_property
    def labels(self) -> Int[Array, "4 state"]:
        """a, b, c and K."""
        parts = (
            np.broadcast_arrays(first[:, None], *np.divmod(pairs, len(self.legs[2])), key.J)
            for key, (_, first, pairs) in self.blocks.items()
        )
        return np.hstack([np.zeros((4, 0), int), *(np.reshape(part, (4, -1)) for part in parts)])

    @functools.cached_property
    def cycle(self) -> tuple["_TripleStates", scipy.sparse.csr_array]:
        """⟨b (ca)L | a (bc)K⟩."""
        new, (*orbitals, K) = _states((*self.legs[1:], self.legs[0]), self.total), self.labels
        (a, b, c), (ja, jb, jc) = orbitals, (np.abs(leg)[i] - 1 for leg, i in zip(self.legs, orbitals, strict=True))
        table = _recoupling(max(max(map(abs, leg)) for leg in self.legs), abs(self.total))
        pair, entries = c * len(self.legs[0]) + a, [(np.zeros(0), np.zeros(0, int), np.zeros(0, int))]
        for key, (states, first, pairs) in new.blocks.items():
            row = _ranks(first, len(self.legs[1]))[b]
            column = _ranks(pairs, len(self.legs[2]) * len(self.legs[0]))[pair]
            own = np.flatnonzero((row >= 0) & (column >= 0))
            values = table[ja[own], jb[own], jc[own], K[own], key.J]
            entries.append((values, states.start + row[own] * len(pairs) + column[own], own))
        values, *places = map(np.concatenate, zip(*entries, strict=True))
        return new, scipy.sparse.csr_array((values, places), shape=(new.size, self.size))


_states = functools.lru_cache(maxsize=12)(_TripleStates)


def _ranks(chosen: Int[Array, " some"], count: int) -> Int[Array, " count"]:
    ranks = np.full(count, -1)
    ranks[chosen] = np.arange(len(chosen))
    return ranks


@functools.cache
def _recoupling(largest: int, total: int) -> Float[Array, "ja jb jc K L"]:
    j, J, pair = np.arange(largest) + 0.5, total - 0.5, np.arange(2 * largest)
    a, b, c, K, L = grid = np.meshgrid(j, j, j, pair, pair, indexing="ij")
    allowed = triangle(b, c, K) & triangle(a, J, K) & triangle(c, a, L) & triangle(b, J, L)
    (a, b, c, K, L), table = (x[allowed] for x in grid), np.zeros(allowed.shape)
    table[allowed] = sign(2 * a + b + c + K) * np.sqrt((2 * K + 1) * (2 * L + 1)) * six_j(b, c, K, a, J, L)
    return table


@dataclass(frozen=True, eq=False)
class _Triples:
    """Vectors in those states. A tensor acts on them through the last two electrons."""

    space: _TripleStates
    values: Float[Array, "state ket"]

    def _block(self, key: Symmetry) -> Float[Array, "a pair ket"]:
        states, first, pairs = self.space.blocks[key]
        return self.values[states].reshape(len(first), len(pairs), self.values.shape[1])

    def acted(self, X: Tensor) -> "_Triples":
        assert X.legs[2:] == self.space.legs[1:]
        new = _states((self.space.legs[0], *X.legs[:2]), self.space.total)
        found = _Triples(new, np.zeros((new.size, self.values.shape[1])))
        for key in new.blocks.keys() & self.space.blocks.keys():
            np.matmul(X.blocks[key], self._block(key), out=found._block(key))
        return found

    def cycled(self) -> "_Triples":
        """X[bca] from X[abc]."""
        new, matrix = self.space.cycle
        return _Triples(new, matrix @ self.values)

    def antisymmetrized(self) -> "_Triples":
        """P(a/bc) of what is antisymmetric in b and c."""
        once = self.cycled()
        return _Triples(self.space, self.values + once.values + once.cycled().values)

    def __getitem__(self, kets: Array) -> "_Triples":
        return _Triples(self.space, self.values.compress(kets, axis=1))

    def __sub__(self, other: "_Triples") -> "_Triples":
        return _Triples(self.space, self.values - other.values)

    def overlap(self, other: "_Triples") -> Float[Array, "a d"]:
        """Σ X[abc] Y[dbc] over b, c and the kets."""
        legs = self.space.legs[0], other.space.legs[0]
        total = np.zeros(tuple(map(len, legs)))
        for key in sorted(self.space.blocks.keys() & other.space.blocks.keys()):
            own = np.ix_(self.space.blocks[key].first, other.space.blocks[key].first)
            total[own] += np.tensordot(self._block(key), other._block(key), ((1, 2), (1, 2)))
        return total * np.equal.outer(*legs)


class _Doubles(NamedTuple):
    """The doubles in fewer virtual orbitals, with the valence orbitals counted among the holes."""

    g: CoulombIntegrals
    t: Tensor
    in_core: Bool[Array, " hole"]
    energies: Float[Array, " hole"]


def _natural(large: CoulombIntegrals, density: Float[Array, "virtual virtual"], valence: Span) -> Span:
    found = {}
    for kappa, rows in large.orbital_basis.spans[1].items():
        if l_of(kappa) < len(_ORBITALS):
            given, own = valence.get(kappa, rows[:0]) @ rows.T, np.equal(large.legs[VIRTUAL], kappa)
            orbitals = completed(given, density[np.ix_(own, own)], _ORBITALS[l_of(kappa)] - len(given)) @ rows
            found[kappa] = diagonalized(orbitals, np.diag(positive(large.orbital_basis.core, kappa).energies))
    return found


def _truncated(large: CoulombIntegrals, amplitudes: Amplitudes, valence: Span, energies: dict[int, float]) -> _Doubles:
    holes, virtual, valence_orbitals = large.orbital_basis.spans
    both = {kappa: np.vstack([span[kappa] for span in (holes, valence) if kappa in span]) for kappa in holes | valence}
    core, outer = between_spans(both, holes), between_spans(both, valence_orbitals)
    rho, t = amplitudes.valence.on_ket(outer, core), amplitudes.core.on_ket(core, core)
    one = rho.on_ket(Scalar(core.new, core.new, np.diag((2.0 * np.abs(core.new)) ** -0.5)), identity(core.new))
    small = _natural(large, one.overlap(one) + _CORE_PAIRS * t.overlap(t), valence)
    orbital_basis = OrbitalBasis(large.orbital_basis.core, (both, small, {}))
    kept, in_core = between_spans(small, virtual), core.matrix.any(1)
    return _Doubles(
        CoulombIntegrals(orbital_basis, repulsion(orbital_basis, breit=False)),
        (t + rho.T.antisymmetrized().T).on_bra(kept, kept),
        in_core,
        np.where(in_core, orbital_basis.energies[: len(in_core)], [energies.get(kappa, 0.0) for kappa in core.new]),
    )


def _kets(pairs: _Doubles, total: int) -> tuple[_Triples, Int[Array, "3 ket"]]:
    """P(i/jk)|i (jk)K⟩ and its i, j and k. Each set of holes comes once, with the weight of all its orders and m."""
    leg, in_core = pairs.g.legs[HOLE], pairs.in_core
    i, j, k, K = (own := _states((leg, leg, leg), total)).labels
    depth = np.where(in_core, pairs.energies / pairs.energies[in_core].max(), 0.0)
    ordered = (~in_core[i] | (i <= j)) & ((j < k) | (j == k) & (K % 2 == 0))
    kept = np.flatnonzero(in_core[j] & in_core[k] & ordered & (depth[i] + depth[j] + depth[k] < _DEPTH))
    i, j, k = holes = own.labels[:3, kept]
    values = np.zeros((own.size, len(kept)))
    values[kept, np.arange(len(kept))] = np.sqrt(abs(total) / 12 / (1 + (i == j) + (i == k)) / (1 + (j == k)))
    same = Tensor.of((leg, leg, leg, leg), lambda _, rows, __: np.eye(len(rows)))
    return _Triples(own, values).acted(same.antisymmetrized()).antisymmetrized(), holes


def _sums(
    pairs: _Doubles,
) -> tuple[Float[Array, "virtual hole"], Float[Array, "virtual virtual"], Float[Array, " hole"]]:
    """The coefficient of s, the triples of the core that an orbital blocks, and those that excite it."""
    g, t, in_core, energies = pairs
    leg, virtual = g.legs[HOLE], g.energies[VIRTUAL]
    core = g.scalar("oo", np.diag(1.0 * in_core))
    t_mi, t_mn = t.on_ket(core, identity(leg)), t.on_ket(core, core)
    particle = g["vvvo"] + 0.5 * (t_mn @ g["oovo"]) + g["vvvo"].T.ring(t_mi).antisymmetrized()
    hole = g["vooo"] + 0.5 * (g["vvvo"].T @ t) - g["ooov"].ring(t_mi).T.antisymmetrized().T.swapped()
    singles, blocked, filled = np.zeros((len(virtual), len(leg))), np.zeros((len(virtual),) * 2), np.zeros(len(leg))
    for size, side in itertools.product(range(1, 3 * max(map(abs, leg))), (1, -1)):
        x, holes = _kets(pairs, side * size)
        if not holes.size:
            continue
        report(f"triple excitations of J = {2 * size - 1}/2")
        through_e, through_m = x.acted(t).cycled(), x.acted(hole).cycled()
        W = (through_e.acted(particle) - through_m.acted(t_mi)).antisymmetrized()
        T = _Triples(W.space, W.values / (energies[holes].sum(0) - virtual[W.space.labels[:3]].sum(0)[:, None]))
        singles += 3 * W.acted(t_mn.T).overlap(x)
        filled += ~in_core * np.bincount(holes[0], np.einsum("sk,sk->k", W.values, T.values), len(leg))
        W, T, through_e, through_m = (one[in_core[holes[0]]] for one in (W, T, through_e, through_m))
        blocked += 3 * (W.overlap(T) + through_e.cycled().overlap(T.acted(particle.T).cycled()))
        filled -= 3 * np.diag(through_m.cycled().overlap(T.acted(t.T).cycled()))
    _states.cache_clear()
    return singles, blocked, filled


def triples(
    large: CoulombIntegrals, amplitudes: Amplitudes, valence: Span, energies: dict[int, float]
) -> dict[int, float]:
    """δE for one `valence` orbital of each κ, a combination of those that Σ is known for."""
    g, _, in_core, hole_energies = pairs = _truncated(large, amplitudes, valence, energies)
    singles, blocked, filled = _sums(pairs)
    gaps, found = hole_energies[in_core] - g.energies[VIRTUAL][:, None], {}
    in_virtual = between_spans(*g.orbital_basis.spans[:2]).matrix[~in_core]
    for v, orbital in zip(np.flatnonzero(~in_core), in_virtual, strict=True):
        alone = g.scalar("oo", np.diag(1.0 * (np.arange(len(in_core)) == v)))
        induced = g["vooo"].on_bra(identity(g.legs[VIRTUAL]), alone).trace()[:, in_core] / gaps
        total = (
            orbital @ singles[:, v] + (induced * singles[:, in_core]).sum() + filled[v] - orbital @ blocked @ orbital
        )
        found[g.legs[HOLE][v]] = total / (2 * abs(g.legs[HOLE][v]))
    return found
