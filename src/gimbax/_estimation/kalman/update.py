"""The measurement update."""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from gimbax._estimation.kalman.state import State, times
from gimbax._numerics.backend.matrices import concatenate, diagonal, parts, product, transpose, whitener
from gimbax._numerics.scaling import epsilon


class Measurement(NamedTuple):
    """`residual = jacobian @ error + noise`, with independent noise in each component."""

    residual: Array
    jacobian: State
    weight: Any  # one over the noise's deviation, for all components or each; zero for no reading


class Update(NamedTuple):
    """What measurements say."""

    error: Array  # of the mean
    covariance: Array
    surprise: Array  # the residuals, made independent and of unit variance
    whitener: Array  # the triangular matrix that does this to the weighted residuals


def correct(mean: State, covariance: Array, measurements: list[Measurement]) -> Update:
    """With `L Lᵀ = H P Hᵀ + R`, `W = L⁻¹` and `G = W H P`, the gain is `Gᵀ W`, and `P` falls by `Gᵀ G`."""

    def observe(matrix: Array) -> Array:
        return concatenate(
            [jnp.reshape(m.weight, (-1, 1)) * times(mean, m.jacobian, matrix) for m in measurements]
        )

    seen = observe(covariance)
    spread = observe(transpose(seen))
    # No reading is taken as so good that what it leaves of the variance would be rounding.
    eye = np.eye(len(seen), dtype=seen.dtype)
    w = whitener(spread + eye * (1 + 100 * epsilon(seen) * spread), 0.5)
    gain, surprise = product(w, seen), product(w, concatenate([m.weight * m.residual for m in measurements]))
    return Update(product(surprise[None], gain)[0], product(transpose(-gain), gain, covariance), surprise, w)


def log_scale(update: Update, weight: Array) -> Array:
    """The log density of a residual of zero, for an `update` by one measurement with this `weight`."""
    return sum(parts(jnp.log(diagonal(update.whitener) * weight * (2 * np.pi) ** -0.5)))  # type: ignore[return-value]


def weight_of(time: Array, density: Any) -> Array:
    """The weight of a mean over `time` of white noise with this `density`; zero for no time."""
    return jnp.where(time > 0, jnp.sqrt(jnp.where(time > 0, time, 1) / (density + 1e-18)), 0)


def share(time: Array, memory: Any) -> Array:
    """The weight of a block in a mean that forgets over `memory` seconds."""
    return time / (time + memory + 1e-12)


def beyond(square: Array, limit: Any) -> Array:
    """Zero while a statistic's `square` is within `limit`; from there it rises towards one."""
    return 1 - limit / jnp.maximum(square, limit)
