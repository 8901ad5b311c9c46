"""Times in every spelling, and sensors on clocks of their own."""

from datetime import UTC, datetime

import numpy as np
import pytest

from tests.io.logs import EPOCH, assert_reads_as, motion, read, stamps, table, ticks, xyz

m = motion()
SENSORS = xyz("gyr_{} [rad/s]", "acc_{} [m/s2]")
MIDNIGHT = datetime(2023, 12, 31, 23, 59, 58)


def timed(name, times, m=m):
    return table(f"{name},{SENSORS}", times, m.gyr, m.acc)


CLOCKS = {
    "unstated s": m.t,
    "unstated ms": ticks(m.t, 1e3, 5),
    "unstated us": ticks(m.t, 1e6, 5),
    "unstated ns": ticks(m.t, 1e9, 5),
    "unix ms": ticks(m.t, 1e3, EPOCH * 1000),
    "ms in 16 bits": ticks(m.t, 1e3, 64000) % 2**16,
    "us in 16 bits": ticks(m.t, 1e6) % 2**16,
    "us in 32 bits": ticks(m.t, 1e6, -(10**6)) % 2**32,
    "us in signed 32 bits": ticks(m.t, 1e6, 2**31 - 10**6).astype(np.int32),
    "seconds of the week": (m.t + 604798) % 604800,
    "iso": stamps(m.t, "%Y-%m-%dT%H:%M:%S.%fZ", start=MIDNIGHT),
    "iso without zero fractions": [s.replace(".000000", "") for s in stamps(m.t, "%F %T.%f")],
    "day first": stamps(m.t, "%d.%m.%Y %H:%M:%S.%f", start=MIDNIGHT),
    "month first": stamps(m.t, "%m/%d/%Y %I:%M:%S.%f %p", start=MIDNIGHT),
    "either first": stamps(m.t, "%d/%m/%Y %H:%M:%S.%f", start=datetime(2024, 2, 1, 23, 59, 58)),
    "time of day": stamps(m.t, "%H:%M:%S.%f", start=MIDNIGHT),
    "minutes": stamps(m.t, "%M:%S.%f", start=MIDNIGHT),
    "durations": stamps(m.t, "0 days %H:%M:%S.%f"),
}


@pytest.mark.parametrize("name", CLOCKS)
def test_clock(name, tmp_path):
    log = read(tmp_path, timed("time", CLOCKS[name]))
    assert_reads_as(log, m, mag=False, atol=1e-9)
    assert not log.warnings


@pytest.mark.parametrize("spell", [str, lambda n: f"{n // 10**9}.{n % 10**9:09d}"])
def test_nanoseconds_lose_nothing(spell, tmp_path):
    nanoseconds = (ticks(m.t, 1e9, 1520531467566265223) + np.arange(400) % 7).tolist()
    log = read(tmp_path, timed("timestamp", list(map(spell, nanoseconds))))
    assert [log.time_offset * 10**9 + round(t * 1e9) for t in log.times] == nanoseconds


def test_stamps_are_unix_time(tmp_path):
    log = read(tmp_path, timed("when", stamps(m.t, "%Y-%m-%d %H:%M:%S.%f+02:00")))
    assert log.time_offset + log.times[0] == datetime(2024, 3, 15, 8, 20, 30, tzinfo=UTC).timestamp()


def test_a_counter_shows_lost_samples_across_its_wrap(tmp_path):
    kept = np.r_[:100, 110:400]
    content = table(f"counter,{SENSORS}", (kept + 200) % 256, m.gyr[kept], m.acc[kept])
    with pytest.raises(ValueError, match="--rate") as caught:
        read(tmp_path, content)
    assert "--rate is rate=" in caught.value.__notes__[0]
    log = read(tmp_path, content, rate=100)
    np.testing.assert_allclose(log.times, m.t[kept])
    assert "the longest 0.11 s, after 0.990 s" in log.summary


