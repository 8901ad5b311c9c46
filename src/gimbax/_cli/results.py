"""The table of attitudes that `estimate` and `propagate` write."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
import polars as pl

from gimbax._cli.output import EPHEMERIDES, Columns, rounded, write_table
from gimbax._cli.running import CHUNK
from gimbax._estimation.estimate import Estimate
from gimbax._io import quaternions
from gimbax._io.attitudes import files
from gimbax._io.attitudes.log import AttitudeLog
from gimbax._io.attitudes.trajectories import RESULT_COLUMNS, seconds_as_text
from gimbax._io.log import ImuLog
from gimbax._io.report import Report
from gimbax._objects.rotation import Rotation


def write_attitudes(path: Path, log: ImuLog, result: Estimate | Rotation) -> None:
    """One row for each time of the log."""
    if path.suffix.lower() not in EPHEMERIDES:
        write_table(path, _blocks(log, result))
        return
    rotation = result if isinstance(result, Rotation) else result.rotation
    wxyz, epoch = np.array(rotation.wxyz), np.datetime64(log.time_offset * 10**9, "ns")
    quaternions.align_signs(wxyz)
    files.write(path, AttitudeLog(times=log.times, wxyz=wxyz, epoch=epoch, target=rotation.target), Report())


def _blocks(log: ImuLog, result: Estimate | Rotation) -> Iterator[Columns]:
    wxyz = np.array((result if isinstance(result, Rotation) else result.rotation).wxyz)
    wxyz *= -1 if wxyz[0, 0] < 0 else 1
    quaternions.align_signs(wxyz)
    for start in range(0, len(wxyz), CHUNK):
        rows = slice(start, start + CHUNK)
        cells = [_seconds(log.times[rows], log.time_offset)]
        cells += [rounded(column, 12) for column in wxyz[rows].T]
        cells += [rounded(column, 8) for column in yaw_pitch_roll(wxyz[rows]).T]
        columns = list(zip(RESULT_COLUMNS, cells, strict=True))
        if isinstance(result, Estimate):
            bias = np.asarray(result.gyro_bias[rows])
            extra = {f"bias_{axis}_deg_s": bias[:, i] for i, axis in enumerate("xyz")}
            if result.covariance is not None:
                tilt, heading = deviations(np.asarray(result.covariance[rows]))
                extra |= {"tilt_std_deg": tilt, "heading_std_deg": heading}
            columns += [(name, rounded(np.degrees(values), 6)) for name, values in extra.items()]
        yield columns


def yaw_pitch_roll(wxyz: np.ndarray) -> np.ndarray:
    """In degrees."""
    return np.degrees(quaternions.yaw_pitch_roll(wxyz))


def deviations(covariance: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The expected RMS error of the tilt and of the heading, in radians."""
    return np.sqrt(covariance[..., 0, 0] + covariance[..., 1, 1]), np.sqrt(covariance[..., 2, 2])


def _seconds(times: np.ndarray, offset: int) -> pl.Series:
    """`offset + times` to the nanosecond, which a float cannot hold for Unix time."""
    if not offset:
        return rounded(times, 9)
    whole = np.floor(times)
    return seconds_as_text(whole.astype(np.int64) + offset, np.round((times - whole) * 1e9).astype(np.int64))
