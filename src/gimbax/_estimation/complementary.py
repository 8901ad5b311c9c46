"""The two classic complementary filters, which differ in how an error becomes a correction."""

import abc
import functools
from collections.abc import Sequence
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Float

from gimbax._estimation import readings
from gimbax._estimation.builtin import Builtin, Setup, Track
from gimbax._estimation.defaults import MADGWICK, MAHONY
from gimbax._estimation.estimator import keyword
from gimbax._estimation.observations import Attitude, Observation
from gimbax._estimation.readings import History, Reading
from gimbax._estimation.samples import Number, Samples, Slot, Vector
from gimbax._numerics.backend import loops
from gimbax._numerics.backend.matrices import direction, parts, product, square, vector
from gimbax._numerics.trig import arctan2
from gimbax._representations import unit_quat

# For this many seconds after the start, or after a gap, the readings are averaged with equal weight.
_SETTLING = 2.0
# The expected field follows the readings over this many seconds.
_FIELD_MEMORY = 20.0
# A field with less than about this share of its strength in the horizontal says little of north.
_LEAST_HORIZONTAL = 0.06


class _State(NamedTuple):
    wxyz: Float[Any, "4"] = np.array([1.0, 0, 0, 0])
    force: Number = 0.0  # length of the summed specific force, while settling; zero before the first
    acc_time: Number = 0.0
    history: History = History()
    bias: Vector = np.zeros(3)
    mag_time: Number = 0.0
    field: Float[Any, "2"] = np.zeros(2)  # expected horizontal and vertical parts
    aid_age: Number = -1.0  # negative until the first measured attitude


class Complementary(Builtin):
    """A filter that steers the integrated gyroscope towards the other sensors."""

    @abc.abstractmethod
    def _feedback(self, error: Array, time: Array) -> tuple[Array, Array]:
        """The turn, and the fall of the bias, that answer an `error` seen for `time` seconds."""

    def _blank(self, setup: Setup, initial: Any = None) -> _State:
        return _State() if initial is None else _State(initial, readings.GRAVITY, _SETTLING)

    def _check(self, observations: Sequence[Observation]) -> None:
        if others := [type(x).__name__ for x in observations if not isinstance(x, Attitude)]:
            raise ValueError(
                f"{type(self).__name__} takes no {others[0]} observation; use Kalman or Smoother"
            )

    def _run(self, setup: Setup, shared: Any, state: Any, rows: Samples, valid: Array) -> tuple[Any, Track]:
        state, (wxyz, bias, rate) = loops.scan(functools.partial(_step, setup), self, state, rows, valid)
        return state, Track(unit_quat.advance(wxyz, self.delay * rate), bias)


def _length(v: Array) -> Array:
    return jnp.sqrt(square(v) + 1e-24)


def _angle(y: Array, x: Array) -> Array:
    return arctan2(y, jnp.where(x * x + y * y > 1e-18, x, 1))


def _tilt(z: Array) -> Array:
    """The attitude of zero yaw in which the body sees the world's third axis as `z`."""
    x, y, _ = np.eye(3, dtype=z.dtype)
    return unit_quat.advance(unit_quat.exp(y * _angle(-z[0], _length(z[1:]))), x * _angle(z[1], z[2]))


def _step(setup: Setup, method: Any, s: _State, sample: Samples) -> tuple[_State, Any]:
    history, row = readings.clean(s.history, sample)
    q, kept = unit_quat.advance(s.wxyz, row.turn - row.dt * s.bias), row.lost < 1e-3
    s = s._replace(history=history, acc_time=kept * s.acc_time, mag_time=kept * s.mag_time)
    acc = -row.acc if setup.down else row.acc  # along the world's third axis, at rest
    first = (s.force == 0) & (row.acc_weight > 0) & (s.aid_age < 0)
    q = lax.cond(first, lambda: _tilt(acc), lambda: q)

    # Errors are turns in world axes. While settling they are applied at once, and leave the bias alone.
    axes, settling = unit_quat.matrix(q), (s.acc_time < _SETTLING) & (s.aid_age < 0)
    s, turn, fall = _level(method, s, product(axes, acc), row.acc_weight, settling)
    if sample.mag is not None:
        s, more, less = _heading(setup, method, s, product(axes, row.mag), row.mag_weight, settling)
        turn, fall = turn + more, fall + less
    q = unit_quat.turned(turn, q)
    s = s._replace(aid_age=jnp.where(s.aid_age < 0, -1, s.aid_age + row.dt))
    for slot in sample.slots:
        s, q, less = _aid(s, q, row, slot)
        fall = fall + less
    s = s._replace(wxyz=direction(q), bias=s.bias - product(axes.T, fall))
    return s, (s.wxyz, s.bias, row.rate - s.bias)