def test_ticks_of_a_crystal_take_a_unit(tmp_path):
    log = read(tmp_path, timed("ticks", ticks(m.t, 32768)), time_unit="1/32768 s")
    np.testing.assert_allclose(log.times, m.t, atol=2e-5)


def test_steps_of_one_need_motion_to_tell_their_unit(tmp_path):
    fast, still = motion(3000, 1000.0), motion(size=0.0)
    assert_reads_as(read(tmp_path, timed("time", np.arange(3000), fast)), fast, mag=False)
    with pytest.raises(ValueError, match="--rate or --time-unit"):
        read(tmp_path, timed("time", np.arange(400), still))


def test_coarse_stamps_are_spread(tmp_path):
    log = read(tmp_path, timed("time", stamps(m.t, "%H:%M:%S")))
    assert_reads_as(log, m, mag=False)
    assert "spread evenly" in log.warnings[0]


def test_a_restart_is_refused_and_a_swap_is_sorted(tmp_path):
    with pytest.raises(ValueError, match=r"line 202, column 1 .*runs backwards"):
        read(tmp_path, timed("time_s", m.t % 2))
    order = np.r_[:50, 51, 50, 52:400]
    log = read(tmp_path, table(f"time_s,{SENSORS}", m.t[order], m.gyr[order], m.acc[order]))
    assert_reads_as(log, m, mag=False)
    assert "line 53" in log.warnings[0]


def folder(acc, mag, shift=0.0):
    return {
        "gyroscope.csv": table("t_ns,x,y,z", ticks(m.t, 1e9, EPOCH * 10**9), m.gyr),
        "accelerometer.csv": table("t_us,x,y,z", ticks(acc.t + shift, 1e6, EPOCH * 10**6), acc.acc),
        "magnetometer.csv": table("t_ms,x,y,z", ticks(mag.t, 1e3, EPOCH * 10**3), mag.ut),
    }


@pytest.mark.parametrize("acc", [motion(420, 103.0, -0.013), motion(4100, 1000.0, -0.0205)])
def test_separate_clocks_are_merged(acc, tmp_path):
    log = read(tmp_path, folder(acc, motion(80, 20.0, 0.003)))
    np.testing.assert_allclose(log.times, m.t, atol=1e-12)
    np.testing.assert_allclose(log.acc, m.acc, atol=2e-3)
    # The slow sensor has one row for each of its readings.
    rows = np.flatnonzero(np.isfinite(log.mag[:, 0]))
    np.testing.assert_array_equal(rows, np.arange(0, 400, 5))
    np.testing.assert_allclose(log.mag[rows[1:]], m.ut[rows[1:]], atol=0.05)


def test_clocks_that_never_meet_are_refused(tmp_path):
    with pytest.raises(ValueError, match="do not overlap"):
        read(tmp_path, folder(m, m, shift=100))


def test_sensors_that_take_turns_in_one_file(tmp_path):
    between, nothing = motion(start=0.004), np.full((400, 3), np.nan)
    rows = np.stack([np.c_[m.t, m.gyr, nothing], np.c_[between.t, nothing, between.acc]], axis=1)
    log = read(tmp_path, table(f"t,{SENSORS}", rows.reshape(800, 7)).replace("nan", ""))
    np.testing.assert_allclose(log.gyr, m.gyr, atol=1e-9)
    np.testing.assert_allclose(log.acc[1:], m.acc[1:], atol=2e-3)
    assert not log.warnings


def test_devices_that_share_a_file_have_to_be_told_apart(tmp_path):
    gyr = np.stack([m.gyr * 0, m.gyr], axis=1).reshape(800, 3)
    content = table(f"TimeUS,I,{SENSORS}", ticks(m.t, 1e6).repeat(2), [0, 1] * 400, gyr, m.acc.repeat(2, 0))
    with pytest.raises(ValueError, match="--where 'I=0'"):
        read(tmp_path, content)
    assert_reads_as(read(tmp_path, content, where={"I": 1}), m, mag=False)
