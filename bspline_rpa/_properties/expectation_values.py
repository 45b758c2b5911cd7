"""Energies in a slightly different atom with the wave functions held: all of ⟨Ψ|H|Ψ⟩ that the nucleus can change."""

import functools

import numpy as np
import scipy.linalg
from jaxtyping import Float

from .._atom.atom import Atom
from .._basis.interaction import Forces, fields_of, fields_with_recoil
from .._basis.recoil import specific_modes
from .._ci.multireference import MultireferenceHamiltonian, SymmetryBlock
from .._mbpt.core import Core
from .._mbpt.fields import Orbitals, exchange, spherical
from .._mbpt.pair_states import recoil_terms
from .._mbpt.valence_hamiltonian import tensor_of
from .._mcdf.energy import coefficients, pair_integrals
from .._mcdf.energy_tables import energy_tables, highest_rank
from .._mcdf.retardation import densities_of
from .._mcdf.solve import Solution
from .._numerics.arrays import Array
from .._states.frozen import nuclear_matrix
from .._states.many_electrons import ManyElectrons
from .._states.two_electrons import TwoElectrons


def held_levels(solution: Solution, atom: Atom) -> Float[Array, " level"]:
    model, orbitals = solution.model, solution.state.integrals.orbitals
    grid, kappa, recoil = model.grid, model.space.kappa, bool(atom._corrections.specific)
    h = sum(
        np.outer(kappa == one, kappa == one) * nuclear_matrix(atom, grid, one, orbitals) for one in set(kappa.tolist())
    )
    E, rank = energy_tables(model.entries(), Forces(recoil=recoil)), highest_rank(model.space, 0)
    fields = fields_with_recoil(atom, grid, rank, False) if recoil else fields_of(grid, rank, False)
    return densities_of(model, solution.state) @ coefficients(E, h, pair_integrals(E, fields, orbitals))


def held_core(core: Core, atom: Atom) -> float:
    return held_levels(core.solution, atom).item() if core.solution else 0.0


def held_electron(core: Core, orbitals: Orbitals, atom: Atom) -> Float[Array, "p p"]:
    """Without the core's own energy."""
    own = nuclear_matrix(atom, core.grid, orbitals.kappa, orbitals.values)
    return own + exchange(specific_modes(atom, core.grid), core._density, orbitals) if core.shells else own


def held_pairs(theory: TwoElectrons, atom: Atom) -> Float[Array, " level"]:
    """The same for two electrons."""
    CI, orbital_basis = theory.hamiltonian, theory.hamiltonian.orbital_basis
    h = scipy.linalg.block_diag(*(held_electron(theory.core, one, atom) for one in orbital_basis.sets))
    recoil = recoil_terms(orbital_basis, atom)
    H = functools.cache(lambda symmetry: CI.states(symmetry).one_electron(h) + CI.states(symmetry).matrix(recoil))
    return np.array([level.vectors[0] @ H(level.symmetry) @ level.vectors[0] for level in theory.levels])


def held_many(theory: ManyElectrons, atom: Atom) -> Float[Array, " level"]:
    """For the multireference CI, whose core has relaxed."""
    (ci, contraction, whole, levels), core, modes = (
        theory.wave_functions,
        theory.core,
        specific_modes(atom, theory.grid),
    )
    valence, kappa = ci.valence, np.array([shell.kappa for shell in core.shells], int)
    closed = spherical(kappa, valence.orbitals.orbitals(core.shells), 2 * abs(kappa))

    def h(one: Orbitals, share: float) -> Array:
        return nuclear_matrix(atom, core.grid, one.kappa, one.values) + share * exchange(modes, closed, one)

    inner = sum(shell.size * h(valence.orbitals.orbital(shell), 0.5).item() for shell in core.shells)
    g = tensor_of(valence.orbital_basis.leg, recoil_terms(valence.orbital_basis, atom))
    H = valence.operator(scipy.linalg.block_diag(*(h(one, 1.0) for one in valence.orbital_basis.sets)), g)
    held, found = (
        MultireferenceHamiltonian(H, whole.sector, contraction.ones, contraction.twos, 0.0),
        np.zeros(len(levels)),
    )
    for symmetry in {level.symmetry for level in levels}:
        own = [i for i, level in enumerate(levels) if level.symmetry == symmetry]
        found[own] = SymmetryBlock(held, symmetry).expectation(np.transpose([levels[i].vector for i in own]))
    return inner + found
