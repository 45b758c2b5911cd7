"""The smallest cases of the multireference CI: one or two electrons, all of them external.

No orbital is internal, the parent that they leave is the closed core, and so the CI is full in its orbitals.
"""

import numpy as np

from .._basis.symmetry import SCALAR
from .configurations import Configurations
from .contracted import States
from .internal import InternalHamiltonian
from .multireference import MultireferenceHamiltonian
from .parentage import Sector

NO_INTERNAL = np.zeros(0, int)
_TOLERANCE = 1e-8


def full_ci(H: InternalHamiltonian, electrons: int) -> MultireferenceHamiltonian:
    core = Sector(Configurations((), np.zeros((1, 0), int)))
    closed, none = States(core, {SCALAR: (np.zeros(1), np.ones((1, 1)))}), States(core.below, {})
    ones, twos = (closed, none) if electrons == 1 else (none, closed)
    return MultireferenceHamiltonian(H, core.below, ones, twos, _TOLERANCE)
