"""Brueckner orbitals, [F + Σ] φ = ε φ, and the sum over partial waves.

The plain Σ is taken at ε_DF. The screened one is taken at ε_DF + ⟨Σ⟩, close to the pole of Dyson's equation.
The wave l adds to Σ like (l + ½)⁻⁴, so the waves beyond the last are summed by giving that one more weight.
"""

import weakref
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._atom.shells import Shell
from .._errors import ConvergenceError
from .._numerics.arrays import Array
from .._numerics.davidson import davidson
from .._numerics.extrapolation import partial_wave_tail
from .._numerics.progress import report
from .core import Core, place
from .correlation_orbitals import correlation_orbitals
from .fields import Orbitals
from .screened import Screened, emissions
from .second_order import Tally, pairs_of, require_pairs
from .variational import Restricted

_TOLERANCE = 1e-5  # on the last change of the orbital, which leaves about a tenth of itself undone


class Waves(NamedTuple):
    """The core shells that pairs are excited from, the highest partial wave, and whether to add the rest.

    The last wave is `asymptotic` if it lies far enough above the occupied ones to tell the size of the rest.
    A `screened` Σ has the core polarized to all orders. A pair excitation has so many pairs of correlation
    `orbitals`, or else the whole basis.
    """

    shells: tuple[Shell, ...]
    l_max: int
    extrapolate: bool
    asymptotic: bool
    screened: bool
    orbitals: int | None = None

    def _beyond(self, tally: Tally, l: int) -> Array:
        wave = sum(value for excitation, value in tally.items() if excitation.wave == l)
        return partial_wave_tail(wave, l)

    def tail(self, tally: Tally) -> Array:
        return self._beyond(tally, self.l_max) * self.extrapolate

    def total(self, tally: Tally) -> Array:
        return sum(tally.values()) + self.tail(tally)

    def error(self, tally: Tally) -> float:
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


@dataclass(frozen=True, eq=False)
class Brueckner:
    energy: float
    vector: Array  # in the positive-energy eigenstates of F
    orbital: Orbitals  # it keeps the Dirac-Fock energy, at which the terms of second order are taken
    sigma: Tally  # ⟨i|Σ|v⟩ for the Dirac-Fock orbital v, in second order
    screening: Array  # what the higher orders add to it


_solved = weakref.WeakKeyDictionary[Core, dict[tuple[Shell, Waves], Brueckner]]()


def brueckner(core: Core, shell: Shell, waves: Waves) -> Brueckner:
    """It is remembered for as long as its core lives."""
    if (shell, waves) not in (known := _solved.setdefault(core, {})):
        known[shell, waves] = _brueckner(core, shell, waves)
    return known[shell, waves]


def _brueckner(core: Core, shell: Shell, waves: Waves) -> Brueckner:
    """Davidson's method needs Σ on a few vectors only, and never its matrix."""
    report(f"Brueckner orbital {shell}")
    require_pairs(core, waves.shells, waves.l_max, shell.size)
    pairs, spectrum, own = pairs_of(core, waves.shells, waves.l_max), core.spectrum(shell.kappa), place(shell)
    states = spectrum.states[: spectrum.positive]
    epsilon, unit = states.energies, np.eye(len(states))[own]
    correlating = waves.orbitals and correlation_orbitals(pairs, shell, waves.orbitals)
    higher = Screened(core, shell, emissions(core, waves.shells, shell, waves.l_max) if waves.screened else [])

    def orbital(vector: Array, energy: float) -> Orbitals:
        v = states.combined(vector[None], np.array([energy]))
        return Restricted(v.kappa, v.energies, v.values, correlating) if correlating else v

    def times(vector: Array) -> Array:
        second = pairs.self_energy(shell, orbital(vector, at), states, itemized=False)
        return epsilon * vector + waves.total(second) + rest(vector)

    sigma, screened = pairs.self_energy(shell, orbital(unit, epsilon[own]), states), higher.at(epsilon[own])(unit)
    first = waves.total(sigma) + screened
    rest = higher.at(at := epsilon[own] + waves.screened * first[own])
    gaps = core.gaps(shell)[:, None]
    found = davidson(
        lambda vectors: np.reshape([times(vector) for vector in vectors.T], vectors.T.shape).T,
        lambda residuals, _: residuals / gaps,  # Σ shifts the neighbouring levels much as it does this one
        unit[:, None] + first[:, None] / gaps,
        1,
        _TOLERANCE,
        f"Brueckner orbital {shell} of {core.atom.name}",
        'use the level "df+rpa"',
        follow=own,
        known=None if waves.screened else (unit[:, None], (epsilon * unit + first)[:, None]),
    )
    # The last correction is at hand, and is taken to first order.
    energy = (found.energies + found.residuals.T @ found.corrections).item()
    vector = (found.vectors + found.corrections)[:, 0]
    vector *= np.sign(vector[own]) / np.linalg.norm(vector)
    _check_identity(core, shell, vector[own] ** 2)
    return Brueckner(energy, vector, orbital(vector, epsilon[own]), sigma, screened)


def _check_identity(core: Core, shell: Shell, weight: float) -> None:
    if weight < 0.5:
        raise ConvergenceError(
            f"Correlation mixes {shell} of {core.atom.name} with its neighbours so that no orbital keeps half of it "
            f'(weight {weight:.2f}): use the level "df+rpa".'
        )
