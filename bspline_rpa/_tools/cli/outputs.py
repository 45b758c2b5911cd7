"""What a command does with its result: save it, write it for another code, check it and print it."""

from typing import Any

from ..._errors import InputError
from ..._io.files import path_of, writable
from ..._states.result import Result
from ..checks.convergence import Check
from ..codes.chianti import chianti_paths, write_chianti
from ..codes.grasp import write_grasp
from ..saving.saved import save
from .options import Parser

_WRITERS: dict[str, Any] = {"save": save, "grasp": write_grasp, "chianti": write_chianti}
_OTHER_FORMATS = ".csv", ".tsv", ".json", ".txt", ".png", ".pdf", ".svg"


def add_options(commands: dict[str, Parser]) -> None:
    for name, command in commands.items():
        if name != "scan":  # which keeps a CSV file of its own
            command.add_argument("--output", dest="save", metavar="FILE.h5", help="save the result for br.load")
        if name in ("ground", "levels"):
            command.add_argument("--grasp", metavar="FILE", help="write the orbitals as a GRASP radial file")
        if name in ("lines", "transitions", "levels", "autoionization"):
            command.add_argument("--chianti", metavar="NAME", help="write CHIANTI's NAME.elvlc, .wgfa and any .auto")
        command.add_argument(
            "--check", action="store_true", help="repeat in a larger basis and box, and print how many digits hold"
        )


def _named(arguments: Any, *options: str) -> dict[str, str]:
    return {option: path for option in options if (path := getattr(arguments, option, None)) is not None}


def check_paths(arguments: Any) -> None:
    """Before the work, so that it is not done in vain."""
    named = _named(arguments, *_WRITERS)
    if "save" in named and (suffix := path_of(named["save"]).suffix.lower()) in _OTHER_FORMATS:
        raise InputError(f"--output writes HDF5, not {suffix}: end the name in .h5, or redirect --csv or --json.")
    paths = [*chianti_paths(named.pop("chianti"))] if "chianti" in named else []
    paths += map(writable, named.values())
    paths += [path_of(path).resolve() for path in _named(arguments, "plot", "file").values() if path]
    for path in paths:
        if paths.count(path) > 1:
            raise InputError(f"{path} is named twice and would be overwritten: give each file its own name.")


def write(result: Result, arguments: Any) -> None:
    for option, path in _named(arguments, *_WRITERS).items():
        _WRITERS[option](result, path)


def text(result: Result, convergence: Check | None, arguments: Any) -> str:
    """The table of a check is that of its result with more columns, so JSON and CSV stay one document."""
    whole = result if convergence is None else convergence
    if arguments.json or arguments.csv:
        return whole.to_json() if arguments.json else whole.to_csv()
    return str(result) if convergence is None else f"{result}\n\n{convergence}"
