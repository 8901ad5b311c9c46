"""`preintegrate`: a span of inertial readings as one measurement."""

import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, ArrayLike, Float

from gimbax._numerics.backend.storing import stored
from gimbax._numerics.checks import (
    as_array,
    check_shapes,
    float_dtype,
    is_concrete,
    on_host,
    require,
    working_dtype,
)
from gimbax._numerics.times import seconds_between
from gimbax._objects.labels import Label, common_frame
from gimbax._objects.rotation import Rotation
from gimbax._objects.vector import Vector
from gimbax._propagation.clock import Clock
from gimbax._propagation.increments import propagate_increments
from gimbax._propagation.inputs import align, as_deviations, common_batch, compiled, coordinates, finite
from gimbax._propagation.preintegrated import Preintegrated, broadcast

# The two Gauss points of a step lie this part of it before and after its middle.
_SPREAD = math.sqrt(3) / 6


def preintegrate(
    times: Any,
    gyr: Float[ArrayLike, "T *batch 3"] | Vector,
    acc: Float[ArrayLike, "T *batch 3"] | Vector,
    *,
    gyro_bias: Float[ArrayLike, "*batch 3"] | Vector | None = None,
    acc_bias: Float[ArrayLike, "*batch 3"] | Vector | None = None,
    gyro_noise: float | Float[ArrayLike, "*batch 3"] = 0,
    acc_noise: float | Float[ArrayLike, "*batch 3"] = 0,
) -> Preintegrated:
    """Sum up a span of inertial readings as a change of attitude, velocity and position, with its covariance.

    The result does not depend on the state at the start, so an optimiser can move that state, and
    the biases, without integrating again. Each reading is taken as constant over the interval that
    ends at its time, which is of second order in the step. The first row is not used.

    Args:
        times: Seconds or `datetime64`, in order: `(T,)`, or `(T, ...)` if each span has its own. A
            repeated time adds nothing, so spans of unequal length are filled up with their last row.
        gyr: `(T, ..., 3)` rad/s. The frame of a `Vector` labels the result.
        acc: `(T, ..., 3)` specific force, m/s².
        gyro_bias: Subtracted from `gyr`.
        acc_bias: Subtracted from `acc`.
        gyro_noise: The density of white noise in rad/√s: one number, or one for each body axis.
        acc_noise: Likewise, in m/s/√s.

    Raises:
        ValueError: For a concrete time that runs backwards, a concrete reading that is not finite, or
            a negative noise. If traced, these give NaN.

    >>> push = gx.preintegrate([0, 1, 2], np.zeros((3, 3)), [[3, 0, 0]] * 3)
    >>> push.velocity.round(5), push.position.round(5)
    (Array([6., 0., 0.], dtype=float32), Array([6., 0., 0.], dtype=float32))
    """
    vectors = {"gyr": gyr, "acc": acc, "gyro_bias": gyro_bias, "acc_bias": acc_bias}
    frame: Label = None
    for x in vectors.values():
        frame = common_frame(frame, x.frame if isinstance(x, Vector) else None, "preintegrate")
    dtype = float_dtype(vectors)
    wide = working_dtype(dtype)
    arrays = {name: coordinates(name, x, frame) for name, x in vectors.items() if x is not None}
    steps = _steps(times, wide)
    readings = {name: _readings(name, arrays.pop(name), len(steps), wide) for name in ("gyr", "acc")}
    constants = {name: finite(name, x, (3,), wide) for name, x in arrays.items()} | {
        "gyro_noise": as_deviations("gyro_noise", gyro_noise, wide),
        "acc_noise": as_deviations("acc_noise", acc_noise, wide),
    }
    batch = common_batch(
        times=steps.shape[1:],
        **{name: x.shape[1:-1] for name, x in readings.items()},
        **{name: x.shape[:-1] for name, x in constants.items()},
    )
    return _integrate(frame, dtype, len(batch), steps, readings | constants)


def _steps(times: Any, dtype: Any) -> Any:
    """For each time, the step that ends there; the first is zero."""
    if not all(map(is_concrete, jax.tree.leaves(times))):
        if jnp.ndim(times := jnp.asarray(times)) < 2:
            return Clock.of(times, dtype).steps()
        return jax.vmap(lambda column: _steps(column, dtype), 1, 1)(times)
    times = np.asarray(on_host(times))
    if times.ndim < 2 or times.size:
        Clock.of(times[(..., *[0] * (times.ndim - 1))], dtype)  # checks their kind and their resolution
    require(np.isfinite(times), "times", "is not finite")
    steps = seconds_between(np.concatenate([times[:1], times[:-1]]), times)
    require(steps >= 0, "times", "runs backwards")
    return steps.astype(dtype)


