"""The lines or the levels of another code or of a database, in one form whatever the file."""

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..._atom.designations import Designation
from ..._numerics.arrays import Array

MOST_ROWS = 2_000_000
Ion = tuple[int, int]  # Z and the charge


class FileLevel(NamedTuple):
    name: str = ""
    designation: Designation = Designation()
    energy: float | None = None  # above the ground level
    is_ground: bool | None = None
    serial: str = ""  # what tells it from a level of the same name, where its energy is not known
    g_factor: float | None = None
    ion: Ion | None = None
    is_observed: bool = True


class FileLine(NamedTuple):
    energy: float
    strengths: dict[str, float]  # of "f", "gf" and "A", with NaN for an empty cell
    lower: FileLevel = FileLevel()
    upper: FileLevel = FileLevel()
    multipole: str = ""  # empty for the sum of all
    label: str = ""
    ion: Ion | None = None
    either_way: bool = False  # a label such as "1S0 - 1P1" does not tell which level is the upper one

    @property
    def name(self) -> str:
        both = self.lower.name and self.upper.name and f"{self.lower.name} - {self.upper.name}"
        return self.label or f"{both} {self.multipole}".strip() if both or self.label else self.upper.name


@dataclass(frozen=True)
class LineTable:
    rows: Sequence[FileLine]
    notes: Sequence[str]  # what was read, converted and left out

    @functools.cached_property
    def energy(self) -> Array:
        return np.array([line.energy for line in self.rows])

    @functools.cached_property
    def strengths(self) -> dict[str, Array]:
        names = (name for name in ("f", "gf", "A") if any(name in line.strengths for line in self.rows))
        return {name: np.array([line.strengths.get(name, math.nan) for line in self.rows]) for name in names}


@dataclass(frozen=True)
class LevelTable:
    rows: Sequence[FileLevel]
    notes: Sequence[str]


def counted(count: int, what: str) -> list[str]:
    """A note, if there is cause for one."""
    return [f"{what}: {count:,}"] if count else []
