"""Time and memory of `gx.io.read_imu` for each format, on a usual log and on one ten times as long.

The logs are written by the tests' own writers. Each reading runs in a process of its own.
"""

import gzip
import sys
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np
from reader import apart, peak_megabytes

sys.path.insert(0, str(Path(__file__).resolve().parent.parent))

RATE, USUAL = 200, 36_000  # three minutes
FORMATS = ["PX4 ULog", "ArduPilot, binary", "ArduPilot, text", "ROS 1 bag", "MCAP"]
FORMATS += ["Excel", "MATLAB", "HDF5", "Parquet", "JSON lines", "CSV in gzip"]


def write_log(path, form, rows):
    import h5py
    import polars as pl
    import scipy.io
    from rosbags.rosbag2 import StoragePlugin

    from tests.io import logs, vehicles

    m = logs.motion(rows, RATE)
    arrays = {"t": m.t, "gyr": m.gyr, "acc": m.acc}
    frame = pl.DataFrame(np.c_[m.t, m.gyr, m.acc], ["t", *logs.xyz("gyr_{}", "acc_{}").split(",")])
    match form:
        case "PX4 ULog":
            path.write_bytes(vehicles.ulog(vehicles.px4_topics(m)))
        case "ArduPilot, binary" | "ArduPilot, text":
            m = m._replace(gyr=m.gyr.round(6), acc=m.acc.round(6))
            path.write_bytes(vehicles.dataflash(vehicles.ardupilot_messages(m, 4.1), text="text" in form))
        case "ROS 1 bag" | "MCAP":
            topics = {"/imu/data": (m.t, {"gyr": m.gyr, "acc": m.acc, "quat": m.quat})}
            vehicles.bag(path, 2 if form == "MCAP" else 1, topics, storage_plugin=StoragePlugin.MCAP)
        case "Excel":
            with path.open("wb") as file:
                frame.write_excel(file)
        case "MATLAB":
            scipy.io.savemat(path, arrays, appendmat=False, do_compression=True)
        case "HDF5":
            with h5py.File(path, "w") as file:
                file.update(arrays)
        case "Parquet":
            frame.write_parquet(path)
        case "JSON lines":
            frame.write_ndjson(path)
        case _:
            path.write_bytes(gzip.compress(frame.write_csv(float_precision=6).encode(), 1))


def measure(path, rows):
    """Processor seconds and the growth of peak memory, the format's library's import included."""
    from gimbax.io import read_imu

    before, start = peak_megabytes(), time.process_time()
    with warnings.catch_warnings(action="ignore"):
        assert len(read_imu(path).times) == rows
    return time.process_time() - start, peak_megabytes() - before


def main():
    from _report import publish, table, versions  # here, so that not every process imports JAX

    lines = []
    for form in FORMATS:
        line = [form]
        for rows in (USUAL, 10 * USUAL):
            with tempfile.TemporaryDirectory() as folder:
                path = Path(folder, "log")
                apart(write_log, path, form, rows)
                size = sum(file.stat().st_size for file in Path(folder).rglob("*") if file.is_file())
                seconds, memory = apart(measure, path, rows)
            line += [f"{size / 1e6:.0f}", f"{seconds:.1f}", f"{memory:.0f}"]
        lines.append(line)
    header = [
        "Format",
        "3 min: file, MB",
        "Seconds",
        "Memory, MB",
        "30 min: file, MB",
        "Seconds",
        "Memory, MB",
    ]
    method = (
        f"`python benchmarks/formats.py`: an IMU at {RATE} Hz. The autopilots' logs also hold spare sensors, "
        "a magnetometer and an attitude at that rate, and GNSS. Processor seconds and the growth of the "
        "process's peak, the import of the format's library included. "
    )
    publish("formats", table(header, lines), method + versions("polars", "pyulog", "pymavlink", "rosbags"))


if __name__ == "__main__":
    main()
