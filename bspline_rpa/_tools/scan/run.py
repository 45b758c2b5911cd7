"""Running a scan: here, on an executor, or on a Dask cluster."""

import contextlib
from collections.abc import Iterable
from concurrent.futures import Executor
from typing import Any

import numpy as np

from ..._atom.atom import Atom
from ..._errors import InputError, suggestion, warn
from ..._io import plots
from ..._io.files import FilePath, writable
from ..._io.table import Table
from ..._numerics.arrays import Array
from ..._numerics.devices import Device
from ..._numerics.progress import display, report
from ..._states.calls import Call, remember
from ..._states.result import Result, result, static
from .executors import runner
from .ions import atoms_of
from .picture import picture
from .record import Record
from .rows import ORIGIN, table_of
from .task import Row, Task


@result
class Scan(Result):
    """A tidy table with one row for each ion and state. `scan["f_length"]` is a column."""

    _rows: tuple[tuple[tuple[str, Any], ...], ...] = static()

    def __len__(self) -> int:
        return len(self._rows)

    @property
    def rows(self) -> list[Row]:
        return table_of(list(map(dict, self._rows))).rows()

    @property
    def failures(self) -> dict[str, str]:
        """The error of each ion that has one."""
        return {row["ion"]: row["error"] for row in self.rows if row["error"]}

    def __getitem__(self, key: str) -> Array:
        """Numbers that an ion lacks are NaN."""
        rows = self.rows
        if key not in rows[0]:
            raise InputError(
                f"The scan has no column {key!r}, only {', '.join(rows[0])}.{suggestion(str(key), rows[0])}"
            )
        return np.array([np.nan if row[key] is None else row[key] for row in rows])

    def plot(self, column: str | None = None, ax: plots.Axes = None) -> plots.Axes:
        """A column, by default the strength, against Z, or against the frequency if there are more of these."""
        keys = self.rows[0]
        column = column or next(
            key for key in ("f_length", "rate_per_s", "alpha_au", "energy_hartree", "Z") if key in keys
        )
        if self[column].dtype.kind == "U":
            raise InputError(f"The column {column} holds text: plot one of numbers.")
        return picture(ax, self.rows, column, self._table().metadata()["units"].get(column))

    def _table(self) -> Table:
        return table_of(self.rows)

    def _printed(self) -> Table:
        rows = self.rows
        empty = tuple(key for key in ("warning", "error") if not any(row[key] for row in rows))
        return table_of(rows, (f"scan of {rows[0]['calculation']}",), (*ORIGIN, *empty))


def scan(
    ions: str | Iterable[str | Atom],
    calculation: str = "lines",
    *,
    executor: Executor | str | None = None,
    workers: int | None = None,
    output: FilePath | None = None,
    progress: bool = True,
    device: Device = None,
    **options: Any,
) -> Scan:
    """One calculation ("lines", "ground", "polarizability" or "transitions") for many ions.

    These are the MCRRPA, unless a `method` such as `CI()` is given. "levels", and "decays" for the transitions among
    them, have the options and the default method of `levels`.

    `ions` is a sequence such as "He-like, Z = 2 to 100", or a list. `options` are those of `Atom`
    (nucleus, c, core), of `ground_state` and of the calculation; `nucleus` may also be "point",
    "uniform" or "fermi". `workers` is a number of processes, which share this machine's cores, memory and cards.
    In its place, `executor` is a `concurrent.futures` executor or a Dask scheduler's address.
    Each ion goes to the CSV file `output` as it finishes, and ions that are there already are not repeated.
    `device` is looked up where the ion is worked on.

    >>> table = scan("He-like, Z = 10, 20", count=1, breit=True, nucleus="point")
    >>> table["label"].tolist(), table["energy_hartree"].round(2).tolist()
    (['1s2p 3P1', '1s2p 3P1'], [33.62, 142.76])
    """
    atoms = atoms_of(ions, {key: options.pop(key) for key in ("nucleus", "c", "core") if key in options})
    task, run = Task.of(calculation, options, device), runner(executor, workers, device)
    path = None if output is None else writable(output)
    try:
        record = Record(task, path)
    except InputError as error:
        try:  # a file that an earlier release began goes on in that release's theory
            record = Record(task := task.as_earlier(), path)
        except InputError:
            raise error from None
    waiting = [atom for atom in atoms if not record.has(atom)]
    if others := record.other_versions(atoms):
        warn(f"{output} holds ions from version {' and '.join(others)}, which are kept: see the column version.")
    with display(progress), contextlib.closing(run(task, waiting)) as ions_done:
        report(f"scan: {len(atoms) - len(waiting)} of {len(atoms)} ions")
        for count, (atom, rows) in enumerate(ions_done, start=len(atoms) - len(waiting) + 1):
            record.add(atom, rows)
            report(f"scan: {count} of {len(atoms)} ions, last {atom.name}")
    table = Scan(tuple(tuple(row.items()) for atom in atoms for row in record.rows_of(atom)))
    remember(table, Call("scan", {"ions": tuple(atoms), "calculation": task.calculation, **task.options}, None))
    if failures := table.failures:
        warn(f"{len(failures)} of {len(atoms)} ions failed, as their rows say: {', '.join(failures)}.")
    if record.failure:
        record.failure.result = table
        raise record.failure
    return table
