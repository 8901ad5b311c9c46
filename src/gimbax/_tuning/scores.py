"""How an estimate is scored against the truth."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array

from gimbax._estimation.estimate import estimate
from gimbax._estimation.estimator import Estimator, check_rotation
from gimbax._numerics.algebra import select
from gimbax._numerics.checks import check_shapes, float_dtype, poison, working_dtype
from gimbax._numerics.packing import Parts, unpack, unpack_matrix
from gimbax._numerics.scaling import norm, rescale, root
from gimbax._numerics.trig import arctan2
from gimbax._objects.exporting import exportable
from gimbax._objects.labels import common_frames
from gimbax._objects.rotation import Rotation
from gimbax._representations import hub, quat
from gimbax._sensors.recording import Recording


@exportable
class Errors(NamedTuple):
    """Angles in radians: of the whole error, and of its parts about the vertical and across it."""

    total: Array
    heading: Array
    inclination: Array


def _known_errors(estimated: Array, truth: Array) -> tuple[Array, Errors]:
    """Where the truth is known, and the errors, which are meaningless but finite elsewhere."""
    dtype = working_dtype(float_dtype(estimated, truth))
    known = jnp.isfinite(truth).all(-1)
    true: Parts = select(known, unpack(truth.astype(dtype)), (1, 0, 0, 0))
    w, x, y, z = hub.product(rescale(unpack(estimated.astype(dtype))), hub.conjugate(rescale(true)))
    halves = (norm((x, y, z)), abs(w)), (abs(z), abs(w)), (norm((x, y)), norm((w, z)))
    return known, Errors(*(2 * arctan2(*pair) for pair in halves))


@jax.jit
def _errors(estimated: Array, truth: Array) -> Errors:
    known, angles = _known_errors(estimated, truth)
    return Errors(*(poison(known, x).astype(float_dtype(estimated, truth)) for x in angles))


def errors(estimated: Rotation, truth: Rotation) -> Errors:
    """The error of each attitude in a world whose z axis is vertical; NaN where `truth` is.

    With `(w, x, y, z) = estimated ⊗ truth⁻¹`, the heading error is `2 atan|z / w|` and the inclination
    error is the angle between the two verticals. The derivative of an error that is zero is zero.

    >>> tilted = gx.Rotation.from_rotvec([0.1, 0, 0])
    >>> [round(float(x), 3) for x in gx.estimators.errors(tilted, gx.Rotation.identity())]
    [0.1, 0.0, 0.1]
    """
    check_rotation("estimated", estimated)
    check_rotation("truth", truth)
    common_frames(estimated, truth, doing="compare")
    shapes = {"estimated": estimated.wxyz.shape, "truth": truth.wxyz.shape}
    check_shapes(shapes, dict.fromkeys(shapes, (4,)))
    return _errors(estimated.wxyz, truth.wxyz)


@jax.jit
def root_mean_square(estimated: Array, truth: Array, scored: Any) -> Errors:
    """The errors of quaternions `(T, ..., 4)`, over the `scored` times at which the truth is known."""
    counts, angles = _known_errors(estimated, truth)
    if scored is not None:
        counts &= (scored != 0).reshape(scored.shape + (1,) * (counts.ndim - scored.ndim))
    count, dtype = counts.sum(0, dtype=angles.total.dtype), float_dtype(estimated, truth)
    return Errors(*(root(jnp.where(counts, x * x, 0).sum(0) / count).astype(dtype) for x in angles))


def surprise(estimated: Array, covariance: Array, truth: Array, truth_noise: Array, heading: Array) -> Array:
    """The mean, for each axis, of minus the log density of the error where the truth is known.

    Up to a constant it is the logarithm of the deviation, if that is honest. `heading` is 1 to count
    the error about the vertical, and 0 to leave it out.
    """
    known = jnp.isfinite(truth).all(-1)
    w, x, y, z = unpack(quat.multiply(estimated, quat.conjugate(jnp.where(known[..., None], truth, 1))))
    # Without a heading, the turn about the vertical is taken out first.
    w, x, y, z = select(
        heading > 0, (w, x, y, z), (w * w + z * z + 1e-12, w * x - y * z, w * y + x * z, 0 * z)
    )
    a, b, c = hub.to_rotvec((w, x, y, z))
    (paa, pab, pac), (_, pbb, pbc), (_, _, pcc) = unpack_matrix(
        jnp.where(known[..., None, None], covariance, 0)
    )
    floor = jnp.where(known, truth_noise**2 + 1e-18, 1)

    # Each axis in turn, given those before it.
    first = paa + floor
    second, b = pbb + floor - pab**2 / first, b - pab / first * a
    shared = pbc - pab * pac / first
    third = pcc + floor - pac**2 / first - shared**2 / second
    third, c = jnp.where(heading > 0, third, 1), heading * (c - pac / first * a - shared / second * b)
    total = sum(0.5 * (jnp.log(v) + e * e / v) for e, v in ((a, first), (b, second), (c, third)))
    return jnp.where(known, total, 0).sum() / (known.sum(dtype=floor.dtype) * (2 + heading))


def score(method: Estimator, recording: Recording) -> Errors:
    """The root mean square errors of `method` over the scored samples of `recording`; NaN if it has none.

    Nothing is aligned or shifted. It is differentiable in the method's parameters.
    """
    if not isinstance(recording, Recording):
        raise ValueError(f"recording must be a gx.estimators.Recording, got {type(recording).__name__}")
    r = recording
    result = estimate(r.times, r.gyr, r.acc, r.mag, method=method, world=r.world, observations=r.observations)
    scored = None if r.scored is None else jnp.asarray(r.scored)
    return root_mean_square(result.rotation.wxyz, r.truth.wxyz, scored)
