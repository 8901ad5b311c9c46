"""Two-body orbits, and the frame that turns with them."""

from typing import Any

import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float

from gimbax._numerics.algebra import add, cross, dot, scale, transpose
from gimbax._numerics.checks import (
    float_dtype,
    poison,
    require,
    working_dtype,
)
from gimbax._numerics.kernel import kernel, operation
from gimbax._numerics.packing import pack, unpack
from gimbax._numerics.scaling import epsilon, polar, reciprocal
from gimbax._objects.labels import Label, common_frame
from gimbax._objects.motion import Motion
from gimbax._objects.rotation import Rotation
from gimbax._objects.vector import Vector
from gimbax._propagation.inputs import as_leading, as_positive, common_batch, coordinates, finite
from gimbax._representations import hub
from gimbax._spacecraft.gravity import EARTH, as_position
from gimbax._spacecraft.kepler import Conic, coast


def _as_state(position: Any, velocity: Any, dtype: Any) -> tuple[Array, Array, Label]:
    """The two arrays, and the frame that they share."""
    frames = (x.frame if isinstance(x, Vector) else None for x in (position, velocity))
    frame = common_frame(next(frames), next(frames), "pair a position with a velocity")
    position = as_position(coordinates("position", position, frame), dtype)
    return position, finite("velocity", coordinates("velocity", velocity, frame), (3,), dtype), frame


def orbit(
    position: Float[ArrayLike, "*batch 3"] | Vector,
    velocity: Float[ArrayLike, "*batch 3"] | Vector,
    t: Float[ArrayLike, "*times"],
    *,
    mu: Float[ArrayLike, "*batch"] = EARTH,
) -> tuple[Any, Any]:
    """The position and velocity `t` seconds later, about a point mass: on an ellipse, parabola or hyperbola.

    Nothing is integrated, so the times may be far apart, negative and in any order. Derivatives are
    those of the exact solution. A path so near the centre that rounding hides its course gives NaN.

    Args:
        position: From the centre of attraction, in metres and axes that do not turn.
        velocity: In m/s.
        t: Seconds from this state, of any shape. That shape leads the result's.
        mu: The gravitational parameter, m³/s².

    Returns:
        Two arrays of shape `(*times, *batch, 3)`, or two `Vector` if either argument is one.

    >>> gx.spacecraft.orbit([1, 0, 0], [0, 1, 0], np.pi / 3, mu=1)[0][0].round(3)
    Array(0.5, dtype=float32)
    """
    dtype = float_dtype(position, velocity, mu)
    start = _as_state(position, velocity, dtype)
    mu = as_positive("mu", mu, working_dtype(dtype), start)
    rank = len(common_batch(position=start[0].shape[:-1], velocity=start[1].shape[:-1], mu=mu.shape))
    end = _coast(*start[:2], as_leading("t", t, rank, mu.dtype, start), mu)
    end = end[0].astype(dtype), end[1].astype(dtype)
    labelled = isinstance(position, Vector) or isinstance(velocity, Vector)
    return (Vector(end[0], start[2]), Vector(end[1], start[2])) if labelled else end


@kernel(position=3, velocity=3, t=(), mu=())
def _coast(position: Any, velocity: Any, t: Any, mu: Any) -> tuple[Array, Array]:
    distance, r = polar(unpack(position))
    circular = jnp.sqrt(mu / distance)
    v = scale(1 / circular, unpack(velocity))
    across = cross(cross(r, v), r)
    parts = coast(t * (circular / distance), Conic(2 - dot(v, v), dot(r, v), dot(across, across)))
    end = [add(scale(out, r), scale(sideways, across)) for out, sideways in parts]
    return pack(scale(distance, end[0])), pack(scale(circular, end[1]))


def hill(
    position: Float[ArrayLike, "*batch 3"] | Vector, velocity: Float[ArrayLike, "*batch 3"] | Vector
) -> Motion:
    """The motion of the orbit's own frame: x points away from the centre, and z along `position × velocity`.

    `alpha` is that under any central force. The frame of a `Vector` becomes the rotation's target. A
    velocity along the position fixes no plane: it raises `ValueError`, or gives NaN if traced.

    >>> gx.spacecraft.hill([2, 0, 0], [0, 1, 0]).omega
    Array([0. , 0. , 0.5], dtype=float32)
    """
    position, velocity, frame = _as_state(position, velocity, float_dtype(position, velocity))
    wxyz, omega, alpha, planar = _hill(position, velocity)
    require(planar, "velocity", "is zero or along the position, so the orbit has no plane")
    return Motion(Rotation(wxyz, target=frame), omega, alpha)


@operation(position=3, velocity=3)
def _hill(position: Any, velocity: Any) -> tuple[Array, Array, Array, Array]:
    distance, x = polar(unpack(position))
    across, z = polar(cross(x, unpack(velocity)))
    outward = dot(x, unpack(velocity))
    planar = across > 4 * epsilon(across) * abs(outward)
    rate = across * reciprocal(distance)
    wxyz = pack(hub.from_matrix(transpose((x, cross(z, x), z))))
    results = wxyz, pack((0, 0, rate)), pack((0, 0, -2 * rate * outward * reciprocal(distance)))
    return *(poison(planar, part, 1) for part in results), planar  # type: ignore[return-value]
