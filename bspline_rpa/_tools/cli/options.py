"""The options that the commands share, and the objects they stand for."""

import argparse
import dataclasses
from collections.abc import Callable
from typing import Any, NoReturn

from ... import units
from ..._atom.atom import Atom, nucleus_of
from ..._atom.nucleus import Fermi, Nucleus
from ..._atom.potential import debye_screening, square_well
from ..._basis.splines import Basis
from ..._errors import InputError, positive
from ..._states.ground import GroundState, ground_state

EARLIER = "of earlier releases"


class Parser(argparse.ArgumentParser):
    def __init__(self, **options: Any) -> None:
        super().__init__(allow_abbrev=False, **options)  # an abbreviation would break when an option is added

    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}. See `{self.prog} --help`.")


def add_ion(command: Parser) -> None:
    command.add_argument("ion", help='an atom or ion, such as Be, Fe22+ or "56Fe22+"')
    group = command.add_argument_group("ion")
    group.add_argument("--charge", type=int, help="the charge, if the name has none")
    group.add_argument("--electrons", type=int, help="the number of electrons, in place of the charge")
    group.add_argument("--isotope", type=int, metavar="A", help="the mass number (default: the commonest)")
    group.add_argument("--nucleus", choices=("fermi", "uniform", "point"), type=str.lower, default="fermi")
    group.add_argument("--rms-fm", type=float, help="the rms charge radius (default: that of the isotope)")
    group.add_argument("--skin-fm", type=float, help="the skin thickness of a Fermi nucleus (default: 2.3)")
    group = command.add_argument_group("surroundings")
    well = "a spherical square well of this depth in hartree, between two radii in bohr"
    group.add_argument("--well", type=float, nargs=3, metavar=("DEPTH", "INNER", "OUTER"), help=well)
    group.add_argument("--debye-length", type=float, metavar="BOHR", help="screen the nucleus as a plasma does")


def add_model(command: Parser) -> None:
    group = command.add_argument_group("shells")
    group.add_argument("--active", metavar="SHELLS", help='a complete active space, such as "2s 2p"')
    group.add_argument("--core", metavar="SHELLS", help='the closed core, such as "[Ar] 3d" (default: from the ion)')
    group = command.add_argument_group("Hamiltonian", "Breit, QED and recoil are on for CI, and otherwise off.")
    group.add_argument("--c", type=float, default=units.c, help="the speed of light in atomic units")
    for name, words in (
        ("breit", "the zero-frequency Breit interaction"),
        ("qed", "self-energy, vacuum polarization, the anomalous moment and the frequency dependence of --breit"),
        ("recoil", "the finite mass of the nucleus, as that of its isotope"),
    ):
        group.add_argument(f"--{name}", action=argparse.BooleanOptionalAction, help=words)
    add_basis(command)


def add_basis(command: Parser) -> None:
    group = command.add_argument_group("basis", "Chosen automatically unless one of these is given.")
    group.add_argument("--size", "--basis-size", type=int, help="knot intervals (default: 60)")
    group.add_argument("--order", "--basis-order", type=int, help="spline order (default: 8)")
    group.add_argument("--radius", "--basis-radius", type=float, help="box radius in bohr (default: 40)")


def add_moments(command: Parser) -> None:
    group = command.add_argument_group("nuclear moments", "By default those of the isotope.")
    group.add_argument("--spin", dest="own_spin", metavar="I", help="such as 5/2")
    group.add_argument("--moment", dest="own_moment", type=float, metavar="MU", help="in nuclear magnetons")
    group.add_argument("--quadrupole-barn", dest="own_quadrupole_barn", type=float, metavar="Q")


def add_momentum(command: Parser) -> None:
    command.add_argument("--J", help="the level of the ground term that the MCRRPA starts from, such as 3/2, or 0")


def add_frozen(command: Parser) -> None:
    command.add_argument("--frozen", metavar="SHELLS", help='shells that are not excited, such as "1s", or "core"')


def add_plot(command: Parser) -> None:
    command.add_argument(
        "--plot", nargs="?", const="", metavar="FILE", help="draw the result in a window, or into FILE"
    )


def add_device(command: Parser) -> None:
    command.add_argument("--device", help='where the matrices are built and solved: "cpu", "gpu", "gpu:1" or "all"')


def add_formats(command: Parser) -> None:
    group = command.add_mutually_exclusive_group()
    group.add_argument("--json", action="store_true", help="print JSON, with all inputs and units")
    group.add_argument("--csv", action="store_true", help="print CSV")


def _nucleus(arguments: Any, plain: Atom) -> Nucleus:
    kind, rms, skin = arguments.nucleus, arguments.rms_fm, arguments.skin_fm
    if kind == "point" and rms is not None:
        raise InputError("A point nucleus has no radius: drop --rms-fm or choose another --nucleus.")
    if kind != "fermi" and skin is not None:
        raise InputError("Only a Fermi nucleus has a skin: drop --skin-fm or use --nucleus fermi.")
    nucleus = nucleus_of(kind, plain._element, plain.isotope, rms)
    return dataclasses.replace(nucleus, skin_fm=skin) if skin is not None and isinstance(nucleus, Fermi) else nucleus


def _potential(arguments: Any, plain: Atom) -> Callable[[Any], Any] | None:
    parts = [square_well(*arguments.well)] if arguments.well else []
    if arguments.debye_length is not None:
        parts.append(debye_screening(plain.Z, positive("The Debye length", arguments.debye_length)))
    return (lambda r: sum(part(r) for part in parts)) if parts else None


def atom_of(arguments: Any) -> Atom:
    given = {name: getattr(arguments, name) for name in ("charge", "electrons", "isotope", "core")}
    given |= {name: getattr(arguments, f"own_{name}", None) for name in ("spin", "moment", "quadrupole_barn")}
    plain = Atom(arguments.ion, **given)
    return Atom(
        arguments.ion,
        nucleus=_nucleus(arguments, plain),
        c=arguments.c,
        potential=_potential(arguments, plain),
        **given,
    )


def basis_of(arguments: Any) -> Basis | None:
    names = (field.name for field in dataclasses.fields(Basis))
    given = {name: value for name in names if (value := getattr(arguments, name, None)) is not None}
    return Basis(**given) if given else None


def ground_of(arguments: Any) -> GroundState:
    """A command without the option --J needs a reference of J=0."""
    breit, qed, recoil = (bool(getattr(arguments, name)) for name in ("breit", "qed", "recoil"))
    options: dict[str, Any] = {"J": getattr(arguments, "J", 0), "qed": qed, "recoil": recoil}
    return ground_state(atom_of(arguments), arguments.active, breit, basis_of(arguments), **options)
