"""`Preintegrated`: what a span of inertial readings says of the motion over it."""

from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float

from gimbax._numerics.checks import as_float, float_dtype, working_dtype
from gimbax._objects.exporting import exportable
from gimbax._objects.labels import Label, check_chain
from gimbax._objects.leaves import length, take
from gimbax._objects.rotation import Rotation, as_rotation
from gimbax._objects.vector import Vector
from gimbax._propagation.inputs import common_batch, compiled, coordinates
from gimbax._representations.matrix import hat


@exportable
class Preintegrated(eqx.Module):
    """The motion over a span, in the body axes of its first sample and without gravity; see `preintegrate`.

    Its error has nine numbers: a body-side rotation vector (the truth is `rotation.plus(error[:3])`),
    then what is to be added to `velocity` and to `position`.

    `p @ q` joins `p` to the later `q`, which starts at the last sample of `p`. The result has the biases
    of `p`, to which `q` is `corrected` first. Indexing picks spans from a batch.

    Attributes:
        rotation: Takes the last sample's body axes to the first's.
        velocity: The integral of the specific force, m/s.
        position: The integral of that, m.
        duration: Seconds.
        covariance: Of the error that the white noise causes.
        gyro_bias: What was subtracted from the gyroscope's readings, rad/s.
        acc_bias: What was subtracted from the accelerometer's, m/s².
        bias_jacobian: The derivative of the result, in the coordinates of the error, in the two biases.
    """

    rotation: Rotation
    velocity: Float[Array, "*batch 3"]
    position: Float[Array, "*batch 3"]
    duration: Float[Array, "*batch"]
    covariance: Float[Array, "*batch 9 9"]
    gyro_bias: Float[Array, "*batch 3"]
    acc_bias: Float[Array, "*batch 3"]
    bias_jacobian: Float[Array, "*batch 9 6"]

    @property
    def shape(self) -> tuple[int, ...]:
        """The batch shape."""
        return self.duration.shape

    def corrected(
        self,
        gyro_bias: Float[ArrayLike, "*batch 3"] | Vector,
        acc_bias: Float[ArrayLike, "*batch 3"] | Vector,
    ) -> "Preintegrated":
        """The span at these biases in place of its own, to first order in their change."""
        return _correct(self, *self._vectors(self.rotation.source, gyro_bias=gyro_bias, acc_bias=acc_bias))

    def predict(
        self,
        rotation: Rotation,
        velocity: Float[ArrayLike, "*batch 3"] | Vector,
        position: Float[ArrayLike, "*batch 3"] | Vector,
        gravity: Float[ArrayLike, "*batch 3"] | Vector,
    ) -> tuple[Rotation, Any, Any]:
        """The attitude, velocity and position at the end of the span, from those at its start.

        The vectors are in world axes, and each that is a `Vector` comes back as one. `gravity` is the
        acceleration of free fall: `(0, 0, -9.81)` where z is up.
        """
        check_chain(as_rotation("rotation", rotation), self.rotation)
        start = self._vectors(
            rotation.target, rotation, velocity=velocity, position=position, gravity=gravity
        )
        wxyz, *end = _predict(self, rotation, *start)
        velocity, position = (
            Vector(x, old.frame) if isinstance(old, Vector) else x
            for x, old in zip(end, (velocity, position), strict=True)
        )
        return rotation._like(wxyz), velocity, position

    def __matmul__(self, later: "Preintegrated") -> "Preintegrated":
        if not isinstance(later, Preintegrated):
            return NotImplemented
        common_batch(first=self.shape, later=later.shape)
        return _join(self, later)

    def __bool__(self) -> bool:
        return True

    def __len__(self) -> int:
        return length(self.shape, "span")

    def __getitem__(self, index: Any) -> "Preintegrated":
        rank = len(self.shape)
        return jax.tree.map(lambda leaf: take(leaf[..., None], index, leaf.ndim + 1 - rank)[..., 0], self)

    def _vectors(self, frame: Label, rotation: Rotation | None = None, **given: Any) -> list[Array]:
        """Vectors in `frame` whose batches, with that of `rotation`, broadcast against this one."""
        dtype = float_dtype(self.position, rotation, given)
        arrays = {name: as_float(name, coordinates(name, x, frame), (3,), dtype) for name, x in given.items()}
        batches = {"rotation": rotation.shape} if rotation else {}
        common_batch(spans=self.shape, **batches, **{name: x.shape[:-1] for name, x in arrays.items()})
        return list(arrays.values())


