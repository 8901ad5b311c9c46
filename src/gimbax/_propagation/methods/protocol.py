"""What an integrator is."""

import abc
import dataclasses
from collections.abc import Callable
from typing import Any, ClassVar

import equinox as eqx
from jaxtyping import Array, ArrayLike, Float

from gimbax._objects.rotation import Rotation


@dataclasses.dataclass(frozen=True)
class Rate:
    """The angular velocity during one step, as an integrator is given it.

    `rate(fraction, rotation)` is the rate in body axes, of shape `(..., 3)`, at that part of the step
    (0 to 1) if the attitude there is `rotation`. Samples, functions and world axes all look alike.

    Attributes:
        uses_attitude: Whether `rotation` matters. If not, a method may skip predicting it.
    """

    _evaluate: Callable[[Any, Rotation], Array]
    uses_attitude: bool

    def __call__(self, fraction: Float[ArrayLike, ""], rotation: Rotation) -> Float[Array, "*batch 3"]:
        return self._evaluate(fraction, rotation)


class Integrator(eqx.Module):
    """The base of every method. A new one sets `order` and writes `step`.

    Attributes:
        order: The power of the step with which the error falls. Samples are interpolated by a
            polynomial through this many points, rounded up to an even number above 1.
        invariant: Set it if the step is built from `plus` and `@` alone, so that it does not depend
            on where the world's axes point. All steps are then taken at once wherever the rate does
            not use the attitude, which is many times faster.

    >>> class Heun(gx.integrators.Integrator):
    ...     order = 2
    ...     invariant = True
    ...
    ...     def step(self, rotation, rate, h):
    ...         first = rate(0.0, rotation)
    ...         second = rate(1.0, rotation.plus(h * first))
    ...         return rotation.plus(h * (first + second) / 2)
    >>> spin = lambda t, rotation: jnp.array([0, 0, 2 * t])
    >>> gx.propagate(gx.Rotation.identity(), spin, [0, 0.5, 1], method=Heun())[-1].as_rotvec().round(5)
    Array([0., 0., 1.], dtype=float32)
    """

    order: eqx.AbstractClassVar[int]
    invariant: ClassVar[bool] = False

    @abc.abstractmethod
    def step(self, state: Any, rate: Rate, h: Float[Array, ""], /) -> Any:
        """The state `h` seconds later. `h` may be zero.

        The state is a `Rotation` of any batch shape, unless `to_state` makes it something else.
        """

    def to_state(self, rotation: Rotation) -> Any:
        """The pytree that `step` carries, for this attitude."""
        return rotation

    def to_rotation(self, state: Any) -> Rotation:
        """The attitude of a state."""
        return state

    def _check_start(self, rotation: Rotation) -> None:
        """Refuse a concrete first attitude that the method cannot start from."""


def as_integrator(method: Any, default: Integrator) -> Integrator:
    """`method`, which must be an `Integrator`, or `default` for `None`."""
    if method is None:
        return default
    if not isinstance(method, Integrator):
        raise ValueError(f"method must be an Integrator such as gx.integrators.Magnus4(), got {method!r}")
    if not isinstance(method.order, int) or method.order < 1:
        raise ValueError(f"method.order must be a positive integer, got {method.order!r}")
    return method


def points_for(method: Integrator) -> int:
    """How many samples an interpolant needs to keep up with `method`."""
    return 1 if method.order == 1 else method.order + method.order % 2
