"""How worker processes divide the cores and the GPUs of one machine.

Left alone, each would start a thread on every core, take the first card and claim three quarters of its memory.
"""

import os
import subprocess

import jax
import psutil

from .._errors import InputError
from .devices import Device, names_of

_FRACTIONS = "XLA_CLIENT_MEM_FRACTION", "XLA_PYTHON_CLIENT_MEM_FRACTION"  # JAX takes either, but not both
_USUAL_FRACTION = "0.75"
_CACHE = "jax_compilation_cache_dir", "jax_persistent_cache_min_compile_time_secs"


def cards() -> list[str]:
    """The NVIDIA cards, as CUDA_VISIBLE_DEVICES names them. Asking JAX would occupy them."""
    if (visible := os.environ.get("CUDA_VISIBLE_DEVICES")) is not None:
        return [name for name in map(str.strip, visible.split(",")) if name not in ("", "-1", "NoDevFiles")]
    try:
        listed = subprocess.run(["nvidia-smi", "-L"], capture_output=True, text=True, timeout=60, check=True).stdout
    except (OSError, subprocess.SubprocessError):
        return []
    return [str(i) for i in range(sum(line.startswith("GPU ") for line in listed.splitlines()))]


def _chosen(names: tuple[str, ...], present: list[str]) -> list[str]:
    """The cards that these devices stand for. With workers, a plain "gpu" is any of them."""
    chosen = []
    for name in names:
        platform, _, number = name.partition(":")
        if present and platform in ("gpu", "cuda", "all"):
            if int(number or 0) >= len(present):
                raise InputError(f"There is no device {name!r}: the last card is gpu:{len(present) - 1}.")
            chosen += [present[int(number)]] if number else present
    return list(dict.fromkeys(chosen))


def _cores() -> int:
    process = psutil.Process()
    return len(process.cpu_affinity()) if hasattr(process, "cpu_affinity") else os.cpu_count() or 1


def shared_out(device: Device, workers: int) -> tuple[Device, list[dict[str, str]]]:
    """The device for a worker to ask for, and the environment variables of each."""
    names = None if device is None else names_of(device)
    common = {name.upper(): str(value) for name in _CACHE if (value := jax.config.values[name]) is not None}
    common["OMP_NUM_THREADS"] = os.environ.get("OMP_NUM_THREADS") or str(max(_cores() // workers, 1))
    if not (chosen := _chosen(names or ("all",), cards())):
        on_cpu = names and all(name.startswith("cpu") for name in names)
        return names, [common | ({"JAX_PLATFORMS": "cpu"} if on_cpu else {})] * workers
    taken = [chosen[i % len(chosen)] for i in range(workers)]
    key = next((name for name in _FRACTIONS if os.environ.get(name)), _FRACTIONS[0])
    fraction = float(os.environ.get(key) or _USUAL_FRACTION)
    own = [{"CUDA_VISIBLE_DEVICES": card, key: f"{fraction / taken.count(card):.4f}"} for card in taken]
    return names and ("all" if names == ("all",) else "gpu"), [common | variables for variables in own]
