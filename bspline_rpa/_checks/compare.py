"""A result beside the numbers of another code, or of an experiment."""

import os

import numpy as np

from .._bound.excitations import excitations
from .._bound.ground import GroundState
from .._bound.lines import Lines
from .._bound.transitions import Transitions
from .._errors import InputError, collecting, suggestion, warn
from .._io.codes.grasp import RadialOrbital, is_grasp, read_grasp
from .._io.codes.line_table import LineTable, read_lines
from .._io.files import FilePath
from .._levels.levels import Levels
from .._levels.transitions import level_transitions
from .._machine.arrays import Array
from .._results.calls import recorded
from .._results.result import Tabulated, result
from .lines import line_table
from .orbitals import orbital_table

_COUNTS = 6, 12, 24, 48


@result
class Comparison(Tabulated):
    """Our numbers, those of the file, and the differences. `comparison["overlap"]` is a column; a gap is NaN."""

    def __getitem__(self, key: str) -> Array:
        columns = {column.key: column.values for column in self.table.columns}
        if key not in columns:
            raise InputError(f"There is no column {key!r}, only {', '.join(columns)}.{suggestion(str(key), columns)}")
        return np.array(columns[key])


def reference(path: FilePath, unit: str | None) -> dict[str, RadialOrbital] | LineTable:
    """What the file holds is told from its content, not from its name."""
    return read_grasp(path) if is_grasp(path) else read_lines(path, unit)


def _lines_up_to(energy: Array, ground: GroundState, multipole: str, method: str, frozen: str | None) -> Lines:
    """Enough lines to reach beyond these energies, as far as they are bound."""
    for count in _COUNTS:
        with collecting() as warnings:
            lines = excitations(ground, multipole, count, method, frozen)
        bound = energy[energy < lines.threshold]
        if not lines._is_level[-1] or (count > len(bound) and lines.energy[-1] > bound.max(initial=0)):
            break
    for message in warnings:
        warn(message)
    return lines


@recorded
def compare(
    ours: GroundState | Levels | Lines | Transitions,
    path: FilePath,
    *,
    unit: str | None = None,
    multipole: str = "E1",
    method: str = "rpa",
    frozen: str | None = None,
) -> Comparison:
    """Compare with the orbitals of a GRASP radial file, or with a CSV or TSV table of lines.

    A table is matched to the lines of `ours`. Given a ground state, they are computed as by `excitations`, with
    `multipole`, `method` and `frozen`; given levels, as by `transitions`.
    `unit` is that of energies whose heading names none.

    >>> import pathlib, tempfile
    >>> from bspline_rpa import ground_state
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     _ = pathlib.Path(folder, "he.csv").write_text("wavelength (nm), f\\n58.4334, 0.2762")
    ...     found = compare(ground_state("He"), pathlib.Path(folder, "he.csv"))
    >>> print(found["state"], found["energy_difference_percent"].round(1))
    ['1s2p 1P1'] [2.2]
    """
    if not isinstance(ours, GroundState | Levels | Lines | Transitions):
        raise InputError(
            f"compare takes a ground state, levels, lines or transitions and a file, not {type(ours).__name__}."
        )
    theirs, ground = reference(path, unit), ours if isinstance(ours, GroundState | Levels) else ours.ground
    computes_lines = isinstance(theirs, LineTable) and isinstance(ours, GroundState)
    if not computes_lines and (multipole, method, frozen) != ("E1", "rpa", None):
        raise InputError("multipole, method and frozen choose the lines to compute, and here none are: drop them.")
    if not isinstance(theirs, LineTable):
        if unit is not None:
            raise InputError(f"{path} is a GRASP file, which is in atomic units: drop the unit.")
        return Comparison(orbital_table(ground, theirs, os.fspath(path)))
    if isinstance(ours, GroundState):
        ours = _lines_up_to(theirs.energy, ours, multipole, method, frozen)
    ours = level_transitions(ours) if isinstance(ours, Levels) else ours
    return Comparison(line_table(ours, theirs, os.fspath(path)))
