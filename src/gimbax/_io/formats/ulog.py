"""PX4's ULog: a table for each instance of the topics that bear on attitude."""

import io
import mmap
from contextlib import redirect_stdout
from pathlib import Path

from gimbax._extras import require
from gimbax._io.formats.arrays import ArrayTable
from gimbax._io.formats.opening import Opening, written_size

TOPICS = [
    *("sensor_combined", "vehicle_angular_velocity", "vehicle_acceleration", "vehicle_magnetometer"),
    *("sensor_gyro", "sensor_accel", "sensor_mag", "vehicle_attitude"),
    *("vehicle_gps_position", "vehicle_gnss", "sensor_gps", "sensor_gnss"),
]
_HEADER_BYTES = 16


def open_ulog(path: Path, opening: Opening) -> list[ArrayTable]:
    require("logs", "Reading a PX4 ULog", "pyulog")
    from pyulog import ULog

    with redirect_stdout(io.StringIO()), path.open("rb") as file:
        is_padded = (size := written_size(path)) < path.stat().st_size
        log = ULog(io.BytesIO(file.read(size)) if is_padded else file, TOPICS)
    if is_padded or log.file_corruption or not _ends_whole(path):
        opening.cut_short(path)
    # Named as ulog2csv names its files.
    return [ArrayTable(path, "PX4 ULog", d.data, f"{d.name}_{d.multi_id}") for d in log.data_list]


def _ends_whole(path: Path) -> bool:
    """Whether the last message ends with the file. Each starts with two bytes of size and one of type."""
    with path.open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as data:
        at, size = _HEADER_BYTES, len(data)
        while at + 3 <= size:
            at += 3 + data[at] + 256 * data[at + 1]
    return at == size
