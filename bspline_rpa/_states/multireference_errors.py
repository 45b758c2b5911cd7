"""The uncertainty of the levels of a multireference CI, from what each step of the calculation gave them.

Triple and higher excitations go as the correlation energy times the weight of the singles and doubles. What was taken
in second order is uncertain by a share of itself. The steps are independent, so these add in quadrature.
"""

from collections.abc import Sequence

import numpy as np
from jaxtyping import Float

from .._numerics.arrays import Array
from .frozen import order_errors, qed_errors
from .methods import FROZEN
from .multireference import MultireferenceLevels
from .poles import SHARE
from .wave_functions import Contributions, CorrelatedLevel

# These two were set on the ions that docs/accuracy.md names. The others there had no say.
_HIGHER, _REMAINDER = 1.4, 0.5


def _steps(found: MultireferenceLevels, levels: Sequence[CorrelatedLevel]) -> Float[Array, "step level"] | None:
    """What each leaves uncertain, with its sign; Σ first. None if whole classes of excitations are left out."""
    method, parts = found.ci.method, Contributions(*np.transpose([level.parts for level in levels]))
    if method.external < 2 or (method.core == FROZEN and found.ci.references.space.core):
        return None
    second_order = SHARE * parts.core, SHARE * parts.dropped, SHARE * parts.lost, _REMAINDER * parts.remainder
    valence, sector = found.ci.valence, found.hamiltonian.sector
    qed = np.concatenate([np.diag(qed_errors(valence.core, one)) for one in valence.orbital_basis.sets])
    of_each = sector.subshell_occupations[sector.jj] @ qed[valence.internal]
    qed = np.array([np.average(of_each[sector.of(level.symmetry)], weights=level.internal**2) for level in levels])
    return np.array([*second_order, _HIGHER * (1 - levels[0].parts.weight) * parts.correlation, qed])


def gap_errors(found: MultireferenceLevels) -> Float[Array, "level level"]:
    """Of the gap between each two levels. Zero where the method has no uncertainty."""
    if (steps := _steps(found, found.levels)) is None:
        return np.zeros((len(found.levels),) * 2)
    return np.linalg.norm(steps[:, :, None] - steps[:, None], axis=0)


def energy_errors(found: MultireferenceLevels, levels: Sequence[CorrelatedLevel]) -> Float[Array, " level"] | None:
    """Of the energies above the lowest.

    The terms of Σ may cancel in one level, and their errors do not. So Σ counts with at least its median share.
    All orders have the floor of one electron too.
    """
    if (steps := _steps(found, levels)) is None:
        return None
    steps, energies = abs(steps - steps[:, :1]), np.array([level.energy - levels[0].energy for level in levels])
    if (excited := energies > 0).any():
        steps[0] = np.maximum(steps[0], np.median(steps[0, excited] / energies[excited]) * energies)
    floor = order_errors(np.pad(energies[None], [(0, 3), (0, 0)]), found.ci.options.all_orders)
    return np.linalg.norm([*steps, floor], axis=0)
