"""Each command declares its options and turns them into a result."""

from collections.abc import Callable
from typing import Any

from ..._basis.multipoles import parse_multipole
from ..._errors import InputError, integer
from ..._properties.derivatives.sensitivities import sensitivities
from ..._properties.excitations import excitations
from ..._properties.level_sensitivities import level_sensitivities
from ..._properties.level_transitions import level_lines, level_transitions
from ..._properties.polarizability import frequencies, polarizabilities
from ..._properties.transitions import transitions
from ..._states.levels import Levels
from ..._states.result import Result
from ..._version import __version__
from . import clocks, compare, continuum, hyperfine, levels, outputs, scan, shifts
from .levels import levels_of, needs_levels
from .options import Parser, add_device, add_formats, add_frozen, add_ion, add_method, add_model, add_plot, ground_of


def _roots(function: Callable[..., Result], of_levels: Callable[[Levels, Any], Result]) -> Callable[[Any], Result]:
    def run(arguments: Any) -> Result:
        parse_multipole(arguments.multipole)  # fail before the ground state is worked for
        if needs_levels(arguments):
            return of_levels(levels_of(arguments), arguments)
        return function(ground_of(arguments), arguments.multipole, arguments.count, arguments.method, arguments.frozen)

    return run


def _add_roots(command: Parser) -> None:
    command.add_argument("--multipole", default="E1", help="E1, M1, E2, ...; E0 and M0 for J=0 (default: E1)")
    command.add_argument("--count", type=int, default=6, help="the number of lines (default: 6)")


def _level_lines(found: Levels, arguments: Any) -> Result:
    return level_lines(found, arguments.multipole, arguments.count)


def _transitions(arguments: Any) -> Result:
    measured = levels.measured_of(arguments)
    if needs_levels(arguments):
        if arguments.count is not None:
            if arguments.levels is not None:
                raise InputError("--count and --levels both give the number of levels: drop one.")
            arguments.levels = integer("count", arguments.count, 1, 100) + 1
        options = arguments.rank, not arguments.no_polarization, measured
        return level_transitions(levels_of(arguments), *options, tune=arguments.tune)
    if measured or arguments.tune or arguments.no_polarization:
        raise InputError("--energies, --tune and --no-polarization belong to a set of levels: add --levels.")
    count = 6 if arguments.count is None else arguments.count
    return transitions(ground_of(arguments), count, arguments.rank, arguments.method, arguments.frozen)


def _polarizability(arguments: Any) -> Result:
    omega, options = frequencies(arguments.omega), (arguments.rank, arguments.method, arguments.frozen, arguments.c6)
    if needs_levels(arguments, asked=bool(arguments.state or arguments.breakdown or arguments.energies)):
        return clocks.level_polarizability(arguments, omega)
    return polarizabilities(ground_of(arguments), omega, *options)


def parser() -> Parser:
    top = Parser(prog="bspline-rpa", description="Levels of atoms and ions, and their response to light.")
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
    any_ion = *response, levels.add_open_shell, levels.add_correlation
    command(
        "levels",
        "Levels of any J and parity, with g-factors.",
        levels_of,
        add_ion,
        add_model,
        levels.add_options,
        add_plot,
    )
    lines = *any_ion, _add_roots, add_plot
    command("lines", "Excitation energies, strengths and rates.", _roots(excitations, _level_lines), *lines)
    slopes = _roots(sensitivities, lambda found, _: level_sensitivities(found))
    command("sensitivities", "How lines move with alpha and with the nuclear size.", slopes, *lines)
    either = add_ion, add_model, shifts.add_source, add_plot
    command("isotope-shifts", "Mass and field shifts.", shifts.run_isotope_shifts, *either, shifts.add_isotopes)
    command("breakdown", "Each energy as Coulomb, Breit, QED and recoil terms.", shifts.run_breakdown, *either)
    one = command("polarizability", "Static and dynamic polarizabilities, and C6.", _polarizability, *any_ion)
    one.add_argument("--omega", nargs="+", default=[0.0], help="in hartree, or with a unit; 0.3i is imaginary")
    one.add_argument("--rank", type=int, default=1, help="1 for dipole, 2 for quadrupole, ... (default: 1)")
    one.add_argument("--c6", action="store_true", help="also give C6 between two such atoms")
    clocks.add_level(one)
    command(
        "magic", "Magic and tune-out wavelengths.", clocks.run_magic, add_ion, clocks.add_magic, add_model, add_plot
    )
    command(
        "blackbody",
        "The static blackbody shift of a line.",
        clocks.run_blackbody,
        add_ion,
        clocks.add_blackbody,
        add_model,
    )
    one = command(
        "transitions", "Transitions among the lowest levels, and lifetimes.", _transitions, *any_ion, add_plot
    )
    one.add_argument("--count", type=int, help="the number of excited levels (default: 6, or up to 9 of an open shell)")
    levels.add_energies(one)
    one.add_argument("--tune", action="store_true", help="let the measured levels correct how the terms mix")
    one.add_argument("--no-polarization", action="store_true", help="leave out the response of the core to a photon")
    one.add_argument("--rank", type=int, help="the highest multipole rank (default: 2, or what a level needs to decay)")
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
        "Hyperfine constants of a valence electron, or of any level.",
        hyperfine.run,
        add_ion,
        hyperfine.add_options,
        add_plot,
    )
    command("scan", "One calculation over many ions.", scan.run, scan.add_options, add_model, add_plot)
    command("compare", "Compare with GRASP's orbitals or a table of lines.", compare.run, *any_ion, compare.add_options)
    outputs.add_options(commands.choices)
    return top
