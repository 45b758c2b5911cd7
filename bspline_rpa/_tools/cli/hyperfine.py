"""The command `hyperfine`."""

from typing import Any

from ..._errors import InputError
from ..._io.quantities import spin_in
from ..._mbpt.core import closed_shells, lowest_outside
from ..._mbpt.terms import APPROXIMATIONS
from ..._properties.hyperfine import hyperfine
from ..._properties.lookup import names_level
from ..._released import Correlation, earlier_default, valence_hyperfine
from ..._states.one_electron import ground_shell
from ..._states.result import Result, Tabulated
from ..._states.space import (
    has_few_valence_electrons,
    has_one_valence_electron,
    has_two_valence_electrons,
    symmetry_name,
)
from ..._states.valence_request import symmetry_of, valence_shell
from ...operators import _MAGNETIZATIONS
from .clocks import named
from .levels import add_levels, asks_for_levels, levels_of, named_method
from .options import EARLIER, Parser, atom_of, basis_of


def add_options(command: Parser) -> None:
    command.add_argument(
        "state", nargs="?", help='of the valence electron, as 7p3/2, or a level, as "2p3 4S3/2" (default: the lowest)'
    )
    command.add_argument(
        "--approximation", "--level", choices=APPROXIMATIONS, type=str.lower, help="(default: all terms of the method)"
    )
    command.add_argument("--breakdown", action="store_true", help="list the contributions by shell and excitation")
    group = command.add_argument_group("nuclear moments")
    group.add_argument("--spin", help="I, such as 5/2; with it the splittings are given too")
    group.add_argument("--moment", type=float, help="the magnetic moment in nuclear magnetons")
    group.add_argument("--g-factor", type=float, help="moment/spin, in place of the moment (default: 1)")
    group.add_argument("--quadrupole-barn", type=float, help="the quadrupole moment")
    group.add_argument("--magnetization", choices=_MAGNETIZATIONS, type=str.lower, default="point")
    command.add_argument("--relaxed", action="store_true", help=f"{EARLIER}: the core adjusts to one electron, in df")
    command.add_argument("--no-screening", action="store_true", help=f"{EARLIER}: second order for the core")
    add_levels(command)


def _correlation(arguments: Any) -> Correlation | None:
    """The options of CI meant this before there was a method to name."""
    if arguments.method or arguments.core_correlation or arguments.references or arguments.external is not None:
        if arguments.no_screening:
            raise InputError("--no-screening is the earlier word for --core-correlation second-order: use that.")
        return None
    switches = not arguments.no_extrapolation, not arguments.no_screening
    chosen = Correlation(arguments.shells, arguments.l_max, *switches, arguments.orbitals)
    return chosen if chosen != Correlation() or arguments.correlation else None


def _constants(arguments: Any, **nucleus: Any) -> Any:
    atom, state, correlation = atom_of(arguments), arguments.state, _correlation(arguments)
    method = None if correlation else named_method(arguments)
    is_orbital = not names_level(atom, state) if state else has_one_valence_electron(atom)
    if is_orbital and not (method or arguments.active or asks_for_levels(arguments)):
        options = {name: getattr(arguments, name) for name in ("relaxed", "breit", "qed", "recoil")}
        options |= {"correlation": correlation, "basis": basis_of(arguments)}
        return valence_hyperfine(atom, state or str(ground_shell(atom)), arguments.approximation, **nucleus, **options)
    if arguments.relaxed or (correlation and not has_two_valence_electrons(atom)):
        raise InputError("--relaxed and the options of correlation belong to one valence electron: name its state.")
    arguments.correlation = correlation
    if state and is_orbital and method and not asks_for_levels(arguments):
        shell = valence_shell(atom, state)
        count = shell.n - lowest_outside(closed_shells(atom), shell.kappa).n + 1
        arguments.select = [f"{symmetry_name(symmetry_of(shell))}:{count}"]
        level = levels_of(arguments)[-1]
    else:
        # An approximation that is named by itself keeps the theory that it had in earlier releases.
        is_earlier = arguments.approximation and not (method or arguments.active or correlation)
        usual = earlier_default(atom) if is_earlier and not has_few_valence_electrons(atom) else None
        level = named(arguments, [state], usual)[0] if state else levels_of(arguments, 1, usual)[0]
    return hyperfine(level, arguments.approximation, **nucleus)


def run(arguments: Any) -> Result:
    if arguments.breakdown and arguments.plot is not None:
        raise InputError("The picture shows the parts, not their rows: drop --breakdown or --plot.")
    nucleus = {name: getattr(arguments, name) for name in ("g_factor", "moment", "quadrupole_barn", "magnetization")}
    constants = _constants(arguments, spin=spin_in(arguments.spin), **nucleus)
    return Tabulated(constants._table(itemized=True)) if arguments.breakdown else constants
