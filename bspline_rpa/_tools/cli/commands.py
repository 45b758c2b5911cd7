"""Each command declares its options and turns them into a result."""

from collections.abc import Callable
from typing import Any

from ..._basis.multipoles import parse_multipole
from ..._errors import InputError, integer
from ..._properties.polarizability import open_shell_table, polarizability_table
from ..._properties.polarizability_breakdown import polarizability_breakdown
from ..._properties.transitions import ground_term_lines, transitions
from ..._released import sensitivities
from ..._states.excitations import excitations
from ..._states.ground_term import has_momentum, parse_momentum
from ..._states.levels import Levels
from ..._states.methods import MCRRPA
from ..._states.response_polarizability import frequencies
from ..._states.result import Result
from ..._version import __version__
from . import clocks, compare, continuum, hyperfine, levels, outputs, recombination, scan, shifts, two_photon
from .levels import levels_of, measured_of, response_options, takes_response
from .options import (
    Parser,
    add_device,
    add_formats,
    add_frozen,
    add_ion,
    add_model,
    add_moments,
    add_momentum,
    add_plot,
    atom_of,
    ground_of,
)


def _roots(function: Callable[..., Result], of_levels: Callable[[Levels, Any], Result]) -> Callable[[Any], Result]:
    def run(arguments: Any) -> Result:
        parse_multipole(arguments.multipole)  # fail before the ground state is worked for
        if not takes_response(arguments, before_ci=True) or levels.asks_for_levels(arguments):
            return of_levels(levels_of(arguments), arguments)
        return function(ground_of(arguments), arguments.multipole, arguments.count, *response_options(arguments))

    return run


def _add_roots(command: Parser) -> None:
    command.add_argument("--multipole", default="E1", help="E1, M1, E2, ...; E0 and M0 for J=0 (default: E1)")
    command.add_argument("--count", type=int, default=6, help="the number of lines (default: 6)")


def _lines(found: Levels, arguments: Any) -> Result:
    return ground_term_lines(found, arguments.multipole, arguments.count)


def _transitions(arguments: Any) -> Result:
    options = arguments.rank, not arguments.no_polarization, measured_of(arguments)
    method, usual = (MCRRPA(arguments.active), 7) if takes_response(arguments) else (None, None)
    if arguments.count is not None:
        if arguments.levels is not None:
            raise InputError("--count and --levels both give the number of levels: drop one.")
        usual = integer("count", arguments.count, 1, 100) + 1
    found = levels_of(arguments, usual, method)
    return transitions(found, *options, tune=arguments.tune, second_order=not arguments.no_second_order)


