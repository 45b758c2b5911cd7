"""The guard of double precision, which the import turns on and which anyone may turn off again."""

import jax

from .._errors import InputError
from .threads import in_threads


def require_double_precision() -> None:
    """A context manager sets it for this thread alone, so a fresh thread is asked too: the work is spread over some."""
    if not (jax.config.jax_enable_x64 and in_threads(lambda _: jax.config.jax_enable_x64, [None], 1)[0]):  # type: ignore[attr-defined]
        raise InputError(
            "jax_enable_x64 is off, and single precision would spoil the result: "
            'call jax.config.update("jax_enable_x64", True) first.'
        )
