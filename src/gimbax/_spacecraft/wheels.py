"""`Wheels`: reaction wheels, their limits, and how to share a torque among them."""

from typing import Any

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float

from gimbax._numerics.algebra import add, cross, dot, matmul, matvec, scale, select, subtract, transpose
from gimbax._numerics.checks import float_dtype, is_concrete, on_host, poison, require
from gimbax._numerics.kernel import kernel, operation
from gimbax._numerics.packing import Parts, Rows, pack, pack_matrix, unpack, unpack_matrix
from gimbax._numerics.scaling import epsilon, unit
from gimbax._objects.exporting import exportable
from gimbax._objects.vector import Vector
from gimbax._propagation.inputs import as_positive, common_batch, coordinates, finite


@exportable
class Wheels(eqx.Module):
    """A set of balanced reaction wheels, or a batch of such sets, for `fly`.

    `inertia` and each limit are one number, or `(..., n)` for the wheels in turn. All are leaves. A value
    that is not above zero raises `ValueError`; if it is traced, whatever is computed from it is NaN.

    Attributes:
        axes: `(..., n, 3)` spin axes in body axes. They may be given at any length, and as a `Vector`.
        inertia: Each wheel's moment about its spin axis, kg m².
        max_torque: The most that a motor gives, N m, or `None`.
        max_speed: The speed relative to the body, rad/s, from which a motor can only brake, or `None`.
        frame: The name of the body axes, if `axes` brought one.

    >>> gx.spacecraft.Wheels([[1, 0, 0], [0, 1, 0], [0, 0, 1], [0, 0, 1]], 0.1).allocate([1, 2, 6])
    Array([-1., -2., -3., -3.], dtype=float32)
    """

    axes: Float[Array, "*batch n 3"]
    inertia: Float[Array, "*batch n"]
    max_torque: Float[Array, "*batch n"] | None
    max_speed: Float[Array, "*batch n"] | None
    frame: str | None = eqx.field(static=True)

    def __init__(
        self,
        axes: Float[ArrayLike, "*batch n 3"] | Vector,
        inertia: Float[ArrayLike, "*batch n"],
        *,
        max_torque: Float[ArrayLike, "*batch n"] | None = None,
        max_speed: Float[ArrayLike, "*batch n"] | None = None,
    ) -> None:
        dtype = float_dtype(axes, inertia, max_torque, max_speed)
        self.frame = axes.frame if isinstance(axes, Vector) else None
        axes = finite("axes", coordinates("axes", axes, None), ("n", 3), dtype)
        if (count := axes.shape[-2]) == 0:
            raise ValueError(f"axes must have a row for at least one wheel, got {axes.shape}")
        if is_concrete(axes):
            require(on_host(axes).any(-1), "axes", "is zero, so it is no direction")
        self.axes = unit_axes(axes)

        def each(name: str, value: Any) -> Array:
            array = as_positive(name, value, dtype, axes, unbounded=name != "inertia")
            if array.shape[-1:] not in ((), (1,), (count,)):
                raise ValueError(f"{name} must be a number or have shape (..., {count}), got {array.shape}")
            return jnp.broadcast_to(array, (*array.shape[:-1], count))

        self.inertia = each("inertia", inertia)
        self.max_torque = None if max_torque is None else each("max_torque", max_torque)
        self.max_speed = None if max_speed is None else each("max_speed", max_speed)
        _ = self.shape  # the batches must broadcast

    @property
    def shape(self) -> tuple[int, ...]:
        """The batch shape."""
        sizes = {"inertia": self.inertia, "max_torque": self.max_torque, "max_speed": self.max_speed}
        batches = {name: x.shape[:-1] for name, x in sizes.items() if x is not None}
        return common_batch(axes=self.axes.shape[:-2], **batches)

    def allocate(self, torque: Float[ArrayLike, "*batch 3"] | Vector) -> Float[Array, "*batch n"]:
        """The motor torques of least norm that put `torque`, in body axes, on the body. Limits are ignored.

        A motor turns the body against its wheel. Axes that do not span space come as near as they can.
        """
        return _share(_pseudoinverse(self.axes), coordinates("torque", torque, self.frame))

    def momentum(self, speeds: Float[ArrayLike, "*batch n"]) -> Float[Array, "*batch 3"]:
        """`Σ inertia speed axis`: the wheels' momentum relative to the body, in N m s and body axes."""
        return _momentum(unit_axes(self.axes), self.inertia, speeds)


@operation(axes=3)
def unit_axes(axes: Any) -> Array:
    """The directions of spin axes."""
    return pack(unit(unpack(axes)))


@operation(axes=("n", 3), inertia=("n",), speeds=("n",))
def _momentum(axes: Any, inertia: Any, speeds: Any) -> Array:
    sizes = (j * speed for j, speed in zip(unpack(poison(inertia > 0, inertia)), unpack(speeds), strict=True))
    return pack(add(*map(scale, sizes, unpack_matrix(axes))))


@operation(shares=("n", 3), torque=3)
def _share(shares: Any, torque: Any) -> Array:
    return pack(scale(-1, matvec(unpack_matrix(shares), unpack(torque))))


@kernel(axes=("n", 3))
def _pseudoinverse(axes: Any) -> Array:
    """`G M⁺` for the unit axes `G` and `M = GᵀG`.

    On the span of the axes, Cayley and Hamilton give `M⁺` in the invariants of `M`, for each rank. Unlike a
    singular value decomposition this has derivatives where the wheels are placed symmetrically.
    """
    rows = unpack_matrix(unit_axes(axes))
    m = matmul(transpose(rows), rows)
    adjugate: Rows = cross(m[1], m[2]), cross(m[2], m[0]), cross(m[0], m[1])
    trace, minors = len(rows), adjugate[0][0] + adjugate[1][1] + adjugate[2][2]
    determinant, rounding = dot(m[0], adjugate[0]), 2 * epsilon(minors)
    plane, space = minors > rounding * trace**2, determinant > rounding * trace**3
    factor = 1 / jnp.where(space, determinant, jnp.where(plane, minors, trace))

    def solve(axis: Parts) -> Parts:
        flat = select(plane, subtract(scale(trace, axis), matvec(m, axis)), axis)
        return scale(factor, select(space, matvec(adjugate, axis), flat))

    return pack_matrix([solve(axis) for axis in rows])
