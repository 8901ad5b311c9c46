"""The commands, their options and their help. Only the one that runs imports what does its work."""

from collections.abc import Callable
from importlib import import_module
from pathlib import Path
from typing import Any

import click

METHODS = ("kalman", "smoother", "mahony", "madgwick")

_FILE: dict[str, Any] = {"type": click.Path(path_type=Path), "metavar": "FILE"}
_VALUES = {
    "--topic": ("NAME", "The topic, message, sheet or file that holds the IMU, if there are several."),
    "--rate": ("HZ", "Samples a second, in place of the log's times."),
    "--time": ("COLUMN", "The time column, by name or by number from 1."),
    "--gyr": ("X,Y,Z", "The gyroscope's columns, or a word of their names. A minus reverses an axis."),
    "--acc": ("X,Y,Z", "The accelerometer's columns."),
    "--mag": ("X,Y,Z", "The magnetometer's columns, or 'none' to do without."),
    "--velocity": (
        "E,N,U",
        "The columns of GNSS velocity to the east, north and up, or 'none' to do without.",
    ),
    "--time-unit": ("UNIT", "Such as ms, or '1/32768 s'."),
    "--gyr-unit": ("UNIT", "Such as deg/s, or for raw counts '0.00875 deg/s'."),
    "--acc-unit": ("UNIT", "Such as g, or '1/16384 g'; -g if it points down at rest."),
    "--mag-unit": ("UNIT", "Such as uT."),
    "--velocity-unit": ("UNIT", "Such as km/h."),
    "--encoding": ("NAME", "The text encoding, if it is not found."),
}
_READING = [
    *(
        click.Option([flag], metavar=metavar, help=text, type=float if flag == "--rate" else str)
        for flag, (metavar, text) in _VALUES.items()
    ),
    click.Option(["--fixes"], help="A second file that holds the GNSS velocity, on the same clock.", **_FILE),
    click.Option(["--where"], metavar="COLUMN=VALUE", multiple=True, help="Read only the rows that match."),
    click.Option(["--skip-bad-rows"], is_flag=True, help="Leave out rows that cannot be read."),
]
_LOG = """LOG is a table of text, a PX4, ArduPilot or ROS log, an Excel, MATLAB, HDF5, Parquet, JSON or
.npz file, an archive of those, or a folder or several files with one for each sensor."""


class _Command(click.Command):
    """Runs the function of its own name in `module`, in float64."""

    module: str

    def invoke(self, ctx: click.Context) -> Any:
        import jax

        from gimbax._cli import cache

        if ctx.obj == "keep compilations":
            cache.enable()
        with jax.enable_x64(True):
            return getattr(import_module(f"gimbax._cli.{self.module}"), str(self.name))(**self.arguments(ctx))

    def arguments(self, ctx: click.Context) -> dict[str, Any]:
        return ctx.params


class _LogCommand(_Command):
    """Takes logs, and has the options for reading apart from its own."""

    def __init__(self, *arguments: Any, **settings: Any) -> None:
        super().__init__(*arguments, **settings)
        self.epilog = _LOG
        logs = click.Argument(["paths"], metavar="LOG...", nargs=-1, required=True, type=_FILE["type"])
        self.params += [logs, *_READING]

    def arguments(self, ctx: click.Context) -> dict[str, Any]:
        from gimbax._io.options import Options

        given, kinds = dict(ctx.params), ("time", "gyr", "acc", "mag", "velocity")
        options = Options.of(
            columns={kind: given.pop(kind) for kind in kinds},
            units={kind: given.pop(f"{kind}_unit") for kind in kinds},
            **{
                name: given.pop(name)
                for name in ("rate", "where", "encoding", "skip_bad_rows", "topic", "fixes")
            },
        )
        return given | {"options": options}

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        for title, shared in (("Options", False), ("Reading the log (most logs need none)", True)):
            options = [p for p in self.get_params(ctx) if isinstance(p, click.Option)]
            records = [option.get_help_record(ctx) for option in options if (option in _READING) == shared]
            with formatter.section(title):
                formatter.write_dl([record for record in records if record])


def _command(module: str, cls: type[_Command], **settings: Any) -> Callable[[Callable[[], None]], _Command]:
    def declare(function: Callable[[], None]) -> _Command:
        command = click.command(cls=cls, **settings)(function)
        command.module = module
        return command

    return declare


_table = click.option(
    "-o", "--output", help="The CSV table to write, - for standard output; or .aem, .xml or .tum.", **_FILE
)
_json = click.option("-o", "--output", required=True, help="The JSON file to write.", **_FILE)
_plot = click.option("--plot", help="A picture of the angles to write.", **_FILE)
_method = click.option(
    "--method",
    type=click.Choice(METHODS, case_sensitive=False),
    help="kalman, the default, never looks ahead; smoother uses the whole log.",
)
_params = click.option(
    "--params",
    "--calibration",
    multiple=True,
    help="A file from gimbax tune or gimbax calibrate. Repeat it to give both.",
    **_FILE,
)
_world = click.option(
    "--world",
    type=click.Choice(["enu", "ned"], case_sensitive=False),
    default="enu",
    help="The world's axes: east, north, up (the default), or north, east, down.",
)


@_command("demo", _Command)
@click.option("--plot", default="gimbax_demo.png", show_default=True, help="The picture to write.", **_FILE)
@click.option("--log", help="Save the simulated log too, to try the other commands on.", **_FILE)
@_method
@click.option("--seed", type=click.IntRange(0, 2**32 - 1), default=0, metavar="N", help="For another motion.")
def demo() -> None:
    """Simulate a sensor, estimate its attitude, and plot the result."""


