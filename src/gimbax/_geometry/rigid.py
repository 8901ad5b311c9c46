"""The group of rigid motions, array to array: the maths behind `Pose`.

A motion is a quaternion of any norm and a translation. A twist is `(ω, v)`, rotation first.
"""

import functools
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike

from gimbax._geometry.weighting import fill_missing, set_scale
from gimbax._numerics.algebra import add, cross, dot, hat, matmul, scale, select, subtract
from gimbax._numerics.checks import poison, require
from gimbax._numerics.kernel import kernel, operation
from gimbax._numerics.packing import pack, pack_matrix, unpack
from gimbax._numerics.scaling import invert_length, unit
from gimbax._numerics.series import cotangent_defect
from gimbax._representations import checked, group, hub, quat, rotvec

Pair = tuple[Array, Array]


@operation(rotation=4, translation=3, vector=3)
def move(rotation: ArrayLike, translation: ArrayLike, vector: ArrayLike, inverse: bool = False) -> Array:
    """`R x + t`, or `Rᵀ (x - t)`."""
    q, t, x = unpack(rotation), unpack(translation), unpack(vector)
    return pack(hub.rotate(hub.conjugate(q), subtract(x, t)) if inverse else add(hub.rotate(q, x), t))


@kernel(a=4, a_translation=3, b=4, b_translation=3)
def compose(a: Array, a_translation: Array, b: Array, b_translation: Array) -> Pair:
    """The motion `a` after `b`."""
    return group.compose(a, b), move(a, a_translation, b_translation)


@kernel(rotation=4, translation=3)
def invert(rotation: Array, translation: Array) -> Pair:
    """The opposite motion."""
    return quat.conjugate(rotation), group.rotate(rotation, -translation, True)


@operation(twist=6)
def _carried(twist: ArrayLike) -> Array:
    """How far a twist carries the origin: the left Jacobian at `ω`, times `v`."""
    parts = unpack(twist)
    return pack(rotvec.jacobian_times(parts[:3], parts[3:], -1))


@operation(omega=3, translation=3)
def _twist(omega: ArrayLike, translation: ArrayLike) -> Array:
    """The twist that turns by `omega`, at most a half turn, and carries the origin to `translation`."""
    r, t = unpack(omega), unpack(translation)
    sideways = cross(r, t)
    v = add(t, scale(-0.5, sideways), scale(cotangent_defect(dot(r, r)) / 12, cross(r, sideways)))
    return pack((*r, *v))


@kernel(exp_coords=6)
def exp(exp_coords: Any) -> Pair:
    """The motion along a twist for unit time."""
    return rotvec.to_quat(exp_coords[..., :3]), _carried(exp_coords)


@kernel(rotation=4, translation=3)
def log(rotation: Array, translation: Array) -> Array:
    """The twist of a motion, the short way round."""
    return _twist(rotvec.from_quat(rotation), translation)


_scaled = operation(twist=6, n=())(lambda twist, n: pack(scale(n, unpack(twist))))


@kernel(rotation=4, translation=3, n=())
def power(rotation: Array, translation: Array, n: Any) -> Pair:
    """`n` times the motion along its screw."""
    return exp(_scaled(log(rotation, translation), n))


@kernel(rotation=4, translation=3, delta=6)
def plus(rotation: Array, translation: Array, delta: Any) -> Pair:
    """`T exp δ`."""
    return compose(rotation, translation, *exp(delta))


@kernel(rotation=4, translation=3, other=4, other_translation=3)
def minus(rotation: Array, translation: Array, other: Array, other_translation: Array) -> Array:
    """The shortest `δ` with `other exp δ = T`."""
    return _twist(group.minus(rotation, other), move(other, other_translation, translation, True))


@kernel(rotation=4, translation=3)
def adjoint(rotation: ArrayLike, translation: ArrayLike) -> Array:
    """The matrix `A` with `T exp δ = exp(A δ) T`."""
    r = hub.to_matrix(unpack(rotation))
    lower = zip(matmul(hat(unpack(translation)), r), r, strict=True)
    return pack_matrix([*((*row, 0, 0, 0) for row in r), *((*left, *right) for left, right in lower)])


@kernel(rotation=4, translation=3)
def to_matrix(rotation: ArrayLike, translation: ArrayLike) -> Array:
    """The homogeneous matrix."""
    rows = zip(hub.to_matrix(unpack(rotation)), unpack(translation), strict=True)
    return pack_matrix([*((*row, x) for row, x in rows), (0, 0, 0, 1)])


@kernel(matrix=(4, 4))
def _split(matrix: Any, assume_valid: bool) -> tuple[Array, Array, Array]:
    last = matrix[..., 3, :]
    ok = assume_valid | (~last[..., :3].any(-1) & (last[..., 3] == 1))
    return poison(ok, matrix[..., :3, :3], 2), poison(ok, matrix[..., :3, 3], 1), ok


def from_matrix(matrix: ArrayLike, assume_valid: bool) -> Pair:
    """The motion of a homogeneous matrix, whose values are checked as in `checked`."""
    block, translation, ok = _split(matrix, assume_valid)
    require(ok, "matrix", "must have (0, 0, 0, 1) for its last row; is it transposed?")
    return checked.from_matrix(block, assume_valid), translation


@operation(rotation=4, translation=3)
def to_dual_quat(rotation: ArrayLike, translation: ArrayLike, scalar_first: bool) -> Array:
    """`q + ε t q / 2`, for the unit `q` whose largest component is positive."""
    q = unit(unpack(rotation))
    largest = functools.reduce(lambda a, b: jnp.where(abs(b) > abs(a), b, a), (*q[1:], q[0]))
    real = select(largest < 0, scale(-1, q), q)
    dual = hub.product((0, *scale(0.5, unpack(translation))), real)
    return pack([x for part in (real, dual) for x in (part if scalar_first else (*part[1:], part[0]))])


@operation(dual_quat=8)
def _from_dual_quat(dual_quat: ArrayLike, scalar_first: bool) -> Pair:
    parts = unpack(dual_quat)
    real, dual = (part if scalar_first else (part[3], *part[:3]) for part in (parts[:4], parts[4:]))
    return pack(unit(real)), pack(scale(2, hub.product(dual, hub.conjugate(invert_length(real)))[1:]))


_is_finite = jax.jit(lambda q, t: jnp.isfinite(q).all(-1) & jnp.isfinite(t).all(-1))


def from_dual_quat(dual_quat: ArrayLike, scalar_first: bool) -> Pair:
    """The motion of a dual quaternion of any norm, checked."""
    motion = _from_dual_quat(dual_quat, scalar_first)
    require(_is_finite(*motion), "dual_quat", "is not finite, or its real part is zero")
    return motion


def from_exp_coords(exp_coords: ArrayLike) -> Pair:
    """`exp`, checked."""
    motion = exp(exp_coords)
    require(_is_finite(*motion), "exp_coords", "are not finite")
    return motion


@kernel(points=3, weights=())
def centroid(points: Array, weights: Any = None, *, axis: Any) -> Array:
    """The weighted mean over batch axes that have been checked. A point of zero weight may be NaN."""
    points = jnp.atleast_2d(points)
    rank = points.ndim - 1
    axes = tuple(range(rank)) if axis is None else tuple({k % rank for k in jax.tree.leaves(axis)})
    weights = jnp.broadcast_to(jnp.ones((), points.dtype) if weights is None else weights, points.shape[:-1])
    shares = (weights * set_scale(weights, axes))[..., None]
    return (shares * fill_missing(points, weights, 0)).sum(axes) / shares.sum(axes)
