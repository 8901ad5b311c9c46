"""Rotation matrices: active, on column vectors."""

import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Bool, Float

from gimbax._numerics import algebra
from gimbax._numerics.algebra import (
    determinant,
    gram_error,
    is_orthonormal,
    matmul,
    matvec,
    scale,
    skew_part,
    subtract,
    transpose,
)
from gimbax._numerics.checks import default_tolerance, frame_sign
from gimbax._numerics.kernel import kernel, operation
from gimbax._numerics.packing import Parts, Rows, pack, pack_matrix, unpack, unpack_matrix
from gimbax._representations import hub
from gimbax._representations.nearest import nearest_quat


@operation(v=3)
def hat(v: Float[ArrayLike, "*batch 3"]) -> Float[Array, "*batch 3 3"]:
    """The cross-product matrix `[v]`, with `[v] u = v × u`."""
    return pack_matrix(algebra.hat(unpack(v)))


@operation(m=(3, 3))
def vee(m: Float[ArrayLike, "*batch 3 3"]) -> Float[Array, "*batch 3"]:
    """The inverse of `hat`. Any symmetric part of `m` is ignored."""
    return pack(scale(0.5, skew_part(unpack_matrix(m))))


@operation(m=(3, 3), v=3)
def rotate(m: Float[ArrayLike, "*batch 3 3"], v: Float[ArrayLike, "*batch 3"]) -> Float[Array, "*batch 3"]:
    """`m v`."""
    return pack(matvec(unpack_matrix(m), unpack(v)))


@kernel(m=(3, 3))
def nearest(m: Float[ArrayLike, "*batch 3 3"]) -> Float[Array, "*batch 3 3"]:
    """The rotation closest to any matrix, mirrors included, in the Frobenius norm.

    Derivatives are right at equal singular values too. Where the answer is not unique (rank below
    two, or a mirror whose two smallest singular values are equal) one is chosen, and the derivative
    has no part along the free directions.

    >>> gx.matrix.nearest(jnp.diag(jnp.array([3.0, 2.0, -1.0]))).diagonal()
    Array([1., 1., 1.], dtype=float32)
    """
    return from_quat(nearest_quat(jnp.asarray(m)))


@operation(m=(3, 3))
def renormalize(m: Float[ArrayLike, "*batch 3 3"]) -> Float[Array, "*batch 3 3"]:
    """One Newton step towards `nearest`, `m (3I - mᵀm) / 2`. It squares a small drift, favouring no axis."""
    rows = unpack_matrix(m)
    excess = matmul(rows, gram_error(rows))
    return pack_matrix([subtract(row, scale(0.5, extra)) for row, extra in zip(rows, excess, strict=True)])


@operation(m=(3, 3), atol=())
def _is_rotation(m: ArrayLike, atol: float) -> Array:
    rows = unpack_matrix(m)
    return is_orthonormal(rows, atol) & (determinant(rows) > 0)


def is_rotation(m: Float[ArrayLike, "*batch 3 3"], *, atol: float | None = None) -> Bool[Array, "*batch"]:
    """Whether `mᵀm = I` to within `atol`, and `det m > 0`.

    The default `atol` is the square root of the dtype's machine epsilon.
    """
    return _is_rotation(m, default_tolerance(m, atol))


@operation(m=(3, 3))
def to_quat(m: Float[ArrayLike, "*batch 3 3"]) -> Float[Array, "*batch 4"]:
    """The unit quaternion, with `w ≥ 0`, of a rotation matrix. For any other matrix see `nearest`."""
    return pack(hub.from_matrix(unpack_matrix(m)))


@operation(q=4)
def from_quat(q: Float[ArrayLike, "*batch 4"]) -> Float[Array, "*batch 3 3"]:
    """The rotation matrix of `q`, whatever its norm."""
    return pack_matrix(hub.to_matrix(unpack(q)))


def _in_order(a: Rows, b: Rows, frame: str) -> Rows:
    return matmul(*(a, b)[:: frame_sign(frame)])


@operation(m=(3, 3), omega=3)
def rate(
    m: Float[ArrayLike, "*batch 3 3"], omega: Float[ArrayLike, "*batch 3"], *, frame: str = "body"
) -> Float[Array, "*batch 3 3"]:
    """`dm/dt`: `m [ω]` in body axes, `[ω] m` in world axes."""
    return pack_matrix(_in_order(unpack_matrix(m), algebra.hat(unpack(omega)), frame))


def spin(m: Rows, m_rate: Rows, frame: str) -> Parts:
    """`angular_velocity`, on components."""
    return scale(0.5, skew_part(_in_order(transpose(m), m_rate, frame)))


@operation(m=(3, 3), m_rate=(3, 3))
def angular_velocity(
    m: Float[ArrayLike, "*batch 3 3"], m_rate: Float[ArrayLike, "*batch 3 3"], *, frame: str = "body"
) -> Float[Array, "*batch 3"]:
    """The inverse of `rate`."""
    return pack(spin(unpack_matrix(m), unpack_matrix(m_rate), frame))
