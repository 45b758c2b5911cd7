"""The convergence check: the call that made a result is repeated in a larger basis and box."""

import dataclasses
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from ..._basis.splines import LARGEST_SIZE, Basis
from ..._errors import InputError, collecting, warn
from ..._io.table import Column, Table
from ..._mcdf.model import Model
from ..._mcdf.solve import solve
from ..._numerics.arrays import Array
from ..._states.calculation import setting
from ..._states.calls import FUNCTIONS, Call, Opaque, call_of, watched
from ..._states.ground import GroundState, wrap
from ..._states.result import Result, Tabulated, result, static
from ..scan.rows import ORIGIN, table_of
from ..scan.run import Scan
from ..scan.task import rows_of
from .digits import MOST_DIGITS, column_digits, fact_digits, is_text

_SIZE, _RADIUS = 1.5, 1.25  # so the knots get closer as well
_GROUND: dict[str, Callable[..., Any]] = {"model": lambda ground: ground}  # for a state that is part of a result


@result
class Check(Tabulated):
    """How many significant digits of a result stay as they are in `larger_basis`.

    As JSON, CSV or a DataFrame it is the result's own table, with a column "digits_..." for each column of numbers.
    """

    basis: Basis | None = static()  # None for a scan, where each ion has its own
    larger_basis: Basis | None = static()
    _summary: Table = static()

    @property
    def digits(self) -> dict[str, Array]:
        """Keyed like the result's JSON: an array for each column, and a number for each energy above the table."""
        columns = {c.key[7:]: np.array(c.values, float) for c in self.table.columns if c.key.startswith("digits_")}
        return self.table.facts["check"]["digits"] | columns

    def _printed(self) -> Table:
        return self._summary


def larger(basis: Basis | None) -> Basis:
    """Added intervals go mostly to the outer region, so the order rises too, which refines the inner one."""
    if basis is None:
        raise InputError("This calculation uses no basis, so there is nothing to check.")
    if (size := math.ceil(_SIZE * basis.size)) > LARGEST_SIZE:
        raise InputError(f"The check needs {size} intervals, above the limit of {LARGEST_SIZE}: use a smaller basis.")
    return Basis(size, min(basis.order + 1, 14), _RADIUS * basis.radius)


def _in_basis(argument: Any, basis: Basis) -> Any:
    """An argument of a call, with whatever in it was computed computed anew."""
    if isinstance(argument, Opaque) and argument.value is None:
        raise InputError(f"A file does not keep the input {argument.description}: compute the result anew to check it.")
    if isinstance(argument, Opaque):
        return argument.value
    if isinstance(argument, Call):
        return _repeat(argument, basis)
    if isinstance(argument, Model):
        return wrap(solve(dataclasses.replace(argument, basis=basis)), False)
    return argument


def _repeat(call: Call, basis: Basis, function: Callable[..., Any] | None = None) -> Any:
    arguments = {name: basis if name == "basis" else _in_basis(one, basis) for name, one in call.arguments.items()}
    with collecting() as warnings:
        found = (function or (_GROUND | FUNCTIONS)[call.function])(**arguments)
    for message in warnings:
        warn(f"In the larger basis of the check: {message}")
    return found


def _call(subject: Result) -> Call:
    if isinstance(subject, GroundState) and call_of(subject) is None:
        return Call("model", {"ground": subject._solution.model}, subject.basis)
    if (call := call_of(subject)) is None or call.function not in (*FUNCTIONS, "scan"):
        raise InputError(
            f"This {type(subject).__name__} does not know the call that made it: check the whole result, "
            "as its function returned it."
        )
    return call


def _table(found: Any) -> Table:
    if isinstance(found, Result):
        return found._table()
    return Table((), (Column("value", "value", "a.u.", np.ravel(found), "#.8g"),))


def _larger_scan(scan: Scan, call: Call) -> Table:
    """A scan keeps no bases, so each ion is done twice: to learn its basis, and in a larger one."""
    options, rows = dict(call.arguments), []
    atoms, kind, given = options.pop("ions"), options.pop("calculation"), options.pop("basis")
    calculation = scan["calculation"][0]

    def ion(atom: Any, basis: Basis | None) -> Any:
        return rows_of(kind, atom, options | {"basis": basis})

    for atom in (atom for atom in atoms if atom.name not in scan.failures):
        with collecting():  # the scan has given these warnings
            first = watched(ion, atom, given)[1]
        rows += [
            row | {"ion": atom.name, "calculation": calculation} for row in _repeat(first, larger(first.basis), ion)
        ]
    return table_of(rows, hidden=("warning", "error", *ORIGIN))


def _report(first: Table, second: Table, basis: Basis | None) -> Check:
    columns, facts, wider = column_digits(first, second), fact_digits(first, second), basis and larger(basis)
    added, shown = list[Column](), list[Column]()
    for column in first.columns:
        if (digits := columns.get(column.key)) is not None:
            added.append(Column(f"digits_{column.key}", column.title, "digits", digits, ".0f"))
            # A first column that stays as it is, such as the photon energy, is an input and names the rows.
            shown.append(column if not shown and (digits == MOST_DIGITS).all() else added[-1])
        elif is_text(column) and column.key in (one.key for one in second.columns):
            shown.append(column)
    heading = (
        f"Significant digits that hold in {wider or 'a larger basis and box for each ion'}",
        *(f"{key.removesuffix('_hartree').replace('_', ' ')}: {n:.0f} digits" for key, n in facts.items()),
    )
    about = {"basis": wider and wider._facts()}
    whole = Table(
        first.heading, (*first.columns, *added), first.facts | {"check": about | {"digits": facts}}, first.name
    )
    return Check(whole, basis, wider, Table(heading, tuple(shown)))


def check(result: Result | Callable[..., Any], *args: Any, **kwargs: Any) -> Check:
    """Repeat a calculation with 1.5 times the intervals, one order higher, in 1.25 times the box.

    For a function that returns plain numbers, pass it with its arguments: `check(polarizability, ground, 0.3)`.
    The digits speak of the basis alone, and not of the error of the theory.

    >>> from bspline_rpa import Basis, excitations, ground_state
    >>> lines = excitations(ground_state("He", basis=Basis(30, 6, 30.0)), count=2)
    >>> bool(3 < check(lines).digits["energy_hartree"].min() < 9)
    True
    """
    if isinstance(result, Result) and not args and not kwargs:
        found, call, function = result, _call(result), None
    elif callable(result):
        # One of ours may stand for the form of an earlier release, and its result then knows the call best.
        resolved = getattr(result, "_resolved", None)
        function, kwargs = resolved(*args, **kwargs) if resolved else (result, kwargs)
        found, call = watched(function, *args, **kwargs)
        if resolved and isinstance(found, Result):
            call, function = _call(found), None
    else:
        raise InputError(
            "check takes one result, or a function and its arguments, as in check(polarizability, ground, 0.3)."
        )
    if isinstance(found, Scan):
        return _report(found._table(), _larger_scan(found, _call(found)), None)
    if "basis" not in call.arguments and not any(isinstance(x, Model | Call) for x in call.arguments.values()):
        raise InputError(f"{call.function} is given no ground state or basis to enlarge: pass one as an argument.")
    with setting({"ground": getattr(found, "ground", found)}):
        return _report(_table(found), _table(_repeat(call, larger(call.basis), function)), call.basis)
