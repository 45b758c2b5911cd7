"""The lowest levels of any atom or ion."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from .. import operators, units
from .._angular.symmetry import SCALAR, Symmetry
from .._atom.atom import Atom
from .._atom.lowest import excited_configuration
from .._atom.shells import spell
from .._bound.ground import check_basis, corrected, radii
from .._errors import InputError, flag, integer, warn
from .._io import plots
from .._io.table import Column, Table
from .._machine.arrays import Array
from .._machine.devices import Device, choice
from .._one_electron.correlation import Correlation, check_correlation
from .._radial.splines import Basis, Grid, warn_if_coarse
from .._results.calculation import calculation
from .._results.calls import recorded
from .._results.result import Result, result, static
from .averaged import Averaged, averaged
from .frozen import closed_energy
from .grotrian import grotrian
from .naming import Name, cut_terms, number_named
from .one_electron import one_electron, symmetry_of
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

_HIGHLY_CHARGED = 3  # from this charge on, the valence complex alone is good to a few percent
_FINE = 0.005  # hartree; a cut term has moved intervals by over 100 cm⁻¹


@result
class Levels(Result):
    """Levels in rising order. `found[1]` or `found["3s2 3p 2P3/2"]` is one of them.

    `g_factor` has the anomalous moment if there is `qed`, and is NaN for J=0.
    """

    total_energy: Array
    g_factor: Array
    _names: tuple[Name, ...] = static()
    _symmetries: tuple[Symmetry, ...] = static()
    _theory: Theory = static()
    _device: Device = static(default=None)

    def __len__(self) -> int:
        return len(self._names)

    def __iter__(self) -> Iterator["Level"]:
        return (self[i] for i in range(len(self)))

    def __getitem__(self, key: int | str) -> "Level":
        return level_of(self, self._number(key))

    def _number(self, key: Any) -> int:
        if isinstance(key, str):
            return number_named(self._names, key)
        return integer("The number of a level", key, -len(self), len(self) - 1) % len(self)

    @property
    def atom(self) -> Atom:
        return self._theory.atom

    @property
    def basis(self) -> Basis:
        return self._theory.basis

    @property
    def breit(self) -> bool:
        return self._theory.breit

    @property
    def qed(self) -> bool:
        return self.atom._corrections.qed

    @property
    def recoil(self) -> bool:
        return self.atom._corrections.recoil

    @property
    def method(self) -> str:
        """Either "mcdf", or "valence" for one or two electrons that are correlated with a frozen core."""
        return self._theory.method

    @property
    def core(self) -> str:
        return spell(self._theory.space.core)

    @property
    def active(self) -> str | None:
        return spell(self._theory.space.active) or None

    @property
    def energy(self) -> Array:
        """Above the lowest of these levels."""
        return self.total_energy - self.total_energy[0]

    @property
    def uncertainty(self) -> Array:
        """Of `energy`, for two electrons outside a core: what the orders left out may add. Otherwise NaN."""
        return np.full(len(self), np.nan) if (known := self._theory.uncertainty) is None else known

    @property
    def J(self) -> Array:
        return np.array([symmetry.J for symmetry in self._symmetries], dtype=float)

    @property
    def parity(self) -> Array:
        """+1 or −1."""
        return np.array([-1 if symmetry.odd else 1 for symmetry in self._symmetries])

    @property
    def labels(self) -> tuple[str, ...]:
        """In LS coupling, or in jj where that is purer."""
        return tuple(str(name.shown) for name in self._names)

    @property
    def ls_labels(self) -> tuple[str, ...]:
        return tuple(str(name.ls) for name in self._names)

    @property
    def weights(self) -> Array:
        """The share of each level that its label describes."""
        return np.array([name.shown.weight for name in self._names])

    def _by_orbital(self, values: Array) -> dict[str, Any]:
        return dict(zip(map(str, self._theory.radial.shells), values, strict=True))

    @property
    def orbital_energies(self) -> dict[str, float]:
        """The diagonal Lagrange multipliers, for one electron. An orbital that no level occupies is left out."""
        return self._by_orbital(self._theory.radial.energies)

    @property
    def mean_radii(self) -> dict[str, float]:
        grid = self._grid
        return {name: (values**2).sum(0) @ (grid.r * grid.w) for name, values in self.orbitals(grid.r).items()}

    def orbitals(self, r: Array) -> dict[str, Array]:
        """The large and small components at the radii `r`, each orbital as an array [(P, Q), r]."""
        return self._by_orbital(self._theory.radial.at(radii(r)))

    @property
    def _grid(self) -> Grid:
        return self._theory.grid

    def _heading(self, what: str) -> tuple[str, ...]:
        return self._theory.heading(what)

    def _facts(self) -> dict[str, Any]:
        return self._theory.facts()

    def plot(self, ax: plots.Axes = None) -> plots.Axes:
        """A Grotrian diagram."""
        return grotrian(ax, f"{self.atom.name}: levels", self.energy, self._names, self._symmetries)

    def _table(self, rows: slice = slice(None)) -> Table:
        uncertain = self._theory.uncertainty is not None
        columns = (
            Column("state", "level", "", self.labels[rows]),
            Column("J", "J", "", self.J[rows], "g"),
            Column("parity", "parity", "", self.parity[rows], "+d"),
            Column("weight", "weight", "", self.weights[rows], ".3f"),
            Column("energy_hartree", "energy", "hartree", self.energy[rows], ".8f"),
            Column("energy_cm", "energy", "1/cm", self.energy[rows] / units.inverse_cm, ".2f"),
            *[Column("uncertainty_cm", "+-", "1/cm", self.uncertainty[rows] / units.inverse_cm, ".1f")] * uncertain,
            Column("g_factor", "g", "", self.g_factor[rows], ".6f"),
        )
        lowest = float(self.total_energy[0])
        heading = *self._theory.heading("levels"), f"total energy of {self.labels[0]}: {lowest:.9f} hartree"
        return Table(heading, columns, self._theory.facts() | {"lowest_energy_hartree": lowest}, "levels")


@result
class Level(Result):
    """One of `levels`, for `hyperfine`, `polarizability` and `c6`."""

    levels: Levels
    number: int = static()

    @property
    def atom(self) -> Atom:
        return self.levels.atom

    @property
    def basis(self) -> Basis:
        return self.levels.basis

    @property
    def label(self) -> str:
        return self.levels.labels[self.number]

    @property
    def weight(self) -> float:
        return float(self.levels.weights[self.number])

    @property
    def J(self) -> float:
        return float(self.levels.J[self.number])

    @property
    def parity(self) -> int:
        return int(self.levels.parity[self.number])

    @property
    def energy(self) -> float:
        return self.levels.energy[self.number]

    @property
    def total_energy(self) -> float:
        return self.levels.total_energy[self.number]

    @property
    def g_factor(self) -> float:
        return self.levels.g_factor[self.number]

    @property
    def _device(self) -> Device:
        return self.levels._device

    def _table(self) -> Table:
        return self.levels._table(slice(self.number, self.number + 1))


@recorded
def level_of(found: Levels, number: int) -> Level:
    return Level(found, number)


def _wrapped(theory: Theory, names: tuple[Name, ...], energies: Array, symmetries: tuple[Symmetry, ...]) -> Levels:
    moment, J = operators.multipole("M1")._build(theory.atom, theory.grid, 0.0), np.array([one.J for one in symmetries])
    reduced = theory.bare([(i, i) for i in range(len(J))], moment)
    g = reduced / np.sqrt(np.where(J > 0, J * (J + 1) * (2 * J + 1), np.nan))
    return Levels(np.array(energies), g, names, symmetries, theory, choice())


def _of_space(atom: Atom, active: object, wanted: int | Selection, breit: bool, basis: Basis | None) -> Levels:
    space = space_for(atom, active, excited=atom.charge >= 0 and wanted not in (1, ((SCALAR, 1),)))
    if not isinstance(wanted, int):
        check_supply(atom, space, wanted)
    if active is None and atom.charge < _HIGHLY_CHARGED and space != space_for(atom, None, excited=False):
        warn(
            f"The closed shells of {atom.name} and its excited levels share their orbitals here, which puts the gap "
            "between them off by a quarter or more: excitations(ground_state(...)) gives that gap better."
        )
    theory, names = averaged(atom, space, wanted, breit, basis)
    bound = sum(root.energy < theory.limit for root in theory.roots)
    if 0 < bound < len(names) and active is None and isinstance(wanted, int):
        return _of_space(atom, spell(space.active), bound, breit, basis)
    if bound < len(names):
        above = f"{', '.join(str(name.shown) for name in names[bound:])} of {atom.name}"
        if atom.charge < 0:
            raise InputError(f"{above}: not bound, as it lies above the neutral atom. Ask for fewer levels.")
        warn(f"{above}: above the ionization limit, so not bound. Autoionization is left out.")
    _warn_if_not_ground(theory, isinstance(wanted, int))
    _warn_if_cut(theory, names)
    if basis is not None:
        warn_if_coarse(atom, basis)
    return _wrapped(theory, names, *zip(*(root[:2] for root in theory.roots), strict=True))


def _warn_if_cut(theory: Averaged, names: tuple[Name, ...]) -> None:
    """A part of a term makes the orbitals of j = l ± 1/2 differ by more than a weak spin-orbit coupling does."""
    terms = [(name.ls.configuration, name.term) for name in names]
    spreads = (np.ptp([r.energy for r, own in zip(theory.roots, terms, strict=True) if own == t]) for t in set(terms))
    if (cut := cut_terms(names)) and any(0 < spread < _FINE for spread in spreads):
        warn(
            f"These levels of {theory.atom.name} hold only a part of {' and '.join(cut)}, which biases the orbitals "
            "and so every fine-structure interval: choose count or select so that terms are whole."
        )


def _warn_if_not_ground(theory: Averaged, lowest: bool) -> None:
    space = theory.solution.model.space
    held = dict(zip(space.orbitals, occupations(space, theory.roots[0]), strict=True))
    if lowest and excited_configuration(theory.atom, held):
        warn(
            f"The lowest level of {theory.atom.name} in this active space has not the ground configuration of the "
            "NIST tables: the space lacks the correlation that orders its configurations."
        )


@calculation
def levels(
    atom: Atom | str,
    active: str | None = None,
    count: int = 10,
    *,
    select: Mapping[str, int] | None = None,
    breit: bool = False,
    qed: bool = False,
    recoil: bool = False,
    correlation: Correlation | None = None,
    basis: Basis | None = None,
    device: Device = None,
) -> Levels:
    """The lowest `count` levels of any J and parity, or all of them where the space has fewer.

    `active` is a complete active space, whose orbitals make the mean energy of the returned levels stationary, with
    weights 2J + 1. `select={"1/2-": 1, "3/2+": 2}` takes so many of the lowest levels of each J and parity instead.
    `correlation` treats one or two electrons outside a frozen core, correlated with it. With neither, an ion like Na
    gets that, and so does one like Sr up to a charge of 2. Any other gets its valence complex;
    `method` tells which. `qed` and `recoil` are as in `ground_state`.

    >>> found = levels("Fe13+", "3s 3p", count=2, breit=True)
    >>> print(found.labels[1], f"{1e7 * units.inverse_cm / found.energy[1]:.0f} nm, g = {found[1].g_factor:.4f}")
    3s2 3p 2P3/2 533 nm, g = 1.3324
    """
    atom = corrected(atom, qed, recoil)
    breit, basis, wanted = flag("breit", breit), check_basis(basis), _wanted(atom, count, select)
    if check_correlation(correlation) and active is not None:
        raise InputError("active and correlation are two ways to the levels: give one of them.")
    if has_two_valence_electrons(atom) and (correlation or (active is None and 0 <= atom.charge < _HIGHLY_CHARGED)):
        pair, names = two_electrons(atom, wanted, breit, basis, correlation or Correlation())
        return _wrapped(pair, names, pair.total_energy, tuple(level.symmetry for level in pair.levels))
    if correlation is not None:
        refuse_more_electrons(atom)
    if correlation is None and (active is not None or atom.charge < 0 or not has_one_valence_electron(atom)):
        return _of_space(atom, active, wanted, breit, basis)
    theory, names = one_electron(atom, wanted, breit, basis, correlation)
    return _wrapped(theory, names, closed_energy(theory.core) + theory.removal, tuple(map(symmetry_of, theory.shells)))


def _wanted(atom: Atom, count: object, select: object) -> int | Selection:
    number = integer("count", count, 1, MOST_LEVELS)
    if select is None:
        return number
    if number != 10:
        raise InputError("select says how many levels are wanted: drop count.")
    check_parity_of_j(atom, selection := parse_selection(select))
    return selection
