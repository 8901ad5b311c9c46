"""Fitting an estimator's parameters to recordings, by gradient."""

import dataclasses
import functools
import math
from collections.abc import Sequence
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from gimbax._estimation import driver, estimator, loops
from gimbax._estimation.estimator import Estimator, Setup, check_method, check_number
from gimbax._numerics.checks import float_dtype, working_dtype
from gimbax._numerics.times import time_steps
from gimbax._sensors.recording import Recording
from gimbax._tuning.scores import root_mean_square

Method = TypeVar("Method", bound=Estimator)

# The delay may have either sign, so it moves in steps of this many seconds and not by factors.
_DELAY_UNIT = 0.01
_LEAST_ERROR = 1e-6


def tune(
    method: Method,
    recordings: Recording | Sequence[Recording],
    *,
    parameters: Sequence[str] | None = None,
    steps: int = 50,
    learning_rate: float = 0.15,
    batch_size: int | None = None,
    heading_weight: float = 1.0,
    caution: float = 0.002,
    progress: bool = True,
) -> Method:
    """`method` with its parameters fitted to recordings with ground truth.

    Adam works on the logarithms of the parameters, and minimises the mean over the recordings of
    the logarithm of the root mean square error, so that each counts alike however hard it is. With a
    magnetometer both the total error and the inclination count; without, the inclination alone.

    Args:
        method: Any of `gx.estimators`, with the values to start from.
        recordings: One or more `gx.estimators.Recording`, of any lengths and rates.
        parameters: The names of those to fit. By default all, except `delay` and any that is zero.
        steps: The number of optimiser steps.
        learning_rate: About the largest relative change of a parameter in one step.
        batch_size: How many recordings each step uses, in turn. By default it uses all, and the
            result is then the best that was seen, which is never worse than `method`.
        heading_weight: The weight of the total error against the inclination; 0 ignores the heading.
        caution: What it costs to change a parameter by a factor of e, as a share of the error. It keeps
            those that the recordings say little about near their start.
        progress: Whether to show a progress bar on standard error.

    Returns:
        A method of the same class, with Python floats for the fitted parameters.
    """
    import optax
    from rich.console import Console
    from rich.progress import Progress, TextColumn

    check_method(method)
    names = _chosen(method, parameters)
    for name, count in (("steps", steps), ("batch_size", 1 if batch_size is None else batch_size)):
        if not isinstance(count, int | np.integer) or count < 1:
            raise ValueError(f"{name} must be a whole number from 1, got {count!r}")
    if not 0 < learning_rate < math.inf or not 0 <= caution < math.inf:
        raise ValueError(
            f"learning_rate must be positive and caution not negative: {learning_rate}, {caution}"
        )
    check_number("heading_weight", heading_weight)
    data = _prepared(recordings, heading_weight)
    delayed, longest = "delay" in names or bool(method.delay != 0), max(len(item[2]) for item in data)
    # A round length lets a later call reuse the compilation.
    longest = 1 << (longest - 1).bit_length() if longest < 1 << 16 else longest
    size = min(int(batch_size or len(data)), len(data))
    start = jax.tree.map(float, method)

    schedule = optax.cosine_decay_schedule(learning_rate, steps, 0.05)
    optimiser = optax.adam(schedule, b1=0.7, b2=0.95)
    change = np.zeros(len(names), np.float32)
    state, update = optimiser.init(change), jax.jit(optimiser.update)
    best, order = (math.inf, change), _in_turn(len(data))
    columns = *Progress.get_default_columns(), TextColumn("{task.fields[error]}")
    with Progress(*columns, console=Console(stderr=True), disable=not progress) as bar:
        task = bar.add_task(f"Tuning {type(method).__name__}", total=steps * size, error="")
        for step in range(steps):
            loss, gradient = 0.0, 2 * caution * change
            for index in (next(order) for _ in range(size)):
                value, slope = _loss_and_gradient()(
                    change, start, names, delayed, *_padded(longest, *data[index])
                )
                if not (np.isfinite(value) and np.isfinite(slope).all()):
                    raise ValueError(f"recording {index} gives an error that is not finite, in step {step}")
                # One recording on which the filter is close to failing must not steer the whole step.
                loss += float(value) / size
                gradient = gradient + np.asarray(slope, np.float32) / (
                    size * max(1.0, math.hypot(*np.asarray(slope)))
                )
                bar.advance(task)
            bar.update(task, error=f"error {math.degrees(math.exp(loss)):.3f}°")
            loss += caution * float(change @ change)
            best = (loss, change) if loss < best[0] or size < len(data) else best
            move, state = update(gradient.astype(np.float32), state)
            change = change + np.asarray(move)
    fitted = _changed(start, names, best[1].astype(np.float64), np)
    return dataclasses.replace(method, **{name: float(value) for name, value in fitted.items()})


