"""A pair function made of a few optimized orbitals (Andriessen et al. 1992, Eqs. 50 to 55):

    U_J = Σ_ij C_Jij φ_i(1) χ_j(2),    C_Jij = −⟨φ_i χ_j|V_J⟩ / (a_i + b_j),    E = −Σ_Jij ⟨φ_i χ_j|V_J⟩² / (a_i + b_j).

V_J is the source of the pair equation. The orbitals serve every J, and a and b are their excitation energies. E is
the Hylleraas functional at its best C, so it lies above the sum over the whole basis, and the orbitals minimize it.
"""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._errors import ConvergenceError
from .._numerics.arrays import Array
from .fields import Orbitals

_TOLERANCE = 1e-11  # on the relative gain of a sweep, which is the square of the change in U
_MOST_SWEEPS = 5000
_RIVAL = 0.4  # a natural orbital with this share of the amplitude of another may take its place
_FASTER, _LONGEST = 1.1, 1.9  # a step that gains makes the next longer, up to this multiple of the plain one


class Canonical(NamedTuple):
    """Orthonormal orbitals among which the Fock operator is diagonal."""

    energies: Array  # [i]
    vectors: Array  # [i, p]


class Excited(NamedTuple):
    """The correlation orbitals of one excitation. Their energies count from half that of the core orbital."""

    first: Canonical
    second: Canonical
    rows: Array  # the empty states that the first are made of
    columns: Array


Correlating = dict[tuple[int, int, int], list[Excited]]  # by the κ of s, p and q, for each core orbital s


@dataclass(frozen=True, eq=False)
class Restricted(Orbitals):
    """A valence orbital whose pairs enter only its correlation orbitals, which are held fixed, or its own shell."""

    correlating: Correlating

    def amplitude(self, kappas: tuple[int, int, int], source: Array, gap: Array) -> Array:
        """What takes the place of source / gap, as [J, s, p, q]."""
        rho = source / gap
        for s, (first, second, p, q) in enumerate(self.correlating.get(kappas, ())):  # or the source is zero
            where = slice(None), s, p[:, None], q
            shifted = first._replace(energies=first.energies - self.energies[0])
            rho[where] = -first.vectors.T @ _coefficients(source[where], shifted, second) @ second.vectors
        return rho


def _canonical(vectors: Array, energies: Array) -> Canonical:
    """By the SVD of √F, since the round-off of the huge energies near the nucleus would swamp the low ones."""
    basis, lowest = np.linalg.qr(vectors.T)[0], energies.min()
    _, roots, turn = np.linalg.svd(np.sqrt(energies - lowest)[:, None] * basis, full_matrices=False)
    return Canonical(roots**2 + lowest, turn @ basis.T)


def _coefficients(source: Array, first: Canonical, second: Canonical) -> Array:
    """−C as [J, i, j]."""
    return first.vectors @ source @ second.vectors.T / (first.energies[:, None] + second.energies)


def _energy(source: Array, first: Canonical, second: Canonical) -> float:
    return -float((_coefficients(source, first, second) ** 2 * np.add.outer(first.energies, second.energies)).sum())


def _unfolded(pair: Array) -> Array:
    """[J, p, q] as [p, (J, q)]."""
    return pair.swapaxes(0, 1).reshape(pair.shape[1], -1)


def _natural(pair: Array) -> tuple[Array, Array]:
    """The amplitudes of the first electron's natural orbitals, and those as rows, by falling occupation."""
    orbitals, amplitudes, _ = np.linalg.svd(_unfolded(pair), full_matrices=False)
    return amplitudes, orbitals.T


def _improved(source: Array, energies: Array, own: Canonical, other: Canonical, length: float) -> Canonical:
    """A step towards the solution of the MCDF equations for φ, at fixed C and χ.

    They are (a + λ_i) φ_i = −⟨partner_i|V⟩, once the partners Σ_Jj C_Jij χ_j are orthonormal and make b diagonal.
    """
    partners = _canonical(_unfolded(_coefficients(source, own, other)), np.tile(other.energies, len(source)))
    solved = _unfolded(source @ other.vectors.T) @ partners.vectors.T / (energies[:, None] + partners.energies)
    basis = np.linalg.qr(solved)[0]
    return _canonical(own.vectors + length * (own.vectors @ basis @ basis.T - own.vectors), energies)


def _minimized(source: Array, a: Array, b: Array, first: Canonical, second: Canonical) -> tuple[Canonical, Canonical]:
    """The nearest minimum. Where the two sets are one, they stay so."""
    shared = first is second
    energy, length = _energy(source, first, second), 1.0
    for _ in range(_MOST_SWEEPS):
        phi = _improved(source, a, first, second, length)
        chi = phi if shared else _improved(source.mT, b, second, phi, length)
        gain = energy - _energy(source, phi, chi)
        if abs(gain) <= _TOLERANCE * abs(energy):
            return phi, chi
        if gain > 0:
            first, second, energy, length = phi, chi, energy - gain, min(_FASTER * length, _LONGEST)
        else:
            length /= 2
    raise ConvergenceError("The correlation orbitals did not converge: use another number of them, or the whole basis.")


def _starts(exact: Array, count: int, shared: bool) -> Iterator[Array]:
    """The most occupied natural orbitals, then the same with one of the last pair turned towards the next one."""
    amplitudes, orbitals = _natural(exact)
    yield orbitals[:count]
    for i, angle in itertools.product(range(count - 1 - shared, count), (np.pi / 3, -np.pi / 3)):
        if count < len(orbitals) and amplitudes[count] > _RIVAL * amplitudes[i]:
            turned = orbitals[:count].copy()
            turned[i] = np.cos(angle) * orbitals[i] + np.sin(angle) * orbitals[count]
            yield turned


def optimized(source: Array, a: Array, b: Array, count: int, shared: bool) -> tuple[Canonical, Canonical]:
    """`count` orbitals φ and χ for the source [J, p, q]. Two electrons of one κ, with a = b, draw on a `shared` set.

    The J compete for the orbitals, so E can have several minima. The lowest that the starts lead to is taken.
    """
    exact, minima = source / (a[:, None] + b), []
    for start in _starts(exact, count, shared):
        first = _canonical(start, a)
        second = first if shared else _canonical(_natural((start @ exact).mT)[1][:count], b)
        minima.append(_minimized(source, a, b, first, second))
    return min(minima, key=lambda spans: _energy(source, *spans))
