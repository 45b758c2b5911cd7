"""The lowest levels of any atom or ion: the choice of a theory, and what the user is told of its result."""

import functools
from collections.abc import Mapping

import numpy as np

from .. import operators
from .._atom.atom import Atom
from .._atom.lowest import excited_configuration
from .._atom.shells import spell, subshells
from .._basis.splines import Basis, warn_if_coarse
from .._basis.symmetry import SCALAR, Symmetry
from .._ci.space import Space
from .._errors import ConvergenceError, InputError, IntruderError, collecting, flag, integer, warn
from .._numerics.arrays import Array
from .._numerics.devices import Device, choice
from .averaged import Averaged, averaged
from .calculation import calculation
from .completeness import Listed, gaps_of, next_configuration, warn_of_set
from .correlation import Correlation, check_correlation
from .frozen import closed_energy
from .ground import check_basis, corrected
from .levels import Levels
from .naming import Name, cut_terms, whole_terms
from .one_electron import ground_shell, one_electron, selected_shells, symmetry_of
from .pair_search import two_electrons
from .space import (
    MOST_LEVELS,
    Selection,
    check_parity_of_j,
    check_supply,
    has_one_valence_electron,
    has_two_valence_electrons,
    parse_selection,
    refuse_more_electrons,
    space_for,
)
from .survey import occupations
from .theory import Theory

USUAL_COUNT = 10
_HIGHLY_CHARGED = 3  # from this charge on, the valence complex alone is good to a few percent
_FINE = 0.005  # hartree; a cut term has moved intervals by over 100 cm⁻¹
Solved = tuple[Theory, tuple[Name, ...], Array, tuple[Symmetry, ...]]


def _wrapped(solved: Solved, selected: bool) -> Levels:
    theory, names, energies, symmetries = solved
    moment, J = operators.multipole("M1")._build(theory.atom, theory.grid, 0.0), np.array([one.J for one in symmetries])
    reduced = theory.bare([(i, i) for i in range(len(J))], moment)
    g = reduced / np.sqrt(np.where(J > 0, J * (J + 1) * (2 * J + 1), np.nan))
    gaps = gaps_of(theory, list(map(Listed, names, map(float, energies), symmetries)), selected)
    return Levels(np.array(energies), g, names, symmetries, theory, choice(), gaps)


