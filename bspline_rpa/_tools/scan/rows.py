"""The rows of a scan as a table."""

from ..._basis.multipoles import parse_multipole
from ..._io.table import Column, Table
from ..._states.lines import strength_unit
from .task import Row

ORIGIN = "atom", "version", "calculation"
_FIRST, _LAST = ("Z", "ion"), ("warning", "error", *ORIGIN)
TEXT = {"ion", "state", "label", "upper", "lower", "multipole", "missing_decays", *_LAST}
_UNITS = {"_hartree": "hartree", "_ev": "eV", "_nm": "nm", "_per_s": "1/s", "_s": "s"}


def table_of(rows: list[Row], heading: tuple[str, ...] = (), hidden: tuple[str, ...] = ()) -> Table:
    keys = dict.fromkeys([*_FIRST, *(key for row in rows for key in row if key not in _LAST), *_LAST])
    return Table(heading, tuple(_column(key, rows) for key in keys if key not in hidden))


def _column(key: str, rows: list[Row]) -> Column:
    if key in TEXT or any(isinstance(row.get(key), str) for row in rows):
        return Column(key, key, "", [row.get(key, "") for row in rows])
    style = "" if key == "physical" else ".10g" if "hartree" in key else ".6g"
    return Column(key, key, _unit(key, rows[0]["calculation"]), [row.get(key) for row in rows], style)


def _unit(key: str, calculation: str) -> str:
    """A resumed file holds only the keys, which end in their unit, and the calculation."""
    if key == "alpha_au":
        return f"a0^{2 * int(calculation.partition('rank=')[2].split()[0]) + 1}"
    if key == "line_strength_au":
        return strength_unit(parse_multipole(calculation.partition("multipole=")[2].split()[0]))
    return next((unit for ending, unit in _UNITS.items() if key.endswith(ending)), "")
