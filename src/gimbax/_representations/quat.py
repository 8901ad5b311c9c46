"""Quaternions `(w, x, y, z)`: plain algebra at any norm, and their reading as rotations."""

import math

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from gimbax._numerics import scaling
from gimbax._numerics.algebra import (
    IDENTITY,
    add,
    cross,
    dot,
    perpendicular,
    scale,
    select,
    subtract,
    transpose,
)
from gimbax._numerics.checks import frame_sign
from gimbax._numerics.kernel import kernel, operation
from gimbax._numerics.packing import Parts, pack, pack_matrix, unpack, unpack_matrix
from gimbax._numerics.scaling import epsilon, invert_length, polar, reciprocal, rescale, root, unit
from gimbax._numerics.sequences import odd_count, previous
from gimbax._numerics.series import cos_sinc
from gimbax._representations import changes, hub

_UNITS = ((1, 0, 0, 0), (0, 1, 0, 0), (0, 0, 1, 0), (0, 0, 0, 1))


@operation(a=4, b=4)
def multiply(a: Float[ArrayLike, "*batch 4"], b: Float[ArrayLike, "*batch 4"]) -> Float[Array, "*batch 4"]:
    """Hamilton's product `a ⊗ b`, not normalised. As rotations, `b` acts first.

    >>> gx.quat.multiply([0, 1, 0, 0], [0, 0, 1, 0])
    Array([0., 0., 0., 1.], dtype=float32)
    """
    return pack(hub.product(unpack(a), unpack(b)))


@kernel(q=4)
def conjugate(q: Float[ArrayLike, "*batch 4"]) -> Float[Array, "*batch 4"]:
    """`(w, -x, -y, -z)`, which is also the inverse rotation."""
    return jnp.multiply(q, np.array([1, -1, -1, -1], jnp.result_type(q)))


@operation(q=4)
def inverse(q: Float[ArrayLike, "*batch 4"]) -> Float[Array, "*batch 4"]:
    """`q* / |q|²`; NaN for zero."""
    return pack(hub.conjugate(invert_length(unpack(q))))


@operation(q=4)
def norm(q: Float[ArrayLike, "*batch 4"]) -> Float[Array, "*batch"]:
    """`|q|`, without overflow or underflow. At zero the derivative is taken as zero."""
    return scaling.norm(unpack(q))


@operation(q=4)
def normalize(q: Float[ArrayLike, "*batch 4"]) -> Float[Array, "*batch 4"]:
    """`q / |q|`, without overflow or underflow; NaN for zero."""
    return pack(unit(unpack(q)))


def _exp(q: Parts) -> Parts:
    cos, sinc = cos_sinc(dot(q[1:], q[1:]))
    return scale(jnp.exp(q[0]), (cos, *scale(sinc, q[1:])))


def _log(q: Parts) -> Parts:
    # The short way round is smooth; past a half turn the logarithm is that plus π along the axis.
    far = hub.is_long_way(q)
    length, axis = polar(select(far, q[1:], IDENTITY[0]))
    axis = select(length == 0, IDENTITY[0], axis)
    short = scale(0.5, hub.to_rotvec(q))
    return jnp.log(scaling.norm(q)), *select(far, add(short, scale(math.pi, axis)), short)


@operation(q=4)
def exp(q: Float[ArrayLike, "*batch 4"]) -> Float[Array, "*batch 4"]:
    """The quaternion exponential, `eʷ (cos |u|, u sin |u| / |u|)`. Smooth everywhere."""
    return pack(_exp(unpack(q)))


@operation(q=4)
def log(q: Float[ArrayLike, "*batch 4"]) -> Float[Array, "*batch 4"]:
    """The principal logarithm, `(ln |q|, atan2(|u|, w) u / |u|)`.

    Unlike `rotvec.from_quat` it tells `q` from `-q`. A negative real has no axis; x is chosen, and
    held fixed in derivatives.
    """
    return pack(_log(unpack(q)))


@operation(q=4, exponent=())
def power(q: Float[ArrayLike, "*batch 4"], exponent: Float[ArrayLike, "*batch"]) -> Float[Array, "*batch 4"]:
    """`exp(exponent · log q)`, for a real exponent and a `q` that is not zero."""
    return pack(_exp(scale(exponent, _log(unpack(q)))))


@operation(q=4)
def left_matrix(q: Float[ArrayLike, "*batch 4"]) -> Float[Array, "*batch 4 4"]:
    """The matrix that takes `p` to `q ⊗ p`."""
    return pack_matrix(transpose(tuple(hub.product(unpack(q), e) for e in _UNITS)))


