"""A receiver's velocity, which shows the heading through the state `course`.

With `course = (cos, sin)`, a velocity in the world is linear in it once turned into the level frame.
It starts at zero, which favours no heading, and reaches unit length as the body accelerates.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

from gimbax._estimation.kalman.blocks import per_second
from gimbax._estimation.kalman.parameters import Parameters
from gimbax._estimation.kalman.process import Interval
from gimbax._estimation.kalman.state import State
from gimbax._estimation.kalman.update import Measurement, weight_of
from gimbax._estimation.readings import GRAVITY
from gimbax._estimation.samples import Number, Vector
from gimbax._numerics.backend.matrices import concatenate, direction, product, square, vector

_TRAIL = 8  # blocks
# Between fixes the velocity is held only to within the last speed and _SLACK m/s, over _SLACK_TIME seconds.
_SLACK, _SLACK_TIME = 5.0, 60.0
_MOVING = 0.5  # m/s, above which a quiet body is not at rest
# Noise in the fixes shortens `course`. So until they have changed by _CHANGE m/s, it walks by this many
# times its shortfall in a root second.
_COURSE_WALK, _CHANGE = 0.3, 0.5
_CLEAR = 2.0  # deviations of `course`, from which it has a direction
# An accelerometer errs by this share of its vibration and of the acceleration, in a root second.
_ACC_ERROR, _ACC_BIAS_TIME = 0.05, 1000.0
# A tilt also changes the force by its square, which the linear model leaves out, for about this many seconds.
_SQUARE_TIME = 10.0
# Fixes that keep missing by more than their noise are trusted less; this is the weight of each in that.
_LEARNING = 0.1


class Receiver(NamedTuple):
    """What is kept of the fixes, and of the time that they may be late by."""

    heard: Number = 0.0  # 1 from the first fix
    origin: Vector = np.zeros(3)  # that fix, from which the state's velocity is counted
    last: Vector = np.zeros(3)
    inflation: Number = 1.0  # of the variance of a fix
    durations: Float[Any, "trail"] = np.zeros(_TRAIL)  # of the latest blocks, the last first
    changes: Float[Any, "3 trail"] = np.zeros((3, _TRAIL))  # of the velocity in them

    @property
    def slack(self) -> Array:
        """How loosely the velocity is held without fixes, m²/s."""
        return self.heard * _SLACK_TIME * (_SLACK**2 + square(self.last) + square(self.origin))

    @property
    def moving(self) -> Array:
        """Whether the last fix rules out rest."""
        return square(self.last) > _MOVING**2

    def noise(
        self, p: Parameters, mean: State, seen: Interval, up: np.ndarray, tilt_variance: Array
    ) -> list[State]:
        """The process noise of an aided filter."""
        time, f = seen.block.duration, seen.block.force
        vibration = per_second(f.power, f.time) - square(per_second(f.body, f.time))
        acceleration = square(per_second(seen.force - f.time * GRAVITY * up, f.time))
        velocity = self.heard * time * _ACC_ERROR**2 * (jnp.maximum(vibration, 0) + acceleration)
        velocity = velocity + self.heard * time * _SQUARE_TIME * (0.5 * GRAVITY * tilt_variance * up) ** 2
        return [State(velocity=velocity, acc_bias=time * p.acc_bias**2 / _ACC_BIAS_TIME)]

    def doubt(self, mean: State, seen: Interval) -> State:
        """The variance that keeps `course` open. It is no process noise: a smoother carries `course` back."""
        steady = self.heard / (1 + square((self.last - self.origin)[:2]) / _CHANGE**2)
        return State(course=seen.block.duration * (steady * _COURSE_WALK * (1 - square(mean.course))) ** 2)

    def watch(self, seen: Interval, up: np.ndarray) -> "Receiver":
        """One more block."""
        time = seen.block.force.time
        durations = concatenate([time[None], self.durations[:-1]])
        changes = concatenate([(seen.force - time * GRAVITY * up)[:, None], self.changes[:, :-1]], 1)
        return self._replace(
            durations=jnp.where(time > 0, durations, self.durations),
            changes=jnp.where(time > 0, changes, self.changes),
        )

    def fixed(self, velocity: Array, anew: Array) -> "Receiver":
        """With a fix of this `velocity`, which becomes the origin if the filter starts `anew`."""
        origin = jnp.where(anew, velocity, self.origin)
        return self._replace(heard=jnp.ones_like(self.heard), origin=origin, last=velocity)

    def missed(self, distance: Array) -> "Receiver":
        """After a fix whose squared residual was this `distance`, in deviations."""
        return self._replace(
            inflation=jnp.clip(self.inflation * (1 + _LEARNING * (distance / 3 - 1)), 1, 1e4)
        )

    def gained(self, lag: Array) -> Array:
        """The change of the velocity in the last `lag` seconds. Beyond the trail, its ends are extended."""
        starts = product(jnp.asarray(np.tri(_TRAIL, k=-1), lag.dtype), self.durations)
        low, high = np.r_[-1e3, np.zeros(_TRAIL - 1)], np.r_[np.ones(_TRAIL - 1), 1e3]
        return product(
            self.changes,
            jnp.clip(per_second(lag - starts, self.durations), low.astype(lag.dtype), high.astype(lag.dtype)),
        )

    def levelled(self, mean: State, velocity: Array) -> Array:
        """A `velocity` in the world's axes, as the state counts it."""
        (c, s), (x, y, z) = mean.course, velocity - self.origin
        return vector([c * x - s * y, s * x + c * y, z])

    def measure(self, mean: State, seen: Interval, course_variance: Array) -> Measurement:
        """Once its direction is clear, `course` has unit length."""
        length = square(mean.course)
        time = jnp.where(length > _CLEAR**2 * course_variance + 1e-4, seen.block.duration, 0)
        jacobian = State(course=direction(mean.course)[None])
        return Measurement(
            1 - jnp.sqrt(length + 1e-12)[None], jacobian, weight_of(time, course_variance + 1e-4)
        )
