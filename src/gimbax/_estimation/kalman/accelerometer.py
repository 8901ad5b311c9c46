"""The point that the body turns about goes nowhere in the long run.

Its velocity is measured as zero, the less firmly the more it has lately moved. So an acceleration
averages out instead of tilting the estimate. A wrong tilt looks like velocity too, and must not excuse
itself: the movement counts only as far as the *sway* bears it out, which is the integral of the force
without its trend.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

from gimbax._estimation.kalman import process
from gimbax._estimation.kalman.blocks import per_second
from gimbax._estimation.kalman.parameters import Parameters
from gimbax._estimation.kalman.process import Interval
from gimbax._estimation.kalman.state import State
from gimbax._estimation.kalman.update import Measurement, beyond, share, weight_of
from gimbax._estimation.readings import GRAVITY
from gimbax._estimation.samples import Number
from gimbax._numerics.backend.matrices import hat, product, square

# Seconds over which the force is smoothed (twice), the sway fades, and its mean square is taken.
_FORCE_MEMORY, _SWAY_LEAK, _SWAY_MEMORY = 1.3, 1.8, 50.0
_ONSET = 0.18  # the share by which a movement counts at once, besides its mean
# Before any data the body is taken to move with this mean squared speed (m²/s²), for this many seconds.
_FIRST_ACTIVITY, _FIRST_MEMORY = 0.14, 0.3
# After this many quiet seconds, past movement is forgotten within this many more.
_CALM_WAIT, _CALM_MEMORY = 0.91, 0.11
# A body that rocks by less than _ROCKING rad/s over _ROCKING_MEMORY seconds is taken for a vehicle, whose
# velocity becomes a lasting one at _VEHICLE_WALK per root second.
_ROCKING, _ROCKING_MEMORY, _VEHICLE_WALK = 0.031, 3.9, 3.7
# If the smoothed force leans by more than _LEAN rad, plus _LEAN_BY_SWAY for each m/s, the tilt has slipped.
_LEAN, _LEAN_BY_SWAY = 0.0031, 0.14
# If the residuals of _PULL_MEMORY seconds lie more than _PULL deviations to one side, the bias is doubted,
# and walks by up to _BIAS_DOUBT rad/s/√s.
_PULL_MEMORY, _PULL, _BIAS_DOUBT = 18.0, 2.5, 0.002
_LEVER_WALK = 0.016  # m/√s while the body turns


class Movement(NamedTuple):
    """How the body has moved of late. Squares are summed over the two horizontal axes."""

    # Smoothed once and twice; in body axes, so that corrections turn it.
    force: Float[Any, "3 2"] = np.zeros((3, 2))
    sway: Float[Any, "2"] = np.zeros(2)
    swaying: Number = _FIRST_ACTIVITY  # its mean square
    speed: Number = 0.0  # the latest squared speed that counts
    activity: Number = _FIRST_ACTIVITY  # its mean
    rocking: Number = 0.0  # mean square of the rate about the horizontal
    slip: Number = 0.0  # rad² by which the tilt is doubted each second
    pull: Float[Any, "2"] = np.zeros(2)  # mean residual, in deviations per root second

    @property
    def doubt(self) -> Array:
        """From 0 to 1: how far the residuals show that the bias is wrong."""
        return beyond(2 * _PULL_MEMORY * square(self.pull), _PULL**2)

    def noise(self, p: Parameters, seen: Interval, unaided: Number) -> list[State]:
        """The process noise that the movement calls for."""
        time = seen.block.duration
        walk = p.motion_walk**2 + _VEHICLE_WALK**2 / (1 + self.rocking / _ROCKING**2)
        velocity = time * (p.acc_noise**2 + unaided * walk * self.speed)
        wandering = State(velocity=velocity, lever=time * seen.turning * _LEVER_WALK**2)
        return [wandering, process.bias_noise(time * self.doubt * _BIAS_DOUBT**2)]

    def watch(
        self, p: Parameters, mean: State, seen: Interval, up: np.ndarray, elapsed: Array, quiet: Array
    ) -> "Movement":
        """One more block, after `quiet` seconds without movement."""
        time = seen.block.force.time
        part = share(time, jnp.minimum(elapsed, _FORCE_MEMORY))
        once, twice = product(seen.before, self.force).T
        once = once + part * (per_second(seen.force, time) - once)
        twice = twice + part * (once - twice)
        fade = 1 - jnp.clip(quiet / _CALM_WAIT - 1, 0, 1) * share(time, _CALM_MEMORY)
        sway = (
            fade * (1 - share(time, _SWAY_LEAK)) * (self.sway + (seen.force - time * (2 * once - twice))[:2])
        )
        swaying = fade * (self.swaying + share(time, _SWAY_MEMORY) * (square(sway) - self.swaying))

        speed = jnp.minimum(square(_pivot(mean, seen)), swaying + square(sway))
        part = share(time, jnp.minimum(p.motion_memory, _FIRST_MEMORY + elapsed))
        activity = fade * (self.activity + part * (jnp.minimum(speed, 100) - self.activity))
        part = share(seen.block.duration, jnp.minimum(elapsed, _ROCKING_MEMORY))
        rocking = self.rocking + part * (square(product(seen.after[:2], seen.rate)) - self.rocking)
        lean = (square(twice[:2]) + jnp.minimum(twice[2] * up[2], 0) ** 2) / GRAVITY**2
        slip = lean * beyond(lean, _LEAN**2 + _LEAN_BY_SWAY**2 * swaying)
        force = product(seen.after.T, jnp.stack([once, twice], 1))
        return Movement(force, sway, swaying, speed, activity, rocking, slip, self.pull)

    def measure(self, p: Parameters, mean: State, seen: Interval, up: np.ndarray, slack: Any) -> Measurement:
        """The pivot's mean horizontal velocity over the block is zero. `slack` is more noise, m²/s."""
        time = seen.block.force.time
        density = p.acc_noise**2 + p.motion_noise**2 * (self.activity + _ONSET * self.speed) + slack
        tilt = 0.5 * GRAVITY * time * hat(jnp.asarray(up))[:2, :2]
        jacobian = State(attitude=tilt, velocity=np.eye(2), lever=-_swing(seen))
        return Measurement(-_pivot(mean, seen), jacobian, weight_of(time, density))

    def surprised(self, seen: Interval, surprise: Array) -> "Movement":
        """After the measurement has had this `surprise`."""
        time = seen.block.force.time
        return self._replace(
            pull=self.pull + share(time, _PULL_MEMORY) * (weight_of(time, time**2) * surprise - self.pull)
        )


def _swing(seen: Interval) -> Array:
    """From the lever to the mean horizontal velocity of the sensor about the pivot."""
    return per_second(seen.after[:2] - seen.before[:2], seen.block.duration)


def _pivot(mean: State, seen: Interval) -> Array:
    """The pivot's mean horizontal velocity."""
    return (
        mean.velocity[:2]
        - per_second(seen.late[:2], seen.block.force.time)
        - product(_swing(seen), mean.lever)
    )
