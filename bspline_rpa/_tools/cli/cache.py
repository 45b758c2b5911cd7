"""The command keeps compiled kernels between runs. The library leaves that setting to its caller."""

import os

import jax
import platformdirs


def use_compilation_cache() -> None:
    """Keep compiled kernels in the user's cache folder, unless JAX has been told of another or none can be made."""
    if not jax.config.values["jax_compilation_cache_dir"]:
        folder = platformdirs.user_cache_path("bspline-rpa") / "jax"
        try:
            folder.mkdir(parents=True, exist_ok=True)
        except OSError:
            return
        if os.access(folder, os.W_OK):
            jax.config.update("jax_compilation_cache_dir", str(folder))
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
