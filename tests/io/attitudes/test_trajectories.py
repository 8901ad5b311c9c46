"""Attitudes in tables, and what `write_attitude` refuses."""

import numpy as np
import polars as pl
import pytest
from scipy.spatial.transform import Rotation

import gimbax as gx
from tests.io.logs import EPOCH, motion, table, ticks, write, xyz

m = motion(30)
XYZW, NS = m.quat[:, [1, 2, 3, 0]], ticks(m.t, 1e9, EPOCH * 10**9 + 1)
SECONDS = [f"{ns // 10**9}.{ns % 10**9:09}" for ns in NS]
EUROC = (
    "#timestamp, "
    + xyz("p_RS_R_{} [m]")
    + ","
    + xyz("q_RS_{} []", axes="wxyz")
    + ","
    + xyz("v_RS_R_{} [m s^-1]", "b_w_RS_S_{} [rad s^-1]")
)
TABLES = {
    "tum": table("", SECONDS, m.acc, XYZW, sep=" "),
    "tum with comments": "# ground truth trajectory\n# file: 'a.bag'\n"
    + table("# timestamp tx ty tz qx qy qz qw", SECONDS, m.acc, XYZW, sep=" "),
    "tum with a caption": table("# format: timestamp tx ty tz qx qy qz qw", SECONDS, m.acc, XYZW, sep=" "),
    "scalar first": table("# The columns are: t x y z qw qx qy qz", SECONDS, m.acc, m.quat, sep=" "),
    "millimetres": table("t,x (mm),y,z,qw,qx,qy,qz", SECONDS, m.acc * 1000, m.quat),
    "kilometres": table(f"t,{xyz('pos_{}_km')},qw,qx,qy,qz", SECONDS, m.acc / 1000, m.quat),
    "angles too": table("t,roll,pitch,yaw,x_m,y_m,z_m,qw,qx,qy,qz", SECONDS, m.gyr, m.acc, m.quat),
    "tum in nanoseconds": table("", [f"{ns}.000000" for ns in NS], m.acc, XYZW, sep=" "),
    "euroc": table(EUROC, NS, m.acc, m.quat, m.gyr, m.gyr),
}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", TABLES)
def test_a_trajectory_keeps_its_nanoseconds_and_positions(name, tmp_path):
    log = gx.io.read_attitude(write(tmp_path, TABLES[name]))
    assert (log.epoch, log.omega, log.time_scale) == (np.datetime64(int(NS[0]), "ns"), None, None)
    np.testing.assert_allclose(
        np.c_[log.times, log.position, log.wxyz], np.c_[m.t, m.acc, m.quat], atol=1e-11
    )


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("columns", ["roll,pitch,yaw", "p,q,r", xyz("poserr_{}")])
def test_other_triples_are_no_position(columns, tmp_path):
    path = write(tmp_path, table(f"t,qw,qx,qy,qz,{columns}", m.t, m.quat, m.acc))
    assert gx.io.read_attitude(path).position is None


@pytest.mark.parametrize(
    ("header", "message"),
    [
        ("t x(px) y(px) z(px) qx qy qz qw", "not read as a position"),
        ("t x y z q1 q2 q3 q4", "assumed TUM's order"),
        ("t x y z qx qy qz qw status", "9 names, but the rows have only 8 cells"),
    ],
)
def test_a_doubtful_header_is_warned_of(header, message, tmp_path):
    with pytest.warns(UserWarning, match=message):
        log = gx.io.read_attitude(write(tmp_path, table(header, m.t, m.acc, XYZW, sep=" ")))
    np.testing.assert_allclose(log.wxyz, m.quat, atol=1e-11)


def test_blanks_are_no_part_of_a_frames_name(tmp_path):
    log = gx.io.read_attitude(write(tmp_path, "# frames:  imu 0  -> map \n" + TABLES["tum"]))
    assert (log.source, log.target) == ("imu 0", "map")


def test_writing_follows_a_link(tmp_path):
    (tmp_path / "link.tum").symlink_to(write(tmp_path, "old", "a.tum"))
    gx.io.write_attitude(tmp_path / "link.tum", m.t, gx.Rotation(m.quat))
    np.testing.assert_allclose(gx.io.read_attitude(tmp_path / "a.tum").wxyz, m.quat, atol=1e-15)


