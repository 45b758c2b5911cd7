"""Which levels MCDF returns: bound ones and whole terms, since they share their orbitals."""

import functools

import numpy as np

from .._atom.atom import Atom
from .._atom.lowest import excited_configuration
from .._atom.shells import spell
from .._basis.splines import Basis, warn_if_coarse
from .._basis.symmetry import SCALAR
from .._ci.space import Space
from .._errors import InputError, collecting, warn
from .averaged import HIGHLY_CHARGED, Averaged, averaged
from .completeness import next_configuration, warn_of_set
from .naming import Name, cut_terms, whole_terms
from .space import USUAL_COUNT, Selection, check_supply, space_for
from .survey import occupations
from .theory import Solved

_FINE = 0.005  # hartree; a cut term has moved intervals by over 100 cm⁻¹


def mcdf_levels(atom: Atom, active: object, wanted: int | Selection | None, breit: bool, basis: Basis | None) -> Solved:
    space = space_for(atom, active, excited=atom.charge >= 0 and wanted not in (1, ((SCALAR, 1),)))
    if isinstance(wanted, tuple):
        check_supply(atom, space, wanted)
    if active is None and atom.charge < HIGHLY_CHARGED and space != space_for(atom, None, excited=False):
        warn(
            f"The closed shells of {atom.name} and its excited levels share their orbitals here, which puts the gap "
            "between them off by a quarter or more: method=br.MCRRPA() gives that gap better."
        )
    theory, names = _kept(atom, space, wanted, breit, basis, only_bound=active is None)
    if (bound := sum(root.energy < theory.limit for root in theory.roots)) < len(names):
        above = f"{', '.join(str(name.shown) for name in names[bound:])} of {atom.name}"
        if atom.charge < 0:
            raise InputError(f"{above}: not bound, as it lies above the neutral atom. Ask for fewer levels.")
        warn(f"{above}: above the ionization limit, so not bound. Autoionization is left out.")
    _warn_if_not_ground(theory, not isinstance(wanted, tuple))
    if cut := _biasing(theory, names):
        warn(
            f"These levels of {atom.name} hold only a part of {' and '.join(cut)}, which biases the orbitals and so "
            "every fine-structure interval: choose count or select so that terms are whole."
        )
    if basis is not None:
        warn_if_coarse(atom, basis)
    return Solved(theory, names, np.array([r.energy for r in theory.roots]), tuple(r.symmetry for r in theory.roots))


def _kept(
    atom: Atom, space: Space, wanted: int | Selection | None, breit: bool, basis: Basis | None, only_bound: bool
) -> tuple[Averaged, tuple[Name, ...]]:
    """Another number of levels has other orbitals, on which others may be the lowest: so each change is checked."""

    @functools.cache
    def solved(count: int | Selection) -> tuple[Averaged, tuple[Name, ...], list[str]]:
        with collecting() as warnings:
            return *averaged(atom, space, count, breit, basis), warnings

    def bound(count: int) -> int:
        theory, names, _ = solved(count)
        supply = sum(root.energy < theory.limit for root in theory.roots) if only_bound else 0
        return bound(supply) if 0 < supply < len(names) else count

    def whole(count: int) -> int | None:
        """So many or fewer, but no less than half."""
        names = solved(count)[1]
        kept = whole_terms(names)
        return count if kept == len(names) else whole(kept) if 2 * kept >= USUAL_COUNT else None

    count = asked = wanted or USUAL_COUNT
    if isinstance(asked, int):
        theory, names, _ = solved(count := bound(asked))
        if (supply := len(names)) < asked and (wanted or only_bound):
            warn_of_set(
                f"The active space {spell(space.active) or 'none'} of {atom.name} has only {supply}"
                f"{' bound' * (count < asked)} level{'s' * (supply > 1)}, not {asked}.{next_configuration(theory)}"
            )
        if wanted is None and not whole(count) and supply == asked and _biasing(theory, names):
            more = solved(bound(2 * asked))[1]
            count = next((n for n in range(asked + 1, len(more) + 1) if not cut_terms(more[:n])), count)
        count = (wanted is None and whole(count)) or count
    theory, names, warnings = solved(count)
    for message in warnings:
        warn(message)
    return theory, names


def _biasing(theory: Averaged, names: tuple[Name, ...]) -> list[str]:
    """A part of a term makes the orbitals of j = l ± 1/2 differ by more than a weak spin-orbit coupling does."""
    terms = [(name.ls.configuration, name.term) for name in names]
    spreads = (np.ptp([r.energy for r, own in zip(theory.roots, terms, strict=True) if own == t]) for t in set(terms))
    return cut_terms(names) if any(0 < spread < _FINE for spread in spreads) else []


def _warn_if_not_ground(theory: Averaged, lowest: bool) -> None:
    space = theory.solution.model.space
    held = dict(zip(space.orbitals, occupations(space, theory.roots[0]), strict=True))
    if lowest and excited_configuration(theory.atom, held):
        warn(
            f"The lowest level of {theory.atom.name} in this active space has not the ground configuration of the "
            "NIST tables: the space lacks the correlation that orders its configurations."
        )
