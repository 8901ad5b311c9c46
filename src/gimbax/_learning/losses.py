"""Distances between rotations, optionally up to a body's symmetry."""

import math
from typing import Any

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, ArrayLike, Float

from gimbax._geometry.weighting import each
from gimbax._numerics.algebra import dot, scale, select
from gimbax._numerics.checks import as_float, float_dtype, require
from gimbax._numerics.kernel import operation
from gimbax._numerics.packing import Parts, pack, unpack
from gimbax._numerics.scaling import norm, normalize, rescale, unit
from gimbax._objects.labels import check_chain, common_frames
from gimbax._objects.rotation import Rotation, as_rotation, in_source_frame
from gimbax._objects.vector import Vector
from gimbax._representations import hub

Axis = Vector | Float[ArrayLike, "*batch 3"] | None


def _swing(q: Parts, axis: Parts) -> Parts:
    """What is left of `q` after the turn about the unit `axis` that makes it smallest."""
    twist = (q[0], *scale(-dot(q[1:], axis), axis))
    return rescale(select(dot(twist, twist) == 0, q, hub.product(q, twist)))


def _closest(q: Parts, symmetry: Array, axis: Parts | None) -> Parts:
    """`q s` for the `s`, among `symmetry` and the identity, that leaves the least angle."""
    identity = jnp.broadcast_to(jnp.eye(1, 4, dtype=symmetry.dtype), (*symmetry.shape[:-2], 1, 4))
    symmetry = pack(unit(unpack(jnp.concatenate([identity, symmetry], -2))))
    left = hub.product(each(q), unpack(symmetry))[1:]
    remainder = dot(left, left) if axis is None else dot(left, left) - dot(left, each(axis)) ** 2
    best = jnp.argmin(lax.stop_gradient(remainder), -1)
    symmetry = jnp.broadcast_to(symmetry, (*remainder.shape, 4))
    return hub.product(q, unpack(jnp.take_along_axis(symmetry, best[..., None, None], -2)[..., 0, :]))


@operation(a=4, b=4, symmetry=("n", 4), axis=3)
def _distance(kind: str, a: Array, b: Array, symmetry: Any = None, axis: Any = None) -> Array:
    q = hub.relative(unpack(a), unpack(b))
    axis = None if axis is None else unit(unpack(axis))
    q = q if symmetry is None else _closest(q, symmetry, axis)
    q = q if axis is None else _swing(q, axis)
    if kind == "geodesic":
        return hub.angle(q)
    if kind == "chordal":
        return math.sqrt(8) * norm(normalize(q)[1:])
    # Squares of smooth vectors: the square of a length would have no curvature at zero.
    v = hub.to_rotvec(q) if kind == "geodesic_squared" else scale(math.sqrt(8), normalize(q)[1:])
    return dot(v, v)


def _measure(kind: str, a: Rotation, b: Rotation, symmetry: Rotation | None, axis: Any) -> Array:
    source, target = common_frames(as_rotation("a", a), as_rotation("b", b), doing="compare")
    labelled, elements = a.with_frames(source, target), None
    if symmetry is not None:
        check_chain(labelled, as_rotation("symmetry", symmetry))
        elements = symmetry.wxyz[None] if symmetry.single else symmetry.wxyz
        elements = elements.astype(float_dtype(a.wxyz, b.wxyz))
    if axis is not None:
        axis = as_float("axis", in_source_frame(labelled, axis, "axis"), (3,), float_dtype(a.wxyz, b.wxyz))
        require(jnp.isfinite(axis).all(-1) & axis.any(-1), "axis", "is zero or not finite")
    return _distance(kind, a.wxyz, b.wxyz, elements, axis)


def geodesic(
    a: Rotation, b: Rotation, *, symmetry: Rotation | None = None, axis: Axis = None
) -> Float[Array, "*batch"]:
    """The angle between two rotations, in [0, π] radians. Where they are equal its derivative is zero.

    Args:
        a: Rotations from a body to the world.
        b: Others between the same frames. The batch shapes broadcast.
        symmetry: The turns `s`, in body axes, that leave the body looking the same, such as
            `Rotation.create_group("O")`. The result is the least distance from `a` to `b` or any `b @ s`;
            derivatives hold that choice fixed. The shape is `(n,)`, or `(*batch, n)` for a set per pair.
        axis: A direction in the body about which every turn leaves it the same, as for a bottle. A plain
            cylinder also has a half turn across that axis as its `symmetry`.

    >>> a, b = gx.Rotation.from_euler("z", [[10], [110]], degrees=True)
    >>> cube = gx.Rotation.create_group("O")
    >>> jnp.degrees(gx.losses.geodesic(a, b, symmetry=cube)).round(3)
    Array(10., dtype=float32)
    """
    return _measure("geodesic", a, b, symmetry, axis)


def geodesic_squared(
    a: Rotation, b: Rotation, *, symmetry: Rotation | None = None, axis: Axis = None
) -> Float[Array, "*batch"]:
    """The square of `geodesic`. It is smooth where the two are equal, with Hessian `2I` in the tangent."""
    return _measure("geodesic_squared", a, b, symmetry, axis)


def chordal(
    a: Rotation, b: Rotation, *, symmetry: Rotation | None = None, axis: Axis = None
) -> Float[Array, "*batch"]:
    """The Frobenius norm of the difference of the matrices, `√8 sin(θ/2)`. Otherwise as `geodesic`."""
    return _measure("chordal", a, b, symmetry, axis)


def chordal_squared(
    a: Rotation, b: Rotation, *, symmetry: Rotation | None = None, axis: Axis = None
) -> Float[Array, "*batch"]:
    """The square of `chordal`, `4 (1 - cos θ)`. It is smooth at zero and at a half turn."""
    return _measure("chordal_squared", a, b, symmetry, axis)
