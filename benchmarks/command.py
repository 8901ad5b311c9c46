"""`gimbax estimate` on real logs: its tilt against the device's own, and the time of each run."""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from _report import DATA, publish, table, versions
from scipy.spatial.transform import Rotation

LOGS = DATA / "logs"


def timed(folder, *words):
    environment = os.environ | {"JAX_COMPILATION_CACHE_DIR": folder}
    start = time.perf_counter()
    subprocess.run([sys.executable, "-m", "gimbax", *words], env=environment, check=True, capture_output=True)
    return time.perf_counter() - start


def estimate(log, folder):
    """The quaternions, and the seconds from start to exit."""
    output = Path(folder, "out.csv")
    seconds = timed(folder, "estimate", log, "-o", output)
    return np.loadtxt(output, skiprows=1, delimiter=",")[:, 1:5], seconds


def tilt_between(*quaternions):
    a, b = (Rotation.from_quat(q, scalar_first=True).inv().apply([0, 0, 1]) for q in quaternions)
    angles = np.arctan2(np.linalg.norm(np.cross(a, b), axis=1), (a * b).sum(axis=1))
    return np.degrees(np.sqrt(np.mean(angles**2)))


def main():
    if not LOGS.is_dir():
        print(f"Skipped: the real logs are not in {LOGS}")
        return
    devices = {
        "Xsens": ("xsens.txt", np.loadtxt(LOGS / "xsens.txt", skiprows=5, usecols=range(10, 14))),
        "x-IMU3": ("ximu3", np.loadtxt(LOGS / "ximu3/Quaternion.csv", skiprows=1, delimiter=",")[:, 1:]),
    }
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        for name, (log, own) in devices.items():
            ours, seconds = estimate(LOGS / log, folder)
            cache = "filled by the first" if rows else "empty"
            rows.append([name, len(ours), f"{tilt_between(ours, own):.2f}°", cache, f"{seconds:.1f}"])
        helping = timed(folder, "--help")
    method = (
        "`python benchmarks/command.py`: `gimbax estimate` with no options, from start to exit, on logs from "
        "scikit-kinematics (T. Haslwanter). The device's quaternion is an estimate too, not the truth. "
        f"`gimbax --help` takes {helping:.2f} s. "
    )
    header = ["Device", "Rows", "RMS tilt from the device's own", "Cache", "Seconds"]
    publish("command", table(header, rows), method + versions())


if __name__ == "__main__":
    main()
