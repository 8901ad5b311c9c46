"""A quaternion to what `Rotation.as_*` return, where an option makes that more than one conversion."""

import math
from typing import Any

from jaxtyping import Array, ArrayLike

from gimbax._numerics.kernel import kernel, operation
from gimbax._numerics.packing import pack, unpack
from gimbax._numerics.scaling import unit
from gimbax._representations import axis_angle, davenport, euler, hub, rotvec


def _in_units(angles: Any, degrees: bool) -> Array:
    return angles * (180 / math.pi) if degrees else angles


@operation(q=4)
def as_quat(q: ArrayLike, canonical: bool, scalar_first: bool) -> Array:
    """The unit quaternion, in either order."""
    w, *u = unit(hub.canonical(unpack(q)) if canonical else unpack(q))
    return pack([w, *u] if scalar_first else [*u, w])


@kernel(q=4)
def as_rotvec(q: ArrayLike, degrees: bool) -> Array:
    """The rotation vector."""
    return _in_units(rotvec.from_quat(q), degrees)


@kernel(q=4)
def as_axis_angle(q: ArrayLike, degrees: bool) -> axis_angle.AxisAngle:
    """The axis and the angle."""
    axis, angle = axis_angle.from_quat(q)
    return axis_angle.AxisAngle(axis, _in_units(angle, degrees))


@kernel(q=4)
def as_euler(q: ArrayLike, seq: str, degrees: bool) -> Array:
    """Euler angles."""
    return _in_units(euler.from_quat(q, seq), degrees)


@kernel(q=4, axes=(3, 3))
def as_davenport(q: ArrayLike, axes: ArrayLike, order: str, degrees: bool) -> Array:
    """Davenport angles."""
    return _in_units(davenport.from_quat(q, axes, order), degrees)
