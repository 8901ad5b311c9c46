"""`gimbax inspect`, `estimate` and `propagate`."""

import sys
from collections.abc import Sequence
from pathlib import Path

import click
import numpy as np

import gimbax as gx
from gimbax._cli.output import (
    FILE,
    STANDARD_OUTPUT,
    Outputs,
    check_picture,
    check_table,
    save_figure,
    warn,
    working,
)
from gimbax._cli.reading import files_of, log_command, open_log
from gimbax._cli.results import deviations, write_attitudes, yaw_pitch_roll
from gimbax._cli.running import estimate_log, propagate_log
from gimbax._cli.settings import Settings, method_option, params_option, world_option
from gimbax._estimation.estimate import Estimate
from gimbax._io.log import ImuLog
from gimbax._io.meaning.physics import unsteadiness
from gimbax._io.options import Options
from gimbax._objects.rotation import Rotation

_output_option = click.option(
    "-o", "--output", type=FILE, metavar="FILE", help="The CSV table to write; - for standard output."
)
_plot_option = click.option("--plot", type=FILE, metavar="FILE", help="A picture of the angles to write.")


@log_command
def inspect(paths: Sequence[Path], options: Options) -> None:
    """Show how a log is understood.

    LOG is a text table, a .npz archive, or a folder or several files with one for each sensor.
    """
    open_log(paths, options, Outputs(), needs_acc=False)


@log_command
@_output_option
@_plot_option
@method_option
@params_option
@world_option
def estimate(
    paths: Sequence[Path],
    options: Options,
    output: Path | None,
    plot: Path | None,
    method: str | None,
    params: Sequence[Path],
    world: str,
) -> None:
    """Estimate the attitude at each gyroscope sample.

    LOG is a text table, a .npz archive, or a folder or several files with one for each sensor.

    The table has the log's time in seconds, the quaternion from the sensor's axes to the world's, yaw,
    pitch and roll, the gyroscope's bias, and the uncertainty of tilt and heading.
    """
    destination = _Destination(paths, params, output, plot)
    outputs, settings = destination.outputs, Settings.load(params)
    estimator, description = settings.method(method)
    log = settings.corrected(open_log(paths, options, outputs)[0], outputs)
    outputs.note("method", description)
    axes = {"enu": "east, north, up", "ned": "north, east, down"}[world]
    heading = "yaw starts at zero and drifts" if log.mag is None else "north is magnetic north"
    outputs.note("world", f"{axes}; {heading}")
    if log.mag is not None and (spread := unsteadiness(log.mag)) > 0.2:
        warn(
            f"the strength of the magnetic field varies by {spread:.0%}, so the heading is doubtful: "
            "see gimbax calibrate, or use --mag none"
        )
    result = estimate_log(log, estimator, world)

    roll = yaw_pitch_roll(np.asarray(result.rotation.wxyz[:: 1 + len(log.times) // 1000]))[:, 2]
    if np.mean(np.abs(roll) > 135) > 0.9:
        other = "ned" if world == "enu" else "enu"
        outputs.note("world", f"roll stays near 180°; with --world {other} this sensor is right side up")
    destination.write(log, result)


@log_command
@_output_option
@_plot_option
@click.option(
    "--initial", metavar="YAW,PITCH,ROLL", default="0,0,0", help="Degrees at the start; 0,0,0 if not given."
)
@click.option(
    "--params",
    "--calibration",
    type=FILE,
    metavar="FILE",
    multiple=True,
    help="A file from gimbax calibrate.",
)
def propagate(
    paths: Sequence[Path],
    options: Options,
    output: Path | None,
    plot: Path | None,
    initial: str,
    params: Sequence[Path],
) -> None:
    """Integrate the gyroscope alone.

    Nothing corrects the drift, so calibrate the bias first. An accelerometer is not needed; if LOG has
    one, it serves only to check the gyroscope's unit.
    """
    destination = _Destination(paths, params, output, plot)
    outputs, settings = destination.outputs, Settings.load(params)
    for path in settings.estimators:
        raise ValueError(f"{path} holds an estimator, and propagate takes only a calibration")
    start = Rotation.from_euler("ZYX", _three_angles(initial), degrees=True)
    log = settings.corrected(open_log(paths, options, outputs, needs_acc=False)[0], outputs)
    destination.write(log, propagate_log(log, start))


def _three_angles(text: str) -> np.ndarray:
    try:
        angles = np.array(text.replace(",", " ").split(), float)
    except ValueError:
        angles = np.zeros(0)
    if len(angles) != 3 or not np.isfinite(angles).all():
        raise ValueError(f"--initial takes yaw, pitch and roll in degrees, as in 90,0,-10; not {text!r}")
    return angles


class _Destination:
    """The table and the picture. If neither is named, the table goes into a pipe, but not onto a screen."""

    def __init__(
        self, logs: Sequence[Path], params: Sequence[Path], table: Path | None, picture: Path | None
    ) -> None:
        check_picture(picture, "--plot")
        check_table(table)
        if table is None and picture is None and not sys.stdout.isatty():
            table = STANDARD_OUTPUT
        self.table, self.picture = table, picture
        self.outputs = Outputs(table, picture, inputs=[*files_of(logs), *params])

    def write(self, log: ImuLog, result: Estimate | Rotation) -> None:
        self._describe_end(result)
        with self.outputs.drafts() as drafts, working("Writing"):
            if self.table:
                write_attitudes(drafts[self.table], log, result)
            if self.picture:
                save_figure(gx.plot.angles(log.times + log.time_offset, result), drafts[self.picture])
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
