"""A log as rows for an estimator: each is a sample, with at most one reading of each observation.

A reading goes with the first sample that is not earlier. Where several fall to one sample, that
sample is repeated, with no time between the copies.
"""

from typing import Any, NamedTuple, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from gimbax._estimation.observations import Observation, changed, row_fields
from gimbax._numerics.checks import as_array, is_concrete, poison, require
from gimbax._numerics.times import as_times, seconds_between

# A reading that is this many seconds after a sample differs from it by rounding alone.
_ROUNDING = 1e-9

# In the state of a method, which starts in NumPy and goes on in JAX.
Number: TypeAlias = Float[Any, ""]
Vector: TypeAlias = Float[Any, "3"]


class Slot(NamedTuple):
    """The place of one observation in the rows."""

    fields: Any  # by name; in a `Timeline`, the index of the reading, or `None` if it is the sample's
    lag: Any  # seconds from the reading to the sample
    filled: Any  # 1 or 0


class Samples(NamedTuple):
    """Rows of readings. An absent sensor is `None`."""

    dt: Any
    gyr: Any
    acc: Any
    mag: Any
    slots: tuple[Slot, ...]


class Timeline(NamedTuple):
    """Which sample and which readings each row has."""

    dt: Any
    sample: Any  # `None` if there is one row for each
    last: Any  # the last row of each sample, or `None` likewise
    slots: tuple[Slot, ...]


class Readings(NamedTuple):
    """What the sensors gave, each with its own rows. All arrays are `(rows, ..., components)`."""

    gyr: Any
    acc: Any
    mag: Any
    observations: tuple[dict[str, Any], ...]


def split(observation: Observation, name: str, count: int | None) -> tuple[Observation, dict[str, Any]]:
    """What all readings share, and the fields that have `count` rows; or one, if `count` is `None`."""
    rows, sizes = {}, observation._noise_sizes()
    for k, field in enumerate(row_fields(observation)):
        value, label = getattr(observation, field), f"{name}.{field}"
        value = value if hasattr(value, "wxyz") else as_array(label, value)
        x = jax.tree.leaves(value)[0]
        if count is None:
            if x.ndim > 1:
                raise ValueError(f"{label} must hold one reading in a step, got shape {x.shape}")
            rows[field] = jax.tree.map(lambda x: x.reshape(1, -1), value)
        elif field == "noise" and x.ndim == 1 and len(x) == count and count not in (sizes or (3,)):
            rows[field] = x[:, None]
        elif k > 0 and x.ndim < 2:
            rows[field] = jax.tree.map(lambda x: x.reshape(1, -1), value)
        else:
            rows[field] = value
        shape = jax.tree.leaves(rows[field])[0].shape
        if count is not None and (len(shape) < 2 or shape[0] not in (count, 1 if k else count)):
            whose = "sample" if observation.times is None else "of its times"
            raise ValueError(f"{label} must have a row for each {whose} ({count}), got shape {x.shape}")
    if sizes and (found := rows["noise"].shape[-1]) not in sizes:
        raise ValueError(
            f"{name}.noise must have {' or '.join(map(str, sizes))} for each reading, got {found}"
        )
    return changed(observation, times=None, **dict.fromkeys(rows)), rows


def own_times(observation: Observation, name: str) -> Any:
    """The times of an observation that has them. There may be none in this part of a log."""
    times = observation.times
    return times if times is None or np.shape(times) == (0,) else as_times(times, f"{name}.times")