def _of_space(atom: Atom, active: object, wanted: int | Selection | None, breit: bool, basis: Basis | None) -> Solved:
    space = space_for(atom, active, excited=atom.charge >= 0 and wanted not in (1, ((SCALAR, 1),)))
    if isinstance(wanted, tuple):
        check_supply(atom, space, wanted)
    if active is None and atom.charge < _HIGHLY_CHARGED and space != space_for(atom, None, excited=False):
        warn(
            f"The closed shells of {atom.name} and its excited levels share their orbitals here, which puts the gap "
            "between them off by a quarter or more: excitations(ground_state(...)) gives that gap better."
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
    return theory, names, np.array([root.energy for root in theory.roots]), tuple(r.symmetry for r in theory.roots)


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


def _cause(error: Exception) -> str:
    """Without its advice."""
    return str(error).rpartition(": ")[0] or str(error)


def _selected(atom: Atom, wanted: int | Selection) -> str:
    """The shells of one electron in these levels."""
    shells = {ground_shell(atom), *(() if isinstance(wanted, int) else selected_shells(atom, wanted))}
    return spell({own for shell in shells for own in subshells(shell.n, shell.l)})


def _of_valence(
    atom: Atom, wanted: int | Selection, breit: bool, basis: Basis | None, correlation: Correlation | None
) -> Solved:
    if has_two_valence_electrons(atom):
        pair, names = two_electrons(atom, wanted, breit, basis, correlation or Correlation())
        solved: Solved = pair, names, pair.total_energy, tuple(level.symmetry for level in pair.levels)
    else:
        refuse_more_electrons(atom)
        try:
            one, names = one_electron(atom, wanted, breit, basis, correlation)
        except (IntruderError, ConvergenceError) as error:
            if 'level "df+rpa"' not in str(error):  # which `levels` has not
                raise
            raise type(error)(
                f'{_cause(error)}: select lower levels, or use active="{_selected(atom, wanted)}".'
            ) from None
        solved = one, names, closed_energy(one.core) + one.removal, tuple(map(symmetry_of, one.shells))
    if isinstance(wanted, int) and len(names) < wanted:
        cause = "are not bound" if atom.charge < 0 else "lie among those of an excited core, where Σ has no meaning"
        warn_of_set(f"{atom.name} has only {len(names)} of the {wanted} levels here: the next ones {cause}.")
    return solved


def _by_default(atom: Atom, wanted: int | Selection | None, breit: bool, basis: Basis | None) -> Solved:
    """The valence method where it applies and succeeds, and otherwise the valence complex."""
    two = has_two_valence_electrons(atom)
    if atom.charge >= 0 and (atom.charge < _HIGHLY_CHARGED if two else has_one_valence_electron(atom)):
        try:
            return _of_valence(atom, wanted or USUAL_COUNT, breit, basis, None)
        except (IntruderError, ConvergenceError) as error:
            if wanted is not None and isinstance(error, ConvergenceError):
                raise
            warn(f"{_cause(error)}. So these levels are MCDF, with no correlation of the core.")
            if isinstance(wanted, tuple) and not two:
                return _of_space(atom, _selected(atom, wanted), wanted, breit, basis)
    return _of_space(atom, None, wanted, breit, basis)


@calculation
def levels(
    atom: Atom | str,
    active: str | None = None,
    count: int | None = None,
    *,
    select: Mapping[str, int] | None = None,
    breit: bool = False,
    qed: bool = False,
    recoil: bool = False,
    correlation: Correlation | None = None,
    basis: Basis | None = None,
    device: Device = None,
) -> Levels:
    """The lowest `count` levels of any J and parity: by default about ten, so that an active space has whole terms.

    `active` is a complete active space, whose orbitals make the mean energy of the returned levels stationary, with
    weights 2J + 1. `select={"1/2-": 1, "3/2+": 2}` takes so many of the lowest levels of each J and parity instead.
    `correlation` treats one or two electrons outside a frozen core, correlated with it. With neither, an ion like Na
    gets that, and so does one like Sr up to a charge of 2. Any other gets its valence complex;
    `method` tells which. `qed` and `recoil` are as in `ground_state`.

    It warns if there are fewer levels than that, and if a configuration is `missing` among them or `misplaced`.

    >>> from bspline_rpa import units
    >>> found = levels("Fe13+", "3s 3p", count=2, breit=True)
    >>> print(found.labels[1], f"{1e7 * units.inverse_cm / found.energy[1]:.0f} nm, g = {found[1].g_factor:.4f}")
    3s2 3p 2P3/2 533 nm, g = 1.3324
    """
    atom = corrected(atom, qed, recoil)
    breit, basis, wanted = flag("breit", breit), check_basis(basis), _wanted(atom, count, select)
    if check_correlation(correlation) and active is not None:
        raise InputError("active and correlation are two ways to the levels: give one of them.")
    if correlation is not None:
        solved = _of_valence(atom, wanted or USUAL_COUNT, breit, basis, correlation)
    elif active is not None:
        solved = _of_space(atom, active, wanted, breit, basis)
    else:
        solved = _by_default(atom, wanted, breit, basis)
    return _wrapped(solved, isinstance(wanted, tuple))


def _wanted(atom: Atom, count: object, select: object) -> int | Selection | None:
    number = None if count is None else integer("count", count, 1, MOST_LEVELS)
    if select is None:
        return number
    if number not in (None, USUAL_COUNT):
        raise InputError("select says how many levels are wanted: drop count.")
    check_parity_of_j(atom, selection := parse_selection(select))
    return selection
