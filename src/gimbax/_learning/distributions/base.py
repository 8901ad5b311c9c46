"""What all distributions share."""

import abc
import functools
from collections.abc import Callable, Sequence
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, PRNGKeyArray

from gimbax._numerics.checks import as_shape, float_dtype, usual_promotion, working_dtype
from gimbax._numerics.meshes import in_mesh_of
from gimbax._numerics.packing import Parts, Rows
from gimbax._objects.keys import check_key
from gimbax._objects.labels import Labelled, common_frames
from gimbax._objects.rotation import Rotation, as_rotation
from gimbax._representations import quat


class Distribution(eqx.Module):
    """A distribution over rotations, or a batch of them. It is a pytree of its parameters.

    Densities are relative to the uniform distribution, whose `log_prob` is zero. For a density per
    cubic radian subtract `log(8π²)`, and for one on the sphere of unit quaternions `log(2π²)`.
    """

    @property
    @abc.abstractmethod
    def shape(self) -> tuple[int, ...]:
        """The batch shape of the parameters."""

    def sample(self, key: PRNGKeyArray, shape: int | Sequence[int] = ()) -> Rotation:
        """Independent draws, of shape `(*shape, *self.shape)`."""
        wxyz = self._sample(check_key(key), (*as_shape("shape", shape), *self.shape))
        return Rotation(wxyz, source=self._frames.source, target=self._frames.target)

    def log_prob(self, rotation: Rotation) -> Float[Array, "*batch"]:
        """The normalised log density. The shape of `rotation` broadcasts against `self.shape`."""
        common_frames(self._frames, as_rotation("rotation", rotation), doing="compare")
        return self._log_prob(rotation.wxyz)

    def prob(self, rotation: Rotation) -> Float[Array, "*batch"]:
        """The exponential of `log_prob`. Its mean over a `grid` is 1."""
        return jnp.exp(self.log_prob(rotation))

    def score(self, rotation: Rotation) -> Float[Array, "*batch 3"]:
        """The gradient of `log_prob` at each rotation, in its body axes: the step of `Rotation.plus`."""
        common_frames(self._frames, as_rotation("rotation", rotation), doing="compare")
        return _score(self, rotation)

    @property
    @abc.abstractmethod
    def _frames(self) -> Labelled: ...

    @abc.abstractmethod
    def _sample(self, key: PRNGKeyArray, shape: tuple[int, ...]) -> Array: ...

    @abc.abstractmethod
    def _log_prob(self, wxyz: Array) -> Array: ...


@eqx.filter_jit
def _score(distribution: Distribution, rotation: Rotation) -> Array:
    dtype = float_dtype(distribution, rotation)
    q = rotation.wxyz.astype(working_dtype(dtype))

    def after(step: Array) -> Array:
        # `plus` would round the quaternion, by more than a narrow distribution can bear.
        return distribution.log_prob(rotation._like(q + quat.rate(q, step)))

    return jax.jacfwd(after)(jnp.zeros(3, q.dtype)).astype(dtype)


def sampler(draw: Callable[..., Array]) -> Callable[..., Array]:
    """Compile `draw(key, shape, *arrays, **options)`, with the treatment of dtypes that `kernel` gives."""

    @functools.partial(jax.jit, static_argnums=(1, 2))
    @usual_promotion()
    def compiled(key: PRNGKeyArray, shape: tuple[int, ...], options: Any, *arrays: Array) -> Array:
        dtype = float_dtype(*arrays)
        widened = [x.astype(working_dtype(dtype)) for x in arrays]
        with in_mesh_of(arrays):
            return draw(key, shape, *widened, **dict(options)).astype(dtype)

    return lambda key, shape, *arrays, **options: compiled(key, shape, tuple(options.items()), *arrays)


def by_rejection(key: PRNGKeyArray, propose: Callable[[PRNGKeyArray], tuple[Array, Array]]) -> Array:
    """For each element, the first accepted draw of `propose(key) -> (vectors, log chance to accept)`.

    A chance of NaN accepts, so that bad parameters cannot make the loop endless.
    """

    def again(state: tuple[Any, Array, Array]) -> tuple[Any, Array, Array]:
        key, kept, waiting = state
        key, for_draw, for_test = jax.random.split(key, 3)
        drawn, log_chance = propose(for_draw)
        refused = jax.random.uniform(for_test, log_chance.shape, log_chance.dtype) >= jnp.exp(log_chance)
        return key, jnp.where(waiting[..., None], drawn, kept), waiting & refused

    # Only the types of this draw are used, so XLA drops it.
    drawn, log_chance = propose(key)
    if jax.sharding.get_abstract_mesh().explicit_axes:
        key = jax.sharding.reshard(key, jax.P())  # `vmap` can only shard a carry that is on the mesh
    start = key, jnp.zeros_like(drawn), jnp.ones_like(log_chance, bool)
    return lax.while_loop(lambda state: state[2].any(), again, start)[1]


def cholesky(m: Rows) -> Rows:
    """The lower triangle `L` whose `L Lᵀ` is the symmetric part of `m`; NaN unless that is definite."""
    a = jnp.sqrt(m[0][0])
    b, d = 0.5 * (m[1][0] + m[0][1]) / a, 0.5 * (m[2][0] + m[0][2]) / a
    c = jnp.sqrt(m[1][1] - b * b)
    e = (0.5 * (m[2][1] + m[1][2]) - b * d) / c
    return (a, 0, 0), (b, c, 0), (d, e, jnp.sqrt(m[2][2] - d * d - e * e))


def solve_lower(lower: Rows, v: Parts) -> Parts:
    """`L⁻¹ v`."""
    x = v[0] / lower[0][0]
    y = (v[1] - lower[1][0] * x) / lower[1][1]
    return x, y, (v[2] - lower[2][0] * x - lower[2][1] * y) / lower[2][2]
