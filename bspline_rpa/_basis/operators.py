"""One-body tensor operators. Each, whether an external field or a multipole of the interaction, has reduced elements

    ⟨a‖T^k‖b⟩ = Σ_terms angular(κ_a, κ_b) ∫ radial(r) (P_a, Q_a) · dirac · (P_b, Q_b) dr,

with the angular factors of Johnson, Atomic Structure Theory (recalled). They are real: a factor i is left out where
there is one. The radial function has a last axis for a batch of operators, such as one for each photon energy.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._numerics.arrays import Array, xp
from .splines import flat, radial_derivative
from .symmetry import Symmetry
from .wigner import reduced_c

DENSITY, CURRENT, RADIAL_CURRENT, SCALAR_DENSITY = range(4)  # PP + QQ, PQ + QP, PQ − QP, PP − QQ
DIRAC = np.array([[[1, 0], [0, 1]], [[0, 1], [1, 0]], [[0, 1], [-1, 0]], [[1, 0], [0, -1]]], dtype=float)
_WIDE = 4  # operators in a batch
SLOPE = 4  # the one radial density with a derivative: (PP′ − P′P + QQ′ − Q′Q)/2


def acted(kind: int, spinors: Array, slope: Array = None) -> Array:
    """The Dirac matrix of this kind, or the antisymmetric d/dr for `SLOPE`, applied to the spinors."""
    if kind == SLOPE:
        return radial_derivative((slope - slope.mT) / 2, spinors)
    return DIRAC[kind] @ spinors if kind else spinors


class Term(NamedTuple):
    dirac: int
    angular: Callable[[Array, Array], Array]
    radial: Array  # [r, batch]
    adjoint: int  # η in ⟨b‖T‖a⟩ = η (−1)^(j_a − j_b) ⟨a‖T‖b⟩: +1 if T is Hermitian, −1 if iT is
    derivative: Callable[[Array, Array], Array] | None = None  # acts first, on (κ_b, kets)

    def on(self, kappa: Array, kets: Array) -> Array:
        return DIRAC[self.dirac] @ (kets if self.derivative is None else self.derivative(kappa, kets))


class Operator(NamedTuple):
    symmetry: Symmetry
    terms: tuple[Term, ...]

    def __add__(self, other: "Operator") -> "Operator":  # type: ignore[override]
        return Operator(self.symmetry, self.terms + other.terms)

    def times(self, factor: Array) -> "Operator":
        return Operator(self.symmetry, tuple(term._replace(radial=factor * term.radial) for term in self.terms))

    def part(self, adjoint: int) -> "Operator":
        return Operator(self.symmetry, tuple(term for term in self.terms if term.adjoint == adjoint))


def reduced(operator: Operator, kappa: Array, bras: Array, ket_kappa: Array, kets: Array) -> Array:
    """⟨p‖T‖b⟩ as [b, p, batch], for bras p of one κ and kets b of any."""
    if max(term.radial.shape[1] for term in operator.terms) > max(len(bras), _WIDE):  # then the densities are fewer

        def element(term: Term) -> Array:
            images = term.angular(kappa, ket_kappa)[:, None, None] * term.on(ket_kappa, kets)
            integrals = xp.einsum("pcr,bcr->bpr", bras, images).reshape(-1, kets.shape[2]) @ term.radial
            return integrals.reshape(len(kets), len(bras), term.radial.shape[1])

        return sum(map(element, operator.terms))
    images: Array = sum(
        (term.angular(kappa, ket_kappa)[:, None, None] * term.on(ket_kappa, kets))[..., None] * term.radial
        for term in operator.terms
    )
    return flat(bras) @ images.reshape(len(kets), 2 * kets.shape[2], images.shape[3])


def between(operators: tuple[Operator, ...], kappa: Array, orbitals: Array) -> Array:
    """⟨a‖T‖b⟩ as [operator, a, b, batch], among a few orbitals."""
    count, kinds = len(kappa), {(t.dirac, t.derivative): t for operator in operators for t in operator.terms}
    products = {kind: xp.einsum("acr,bcr->abr", orbitals, term.on(kappa, orbitals)) for kind, term in kinds.items()}

    def element(term: Term) -> Array:
        integral = products[term.dirac, term.derivative].reshape(count**2, -1) @ term.radial
        return term.angular(kappa[:, None], kappa)[..., None] * integral.reshape(count, count, -1)

    return xp.stack([sum(map(element, operator.terms)) for operator in operators])


def scalar_potential(k: int, phi: Array) -> Operator:
    """φ(r) C^k."""
    return Operator(Symmetry(k, k % 2 == 1), (Term(DENSITY, lambda a, b: reduced_c(a, k, b), phi, 1),))


def magnetic_potential(k: int, A: Array) -> Operator:
    """α·A for a vector potential A(r) L C^k / √(k(k+1))."""
    term = Term(CURRENT, lambda a, b: (a + b) / math.sqrt(k * (k + 1)) * reduced_c(-a, k, b), A, 1)
    return Operator(Symmetry(k, k % 2 == 0), (term,))


def electric_potential(k: int, tangential: Array, radial: Array) -> Operator:
    """α·A for A = tangential(r) r∇C^k / √(k(k+1)) + radial(r) r̂ C^k."""
    across = Term(CURRENT, lambda a, b: (b - a) / math.sqrt(k * (k + 1)) * reduced_c(a, k, b), tangential, -1)
    along = Term(RADIAL_CURRENT, lambda a, b: reduced_c(a, k, b), radial, -1)
    return Operator(Symmetry(k, k % 2 == 1), (across, along))