def _dot(a: Array, b: Array) -> Array:
    return jnp.einsum("...ij,...jk->...ik", a, b, precision="highest")


def broadcast(p: Preintegrated, dtype: Any) -> Preintegrated:
    """`p` in `dtype`, with every part spread over the batch of its position."""
    zeros = jnp.zeros_like(p.position[..., 0], dtype)

    def spread(x: Array, axes: int) -> Array:
        return x.astype(dtype) + jnp.expand_dims(zeros, range(-axes, 0))

    leaves, structure = jax.tree.flatten(p)
    return jax.tree.unflatten(structure, map(spread, leaves, (1, 1, 1, 0, 2, 1, 1, 2)))


def _widen(*trees: Any) -> tuple[Any, Any]:
    """The dtype of a result, and `trees` in the one to compute in."""
    dtype = float_dtype(trees)
    return dtype, jax.tree.map(lambda x: x.astype(working_dtype(dtype)), trees)


@compiled
def _correct(p: Preintegrated, gyro_bias: Array, acc_bias: Array) -> Preintegrated:
    dtype, (p, gyro_bias, acc_bias) = _widen(p, gyro_bias, acc_bias)
    change = (p.bias_jacobian[..., :3] * (gyro_bias - p.gyro_bias)[..., None, :]).sum(-1)
    change += (p.bias_jacobian[..., 3:] * (acc_bias - p.acc_bias)[..., None, :]).sum(-1)
    moved = p.rotation.plus(change[..., :3]), p.velocity + change[..., 3:6], p.position + change[..., 6:]
    return broadcast(
        Preintegrated(*moved, p.duration, p.covariance, gyro_bias, acc_bias, p.bias_jacobian), dtype
    )


@compiled
def _predict(p: Preintegrated, rotation: Rotation, velocity: Array, position: Array, gravity: Array) -> Any:
    dtype, (p, rotation, velocity, position, gravity) = _widen(p, rotation, velocity, position, gravity)
    t = p.duration[..., None]
    position += (velocity + 0.5 * t * gravity) * t + rotation.apply(p.position)
    zeros = jnp.zeros_like(position[..., :1])
    velocity += t * gravity + rotation.apply(p.velocity)
    return [(x + zeros).astype(dtype) for x in ((rotation @ p.rotation).wxyz, velocity, position)]


@compiled
def _join(p: Preintegrated, q: Preintegrated) -> Preintegrated:
    dtype, (p, q) = _widen(p, q)
    q = _correct(q, p.gyro_bias, p.acc_bias)
    t, turn = q.duration[..., None], p.rotation.as_matrix()
    zero = jnp.zeros_like(q.covariance[..., :3, :3])
    one = zero + jnp.eye(3, dtype=zero.dtype)
    # How the errors of `p` and of `q` enter that of the whole.
    first = jnp.block(
        [
            [q.rotation.as_matrix().mT, zero, zero],
            [-_dot(turn, hat(q.velocity)), one, zero],
            [-_dot(turn, hat(q.position)), t[..., None] * one, one],
        ]
    )
    later = jnp.block([[one, zero, zero], [zero, turn + zero, zero], [zero, zero, turn + zero]])
    covariance = _dot(_dot(first, p.covariance), first.mT) + _dot(_dot(later, q.covariance), later.mT)
    whole = Preintegrated(
        p.rotation @ q.rotation,
        p.velocity + p.rotation.apply(q.velocity),
        p.position + t * p.velocity + p.rotation.apply(q.position),
        p.duration + q.duration,
        0.5 * (covariance + covariance.mT),
        p.gyro_bias,
        p.acc_bias,
        _dot(first, p.bias_jacobian) + _dot(later, q.bias_jacobian),
    )
    return broadcast(whole, dtype)
