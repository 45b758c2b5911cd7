"""A set of levels, and one of them."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from .. import units
from .._atom.atom import Atom
from .._basis.splines import Basis, Grid
from .._basis.symmetry import Symmetry
from .._ci.space import Space
from .._errors import integer
from .._io import plots
from .._io.table import Column, Table, rounded
from .._numerics.arrays import Array
from .._numerics.devices import Device
from .calculation import setting
from .calls import recorded
from .completeness import Gap, about
from .grotrian import grotrian
from .ground import InShells, radii
from .methods import Method
from .naming import Name, fitting, has_term, number_named
from .result import Result, result, static
from .theory import Theory


@result
class Levels(InShells):
    """Levels in rising order. `found[1]` or `found["3s2 3p 2P3/2"]` is one of them.

    `g_factor` has the anomalous moment if there is `qed`, and is NaN for J=0.
    """

    total_energy: Array
    g_factor: Array
    _names: tuple[Name, ...] = static()
    _symmetries: tuple[Symmetry, ...] = static()
    _theory: Theory = static()
    _device: Device = static(default=None)
    _gaps: tuple[Gap, ...] = static(default=())
    _method: Method | None = static(default=None)  # as it was asked for

    def __len__(self) -> int:
        return len(self._names)

    def __iter__(self) -> Iterator["Level"]:
        return (self[i] for i in range(len(self)))

    def __getitem__(self, key: int | str) -> "Level":
        return level_of(self, self._number(key))

    def _number(self, key: Any) -> int:
        if isinstance(key, str):
            # A term that several configurations have is that of the lowest level, as in the 2P3/2 of F.
            own = [
                n
                for n in fitting(self._names, key)
                if self._names[n].ls.configuration == self._names[0].ls.configuration
            ]
            return own[0] if len(own) == 1 and has_term(key) else number_named(self._names, key)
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
    def _space(self) -> Space:
        return self._theory.space

    @property
    def method(self) -> Method:
        """The `CI`, `MCDF` or `MCRRPA` that made them, and that their properties follow."""
        return self._method or self._theory.method

    @property
    def physical(self) -> Array:
        """False for a level that the MCRRPA cannot give from an open shell or in an anion."""
        return ~np.isin(np.arange(len(self)), self._theory.doubtful)

    @property
    def energy(self) -> Array:
        """Above the lowest of these levels."""
        return self.total_energy - self.total_energy[0]

    @property
    def uncertainty(self) -> Array:
        """Of `energy`: what the orders and terms that CI leaves out may add. NaN for a frozen core, or if not CI."""
        return np.full(len(self), np.nan) if (known := self._theory.uncertainty) is None else known

    @property
    def reference_weight(self) -> Array:
        """The share of each level that has no electron outside the internal orbitals of a CI. NaN if there are none."""
        return np.full(len(self), np.nan) if (known := self._theory.reference_weight) is None else known

    @property
    def ionization_energy(self) -> float:
        """From the ground level to that of the next ion, by the same method. It is worked out on first use."""
        with setting({"levels": self}):
            return float(self._theory.ionization_energy)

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

    @property
    def missing(self) -> dict[str, float]:
        """The configurations that lie among these levels and are not in the list, each with about its lowest energy."""
        return {gap.configuration: gap.energy - float(self.total_energy[0]) for gap in self._gaps if not gap.misplaced}

    @property
    def misplaced(self) -> tuple[str, ...]:
        """The configurations whose gap from the ground configuration is spoilt by the orbitals that they share."""
        return tuple(gap.configuration for gap in self._gaps if gap.misplaced)

    @property
    def _remarks(self) -> tuple[str, ...]:
        missing = ", ".join(f"{name} (from about {about(energy)})" for name, energy in self.missing.items())
        misplaced = f"misplaced by the shared orbitals: the levels of {', '.join(self.misplaced)}"
        lost = (f"the unstable reference may have lost {self._theory.lost} more",) * bool(self._theory.lost)
        return (f"missing: the levels of {missing}",) * bool(missing) + (misplaced,) * bool(self.misplaced) + lost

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
        uncertain, error = self._theory.uncertainty is not None, self.uncertainty[rows]
        columns = (
            Column("state", "level", "", self.labels[rows]),
            Column("J", "J", "", self.J[rows], "g"),
            Column("parity", "parity", "", self.parity[rows], "+d"),
            Column("weight", "weight", "", self.weights[rows], ".3f"),
            Column("energy_hartree", "energy", "hartree", self.energy[rows], ".8f", error),
            Column(
                "energy_cm", "energy", "1/cm", self.energy[rows] / units.inverse_cm, ".2f", error / units.inverse_cm
            ),
            *[Column("uncertainty_cm", "+-", "1/cm", error / units.inverse_cm, ".2f", error / units.inverse_cm)]
            * uncertain,
            *[Column("reference_weight", "internal", "", self.reference_weight[rows], ".3f")]
            * (self._theory.reference_weight is not None),
            Column("g_factor", "g", "", self.g_factor[rows], ".6f", self._theory.precision / 10),
            *[Column("physical", "physical", "", self.physical[rows])] * (not self.physical.all()),
        )
        lowest = float(self.total_energy[0])
        total = rounded(lowest, ".9f", self._theory.total_precision * abs(lowest))
        heading = *self._theory.heading("levels"), f"total energy of {self.labels[0]}: {total} hartree"
        gaps = {"missing_configurations": list(self.missing), "misplaced_configurations": list(self.misplaced)}
        facts = self._theory.facts() | {"lowest_energy_hartree": lowest} | gaps
        return Table((*heading, *self._remarks), columns, facts, "levels")


@result
class Level(Result):
    """One of `levels`, for the properties of a single level."""

    levels: Levels
    number: int = static()

    @property
    def atom(self) -> Atom:
        return self.levels.atom

    @property
    def basis(self) -> Basis:
        return self.levels.basis

    @property
    def method(self) -> Method:
        return self.levels.method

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
    def uncertainty(self) -> float:
        return self.levels.uncertainty[self.number]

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
