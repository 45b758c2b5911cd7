"""The frequency dependence of the Breit interaction, to first order in the energy of each level.

The product ⟨a‖T‖b⟩⟨c‖T‖d⟩ gets the mean of its values at the frequencies ε_a − ε_b and ε_c − ε_d, where ε are the
diagonal Lagrange multipliers (Mittleman, Phys. Rev. A 5, 2395 (1972); recalled).
"""

import dataclasses
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from .._basis.interaction import ELECTRIC, MAGNETIC, Fields, terms_of
from .._basis.retardation import transverse_modes, wave_numbers, weights
from .._numerics.arrays import Array, transpose
from .energy import State, level_densities, pair_integrals, repulsion_coefficients
from .energy_tables import EnergyTables, energy_tables, interaction_modes
from .model import Model


class TransverseMultipoles(NamedTuple):
    q: Float[Array, " q"]
    fields: Fields  # the terms of the model's interaction, with a transverse wave for each q and nothing else


def waves_of(model: Model, J: int = 0) -> TransverseMultipoles | None:
    """The transverse multipoles for a response of rank J. None if the model has no retardation."""
    if not model.is_retarded:
        return None
    grid, Z, modes = model.grid, model.atom._element, interaction_modes(model.space, J, model.forces)
    q, x = wave_numbers(grid, Z), np.array(terms_of(modes, np.ones(1, int), np.ones(1, int))[0].x)
    radial = np.zeros((len(x), len(grid.r), len(q)))
    for k in range(1, modes.k.max() + 1):
        rows = np.isin(modes.kind[x], (MAGNETIC, ELECTRIC)) & (modes.k[x] == k)
        radial[rows] = [term.radial for mode in transverse_modes(grid, Z, k) for term in mode.terms]
    return TransverseMultipoles(q, dataclasses.replace(model.fields(J), radial=radial))


def retarded(
    E: EnergyTables, waves: TransverseMultipoles, orbitals: Array, energies: Float[Array, " a"], c: Array
) -> Float[Array, " entry"]:
    """The coefficient of each entry of the density matrices in the retardation energy."""
    (a, b), first_terms = np.triu_indices(len(orbitals)), np.unique(E.terms.x, return_index=True)[1]
    each = weights(waves.q, (energies[a] - energies[b]) / c)[E.pair[first_terms] % len(a)]
    pairs = pair_integrals(E, waves.fields, orbitals)
    half = (each * pairs) @ transpose(pairs) / 2
    return repulsion_coefficients(E, half + transpose(half))


def retardation(model: Model, state: State) -> Float[Array, " level"]:
    if (waves := waves_of(model)) is None:
        return np.zeros(len(state.energies))
    E, orbitals = energy_tables(model.entries(), model.forces), state.integrals.orbitals
    return densities_of(model, state) @ retarded(E, waves, orbitals, state.orbital_energies, model.atom.c)


def densities_of(model: Model, state: State) -> Float[Array, "level entry"]:
    return state.density[None] if len(state.energies) == 1 else level_densities(model, state.vectors)
