"""A normal distribution of rotation vectors, wrapped onto the group."""

import math

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float, PRNGKeyArray

from gimbax._learning.distributions.base import Distribution, cholesky, sampler, solve_lower
from gimbax._numerics.algebra import dot, matvec
from gimbax._numerics.checks import as_float, check_shapes, float_dtype, frame_sign, poison, require
from gimbax._numerics.kernel import kernel
from gimbax._numerics.packing import pack, unpack, unpack_matrix
from gimbax._numerics.scaling import epsilon
from gimbax._numerics.series import cos_sinc
from gimbax._objects.exporting import exportable
from gimbax._objects.labels import Labelled
from gimbax._objects.rotation import Rotation, as_rotation
from gimbax._propagation.definite import symmetric_and_definite
from gimbax._representations import hub

# The density of a standard normal vector at zero, times the volume of the group, 8π².
LOG_PEAK = math.log(8 * math.pi**2) - 1.5 * math.log(2 * math.pi)


def _log_wrapping(angle: Array, precision: Array) -> Array:
    """The log of `Σ t² exp(-precision t²/2)` over all `t = angle + 2πk`, relative to the term `k = 0`."""
    wide = precision < 0.25
    turns = jnp.asarray(2 * np.pi * np.arange(-3, 3), angle.dtype)
    angles = angle[..., None]
    exponents = jnp.log((1 + turns / angles) ** 2) - precision[..., None] * turns * (angles + 0.5 * turns)
    # A wide distribution needs many turns, but few terms of the sum's Fourier series.
    precision = jnp.where(wide, precision, 0.25)
    orders = jnp.arange(1, 5, dtype=angle.dtype)
    decays = orders**2 / precision[..., None]
    waves = 2 * ((1 - decays) * jnp.exp(-0.5 * decays) * jnp.cos(orders * angles)).sum(-1)
    fourier = jnp.log1p(waves) - 1.5 * jnp.log(precision) - 2 * jnp.log(angle) + 0.5 * precision * angle**2
    return jnp.where(wide, fourier - 0.5 * math.log(2 * math.pi), jax.nn.logsumexp(exponents, -1))


@kernel(mean=4, covariance=(3, 3), rotation=4)
def _log_density(mean: ArrayLike, covariance: ArrayLike, rotation: ArrayLike, frame: str) -> Array:
    ends = unpack(mean), unpack(rotation)
    delta = hub.to_rotvec(hub.relative(*(ends if frame == "body" else map(hub.conjugate, ends))))
    lower = cholesky(unpack_matrix(covariance))
    whitened = solve_lower(lower, delta)
    distance, square = jnp.broadcast_arrays(dot(whitened, whitened), dot(delta, delta))
    apart = square > (8 * epsilon(square)) ** 2
    safe = jnp.where(apart, square, 1)
    wrapping = _log_wrapping(jnp.sqrt(safe), jnp.where(apart, distance, 1) / safe)
    volume = sum(jnp.log(lower[k][k]) for k in range(3)) + 2 * jnp.log(cos_sinc(0.25 * square)[1])
    return LOG_PEAK - 0.5 * distance - volume + jnp.where(apart, wrapping, 0)


@sampler
def _draw(key: PRNGKeyArray, shape: tuple[int, ...], mean: Array, covariance: Array, *, frame: str) -> Array:
    noise = unpack(jax.random.normal(key, (*shape, 3), mean.dtype))
    step = hub.from_rotvec(matvec(cholesky(unpack_matrix(covariance)), noise))
    return pack(hub.compose(unpack(mean), step) if frame == "body" else hub.compose(step, unpack(mean)))


@kernel(scale=())
def _positive(scale: Array) -> tuple[Array, Array]:
    ok = (scale > 0) & (scale < jnp.inf)
    return poison(ok, scale), ok


@kernel(scale=())
def _isotropic(scale: Array) -> Array:
    return scale[..., None, None] ** 2 * jnp.eye(3, dtype=scale.dtype)


def as_scale(scale: ArrayLike, mean: Rotation) -> Array:
    """A standard deviation whose batch fits that of `mean`; NaN where it is traced and not positive."""
    scale = as_float("scale", scale, (), float_dtype(scale, mean.wxyz))
    check_shapes({"mean": mean.wxyz.shape, "scale": scale.shape}, {"mean": (4,), "scale": ()})
    checked, ok = _positive(scale)
    require(ok, "scale", "must be positive and finite")
    return checked


@exportable
class TangentNormal(Distribution):
    """`mean.plus(δ)` for a normal rotation vector `δ`: the uncertainty that a Kalman filter describes.

    The density counts every `δ` that reaches a rotation, so it is exact at any width. Draws are
    differentiable in both parameters.

    Steps of a full turn all land on `mean`, and make a narrow pole there. It shows only at a width of
    about a radian or more, and `log_prob` leaves it out at `mean` itself. `IsotropicGaussian` and
    `MatrixFisher` stay smooth however wide they are.

    Args:
        mean: The centre. Draws take its labels.
        covariance: Of `δ`, `(..., 3, 3)` in rad², positive definite.
        scale: Instead of `covariance`, one standard deviation for all axes, `(...)` in radians.
        frame: The axes of `δ`: `"body"`, or `"world"` as in the result of `estimate`.

    >>> belief = gx.distributions.TangentNormal(gx.Rotation.identity(), scale=0.1)
    >>> belief.sample(jax.random.key(0), 5).shape
    (5,)
    """

    mean: Rotation
    covariance: Float[Array, "*batch 3 3"]
    frame: str = eqx.field(static=True)

    def __init__(
        self,
        mean: Rotation,
        covariance: Float[ArrayLike, "*batch 3 3"] | None = None,
        *,
        scale: Float[ArrayLike, "*batch"] | None = None,
        frame: str = "body",
    ) -> None:
        self.mean, self.frame = as_rotation("mean", mean), frame
        frame_sign(frame)
        if (covariance is None) == (scale is None):
            raise ValueError("give exactly one of covariance and scale")
        if scale is not None:
            self.covariance = _isotropic(as_scale(scale, mean))
            return
        self.covariance = as_float("covariance", covariance, (3, 3), float_dtype(covariance, mean.wxyz))
        shapes = {"mean": mean.wxyz.shape, "covariance": self.covariance.shape}
        check_shapes(shapes, {"mean": (4,), "covariance": (3, 3)})
        symmetric, definite = symmetric_and_definite(self.covariance, False)
        require(definite, "covariance", "is not positive definite")
        require(symmetric, "covariance", "is not symmetric")

    @property
    def shape(self) -> tuple[int, ...]:
        """The batch shape of the parameters."""
        return np.broadcast_shapes(self.mean.shape, self.covariance.shape[:-2])

    @property
    def _frames(self) -> Labelled:
        return self.mean

    def _sample(self, key: PRNGKeyArray, shape: tuple[int, ...]) -> Array:
        return _draw(key, shape, self.mean.wxyz, self.covariance, frame=self.frame)

    def _log_prob(self, wxyz: Array) -> Array:
        return _log_density(self.mean.wxyz, self.covariance, wxyz, self.frame)
