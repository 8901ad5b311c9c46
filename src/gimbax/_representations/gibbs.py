"""Gibbs vectors (classical Rodrigues parameters): the axis times `tan(θ/2)`."""

import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float

from gimbax._numerics.algebra import add, cross, dot, scale, subtract
from gimbax._numerics.checks import frame_sign
from gimbax._numerics.kernel import operation
from gimbax._numerics.packing import Parts, pack, pack_matrix, unpack, unpack_matrix
from gimbax._numerics.scaling import rescale, unit
from gimbax._representations import hub


def _of_quat(q: Parts) -> Array:
    w, *u = hub.canonical(rescale(q))
    w = jnp.where(w == 0, 0 * abs(w), w)  # a negative zero would turn the infinity round
    return pack([x / jnp.where((w == 0) & (x == 0), 1, w) for x in u])


@operation(gibbs=3)
def to_quat(gibbs: Float[ArrayLike, "*batch 3"]) -> Float[Array, "*batch 4"]:
    """The unit quaternion of a finite Gibbs vector."""
    return pack(unit((1, *unpack(gibbs))))


@operation(q=4)
def from_quat(q: Float[ArrayLike, "*batch 4"]) -> Float[Array, "*batch 3"]:
    """`u / w`. A half turn is a pole: the result is infinite along its axis."""
    return _of_quat(unpack(q))


@operation(gibbs=3)
def to_matrix(gibbs: Float[ArrayLike, "*batch 3"]) -> Float[Array, "*batch 3 3"]:
    """The rotation matrix of a finite Gibbs vector."""
    return pack_matrix(hub.to_matrix((1, *unpack(gibbs))))


@operation(m=(3, 3))
def from_matrix(m: Float[ArrayLike, "*batch 3 3"]) -> Float[Array, "*batch 3"]:
    """The Gibbs vector of a rotation matrix; infinite at a half turn."""
    return _of_quat(hub.ray_of_matrix(unpack_matrix(m)))


@operation(gibbs=3, omega=3)
def rate(
    gibbs: Float[ArrayLike, "*batch 3"], omega: Float[ArrayLike, "*batch 3"], *, frame: str = "body"
) -> Float[Array, "*batch 3"]:
    """`dg/dt = (I ± [g] + g gᵀ) ω / 2`, upper sign in body axes; inf or NaN at a half turn."""
    g, w = unpack(gibbs), unpack(omega)
    return pack(scale(0.5, add(w, scale(frame_sign(frame), cross(g, w)), scale(dot(g, w), g))))


@operation(gibbs=3, gibbs_rate=3)
def angular_velocity(
    gibbs: Float[ArrayLike, "*batch 3"], gibbs_rate: Float[ArrayLike, "*batch 3"], *, frame: str = "body"
) -> Float[Array, "*batch 3"]:
    """The inverse of `rate`."""
    g, g_rate = unpack(gibbs), unpack(gibbs_rate)
    return pack(scale(2 / (1 + dot(g, g)), subtract(g_rate, scale(frame_sign(frame), cross(g, g_rate)))))
