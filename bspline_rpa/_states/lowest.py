"""The lowest levels of any atom or ion, by a method that is named or else chosen."""

import dataclasses
import os
from collections.abc import Callable, Mapping, Sequence

import numpy as np

from .. import operators
from .._atom.atom import Atom
from .._atom.configuration import filling, moved
from .._atom.designations import parse_configuration
from .._atom.shells import Shell, spell, subshells
from .._basis.splines import Basis
from .._errors import ConvergenceError, InputError, IntruderError, TooLargeError, flag, integer, warn
from .._mbpt.core import closed_shells
from .._mbpt.partial_waves import SCREENED
from .._mcdf.low_configurations import search_of
from .._numerics.devices import Device, choice
from .calculation import calculation
from .candidates import has_excited_core
from .completeness import Listed, gaps_of, warn_of_set
from .ground import check_basis, corrected, ground_state
from .levels import Levels
from .mcdf_levels import mcdf_levels
from .mcrrpa import roots_about
from .methods import CI, MCDF, MCRRPA, Method, check_method
from .one_electron import ground_shell
from .one_electron_search import one_electron, selected_shells
from .pair_search import two_electrons
from .reference_search import many_electrons
from .references import written_out
from .response_request import Request
from .space import (
    MOST_LEVELS,
    USUAL_COUNT,
    Selection,
    check_parity_of_j,
    has_few_valence_electrons,
    has_one_valence_electron,
    has_two_valence_electrons,
    is_covered_by_ci,
    parse_selection,
)
from .theory import Solved
from .two_electrons import ion_of

Wanted = int | Selection | None


def levels_from(solved: Solved, method: Method | None = None, selected: bool = False) -> Levels:
    theory, names, energies, symmetries = solved
    J, g = np.array([one.J for one in symmetries]), np.full(len(names), np.nan)
    if len(turning := np.flatnonzero(J)):
        moment, J = operators.multipole("M1")._build(theory.atom, theory.grid, 0.0), J[turning]
        g[turning] = theory.bare([(i, i) for i in turning.tolist()], moment) / np.sqrt(J * (J + 1) * (2 * J + 1))
    gaps = gaps_of(theory, list(map(Listed, names, map(float, energies), symmetries)), selected)
    return Levels(np.array(energies), g, names, symmetries, theory, choice(), gaps, method)


def hamiltonian_for(atom: Atom, method: Method, breit: object, qed: object, recoil: object) -> tuple[Atom, bool]:
    """The atom with its corrections, and whether there is Breit. What is not given is on for CI, and else off."""
    usual = isinstance(method, CI)
    ion = atom._corrected(usual and atom._has_qed if qed is None else qed, usual if recoil is None else recoil)
    return ion, usual if breit is None else flag("breit", breit)


def _closed_core(atom: Atom, method: CI) -> tuple[int, tuple[Shell, ...]] | None:
    """The one or two electrons outside closed shells that the references leave alone, and those shells."""
    count, shells = 1 + has_two_valence_electrons(atom), method._reference_shells
    if count == 1 and not has_one_valence_electron(atom) and not (shells and isinstance(method.references, str)):
        return None
    try:
        core = closed_shells(ion_of(atom) if count == 2 else atom)
    except InputError:  # the references name shells of an atom that has no such core
        return None
    return (count, core) if shells.isdisjoint(core) else None


def _names_high_levels(atom: Atom, basis: Basis | None, method: CI) -> bool:
    """Whether a list of references lacks the ground configuration, or has one that can autoionize."""
    if not isinstance(method.references, tuple):
        return False
    named, search = [moved(written_out(atom, text)) for text in method.references], search_of(atom, basis)
    is_open = method.core != SCREENED and not method.orbitals  # those belong to the CI of one electron
    return (is_open and search.ground not in named) or max(
        search.estimate(one).energy for one in named
    ) > 1.5 * search.binding


def _solver(atom: Atom, wanted: int | Selection, basis: Basis | None, method: CI) -> Callable[..., Solved]:
    """The search, with the orbitals and the Σ that suit these electrons. One or two have the Σ of the bare core.

    Where the theory is left open, a shell joins them if it is excited among the levels. Not so in a neutral atom
    of two, whose light shifts need that Σ in all orders. The s beside d² and f² of an ion joins too, since that Σ
    spreads their terms too far.
    """
    if _names_high_levels(atom, basis, method):
        return many_electrons
    if (closed := _closed_core(atom, method)) is None or method.external < closed[0]:
        return many_electrons
    (count, core), is_open = closed, atom.core is None and atom.charge >= 0 and method == CI(l_max=method.l_max)
    if is_open and core and (count == 1 or atom.charge > 0) and has_excited_core(atom, core, wanted, basis):
        return many_electrons
    has_terms = any(group[0].l > 1 and q == 2 for group, q in filling(atom._element, atom.electrons).items())
    if is_open and count == 2 and has_terms and atom.charge > 1:
        return many_electrons
    return one_electron if count == 1 else two_electrons


