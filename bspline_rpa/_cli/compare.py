"""The command `compare`."""

from typing import Any

from .._checks.compare import Comparison, compare, reference
from .._radial.multipoles import parse_multipole
from .levels import levels_of, needs_levels
from .options import Parser, ground_of


def add_options(command: Parser) -> None:
    command.add_argument("file", help="a GRASP radial file such as rwfn.out, or a CSV or TSV table of lines")
    group = command.add_argument_group("table of lines")
    group.add_argument("--multipole", default="E1", help="that of the lines (default: E1)")
    group.add_argument("--unit", help="that of the energies, if their heading names none: eV, cm-1, angstrom, ...")


def run(arguments: Any) -> Comparison:
    parse_multipole(arguments.multipole)  # fail before the ground state is worked for
    reference(arguments.file, arguments.unit)
    options = {name: getattr(arguments, name) for name in ("unit", "multipole", "method", "frozen")}
    return compare(levels_of(arguments) if needs_levels(arguments) else ground_of(arguments), arguments.file, **options)
