"""The protocol of an estimator, and what it returns."""

import abc
import dataclasses
from collections.abc import Sequence
from typing import Any, ClassVar

import equinox as eqx
import jax
import numpy as np
from jaxtyping import Array, ArrayLike, Float, Int

from gimbax._numerics.checks import as_array, is_concrete
from gimbax._objects.exporting import exportable
from gimbax._objects.rotation import Rotation


@exportable
class Estimate(eqx.Module):
    """The result of `gx.estimate`, with a row for each sample; or of one `step`, without that axis.

    Attributes:
        rotation: The attitude, from body to world coordinates, of shape `(T, ...)`.
        gyro_bias: What the gyroscope reads at rest, rad/s in body axes, `(T, ..., 3)`.
        covariance: Of the attitude's error as a rotation vector in world axes, rad², `(T, ..., 3, 3)`;
            `None` for a method that has none.
        state: What the next chunk or step continues from; `None` for a method that is not causal.
        log_likelihood: The log density of the observations' readings at each sample, given all that came
            before, `(T, ...)`. Its sum is that of the whole log. `None` without observations or a covariance.
        rejected: How many readings of each observation were too wild to use, `(T, ..., n)`; `None` likewise.
    """

    rotation: Rotation
    gyro_bias: Float[Array, "T *batch 3"]
    covariance: Float[Array, "T *batch 3 3"] | None
    state: Any = eqx.field(default=None, repr=False)
    log_likelihood: Float[Array, "T *batch"] | None = None
    rejected: Int[Array, "T *batch n"] | None = None


class Estimator(eqx.Module):
    """The base of the methods of `gx.estimate`. The leaves of a method are its tunable parameters.

    A subclass with `start` and `step` runs under `gx.estimate`, `score`, `gx.tune` and `vmap`.

    Attributes:
        delay: Seconds by which the sensor trails the clock. The built-in methods carry the attitude
            forward by this much at the latest rate.
        causal: Whether the method never looks ahead, and so can run by steps or chunks.
    """

    delay: float = eqx.field(default=0.0, kw_only=True)
    causal: ClassVar[bool] = True

    def __check_init__(self) -> None:
        check_number("delay", self.delay, signed=True)

    @abc.abstractmethod
    def start(self, world: str = "enu", initial: Rotation | None = None) -> Any:
        """The state of one unbatched sensor before any data: a pytree that `lax.scan` can carry.

        Args:
            world: As for `gx.estimate`.
            initial: The attitude to start from. By default the first readings give it.
        """

    @abc.abstractmethod
    def step(
        self,
        state: Any,
        dt: Float[ArrayLike, ""],
        gyr: Float[ArrayLike, "3"],
        acc: Float[ArrayLike, "3"] | None = None,
        mag: Float[ArrayLike, "3"] | None = None,
        observations: Sequence[Any] = (),
    ) -> Estimate:
        """The estimate at one sample, `dt` seconds after the last; go on from its `state`.

        The readings are as for `gx.estimate`, and `dt` is 0 for the first sample. Each observation
        holds one reading, which is NaN if there is none. Its `times`, if it has any, is the time of
        that reading less the sample's.
        """


def keyword(default: float) -> Any:
    """A parameter that is given by name only."""
    return eqx.field(default=default, kw_only=True)


def parameters(method: Estimator) -> dict[str, Any]:
    """The fields that are not static, by name."""
    fields = dataclasses.fields(method)
    return {field.name: getattr(method, field.name) for field in fields if not field.metadata.get("static")}


def check_method(method: Any) -> None:
    """Check that `method` is an estimator, and not its class or its name."""
    if not isinstance(method, Estimator):
        raise ValueError(f"method must be an estimator such as gx.estimators.Kalman(), got {method!r}")


def check_number(name: str, value: Any, *, signed: bool = False) -> None:
    """Check that `value` is one finite number, and not a negative one unless it is `signed`."""
    array = as_array(name, value)
    if array.shape != ():
        raise ValueError(f"{name} must be a single number, got shape {array.shape}")
    if is_concrete(array) and not (np.isfinite(number := jax.device_get(array)) and (signed or number >= 0)):
        raise ValueError(f"{name} must be finite{'' if signed else ' and not negative'}, got {value}")


def check_rotation(name: str, value: Any) -> None:
    """Check that `value` is a `Rotation`, since a bare array would leave its order in doubt."""
    if not isinstance(value, Rotation):
        raise ValueError(f"{name} must be a gx.Rotation, got {type(value).__name__}")
