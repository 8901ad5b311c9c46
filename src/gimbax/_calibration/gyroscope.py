"""Gyroscope bias, scale and misalignment."""

import math
from typing import Any

import numpy as np
from jaxtyping import ArrayLike, Float

from gimbax._calibration import strapdown
from gimbax._calibration.model import Calibration
from gimbax._calibration.report import Fit, advice, judge, per_axis, values
from gimbax._calibration.signals import (
    Series,
    Signal,
    read_attitude,
    read_rows,
    read_times,
    rms,
    thin,
    white_noise,
    without_zeros,
)
from gimbax._calibration.solver import FEWEST_WINDOWS, Data, Model, Solution, solve
from gimbax._objects.rotation import Rotation
from gimbax._representations import host

# What an uncalibrated consumer sensor can plausibly have: bias, matrix, delay, accelerometer bias and shape.
_SPREAD = np.repeat([0.1, 0.05, 0.02, 0.03, 0.02], [3, 9, 1, 3, 5])
_BIAS_LIMIT, _MATRIX_LIMIT = math.radians(0.1), 0.005
_MOST_WINDOWS = 128

Problem = dict[str, Any]  # the arguments of `solve`


def _activity(gyr: Signal, starts: np.ndarray, length: float) -> np.ndarray:
    return rms(gyr.means(starts, starts + length, 8) - np.median(gyr.rows, axis=0))


def _problem(model: Model, data: Data, gyr: Signal, length: float, activity: np.ndarray) -> Problem:
    """`data` starts with the gyroscope's means over the parts of windows that are `length` seconds long."""
    density = white_noise(gyr.rows) * math.sqrt(gyr.step)
    noise = density * math.sqrt(math.prod(data[0].shape[1:-1]) / length)
    return {
        "model": model,
        "data": data,
        "spread": _SPREAD if model is strapdown.against_gravity else _SPREAD[:13],
        # Well above the gyroscope's noise, which at rest the fit could remove by shrinking the scale.
        "floor": np.clip(10 * density, 1e-4, 3e-3) / math.sqrt(min(length, 1)),
        "activity": activity,
        "jitter": lambda rng, _: (rng.normal(data[0], noise), *data[1:]),
    }


def _with_gravity(gyr: Signal, acc: Signal) -> Problem:
    # The longer a window, the better the body's own acceleration averages out.
    for length in (10.0, 6.0, 4.0, 2.5, 1.5):
        starts = gyr.starts(length, length / 4, acc)
        if len(starts) >= 32:
            break
    starts = starts[thin(_activity(gyr, starts, length), _MOST_WINDOWS)]
    parts, gravity = 1024 if length > 6 else 512, np.median(np.linalg.norm(acc.rows, axis=1))
    later = starts + 0.5 * length / parts
    force = acc.means(later, later + length, parts) / gravity
    data = gyr.means(starts, starts + length, parts), force, np.full(len(starts), length)
    shaking = np.linalg.norm(force, axis=-1).std(-1)
    activity = np.c_[_activity(gyr, starts, length), shaking]
    return _problem(strapdown.against_gravity, data, gyr, length, activity) | {"overlap": 2}


def _with_attitude(gyr: Signal, attitude: Series) -> Problem:
    starts = attitude.starts(0.0, 1.0)
    first, last = attitude.nearest(starts), attitude.nearest(starts + 1)
    start, end = attitude.times[first], attitude.times[last]
    usable = np.flatnonzero((end > start) & (end < start + 4) & gyr.covers(start, end))
    usable = usable[thin(_activity(gyr, start[usable], 1.0), 4 * _MOST_WINDOWS)]
    first, last, start, end = first[usable], last[usable], start[usable], end[usable]
    turn = host.relative(attitude.rows[first], attitude.rows[last])
    data = gyr.means(start, end, 256), turn, end - start
    return _problem(strapdown.against_attitude, data, gyr, 1.0, _activity(gyr, start, 1.0)[:, None])


def _with_rate(gyr: Signal, rate: Signal) -> Problem:
    length = max(0.25, 2 * gyr.step, 2 * rate.step)
    starts = gyr.starts(length, length, rate)
    starts = starts[thin(_activity(gyr, starts, length), 16 * _MOST_WINDOWS)]
    ends = starts + length
    slope = (gyr.at(ends) - gyr.at(starts)) / length
    data = gyr.means(starts, ends)[:, 0], rate.means(starts, ends)[:, 0], slope
    return _problem(strapdown.against_rate, data, gyr, length, _activity(gyr, starts, length)[:, None])


def _at_rest(gyr: Signal, acc: Signal) -> np.ndarray:
    """The mean reading in each stretch of two seconds in which neither sensor changes."""
    starts = gyr.starts(2.0, 2.0, acc)
    rates, forces = gyr.means(starts, starts + 2, 8), acc.means(starts, starts + 2, 4)
    mean, up = rates.mean(1), forces.mean(1)
    steady = rms(rates - mean[:, None]) < math.radians(0.2)
    level = rms(forces - up[:, None]) < 0.004 * np.linalg.norm(up, axis=1)
    return mean[steady & level & (np.linalg.norm(mean, axis=1) < 0.1)]


