"""A table of lines with headings: energies or wavelengths, with f, gf, log gf or A, and maybe their levels."""

import math
import re

from ... import units
from ..._atom.designations import Designation, parse_name
from ..._errors import InputError
from ..quantities import ENERGY_UNITS, LENGTH_UNITS, plain, to_hartree, vacuum_nm
from ..text import TextTable
from .cells import checked, ion_in, level_energy, level_in, parts_of, refusal, unit_of
from .headings import energies_in, is_computed, part_in, strength_in
from .listings import FileLevel, FileLine, LineTable, counted

_NAMES = "label", "state", "term", "upper", "name", "transition", "line", "level"
_MULTIPOLE = re.compile(r"[EM][0-9]|2P|2E1|HF")  # NIST has two photons as 2P, and HF for a hyperfine-induced line
_AIR_FROM_NM = 200.0  # shorter waves do not pass through air, and are given in vacuum whatever the heading


def is_line_header(cells: list[str]) -> bool:
    has_levels = {"lower", "upper"} <= {part.side for part in map(part_in, cells) if part}
    return any(map(energies_in, cells)) and (has_levels or any(map(strength_in, cells)))


def _energy_columns(table: TextTable, given: str | None) -> dict[int, tuple[str, bool]]:
    """Each with its unit and whether it is in air, the observed first. Only that may go without a unit of its own."""
    found = {i: one for i, one in enumerate(map(energies_in, table.header)) if one}
    first, *others = sorted(
        found,
        key=lambda i: (not found[i].unit, found[i].name == "level", is_computed(table.header[i]), found[i].in_air),
    )
    spare = {i: (found[i].unit, found[i].in_air) for i in others if found[i].unit and found[i].name != "level"}
    return {first: (unit_of(table, first, found[first], given), found[first].in_air)} | spare


class _Reader:
    def __init__(self, table: TextTable, unit: str | None) -> None:
        self.table, self.in_air = table, 0
        self.energies = _energy_columns(table, unit)
        kinds = [(strength, i) for i, strength in enumerate(map(strength_in, table.header)) if strength]
        self.strengths = {name.removeprefix("log "): (i, name, size) for (name, size), i in reversed(kinds)}
        headings = list(map(plain, table.header))
        named = (i for name in _NAMES for i, heading in enumerate(headings) if heading == name)
        self.names = [i for i in named if i not in self.energies]
        self.kinds = [i for i, heading in enumerate(headings) if heading in ("type", "multipole")]
        self.lower, self.upper, bare = (parts_of(table, side) for side in ("lower", "upper", ""))
        if not self.upper and bare.keys() & {"term", "configuration"}:
            self.upper = {what: i for what, i in bare.items() if what != "g"}

    @property
    def headings(self) -> list[str]:
        strengths = (column for column, *_ in self.strengths.values())
        return [self.table.header[i] for i in (*self.energies, *sorted(strengths))]

    def _level(self, line: int, parts: dict[str, int]) -> FileLevel:
        part = part_in(self.table.header[parts["energy"]]) if "energy" in parts else None
        energy = None
        if part and part.unit in ENERGY_UNITS:
            energy = level_energy(self.table, line, parts["energy"], part.unit)
        return level_in(self.table, line, parts, energy)

    def _energy(self, line: int) -> float | None:
        """From the first column that has one: NIST leaves out the observed wavelength, or the Ritz one."""
        for column, (unit, in_air) in self.energies.items():
            value = checked(self.table, line, column, lambda x: 1e-30 < x < 1e30, "a positive number")
            if not math.isnan(value):
                if in_air and unit in LENGTH_UNITS and (nm := value * LENGTH_UNITS[unit] / units.nm) >= _AIR_FROM_NM:
                    value, unit, self.in_air = vacuum_nm(nm), "nm", self.in_air + 1
                return to_hartree(value, unit)
        return None

    def _strengths(self, line: int, upper: Designation) -> dict[str, float]:
        found = {}
        for key, (column, name, size) in self.strengths.items():
            if name == "log gf":
                found[key] = 10 ** checked(self.table, line, column, lambda x: abs(x) <= 99, "between -99 and 99")
            else:
                found[key] = size * checked(self.table, line, column, lambda x: 0 <= x <= 1e99, "positive or zero")
        if "gA" in found:
            found.setdefault("A", found.pop("gA") / (math.nan if upper.twice_j is None else upper.twice_j + 1))
        return found

    def line(self, line: int) -> FileLine | None:
        """None for one that names its levels, but has no energy."""
        row, lower, upper = self.table.rows[line], self._level(line, self.lower), self._level(line, self.upper)
        if (energy := self._energy(line)) is None:
            if not (lower.name and upper.name):
                raise refusal(self.table, line, next(iter(self.energies)), "a positive number")
            if lower.energy is None or upper.energy is None or upper.energy <= lower.energy:
                return None
            energy = upper.energy - lower.energy
        label = " ".join(row[self.names[0]].split()) if self.names and self.names[0] not in self.upper.values() else ""
        ends = [] if upper.name else re.split(r"\s[-–—]\s|\s?(?:->|→|<-|←)\s?", label)
        if len(ends) in (1, 2):
            upper = upper._replace(designation=_or_named(upper, ends[-1]))
            lower = lower._replace(designation=_or_named(lower, ends[0])) if len(ends) == 2 else lower
        kind = next((row[i].upper() for i in self.kinds if _MULTIPOLE.fullmatch(row[i].upper())), "")
        strengths = self._strengths(line, upper.designation)
        return FileLine(energy, strengths, lower, upper, kind, label, ion_in(self.table, line), len(ends) == 2)


def _or_named(level: FileLevel, name: str) -> Designation:
    return parse_name(name) if level.designation == Designation() else level.designation


def lines_in(sections: list[TextTable], unit: str | None) -> LineTable:
    if not all(is_line_header(section.header) for section in sections):
        raise InputError(f"{sections[0].name} holds both lines and levels: give each a file of its own.")
    readers = [_Reader(section, unit) for section in sections]
    lines = [reader.line(number) for reader in readers for number in reader.table.rows]
    notes = (
        f"columns read: {'; '.join(dict.fromkeys(heading for reader in readers for heading in reader.headings))}",
        *counted(sum(reader.in_air for reader in readers), "wavelengths converted from standard air to vacuum"),
        *counted(lines.count(None), "rows left out, as they have no energy"),
    )
    return LineTable([line for line in lines if line], notes)
