"""`estimate`, `inspect`, `propagate` and `demo`. Mahony stands in for the filters that compile slowly."""

import io
from pathlib import Path

import jax
import matplotlib.pyplot as plt
import numpy as np
import polars as pl
import pytest
from matplotlib.image import imread
from scipy.spatial.transform import Rotation

import gimbax as gx
from gimbax._cli import logs, running
from tests.io.logs import EPOCH, HEADER, G, motion, plain, table, ticks, write, xyz

m = motion()
SI = "t (s)," + xyz("g{} (rad/s)", "a{} (m/s^2)")
MAHONY = "estimate log.csv --method mahony"


@pytest.fixture(autouse=True)
def _short_chunks(monkeypatch):
    """So that every log here spans several."""
    monkeypatch.setattr(running, "CHUNK", 150)


def quaternions(path="out.csv"):
    return pl.read_csv(path).select("qw", "qx", "qy", "qz").to_numpy()


def attitudes(path="out.csv"):
    return Rotation.from_quat(quaternions(path), scalar_first=True)


def angles_between(a, b):
    return (
        Rotation.from_quat(a, scalar_first=True).inv() * Rotation.from_quat(b, scalar_first=True)
    ).magnitude()


@pytest.mark.x32
def test_estimate_writes_what_the_library_gives_in_float64(run, tmp_path):
    write(tmp_path, plain())
    said = run(f"{MAHONY} -o out.csv --plot out.png").stdout
    for fact in ("'Gyro x (deg/s)'", "deg/s (stated)", "at 100 Hz", "gaps", "rows skipped", "mahony"):
        assert fact in said
    out = pl.read_csv("out.csv")
    assert ",".join(out.columns[:9]) == "time_s,qw,qx,qy,qz,yaw_deg,pitch_deg,roll_deg,bias_x_deg_s"
    np.testing.assert_array_equal(out["time_s"], m.t)
    with jax.enable_x64(True):
        expected = gx.estimate(m.t, m.gyr, m.acc, m.mag, method=gx.estimators.Mahony())
    assert angles_between(quaternions(), np.asarray(expected.rotation.wxyz)).max() < 1e-10
    np.testing.assert_allclose(out[:, 5:8], attitudes().as_euler("ZYX", degrees=True), atol=1e-7)
    np.testing.assert_allclose(out[:, 8:11], np.degrees(np.asarray(expected.gyro_bias)), atol=1e-6)
    assert imread("out.png").std() > 0.05


def test_uncertainty_is_split_into_tilt_and_heading(run, tmp_path, monkeypatch):
    covariance = np.tile(np.diag(np.radians([3, 4, 7]) ** 2), (len(m.t), 1, 1))
    signs = np.where(np.arange(len(m.t)) % 3, 1, -1)[:, None]
    result = gx.estimators.Estimate(gx.Rotation(m.quat * signs), 0 * m.gyr, covariance)
    monkeypatch.setattr(logs, "estimate_log", lambda *_: result)
    write(tmp_path, plain())
    assert "tilt ± 5.00°, heading ± 7.00°" in run("estimate log.csv -o out.csv").stdout
    assert pl.read_csv("out.csv").select("tilt_std_deg", "heading_std_deg").unique().rows() == [(5, 7)]
    np.testing.assert_allclose(quaternions(), m.quat, atol=1e-12)


def test_one_turn_in_any_units_gives_one_attitude(run, tmp_path):
    write(tmp_path, plain())
    write(tmp_path, table("t," + xyz("g{}", "a{}", "m{}"), m.t, m.gyr, m.acc, m.ut), "si.csv")
    run(f"{MAHONY} -o out.csv")
    run("estimate si.csv --method mahony -o si_out.csv")
    assert angles_between(quaternions(), quaternions("si_out.csv")).max() < 1e-9


@pytest.mark.parametrize(("world", "roll"), [("enu", 180), ("ned", 0)])
def test_a_sensor_with_z_down_is_level_in_ned(world, roll, run, tmp_path):
    write(tmp_path, table(SI, m.t, 0 * m.gyr, 0, 0, -G))
    said = run(f"{MAHONY} --world {world} -o out.csv").stdout
    np.testing.assert_allclose(pl.read_csv("out.csv")["roll_deg"].abs(), roll, atol=1e-6)
    assert ("--world ned" in said) == (world == "enu")


@pytest.mark.parametrize("command", [MAHONY, "propagate log.csv"])
def test_yaw_is_rate_times_elapsed_time(command, run, tmp_path):
    """Over uneven, repeated and epoch-sized times, with a reading of each sensor missing."""
    steps = np.random.default_rng(0).integers(5_000_000, 15_000_000, 200) * (np.arange(200) != 70)
    nanoseconds = EPOCH * 10**9 + 1 + np.cumsum(steps)
    rate, force = np.full(200, 0.5), np.full(200, G)
    rate[[30, 149, 150]] = force[90] = np.nan
    write(tmp_path, table(SI.replace("(s)", "(ns)"), nanoseconds, 0, 0, rate, 0, 0, force))
    run(f"{command} -o out.csv")
    out = pl.read_csv("out.csv", schema_overrides={"time_s": pl.String})
    assert [int(text.replace(".", "")) for text in out["time_s"]] == nanoseconds.tolist()
    np.testing.assert_allclose(np.radians(out["yaw_deg"]), 0.5e-9 * (nanoseconds - nanoseconds[0]), atol=1e-8)


