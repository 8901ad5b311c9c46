"""How much a file may hold. Past these, reading stops with an error."""

from pathlib import Path

MAX_FILE_BYTES = 8 * 2**30
MAX_UNPACKED_BYTES = 2 * 2**30
# For formats that are parsed whole into Python objects, which take ten times the room.
MAX_DOCUMENT_BYTES = 2**30
MAX_LINE_LENGTH = 2**18
MAX_COLUMNS = 4096
MAX_FILES = 1000
MAX_NESTING = 3


def check_file(path: Path, limit: float | None = None) -> None:
    """Refuse what is missing, not a regular file, empty or too large."""
    if not path.exists():
        raise ValueError(f"{path}: no such file or folder")
    if not path.is_file():
        raise ValueError(f"{path} is not a regular file")
    size, limit = path.stat().st_size, limit or MAX_FILE_BYTES
    if size == 0:
        raise ValueError(f"{path.name} is empty")
    if size > limit:
        raise ValueError(f"{path.name} is larger than the limit of {limit / 2**30:g} GiB: split it")


def check_unpacked(name: str, size: int) -> None:
    if size > MAX_UNPACKED_BYTES:
        raise ValueError(f"{name} unpacks past the limit of {MAX_UNPACKED_BYTES / 2**30:g} GiB")
