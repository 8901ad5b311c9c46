"""A table for each topic of a bag that holds an IMU, a magnetometer or a receiver's velocity."""

import re
from array import array
from collections.abc import Iterator
from contextlib import closing
from operator import attrgetter
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from gimbax._extras import require
from gimbax._io.formats import archives
from gimbax._io.formats.arrays import ArrayTable
from gimbax._io.formats.opening import Opening
from gimbax._io.formats.ros import salvage
from gimbax._io.formats.ros.salvage import Channel, Message

FORM = "ROS bag"
BAG, MCAP, SQLITE = b"#ROSBAG V", b"\x89MCAP0\r\n", b"SQLite format 3\0"

_RECEIVER = r"gps|gnss|ublox|navsat|fix|^/vel$"
# For each type, what its topic must be called and the vectors to read.
_TYPES = {
    "sensor_msgs/Imu": ("", ("angular_velocity", "linear_acceleration", "orientation")),
    "sensor_msgs/MagneticField": ("", ("magnetic_field",)),
    "geometry_msgs/Vector3Stamped": (r"(?<![a-z])mag", ("vector",)),
    "geometry_msgs/TwistStamped": (_RECEIVER, ("twist.linear",)),
    "geometry_msgs/TwistWithCovarianceStamped": (_RECEIVER, ("twist.twist.linear",)),
}


def _fields(channel: Channel) -> list[str]:
    pattern, vectors = _TYPES.get(channel.kind.replace("/msg/", "/"), ("", ()))
    if channel.encoding not in ("ros1", "cdr") or not re.search(pattern, channel.topic.lower()):
        return []
    return [
        f"{vector}.{axis}" for vector in vectors for axis in ("xyzw" if vector == "orientation" else "xyz")
    ]


class _Topic:
    """The messages of one topic, as they are decoded."""

    def __init__(self, channel: Channel, stores: dict[str, Any]) -> None:
        store = stores[channel.encoding]
        self.decode = store.deserialize_ros1 if channel.encoding == "ros1" else store.deserialize_cdr
        self.kind = channel.kind if "/msg/" in channel.kind else channel.kind.replace("/", "/msg/")
        self.fields, self.frame = _fields(channel), ""
        self.pick, self.numbers, self.times = attrgetter(*self.fields), array("d"), array("q")

    def add(self, received: int, data: bytes) -> None:
        message = self.decode(data, self.kind)
        stamp, self.frame = message.header.stamp, message.header.frame_id
        self.times.extend((stamp.sec * 10**9 + stamp.nanosec, received))
        self.numbers.extend(self.pick(message))

    def table(self, path: Path, topic: str) -> ArrayTable:
        stamps, received = np.reshape(self.times, (-1, 2)).T
        # A driver that has no time yet stamps its messages with zero.
        known = pl.Series(stamps).replace(0, None) if received[0] > 10**15 else stamps
        numbers = np.reshape(self.numbers, (-1, len(self.fields))).T
        columns = {"header.stamp": known, "received": received} | dict(zip(self.fields, numbers, strict=True))
        table = ArrayTable(path, FORM, columns, topic)
        table.about["frame"] = self.frame
        return table


def open_bag(path: Path, opening: Opening) -> list[ArrayTable]:
    return open_bags([path], opening)


def open_bags(paths: list[Path], opening: Opening) -> list[ArrayTable]:
    """The files are the parts of one recording, in any order."""
    require("logs", "Reading a ROS bag", "rosbags")
    from rosbags.serde import SerdeError
    from rosbags.typesys import Stores, get_typestore

    class Typestores(dict[str, Any]):
        # These messages are the same in every release of each ROS, and older bags do not define them.
        def __missing__(self, encoding: str) -> Any:
            self[encoding] = get_typestore(Stores.ROS1_NOETIC if encoding == "ros1" else Stores.ROS2_HUMBLE)
            return self[encoding]

    stores, topics, others = Typestores(), dict[str, _Topic](), dict[str, str]()

    def wanted(channel: Channel) -> bool:
        others[channel.topic] = channel.kind
        return bool(_fields(channel))

    for path in sorted(paths, key=lambda p: [part.zfill(9) for part in re.split(r"(\d+)", p.name)]):
        for channel, received, data in _messages(path, wanted, opening):
            if channel.topic not in topics:
                topics[channel.topic] = _Topic(channel, stores)
            try:
                compressed = channel.encoding == "cdr" and data[:4] == archives.ZSTD_MAGIC
                data = archives.zstd().ZstdDecompressor().decompress(data, 2**16) if compressed else data
                topics[channel.topic].add(received, data)
            except SerdeError:
                opening.report.warn(f"{path.name}: damaged messages of {channel.topic} were left out")
    if not topics:
        found = ", ".join(f"{topic} ({kind})" for topic, kind in list(others.items())[:12]) or "no topic"
        raise ValueError(f"{paths[0].name} has no sensor_msgs/Imu messages; it has {found}")
    return [topic.table(min(paths), name) for name, topic in topics.items() if topic.times]


def _messages(path: Path, wanted: salvage.Wanted, opening: Opening) -> Iterator[Message]:
    """By the index if the file has a sound one, and otherwise from start to end."""
    from rosbags.rosbag1 import Reader
    from rosbags.rosbag2.storage_mcap import McapReader
    from rosbags.rosbag2.storage_sqlite3 import Sqlite3Reader

    with path.open("rb") as file:
        start = file.read(16)
    reader, scan = next(
        (reader, scan)
        for magic, reader, scan in (
            (BAG, Reader, salvage.scan_bag),
            (MCAP, McapReader, salvage.scan_mcap),
            (SQLITE, Sqlite3Reader, salvage.scan_sqlite),
        )
        if start.startswith(magic)
    )
    try:
        # Rows that a recorder left in its journal are not yet in the database.
        messages = None if salvage.has_journal(path) else list(_indexed(reader(path), wanted))
    except Exception:  # the readers fail in many ways on a damaged file
        messages = None
    yield from scan(path, wanted, opening) if messages is None else messages


def _indexed(reader: Any, wanted: salvage.Wanted) -> Iterator[Message]:
    reader.open()
    with closing(reader):
        channels = {
            c.id: Channel(c.topic, c.msgtype, getattr(c.ext, "serialization_format", "ros1"))
            for c in reader.connections
        }
        if connections := [c for c in reader.connections if wanted(channels[c.id])]:
            for connection, received, data in reader.messages(connections):
                yield channels[connection.id], received, data
