"""The logs of real devices, against values read off the files."""

import json

import numpy as np
import pytest

import gimbax as gx
from tests.io.logs import G

DEG = np.pi / 180
POLOLU = {"acc": "1,2,3", "gyr": "4,5,6", "time": 10, "acc_unit": "1/16384 g", "gyr_unit": "0.00875 deg/s"}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("name", "options", "rows", "rate", "gyr_x", "acc_z", "has_mag"),
    [
        ("xsens.txt", {}, 953, 50, 0.059158, -1.814515, True),
        ("ngimu", {}, 499, 49.9, -4.378757 * DEG, 1.00004 * G, True),
        ("ximu3", {}, 500, 49.9, 0.032334 * DEG, 0.997518 * G, True),
        ("ximu.csv", {"rate": 256}, 3299, 256, 2.1875 * DEG, 1.050293 * G, True),
        ("pololu_raw_counts.txt", POLOLU, 3653, 149.6, 296 * 0.00875 * DEG, 1491 / 16384 * G, False),
        ("phyphox", {}, 4800, 100.7, 0.1314016283, 9.703, True),
        ("px4_sensor_combined.csv", {}, 1951, 247.5, -0.0019249436, -9.630395, True),
        ("tumvi_imu.csv", {}, 2974, 199.4, -0.2143494012, 9.9242475970, False),
        ("px4.ulg", {}, 1298, 199.7, 0.002968383487313986, -9.634243, True),
        ("ros1_jackal.bag", {}, 3061, 50, 0.006656444803353631, 9.703827, False),
        *(
            (name, {}, 1801, 30.01, 0.025469467043876648, 0.205931, False)
            for name in ("ros1_husky.bag", "ros2", "ros2.mcap")
        ),
    ],
)
def test_real_log(data, name, options, rows, rate, gyr_x, acc_z, has_mag):
    log = gx.io.read_imu(data / "logs" / name, **options)
    assert log.gyr.shape == log.acc.shape == (rows, 3)
    assert 1 / np.diff(log.times).mean() == pytest.approx(rate, rel=1e-3)
    assert log.gyr[0, 0] == pytest.approx(gyr_x, rel=1e-12)
    assert log.acc[0, 2] == pytest.approx(acc_z, rel=1e-4)
    assert (log.mag is not None) == has_mag


@pytest.mark.parametrize(("name", "option"), [("ximu.csv", "--rate"), ("pololu_raw_counts.txt", "--gyr")])
def test_real_log_that_needs_options(data, name, option):
    with pytest.raises(ValueError, match=option):
        gx.io.read_imu(data / "logs" / name)


def test_dataflash_as_its_own_library_reads_it_message_by_message(data):
    from pymavlink.DFReader import DFReader_binary

    path = data / "logs" / "ardusub.bin"
    log, reader = gx.io.read_imu(path), DFReader_binary(str(path))
    messages = iter(lambda: reader.recv_match(type="IMU"), None)
    rows = [[x.TimeUS / 1e6, x.GyrX, x.GyrY, x.GyrZ, x.AccX, x.AccY, x.AccZ] for x in messages]
    reader.close()
    np.testing.assert_array_equal(np.c_[log.times, log.gyr, log.acc], rows)


def test_an_iphone_lies_face_up(data):
    with pytest.warns(UserWarning, match="reversed"):
        log = gx.io.read_imu(data / "logs" / "sensor_logger.zip")
    assert len(log.times) == 2706
    assert log.acc[0, 2] > 9


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_logs_made_in_the_layouts_of_devices(data):
    folder = data / "logs" / "made"
    for name, expected in json.loads((folder / "expected.json").read_text("utf-8")).items():
        log = gx.io.read_imu(folder / name, **expected.get("options", {}))
        assert (len(log.times), log.mag is not None) == (expected["rows"], expected["mag"]), name
        found = [np.ptp(log.times), *log.gyr[0], *log.acc[0]]
        wanted = [expected["duration"], *expected["gyr"], *expected["acc"]]
        np.testing.assert_allclose(found, wanted, atol=2e-3, err_msg=name)


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("pattern", ["nano_*slow*", "phone_*running*"])
def test_hovering_and_running_in_radians_are_not_taken_for_degrees(pattern, data):
    paths = list((data / "recordings").glob(f"{pattern}.npz"))
    assert paths
    for path in paths:
        np.testing.assert_array_equal(gx.io.read_imu(path).gyr, np.load(path)["gyr"], err_msg=path.name)
