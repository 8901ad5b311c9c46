"""The magnetometer reads the Earth's field, its own errors, and whatever disturbs the place.

No heading can change the field's horizontal strength or its vertical part. So how much those two vary
shows how uneven the place is, and by how much the direction is likely to be wrong as well.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

from gimbax._estimation.kalman import process
from gimbax._estimation.kalman.parameters import Parameters
from gimbax._estimation.kalman.process import Interval
from gimbax._estimation.kalman.state import State
from gimbax._estimation.kalman.update import Measurement, beyond, share, weight_of
from gimbax._estimation.samples import Number, Vector
from gimbax._numerics.backend.matrices import hat, product, square, vector

# Seconds over which the usual field and its unevenness are learned.
_USUAL_MEMORY, _UNEVEN_MEMORY = 53.0, 13.0
# Before any data a place is taken to be this uneven, as a share of the field, for this many seconds.
_FIRST_UNEVEN, _FIRST_MEMORY = 0.065, 8.3
# What goes beyond _CLIP deviations is a burst, which fades in _BURST_MEMORY seconds and lasts _BURST_TIME.
_CLIP, _BURST_MEMORY, _BURST_TIME = 1.6, 0.67, 1.2
# This share of the unevenness is expected to be left in a mean over this many seconds.
_UNEVEN_SHARE, _OFFSET_MEMORY = 0.12, 2.7
# A mean residual of more than _MOVED deviations shows a new field. One of _TURNED deviations in the
# heading casts doubt on the bias, which then walks by up to _BIAS_DOUBT rad/s/√s.
_MOVED, _TURNED, _BIAS_DOUBT = 5.8, 2.8, 0.0012
# While the body turns, the hard iron takes up these shares of the two variances in a second.
_IRON_BY_UNEVEN, _IRON_BY_BURST = 0.0057, 0.0035


class Place(NamedTuple):
    """What is known of the field here. Variances are shares of its squared strength."""

    usual: Float[Any, "2"] = np.zeros(2)  # horizontal strength, vertical part
    uneven: Number = _FIRST_UNEVEN**2  # their variance, without bursts
    burst: Number = 0.0
    offset: Vector = np.zeros(3)  # mean residual, in deviations
    change: Number = 0.0  # variance by which the field is doubted, in its own unit, per second
    doubt: Number = 0.0  # from 0 to 1: how far the residuals show that the bias is wrong
    age: Number = 0.0  # seconds of readings

    def noise(self, p: Parameters, mean: State, seen: Interval) -> list[State]:
        """The process noise that the place calls for."""
        time = seen.block.duration
        ageing = time * seen.turning * square(mean.field)
        iron = ageing * (_IRON_BY_UNEVEN * self.uneven + _IRON_BY_BURST * jnp.minimum(self.burst, 0.2))
        field = time * p.disturbance_growth * self.change
        wandering = State(field=field, iron=iron * np.array([1, 1, 1, 0], iron.dtype))
        return [wandering, process.bias_noise(time * self.doubt * _BIAS_DOUBT**2)]

    def watch(self, p: Parameters, mean: State, seen: Interval, time: Array) -> "Place":
        """One more block, with `time` seconds of readings."""
        reading, strength = corrected(mean, seen), square(mean.field) + 1e-4
        now = vector([jnp.sqrt(square(reading[:2]) + 1e-12), reading[2]])
        usual = jnp.where(self.age > 0, self.usual, now)
        misfit = square(now - usual) / (2 * strength)
        ordinary = 1 - beyond(misfit, _CLIP**2 * (self.uneven + p.disturbance**2) + 1e-12)
        usual = usual + share(time, jnp.minimum(self.age + 0.5, _USUAL_MEMORY)) * jnp.sqrt(ordinary) * (
            now - usual
        )
        part = share(time, jnp.minimum(self.age + _FIRST_MEMORY, _UNEVEN_MEMORY))
        uneven = self.uneven + part * (ordinary * misfit - self.uneven)
        burst = jnp.maximum(
            jnp.where(time > 0, (1 - ordinary) * misfit, 0), self.burst * (1 - share(time, _BURST_MEMORY))
        )

        residual = reading - mean.field
        expected = strength * (p.disturbance**2 + _UNEVEN_SHARE * uneven + burst) + 1e-12
        offset = self.offset + share(time, _OFFSET_MEMORY) * (residual / jnp.sqrt(expected) - self.offset)
        x, y = mean.field[0], mean.field[1]
        doubt = beyond((offset[0] * y - offset[1] * x) ** 2 / (x * x + y * y + 1e-6), _TURNED**2)
        change = jnp.where(time > 0, beyond(square(offset), _MOVED**2) * square(residual), self.change)
        return Place(usual, uneven, burst, offset, change, doubt, jnp.minimum(self.age + time, _USUAL_MEMORY))

    def measure(self, p: Parameters, mean: State, seen: Interval, time: Array) -> Measurement:
        """The block's mean reading is the field."""
        density = p.mag_noise**2 + p.mag_spin_noise**2 * seen.spin
        density = density + p.disturbance_memory * self.uneven + _BURST_TIME * self.burst
        jacobian = State(attitude=hat(mean.field)[:, :2], field=1.0, iron=seen.iron)
        weight = weight_of(time, (square(mean.field) + 1e-4) * density)
        return Measurement(corrected(mean, seen) - mean.field, jacobian, weight)


def corrected(mean: State, seen: Interval) -> Array:
    """The block's mean reading without the sensor's errors."""
    return seen.field - product(seen.iron, mean.iron)
