"""The names of the levels of a multireference CI, from their internal parts."""

from collections.abc import Sequence

import numpy as np

from .._ci.labels import Label, distinct, label_of
from .._ci.multireference import Reference
from .._ci.parentage import Sector
from .._ci.space import Space
from .._ci.spin_and_orbit import terms_of
from .._ci.terms import number_of
from .multireference import MultireferenceLevels
from .naming import Name, jj_label, purer
from .wave_functions import CorrelatedLevel


def names_in(found: MultireferenceLevels, levels: Sequence[CorrelatedLevel]) -> tuple[Name, ...]:
    internal = [Reference(level.energy, level.symmetry, level.internal) for level in levels]
    return names_of(found.ci.references.space, found.hamiltonian.sector, internal)


def names_of(space: Space, sector: Sector, levels: Sequence[Reference]) -> tuple[Name, ...]:
    """A full s shell under a closed p shell is not shown: it is internal only for the sake of correlation."""
    buried = [shell for shell in space.active if any(one.n == shell.n and one.l > shell.l for one in space.core)]
    hidden = {number_of(shell): 4 * shell.l + 2 for shell in buried}

    def ls(level: Reference, terms: list[tuple]) -> list[Label]:
        shown = ((tuple(n for n in own if own.count(n) != hidden.get(n)), term, w) for own, term, w in terms)
        return [label_of(space, electrons, term, level.symmetry.J, weight) for electrons, term, weight in shown]

    def jj(level: Reference) -> list[Label]:
        weights, labels = np.bincount(sector.jj[sector.of(level.symmetry)], level.vector**2), []
        for n in np.argsort(-weights)[:3]:
            electrons = zip(space.active, sector.subshell_occupations[n].tolist(), strict=True)
            shown = {shell: q for shell, q in electrons if shell not in buried or q < shell.size}
            labels.append(jj_label(shown, level.symmetry.J, weights[n]))
        return labels

    terms = terms_of(sector, [(level.symmetry, level.vector) for level in levels])
    return tuple(map(purer, distinct(list(map(ls, levels, terms))), distinct(list(map(jj, levels)))))
