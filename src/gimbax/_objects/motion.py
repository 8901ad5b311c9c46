"""`Motion`: an attitude with its angular velocity and acceleration."""

from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float

from gimbax._geometry import transport
from gimbax._geometry.differencing import rates_of_series
from gimbax._numerics.checks import as_float, check_shapes, float_dtype
from gimbax._numerics.times import time_steps
from gimbax._objects.exporting import exportable
from gimbax._objects.leaves import length, take
from gimbax._objects.rotation import Rotation, as_rotation, in_source_frame
from gimbax._objects.vector import Vector
from gimbax._representations import quat

_ones_like = jax.jit(jnp.ones_like, keep_unused=True, inline=True)  # made where `t` is, and not moved there


@exportable
class Motion(eqx.Module):
    """How a body frame turns in a world frame.

    `a @ b` chains two motions as it does rotations, and checks their labels. The three parts are
    broadcast to one batch shape. Either side of `@` may be a `Rotation`, for a fixed mounting.

    Attributes:
        rotation: The attitude, body to world.
        omega: The angular velocity in body axes, rad/s.
        alpha: The angular acceleration in body axes, rad/s². `None` means not known: it makes the
            acceleration of a chain unknown too. For a steady turn give zeros.
    """

    rotation: Rotation
    omega: Float[Array, "*batch 3"]
    alpha: Float[Array, "*batch 3"] | None

    def __init__(
        self,
        rotation: Rotation,
        omega: Vector | Float[ArrayLike, "*batch 3"],
        alpha: Vector | Float[ArrayLike, "*batch 3"] | None = None,
    ) -> None:
        wxyz = as_rotation("rotation", rotation).wxyz
        given = {"omega": omega} if alpha is None else {"omega": omega, "alpha": alpha}
        dtype = float_dtype(wxyz, given)
        rates = {
            name: as_float(name, in_source_frame(rotation, x, name), (3,), dtype) for name, x in given.items()
        }
        shapes = {"rotation": wxyz.shape} | {name: x.shape for name, x in rates.items()}
        batch = check_shapes(shapes, {"rotation": (4,), "omega": (3,), "alpha": (3,)})
        self.rotation = rotation._like(jnp.broadcast_to(wxyz, (*batch, 4)))
        self.omega = jnp.broadcast_to(rates["omega"], (*batch, 3))
        self.alpha = None if alpha is None else jnp.broadcast_to(rates["alpha"], (*batch, 3))

    @staticmethod
    def of(f: Callable[[Array], Rotation], t: Float[ArrayLike, "*times"]) -> "Motion":
        """The motion of `f(t) -> Rotation` at `t`, by automatic differentiation.

        `f` is called with one time; an array of times is mapped over, and leads the batch shape.
        """

        def slope(g: Callable[[Array], Any], t: Array) -> tuple[Any, Any]:
            return jax.jvp(g, (t,), (_ones_like(t),))

        def first_order(t: Array) -> tuple[Rotation, Array]:
            rotation, change = slope(lambda t: as_rotation("the result of f", f(t)), t)
            return rotation, quat.angular_velocity(rotation.wxyz, change.wxyz)

        def at(t: Array) -> Motion:
            (rotation, omega), (_, alpha) = slope(first_order, t)
            return Motion(rotation, omega, alpha)

        t = as_float("t", t)
        for _ in range(t.ndim):
            at = jax.vmap(at)
        return at(t)

    @staticmethod
    def from_samples(rotations: Rotation, times: Any) -> "Motion":
        """The motion through `rotations`, of shape `(T, ...)`, by differences between neighbours.

        `times` are `(T,)` increasing seconds or `datetime64`, evenly spaced or not. Neighbours must be
        less than a half turn apart; their signs do not matter. The angular velocity is of second order
        in the step, ends included. The acceleration is of first order, and of second between even steps.
        Nothing is smoothed: for noisy samples fit a `BSpline`.
        """
        wxyz = as_rotation("rotations", rotations).wxyz
        steps = time_steps(times, wxyz.dtype, repeats=False)
        if rotations.shape[:1] != (len(steps) + 1,) or len(steps) == 0:
            raise ValueError(
                "rotations must have shape (T, ...) for T ≥ 2 times, "
                f"got {rotations.shape} and {len(steps) + 1} times"
            )
        return Motion(rotations, *rates_of_series(wxyz, steps))

    @property
    def shape(self) -> tuple[int, ...]:
        """The batch shape."""
        return self.rotation.shape

    def __matmul__(self, other: "Motion") -> "Motion":
        if isinstance(other, Rotation):
            other = _fixed(other)
        if not isinstance(other, Motion):
            return NotImplemented
        rotation = self.rotation @ other.rotation
        return Motion(
            rotation,
            *transport.add_rates(other.rotation.wxyz, self.omega, other.omega, self.alpha, other.alpha),
        )

    def __rmatmul__(self, other: Rotation) -> "Motion":
        return _fixed(other) @ self if isinstance(other, Rotation) else NotImplemented

    def inv(self) -> "Motion":
        """How the world turns as seen from the body. Its rates are in the old world's axes."""
        alpha = None if self.alpha is None else -self.rotation.apply(self.alpha)
        return Motion(self.rotation.inv(), -self.rotation.apply(self.omega), alpha)

    def _in_world(self, formula: Callable[..., Array], rates: tuple[Array, ...], **vectors: Any) -> Any:
        plain = [in_source_frame(self.rotation, v, name) for name, v in vectors.items()]
        xyz = formula(self.rotation.wxyz, *rates, *plain)
        return (
            Vector(xyz, self.rotation.target) if any(isinstance(v, Vector) for v in vectors.values()) else xyz
        )

    def velocity(
        self, x: Vector | Float[ArrayLike, "*batch 3"], x_rate: Vector | Float[ArrayLike, "*batch 3"]
    ) -> Any:
        """`R (x' + ω × x)`: the rate in the world of a vector `x` whose rate in the body is `x_rate`.

        Arguments are in body axes and the result is in world axes: a `Vector` if an argument is one.
        """
        return self._in_world(transport.velocity, (self.omega,), x=x, x_rate=x_rate)

    def acceleration(
        self,
        x: Vector | Float[ArrayLike, "*batch 3"],
        x_rate: Vector | Float[ArrayLike, "*batch 3"],
        x_accel: Vector | Float[ArrayLike, "*batch 3"],
    ) -> Any:
        """`R (x'' + 2 ω × x' + α × x + ω × (ω × x))`: as `velocity`, for the second derivative."""
        if self.alpha is None:
            raise ValueError(
                "acceleration needs alpha, which this Motion lacks; for a steady turn give zeros"
            )
        return self._in_world(
            transport.acceleration, (self.omega, self.alpha), x=x, x_rate=x_rate, x_accel=x_accel
        )

    def __bool__(self) -> bool:
        return True

    def __len__(self) -> int:
        return length(self.shape, "motion")

    def __getitem__(self, index: Any) -> "Motion":
        return jax.tree.map(lambda leaf: take(leaf, index), self)


def _fixed(rotation: Rotation) -> Motion:
    """A mounting that does not move."""
    zeros = jnp.zeros(3, rotation.dtype)
    return Motion(rotation, zeros, zeros)
