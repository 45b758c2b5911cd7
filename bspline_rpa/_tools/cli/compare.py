"""The command `compare`."""

from typing import Any

from ..._basis.multipoles import parse_multipole
from ..._io.listings.listings import LevelTable
from ..checks.compare import Comparison, compare, reference
from .levels import asks_for_levels, levels_of, response_options, takes_response
from .options import Parser, atom_of, ground_of


def add_options(command: Parser) -> None:
    command.add_argument(
        "file",
        help="a GRASP radial file such as rwfn.out, or a table of lines or of levels",
    )
    group = command.add_argument_group("table of lines")
    group.add_argument("--multipole", default="E1", help="that of the lines (default: E1)")
    group.add_argument("--unit", help="that of the energies, if their heading names none: eV, cm-1, angstrom, ...")


def run(arguments: Any) -> Comparison:
    parse_multipole(arguments.multipole)  # fail before the ground state is worked for
    lists_levels = isinstance(reference(arguments.file, arguments.unit, atom_of(arguments)), LevelTable)
    if lists_levels or not takes_response(arguments, before_ci=True) or asks_for_levels(arguments):
        return compare(levels_of(arguments), arguments.file, unit=arguments.unit, multipole=arguments.multipole)
    method, frozen = response_options(arguments)
    options = {"unit": arguments.unit, "multipole": arguments.multipole, "method": method, "frozen": frozen}
    return compare(ground_of(arguments), arguments.file, **options)
