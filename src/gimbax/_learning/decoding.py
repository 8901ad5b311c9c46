"""From a network's unconstrained outputs to rotations, with a valid answer for every finite input."""

import functools
from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, ArrayLike, Float

from gimbax._numerics.algebra import add, cross, dot, perpendicular, scale, select, subtract
from gimbax._numerics.checks import as_float, float_dtype
from gimbax._numerics.kernel import kernel, operation
from gimbax._numerics.packing import Parts, pack, pack_matrix, unpack
from gimbax._numerics.scaling import binary_scale, epsilon, rescale, scale_first, unit
from gimbax._objects.rotation import Rotation
from gimbax._representations import hub
from gimbax._representations.nearest import nearest_quat
from gimbax._representations.sixd import gram_schmidt

QUAT_IDENTITY = (1, 0, 0, 0)
SIXD_IDENTITY = (1, 0, 0, 0, 1, 0)
NINED_IDENTITY = (1, 0, 0, 0, 1, 0, 0, 0, 1)

# The largest slope of a quaternion in float16 outputs. It leaves the loss a factor of 64 before overflow.
_STEEPEST = 1024


def _lift(v: Parts, fallback: Parts) -> Parts:
    """`v`, shifted by a constant to a moderate size if it is next to nothing, or to `fallback` if zero.

    A shift keeps the direction's gradient, which a replacement would cut, and keeps it from overflowing.
    """
    fixed = lax.stop_gradient(v)
    size = functools.reduce(jnp.maximum, map(abs, fixed))
    zero = size < jnp.finfo(size.dtype).tiny
    larger = select(zero, fallback, scale_first(binary_scale(fixed, finite=True), fixed))
    return select(size < epsilon(size) ** 2, add(subtract(v, fixed), larger), v)


@operation(outputs=4)
def _from_quat(outputs: ArrayLike) -> Array:
    return pack(unit(_lift(unpack(outputs), QUAT_IDENTITY)))


@operation(outputs=6)
def _from_sixd(outputs: ArrayLike) -> Array:
    parts = unpack(outputs)
    a = rescale(_lift(parts[:3], SIXD_IDENTITY[:3]))
    across = lax.stop_gradient(scale(0.5, perpendicular(a)))
    b = rescale(_lift(parts[3:], across))
    normal = cross(a, b)
    parallel = dot(normal, normal) / (dot(a, a) * dot(b, b)) < (32 * epsilon(outputs)) ** 2
    return pack(hub.from_matrix(gram_schmidt(a, select(parallel, add(b, across), b))))


@kernel(outputs=9)
def _from_nined(outputs: ArrayLike) -> Array:
    m = _lift(unpack(outputs), NINED_IDENTITY)
    return nearest_quat(pack_matrix((m[:3], m[3:6], m[6:])))


@functools.partial(jax.jit, static_argnums=0)
def _flattened(decode: Callable[[Array], Array], outputs: Array) -> Array:
    """`decode(outputs)`, with each element's derivative scaled down as a whole if float16 cannot hold it."""
    wide = outputs.astype(jnp.float32)
    fixed = lax.stop_gradient(wide)
    quaternion, pull_back = jax.vjp(decode, fixed)
    (rows,) = jax.vmap(lambda unit: pull_back(jnp.zeros_like(quaternion) + unit))(
        jnp.expand_dims(jnp.eye(4, dtype=wide.dtype), range(1, wide.ndim))
    )
    factor = _STEEPEST / jnp.maximum(abs(rows).max((0, -1)), _STEEPEST)
    return decode(fixed + factor[..., None] * (wide - fixed)).astype(outputs.dtype)


def _decoded(decode: Callable[[ArrayLike], Array], outputs: ArrayLike) -> Rotation:
    if float_dtype(outputs) == jnp.float16:
        return Rotation(_flattened(decode, as_float("outputs", outputs)))
    return Rotation(decode(outputs))


def from_quat(outputs: Float[ArrayLike, "*batch 4"]) -> Rotation:
    """Read four outputs as a quaternion `(w, x, y, z)` of any norm.

    Zeros give the identity, with the gradient of `(1, 0, 0, 0)`, so a layer that starts at zero still
    learns. Below the square of the machine epsilon the direction is kept, and the gradient stops
    growing; in float16 it stops at a slope of 1024. An output that is not finite gives NaN.

    >>> gx.nn.from_quat(jnp.zeros(4)).as_rotvec()
    Array([0., 0., 0.], dtype=float32)
    """
    return _decoded(_from_quat, outputs)


def from_sixd(outputs: Float[ArrayLike, "*batch 6"]) -> Rotation:
    """Read six outputs as the first two columns of the matrix, made orthonormal by Gram-Schmidt.

    A first column of zeros stands for the x axis, and a second that is zero or parallel to the first
    for a perpendicular one: all zeros give the identity. Gradients are as for `from_quat`.
    """
    return _decoded(_from_sixd, outputs)


def from_nined(outputs: Float[ArrayLike, "*batch 9"]) -> Rotation:
    """Read nine outputs as a matrix, row by row, and take the nearest rotation; see `matrix.nearest`.

    Mirrors and matrices of low rank are fine, and zeros give the identity. Gradients are as for
    `from_quat`.
    """
    return _decoded(_from_nined, outputs)
