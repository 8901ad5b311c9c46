"""Train a small diffusion model on a distribution of rotations with two modes, and draw from it.

    python examples/denoise_rotations.py [--steps N]

The noise is Brownian motion on the group. A network learns its score at every width, and a walk
that follows the score from wide noise to narrow turns uniform rotations into draws.
"""

import argparse

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import optax

import gimbax as gx

parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
parser.add_argument("--steps", type=int, default=4000, help="training steps (default 4000)")
steps = parser.parse_args().steps

NARROWEST, WIDEST = 0.03, 2.5  # radians; the widest noise is all but uniform
modes = gx.Rotation.from_euler("ZYX", [[0, 0, 0], [120, 40, -60]], degrees=True)
rng = np.random.default_rng(0)
data = modes[(rng.random(100_000) < 0.3).astype(int)].plus(rng.normal(0, 0.1, (100_000, 3)))


def predict(network, rotations, scales):
    """The score times the scale, which is of size 1 at every scale."""
    features = jnp.concatenate([2 * rotations.as_matrix().reshape(-1, 9), jnp.log(scales)[:, None]], 1)
    return jax.vmap(network)(features)


@eqx.filter_jit
def train(network, data, scales, batches, key):
    noise = gx.distributions.IsotropicGaussian(data, scales)
    noisy = noise.sample(key)
    targets = scales[:, None] * noise.score(noisy)
    optimizer = optax.adam(optax.cosine_decay_schedule(1e-2, steps))
    weights, rest = eqx.partition(network, eqx.is_array)

    def loss(weights, rows):
        return jnp.mean((predict(eqx.combine(weights, rest), noisy[rows], scales[rows]) - targets[rows]) ** 2)

    def step(carry, rows):
        weights, state = carry
        updates, state = optimizer.update(jax.grad(loss)(weights, rows), state)
        return (optax.apply_updates(weights, updates), state), None

    (weights, _), _ = jax.lax.scan(step, (weights, optimizer.init(weights)), batches)
    return eqx.combine(weights, rest)


@eqx.filter_jit
def draw(network, start, kicks):
    scales = jnp.geomspace(WIDEST, NARROWEST, len(kicks) + 1)

    def step(rotations, inputs):
        scale, variance, kick = inputs
        score = predict(network, rotations, jnp.full(len(rotations), scale)) / scale
        return rotations.plus(variance * score + jnp.sqrt(variance) * kick), None

    return jax.lax.scan(step, start, (scales[:-1], -jnp.diff(scales**2), kicks))[0]


network_key, noise_key, start_key = jax.random.split(jax.random.key(0), 3)
network = eqx.nn.MLP(10, 3, 64, depth=3, activation=jax.nn.silu, key=network_key)
scales = np.exp(rng.uniform(np.log(NARROWEST), np.log(WIDEST), len(data)))
network = train(network, data, scales, rng.integers(len(data), size=(steps, 128)), noise_key)
drawn = draw(network, gx.Rotation.random(start_key, 2000), rng.normal(size=(200, 2000, 3)))

print("        share at each mode   median angle from it")
for name, rotations in ("data", data[:2000]), ("drawn", drawn):
    angles = np.degrees(np.asarray(gx.losses.geodesic(rotations[:, None], modes)))
    first, second = (angles < 30).mean(0)
    print(f"{name:7} {first:8.0%} {second:8.0%} {np.median(angles.min(1)):20.1f}°")