def _level(
    method: Any, s: _State, force: Array, weight: Array, settling: Array
) -> tuple[_State, Array, Array]:
    """The state, the turn and the fall of the bias that follow from `force`, in world axes."""
    heard, third = weight > 0, np.array([0, 0, 1], force.dtype)
    total = weight * force + third * jnp.where(s.acc_time > 0, s.force, 0)

    def at_once() -> Array:
        across = _length(total[:2])
        return vector([total[1], -total[0], 0 * across]) * heard * _angle(across, total[2]) / across

    guided = (s.aid_age >= 0) & (s.aid_age < _SETTLING)  # a recent measured attitude is better than gravity
    x, y, z = parts(direction(force))
    turn, fall = method._feedback(vector([y, -x, 0 * z]), jnp.where(settling | guided, 0, weight))
    acc_time = jnp.minimum(s.acc_time + weight, _SETTLING)
    s = s._replace(force=jnp.where(heard, _length(total), s.force), acc_time=acc_time)
    return s, turn + lax.cond(settling, at_once, lambda: jnp.zeros_like(total)), fall


def _heading(setup: Setup, method: Any, s: _State, field: Array, weight: Array, settling: Array) -> Any:
    """The same for `field`."""
    weight = jnp.where((s.aid_age < 0) & (s.force > 0), weight, 0)
    x, y, z = parts(field)
    angle = _angle(-y, x) if setup.down else _angle(x, y)
    error = vector([0 * x, 0 * x, angle])
    # The mean is kept short until the tilt has settled, since a wrong tilt spoils the heading.
    memory = jnp.where(settling, jnp.minimum(s.mag_time, 0.5), s.mag_time)
    share, early = weight / jnp.maximum(memory + weight, 1e-9), settling | (s.mag_time < _SETTLING)
    change, strength = vector([_length(field[:2]), z]) - s.field, square(s.field)
    misfit = square(change) / (method.mag_tolerance**2 * strength + 1e-9)
    steepness = _LEAST_HORIZONTAL**2 * strength / (s.field[0] ** 2 + 1e-9)
    trust = method.mag_weight / (1 + jnp.minimum(misfit, 1e4) ** 2 + jnp.minimum(steepness, 1e4) ** 2)
    turn, fall = method._feedback(error, jnp.where(early, 0, weight * trust))
    s = s._replace(field=s.field + share * change, mag_time=jnp.minimum(s.mag_time + weight, _FIELD_MEMORY))
    return s, turn + early * share * error, fall


def _aid(s: _State, q: Array, row: Reading, slot: Slot) -> tuple[_State, Array, Array]:
    """The state, the attitude and the fall of the bias that follow from a measured attitude."""
    then = unit_quat.advance(q, -slot.lag * (row.rate - s.bias))
    miss = slot.filled * unit_quat.between(then, slot.fields["rotation"].wxyz)
    # The steady gain of a Kalman filter whose attitude wanders by 0.01 rad in a second.
    noise, first, age = slot.fields["noise"], s.aid_age < 0, jnp.maximum(s.aid_age, 0)
    ratio = (1e-4 * age + row.lost) * len(noise) / square(noise)
    share = jnp.where(first, 1, jnp.sqrt((ratio + 1e-12) / (1 + ratio)))
    s = s._replace(aid_age=jnp.where(slot.filled > 0, 0, s.aid_age))
    return s, unit_quat.turned(share * miss, q), jnp.where(first, 0, share / (age + 5)) * miss


class Mahony(Complementary):
    """Mahony, Hamel and Pflimlin's filter: proportional and integral feedback of the error.

    The magnetometer steers the heading alone, and less as the field's strength and dip leave their
    recent values. There is no covariance.

    Attributes:
        kp: Proportional gain, 1/s.
        ki: Integral gain, 1/s², by which the gyroscope's bias is learned.
        mag_weight: The weight of the heading error against the tilt error.
        mag_tolerance: The change of the field, as a share of it, at which that weight is halved.
    """

    kp: float = MAHONY["kp"]
    ki: float = MAHONY["ki"]
    mag_weight: float = keyword(MAHONY["mag_weight"])
    mag_tolerance: float = keyword(MAHONY["mag_tolerance"])

    def _feedback(self, error: Array, time: Array) -> tuple[Array, Array]:
        time = time / (1 + self.kp * time)  # so that a long step cannot overshoot
        return self.kp * time * error, self.ki * time * error


class Madgwick(Complementary):
    """Madgwick's filter: descent of the error at a fixed speed, along its normalised gradient.

    The step shrinks within `0.01` rad of the goal, so it neither chatters nor loses its derivative.
    The magnetometer is handled as in `Mahony`. There is no covariance.

    Attributes:
        beta: The speed of the quaternion, 1/s; the attitude turns at twice that.
        zeta: The same for the gyroscope's bias, 1/s².
        mag_weight: The speed in heading against that in tilt.
        mag_tolerance: The change of the field, as a share of it, at which that speed is halved.
    """

    beta: float = MADGWICK["beta"]
    zeta: float = MADGWICK["zeta"]
    mag_weight: float = keyword(MADGWICK["mag_weight"])
    mag_tolerance: float = keyword(MADGWICK["mag_tolerance"])

    def _feedback(self, error: Array, time: Array) -> tuple[Array, Array]:
        reach = 0.01 + 2 * self.beta * time
        step = 2 * time * lax.rsqrt(square(error) + reach**2) * error
        return self.beta * step, self.zeta * step
