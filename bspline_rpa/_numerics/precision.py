"""The check that JAX is still in double precision, which importing the package turns on."""

import jax

from .._errors import InputError
from .threads import in_threads


def require_double_precision() -> None:
    """A fresh thread is checked too: JAX's context manager sets it for one thread alone, and the work uses several."""
    if not (jax.config.jax_enable_x64 and in_threads(lambda _: jax.config.jax_enable_x64, [None], 1)[0]):  # type: ignore[attr-defined]
        raise InputError(
            "jax_enable_x64 is off, and single precision would spoil the result: "
            'call jax.config.update("jax_enable_x64", True) first.'
        )
