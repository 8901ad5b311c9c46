"""Wigner matrices, straight from their definition `Y(R x) = D Y(x)`.

Degree `l` has `2l + 1` harmonics. Their values at as many fixed points make an invertible matrix, so
`D = Y(R X) Y(X)⁻¹`. A harmonic is a polynomial in the point: there are no angles, and no rotation is special.
"""

import functools
import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, ArrayLike, Float

from gimbax._numerics.kernel import kernel
from gimbax._numerics.packing import Parts
from gimbax._objects.rotation import Rotation, as_rotation
from gimbax._representations import quat

MAX_DEGREE = 128  # the recurrence grows as 1.62 to the power of the degree, and must fit float32
_UNROLLED = 4  # up to this degree, loops that are written out run faster and compile about as soon


def _recurrence(degrees: np.ndarray) -> np.ndarray:
    """For each order `m`, the factors of `Qₘ = a z Qₘ₊₁ - b (x² + y²) Qₘ₊₂ + c`, by degree.

    The harmonics of orders `m` and `-m` are the real and imaginary parts of `Qₘ (x + iy)ᵐ`.
    """
    m = np.arange(degrees.max() + 1).reshape(-1, *[1] * degrees.ndim)
    divisor = np.maximum((degrees + m + 1) * (degrees - m), 1) * np.where(m == 0, 2, 1)
    b = np.maximum((degrees + m + 2) * (degrees - m - 1), 0)
    return np.stack([2 * (m + 1) / np.sqrt(divisor), np.sqrt(b / divisor), m == degrees], 1)


def _harmonics(points: Parts, factors: Any, xp: Any, scan: Callable[..., Any]) -> Any:
    """The harmonics along a new first axis, scaled to a unit vector. `xp` is NumPy or `jax.numpy`.

    Their true length is the same in every direction, so the scaling removes only rounding.
    """
    x, y, z = points

    def lower(above: Parts, factors: Any) -> tuple[Parts, Any]:
        q = factors[0] * z * above[0] - factors[1] * (x * x + y * y) * above[1] + factors[2]
        return (q, above[0]), q

    def higher(power: Parts, q: Any) -> tuple[Parts, Parts]:
        real, imag = power
        return (real * x - imag * y, real * y + imag * x), (q * real, q * imag)

    zeros = xp.zeros_like(z)
    _, polynomials = scan(lower, (zeros, zeros), factors, reverse=True)
    _, (even, odd) = scan(higher, (zeros + 1, zeros), polynomials)
    values = xp.concatenate([odd[:0:-1], even])
    return values / xp.sqrt((values * values).sum(0, keepdims=True))


def _host_scan(step: Callable[..., Any], carry: Any, inputs: np.ndarray, reverse: bool = False) -> Any:
    """`lax.scan` in NumPy, which has float64 whatever JAX is set to."""
    outputs, direction = [], -1 if reverse else 1
    for row in inputs[::direction]:
        carry, output = step(carry, row)
        outputs.append(output)
    return carry, np.stack(outputs[::direction], -2)


class _Probes(NamedTuple):
    points: np.ndarray  # X, a column for each point
    inverse: np.ndarray  # Y(X)⁻¹


@functools.cache
def _probes(degree: int) -> _Probes:
    """Points from a spiral on a hemisphere, each with the harmonics that differ most from those before."""
    count = 2 * degree + 1
    steps = np.arange(max(200, 16 * count)) + 0.5
    z, azimuth = steps / len(steps), steps * math.pi * (3 - math.sqrt(5))
    spiral = np.stack([np.sqrt(1 - z * z) * np.cos(azimuth), np.sqrt(1 - z * z) * np.sin(azimuth), z])
    spiral = spiral.astype(np.float32).astype(np.float64)  # exact in either type
    values = _harmonics(tuple(spiral), _recurrence(np.array([degree])), np, _host_scan)
    rest, chosen = values.copy(), [0]
    for _ in range(count - 1):
        last = rest[:, chosen[-1]]
        rest = rest - np.outer(last, last @ rest / (last @ last))
        chosen.append(int((rest * rest).sum(0).argmax()))
    return _Probes(spiral[:, chosen], np.linalg.inv(values[:, chosen]))


def _product(subscripts: str, *arrays: Any) -> Array:
    return jnp.einsum(subscripts, *arrays, precision="highest")


def _matrices(rotation: Array, degrees: Sequence[int]) -> list[Array]:
    """`D` for each degree. One pair of loops serves the points of them all."""
    dtype, top, counts = rotation.dtype, max(degrees), [2 * degree + 1 for degree in degrees]
    points = np.concatenate([_probes(degree).points for degree in degrees], 1)
    turned = _product("...ij,jp->i...p", quat.to_matrix(rotation), points.astype(dtype))
    factors = _recurrence(np.repeat(degrees, counts).reshape(*[1] * (rotation.ndim - 1), -1))
    scan = functools.partial(lax.scan, unroll=top <= _UNROLLED)
    values = _harmonics(tuple(turned), factors.astype(dtype), jnp, scan)
    return [
        _product(
            "m...p,pn->...mn", own[top - degree : top + degree + 1], _probes(degree).inverse.astype(dtype)
        )
        for degree, own in zip(degrees, jnp.split(values, np.cumsum(counts)[:-1], -1), strict=True)
    ]


@kernel(rotation=4)
def _matrix(rotation: Array, degree: int) -> Array:
    return _matrices(rotation, [degree])[0]


@kernel(rotation=4, coefficients=("n",))
def _rotate(rotation: Array, coefficients: Any) -> Array:
    size = coefficients.shape[-1]
    count = math.isqrt(size)
    if count**2 != size or not 1 <= count <= MAX_DEGREE + 1:
        raise ValueError(
            f"coefficients must have shape (..., (L + 1)²) for a degree L from 0 to {MAX_DEGREE}, "
            f"got {coefficients.shape}"
        )
    parts = jnp.split(coefficients, np.arange(1, count) ** 2, -1)
    pairs = zip(_matrices(rotation, range(count)), parts, strict=True)
    return jnp.concatenate([_product("...mn,...n->...m", *pair) for pair in pairs], -1)


def matrix(rotation: Rotation, degree: int) -> Float[Array, "*batch 2l+1 2l+1"]:
    """The orthogonal matrix `D` with `Y(R x) = D Y(x)`, for the harmonics `Y` of one `degree`, 0 to 128.

    >>> turn = gx.Rotation.from_euler("z", 90, degrees=True)
    >>> gx.wigner.matrix(turn, 1).round().astype(int)  # on y, z, x
    Array([[ 0,  0,  1],
           [ 0,  1,  0],
           [-1,  0,  0]], dtype=int32)
    """
    if not isinstance(degree, int | np.integer) or not 0 <= degree <= MAX_DEGREE:
        raise ValueError(f"degree must be a fixed whole number from 0 to {MAX_DEGREE}, got {degree!r}")
    return _matrix(as_rotation("rotation", rotation).wxyz, int(degree))


def rotate(rotation: Rotation, coefficients: Float[ArrayLike, "*batch n"]) -> Float[Array, "*batch n"]:
    """`D c` for each degree from 0 to `L`, which follow each other in the `(L + 1)²` coefficients.

    If `c` expands a function `f` on the sphere, the result expands the turned function `f(R⁻¹ x)`.
    """
    return _rotate(as_rotation("rotation", rotation).wxyz, coefficients)
