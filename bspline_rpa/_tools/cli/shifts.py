"""The commands `isotope-shifts` and `breakdown`, which start from levels or from the lines of the MCRRPA."""

from typing import Any

from ..._atom.masses import pair_of
from ..._basis.multipoles import parse_multipole
from ..._errors import InputError
from ..._properties.energy_breakdown import energy_breakdown
from ..._properties.excitations import excitations
from ..._properties.isotope_shifts import isotope_shifts
from ..._properties.lines import Lines
from ..._states.levels import Levels
from ..._states.result import Result
from . import levels
from .options import Parser, add_frozen, add_method, atom_of, ground_of


def add_source(command: Parser) -> None:
    levels.add_options(command)
    command.add_argument("--multipole", help="take the MCRRPA lines of this multipole, in place of the levels")
    add_method(command)
    add_frozen(command)


def add_isotopes(command: Parser) -> None:
    group = command.add_argument_group("shifts")
    group.add_argument("--isotopes", type=int, nargs=2, metavar="A", help="give the shift from the first to the second")
    group.add_argument("--delta-r2-fm2", type=float, help="their change of <r^2> (default: from the published radii)")
    group.add_argument("--no-relaxation", action="store_true", help="give plain expectation values")


def _source(arguments: Any) -> Levels | Lines:
    if arguments.multipole is None:
        if arguments.method != "rpa" or arguments.frozen is not None:
            raise InputError("--method and --frozen belong to the lines of the MCRRPA: add --multipole.")
        return levels.levels_of(arguments)
    if arguments.select is not None or arguments.correlation:
        raise InputError("--select and --correlation belong to levels: drop them, or drop --multipole.")
    parse_multipole(arguments.multipole)  # fail before the ground state is worked for
    count = 6 if arguments.levels is None else arguments.levels
    return excitations(ground_of(arguments), arguments.multipole, count, arguments.method, arguments.frozen)


def run_isotope_shifts(arguments: Any) -> Result:
    if arguments.isotopes:
        pair_of(atom_of(arguments)._element, arguments.isotopes, arguments.delta_r2_fm2)  # fail before the work
    pair = {"isotopes": arguments.isotopes, "delta_r2_fm2": arguments.delta_r2_fm2}
    return isotope_shifts(_source(arguments), not arguments.no_relaxation, **pair)


def run_breakdown(arguments: Any) -> Result:
    return energy_breakdown(_source(arguments))
