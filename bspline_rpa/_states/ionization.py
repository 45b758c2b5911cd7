"""The ionization energy by multireference CI.

The ground levels of the atom and of its ion share one Hamiltonian, whose orbitals belong to the mean of the two. So
the energy of the core cancels exactly, and neither is favoured.
"""

import dataclasses

from .._atom.atom import Atom
from .._basis.splines import Basis
from .._ci.configurations import Configurations
from .._mcdf.low_configurations import search_of
from .candidates import candidates_of, targets_of
from .methods import CI
from .multireference import MultireferenceCI, core_under
from .references import References, references_of

_CLOSE = 2  # the lowest levels of a ground configuration that are correlated, in case that they change places


def ionization_energy(atom: Atom, of_levels: References, basis: Basis, breit: bool, method: CI) -> float:
    ends = atom, dataclasses.replace(atom, electrons=atom.electrons - 1)
    searches = [search_of(one, basis) for one in ends]
    grounds = [search.ground for search in searches]
    others = map(of_levels.filling_of, of_levels.rows(of_levels.occupations))
    every = references_of(atom, [*grounds, *others], order=method.core)  # with the same core
    references = every.of_only(grounds).with_correlating(atom)
    ci, energies = (
        MultireferenceCI(core_under(atom, references, basis, breit), references, breit, method, rough=True),
        [],
    )
    for one, search in zip(ends, searches, strict=True):
        lowest = sorted(candidates_of(one, search, search.estimate(search.ground), 1))[:_CLOSE]
        own = Configurations(references.space.active, references.row_of(search.ground)[None])
        energies.append(ci.solved(ci.sector(own), targets_of(references, lowest)).levels[0].energy)
    return energies[1] - energies[0]
