"""Davenport angles: turns about three axes of which the middle one is perpendicular to the others."""

import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float

from gimbax._numerics.algebra import dot, scale
from gimbax._numerics.checks import check_option, poison
from gimbax._numerics.kernel import operation
from gimbax._numerics.packing import pack, pack_matrix, unpack, unpack_matrix
from gimbax._numerics.scaling import unit
from gimbax._representations import hub
from gimbax._representations.chain import Chain

# Loose enough for axes typed to six digits or rounded to float32.
_SKEW_LIMIT = 2e-6


def parse(axes: ArrayLike, order: str) -> Chain:
    """The chain of turns about the rows of `axes`; all NaN unless neighbours are perpendicular."""
    check_option("order", order, ("intrinsic", "extrinsic", "i", "e"))
    rows = tuple(map(unit, unpack_matrix(axes)))
    ok = jnp.isfinite(rows[0][0])
    for k in range(1, len(rows)):
        ok &= abs(dot(rows[k - 1], rows[k])) <= _SKEW_LIMIT
    mark = poison(ok, jnp.ones_like(rows[0][0]))
    return Chain(tuple(scale(mark, row) for row in rows), intrinsic=order[0] == "i")


@operation(angles=3, axes=(3, 3))
def to_quat(
    angles: Float[ArrayLike, "*batch 3"], axes: Float[ArrayLike, "*batch 3 3"], order: str
) -> Float[Array, "*batch 4"]:
    """The unit quaternion of three turns about the rows of `axes`.

    `order` is `"intrinsic"` or `"extrinsic"` (or `"i"`, `"e"`). Only the axes' directions count.
    Here and in every function of this module, axes that are not perpendicular to their neighbours
    give NaN.
    """
    return pack(parse(axes, order).to_quat(unpack(angles)))


@operation(q=4, axes=(3, 3))
def from_quat(
    q: Float[ArrayLike, "*batch 4"], axes: Float[ArrayLike, "*batch 3 3"], order: str
) -> Float[Array, "*batch 3"]:
    """The angles of `q`, as SciPy chooses them.

    The first and third are in [-π, π], and the second in the range of width π between its two
    locks. At lock the third angle is zero, with derivatives as in `euler.from_quat`.
    """
    return pack(parse(axes, order).from_quat(unpack(q)))


@operation(angles=3, axes=(3, 3))
def to_matrix(
    angles: Float[ArrayLike, "*batch 3"], axes: Float[ArrayLike, "*batch 3 3"], order: str
) -> Float[Array, "*batch 3 3"]:
    """The rotation matrix of three turns about the rows of `axes`."""
    return pack_matrix(hub.to_matrix(parse(axes, order).to_quat(unpack(angles))))


@operation(m=(3, 3), axes=(3, 3))
def from_matrix(
    m: Float[ArrayLike, "*batch 3 3"], axes: Float[ArrayLike, "*batch 3 3"], order: str
) -> Float[Array, "*batch 3"]:
    """The angles of a rotation matrix, as `from_quat` chooses them."""
    return pack(parse(axes, order).from_quat(hub.ray_of_matrix(unpack_matrix(m))))


@operation(angles=3, omega=3, axes=(3, 3))
def rate(
    angles: Float[ArrayLike, "*batch 3"],
    omega: Float[ArrayLike, "*batch 3"],
    axes: Float[ArrayLike, "*batch 3 3"],
    order: str,
    *,
    frame: str = "body",
) -> Float[Array, "*batch 3"]:
    """The rates of the angles. Lock is a pole: the first and third are inf or NaN there."""
    return pack(parse(axes, order).rate(unpack(angles), unpack(omega), frame))


@operation(angles=3, angles_rate=3, axes=(3, 3))
def angular_velocity(
    angles: Float[ArrayLike, "*batch 3"],
    angles_rate: Float[ArrayLike, "*batch 3"],
    axes: Float[ArrayLike, "*batch 3 3"],
    order: str,
    *,
    frame: str = "body",
) -> Float[Array, "*batch 3"]:
    """The inverse of `rate`. Smooth everywhere."""
    return pack(parse(axes, order).angular_velocity(unpack(angles), unpack(angles_rate), frame))
