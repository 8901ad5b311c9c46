"""The known motion as autopilots and robots log it."""

import struct
from functools import cache

import numpy as np
from rosbags.rosbag1 import Writer as Writer1
from rosbags.rosbag2 import Writer as Writer2
from rosbags.typesys import Stores, get_typestore
from scipy.spatial.transform import Rotation

from tests.io.logs import EPOCH, ticks

_C_TYPES = {"float": "f4", "uint64_t": "u8", "uint8_t": "u1", "bool": "u1", "uint32_t": "u4"}
_LETTERS = {
    "f": "f4",
    "Q": "u8",
    "I": "u4",
    "B": "u1",
    "h": "i2",
    "N": "S16",
    "c": "i2",
    "C": "u2",
    "E": "u4",
}


def velocity(t):
    """East, north and up."""
    return np.stack([10 + t, -4 + 2 * t, 0.5 + 0 * t], axis=1)


def in_ned(m):
    return Rotation.from_matrix([[0, 1, 0], [1, 0, 0], [0, 0, -1]]) * Rotation.from_quat(
        m.quat, scalar_first=True
    )


def _records(dtypes, columns):
    columns = [np.broadcast_to(c, (len(columns[0]), *np.shape(c)[1:])) for c in columns]
    records = np.zeros(
        len(columns[0]),
        [(f"f{n}", d, c.shape[1:]) for n, (d, c) in enumerate(zip(dtypes, columns, strict=True))],
    )
    for n, column in enumerate(columns):
        records[f"f{n}"] = column
    return [record.tobytes() for record in records]


def _in_order(timed):
    return b"".join(message for _, message in sorted(timed, key=lambda entry: entry[0]))


def ulog(topics):
    """`topics` maps a name and an instance to fields such as `"float[3] xyz"`, the timestamp first."""

    def message(kind, body):
        return struct.pack("<HB", len(body), ord(kind)) + body

    formats, added, timed = {}, [], []
    for number, ((name, instance), fields) in enumerate(topics.items()):
        formats[name] = message("F", f"{name}:{';'.join(fields)};".encode())
        added.append(message("A", struct.pack("<BH", instance, number) + name.encode()))
        columns = list(fields.values())
        records = _records([_C_TYPES[f.split()[0].partition("[")[0]] for f in fields], columns)
        timed += zip(columns[0], (message("D", struct.pack("<H", number) + r) for r in records), strict=True)
    return b"".join([b"ULog\x01\x12\x35\x01", bytes(8), *formats.values(), *added, _in_order(timed)])


def px4_topics(m):
    us, slow = {"uint64_t timestamp": ticks(m.t, 1e6, 20 * 10**6)}, slice(None, None, 20)
    fixes = velocity(m.t[slow])
    return {
        ("sensor_combined", 0): us | {"float[3] gyro_rad": m.gyr, "float[3] accelerometer_m_s2": m.acc},
        ("vehicle_magnetometer", 0): us | {"float[3] magnetometer_ga": m.mag * 1e4},
        ("vehicle_attitude", 0): us | {"float[4] q": in_ned(m).as_quat(scalar_first=True)},
        ("vehicle_gps_position", 0): {
            "uint64_t timestamp": us["uint64_t timestamp"][slow],
            "uint64_t timestamp_sample": 0,
            "float vel_n_m_s": fixes[:, 1],
            "float vel_e_m_s": fixes[:, 0],
            "float vel_d_m_s": -fixes[:, 2],
            "float s_variance_m_s": 0.25,
            "uint8_t fix_type": np.where(np.arange(len(fixes)) < 2, 1, 3),
            "bool vel_ned_valid": 1,
        },
    } | {
        (name, n): us
        | {"uint32_t device_id": n}
        | {f"float {a}": values[:, i] + 0.01 * (n + 1) for i, a in enumerate("xyz")}
        for name, values in (("sensor_gyro", m.gyr), ("sensor_accel", m.acc))
        for n in range(2)
    }


def dataflash(messages, *, text=False):
    """Each message is a name, its format's letters, its labels, the times that order it, and its columns."""
    kinds = {name: (kind, letters, labels) for kind, (name, letters, labels, *_) in enumerate(messages, 1)}
    head, timed = [b"FMT, 128, 89, FMT, BBnNZ, Type,Length,Name,Format,Columns\n"] * text, []
    for name, (kind, letters, labels) in kinds.items():
        size = 3 + sum(np.dtype(_LETTERS[letter]).itemsize for letter in letters)
        packed = struct.pack("<BB4s16s64s", kind, size, name.encode(), letters.encode(), labels.encode())
        head.append(
            f"FMT, {kind}, {size}, {name}, {letters}, {labels}\n".encode()
            if text
            else b"\xa3\x95\x80" + packed
        )
    for name, letters, _, times, *columns in messages:
        columns = [np.broadcast_to(column, len(times)) for column in columns]
        if text:
            rows = [f"{name}, {', '.join(map(str, row))}\n".encode() for row in zip(*columns, strict=True)]
        else:
            columns = [
                np.round(100 * c) if letter in "cCE" else c
                for letter, c in zip(letters, columns, strict=True)
            ]
            rows = [
                b"\xa3\x95" + bytes([kinds[name][0]]) + r
                for r in _records([_LETTERS[x] for x in letters], columns)
            ]
        timed += zip(times, rows, strict=True)
    return b"".join(head) + _in_order(timed)


