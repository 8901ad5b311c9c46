"""How the loop of an operation is laid out.

XLA's CPU back end shares any loop of more than a few hundred rotations among threads, although
waking a thread takes longer than thousands of them, and it does not vectorise a loop that the threads
cannot share evenly. `on_cpu` steers round both with ordinary operations.
"""

import math
import os
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from gimbax._numerics.backend import xla
from gimbax._numerics.backend.formulas import Formula

# The batches that XLA would share among threads, and that are done sooner by one.
_ONE_THREAD = range(128, 8192)


def fused(formula: Formula, batch: tuple[Any, ...], *arrays: Array) -> Array:
    """`formula` over a batch in plain operations, which XLA may fuse as it likes."""
    cores = [core.shape for core in formula.arguments]
    shared = [all(size == 1 for size in x.shape[: len(batch)]) for x in arrays]
    if all(shared):
        result = formula(*map(jnp.reshape, arrays, cores))
        return result.reshape(batch + result.shape)
    function: Any = formula
    for _ in batch:
        function = jax.vmap(function, [None if one else 0 for one in shared])
    triples = zip(arrays, cores, shared, strict=True)
    return function(
        *(x.reshape(core) if one else jnp.broadcast_to(x, batch + core) for x, core, one in triples)
    )


def on_cpu(context: Any, formula: Formula, batch: tuple[Any, ...], *arrays: Array) -> Array:
    """`formula` over a batch, as one vectorised loop of its own."""
    count, result = math.prod(batch), formula.result
    if not (xla.on_one_device(context) and isinstance(count, int) and count):
        return xla.apart(lambda *arrays: fused(formula, batch, *arrays), context)(*arrays)

    def as_rows(x: Array, core: Any) -> Array:
        # A loop over (N, 9) vectorises; one over (N, 3, 3) or (N, 2, 4) does not.
        if x.size == core.size:
            return x.reshape(1, core.size)
        return jnp.broadcast_to(x, batch + core.shape).reshape(count, core.size)

    def compute(*rows: Array) -> Array:
        length = max(map(len, rows), default=1)
        shaped = [x.reshape(len(x), *core.shape) for x, core in zip(rows, formula.arguments, strict=True)]
        return fused(formula, (length,), *shaped).reshape(length, result.size)

    def apart(function: Any, *arrays: Array) -> Array:
        return xla.apart(function, context)(*arrays)

    rows = list(map(as_rows, arrays, formula.arguments))
    if count in _ONE_THREAD:
        # A write into part of a larger array is never shared.
        room = jnp.zeros((count + 1, result.size), result.dtype)
        room = apart(lambda room, *rows: lax.dynamic_update_slice(room, compute(*rows), (0, 0)), room, *rows)
        flat = apart(lambda x: x[: count * result.size], room.ravel())
    elif count >= _ONE_THREAD.stop and (rest := count % _threads()):
        most = apart(lambda *rows: compute(*rows)[:-rest], *rows)
        last = apart(compute, *(x[-rest:] for x in rows))
        flat = apart(lambda *parts: jnp.concatenate(parts), most.ravel(), last.ravel())
    else:
        flat = apart(compute, *rows)
    return flat.reshape(batch + result.shape)


def _threads() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
