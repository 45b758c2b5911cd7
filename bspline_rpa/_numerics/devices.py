"""The devices that a calculation runs on.

On a chosen device, or if JAX's default is an accelerator, the matrices stay there. Otherwise they are
factorized by LAPACK in place, which needs neither copies nor compilation.
"""

import contextlib
import contextvars
import re
from collections.abc import Callable, Sequence
from typing import Any

import jax

from .._errors import InputError
from .threads import in_threads, setting

Device = Any  # None, a name such as "gpu", "gpu:1" or "all", a jax.Device, or a list of these
_chosen = contextvars.ContextVar[Device]("device", default=None)
_host_only = contextvars.ContextVar("host_only", default=False)


def names_of(device: Device) -> tuple[str, ...]:
    """Such as "gpu:1". Unlike a JAX device, a name can be sent to another process and be looked up there."""
    if isinstance(device, jax.Device):
        return (f"{device.platform}:{jax.local_devices(backend=device.platform).index(device)}",)
    if isinstance(device, str) and "," in device:
        device = device.split(",")
    if isinstance(device, list | tuple) and device:
        return tuple(name for one in device for name in names_of(one))
    if not isinstance(device, str) or not re.fullmatch(r"[a-z]+(:[0-9]{1,4})?", name := device.strip().lower()):
        raise InputError(f'device must be "cpu", "gpu", "gpu:1", "all", a JAX device or a list, not {device!r}.')
    return (name,)


def _named(name: str) -> Sequence[Any]:
    platform, _, number = name.partition(":")
    try:
        return jax.local_devices() if name == "all" else [jax.local_devices(backend=platform)[int(number or 0)]]
    except (RuntimeError, IndexError):
        present = ", ".join(f"{one.platform}:{i}" for i, one in enumerate(jax.local_devices()))
        raise InputError(
            f'There is no device {name!r}, only {present}. For an NVIDIA card, install with pip install ".[cuda]".'
        ) from None


def resolve(device: Device) -> tuple[Any, ...]:
    if isinstance(device, jax.Device):
        return (device,)
    found = tuple(dict.fromkeys(one for name in names_of(device) for one in _named(name)))
    if len({one.platform for one in found}) > 1:
        raise InputError(f"The devices {device} are of several kinds: choose them from one.")
    return found


def using(device: Device) -> contextlib.AbstractContextManager[None]:
    """Choose the devices for a block. None keeps the enclosing choice."""
    if device is None:
        return contextlib.nullcontext()
    resolve(device)
    return setting(_chosen, tuple(device) if isinstance(device, list) else device)


def on_host() -> contextlib.AbstractContextManager[None]:
    """Run nothing through JAX: for work too small to compile, and inside a callback, where it could deadlock."""
    return setting(_host_only, True)


def host_only() -> bool:
    return _host_only.get()


def choice() -> Device:
    return _chosen.get()


def resident() -> tuple[Any, ...]:
    """The devices that hold the matrices: none if the host does."""
    if host_only():
        return ()
    if (device := choice()) is not None:
        return resolve(device)
    return () if jax.default_backend() == "cpu" else (jax.local_devices()[0],)


def map_over_devices(function: Callable[[Any], Any], blocks: Sequence[Any]) -> list[Any]:
    """Map over independent blocks, in parallel with one device each if there are several."""
    if len(devices := resident()) < 2:
        return [function(block) for block in blocks]

    def work(i: int) -> Any:
        with using(devices[i % len(devices)]):
            return function(blocks[i])

    return in_threads(work, range(len(blocks)), len(devices))
