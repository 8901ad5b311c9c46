"""Recover a tracker's misalignment and a receiver's delay from the filter's own likelihood.

An aircraft carries an IMU, a GNSS receiver and an attitude tracker. Nothing here is told the true
attitude: the readings are most likely, given each other, when both errors have been taken out.
"""

import jax
import jax.numpy as jnp
import numpy as np
import optax

import gimbax as gx

MISALIGNMENT, DELAY = np.radians([0.8, -0.5, 0.3]), 0.12
rng, times = np.random.default_rng(0), np.arange(1500) / 50


def velocity(t):
    return np.stack([30 + 4 * np.sin(0.7 * t), 6 * np.sin(0.9 * t), 2 * np.sin(1.1 * t)], -1)


truth = gx.Rotation.from_rotvec(0.5 * np.sin(np.outer(times, [0.9, 0.6, 0.4])))
acceleration = (velocity(times + 1e-3) - velocity(times - 1e-3)) / 2e-3
imu = gx.sensors.measure(jax.random.key(0), times, truth, acceleration)
fixes = velocity(times[::10] - DELAY) + rng.normal(0, 0.05, (150, 3))
tracked = truth[::25].plus(MISALIGNMENT + rng.normal(0, 0.002, (60, 3)))


def unknowns(x):
    """In units that make the four about equally well known."""
    return 0.01 * x[:3], 0.1 * x[3]


@jax.jit
@jax.value_and_grad
def cost(x):
    misalignment, delay = unknowns(x)
    observations = [
        gx.observations.Attitude(tracked.plus(-misalignment), 0.002, times=times[::25]),
        gx.observations.Velocity(fixes, 0.05, times=times[::10], delay=delay),
    ]
    return -gx.estimate(times, imu.gyr, imu.acc, observations=observations).log_likelihood.sum()


optimiser = optax.adam(optax.cosine_decay_schedule(0.3, 80), b1=0.6)
x = jnp.zeros(4)
state, update = optimiser.init(x), jax.jit(optimiser.update)
for _ in range(80):
    _, gradient = cost(x)
    change, state = update(gradient, state)
    x = x + change

misalignment, delay = unknowns(x)
print("misalignment, degrees:", np.degrees(misalignment).round(2), "true:", np.degrees(MISALIGNMENT))
print(f"delay, s: {delay:.3f} true: {DELAY}")
# The simulated gyroscope has axes of its own that are off by about 0.17°, and shares that with the tracker.
assert np.degrees(np.abs(misalignment - MISALIGNMENT).max()) < 0.25
assert abs(delay - DELAY) < 0.01
