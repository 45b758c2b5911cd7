"""Our lines or levels beside those of a file."""

from collections.abc import Sequence

import numpy as np

from ... import units
from ..._errors import warn
from ..._io.listings.listings import FileLevel, LevelTable, LineTable
from ..._io.listings.pairing import Assignment, candidates, level_pairs
from ..._io.table import Column, Table
from ..._numerics.arrays import Array
from ..._properties.decays import Transitions
from ..._states.ground import GroundState
from ..._states.levels import Levels
from ..._states.lines import Lines
from .line_pairs import line_pairs
from .ours import Ours, our_levels, our_lines

_KEYS = {"f": ("f", ""), "gf": ("gf", ""), "A": ("rate_per_s", "1/s")}


def _beside(key: str, title: str, unit: str, style: str, mine: Array, other: Array) -> list[Column]:
    percent = 100 * (mine / np.where(other != 0, other, np.nan) - 1)
    return [
        Column(key, title, unit, mine, style),
        Column(f"file_{key}", "in file", unit, other, style),
        Column(f"{title}_difference_percent", "difference", "%", percent, "+.3g"),
    ]


def _picked(values: Array, pairs: Assignment) -> Array:
    return np.r_[values, np.nan][pairs.partner]


def _warn_of(pairs: Assignment, what: str, cure: str) -> None:
    if alone := int((pairs.partner < 0).sum()):
        warn(f"{alone} of the {len(pairs.partner)} {what} match none of ours: {cure}.")
    if doubtful := int(pairs.doubtful.sum()):
        warn(
            f"{doubtful} of the {len(pairs.partner)} {what} may have the wrong partner, as the column match says: "
            "another fits nearly as well or is not computed, or the energies lie far apart or in another order."
        )


def _table(result: Ours, what: str, name: str, source: str, notes: Sequence[str], columns: list[Column]) -> Table:
    title = f"{what} against {source}"
    if isinstance(result, GroundState | Levels):
        heading, facts = result._heading(title), result._facts()
    else:
        heading, facts = result._request.heading(title), result._request.facts()
    return Table((*heading, *notes), tuple(columns), facts | {"file": source, "notes": list(notes)}, name)


def _line_cure(result: Ours, theirs: LineTable, pairs: Assignment, ground: FileLevel) -> str:
    alone = [line.lower for line, k in zip(theirs.rows, pairs.partner, strict=True) if k < 0]
    excited = sum(level.is_ground is False or not level.designation.admits(ground.designation) for level in alone)
    if isinstance(result, Transitions):
        return "check the ion and the unit, or use more levels (--levels N), a larger active space or a higher rank"
    among = f"lines between excited levels ({excited} here) need levels or transitions, as with --levels N"
    others = "check the ion, the unit and the multipole, or compute more lines"
    return among if excited == len(alone) else f"{among}; for the rest, {others}" if excited else others


def line_table(result: GroundState | Lines | Transitions, theirs: LineTable, source: str) -> Table:
    """A ground state stands for no line at all."""
    levels, ours, labels = our_levels(result), our_lines(result), [line.name for line in theirs.rows]
    pairs = line_pairs(theirs, levels, ours)
    _warn_of(pairs, f"lines in {source}", _line_cure(result, theirs, pairs, levels[0]))

    def states(numbers: Array) -> list[str]:
        return [levels[numbers[k]].name if k >= 0 else "-" for k in pairs.partner]

    columns = [Column("state", "state", "", states(ours.upper))]
    columns += [Column("lower", "lower", "", states(ours.lower))] * isinstance(result, Transitions)
    columns += [Column("file_label", "in file", "", labels)] * any(labels)
    columns += _beside(
        "energy_ev", "energy", "eV", ".5f", _picked(ours.energy, pairs) / units.eV, theirs.energy / units.eV
    )
    for name, values in theirs.strengths.items():
        columns += _beside(_KEYS[name][0], name, _KEYS[name][1], ".4e", _picked(ours.strengths[name], pairs), values)
    columns.append(Column("match", "match", "", pairs.verdicts))
    what = (
        f"{result.multipole} lines" if isinstance(result, Lines) else "lines" if not len(ours.energy) else "transitions"
    )
    return _table(result, what, "lines", source, theirs.notes, columns)


def level_table(result: Levels | Lines | Transitions, theirs: LevelTable, source: str) -> Table:
    ours, notes = our_levels(result), list(theirs.notes)
    pairs = level_pairs(theirs.rows, ours, candidates(theirs.rows, ours))
    _warn_of(pairs, f"levels in {source}", "check the ion, or use more levels (--levels N) or a larger active space")
    mine, other = _picked(np.array([one.energy for one in ours]), pairs), np.array([one.energy for one in theirs.rows])
    # Ours count from our lowest level, which need not be the file's.
    if anchors := [i for i in np.argsort(other) if pairs.partner[i] >= 0 and 0 in (mine[i], other[i])]:
        shift = other[anchors[0]] - mine[anchors[0]]
        mine, notes = (
            mine + shift,
            notes + [f"ours are shifted to agree at {theirs.rows[anchors[0]].name}"] * bool(shift),
        )
    columns = [
        Column("state", "level", "", [ours[k].name if k >= 0 else "-" for k in pairs.partner]),
        Column("file_label", "in file", "", [level.name for level in theirs.rows]),
        *_beside("energy_cm", "energy", "1/cm", ".2f", mine / units.inverse_cm, other / units.inverse_cm),
    ]
    if isinstance(result, Levels) and any(level.g_factor for level in theirs.rows):
        measured = np.array([level.g_factor for level in theirs.rows], float)
        columns += _beside("g_factor", "g", "", ".5f", _picked(result.g_factor, pairs), measured)
    return _table(result, "levels", "levels", source, notes, [*columns, Column("match", "match", "", pairs.verdicts)])
