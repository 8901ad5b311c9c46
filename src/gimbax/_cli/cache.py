"""What the command keeps between runs. Nothing else changes JAX's settings for a whole process."""

import functools
import hashlib
import os
import pickle
import secrets
import zlib
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import jax
import numpy as np
from jax.experimental import serialize_executable
from jax.experimental.compilation_cache.compilation_cache import reset_cache
from platformdirs import user_cache_path

from gimbax._estimation import driver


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
    _keep_programs()


def _keep_programs() -> None:
    """Keep the estimators' programs under keys of our own, since JAX finds its own only by tracing again."""
    folder = jax.config.values["jax_compilation_cache_dir"]
    if folder and "://" not in folder and jax.config.values["jax_enable_compilation_cache"]:
        driver.forward_chunk = _kept(driver.forward_chunk, Path(folder, "programs"))
        driver.backward_chunk = _kept(driver.backward_chunk, Path(folder, "programs"))


@functools.cache
def _version() -> list[Any]:
    """All that a program depends on besides its arguments. An edit of the source counts too."""
    sources = sorted(Path(__file__).parent.parent.rglob("*.py"))
    digest = hashlib.sha256(b"".join(map(Path.read_bytes, sources))).hexdigest()
    processor = np.show_config(mode="dicts").get("SIMD Extensions"), jax.devices()[0].device_kind
    settings = sorted(item for item in os.environ.items() if item[0].startswith(("JAX_", "XLA_")))
    return [jax.__version__, jax.devices()[0].client.platform_version, processor, digest, settings]


def _kept(function: Any, folder: Path) -> Any:
    """`function`, whose first argument is static, traced and compiled once for all runs."""
    programs: dict[Path, Callable[..., Any]] = {}

    def call(static: Any, *arguments: Any) -> Any:
        leaves, structure = jax.tree.flatten(arguments)
        key = repr((function.__name__, static, structure, [(x.shape, x.dtype) for x in leaves], _version()))
        path = folder / f"{hashlib.sha256(key.encode()).hexdigest()}-cache"
        if path not in programs:
            programs[path] = _program(path, lambda: function.lower(static, *arguments))
        return programs[path](*arguments)

    return call


def _program(path: Path, lower: Callable[[], Any]) -> Callable[..., Any]:
    with suppress(Exception):  # it is not there yet, or is damaged in any way
        code, inputs, outputs = pickle.loads(zlib.decompress(path.read_bytes()))
        return serialize_executable.deserialize_and_load(
            code, inputs, outputs, execution_devices=jax.devices()[:1]
        )
    lowered = lower()
    program, draft = _compiled_afresh(lowered), path.with_suffix(f".{secrets.token_hex(4)}")
    # LAPACK is loaded by the lowering of a program that calls it, so such a program cannot skip that.
    if "lapack" not in lowered.as_text():
        with suppress(OSError, ValueError, NotImplementedError):
            path.parent.mkdir(parents=True, exist_ok=True)
            draft.write_bytes(zlib.compress(pickle.dumps(serialize_executable.serialize(program)), 1))
            draft.replace(path)
    return program


def _compiled_afresh(lowered: Any) -> Any:
    """A program that came out of JAX's cache loses its machine code when it is serialised again."""
    try:
        jax.config.update("jax_enable_compilation_cache", False)
        reset_cache()
        return lowered.compile()
    finally:
        jax.config.update("jax_enable_compilation_cache", True)
        reset_cache()