@_command("logs", _LogCommand)
@_table
@_plot
@_method
@_params
@_world
@click.option(
    "--velocity-noise",
    type=click.FloatRange(0, 1000, min_open=True),
    metavar="M/S",
    help="The accuracy of the GNSS velocity; what the receiver states if not given.",
)
@click.option(
    "--velocity-delay",
    type=click.FloatRange(-10, 10),
    default=0.0,
    metavar="S",
    help="How late the fixes are stamped.",
)
@click.option("--lever-arm", metavar="X,Y,Z", help="Metres from the IMU to the antenna, in the IMU's axes.")
def estimate() -> None:
    """Estimate the attitude at each gyroscope sample.

    The table has the log's time in seconds, the quaternion from the sensor's axes to the world's, yaw,
    pitch and roll, the gyroscope's bias, and the uncertainty of tilt and heading. GNSS velocity in the log
    is used, and an attitude in it is plotted beside the estimate.
    """


@_command("logs", _LogCommand)
def inspect() -> None:
    """Show how a log is understood."""


@_command("logs", _LogCommand)
@_table
@_plot
@click.option(
    "--initial", metavar="YAW,PITCH,ROLL", default="0,0,0", help="Degrees at the start; 0,0,0 if not given."
)
@click.option("--params", "--calibration", multiple=True, help="A file from gimbax calibrate.", **_FILE)
def propagate() -> None:
    """Integrate the gyroscope alone.

    Nothing corrects the drift, so calibrate the bias first. An accelerometer is not needed; if LOG has
    one, it serves only to check the gyroscope's unit.
    """


@_command("convert", _Command, context_settings={"ignore_unknown_options": True})
@click.argument("words", metavar="NUMBERS... | FILE", nargs=-1, required=True)
@click.option("--from", "source", metavar="FORM", help="The form of the input, unless the file says it.")
@click.option("--to", "target", metavar="FORM", help="The form of the numbers or of a CSV table to write.")
@click.option("-o", "--output", help="Write here, not to the screen: .csv, .aem, .xml or .tum.", **_FILE)
@click.option("--columns", metavar="A,B,...", help="The table's columns, by name or by number from 1.")
@click.option("--segment", type=click.IntRange(0), metavar="N", help="One segment of an ephemeris, from 0.")
@click.option("--epoch", metavar="DATE", help="The date of time 0, for times that are not dates.")
@click.option("--frames", metavar="BODY,WORLD", help="The names of the frames to write.")
@click.option("--encoding", metavar="NAME", help="The file's text encoding, if it is not found.")
@click.option("--skip-bad-rows", is_flag=True, help="Leave out rows of a table that cannot be read.")
def convert() -> None:
    """Convert one attitude, or a file of them.

    CCSDS ephemerides, TUM and EuRoC trajectories and tables with a named quaternion need no --from. A FORM
    is a representation followed by its conventions, joined by colons. Defaults come first.

    \b
      quat        wxyz or xyzw
      euler       ZYX or any other: capitals or digits for moving axes, small letters for fixed
      davenport   three axes, as in 1,0,0/0,1,0/0,0,1; intrinsic or extrinsic
      matrix      row by row
      rotvec, axis-angle, gibbs, mrp, sixd

    \b
      deg or rad           for angles
      active or passive    body to world, or world to body
      enu or ned           the world's axes; state them on both sides or on neither
      flu or frd           the body's axes, likewise

    \b
      gimbax convert --from euler --to quat 30 -20 10
      gimbax convert --from quat:ned:frd --to euler:rad:enu:flu flight.csv -o angles.csv
      gimbax convert mission.aem -o mission.tum
    """


@_command("fitting", _LogCommand)
@_json
@click.option(
    "--truth",
    is_flag=True,
    help="Fit the gyroscope to a true attitude: a file of attitudes named after this flag, or else the "
    "log's columns qw, qx, qy, qz.",
)
@click.option("--no-soft-iron", is_flag=True, help="Fit hard iron alone, as for a vehicle that stays level.")
def calibrate() -> None:
    """Calibrate the gyroscope and the magnetometer.

    Record a minute or two, away from iron: lay the sensor down for a few seconds on each of its sides,
    and turn it right round each axis in between. What the motion cannot determine is left uncorrected.
    """


@_command("fitting", _LogCommand)
@_json
@click.option("--truth", multiple=True, help="A file of true attitudes. Repeat it for each LOG.", **_FILE)
@_method
@_params
@_world
@click.option(
    "--steps", type=click.IntRange(1), default=50, metavar="N", help="Optimiser steps; 50 if not given."
)
@click.option("--only", metavar="NAME,...", help="The parameters to fit; all but the delay if not given.")
def tune() -> None:
    """Fit an estimator's parameters to logs with ground truth.

    Each LOG is a recording of its own, or a folder of them. It needs the true attitude, from the
    sensor's axes to the world's: in columns such as qw, qx, qy, qz, or in a CCSDS ephemeris or a TUM or
    EuRoC trajectory on the same clock. If a column is named "scored" or "movement", only the rows in which
    it is 1 count. Use --mag none if the truth has no true north.
    """


COMMANDS: list[click.Command] = [demo, estimate, inspect, propagate, convert, calibrate, tune]
