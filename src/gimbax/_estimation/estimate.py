"""`estimate`: checks, times, batches and worlds, around any estimator."""

import math
from collections.abc import Sequence
from fractions import Fraction
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import ArrayLike, Float

from gimbax._estimation import driver, samples
from gimbax._estimation.builtin import check_sensors
from gimbax._estimation.driver import Log
from gimbax._estimation.estimator import Estimate, Estimator, check_method, check_rotation
from gimbax._estimation.kalman.filter import Kalman
from gimbax._estimation.observations import Attitude, Observation, as_observations, changed, frame_labels
from gimbax._numerics.checks import (
    as_array,
    check_shapes,
    float_dtype,
    is_concrete,
    poison,
    require,
    usual_promotion,
    working_dtype,
)
from gimbax._numerics.meshes import beside
from gimbax._numerics.times import as_times, seconds_between
from gimbax._objects.exporting import exportable
from gimbax._objects.rotation import Rotation
from gimbax._propagation.clock import Clock


@exportable
class State(eqx.Module):
    """Where a causal estimator stopped: an opaque pytree of fixed shapes, for `gx.estimate(state=...)`."""

    _time: Any  # the last, as three numbers that add up to it
    _carry: Any
    _problem: tuple[tuple[str, Any], ...] = eqx.field(static=True)


@usual_promotion()
def estimate(
    times: Any,
    gyr: Float[ArrayLike, "T *batch 3"],
    acc: Float[ArrayLike, "T *batch 3"] | None = None,
    mag: Float[ArrayLike, "T *batch 3"] | None = None,
    *,
    method: Estimator | None = None,
    world: str = "enu",
    attitude: Rotation | None = None,
    attitude_noise: Float[ArrayLike, "..."] = 0.01,
    state: State | None = None,
    observations: Sequence[Observation] = (),
    initial: Rotation | None = None,
) -> Estimate:
    """The attitude at every sample of an inertial sensor's log.

    The estimator starts itself, in any attitude, at rest or moving. A row with a NaN in it means
    that this sensor gave no reading then, as does a row of zeros in `acc` or `mag`. With neither
    `mag` nor an observation, yaw starts at zero and drifts.

    Args:
        times: `(T,)` seconds or `datetime64`, shared by the batch. Steps may be uneven or zero.
        gyr: Angular rate in rad/s: the mean since the gyroscope's previous reading.
        acc: Specific force in m/s², which points up at rest. Without it the model has no gravity.
        mag: The magnetic field, in any one unit. North is magnetic north, until an observation shows another.
        method: One of `gx.estimators`, or your own; `Kalman()` by default.
        world: `"enu"` (east, north, up) or `"ned"` (north, east, down). Without `acc`, any name.
        attitude: Short for one `gx.observations.Attitude` with a row for each sample.
        attitude_noise: Its standard deviation about each axis in radians: one number, or `(T, ...)`.
        state: The `state` of the previous chunk's result. Chunks give the same as one call.
        observations: Any of `gx.observations`, in that world. Readings outside `times` are not used.
        initial: The attitude to start from, if there is no `state`. By default the first readings give it.

    Returns:
        An `Estimate`. Under `jit`, times that run backwards or are too large for their dtype give NaN.

    >>> times = np.arange(201) / 100
    >>> gyr, acc = np.tile([0, 0, 0.5], (201, 1)), np.tile([0, 0, 9.81], (201, 1))
    >>> result = gx.estimate(times, gyr, acc, method=gx.estimators.Mahony())
    >>> result.rotation[-1].as_rotvec().round(3)
    Array([0., 0., 1.], dtype=float32)
    """
    method = Kalman() if method is None else method
    check_method(method)
    if state is not None:
        _check_continuable(state, method, initial)
    times, observations = as_times(times), as_observations(observations)
    if initial is not None:
        check_rotation("initial", initial)
    labelled = [x.rotation for x in observations if isinstance(x, Attitude)]
    labelled += [] if initial is None else [initial]
    labels = frame_labels(labelled, world)
    if attitude is not None:
        observations = (*observations, _shorthand(attitude, attitude_noise, len(times)))
        # Here a name of the user's own may stand for the world.
        labels = frame_labels([*labelled, attitude], world if attitude.target in ("enu", "ned") else None)
    log = checked(times, gyr, acc, mag, observations, world, initial, state)

    work = working_dtype(log.dtype)
    problem = {"method": type(method).__name__, "block": getattr(method, "block", None), "world": world}
    problem |= {"acc": acc is not None, "mag": mag is not None, "batch shape": log.batch, "dtype": work.name}
    problem |= {"observations": tuple(type(x).__name__ for x in observations)}
    if state is not None:
        _check_problem(state, problem)
    carry, track = driver.run(method, log, None if state is None else state._carry)
    state = (
        State(beside(carry, _pieces(times[-1], work)), carry, tuple(problem.items()))
        if method.causal
        else None
    )
    return Estimate(Rotation(track.wxyz, **labels), track.gyro_bias, track.covariance, state, *track[3:])


