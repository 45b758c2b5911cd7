"""The command `hyperfine`."""

from typing import Any

from .. import units
from .._errors import InputError
from .._one_electron.hyperfine import hyperfine
from .._one_electron.request import Correlation
from .._results.result import Result, Tabulated
from .._valence.element import LEVELS
from ..operators import _MAGNETIZATIONS
from .options import Parser, add_basis, atom_of, basis_of


def add_options(command: Parser) -> None:
    command.add_argument("state", help="the state of the valence electron, such as 7s or 7p3/2")
    command.add_argument("--level", choices=LEVELS, type=str.lower, default="df+rpa", help="(default: df+rpa)")
    command.add_argument("--breakdown", action="store_true", help="list the contributions by shell and excitation")
    group = command.add_argument_group("nuclear moments")
    group.add_argument("--spin", type=float, help="I, such as 2.5; with it the splittings are given too")
    group.add_argument("--moment", type=float, help="the magnetic moment in nuclear magnetons")
    group.add_argument("--g-factor", type=float, help="moment/spin, in place of the moment (default: 1)")
    group.add_argument("--quadrupole-barn", type=float, help="the quadrupole moment")
    group.add_argument("--magnetization", choices=_MAGNETIZATIONS, type=str.lower, default="point")
    group = command.add_argument_group("core")
    group.add_argument("--core", metavar="SHELLS", help='the closed core, such as "[Ar] 3d" (default: from the ion)')
    group.add_argument("--relaxed", action="store_true", help="let it adjust to the valence electron (level df only)")
    group.add_argument("--c", type=float, default=units.c, help="the speed of light in atomic units")
    group = command.add_argument_group("correlation", "For the levels from brueckner on.")
    group.add_argument("--shells", help='the core shells that pairs leave, such as "6s 6p" (default: all)')
    group.add_argument("--l-max", type=int, help="the highest partial wave (default: 5 above the occupied ones)")
    group.add_argument("--no-extrapolation", action="store_true", help="leave out the waves beyond it")
    group.add_argument("--no-screening", action="store_true", help="keep the level full to second order")
    add_basis(command)


def run(arguments: Any) -> Result:
    if arguments.breakdown and arguments.plot is not None:
        raise InputError("The picture shows the parts, not their rows: drop --breakdown or --plot.")
    correlation = Correlation(
        arguments.shells, arguments.l_max, not arguments.no_extrapolation, not arguments.no_screening
    )
    names = "level", "g_factor", "magnetization", "spin", "moment", "quadrupole_barn", "relaxed"
    constants = hyperfine(
        atom_of(arguments),
        arguments.state,
        correlation=None if correlation == Correlation() else correlation,
        basis=basis_of(arguments),
        **{name: getattr(arguments, name) for name in names},
    )
    return Tabulated(constants._table(itemized=True)) if arguments.breakdown else constants