def _solve_with_rest(problem: Problem, rests: np.ndarray) -> tuple[Solution, tuple[str, ...]]:
    """Gravity cannot show a bias about the vertical. Rest can, unless the motion contradicts it."""
    free = solve(**problem)
    if not len(rests):
        return free, ()
    centre, spread = np.zeros_like(_SPREAD), _SPREAD.copy()
    centre[:3] = np.median(rests, axis=0)
    scatter = 1.5 * np.median(abs(rests - centre[:3]), axis=0)
    spread[:3] = np.hypot(scatter, math.radians(0.02) / math.sqrt(len(rests)))
    if np.any(abs(free.value - centre)[:3] > np.maximum(5 * np.hypot(free.std, spread)[:3], _BIAS_LIMIT)):
        return free, ("The steady stretches disagree with the motion, and were not taken for rest.",)
    problem = problem | {"centre": centre, "spread": spread, "start": np.r_[centre[:3], free.value[3:]]}
    found = solve(**problem)
    std = np.r_[np.where(np.isinf(found.std[:3]), spread[:3], found.std[:3]), found.std[3:]]
    note = f"Took {2 * len(rests)} s of steady readings for rest"
    note += " (a slow, even turn about the vertical would look the same)."
    return found._replace(std=std), (note,)


def fit_gyroscope(
    times: Any,
    gyr: Float[ArrayLike, "T 3"],
    acc: Float[ArrayLike, "T 3"] | None = None,
    *,
    attitude: Rotation | None = None,
    rate: Float[ArrayLike, "T 3"] | None = None,
) -> Fit:
    """Fit a gyroscope's bias, scale and misalignment against one of `acc`, `attitude` and `rate`.

    A row of NaN is no reading, in any argument. The other sensor must share the gyroscope's axes to
    within some degrees, and its clock to within some hundredths of a second; `fit_mounting` finds more.

    Args:
        times: `(T,)` seconds or `datetime64`, evenly spaced or not.
        gyr: In rad/s, each the mean rate over the interval that ends at its time.
        acc: Specific force in any unit, when there is no reference. It need not be calibrated. Gravity
            must stay put as the gyroscope sees it, so the body should stay in about one place.
        attitude: A reference attitude of shape `(T,)`, from the sensor's axes to any fixed frame.
        rate: A reference rate in rad/s, in the sensor's axes.

    Returns:
        `gyro_bias` and `gyro_matrix`. A parameter that the motion does not determine is listed in
        `undetermined`, and corrects nothing.

    Raises:
        ValueError: If the readings are too few, or the sensors differ by more than calibration explains.
    """
    given = [name for name, x in (("acc", acc), ("attitude", attitude), ("rate", rate)) if x is not None]
    if len(given) != 1:
        raise ValueError(f"give exactly one of acc, attitude and rate, got {' and '.join(given) or 'none'}")
    times = read_times(times)
    signal = Signal("gyr", times, read_rows("gyr", gyr, len(times)))
    notes: tuple[str, ...] = ()
    if acc is not None:
        force = Signal("acc", times, without_zeros(read_rows("acc", acc, len(times))), instant=True)
        problem = _with_gravity(signal, force)
        found, notes = _solve_with_rest(problem, _at_rest(signal, force))
    else:
        if attitude is not None:
            reference = Series("attitude", times, read_attitude("attitude", attitude, len(times)))
            problem = _with_attitude(signal, reference)
        else:
            problem = _with_rate(signal, Signal("rate", times, read_rows("rate", rate, len(times))))
        found = solve(**problem)

    x, std = found.value, found.std
    if found.high_residual > 0.4 or np.any((abs(x) > np.maximum(0.3, 3 * std))[3:12]):
        raise ValueError(
            f"gyr and {given[0]} differ by more than a calibration explains: check that gyr is in rad/s, "
            "and that both have the same axes and clock (fit_mounting finds those)"
        )
    misalignments = [f"gyro_misalignment.{pair}" for pair in strapdown.OFF_DIAGONAL]
    parameters = (
        judge(per_axis("gyro_bias"), x[:3], std[:3], _BIAS_LIMIT, "rad/s")
        | judge(per_axis("gyro_scale"), x[3:6], std[3:6], _MATRIX_LIMIT, "1")
        | judge(misalignments, x[6:12], std[6:12], _MATRIX_LIMIT, "rad")
    )
    if (windows := len(problem["activity"])) < FEWEST_WINDOWS:
        summary = f"Gyroscope: too short, or too full of gaps, to be compared with {given[0]}."
    else:
        unit = "deg" if rate is None else "deg/s"
        summary = f"Gyroscope against {given[0]}: {windows} windows, "
        summary += f"typical residual {math.degrees(found.residual):.2g} {unit}."
    missing = "To determine the others, lay the sensor down for 10 s, then turn it both ways about each axis"
    missing += "." if acc is None else ", for two minutes, slowly, in one place and in many attitudes."
    used = values(parameters)
    calibration = Calibration(gyro_bias=used[:3], gyro_matrix=np.array(strapdown.gyro_matrix(used)))
    return Fit(calibration, parameters, (summary, *notes, *advice(parameters, missing)))
