"""Readings of other sensors than the inertial ones: each is a residual and a noise."""

import abc
import dataclasses
from collections.abc import Sequence
from typing import Any, ClassVar, NamedTuple, TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from gimbax._estimation.estimator import check_number, check_rotation
from gimbax._numerics import algebra
from gimbax._numerics.checks import as_array, is_concrete, require
from gimbax._numerics.kernel import operation
from gimbax._numerics.packing import pack, unpack
from gimbax._numerics.scaling import unit
from gimbax._objects.exporting import exportable
from gimbax._objects.labels import FrameError
from gimbax._objects.rotation import Rotation
from gimbax._representations import group, hub, quat

Kind = TypeVar("Kind", bound="Observation")


class Moment(NamedTuple):
    """What the filter supposes of the body at the time of a reading.

    Attributes:
        rotation: From body to world coordinates.
        omega: The angular velocity in body axes, rad/s.
        velocity: The IMU's, in world axes and m/s; `None` without an accelerometer.
    """

    rotation: Rotation
    omega: Float[Array, "3"]
    velocity: Float[Array, "3"] | None


class Observation(eqx.Module):
    """The base of the observations of `gx.estimate`.

    A new kind is a subclass with a `residual`, which the filter differentiates. Its first field holds
    the readings, `(N, ..., k)` with NaN where there is none. Its field `noise` holds the deviation of
    the residual: one number, one for each component, `(N,)`, or `(N, ..., 1 or each component)`.
    Other fields are the same for all readings, unless the class names them in `per_reading`.

    Attributes:
        times: `(N,)`, on the clock of the samples. By default there is a row for each sample.
    """

    times: Any = eqx.field(default=None, kw_only=True)
    per_reading: ClassVar[tuple[str, ...]] = ()

    def __check_init__(self) -> None:
        if not hasattr(self, "noise"):
            raise TypeError(f"{type(self).__name__} must have a field of readings, and then one named noise")
        noise = as_array("noise", self.noise)
        if is_concrete(noise):
            noise = jax.device_get(noise)
            require((noise > 0) | (np.isnan(noise) & (noise.ndim > 0)), "noise", "is not positive")

    @abc.abstractmethod
    def residual(self, moment: Moment) -> Float[Array, " m"]:
        """What was read less what `moment` would give. Here the fields hold a single reading."""

    def _noise_sizes(self) -> tuple[int, ...] | None:
        """How many components `noise` may have, if that is known before the residual is traced."""
        return None


def _vectors(name: str, value: Any) -> Any:
    array = as_array(name, value)
    if array.shape[-1:] != (3,):
        raise ValueError(f"{name} must have shape (..., 3), got {array.shape}")
    return array


def _check_length(name: str, vectors: Any) -> None:
    if is_concrete(vectors):
        require((jax.device_get(vectors) != 0).any(-1), name, "is zero; give NaN where there is no reading")


@exportable
class Attitude(Observation):
    """A measured attitude, as from a star tracker, a camera or motion capture.

    Attributes:
        rotation: From body to world coordinates, `(N, ...)`. `gx.Rotation(wxyz)` takes NaN rows.
        noise: The deviation about each body axis, rad: one number, `(3,)`, `(N,)` or `(N, ..., 3)`.
    """

    rotation: Rotation
    noise: Float[ArrayLike, "..."]

    def __init__(self, rotation: Rotation, noise: Float[ArrayLike, "..."], *, times: Any = None) -> None:
        check_rotation("rotation", rotation)
        _check_length("rotation", rotation.wxyz)
        self.rotation, self.noise, self.times = rotation, as_array("noise", noise), times

    def residual(self, moment: Moment) -> Float[Array, "3"]:
        """The turn from the supposed attitude to the measured one, in body axes."""
        return group.minus(self.rotation.wxyz, moment.rotation.wxyz)

    def _noise_sizes(self) -> tuple[int, ...]:
        return 1, 3


