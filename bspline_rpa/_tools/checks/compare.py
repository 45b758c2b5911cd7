"""A result beside the numbers of another code, or of an experiment."""

import os
from typing import cast

import numpy as np

from ..._atom.atom import Atom
from ..._atom.designations import Designation
from ..._basis.multipoles import LARGEST_RANK, multipole_name, parse_multipole
from ..._errors import InputError, collecting, suggestion, warn
from ..._io.files import FilePath
from ..._io.listings.listings import FileLine, LevelTable, LineTable
from ..._io.listings.tables import of_ion, read_listing
from ..._numerics.arrays import Array
from ..._properties.decays import Transitions
from ..._properties.transitions import transitions
from ..._states.calls import recorded
from ..._states.excitations import excitations
from ..._states.ground import GroundState
from ..._states.levels import Levels
from ..._states.lines import Lines
from ..._states.response_request import Request
from ..._states.result import Tabulated, result
from ..codes.grasp import RadialOrbital, is_grasp, read_grasp
from .lines import level_table, line_table
from .orbitals import orbital_table
from .ours import our_levels

_COUNTS = 6, 12, 24, 48


@result
class Comparison(Tabulated):
    """Our numbers, those of the file, and the differences. `comparison["overlap"]` is a column; a gap is NaN."""

    def __getitem__(self, key: str) -> Array:
        columns = {column.key: column.values for column in self.table.columns}
        if key not in columns:
            raise InputError(f"There is no column {key!r}, only {', '.join(columns)}.{suggestion(str(key), columns)}")
        return np.array(columns[key])


def reference(path: FilePath, unit: str | None, atom: Atom) -> dict[str, RadialOrbital] | LineTable | LevelTable:
    """What the file holds for this ion."""
    if is_grasp(path):
        if unit is not None:
            raise InputError(f"{path} is a GRASP file, which is in atomic units: drop the unit.")
        return read_grasp(path)
    return of_ion(read_listing(path, unit), path, atom)


def _may_be_excitation(line: FileLine, ground: Designation, multipole: str) -> bool:
    symmetry = parse_multipole(multipole)
    excited = Designation(twice_j=2 * symmetry.J, odd=symmetry.odd)
    ends = [(line.lower, line.upper), (line.upper, line.lower)][: 1 + line.either_way]
    return line.multipole in ("", multipole_name(symmetry)) and any(
        lower.is_ground is not False and lower.designation.admits(ground) and upper.designation.admits(excited)
        for lower, upper in ends
    )


def _lines_for(theirs: LineTable, ground: GroundState, multipole: str, method: str, frozen: str | None) -> Lines | None:
    """Enough to reach beyond the file's lines from the ground state, as far as they are bound. None if it has none."""
    Request.of(ground, method, frozen)
    lowest = our_levels(ground)[0].designation
    if not len(energy := theirs.energy[[_may_be_excitation(line, lowest, multipole) for line in theirs.rows]]):
        return None
    for count in _COUNTS:
        with collecting() as warnings:
            lines = cast(Lines, excitations(ground, multipole, count, method, frozen))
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
    """Compare with the orbitals of a GRASP radial file, or with a table of lines or of levels.

    A table may be NIST's, CHIANTI's, GRASP's or your own. Its lines are paired with those of `ours`. Given a ground
    state, these are computed as by `excitations`, with `multipole`, `method` and `frozen`; given levels, as by
    `transitions`. `unit` is that of energies whose heading names none.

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
    ground = ours if isinstance(ours, GroundState | Levels) else ours.ground
    theirs, source = reference(path, unit, ground.atom), os.fspath(path)
    if isinstance(theirs, LineTable) and isinstance(ours, GroundState):
        lines = _lines_for(theirs, ours, multipole, method, frozen)
        return Comparison(line_table(ours if lines is None else lines, theirs, source))
    if (multipole, method, frozen) != ("E1", "rpa", None):
        raise InputError("multipole, method and frozen choose the lines to compute, and here none are: drop them.")
    if isinstance(theirs, LineTable):
        ranks = (int(line.multipole[1]) for line in theirs.rows if line.multipole.startswith(("E", "M")))
        ours = transitions(ours, min(max([2, *ranks]), LARGEST_RANK)) if isinstance(ours, Levels) else ours
        return Comparison(line_table(ours, theirs, source))
    if not isinstance(theirs, LevelTable):
        return Comparison(orbital_table(ground, theirs, source))
    if isinstance(ours, GroundState):
        raise InputError(f"{path} lists levels, and a ground state has one: pass levels, transitions or excitations.")
    return Comparison(level_table(ours, theirs, source))
