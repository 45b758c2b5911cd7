"""Each command declares its options and turns them into a result."""

from collections.abc import Callable
from typing import Any

from .._observables.excitations import excitations
from .._observables.polarizability import frequencies, polarizability_table
from .._observables.request import parse_multipole
from .._observables.result import Result, Tabulated
from .._observables.transitions import transitions
from .._version import __version__
from . import scan
from .options import Parser, add_formats, add_ion, add_model, add_response, frequency, ground_of


def _lines(arguments: Any) -> Result:
    parse_multipole(arguments.multipole)  # fail before the ground state is worked for
    return excitations(ground_of(arguments), arguments.multipole, arguments.count, arguments.method, arguments.frozen)


def _transitions(arguments: Any) -> Result:
    return transitions(ground_of(arguments), arguments.count, arguments.rank, arguments.method, arguments.frozen)


def _polarizability(arguments: Any) -> Result:
    omega, options = frequencies(arguments.omega), (arguments.rank, arguments.method, arguments.frozen, arguments.c6)
    return Tabulated(polarizability_table(ground_of(arguments), omega, *options))


def parser() -> Parser:
    top = Parser(prog="bspline-rpa", description="The response of atoms and ions to light, by the MCRRPA.")
    top.add_argument("--version", action="version", version=f"bspline-rpa {__version__}")
    commands = top.add_subparsers(title="commands", required=True, metavar="COMMAND")

    def command(name: str, summary: str, run: Callable[[Any], Result], *groups: Callable[[Parser], None]) -> Parser:
        one = commands.add_parser(name, help=summary, description=summary)
        one.set_defaults(run=run)
        for add in (*groups, add_formats):
            add(one)
        return one

    response = add_ion, add_model, add_response
    command("ground", "The Dirac-Fock or MCDF ground state.", ground_of, add_ion, add_model)
    one = command("lines", "Excitation energies, strengths and rates.", _lines, *response)
    one.add_argument("--multipole", default="E1", help="E1, M1, E2, ...; E0 and M0 for J=0 (default: E1)")
    one.add_argument("--count", type=int, default=6, help="the number of lines (default: 6)")
    one = command("polarizability", "Static and dynamic polarizabilities, and C6.", _polarizability, *response)
    one.add_argument("--omega", type=frequency, nargs="+", default=[0.0], help="in hartree; 0.3i is imaginary")
    one.add_argument("--rank", type=int, default=1, help="1 for dipole, 2 for quadrupole, ... (default: 1)")
    one.add_argument("--c6", action="store_true", help="also give C6 between two such atoms")
    one = command("transitions", "Transitions among the lowest levels, and lifetimes.", _transitions, *response)
    one.add_argument("--count", type=int, default=6, help="the number of excited levels (default: 6)")
    one.add_argument("--rank", type=int, default=2, help="the highest multipole rank (default: 2)")
    command("scan", "One calculation over many ions.", scan.run, scan.add_options, add_model)
    return top
