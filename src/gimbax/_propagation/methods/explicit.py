"""Explicit methods that step along the rotation group."""

from typing import ClassVar

import jax.numpy as jnp
from jaxtyping import Array

from gimbax._numerics.algebra import cross
from gimbax._numerics.packing import pack, unpack
from gimbax._objects.rotation import Rotation
from gimbax._propagation.march import loop
from gimbax._propagation.methods.protocol import Integrator, Rate


class Hold(Integrator):
    """First order: turn at the rate of the start of each step.

    It is exact if the rate really is held, as a command is. The last sample is not used.
    """

    order: ClassVar[int] = 1
    invariant: ClassVar[bool] = True

    def step(self, rotation: Rotation, rate: Rate, h: Array, /) -> Rotation:
        """`R exp [h ω(0)]`."""
        return rotation.plus(h * rate(0.0, rotation))


class Midpoint(Integrator):
    """Second order: turn at the rate of the middle of each step. For samples, the mean of the two ends."""

    order: ClassVar[int] = 2
    invariant: ClassVar[bool] = True

    def step(self, rotation: Rotation, rate: Rate, h: Array, /) -> Rotation:
        """`R exp [h ω(½)]`, with half a step of `Hold` to predict the attitude there."""
        middle = rotation.plus(0.5 * h * rate(0.0, rotation)) if rate.uses_attitude else rotation
        return rotation.plus(h * rate(0.5, middle))


class MuntheKaas4(Integrator):
    """Fourth order: the classical Runge-Kutta method, carried to the group with two cross products.

    It is the default where the rate uses the attitude, which it then calls four times a step.
    """

    order: ClassVar[int] = 4
    invariant: ClassVar[bool] = True

    def step(self, rotation: Rotation, rate: Rate, h: Array, /) -> Rotation:
        """`R exp [(k₁ + 2k₂ + 2k₃ + k₄)/6 + k₁ × k₄/12]`."""

        def stage(last: tuple[Array, Array], row: Array) -> tuple[tuple[Array, Array], Array]:
            (before, previous), (fraction, bend) = last, row
            k = h * rate(fraction, rotation.plus(fraction * previous + bend * _cross(before, previous)))
            return (previous, k), k

        if rate.uses_attitude:
            # As a loop, the stages compile once.
            none = jnp.zeros_like(rotation.wxyz[..., 1:])
            rows = jnp.array([[0, 0], [0.5, 0], [0.5, 1 / 8], [1, 0]], h.dtype)
            k1, k2, k3, k4 = loop(stage, (none, none), rows, 4, False)[1]
        else:
            k1, k2, k4 = (h * rate(fraction, rotation) for fraction in (0.0, 0.5, 1.0))
            k3 = k2
        return rotation.plus((k1 + 2 * (k2 + k3) + k4) / 6 + _cross(k1, k4) / 12)


def _cross(a: Array, b: Array) -> Array:
    return pack(cross(unpack(a), unpack(b)))
