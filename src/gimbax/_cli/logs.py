"""`gimbax inspect`, `estimate` and `propagate`."""

import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

import gimbax as gx
from gimbax._cli import advice
from gimbax._cli.output import (
    STANDARD_OUTPUT,
    Outputs,
    check_picture,
    check_table,
    save_figure,
    warn,
    working,
)
from gimbax._cli.reading import files_of, open_log
from gimbax._cli.results import deviations, write_attitudes, yaw_pitch_roll
from gimbax._cli.running import Receiver, estimate_log, propagate_log
from gimbax._cli.settings import Settings
from gimbax._estimation.estimate import Estimate
from gimbax._io.log import ImuLog
from gimbax._io.options import Options
from gimbax._objects.rotation import Rotation


def inspect(paths: Sequence[Path], options: Options) -> None:
    open_log(paths, options, Outputs(), needs_acc=False)


def estimate(
    paths: Sequence[Path],
    options: Options,
    output: Path | None,
    plot: Path | None,
    method: str | None,
    params: Sequence[Path],
    world: str,
    velocity_noise: float | None,
    velocity_delay: float,
    lever_arm: str | None,
) -> None:
    destination = _Destination([*paths, options.fixes], params, output, plot)
    outputs, settings = destination.outputs, Settings.load(params)
    estimator, description = settings.method(method)
    arm = None if lever_arm is None else _three_numbers(lever_arm, "--lever-arm takes x, y and z in metres")
    receiver = Receiver(velocity_noise, velocity_delay, arm)
    log = settings.corrected(open_log(paths, options, outputs)[0], outputs)
    is_aided = bool(receiver.observations(log, estimator, world, slice(1)))
    if not is_aided and (
        options.fixes
        or velocity_noise
        or velocity_delay
        or lever_arm
        or (log.velocity is not None and "velocity" in options.columns)
    ):
        reason = "the log has none" if log.velocity is None else "only --method kalman and smoother use it"
        raise ValueError(f"an option concerns the GNSS velocity, but {reason}")
    if is_aided:
        description += (
            f"; aided by GNSS velocity ± {receiver.noise_in(log):.2g} m/s (--velocity none does without)"
        )
    elif log.velocity is not None:
        description += "; it cannot use the GNSS velocity, as kalman and smoother do"
    outputs.note("method", description)
    axes = {"enu": "east, north, up", "ned": "north, east, down"}[world]
    heading = "yaw starts at zero and drifts" if log.mag is None else "north is magnetic north"
    outputs.note(
        "world", f"{axes}; {'north is true north, once the motion shows it' if is_aided else heading}"
    )
    if doubt := advice.about_field(log):
        warn(doubt)
    result = estimate_log(log, estimator, world, receiver)
    if doubt := advice.about_fixes(log, result.rejected):
        warn(doubt)

    wxyz = np.asarray(result.rotation.wxyz)
    if np.mean(np.abs(yaw_pitch_roll(wxyz[:: 1 + len(wxyz) // 1000])[:, 2]) > 135) > 0.9:
        other = "ned" if world == "enu" else "enu"
        outputs.note("world", f"roll stays near 180°; with --world {other} this sensor is right side up")
    logged = None
    if log.attitude is not None:
        own, label, difference = advice.beside(log.attitude, wxyz, world, is_aided or log.mag is not None)
        outputs.note("compared", difference)
        logged = own, label
    destination.write(log, result, f"{paths[0].resolve().name}: {description.partition(',')[0]}", logged)


def propagate(
    paths: Sequence[Path],
    options: Options,
    output: Path | None,
    plot: Path | None,
    initial: str,
    params: Sequence[Path],
) -> None:
    destination = _Destination(paths, params, output, plot)
    outputs, settings = destination.outputs, Settings.load(params)
    for path in settings.estimators:
        raise ValueError(f"{path} holds an estimator, and propagate takes only a calibration")
    start = Rotation.from_euler(
        "ZYX",
        _three_numbers(initial, "--initial takes yaw, pitch and roll in degrees, as in 90,0,-10"),
        degrees=True,
    )
    log = settings.corrected(
        open_log(paths, options.without("velocity"), outputs, needs_acc=False)[0], outputs
    )
    destination.write(log, propagate_log(log, start), f"{paths[0].resolve().name}: the gyroscope alone")


def _three_numbers(text: str, usage: str) -> np.ndarray:
    try:
        numbers = np.array(text.replace(",", " ").split(), float)
    except ValueError:
        numbers = np.zeros(0)
    if len(numbers) != 3 or not np.isfinite(numbers).all():
        raise ValueError(f"{usage}; not {text!r}")
    return numbers


def _draw(log: ImuLog, result: Estimate | Rotation, title: str, logged: tuple[np.ndarray, str] | None) -> Any:
    times = log.times - log.times[0] if log.time_offset else log.times
    figure = gx.plot.angles(log.times + log.time_offset, result, label=logged and "estimate", title=title)
    if logged:
        rows = ~np.isnan(logged[0][:, 0])
        gx.plot.angles(times[rows], Rotation(logged[0][rows]), label=logged[1], axes=figure.axes)
    return figure


class _Destination:
    """The table and the picture. If neither is named, the table goes into a pipe, but not onto a screen."""

    def __init__(
        self, logs: Sequence[Path | None], params: Sequence[Path], table: Path | None, picture: Path | None
    ) -> None:
        check_picture(picture, "--plot")
        check_table(table)
        if table is None and picture is None and not sys.stdout.isatty():
            table = STANDARD_OUTPUT
        self.table, self.picture = table, picture
        self.outputs = Outputs(table, picture, inputs=[*files_of(logs), *params])

    def write(
        self,
        log: ImuLog,
        result: Estimate | Rotation,
        title: str,
        logged: tuple[np.ndarray, str] | None = None,
    ) -> None:
        self._describe_end(result)
        with self.outputs.drafts() as drafts, working("Writing"):
            if self.table:
                write_attitudes(drafts[self.table], log, result)
            if self.picture:
                save_figure(_draw(log, result, title, logged), drafts[self.picture])
        if not self.outputs.paths:
            warn("nothing was saved: add -o attitude.csv, or --plot attitude.png")

    def _describe_end(self, result: Estimate | Rotation) -> None:
        rotation = result if isinstance(result, Rotation) else result.rotation
        yaw, pitch, roll = yaw_pitch_roll(np.asarray(rotation.wxyz)[-1:])[0]
        text = f"yaw {yaw:z.1f}°, pitch {pitch:z.1f}°, roll {roll:z.1f}°"
        if isinstance(result, Estimate):
            if result.covariance is not None:
                tilt, heading = np.degrees(deviations(np.asarray(result.covariance[-1])))
                text += f" (tilt ± {tilt:.2f}°, heading ± {heading:.2f}°)"
            text += f"; bias {', '.join(f'{x:z.2f}' for x in np.degrees(result.gyro_bias[-1]))} °/s"
        self.outputs.note("at the end", text)
