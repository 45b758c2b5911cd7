"""About where the levels with a hole in the core begin, which no effective Hamiltonian of the valence electrons has.

An electron moves from the outermost shell to a valence orbital. The core is frozen, and the valence electrons of both
configurations are solved in each other's spherical fields.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from .. import units
from .._atom.shells import Shell
from .._errors import warn
from .._machine.arrays import Array
from .._valence.core import Core, lowest_outside
from .._valence.fields import Field, spherical
from .frame import empty, kappas_up_to, local, lowest_states, one_electron_matrix, spherical_field

_SWEEPS = 8
_UNCERTAIN = 0.05  # of the hole's energy, which Koopmans' theorem gives


class Intruder(NamedTuple):
    hole: Shell
    into: Shell
    energy: float  # above the lowest configuration of the valence electrons
    error: float

    def announced(self, name: str) -> str:
        size = self.energy / units.inverse_cm
        return (
            f"{name} has levels with a hole in {self.hole.nl} and an electron in {self.into.nl}, from about "
            f"{round(size, -3):,.0f} cm-1 on."
        )

    def warn_of(self, name: str, levels: Mapping[str, float]) -> None:
        """Given their energies above the lowest one. An ns² core mixes with np² in every level, however low."""
        lowest = -np.inf if (self.hole.n, self.hole.l) == (self.into.n, 0) else self.energy - self.error
        if near := [label for label, energy in levels.items() if energy > lowest]:
            warn(
                f"{self.announced(name)} These intruders are not in the list, and may shift and mix with "
                f"{', '.join(near)} by more than the uncertainty says."
            )


def _configuration(core: Core, h: dict[int, Array], kappas: list[int]) -> float:
    """The energy of electrons in the lowest orbitals of these κ."""
    densities, own = np.zeros((len(kappas), len(core.grid.r))), np.zeros(len(kappas))
    for i, kappa in list(enumerate(kappas)) * _SWEEPS:
        others = local(core, kappa, spherical_field(core, densities.sum(0) - densities[i]))
        (vector,) = lowest_states(h[kappa] + others, 1)
        densities[i] = (np.tensordot(vector, empty(core, kappa).values, 1) ** 2).sum(0)
        own[i] = vector @ h[kappa] @ vector
    repulsion = np.array([spherical_field(core, density) for density in densities]) @ densities.T
    return float(own.sum() + np.triu(repulsion, 1).sum())


def intruder(core: Core, sigma: dict[int, Array], electrons: int) -> Intruder:
    orbital = core.orbital(hole := max(core.shells, key=lambda shell: core.orbital(shell).energies[0]))
    missing = Field(core.grid, spherical(np.array([hole.kappa]), orbital.values, np.ones(1)))
    h = {kappa: one_electron_matrix(core, sigma, kappa) for kappa in kappas_up_to(3)}
    opened = {kappa: matrix - missing.scalar(empty(core, kappa)) for kappa, matrix in h.items()}
    inner = min(h, key=lambda kappa: h[kappa][0, 0])
    room = (kappa for kappa in h if kappa != inner or 2 * abs(inner) > electrons)
    energies = {kappa: _configuration(core, opened, [inner] * electrons + [kappa]) for kappa in room}
    into, binding = min(energies, key=energies.__getitem__), -float(orbital.energies[0])
    energy = binding + energies[into] - _configuration(core, h, [inner] * electrons)
    return Intruder(hole, lowest_outside(core.shells, into), energy, _UNCERTAIN * binding)
