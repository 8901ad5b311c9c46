"""Angular velocity and acceleration from a sampled series of rotations."""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from gimbax._numerics.kernel import kernel
from gimbax._numerics.meshes import beside
from gimbax._representations import group


@kernel(q=(..., 4), steps=())
def _differentiate(q: Array, steps: Array) -> tuple[Array, Array]:
    turns = group.minus(q[1:], q[:-1])  # the same in the axes of either end
    steps = steps[1:, ..., None]
    slopes = turns / steps
    if len(q) == 2:
        return jnp.concatenate([slopes, slopes]), jnp.zeros_like(q[..., 1:])
    # A parabola through each sample and its neighbours, in the tangent space at the middle one.
    before, after = steps[:-1], steps[1:]
    alpha = 2 * (slopes[1:] - slopes[:-1]) / (before + after)
    omega = slopes[:-1] + 0.5 * before * alpha
    # The mean rate over an end interval is the rate at its middle, to second order.
    first, last = slopes[:1] - 0.5 * steps[:1] * alpha[:1], slopes[-1:] + 0.5 * steps[-1:] * alpha[-1:]
    return jnp.concatenate([first, omega, last]), alpha[np.r_[0, : len(alpha), -1]]


def rates_of_series(q: Array, steps: Array) -> tuple[Array, Array]:
    """Body rates and accelerations at `q`, of shape `(T, ..., 4)`, given the `T - 1` steps between.

    The rate is of second order in the step everywhere; the acceleration is of first order, and of
    second between even steps.
    """
    xp = np if isinstance(steps, np.ndarray) else jnp
    padded = xp.concatenate([steps[:1], steps]).astype(q.dtype)
    return _differentiate(q, beside(q, padded.reshape((-1,) + (1,) * (q.ndim - 2))))
