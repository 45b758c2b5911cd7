"""Saving and loading results."""

import math
from typing import Any

import jax
import numpy as np

from ..._errors import ConvergenceError, InputError
from ..._io.files import FilePath, writable
from ..._io.table import Table
from ..._numerics.precision import require_double_precision
from ..._numerics.threads import one_pool
from ..._states.calls import call_of, remember
from ..._states.result import Result
from . import container, earlier
from .kinds import KINDS

_NAMES = {kind.cls: name for name, kind in KINDS.items()}


def _tree(value: Any) -> Any:
    """Dictionaries, lists, arrays and plain values. An object becomes a dictionary that names its kind."""
    if isinstance(value, np.ndarray | np.generic | jax.Array):
        array = np.asarray(value)
        return array if array.ndim and array.dtype.kind in "biufc" else _tree(array.tolist())
    if name := next((_NAMES[cls] for cls in type(value).__mro__ if cls in _NAMES), None):
        call = {"call": call_of(value)} if isinstance(value, Result) and call_of(value) else {}
        return {"@kind": name} | _tree(KINDS[name].fields(value) | call)
    if isinstance(value, dict):
        return {str(key): _tree(one) for key, one in value.items()}
    if isinstance(value, list | tuple):
        return list(map(_tree, value))
    if value is None or isinstance(value, str | int | float):
        return value
    raise InputError(f"A {type(value).__name__} cannot be saved: give the inputs as plain numbers, text and arrays.")


def _object(tree: Any) -> Any:
    if isinstance(tree, list):
        return tuple(map(_object, tree))
    if not isinstance(tree, dict):
        return tree
    fields = {key: _object(value) for key, value in tree.items() if key != "@kind"}
    if "@kind" not in tree:
        return fields
    if (kind := earlier.RENAMED.get(tree["@kind"], tree["@kind"])) not in KINDS:
        raise ValueError(f"the kind {kind!r} is unknown")
    call = fields.pop("call", None)
    value = KINDS[kind].build(fields)
    if call:
        remember(value, call)
    return value


def _for_readers(table: Table) -> dict[str, Any]:
    """The printed table, for those who open the file without this package."""
    rows, columns = table.rows(), {}
    for column in table.columns:
        cells = [row[column.key] for row in rows]
        array = np.array([math.nan if cell is None else cell for cell in cells])
        columns[column.key] = array if array.dtype.kind in "biuf" else np.char.encode(array, "utf-8")
    return {"table": columns, "metadata": _tree(table.metadata())}


@one_pool()
def save(result: Result, path: FilePath) -> None:
    """Write any result to an HDF5 file, with all its inputs. An earlier file stays whole until the new one is.

    >>> import pathlib, tempfile
    >>> from bspline_rpa import ground_state
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     save(ground_state("He"), pathlib.Path(folder, "he.h5"))
    ...     print(f"{load(pathlib.Path(folder, 'he.h5')).energy:.6f}")
    -2.861813
    """
    if not isinstance(result, Result):
        raise InputError(
            f"save takes a result and then a file name, not {type(result).__name__}: for plain numbers use numpy.save."
        )
    writable(path)
    container.write(path, {"result": _tree(result)} | _for_readers(result._table()))


@one_pool()
def load(path: FilePath) -> Any:
    """The result that `save` or `--output` wrote, by this release or an earlier one. No code in the file is run."""
    require_double_precision()
    try:
        result = _object(container.read(path, "result"))
        result._table()  # fail here, and not when it is first used
    except InputError:
        raise
    except (ValueError, TypeError, LookupError, AttributeError, OSError, RecursionError, ConvergenceError) as error:
        raise InputError(
            f"{path} holds no result that this release can load ({' '.join(str(error).split())}): "
            "upgrade the package, or compute the result again."
        ) from error
    return result
