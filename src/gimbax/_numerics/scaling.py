"""Lengths and directions that neither overflow nor underflow, and fusable division and roots.

XLA's CPU back end gives a division or a root that several components share a pass over memory of
its own. Newton's iteration from a guess read off the float's bits is plain arithmetic, so it stays
in the one fused loop. A single number, for which the wait counts and no loop is split, gets the
processor's own instructions, as accelerators do.
"""

from collections.abc import Sequence

import jax.numpy as jnp
from jax import Array, lax

from gimbax._numerics.algebra import dot, scale, subtract
from gimbax._numerics.backend import primitives
from gimbax._numerics.packing import Part, Parts, Rows

# Subtracting a float's bits (or half of them) from these gives 1/x to 5% and 1/√x to 3.5%.
_RECIPROCAL_GUESS = {32: 0x7EF311C7, 64: 0x7FDE623822FC16E6}
_RSQRT_GUESS = {32: 0x5F375A86, 64: 0x5FE6EB50C7B537A9}
_NEWTON_STEPS = {32: 3, 64: 4}


def epsilon(x: Part) -> float:
    """The machine epsilon of `x`'s dtype."""
    return float(jnp.finfo(jnp.result_type(x, float)).eps)


def _bits(x: Array) -> Array:
    return lax.bitcast_convert_type(x, jnp.dtype(f"int{jnp.finfo(x.dtype).bits}"))


def _newton_reciprocal(x: Array) -> list[Array]:
    if x.ndim == 0:
        return [1 / x]
    width = jnp.finfo(x.dtype).bits
    y = lax.bitcast_convert_type(_RECIPROCAL_GUESS[width] - _bits(x), x.dtype)
    for _ in range(_NEWTON_STEPS[width]):
        y = y + y * (1 - x * y)
    return [y]


def _newton_rsqrt(x: Array) -> list[Array]:
    if x.ndim == 0:
        return [lax.sqrt(1 / x)]  # `lax.rsqrt` is an estimate, refined once
    width = jnp.finfo(x.dtype).bits
    y = lax.bitcast_convert_type(_RSQRT_GUESS[width] - (_bits(x) >> 1), x.dtype)
    half = 0.5 * x
    for _ in range(_NEWTON_STEPS[width]):
        y = y + y * (0.5 - half * y * y)
    return [y]


_reciprocal = primitives.define(
    "reciprocal", lambda x: [1 / x], cpu=_newton_reciprocal, jvp=lambda x, y, dx: [-(y[0] * y[0]) * dx[0]]
)
_rsqrt = primitives.define(
    "rsqrt", lambda x: [lax.rsqrt(x)], cpu=_newton_rsqrt, jvp=lambda x, y, dx: [-0.5 * y[0] ** 3 * dx[0]]
)
_root = primitives.define(
    "root",
    lambda x: [lax.sqrt(x)],
    cpu=lambda x: [x * rsqrt_or_one(x) if x.ndim else lax.sqrt(x)],
    jvp=lambda x, y, dx: [0.5 * rsqrt_or_one(x[0]) * dx[0]],
)
_quotient = primitives.define(
    "quotient",
    lambda a, b: [a / b],
    cpu=lambda a, b: [a * reciprocal(b) if b.ndim else a / b],
    jvp=lambda x, y, dx: [(dx[0] - y[0] * dx[1]) * reciprocal(x[1])],
)


def quotient(a: Part, b: Part) -> Array:
    """`a/b`, for an ill-conditioned value that all its users must see with the same rounding.

    In the one loop of an operation they do. Elsewhere XLA repeats cheap arithmetic for each user,
    but not a true division.
    """
    return primitives.apply(_quotient, a, b)[0]


def reciprocal(x: Part) -> Array:
    """`1/x`, for `x` that is not zero and not within a few powers of two of overflow."""
    return primitives.apply(_reciprocal, x)[0]


def rsqrt(x: Part) -> Array:
    """`1/√x`, for positive `x`."""
    return primitives.apply(_rsqrt, x)[0]


def rsqrt_or_one(x: Array) -> Array:
    """`1/√x`, and one for zero."""
    return rsqrt(jnp.where(x == 0, 1, x))


def root(x: Part) -> Array:
    """`√x`, for `x ≥ 0`, with a finite derivative at zero."""
    return primitives.apply(_root, x)[0]


