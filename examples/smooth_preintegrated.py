"""Smoothing by optimisation: attitude, velocity and sensor biases from an IMU and one position fix a second.

Each second of readings is preintegrated once. The solver then moves 16 states, and never sees a reading.
"""

import jax
import jax.numpy as jnp
import numpy as np
import optimistix as optx

import gimbax as gx

SECONDS, RATE = 15, 200
GRAVITY = np.array([0, 0, -9.81])
GYRO_NOISE, ACC_NOISE, FIX_NOISE = 2e-4, 3e-3, 0.02  # rad/√s, m/s/√s, m
GYRO_BIAS, ACC_BIAS = np.array([0.004, -0.006, 0.003]), np.array([0.08, -0.05, 0.1])
SWAY, TURN = np.array([0.9, 1.3, 0.6]), np.array([0.8, 0.5, 1.1])  # rad/s

# The truth sways through a few metres while it turns about all three axes.
times = np.arange(SECONDS * RATE + 1) / RATE
middle = times[:, None] - 0.5 / RATE
angles = 0.8 * np.sin(TURN * middle)
rate = gx.rotvec.angular_velocity(angles, 0.8 * TURN * np.cos(TURN * middle))
force = gx.rotvec.rotate(-angles, -2 * SWAY**2 * np.sin(SWAY * middle) - GRAVITY)
seconds = times[::RATE, None]
truth = gx.Rotation.from_rotvec(0.8 * np.sin(TURN * seconds))

rng = np.random.default_rng(0)
gyr = rng.normal(rate + GYRO_BIAS, GYRO_NOISE * RATE**0.5)
acc = rng.normal(force + ACC_BIAS, ACC_NOISE * RATE**0.5)
fixes = rng.normal(2 * np.sin(SWAY * seconds), FIX_NOISE)

# A column for each span. Neighbours share a row.
rows = np.arange(RATE + 1)[:, None] + RATE * np.arange(SECONDS)
spans = gx.preintegrate(times[rows], gyr[rows], acc[rows], gyro_noise=GYRO_NOISE, acc_noise=ACC_NOISE)
whiten = np.linalg.inv(np.linalg.cholesky(spans.covariance))


def residuals(unknown, _):
    states, biases = unknown
    start, end = (jax.tree.map(lambda x, part=part: x[part], states) for part in (np.s_[:-1], np.s_[1:]))
    rotation, velocity, position = spans.corrected(*biases).predict(*start, GRAVITY)
    # The covariance has the errors of velocity and position in the axes of each span's start.
    moves = (start[0].apply(x, inverse=True) for x in (end[1] - velocity, end[2] - position))
    error = jnp.concatenate([end[0].minus(rotation), *moves], -1)
    return (whiten * error[:, None]).sum(-1), (states[2] - fixes) / FIX_NOISE


# The first guess integrates the biased gyroscope from a start that is 20° off.
first = gx.Rotation.from_rotvec([0.1, -0.1, 0.32])
guess = gx.propagate_increments(first, gyr[1:] / RATE)[::RATE]
unknown = (guess, jnp.zeros(fixes.shape), jnp.asarray(fixes)), (jnp.zeros(3), jnp.zeros(3))
solution = gx.manifold.least_squares(residuals, optx.LevenbergMarquardt(rtol=1e-3, atol=1e-2), unknown)
(rotations, _, _), (gyro_bias, acc_bias) = solution.value

before, after = (np.degrees(np.linalg.norm(x.minus(truth), axis=1)).max() for x in (guess, rotations))
print(f"Largest attitude error: {before:.1f} deg at first, {after:.2f} deg after smoothing")
print("Gyroscope bias, rad/s:    ", np.round(np.array(gyro_bias, float), 4), "true:", GYRO_BIAS)
print("Accelerometer bias, m/s^2:", np.round(np.array(acc_bias, float), 3), "true:", ACC_BIAS)
