"""What is integrated over a block of samples.

A filter step is costly and the errors that it corrects grow slowly, so it runs once a block. The sums
are of the raw readings, in the body's axes at the start of the block, and depend on no estimate.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

from gimbax._estimation import readings
from gimbax._estimation.builtin import Setup
from gimbax._estimation.readings import History
from gimbax._estimation.samples import Number, Vector
from gimbax._numerics.backend.matrices import cross, parts, product, square, vector
from gimbax._representations import unit_quat

# A block ends after this many seconds. Early ones end sooner: after this share of the time so far.
_LONGEST, _OPENING = 0.245, 0.25


class Force(NamedTuple):
    """The accelerometer's integrals over time."""

    time: Number = 0.0  # for which it spoke
    moment: Number = 0.0  # of the time since the block began
    turned: Vector = np.zeros(3)  # of the reading
    late: Vector = np.zeros(3)  # of the reading times the time before it
    body: Vector = np.zeros(3)  # of the reading, in the axes that it was made in
    power: Number = 0.0  # of its square


class Field(NamedTuple):
    """The magnetometer's integrals over time."""

    time: Number = 0.0
    moment: Number = 0.0
    turned: Vector = np.zeros(3)
    iron: Float[Any, "3 4"] = np.zeros((3, 4))  # the derivative of `turned` in the sensor's offset and delay


class Block(NamedTuple):
    """The integrals so far."""

    force: Any  # a `Force`, or `None` without the sensor
    field: Any  # a `Field`, likewise
    samples: Number = 0.0
    duration: Number = 0.0
    turn: Float[Any, "4"] = np.array([1.0, 0, 0, 0])
    drift: Float[Any, "3 12"] = np.zeros((3, 12))  # the turn's derivative in the state `gyro`
    angle: Vector = np.zeros(3)  # the integral of the rate
    lost: Number = 0.0
    roughness: Number = 0.0
    rate: Vector = np.zeros(3)  # the latest
    ended: Number = 0.0  # 1 at the last sample


class Integrator(NamedTuple):
    """The block in the making."""

    block: Block
    history: History = History()
    elapsed: Number = 0.0  # until the opening is over


def empty(setup: Setup) -> Block:
    """A block of no samples."""
    return Block(Force() if setup.acc else None, Field() if setup.mag else None)


def integrate(setup: Setup, most: int, _: None, so_far: Integrator, row: Any) -> tuple[Integrator, Block]:
    """Add a sample to the block, which ends by `most` samples, or if the row says that it must."""
    sample, must_end = row
    history, r = readings.clean(so_far.history, sample)
    b = jax.tree.map(
        lambda x, zero: jnp.where(so_far.block.ended > 0, jnp.asarray(zero, x.dtype), x),
        so_far.block,
        empty(setup),
    )
    turn, duration = unit_quat.advance(b.turn, r.turn), b.duration + r.dt
    axes = unit_quat.matrix(turn)
    midway, inputs = 0.5 * (unit_quat.matrix(b.turn) + axes), vector([r.dt, *parts(r.turn)])
    drift = b.drift + (midway[:, None, :] * inputs[None, :, None]).reshape(3, 12)

    force, field = b.force, b.field
    if sample.acc is not None:
        w, turned = r.acc_weight, product(axes, r.acc)
        terms = Force(1, duration, turned, (force.time + 0.5 * w) * turned, r.acc, square(r.acc))
        force = jax.tree.map(lambda total, x: total + w * x, force, terms)
    if sample.mag is not None:
        iron = jnp.concatenate([axes, product(axes, cross(r.rate, r.mag))[:, None]], 1)
        more = Field(1, duration, product(axes, r.mag), iron)
        field = jax.tree.map(lambda total, x: total + r.mag_weight * x, field, more)

    samples = b.samples + jnp.where(r.dt > 0, 1, 0).astype(duration.dtype)
    ended = (
        (samples >= most) | (duration >= jnp.minimum(_LONGEST, _OPENING * so_far.elapsed)) | (must_end > 0)
    )
    sums = b.angle + r.turn, b.lost + r.lost, b.roughness + r.roughness
    block = Block(force, field, samples, duration, turn, drift, *sums, r.rate, ended.astype(duration.dtype))
    return Integrator(block, history, jnp.minimum(so_far.elapsed + r.dt, _LONGEST / _OPENING)), block


def per_second(total: Array, time: Array) -> Array:
    """`total / time`, where no time leaves the total as it is."""
    return total / jnp.where(time > 0, time, 1)
