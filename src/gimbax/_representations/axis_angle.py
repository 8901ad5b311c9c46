"""Pairs `(axis, angle)`: an axis of shape `(..., 3)` and an angle of shape `(...)`."""

import functools
from typing import Any, NamedTuple, TypeAlias

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float

from gimbax._numerics.algebra import IDENTITY, add, cross, dot, scale, select, subtract
from gimbax._numerics.checks import frame_sign
from gimbax._numerics.kernel import operation
from gimbax._numerics.packing import Parts, pack, pack_matrix, unpack, unpack_matrix
from gimbax._numerics.scaling import norm, normalize, polar, rescale, unit
from gimbax._numerics.trig import cos_sin, zero_at_pole
from gimbax._representations import hub

Pair: TypeAlias = tuple[Float[ArrayLike, "*batch 3"], Float[ArrayLike, "*batch"]]


@functools.partial(jax.export.register_namedtuple_serialization, serialized_name="gimbax.AxisAngle")
class AxisAngle(NamedTuple):
    """An axis and an angle in radians, or the rates of both."""

    axis: Float[Array, "*batch 3"]
    angle: Float[Array, "*batch"]


def _split(name: str, pair: Pair) -> tuple[Any, Any]:
    if not isinstance(pair, tuple | list) or len(pair) != 2:
        found = f"an array of shape {pair.shape}" if hasattr(pair, "shape") else repr(pair)
        raise ValueError(f"{name} must be a pair (axis, angle), got {found}")
    return pair


def _of_quat(q: Parts) -> AxisAngle:
    length, axis = polar(hub.canonical(rescale(q))[1:])
    return AxisAngle(pack(select(length == 0, IDENTITY[0], axis)), hub.angle(q))


@operation(axis=3, angle=())
def _to_quat(axis: ArrayLike, angle: ArrayLike) -> Array:
    return pack(normalize(hub.about(unit(unpack(axis)), angle)))


def to_quat(axis_angle: Pair) -> Float[Array, "*batch 4"]:
    """The unit quaternion of `(axis, angle)`. Only the axis's direction counts; a zero axis gives NaN."""
    return _to_quat(*_split("axis_angle", axis_angle))


@operation(q=4)
def from_quat(q: Float[ArrayLike, "*batch 4"]) -> AxisAngle:
    """The unit axis and the angle, in [0, π], of `q`.

    At the identity the axis is x, and the derivatives of both are taken as zero.
    """
    return _of_quat(unpack(q))


@operation(axis=3, angle=())
def _to_matrix(axis: ArrayLike, angle: ArrayLike) -> Array:
    return pack_matrix(hub.to_matrix(hub.about(unit(unpack(axis)), angle)))


def to_matrix(axis_angle: Pair) -> Float[Array, "*batch 3 3"]:
    """The rotation matrix of `(axis, angle)`."""
    return _to_matrix(*_split("axis_angle", axis_angle))


@operation(m=(3, 3))
def from_matrix(m: Float[ArrayLike, "*batch 3 3"]) -> AxisAngle:
    """The axis and angle of a rotation matrix, as `from_quat` chooses them."""
    return _of_quat(hub.ray_of_matrix(unpack_matrix(m)))


@operation(axis=3, angle=(), omega=3)
def _rate(axis: ArrayLike, angle: Array, omega: ArrayLike, frame: str) -> AxisAngle:
    n, w = unit(unpack(axis)), unpack(omega)
    cos, sin = cos_sin(0.5 * angle)
    sideways = cross(n, w)
    turning = subtract(
        scale(frame_sign(frame), sideways), scale(cos / zero_at_pole(sin, 0.5 * angle), cross(n, sideways))
    )
    axis_rate = pack(scale(0.5 * norm(unpack(axis)), turning))
    return AxisAngle(axis_rate, jnp.broadcast_to(dot(n, w), axis_rate.shape[:-1]))


def rate(axis_angle: Pair, omega: Float[ArrayLike, "*batch 3"], *, frame: str = "body") -> AxisAngle:
    """The rates of the axis and of the angle.

    The axis's rate has a pole at the identity (an angle of zero or of whole turns), and is inf or NaN there.
    """
    return _rate(*_split("axis_angle", axis_angle), omega, frame)


@operation(axis=3, angle=(), axis_rate=3, angle_rate=())
def _angular_velocity(
    axis: ArrayLike, angle: Array, axis_rate: ArrayLike, angle_rate: ArrayLike, frame: str
) -> Array:
    n = unit(unpack(axis))
    cos, sin = cos_sin(0.5 * angle)
    sideways = scale(2 * sin / norm(unpack(axis)), cross(n, unpack(axis_rate)))
    return pack(
        add(scale(angle_rate, n), scale(cos, cross(sideways, n)), scale(-frame_sign(frame) * sin, sideways))
    )


def angular_velocity(
    axis_angle: Pair, axis_angle_rate: Pair, *, frame: str = "body"
) -> Float[Array, "*batch 3"]:
    """The inverse of `rate`: `θ' n + sin θ n' ∓ 2 sin²(θ/2) n × n'`, upper sign in body axes."""
    return _angular_velocity(
        *_split("axis_angle", axis_angle), *_split("axis_angle_rate", axis_angle_rate), frame
    )
