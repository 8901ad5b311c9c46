"""The logs of PX4, ArduPilot and ROS, in their versions and containers, whole and cut short."""

import shutil
import sqlite3
import struct
import sys
import warnings
from contextlib import closing

import numpy as np
import pytest
from pyulog.ulog2csv import convert_ulog2csv
from rosbags.rosbag1 import Reader
from rosbags.rosbag2 import CompressionFormat, CompressionMode, StoragePlugin
from scipy.spatial.transform import Rotation

import gimbax as gx
from tests.io.logs import EPOCH, assert_reads_as, motion, read, write
from tests.io.vehicles import ardupilot_messages, bag, dataflash, px4_topics, robot_topics, ulog, velocity

m = motion()


def opened(path, **options):
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        return gx.io.read_imu(path, **options)


def assert_has_velocity_and_attitude(log, atol=1e-5):
    rows = np.flatnonzero(~np.isnan(log.velocity[:, 0]))
    np.testing.assert_array_equal(rows, np.arange(40, 400, 20))
    np.testing.assert_allclose(log.velocity[rows], velocity(m.t[rows]), atol=1000 * atol)
    found, true = (Rotation.from_quat(q, scalar_first=True) for q in (log.attitude, m.quat))
    assert (found.inv() * true).magnitude().max() < 30 * atol


def assert_is_a_start(log, least):
    assert any("cut short" in text for text in log.warnings)
    assert least <= len(log.times) < len(m.t)
    np.testing.assert_allclose(log.gyr, m.gyr[: len(log.times)], atol=1e-6)


@pytest.mark.parametrize("as_text", [False, True], ids=["ulog", "ulog2csv"])
def test_px4(as_text, tmp_path):
    path = write(tmp_path, ulog(px4_topics(m)), "flight.ulg")
    if as_text:
        (tmp_path / "csv").mkdir()
        convert_ulog2csv(str(path), None, str(tmp_path / "csv"), ",", None, None)
        write(
            tmp_path / "csv",
            "timestamp,roll_rate,pitch_rate,yaw_rate\n1,0,0,0\n2,0,0,0\n",
            "flight_rates_0.csv",
        )
        path = tmp_path / "csv"
    log = opened(path)
    assert_reads_as(log, m)
    assert_has_velocity_and_attitude(log)
    assert (log.velocity_noise, log.warnings) == (0.25, ())
    assert "sensor_combined_0, taken as the primary IMU; --topic" in log.summary
    second = opened(path, topic="sensor_gyro_1", velocity="none")
    np.testing.assert_allclose(np.c_[second.gyr, second.acc], np.c_[m.gyr, m.acc] + 0.02, atol=1e-6)
    assert second.velocity is None
    with pytest.raises(ValueError, match=r"no gyroscope is in 'baro'.*'sensor_gyro_0'"):
        opened(path, topic="baro")


def test_px4_with_the_field_in_sensor_combined(tmp_path):
    topics = px4_topics(m)
    topics["sensor_combined", 0] |= topics.pop(("vehicle_magnetometer", 0))
    assert_reads_as(read(tmp_path, ulog(topics)), m)


def test_px4_without_sensor_combined(tmp_path):
    topics = px4_topics(m)
    us = topics.pop(("sensor_combined", 0))["uint64_t timestamp"]
    times = {"uint64_t timestamp": us + 300 + np.arange(len(us)) % 7 * 50, "uint64_t timestamp_sample": us}
    for name, values in (("vehicle_angular_velocity", m.gyr), ("vehicle_acceleration", m.acc)):
        topics[name, 0] = times | {"float[3] xyz": values}
    assert_reads_as(read(tmp_path, ulog(topics)), m)


@pytest.mark.parametrize("text", [False, True], ids=["binary", "text"])
@pytest.mark.parametrize("version", [3.2, 3.6, 4.1])
def test_ardupilot(version, text, tmp_path):
    content = dataflash(ardupilot_messages(m, version), text=text)
    log = read(tmp_path, content)
    assert_reads_as(log, m, atol=0.006)
    np.testing.assert_allclose(log.gyr, m.gyr, atol=1e-6)
    assert_has_velocity_and_attitude(log)
    assert not log.warnings
    second = read(tmp_path, content, topic="IMU[1]" if version > 4 else "IMU2")
    np.testing.assert_allclose(np.c_[second.gyr, second.acc], np.c_[m.gyr, m.acc] + 0.01, atol=1e-6)
    np.testing.assert_array_equal(second.mag, log.mag)


