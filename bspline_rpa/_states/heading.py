"""What every printed result says of how it was made: its Hamiltonian, its method, and a better one."""

from typing import Any

from .. import units
from .._atom.atom import Atom
from .._basis.splines import Basis
from .._mbpt.partial_waves import ALL_ORDER, SCREENED, SECOND_ORDER
from .._version import __version__
from .methods import FROZEN
from .space import is_covered_by_ci

ORDERS = {
    FROZEN: "frozen",
    SECOND_ORDER: "correlated in second order",
    SCREENED: "correlated in second order, screened",
    ALL_ORDER: "correlated to all orders",
}


def heading(atom: Atom, breit: bool, basis: Basis, what: str, method: str, better: str) -> tuple[str, ...]:
    c = "" if atom.c == units.c else f", c = {atom.c:g}"
    hamiltonian = f"Dirac-Coulomb{'-Breit' * breit}{c}; {atom._field}; {basis}"
    return f"{atom.name}: {what}", hamiltonian, f"method {method}", *[f"more accurate: {better}"] * bool(better)


def facts(atom: Atom, breit: bool, basis: Basis) -> dict[str, Any]:
    ion = {"version": __version__, "ion": atom.name, "Z": atom.Z, "electrons": atom.electrons, "isotope": atom.isotope}
    return ion | atom._facts | {"breit": breit, "basis": basis._facts()}


def pointer_to(method: str) -> str:
    return f"levels with method=br.{method}(), or --method {method.lower()}"


def pointer_to_ci(atom: Atom) -> str:
    """With one electron in all, every method is exact."""
    return pointer_to("CI") if atom.electrons > 1 and is_covered_by_ci(atom) else ""


def pointer_beyond(order: str) -> str:
    return "" if order == ALL_ORDER else 'method=br.CI(core="all-order"), or --core-correlation all-order'
