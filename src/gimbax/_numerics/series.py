"""Even functions of an angle, taken as functions of its square so that they are smooth at zero.

Each family is closed under differentiation: the derivative of one member is the next, evaluated
by its own formula, since a switch to a series at a tiny angle would spoil it.
"""

import math

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from gimbax._numerics.algebra import select
from gimbax._numerics.backend import primitives, xla
from gimbax._numerics.coefficients import ATANC, ATANC_FINE, COS, COT, REACH, SINC
from gimbax._numerics.packing import Part, Parts
from gimbax._numerics.scaling import epsilon, reciprocal, rsqrt_or_one
from gimbax._numerics.trig import cos_sin, polynomial

# Below this square the recurrence between Bessel functions cancels, and their series are used.
_SERIES_LIMIT = 6.0


def _near(square: Array) -> Parts:
    return tuple(polynomial(table[square.dtype.name], square) for table in (COS, SINC))


def _far(square: Array) -> Parts:
    inverse = rsqrt_or_one(square)
    cos, sin = cos_sin(square * inverse)
    return cos, sin * inverse


def _cos_sinc(square: Array) -> Parts:
    near = square < REACH**2
    return select(near, _near(jnp.where(near, square, 0)), _far(square))


def _cos_sinc_on_cpu(square: Array) -> Parts:
    if square.ndim or not xla.JOINS_LOOPS:
        return _cos_sinc(square)
    # With a true branch, a single small angle does not wait for the root and the reduction.
    return tuple(
        lax.cond(square < REACH**2, lambda: jnp.stack(_near(square)), lambda: jnp.stack(_far(square)))
    )


def _cos_sinc_jvp(square: Parts, results: Parts, tangent: Parts) -> list[Array]:
    return [-0.5 * results[1] * tangent[0], -0.5 * bessel(1, square[0]) * tangent[0]]


_cos_sinc_primitive = primitives.define(
    "cos_sinc", _cos_sinc, cpu=_cos_sinc_on_cpu, jvp=_cos_sinc_jvp, types=lambda x: [x, x]
)


def cos_sinc(square: Part) -> Parts:
    """`cos x` and `sin x / x`, given `x²`."""
    return primitives.apply(_cos_sinc_primitive, square)


def _bessel_series(order: int, square: Array, limit: float) -> Array:
    terms = [1 / math.prod(range(1, 2 * order + 2, 2))]
    while abs(terms[-1]) * limit ** (len(terms) - 1) > epsilon(square) * terms[0]:
        terms.append(-terms[-1] / (2 * len(terms) * (2 * order + 2 * len(terms) + 1)))
    return polynomial(terms, jnp.where(square < limit, square, 0))


def _bessel(square: Array, *, order: int) -> list[Array]:
    near = square < _SERIES_LIMIT
    previous, current = cos_sinc(square)
    inverse = rsqrt_or_one(square)
    inverse = jnp.where(near, 0, inverse) ** 2
    for n in range(order):
        previous, current = current, ((2 * n + 1) * current - previous) * inverse
    return [jnp.where(near, _bessel_series(order, square, _SERIES_LIMIT), current)]


_bessel_primitive = primitives.define(
    "bessel", _bessel, jvp=lambda square, _, d, order: [-0.5 * bessel(order + 1, square[0]) * d[0]]
)


def bessel(order: int, square: Part) -> Array:
    """`jₙ(x) / xⁿ` given `x²`, for the spherical Bessel function of `order` n ≥ 1.

    The first is `(sin x - x cos x) / x³`.
    """
    return primitives.apply(_bessel_primitive, square, order=order)[0]


def sinc_and_bessel(square: Array, cos: Array, x_sin: Array) -> Parts:
    """`sin x / x` and `bessel(1, x²)`, for a caller that knows `x²`, `cos x` and `x sin x`.

    The series reaches far enough that the closed form beyond it can be differentiated too.
    """
    limit = _SERIES_LIMIT / 2
    near, series = square < limit, _bessel_series(1, square, limit)
    inverse = reciprocal(jnp.where(near, 1, square))
    sinc = jnp.where(near, cos + square * series, x_sin * inverse)
    return sinc, jnp.where(near, series, (sinc - cos) * inverse)


def cotangent_defect(square: Array) -> Array:
    """`12 (1 - (x/2) cot(x/2)) / x²`, given `x²` ≤ π²."""
    return polynomial(COT[square.dtype.name], square)


def _atanc(square: Array, *, derivative: int) -> list[Array]:
    table = ATANC_FINE if derivative else ATANC
    return [
        polynomial(np.polynomial.polynomial.polyder(table[square.dtype.name], derivative).tolist(), square)
    ]


def _atanc_jvp(square: Parts, results: Parts, tangent: Parts, *, derivative: int) -> list[Array]:
    return [primitives.apply(_atanc_primitive, *square, derivative=derivative + 1)[0] * tangent[0]]


_atanc_primitive = primitives.define("atanc", _atanc, jvp=_atanc_jvp)


def atanc(square: Part) -> Array:
    """`atan x / x`, given `x²` ≤ 1."""
    return primitives.apply(_atanc_primitive, square, derivative=0)[0]
