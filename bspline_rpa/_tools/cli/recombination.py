"""The command for radiative recombination."""

from typing import Any

import numpy as np

from ..._io.quantities import energies
from ..._properties.recombination import recombination, recombination_cross_sections
from ..._states.result import Result
from .options import Parser, add_basis, basis_of


def add_options(command: Parser) -> None:
    command.add_argument("ion", help="the ion before capture, such as H+, C4+ or Fe26+")
    either = command.add_mutually_exclusive_group()
    either.add_argument("--temperature-k", type=float, nargs="+", metavar="T", help="in kelvin (default: 100 to 1e8)")
    words = "give cross sections at these electron energies, in eV, or ranges start:stop:points"
    either.add_argument("--energy", "--energies", nargs="+", metavar="E", help=words)
    command.add_argument("--n-max", type=int, help="the highest shell whose levels are listed (default: 3 or more)")
    add_basis(command)


def run(arguments: Any) -> Result:
    options = {"n_max": arguments.n_max, "basis": basis_of(arguments)}
    if arguments.energy:
        return recombination_cross_sections(arguments.ion, energies(arguments.energy, "ev"), **options)
    usual = np.logspace(2, 8, 13 if arguments.plot is None else 61)
    return recombination(arguments.ion, arguments.temperature_k or usual, **options)
