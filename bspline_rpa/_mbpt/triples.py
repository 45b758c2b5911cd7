"""What triple excitations add to the energy of one valence electron v. With them it is complete in fourth order.

    W[abc, ijk] = P(a/bc) P(i/jk) (χ[bc, ei] t[ae, jk] − t[bc, mi] χ[am, jk]),
    T = W / (ε_i + ε_j + ε_k − ε_a − ε_b − ε_c)

The vertices χ are g as the pairs t screen it. One of i, j and k may be v, whose t is ρ. Then

    δE = ¼ s[a, i] t[bc, jk] W[abc, ijk] + W·T / 36 of the triples with v + what v changes in W·T / 36 of the core,

where s is v itself, and the core's singles in the field of v. The first term begins in third order.
The form is that of the triples of CCSD(T) (Raghavachari, Trucks, Pople and Head-Gordon, Chem. Phys. Lett. 157, 479
(1989); recalled).
"""

import itertools
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from .._basis.wigner import l_of
from .._numerics.arrays import Array
from .._numerics.progress import report
from .amplitudes import Amplitudes
from .integrals import HOLE, VIRTUAL, Integrals
from .orbital_basis import OrbitalBasis, Span, between_spans, completed, diagonalized, positive
from .pair_states import repulsion
from .tensors import Scalar, Tensor, identity
from .triple_states import TripleVectors, space

_ORBITALS = 6, 6, 6, 5, 3  # natural ones, for each l
_CORE_PAIRS = 0.3  # their weight in those, beside the pairs of a valence electron with the core
_DEPTH = 12.0  # the most that the holes of a triple are bound together, in units of the outermost one


class _Pairs(NamedTuple):
    """The doubles in fewer virtual orbitals, with the valence orbitals counted among the holes."""

    g: Integrals
    t: Tensor
    in_core: Bool[Array, " hole"]
    energies: Float[Array, " hole"]


def _natural(large: Integrals, density: Float[Array, "virtual virtual"], valence: Span) -> Span:
    found = {}
    for kappa, rows in large.orbital_basis.spans[1].items():
        if l_of(kappa) < len(_ORBITALS):
            given, own = valence.get(kappa, rows[:0]) @ rows.T, np.equal(large.legs[VIRTUAL], kappa)
            orbitals = completed(given, density[np.ix_(own, own)], _ORBITALS[l_of(kappa)] - len(given)) @ rows
            found[kappa] = diagonalized(orbitals, np.diag(positive(large.orbital_basis.core, kappa).energies))
    return found


def _narrowed(large: Integrals, amplitudes: Amplitudes, valence: Span, energies: dict[int, float]) -> _Pairs:
    holes, virtual, valence_orbitals = large.orbital_basis.spans
    both = {kappa: np.vstack([span[kappa] for span in (holes, valence) if kappa in span]) for kappa in holes | valence}
    core, outer = between_spans(both, holes), between_spans(both, valence_orbitals)
    rho, t = amplitudes.valence.on_ket(outer, core), amplitudes.core.on_ket(core, core)
    one = rho.on_ket(Scalar(core.new, core.new, np.diag((2.0 * np.abs(core.new)) ** -0.5)), identity(core.new))
    small = _natural(large, one.overlap(one) + _CORE_PAIRS * t.overlap(t), valence)
    orbital_basis, kept, in_core = (
        OrbitalBasis(large.orbital_basis.core, (both, small, {})),
        between_spans(small, virtual),
        core.matrix.any(1),
    )
    return _Pairs(
        Integrals(orbital_basis, repulsion(orbital_basis, breit=False)),
        (t + rho.T.antisymmetrized().T).on_bra(kept, kept),
        in_core,
        np.where(in_core, orbital_basis.energies[: len(in_core)], [energies.get(kappa, 0.0) for kappa in core.new]),
    )


def _kets(pairs: _Pairs, total: int) -> tuple[TripleVectors, Int[Array, "3 ket"]]:
    """P(i/jk)|i (jk)K⟩ and its i, j and k. Each set of holes comes once, with the weight of all its orders and m."""
    leg, in_core = pairs.g.legs[HOLE], pairs.in_core
    i, j, k, K = (own := space((leg, leg, leg), total)).labels
    depth = np.where(in_core, pairs.energies / pairs.energies[in_core].max(), 0.0)
    ordered = (~in_core[i] | (i <= j)) & ((j < k) | (j == k) & (K % 2 == 0))
    kept = np.flatnonzero(in_core[j] & in_core[k] & ordered & (depth[i] + depth[j] + depth[k] < _DEPTH))
    i, j, k = holes = own.labels[:3, kept]
    values = np.zeros((own.size, len(kept)))
    values[kept, np.arange(len(kept))] = np.sqrt(abs(total) / 12 / (1 + (i == j) + (i == k)) / (1 + (j == k)))
    same = Tensor.of((leg, leg, leg, leg), lambda _, rows, __: np.eye(len(rows)))
    return TripleVectors(own, values).acted(same.antisymmetrized()).antisymmetrized(), holes


def _sums(pairs: _Pairs) -> tuple[Float[Array, "virtual hole"], Float[Array, "virtual virtual"], Float[Array, " hole"]]:
    """What multiplies s, what an orbital gives to the triples of the core by being empty, and by being filled."""
    g, t, in_core, energies = pairs
    leg, virtual = g.legs[HOLE], g.orbital_basis.energies[g.slices[VIRTUAL]]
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
        T = TripleVectors(W.space, W.values / (energies[holes].sum(0) - virtual[W.space.labels[:3]].sum(0)[:, None]))
        singles += 3 * W.acted(t_mn.T).overlap(x)
        filled += ~in_core * np.bincount(holes[0], np.einsum("sk,sk->k", W.values, T.values), len(leg))
        W, T, through_e, through_m = (one[in_core[holes[0]]] for one in (W, T, through_e, through_m))
        blocked += 3 * (W.overlap(T) + through_e.cycled().overlap(T.acted(particle.T).cycled()))
        filled -= 3 * np.diag(through_m.cycled().overlap(T.acted(t.T).cycled()))
    space.cache_clear()
    return singles, blocked, filled


def triples(large: Integrals, amplitudes: Amplitudes, valence: Span, energies: dict[int, float]) -> dict[int, float]:
    """δE for one `valence` orbital of each κ, a combination of those that Σ is known for."""
    g, _, in_core, hole_energies = pairs = _narrowed(large, amplitudes, valence, energies)
    singles, blocked, filled = _sums(pairs)
    gaps, found = hole_energies[in_core] - g.orbital_basis.energies[g.slices[VIRTUAL], None], {}
    for v, orbital in zip(
        np.flatnonzero(~in_core), between_spans(*g.orbital_basis.spans[:2]).matrix[~in_core], strict=True
    ):
        alone = g.scalar("oo", np.diag(1.0 * (np.arange(len(in_core)) == v)))
        drawn = g["vooo"].on_bra(identity(g.legs[VIRTUAL]), alone).trace()[:, in_core] / gaps
        total = orbital @ singles[:, v] + (drawn * singles[:, in_core]).sum() + filled[v] - orbital @ blocked @ orbital
        found[g.legs[HOLE][v]] = total / (2 * abs(g.legs[HOLE][v]))
    return found
