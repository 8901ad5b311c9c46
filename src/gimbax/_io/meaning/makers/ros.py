"""The messages of a ROS bag, which are in SI units and east, north, up (REP 103 and 145)."""

import re

import numpy as np

from gimbax._io.formats.arrays import ArrayTable
from gimbax._io.formats.ros.bags import FORM
from gimbax._io.meaning import physics
from gimbax._io.meaning.names import vector
from gimbax._io.meaning.tables import Table
from gimbax._io.options import Options
from gimbax._io.report import Report

# An IMU inside another instrument is seldom the vehicle's.
_INSTRUMENT = re.compile(
    r"cam|zed|realsense|oak|d4\d\d|t265|lidar|livox|ouster|\bos\d?[_/]|velodyne|hesai|gimbal"
)
_FIXED = (
    {"header.stamp": "header stamp (ns)", "received": "time received (ns)"}
    | vector("magnetic_field.{}", "magnetometer {} (T)")
    | vector("vector.{}", "raw magnetometer {}")
    | {
        f"{twist}.linear.{axis}": f"velocity {way} (m/s)"
        for twist in ("twist", "twist.twist")
        for axis, way in zip("xyz", ("east", "north", "up"), strict=True)
    }
)


def _field(source: ArrayTable, name: str) -> np.ndarray:
    columns = [
        c.to_numpy() for n, c in zip(source.names, source.columns, strict=True) if n.startswith(f"{name}.")
    ]
    return np.nan_to_num(np.stack(columns, axis=1)) if columns else np.zeros((1, 3))


def restate(tables: list[Table], options: Options, report: Report) -> None:
    """A driver leaves zeros in the fields of `Imu` that it does not measure."""
    order = []
    for table in tables:
        source = table.source
        if source.form != FORM or not isinstance(source, ArrayTable):
            continue
        gyr, acc, orientation = (
            _field(source, n) for n in ("angular_velocity", "linear_acceleration", "orientation")
        )
        meanings = _FIXED | vector("angular_velocity.{}", "gyroscope {} (rad/s)")
        if acc.any():
            in_g = 0.8 < physics.typical_length(acc) < 1.25 and not physics.is_centred(acc)
            meanings |= vector("linear_acceleration.{}", "accelerometer {}" + " (m/s²)" * (not in_g))
        if np.ptp(orientation, axis=0).any() or orientation[0, :3].any():
            meanings |= {f"orientation.{axis}": f"q{axis}" for axis in "wxyz"}
        table.restate(meanings)
        table.world = "unknown"
        inside = bool(_INSTRUMENT.search(table.topic.lower()))
        usual = re.search(r"(^|/)imu(/data)?$", table.topic) is not None
        order.append(
            (
                (not gyr.any(), inside, not acc.any(), not usual, -len(gyr), len(table.topic), table.topic),
                table,
            )
        )
    order.sort(key=lambda entry: entry[0])
    for rank, (_, table) in enumerate(order):
        table.rank = rank
    imus = [table.topic for (still, *_), table in order if not still]
    if len(imus) > 1 and options.topic is None and "gyr" not in options.columns:
        report.warn(
            f"a bag does not say which IMU is the primary; assumed {imus[0]}. --topic chooses another"
        )