@operation(q=4)
def right_matrix(q: Float[ArrayLike, "*batch 4"]) -> Float[Array, "*batch 4 4"]:
    """The matrix that takes `p` to `p ⊗ q`."""
    return pack_matrix(transpose(tuple(hub.product(e, unpack(q)) for e in _UNITS)))


@operation(changes.of_turned_in_rotation, changes.of_turned_in_vector, q=4, v=3)
def rotate(q: Float[ArrayLike, "*batch 4"], v: Float[ArrayLike, "*batch 3"]) -> Float[Array, "*batch 3"]:
    """`v` turned by the rotation `q`, whatever its norm."""
    return pack(hub.rotate(unpack(q), unpack(v)))


@operation(q=4)
def canonical(q: Float[ArrayLike, "*batch 4"]) -> Float[Array, "*batch 4"]:
    """`q` or `-q`, whichever has `w > 0`; at `w = 0` the first non-zero component decides."""
    return pack(hub.canonical(unpack(q)))


@kernel(q=(..., 4))
def unflip(q: Float[ArrayLike, "T *batch 4"]) -> Float[Array, "T *batch 4"]:
    """The same rotations with signs that are continuous along the first axis.

    The first keeps its sign. Rows of NaN stay, and the sign carries across them.
    """
    q = jnp.asarray(q)
    flipped = odd_count(dot(unpack(q), unpack(previous(q))) < 0)
    return jnp.where(flipped[..., None], -q, q)


def least_rotation(a: Parts, b: Parts) -> Parts:
    """`between`, on components."""
    a, b = rescale(a), rescale(b)
    aa, cos = dot(a, a), dot(a, b)
    lengths = root(aa * dot(b, b))
    axis = cross(a, hub.offset(a, b))
    # Near a half turn the cross product is mostly rounding, and must still be at right angles.
    axis = subtract(axis, scale(dot(a, axis) * reciprocal(aa), a))
    square = dot(axis, axis)
    obtuse = cos < -0.5 * lengths
    w = jnp.where(obtuse, square * reciprocal(lengths - jnp.where(obtuse, cos, 0)), lengths + cos)
    opposite = obtuse & (square <= (epsilon(cos) * lengths) ** 2)
    return unit(select(opposite, (0, *perpendicular(a)), (w, *axis)))


@operation(a=3, b=3)
def between(a: Float[ArrayLike, "*batch 3"], b: Float[ArrayLike, "*batch 3"]) -> Float[Array, "*batch 4"]:
    """The least rotation that turns the direction of `a` to that of `b`.

    For opposite vectors it is a half turn about a perpendicular that depends on `a` alone, and the
    derivative is that of this choice. A zero vector gives NaN.
    """
    return pack(least_rotation(unpack(a), unpack(b)))


@operation(q=4)
def to_matrix(q: Float[ArrayLike, "*batch 4"]) -> Float[Array, "*batch 3 3"]:
    """The rotation matrix of `q`, whatever its norm."""
    return pack_matrix(hub.to_matrix(unpack(q)))


@operation(m=(3, 3))
def from_matrix(m: Float[ArrayLike, "*batch 3 3"]) -> Float[Array, "*batch 4"]:
    """The unit quaternion, with `w ≥ 0`, of a rotation matrix. For any other matrix see `matrix.nearest`."""
    return pack(hub.from_matrix(unpack_matrix(m)))


@operation(q=4, omega=3)
def rate(
    q: Float[ArrayLike, "*batch 4"], omega: Float[ArrayLike, "*batch 3"], *, frame: str = "body"
) -> Float[Array, "*batch 4"]:
    """`dq/dt`: `q ⊗ (0, ω) / 2` in body axes, `(0, ω) ⊗ q / 2` in world axes."""
    factors = unpack(q), (0, *scale(0.5, unpack(omega)))
    return pack(hub.product(*factors[:: frame_sign(frame)]))


@operation(q=4, q_rate=4)
def angular_velocity(
    q: Float[ArrayLike, "*batch 4"], q_rate: Float[ArrayLike, "*batch 4"], *, frame: str = "body"
) -> Float[Array, "*batch 3"]:
    """The inverse of `rate`, at any norm. A change of norm is no turn, and is ignored."""
    return pack(scale(2, changes.half_turn(jnp.asarray(q), jnp.asarray(q_rate), frame_sign(frame))))
