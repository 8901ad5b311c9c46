"""Successive turns about given axes: the one algorithm behind Euler and Davenport angles.

Everything is stated for intrinsic turns, `R = R(n₁, a₁) R(n₂, a₂) R(n₃, a₃)`; extrinsic ones are
the same product in reverse order. Coordinate axes arrive as Python integers and cost nothing.

Angles are extracted after E. Bernardes and S. Viollet, "Quaternion to Euler angles conversion: a
direct, general and computationally efficient method", PLoS ONE 17(11), 2022.
"""

import functools
from typing import NamedTuple

import jax.numpy as jnp

from gimbax._numerics.algebra import (
    IDENTITY,
    add,
    cross,
    difference,
    dot,
    scale,
    select,
    times,
    total,
    transpose,
    turn,
)
from gimbax._numerics.checks import frame_sign
from gimbax._numerics.packing import Part, Parts, Rows
from gimbax._numerics.scaling import epsilon, norm, rescale, root
from gimbax._numerics.trig import arctan2, cos_sin, zero_at_pole
from gimbax._representations import hub


class Chain(NamedTuple):
    """Up to three unit axes, each at right angles to the next, in the order of their angles."""

    axes: Rows
    intrinsic: bool

    def _turns(self, angles: Parts) -> list[tuple[Parts, Part]]:
        """Axes and angles as they stand in the product, from left to right."""
        return list(zip(self.axes, angles, strict=True))[:: 1 if self.intrinsic else -1]

    def to_quat(self, angles: Parts) -> Parts:
        """The unit quaternion of the product."""
        return functools.reduce(hub.product, [hub.about(*pair) for pair in self._turns(angles)])

    def to_matrix(self, angles: Parts) -> Rows:
        """The matrix of the product."""
        columns = IDENTITY
        for axis, angle in reversed(self._turns(angles)):
            cos, sin = cos_sin(angle)
            columns = tuple(turn(axis, cos, sin, column) for column in columns)
        return transpose(columns)

    def from_quat(self, q: Parts) -> Parts:
        """The three angles, with the third zero at gimbal lock."""
        outer, middle, inner = self.axes[:: 1 if self.intrinsic else -1]
        # The outer axis is the inner one turned about the middle one by -λ; flip it so that λ ≥ 0.
        cos, sin = dot(outer, inner), dot(outer, cross(inner, middle))
        flip: Part
        if isinstance(sin, int):
            flip = -1 if sin < 0 else 1
        else:  # with equal outer and inner axes, rounding must not decide
            flip = jnp.where(sin < -4 * epsilon(sin), -1, 1).astype(sin.dtype)
        middle, sin = scale(flip, middle), times(flip, sin)
        q = rescale(q)
        along = q[0], dot(q[1:], inner), dot(q[1:], middle), dot(q[1:], cross(inner, middle))
        first, second, last = _angles(along, cos, sin, zero_inner=self.intrinsic)
        return (first, times(flip, second), last)[:: 1 if self.intrinsic else -1]

    def _seen_from(self, angles: Parts, frame: str) -> tuple[int, Rows, Parts, Parts]:
        """The order, axes and first two turns, starting from the axis that is fixed in `frame`."""
        sign = -frame_sign(frame)
        order = sign if self.intrinsic else -sign
        near, middle, _ = scale(sign, angles[::order])
        return order, self.axes[::order], cos_sin(near), cos_sin(middle)

    def angular_velocity(self, angles: Parts, rates: Parts, frame: str) -> Parts:
        """The sum of each angle's rate times its axis, carried into `frame`."""
        order, (near, middle, far), first, second = self._seen_from(angles, frame)
        a, b, c = rates[::order]
        rest = add(scale(b, middle), scale(c, turn(middle, second[0], second[1], far)))
        return add(scale(a, near), turn(near, first[0], first[1], rest))

    def rate(self, angles: Parts, omega: Parts, frame: str) -> Parts:
        """The inverse of `angular_velocity`."""
        order, (near, middle, far), first, second = self._seen_from(angles, frame)
        omega, far = turn(near, first[0], -first[1], omega), turn(middle, second[0], second[1], far)
        normal = cross(near, middle)
        c = dot(normal, omega) / zero_at_pole(dot(normal, far), angles[1])
        return (dot(near, omega) - c * dot(near, far), dot(middle, omega), c)[::order]


