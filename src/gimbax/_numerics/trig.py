"""Sine, cosine and arctangent that vectorise.

XLA's CPU back end calls the C library for these, one element at a time. Range reduction and a
minimax polynomial are several times faster and stay within two ulp; an angle beyond a few thousand
radians may also lose what one ulp of that angle is worth. Accelerators keep their own functions.
"""

import math
from collections.abc import Sequence

import jax.numpy as jnp
from jax import Array, lax

from gimbax._numerics.algebra import dot
from gimbax._numerics.backend import primitives
from gimbax._numerics.coefficients import ATANC, COS, REACH, SINC
from gimbax._numerics.packing import Part, Parts
from gimbax._numerics.scaling import binary_scale, epsilon, reciprocal, scale_first

# π/2 in pieces short enough that their small multiples are exact.
_QUARTER_TURN = {
    "float32": (1.5703125, 4.837512969970703e-4, 7.549533620476723e-8, 2.5633440682570896e-12),
    "float64": (1.5707963267341256, 6.077100506303966e-11, 2.0222662487959506e-21),
}


def polynomial(coefficients: Sequence[float], x: Part) -> Array:
    """The polynomial with these coefficients, lowest power first."""

    def horner(terms: Sequence[float], x: Array) -> Part:
        value: Part = terms[-1]
        for term in reversed(terms[:-1]):
            value = value * x + term
        return value

    if len(coefficients) < 9:
        return horner(coefficients, x)
    # Two independent chains halve the wait for each result; the leading terms stay in order for accuracy.
    square = x * x
    tail = horner(coefficients[2::2], square) + x * horner(coefficients[3::2], square)
    return horner([*coefficients[:2], tail], x)


def _cos_sin(angle: Array) -> list[Array]:
    name = angle.dtype.name
    quarters = lax.round(angle * (2 / math.pi), lax.RoundingMethod.TO_NEAREST_EVEN)
    rest = angle
    for piece in _QUARTER_TURN[name]:
        rest = rest - quarters * piece
    rest = jnp.clip(rest, -REACH, REACH)  # rounding can push the rest of a huge angle out of range
    square = rest * rest
    cos, sin = polynomial(COS[name], square), rest * polynomial(SINC[name], square)
    quadrant = quarters - 4 * lax.round(0.25 * quarters, lax.RoundingMethod.TO_NEAREST_EVEN)
    quadrant_cos, quadrant_sin = 1 - abs(quadrant), quadrant * (2 - abs(quadrant))
    return [cos * quadrant_cos - sin * quadrant_sin, sin * quadrant_cos + cos * quadrant_sin]


_cos_sin_primitive = primitives.define(
    "cos_sin",
    lambda angle: [jnp.cos(angle), jnp.sin(angle)],
    cpu=_cos_sin,
    jvp=lambda angle, y, d: [-y[1] * d[0], y[0] * d[0]],
    types=lambda x: [x, x],
)


def cos_sin(angle: Part) -> Parts:
    """The cosine and the sine."""
    return primitives.apply(_cos_sin_primitive, angle)


def _arctan2(y: Array, x: Array) -> list[Array]:
    steep = abs(y) > abs(x)
    small, large = jnp.where(steep, abs(x), abs(y)), jnp.where(steep, abs(y), abs(x))
    factor = binary_scale([large], finite=True)
    small, large = small * factor, jnp.where(large == 0, 1, large * factor)
    inverse = reciprocal(large)
    ratio = small * inverse
    ratio = ratio + inverse * (small - ratio * large)
    angle = ratio * polynomial(ATANC[x.dtype.name], ratio * ratio)
    angle = jnp.where(steep, math.pi / 2 - angle, angle)
    angle = jnp.where(x < 0, math.pi - angle, angle)
    return [jnp.where(y < 0, -angle, angle)]


def _arctan2_jvp(point: Parts, angle: Parts, tangents: Parts) -> list[Array]:
    factor = binary_scale(point, finite=True)
    y, x = scaled = scale_first(factor, point)
    square = dot(scaled, scaled)
    inverse = reciprocal(jnp.where(square == 0, 1, square))
    return [factor * (x * inverse) * tangents[0] - factor * (y * inverse) * tangents[1]]


_arctan2_primitive = primitives.define(
    "arctan2",
    lambda y, x: [jnp.arctan2(jnp.where(y == 0, 0, y), jnp.where(x == 0, 0, x))],
    cpu=_arctan2,
    jvp=_arctan2_jvp,
)


def arctan2(y: Part, x: Part) -> Array:
    """The angle of the finite point `(x, y)`, in [-π, π]. The sign of a zero is ignored.

    At the origin the angle and its derivative are zero.
    """
    return primitives.apply(_arctan2_primitive, y, x)[0]


def zero_at_pole(divisor: Array, angle: Array) -> Array:
    """A sine or cosine of `angle`, made exactly zero where no float is closer to its root.

    Dividing by it then gives inf at the float for π/2, and not a large number that looks right.
    """
    return jnp.where(abs(divisor) <= 0.5 * epsilon(divisor) * abs(angle), 0, divisor)