def test_propagate_needs_no_accelerometer_and_fills_a_pipe(run, tmp_path):
    write(tmp_path, table("t_ms," + xyz("gyro_{}_dps"), ticks(m.t, 1e3), m.dps))
    result = run("propagate log.csv --initial -90,10,20")
    assert "at 100 Hz" in result.stderr
    start = Rotation.from_euler("ZYX", [-90, 10, 20], degrees=True)
    expected = gx.propagate_increments(gx.Rotation(start.as_quat(scalar_first=True)), m.gyr[1:] / 100)
    found = quaternions(io.StringIO(result.stdout))
    assert angles_between(found, np.asarray(expected.wxyz)).max() < 1e-5
    truth = start * Rotation.from_quat(m.quat, scalar_first=True)
    assert angles_between(found, truth.as_quat(scalar_first=True)).max() < 1e-3
    run("estimate log.csv", fails="found no accelerometer")


def test_inspect_shows_gaps_and_skipped_rows(run, tmp_path):
    lines = plain().splitlines(True)
    write(tmp_path, "".join([*lines[:100], "\n", *lines[150:]])[:-40])
    result = run("inspect log.csv")
    assert "the longest 0.51 s, after 0.980 s" in result.stdout
    assert "1 empty, 1 cut short" in result.stdout
    assert "Warning: log.csv, line 352: the last line is cut short" in result.stderr


def test_calibration_is_advised_only_where_it_can_help(run, tmp_path):
    write(tmp_path, table(HEADER, m.t, m.dps, m.g, m.ut + np.array([400, 0, 0])))
    assert "gimbax calibrate can" in run(f"{MAHONY} -o out.csv").stderr
    write(tmp_path, table(HEADER, m.t, m.dps, m.g, m.ut * (1 + 0.4 * np.sin(5 * m.t))[:, None]))
    said = run(f"{MAHONY} -o out.csv").stderr
    assert "the heading is doubtful" in said
    assert "calibrate" not in said


@pytest.mark.parametrize("world", ["enu", "ned"])
def test_the_logs_own_attitude_is_drawn_in_the_estimates_world(world, run, tmp_path, monkeypatch):
    figures = []
    monkeypatch.setattr(logs, "save_figure", lambda figure, path: figures.append(figure))
    own = Rotation.from_euler("z", 70, degrees=True) * Rotation.from_quat(m.quat, scalar_first=True)
    write(tmp_path, table(f"{HEADER},qx,qy,qz,qw", m.t, m.dps, m.g, m.ut, own.as_quat()))
    run(f"{MAHONY} --world {world} --plot out.png")
    assert (
        figures[0]
        .get_suptitle()
        .startswith("log.csv: mahony\nWorld: x " + {"enu": "east", "ned": "north"}[world])
    )
    for ax in figures[0].axes[:2]:
        ours, theirs = ax.get_lines()
        assert "the log's own, turned" in theirs.get_label()
        assert np.abs(ours.get_ydata() - theirs.get_ydata()).max() < 5
    plt.close(figures[0])


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("estimate log.csv -o log.csv", "will not write over the input"),
        ("estimate log.csv -o folder/../log.csv", "will not write over the input"),
        ("estimate log.csv -o link.csv", "will not write over the input"),
        ("estimate . -o log.csv", "will not write over the input"),
        ("calibrate log.csv -o log.csv", "will not write over the input"),
        ("estimate log.csv -o folder", "it is a folder"),
        ("estimate log.csv -o nowhere/out.csv", "its folder does not exist"),
        ("estimate log.csv -o out.png", "for a picture use --plot"),
        ("estimate log.csv --plot out.csv", "must end in .png"),
        ("estimate missing.csv -o out.csv", "no such file"),
        ("estimate bad.csv -o old.csv", "bad.csv, line 3, column 1 ('Time (s)'): cannot read '0.0l'"),
        ("estimate log.csv --params missing.json", "missing.json: No such file"),
        ("estimate log.csv --params bad.csv", "not valid JSON"),
        ("estimate log.csv --method magic", "'magic' is not one of"),
        ("estimate log.csv --acc none", "use gimbax propagate"),
        ("estimate log.csv --rate 0", "--rate must be a positive number"),
        ("inspect log.csv --where id", "COLUMN=VALUE"),
        ("propagate log.csv --initial 1,2", "--initial takes yaw, pitch and roll"),
    ],
)
def test_a_refusal_says_why_and_touches_nothing(line, message, run, tmp_path):
    write(tmp_path, {"log.csv": plain(), "bad.csv": plain().replace("\n0.01,", "\n0.0l,"), "old.csv": "old"})
    Path("folder").mkdir()
    Path("link.csv").symlink_to("log.csv")
    run(line, fails=message)


def test_a_failure_while_writing_leaves_the_old_files(run, tmp_path, monkeypatch):
    def full_disk(*_, **__):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(gx.plot, "angles", full_disk)
    write(tmp_path, {"log.csv": plain(), "out.csv": "old"})
    run("propagate log.csv -o out.csv --plot out.png", fails="No space left")


def test_a_result_in_the_folder_of_its_log_can_be_written_again(run, tmp_path):
    write(tmp_path, plain())
    first = run("propagate . -o out.csv").stdout
    assert run("propagate . -o out.csv").stdout == first


def test_demo_draws_and_leaves_a_log_that_gives_the_same_error(run):
    said = run("demo --method mahony --log log.csv").stdout
    assert imread("gimbax_demo.png").std() > 0.05
    run(f"{MAHONY} -o out.csv")
    truth = Rotation.from_quat(pl.read_csv("log.csv")[:, -4:].to_numpy(), scalar_first=True)
    cosines = (attitudes().inv().apply([0, 0, 1]) * truth.inv().apply([0, 0, 1])).sum(axis=1)
    tilt = np.degrees(np.sqrt(np.mean(np.arccos(cosines.clip(max=1)) ** 2)))
    assert tilt < 4
    assert f"tilt {tilt:.2f}°" in said
