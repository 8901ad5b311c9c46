"""`propagate_covariance`: how the uncertainty of an integrated attitude grows."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from gimbax._numerics.checks import float_dtype, frame_sign, poison, require, working_dtype
from gimbax._numerics.kernel import kernel
from gimbax._numerics.meshes import beside
from gimbax._objects.labels import common_frame
from gimbax._objects.rotation import Rotation, as_rotation
from gimbax._objects.vector import Tensor
from gimbax._propagation.clock import Clock
from gimbax._propagation.definite import symmetric_and_definite
from gimbax._propagation.inputs import align, as_deviations, common_batch, compiled, finite
from gimbax._representations import group, quat


def propagate_covariance(
    rotations: Rotation,
    times: Any,
    gyro_noise: float | Float[ArrayLike, "*batch 3"],
    *,
    gyro_bias: float | Float[ArrayLike, "*batch 3"] = 0.0,
    bias_walk: float | Float[ArrayLike, "*batch 3"] = 0.0,
    initial: Float[ArrayLike, "*batch 3 3"] | Tensor | None = None,
    frame: str = "world",
) -> Float[Array, "T *batch 3 3"]:
    """The covariance of the error of attitudes that were integrated from a noisy gyroscope.

    The error is a small rotation vector `ε`: the truth is `exp [ε] R` in world axes, and `R exp [ε]` in
    body axes. The model is linear in `ε`, and of second order in the step. Each size of noise is one
    number, or one for each body axis.

    Args:
        rotations: The attitudes, of shape `(T, ...)`, as `propagate` returns them.
        times: Their `(T,)` times, as for `propagate`.
        gyro_noise: The density of white noise, or angle random walk, in rad/√s. For samples with a
            standard deviation `σ` every `h` seconds it is `σ √h`.
        gyro_bias: The standard deviation of the unknown bias at the start, in rad/s.
        bias_walk: The density of the bias's random walk, in rad/s/√s.
        initial: The covariance at `times[0]`, in rad²; zero by default.
        frame: The axes of `initial` and of the result: `"world"`, as in `estimate`, or `"body"`.

    >>> still = gx.Rotation.identity(3)
    >>> gx.propagate_covariance(still, [0, 1, 4], 0.5)[:, 0, 0]
    Array([0.  , 0.25, 1.  ], dtype=float32)
    """
    wxyz = as_rotation("rotations", rotations).wxyz
    axes = rotations.source if frame_sign(frame) == 1 else rotations.target
    if isinstance(initial, Tensor):
        common_frame(axes, initial.frame, "propagate a covariance")
        initial = initial.matrix
    given = {"gyro_noise": gyro_noise, "gyro_bias": gyro_bias, "bias_walk": bias_walk}
    dtype = float_dtype(wxyz, initial, [x for x in given.values() if not isinstance(x, np.generic)])
    clock = Clock.of(times, working_dtype(dtype))
    if rotations.shape[:1] != (len(clock),):
        raise ValueError(f"rotations must have shape ({len(clock)}, ...) like times, got {rotations.shape}")
    sizes = {name: as_deviations(name, x, clock.dtype) for name, x in given.items()}
    initial = beside(wxyz, np.zeros((3, 3), clock.dtype)) if initial is None else initial
    start = finite("initial", initial, (3, 3), clock.dtype)
    ok = jnp.logical_and(*symmetric_and_definite(start, True))
    require(ok, "initial", "is no covariance: it must be symmetric and positive semidefinite")
    batches = {name: x.shape[:-1] for name, x in sizes.items()}
    rank = len(common_batch(rotations=rotations.shape[1:], initial=start.shape[:-2], **batches))
    return compiled(_covariances)(
        wxyz, clock, poison(ok, start, 2), tuple(sizes.values()), rank, frame, dtype
    )


def _covariances(
    q: Array, clock: Clock, start: Array, sizes: Any, rank: int, frame: str, dtype: Any
) -> Array:
    steps = clock.steps().reshape(-1, *[1] * rank)
    noise, bias, walk = sizes
    return _grow(align(q, rank), steps, start, noise, bias, walk, frame).astype(dtype)


def _outer(a: Array, b: Array) -> Array:
    """`a bᵀ`, at full precision on every device."""
    return sum(a[..., :, None, k] * b[..., None, :, k] for k in range(3))  # type: ignore[return-value]


@kernel(q=4, steps=(), start=(3, 3), noise=3, bias=3, walk=3)
def _grow(q: Any, steps: Any, start: Any, noise: Any, bias: Any, walk: Any, frame: str) -> Array:
    """In world axes the error is the integral of `R (noise + bias)`, so every moment is a running sum."""
    h = steps[..., None, None]
    noise, bias, walk = ((x * x)[..., None, :] for x in (noise, bias, walk))
    m = quat.to_matrix(q)
    mean, white = ((x + jnp.concatenate([x[:1], x[:-1]])) / 2 for x in (m, _outer(m * noise, m)))
    # The covariance of the error with the bias gains this in each step.
    variance = bias + walk * (h.cumsum(0) - h / 2)
    gain = h * mean * variance
    half = _outer(gain.cumsum(0) - gain / 2 - h * h / 12 * mean * walk, h * mean) + h / 2 * white
    if frame == "body":
        start = group.rotate_tensor(q[0], start)
    total = start / 2 + half.cumsum(0)
    if frame == "body":
        total = group.rotate_tensor(q, total, True)
    return total + total.mT
