"""The MCDF energy, the one physics input, and its gradient.

    E = Σ_ab D_ab h_ab + ½ Σ Γ^k(ab; cd) σ ⟨a‖T^k‖b⟩·⟨c‖T^k‖d⟩

D and Γ are quadratic in the CI vector, and T runs over the modes of the interaction.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._angular.hessian import Hamiltonian, hamiltonian, interaction_modes
from .._angular.states import SCALAR, Space, Symmetry
from .._atom.atom import Atom
from .._machine.arrays import Array, matmul, segment_sum, sparse_dot, xp
from .._radial.interaction import mode_operators
from .._radial.operators import DIRAC, Operator, between
from .._radial.spinors import Spinors, flat
from .._radial.splines import Basis, Grid, grid_of
from .._slopes import eigh


@dataclass(frozen=True)
class Model:
    """All that defines the energy functional."""

    atom: Atom
    space: Space
    basis: Basis
    breit: bool

    @property
    def grid(self) -> Grid:
        return grid_of(self.atom, self.basis)

    def interaction(self, J: int = 0) -> tuple[Operator, ...]:
        return mode_operators(self.grid, interaction_modes(self.space, J, self.breit))

    def hamiltonian(self, symmetry: Symmetry = SCALAR) -> Hamiltonian:
        return hamiltonian(self.space, symmetry, self.breit)


class Integrals(NamedTuple):
    orbitals: Array  # [a, (P, Q), r]
    h: Array  # [a, b]
    pairs: Array  # ⟨a‖T^x_μ‖b⟩ as [x, a, b, μ]


class State(NamedTuple):
    """Orbitals, expanded in a set of spinors, with the CI vector of lowest energy for them."""

    expansion: Array  # [a, state]
    integrals: Integrals
    ci: Array
    energy: Array
    gamma: Array  # Γ[e]
    rho: Array  # [a, b], the density matrix for one electron: 1 in a closed shell
    epsilon: Array  # [a, b], the Lagrange multipliers for one electron
    residual: Array  # [a, state], ∂E/∂φ_a − Σ_b ε_ab φ_b for one electron


def ci_matrix(H: Hamiltonian, integrals: Integrals) -> Array:
    i, one, two = H.integrals, H.one, H.two
    products = xp.einsum("im,im->i", integrals.pairs[i.x, i.a, i.b], integrals.pairs[i.x, i.c, i.d])
    repulsion = segment_sum(i.value * products, i.e, len(H.entries))
    matrix = segment_sum(one.value * integrals.h[one.a, one.b], one.m * H.size + one.n, H.size**2)
    matrix += segment_sum(two.value * repulsion[two.e] / 2, two.m * H.size + two.n, H.size**2)
    return matrix.reshape(H.size, H.size)


def evaluate(model: Model, spinors: Spinors, expansion: Array) -> State:
    H, kappa, count = model.hamiltonian(), model.space.kappa, len(expansion)
    row, same_kappa, size = spinors.row(kappa), kappa[:, None] == kappa, 2 * abs(kappa)[:, None]
    place = np.argsort(np.argsort(row, kind="stable"))

    def each_kappa(vectors: Array, matrices: Array) -> Array:
        return np.concatenate([matmul(vectors[row == i], matrix) for i, matrix in enumerate(matrices)])[place]

    orbitals = each_kappa(expansion, flat(spinors.values)).reshape(count, 2, -1)
    h_phi = each_kappa(expansion, spinors.h)
    integrals = Integrals(orbitals, expansion @ h_phi.T, between(model.interaction(), kappa, orbitals))
    energies, vectors = eigh(ci_matrix(H, integrals))
    ci, one, two = vectors[:, 0], H.one, H.two
    ci = ci * np.sign(ci.real @ np.sqrt(2 + np.arange(len(ci))))  # a sign that round-off cannot turn
    gamma = segment_sum(two.value * ci[two.m] * ci[two.n], two.e, len(H.entries))
    rho = segment_sum(one.value * ci[one.m] * ci[one.n], one.a * count + one.b, count**2).reshape(count, -1) / size
    repulsion = flat(_repulsion(model, gamma, integrals)) / size
    gradient = rho @ h_phi + each_kappa(repulsion, flat(spinors.values).swapaxes(1, 2))
    epsilon = same_kappa * (gradient @ expansion.T + expansion @ gradient.T) / 2
    return State(expansion, integrals, ci, energies[0], gamma, rho, epsilon, gradient - epsilon @ expansion)


def _repulsion(model: Model, gamma: Array, integrals: Integrals) -> Array:
    """The derivative of the two-electron energy by each orbital, on the grid."""
    i, kappa, (*shape, splines) = model.hamiltonian().integrals, model.space.kappa, integrals.pairs.shape
    rows, columns = (np.ravel_multi_index(index, shape) for index in ((i.x, i.a, i.b), (i.x, i.c, i.d)))
    pairs = integrals.pairs.reshape(-1, splines)
    sources = sparse_dot(rows, columns, i.value * gamma[i.e], pairs, len(pairs)).reshape(shape[0], -1, splines)
    potentials: dict[int, Array] = {}
    for source, operator in zip(sources, model.interaction(), strict=True):
        for term in operator.terms:
            field = matmul(term.angular(kappa[:, None], kappa).reshape(-1, 1) * source, term.radial.T)
            potentials[term.dirac] = potentials.get(term.dirac, 0.0) + field
    return sum(
        xp.einsum("abr,bcr->acr", v.reshape(*shape[1:], -1), DIRAC[kind] @ integrals.orbitals)
        for kind, v in potentials.items()
    )