def _angles(q: Parts, cos: Part, sin: Part, zero_inner: bool) -> Parts:
    """Outer, middle and inner angle, from `q` in the basis (inner, middle, inner × middle).

    A turn by λ, whose cosine and sine are given, makes the sequence symmetric. Its quaternion is
    then two complex numbers, `P = cos(θ/2) exp(i (outer + inner)/2)` and
    `M = sin(θ/2) exp(i (outer - inner)/2)`, where θ is the middle angle plus λ.
    """
    w, x, y, z = q
    # The cosine and sine of λ/2, of which only the ratio counts. On coordinate axes λ is 0 or π/2.
    half = (1, sin) if isinstance(cos, int) else select(cos > 0, (1 + cos, sin), (sin, 1 - cos))
    p = difference(times(half[0], w), times(half[1], y)), dot(half, (x, z))
    m = dot(half, (y, w)), difference(times(half[0], z), times(half[1], x))
    pp, mm = dot(p, p), dot(m, m)
    middle = _middle_angle(q, p, m, half, cos, sin)

    # At lock one of the two is rounding noise. Give it the phase that makes the third angle zero.
    mirror = 1 if zero_inner else -1
    # The limit is no round number, so that two copies of this test, rounded differently, cannot tie.
    limit = (4.03 * epsilon(pp)) ** 2
    no_p, no_m = pp <= limit * mm, mm <= limit * pp
    p, m = select(no_p, (m[0], times(mirror, m[1])), p), select(no_m, (p[0], times(mirror, p[1])), m)
    outer = [p[1] * m[0] + p[0] * m[1], p[0] * m[0] - p[1] * m[1]]
    inner = [p[1] * m[0] - p[0] * m[1], p[0] * m[0] + p[1] * m[1]]
    if isinstance(cos, int) and cos == 0:
        # Away from lock, expanded products keep a small or zero angle free of its neighbour's rounding.
        clear = (pp < 4 * mm) & (mm < 4 * pp)
        outer[0] = jnp.where(clear, 2 * (w * z + x * y), outer[0])
        inner[0] = jnp.where(clear, 2 * (w * x + y * z), inner[0])
    third = inner if zero_inner else outer
    third[0] = jnp.where(no_p | no_m, 0, third[0])
    return arctan2(*outer), middle, arctan2(*inner)


def _middle_angle(q: Parts, p: Parts, m: Parts, half: Parts, cos: Part, sin: Part) -> Part:
    """`2 atan2(|M|, |P|) - λ`, arranged so that a small result keeps its relative accuracy."""
    w, x, y, z = q
    if isinstance(cos, int) and cos == 0:
        return arctan2(2 * (w * y - x * z), root(dot(p, p) * dot(m, m)))
    if isinstance(cos, int):
        return 2 * arctan2(norm(m), norm(p))
    c, s = half
    size_p, size_m = norm(p), norm(m)
    # tan(middle/2) = (c|M| - s|P|) / (c|P| + s|M|), with the numerator as a difference of squares.
    squares = total(
        (c * c + s * s) * y * (c * m[0] + s * p[0]), (c * m[1] - s * p[1]) * (c * m[1] + s * p[1])
    )
    oblique = sin > 0.01
    rise = squares / jnp.where(oblique, c * size_m + s * size_p, 1)
    return 2 * arctan2(jnp.where(oblique, rise, c * size_m - s * size_p), c * size_p + s * size_m)
