"""How the levels of a CI move with many changes of a potential at once, with Σ and the orbitals held:

δE = Σ_core ⟨a|δV|a⟩ + ⟨Ψ|δV + δV_RPA + the terms of the effective operator|Ψ⟩.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from jaxtyping import Float

from ..._basis.operators import scalar_potential
from ..._basis.surroundings import projection
from ..._errors import warn
from ..._numerics.arrays import Array


def first_order(theory: Any, changes: Sequence[Float[Array, "panel 4"]]) -> Float[Array, "change level"]:
    warn(
        f"With so many parameters in the potential, these slopes of {theory.atom.name} hold Σ and the correlation "
        "orbitals fixed, and may err by a few percent: vary fewer at a time to follow them."
    )
    V = np.transpose([projection(theory.grid)(change) for change in changes])
    count, levels, closed = len(changes), range(len(theory.total_energy)), theory.core.solution
    response = theory.response(T := scalar_potential(0, V), np.zeros(count))
    sizes = [2 * level.symmetry.J + 1 for level in theory.wave_functions.levels]
    t = sum(theory.line_operator(T, response).values())
    found = [
        np.tensordot(theory.wave_functions.transition_density((i, i), 0), theory.wave_functions.among_valence(t), 2)
        for i in levels
    ]
    core = closed.occupations @ (closed.state.integrals.orbitals**2).sum(1) @ V if closed else np.zeros(count)
    return core[:, None] + np.transpose(found) / np.sqrt(sizes)
