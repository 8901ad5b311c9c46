"""From a raw sample, after a gap or with readings missing, to a finite one that says what each is worth."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from gimbax._estimation.samples import Number, Samples, Vector
from gimbax._numerics.backend.matrices import cross, parts, square, vector

GRAVITY = 9.81
# No gyroscope, accelerometer or magnetometer reads more than this.
_LIMITS = np.array([1e4, 1e5, 1e18])
_MOST_FIELD = 100.0  # times the first reading
# Unobserved, the angular rate is taken to wander by its own size, or by _CALM_RATE, in _RATE_MEMORY.
_CALM_RATE, _RATE_MEMORY = 0.3, 0.5
# The seconds that a first reading stands for, and the wait for a second one before a sensor counts as silent.
_FIRST_WEIGHT, _FIRST_WAIT = 0.005, 1.0


class Reading(NamedTuple):
    """One finite sample. A sensor without a reading has weight zero."""

    dt: Array  # seconds since the previous sample
    turn: Array  # rotation vector since the previous sample
    rate: Array  # latest gyroscope reading
    lost: Array  # variance of what the gyroscope missed, rad² about each axis
    roughness: Array  # square of the change of the turn from one reading to the next
    acc: Array
    acc_weight: Array  # seconds that the reading stands for
    mag: Array  # in units of the first reading's length
    mag_weight: Array


class History(NamedTuple):
    """What one sample hands to the next. Times are those of gyroscope, accelerometer and magnetometer."""

    rate: Vector = np.zeros(3)
    age: Vector = np.zeros(3)  # since the sensor last spoke
    usual: Vector = -np.ones(3)  # between its readings; negative before the first, zero before the second
    mag_scale: Number = 0.0


def clean(history: History, sample: Samples) -> tuple[History, Reading]:
    """The next sample."""
    dt, dtype = sample.dt, sample.dt.dtype
    raw = [jnp.zeros(3, dtype) if x is None else x for x in (sample.gyr, sample.acc, sample.mag)]
    lengths = vector([sum(parts(lax.stop_gradient(x) ** 2)) for x in raw])
    present = (lengths < np.square(_LIMITS).astype(dtype)) & (lengths > np.array([-1, 0, 0], dtype))
    turning, *others = parts(present)
    acc, mag = (jnp.where(ok, x, 0) for ok, x in zip(others, raw[1:], strict=True))

    # However slow a log is, its second sample follows no gap.
    usual, age = history.usual, history.age + dt
    expected = jnp.where(usual > 0, usual, jnp.where(history.age == 0, dt, 0) + _FIRST_WAIT)
    interval = jnp.minimum(age, 3 * expected + 0.01)
    learned = jnp.where(usual > 0, usual + 0.2 * (interval - usual), jnp.where(usual < 0, 0, interval))
    weights = parts(jnp.where(present, jnp.where(usual < 0, _FIRST_WEIGHT, interval), 0))

    before, waited, span, allowed = history.rate, history.age[0], age[0], 2 * expected[0]
    rate = jnp.where(turning, raw[0], before)
    silent, was_silent = jnp.maximum(span - allowed, 0), jnp.maximum(waited - allowed, 0)
    wander, change = (square(before) / 3 + _CALM_RATE**2) / _RATE_MEMORY, square(rate - before)
    lost = wander * (silent**3 - was_silent**3) / 3 + change * silent**2 / 12
    regular = jnp.where((silent > 0) | (usual[0] < 0), 0, span**2)
    # A reading is the mean since the previous one, so it also corrects the rate held meanwhile.
    turn = dt * rate + waited * (rate - before) + regular / 12 * cross(before, rate)

    first = others[1] & (history.mag_scale == 0)
    scale = jnp.where(first, lax.rsqrt(jnp.where(first, square(mag), 1)), history.mag_scale)
    mag = jnp.clip(scale * mag, -_MOST_FIELD, _MOST_FIELD)
    usual = jnp.where(present & ((age > 0) | (usual < 0)), learned, usual)
    after = History(rate, jnp.where(present, 0, age), usual, scale)
    return after, Reading(dt, turn, rate, lost, regular * change, acc, weights[1], mag, weights[2])
