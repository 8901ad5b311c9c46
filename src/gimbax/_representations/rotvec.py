"""Rotation vectors: the axis times the angle in radians."""

import math

import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float

from gimbax._numerics.algebra import IDENTITY, add, cross, dot, scale, transpose
from gimbax._numerics.checks import frame_sign
from gimbax._numerics.kernel import operation
from gimbax._numerics.packing import Part, Parts, pack, pack_matrix, unpack, unpack_matrix
from gimbax._numerics.scaling import epsilon, rsqrt
from gimbax._numerics.series import bessel, cos_sinc
from gimbax._representations import changes, hub


@operation(changes.of_exponential, rotvec=3)
def to_quat(rotvec: Float[ArrayLike, "*batch 3"]) -> Float[Array, "*batch 4"]:
    """The unit quaternion that turns by `|rotvec|` about `rotvec`. Smooth everywhere, zero included.

    >>> gx.rotvec.to_quat([0.0, 0.0, 0.0])
    Array([1., 0., 0., 0.], dtype=float32)
    """
    return pack(hub.from_rotvec(unpack(rotvec)))


@operation(changes.of_logarithm, q=4)
def from_quat(q: Float[ArrayLike, "*batch 4"]) -> Float[Array, "*batch 3"]:
    """The rotation vector of `q`, at most π long.

    At a half turn its first non-zero component is positive, and derivatives are those of that branch.
    """
    return pack(hub.to_rotvec(unpack(q)))


@operation(rotvec=3)
def to_matrix(rotvec: Float[ArrayLike, "*batch 3"]) -> Float[Array, "*batch 3 3"]:
    """The rotation matrix `exp [rotvec]`."""
    return pack_matrix(hub.to_matrix(hub.from_rotvec(unpack(rotvec))))


@operation(m=(3, 3))
def from_matrix(m: Float[ArrayLike, "*batch 3 3"]) -> Float[Array, "*batch 3"]:
    """The rotation vector of a rotation matrix, as `from_quat` chooses it."""
    return pack(hub.to_rotvec(hub.ray_of_matrix(unpack_matrix(m))))


@operation(rotvec=3, v=3)
def rotate(rotvec: Float[ArrayLike, "*batch 3"], v: Float[ArrayLike, "*batch 3"]) -> Float[Array, "*batch 3"]:
    """`v` turned by `rotvec`."""
    return pack(hub.rotate(hub.from_rotvec(unpack(rotvec)), unpack(v)))


@operation(rotvec=3)
def wrap(rotvec: Float[ArrayLike, "*batch 3"]) -> Float[Array, "*batch 3"]:
    """The vector of the same rotation that is at most π long. A shorter one comes back unchanged."""
    r = unpack(rotvec)
    square = dot(r, r)
    inverse = rsqrt(jnp.where(square < 1, 1, square))
    turns = jnp.where(square > math.pi**2, jnp.round(square * inverse / math.tau), 0)
    return pack(scale(1 - math.tau * turns * inverse, r))


def _quadratic(r: Parts, first: Part, second: Part, v: Parts) -> Parts:
    """`(I + first [r] + second [r]²) v`."""
    sideways = cross(r, v)
    return add(v, scale(first, sideways), scale(second, cross(r, sideways)))


def jacobian_times(r: Parts, v: Parts, sign: int) -> Parts:
    """The right (`sign` 1) or left (-1) Jacobian at `r`, times `v`."""
    square = 0.25 * dot(r, r)
    cos, sinc = cos_sinc(square)
    # (1 - cos θ)/θ² and (θ - sin θ)/θ³, in terms of the half angle
    return _quadratic(r, -0.5 * sign * sinc * sinc, 0.25 * (sinc * sinc - cos * bessel(1, square)), v)


def jacobian_inverse_times(r: Parts, v: Parts, sign: int) -> Parts:
    """The inverse of the right (`sign` 1) or left (-1) Jacobian at `r`, times `v`."""
    square = 0.25 * dot(r, r)
    _, sinc = cos_sinc(square)
    sinc = jnp.where(abs(sinc) <= epsilon(sinc), 0, sinc)  # as near to a whole turn as floats come
    # 1/θ² - cot(θ/2)/(2θ)
    return _quadratic(r, 0.5 * sign, 0.25 * bessel(1, square) / sinc, v)


def _jacobian(rotvec: ArrayLike, sign: int, inverse: bool) -> Array:
    times = jacobian_inverse_times if inverse else jacobian_times
    r = unpack(rotvec)
    return pack_matrix(transpose(tuple(times(r, axis, sign) for axis in IDENTITY)))


@operation(rotvec=3)
def right_jacobian(rotvec: Float[ArrayLike, "*batch 3"]) -> Float[Array, "*batch 3 3"]:
    """`J` with `exp(r + δ) = exp(r) exp(J δ)`, to first order in `δ`."""
    return _jacobian(rotvec, 1, inverse=False)


@operation(rotvec=3)
def left_jacobian(rotvec: Float[ArrayLike, "*batch 3"]) -> Float[Array, "*batch 3 3"]:
    """`J` with `exp(r + δ) = exp(J δ) exp(r)`, to first order in `δ`."""
    return _jacobian(rotvec, -1, inverse=False)


@operation(rotvec=3)
def right_jacobian_inverse(rotvec: Float[ArrayLike, "*batch 3"]) -> Float[Array, "*batch 3 3"]:
    """The inverse of `right_jacobian`; inf or NaN at its poles, the whole turns."""
    return _jacobian(rotvec, 1, inverse=True)


@operation(rotvec=3)
def left_jacobian_inverse(rotvec: Float[ArrayLike, "*batch 3"]) -> Float[Array, "*batch 3 3"]:
    """The inverse of `left_jacobian`; inf or NaN at its poles, the whole turns."""
    return _jacobian(rotvec, -1, inverse=True)


@operation(rotvec=3, omega=3)
def rate(
    rotvec: Float[ArrayLike, "*batch 3"], omega: Float[ArrayLike, "*batch 3"], *, frame: str = "body"
) -> Float[Array, "*batch 3"]:
    """`d rotvec/dt`. Smooth at zero; inf or NaN at its poles, the whole turns."""
    return pack(jacobian_inverse_times(unpack(rotvec), unpack(omega), frame_sign(frame)))


@operation(rotvec=3, rotvec_rate=3)
def angular_velocity(
    rotvec: Float[ArrayLike, "*batch 3"], rotvec_rate: Float[ArrayLike, "*batch 3"], *, frame: str = "body"
) -> Float[Array, "*batch 3"]:
    """The inverse of `rate`."""
    return pack(jacobian_times(unpack(rotvec), unpack(rotvec_rate), frame_sign(frame)))
