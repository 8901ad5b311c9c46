"""Residuals of a gyroscope model against gravity, a reference attitude or a reference rate.

The parameters start with the bias (3), the scale errors (3) and the misalignments (6), then the delay
of the other sensor. Against gravity, the accelerometer's bias (3) and shape (5) follow.
"""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from gimbax._numerics.algebra import add, cross, matvec, scale, subtract
from gimbax._numerics.packing import Parts, Rows, pack, unpack
from gimbax._propagation.product import running_product
from gimbax._representations import hub

OFF_DIAGONAL = ("xy", "xz", "yx", "yz", "zx", "zy")


def gyro_matrix(x: Any) -> Rows:
    """The matrix that corrects a rate, from the parameters."""
    return (1 + x[3], x[6], x[7]), (x[8], 1 + x[4], x[9]), (x[10], x[11], 1 + x[5])


def shape_matrix(x: Any) -> Rows:
    """The identity plus a symmetric matrix without trace, from `xx - yy`, `zz`, `xy`, `xz` and `yz`."""
    return (
        (1 + 0.5 * (x[0] - x[1]), x[2], x[3]),
        (x[2], 1 - 0.5 * (x[0] + x[1]), x[4]),
        (x[3], x[4], 1 + x[1]),
    )


def _rate(x: Array, gyr: Array) -> Parts:
    return matvec(gyro_matrix(x), subtract(unpack(gyr), tuple(x[:3])))


def _turns(x: Array, gyr: Array, length: Array) -> Array:
    """The attitude after each of a window's mean rates, relative to its start."""
    angles = scale(length / len(gyr), _rate(x, gyr))
    before = tuple(jnp.concatenate([a[:1], a[:-1]]) for a in angles)
    steps = hub.from_rotvec(add(angles, scale(1 / 12, cross(before, angles))))
    return running_product(jnp.array([1, 0, 0, 0], gyr.dtype), pack(steps))


def against_gravity(x: Array, gyr: Array, acc: Array, length: Array) -> Array:
    """How far gravity seems to move from the first half of each window to the second, in radians.

    `acc` is in units of gravity, at the ends of the gyroscope's intervals. The weights fall smoothly
    to zero at both ends, so that the body's own acceleration cancels as long as it stays in one place.
    """
    phase = 2 * np.pi * (1 + np.arange(len(gyr))) / len(gyr)
    weights = np.sin(phase) * (1 - np.cos(phase))
    weights = jnp.asarray(2 * weights / abs(weights).sum(), gyr.dtype)
    force = matvec(shape_matrix(x[16:]), subtract(unpack(acc), tuple(x[13:16])))
    force = subtract(force, scale(x[12], cross(unpack(gyr), force)))
    return pack([(weights * part).sum(0) for part in hub.rotate(unpack(_turns(x, gyr, length)), force)])


def against_attitude(x: Array, gyr: Array, turn: Array, length: Array) -> Array:
    """The rotation vector from the reference's `turn` over each window to the gyroscope's."""
    first, last = (hub.from_rotvec(scale(-x[12], unpack(gyr[k]))) for k in (0, -1))
    own = unpack(_turns(x, gyr, length)[-1])
    own = hub.product(hub.conjugate(first), hub.product(own, last))
    return pack(hub.to_rotvec(hub.product(hub.conjugate(unpack(turn)), own)))


def against_rate(x: Array, gyr: Array, rate: Array, slope: Array) -> Array:
    """The gyroscope's mean rate over each window, less that of the reference."""
    return pack(_rate(x, gyr)) - (rate + x[12] * slope)
