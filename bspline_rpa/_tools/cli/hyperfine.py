"""The command `hyperfine`."""

from typing import Any

from ..._atom.shells import Shell
from ..._errors import InputError
from ..._io.quantities import spin_in
from ..._mbpt.terms import APPROXIMATIONS
from ..._properties.hyperfine import hyperfine
from ..._properties.level_hyperfine import level_hyperfine
from ..._properties.lookup import names_level
from ..._states.correlation import Correlation
from ..._states.one_electron import ground_shell
from ..._states.result import Result, Tabulated
from ..._states.space import has_one_valence_electron, has_two_valence_electrons
from ..._states.two_electrons import TwoElectrons
from ..._states.valence_request import valence_shell
from ...operators import _MAGNETIZATIONS
from .clocks import named
from .levels import add_open_shell, levels_of
from .options import Parser, add_basis, add_core, add_corrections, atom_of, basis_of, corrections_of


def add_options(command: Parser) -> None:
    command.add_argument(
        "state", nargs="?", help='of the valence electron, as 7p3/2, or a level, as "2p3 4S3/2" (default: the lowest)'
    )
    command.add_argument(
        "--level", choices=APPROXIMATIONS, type=str.lower, help="(default: df+rpa, and full for two valence electrons)"
    )
    command.add_argument("--breakdown", action="store_true", help="list the contributions by shell and excitation")
    group = command.add_argument_group("nuclear moments")
    group.add_argument("--spin", help="I, such as 5/2; with it the splittings are given too")
    group.add_argument("--moment", type=float, help="the magnetic moment in nuclear magnetons")
    group.add_argument("--g-factor", type=float, help="moment/spin, in place of the moment (default: 1)")
    group.add_argument("--quadrupole-barn", type=float, help="the quadrupole moment")
    group.add_argument("--magnetization", choices=_MAGNETIZATIONS, type=str.lower, default="point")
    group = command.add_argument_group("core")
    add_core(group)
    group.add_argument("--relaxed", action="store_true", help="let it adjust to the valence electron (level df only)")
    group = command.add_argument_group("correlation", "For the levels from brueckner on.")
    group.add_argument("--shells", help='the core shells that pairs leave, such as "6s 6p" (default: all)')
    group.add_argument("--l-max", type=int, help="the highest partial wave (default: 5 above the occupied ones)")
    group.add_argument("--no-extrapolation", action="store_true", help="leave out the waves beyond it")
    group.add_argument("--no-screening", action="store_true", help="keep the level full to second order")
    group.add_argument(
        "--orbitals", type=int, help="optimized pairs of orbitals for each pair excitation (default: the whole basis)"
    )
    add_open_shell(command)
    command.add_argument("--active", metavar="SHELLS", help="the active space of the levels")
    command.add_argument("--breit", action="store_true", help="add the Breit interaction to the levels")
    add_corrections(command)
    add_basis(command)


def _valence_state(arguments: Any) -> Shell | None:
    """None if the state is to be found among levels."""
    if (arguments.active, arguments.levels, arguments.select) != (None, None, None):
        return None
    atom = atom_of(arguments)
    if arguments.state is None:
        return ground_shell(atom) if has_one_valence_electron(atom) else None
    return None if names_level(atom, arguments.state) else valence_shell(atom, arguments.state)


def run(arguments: Any) -> Result:
    if arguments.breakdown and arguments.plot is not None:
        raise InputError("The picture shows the parts, not their rows: drop --breakdown or --plot.")
    correlation = Correlation(
        arguments.shells,
        arguments.l_max,
        not arguments.no_extrapolation,
        not arguments.no_screening,
        arguments.orbitals,
    )
    given = {name: getattr(arguments, name) for name in ("g_factor", "moment", "quadrupole_barn")}
    given["spin"] = spin_in(arguments.spin)
    chosen = None if correlation == Correlation() else correlation
    if (shell := _valence_state(arguments)) is None:
        if arguments.relaxed or (chosen and not has_two_valence_electrons(atom_of(arguments))):
            raise InputError("--relaxed and the options of correlation belong to one valence electron: name its state.")
        arguments.correlation = chosen
        level = named(arguments, [arguments.state])[0] if arguments.state else levels_of(arguments, usual=1)[0]
        usual = None if isinstance(level.levels._theory, TwoElectrons) else "df+rpa"
        constants = level_hyperfine(level, arguments.level or usual, magnetization=arguments.magnetization, **given)
    else:
        options = {
            "relaxed": arguments.relaxed,
            "breit": arguments.breit,
            "correlation": chosen,
            "basis": basis_of(arguments),
        } | corrections_of(arguments)
        constants = hyperfine(
            atom_of(arguments),
            str(shell),
            arguments.level or "df+rpa",
            magnetization=arguments.magnetization,
            **given,
            **options,
        )
    return Tabulated(constants._table(itemized=True)) if arguments.breakdown else constants
