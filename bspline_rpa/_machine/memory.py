"""Refuse a problem that cannot fit, before anything is allocated."""

import math
from pathlib import Path
from typing import Any

import psutil

from .._errors import InputError

_CONTAINER_LIMITS = "/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes"


def available_bytes() -> int:
    limits = [psutil.virtual_memory().available]
    for path in map(Path, _CONTAINER_LIMITS):
        if path.is_file() and (text := path.read_text().strip()).isdigit():
            limits.append(int(text))
    return min(limits)


def _free_on(device: Any) -> float:
    """Within what JAX has reserved on it. A device that does not tell is taken to have room."""
    stats = device.memory_stats() or {}
    return stats.get("bytes_limit", math.inf) - stats.get("bytes_in_use", 0)


def require(needed_bytes: float, what: str, cure: str, device: Any = None) -> None:
    """In the memory of this device, or else of the host."""
    if needed_bytes > (available := available_bytes() if device is None else _free_on(device)):
        where = "" if device is None else f" on {device.platform}:{device.id}"
        raise InputError(
            f"{what} needs about {needed_bytes / 1e9:,.1f} GB of memory{where}, and {available / 1e9:.1f} GB is free: "
            f"{cure}."
        )
