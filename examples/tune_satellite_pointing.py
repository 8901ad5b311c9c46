"""Tune a pointing controller by gradient, through reaction wheels that saturate and a star-tracker filter.

Each satellite has its own inertia, attitude, tumble and gyroscope bias. Its controller sees the estimate.
"""

import jax
import jax.numpy as jnp
import matplotlib.pyplot as plt
import numpy as np
import optax

import gimbax as gx

BATCH, BATCHES, STEP, STEPS = 100, 20, 0.5, 200
MOMENTS = np.array([1.2, 1.5, 0.9])  # kg m²
GYRO_NOISE, GYRO_BIAS, TRACKER_NOISE = 5e-5, 1e-3, 1e-4  # rad/√s, rad/s, rad
PYRAMID = [[1, 0, 1], [0, 1, 1], [-1, 0, 1], [0, -1, 1]]

wheels = gx.spacecraft.Wheels(PYRAMID, 0.002, max_torque=0.01, max_speed=100.0)
nominal, target = gx.RigidBody.from_moments(MOMENTS), gx.Rotation.identity()
method = gx.estimators.Kalman.from_gyro(GYRO_NOISE, 1e-6, GYRO_BIAS)


def pointing_error(gains, key):
    """One satellite's angle from its target at each step."""
    keys = jax.random.split(key, 3)
    spread, tumble, bias = jax.random.normal(keys[0], (3, 3)) * np.array([[0.05], [0.03], [GYRO_BIAS]])
    body, law = gx.RigidBody.from_moments(MOMENTS * (1 + spread)), gx.control.MrpFeedback(*gains)

    def cycle(state, noise):
        rotation, omega, speeds, drive, belief = state
        flight = gx.spacecraft.fly(
            body,
            rotation,
            omega,
            [0, STEP],
            wheels=wheels,
            speeds=speeds,
            command=jnp.stack([drive] * 2),
            keep="last",
        )
        truth = flight.motion
        gyr = truth.rotation.minus(rotation) / STEP + bias + GYRO_NOISE / STEP**0.5 * noise[0]
        # The error of the filter hardly depends on the gains, so its derivative is not worth compiling.
        reading, actual = jax.lax.stop_gradient((gyr, truth.rotation))
        star = gx.observations.Attitude(actual.plus(TRACKER_NOISE * noise[1]), TRACKER_NOISE)
        now = method.step(belief, STEP, reading, observations=[star])
        seen = gx.Motion(truth.rotation.plus(now.rotation.minus(actual)), gyr - now.gyro_bias)
        drive = wheels.allocate(law(nominal, seen, target, wheels.momentum(flight.speeds)))
        return (truth.rotation, truth.omega, flight.speeds, drive, now.state), truth.rotation.magnitude()

    start = gx.Rotation.random(keys[1]), tumble, jnp.zeros(4), jnp.zeros(4), method.start("eci")
    return jax.lax.scan(cycle, start, jax.random.normal(keys[2], (STEPS, 2, 3)))[1]


@jax.jit
def run(log_gains, seed):
    """For one batch, the gradient of the mean logarithm of the error, and the errors."""

    def loss(log_gains):
        keys = jax.random.split(jax.random.key(seed), BATCH)
        errors = jax.lax.map(lambda key: pointing_error(jnp.exp(log_gains), key), keys)
        return jnp.log(errors + TRACKER_NOISE).mean(), errors

    return jax.jacfwd(loss, has_aux=True)(log_gains)  # with two unknowns, forward mode is the cheaper


first = tuned = jnp.log(jnp.array([0.05, 0.1]))
optimiser = optax.adam(0.15, b1=0.5)
state = optimiser.init(tuned)
for seed in range(BATCHES, BATCHES + 25):  # other satellites than those that are judged
    change, state = optimiser.update(run(tuned, seed)[0], state)
    tuned = optax.apply_updates(tuned, change)

figure, axes = plt.subplots(figsize=(7, 4), layout="constrained")
times = STEP * np.arange(1, STEPS + 1)
for name, log_gains in {"before": first, "after": tuned}.items():
    errors = np.degrees(np.concatenate([run(log_gains, seed)[1] for seed in range(BATCHES)]))
    low, median, high = np.quantile(errors, [0.05, 0.5, 0.95], axis=0)
    k, p = np.exp(log_gains)
    print(f"{name:6} k = {k:.2f}, p = {p:.2f}: after {times[-1]:.0f} s the median error is", end=" ")
    print(f"{median[-1]:.3f} deg, and 95% are within {high[-1]:.3f} deg")
    axes.semilogy(times, median, label=f"{name} tuning")
    axes.fill_between(times, low, high, alpha=0.25)
axes.set(xlabel="time (s)", ylabel="pointing error (deg)")
axes.set_title(f"{BATCH * BATCHES:,} satellites: the median, and from 5% to 95%")
axes.legend()
figure.savefig("tune_satellite_pointing.png", dpi=110)
print("Saved tune_satellite_pointing.png")
