"""Each command declares its options and turns them into a table."""

from collections.abc import Callable
from typing import Any

import numpy as np

from .._io.table import Column, Table
from .._observables.excitations import excitations
from .._observables.polarizability import c6, frequencies, polarizability
from .._observables.request import Request, parse_multipole
from .._version import __version__
from .options import Parser, add_formats, add_ion, add_model, add_response, ground_of


def frequency(text: str) -> complex:
    return complex(text[:-1] + "j" if text.endswith("i") else text)


def _ground(arguments: Any) -> Table:
    return ground_of(arguments)._table()


def _lines(arguments: Any) -> Table:
    parse_multipole(arguments.multipole)  # fail before the ground state is worked for
    ground = ground_of(arguments)
    return excitations(ground, arguments.multipole, arguments.count, arguments.method, arguments.frozen)._table()


def _polarizability(arguments: Any) -> Table:
    omega, k = frequencies(arguments.omega), arguments.rank
    request = Request.of(ground := ground_of(arguments), arguments.method, arguments.frozen)
    alpha = polarizability(ground, omega, k, arguments.method, arguments.frozen)
    columns = (
        Column("omega_hartree", "Re omega", "hartree", omega.real, ".6f"),
        Column("omega_imaginary_hartree", "Im omega", "hartree", omega.imag, ".6f"),
        Column("alpha_au", "alpha", f"a0^{2 * k + 1}", alpha, "#.8g"),
    )
    heading, facts = request.heading(f"polarizability of rank {k}"), request.facts() | {"rank": k}
    if arguments.c6:
        facts["c6_au"] = value = c6(ground, method=arguments.method, frozen=arguments.frozen)
        heading += (f"C6 = {value:#.7g} hartree a0^6",)
        columns += (Column("c6_au", "C6", "hartree a0^6", np.full(len(omega), value), "#.7g"),) * arguments.csv
    return Table(heading, columns, facts, "polarizabilities")


def parser() -> Parser:
    top = Parser(prog="bspline-rpa", description="The response of atoms and ions to light, by the MCRRPA.")
    top.add_argument("--version", action="version", version=f"bspline-rpa {__version__}")
    commands = top.add_subparsers(title="commands", required=True, metavar="COMMAND")

    def command(name: str, summary: str, run: Callable[[Any], Table], *groups: Callable[[Parser], None]) -> Parser:
        one = commands.add_parser(name, help=summary, description=summary)
        one.set_defaults(run=run)
        for add in (*groups, add_formats):
            add(one)
        return one

    response = add_ion, add_model, add_response
    command("ground", "The Dirac-Fock or MCDF ground state.", _ground, add_ion, add_model)
    one = command("lines", "Excitation energies, strengths and rates.", _lines, *response)
    one.add_argument("--multipole", default="E1", help="E1, M1, E2, ...; E0 and M0 for J=0 (default: E1)")
    one.add_argument("--count", type=int, default=6, help="the number of lines (default: 6)")
    one = command("polarizability", "Static and dynamic polarizabilities, and C6.", _polarizability, *response)
    one.add_argument("--omega", type=frequency, nargs="+", default=[0.0], help="in hartree; 0.3i is imaginary")
    one.add_argument("--rank", type=int, default=1, help="1 for dipole, 2 for quadrupole, ... (default: 1)")
    one.add_argument("--c6", action="store_true", help="also give C6 between two such atoms")
    return top
