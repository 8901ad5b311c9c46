"""The gravity of a point mass, and its torque on a body."""

from typing import Any

from jaxtyping import Array, ArrayLike, Float

from gimbax._numerics.algebra import cross, matvec, scale
from gimbax._numerics.checks import float_dtype, is_concrete, on_host, poison, require, working_dtype
from gimbax._numerics.kernel import operation
from gimbax._numerics.packing import pack, unpack, unpack_matrix
from gimbax._numerics.scaling import polar, reciprocal
from gimbax._objects.rotation import Rotation, as_rotation
from gimbax._objects.vector import Vector
from gimbax._propagation.bodies.body import RigidBody, as_body, checked_inertia
from gimbax._propagation.inputs import as_positive, coordinates, finite
from gimbax._representations import hub

EARTH = 3.986004418e14
"""The Earth's gravitational parameter, m³/s²."""


def as_position(position: Any, dtype: Any) -> Array:
    """Finite vectors from the centre of attraction, none of them zero."""
    array = finite("position", position, (3,), dtype)
    if is_concrete(array):
        require(on_host(array).any(-1), "position", "is zero: it is measured from the centre of attraction")
    return array


def gravity_gradient(
    body: RigidBody,
    rotation: Rotation,
    position: Float[ArrayLike, "*batch 3"] | Vector,
    *,
    mu: Float[ArrayLike, "*batch"] = EARTH,
) -> Float[Array, "*batch 3"]:
    """The torque `3 μ / r³ n × J n` in N m and body axes, where `n` is the direction of `position`.

    Args:
        body: The inertia.
        rotation: The attitude.
        position: From the centre of attraction, in metres and world axes.
        mu: The gravitational parameter, m³/s².
    """
    as_body(body)._axes(as_rotation("rotation", rotation).source, rotation.target)
    dtype = float_dtype(body, rotation, position, mu)
    position = as_position(coordinates("position", position, rotation.target), dtype)
    mu = as_positive("mu", mu, working_dtype(dtype), position)
    return _torque(checked_inertia(body.inertia), rotation.wxyz, position, mu).astype(dtype)


@operation(body=(3, 3), rotation=4, position=3, mu=())
def _torque(body: Any, rotation: Any, position: Any, mu: Any) -> Array:
    distance, direction = polar(unpack(position))
    up = hub.rotate(hub.conjugate(unpack(rotation)), direction)
    near = reciprocal(distance)
    strength = 3 * poison((mu > 0) & (distance > 0), mu) * near * near * near
    return pack(scale(strength, cross(up, matvec(unpack_matrix(body), up))))
