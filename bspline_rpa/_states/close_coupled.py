"""From configurations to a close-coupling expansion: its orbitals, the states of the ion, and their pseudostates.

The orbitals are those of the mean of atom and ion. Natural orbitals correlate both, and polarized ones let them relax.
The pseudostates are the leading states that a dipole makes of the ion's levels, which hold its polarizability (Damburg
and Karule, Proc. Phys. Soc. 90, 637 (1967); recalled), and those that the initial level leaves, which hold its pairs.
"""

import dataclasses
import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from .._atom.atom import Atom
from .._atom.configuration import Filling, capacity, filling, moved
from .._atom.corrections import Corrections
from .._atom.shells import Shell, subshells
from .._basis.operators import scalar_potential
from .._basis.splines import Basis
from .._basis.symmetry import Symmetry
from .._basis.wigner import l_of
from .._ci.configurations import Configurations
from .._ci.contracted import States
from .._ci.contraction import Columns, natural_states
from .._ci.coupling import Electrons, Momenta, Product
from .._ci.labels import Label
from .._ci.multireference import Reference
from .._ci.one_body import in_sector
from .._ci.parentage import Sector, require_sectors
from .._ci.selection import cost_of, selected
from .._continuum.basis import continuum_basis, warn_if_unfit
from .._mbpt.box_hamiltonian import BoxHamiltonian
from .._mbpt.core import lowest_outside
from .._mbpt.external_orbitals import Polarized
from .._mbpt.reference_orbitals import ReferenceOrbitals
from .._numerics.progress import report
from .multireference import Target, core_under, internal_levels
from .multireference_names import names_of
from .naming import Name
from .references import References, references_of, with_lower_members
from .targets import Group

_MOST_OF_ION, _MOST_OF_ATOM = 3e4, 3e5  # determinants, as `cost_of` counts them
_FIRST, _MOST_SHELLS, _CHEAP = 5, 9, 5e4  # more correlating shells than the first, while the atom has few determinants
_ORDER = 2400  # pseudostates are added while the eigenproblems cost less than three of this order
_REMOVED = 0.3  # the weight of what an electron leaves of the level, beside what the dipole makes of the ion
_MARGIN = 1.3  # the search for their number starts so far above its estimate
_FEW = 60  # states of the ion, which are then all candidates for a channel
Correlating = tuple[int, Shell | None]  # its l, and the orbital whose answer it is. None for a natural orbital.


class Room(NamedTuple):
    """What the box must hold."""

    extent: Callable[[float], float]  # the radius beyond which the orbitals have this share of their norm
    energy: float  # of the fastest electron
    basis: Basis | None  # the user's
    extents: float = 2.6  # its radius


def reached(total: Symmetry, rank: int, odd: bool) -> list[Symmetry]:
    """By a multipole."""
    every = np.arange(abs(total.J - rank), total.J + rank + 1).tolist()
    return [Symmetry(J if J % 1 else int(J), total.odd != odd) for J in every]


def _correlating(sources: Sequence[Shell]) -> Iterator[Correlating]:
    """The most needed first. The answer of the same l lets an orbital change its size between atom and ion."""
    for source in sources[:1]:
        yield from ((source.l + 1, None), (source.l + 1, source), (source.l, None), (source.l, source))
        yield (source.l - 1, source) if source.l else (2, None)
    for source in sources[1:]:
        yield from [(source.l + 1, source)] * bool(source.l)
    yield from ((l, None) for l in (3, 0, 2, 1) if sources)


def configurations_of(references: References, fillings: Sequence[Filling]) -> Configurations:
    return references.configurations.among(np.array([references.row_of(one) for one in fillings]))


def targets_in(references: References, fillings: Sequence[Filling]) -> list[Target]:
    """All the levels of these configurations."""
    return [
        Target(symmetry, tuple(references.row_of(one).tolist()), len(own))
        for one in fillings
        for symmetry, own in Sector(configurations_of(references, [one])).by_symmetry.items()
    ]


def _with_correlating(references: References, ions: Sequence[Filling]) -> tuple[References, Polarized]:
    active, answers = references.space.active, dict[Shell, tuple[Shell, int]]()
    own = [sorted((g[-1] for g in one if g[-1] in active), key=lambda s: (-s.n, -s.l)) for one in ions]
    sources = list(dict.fromkeys(itertools.chain(*own)))
    for count, (l, source) in zip(range(_MOST_SHELLS), _correlating(sources), strict=False):
        larger = references.with_shells(group := subshells(lowest_outside(references.space.orbitals, -l - 1).n, l))
        is_deep = source is not None and source.l > 1 and l > source.l  # the giant resonance of a d shell needs its f
        if count < _FIRST or is_deep or configurations_of(larger, ions).excited(2).above.determinants.sum() < _CHEAP:
            references, answers = larger, answers | {shell: (source, 1) for shell in group if source}
    return references, answers


