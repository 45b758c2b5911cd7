"""Energies in a slightly different atom with the wave functions held: all of ⟨Ψ|H|Ψ⟩ that the nucleus can change."""

import numpy as np
from jaxtyping import Float

from .._atom.atom import Atom
from .._couplings.energy import energy_tables, highest_rank
from .._ground.energy import coefficients, pair_integrals
from .._ground.retardation import densities_of
from .._ground.solve import Solution
from .._machine.arrays import Array
from .._radial.corrections import nonlocal_matrix
from .._radial.interaction import Forces, fields_of, fields_with_recoil
from .._radial.recoil import specific_modes
from .._radial.splines import Grid, flat, splines_of
from .._radial.surroundings import surroundings_of
from .._valence.core import Core
from .._valence.fields import Orbitals, exchange


def _one_body(atom: Atom, grid: Grid, kappa: int, values: Float[Array, "p 2 r"]) -> Float[Array, "p p"]:
    around = surroundings_of(atom, grid)
    return flat(values * around.potential) @ flat(values).T + nonlocal_matrix(around, kappa, values, splines_of(grid))


def held_levels(solution: Solution, atom: Atom) -> Float[Array, " level"]:
    model, orbitals = solution.model, solution.state.integrals.orbitals
    grid, kappa, recoil = model.grid, model.space.kappa, bool(atom._corrections.specific)
    h = sum(np.outer(kappa == one, kappa == one) * _one_body(atom, grid, one, orbitals) for one in set(kappa.tolist()))
    E, rank = energy_tables(model.entries(), Forces(recoil=recoil)), highest_rank(model.space, 0)
    fields = fields_with_recoil(atom, grid, rank, False) if recoil else fields_of(grid, rank, False)
    return densities_of(model, solution.state) @ coefficients(E, h, pair_integrals(E, fields, orbitals))


def held_electron(core: Core, orbital: Orbitals, atom: Atom) -> float:
    """Without the core's own energy."""
    own = _one_body(atom, core.grid, orbital.kappa, orbital.values)
    return (own + exchange(specific_modes(atom, core.grid), core._density, orbital) if core.shells else own).item()