@pytest.mark.parametrize(
    ("parameters", "options"),
    [({"INS_USE": 0}, {}), ({"EK3_IMU_MASK": 2}, {}), ({"EK3_PRIMARY": 1}, {}), ({}, {"where": "I=1"})],
)
def test_ardupilot_says_which_sensors_are_primary(parameters, options, tmp_path):
    log = read(tmp_path, dataflash(ardupilot_messages(m, 4.1, COMPASS_USE=0, **parameters)), **options)
    np.testing.assert_allclose(np.c_[log.gyr, log.acc], np.c_[m.gyr, m.acc] + 0.01, atol=1e-6)
    np.testing.assert_allclose(log.mag, m.mag + 5e-6, atol=1e-7)


@pytest.mark.parametrize(
    "content",
    [ulog(px4_topics(m)), *(dataflash(ardupilot_messages(m, 4.1), text=t) for t in (False, True))],
    ids=["ulog", "binary", "text"],
)
def test_a_flight_cut_short(content, tmp_path):
    # In text, the cut shows only if it falls in a row that is read.
    end = (
        content.index(b"IMU, ", len(content) // 2) + 30
        if content.startswith(b"FMT")
        else len(content) // 2 + 1
    )
    assert_is_a_start(read(tmp_path, content[:end]), 190)


@pytest.mark.parametrize("form", ["ulog", "dataflash", "bag"])
def test_zeros_after_a_cut_do_not_complete_a_reading(form, tmp_path):
    if form == "bag":
        content, last = bag(tmp_path / "run.bag", 1, robot_topics(m)).read_bytes(), m.gyr[200]
    else:
        content = ulog(px4_topics(m)) if form == "ulog" else dataflash(ardupilot_messages(m, 4.1))
        last = m.gyr[200].astype("f4")
    assert_is_a_start(read(tmp_path, content[: content.index(last.tobytes()) + 3] + bytes(4096)), 200)


def test_the_padding_of_flash_memory_is_no_damage(tmp_path):
    assert not read(tmp_path, dataflash(ardupilot_messages(m, 4.1)) + b"\xff" * 200).warnings


@pytest.mark.parametrize(
    "content",
    [
        b"ULog\x01\x12\x35\x01",
        b"\xa3\x95\x80\x01\x00IMU\0" + bytes(80) + b"\xa3\x95\x01" * 9,
        b"#ROSBAG V2.0\n\x01",
        b"\x89MCAP0\r\n",
        b"SQLite format 3\0..",
        b"PAR1\x15..",
        b"\x89HDF\r\n\x1a\n",
        b"\xd0\xcf\x11\xe0.",
        b"MATLAB 5.0 MAT-file",
        b"PK\x03\x04.",
        b"\x1f\x8b.....",
    ],
    ids=lambda content: repr(content[:6]),
)
def test_a_damaged_file_gets_an_error_that_names_it(content, tmp_path):
    with pytest.raises(ValueError, match=r"log\.csv"):
        read(tmp_path, content)


def test_a_missing_library_is_named_with_its_extra(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "pyulog", None)
    with pytest.raises(ImportError, match=r'PX4 ULog needs the logs extra.*pip install "\.\[logs\]"'):
        read(tmp_path, ulog(px4_topics(m)))


def ros1(compression):
    def configure(writer):
        writer.chunk_threshold = 20_000
        if compression:
            writer.set_compression(writer.CompressionFormat[compression])

    return 1, {"configure": configure}


def ros2(storage, mode=None):
    def configure(writer):
        if mode:
            writer.set_compression(CompressionMode[mode], CompressionFormat.ZSTD)

    return 2, {"configure": configure, "storage_plugin": StoragePlugin[storage]}


BAGS = {
    "ros 1": ros1(None),
    "ros 1, bz2": ros1("BZ2"),
    "ros 1, lz4": ros1("LZ4"),
    "sqlite": ros2("SQLITE3"),
    "mcap": ros2("MCAP"),
    "sqlite, compressed file": ros2("SQLITE3", "FILE"),
    "sqlite, compressed messages": ros2("SQLITE3", "MESSAGE"),
    "mcap, compressed chunks": ros2("MCAP", "STORAGE"),
}


def recorded(folder, name):
    ros, settings = BAGS[name]
    path = bag(folder / "run", ros, robot_topics(m), **settings)
    return path, path if ros == 1 else next(path.glob("run*"))


@pytest.mark.parametrize("name", BAGS)
def test_ros(name, tmp_path):
    path, file = recorded(tmp_path, name)
    for log in (opened(path), opened(shutil.copy(file, tmp_path / "renamed.dat"))):
        assert_reads_as(log, m, atol=1e-9)
        assert_has_velocity_and_attitude(log, 1e-12)
        assert (log.time_offset, log.times[0], log.warnings) == (EPOCH, 0, ())


@pytest.mark.parametrize("name", list(BAGS)[:5])
def test_a_bag_cut_short(name, tmp_path):
    path, file = recorded(tmp_path, name)
    file.write_bytes(file.read_bytes()[: file.stat().st_size * 2 // 3])
    assert_is_a_start(opened(path), 150)


def test_a_bag_that_was_never_closed(tmp_path):
    """It has no index, and its last chunk no size."""
    content = bag(tmp_path / "run.bag", 1, robot_topics(m)).read_bytes()
    first = 13 + 4096
    header = int.from_bytes(content[first : first + 4], "little")
    size = int.from_bytes(content[first + 4 + header :][:4], "little")
    content = content[: first + 4 + header] + bytes(4) + content[first + 8 + header :][: size - 500]
    at = content.index(b"index_pos=") + 10
    assert_is_a_start(read(tmp_path, content[:at] + bytes(8) + content[at + 8 :]), 395)


def test_a_bag_whose_rows_are_still_in_the_journal(tmp_path):
    _, file = recorded(tmp_path, "sqlite")
    with closing(sqlite3.connect(file, isolation_level=None)) as database:
        rows = database.execute("SELECT * FROM messages WHERE id > 100").fetchall()
        database.executescript("DELETE FROM messages WHERE id > 100; PRAGMA journal_mode = WAL; BEGIN")
        database.executemany("INSERT INTO messages VALUES (?, ?, ?, ?)", rows)
        database.execute("COMMIT")
        left = shutil.copytree(file.parent, tmp_path / "left")
    assert_reads_as(opened(left), m)


def test_the_parts_of_a_ros_2_bag_are_joined(tmp_path):
    (tmp_path / "whole").mkdir()
    for number, rows in ((9, slice(150)), (10, slice(150, None))):
        part = bag(
            tmp_path / f"p{number}", 2, {"/imu": (m.t[rows], {"gyr": m.gyr[rows], "acc": m.acc[rows]})}
        )
        shutil.move(next(part.glob("*.db3")), tmp_path / "whole" / f"run_{number}.db3")
    log = opened(tmp_path / "whole")
    assert_reads_as(log, m, mag=False)
    assert log.attitude is None


def test_several_imus_in_a_bag(tmp_path):
    topics = {
        "/camera/gyro/sample": (m.t, {"gyr": m.gyr + 0.01}),
        "/camera/accel/sample": (m.t, {"acc": m.acc + 0.01}),
        "/livox/imu": (m.t, {"gyr": m.gyr + 0.02, "acc": m.g}),
        "/xsens/imu/data": (m.t, {"gyr": m.gyr, "acc": m.acc}),
    }
    path = bag(tmp_path / "run.bag", 1, topics)
    log = opened(path)
    assert_reads_as(log, m, mag=False)
    assert "assumed /xsens/imu/data. --topic" in log.warnings[0]
    for topic, gyr, acc in (("camera", 0.01, 0.01), ("/livox/imu", 0.02, 0)):
        log = opened(path, topic=topic)
        np.testing.assert_allclose(np.c_[log.gyr, log.acc], np.c_[m.gyr + gyr, m.acc + acc], atol=1e-9)


def test_messages_without_stamps_are_timed_as_received(tmp_path):
    assert_reads_as(opened(bag(tmp_path / "run.bag", 1, robot_topics(m), stamped=False)), m)


def test_a_bag_without_an_imu_lists_its_topics(tmp_path):
    with pytest.raises(ValueError, match=r"no sensor_msgs/Imu messages; it has /cmd_vel"):
        opened(bag(tmp_path / "run.bag", 1, {"/cmd_vel": robot_topics(m)["/cmd_vel"]}))


def test_an_mcap_that_holds_the_messages_of_ros_1(tmp_path):
    def record(kind, *parts):
        body = b"".join(struct.pack("<I", len(p)) + p.encode() if isinstance(p, str) else p for p in parts)
        return struct.pack("<BQ", kind, len(body)) + body

    magic, one = b"\x89MCAP0\r\n", struct.pack("<H", 1)
    with Reader(bag(tmp_path / "run.bag", 1, {"/imu": (m.t, {"gyr": m.gyr, "acc": m.acc})})) as reader:
        messages = [record(5, struct.pack("<HIQQ", 1, 0, t, t), data) for _, t, data in reader.messages()]
    head = [record(1, "ros1", ""), record(3, one, "sensor_msgs/Imu", "ros1msg", "")]
    head.append(record(4, one, one, "/imu", "ros1", ""))
    log = read(
        tmp_path, b"".join([magic, *head, *messages, record(15, bytes(4)), record(2, bytes(20)), magic])
    )
    assert_reads_as(log, m, mag=False)
    assert not log.warnings
