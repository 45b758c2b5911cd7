"""The commands for light shifts and for decays of second order, and the levels that a command names."""

from argparse import Namespace
from collections.abc import Callable
from typing import Any

import numpy as np

from ..._basis.multipoles import GAUGES
from ..._errors import InputError, integer
from ..._io.quantities import MOST_ENERGIES, energies
from ..._properties.blackbody import blackbody_shift
from ..._properties.crossings import magic_wavelengths, range_of, tune_out_wavelengths
from ..._properties.hyperfine_decay import hyperfine_induced_decay
from ..._properties.lookup import levels_named
from ..._properties.quadrupole import quadrupole_table
from ..._properties.two_photon_decay import two_photon_decay
from ..._states.levels import Level
from ..._states.lowest import method_for
from ..._states.methods import CI, Method
from ..._states.result import Result
from .levels import add_energies, add_levels, asks_for_levels, levels_of, measured_of, named_method
from .options import Parser, add_moments, add_plot, atom_of

_NAME = 'a level, such as "5s5p 3P0"'


def add_magic(command: Parser) -> None:
    command.add_argument("states", nargs="+", metavar="LEVEL", help=f"{_NAME}: two for magic, one for tune-out")
    command.add_argument("--range", nargs="+", required=True, metavar="END", help="the two ends, as in 700nm 900nm")
    command.add_argument("--F", nargs="+", help="the hyperfine level of each")
    command.add_argument("--m", nargs="+", help="the sublevel of each, as 3/2 or -1.5 (default: the scalar part)")
    light = "linear, sigma+, sigma-, or x,y,z with z along the axis, as 1,0.5j,0 (default: linear)"
    command.add_argument("--polarization", default="linear", help=light)
    command.add_argument("--angle-deg", type=float, default=0.0, help="of a linear polarization or a circular beam")
    add_moments(command)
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


def _polarization(word: str) -> str | list[complex]:
    try:
        return [complex(one.replace("i", "j").replace(" ", "")) for one in word.split(",")] if "," in word else word
    except ValueError:
        return word


def run_magic(arguments: Any) -> Result:
    count, ends = len(arguments.states), energies(arguments.range).real.ravel()
    if count > 2 or len(m := arguments.m or [None] * count) != count:
        raise InputError("Name one level or two, in quotes, and with --m one sublevel for each.")
    if len(F := arguments.F or [None] * count) != count:
        raise InputError("Name one F for each level.")
    if len(ends) < 2:
        raise InputError("--range needs both ends, as in 700nm 900nm.")
    start, stop = range_of(ends.min(), ends.max())
    options = {"angle_deg": arguments.angle_deg, "energies": measured_of(arguments)}
    options["polarization"] = _polarization(arguments.polarization)
    first, *other = named(arguments, arguments.states, _usual(arguments))
    if not other:
        return tune_out_wavelengths(first, start, stop, F=F[0], m=m[0], **options)
    return magic_wavelengths(first, other[0], start, stop, F=(F[0], F[1]), m=(m[0], m[1]), **options)


def run_blackbody(arguments: Any) -> Result:
    lower, upper = named(arguments, arguments.states, _usual(arguments))
    return blackbody_shift(lower, upper, arguments.temperature_k, energies=measured_of(arguments))


def add_level(command: Parser) -> None:
    group = command.add_argument_group("level")
    group.add_argument("--state", metavar="LEVEL", help=_NAME)
    group.add_argument("--breakdown", action="store_true", help="list the terms by level, at one frequency")
    group.add_argument("--F", help="its hyperfine level")
    add_energies(group)
    add_moments(command)


def _add_decay(command: Parser) -> None:
    command.add_argument("states", nargs=2, metavar="LEVEL", help=f"{_NAME}: the upper, then the lower")
    add_levels(command)
    add_energies(command)


def _add_two_photons(command: Parser) -> None:
    command.add_argument("--multipoles", nargs="+", help="pairs of photons, as 2E1 E1M2 (default: the lowest)")
    command.add_argument("--points", type=int, help="of the spectrum (default: 21, or 201 in a picture)")
    command.add_argument("--gauge", choices=GAUGES, type=str.lower, default="length")


def _run_two_photons(arguments: Any) -> Result:
    usual = 21 if arguments.plot is None else 201
    points = usual if arguments.points is None else integer("The number of points", arguments.points, 2, MOST_ENERGIES)
    options = {"multipoles": arguments.multipoles, "gauge": arguments.gauge, "energies": measured_of(arguments)}
    upper, lower = named(arguments, arguments.states, _usual(arguments))
    return two_photon_decay(upper, lower, np.linspace(0, 1, points), **options)


def _run_induced(arguments: Any) -> Result:
    upper, lower = named(arguments, arguments.states, _usual(arguments))
    return hyperfine_induced_decay(upper, lower, energies=measured_of(arguments))


def _add_quadrupole(command: Parser) -> None:
    command.add_argument("state", metavar="LEVEL", help=_NAME)
    command.add_argument("--F", help="its hyperfine level")
    add_levels(command)


def _run_quadrupole(arguments: Any) -> Result:
    return quadrupole_table(named(arguments, [arguments.state], _usual(arguments))[0], arguments.F)


def add_commands(command: Callable[..., Parser], *of_levels: Callable[[Parser], None]) -> None:
    command(
        "quadrupole", "The quadrupole moment of a level.", _run_quadrupole, *of_levels, _add_quadrupole, add_moments
    )
    decay = *of_levels, _add_decay
    command("two-photon-decay", "The rate and spectrum.", _run_two_photons, *decay, _add_two_photons, add_plot)
    command("hyperfine-decay", "The rate that the nuclear moments induce.", _run_induced, *decay, add_moments)
