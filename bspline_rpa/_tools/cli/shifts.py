"""The commands `isotope-shifts` and `breakdown`, which start from levels or from the lines of the MCRRPA."""

from typing import Any, cast

from ..._atom.masses import pair_of
from ..._basis.multipoles import parse_multipole
from ..._errors import InputError
from ..._properties.energy_breakdown import energy_breakdown
from ..._properties.isotope_shifts import isotope_shifts
from ..._states.excitations import excitations
from ..._states.levels import Levels
from ..._states.lines import Lines
from ..._states.methods import MCRRPA
from ..._states.result import Result
from . import levels
from .options import Parser, atom_of, ground_of


def add_multipole(command: Parser) -> None:
    command.add_argument("--multipole", help="take the MCRRPA lines of this multipole, in place of the levels")


def add_isotopes(command: Parser) -> None:
    group = command.add_argument_group("shifts")
    group.add_argument("--isotopes", type=int, nargs=2, metavar="A", help="give the shift from the first to the second")
    group.add_argument("--delta-r2-fm2", type=float, help="their change of <r^2> (default: from the published radii)")
    group.add_argument("--no-relaxation", action="store_true", help="give plain expectation values")


def _source(arguments: Any) -> Levels | Lines:
    if arguments.multipole is None:
        return levels.levels_of(arguments)
    if arguments.select or arguments.correlation or not isinstance(levels.named_method(arguments), MCRRPA | None):
        raise InputError("These options belong to the levels of another method: drop them, or drop --multipole.")
    parse_multipole(arguments.multipole)  # fail before the ground state is worked for
    count = 6 if arguments.levels is None else arguments.levels
    lines = excitations(ground_of(arguments), arguments.multipole, count, *levels.response_options(arguments))
    return cast(Lines, lines)


def run_isotope_shifts(arguments: Any) -> Result:
    if arguments.isotopes:
        pair_of(atom_of(arguments)._element, arguments.isotopes, arguments.delta_r2_fm2)  # fail before the work
    pair = {"isotopes": arguments.isotopes, "delta_r2_fm2": arguments.delta_r2_fm2}
    return isotope_shifts(_source(arguments), not arguments.no_relaxation, **pair)


def run_breakdown(arguments: Any) -> Result:
    return energy_breakdown(_source(arguments))