@exportable
class Direction(Observation):
    """A known direction, seen in body axes: the sun, a star, or a modelled magnetic field.

    Attributes:
        body: What was seen, `(N, ..., 3)`, of any length.
        world: The same direction in world axes: `(3,)`, or a row for each reading.
        noise: The deviation about each axis across it, rad: one number, `(N,)` or `(N, ..., 1)`.
    """

    body: Float[ArrayLike, "N *batch 3"]
    world: Float[ArrayLike, "... 3"]
    noise: Float[ArrayLike, "..."]
    per_reading: ClassVar[tuple[str, ...]] = ("world",)

    def __init__(
        self,
        body: Float[ArrayLike, "N *batch 3"],
        world: Float[ArrayLike, "... 3"],
        noise: Float[ArrayLike, "..."],
        *,
        times: Any = None,
    ) -> None:
        self.body, self.world = _vectors("body", body), _vectors("world", world)
        _check_length("the direction body", self.body)
        _check_length("the direction world", self.world)
        self.noise, self.times = as_array("noise", noise), times

    def residual(self, moment: Moment) -> Float[Array, "2"]:
        """The angle between the seen and the supposed direction, along two axes across the seen one."""
        return _across(self.body, group.rotate(moment.rotation.wxyz, self.world, True))

    def _noise_sizes(self) -> tuple[int, ...]:
        return (1,)


@operation(seen=3, supposed=3)
def _across(seen: ArrayLike, supposed: ArrayLike) -> Array:
    a = unit(unpack(seen))
    first = unit(algebra.perpendicular(a))
    turn = hub.to_rotvec(quat.least_rotation(unpack(supposed), a))
    return pack([algebra.dot(turn, axis) for axis in (first, algebra.cross(a, first))])


@exportable
class Velocity(Observation):
    """The velocity of an antenna, as from a GNSS receiver. It needs an accelerometer.

    Attributes:
        world: In the world's axes, m/s, `(N, ..., 3)`.
        noise: The deviation along each of them, m/s: one number, `(3,)`, `(N,)` or `(N, ..., 3)`.
        lever_arm: From the IMU to the antenna, in body axes and metres.
        delay: Seconds by which each reading is older than its time says.
    """

    world: Float[ArrayLike, "N *batch 3"]
    noise: Float[ArrayLike, "..."]
    lever_arm: Float[ArrayLike, "3"] | None
    delay: Float[ArrayLike, ""]

    def __init__(
        self,
        world: Float[ArrayLike, "N *batch 3"],
        noise: Float[ArrayLike, "..."],
        *,
        times: Any = None,
        lever_arm: Float[ArrayLike, "3"] | None = None,
        delay: Float[ArrayLike, ""] = 0.0,
    ) -> None:
        check_number("delay", delay, signed=True)
        if lever_arm is not None:
            lever_arm = as_array("lever_arm", lever_arm)
            if lever_arm.shape != (3,):
                raise ValueError(f"lever_arm must have shape (3,), got {lever_arm.shape}")
            if is_concrete(lever_arm):
                require(np.isfinite(jax.device_get(lever_arm)), "lever_arm", "is not finite")
        self.world, self.noise, self.times = _vectors("world", world), as_array("noise", noise), times
        self.lever_arm, self.delay = lever_arm, delay

    def residual(self, moment: Moment) -> Float[Array, "3"]:
        """The measured velocity less that of the antenna."""
        if self.lever_arm is None:
            return self.world - moment.velocity  # type: ignore[operator, return-value]
        swing = moment.rotation.apply(jnp.cross(moment.omega, self.lever_arm))
        return self.world - moment.velocity - swing  # type: ignore[operator]

    def _noise_sizes(self) -> tuple[int, ...]:
        return 1, 3


def changed(observation: Kind, **fields: Any) -> Kind:
    """`observation` with other fields, which are not checked."""
    result = object.__new__(type(observation))
    vars(result).update(vars(observation), **fields)
    return result


def row_fields(observation: Observation) -> list[str]:
    """The names of the fields that may have a row for each reading; the readings themselves come first."""
    return [dataclasses.fields(observation)[1].name, *observation.per_reading, "noise"]


def as_observations(observations: Any) -> tuple[Observation, ...]:
    """One observation or a sequence of them, as a tuple."""
    items = tuple(observations) if isinstance(observations, list | tuple) else (observations,)
    for k, item in enumerate(items):
        if not isinstance(item, Observation):
            raise ValueError(f"observations[{k}] must be one of gx.observations, got {type(item).__name__}")
    return items


def frame_labels(rotations: Sequence[Rotation], world: str | None) -> dict[str, str | None]:
    """The labels that these attitudes agree on. Any target must be `world`, if that is given."""
    labels = {}
    for side in ("source", "target"):
        names = sorted({getattr(r, side) for r in rotations} - {None})
        if len(names) > 1:
            raise FrameError(
                f"the attitudes must share their {side} frame, got {names[0]!r} and {names[1]!r}"
            )
        labels[side] = names[0] if names else None
    if world is not None and labels["target"] not in (None, world):
        raise FrameError(f"attitude leads to the frame {labels['target']!r}, but world is {world!r}")
    return labels
