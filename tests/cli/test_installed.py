"""The installed command, in a process of its own."""

import os
import subprocess
import sys
import sysconfig
from pathlib import Path

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

COMMAND = Path(sysconfig.get_path("scripts"), "gimbax")


def start(folder, *words):
    """Run with `folder` as the home, so that the compilation cache is in it."""
    environment = {name: value for name, value in os.environ.items() if not name.startswith(("JAX_", "XLA_"))}
    environment |= {"HOME": str(folder), "XDG_CACHE_HOME": str(folder / "cache")}
    return subprocess.run(words, cwd=folder, env=environment, capture_output=True, text=True, check=False)


def test_tilt_agrees_with_two_devices_and_the_second_log_compiles_nothing(data, tmp_path):
    logs, cached = data / "logs", []
    devices = {
        "xsens.txt": np.loadtxt(logs / "xsens.txt", skiprows=5, usecols=range(10, 14)),
        "ximu3": np.loadtxt(logs / "ximu3" / "Quaternion.csv", skiprows=1, delimiter=",")[:, 1:],
    }
    for name, device in devices.items():
        done = start(tmp_path, COMMAND, "estimate", logs / name, "-o", "out.csv")
        assert done.returncode == 0, done.stderr
        ours = np.loadtxt(tmp_path / "out.csv", skiprows=1, delimiter=",")[:, 1:5]
        a, b = (Rotation.from_quat(q, scalar_first=True).inv().apply([0, 0, 1]) for q in (ours, device))
        tilt = np.arctan2(np.linalg.norm(np.cross(a, b), axis=1), (a * b).sum(axis=1))
        assert np.degrees(np.sqrt(np.mean(tilt**2))) < 3
        cached.append(sorted(tmp_path.rglob("*-cache")))
    assert any(path.parent.name == "programs" for path in cached[0])
    assert cached[1] == cached[0]


def test_an_error_is_one_line(tmp_path):
    (tmp_path / "log.csv").write_bytes(bytes(range(256)) * 4)
    done = start(tmp_path, COMMAND, "inspect", "log.csv")
    assert done.returncode == 1
    assert done.stderr == "Error: log.csv is a binary file, not a table or a known format: export it as CSV\n"


@pytest.mark.parametrize("words", [[COMMAND, "--help"], ["-m", "gimbax", "estimate", "--help"]])
def test_help_waits_for_no_library(words, tmp_path):
    done = start(tmp_path, sys.executable, "-X", "importtime", *words)
    assert "Usage: gimbax" in done.stdout
    imported = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert "click" in imported
    assert not imported & {"jax", "numpy", "polars", "matplotlib"}


def test_run_as_a_module_it_reaches_the_library(tmp_path):
    done = start(tmp_path, sys.executable, "-m", "gimbax", "demo", "--method", "mahony")
    assert done.returncode == 0, done.stderr
    assert (tmp_path / "gimbax_demo.png").stat().st_size > 0


def test_a_missing_extra_is_one_line(tmp_path):
    script = "import sys; sys.modules['polars'] = None; from gimbax._cli.main import main; main()"
    done = start(tmp_path, sys.executable, "-c", script)
    assert done.returncode == 1
    assert done.stderr.count("\n") == 1
    assert "pip install" in done.stderr