class CloseCoupling:
    """For levels of the configurations `atoms`, with channels on those of the `ions`.

    The `polarized` shells are internal though they are closed in all of these. The channels go at least up to `l_max`.
    Those that go on to `farther` cost no pseudostates, so that higher multipoles leave the dipole as it is.
    """

    def __init__(
        self,
        atom: Atom,
        room: Room,
        breit: bool,
        atoms: Sequence[Filling],
        ions: Sequence[Filling],
        polarized: Sequence[Group] = (),
        l_max: int = 0,
        farther: int = 0,
    ) -> None:
        self.atom, held = dataclasses.replace(atom, _corrections=Corrections()), with_lower_members([*atoms, *ions])
        ground = filling(atom._element, atom.electrons)
        held += [ground] * any(all(group not in one for one in held) for group in ground)  # its shells are internal
        references = references_of(self.atom, [*held, *(moved(atoms[0], (group, -1)) for group in polarized)])
        references = references._replace(occupations=references.occupations[: len(held)])
        closed = dataclasses.replace(atom, electrons=max(capacity(references.space.core), 1), core=None)
        basis = room.basis or continuum_basis(atom, room.extent(1e-7), room.energy, room.extents, closed)
        core = core_under(self.atom, references, basis, breit)
        warn_if_unfit(atom, core.model, room.extent(1e-5), room.energy)
        report("orbitals of the atom and the ion")
        orbitals = ReferenceOrbitals(core, references.space.active, references.occupations)
        self.references, answers = _with_correlating(references, ions)
        shells = self.references.space.active
        l_max = max(l_max, *(shell.l + 1 for shell in shells))
        self.H = H = BoxHamiltonian(orbitals, shells, answers, max(l_max, farther))
        self._counted = Electrons(H.kappa, H.outer.numbers[l_of(H.kappa[H.outer.numbers]) <= l_max])
        report("the CSFs of the internal orbitals")
        of_ion, of_atom = (configurations_of(self.references, one) for one in (ions, atoms))
        for most in _MOST_OF_ION / 2.0 ** np.arange(6):
            ion = selected(self.H, of_ion, most)
            if cost_of(every := ion.above | selected(self.H, of_atom, 3 * most)) < _MOST_OF_ATOM:
                break
        require_sectors(every)
        self.ion, self.sector = Sector(ion), Sector(every)

    def levels(self, sector: Sector, targets: Sequence[Target]) -> list[Reference]:
        return sorted(internal_levels(self.H, sector, targets), key=lambda level: level[:2])

    def leading(self, sector: Sector, level: Reference) -> Filling:
        weights = sector.weights(level.symmetry, level.vector)
        return moved(self.references.filling_of(sector.configurations.occupations[weights.argmax()]))

    def levels_of(self, sector: Sector, fillings: Sequence[Filling]) -> tuple[list[Reference], list[Filling]]:
        """All those of these configurations, lowest first, with the leading one of each."""
        levels = self.levels(sector, targets_in(self.references, fillings))
        kept = [(level, one) for level in levels if (one := self.leading(sector, level)) in fillings]
        return [level for level, _ in kept], [one for _, one in kept]

    def names(self, sector: Sector, levels: Sequence[Reference]) -> tuple[Name, ...]:
        if sector is self.ion and self.atom.electrons == 1:
            return (Name(*[Label("nucleus", "", 1.0)] * 2),)
        return names_of(self.references.space, sector, levels)

    def _order(self, states: Momenta, totals: Sequence[Symmetry]) -> float:
        return (sum(float(Product(states, self._counted, total).size) ** 3 for total in totals) / 3) ** (1 / 3)

    def _images(self, levels: Sequence[Reference]) -> Columns:
        """Under the dipole."""
        if len(self.ion) < _FEW:
            return {one: [np.eye(len(rows))] for one, rows in self.ion.by_symmetry.items()}
        dipole, columns = (
            self.H.internal_matrix(scalar_potential(1, self.H.held.core.grid.r[:, None]))[..., 0],
            Columns(),
        )
        for level in levels:
            for final in (one for one in reached(level.symmetry, 1, True) if one in self.ion.by_symmetry):
                image = in_sector(self.ion, dipole, 1, final, level.symmetry, level.vector[:, None])
                columns.setdefault(final, []).append(image)
        return columns

    def states(
        self,
        levels: Sequence[Reference],
        polarized: Sequence[Reference],
        totals: Sequence[Symmetry],
        initial: Reference,
    ) -> States:
        """These levels of the ion, with as many pseudostates as can be afforded."""
        columns = self._images(polarized)
        removed = self.sector.parentage(self.ion, initial.symmetry) @ initial.vector * _REMOVED
        for symmetry, (span, own) in Product(self.ion, self.H.inner, initial.symmetry).blocks.items():
            columns.setdefault(symmetry, []).append(removed[span].reshape(-1, len(own)))
        for level in levels:
            vector, others = level.vector[:, None], columns.get(level.symmetry, [])
            columns[level.symmetry] = [*(x - vector @ (vector.T @ x) for x in others), 1e3 * vector]
        least = self._order(Momenta(*map(np.array, zip(*(level.symmetry for level in levels), strict=True))), totals)
        most = max(math.ceil(_MARGIN * len(levels) * _ORDER / max(least, 1)), len(levels))
        found = natural_states(self.H, self.ion, columns, most)
        while self._order(found, totals) > _ORDER and len(found) > len(levels):
            found = natural_states(self.H, self.ion, columns, len(found) - 1)
        return found


def numbers_among(states: States, levels: Sequence[Reference]) -> list[int]:
    return [int(states.of(x.symmetry)[abs(x.vector @ states.vectors[x.symmetry]).argmax()]) for x in levels]
