"""What the filter estimates, and how an error of it is laid out in a vector.

The attitude is kept in two parts: a quaternion from the body to a *level frame*, whose third axis is
vertical, and the `heading` of that frame in the world. The magnetic field and the receiver's axes are
vectors in the level frame. So whatever shows the heading is linear, and no start is too far off.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from gimbax._estimation.builtin import Setup
from gimbax._numerics.backend.matrices import concatenate, product, vector
from gimbax._representations import quat, unit_quat

UNKNOWN = 3.3  # rad², about the variance of an angle that could be anything


class State(NamedTuple):
    """The states by name; `None` for one that is absent. Variances and Jacobians are named alike."""

    attitude: Any = None  # a quaternion; its error is a turn about the level frame's axes
    gyro: Any = None  # the bias, then the error of the gain matrix by columns
    velocity: Any = None  # in the level frame; less that of the first fix, if there is one
    lever: Any = None  # from the point that the body turns about to the sensor, in body axes
    field: Any = None  # the Earth's, in the level frame
    iron: Any = None  # the magnetometer's offset in body axes, then its delay
    course: Any = None  # the receiver's first axis, in the plane of the level frame
    acc_bias: Any = None
    heading: Any = None  # its error is the third of the attitude's


_SIZES = State(attitude=3, gyro=12, velocity=3, lever=3, field=3, iron=4, course=2, acc_bias=3)


def blank(setup: Setup, wxyz: Any) -> State:
    """The states that these sensors need, at zero."""
    needed = State(True, True, *[setup.acc] * 2, *[setup.mag] * 2, *[setup.velocity] * 2)
    zeros = State(*(np.zeros(size) if wanted else None for size, wanted in zip(_SIZES, needed, strict=True)))
    return zeros._replace(attitude=wxyz, heading=0.0)


def spans(like: State) -> dict[str, range]:
    """Where the error of each state that `like` has lies in a vector."""
    found, start = {}, 0
    for name, size, value in zip(State._fields, _SIZES, like, strict=True):
        if size and value is not None:
            found[name], start = range(start, start + size), start + size
    return found


def stacked(like: State, *terms: State) -> Array:
    """The sum of `terms` as one vector. Each has, for any state, one number or one for each component."""
    dtype, pieces = like.attitude.dtype, []
    for name, span in spans(like).items():
        values = [getattr(term, name) for term in terms if getattr(term, name) is not None]
        pieces.append(jnp.broadcast_to(jnp.asarray(sum(values), dtype), (len(span),)))
    return concatenate(pieces)


def rows(like: State, blocks: State) -> Array:
    """A matrix with a row for each error, from `blocks` of rows; the rest are zero."""
    width, dtype = blocks.attitude.shape[1], like.attitude.dtype
    found = {name: np.zeros((len(span), width), dtype) for name, span in spans(like).items()}
    return concatenate(
        [zeros if (x := getattr(blocks, name)) is None else x for name, zeros in found.items()]
    )


def times(like: State, jacobian: State, matrix: Array) -> Array:
    """`jacobian @ matrix`. A block covers the first components of its state; a number stands for `x I₃`."""
    total: Any = None
    for name, span in spans(like).items():
        if (block := getattr(jacobian, name)) is not None:
            part = lax.slice_in_dim(matrix, span.start, span.start + (np.shape(block) or (3,))[-1])
            if np.ndim(block):
                total = product(jnp.asarray(block, matrix.dtype), part, total)
            else:
                total = block * part if total is None else total + block * part
    return total


def plus(state: State, error: Array, upright: Any) -> State:
    """`state` moved by `error`. Unless the frame is kept `upright`, the quaternion takes all the turn."""
    parts = {name: lax.slice_in_dim(error, span.start, span.stop) for name, span in spans(state).items()}
    turn = parts.pop("attitude")
    yaw = upright * turn[2]
    attitude = unit_quat.turned(turn - yaw * np.array([0, 0, 1], error.dtype), state.attitude)
    moved = {name: getattr(state, name) + part for name, part in parts.items()}
    return State(attitude, heading=state.heading + yaw, **moved)


def minus(a: State, b: State, upright: bool) -> Array:
    """The error that takes `b` to `a`."""
    if upright:
        third = np.array([0, 0, 1], a.attitude.dtype)
        vertical = unit_quat.matrix(unit_quat.multiply(b.attitude, a.attitude, True))[:, 2]
        tilt = unit_quat.log(quat.between(vertical, third))
        turn = vector([tilt[0], tilt[1], a.heading - b.heading])
    else:
        turn = unit_quat.between(b.attitude, a.attitude)
    return concatenate([turn, *(getattr(a, name) - getattr(b, name) for name in list(spans(a))[1:])])


def in_world(wxyz: Array, heading: Array) -> Array:
    """The attitude in the world, from that in a level frame with this `heading`."""
    return unit_quat.turned(heading * np.array([0, 0, 1], wxyz.dtype), wxyz)
