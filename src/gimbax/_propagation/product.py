"""The running product of many turns, and its derivative as a running sum."""

import math

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, ArrayLike

from gimbax._numerics.algebra import add, dot, scale
from gimbax._numerics.packing import pack, unpack
from gimbax._numerics.sequences import sums_before
from gimbax._numerics.storing import stored
from gimbax._representations import hub

# A loop is efficient once each step has this many products. It divides evenly among most counts of threads.
_WIDTH = 240
# Blocks shorter than this do not repay their compile time.
_LEAST_BLOCK = 16


def _blocks(length: int, batch: tuple[int, ...]) -> int:
    """Into how many blocks to cut a series, so that they can advance side by side."""
    blocks = _WIDTH // max(math.prod(batch), 1)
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


@jax.custom_jvp
def path(initial: Array, turns: Array) -> Array:
    """`initial ⊗ turns[0] ⊗ … ⊗ turns[k - 1]` for every `k`, starting with `initial` itself.

    All are unit quaternions of one batch shape. The last turn is unused.
    """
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


@path.defjvp
def _path_jvp(primals: tuple[Array, Array], tangents: tuple[Array, Array]) -> tuple[Array, Array]:
    """A change in one turn moves all later attitudes by the same small rotation in world axes."""
    primals, tangents = ((first, stored(rest)) for first, rest in (primals, tangents))
    result = stored(path(*primals))
    # Not `unpack`, which would cost copies of arrays that two passes read.
    initial, turns, q = (tuple(x[..., k] for k in range(4)) for x in (*primals, result))
    d_initial, d_turns = map(unpack, tangents)
    first = pack(hub.product(d_initial, hub.conjugate(initial))[1:])
    later = pack(hub.rotate(q, hub.product(d_turns, hub.conjugate(turns))[1:]))
    return result, stored(pack(hub.product((0, *unpack(first + sums_before(later))), q)))


def running_product(initial: Array, turns: Array) -> Array:
    """As `path`, but each row includes its own turn."""
    return _times(path(initial, turns), turns)
