"""What a maker's habits explain, and the attitude and velocity beside the sensors."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from tests.io.logs import (
    EPOCH,
    HEADER,
    G,
    assert_reads_as,
    cells,
    motion,
    plain,
    read,
    table,
    ticks,
    write,
    xyz,
)
from tests.io.vehicles import in_ned, velocity

m = motion()
NS = ticks(m.t, 1e9, EPOCH * 10**9)
SI = "t (s)," + xyz("g{} (rad/s)", "a{} (m/s^2)")


def sensor_logger(metadata, **files):
    tables = {f"{n}.csv": table("time,seconds_elapsed,z,y,x", NS, m.t, v[:, ::-1]) for n, v in files.items()}
    return tables | (
        {"Metadata.csv": f"version,platform,standardisation\n3,{metadata}\n"} if metadata else {}
    )


@pytest.mark.parametrize(
    ("metadata", "files", "warning"),
    [
        ("ios,false", {"Accelerometer": 0 * m.acc, "Gravity": -m.acc}, ""),
        ("ios,false", {"AccelerometerUncalibrated": -m.g}, ""),
        ("ios,true", {"Accelerometer": 0 * m.acc, "Gravity": m.acc}, ""),
        ("android,false", {"Accelerometer": 0 * m.acc, "Gravity": m.acc}, ""),
        (None, {"AccelerometerUncalibrated": -m.g}, "--acc-unit g keeps"),
        (None, {"TotalAcceleration": m.acc}, ""),
        (None, {"Accelerometer": 0 * m.acc, "Gravity": m.acc}, "assumed Android's"),
    ],
)
def test_the_sign_of_sensor_logger(metadata, files, warning, tmp_path):
    watch = {"WristMotion.csv": table("time,seconds_elapsed," + xyz("rotationRate{}"), NS, m.t, -m.gyr)}
    log = read(tmp_path, sensor_logger(metadata, Gyroscope=m.gyr, **files) | watch)
    assert_reads_as(log, m, mag=False)
    assert [warning in text for text in log.warnings] == [True] * bool(warning)


def test_the_raw_sensors_of_core_motion(tmp_path):
    content = table("t," + xyz("accelerometerAcceleration{}(G)", "gyroRotation{}(rad/s)"), m.t, -m.g, m.gyr)
    assert_reads_as(read(tmp_path, content), m, mag=False)
    np.testing.assert_allclose(read(tmp_path, content, acc_unit="g").acc, -m.acc, atol=1e-9)


@pytest.mark.parametrize(
    "name", ["geomagnetic_rotation_vector.{}", "GeoMagRV_{}", "Magnetic Rotation Vector {}"]
)
def test_a_rotation_vector_is_no_magnetometer(name, tmp_path):
    assert_reads_as(
        read(tmp_path, table(f"{SI},{xyz(name)}", m.t, m.gyr, m.acc, m.quat[:, 1:])), m, mag=False
    )


@pytest.mark.parametrize("sep", ",;")
def test_the_scales_of_gyroflow(sep, tmp_path):
    title = "CAMERA IMU LOG\nversion,1.3\ntimestamp,1644159993\n"
    title += "tscale,0.005\ngscale,2e-3\nascale,0.00025\nmscale,0.001\n"
    rows = table("t," + xyz("g{}", "a{}", "m{}"), ticks(m.t, 200), m.gyr * 500, m.g * 4000, m.mag * 1e7)
    log = read(tmp_path, (title + rows).replace(",", sep))
    assert_reads_as(log, m)
    assert not log.warnings


@pytest.mark.parametrize("form", ["%float({})", "[{}]", "({})", "<{}>"])
def test_names_in_brackets(form, tmp_path):
    names = ",".join(map(form.format, f"ChipTimeUS,{xyz('RawGyro{}', 'RawAccel{}')}".split(",")))
    for header in (names, f' # Data format: "{names}"'):
        assert_reads_as(read(tmp_path, table(header, ticks(m.t, 1e6), m.gyr, m.g)), m, mag=False)


def test_a_header_for_each_type_of_row(tmp_path):
    head = "# Version: 3\n#\n# Fix,Provider,LatitudeDegrees,SpeedMps,BearingDegrees,UnixTimeMillis\n"
    head += "# Mag,utcTimeMillis,X,Y,Z\n"
    head += f"# UncalGyro,utcTimeMillis,{xyz('UncalGyro{}RadPerSec', 'Drift{}RadPerSec')}\n"
    head += f"# Accel,utcTimeMillis,{xyz('Accel{}Mps2')}\n"
    ms, still = NS // 10**6, motion(size=0.0)
    kinds = [cells("UncalGyro", ms, still.gyr + 0.1, 0, 0, 0, 3), cells("Accel", ms, still.acc)]
    rows = [",".join(row) for pair in zip(*kinds, strict=True) for row in pair]
    rows += [
        f"Fix,{p},48.1,{s},90.0,{ms[n]}" for n in (100, 200, 300) for p, s in (("GPS", 2.0), ("NLP", 9.0))
    ]
    log = read(tmp_path, head + "\n".join(rows) + "\n")
    assert_reads_as(log, still._replace(gyr=still.gyr + 0.1), mag=False)
    np.testing.assert_allclose(log.velocity[100::100], [[2, 0, np.nan]] * 3, atol=1e-12)
    assert not log.warnings
    rows[50] = rows[50].replace("0.1", "O.1", 1)
    with pytest.raises(ValueError, match=r"log\.csv:UncalGyro, line 57, column 3"):
        read(tmp_path, head + "\n".join(rows) + "\n")


@pytest.mark.parametrize("where", ["device=right", ["1 = right"], {"device": "right"}])
def test_where_as_the_command_line_has_it(where, tmp_path):
    content = table(f"device,{SI}", "left", m.t, -m.gyr, -m.acc) + table("", "right", m.t, m.gyr, m.acc)
    assert_reads_as(read(tmp_path, content, where=where), m, mag=False)


def test_a_tumble_too_rough_to_follow_is_not_taken_for_degrees(tmp_path):
    t, rng = np.arange(600) / 50, np.random.default_rng(0)
    gyr, acc = rng.normal(0, 0.05, (600, 3)), rng.normal(0, 0.3, (600, 3)) + np.array([0, 0, G])
    gyr[300:330], acc[300:330] = rng.normal(0, 10, (30, 3)), rng.normal(0, 15, (30, 3))
    acc[330:] += G * np.array([0.9, 0, -0.56])
    np.testing.assert_allclose(
        read(tmp_path, table("t," + xyz("g{}", "a{}"), t, gyr, acc)).gyr, gyr, atol=1e-9
    )
    log = read(tmp_path, table("t," + xyz("g{}", "a{}"), t, np.degrees(gyr), acc))
    np.testing.assert_allclose(log.gyr, gyr, atol=1e-9)


@pytest.mark.parametrize("step", [100, 190])
def test_a_slow_sensor_counts_in_the_unit_that_fits_its_span(step, tmp_path):
    us = ticks(m.t, 1e6, 20 * 10**6)
    files = {
        "imu.csv": table("time_us," + xyz("g{}", "a{}"), us, m.gyr, m.acc),
        "mag.csv": table("stamp,x,y,z", us[::step], m.ut[::step]),
    }
    np.testing.assert_allclose(read(tmp_path, files).mag[::step], m.ut[::step])


@pytest.mark.parametrize(
    "logged",
    [m.quat, -m.quat * [1, -1, -1, -1], m.quat[:, [1, 2, 3, 0]], in_ned(m).as_quat(scalar_first=True)],
    ids=["plain", "inverse", "xyzw", "ned"],
)
def test_the_logs_own_attitude_comes_in_one_convention(logged, tmp_path):
    log = read(tmp_path, "Rate: 100 Hz\n" + table(xyz("g{}", "a{}") + ",q0,q1,q2,q3", m.gyr, m.acc, logged))
    found, true = (Rotation.from_quat(q, scalar_first=True) for q in (log.attitude, m.quat))
    assert (found.inv() * true).magnitude().max() < 1e-9


def test_a_fault_beside_the_sensors_costs_no_reading(tmp_path):
    content = table(
        f"{HEADER},qw,qx,qy,qz,vel_e,vel_n",
        m.t,
        m.dps,
        m.g,
        m.ut,
        m.quat[:, :3],
        ["0"] * 399 + ["?"],
        1,
        ["1"] * 399 + ["?"],
    )
    log = read(tmp_path, content)
    assert_reads_as(log, m)
    assert log.attitude is log.velocity is None
    assert "is not used" in log.warnings[0]


T = m.t[::20]
E, N, U = velocity(T).T
SPEED, COURSE = np.hypot(E, N), np.degrees(np.arctan2(E, N))


@pytest.mark.parametrize(
    ("header", "columns", "options", "has_up"),
    [
        ("vel_east,vel_north,vel_up", (E, N, U), {}, True),
        ("GPS.VN (cm/s),GPS.VE (cm/s),GPS.VD (cm/s)", (100 * N, 100 * E, -100 * U), {}, True),
        (xyz("vel_ned_{}"), (N, E, -U), {}, True),
        ("gps_speed_kmh,gps_course", (3.6 * SPEED, COURSE), {}, False),
        ("Latitude (°),Velocity (m/s),Direction (°)", (48.0, SPEED, COURSE), {}, False),
        ("a,b,c", (N, E, -U), {"velocity": "b,a,-c"}, True),
        ("a,b", (E * 3.6, N * 3.6), {"velocity": "a,b", "velocity_unit": "km/h"}, False),
    ],
)
def test_velocity_in_a_second_file_or_held_in_the_log(header, columns, options, has_up, tmp_path):
    fixes = write(tmp_path, table(f"time_ms,{header}", ticks(T, 1e3), *columns), "second.csv")
    held = table(
        f"{SI},{header}", m.t, m.gyr, m.acc, *(np.repeat(c, 20) if np.ndim(c) else c for c in columns)
    )
    expected = np.full((400, 3), np.nan)
    expected[::20, : 2 + has_up] = velocity(T)[:, : 2 + has_up]
    for log in (read(tmp_path, plain(), fixes=fixes, **options), read(tmp_path, held, **options)):
        np.testing.assert_allclose(log.velocity, expected, atol=1e-9)
        assert not log.warnings


@pytest.mark.parametrize(("factor", "is_used"), [(1, True), (3.6, False)])
def test_positions_check_a_speed_that_has_no_unit(factor, is_used, tmp_path):
    long, t = motion(2000), np.arange(20.0)
    files = {
        "imu.csv": plain(long),
        "gps.csv": table("t,lat,lon,speed,course", t, 48 + 10 * t / 111_200, 11.0, 10.0 * factor, 0.0),
    }
    log = read(tmp_path, files)
    assert (log.velocity is not None) == is_used
    assert ["--velocity-unit" in text for text in log.warnings] == [True] * (not is_used)


def test_other_speeds_are_not_taken_for_a_receivers(tmp_path):
    assert (
        read(
            tmp_path,
            table(
                f"{SI},speed,direction,{xyz('vel_{}')},wind_vel_e,wind_vel_n",
                m.t,
                m.gyr,
                m.acc,
                1,
                2,
                m.acc,
                3,
                4,
            ),
        ).velocity
        is None
    )


@pytest.mark.parametrize(
    ("content", "message"),
    [(table("t,a,b", T, E, N), "cannot find a velocity"), (table("t,ve,vn", T + 50, E, N), "do not overlap")],
    ids=["none", "apart"],
)
def test_fixes_that_cannot_be_used_are_an_error(content, message, tmp_path):
    with pytest.raises(ValueError, match=message):
        read(tmp_path, plain(), fixes=write(tmp_path, content, "fixes.csv"))
