"""Times that keep their digits in float32, and the search for the interval that holds each."""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from gimbax._numerics.checks import (
    as_array,
    float_dtype,
    is_concrete,
    on_host,
    poison,
    require,
    working_dtype,
)
from gimbax._numerics.meshes import beside
from gimbax._numerics.scaling import epsilon
from gimbax._numerics.times import as_times, time_steps

# From here on, neighbouring float32 times are a second or more apart.
_COARSE = 2.0**23


class Instants(NamedTuple):
    """Times, each the sum of its `rounded` value and of what rounding left over, if that is known.

    Two remainders hold even epoch times to well under a nanosecond in float32.
    """

    rounded: Any
    remainders: tuple[Any, ...] = ()

    def at(self, index: Any) -> "Instants":
        """Some of the times; an index beyond either end stands for that end."""
        return jax.tree.map(lambda x: rows(x, index), self)

    def since(self, earlier: "Instants") -> Array:
        """`self - earlier`."""
        gap = self.rounded - earlier.rounded
        mine, theirs = lax.stop_gradient((self.remainders or (0, 0), earlier.remainders or (0, 0)))
        if self.remainders or earlier.remainders:
            for a, b in zip(mine, theirs, strict=True):
                gap = gap + (a - b)
        return gap

    @property
    def precision(self) -> float:
        """The relative rounding of the times as they were given."""
        return float(np.finfo(np.float64).eps) if self.remainders else epsilon(self.rounded)


def rows(table: Any, index: Any) -> Array:
    """`table[index]`, where an index beyond either end stands for that end."""
    return jnp.take(table, index, axis=0, mode="clip")


def _split(whole: np.ndarray, part: Any) -> Instants:
    """The sum of two float64 terms, in JAX's default float."""
    dtype = float_dtype()
    with np.errstate(invalid="ignore", over="ignore"):
        rounded = np.asarray(whole + part, dtype)
        rest = (whole - rounded) + part
        first = np.asarray(rest, dtype)
        return Instants(rounded, (first, np.asarray(rest - first, dtype)))


def as_instants(name: str, times: Any) -> Instants:
    """Seconds, `datetime64` (counted from 1970) or `timedelta64`, of any shape."""
    if not any(isinstance(t, jax.Array) for t in (times if isinstance(times, list | tuple) else [times])):
        times = np.asarray(times) if np.asarray(times).dtype.kind in "mM" else times
    if isinstance(times, np.ndarray) and times.dtype.kind in "mM":
        whole = times.astype(f"{times.dtype.kind}8[s]")
        return _split(whole.astype(np.int64).astype(np.float64), (times - whole) / np.timedelta64(1, "s"))
    times = as_array(name, times)
    dtype = working_dtype(float_dtype(times))
    if is_concrete(times) and times.dtype.kind in "iu":
        times = np.asarray(on_host(times), np.int64)
        return _split((times >> 16 << 16).astype(np.float64), times & 0xFFFF)
    if isinstance(times, np.ndarray) and times.dtype.itemsize > dtype.itemsize:
        return _split(times, 0)
    return Instants(times.astype(dtype))


def as_series(name: str, times: Any, home: Any, *, repeats: bool = False) -> Instants:
    """At least two increasing times, on the device of `home`. If traced and out of order, all are NaN."""
    if isinstance(times, Instants):
        return times
    times = as_times(times, name)
    if len(times) < 2:
        raise ValueError(f"{name} must have shape (T,) with T at least 2, got {times.shape}")
    series = as_instants(name, times)
    steps = time_steps(times, series.rounded.dtype, repeats=repeats, name=name)
    if is_concrete(times):
        return jax.tree.map(jnp.asarray, beside(home, series))
    ordered = jnp.append(True, jnp.isfinite(steps))
    require(ordered, name, "is out of order, or not finite")  # under `grad` alone this can still be read
    return Instants(poison(ordered.all(), series.rounded))


@functools.partial(jax.jit, static_argnums=1)
def spread(series: Instants, count: int) -> Instants:
    """`count` even times from the first of `series` to its last."""
    first, last = series.at(0), series.at(len(series.rounded) - 1)
    if not series.remainders:
        return Instants(jnp.linspace(first.rounded, last.rounded, count))
    # Only the ends must be exact. The others are what the rounded offsets make them.
    offsets = jnp.linspace(0, last.since(first), count, dtype=first.rounded.dtype)[:-1]
    rounded = first.rounded + offsets
    taken = rounded - first.rounded
    lost = (first.rounded - (rounded - taken)) + (offsets - taken)
    inner = Instants(rounded, (lost + first.remainders[0], jnp.full_like(lost, first.remainders[1])))
    return jax.tree.map(jnp.append, inner, last)


def step(knots: Instants, index: Array) -> Array:
    """The length of each interval; zero for one beyond either end."""
    return knots.at(index + 1).since(knots.at(index))


def _search(knots: Instants, times: Instants) -> Array:
    """The last interval that starts no later than each time, or else the first."""
    last = len(knots.rounded) - 2
    if not (knots.remainders and times.remainders):
        knots, times = Instants(knots.rounded), Instants(times.rounded)
    knots, times = lax.stop_gradient((knots, times))

    def halve(k: Array, index: Array) -> Array:
        further = jnp.minimum(index + (jnp.int32(1 << last.bit_length() >> 1) >> k), last)
        return jnp.where(times.since(knots.at(further)) >= 0, further, index)

    start = jnp.zeros_like(times.rounded, jnp.int32)
    return lax.fori_loop(jnp.int32(0), jnp.int32(last.bit_length()), halve, start)


class Places(NamedTuple):
    """Where times fall among knots."""

    interval: Array
    fraction: Array  # NaN for a time that is refused
    step: Array
    fault: Array  # 0, or 1 if out of range, or 2 if too coarse


def locate(knots: Instants, times: Instants, extrapolate: bool) -> Places:
    """The interval that holds each time, and how far along it the time is."""
    index = _search(knots, times)
    length, offset = step(knots, index), times.since(knots.at(index))
    precision = max(knots.precision, times.precision)
    # A time that was meant to be an end may have been rounded past it.
    slack = 2 * precision * jnp.maximum(abs(knots.rounded[0]), abs(knots.rounded[-1]))
    early, late = (
        (index == 0) & (offset < -slack),
        (index == len(knots.rounded) - 2) & (offset > length + slack),
    )
    inside = jnp.isfinite(offset) & (extrapolate | ~(early | late))
    fault = jnp.where(inside, 0, 1).astype(jnp.int8)
    if precision > 1e-10:
        size = abs(times.rounded)
        blurred = precision * size > length * jnp.where(size >= _COARSE, 1e-3, 2)
        fault = jnp.where(inside & blurred, 2, fault)
    return Places(index, poison(fault == 0, offset / length), length, fault)


def accept(fault: Array, knots: Instants, advice: str) -> None:
    """Raise for the first time that `locate` refused, if that can be read."""
    if not is_concrete(fault) or not (found := on_host(fault)).any():
        return
    span = "in"
    if is_concrete(knots.rounded):
        ends = np.array(jax.tree.leaves(knots), np.float64)[:, [0, -1]].sum(0)
        span = f"from {ends[0]:.13g} to {ends[1]:.13g},"
    require(found != 1, "times", f"is not a time {span} the curve's range; {advice}")
    require(
        found != 2,
        "times",
        "is too large for float32 to place it: give all times as NumPy float64 or datetime64, "
        "or subtract the start first",
    )
