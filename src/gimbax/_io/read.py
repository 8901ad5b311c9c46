"""Reading a sensor log."""

import os
import re
import warnings

import numpy as np

from gimbax._io.files import Paths, open_sources
from gimbax._io.formats.opening import Opening
from gimbax._io.log import ImuLog
from gimbax._io.meaning.assemble import assemble
from gimbax._io.options import Columns, Options, Where
from gimbax._io.report import Report


def read_imu(
    path: Paths,
    *,
    rate: float | None = None,
    time: str | int | None = None,
    gyr: Columns | None = None,
    acc: Columns | None = None,
    mag: Columns | None = None,
    time_unit: str | float | None = None,
    gyr_unit: str | float | None = None,
    acc_unit: str | float | None = None,
    mag_unit: str | float | None = None,
    where: Where | None = None,
    encoding: str | None = None,
    skip_bad_rows: bool = False,
    topic: str | None = None,
    velocity: Columns | None = None,
    velocity_unit: str | float | None = None,
    fixes: str | os.PathLike[str] | None = None,
) -> ImuLog:
    """Read a sensor log: a file, or a folder or list with a file for each sensor.

    The content tells the format: text tables, PX4 ULog, ArduPilot DataFlash, ROS bags and MCAP, Excel,
    MATLAB, HDF5, Parquet, JSON, `.npz`, or an archive of any of these.

    Columns and units are recognised from the header and checked against physics, so most logs need no
    option. Whatever was left out, or assumed without evidence, is issued as a `UserWarning`.

    Args:
        path: The log.
        rate: Samples a second. It replaces the log's times; a counter still shows where samples were lost.
        time: The time column, by name or by number from 1. With `rate` it is read as a counter of samples,
            and `"none"` ignores counters too.
        gyr: The gyroscope's x, y and z columns, by name or by number from 1, as a sequence or joined by
            commas. A minus sign reverses an axis. A single word chooses among several sensors.
        acc: Likewise for the accelerometer, or `"none"` to do without.
        mag: Likewise for the magnetometer, or `"none"`.
        time_unit: A unit such as `"ms"`, or a multiple such as `"1/32768 s"`. It overrules the header.
        gyr_unit: Likewise, such as `"deg/s"` or, for raw counts, `"0.00875 deg/s"`. A bare number is in SI.
        acc_unit: Likewise, such as `"1/16384 g"`. `"-g"` is for devices whose reading points down at rest.
        mag_unit: Likewise, such as `"uT"`.
        where: Columns and the values that a row must have, to choose one device of several: a mapping,
            or `"COLUMN=VALUE"`, or a list of those.
        encoding: The text encoding, where it is not found by itself.
        skip_bad_rows: Leave out rows that cannot be read, with a warning, instead of stopping.
        topic: The topic, message, sheet, group or file that holds the IMU to read, or a part of its name.
        velocity: The columns of GNSS velocity to the east, north and, if there is one, up; or `"none"`.
        velocity_unit: Such as `"km/h"`.
        fixes: A second file that holds the velocity, on the same clock.

    Raises:
        ImportError: If the format needs a library of the `logs` extra.
        ValueError: If the log cannot be read or understood. The message names the line and column of a
            bad cell, or the option that settles a doubt.

    >>> import pathlib, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "log.csv")
    ...     _ = path.write_text(
    ...         "t_ms,gx_dps,gy_dps,gz_dps,ax_g,ay_g,az_g\\n0,0,0,90,0,0,1\\n10,0,0,90,0,0,1\\n"
    ...     )
    ...     log = gx.io.read_imu(path)
    >>> log.times, log.gyr[0].round(4), log.acc[0]
    (array([0.  , 0.01]), array([0.    , 0.    , 1.5708]), array([0.     , 0.     , 9.80665]))
    """
    try:
        options = Options.of(
            rate=rate,
            columns={"time": time, "gyr": gyr, "acc": acc, "mag": mag, "velocity": velocity},
            units={
                "time": time_unit,
                "gyr": gyr_unit,
                "acc": acc_unit,
                "mag": mag_unit,
                "velocity": velocity_unit,
            },
            where=where,
            encoding=encoding,
            skip_bad_rows=skip_bad_rows,
            topic=topic,
            fixes=fixes,
        )
        log, _ = read(path, options)
    except ValueError as error:
        if flags := dict.fromkeys(re.findall(r"(?<!\S)--([a-z][a-z-]+)", str(error))):
            keywords = ", ".join(f"--{flag} is {flag.replace('-', '_')}=" for flag in flags)
            error.add_note(f"In Python, {keywords}")
        raise
    for text in log.warnings:
        warnings.warn(text, stacklevel=2)
    return log


def read(
    path: Paths, options: Options, *, needs_acc: bool = True, needs_truth: bool = False
) -> tuple[ImuLog, dict[str, np.ndarray]]:
    """The log, and with `needs_truth` its quaternions ("truth") and which of them count ("scored")."""
    report = Report()
    try:
        with Opening(report, encoding=options.encoding, skip_bad_rows=options.skip_bad_rows) as opening:
            sources = open_sources(path, opening)
            fixes = open_sources(options.fixes, opening) if options.fixes else []
            return assemble(sources, fixes, options, report, needs_acc=needs_acc, needs_truth=needs_truth)
    except OSError as error:
        raise ValueError(f"cannot read {error.filename}: {error.strerror}") from error
