"""What a simulation is given: a body, its start, the times and the torque from outside."""

from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array

from gimbax._numerics.checks import check_option, float_dtype, working_dtype
from gimbax._numerics.scaling import epsilon
from gimbax._objects.labels import Label
from gimbax._objects.rotation import Rotation, as_rotation
from gimbax._propagation.bodies.body import as_body
from gimbax._propagation.bodies.dynamics import Torque
from gimbax._propagation.clock import Clock
from gimbax._propagation.inputs import Function, as_samples, check_initial, common_batch, coordinates, finite
from gimbax._propagation.samples import windows
from gimbax._representations import quat


def check_run_options(keep: str, checkpoint: bool, warn: bool | None) -> None:
    """Check the options that every simulation has."""
    check_option("keep", keep, ("all", "last"))
    check_option("checkpoint", checkpoint, (True, False))
    check_option("warn", warn, (None, True, False))


def as_input(
    name: str, value: Any, clock: Clock, initial: Rotation, axes: Label, batches: Any, *sizes: int
) -> Function | Array | None:
    """Samples, or a function of the time and the state, that give vectors of `sizes[-1]`.

    The state is the attitude and then vectors of `sizes`, all of the shape that `batches` broadcast to.
    """
    if value is None:
        return None
    if not callable(value):
        samples = as_samples(name, coordinates(name, value, axes), len(clock), clock.dtype, sizes[-1])
        common_batch(**batches, **{name: samples.shape[1:-1]})
        return samples
    batch = common_batch(**batches)
    q, *vectors = (jax.ShapeDtypeStruct((*batch, size), clock.dtype) for size in (4, *sizes))
    t = jax.ShapeDtypeStruct((), clock.dtype)
    function = Function(value, name, axes, sizes[-1]).traced(t, initial._like(q), *vectors)  # type: ignore[arg-type]
    if function.uses[0]:
        clock.check_resolution(name)
    common_batch(**batches, **{name: function.batch})
    return function


class Scenario(eqx.Module):
    """The checked arguments of a simulation, and the torque that they give at any moment."""

    inertia: Array
    initial: Rotation
    omega: Array
    clock: Clock
    source: Function | Array | None
    axes: Label = eqx.field(static=True)
    dtype: Any = eqx.field(static=True)

    @staticmethod
    def of(
        body: Any, initial: Any, omega: Any, times: Any, torque: Any, others: Any = (), **batches: Any
    ) -> "Scenario":
        """Check the arguments. The arrays in `others` have a say in the dtype, and `batches` in the shape."""
        as_body(body)._check()
        check_initial(as_rotation("initial", initial))
        axes = body._axes(initial.source, initial.target)
        dtype = float_dtype(body.inertia, initial.wxyz, omega, None if callable(torque) else torque, others)
        clock = Clock.of(times, working_dtype(dtype))
        omega = finite("omega", coordinates("omega", omega, axes), (3,), clock.dtype)
        batches = {"body": body.shape, "initial": initial.shape, "omega": omega.shape[:-1]} | batches
        common_batch(**batches)
        source = as_input("torque", torque, clock, initial, axes, batches, 3)
        return Scenario(body.inertia, initial, omega, clock, source, axes, dtype)

    @property
    def steered(self) -> bool:
        """Whether the torque uses the attitude or the rate."""
        return isinstance(self.source, Function) and any(self.source.uses[1:])

    def samples(self, points: int) -> Any:
        """For each time, a window of `points` samples round the step that ends there, and its own sample."""
        source = self.source
        return (windows(source, self.clock, points), source) if isinstance(source, jax.Array) else None

    def start(self, *others: Array) -> tuple[Array, Array, Array]:
        """The attitude, rate and pace, with the batch shape and sharding of `others` and the torque too."""

        def spread(q: Array, w: Array, *others: Array) -> tuple[Array, Array]:
            zeros = jnp.zeros_like(sum(others, q[..., 0] + w[..., 0]))[..., None]
            return q + zeros, w + zeros

        q, w = spread(quat.normalize(self.initial.wxyz.astype(self.clock.dtype)), self.omega, *others)
        if self.source is not None:
            first = self.source[0] if isinstance(self.source, jax.Array) else None
            q, w = spread(q, w, self._at(self.clock[0].seconds, first, q, w)[..., 0])
        return q, w, jnp.zeros_like(w[..., :2])

    def _at(self, t: Array, sample: Any, q: Array, w: Array) -> Any:
        return self.source(t, self.initial._like(q), w) if isinstance(self.source, Function) else sample

    def torque(self, t: Array, samples: Any, q: Array, w: Array) -> Array | None:
        """At one of the times, whose row of `samples` is given."""
        return self._at(t, samples and samples[1], q, w)

    def during(self, t: Array, h: Array, samples: Any) -> Torque | None:
        """Within the step from `t`."""

        def torque(fraction: float, q: Array, w: Array) -> Array:
            # The ends of a step are read just inside it, so that a torque may jump at one of the times.
            now = t + fraction * h + (1 - 2 * fraction) * 2 * epsilon(t) * (abs(t) + h)
            return self._at(now, samples and samples[0](fraction), q, w)

        return None if self.source is None else torque

    def held(self, t: Array, samples: Any, q: Array, w: Array) -> Torque | None:
        """That of the start of the step from `t`, for all of it."""
        first = self._at(t, samples and samples[0](0.0), q, w)
        return None if self.source is None else lambda *_: first
