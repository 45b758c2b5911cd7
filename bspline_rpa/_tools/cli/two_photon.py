"""The commands of two-photon ionization."""

from typing import Any

from ..._errors import InputError
from ..._io.quantities import energies
from ..._properties.rabbitt import rabbitt
from ..._properties.two_photon import two_photon_ionization
from ..._states.result import Result
from . import continuum
from .options import Parser


def add_second(command: Parser) -> None:
    command.add_argument("--second", metavar="E", help='a photon of another colour, in eV or as in "800 nm"')
    command.add_argument("--emitted", action="store_true", help="the second photon is emitted, not absorbed")


def add_sidebands(command: Parser) -> None:
    command.add_argument("--laser", default="800 nm", metavar="E", help='in eV, or with a unit (default: "800 nm")')
    command.add_argument("--sidebands", type=int, nargs="+", required=True, metavar="Q", help="their even orders")
    command.add_argument(
        "--angle", type=float, nargs="+", default=(), metavar="DEG", help="directions from the electric vector"
    )


def _require_rpa(arguments: Any) -> None:
    if arguments.method == "tda":
        raise InputError("Two photons need the de-excitations: use --method mcrrpa or --method ci.")


def run_two_photon(arguments: Any) -> Result:
    _require_rpa(arguments)
    second = None
    if arguments.second is not None:
        second = energies(arguments.second, "ev") * (-1 if arguments.emitted else 1)
    elif arguments.emitted:
        raise InputError("--emitted says what becomes of a second colour: give --second too.")
    start, omega, options = continuum.setup_of(arguments, (0.501, 0.95) if second is None else (1.2, 3.0))
    return two_photon_ionization(start, omega, arguments.gauge, **options, second=second)


def run_rabbitt(arguments: Any) -> Result:
    _require_rpa(arguments)
    laser, options = energies(arguments.laser, "ev"), continuum.options_of(arguments)
    start = continuum.start_of(arguments)
    return rabbitt(start, laser, arguments.sidebands, arguments.gauge, **options, angles_deg=arguments.angle)
