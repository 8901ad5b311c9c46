"""Statistics of a batch of quaternions over some of its axes, with checked weights."""

import math
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from gimbax._geometry import centres
from gimbax._geometry.weighting import each, fill_missing, set_scale, weighted_outer
from gimbax._numerics.checks import frame_sign, poison, require
from gimbax._numerics.kernel import kernel
from gimbax._numerics.packing import pack_matrix, unpack
from gimbax._representations import hub

Axis = int | tuple[int, ...] | None


def _axes(axis: Axis, shape: tuple[int, ...]) -> tuple[int, ...]:
    """The batch axes to reduce, in order. A single rotation counts as a batch of one."""
    rank = max(len(shape), 1)
    axes = tuple(range(rank)) if axis is None else axis if isinstance(axis, tuple) else (axis,)
    if not all(isinstance(k, int | np.integer) and -rank <= k < rank for k in axes):
        raise ValueError(f"axis must be None, or one or a tuple of the axes of shape {shape}, got {axis!r}")
    return tuple(sorted({int(k) % rank for k in axes}))


def _as_sets(
    q: Array, weights: Array | None, axes: tuple[int, ...]
) -> tuple[Array, Array, tuple[Array, ...]]:
    """Quaternions `(..., n, 4)`, weights `(..., n)` that sum to one, and the flags for `_accept`."""
    q = jnp.atleast_2d(q)
    batch = q.shape[:-1]
    weights = jnp.ones((), q.dtype) if weights is None else weights
    if jnp.broadcast_shapes(batch, weights.shape) != batch:
        raise ValueError(f"weights must broadcast to the rotations' shape {batch}, got {weights.shape}")
    kept = tuple(k for k in range(len(batch)) if k not in axes)
    shape = (*(batch[k] for k in kept), math.prod(batch[k] for k in axes))
    if shape[-1] == 0:
        raise ValueError(f"an empty set of rotations has no mean: the shape is {batch}")
    q = jnp.where(((weights == 0) & ~q.any(-1))[..., None], 1, fill_missing(q, weights, 1))
    usable = jnp.isfinite(q).all(-1) & q.any(-1)
    fair = (weights >= 0) & (weights < jnp.inf)
    q = q.transpose(*kept, *axes, -1).reshape(*shape, 4)
    weights = jnp.broadcast_to(poison(fair, weights), batch).transpose(*kept, *axes).reshape(shape)
    weights = weights * set_scale(weights, -1)
    total = weights.sum(-1, keepdims=True)
    return q, weights / total, (usable, fair, total[..., 0] > 0)


def _accept(flags: tuple[Array, ...]) -> None:
    require(flags[0], "the rotation", "is zero or not finite; give it zero weight to leave it out")
    require(flags[1], "weights", "is negative or not finite")
    require(flags[2], "the set", "has no weight: all its weights are zero")


@kernel(rotations=4, weights=())
def _centre(
    rotations: Array, weights: Array | None = None, *, axes: tuple[int, ...], kind: str
) -> tuple[Array, Any]:
    q, weights, flags = _as_sets(rotations, weights, axes)
    if kind == "chordal":
        return centres.chordal(q, weights), flags
    return centres.geodesic(q, weights, kind == "median"), flags


def centre(q: Array, weights: Any, axis: Axis, kind: str) -> Array:
    """The `"chordal"` mean, the `"geodesic"` mean or the `"median"` over `axis`."""
    result, flags = _centre(q, weights, axes=_axes(axis, q.shape[:-1]), kind=kind)
    _accept(flags)
    return result


@kernel(rotations=4, weights=(), about=4)
def _covariance(
    rotations: Array,
    weights: Array | None = None,
    about: Array | None = None,
    *,
    axes: tuple[int, ...],
    ddof: int,
    frame: str,
) -> tuple[Array, Any, Array]:
    q, weights, flags = _as_sets(rotations, weights, axes)
    about = centres.geodesic(q, weights, False) if about is None else about.squeeze(axes)
    r = centres.offsets(about, q)
    r = r if frame_sign(frame) > 0 else hub.rotate(each(unpack(about)), r)
    freedom = 1 - ddof * (weights * weights).sum(-1)
    enough = freedom > 4 * jnp.finfo(freedom.dtype).eps
    scatter = pack_matrix(weighted_outer(weights, r, r))
    return scatter / poison(enough, freedom)[..., None, None], flags, enough


def covariance(q: Array, weights: Any, axis: Axis, about: Array | None, ddof: int, frame: str) -> Array:
    """The covariance over `axis` of the offsets from `about`, or from the geodesic mean."""
    axes = _axes(axis, q.shape[:-1])
    if about is not None:
        kept = tuple(size for k, size in enumerate(q.shape[:-1]) if k not in axes)
        if about.shape[:-1] not in ((), kept):
            raise ValueError(f"about must be one rotation or have shape {kept}, got {about.shape[:-1]}")
        about = jnp.expand_dims(jnp.broadcast_to(about, (*kept, 4)), axes)
    result, flags, enough = _covariance(q, weights, about, axes=axes, ddof=ddof, frame=frame)
    _accept(flags)
    require(enough, "the set", f"has too few rotations with weight for a covariance with ddof={ddof}")
    return result
