"""Rotations as NumPyro sites.

A site holds unit quaternions. An inference method moves a free vector of four numbers, whose direction
is the quaternion. That covers the group with no seam or pole, which three numbers cannot do. The length
gets a proper density of its own, so it does not drift and leaves the posterior and the evidence alone.
"""

import math
from typing import Any

import jax.numpy as jnp
import numpyro
from jaxtyping import Array, ArrayLike, Float, PRNGKeyArray
from numpyro.distributions import biject_to, constraints, transforms

from gimbax._learning.distributions.base import Distribution
from gimbax._objects.labels import common_frames
from gimbax._objects.rotation import Rotation, as_rotation
from gimbax._representations import quat, readout

# The standard deviation of the log of the length. A thinner shell slows a sampler on a wide posterior,
# and a thicker one on a narrow posterior.
_SHELL = 0.1


class _Quaternions(constraints.ParameterFreeConstraint):
    event_dim = 1

    def __call__(self, x: Any) -> Array:
        return jnp.isfinite(x).all(-1) & jnp.any(x, -1)

    def feasible_like(self, prototype: Any) -> Array:
        return jnp.zeros_like(prototype).at[..., 0].set(1)


class _Direction(transforms.ParameterFreeTransform):
    domain = constraints.real_vector
    codomain = _Quaternions()

    def __call__(self, x: Any) -> Array:
        return readout.as_quat(x, True, True)

    def _inverse(self, y: Any) -> Array:
        return self(y)

    def log_abs_det_jacobian(self, x: Any, y: Any, intermediates: Any = None) -> Array:
        """The log density of `x` if its direction is uniform and its length log-normal."""
        size = jnp.log(quat.norm(x))
        constant = math.log(2 * math.pi**2 * _SHELL * math.sqrt(2 * math.pi))
        return -0.5 * (size / _SHELL) ** 2 - 4 * size - constant


biject_to.register(_Quaternions, lambda _: _Direction())


class QuaternionDistribution(numpyro.distributions.Distribution):
    """One of `gx.distributions` as a NumPyro distribution over quaternions `(w, x, y, z)`.

    `sample` makes one for you. Use it directly where NumPyro wants a distribution, as in a mixture.
    """

    support = _Quaternions()
    pytree_data_fields = ("distribution",)

    def __init__(self, distribution: Distribution, *, validate_args: bool | None = None) -> None:
        if not isinstance(distribution, Distribution):
            raise ValueError(f"distribution must be one of gx.distributions, got {type(distribution)}")
        self.distribution = distribution
        super().__init__(distribution.shape, (4,), validate_args=validate_args)

    def sample(self, key: PRNGKeyArray, sample_shape: tuple[int, ...] = ()) -> Float[Array, "*batch 4"]:
        """Unit quaternions with `w ≥ 0`."""
        return self.distribution.sample(key, sample_shape).as_quat(True, scalar_first=True)

    def log_prob(self, value: Float[ArrayLike, "*batch 4"]) -> Float[Array, "*batch"]:
        """The log density, relative to the uniform distribution."""
        return self.distribution.log_prob(Rotation(value))


def sample(name: str, distribution: Distribution, obs: Rotation | None = None, **options: Any) -> Rotation:
    """`numpyro.sample` for a rotation: a latent site, or an observation if `obs` is given.

    The result has the distribution's labels. The site itself holds quaternions `(w, x, y, z)`, with
    `w ≥ 0` where they are drawn, so `gx.Rotation(mcmc.get_samples()[name])` is the posterior.
    Further keywords go to `numpyro.sample`.
    """
    site = QuaternionDistribution(distribution)
    labelled = [distribution._frames] if obs is None else [distribution._frames, as_rotation("obs", obs)]
    source, target = common_frames(*labelled, doing="compare")
    wxyz = numpyro.sample(name, site, obs=None if obs is None else obs.wxyz, **options)
    return Rotation(wxyz, source=source, target=target)
