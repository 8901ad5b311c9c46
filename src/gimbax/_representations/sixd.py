"""The 6D form: the first two columns of the matrix, one after the other."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float

from gimbax._numerics.algebra import cross, dot, matvec, scale, transpose
from gimbax._numerics.checks import frame_sign
from gimbax._numerics.kernel import operation
from gimbax._numerics.packing import Parts, Rows, pack, pack_matrix, unpack, unpack_matrix
from gimbax._numerics.scaling import epsilon, normalize, rescale, unit
from gimbax._representations import hub
from gimbax._representations.matrix import spin


def gram_schmidt(a: Parts, b: Parts) -> Rows:
    """The rotation whose first column is along `a`, with `b` in the plane of the first two.

    NaN if either is zero, or if they are parallel to within rounding.
    """
    a, b = rescale(a), rescale(b)
    normal = cross(a, b)
    spans = dot(normal, normal) > (2 * epsilon(normal[0])) ** 2 * dot(a, a) * dot(b, b)
    second = unit(scale(spans.astype(normal[0].dtype), cross(normal, a)))
    first = normalize(scale(1 + 0 * second[0], a))  # so that a NaN marks the whole matrix
    return transpose((first, second, cross(first, second)))


def _rotation(sixd: ArrayLike) -> Rows:
    parts = unpack(sixd)
    return gram_schmidt(parts[:3], parts[3:])


def _two_columns(m: Rows) -> Array:
    first, second, _ = transpose(m)
    return pack(first + second)


@operation(sixd=6)
def to_matrix(sixd: Float[ArrayLike, "*batch 6"]) -> Float[Array, "*batch 3 3"]:
    """The rotation that Gram-Schmidt makes of any two columns; NaN if they are zero or parallel."""
    return pack_matrix(_rotation(sixd))


@operation(m=(3, 3))
def from_matrix(m: Float[ArrayLike, "*batch 3 3"]) -> Float[Array, "*batch 6"]:
    """The first two columns of `m`."""
    return _two_columns(unpack_matrix(m))


@operation(sixd=6)
def to_quat(sixd: Float[ArrayLike, "*batch 6"]) -> Float[Array, "*batch 4"]:
    """The unit quaternion, with `w ≥ 0`, of `to_matrix`."""
    return pack(hub.from_matrix(_rotation(sixd)))


@operation(q=4)
def from_quat(q: Float[ArrayLike, "*batch 4"]) -> Float[Array, "*batch 6"]:
    """The first two columns of the rotation matrix of `q`."""
    return _two_columns(hub.to_matrix(unpack(q)))


@operation(sixd=6, omega=3)
def rate(
    sixd: Float[ArrayLike, "*batch 6"], omega: Float[ArrayLike, "*batch 3"], *, frame: str = "body"
) -> Float[Array, "*batch 6"]:
    """The rates of both columns as they turn rigidly, orthonormal or not."""
    parts, w = unpack(sixd), unpack(omega)
    if frame_sign(frame) == 1:
        w = matvec(_rotation(sixd), w)
    return pack(cross(w, parts[:3]) + cross(w, parts[3:]))


@operation(sixd=6, sixd_rate=6)
def angular_velocity(
    sixd: Float[ArrayLike, "*batch 6"], sixd_rate: Float[ArrayLike, "*batch 6"], *, frame: str = "body"
) -> Float[Array, "*batch 3"]:
    """The inverse of `rate`: the angular velocity of `to_matrix`."""
    sixd, sixd_rate = jnp.broadcast_arrays(sixd, sixd_rate)
    m, m_rate = jax.jvp(_rotation, (sixd,), (sixd_rate,))
    return pack(spin(m, m_rate, frame))
