"""The isotropic Gaussian: the heat kernel of the rotation group.

With `v` the variance per axis and `θ` the angle from the mean, the density is both

    Σₗ (2l + 1) exp(-l (l + 1) v/2) sin((l + ½) θ) / sin(θ/2)
    √(2π/v³) exp(v/8) Σₖ (-1)ᵏ (θ + 2πk) exp(-(θ + 2πk)²/(2v)) / sin(θ/2)

Ten terms of the first reach float64 accuracy for `v ≥ 1`, and three of the second below that.
"""

import math

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, ArrayLike, Float, PRNGKeyArray

from gimbax._learning.distributions.base import Distribution, by_rejection, sampler
from gimbax._learning.distributions.normal import LOG_PEAK, as_scale
from gimbax._numerics.checks import usual_promotion
from gimbax._numerics.kernel import kernel, operation
from gimbax._numerics.packing import pack, unpack
from gimbax._numerics.series import cos_sinc
from gimbax._numerics.trig import polynomial
from gimbax._objects.exporting import exportable
from gimbax._objects.labels import Labelled
from gimbax._objects.rotation import Rotation, as_rotation
from gimbax._representations import group, hub

_TURN = 2 * math.pi
_COSH, _SINHC = ([1 / math.factorial(2 * k + odd) for k in range(8)] for odd in (0, 1))


def _by_characters(square: Array, variance: Array) -> Array:
    twice_cos = 2 * cos_sinc(square)[0]
    before, character, total = 1, 1 + twice_cos, 0
    for order in range(1, 10):
        total += (2 * order + 1) * jnp.exp(-0.5 * order * (order + 1) * variance) * character
        before, character = character, twice_cos * character - before
    return jnp.log1p(total)


def _images(square: Array, variance: Array) -> Array:
    """The terms `k = ±1` over the term `k = 0`. Near `θ = 0` they cancel, and a series takes over."""
    near = square < 0.01
    angle = jnp.sqrt(jnp.where(near, 1, square))
    far = sum((c / angle - 1) * jnp.exp(c * (angle - 0.5 * c) / variance) for c in (_TURN, -_TURN))
    variance = jnp.maximum(variance, 0.3)  # the series is negligible there; further down it would overflow
    x = jnp.where(near, square, 0) * (_TURN / variance) ** 2
    series = _TURN**2 / variance * polynomial(_SINHC, x) - polynomial(_COSH, x)
    return jnp.where(near, 2 * jnp.exp(-0.5 * _TURN**2 / variance) * series, far)


@operation(square=(), scale=())
def _log_kernel(square: Array, scale: Array) -> Array:
    """The log density, given `θ²`."""
    wide = scale >= 1
    narrow = jnp.where(wide, 1, scale)
    variance = narrow**2
    gaussian = LOG_PEAK - 3 * jnp.log(narrow) - 0.5 * square / variance + variance / 8
    curved = jnp.log((1 + _images(square, variance)) / cos_sinc(0.25 * square)[1])
    return jnp.where(wide, _by_characters(square, jnp.where(wide, scale, 1) ** 2), gaussian + curved)


@kernel(mean=4, scale=(), rotation=4)
def _log_density(mean: ArrayLike, scale: Array, rotation: ArrayLike) -> Array:
    delta = group.minus(rotation, mean)
    return _log_kernel((delta * delta).sum(-1), scale)


def _steps(key: PRNGKeyArray, shape: tuple[int, ...], scale: Array) -> Array:
    """Rotation vectors, by rejection from a normal vector or a uniform rotation. Over half are kept."""
    wide = scale**2 > 2.5
    peak = _log_kernel(jnp.zeros_like(scale), scale)

    def propose(key: PRNGKeyArray) -> tuple[Array, Array]:
        noise = jax.random.normal(key, (*shape, 4), scale.dtype)
        step = jnp.where(
            wide[..., None], pack(hub.to_rotvec(unpack(noise))), scale[..., None] * noise[..., 1:]
        )
        square = (step * step).sum(-1)
        within = jnp.minimum(square, math.pi**2)
        # The ratio of the densities is largest at a half turn, where two images meet.
        normal = LOG_PEAK - 3 * jnp.log(scale) - 0.5 * within / scale**2
        bound = normal - 2 * jnp.log(cos_sinc(0.25 * within)[1]) + scale**2 / 8 + math.log(4 / math.pi)
        log_chance = _log_kernel(within, scale) - jnp.where(wide, peak, bound)
        return step, jnp.where(~wide & (square > math.pi**2), -jnp.inf, log_chance)

    return by_rejection(key, propose)


@jax.custom_jvp
def _following(step: Array, scale: Array) -> Array:
    """`step`, with the derivative in `scale` that keeps its angle at the same quantile."""
    return step


@_following.defjvp
@usual_promotion()
def _following_jvp(primals: tuple[Array, Array], tangents: tuple[Array, Array]) -> tuple[Array, Array]:
    # By the heat equation, probability flows along minus half the gradient of the log density.
    step, scale = _following(*primals), primals[1]
    square = (step * step).sum(-1)
    _, slope = jax.jvp(lambda s: _log_kernel(s, scale), (square,), (jnp.ones_like(square),))
    return step, (-2 * scale * slope * tangents[1])[..., None] * step


@sampler
def _draw(key: PRNGKeyArray, shape: tuple[int, ...], mean: Array, scale: Array) -> Array:
    step = _following(_steps(key, shape, lax.stop_gradient(scale)), scale)
    return pack(hub.compose(unpack(mean), hub.from_rotvec(unpack(step))))


@exportable
class IsotropicGaussian(Distribution):
    """Where Brownian motion from `mean` ends: IGSO(3), the noise of diffusion models on rotations.

    A narrow one is a `TangentNormal` of the same `scale`, and a wide one is uniform. Composing
    independent draws adds their `scale²`. The density is smooth everywhere and accurate far into the
    tail, as is its `score`. Draws are exact, and differentiable in both parameters.

    Args:
        mean: The centre. Draws take its labels.
        scale: The standard deviation about each axis, `(...)` in radians. A series that is written
            with `exp(-l (l + 1) ε²)` has `scale = √2 ε`.
    """

    mean: Rotation
    scale: Float[Array, "*batch"]

    def __init__(self, mean: Rotation, scale: Float[ArrayLike, "*batch"]) -> None:
        self.mean = as_rotation("mean", mean)
        self.scale = as_scale(scale, mean)

    @property
    def shape(self) -> tuple[int, ...]:
        """The batch shape of the parameters."""
        return np.broadcast_shapes(self.mean.shape, self.scale.shape)

    @property
    def _frames(self) -> Labelled:
        return self.mean

    def _sample(self, key: PRNGKeyArray, shape: tuple[int, ...]) -> Array:
        return _draw(key, shape, self.mean.wxyz, self.scale)

    def _log_prob(self, wxyz: Array) -> Array:
        return _log_density(self.mean.wxyz, self.scale, wxyz)
