"""What a continuum of single excitations lacks: doubly excited states, and the decay of the ion's own hole."""

import itertools

import numpy as np

from .. import units
from .._atom.shells import subshells
from .._mcdf.low_configurations import search_of
from .._numerics.arrays import Array
from .._states.ground import GroundState

_SCREENED = 0.7  # the repulsion of two holes in the outer shell, in units of 1/⟨r⟩
_STRONG_LINE, _SHARE = 0.3, 0.1  # an oscillator strength, and the share of a width from which its decay counts


def doubly_excited_from(ground: GroundState, lowest: float) -> float:
    """About the lowest energy with two electrons outside the valence shells, of which the theory has no state."""
    search, space = search_of(ground.atom, ground.basis), ground._solution.model.space
    outer = max(search.ground, key=lambda group: (group[0].n, group[0].l))
    held = {*search.ground, *(subshells(s.n, s.l) for s in space.active if s.n <= outer[0].n)}
    empty = [next(g for n in itertools.count(l + 1) if (g := subshells(n, l)) not in held) for l in range(3)]
    left = search.ground | {outer: search.ground[outer] - 2}
    if left[outer] < 0:
        return np.inf
    return max(min(search.estimate(left | {group: 2}).energy for group in empty), lowest)


def doubly_excited_note(ground: GroundState, lowest: float, highest: float) -> tuple[str, ...]:
    if highest < 0.95 * (onset := doubly_excited_from(ground, lowest)):
        return ()
    return (f"doubly excited states lie from about {onset / units.eV:.3g} eV on, and their resonances are left out",)


def missing_decays(ground: GroundState, limit: Array, width: Array) -> tuple[str, ...]:
    """Of the resonances below these thresholds. The hole decays by itself while the excited electron looks on."""
    binding, electrons = (np.array(list(x.values())) for x in (ground.orbital_energies, ground.occupations))
    outer = np.argmax(np.where(electrons > 0.5, binding, -np.inf))
    double = -2 * binding[outer] + _SCREENED / list(ground.mean_radii.values())[outer]
    radiative = 2 * _STRONG_LINE * (limit + binding[outer]).clip(0) ** 2 / ground.atom.c**3
    lacking = {
        "Auger decay": (limit > double) & (ground.atom.electrons > 2),
        "radiative decay": radiative > _SHARE * width,
    }
    return tuple(" and ".join(name for name, rows in lacking.items() if rows[i]) for i in range(len(limit)))
