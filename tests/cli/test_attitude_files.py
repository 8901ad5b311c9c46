"""Ephemerides and trajectories in `convert`, as the output of `estimate`, and as the truth for fitting."""

import numpy as np
import polars as pl
import pytest
from scipy.spatial.transform import Rotation

import gimbax as gx
from gimbax._cli import running
from tests.io.logs import EPOCH, motion, table, ticks, write, xyz
from tests.io.vehicles import in_ned

m = motion()
DATE = np.datetime64(EPOCH, "s")


@pytest.fixture(autouse=True)
def _files(tmp_path, monkeypatch):
    monkeypatch.setattr(running, "CHUNK", 150)
    truth = gx.Rotation(m.quat, source="SC_BODY_1", target="ICRF")
    gx.io.write_attitude(tmp_path / "a.aem", m.t, truth, omega=m.gyr, epoch=DATE)
    gx.io.write_attitude(tmp_path / "a.tum", m.t, truth, position=m.acc, epoch=DATE)
    gx.io.write_attitude(tmp_path / "a.csv", m.t, truth, omega=m.gyr, epoch=DATE)
    ns = ticks(m.t, 1e9, EPOCH * 10**9)
    euroc = (
        f"#timestamp,{xyz('p_RS_R_{} [m]')},{xyz('q_RS_{} []', axes='wxyz')},{xyz('b_w_RS_S_{} [rad s^-1]')}"
    )
    write(tmp_path, table(euroc, ns, m.acc, m.quat, 0, 0, 0), "euroc.csv")
    write(tmp_path, table(f"t,{xyz('g{}', 'a{}')},qw,qx,qy,qz", ns, m.gyr, m.acc, 1, 0, 0, 0))


def assert_holds(path, wxyz):
    log = gx.io.read_attitude(path)
    assert log.epoch == DATE
    np.testing.assert_allclose(log.times, m.t, atol=1e-9)
    np.testing.assert_allclose(np.abs((log.wxyz * wxyz).sum(axis=1)), 1, atol=1e-12)
    return log


def test_convert_carries_what_each_format_can_hold(run):
    run("convert a.aem -o b.xml")
    run("convert b.xml -o c.csv")
    np.testing.assert_allclose(assert_holds("c.csv", m.quat).omega, m.gyr, atol=1e-12)
    assert "cannot hold omega" in run("convert b.xml -o d.tum").stderr
    assert assert_holds("d.tum", m.quat).target == "ICRF"
    assert run("convert euroc.csv").stdout.startswith(
        "time_s,qw,qx,qy,qz,yaw_deg,pitch_deg,roll_deg,position_x_m"
    )


def test_convert_changes_axes_and_forms(run):
    run("convert a.tum --from quat:xyzw:enu --to quat:ned -o b.tum")
    log = assert_holds("b.tum", in_ned(m).as_quat(scalar_first=True))
    np.testing.assert_allclose(log.position, m.acc[:, [1, 0, 2]] * [1, 1, -1], atol=1e-12)
    run("convert a.csv --from quat:flu --to quat:frd -o b.aem")
    np.testing.assert_allclose(gx.io.read_attitude("b.aem").omega, m.gyr * [1, -1, -1], atol=1e-12)
    assert (
        "'tx', 'ty', 'tz' are copied as they are" in run("convert a.tum --from quat:enu --to quat:ned").stderr
    )
    run("convert a.aem --from quat:enu --to euler:ned -o angles.csv")
    np.testing.assert_allclose(
        pl.read_csv("angles.csv")[:, 1:4], in_ned(m).as_euler("ZYX", degrees=True), atol=1e-9
    )


def test_convert_makes_an_ephemeris_of_a_table(run, tmp_path):
    angles = Rotation.from_quat(m.quat, scalar_first=True).as_euler("ZYX", degrees=True)
    write(tmp_path, table("time_ms,yaw,pitch,roll", ticks(m.t, 1e3), angles), "angles.csv")
    run(f"convert angles.csv --from euler -o b.aem --epoch {DATE} --frames SC_BODY_1,LVLH")
    assert assert_holds("b.aem", m.quat).target == "LVLH"


def test_convert_tells_a_position_from_the_attitude(run, tmp_path):
    rotvec = Rotation.from_quat(m.quat, scalar_first=True).as_rotvec(degrees=True)
    write(tmp_path, table(f"time_s,x,y,z,{xyz('pos_{}')}", m.t, rotvec, m.acc), "poses.csv")
    run(f"convert poses.csv --from rotvec --columns x,y,z -o b.tum --epoch {DATE}")
    np.testing.assert_allclose(assert_holds("b.tum", m.quat).position, m.acc, atol=1e-9)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("convert a.aem b.tum", "with -o b.tum"),
        ("convert a.aem -o a.aem", "will not write over"),
        ("convert a.aem --segment 1", "has only 0 to 0"),
        ("convert a.aem --to euler -o b.aem", "--to can only name axes"),
        ("convert a.aem --epoch 2020-01-01", "--epoch is for times that are not dates"),
        ("convert 1 0 0 0", "need both --from and --to"),
        ("tune log.csv log.csv --truth a.aem -o b.json", "once for each LOG"),
    ],
)
def test_refusals(line, message, run):
    run(line, fails=message)


def test_an_estimate_is_written_as_its_suffix_says(run):
    for name in ("out.csv", "out.aem"):
        run(f"propagate log.csv -o {name}")
    assert_holds("out.aem", gx.io.read_attitude("out.csv").wxyz)


@pytest.mark.parametrize("words", ["--truth a.aem", "--truth a.tum", "--truth a.csv", "euroc.csv"])
def test_a_file_of_attitudes_is_the_truth_before_the_logs_own_columns(words, run, monkeypatch):
    given = []
    monkeypatch.setattr(gx, "tune", lambda method, recordings, **_: given.extend(recordings) or method)
    run(f"tune log.csv {words} --method mahony -o tuned.json")
    np.testing.assert_allclose(given[0].truth.wxyz, m.quat, atol=1e-9)


def test_calibrate_takes_an_ephemeris_for_a_log_without_dates(run, tmp_path, monkeypatch):
    def fit_imu(*_, attitude, **__):
        np.testing.assert_allclose(attitude.wxyz, m.quat, atol=1e-5)
        raise ValueError("the truth has arrived")

    monkeypatch.setattr(gx.calibration, "fit_imu", fit_imu)
    write(tmp_path, table(f"t,{xyz('g{}', 'a{}')}", m.t, m.gyr, m.acc))
    said = run("calibrate log.csv --truth a.aem -o cal.json", fails="the truth has arrived").stderr
    assert "Warning: the log has no dates" in said
