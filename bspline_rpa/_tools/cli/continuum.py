"""The commands of the continuum, whose energies are in eV unless they name a unit."""

from typing import Any

import numpy as np

from ..._basis.multipoles import GAUGES
from ..._errors import InputError
from ..._io.quantities import energies
from ..._properties.continuum_request import Ionization, photon_energies
from ..._properties.photoionization import photoionization
from ..._properties.resonances import resonances
from ..._properties.stieltjes import stieltjes
from ..._properties.two_photon import two_photon_ionization
from ..._states.result import Result
from .options import Parser, ground_of


def add_options(command: Parser) -> None:
    command.add_argument(
        "--energy",
        "--energies",
        nargs="+",
        metavar="E",
        help='photon energies, in eV or as in "58.4 nm", or ranges start:stop:points',
    )
    command.add_argument("--coupled", metavar="SHELLS", help='the shells that respond, such as "3s 3p" (default: all)')
    command.add_argument(
        "--threshold", action="append", default=[], metavar="SHELL=E", help="a measured threshold, such as 3p3/2=15.76"
    )


def add_gauge(command: Parser) -> None:
    command.add_argument("--gauge", choices=GAUGES, type=str.lower, default="length")


def _in_ev(words: Any) -> Any:
    return photon_energies(energies(words, "ev"))


def _setup(arguments: Any, default: tuple[float, float]) -> tuple[Any, Any, dict[str, Any]]:
    """The ground state, the energies and the options. `default` is a range in units of the first threshold."""
    omega, measured = arguments.energy and _in_ev(arguments.energy), {}
    for entry in arguments.threshold:
        shell, equals, energy = entry.partition("=")
        if not equals or len(values := _in_ev(energy)) > 1 or shell in measured:
            raise InputError(f"Cannot use the threshold {entry!r}: give each shell once, as in 3p3/2=15.76eV.")
        measured[shell] = float(values[0])
    ground, options = (
        ground_of(arguments),
        {"frozen": arguments.frozen, "coupled": arguments.coupled, "thresholds": measured},
    )
    if omega is None:
        lowest = Ionization.of(ground, "rpa", **options).lowest
        omega = lowest * np.linspace(*default, 400 if arguments.plot else 25)
    return ground, omega, options


def run_photoionization(arguments: Any) -> Result:
    if arguments.stieltjes and arguments.threshold:
        raise InputError("Stieltjes imaging takes no measured thresholds: drop --threshold or --stieltjes.")
    ground, omega, options = _setup(arguments, (1.001, 4.0))
    if arguments.stieltjes:
        return stieltjes(ground, omega, arguments.gauge, arguments.method, options["frozen"], options["coupled"])
    return photoionization(ground, omega, arguments.gauge, arguments.method, **options)


def run_resonances(arguments: Any) -> Result:
    ground, omega, options = _setup(arguments, (1.0, 2.5))
    return resonances(
        ground, omega.min(), omega.max(), arguments.multipole, arguments.n_max, arguments.method, **options
    )


def run_two_photon(arguments: Any) -> Result:
    ground, omega, options = _setup(arguments, (0.501, 0.95))
    return two_photon_ionization(ground, omega, arguments.gauge, **options)
