"""The uncertainty of the levels of a multireference CI, from what each step of the calculation gave them.

Triple and higher excitations go as the correlation energy times the weight of the singles and doubles. What was taken
in second order is uncertain by a share of itself. The steps are independent, so these add in quadrature.
"""

from collections.abc import Sequence

import numpy as np
from jaxtyping import Float

from .._numerics.arrays import Array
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
    return np.linalg.norm([_HIGHER * outside * step.correlation, *second_order], axis=0)
