"""The orbitals of the CI: the low states of the ion, those of an electron that sees the other one, and natural orbitals."""

import itertools

import numpy as np
from jaxtyping import Float

from .._angular.wigner import l_of
from .._machine.arrays import Array
from .._valence.core import Core
from .._valence.fields import Orbitals, coulomb
from .frame import Span, combination, completed, diagonalized, empty, kappas_up_to, local, pair_densities, with_core

_ION = 2, 2, 2, 1  # for each l
_NATURAL = 9, 9, 9, 8, 7, 6, 5, 4
_SCREENED = 0.75  # the share of the other electron's field that a source of pair functions sees


def valence_span(core: Core, sigma: dict[int, Array], l_max: int, series: list[int]) -> Span:
    """With `series[l]` states of the outer electron. The orbitals diagonalize F + Σ₁."""
    kappas = kappas_up_to(l_max)
    h = {kappa: one_electron(core, sigma, kappa) for kappa in kappas}
    ion = {kappa: _lowest(h[kappa], _ION[min(l_of(kappa), 3)]) for kappa in kappas}
    inner = min(kappas, key=lambda kappa: ion[kappa][0] @ h[kappa] @ ion[kappa][0])
    mode = coulomb(core.grid, 0).terms[0].radial
    field = mode @ ((_orbitals(core, inner, ion[inner][:1]).values[0] ** 2).sum(0) @ mode)
    fields = {kappa: local(core, kappa, field) for kappa in kappas}
    sources = [
        _orbitals(core, kappa, _lowest(h[kappa] + share * fields[kappa], 1))
        for kappa in kappas_up_to(min(l_max, 2))
        for share in (0.0, _SCREENED)
    ]
    pairs = [(1 / (4 * (v.j + 0.5) * (w.j + 0.5)), v, w) for v, w in itertools.product(sources[::2], sources)]
    pairs += [(1 / (2 * v.j + 1) ** 2, v, v) for v in sources[1::2]]
    span = {}
    for kappa, density in pair_densities(core, kappas, pairs).items():
        l = int(l_of(kappa))
        outer = _lowest(h[kappa] + fields[kappa], series[l] if l < len(series) else 0)
        given = np.vstack([ion[kappa][: len(ion[kappa]) * (l < len(_ION))], outer])
        orbitals = completed(given, density, _NATURAL[min(l, len(_NATURAL) - 1)])
        span[kappa] = with_core(core, kappa, diagonalized(orbitals, h[kappa]))
    return span


def one_electron(core: Core, sigma: dict[int, Array], kappa: int) -> Float[Array, "empty empty"]:
    first = core.occupied(kappa)
    return np.diag(empty(core, kappa).energies) + (sigma[kappa][first:, first:] if kappa in sigma else 0.0)


def _lowest(h: Float[Array, "empty empty"], count: int) -> Float[Array, "count empty"]:
    """By the inverse, as the energies of the basis reach 1e12 hartree."""
    floor = 2 * min(np.diag(h).min(), 0.0) - 1
    return np.linalg.eigh(np.linalg.inv(h - floor * np.eye(len(h))))[1].T[::-1][:count]


def _orbitals(core: Core, kappa: int, rows: Float[Array, "orbital empty"]) -> Orbitals:
    return combination(core, kappa, with_core(core, kappa, rows))
