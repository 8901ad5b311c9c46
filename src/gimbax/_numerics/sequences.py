"""Running operations along the first axis."""

from typing import Any

import jax.numpy as jnp
from jax import Array, lax

from gimbax._numerics.backend import primitives


def previous(x: Array) -> Array:
    """For each row of `x`, of shape `(T, ..., n)`, the last earlier one without NaN; else the first."""
    index = lax.broadcasted_iota(jnp.int32, (*x.shape[:-1], 1), 0)
    latest = lax.cummax(jnp.where(jnp.isnan(x).any(-1, keepdims=True), 0, index), axis=0)
    return jnp.take_along_axis(x, jnp.concatenate([latest[:1], latest[:-1]]), axis=0, mode="clip")


def odd_count(flags: Array) -> Array:
    """Whether an odd number of `flags` has been set so far."""
    return jnp.cumsum(flags, axis=0, dtype=jnp.int32) % 2 == 1


def _sums_at_once(x: Array, *, axis: int, reverse: bool) -> list[Array]:
    widths = [(0, 0, 0)] * x.ndim
    widths[axis] = (-1, 1, 0) if reverse else (1, -1, 0)
    return [lax.associative_scan(jnp.add, lax.pad(x, jnp.zeros((), x.dtype), widths), reverse, x.ndim + axis)]


def _sums_in_a_loop(x: Array, *, axis: int, reverse: bool) -> list[Array]:
    rows = jnp.moveaxis(x, axis, 0)
    _, sums = lax.scan(
        lambda total, row: (total + row, total), jnp.zeros_like(rows[0]), rows, reverse=reverse
    )
    return [jnp.moveaxis(sums, 0, axis)]


_sums: Any = primitives.define_linear(
    "sums_before",
    _sums_at_once,
    cpu=_sums_in_a_loop,
    transpose=lambda x, axis, reverse: primitives.apply(_sums, x, axis=axis, reverse=not reverse),
)


def sums_before(x: Array) -> Array:
    """For each row, the sum of those before it. On the CPU a loop is many times faster than a tree."""
    return primitives.apply(_sums, x, axis=-x.ndim, reverse=False)[0]
