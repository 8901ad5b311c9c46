"""`tune` and `calibrate`, and `estimate` with what they write."""

import re

import numpy as np
import polars as pl
import pytest

import gimbax as gx
from gimbax._cli import running
from tests.io.logs import G, motion, plain, table, write, xyz

m = motion()
SI = "t (s)," + xyz("g{} (rad/s)", "a{} (m/s^2)")
TRUTH = SI + ",qw,qx,qy,qz"
BIAS = np.array([0.01, -0.02, 0.03])


@pytest.fixture(autouse=True)
def _short_chunks(monkeypatch):
    monkeypatch.setattr(running, "CHUNK", 150)


def test_a_calibration_stops_the_drift(run, tmp_path):
    noise = np.random.default_rng(0).normal(size=(2, 1000, 3))
    write(tmp_path, table(SI, np.arange(1000) / 100, BIAS + 1e-3 * noise[0], [0, 0, G] + 0.02 * noise[1]))
    assert "not determined" in run("calibrate log.csv -o cal.json").stderr
    np.testing.assert_allclose(gx.calibration.load("cal.json").gyro_bias, BIAS, atol=3e-4)
    for option, yaw in (("", 17.2), ("--params cal.json", 0), ("--calibration cal.json", 0)):
        run(f"propagate log.csv -o out.csv {option}")
        assert pl.read_csv("out.csv")["yaw_deg"][-1] == pytest.approx(yaw, abs=0.7 if yaw else 0.1)


def test_a_calibration_in_another_unit_is_noticed(run, tmp_path):
    write(tmp_path, plain())
    gx.calibration.save("cal.json", gx.calibration.Calibration(hard_iron=[40e-6, 0, 0]))
    assert "less steady" in run("propagate log.csv --params cal.json").stderr


def test_tune_lowers_the_error_of_each_recording_in_a_folder(run, tmp_path):
    write(tmp_path / "logs", table(TRUTH, m.t, m.gyr + 3 * BIAS, m.acc, m.quat), "a.csv")
    np.savez("logs/b.npz", t=m.t, gyr=m.gyr - 3 * BIAS, acc=m.acc, quat=m.quat, movement=m.t > 1)
    said = run("tune logs --method mahony --steps 4 -o tuned.json").stdout
    changes = re.findall(r"tilt ([\d.]+)° to ([\d.]+)° in (\S+)", said)
    assert [name for *_, name in changes] == ["a.csv", "b.npz"]
    assert all(float(new) < 0.95 * float(old) for old, new, _ in changes)

    assert "mahony, with the parameters" in run("estimate logs/a.csv --params tuned.json -o out.csv").stdout
    found = gx.Rotation(pl.read_csv("out.csv")[:, 1:5].to_numpy())
    tilt = gx.estimators.errors(found, gx.Rotation(m.quat)).inclination
    assert np.degrees(np.sqrt(np.mean(np.square(tilt)))) == pytest.approx(float(changes[0][1]), abs=0.006)
    run("estimate logs/a.csv --params tuned.json --method kalman", fails="holds parameters for mahony")
    run("propagate logs/a.csv --params tuned.json", fails="takes only a calibration")
    run("estimate logs/a.csv --params tuned.json -o tuned.json", fails="tuned.json")


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        (table(SI, m.t, m.gyr, m.acc), "", "expected one true attitude"),
        (table(TRUTH, m.t, m.gyr, m.acc, m.quat), "--world ned", "see --world"),
        (table(TRUTH + ",scored", m.t, m.gyr, m.acc, m.quat, 0), "", "no scored row"),
        (table(TRUTH, m.t, m.gyr, m.acc, m.quat), "--only colour", "no parameter 'colour'"),
    ],
    ids=["no truth", "another world", "nothing scored", "unknown parameter"],
)
def test_tune_refuses(content, options, message, run, tmp_path):
    write(tmp_path, content)
    run(f"tune log.csv --method mahony -o tuned.json {options}", fails=message)


@pytest.mark.parametrize(
    "truth", [m.quat * [1, -1, -1, -1], m.quat[:, [1, 2, 3, 0]]], ids=["inverse", "xyzw"]
)
def test_the_convention_of_the_truth_is_checked_against_gravity(truth, run, tmp_path, monkeypatch):
    given = []
    monkeypatch.setattr(gx, "tune", lambda method, recordings, **_: given.extend(recordings) or method)
    write(tmp_path, table(TRUTH, m.t, m.gyr, m.acc, truth))
    assert "was read so" in run("tune log.csv --method mahony -o tuned.json").stderr
    np.testing.assert_allclose(given[0].truth.wxyz, m.quat, atol=1e-12)
