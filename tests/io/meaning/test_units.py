"""Units that are unstated or wrong are settled by physics, or the reader stops."""

import numpy as np
import pytest

from tests.io.logs import HEADER, assert_reads_as, motion, push, read, table, xyz

m = motion()
BARE = "time," + xyz("g{}", "a{}")
STATED = "time (s)," + xyz("g{} (rad/s)", "a{} (m/s2)")
COUNTS = np.round(m.dps * 131), np.round(m.g * 16384)


@pytest.mark.parametrize("size", [1.0, 0.05])
@pytest.mark.parametrize("gyr", ["gyr", "dps"])
@pytest.mark.parametrize("acc", ["acc", "g"])
def test_unstated_units_are_proved(size, gyr, acc, tmp_path):
    """In the small motion the gyroscope stays under 10 deg/s, so size alone would not tell."""
    m = motion(size=size)
    log = read(tmp_path, table(BARE, m.t, getattr(m, gyr), getattr(m, acc)))
    assert_reads_as(log, m, mag=False)
    assert "agrees with the turning of gravity" in log.summary
    assert not log.warnings


def test_fast_turning_under_hard_shaking_is_proved_to_be_in_radians(tmp_path):
    """It reaches 20 rad/s, which by size alone would be taken for deg/s."""
    m = motion(2000, 200.0, size=12.0)
    log = read(tmp_path, table(BARE, m.t, m.gyr, m.acc + push(m.t * 2) * 15))
    np.testing.assert_allclose(log.gyr, m.gyr, atol=1e-9)
    assert not log.warnings


def test_a_drone_whose_thrust_hides_its_tilt_is_not_taken_for_a_body_at_rest(tmp_path):
    log = read(tmp_path, table(BARE, m.t, m.gyr, np.outer(9.8 + np.sin(3 * m.t), [0, 0, -1])))
    np.testing.assert_allclose(log.gyr, m.gyr, atol=1e-9)
    assert "assumed rad/s" in log.warnings[0]


def test_a_guess_without_proof_is_a_warning(tmp_path):
    still = motion(size=0.0)
    log = read(tmp_path, table(BARE, still.t, still.gyr + np.array([0, 0, 0.5]), still.acc))
    assert log.gyr[0, 2] == 0.5
    assert "assumed rad/s" in log.warnings[0]
    assert "--gyr-unit" in log.warnings[0]


def test_a_header_that_physics_contradicts_is_refused(tmp_path):
    with pytest.raises(ValueError, match="--gyr-unit"):
        read(tmp_path, table(STATED, m.t, m.dps, m.acc))
    with pytest.raises(ValueError, match="--acc-unit"):
        read(tmp_path, table(STATED, m.t, m.gyr, m.g))
    log = read(tmp_path, table(STATED, m.t, m.dps, m.g), gyr_unit="deg/s", acc_unit="g")
    assert_reads_as(log, m, mag=False)


def test_raw_counts_open_once_their_scales_are_given(tmp_path):
    content, columns = table("", m.t, *COUNTS), {"time": 1, "gyr": "2,3,4", "acc": [5, 6, 7]}
    with pytest.raises(ValueError, match=r"about '1/16\d\d\d g'"):
        read(tmp_path, content, **columns)
    with pytest.raises(ValueError, match=r"--gyr-unit.*about '0\.007\d* deg/s'"):
        read(tmp_path, content, **columns, acc_unit="1/16384 g")
    log = read(tmp_path, content, **columns, acc_unit="1/16384 g", gyr_unit="1/131 deg/s")
    assert_reads_as(log, m, mag=False, atol=1e-3)


def test_acceleration_without_gravity_is_refused(tmp_path):
    with pytest.raises(ValueError, match="If gravity was subtracted"):
        read(tmp_path, table(STATED, m.t, m.gyr, push(m.t)))


def test_a_magnetometer_on_other_axes_is_noticed_and_can_be_turned(tmp_path):
    m = motion(1500)
    content = table(f"{STATED},mx,my,mz", m.t, m.gyr, m.acc, m.ut[:, [1, 0, 2]] * [1, 1, -1])
    assert "axes seem to differ" in read(tmp_path, content).warnings[0]
    log = read(tmp_path, content, mag="my,mx,-mz", mag_unit="uT")
    assert_reads_as(log, m)
    assert not log.warnings
    assert read(tmp_path, content, mag="none").mag is None


def test_two_gyroscopes_need_a_choice(tmp_path):
    header = "t," + xyz("thigh_gyr_{}", "thigh_acc_{}", "shank_gyr_{}", "shank_acc_{}")
    content = table(header, m.t, m.gyr, m.acc, m.gyr * 0, motion(size=0.0).acc)
    with pytest.raises(ValueError, match="2 gyroscopes"):
        read(tmp_path, content)
    assert_reads_as(read(tmp_path, content, gyr="thigh"), m, mag=False)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"rate": 0}, "--rate must be a positive"),
        ({"rate": np.nan}, "--rate must be a positive"),
        ({"gyr": "gx,gy"}, "three columns"),
        ({"gyr": "gx,gx,gy"}, "one column twice"),
        ({"gyr": "2,3,99"}, "cannot find"),
        ({"acc": "gx,gy,gz"}, "two sensors"),
        ({"time": "clock"}, "cannot find 'clock'"),
        ({"gyr_unit": "furlongs"}, "not one of rad/s"),
        ({"acc_unit": "0 g"}, "not one of"),
        ({"encoding": "klingon"}, "not a known text encoding"),
        ({"where": {"id": 1}}, "cannot find the column"),
    ],
)
def test_bad_options(options, message, tmp_path):
    with pytest.raises(ValueError, match=message):
        read(tmp_path, table(BARE, m.t, m.gyr, m.acc), **options)


@pytest.mark.parametrize(
    ("value", "warning"),
    [(-3.4e38, "line 52, column 3 ('Gyro y (deg/s)'): -3.4e+38 is no reading"), (1234567, "at 0.500 s")],
)
def test_one_absurd_reading_is_pointed_out(value, warning, tmp_path):
    m = motion(4000)
    rates = m.dps.copy()
    rates[50, 1] = value
    log = read(tmp_path, table(HEADER, m.t, rates, m.g, m.ut))
    assert [warning in text for text in log.warnings] == [True]
    assert np.isnan(log.gyr[50]).all() == (value < 0)


def test_times_beyond_any_clock_are_refused(tmp_path):
    with pytest.raises(ValueError, match="--time-unit"):
        read(tmp_path, table(HEADER, 10**18 + np.arange(400) * 10**7, 0 * m.dps, 0, 0, 1, 1, 2, 3))
