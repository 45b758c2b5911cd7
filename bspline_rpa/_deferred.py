"""Calls that cannot run yet, because JAX is tracing one of their arguments."""

import functools
import inspect
from collections.abc import Callable, Iterator
from typing import Any, TypeVar

import jax

T = TypeVar("T", bound=type)


def is_tracer(value: object) -> bool:
    return isinstance(value, jax.core.Tracer)


def concrete(value: Any) -> Any:
    """The number behind a tracer of `grad`. None under `jit` and `vmap`, or if this JAX does not tell."""
    return getattr(value, "to_concrete_value", lambda: None)() if is_tracer(value) else value


def is_pending(*values: object) -> bool:
    return any(
        is_tracer(value) or isinstance(value, Deferred) or (type(value) in (list, tuple) and is_pending(*value))  # type: ignore[misc]
        for value in values
    )


class Deferred:
    """A function with its arguments, among which are tracers and other deferred calls."""

    _unprepared: dict[str, Any]  # the keywords of a constructor, as they were given

    def __init__(self, function: Callable[..., Any], args: tuple[Any, ...], kwargs: dict[str, Any]) -> None:
        (bound := inspect.signature(function).bind(*args, **kwargs)).apply_defaults()
        self._function, self._last = function, tuple[Any, Any]((None, None))
        self._arguments = {
            name: jax.numpy.asarray(value) if type(value) in (list, tuple) and is_pending(value) else value
            for name, value in bound.arguments.items()
        }

    def __repr__(self) -> str:
        return f"<{self._function.__name__}, traced in {', '.join(name for name, _ in self._tracers())}>"

    def _tracers(self) -> Iterator[tuple[str, Any]]:
        """Each with the name of the argument that it was given for."""
        for name, value in self._arguments.items():
            if isinstance(value, Deferred):
                yield from value._tracers()
            elif is_tracer(value):
                yield name, value

    def _arguments_at(self, values: dict[str, Any]) -> dict[str, Any]:
        return {
            name: value._at(values) if isinstance(value, Deferred) else values[name] if is_tracer(value) else value
            for name, value in self._arguments.items()
        }

    def _key(self, values: dict[str, Any]) -> tuple[bytes, ...]:
        return tuple(values[name].tobytes() for name, _ in self._tracers())

    def _at(self, values: dict[str, Any]) -> Any:
        """The result for these numbers in place of the tracers."""
        if (last := self._last)[0] != (key := self._key(values)):
            self._last = last = key, self._function(**self._arguments_at(values))
        return last[1]


def accepts_tracers(**prepare: Callable[[Any], Any]) -> Callable[[T], T]:
    """Make the constructor return a deferred call if an argument is traced, or is so once `prepare` has seen it."""

    def decorate(cls: T) -> T:
        @functools.wraps(cls.__init__)  # type: ignore[misc]
        def create(kind: type, *args: Any, **kwargs: Any) -> Any:
            prepared = kwargs | {name: function(kwargs[name]) for name, function in prepare.items() if name in kwargs}
            if not is_pending(*args, *prepared.values()):
                return object.__new__(kind)
            (call := Deferred(kind, args, prepared))._unprepared = kwargs
            return call

        cls.__new__ = staticmethod(create)  # type: ignore[assignment]
        return cls

    return decorate
