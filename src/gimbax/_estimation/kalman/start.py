"""How the filter starts, and starts again when it has lost the vertical."""

import jax.numpy as jnp
import numpy as np
from jax import lax

from gimbax._estimation.kalman import state
from gimbax._estimation.kalman.belief import Belief, Given
from gimbax._estimation.kalman.blocks import Block
from gimbax._estimation.kalman.state import UNKNOWN, State
from gimbax._numerics.backend.matrices import add_diagonal, direction, parts, product, square
from gimbax._numerics.trig import arctan2
from gimbax._representations import quat, unit_quat

# Deviations at the start: of the force's direction from the vertical (rad), the speed (m/s), the lever (m)
# and the magnetometer's delay (s).
_TILT, _SPEED, _LEVER, _MAG_DELAY = 0.5, 2.5, 1.0, 0.05
# Beyond this variance the tilt (rad²) or the field (as a share of its square) is taken from the next reading.
LOST = 0.75
# The variances of a body that has just been levelled by its accelerometer.
LEVELLED = State(attitude=np.array([_TILT**2, _TILT**2, 0]), velocity=_SPEED**2)


def with_prior(given: Given, b: Belief) -> Belief:
    """`b`, with the prior covariance if it has none yet."""
    p, aided = given.p, bool(given.observations)
    # An angle that nothing will ever show is counted from its start, and so is known.
    tilt = jnp.where(b.placed > 0, _TILT**2 if given.acc else UNKNOWN * aided, UNKNOWN * (given.acc or aided))
    prior = State(
        attitude=jnp.where(np.arange(3) < 2, tilt, UNKNOWN * aided),
        gyro=jnp.where(np.arange(12) < 3, p.gyro_bias, p.gyro_gain) ** 2,
        velocity=_SPEED**2,
        lever=_LEVER**2,
        field=1.0,
        iron=jnp.where(np.arange(4) < 3, p.hard_iron, _MAG_DELAY) ** 2,
        course=1.0,
        acc_bias=p.acc_bias**2,
    )
    covariance = add_diagonal(b.covariance, (1 - b.started) * state.stacked(b.mean, prior))
    one = jnp.ones_like(b.started)
    return b._replace(covariance=covariance, started=one, upright=one if given.acc else b.upright)


def level_if_lost(given: Given, b: Belief, block: Block) -> Belief:
    """`b`, with the tilt taken from the block's force if it is unknown."""

    def level(b: Belief) -> Belief:
        force = direction(product(unit_quat.matrix(b.mean.attitude), block.force.turned))
        attitude = unit_quat.multiply(
            quat.between(force + (square(force) == 0) * given.up, given.up), b.mean.attitude
        )
        # The first time, yaw is zero.
        x, y = parts(unit_quat.matrix(attitude)[:2, 0])
        heading = jnp.where(b.placed > 0, b.mean.heading, -arctan2(y, jnp.where(x * x + y * y > 1e-10, x, 1)))
        mean = b.mean._replace(attitude=attitude, heading=heading, velocity=jnp.zeros_like(b.mean.velocity))
        fresh = state.stacked(mean, LEVELLED)
        covariance = add_diagonal(
            jnp.where((fresh[None] == 0) & (fresh[:, None] == 0), b.covariance, 0), fresh
        )
        return b._replace(
            mean=mean, covariance=covariance, placed=jnp.ones_like(b.placed), elapsed=0 * b.elapsed
        )

    lost = (b.placed == 0) | (b.tilt_variance > LOST)
    return lax.cond(lost & (block.force.time > 0), level, lambda b: b, b)
