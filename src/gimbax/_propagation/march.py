"""The loop over steps, with the choice of what a gradient stores."""

import math
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import lax

from gimbax._propagation.clock import Clock

Body = Callable[[Any, Any], tuple[Any, Any]]


def loop(body: Body, carry: Any, xs: Any, length: int, checkpoint: bool) -> tuple[Any, Any]:
    """`lax.scan`, whose gradient stores one carry a step, or about `2 √length` in all if `checkpoint`."""
    body = jax.checkpoint(body, prevent_cse=False)
    if not checkpoint:
        return lax.scan(body, carry, xs, length=length)
    inner = math.isqrt(length - 1) + 1
    outer = -(-length // inner)

    def fold(x: jax.Array) -> jax.Array:
        padding = jnp.broadcast_to(x[-1], (outer * inner - length, *x.shape[1:]))
        return jnp.concatenate([x, padding]).reshape(outer, inner, *x.shape[1:])

    def guarded(counted: tuple[Any, Any], x: Any) -> tuple[Any, Any]:
        count, old = counted
        new, y = body(old, x)
        return (count + 1, jax.tree.map(lambda a, b: jnp.where(count < length, a, b), new, old)), y

    segment = jax.checkpoint(lambda c, x: lax.scan(guarded, c, x, length=inner), prevent_cse=False)
    (_, carry), ys = lax.scan(segment, (jnp.int32(0), carry), jax.tree.map(fold, xs), length=outer)
    return carry, jax.tree.map(lambda y: y.reshape(outer * inner, *y.shape[2:])[:length], ys)


def march(
    step: Callable[[Any, jax.Array, jax.Array, Any], Any],
    read: Callable[[Any, jax.Array, Any], Any],
    state: Any,
    clock: Clock,
    inputs: Any,
    *,
    keep: str,
    checkpoint: bool,
) -> tuple[Any, Any]:
    """The last state, and `read(state, t, inputs[k])` at each time `k` or at the last.

    `step(state, t, h, inputs[k])` ends at time `k`, so the first step has no length. That way the loop
    reads the times in place, and allocates nothing but its result.
    """

    def body(carry: tuple[Any, Clock], x: tuple[Any, ...]) -> tuple[tuple[Any, Clock], Any]:
        state, before = carry
        now = Clock(clock.origin, x[0], x[1], clock.dtype)
        state = step(state, before.seconds, now.step_from(before), x[2])
        return (state, now), read(state, now.seconds, x[2]) if keep == "all" else None

    (state, _), kept = loop(body, (state, clock[0]), (clock.high, clock.low, inputs), len(clock), checkpoint)
    if keep == "last":
        kept = read(state, clock[-1].seconds, jax.tree.map(lambda x: x[-1], inputs))
    return state, kept
