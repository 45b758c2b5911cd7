"""Each result remembers the call that made it, so that it can be saved with all its inputs and be repeated."""

import contextvars
import dataclasses
import functools
import inspect
import numbers
import os
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, cast

import jax
import numpy as np

from .._basis.splines import Basis
from .._deferred import Deferred
from .._errors import InputError
from .._numerics.arrays import F
from .result import Result

FUNCTIONS: dict[str, Callable[..., Any]] = {}
_bases: contextvars.ContextVar[list[Basis] | None] = contextvars.ContextVar("bases", default=None)


@dataclass(frozen=True)
class Opaque:
    """An argument that holds code, such as an operator. Outside this process only its description is left."""

    description: str
    value: Any = None

    def __reduce__(self) -> tuple[type, tuple[str]]:
        return Opaque, (self.description,)


@dataclass(frozen=True, eq=False)
class Call:
    """Among the `arguments` a ground state is kept as its model, and any other result as its call.

    `basis` is that of the result, or else the widest that was worked in.
    """

    function: str
    arguments: dict[str, Any]
    basis: Basis | None


def note_basis(basis: Basis | None) -> None:
    if basis and (bases := _bases.get()) is not None:
        bases.append(basis)


def _snapshot(value: Any) -> Any:
    """A copy that the caller cannot change afterwards."""
    if hasattr(value, "_solution"):
        note_basis(value.basis)
        return value._solution.model
    if isinstance(value, Result):
        note_basis(getattr(value, "basis", None))
        return call_of(value) or Opaque(type(value).__name__)
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if value is None or isinstance(value, str | numbers.Number | np.generic):
        return value
    if isinstance(value, np.ndarray | range | jax.Array) and not isinstance(value, jax.core.Tracer):
        return np.array(value)
    if isinstance(value, Mapping):
        return {key: _snapshot(one) for key, one in value.items()}
    if isinstance(value, list | tuple):
        return tuple(map(_snapshot, value))
    is_plain = dataclasses.is_dataclass(value) and type(value).__eq__ is not object.__eq__
    return value if is_plain else Opaque(repr(value), value)


def call_of(result: Result) -> Call | None:
    """None for a part of another result, and for one that JAX has rebuilt, whose numbers may be anything."""
    return vars(result).get("_call")


def remember(result: Any, call: Call | None) -> None:
    vars(result)["_call"] = call


def watched(function: Callable[..., Any], *args: Any, **kwargs: Any) -> tuple[Any, Call]:
    """What the function returns, and the call."""
    bases: list[Basis] = []
    token = _bases.set(bases)
    try:
        found, bound = function(*args, **kwargs), inspect.signature(function).bind(*args, **kwargs)
        bound.apply_defaults()
        arguments = _snapshot(bound.arguments)
    finally:
        _bases.reset(token)
    for name, parameter in bound.signature.parameters.items():
        if parameter.kind == parameter.VAR_KEYWORD:
            arguments |= arguments.pop(name)
    for name in ("device", "checkpoint"):  # they change no number, and the next machine may lack them
        arguments.pop(name, None)
    basis = getattr(found, "basis", None) or max(bases, key=lambda one: (one.radius, one.size), default=None)
    note_basis(basis)
    return found, Call(getattr(function, "__name__", "The function"), arguments, basis)


def _without_tables(message: str, arguments: tuple[Any, ...]) -> str:
    """A message quotes a misplaced argument, and a result is quoted as its whole table."""
    for one in arguments:
        if "\n" in message and isinstance(one, Result):
            message = message.replace(repr(one), f"a result ({type(one).__name__})")
    return message


def refuse_traced(start: object) -> None:
    if isinstance(start, Deferred):
        raise InputError(f"This calculation has no derivatives, so it cannot start from {start}: pass plain numbers.")


def recorded(function: F) -> F:
    """For every public calculation. Saved files hold its name and those of its parameters."""

    @functools.wraps(function)
    def recording(*args: Any, **kwargs: Any) -> Any:
        for one in (*args, *kwargs.values()):
            refuse_traced(one)
        try:
            found, call = watched(function, *args, **kwargs)
        except InputError as error:
            error.args = (_without_tables(str(error), (*args, *kwargs.values())),)
            raise
        if isinstance(found, Result):
            remember(found, call)
        return found

    FUNCTIONS[function.__name__] = recording
    return cast(F, recording)
