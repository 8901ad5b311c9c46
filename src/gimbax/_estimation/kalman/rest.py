"""At rest the gyroscope reads its own bias."""

import math
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from gimbax._estimation.kalman.blocks import per_second
from gimbax._estimation.kalman.parameters import Parameters
from gimbax._estimation.kalman.process import Interval
from gimbax._estimation.kalman.state import State
from gimbax._estimation.kalman.update import Measurement, share, weight_of
from gimbax._estimation.samples import Number, Vector
from gimbax._numerics.backend.matrices import square

# A body is quiet while its rate (rad/s) and specific force (m/s²) stay this close to their recent means.
_RATE, _FORCE, _MEMORY = 0.015, 0.6, 0.5
# After this many quiet seconds it rests. The noise of the rate is then taken as this many times the usual.
_WAIT, _CAUTION = 1.0, 2.0
# A slow, steady turn is quiet too. So rest teaches only a bias that is within this many deviations of
# the estimate, and within this rate; and nothing for this many seconds after a sensor has doubted the bias.
_DEVIATIONS, _MOST_BIAS, _VETO = 4.7, math.radians(4.5), 45.0


class Rest(NamedTuple):
    """Running means in body axes, and for how long they have held."""

    rate: Vector = np.zeros(3)
    force: Vector = np.zeros(3)
    wobble: Number = 0.0  # square of the rate's departure from its mean
    quiet: Number = 0.0  # seconds
    veto: Number = 0.0  # seconds left

    def watch(self, seen: Interval, elapsed: Array, doubted: Array) -> "Rest":
        """One more block."""
        time, f = seen.block.duration, seen.block.force
        rate, force = per_second(seen.block.angle, time), per_second(f.body, f.time)
        mean_rate = self.rate + share(time, jnp.minimum(elapsed, _MEMORY)) * (rate - self.rate)
        mean_force = self.force + share(f.time, jnp.minimum(elapsed, _MEMORY)) * (force - self.force)
        wobble = square(rate - mean_rate)
        shaking = per_second(f.power, f.time) - square(force) + square(force - mean_force)
        still = (wobble < _RATE**2) & ((shaking < _FORCE**2) | (f.time == 0)) & (seen.block.lost < 1e-5)
        quiet = jnp.where(still | (time == 0), jnp.minimum(self.quiet + f.time, 2 * _WAIT), 0)
        return Rest(
            mean_rate, mean_force, wobble, quiet, jnp.where(doubted, _VETO, jnp.maximum(self.veto - time, 0))
        )

    def measure(
        self, p: Parameters, mean: State, seen: Interval, bias_variance: Array, possible: Array
    ) -> Measurement:
        """The corrected rate is zero. `bias_variance` is summed over the axes."""
        likely = square(self.rate - mean.gyro[:3]) < jnp.minimum(
            _DEVIATIONS**2 * bias_variance, _MOST_BIAS**2
        )
        resting = jnp.where(possible & likely & (self.veto == 0), jnp.maximum(self.quiet / _WAIT - 1, 0), 0)
        time = seen.block.duration
        density = (_CAUTION * p.gyro_noise) ** 2 + time * self.wobble
        return Measurement(seen.rate, State(gyro=1.0), weight_of(resting * time, density))
