"""What the curves share: checked keys, and evaluation with rates. Each curve adds only its formula."""

import abc
import functools
from typing import Any, Literal, overload

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from gimbax._interpolation.timeline import Instants, accept, as_instants, as_series, locate, rows, step
from gimbax._numerics.algebra import scale
from gimbax._numerics.backend.storing import stored
from gimbax._numerics.checks import (
    check_option,
    frame_sign,
    is_concrete,
    on_host,
    require,
    usual_promotion,
    working_dtype,
)
from gimbax._numerics.packing import Part, Parts, pack, unpack
from gimbax._objects.motion import Motion
from gimbax._objects.rotation import Rotation, as_rotation
from gimbax._representations import hub

# What a curve needs to know of one interval: a unit quaternion, and then any vectors of its own.
Piece = tuple[Parts, ...]


def between(a: Parts, b: Parts) -> Parts:
    """The shortest rotation vector from `a` to `b`. It is the same in the body axes of either."""
    return hub.to_rotvec(hub.relative(a, b))


def slope(f: Any, u: Array) -> Any:
    """`f(u)` and its derivative, element by element."""
    return jax.jvp(f, (u,), (jnp.ones_like(u),))


def as_keys(name: str, rotations: Any, count: int, reason: str) -> Rotation:
    """`rotations`, which must be `count` valid ones along their first axis."""
    q = as_rotation(name, rotations).wxyz
    if rotations.shape[:1] != (count,):
        raise ValueError(f"{name} must have shape ({count}, ...), {reason}, got {rotations.shape}")
    if is_concrete(q):
        require(np.isfinite(host := on_host(q)).all(-1) & host.any(-1), name, "is zero or not finite")
    return rotations


class Window:
    """The keys and steps around some intervals, by their offset from each."""

    def __init__(self, knots: Instants, keys: Array, interval: Array) -> None:
        self.knots, self.keys, self.interval = knots, keys, interval
        self.dtype = working_dtype(keys.dtype)

    def row(self, table: Array, offset: int) -> Parts:
        """The components of a table that has a row for each key."""
        return unpack(rows(table, self.interval + offset).astype(self.dtype))

    def key(self, offset: int) -> Parts:
        """A quaternion of any norm; the ends repeat."""
        return self.row(self.keys, offset)

    def spread(self, x: Array) -> Array:
        """One value for each interval, made to broadcast against the keys' batch."""
        return x.astype(self.dtype).reshape(x.shape + (1,) * (self.keys.ndim - 2))

    def step(self, offset: int, *, repeat_ends: bool = False) -> Array:
        """The length of an interval. Beyond the ends it is zero, or that of the end one."""
        index = self.interval + offset
        last = len(self.knots.rounded) - 2
        return self.spread(step(self.knots, jnp.clip(index, 0, last) if repeat_ends else index))


class Curve(eqx.Module):
    """A rotation as a function of time, in one piece for each interval between `times`."""

    times: Float[Array, " K"]
    _remainders: tuple[Array, ...]
    extrapolate: bool = eqx.field(static=True)

    @property
    @abc.abstractmethod
    def _keys(self) -> Rotation: ...

    @abc.abstractmethod
    def _piece(self, near: Window) -> Piece: ...

    @abc.abstractmethod
    def _turn(self, piece: Piece, u: Array) -> Parts:
        """The unit quaternion from the piece's first entry to the curve, a fraction `u` along it."""

    def _rate(self, piece: Piece, u: Array) -> Parts:
        """The body angular velocity, per unit of `u`."""
        q, change = slope(lambda u: self._turn(piece, u), u)
        return scale(2, hub.product(hub.conjugate(q), change)[1:])

    @overload
    def __call__(self, times: Any, order: Literal[0] = 0, *, frame: str = "body") -> Rotation: ...
    @overload
    def __call__(self, times: Any, order: Literal[1, 2], *, frame: str = "body") -> Array: ...
    def __call__(self, times: Any, order: int = 0, *, frame: str = "body") -> Any:
        """The curve at `times`, which may have any shape and order; that shape leads the result's.

        A time out of range raises `ValueError`, or gives NaN if traced. At a key, a rate that jumps is
        that of the interval which starts there.

        Args:
            times: Seconds, `datetime64` or `timedelta64`.
            order: 0 for the `Rotation`, 1 for the angular velocity, 2 for the angular acceleration.
            frame: Whether rates are written in `"body"` or `"world"` axes.
        """
        check_option("order", int(order) if isinstance(order, np.integer) else order, (0, 1, 2))
        (result,) = self._at(times, (int(order),), frame_sign(frame) < 0)
        return result if order else self._keys._like(result)

    def motion(self, times: Any) -> Motion:
        """The rotation, angular velocity and angular acceleration at `times`, together."""
        wxyz, omega, alpha = self._at(times, (0, 1, 2), False)
        return Motion(self._keys._like(wxyz), omega, alpha)

    def _at(self, times: Any, orders: tuple[int, ...], world: bool) -> list[Array]:
        results, fault = _evaluate(self, as_instants("times", times), orders, world)
        accept(fault, Instants(self.times, self._remainders), "clip it, or build with extrapolate=True")
        return results


class Interpolant(Curve):
    """A curve that passes through one rotation at each of its times."""

    rotations: Rotation

    def __init__(self, times: Any, rotations: Rotation, *, extrapolate: bool = False) -> None:
        self.times, self._remainders = as_series("times", times, rotations)
        self.rotations = as_keys("rotations", rotations, len(self.times), "one for each time")
        self.extrapolate = bool(extrapolate)

    @property
    def _keys(self) -> Rotation:
        return self.rotations


def _pieces(curve: Curve, near: Window) -> Piece:
    """The piece for each time, at a cost that follows the fewer of the times and the intervals."""
    count = len(curve.times) - 1
    if near.interval.size <= count:
        return curve._piece(near)
    every = curve._piece(Window(near.knots, near.keys, jnp.arange(count, dtype=jnp.int32)))
    parts, structure = jax.tree.flatten(every)
    # Left to itself, XLA would work out a row of the table again for each time that reads it.
    table = stored(pack(parts))
    return jax.tree.unflatten(structure, unpack(rows(table, near.interval)))


@functools.partial(jax.jit, static_argnums=(2, 3))
@usual_promotion()
def _evaluate(
    curve: Curve, times: Instants, orders: tuple[int, ...], world: bool
) -> tuple[list[Array], Array]:
    knots = Instants(curve.times, curve._remainders)
    places = locate(knots, times, curve.extrapolate)
    near = Window(knots, curve._keys.wxyz, places.interval)
    piece, u = _pieces(curve, near), near.spread(places.fraction)
    # Adding 0 u marks a refused time even in a rate that is constant.
    pace: Part = 1 / near.spread(places.step) + 0 * u
    q = hub.product(piece[0], curve._turn(piece, u))
    found = {0: q}
    if 2 in orders:
        rate, change = slope(lambda u: curve._rate(piece, u), u)
        found |= {1: scale(pace, rate), 2: scale(pace, scale(pace, change))}
    elif 1 in orders:
        found[1] = scale(pace, curve._rate(piece, u))
    results = [hub.rotate(q, found[order]) if world and order else found[order] for order in orders]
    return [pack(x).astype(curve._keys.dtype) for x in results], places.fault