def binary_scale(parts: Sequence[Part], *, finite: bool = False) -> Array:
    """The power of two that brings the largest of `parts` to between about 2 and 4. It has no derivative.

    For all zeros it is infinite, unless `finite` is set; if a part is not finite it is zero. Either
    way the scaled parts contain a NaN, which marks the bad element in whatever follows.
    """
    dtype = jnp.result_type(*parts, float)
    info = jnp.finfo(dtype)
    mask = ((1 << info.nexp) - 1) << info.nmant
    sizes = [_bits(abs(lax.stop_gradient(jnp.asarray(x, dtype)))) for x in parts]
    while len(sizes) > 1:  # in pairs, so that no comparison waits for another
        sizes = [*sizes[2:], jnp.maximum(*sizes[:2])]
    largest, octave = sizes[0], 1 << info.nmant
    # XLA may compute a part twice with different rounding, and both copies must get one scale. Unit
    # quaternions and their products sit on powers of two, so the scale changes a little below those.
    ordinary = (largest >= octave) & (largest < mask - octave)
    largest = jnp.where(ordinary, largest + octave // 73, largest) & mask
    if finite:
        largest = jnp.maximum(largest, octave)
    return lax.bitcast_convert_type(mask - largest, dtype)


def scale_first(factor: Array, v: Parts) -> Parts:
    """`v` times a `binary_scale`, multiplied out before anything else is done with it.

    Where a part is a constant, XLA would rewrite `(f c) (f c)` as `(f f) (c c)`, and `f f` overflows.
    Rounding to the precision that the product already has stops that, and compiles to nothing.
    """
    info = jnp.finfo(factor.dtype)
    return tuple(
        x if isinstance(x, int) else lax.reduce_precision(x, info.nexp, info.nmant) for x in scale(factor, v)
    )


def _with_factor(*v: Array) -> list[Array]:
    factor = binary_scale(v)
    return [factor, *scale_first(factor, v)]


_rescale = primitives.define(
    "rescale", _with_factor, jvp=lambda v, y, dv: [None, *scale(y[0], dv)], types=lambda *v: [v[0], *v]
)


def rescale(v: Parts) -> Parts:
    """`v` brought to a moderate size without rounding, for use where only its direction counts."""
    return primitives.apply(_rescale, *v)[1:]


def rescale_matrix(m: Rows, like: Rows | None = None) -> Rows:
    """`m` times the power of two that brings it, or else `like`, to a moderate size. Zero stays zero."""
    factor = binary_scale([x for row in like or m for x in row], finite=True)
    return tuple(scale_first(factor, row) for row in m)


def normalize(v: Parts) -> Parts:
    """`v/|v|`, for `v` that is known to be of moderate size."""
    return scale(rsqrt(dot(v, v)), v)


def unit(v: Parts) -> Parts:
    """`v/|v|` at any size; NaN for a zero or non-finite `v`."""
    return normalize(rescale(v))


def invert_length(v: Parts) -> Parts:
    """`v/|v|²` at any size; NaN for a zero or non-finite `v`."""
    scaled = primitives.apply(_rescale, *v)
    factor, v = scaled[0], scaled[1:]
    return scale(factor * reciprocal(dot(v, v)), v)


def _polar(*v: Array) -> list[Array]:
    factor = binary_scale(v, finite=True)
    scaled = scale_first(factor, v)
    square = dot(scaled, scaled)
    inverse = rsqrt_or_one(square)
    length = square * inverse
    length = length + 0.5 * inverse * (square - length * length)
    # The scale of a power of two is twice its reciprocal.
    return [0.5 * length * binary_scale([factor]), *scale(inverse, scaled)]


def _polar_jvp(v: Parts, results: Parts, dv: Parts) -> list[Array]:
    length, direction = results[0], tuple(results[1:])
    along = dot(direction, dv)
    inverse = jnp.where(length == 0, 0, 1 / jnp.where(length == 0, 1, length))
    return [along, *scale(inverse, subtract(dv, scale(along, direction)))]


_polar_form = primitives.define("polar", _polar, jvp=_polar_jvp, types=lambda *v: [v[0], *v])


def polar(v: Parts) -> tuple[Array, Parts]:
    """Length and direction of `v` at any size. For zero, both are zero, as are their derivatives."""
    length, *direction = primitives.apply(_polar_form, *v)
    return length, tuple(direction)


def norm(v: Parts) -> Array:
    """`|v|` at any size, with zero for its derivative at zero."""
    return polar(v)[0]
