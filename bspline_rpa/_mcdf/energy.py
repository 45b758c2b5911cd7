"""The MCDF energy, from which all else is derived, and its gradient:

    E = Σ_ab D_ab h_ab + ½ Σ Γ^k(ab; cd) σ ⟨a‖T^k‖b⟩·⟨c‖T^k‖d⟩.

D and Γ are the density matrices of the CI vectors, and T runs over the multipoles of the interaction. The gradient
vanishes where the MCDF equations hold (Huang and Johnson 1982, Eqs. (2.26) and (2.27)).
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from .._basis.interaction import Fields
from .._basis.operators import RADIAL_CURRENT, SLOPE, acted
from .._basis.spinors import Spinors, flat
from .._basis.symmetry import Symmetry
from .._ci.eigenstates import Hamiltonian
from .._ci.products import density, products_of
from .._numerics.arrays import Array, each_kappa, segment_sum, sparse_dot, transpose, xp
from .._numerics.kernels import kernel
from .energy_tables import EnergyTables, energy_tables
from .model import Model

TIGHTEST = 1e-11  # the error of a CI vector that is found by iteration


class RadialIntegrals(NamedTuple):
    orbitals: Float[Array, "a 2 r"]
    h: Float[Array, "a b"]
    pairs: Float[Array, "x l mu"]  # ⟨l|T^x_μ⟩


class State(NamedTuple):
    """Orbitals, expanded in a set of spinors, with the CI vectors of lowest energy for them."""

    expansion: Float[Array, "a p"]
    integrals: RadialIntegrals
    vectors: tuple[Float[Array, "state level"], ...]  # for each symmetry of the model
    energies: Float[Array, " level"]
    energy: Float[Array, ""]  # their mean
    density: Float[Array, " entry"]
    sources: Float[Array, "x l mu"]  # ∂E/∂⟨l|T^x_μ⟩
    rho: Float[Array, "a b"]  # the density matrix per sublevel: 1 in a closed shell
    epsilon: Float[Array, "a b"]  # the Lagrange multipliers per sublevel
    residual: Float[Array, "a p"]  # ∂E/∂φ_a − Σ_b ε_ab φ_b per sublevel

    @property
    def ci(self) -> Float[Array, " state"]:
        """The vector of a model that has one level."""
        return self.vectors[0][:, 0]

    @property
    def orbital_energies(self) -> Float[Array, " a"]:
        return xp.diag(self.epsilon) / xp.diag(self.rho)


@kernel()
def pair_integrals(E: EnergyTables, fields: Fields, orbitals: Float[Array, "a 2 r"]) -> Float[Array, "x l mu"]:
    a, b = np.triu_indices(len(orbitals))
    turned = (acted(kind, orbitals, fields.slope) for kind in range(max(E.terms.dirac) + 1))
    products = xp.concatenate([xp.einsum("icr,icr->ir", orbitals[a], ket[b]) for ket in turned])
    terms, x = E.angular[..., None] * (products[E.pair] @ fields.radial), np.array(E.terms.x)
    return terms if len(x) == x[-1] + 1 else xp.tensordot(1.0 * (np.arange(x[-1] + 1)[:, None] == x), terms, 1)


@kernel("rows")
def _integrals(
    E: EnergyTables, fields: Fields, spinors: Spinors, expansion: Array, rows: tuple[int, ...]
) -> RadialIntegrals:
    orbitals, h = each_kappa(rows, expansion, spinors.values), expansion @ each_kappa(rows, expansion, spinors.h).T
    return RadialIntegrals(orbitals, h, pair_integrals(E, fields, orbitals))


@kernel()
def coefficients(E: EnergyTables, h: Float[Array, "a b"], pairs: Float[Array, "x l mu"]) -> Float[Array, " entry"]:
    """The CI Hamiltonian: the coefficient of each entry of the density matrices in the energy."""
    one = segment_sum(E.one.value * h[E.one.a, E.one.b], E.one.i, E.entries)
    return one + repulsion_coefficients(E, pairs @ transpose(pairs))


def repulsion_coefficients(E: EnergyTables, products: Float[Array, "x l l"]) -> Float[Array, " entry"]:
    return segment_sum(E.two.value * products.ravel()[E.two.place], E.two.i, E.entries) / 2


def hamiltonian(model: Model, integrals: RadialIntegrals, symmetry: Symmetry) -> Hamiltonian:
    entries = model.entries(symmetry)
    return Hamiltonian(entries, symmetry, coefficients(energy_tables(entries, model.forces), *integrals[1:]))


def repulsion_of(model: Model, state: State) -> Float[Array, ""]:
    """The expectation value of this model's interaction, in a state of the same space."""
    E = energy_tables(model.entries(), model.forces)
    return state.density @ coefficients(E, 0 * state.rho, pair_integrals(E, model.fields(), state.integrals.orbitals))


