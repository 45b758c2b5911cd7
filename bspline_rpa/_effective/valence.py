"""The orbitals of the CI: low states of the ion, those of an electron that sees the other, and natural orbitals."""

import itertools

import numpy as np
from jaxtyping import Float

from .._angular.wigner import l_of
from .._machine.arrays import Array
from .._valence.core import Core
from .._valence.fields import Orbitals
from .frame import (
    Span,
    combination,
    completed,
    diagonalized,
    kappas_up_to,
    local,
    lowest_states,
    one_electron_matrix,
    pair_densities,
    spherical_field,
    with_core,
)

_ION = 2, 2, 2, 1  # for each l
_NATURAL = 9, 9, 9, 8, 7, 6, 5, 4
_GROUND = 3.0  # the weight of the lowest orbital in the natural ones
_SCREENED = 0.75  # the share of the other electron's field that a source of pair functions sees


def valence_span(core: Core, sigma: dict[int, Array], series: list[int]) -> Span:
    """With `series[l]` states of the outer electron. The orbitals diagonalize F + Σ₁."""
    kappas = kappas_up_to(len(series) - 1)
    h = {kappa: one_electron_matrix(core, sigma, kappa) for kappa in kappas}
    ion = {kappa: lowest_states(h[kappa], _ION[min(l_of(kappa), 3)]) for kappa in kappas}
    inner = min(kappas, key=lambda kappa: ion[kappa][0] @ h[kappa] @ ion[kappa][0])
    field = spherical_field(core, (_orbitals(core, inner, ion[inner][:1]).values[0] ** 2).sum(0))
    fields = {kappa: local(core, kappa, field) for kappa in kappas}
    tight, loose = (
        {kappa: _orbitals(core, kappa, lowest_states(h[kappa] + share * fields[kappa], 1)) for kappa in kappas[:5]}
        for share in (0.0, _SCREENED)
    )
    pairs, limit = [], tight[inner].energies[0]
    for a, b in itertools.product(tight, repeat=2):
        if a == inner or tight[a].energies[0] + loose[b].energies[0] < limit:  # the pair can be bound
            weight = _GROUND ** ((a == inner) + (b == inner)) / abs(4 * a * b)
            pairs += [(weight, tight[a], loose[b]), (weight, loose[a], loose[b])]
    span = {}
    for kappa, density in pair_densities(core, kappas, pairs).items():
        l = int(l_of(kappa))
        outer = lowest_states(h[kappa] + fields[kappa], series[l])
        given = np.vstack([ion[kappa][: len(ion[kappa]) * (l < len(_ION))], outer])
        orbitals = completed(given, density, _NATURAL[min(l, len(_NATURAL) - 1)])
        span[kappa] = with_core(core, kappa, diagonalized(orbitals, h[kappa]))
    return span


def _orbitals(core: Core, kappa: int, rows: Float[Array, "orbital empty"]) -> Orbitals:
    return combination(core, kappa, with_core(core, kappa, rows))
