"""The setting in which every public calculation runs."""

import contextlib
import functools
import inspect
from collections.abc import Callable, Iterator
from typing import Any, TypeVar, cast

import jax

from .._numerics.devices import Device, choice, using
from .._numerics.precision import require_double_precision
from .._numerics.threads import one_pool
from .calls import recorded

F = TypeVar("F", bound=Callable[..., Any])


def device_of(arguments: dict[str, Any]) -> Device:
    """The one asked for here, or around this call, or else for the result that the call starts from."""
    named = arguments.get("device"), choice(), *(getattr(one, "_device", None) for one in arguments.values())
    return next((device for device in named if device is not None), None)


@contextlib.contextmanager
def setting(arguments: dict[str, Any]) -> Iterator[None]:
    """Numbers are worked out at once, even while the caller is being traced."""
    require_double_precision()
    with using(device_of(arguments)), one_pool(), jax.core.eval_context():
        yield


def calculation(function: F) -> F:
    """Honour the function's argument `device`, and let its result remember the call."""
    signature = inspect.signature(function)

    @functools.wraps(function)
    def run(*args: Any, **kwargs: Any) -> Any:
        with setting(signature.bind(*args, **kwargs).arguments):
            return function(*args, **kwargs)

    return cast(F, recorded(run))