def checked(
    times: Any,
    gyr: Any,
    acc: Any,
    mag: Any,
    observations: Sequence[Observation],
    world: str,
    initial: Rotation | None = None,
    state: State | None = None,
) -> Log:
    """The arguments of `estimate` as the driver takes them."""
    check_sensors(world, acc, mag, observations)
    times, given = as_times(times), {"gyr": gyr, "acc": acc, "mag": mag}
    sensors = {name: as_array(name, x) for name, x in given.items() if x is not None or name == "gyr"}
    for name, x in sensors.items():
        if x.ndim < 2 or x.shape[0] != len(times) or x.shape[-1] != 3:
            raise ValueError(
                f"{name} must have shape ({len(times)}, ..., 3), a row for each time, got {x.shape}"
            )
    batches = {name: x.shape[1:-1] for name, x in sensors.items()}
    typed = [x for x in given.values() if not isinstance(x, list | tuple) or not all(map(is_concrete, x))]

    clocks, shared, rows = {}, [], []
    for k, observation in enumerate(observations):
        name = f"observations[{k}]"
        clocks[name] = clock = samples.own_times(observation, name)
        constants, fields = samples.split(observation, name, len(times if clock is None else clock))
        batches |= {f"{name}.{field}": jax.tree.leaves(x)[0].shape[1:-1] for field, x in fields.items()}
        typed += [observation.rotation] if isinstance(observation, Attitude) else []
        shared.append(constants)
        rows.append(fields)
    first = None
    if initial is not None:
        batches["initial"] = initial.shape
        first = jax.device_get(initial.wxyz)[None] if is_concrete(initial.wxyz) else initial.wxyz[None]
    batch, dtype = check_shapes(batches, dict.fromkeys(batches, ())), float_dtype(*typed)

    line = samples.timeline(times, _steps(times, state, working_dtype(dtype)), clocks, state is not None)
    readings = samples.Readings(sensors["gyr"], sensors.get("acc"), sensors.get("mag"), tuple(rows))
    return Log(line, readings, tuple(shared), first, np.int32(len(line.dt)), world, batch, dtype)


def _shorthand(attitude: Any, noise: Any, length: int) -> Attitude:
    check_rotation("attitude", attitude)
    if attitude.shape[:1] != (length,):
        raise ValueError(
            f"attitude must have shape ({length}, ...), a row for each time, got {attitude.shape}"
        )
    noise = as_array("attitude_noise", noise)
    if noise.shape[:1] not in ((), (length,)):
        raise ValueError(f"attitude_noise must be a number or have shape ({length}, ...), got {noise.shape}")
    if is_concrete(noise):
        noise = jax.device_get(noise)
        require((noise > 0) | (np.isnan(noise) & (noise.ndim > 0)), "attitude_noise", "is not positive")
    # Unlike the constructor, this takes a quaternion of zeros for no reading.
    return changed(
        object.__new__(Attitude),
        times=None,
        rotation=attitude,
        noise=noise[..., None] if noise.ndim else noise,
    )


def _steps(times: Any, state: State | None, dtype: Any) -> Any:
    """The seconds before each sample."""
    first = np.zeros(()) if state is None else _step_from(state._time, times[0], dtype)
    clock = Clock.of(times, dtype)
    steps = seconds_between(times[:-1], times[1:]) if is_concrete(times) else clock.steps()[1:]
    if is_concrete(steps) and is_concrete(first):
        return np.r_[first, steps]
    return jnp.concatenate([jnp.asarray(first, dtype)[None], jnp.asarray(steps, dtype)])


def _check_continuable(state: Any, method: Estimator, initial: Any) -> None:
    if not method.causal:
        raise ValueError(f"{type(method).__name__} needs the whole log at once, and takes no state")
    if not isinstance(state, State):
        raise ValueError(f"state must be the .state of an earlier result, got {type(state).__name__}")
    if initial is not None:
        raise ValueError("give initial or state, not both")


def _check_problem(state: State, problem: dict[str, Any]) -> None:
    for name, before in state._problem:
        if problem[name] != before:
            hint = "; give rows of NaN for a sensor that is silent" * (name in ("acc", "mag", "observations"))
            raise ValueError(
                f"state comes from a call with {name} {before!r}, and this has {problem[name]!r}{hint}"
            )


def _pieces(time: Any, dtype: Any) -> Any:
    """`time` in seconds as a sum of three numbers, which holds an epoch time even in float32."""
    if not is_concrete(time):
        high = time.astype(dtype)
        return jnp.stack([high, (time - high.astype(time.dtype)).astype(dtype), jnp.zeros((), dtype)])
    if time.dtype.kind in "mM":
        rest = Fraction(int(time.astype(f"{time.dtype.kind}8[ns]").astype(np.int64)), 10**9)
    else:
        rest = Fraction(time.item())
    pieces = np.zeros(3, dtype)
    for k in range(3):
        pieces[k] = float(rest)
        rest -= Fraction(float(pieces[k]))
    return pieces


def _step_from(before: Any, time: Any, dtype: Any) -> Any:
    """The seconds from the end of the previous chunk to `time`."""
    now = _pieces(time, dtype)
    if is_concrete(before) and is_concrete(now):
        step = math.fsum([*now.tolist(), *(-jax.device_get(before)).tolist()])
        require(step >= 0, "times", f"starts {-step:g} s before the end of the chunk that state comes from")
        return np.asarray(step)
    high, middle, low = now - before
    return poison(high + middle + low >= 0, high + middle + low)