def _readings(name: str, value: Any, count: int, dtype: Any) -> Array:
    array = as_array(name, value)
    check_shapes({name: array.shape}, {name: (..., 3)})
    if len(array) != count:
        raise ValueError(
            f"{name} must have shape ({count}, ..., 3), a row for each of times, got {array.shape}"
        )
    if is_concrete(array) and not (good := np.isfinite(on_host(array)))[1:].all():
        good[0] = True
        require(good.all(-1), name, "is not finite")
    return jnp.asarray(array, dtype)


class _Rest(NamedTuple):
    """Integrals from some time to the end of the span, in the first sample's axes.

    With `s` the time that is left, velocity and position are `∫ R a dt` and `∫ s R a dt`. An error `e`
    in `a` adds `(R e, s R e) dt` to them. One in the rate turns by `R e dt` all that is still to come.
    """

    duration: Float[Array, "*batch 1"]
    velocity: Float[Array, "*batch 3"]
    position: Float[Array, "*batch 3"]
    effects: Float[Array, "*batch 6 9"]  # of a steady error along each axis of the two sensors
    covariance: Float[Array, "*batch 9 9"]


def _gauss(after: Array, terms: Array) -> tuple[Array, Array]:
    """An integral up to the span's end from each Gauss point and from the step's start, given it `after`."""
    middle = after + 0.5 * (terms[0] + terms[1])
    from_points = jnp.stack([middle + 2 * _SPREAD * terms[1], middle - 2 * _SPREAD * terms[0]])
    return from_points, after + (terms[0] + terms[1])


def _prepend(variances: Array, rest: _Rest, start: Rotation, turn: Array, force: Array, h: Array) -> _Rest:
    """`rest` with the step before it. The first axis of what follows is the Gauss point."""
    rotation = start.plus(jnp.stack([(0.5 - _SPREAD) * turn, (0.5 + _SPREAD) * turn]))
    dt = 0.5 * h
    left, duration = _gauss(rest.duration, jnp.stack([dt, dt]))
    gain = dt * rotation.apply(force)
    speeding, velocity = _gauss(rest.velocity, gain)
    moving, position = _gauss(rest.position, left * gain)

    axes = rotation.as_matrix().mT + jnp.zeros_like(moving[..., None])
    of_gyr = [axes, jnp.cross(axes, speeding[..., None, :]), jnp.cross(axes, moving[..., None, :])]
    of_acc = [jnp.zeros_like(axes), axes, left[..., None] * axes]
    effects = stored(jnp.block([of_gyr, of_acc]))
    weights = dt * variances
    squares = (
        weights[..., k, None, None] * (point[..., k, :, None] * point[..., k, None, :])
        for point in effects
        for k in range(6)
    )
    steady = rest.effects + dt[..., None] * (effects[0] + effects[1])
    return _Rest(duration, velocity, position, steady, sum(squares, rest.covariance))


@compiled
def _integrate(frame: Label, dtype: Any, rank: int, steps: Array, given: dict[str, Array]) -> Preintegrated:
    gyro_bias, acc_bias = (given.get(name, jnp.zeros(3, steps.dtype)) for name in ("gyro_bias", "acc_bias"))
    h, gyr, acc = (align(x, rank)[1:] for x in (steps[..., None], given["gyr"], given["acc"]))
    turns, forces = h * (gyr - gyro_bias), acc - acc_bias
    path = propagate_increments(Rotation(jnp.array([1, 0, 0, 0], h.dtype)), turns, coning=False).wxyz
    variances = jnp.concatenate(jnp.broadcast_arrays(given["gyro_noise"], given["acc_noise"]), -1) ** 2

    blank = jnp.zeros_like((turns + forces).sum((0, -1)) + variances[..., 0])
    shapes = (1,), (3,), (3,), (6, 9), (9, 9)
    nothing = _Rest(*(jnp.expand_dims(blank, range(-len(x), 0)) + jnp.zeros(x, h.dtype) for x in shapes))
    step = jax.checkpoint(lambda rest, x: (_prepend(variances, rest, *x), None), prevent_cse=False)
    whole, _ = lax.scan(step, nothing, (Rotation(path[:-1]), turns, forces, h), reverse=True)

    def to_body_side(errors: Array) -> Array:
        """Rows of nine errors, with the rotation's taken from the first sample's axes to the last's."""
        turned = Rotation(path[-1][..., None, :]).apply(errors[..., :3], inverse=True)
        return jnp.concatenate([turned, errors[..., 3:]], -1)

    covariance = to_body_side(to_body_side(whole.covariance).mT)
    result = Preintegrated(
        rotation=Rotation(path[-1], source=frame, target=frame),
        velocity=whole.velocity,
        position=whole.position,
        duration=whole.duration[..., 0],
        covariance=0.5 * (covariance + covariance.mT),
        gyro_bias=gyro_bias,
        acc_bias=acc_bias,
        bias_jacobian=-to_body_side(whole.effects).mT,
    )
    return broadcast(result, dtype)