def _polarizability(arguments: Any) -> Result:
    omega, measured = frequencies(arguments.omega), measured_of(arguments)
    if arguments.breakdown and (arguments.rank != 1 or arguments.c6):
        raise InputError("A breakdown is for the dipole polarizability alone: drop --rank and --c6.")
    if arguments.breakdown and arguments.F:
        raise InputError("A breakdown is for a level without its hyperfine structure: drop F.")
    if arguments.state:
        (level,) = clocks.named(arguments, [arguments.state])
    else:
        is_response = takes_response(arguments) and not (measured or arguments.F)
        if is_response and has_momentum(atom_of(arguments), arguments.active, parse_momentum(arguments.J)):
            if arguments.breakdown or arguments.c6:
                raise InputError("The MCRRPA of a level of J > 0 gives the polarizability alone: use another method.")
            return open_shell_table(ground_of(arguments), omega, arguments.rank, *response_options(arguments))
        level = levels_of(arguments, 1, MCRRPA(arguments.active) if is_response else None)[0]
    if arguments.breakdown:
        return polarizability_breakdown(level, omega, energies=measured)
    return polarizability_table(level, omega, arguments.rank, arguments.c6, measured, arguments.F, True)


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

    response = add_ion, add_model, continuum.add_start, add_frozen, add_momentum
    of_levels = add_ion, levels.add_method, add_model
    command("ground", "The Dirac-Fock or MCDF ground state.", ground_of, add_ion, add_model, add_momentum, add_plot)
    counted, any_ion = (*of_levels, add_frozen, levels.add_count, add_plot), (*of_levels, add_frozen, levels.add_levels)
    command("levels", "Levels of any J and parity, with g-factors.", levels_of, *counted)
    lines = *any_ion, _add_roots, add_plot
    command("lines", "Excitation energies, strengths and rates.", _roots(excitations, _lines), *lines, add_momentum)
    slopes = _roots(sensitivities, lambda found, _: sensitivities(found))
    command("sensitivities", "How lines move with alpha and with the nuclear size.", slopes, *lines)
    either = *counted, shifts.add_multipole
    command("isotope-shifts", "Mass and field shifts.", shifts.run_isotope_shifts, *either, shifts.add_isotopes)
    command("breakdown", "Each energy as Coulomb, Breit, QED and recoil terms.", shifts.run_breakdown, *either)
    one = command(
        "polarizability", "Static and dynamic polarizabilities, and C6.", _polarizability, *any_ion, add_momentum
    )
    one.add_argument("--omega", nargs="+", default=[0.0], help="in hartree, or with a unit; 0.3i is imaginary")
    one.add_argument("--rank", type=int, default=1, help="1 for dipole, 2 for quadrupole, ... (default: 1)")
    one.add_argument("--c6", action="store_true", help="also give C6 between two such atoms")
    clocks.add_level(one)
    add_plot(one)
    clocks.add_commands(command, *of_levels)
    command("magic", "Magic and tune-out wavelengths.", clocks.run_magic, *of_levels, clocks.add_magic, add_plot)
    command(
        "blackbody", "The static blackbody shift of a line.", clocks.run_blackbody, *of_levels, clocks.add_blackbody
    )
    one = command(
        "transitions", "Transitions among the lowest levels, and lifetimes.", _transitions, *any_ion, add_plot
    )
    one.add_argument("--count", type=int, help="the number of excited levels (default: about 9; 6 in the MCRRPA)")
    levels.add_energies(one)
    add_moments(one)
    one.add_argument("--tune", action="store_true", help="let the measured levels correct how the terms mix")
    one.add_argument("--no-second-order", action="store_true", help="leave out two-photon and hyperfine-induced decay")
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
        continuum.add_angles,
    )
    one.add_argument("--stieltjes", action="store_true", help="image the total cross section from moments")
    one = command(
        "resonances", "Autoionizing resonances in a range of energies.", continuum.run_resonances, *response, *spectra
    )
    one.add_argument("--multipole", default="E1", help="the symmetry, as for `lines` (default: E1)")
    one.add_argument("--n-max", type=float, default=20, help="the highest effective quantum number (default: 20)")
    command(
        "autoionization",
        "Auger rates, widths and fluorescence yields.",
        continuum.run_autoionization,
        *of_levels,
        levels.add_count,
        add_plot,
    )
    two = *response, *spectra, continuum.add_gauge, two_photon.add_second
    command("two-photon", "Ionization by two photons, of one colour or two.", two_photon.run_two_photon, *two)
    two = *response, two_photon.add_sidebands, continuum.add_channels, continuum.add_gauge, add_plot
    command("rabbitt", "Phases and delays of RABBITT sidebands.", two_photon.run_rabbitt, *two)
    command(
        "hyperfine", "Hyperfine constants of any level.", hyperfine.run, *of_levels, hyperfine.add_options, add_plot
    )
    command("recombination", "Radiative recombination.", recombination.run, recombination.add_options, add_plot)
    command("scan", "One calculation over many ions.", scan.run, scan.add_options, add_model, add_plot)
    command("compare", "Compare with GRASP's orbitals or a table of lines.", compare.run, *any_ion, compare.add_options)
    outputs.add_options(commands.choices)
    return top
