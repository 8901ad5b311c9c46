"""What the command keeps between runs. Nothing else changes JAX's settings for a whole process."""

import os

import jax
from platformdirs import user_cache_path


def enable() -> None:
    """Use the user's cache folder, unless JAX has been given one. Without one, runs are only slower."""
    if not jax.config.values["jax_compilation_cache_dir"]:
        try:
            folder = user_cache_path("gimbax", appauthor=False)
            folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        except (OSError, RuntimeError):
            return
        if not os.access(folder, os.W_OK):
            return
        jax.config.update("jax_compilation_cache_dir", str(folder))
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
