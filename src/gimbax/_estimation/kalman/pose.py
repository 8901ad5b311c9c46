"""From the filter's states to an attitude in the world, at the end of a block and within one."""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

from gimbax._estimation.kalman import state
from gimbax._estimation.kalman.blocks import Block
from gimbax._estimation.kalman.parameters import Parameters
from gimbax._estimation.kalman.state import UNKNOWN, State
from gimbax._estimation.samples import Number
from gimbax._numerics.backend.matrices import diagonal, from_rows, parts, product, square, transpose, vector
from gimbax._numerics.trig import arctan2, cos_sin
from gimbax._representations import unit_quat

# The field's north is taken to differ from an observation's by this variance, rad².
_DECLINATION = 0.03


class Pose(NamedTuple):
    """What is reported at the end of a block."""

    wxyz: Float[Any, "4"] = np.array([1.0, 0, 0, 0])
    gyro: Float[Any, "12"] = np.zeros(12)
    covariance: Float[Any, "9"] = UNKNOWN * np.eye(3).ravel()
    heading: Number = 0.0  # of the level frame


class _North(NamedTuple):
    """One way to tell the heading of the level frame."""

    doubt: Any  # the least is chosen
    heading: Any
    slope: Any  # of the heading in the state that shows it


def _shown_by(v: Array, angle: float) -> tuple[Array, Array]:
    """The heading at which the horizontal part of `v` has this `angle` in the world, and its slope."""
    x, y = parts(v)[:2]
    length = x * x + y * y
    return angle - arctan2(y, jnp.where(length > 1e-12, x, 1)), vector([y, -x]) / (length + 1e-12)


def read(p: Parameters, down: bool, observed: bool, mean: State, covariance: Array, near: Array) -> Pose:
    """The pose, whose north is an observation's if one has shown it, or else the field's.

    Its heading is the one that is nearest to `near`, so that the quaternion keeps its sign.
    """
    variances, spans, dtype = diagonal(covariance), state.spans(mean), covariance.dtype
    norths = {"attitude": _North(variances[2] if observed else UNKNOWN, mean.heading, np.ones(1, dtype))}
    shortfall: Number = 0
    if mean.field is not None:
        doubt = jnp.where(square(mean.field[:2]) > 1e-12, _DECLINATION, 10 * UNKNOWN)
        norths["field"] = _North(doubt, *_shown_by(mean.field, 0 if down else np.pi / 2))
    if mean.course is not None:
        heading, slope = _shown_by(mean.course, 0)
        span, length = spans["course"], square(mean.course)
        block = covariance[span.start : span.stop, span.start : span.stop]
        shortfall = UNKNOWN * jnp.maximum(1 - jnp.sqrt(length + 1e-12), 0) ** 4
        doubt = sum(parts((slope[:, None] * block * slope[None]).ravel())) + shortfall
        norths["course"] = _North(jnp.where(length > 1e-6, doubt, 10 * UNKNOWN), heading, slope)

    least = jnp.min(jnp.stack([jnp.asarray(x.doubt, dtype) for x in norths.values()]))
    open_, heading, slopes = jnp.asarray(True), jnp.zeros((), dtype), {}
    for name, north in norths.items():
        chosen = open_ & (north.doubt <= least)
        open_, heading = open_ & ~chosen, jnp.where(chosen, north.heading, heading)
        slopes[name] = jnp.where(chosen, north.slope, 0)
    shortfall = jnp.where(chosen, shortfall, 0)
    heading = heading - 2 * np.pi * jnp.round((heading - near) / (2 * np.pi))

    (cos, sin), zero, third = cos_sin(heading), 0 * heading, np.array([[0], [0], [1]], dtype)
    turn = from_rows([(cos, -sin, zero), (sin, cos, zero), (zero, zero, slopes.pop("attitude")[0])])
    jacobian = State(turn, **{name: third * slope[None] for name, slope in slopes.items()})
    result = state.times(mean, jacobian, transpose(state.times(mean, jacobian, covariance)))
    result = 0.5 * (result + result.T) + shortfall * (third * third.T)
    spread = vector([p.tilt_spread, p.tilt_spread, p.heading_spread])
    factor = spread / jnp.sqrt(jnp.maximum(spread**2 * diagonal(result) / UNKNOWN, 1))
    return Pose(
        state.in_world(mean.attitude, heading),
        mean.gyro,
        (result * factor[None] * factor[:, None]).ravel(),
        heading,
    )


def carried(pose: Pose, block: Block) -> Array:
    """The attitude at the start of a block, carried on by its turn so far."""
    return unit_quat.multiply(unit_quat.advance(pose.wxyz, -product(block.drift, pose.gyro)), block.turn)


def growth(p: Parameters, block: Block) -> Array:
    """About the variance of that turn."""
    return jnp.minimum(block.lost + p.gyro_noise**2 * block.duration, UNKNOWN)


def reported(p: Parameters, pose: Pose, growth: Array, block: Block) -> tuple[Array, Array, Array]:
    """The attitude after the delay, the bias, and the covariance with `growth` added."""
    bias, diagonal = pose.gyro[:3], np.eye(3, dtype=growth.dtype).ravel()
    wxyz = unit_quat.advance(pose.wxyz, p.delay * (block.rate - bias))
    return wxyz, bias, (pose.covariance + growth * diagonal).reshape(3, 3)
