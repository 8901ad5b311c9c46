"""Compressed files and archives, unpacked into a temporary folder and nowhere else."""

import bz2
import gzip
import lzma
import re
import sys
import tarfile
import zipfile
from collections.abc import Callable
from pathlib import Path
from typing import IO, Any

from gimbax._extras import require
from gimbax._io import limits
from gimbax._io.formats.opening import Opening

MEDIA = (
    ".png",
    ".jpg",
    ".jpeg",
    ".heic",
    ".pgm",
    ".mp4",
    ".mov",
    ".avi",
    ".wav",
    ".m4a",
    ".caf",
    ".pcd",
    ".ply",
)
ZSTD_MAGIC = b"\x28\xb5\x2f\xfd"


def zstd() -> Any:
    if sys.version_info >= (3, 14):
        from compression import zstd
    else:
        require("logs", "Reading Zstandard", "backports", "backports.zstd")
        from backports import zstd
    return zstd


_COMPRESSED: dict[bytes, Callable[[Path], Any]] = {
    b"\x1f\x8b": gzip.open,
    b"BZh": bz2.open,
    b"\xfd7zXZ\0": lzma.open,
    ZSTD_MAGIC: lambda path: zstd().open(path),
}


def unpack(path: Path, start: bytes, opening: Opening) -> Path | None:
    """The file or folder inside the file that begins with `start`; `None` if it is not packed."""
    if start.startswith(b"PK"):
        return _unzip(path, opening) if start[2:4] in (b"\3\4", b"\5\6") else None
    if start[257:262] == b"ustar":
        return _untar(path, opening)
    for magic, open_stream in _COMPRESSED.items():
        if start.startswith(magic):
            inner = opening.scratch() / (
                re.sub(r"(?i)\.(gz|bz2|xz|zstd?)$", "", path.name).strip(".") or "log"
            )
            with open_stream(path) as stream:
                _copy(stream, inner, path, opening)
            return inner
    return None


def _copy(stream: Any, target: Path, archive: Path, opening: Opening, *, counted: bool = False) -> None:
    with target.open("wb") as file:
        try:
            while block := stream.read1(2**20):
                opening.charge(archive, 0 if counted else len(block))
                file.write(block)
        except EOFError:
            opening.cut_short(archive)


def _is_wanted(name: str) -> bool:
    return not name.lower().endswith((*MEDIA, "/")) and "__MACOSX" not in name


def _extract(path: Path, members: list[tuple[str, int, Any]], open_member: Any, opening: Opening) -> Path:
    """Members by name, size and handle. No name can lead out of the folder, and no link is made."""
    members = [member for member in members if _is_wanted(member[0])]
    if len(members) > limits.MAX_FILES:
        raise ValueError(f"{path.name} holds more than the limit of {limits.MAX_FILES:,} files")
    opening.charge(path, sum(size for _, size, _ in members))
    folder = opening.scratch() / path.name
    folder.mkdir()
    for name, _, handle in members:
        if parts := [part for part in re.split(r"[/\\:]", name) if part.strip(". ")]:
            target = folder.joinpath(*parts)
            target.parent.mkdir(parents=True, exist_ok=True)
            stream: IO[bytes]
            with open_member(handle) as stream:
                _copy(stream, target, path, opening, counted=True)
    return folder


def _unzip(path: Path, opening: Opening) -> Path:
    if not zipfile.is_zipfile(path):
        raise ValueError(f"{path.name} is a zip archive that was cut short: copy or export it again")
    with zipfile.ZipFile(path) as archive:
        return _extract(
            path, [(m.filename, m.file_size, m) for m in archive.infolist()], archive.open, opening
        )


def _untar(path: Path, opening: Opening) -> Path:
    with tarfile.open(path, "r:") as archive:
        return _extract(
            path, [(m.name, m.size, m) for m in archive if m.isfile()], archive.extractfile, opening
        )
