"""Quaternion maths on tuples of components: the hub that every representation converts through.

Nothing here checks or packs, so higher layers can chain these into one fused kernel.
"""

import functools

import jax.numpy as jnp
from jax import Array, lax

from gimbax._numerics.algebra import (
    add,
    cross,
    difference,
    dot,
    matvec,
    scale,
    select,
    skew_part,
    subtract,
    times,
)
from gimbax._numerics.packing import Part, Parts, Rows
from gimbax._numerics.scaling import norm, normalize, quotient, reciprocal, rescale, root, rsqrt
from gimbax._numerics.series import atanc, cos_sinc
from gimbax._numerics.trig import arctan2, cos_sin


def product(a: Parts, b: Parts) -> Parts:
    """Hamilton's product."""
    vector = add(scale(a[0], b[1:]), scale(b[0], a[1:]), cross(a[1:], b[1:]))
    return difference(times(a[0], b[0]), dot(a[1:], b[1:])), *vector


def conjugate(q: Parts) -> Parts:
    """`q*`, the inverse rotation."""
    return q[0], -q[1], -q[2], -q[3]


def compose(a: Parts, b: Parts) -> Parts:
    """The unit quaternion of `a b`, for factors of any norm."""
    return normalize(product(rescale(a), rescale(b)))


def offset(a: Parts, b: Parts) -> Parts:
    """`b ∓ a`, whichever is shorter. It replaces `b` in products that cancel when `b` is `±a`."""
    return subtract(b, scale(lax.stop_gradient(jnp.sign(dot(a, b))), a))


def relative(a: Parts, b: Parts) -> Parts:
    """A quaternion of moderate norm for `a⁻¹ b`, whose vector part is exactly zero if they are equal."""
    a, b = rescale(a), rescale(b)
    return dot(a, b), *product(conjugate(a), offset(a, b))[1:]


def is_long_way(q: Parts) -> Array:
    """Whether the first non-zero component is negative."""
    return functools.reduce(lambda rest, x: jnp.where(x != 0, x, rest), reversed(q)) < 0


def canonical(q: Parts) -> Parts:
    """`q` or `-q`, whichever has a positive first non-zero component."""
    return select(is_long_way(q), scale(-1, q), q)


def to_matrix(q: Parts) -> Rows:
    """The rotation matrix of a quaternion of any norm."""
    w, x, y, z = rescale(q)
    ww, xx, yy, zz = w * w, x * x, y * y, z * z
    s = reciprocal((ww + xx) + (yy + zz))
    t = 2 * s
    return (
        (s * ((ww + xx) - (yy + zz)), t * (x * y - w * z), t * (x * z + w * y)),
        (t * (x * y + w * z), s * ((ww - xx) + (yy - zz)), t * (y * z - w * x)),
        (t * (x * z - w * y), t * (y * z + w * x), s * ((ww - xx) - (yy - zz))),
    )


def rotate(q: Parts, v: Parts) -> Parts:
    """`v` turned by a quaternion of any norm."""
    return matvec(to_matrix(q), v)


def ray_of_matrix(m: Rows) -> Parts:
    """A quaternion of a rotation matrix, of either sign and with a norm between 2 and 4.

    Sums and differences of entries give the four vectors `4 qᵢ q`; this is one with `|qᵢ| ≥ 1/2`.
    The choice compares entries as they are, so no rounding can make two copies of it disagree.
    """
    wx, wy, wz = skew_part(m)
    xy, xz, yz = m[0][1] + m[1][0], m[0][2] + m[2][0], m[1][2] + m[2][1]
    plus, minus = m[0][0] + m[1][1], m[0][0] - m[1][1]
    x_or_y = select(minus > 0, (wx, 1 - m[2][2] + minus, xy, xz), (wy, xy, 1 - m[2][2] - minus, yz))
    z_or_w = select(plus < 0, (wz, xz, yz, 1 + m[2][2] - plus), (1 + m[2][2] + plus, wx, wy, wz))
    return select(m[2][2] < 0, x_or_y, z_or_w)


def from_matrix(m: Rows) -> Parts:
    """The canonical unit quaternion of a rotation matrix."""
    q = ray_of_matrix(m)
    inverse = rsqrt(dot(q, q))
    return scale(jnp.where(is_long_way(q), -inverse, inverse), q)


def from_rotvec(rotvec: Parts) -> Parts:
    """The exponential map: the unit quaternion of a rotation vector."""
    cos, sinc = cos_sinc(0.25 * dot(rotvec, rotvec))
    return cos, *scale(0.5 * sinc, rotvec)


def _stereographic(q: Parts) -> tuple[Array, Parts, Array]:
    """A factor, the vector that it turns into modified Rodrigues parameters, and that vector's square."""
    q = rescale(q)
    w, v = q[0], q[1:]
    sign, square = jnp.where(is_long_way(q), -1, 1).astype(w.dtype), dot(v, v)
    return quotient(sign, root(square + w * w) + sign * w), v, square


def to_mrp(q: Parts) -> Parts:
    """Modified Rodrigues parameters, at most 1 long, of a quaternion of any norm."""
    return scale(*_stereographic(q)[:2])


def to_rotvec(q: Parts) -> Parts:
    """The logarithm, the short way round, of a quaternion of any norm.

    It is `4 atan|p| p/|p|` in the modified Rodrigues parameters, which needs no special case.
    """
    factor, v, square = _stereographic(q)
    return scale(atanc(square * factor * factor), scale(4 * factor, v))


def about(axis: Parts, angle: Part) -> Parts:
    """The unit quaternion that turns by `angle` about a unit `axis`."""
    cos, sin = cos_sin(0.5 * angle)
    return cos, *scale(sin, axis)


def angle(q: Parts) -> Array:
    """The angle in [0, π] of a quaternion of any norm; its derivative at the identity is zero."""
    q = canonical(rescale(q))
    return 2 * arctan2(norm(q[1:]), q[0])