def timeline(times: Any, dt: Any, clocks: dict[str, Any], continued: bool) -> Timeline:
    """The rows for samples at `times` and readings at `clocks`. A `continued` log begins `dt[0]` early."""
    length = len(dt)
    xp: Any = np if all(map(is_concrete, (times, dt, *clocks.values()))) else jnp
    each = Slot(None, xp.zeros_like(dt), xp.ones_like(dt))
    if all(clock is None for clock in clocks.values()):
        return Timeline(dt, None, None, (each,) * len(clocks))

    elapsed = seconds_between(times[0], times)
    placed, copies = [], xp.ones(length + 1, np.int32)
    for name, clock in clocks.items():
        seconds = elapsed if clock is None else _on_clock(times, elapsed, clock, name, continued)
        if xp is jnp:
            dt = poison((jnp.diff(seconds) >= 0).all(), dt)
        late = seconds - _ROUNDING
        owner = xp.arange(length) if clock is None else xp.searchsorted(elapsed, late)
        owner = xp.where(late > -dt[0] if continued else late >= -2 * _ROUNDING, owner, -1)
        first = xp.searchsorted(owner, xp.arange(length + 1))
        copies = xp.maximum(copies[:length], xp.diff(first))
        placed.append((seconds, first))

    # Traced times leave the number of rows unknown, so there is room for the most.
    ends = xp.cumsum(copies)
    total = int(ends[-1]) if xp is np else length + sum(len(seconds) for seconds, _ in placed)
    sample = xp.minimum(xp.searchsorted(ends, xp.arange(total), side="right"), length - 1)
    copy = xp.arange(total) - (ends - copies)[sample]
    slots = []
    for seconds, first in placed:
        index = first[sample] + copy
        filled = index < first[sample + 1]
        index = xp.where(filled, index, 0)
        lag = xp.where(filled, elapsed[sample] - xp.append(seconds, 0.0)[index], 0)
        slots.append(Slot(index, lag, filled.astype(lag.dtype)))
    line = Timeline(xp.where(copy == 0, dt[sample], 0), sample, ends - 1, tuple(slots))
    return line if total > length else line._replace(sample=None, last=None)


def _on_clock(times: Any, elapsed: Any, clock: Any, name: str, continued: bool) -> Any:
    """The seconds from the first sample to each reading."""
    if len(clock) == 0:
        return np.zeros(0)
    if (times.dtype.kind in "mM") != (clock.dtype.kind in "mM"):
        raise ValueError(
            f"{name}.times are {clock.dtype} and times are {times.dtype}: give both on one clock"
        )
    seconds = seconds_between(times[0], clock)
    if is_concrete(seconds):
        require(np.isfinite(seconds), f"{name}.times", "is not finite")
        require(np.r_[True, np.diff(seconds) >= 0], f"{name}.times", "runs backwards")
        if not continued and (seconds[0] > elapsed[-1] + _ROUNDING or seconds[-1] < -_ROUNDING):
            raise ValueError(
                f"{name}.times, from {clock[0]} to {clock[-1]}, do not overlap "
                f"times, from {times[0]} to {times[-1]}: give both on one clock"
            )
    return seconds


def arrange(line: Timeline, readings: Readings, xp: Any) -> Samples:
    """The rows of a log, by NumPy or JAX."""

    def take(index: Any, x: Any) -> Any:
        if len(x) <= 1:
            x = x if len(x) else xp.ones((1, *x.shape[1:]), x.dtype)
            return xp.broadcast_to(x, (len(line.dt), *x.shape[1:]))
        return x if index is None else xp.take(x, index, 0, mode="clip")

    def rows(index: Any, tree: Any) -> Any:
        return jax.tree.map(lambda x: take(index, x), tree)

    pairs = zip(line.slots, readings.observations, strict=True)
    slots = tuple(slot._replace(fields=rows(slot.fields, fields)) for slot, fields in pairs)
    gyr, acc, mag = rows(line.sample, tuple(readings[:3]))
    return Samples(line.dt, gyr, acc, mag, slots)


def heard(slot: Slot) -> Any:
    """Whether one row of a slot has a reading. A quaternion of zeros is none."""
    ok = (slot.filled > 0) & (slot.fields["noise"] > 0).all(-1)
    for value in slot.fields.values():
        x = jax.tree.leaves(value)[0]
        ok &= jnp.isfinite(x).all(-1) & ((x != 0).any(-1) if hasattr(value, "wxyz") else True)
    return ok


def screened(slot: Slot) -> Slot:
    """`slot`, filled only where it has a reading, and with harmless numbers elsewhere."""
    ok = heard(slot)
    fields = jax.tree.map(lambda x: jnp.where(ok[..., None], x, 1), slot.fields)
    return Slot(fields, slot.lag, ok.astype(slot.lag.dtype))
