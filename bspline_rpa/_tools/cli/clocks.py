"""The commands `magic` and `blackbody`, and the levels that a command names."""

from argparse import Namespace
from typing import Any

from ..._errors import InputError
from ..._io.quantities import energies
from ..._properties.blackbody import blackbody_shift
from ..._properties.crossings import magic_wavelengths, range_of, tune_out_wavelengths
from ..._properties.lookup import levels_named
from ..._states.levels import Level
from ..._states.lowest import method_for
from ..._states.methods import CI, Method
from ..._states.result import Result
from .levels import add_energies, add_levels, asks_for_levels, levels_of, measured_of, named_method
from .options import Parser, atom_of

_NAME = 'a level, such as "5s5p 3P0"'


def add_magic(command: Parser) -> None:
    command.add_argument("states", nargs="+", metavar="LEVEL", help=f"{_NAME}: two for magic, one for tune-out")
    command.add_argument("--range", nargs="+", required=True, metavar="END", help="the two ends, as in 700nm 900nm")
    command.add_argument("--m", nargs="+", help="|m| of each (default: the scalar part)")
    command.add_argument("--angle-deg", type=float, default=0.0, help="between the polarization and the axis")
    add_levels(command)
    add_energies(command)


def add_blackbody(command: Parser) -> None:
    command.add_argument("states", nargs=2, metavar="LEVEL", help=f"{_NAME}: the lower, then the upper")
    command.add_argument("--temperature-k", type=float, default=300.0, help="(default: 300)")
    add_levels(command)
    add_energies(command)


def named(arguments: Any, names: list[str], method: Method | None = None) -> list[Level]:
    if asks_for_levels(arguments):
        return list(map(levels_of(arguments, None, method).__getitem__, names))
    is_open = not (method or arguments.active or arguments.correlation)
    method = method_for(atom_of(arguments), names) if is_open else method
    return levels_named(lambda count: levels_of(Namespace(**vars(arguments) | {"levels": count}), None, method), names)


def _usual(arguments: Any) -> CI | None:
    return CI(arguments.active) if arguments.active and not named_method(arguments) else None


def run_magic(arguments: Any) -> Result:
    count, ends = len(arguments.states), energies(arguments.range).real.ravel()
    if count > 2 or len(m := arguments.m or [None] * count) != count:
        raise InputError("Name one level or two, in quotes, and with --m one sublevel for each.")
    if len(ends) < 2:
        raise InputError("--range needs both ends, as in 700nm 900nm.")
    start, stop = range_of(ends.min(), ends.max())
    options = {"angle_deg": arguments.angle_deg, "energies": measured_of(arguments)}
    first, *other = named(arguments, arguments.states, _usual(arguments))
    if not other:
        return tune_out_wavelengths(first, start, stop, m=m[0], **options)
    return magic_wavelengths(first, other[0], start, stop, m=(m[0], m[1]), **options)


def run_blackbody(arguments: Any) -> Result:
    lower, upper = named(arguments, arguments.states, _usual(arguments))
    return blackbody_shift(lower, upper, arguments.temperature_k, energies=measured_of(arguments))


def add_level(command: Parser) -> None:
    group = command.add_argument_group("level")
    group.add_argument("--state", metavar="LEVEL", help=_NAME)
    group.add_argument("--breakdown", action="store_true", help="list the terms by level, at one frequency")
    add_energies(group)
