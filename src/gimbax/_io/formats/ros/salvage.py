"""Bags from start to end, without the index that a recorder writes only as it closes them."""

import bz2
import mmap
import shutil
import sqlite3
import struct
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any, NamedTuple

from gimbax._io import limits
from gimbax._io.formats import archives
from gimbax._io.formats.opening import Opening, written_size


class Channel(NamedTuple):
    """A topic, the type of its messages, and how they are serialised."""

    topic: str
    kind: str
    encoding: str


Message = tuple[Channel, int, bytes]  # with the nanoseconds at which it was received
Wanted = Callable[[Channel], bool]


@contextmanager
def _mapped(path: Path) -> Iterator[Any]:
    with (
        path.open("rb") as file,
        mmap.mmap(file.fileno(), written_size(path), access=mmap.ACCESS_READ) as data,
    ):
        yield data


def _sized(data: Any, at: int, width: int = 4) -> tuple[bytes, int]:
    """The bytes after a length, as far as there are any, and where they should end."""
    end = at + width + int.from_bytes(data[at : at + width], "little")
    return data[at + width : end], end


def _unpacked(chunk: bytes, compression: str) -> bytes:
    """As much of a chunk as can be had."""
    import lz4.frame

    if compression in ("", "none"):
        return chunk
    streams = {"bz2": bz2.BZ2Decompressor, "lz4": lz4.frame.LZ4FrameDecompressor}
    stream = (streams.get(compression) or archives.zstd().ZstdDecompressor)()
    try:
        return stream.decompress(chunk, limits.MAX_UNPACKED_BYTES // 4)
    except Exception:  # each library has errors of its own
        return b""


def _bag_fields(header: bytes) -> dict[str, bytes]:
    fields, at = {}, 0
    while at < len(header):
        field, at = _sized(header, at)
        name, _, value = field.partition(b"=")
        fields[name.decode("latin-1")] = value
    return fields


def _bag_records(data: Any, at: int, *, outer: bool) -> Iterator[tuple[dict[str, bytes], bytes]]:
    while at < len(data):
        header, at = _sized(data, at)
        if at > len(data) or "op" not in (fields := _bag_fields(header[: 2**16])):
            return
        body, at = _sized(data, at)
        if outer and fields["op"] == b"\x05":
            compression = fields.get("compression", b"").decode("latin-1")
            if not body:  # the chunk that was being written has no size yet
                body, at = data[at:], len(data)
            yield from _bag_records(_unpacked(body, compression), 0, outer=False)
        elif at <= len(data):
            yield fields, body


def scan_bag(path: Path, wanted: Wanted, opening: Opening) -> Iterator[Message]:
    channels = {}
    with _mapped(path) as data:
        if data[:13] != b"#ROSBAG V2.0\n":
            raise ValueError(f"{path.name} is not a bag of version 2.0: convert it with rosbag fix")
        opening.cut_short(path)
        for fields, body in _bag_records(data, 13, outer=True):
            if fields["op"] == b"\x07":
                channel = Channel(fields["topic"].decode(), _bag_fields(body)["type"].decode(), "ros1")
                channels[fields["conn"]] = channel if wanted(channel) else None
            elif fields["op"] == b"\x02" and (known := channels.get(fields["conn"])):
                seconds, nanoseconds = struct.unpack("<II", fields["time"])
                yield known, seconds * 10**9 + nanoseconds, body


def _mcap_records(data: Any, at: int, *, outer: bool) -> Iterator[tuple[int, bytes]]:
    while at + 9 <= len(data) and (kind := data[at]):
        body, at = _sized(data, at + 1, 8)
        if outer and kind == 6:
            compression, end = _sized(body, 28)
            chunk = _unpacked(_sized(body, end, 8)[0], compression.decode("latin-1"))
            yield from _mcap_records(chunk, 0, outer=False)
        elif at <= len(data):
            yield kind, body


def scan_mcap(path: Path, wanted: Wanted, opening: Opening) -> Iterator[Message]:
    """This also serves whole files that hold the messages of ROS 1."""
    schemas, channels = {}, {}
    with _mapped(path) as data:
        if data[-8:] != data[:8] or _sized(data, 17)[0] == b"ros2":
            opening.cut_short(path)
        for kind, body in _mcap_records(data, 8, outer=True):
            if kind == 3:
                schemas[body[:2]] = _sized(body, 2)[0].decode()
            elif kind == 4:
                topic, end = _sized(body, 4)
                channel = Channel(topic.decode(), schemas.get(body[2:4], ""), _sized(body, end)[0].decode())
                channels[body[:2]] = channel if wanted(channel) else None
            elif kind == 5 and (known := channels.get(body[:2])):
                yield known, int.from_bytes(body[6:14], "little"), body[22:]


def has_journal(path: Path) -> bool:
    journal = Path(f"{path}-wal")
    return journal.is_file() and journal.stat().st_size > 0


def scan_sqlite(path: Path, wanted: Wanted, opening: Opening) -> Iterator[Message]:
    """On a copy, since SQLite writes its journal into the database."""
    copy = opening.scratch() / "bag.db3"
    shutil.copyfile(path, copy)
    if has_journal(path):
        shutil.copyfile(f"{path}-wal", f"{copy}-wal")
    with closing(sqlite3.connect(copy)) as database:
        database.execute("PRAGMA writable_schema = ON")  # lets a file be shorter than its header says
        try:
            rows = database.execute("SELECT id, name, type, serialization_format FROM topics").fetchall()
        except sqlite3.DatabaseError as error:
            raise ValueError(
                f"{path.name} is a database, but no ROS 2 bag that can be read: {error}"
            ) from None
        channels = {key: channel for key, *about in rows if wanted(channel := Channel(*about))}
        if has_journal(path):
            opening.cut_short(path)
        try:
            for key, received, data in database.execute("SELECT topic_id, timestamp, data FROM messages"):
                if key in channels and data:
                    yield channels[key], received, data
        except sqlite3.DatabaseError:
            opening.cut_short(path)
