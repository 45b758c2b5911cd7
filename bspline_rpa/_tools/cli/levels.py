"""The command `levels`, and what the other commands do with an open shell."""

import os
from typing import Any

from ..._atom.configuration import filling, open_shells
from ..._errors import InputError
from ..._mcdf.space import space_of
from ..._states.correlation import Correlation
from ..._states.levels import Levels
from ..._states.lowest import levels
from .options import Parser, atom_of, basis_of, corrections_of


def add_select(command: Any) -> None:
    command.add_argument(
        "--select", nargs="+", metavar="J:N", help="the lowest N levels of each J and parity, as in 1/2-:1 3/2+:2"
    )


def add_options(command: Parser) -> None:
    command.add_argument(
        "--count", dest="levels", type=int, help="the number of levels (default: whole terms, up to 10)"
    )
    add_select(command)
    add_correlation(command)


def add_correlation(command: Parser) -> None:
    command.add_argument(
        "--correlation", action="store_true", help="treat one or two electrons outside a correlated core"
    )


def add_open_shell(command: Parser) -> None:
    group = command.add_argument_group("open shells", "An ion with no J=0 reference gets these levels by itself.")
    group.add_argument("--levels", type=int, metavar="N", help="work from the lowest N levels, as the command `levels`")
    add_select(group)


def add_energies(command: Any) -> None:
    given = 'measured levels, as in "3P1=113.2 cm-1", or a file of them, such as an export of NIST or an .elvlc'
    command.add_argument("--energies", nargs="+", metavar="LABEL=E", help=given)


def measured_of(arguments: Any) -> dict[str, str] | str | None:
    words = arguments.energies or []
    if len(words) == 1 and ("=" not in words[0] or os.path.isfile(words[0])):
        return words[0]
    return dict(word.rpartition("=")[::2] for word in words) or None


def selection(words: list[str] | None) -> dict[str, int] | None:
    if words is None:
        return None
    parts = [word.partition(":") for word in " ".join(words).replace(",", " ").split()]
    if not all(count.isdecimal() or not colon for _, colon, count in parts) or len({p[0] for p in parts}) < len(parts):
        raise InputError(f"Cannot read --select {' '.join(words)}: name each J and parity once, as in 1/2-:1 3/2+:2.")
    return {key: int(count or 1) for key, _, count in parts}


def needs_levels(arguments: Any, asked: bool = False) -> bool:
    """Whether they are asked for, or the ion has an open shell from which these options make no reference of J=0."""
    atom = atom_of(arguments)
    if arguments.levels is None and arguments.select is None and not (asked or arguments.correlation):
        try:
            space_of(atom, arguments.active)
            return False
        except InputError:
            if not open_shells(filling(atom._element, atom.electrons)):
                raise
    if arguments.method != "rpa" or arguments.frozen is not None:
        raise InputError(
            f"--method and --frozen belong to a reference of J=0, not to the levels of {atom.name}: drop them."
        )
    return True


def levels_of(arguments: Any, usual: int | None = None) -> Levels:
    """`usual` is their number if none is given."""
    count, select = arguments.levels, selection(arguments.select)
    if count is not None and select is not None:
        raise InputError("--select says how many levels are wanted: drop their number.")
    correlation = Correlation() if (given := getattr(arguments, "correlation", None)) is True else given or None
    options = {"breit": arguments.breit, "correlation": correlation, "basis": basis_of(arguments)}
    count = usual if count is None and select is None else count
    return levels(atom_of(arguments), arguments.active, count, select=select, **options, **corrections_of(arguments))
