"""The running product of many turns, and its derivative as a running sum."""

import functools
import math
from typing import Any

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, ArrayLike

from gimbax._numerics.algebra import add, dot, scale
from gimbax._numerics.backend import primitives
from gimbax._numerics.backend.storing import stored
from gimbax._numerics.packing import pack, unpack
from gimbax._numerics.sequences import sums_before
from gimbax._representations import hub

# A loop is efficient once each step has this many products. It divides evenly among most counts of threads.
_WIDTH = 240
# Blocks shorter than this do not repay their compile time.
_LEAST_BLOCK = 16


def is_narrow(batch: tuple[Any, ...], width: int) -> bool:
    """Whether a batch is known to have fewer than `width` elements; a symbolic one is not."""
    count = math.prod(batch)
    return isinstance(count, int) and count < width


def _blocks(length: int, batch: tuple[int, ...]) -> int:
    """Into how many blocks to cut a series, so that they can advance side by side."""
    blocks = _WIDTH // max(math.prod(batch), 1) if is_narrow(batch, _WIDTH) else 1
    return blocks if blocks >= 4 and length >= _LEAST_BLOCK * blocks else 1


def round_length(length: int, batch: tuple[int, ...]) -> int:
    """The least length, from this one on, that `path` takes without a copy."""
    return length + -length % _blocks(length, batch)


def extend(series: Array, length: int, fill: ArrayLike = 0) -> Array:
    """`series`, filled up to `length` rows."""
    if length == len(series):
        return series
    widths = [(0, length - len(series), 0)] + [(0, 0, 0)] * (series.ndim - 1)
    return lax.pad(series, jnp.asarray(fill, series.dtype), widths)


@jax.jit
def _times(q: Array, turn: Array) -> Array:
    """The product, with the error in the norm of `q` taken out so that it cannot build up.

    It is `q` plus a small change. Multiplying by a number next to 1 would round the same way at each
    step, and that adds up to a drift.
    """
    old, (w, *axis) = unpack(q), unpack(turn)
    lack = 0.5 - 0.5 * dot(old, old)
    return pack(add(old, hub.product(old, (w - 1 + lack * w, *scale(1 + lack, tuple(axis))))))


def _overwrite(initial: Array, turns: Array, axis: int) -> tuple[Array, Array]:
    """The whole product along `axis`, and each turn replaced by the product of those before it."""

    def read(array: Array, k: Array | int) -> Array:
        return lax.dynamic_index_in_dim(array, k, axis, keepdims=False, allow_negative_indices=False)

    def step(k: Array, carry: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        q, turn, array = carry
        # Write first and read after: in the other order XLA copies the whole array at every step.
        array = lax.dynamic_update_index_in_dim(array, q, k, axis, allow_negative_indices=False)
        return _times(q, turn), read(array, jnp.minimum(k + 1, turns.shape[axis] - 1)), array

    first = read(turns, 0)
    end, _, array = lax.fori_loop(0, turns.shape[axis], step, (initial + jnp.zeros_like(first), first, turns))
    return end, array


def _in_loops(initial: Array, turns: Array) -> Array:
    """For the CPU: as few products as can be, in loops that are wide enough to vectorise."""
    length, batch = len(turns), turns.shape[1:-1]
    blocks = _blocks(length, batch)
    if blocks == 1:
        return _overwrite(initial, turns, 0)[1]
    turns = stored(extend(turns, round_length(length, batch))).reshape(
        blocks, -(-length // blocks), *batch, 4
    )
    totals, within = _overwrite(jnp.array([1, 0, 0, 0], turns.dtype), turns, 1)
    starts = _overwrite(initial, totals, 0)[1]
    result = stored(_times(stored(starts[:, None]), within))
    return result.reshape(blocks * within.shape[1], *batch, 4)[:length]


def _in_a_tree(initial: Array, turns: Array) -> Array:
    """For accelerators, where each step of a loop is a launch: twice the products, at logarithmic depth."""
    factors = jnp.concatenate([initial[None], turns[:-1]])
    return lax.associative_scan(lambda a, b: pack(hub.compose(unpack(a), unpack(b))), factors)


def _change(initial: Array, turns: Array, result: Array, d_initial: Array, d_turns: Array) -> Array:
    """A change in one turn moves all later attitudes by the same small rotation in world axes."""
    # Not `unpack`, which would cost copies of arrays that two passes read.
    start, steps, q = (tuple(x[..., k] for k in range(4)) for x in (initial, stored(turns), stored(result)))
    first = pack(hub.product(unpack(d_initial), hub.conjugate(start))[1:])
    later = pack(hub.rotate(q, hub.product(unpack(stored(d_turns)), hub.conjugate(steps))[1:]))
    return stored(pack(hub.product((0, *unpack(first[None] + sums_before(later))), q)))


def _along(function: Any, *arrays: Array, axis: int) -> list[Array]:
    return [jnp.moveaxis(function(*(jnp.moveaxis(x, axis, 0) for x in arrays)), 0, axis)]


def _tangent(arrays: Any, results: Any, tangents: Any, axis: int) -> list[Array]:
    def change(starts: Array, turns: Array, result: Array, d_starts: Array, d_turns: Array) -> Array:
        return _change(starts[0], turns, result, d_starts[0], d_turns)

    return _along(change, *arrays, *results, *tangents, axis=axis)


# Operands have one type, so `initial` comes repeated along the time axis. XLA reads the first row alone.
_path = primitives.define(
    "path",
    functools.partial(_along, lambda starts, turns: _in_a_tree(starts[0], turns)),
    cpu=functools.partial(_along, lambda starts, turns: _in_loops(starts[0], turns)),
    jvp=_tangent,
)


def path(initial: Array, turns: Array) -> Array:
    """`initial ⊗ turns[0] ⊗ … ⊗ turns[k - 1]` for every `k`, starting with `initial` itself.

    All are unit quaternions of one batch shape. The last turn is unused.
    """
    return primitives.apply(_path, initial[None], turns, axis=-turns.ndim)[0]


def running_product(initial: Array, turns: Array) -> Array:
    """As `path`, but each row includes its own turn."""
    return _times(path(initial, turns), turns)
