"""Each command declares its options and turns them into a result."""

from collections.abc import Callable
from typing import Any

from .._bound.excitations import excitations
from .._bound.polarizability import frequencies, polarizabilities
from .._bound.request import parse_multipole
from .._bound.transitions import transitions
from .._derivatives.sensitivities import sensitivities
from .._results.result import Result
from .._version import __version__
from . import compare, continuum, hyperfine, outputs, scan
from .options import Parser, add_device, add_formats, add_frozen, add_ion, add_method, add_model, add_plot, ground_of


def _roots(function: Callable[..., Result]) -> Callable[[Any], Result]:
    def run(arguments: Any) -> Result:
        parse_multipole(arguments.multipole)  # fail before the ground state is worked for
        return function(ground_of(arguments), arguments.multipole, arguments.count, arguments.method, arguments.frozen)

    return run


def _add_roots(command: Parser) -> None:
    command.add_argument("--multipole", default="E1", help="E1, M1, E2, ...; E0 and M0 for J=0 (default: E1)")
    command.add_argument("--count", type=int, default=6, help="the number of lines (default: 6)")


def _transitions(arguments: Any) -> Result:
    return transitions(ground_of(arguments), arguments.count, arguments.rank, arguments.method, arguments.frozen)


def _polarizability(arguments: Any) -> Result:
    omega, options = frequencies(arguments.omega), (arguments.rank, arguments.method, arguments.frozen, arguments.c6)
    return polarizabilities(ground_of(arguments), omega, *options)


def parser() -> Parser:
    top = Parser(prog="bspline-rpa", description="The response of atoms and ions to light, by the MCRRPA.")
    top.add_argument("--version", action="version", version=f"bspline-rpa {__version__}")
    commands = top.add_subparsers(title="commands", required=True, metavar="COMMAND")

    def command(name: str, summary: str, run: Callable[[Any], Result], *groups: Callable[[Parser], None]) -> Parser:
        one = commands.add_parser(name, help=summary, description=summary)
        one.set_defaults(run=run)
        for add in (*groups, add_device, add_formats):
            add(one)
        return one

    response = add_ion, add_model, add_method, add_frozen
    command("ground", "The Dirac-Fock or MCDF ground state.", ground_of, add_ion, add_model, add_plot)
    lines = *response, _add_roots, add_plot
    command("lines", "Excitation energies, strengths and rates.", _roots(excitations), *lines)
    command("sensitivities", "How lines move with alpha and with the nuclear size.", _roots(sensitivities), *lines)
    one = command("polarizability", "Static and dynamic polarizabilities, and C6.", _polarizability, *response)
    one.add_argument("--omega", nargs="+", default=[0.0], help="in hartree, or with a unit; 0.3i is imaginary")
    one.add_argument("--rank", type=int, default=1, help="1 for dipole, 2 for quadrupole, ... (default: 1)")
    one.add_argument("--c6", action="store_true", help="also give C6 between two such atoms")
    one = command(
        "transitions", "Transitions among the lowest levels, and lifetimes.", _transitions, *response, add_plot
    )
    one.add_argument("--count", type=int, default=6, help="the number of excited levels (default: 6)")
    one.add_argument("--rank", type=int, default=2, help="the highest multipole rank (default: 2)")
    spectra = continuum.add_options, add_plot
    one = command(
        "photoionization",
        "Cross sections and angular distributions.",
        continuum.run_photoionization,
        *response,
        *spectra,
        continuum.add_gauge,
    )
    one.add_argument("--stieltjes", action="store_true", help="image the total cross section from moments")
    one = command(
        "resonances", "Autoionizing resonances in a range of energies.", continuum.run_resonances, *response, *spectra
    )
    one.add_argument("--multipole", default="E1", help="the symmetry, as for `lines` (default: E1)")
    one.add_argument("--n-max", type=float, default=20, help="the highest effective quantum number (default: 20)")
    command(
        "two-photon",
        "Two-photon ionization of closed shells.",
        continuum.run_two_photon,
        add_ion,
        add_model,
        add_frozen,
        *spectra,
        continuum.add_gauge,
    )
    command(
        "hyperfine",
        "Hyperfine constants of one valence electron.",
        hyperfine.run,
        add_ion,
        hyperfine.add_options,
        add_plot,
    )
    command("scan", "One calculation over many ions.", scan.run, scan.add_options, add_model, add_plot)
    command(
        "compare", "Compare with GRASP's orbitals or a table of lines.", compare.run, *response, compare.add_options
    )
    outputs.add_options(commands.choices)
    return top
