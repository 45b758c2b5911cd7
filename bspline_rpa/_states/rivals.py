"""The levels beyond the end of a list that may belong into it, since the gap to them is within its uncertainty."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from .._atom.atom import Atom
from .._atom.configuration import Filling
from .._basis.symmetry import Symmetry
from .._mcdf.low_configurations import ConfigurationSearch
from .candidates import Candidate, Wanted, distance, groups_of
from .completeness import warn_of_set
from .multireference import MultireferenceLevels
from .multireference_errors import gap_errors
from .space import symmetry_name

_COVERAGE = 2  # uncertainties
_NEW_FILLING = 0.03  # hartree, by which the estimate for 3d¹⁰ of Ni errs
_NAMED = 3


class Rival(NamedTuple):
    energy: float  # total
    symmetry: Symmetry
    filled: Filling
    like: int  # the correlated level whose errors it shares: itself, if it is one
    margin: float = 0.0  # by which it may lie lower besides
    candidate: Candidate | None = None  # if it is only estimated


def _d_electrons(filled: Filling) -> list[int]:
    return [count for group, count in filled.items() if group[0].l == 2 and count > 1]


def _estimated(atom: Atom, correlated: Sequence[Rival], others: dict[Candidate, float]) -> Iterator[Rival]:
    """No correlated level tells how far the estimate errs for another number of electrons in a neutral d shell."""
    known = [_d_electrons(level.filled) for level in correlated]
    for one, energy in others.items():
        filled = one.configuration.filled
        like = min(correlated, key=lambda level: (distance(filled, level.filled), abs(level.energy - energy))).like
        is_new = not atom.charge and all(known) and _d_electrons(filled) not in known
        yield Rival(energy, one.symmetry, filled, like, _NEW_FILLING * is_new, one)


def rivals(atom: Atom, found: MultireferenceLevels, others: dict[Candidate, float], wanted: Wanted) -> list[Rival]:
    """In rising order. `others` has the estimated total energies of the levels that were not correlated."""
    filling, errors, near = found.ci.references.filling_of, _COVERAGE * gap_errors(found), list[Rival]()
    correlated = [Rival(x.energy, x.symmetry, filling(x.leading), n) for n, x in enumerate(found.levels)]
    estimated = groups_of(list(_estimated(atom, correlated, others)), wanted)
    for (own, count), (waiting, _) in zip(groups_of(correlated, wanted), estimated, strict=True):
        for one in own[count:] + waiting:
            near += [one] * any(one.energy - one.margin - errors[one.like, x.like] < x.energy for x in own[:count])
    return sorted(near, key=lambda one: one.energy)


def warn_of_rivals(atom: Atom, search: ConfigurationSearch, near: Sequence[Rival]) -> None:
    names = [
        f"{search.estimate(one.filled).name(search.ground)} ({symmetry_name(one.symmetry)})" for one in near[:_NAMED]
    ]
    if names:
        warn_of_set(
            f"The order at the top of these levels of {atom.name} is uncertain, so they may skip "
            f"{', '.join(names)}{' and more' * (len(near) > _NAMED)}: ask for more levels to see them."
        )
