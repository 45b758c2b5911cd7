"""Refuse a problem that cannot fit, before anything is allocated."""

import contextlib
import contextvars
import math
import sys
from collections.abc import Iterator
from pathlib import Path, PurePosixPath
from typing import Any

import psutil

from .._errors import TooLargeError
from .threads import setting

_MEMBERSHIP, _GROUPS = Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")
# For control groups of version 2 and 1: the limit, the use, and the prefix of the totals in memory.stat.
_FILES = {
    "": ("memory.max", "memory.current", ""),
    "memory": ("memory.limit_in_bytes", "memory.usage_in_bytes", "total_"),
}
_share = contextvars.ContextVar("share", default=math.inf)


def _words(path: Path) -> list[str]:
    try:
        return path.read_text().split()
    except OSError:
        return []


def _free_in_group(folder: Path, limit_file: str, use_file: str, prefix: str) -> float:
    """The free bytes of one cgroup. Its page cache counts as free, since it can be reclaimed."""
    limit, used, stat = (_words(folder / name) for name in (limit_file, use_file, "memory.stat"))
    if not limit or not limit[0].isdigit():
        return math.inf
    counts = dict(zip(stat[::2], stat[1::2], strict=False))
    cached = sum(int(counts.get(f"{prefix}{kind}_file", 0)) for kind in ("active", "inactive"))
    return int(limit[0]) - max(int(used[0] if used else 0) - cached, 0)


def _free_in_groups() -> Iterator[float]:
    """SLURM, systemd and containers may set the limit on this process's control group, or on any above it."""
    memberships = [line.split(":", 2) for line in _words(_MEMBERSHIP) if line.count(":") > 1]
    for controller, files in _FILES.items():
        own = PurePosixPath(next((path for _, names, path in memberships if controller in names.split(",")), "/"))
        for group in (own, *own.parents):
            yield _free_in_group(_GROUPS.joinpath(controller, *group.parts[1:]), *files)


def _free_under_ulimit() -> Iterator[float]:
    if sys.platform == "linux":  # no other system enforces these
        process = psutil.Process()
        used = process.memory_info()
        for kind, taken in ((psutil.RLIMIT_AS, used.vms), (psutil.RLIMIT_DATA, used.data)):
            if (limit := process.rlimit(kind)[0]) != psutil.RLIM_INFINITY:
                yield limit - taken


def common_bytes() -> float:
    """What is free for this process and its workers together."""
    return max(min(psutil.virtual_memory().available, *_free_in_groups()), 0)


def available_bytes() -> float:
    return max(min(common_bytes(), _share.get(), *_free_under_ulimit()), 0)


def limited_to(share_bytes: float) -> contextlib.AbstractContextManager[float]:
    """Cap the memory of one of several workers, which would otherwise each count on all that is free."""
    return setting(_share, share_bytes)


def _free_on(device: Any) -> float:
    """The free bytes of JAX's pool on a device. Unlimited if the device does not report them."""
    stats = device.memory_stats() or {}
    return stats.get("bytes_limit", math.inf) - stats.get("bytes_in_use", 0)


def require(needed_bytes: float, what: str, cure: str, device: Any = None) -> None:
    """Raise unless the device, or else the host, has this much memory free."""
    if needed_bytes > (available := available_bytes() if device is None else _free_on(device)):
        where = "" if device is None else f" on {device.platform}:{device.id}"
        whose = " for each worker: use fewer workers, or" if available == _share.get() else ":"
        raise TooLargeError(
            f"{what} needs about {needed_bytes / 1e9:,.1f} GB of memory{where}, and {available / 1e9:.1f} GB is free"
            f"{whose} {cure}."
        )
