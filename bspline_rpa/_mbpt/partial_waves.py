"""The sum over partial waves in Σ, and its order of perturbation theory.

The wave l adds to Σ like (l + ½)⁻⁴ (Schwartz, Phys. Rev. 126, 1015 (1962); recalled), which gives the sum of those
beyond the last.
"""

from typing import NamedTuple

import numpy as np

from .._atom.shells import Shell
from .._numerics.arrays import Array
from .._numerics.extrapolation import partial_wave_tail
from .second_order import ByExcitation
from .terms import CLUSTER, SCREENING

SECOND_ORDER, SCREENED, ALL_ORDER = "second-order", "screened", "all-order"


class PartialWaves(NamedTuple):
    shells: tuple[Shell, ...]  # of the core, from which pairs are excited
    l_max: int
    extrapolate: bool
    asymptotic: bool  # whether l_max lies far enough above the occupied l to tell the size of the rest
    order: str
    orbitals: int | None = None  # pairs of correlation orbitals for each excitation, in place of the whole basis
    shared_l_max: int | None = None  # that of the effective Hamiltonian, which serves all states, if it is another

    @property
    def higher_part(self) -> str:
        """The name of what the orders beyond the second add."""
        return SCREENING if self.order == SCREENED else CLUSTER

    def _beyond(self, tally: ByExcitation, l: int) -> Array:
        wave = sum(value for excitation, value in tally.items() if excitation.wave == l)
        return partial_wave_tail(wave, l)

    def tail(self, tally: ByExcitation) -> Array:
        return self._beyond(tally, self.l_max) * self.extrapolate

    def total(self, tally: ByExcitation) -> Array:
        return sum(tally.values()) + self.tail(tally)

    def error(self, tally: ByExcitation) -> float:
        """What the waves beyond l_max leave uncertain: all that they add, unless they are extrapolated.

        An extrapolation errs like l⁻⁴, that is by l/4 times its change from the wave before. Twice that is given.
        """
        l = self.l_max
        if not self.asymptotic:
            return np.nan
        if not self.extrapolate:
            return float(abs(self._beyond(tally, l)))
        last = sum(value for excitation, value in tally.items() if excitation.wave == l)
        return float(abs(last + self._beyond(tally, l) - self._beyond(tally, l - 1)) * (l + 0.5) / 2)
