"""The energies of the levels on which channels stand, by the multireference CI of the ion itself."""

import functools
from collections.abc import Sequence

import numpy as np
from jaxtyping import Float

from .._atom.atom import Atom
from .._atom.configuration import Filling, moved
from .._basis.symmetry import Symmetry
from .._mbpt.partial_waves import SECOND_ORDER
from .._numerics.arrays import Array
from .close_coupled import targets_in
from .methods import CI
from .multireference import MultireferenceCI, MultireferenceLevels, core_under
from .reference_search import basis_for, mixed_into
from .references import references_of
from .two_electrons import ion_of

Identity = tuple[Symmetry, Filling]  # the leading configuration


def _solved(ion: Atom, breit: bool, fillings: list[Filling], mixed: list[Filling]) -> MultireferenceLevels:
    references = references_of(ion, fillings + mixed).with_correlating(ion)
    core = core_under(ion, references, basis_for(ion, references), breit)
    ci = MultireferenceCI(core, references, breit, CI(core=SECOND_ORDER), rough=True)
    return ci.solved(ci.sector(references.configurations), targets_in(references, fillings))


@functools.lru_cache(maxsize=8)
def _correlated(ion: Atom, breit: bool, configurations: tuple) -> dict[Symmetry, list[tuple[Filling, float]]]:
    fillings = [dict(one) for one in configurations]
    solved = _solved(ion, breit, fillings, [])
    if mixed := mixed_into(solved, solved.levels):  # as spⁿ⁺¹ is with s²pⁿ⁻¹d
        solved = _solved(ion, breit, fillings, mixed)
    found, references = dict[Symmetry, list[tuple[Filling, float]]](), solved.ci.references
    for level in solved.levels:
        found.setdefault(level.symmetry, []).append((moved(references.filling_of(level.leading)), level.energy))
    return found


def ion_energies(
    atom: Atom, breit: bool, configurations: Sequence[Filling], levels: Sequence[Identity]
) -> Float[Array, " level"]:
    """Total energies of levels that come in rising order. NaN for one that the CI does not have."""
    known = _correlated(ion_of(atom), breit, tuple(tuple(one.items()) for one in configurations))
    found = []
    for n, (symmetry, filled) in enumerate(levels):
        own = [energy for other, energy in known.get(symmetry, ()) if other == filled]
        found.append([*own[levels[:n].count((symmetry, filled)) :], np.nan][0])
    return np.array(found)
