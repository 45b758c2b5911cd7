"""The command `compare`."""

from typing import Any

from ..._basis.multipoles import parse_multipole
from ..._errors import InputError
from ..._io.listings.listings import LevelTable
from ..checks.compare import Comparison, compare, reference
from .levels import levels_of, needs_levels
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
    if lists_levels and (arguments.method, arguments.frozen) != ("rpa", None):
        raise InputError(f"{arguments.file} lists levels, which --method and --frozen do not apply to: drop them.")
    ours = levels_of(arguments) if lists_levels or needs_levels(arguments) else ground_of(arguments)
    options = {name: getattr(arguments, name) for name in ("unit", "multipole", "method", "frozen")}
    return compare(ours, arguments.file, **options)
