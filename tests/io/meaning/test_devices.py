"""One motion, written in the layouts of many devices and apps, has to read as that motion."""

import numpy as np
import pytest

from tests.io.logs import EPOCH, G, assert_reads_as, cells, motion, push, read, stamps, table, ticks, xyz

m = motion()
N = np.arange(len(m.t))
MS, US, NS = ticks(m.t, 1e3), ticks(m.t, 1e6, 81_234_567), ticks(m.t, 1e9, EPOCH * 10**9)
LINEAR, XYZW = push(m.t), m.quat[:, [1, 2, 3, 0]]
GRAVITY, ANGLES, ZEROS = m.acc - LINEAR, 30 * m.quat[:, 1:], np.zeros((len(m.t), 9))


def XYZ(*patterns):
    return xyz(*patterns, axes="XYZ")


def lines(pattern, *columns):
    return "".join(pattern.format(*row) + "\r\n" for row in cells(*columns))


def one_reading_a_row(pattern, **sensors):
    blocks = [lines(pattern, NS, name, values).splitlines(True) for name, values in sensors.items()]
    return "".join(line for group in zip(*blocks, strict=True) for line in group)


def sensor_logger(**files):
    return {
        f"{name}.csv": table("time,seconds_elapsed,z,y,x", NS, m.t, values[:, ::-1])
        for name, values in files.items()
    } | {
        "Orientation.csv": table("time,seconds_elapsed,qz,qy,qx,qw,roll,pitch,yaw", NS, m.t, XYZW, ANGLES),
        "Metadata.csv": "version,device name,recording time,platform\n3,Pixel,2023-11-14_22-13-20,android\n",
        "Annotation.csv": "",
    }


def metawear(sensor, unit, values):
    header = "epoch (ms),time (01:00),elapsed (s)," + xyz(f"{{}}-axis ({unit})")
    text = table(header, MS + EPOCH * 1000, stamps(m.t, "%Y-%m-%dT%H:%M:%S.%f", 3), m.t, values)
    return {f"A-bench_MetaWear_2019-01-11T16.10.08.270_C42732BE255C_{sensor}_100.000Hz_1.4.4.csv": text}


def phyphox(name, unit, values):
    header = '"Time (s)",' + xyz(f'"{name} {{}} ({unit})"') + f',"Absolute ({unit})"'
    return table(header, m.t, values, np.linalg.norm(values, axis=1))