@pytest.mark.parametrize("rows", [slice(1), slice(None)], ids=["one row", "many"])
def test_tum_as_numpy_reads_it(rows, tmp_path):
    path, rotation = tmp_path / "a.tum", gx.Rotation(m.quat[rows], source="imu", target="map")
    gx.io.write_attitude(path, m.t[rows] - 0.105, rotation, position=m.acc[rows], comment="a run")
    np.testing.assert_allclose(np.loadtxt(path, ndmin=2), np.c_[m.t - 0.105, m.acc, XYZW][rows], atol=1e-15)
    log = gx.io.read_attitude(path)
    assert (log.source, log.target, log.epoch) == ("imu", "map", np.datetime64("1970-01-01"))
    np.testing.assert_allclose(log.times, m.t[rows] - 0.105, atol=1e-15)
    with pytest.warns(UserWarning, match="cannot hold omega"):
        gx.io.write_attitude(path, m.t[rows], rotation, omega=m.gyr[rows])


def test_csv_holds_dates_rates_gaps_and_the_angles_at_the_poles(tmp_path):
    angles = np.random.default_rng(0).uniform(-1, 1, (30, 3)) * [180, 90, 180]
    angles[:2] = [[20, 90, 0], [-170, -90, 0]]
    wxyz = Rotation.from_euler("ZYX", angles, degrees=True).as_quat(scalar_first=True)
    wxyz[5] = angles[5] = np.nan
    gx.io.write_attitude(
        tmp_path / "a.csv", NS.astype("datetime64[ns]"), gx.Rotation(wxyz), omega=m.gyr, position=m.acc
    )
    written = pl.read_csv(tmp_path / "a.csv", schema_overrides={"time_s": pl.String})
    assert written["time_s"].to_list() == SECONDS
    np.testing.assert_allclose(written[:, 5:8], angles, atol=1e-7)
    log = gx.io.read_attitude(tmp_path / "a.csv")
    np.testing.assert_allclose(
        np.c_[log.times, log.wxyz, log.omega, log.position], np.c_[m.t, wxyz, m.gyr, m.acc], atol=1e-15
    )


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (TABLES["tum"].replace(SECONDS[9], SECONDS[2]), "line 10, column 1 .*runs backwards"),
        (TABLES["tum"].replace(SECONDS[9], SECONDS[9] + " 1"), "line 10: 9 cells"),
        (TABLES["tum"].replace(SECONDS[9], "nan"), "line 10, column 1 .*is missing"),
        (TABLES["tum"].replace(SECONDS[9], "soon"), "option is one of gimbax convert"),
        (TABLES["tum"] + f"{EPOCH + 9} 0 0 0 0 0 0 0\n", "line 31: the quaternion is zero"),
        (table("", m.t, m.acc, m.quat), "no TUM trajectory"),
    ],
    ids=range(6),
)
def test_a_damaged_table_is_refused(content, message, tmp_path):
    with pytest.raises(ValueError, match=message):
        gx.io.read_attitude(write(tmp_path, content))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"path": "a.txt"}, "end it in .aem"),
        ({"times": m.t[::-1]}, r"times\[1\]"),
        ({"times": m.t[1:]}, r"shape \(29,\)"),
        ({"times": NS}, "must be seconds"),
        ({"omega": m.gyr[1:]}, "omega must have shape"),
        ({"epoch": "yesterday"}, "epoch must be a date"),
        ({"name": "a\nMETA_STOP"}, "printable text"),
        ({"rotation": gx.Rotation(m.quat * (np.arange(30) != 4)[:, None])}, "rotation at index 4"),
    ],
)
def test_a_refusal_to_write_leaves_the_old_file(change, message, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write(tmp_path, "old", "a.aem")
    with pytest.raises(ValueError, match=message):
        gx.io.write_attitude(**{"path": "a.aem", "times": m.t, "rotation": gx.Rotation(m.quat)} | change)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]
