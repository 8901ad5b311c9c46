"""`slew`: the quickest turn about a fixed axis, under limits on rate and acceleration."""

from typing import Any, Literal, overload

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from gimbax._numerics.algebra import add, scale, select
from gimbax._numerics.checks import check_option, float_dtype, frame_sign, poison, working_dtype
from gimbax._numerics.kernel import operation
from gimbax._numerics.packing import pack, unpack
from gimbax._numerics.scaling import polar, root
from gimbax._objects.exporting import exportable
from gimbax._objects.labels import common_frames
from gimbax._objects.motion import Motion
from gimbax._objects.rotation import Rotation, as_rotation
from gimbax._propagation.inputs import as_leading, as_positive, check_initial, common_batch
from gimbax._representations import group


@exportable
class Slew(eqx.Module):
    """A turn from rest to rest, or a batch of them, as `slew` plans it. It is called as the curves are.

    Attributes:
        start: The attitude up to time 0.
        turn: The rotation vector from there to the end, in body axes.
        max_rate: In rad/s. A short turn does not reach it.
        max_acceleration: In rad/s².
    """

    start: Rotation
    turn: Float[Array, "*batch 3"]
    max_rate: Float[Array, "*batch"]
    max_acceleration: Float[Array, "*batch"]

    @property
    def shape(self) -> tuple[int, ...]:
        """The batch shape."""
        limits = {"max_rate": self.max_rate.shape, "max_acceleration": self.max_acceleration.shape}
        return common_batch(rotations=self.turn.shape[:-1], **limits)

    @property
    def duration(self) -> Float[Array, "*batch"]:
        """Seconds. For no turn it is zero, and its derivative is taken as zero."""
        return _duration(self.turn, self.max_rate, self.max_acceleration)

    @overload
    def __call__(self, times: Any, order: Literal[0] = 0, *, frame: str = "body") -> Rotation: ...
    @overload
    def __call__(self, times: Any, order: Literal[1, 2], *, frame: str = "body") -> Array: ...
    def __call__(self, times: Any, order: int = 0, *, frame: str = "body") -> Any:
        """The curve at `times`, in seconds and of any shape; that shape leads the result's.

        Args:
            times: Before 0 and after `duration` the curve stands still.
            order: 0 for the `Rotation`, 1 for the angular velocity, 2 for the angular acceleration.
            frame: Whether rates are written in `"body"` or `"world"` axes.
        """
        check_option("order", int(order) if isinstance(order, np.integer) else order, (0, 1, 2))
        in_world, motion = frame_sign(frame) < 0, self.motion(times)
        found: Any = (motion.rotation, motion.omega, motion.alpha)[order]
        return motion.rotation.apply(found) if order and in_world else found

    def motion(self, times: Any) -> Motion:
        """The rotation and its rates at `times`. Where the acceleration jumps, it is that which follows."""
        times = as_leading("times", times, len(self.shape), working_dtype(self.turn.dtype), self)
        parts = _follow(self.turn, self.max_rate, self.max_acceleration, times)
        turned, omega, alpha = (x.astype(self.turn.dtype) for x in parts)
        return Motion(self.start.plus(turned), omega, alpha)


def slew(
    a: Rotation,
    b: Rotation,
    *,
    max_rate: Float[ArrayLike, "*batch"],
    max_acceleration: Float[ArrayLike, "*batch"],
) -> Slew:
    """The quickest turn about a fixed axis from rest at `a` to rest at `b`, the short way round.

    From time 0 it speeds up at `max_acceleration` (rad/s²), coasts at `max_rate` (rad/s, possibly
    infinite) if it gets there, and slows down again. Labels are kept.

    >>> a, b = gx.Rotation.identity(), gx.Rotation.from_rotvec([0, 0, 3])
    >>> gx.control.slew(a, b, max_rate=1, max_acceleration=0.5).duration.round(4)
    Array(5., dtype=float32)
    """
    source, target = common_frames(as_rotation("a", a), as_rotation("b", b), doing="slew between")
    check_initial(a, "a")
    check_initial(b, "b")
    dtype = float_dtype(a, b, max_rate, max_acceleration)
    rate = as_positive("max_rate", max_rate, dtype, a, unbounded=True)
    acceleration = as_positive("max_acceleration", max_acceleration, dtype, a)
    common_batch(a=a.shape, b=b.shape, max_rate=rate.shape, max_acceleration=acceleration.shape)
    start = a.astype(dtype).with_frames(source, target)
    return Slew(start, group.minus(b.wxyz, start.wxyz), rate, acceleration)


def _profile(angle: Array, max_rate: Array, max_acceleration: Array) -> tuple[Array, Array]:
    """The highest rate, and the duration."""
    acceleration = poison((max_rate > 0) & (max_acceleration > 0), max_acceleration)
    peak = jnp.minimum(max_rate, root(angle * acceleration))
    return peak, angle / jnp.where(peak == 0, 1, peak) + peak / acceleration


@operation(turn=3, max_rate=(), max_acceleration=())
def _duration(turn: Any, max_rate: Any, max_acceleration: Any) -> Array:
    return _profile(polar(unpack(turn))[0], max_rate, max_acceleration)[1]


@operation(turn=3, max_rate=(), max_acceleration=(), times=())
def _follow(turn: Any, max_rate: Any, max_acceleration: Any, times: Any) -> tuple[Array, Array, Array]:
    """The rotation vector from the start, and its two rates."""
    angle, axis = polar(unpack(turn))
    peak, duration = _profile(angle, max_rate, max_acceleration)
    # The second half mirrors the first, and is measured from the end so that it arrives exactly.
    late = times >= 0.5 * duration
    t, ramp = jnp.where(late, duration - times, times), peak / max_acceleration
    resting = jnp.where(late, t <= 0, t < 0)
    coasting = jnp.where(late, t > ramp, t >= ramp)
    t = jnp.where(resting, 0, t) + 0 * duration
    rate = jnp.where(coasting, peak, max_acceleration * t)
    covered = rate * jnp.where(coasting, t - 0.5 * ramp, 0.5 * t)
    side = jnp.where(late, -1, 1).astype(t.dtype)
    push = jnp.where(resting | coasting, 0, side * max_acceleration) + 0 * t
    turned = add(select(late, unpack(turn), (0, 0, 0)), scale(side * covered, axis))
    return pack(turned), pack(scale(rate, axis)), pack(scale(push, axis))
