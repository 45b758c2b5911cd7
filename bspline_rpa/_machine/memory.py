"""Refuse a problem that cannot fit, before anything is allocated."""

from pathlib import Path

import psutil

from .._errors import InputError

_CONTAINER_LIMITS = "/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes"


def available_bytes() -> int:
    limits = [psutil.virtual_memory().available]
    for path in map(Path, _CONTAINER_LIMITS):
        if path.is_file() and (text := path.read_text().strip()).isdigit():
            limits.append(int(text))
    return min(limits)


def require(needed_bytes: float, what: str, cure: str) -> None:
    if needed_bytes > (available := available_bytes()):
        raise InputError(
            f"{what} needs about {needed_bytes / 1e9:,.1f} GB of memory, and {available / 1e9:.1f} GB is free: {cure}."
        )
