"""`gimbax demo`."""

from pathlib import Path
from typing import Any

import jax
import numpy as np

import gimbax as gx
from gimbax._cli.output import (
    Columns,
    Outputs,
    check_picture,
    check_table,
    rounded,
    save_figure,
    working,
    write_table,
)
from gimbax._cli.running import estimate_log
from gimbax._cli.settings import Settings
from gimbax._estimation.estimate import Estimate
from gimbax._io.log import ImuLog
from gimbax._sensors.recording import Recording
from gimbax._tuning.scores import root_mean_square

_SECONDS, _RATE, _REST = 40, 100, 4


def demo(plot: Path, log: Path | None, method: str | None, seed: int) -> None:
    check_picture(plot, "--plot")
    check_table(log)
    outputs = Outputs(plot, log)
    estimator, description = Settings().method(method)
    with working("Simulating"):
        times, keys = np.arange(_SECONDS * _RATE) / _RATE, jax.random.split(jax.random.key(seed))
        turning, acceleration = gx.sensors.handheld(keys[0], times, rate=0.6, rest=_REST)
        from_level = turning[0].inv() @ turning
        recording = jax.device_get(gx.sensors.measure(keys[1], times, from_level, acceleration))
    outputs.note(
        "simulated",
        f"a consumer sensor at {_RATE} Hz: {_REST} s on a table, then {_SECONDS - _REST} s in a hand",
    )
    outputs.note("method", description)
    readings = {name: getattr(recording, name) for name in ("gyr", "acc", "mag")}
    result = estimate_log(ImuLog(times=times, **readings), estimator, "enu")
    _, heading, tilt = np.degrees(root_mean_square(result.rotation.wxyz, recording.truth.wxyz, None))
    outputs.note("RMS error", f"tilt {tilt:.2f}°, heading {heading:.2f}°")
    with outputs.drafts() as drafts, working("Drawing"):
        _draw(drafts[plot], recording, result)
        if log:
            write_table(drafts[log], [_columns(recording)])


def _draw(path: Path, recording: Recording, result: Estimate) -> None:
    import matplotlib.pyplot as plt

    figure = plt.figure(figsize=(12, 6), layout="constrained")
    figure.suptitle("A simulated sensor in a hand. World: x east, y north, z up", x=0.01, ha="left")
    left, right = figure.subfigures(1, 2, squeeze=False, width_ratios=(3, 2))[0]
    gx.plot.angles(recording.times, result, truth=recording.truth, axes=left.subplots(3, sharex=True))
    gx.plot.error(recording.times, result, recording.truth, axes=right.subplots(2, sharex=True))
    save_figure(figure, path)


def _columns(recording: Recording) -> Columns:
    groups: list[tuple[str, str, Any]] = [
        ("gyr_{} (rad/s)", "xyz", recording.gyr),
        ("acc_{} (m/s^2)", "xyz", recording.acc),
        ("mag_{} (uT)", "xyz", 1e6 * np.asarray(recording.mag)),
        ("true_q{}", "wxyz", recording.truth.wxyz),
    ]
    return [("time (s)", rounded(recording.times, 6))] + [
        (name.format(axis), rounded(column, 6))
        for name, axes, values in groups
        for axis, column in zip(axes, np.transpose(values), strict=True)
    ]