def _repulsion(E: EnergyTables, fields: Fields, sources: Array, orbitals: Array) -> Float[Array, "a 2 r"]:
    """Half the derivative of the two-electron energy by each orbital, on the grid."""
    count, kinds, (a, b) = len(orbitals), max(E.terms.dirac) + 1, np.triu_indices(len(orbitals))
    by_term = (sources[np.array(E.terms.x)] @ transpose(fields.radial)).reshape(E.pair.size, -1)
    upper = sparse_dot(E.pair.ravel(), np.arange(E.pair.size), E.angular.ravel(), by_term, kinds * len(a))
    pair = np.zeros((count, count), int)
    pair[a, b] = pair[b, a] = np.arange(len(a))
    total: Array = 0.0
    for kind in range(kinds):
        share = (np.tri(count).T + (-1 if kind in (RADIAL_CURRENT, SLOPE) else 1) * np.tri(count)) / 2
        potential = share[..., None] * upper[kind * len(a) + pair]
        total += xp.einsum("abr,bcr->acr", potential, acted(kind, orbitals, fields.slope))
    return total


@kernel("rows")
def _gradient(
    E: EnergyTables,
    fields: Fields,
    spinors: Spinors,
    expansion: Array,
    integrals: RadialIntegrals,
    d: Array,
    rows: tuple[int, ...],
) -> tuple[Array, Array, Array, Array]:
    kappa, (modes, pairs, _) = np.array(E.kappa), integrals.pairs.shape
    count, size = len(kappa), 2 * abs(kappa)[:, None]
    rho = segment_sum(E.one.value * d[E.one.i], E.one.a * count + E.one.b, count**2).reshape(count, count) / size
    gamma = segment_sum(E.two.value * d[E.two.i], E.two.place, modes * pairs**2).reshape(modes, pairs, pairs)
    repulsion = flat(_repulsion(E, fields, sources := gamma @ integrals.pairs, integrals.orbitals)) / size
    one_electron = rho @ each_kappa(rows, expansion, spinors.h)
    gradient = one_electron + each_kappa(rows, repulsion, transpose(flat(spinors.values)))
    epsilon = (kappa[:, None] == kappa) * (gradient @ expansion.T + expansion @ gradient.T) / 2
    return sources, rho, epsilon, gradient - epsilon @ expansion


def level_densities(model: Model, vectors: tuple[Array, ...]) -> Float[Array, "level entry"]:
    tables = (products_of(model.entries(), symmetry, symmetry) for symmetry, _ in model.levels)
    return xp.stack([density(P, c, c) for P, ci in zip(tables, vectors, strict=True) for c in ci.T])


def state_of(
    model: Model, spinors: Spinors, expansion: Array, levels: Callable[[int, Hamiltonian], tuple[Array, Array]]
) -> State:
    """`levels` gives the energies and the CI vectors of each symmetry, from its number and its Hamiltonian."""
    entries, rows = model.entries(), tuple(spinors.row(model.space.kappa).tolist())
    E, fields, spinors = energy_tables(entries, model.forces), model.fields(), spinors._replace(coefficients=None)
    integrals = _integrals(E, fields, spinors, expansion, rows=rows)
    values = coefficients(E, *integrals[1:])
    found = [levels(i, Hamiltonian(entries, symmetry, values)) for i, (symmetry, _) in enumerate(model.levels)]
    energies, vectors = zip(*found, strict=True)
    each, d = xp.concatenate(energies), model.shares @ level_densities(model, vectors)
    derivatives = _gradient(E, fields, spinors, expansion, integrals, d, rows=rows)
    return State(expansion, integrals, vectors, each, model.shares @ each, d, *derivatives)


def evaluate(
    model: Model, spinors: Spinors, expansion: Array, guess: tuple[Array, ...] = (), tolerance: float = TIGHTEST
) -> State:
    """With the lowest CI vectors. `guess` and `tolerance` are for those that are found by iteration."""

    def lowest(i: int, H: Hamiltonian) -> tuple[Array, Array]:
        energies, ci = H.lowest(model.levels[i][1], tolerance, guess[i] if guess else None)
        return energies, ci * np.sign(np.sqrt(2 + np.arange(len(ci))) @ ci)  # a phase that round-off cannot flip

    return state_of(model, spinors, expansion, lowest)