def _chosen(method: Estimator, names: Sequence[str] | None) -> tuple[str, ...]:
    known = estimator.parameters(method)
    if names is None:
        names = [name for name, value in known.items() if name != "delay" and value != 0]
    names = tuple(dict.fromkeys([names] if isinstance(names, str) else names))
    if not names:
        raise ValueError("parameters must name at least one to fit")
    for name in names:
        if name not in known:
            raise ValueError(f"{type(method).__name__} has no parameter {name!r}; it has {', '.join(known)}")
        if name != "delay" and known[name] == 0:
            raise ValueError(f"{name} is fitted by factors, so it must start above zero")
    return names


def _in_turn(count: int) -> Any:
    """Indices without end, shuffled anew for each pass."""
    rng = np.random.default_rng(0)
    while True:
        yield from rng.permutation(count).tolist()


def _prepared(recordings: Any, heading_weight: float) -> list[tuple[Any, ...]]:
    """The last arguments of `_loss` for each recording, all of one form, so that they compile once."""
    recordings = [recordings] if isinstance(recordings, Recording) else list(recordings)
    if not recordings or not all(isinstance(r, Recording) for r in recordings):
        raise ValueError("recordings must be one or more gx.estimators.Recording")
    magnetic, data = any(r.mag is not None for r in recordings), []
    for index, r in enumerate(recordings):
        dtype = working_dtype(float_dtype(r.gyr, r.acc, r.mag))
        truth = np.array(r.truth.wxyz, dtype)
        if r.scored is not None:
            truth[np.asarray(r.scored) == 0] = np.nan
        if not np.isfinite(truth).all(-1).any(0).all():
            raise ValueError(f"recording {index} has no scored sample at which the truth is known")
        arrays = {"gyr": r.gyr, "acc": r.acc, "truth": truth}
        arrays |= {"mag": np.zeros(np.shape(r.gyr)) if r.mag is None else r.mag} if magnetic else {}
        steps = np.pad(time_steps(r.times, dtype), (1, 0))
        weight = 0.0 if r.mag is None else float(heading_weight)
        data.append((r.world, weight, steps, {name: np.asarray(x, dtype) for name, x in arrays.items()}))
    return data


def _padded(length: int, world: str, weight: float, steps: np.ndarray, arrays: Any) -> tuple[Any, ...]:
    """A recording with blank rows up to `length`, and the count of its own."""
    extra = length - len(steps)
    arrays = {
        name: np.concatenate([x, np.full((extra, *x.shape[1:]), np.nan, x.dtype)])
        for name, x in arrays.items()
    }
    return world, weight, np.pad(steps, (0, extra)), arrays, len(steps)


def _changed(start: Estimator, names: tuple[str, ...], change: Any, xp: Any) -> dict[str, Any]:
    return {
        name: start.delay + _DELAY_UNIT * x if name == "delay" else getattr(start, name) * xp.exp(x)
        for name, x in zip(names, change, strict=True)
    }


@functools.cache
def _loss_and_gradient() -> Any:
    # XLA's older emitters compile the many small loops on the CPU in half the time.
    older = loops.TRIED and jax.default_backend() == "cpu"
    options = {"xla_cpu_use_fusion_emitters": False} if older else None
    return jax.jit(jax.value_and_grad(_loss), static_argnums=(2, 3, 4), compiler_options=options)


def _loss(
    change: Array,
    start: Estimator,
    names: tuple[str, ...],
    delayed: bool,
    world: str,
    weight: Array,
    steps: Array,
    arrays: Any,
    count: Array,
) -> Array:
    method = dataclasses.replace(start, **_changed(start, names, change, jnp))
    readings, truth = {name: x for name, x in arrays.items() if name != "truth"}, arrays["truth"]
    setup = Setup.of(method, world, arrays)._replace(delayed=delayed)
    _, track = driver.run(method, setup, truth.shape[1:-1], steps.dtype, None, steps, readings, count)
    errors = root_mean_square(
        jnp.where(jnp.isfinite(truth).all(-1, keepdims=True), track.wxyz, 1), truth, None
    )
    total, inclination = (jnp.log(x + _LEAST_ERROR).mean() for x in (errors.total, errors.inclination))
    return (inclination + weight * total) / (1 + weight)
