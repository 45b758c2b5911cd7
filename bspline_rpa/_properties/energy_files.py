"""Measured energies from a list of levels, such as NIST's export or CHIANTI's .elvlc."""

from collections.abc import Sequence

import numpy as np

from .._atom.designations import parse_name
from .._errors import InputError, warn
from .._io.files import FilePath
from .._io.listings.listings import FileLevel, LevelTable
from .._io.listings.pairing import candidates, level_pairs
from .._io.listings.tables import of_ion, read_listing
from .._states.levels import Levels


def as_listed(label: str, energy: float, odd: bool, is_ground: bool) -> FileLevel:
    return FileLevel(label, parse_name(label)._replace(odd=odd), energy, is_ground)


def ground_energy(found: Levels) -> float:
    """From the lowest of these levels, which is not the ground level if a selection leaves that out."""
    return min([0.0, *(energy - float(found.total_energy[0]) for energy, _ in found._theory.missed)])


def energies_from(path: FilePath, found: Levels, others: Sequence[FileLevel] = ()) -> dict[str | int, float]:
    """Above the file's ground level: by number for the levels that were found, and by name for the `others`."""
    try:
        table = of_ion(read_listing(path), path, found.atom)
    except InputError as error:  # here nothing names the unit but the file
        raise InputError(str(error).replace(", say, or give --unit", ", say")) from None
    if not isinstance(table, LevelTable):
        raise InputError(f"{path} lists lines, and energies need levels: name a list of those, such as an .elvlc file.")
    own = zip(found.ls_labels, found.energy - ground_energy(found), found.parity, strict=True)
    ours = [as_listed(label, float(energy), bool(parity < 0), energy == 0) for label, energy, parity in own]
    ours += {level.name: level for level in others if level.name not in found.ls_labels}.values()
    rows = [level for level in table.rows if level.is_observed]
    pairs = level_pairs(rows, ours, candidates(rows, ours))
    sure = {
        int(pairs.partner[i]): rows[i].energy or 0.0 for i in np.flatnonzero((pairs.partner >= 0) & ~pairs.doubtful)
    }
    if not any(sure.values()):
        raise InputError(
            f"{path} has no excited level that is surely one of these of {found.atom.name}: check the ion."
        )
    if lacking := [label for i, label in enumerate(found.labels) if i not in sure]:
        warn(
            f"{', '.join(lacking)}: {path} has no observed level that is surely the same, so the computed energy stays."
        )
    return {k if k < len(found) else ours[k].name: energy for k, energy in sure.items()}