# Each is the log's content, and whether its magnetometer is in tesla, known in direction, or absent.
LAYOUTS = {
    "sensor logger, total": (
        sensor_logger(
            Accelerometer=LINEAR,
            Gravity=GRAVITY,
            TotalAcceleration=m.acc,
            Gyroscope=m.gyr,
            GyroscopeUncalibrated=m.gyr + 0.01,
            Magnetometer=m.ut,
            MagnetometerUncalibrated=m.ut + 100,
        ),
        "direction",
    ),
    "sensor logger, gravity apart": (
        sensor_logger(Accelerometer=LINEAR, Gravity=GRAVITY, Gyroscope=m.gyr),
        False,
    ),
    "movella dot": (
        "sep=,\nDeviceTag:,Xsens DOT\nFirmwareVersion:,2.0.0\nOutputRate:,100Hz\nFilterProfile:,General\n"
        "StartTime: ,2022-03-15_10:20:30_123 CET\n© Xsens Technologies B. V. 2005-2022\n\n"
        f"PacketCounter,SampleTimeFine,{XYZ('Euler_{}', 'Acc_{}', 'Gyr_{}', 'Mag_{}')},Status\n"
        + table("", N, ticks(m.t, 1e6, -(10**6)) % 2**32, ANGLES, m.acc, m.dps, m.ut / 50, 0, "", sep=", "),
        "direction",
    ),
    "movella dot, no title": (
        table(f"PacketCounter,SampleTimeFine,{XYZ('Acc_{}', 'Gyr_{}')}", N, US, m.acc, m.dps),
        False,
    ),
    "xsens mt manager": (
        "// General information: \n//  MT Manager version: 2019.2.0 \n// Coordinate system: ENU\n"
        + table(
            f"PacketCounter,SampleTimeFine,{XYZ('FreeAcc_{}', 'Acc_{}', 'Gyr_{}', 'VelInc_{}')},Roll,Pitch",
            *(
                (N - 100) % 2**16,
                ticks(m.t, 1e4, 7_654_321),
                LINEAR,
                m.acc,
                m.gyr,
                m.acc / 100,
                ANGLES[:, :2],
            ),
            sep="\t",
        ),
        False,
    ),
    "xsens, empty time": (
        "// Start Time: Unknown\n// Update Rate: 100.0Hz\n"
        + table(
            f"PacketCounter,SampleTimeFine,Year,Month,Day,Second,UTC_Nano,{XYZ('Acc_{}', 'Gyr_{}')}",
            *((N - 100) % 2**16, "", "", "", "", "", "", m.acc, m.gyr),
            sep="\t",
        ),
        False,
    ),
    "shimmer": (
        '"sep=\t"\n'
        + table(
            "S_9F46_Timestamp_Unix_CAL,"
            + XYZ(*(f"S_9F46_{name}_{{}}_CAL" for name in ("Accel_LN", "Accel_WR", "Gyro", "Mag")))
            + ",\nms,"
            + xyz("m/(s^2)", "m/(s^2)", "deg/s", "local_flux")
            + ",",
            *([f"{(EPOCH + t) / 1e9:.12f}E12" for t in m.t], m.acc, m.acc + 0.1, m.dps, m.ut / 70, ""),
            sep="\t",
        ),
        "direction",
    ),
    "shimmer, four header rows": (
        table(
            ",".join(["Shimmer"] * 7)
            + f"\nTimestamp,{XYZ('Low Noise Accelerometer {}', 'Gyroscope {}')}\n"
            + ",".join(["CAL"] * 7)
            + f"\nmSecs,{xyz('m/(sec^2)', 'deg/sec')}",
            *(MS + 0.25, m.acc, m.dps),
            sep="\t",
        ),
        False,
    ),
    "metawear": (
        metawear("Accelerometer", "g", m.g)
        | metawear("Gyroscope", "deg/s", m.dps)
        | metawear("Magnetometer", "T", m.mag),
        True,
    ),
    "witmotion": (
        table(
            "Time,Device name,Chip Time(),"
            + XYZ("Acceleration {}(g)", "Angular velocity {}(°/s)", "Angle {}(°)", "Magnetic field {}(ʯt)")
            + ",Temperature(℃),"
            + xyz("Quaternions {}()", axes="0123"),
            *(stamps(m.t // 0.05 * 0.05, " %H:%M:%S.%f", 3), "COM5", stamps(m.t, "%Y-%m-%d %H:%M:%S:%f", 3)),
            *(m.g, m.dps, ANGLES, m.ut, 25.5, m.quat),
        ),
        "direction",
    ),
    "witmotion, phone": (
        table(
            "time,DeviceName," + XYZ("Acc{}(g)", "As{}(°/s)", "Angle{}(°)", "H{}(uT)") + ",Battery level(%)",
            [f"2024-3-5 9:7:{t // 1000}:{t % 1000}" for t in MS],
            *("WT901BLE68(d3:5a:11:0c:9e:01)", m.g, m.dps, ANGLES, m.ut, 90),
            sep="\t",
        ),
        True,
    ),
    "witmotion, old": (
        "StartTime: 2020-08-12 10:20:30.123\n"
        + table(
            f"address,Time(s),{xyz('a{}(g)', 'w{}(deg/s)')},{XYZ('Angle{}(deg)')},T(°),hx,hy,hz",
            *("0x50", stamps(m.t, " %H:%M:%S.%f", 3), m.g, m.dps, ANGLES, 31.5, m.ut * 10),
            sep="\t",
        ),
        "direction",
    ),
    "ardupilot": (
        {
            "IMU.csv": table(
                f"timestamp,TimeUS,I,{XYZ('Gyr{}', 'Acc{}')},EG,EA,T,GH,AH,GHz,AHz",
                *(EPOCH + m.t, US, 0, m.gyr, m.acc, 0, 0, 41.5, 1, 1, 997, 997),
            ),
            "MAG.csv": table(
                f"timestamp,TimeUS,I,{XYZ('Mag{}', 'Ofs{}', 'MO{}')},Health,S",
                *(EPOCH + m.t, US, 0, m.ut * 10, ZEROS[:, :6], 1, US),
            ),
        },
        "direction",
    ),
    "mavlink": (
        table(
            "time_usec," + xyz("{}acc", "{}gyro", "{}mag") + ",abs_pressure", US, m.acc, m.gyr, m.ut, 1013.2
        ),
        "direction",
    ),
    "rostopic": (
        table(
            "%time,field.header.seq,field.header.stamp,field.header.frame_id,"
            + xyz("field.orientation.{}", axes="xyzw")
            + "".join(
                f",{xyz(f'field.{name}.{{}}')},{xyz(f'field.{name}_covariance{{}}', axes='012345678')}"
                for name in ("angular_velocity", "linear_acceleration")
            ),
            *(NS + N % 7 * 10**5, N, NS, "imu_link", XYZW, m.gyr, ZEROS, m.acc, ZEROS),
        ),
        False,
    ),
    "rosbag, split stamp": (
        table(
            "Time,header.seq,header.stamp.secs,header.stamp.nsecs,header.frame_id,"
            + f"{xyz('angular_velocity.{}')},angular_velocity_covariance,{xyz('linear_acceleration.{}')}",
            *(EPOCH + m.t + N % 7 * 1e-3, N, NS // 10**9, NS % 10**9, "imu", m.gyr, '"[0.0, 0.0]"', m.acc),
        ),
        False,
    ),
    "ros 2, bare stamp": (
        table(f"sec,nanosec,{xyz('gyro_{}', 'accel_{}')}", NS // 10**9, NS % 10**9, m.gyr, m.acc),
        False,
    ),
    "plotjuggler": (
        table(
            "__time," + xyz("/imu/data/angular_velocity/{}", "/imu/data/linear_acceleration/{}"),
            *(EPOCH + m.t, m.gyr, m.acc),
        ),
        False,
    ),
    "euroc": (
        table("#timestamp [ns]," + xyz("w_RS_S_{} [rad s^-1]", "a_RS_S_{} [m s^-2]"), NS, m.gyr, m.acc),
        False,
    ),
    "kalibr": (table("timestamp," + xyz("omega_{}", "alpha_{}"), NS, m.gyr, m.acc), False),
    "uzh fpv": (
        table("# id timestamp " + xyz("ang_vel_{}", "lin_acc_{}"), N, EPOCH + m.t, m.gyr, m.acc, sep=" "),
        False,
    ),
    "arduino": (
        "Initializing...\r\nMPU6050 Found!\r\nAccelerometer range set to: +-8G\r\n"
        + table("millis,aX,aY,aZ,gX,gY,gZ", MS + 1234, m.g, m.dps),
        False,
    ),
    "arduino plotter": (lines("t:{} ax:{} ay:{} az:{} gx:{} gy:{} gz:{}", MS, m.acc, m.gyr), False),
    "arduino, spaced labels": (
        lines("time = {} | aX = {} | aY = {} | aZ = {} | gX = {} | gY = {} | gZ = {}", MS, m.g, m.dps),
        False,
    ),
    "arduino monitor, stamped": (
        lines(
            "{} -> AccX:{},AccY:{},AccZ:{},GyroX:{},GyroY:{},GyroZ:{}",
            *(stamps(m.t, "%H:%M:%S.%f", 3), m.acc, m.gyr),
        ),
        False,
    ),
    "arduino monitor, stamped header": (
        "10:20:29.950 -> ms,ax,ay,az,gx,gy,gz\r\n"
        + lines("{} -> {},{},{},{},{},{},{}", stamps(m.t // 0.03 * 0.03, "%H:%M:%S.%f", 3), MS, m.g, m.dps),
        False,
    ),
    "arduino, grouped labels": (
        lines("Time: {} ms, Accel: {}, {}, {} m/s^2, Gyro: {}, {}, {} rad/s", MS, m.acc, m.gyr),
        False,
    ),
    "arduino, labelled axes": (
        lines("t={}  Accel X: {} Y: {} Z: {} m/s^2\tGyro X: {} Y: {} Z: {} rad/s", MS, m.acc, m.gyr),
        False,
    ),
    "arduino, a line for each sensor": (
        "Adafruit MPU6050 test!\r\nSample rate: 100 Hz\r\n\r\n"
        + lines(
            "Acceleration X: {}, Y: {}, Z: {} m/s^2\r\nRotation X: {}, Y: {}, Z: {} rad/s\r\n"
            "Temperature: {} degC\r\n",
            *(m.acc, m.gyr, 24.5),
        ),
        False,
    ),
    "micropython": (
        lines("{} accel: ({}, {}, {}) gyro: ({}, {}, {})", stamps(m.t, "%T.%f"), m.g, m.dps),
        False,
    ),
    "a bare file for each sensor": (
        {"accelerometer.csv": table("", m.t, m.acc), "gyro.csv": table("", m.t, m.gyr)},
        False,
    ),
    "openlog": (
        table(
            "rtcDate,rtcTime," + XYZ("a{}", "g{}", "m{}") + ",imu_degC,output_Hz,",
            *("03/15/2024", stamps(m.t, "%H:%M:%S.%f", 4), m.g * 1000, m.dps, m.ut, 28.1, 99.9, ""),
        ),
        "direction",
    ),
    "sense hat": (
        table(
            "temp,pres,hum,yaw,pitch,roll," + xyz("mag_{}", "acc_{}", "gyro_{}") + ",datetime",
            *(31.2, 1003.5, 40.1, ANGLES, m.ut, m.g, m.gyr, stamps(m.t, "%Y-%m-%d %H:%M:%S.%f")),
        ),
        "direction",
    ),
    "ios sensorlog": (
        table(
            "loggingTime(txt),loggingSample(N),accelerometerTimestamp_sinceReboot(s),"
            + XYZ("accelerometerAcceleration{}(G)")
            + f",gyroTimestamp_sinceReboot(s),{XYZ('gyroRotation{}(rad/s)')}"
            + f",magnetometerTimestamp_sinceReboot(s),{XYZ('magnetometer{}(µT)')}"
            + ",motionTimestamp_sinceReboot(s),"
            + XYZ("motionRotationRate{}(rad/s)", "motionUserAcceleration{}(G)", "motionGravity{}(G)"),
            *(stamps(m.t, "%Y-%m-%dT%H:%M:%S.%f+01:00"), N, m.t + 5e4, -m.g, m.t + 5e4, m.gyr),
            *(m.t + 5e4, m.ut, m.t + 5e4, m.gyr, -LINEAR / G, -GRAVITY / G),
        ),
        True,
    ),
    "ios core motion": (
        table(
            "timestamp,attitude.roll,attitude.pitch,attitude.yaw,"
            + xyz("gravity.{}", "rotationRate.{}", "userAcceleration.{}"),
            *(m.t + 5e4, ANGLES, -GRAVITY / G, m.gyr, -LINEAR / G),
        ),
        False,
    ),
    "physics toolbox": (
        table(
            "time," + xyz("gF{}", "a{}", "w{}", "B{}") + ",",
            *(stamps(m.t, "%H:%M:%S:%f", 3), m.g, LINEAR, m.gyr, m.ut, ""),
        ),
        "direction",
    ),
    "androsensor": (
        "sep=;\n"
        + table(
            XYZ("ACCELEROMETER {} (m/s²)", "GRAVITY {} (m/s²)", "LINEAR ACCELERATION {} (m/s²)")
            + ","
            + XYZ("GYROSCOPE {} (rad/s)", "MAGNETIC FIELD {} (μT)")
            + ",LOCATION Accuracy ( m),Satellites in range,Time since start in ms ,YYYY-MO-DD HH-MI-SS_SSS",
            *(m.acc, GRAVITY, LINEAR, m.gyr, m.ut, 12, "0 / 14", MS, stamps(m.t, "%Y-%m-%d %H:%M:%S:%f", 3)),
            sep=";",
        ),
        True,
    ),
    "android events": (
        "timestamp,sensor,x,y,z\n"
        + one_reading_a_row(
            "{},{},{},{},{}", TYPE_ACCELEROMETER=m.acc, TYPE_GYROSCOPE=m.gyr, TYPE_MAGNETIC_FIELD=m.ut
        ),
        "direction",
    ),
    "android events, no header": (one_reading_a_row("{};{};{};{};{}", ACC=m.acc, GYR=m.gyr), False),
    "phyphox": (
        {
            "Accelerometer.csv": phyphox("Acceleration", "m/s^2", m.acc),
            "Linear Acceleration.csv": phyphox("Linear Acceleration", "m/s^2", LINEAR),
            "Gyroscope.csv": phyphox("Gyroscope", "rad/s", m.gyr),
            "Magnetometer.csv": phyphox("Magnetic field", "µT", m.ut),
        },
        True,
    ),
    "matlab": (
        {
            f"{name}.csv": table("Timestamp,X,Y,Z", stamps(m.t, "%d-%b-%Y %H:%M:%S.%f", 3), values)
            for name, values in {
                "Acceleration": m.acc,
                "AngularVelocity": m.gyr,
                "Orientation": ANGLES,
            }.items()
        },
        False,
    ),
    "betaflight": (
        table(
            "loopIteration,time (us),"
            + xyz("axisP[{}]", "gyroADC[{}] (deg/s)", "accSmooth[{}] (g)", axes="012")
            + ",flightModeFlags (flags)",
            *(N, US, ANGLES, m.dps, m.g, "ANGLE_MODE|AIRMODE"),
            sep=", ",
        ),
        False,
    ),
    "vectornav": (
        table(
            "TimeStartup,Yaw,Pitch,Roll," + XYZ("UncompAccel{}", "UncompGyro{}", "Accel{}", "AngularRate{}"),
            *(US * 1000, ANGLES, m.acc + 0.1, m.gyr + 0.1, m.acc, m.gyr),
        ),
        False,
    ),
    "st sensortile": (
        table(
            "T [ms]," + XYZ("Acc{} [mg]", "Gyro{} [mdps]", "Mag{} [mgauss]") + ",P [mB],T [°C]",
            *(MS, m.g * 1000, m.dps * 1000, m.ut * 10, 1001.5, 24.5),
        ),
        True,
    ),
    "lpms": (
        table(
            "SensorId, TimeStamp (s), FrameNumber," + XYZ(" Acc{} (g)", " Gyro{} (deg/s)", " LinAcc{} (g)"),
            *(1, m.t, N, m.g, m.dps, LINEAR / G),
        ),
        False,
    ),
    "delsys, a time for each column": (
        table(
            ",".join(f"X[s],Trigno sensor 1: {name}.{a} 1" for name in ("Acc", "Gyro") for a in "XYZ"),
            *(column for values in (*m.g.T, *m.dps.T) for column in (m.t, values)),
        ),
        False,
    ),
    "gopro": (
        {
            "GH01-ACCL.csv": table(
                "cts,date," + xyz("Accelerometer ({}) [m/s2]", axes="zxy"),
                *(MS, stamps(m.t, "%Y-%m-%dT%H:%M:%S.%fZ"), m.acc[:, [2, 0, 1]]),
            ),
            "GH01-GYRO.csv": table(
                "cts,date," + xyz("Gyroscope ({}) [rad/s]", axes="zxy"),
                *(MS, stamps(m.t, "%Y-%m-%dT%H:%M:%S.%fZ"), m.gyr[:, [2, 0, 1]]),
            ),
        },
        False,
    ),
    "aircraft": (table("time_s,p,q,r,ax,ay,az,phi,theta,psi", m.t, m.gyr, m.acc, ANGLES), False),
    "named rates": (
        table(
            "Elapsed [s],Yaw rate [deg/s],Pitch rate [deg/s],Roll rate [deg/s]," + XYZ("{} accel [ft/s^2]"),
            *(m.t, m.dps[:, ::-1], m.acc / 0.3048),
        ),
        False,
    ),
    "merged header cells": (
        table(",Accelerometer (g),,,Gyroscope (deg/s),,\nTime (s),X,Y,Z,X,Y,Z", m.t, m.g, m.dps),
        False,
    ),
    "microstrain": (
        "CHANNEL_INFO\nChannel,Type,SampleRate,Unit\n6253.1:scaledAccelX,Raw,100 Hz,g\n\nDATA_START\n"
        + table("Time," + XYZ("6253.1:scaledAccel{}", "6253.1:scaledGyro{}"), NS, m.g, m.gyr),
        False,
    ),
    "gnss logger": (
        f"elapsedRealtimeNanos,MessageType,{XYZ('Measurement{}')}\n"
        + one_reading_a_row("{},{},{},{},{}", UncalAccel=m.acc, UncalGyro=m.gyr),
        False,
    ),
    "time of week": (
        table("week,GPS_TOW(s)," + xyz("gyr{}", "acc{}"), 2300, m.t + 345600, m.dps, m.acc),
        False,
    ),
    "steps for times": (table("delta_time_us," + xyz("a{}", "g{}"), 10_000, m.acc, m.gyr), False),
    "a period for a rate": ("Sampling interval (ms),10\n" + table(xyz("a{}", "g{}"), m.acc, m.gyr), False),
    "milliseconds apart": (
        table("Date,Time,ms," + xyz("a{}", "g{}"), "2024-03-15", stamps(m.t, "%T"), MS % 1000, m.acc, m.gyr),
        False,
    ),
    "milliseconds beside a slow clock": (
        table("Time,ms," + xyz("a{}", "g{}"), stamps(m.t + 0.7, "%T"), MS, m.acc, m.gyr),
        False,
    ),
    "nested folders": (
        {
            "mav0/imu0/data.csv": table("t," + xyz("w{}", "a{}"), m.t, m.gyr, m.acc),
            "mav0/cam0/data.csv": table("t,filename", m.t, "a.png"),
        },
        False,
    ),
    "pandas": (table(",timestamp," + xyz("acc_{}", "gyr_{}"), N, EPOCH + m.t, m.acc, m.dps), False),
    "numpy savetxt": (table("# t," + xyz("g{}", "a{}"), m.t, m.gyr, m.acc, sep=" "), False),
    "german": (
        table(
            "Zeit in s," + xyz("Drehrate {} in °/s", "Beschleunigung {} in m/s²"), m.t, m.dps, m.acc, sep=";"
        )
        .replace(".", ",")
        .encode("cp1252"),
        False,
    ),
    "chinese": (
        table("时间(s)," + XYZ("加速度{}(g)", "角速度{}(°/s)", "角度{}(°)"), m.t, m.g, m.dps, ANGLES).encode(
            "gbk"
        ),
        False,
    ),
}


@pytest.mark.parametrize("name", LAYOUTS)
def test_layout_opens_with_no_option(name, tmp_path):
    content, mag = LAYOUTS[name]
    log = read(tmp_path, content)
    assert_reads_as(log, m, mag=mag)
    assert all("reversed" in text for text in log.warnings) if name.startswith("ios") else not log.warnings