def method_for(atom: Atom, names: Sequence[str]) -> CI | None:
    """None for the default. But where only levels of one electron are named, no hole need join them."""
    if atom.core is not None or atom.charge < 0 or not has_one_valence_electron(atom):
        return None
    electrons = (
        sum(q for _, l, q in parse_configuration(name.rpartition(" ")[0]) or () if q < 4 * l + 2) for name in names
    )
    if max(electrons) > 1 or not has_excited_core(atom, closed_shells(atom), 4 * USUAL_COUNT, None):
        return None
    return CI(ground_shell(atom).nl)


def outside_closed_shells(atom: Atom, method: CI) -> CI:
    """The same method for one or two electrons, be it one outside an s² shell, as in B."""
    if has_few_valence_electrons(atom) or has_one_valence_electron(atom) or method.references is not None:
        return method
    try:
        return dataclasses.replace(method, references=ground_shell(atom).nl)
    except InputError:
        raise InputError(
            f"This is for one or two electrons outside closed shells, and {atom.name} has more, or none: use "
            "method=br.CI(), or state the closed core of the Atom."
        ) from None


def _ci_levels(atom: Atom, wanted: Wanted, breit: bool, basis: Basis | None, method: CI, checkpoint: object) -> Solved:
    solve = _solver(atom, asked := wanted or USUAL_COUNT, basis, method)
    solved = solve(atom, asked, breit, basis, method, *[checkpoint] * (solve is many_electrons))
    if (
        isinstance(asked, int)
        and len(solved.names) < asked
        and (wanted or (atom.charge >= 0 and not method.references))
    ):
        cause = "are not bound" if atom.charge < 0 else "lie among those of an excited core, where Σ has no meaning"
        cause = "need more references" if solve is many_electrons else cause
        warn_of_set(f"{atom.name} has only {len(solved.names)} of the {asked} levels here: the next ones {cause}.")
    return solved


def _in_place_of_ci(atom: Atom, wanted: Wanted) -> MCDF:
    """The valence complex of one electron need not hold the shells that are selected."""
    if not isinstance(wanted, tuple) or not has_one_valence_electron(atom):
        return MCDF()
    shells = {ground_shell(atom), *selected_shells(atom, wanted)}
    return MCDF(spell({own for shell in shells for own in subshells(shell.n, shell.l)}))


def _wanted(atom: Atom, count: object, select: object) -> Wanted:
    number = None if count is None else integer("count", count, 1, MOST_LEVELS)
    if select is None:
        return number
    if number not in (None, USUAL_COUNT):
        raise InputError("select says how many levels are wanted: drop count.")
    check_parity_of_j(atom, selection := parse_selection(select))
    return selection


@calculation
def levels(
    atom: Atom | str,
    count: int | None = None,
    method: Method | None = None,
    *,
    select: Mapping[str, int] | None = None,
    breit: bool | None = None,
    qed: bool | None = None,
    recoil: bool | None = None,
    basis: Basis | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    device: Device = None,
) -> Levels:
    """The lowest levels of any J and parity. Every property of them follows their method.

    `count` is ten by default, or for MCDF a number near it that cuts no term.
    `method` is `CI()`, `MCDF()` or `MCRRPA()`: by default CI, and MCDF for an anion that CI cannot bind.
    `select={"1/2-": 1, "3/2+": 2}` takes so many of the lowest levels of each J and parity, in place of a count.
    `breit`, `qed` and `recoil` are as in `ground_state`. Unless given, they are on for CI and off for the others.
    `basis` is by default one that holds the levels, and `device` is where the large products run.
    `checkpoint` names a file in which a long CI keeps its vectors, and from which the same call resumes.

    It warns if there are fewer levels than that, and if a configuration is `missing` among them or `misplaced`.

    >>> from bspline_rpa import units
    >>> found = levels("Fe13+", 2, MCDF("3s 3p"), breit=True)
    >>> print(found.labels[1], f"{1e7 * units.inverse_cm / found.energy[1]:.0f} nm, g = {found[1].g_factor:.4f}")
    3s2 3p 2P3/2 533 nm, g = 1.3324
    """
    plain, basis = corrected(atom, False, False), check_basis(basis)
    wanted = _wanted(plain, count, select)

    def by(method: Method) -> Levels:
        ion, with_breit = hamiltonian_for(plain, method, breit, qed, recoil)
        if isinstance(method, CI):
            solved = _ci_levels(ion, wanted, with_breit, basis, method, checkpoint)
        elif isinstance(method, MCRRPA):
            ground = ground_state(plain, method.active, with_breit, basis, J=0, qed=bool(qed), recoil=bool(recoil))
            solved = roots_about(
                Request.of(ground, dataclasses.replace(method, active=None), None), wanted or USUAL_COUNT
            )
        else:
            assert isinstance(method, MCDF)
            solved = mcdf_levels(ion, method.active, wanted, with_breit, basis)
        return levels_from(solved, method, isinstance(wanted, tuple))

    if (named := check_method(method)) or not is_covered_by_ci(plain):
        if checkpoint is not None and not isinstance(named, CI):
            raise InputError("Only CI resumes from a file: drop checkpoint.")
        return by(named or MCDF())
    try:
        return by(CI())
    except (IntruderError, TooLargeError, ConvergenceError) as error:
        warn(f"{str(error).rpartition(': ')[0]}. So these levels are MCDF, with no correlation of the core.")
        return by(_in_place_of_ci(plain, wanted))
