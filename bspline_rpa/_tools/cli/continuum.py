"""The commands of the continuum, whose energies are in eV unless they name a unit."""

from argparse import Namespace
from typing import Any

import numpy as np

from ..._atom.configuration import filling, open_shells
from ..._basis.multipoles import GAUGES
from ..._errors import InputError, collecting, warn
from ..._io.quantities import energies
from ..._properties.autoionization import autoionization
from ..._properties.continuum_request import Ionization, photon_energies
from ..._properties.lookup import levels_named
from ..._properties.photoionization import photoionization
from ..._properties.resonances import resonances
from ..._properties.stieltjes import stieltjes
from ..._properties.wigner_delays import wigner_delays
from ..._states.completeness import OfTheSet
from ..._states.ground import GroundState
from ..._states.levels import Level, Levels
from ..._states.lowest import levels
from ..._states.methods import CI
from ..._states.references import written_out
from ..._states.response_request import Request
from ..._states.result import Result
from ..._states.targets import level_count
from .levels import levels_of
from .options import Parser, atom_of, basis_of, ground_of


def add_options(command: Parser) -> None:
    command.add_argument(
        "--energy",
        "--energies",
        nargs="+",
        metavar="E",
        help='photon energies, in eV or as in "58.4 nm", or ranges start:stop:points',
    )
    add_channels(command)


def add_channels(command: Parser) -> None:
    command.add_argument("--coupled", metavar="SHELLS", help='the shells that respond, such as "3s 3p" (default: all)')
    command.add_argument(
        "--threshold",
        action="append",
        default=[],
        metavar="SHELL=E",
        help="a measured threshold, such as 3p3/2=15.76 or 4S3/2=13.618",
    )


def add_start(command: Parser) -> None:
    group = command.add_argument_group("method", "By default the RRPA for closed shells, and else close coupling.")
    group.add_argument(
        "--method",
        choices=("ci", "rpa", "tda"),
        type=lambda word: word.lower().removeprefix("mcr"),
        metavar="{ci,mcrrpa,tda}",
        help="ci is close coupling; tda is the MCRRPA without de-excitations",
    )
    group.add_argument(
        "--state", metavar="LEVEL", help='the level to start from, such as "1s2s 3S1" (default: the lowest)'
    )


def start_of(arguments: Any) -> GroundState | Level:
    atom, method = atom_of(arguments), arguments.method or (arguments.J and "rpa")
    is_open = not (method or arguments.active) and open_shells(filling(atom._element, atom.electrons))
    if not (method == "ci" or arguments.state or is_open):
        return ground_of(arguments)
    if method not in (None, "ci"):
        raise InputError("The MCRRPA starts from the ground state alone: name a state or that method, not both.")
    options = {name: getattr(arguments, name) for name in ("breit", "qed", "recoil")}

    def lowest(count: int) -> Levels:
        return levels(atom, count, CI(arguments.active), basis=basis_of(arguments), **options)

    return levels_named(lowest, [arguments.state])[0] if arguments.state else lowest(1)[0]


def _method(arguments: Any) -> str:
    return "tda" if arguments.method == "tda" else "rpa"


def add_gauge(command: Parser) -> None:
    command.add_argument("--gauge", choices=GAUGES, type=str.lower, default="length")


def add_angles(command: Parser) -> None:
    command.add_argument("--nondipole", action="store_true", help="add the retarded multipoles, and gamma and delta")
    group = command.add_argument_group("Wigner delays")
    group.add_argument("--delays", action="store_true", help="give the delays by shell in place of the cross sections")
    group.add_argument(
        "--angle", nargs="+", type=float, metavar="DEG", help="the same, also at these angles from the electric vector"
    )
    group.add_argument(
        "--azimuth", type=float, metavar="DEG", help="their azimuth from the photon's direction (default: 90)"
    )


def _in_ev(words: Any) -> Any:
    return photon_energies(energies(words, "ev"))


def options_of(arguments: Any) -> dict[str, Any]:
    measured = {}
    for entry in arguments.threshold:
        shell, equals, energy = entry.rpartition("=")
        if not equals or len(values := _in_ev(energy)) > 1 or shell in measured:
            raise InputError(f"Cannot use the threshold {entry!r}: give each shell once, as in 3p3/2=15.76eV.")
        measured[shell] = float(values[0])
    return {"frozen": arguments.frozen, "coupled": arguments.coupled, "thresholds": measured}


def setup_of(arguments: Any, default: tuple[float, float]) -> tuple[Any, Any, dict[str, Any]]:
    """The ground state, the energies and the options. `default` is a range in units of the first threshold."""
    omega, options = arguments.energy and _in_ev(arguments.energy), options_of(arguments)
    ground, measured = start_of(arguments), options["thresholds"]
    if omega is None:
        if isinstance(ground, Level):
            lowest = min(measured.values(), default=ground.levels.ionization_energy - ground.energy)
        elif ground.J:
            request = Request.of(ground, "tda", arguments.frozen, arguments.coupled, any_j=True)
            lowest = min(measured.values(), default=request.response().thresholds[0])
        else:
            lowest = Ionization.of(ground, "rpa", **options).lowest
        if lowest < 0:
            raise InputError("This level lies above the threshold, so it has no usual range: give the energies.")
        omega = lowest * np.linspace(*default, 400 if arguments.plot else 25)
    return ground, omega, options


def run_photoionization(arguments: Any) -> Result:
    if arguments.stieltjes and arguments.threshold:
        raise InputError("Stieltjes imaging takes no measured thresholds: drop --threshold or --stieltjes.")
    if arguments.stieltjes and (arguments.nondipole or arguments.delays or arguments.angle):
        raise InputError("Stieltjes imaging gives the total cross section of a dipole alone: drop --stieltjes.")
    if arguments.azimuth is not None and not arguments.angle:
        raise InputError("An azimuth belongs to the angles of delays: drop --azimuth, or give those too.")
    ground, omega, options = setup_of(arguments, (1.001, 4.0))
    if arguments.stieltjes:
        return stieltjes(ground, omega, arguments.gauge, _method(arguments), options["frozen"], options["coupled"])
    found = photoionization(
        ground, omega, arguments.gauge, _method(arguments), **options, nondipole=arguments.nondipole
    )
    if arguments.delays or arguments.angle:
        return wigner_delays(found, arguments.angle or (), 90.0 if arguments.azimuth is None else arguments.azimuth)
    return found


def run_resonances(arguments: Any) -> Result:
    ground, omega, options = setup_of(arguments, (1.0, 2.5))
    return resonances(
        ground, omega.min(), omega.max(), arguments.multipole, arguments.n_max, _method(arguments), **options
    )


def run_autoionization(arguments: Any) -> Result:
    """Its references are always configurations, and it takes all their levels unless it is told a number."""
    count = None
    if arguments.references:
        words = [word.strip() for word in arguments.references.split(",") if word.strip()]
        count = sum(level_count(written_out(atom_of(arguments), word)) for word in words)
        arguments = Namespace(**vars(arguments) | {"references": ",".join(words) + ","})
    with collecting() as warnings:
        found = levels_of(arguments, count)
    for message in (message for message in warnings if not isinstance(message, OfTheSet)):
        warn(message)
    return autoionization(found)