def ardupilot_messages(m, version, **parameters):
    """Two IMUs and two compasses, the second of each off by a constant, in the layouts of three eras."""
    slow = slice(None, None, 20)
    east, north, up = velocity(m.t[slow]).T
    fix = (np.hypot(east, north), np.degrees(np.arctan2(east, north)) % 360, -up)
    yaw, pitch, roll = in_ned(m).as_euler("ZYX", degrees=True).T
    letter, label, clock = (
        ("I", "TimeMS", ticks(m.t, 1e3, 30_000))
        if version < 3.3
        else ("Q", "TimeUS", ticks(m.t, 1e6, 30 * 10**6))
    )
    messages = [("PARM", "Nf", "Name,Value", [-1], name, value) for name, value in parameters.items()]
    for n in range(2):
        suffix, i, instance = ("", "B", [n]) if version >= 4.1 else ("2" * n, "", [])
        labels = label + ",I" * len(instance)
        inertial, field = np.c_[m.gyr, m.acc].T + 0.01 * n, np.round(m.mag.T * 1e7).astype(int) + 50 * n
        messages += [
            (
                f"IMU{suffix}",
                f"{letter}{i}ffffff",
                f"{labels},GyrX,GyrY,GyrZ,AccX,AccY,AccZ",
                m.t,
                clock,
                *instance,
                *inertial,
            ),
            (
                f"MAG{suffix}",
                f"{letter}{i}hhhhhh",
                f"{labels},MagX,MagY,MagZ,OfsX,OfsY,OfsZ",
                m.t,
                clock,
                *instance,
                *field,
                1,
                2,
                3,
            ),
        ]
    messages.append(
        ("ATT", f"{letter}cccC", f"{label},DesRoll,Roll,Pitch,Yaw", m.t, clock, 0, roll, pitch, yaw % 360)
    )
    status = np.where(np.arange(len(east)) < 2, 1, 3)
    if version < 3.3:
        gps = (
            "BIEffI",
            "Status,TimeMS,Spd,GCrs,VZ,T",
            m.t[slow],
            status,
            clock[slow] + 10**8,
            *fix,
            clock[slow],
        )
    else:
        gps = ("QBfff", "TimeUS,Status,Spd,GCrs,VZ", m.t[slow], clock[slow], status, *fix)
    return [*messages, ("GPS", *gps)]


@cache
def _store(ros):
    return get_typestore(Stores.ROS1_NOETIC if ros == 1 else Stores.ROS2_HUMBLE)


def bag(path, ros, topics, *, configure=lambda writer: None, stamped=True, **settings):
    """`topics` maps each name to times and a dictionary of gyr, acc and quat, or of mag, or of velocity."""
    store = _store(ros)

    def new(kind, *fields):
        return store.types[kind.replace("/", "/msg/")](*fields)

    def message(stamp, row):
        time = new("builtin_interfaces/Time", *divmod(stamp * stamped, 10**9))
        header, unknown = new("std_msgs/Header", *[0] * (ros == 1), time, "imu_link"), np.zeros(9)
        gyr, acc, mag, speed = (
            new("geometry_msgs/Vector3", *row.get(k, (0, 0, 0))) for k in ("gyr", "acc", "mag", "velocity")
        )
        if "mag" in row:
            return new("sensor_msgs/MagneticField", header, mag, unknown)
        if "velocity" in row:
            return new("geometry_msgs/TwistStamped", header, new("geometry_msgs/Twist", speed, gyr))
        orientation = new("geometry_msgs/Quaternion", *np.roll(row.get("quat", (1, 0, 0, 0)), -1))
        return new("sensor_msgs/Imu", header, orientation, unknown, gyr, unknown, acc, unknown)

    timed = [
        (stamp, topic, message(stamp, {key: values[n] for key, values in fields.items()}))
        for topic, (t, fields) in topics.items()
        for n, stamp in enumerate(ticks(t, 1e9, EPOCH * 10**9).tolist())
    ]
    writer = Writer1(path) if ros == 1 else Writer2(path, version=9, **settings)
    configure(writer)
    with writer:
        kinds = {topic: content.__msgtype__ for _, topic, content in timed}
        connections = {
            topic: writer.add_connection(topic, kind, typestore=store) for topic, kind in kinds.items()
        }
        serialise = store.serialize_ros1 if ros == 1 else store.serialize_cdr
        for stamp, topic, content in sorted(timed, key=lambda entry: entry[0]):
            writer.write(connections[topic], stamp + 3_000_000, serialise(content, kinds[topic]))
    return path


def robot_topics(m):
    return {
        "/imu/data": (m.t, {"gyr": m.gyr, "acc": m.acc, "quat": m.quat}),
        "/imu/mag": (m.t, {"mag": m.mag}),
        "/gps/vel": (m.t[40::20], {"velocity": velocity(m.t[40::20])}),
        "/cmd_vel": (m.t[::20], {"velocity": -velocity(m.t[::20])}),
    }
