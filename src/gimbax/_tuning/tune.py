"""Fitting an estimator's parameters to recordings, by gradient."""

import dataclasses
import math
import warnings
from collections.abc import Sequence
from typing import Any, NamedTuple, TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from gimbax._estimation import driver, estimator
from gimbax._estimation.builtin import Builtin
from gimbax._estimation.driver import Log
from gimbax._estimation.estimate import checked
from gimbax._estimation.estimator import Estimator, check_method, check_number
from gimbax._estimation.kalman.parameters import RETIRED, Parameters, without_warnings
from gimbax._numerics.checks import check_option, working_dtype
from gimbax._sensors.recording import Recording
from gimbax._tuning.scores import root_mean_square, surprise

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
    objective: str = "error",
    truth_noise: float = 0.0,
) -> Method:
    """`method` with its parameters fitted to recordings with ground truth.

    Adam works on the logarithms of the parameters, and minimises the mean over the recordings of
    the logarithm of the root mean square error, so that each counts alike however hard it is. With a
    magnetometer or an observation both the total error and the inclination count; without, the
    inclination alone.

    Args:
        method: Any of `gx.estimators` or your own, with the values to start from.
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
        objective: `"error"`, or `"likelihood"` to maximise the density of the errors under the method's
            own covariance, which makes that honest as well as small.
        truth_noise: For the likelihood: the deviation of the truth about each axis, rad.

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
    check_number("truth_noise", truth_noise)
    check_option("objective", objective, ("error", "likelihood"))
    data = _prepared(recordings, heading_weight, truth_noise)
    size = min(int(batch_size or len(data)), len(data))
    start = jax.tree.map(lambda x: np.asarray(x) if isinstance(x, float) else x, method)
    start = eqx.tree_at(
        lambda m: [getattr(m, x) for x in names],
        start,
        [np.asarray(getattr(method, x), float) for x in names],
    )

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
                value, slope = _loss_and_gradient(change, start, names, objective, data[index])
                if not (np.isfinite(value) and np.isfinite(slope).all()):
                    raise ValueError(f"recording {index} gives an error that is not finite, in step {step}")
                # One recording on which the filter is close to failing must not steer the whole step.
                loss += float(value) / size
                gradient = gradient + np.asarray(slope, np.float32) / (
                    size * max(1.0, math.hypot(*np.asarray(slope)))
                )
                bar.advance(task)
            bar.update(
                task, error=f"error {math.degrees(math.exp(loss - 0.5 * (objective != 'error'))):.3f}°"
            )
            loss += caution * float(change @ change)
            best = (loss, change) if loss < best[0] or size < len(data) else best
            move, state = update(gradient.astype(np.float32), state)
            change = change + np.asarray(move)
    fitted = _changed(start, names, best[1].astype(np.float64), np)
    with without_warnings():
        return dataclasses.replace(method, **{name: float(value) for name, value in fitted.items()})


def _chosen(method: Estimator, names: Sequence[str] | None) -> tuple[str, ...]:
    numbers = float | int | np.number | np.ndarray | jax.Array
    known = {
        k: x for k, x in estimator.parameters(method).items() if isinstance(x, numbers) and np.ndim(x) == 0
    }
    retired = RETIRED if isinstance(method, Parameters) else {}
    if names is None:
        whole = () if isinstance(method, Builtin) else (int,)  # in a method of the user's these may be counts
        names = [
            k
            for k, x in known.items()
            if k not in ("delay", *retired) and x != 0 and not isinstance(x, whole)
        ]
    names = tuple(dict.fromkeys([names] if isinstance(names, str) else names))
    if not names:
        raise ValueError("parameters must name at least one to fit")
    for name in names:
        if name not in known:
            raise ValueError(f"{type(method).__name__} has no parameter {name!r}; it has {', '.join(known)}")
        if name in retired:
            warnings.warn(
                f"{name} no longer has an effect, so it stays as it is", FutureWarning, stacklevel=3
            )
        if name != "delay" and known[name] == 0:
            raise ValueError(f"{name} is fitted by factors, so it must start above zero")
    return names


def _in_turn(count: int) -> Any:
    """Indices without end, shuffled anew for each pass."""
    rng = np.random.default_rng(0)
    while True:
        yield from rng.permutation(count).tolist()


class _Case(NamedTuple):
    """A recording as the loss takes it."""

    log: Log
    truth: Any  # NaN where it does not count
    heading_weight: Any
    truth_noise: Any


def _prepared(recordings: Any, heading_weight: float, truth_noise: float) -> list[_Case]:
    """The recordings, of one length where they can be, so that they compile once."""
    recordings = [recordings] if isinstance(recordings, Recording) else list(recordings)
    if not recordings or not all(isinstance(r, Recording) for r in recordings):
        raise ValueError("recordings must be one or more gx.estimators.Recording")
    longest, data = max(len(r.truth) for r in recordings), []
    # A round length lets a later call reuse the compilation.
    longest = 1 << (longest - 1).bit_length() if longest < 1 << 16 else longest
    for index, r in enumerate(recordings):
        length = len(r.truth)

        def padded(x: Any, extra: int = 0 if r.observations else longest - length) -> Any:
            return None if x is None else np.pad(x, [(0, extra)] + [(0, 0)] * (np.ndim(x) - 1), "edge")

        log = checked(padded(r.times), padded(r.gyr), padded(r.acc), padded(r.mag), r.observations, r.world)
        dtype = working_dtype(log.dtype)
        truth = np.array(padded(r.truth.wxyz), dtype)
        truth[length:] = np.nan
        if r.scored is not None:
            truth[:length][np.asarray(r.scored) == 0] = np.nan
        if not np.isfinite(truth).all(-1).any(0).all():
            raise ValueError(f"recording {index} has no scored sample at which the truth is known")
        log = dataclasses.replace(log, count=log.count if r.observations else np.int32(length), dtype=dtype)
        weight = heading_weight if r.mag is not None or r.observations else 0
        data.append(_Case(log, truth, np.asarray(weight, dtype), np.asarray(truth_noise, dtype)))
    return data


def _changed(start: Estimator, names: tuple[str, ...], change: Any, xp: Any) -> dict[str, Any]:
    return {
        name: start.delay + _DELAY_UNIT * x if name == "delay" else getattr(start, name) * xp.exp(x)
        for name, x in zip(names, change, strict=True)
    }


@eqx.filter_jit
@eqx.filter_value_and_grad
def _loss_and_gradient(
    change: Any, start: Estimator, names: tuple[str, ...], objective: str, case: _Case
) -> Array:
    values = _changed(start, names, change, jnp)
    method = eqx.tree_at(lambda m: [getattr(m, name) for name in names], start, list(values.values()))
    _, track = driver.run(method, case.log)
    wxyz, weight = (
        jnp.where(jnp.isfinite(case.truth).all(-1, keepdims=True), track.wxyz, 1),
        case.heading_weight,
    )
    if objective == "likelihood":
        if track.covariance is None:
            raise ValueError(f"{type(method).__name__} has no covariance, and so no likelihood to fit")
        return surprise(wxyz, track.covariance, case.truth, case.truth_noise, jnp.sign(weight))
    errors = root_mean_square(wxyz, case.truth, None)
    total, inclination = (jnp.log(x + _LEAST_ERROR).mean() for x in (errors.total, errors.inclination))
    return (inclination + weight * total) / (1 + weight)
