"""Last layers for networks that predict a rotation."""

import math
from collections.abc import Callable
from typing import Any, ClassVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float, PRNGKeyArray

from gimbax._learning import decoding
from gimbax._numerics.checks import as_float, float_dtype
from gimbax._objects.exporting import exportable
from gimbax._objects.keys import check_key
from gimbax._objects.labels import check_label
from gimbax._objects.rotation import Rotation


@jax.jit
def _linear(features: Array, weight: Array, bias: Array) -> Array:
    outputs = jnp.matmul(features, weight.T.astype(features.dtype), precision="highest")
    return outputs + jnp.expand_dims(bias.astype(features.dtype), range(outputs.ndim - 1))


class _Head(eqx.Module):
    weight: Float[Array, "outputs features"]
    bias: Float[Array, " outputs"]
    source: str | None = eqx.field(static=True)
    target: str | None = eqx.field(static=True)

    _identity: ClassVar[tuple[int, ...]]
    _decode: ClassVar[Callable[..., Rotation]]

    def __init__(
        self,
        in_features: int,
        *,
        key: PRNGKeyArray,
        dtype: Any = float,
        source: str | None = None,
        target: str | None = None,
    ) -> None:
        if not isinstance(in_features, int | np.integer) or in_features < 1:
            raise ValueError(f"in_features must be a whole number from 1, got {in_features!r}")
        limit, shape = 1 / math.sqrt(in_features), (len(self._identity), in_features)
        self.weight = jax.random.uniform(check_key(key), shape, dtype, -limit, limit)
        self.bias = jnp.asarray(self._identity, self.weight.dtype)
        self.source, self.target = check_label("source", source), check_label("target", target)

    def __call__(
        self, features: Float[ArrayLike, "*batch features"], *, key: PRNGKeyArray | None = None
    ) -> Rotation:
        """The predicted rotations. `key` is ignored; `equinox.nn.Sequential` passes one."""
        features = as_float("features", features, self.weight.shape[1:], float_dtype(features, self.weight))
        return (
            type(self)
            ._decode(_linear(features, self.weight, self.bias))
            .with_frames(self.source, self.target)
        )


@exportable
class SixDHead(_Head):
    """A linear layer from `(..., in_features)` to six outputs, then `from_sixd`.

    The bias starts at the identity rotation. `source` and `target` label the results.

    >>> head = gx.nn.SixDHead(16, key=jax.random.key(0))
    >>> head(jnp.ones((5, 16))).shape
    (5,)
    """

    _identity = decoding.SIXD_IDENTITY
    _decode = staticmethod(decoding.from_sixd)


@exportable
class NineDHead(_Head):
    """A linear layer to nine outputs, then `from_nined`. Otherwise as `SixDHead`."""

    _identity = decoding.NINED_IDENTITY
    _decode = staticmethod(decoding.from_nined)


@exportable
class QuatHead(_Head):
    """A linear layer to four outputs, then `from_quat`. Otherwise as `SixDHead`.

    No continuous function gives a quaternion for every rotation, so this head suits targets that stay
    well within a half turn of some rotation.
    """

    _identity = decoding.QUAT_IDENTITY
    _decode = staticmethod(decoding.from_quat)
