"""The orbitals of the two-electron CI: eigenstates of F + Σ₁, Rydberg states of F + Σ₁ + V⁰, and natural orbitals.

V⁰ is the spherical field of the inner electron. `orbital_basis` has the natural orbitals.
"""

import itertools
from collections.abc import Sequence

import numpy as np
from jaxtyping import Float

from .._basis.wigner import l_of
from .._numerics.arrays import Array
from .core import Core
from .fields import Orbitals, coulomb_modes
from .orbital_basis import (
    Span,
    combination,
    completed,
    diagonalized,
    kappas_up_to,
    leg_of,
    local,
    lowest_states,
    one_electron_matrix,
    pair_densities,
    virtual,
    with_core,
)

_ION = 2, 2, 2, 1  # for each l
_NATURAL = 11, 10, 9, 8, 7, 6, 5, 4
_GROUND = 3.0  # the weight of the lowest orbital in the natural ones
_RYDBERG = 10.0  # that of a Rydberg state, which correlation changes in shape more than in energy
_NEAR_GROUND = 0.1  # the share of the binding energy within which an orbital may hold the ground state
_ANSWERS = 6  # further orbitals of each occupied κ, for the derivatives by a potential
_HELD = 0.02  # the electrons in a natural orbital whose answer to a potential counts
_PARTIAL = 0.75  # the share of the other electron's field that a source of pair functions sees


def highest_low_l(kappas: Sequence[int], energies: Array) -> int:
    """The highest l among the orbitals of the ion that lie close to its lowest one."""
    return int(l_of(np.array(kappas))[energies <= energies.min() + _NEAR_GROUND * abs(energies.min())].max())


def valence_span(core: Core, sigma: dict[int, Array], series: list[int]) -> Span:
    """With `series[l]` states of the outer electron. The orbitals diagonalize F + Σ₁."""
    kappas = kappas_up_to(len(series) - 1)
    h = {kappa: one_electron_matrix(core, sigma, kappa) for kappa in kappas}
    ion = {kappa: lowest_states(h[kappa], _ION[min(l_of(kappa), 3)]) for kappa in kappas}
    lowest = np.array([ion[kappa][0] @ h[kappa] @ ion[kappa][0] for kappa in kappas])
    inner, low = kappas[lowest.argmin()], kappas[: 2 * max(highest_low_l(kappas, lowest), 2) + 1]
    charge, monopole = (_orbitals(core, inner, ion[inner][:1]).values[0] ** 2).sum(0), coulomb_modes(core.grid, 0)
    field = monopole @ (charge @ monopole)
    fields = {kappa: local(core, kappa, field) for kappa in kappas}
    span, pairs = {}, _sources(core, {kappa: (h[kappa], fields[kappa]) for kappa in low}, inner)
    for kappa, density in pair_densities(core, {kappa: virtual(core, kappa) for kappa in kappas}, pairs).items():
        l = int(l_of(kappa))
        outer = lowest_states(h[kappa] + fields[kappa], series[l])
        given = np.vstack([ion[kappa][: len(ion[kappa]) * (l < len(_ION))], outer])
        orbitals = completed(given, density, _NATURAL[min(l, len(_NATURAL) - 1)])
        span[kappa] = with_core(core, kappa, diagonalized(orbitals, h[kappa]))
    return span


def with_answers(core: Core, span: Span, density: Float[Array, "p q"], V: Float[Array, "r change"]) -> Span:
    """With the leading orbitals among (F − ε)⁻¹ V φ, for the occupied φ of this density."""
    found, leg = dict(span), np.array(leg_of(span))
    for kappa, rows in span.items():
        electrons, naturals = np.linalg.eigh(density[np.ix_(leg == kappa, leg == kappa)])
        if (is_held := electrons > _HELD).any():
            own, empty = rows[:, core.occupied(kappa) :], virtual(core, kappa)
            charges = np.einsum("pcr,ncr->npr", empty.values, np.tensordot(naturals.T[is_held] @ own, empty.values, 1))
            moved = np.hstack(charges @ V) / (empty.energies - empty.energies[0] + abs(empty.energies[0]))[:, None]
            orbitals = completed(own, moved @ moved.T, _ANSWERS)
            found[kappa] = with_core(core, kappa, diagonalized(orbitals, np.diag(empty.energies)))
    return found


def _sources(core: Core, parts: dict[int, tuple[Array, Array]], inner: int) -> list[tuple[float, Orbitals, Orbitals]]:
    """The pairs that can be bound, from h and the other electron's field. Weights go by l, which keeps both j alike."""

    def state(kappa: int, share: float, place: int = 0) -> Orbitals:
        return _orbitals(core, kappa, lowest_states(parts[kappa][0] + share * parts[kappa][1], place + 1)[place:])

    tight, loose, rydberg = ({k: state(k, *how) for k in parts} for how in ((0.0, 0), (_PARTIAL, 0), (1.0, 1)))
    weights = {kappa: (_GROUND if l_of(kappa) == l_of(inner) else 1.0) / (2 * l_of(kappa) + 1) for kappa in parts}
    pairs, limit = [], tight[-l_of(inner).item() - 1].energies[0]
    for a, b in itertools.product(parts, repeat=2):
        lowest, (j_a, j_b) = l_of(a) == l_of(inner), (-l_of(kappa).item() - 1 for kappa in (a, b))
        if lowest or tight[j_a].energies[0] + loose[j_b].energies[0] < limit:
            pairs += [(weight := weights[a] * weights[b], tight[a], loose[b]), (weight, loose[a], loose[b])]
            pairs += [(_RYDBERG * weight, tight[a], rydberg[b])] * bool(lowest)
    return pairs


def _orbitals(core: Core, kappa: int, rows: Float[Array, "orbital virtual"]) -> Orbitals:
    return combination(core, kappa, with_core(core, kappa, rows))
