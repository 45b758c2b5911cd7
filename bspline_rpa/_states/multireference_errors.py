"""The uncertainty of the levels of a multireference CI, from what each step of the calculation gave them.

Triple and higher excitations go as the correlation energy times the weight of the singles and doubles. What was taken
in second order is uncertain by a share of itself. The steps are independent, so these add in quadrature.
"""

from collections.abc import Sequence

import numpy as np
from jaxtyping import Float

from .._numerics.arrays import Array
from .frozen import qed_errors
from .methods import FROZEN
from .multireference import CorrelatedLevel, Parts, WaveFunctions
from .poles import SHARE

# These two were set on the ions that docs/accuracy.md names. The others there had no say.
_HIGHER, _REMAINDER = 1.4, 0.5


def energy_errors(found: WaveFunctions, levels: Sequence[CorrelatedLevel]) -> Float[Array, " level"] | None:
    """Of the energies above the lowest. None if whole classes of excitations are left out, and so of unknown size."""
    method, parts = found.ci.method, np.array([level.parts for level in levels])
    if method.external < 2 or (method.core == FROZEN and found.ci.references.space.core):
        return None
    step, outside = Parts(*(parts - parts[0]).T), 1 - levels[0].parts.weight
    second_order = SHARE * step.core, SHARE * step.dropped, SHARE * step.lost, _REMAINDER * step.remainder
    valence, sector = found.ci.valence, found.hamiltonian.sector
    qed = np.concatenate([np.diag(qed_errors(valence.core, one)) for one in valence.orbital_basis.sets])
    of_each = sector.subshell_occupations[sector.jj] @ qed[valence.internal]
    qed = np.array([np.average(of_each[sector.of(level.symmetry)], weights=level.internal**2) for level in levels])
    return np.linalg.norm([_HIGHER * outside * step.correlation, *second_order, qed - qed[0]], axis=0)
