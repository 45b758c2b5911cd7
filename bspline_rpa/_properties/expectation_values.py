"""Energies in a slightly different atom with the wave functions held: all of ⟨Ψ|H|Ψ⟩ that the nucleus can change."""

import numpy as np
import scipy.linalg
from jaxtyping import Float

from .._atom.atom import Atom
from .._basis.interaction import Forces, fields_of, fields_with_recoil
from .._basis.recoil import specific_modes
from .._ci.internal import InternalHamiltonian
from .._ci.multireference import MultireferenceHamiltonian, SymmetryBlock
from .._mbpt.core import Core
from .._mbpt.fields import Orbitals, exchange, spherical
from .._mbpt.orbital_basis import OrbitalBasis
from .._mbpt.pair_states import interaction_among, recoil_terms
from .._mcdf.energy import coefficients, pair_integrals
from .._mcdf.energy_tables import energy_tables, highest_rank
from .._mcdf.retardation import densities_of
from .._mcdf.solve import Solution
from .._numerics.arrays import Array
from .._states.correlated import Correlated
from .._states.frozen import nuclear_matrix


def held_levels(solution: Solution, atom: Atom) -> Float[Array, " level"]:
    model, orbitals = solution.model, solution.state.integrals.orbitals
    grid, kappa, recoil = model.grid, model.space.kappa, bool(atom._corrections.specific)
    h = sum(
        np.outer(kappa == one, kappa == one) * nuclear_matrix(atom, grid, one, orbitals) for one in set(kappa.tolist())
    )
    E, rank = energy_tables(model.entries(), Forces(recoil=recoil)), highest_rank(model.space, 0)
    fields = fields_with_recoil(atom, grid, rank, False) if recoil else fields_of(grid, rank, False)
    return densities_of(model, solution.state) @ coefficients(E, h, pair_integrals(E, fields, orbitals))


def held_electron(core: Core, orbitals: Orbitals, atom: Atom) -> Float[Array, "p p"]:
    """Without the core's own energy."""
    own = nuclear_matrix(atom, core.grid, orbitals.kappa, orbitals.values)
    return own + exchange(specific_modes(atom, core.grid), core._density, orbitals) if core.shells else own


def held_ci(theory: Correlated, atom: Atom) -> Float[Array, " level"]:
    """In the core as it is under these levels, which may have relaxed."""
    found, core, modes = theory.wave_functions, theory.core, specific_modes(atom, theory.grid)
    holes, whole, leg = OrbitalBasis(core, (theory.core_span,)), found.hamiltonian, found.orbitals.leg
    kappa, values = np.array(holes.leg, int), [np.zeros((0, 2, len(core.grid.r))), *(one.values for one in holes.sets)]
    closed = spherical(kappa, np.concatenate(values), 2 * abs(kappa))

    def h(one: Orbitals, share: float) -> Array:
        return nuclear_matrix(atom, core.grid, one.kappa, one.values) + share * exchange(modes, closed, one)

    g = interaction_among(leg, recoil_terms(found.orbitals, atom), remember=len(whole.H.inner) > 0)
    one_body = scipy.linalg.block_diag(*(h(one, 1.0) for one in found.orbitals.sets))
    H = InternalHamiltonian(whole.H.kappa, whole.H.inner.numbers, one_body, g)
    held, energies = MultireferenceHamiltonian(H, whole.sector, whole.ones, whole.twos), np.zeros(len(found.levels))
    for symmetry in {level.symmetry for level in found.levels}:
        energies[found.numbers_of(symmetry)] = SymmetryBlock(held, symmetry).expectation(found.vectors_of(symmetry))
        H.forget()
    return energies + sum(2 * abs(one.kappa) * np.trace(h(one, 0.5)) for one in holes.sets)
