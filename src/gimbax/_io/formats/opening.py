"""What the formats share while the files of one log are open."""

import tempfile
from contextlib import ExitStack
from pathlib import Path

from gimbax._io import limits
from gimbax._io.report import Report

# More than ends any message, or pads a page of flash memory.
_LONGEST_ZEROS = 512


class Opening(ExitStack):
    """The options for text, the report, and temporary folders that last until the block ends."""

    def __init__(self, report: Report, *, encoding: str | None = None, skip_bad_rows: bool = False) -> None:
        super().__init__()
        self.report, self.encoding, self.skip_bad_rows = report, encoding, skip_bad_rows
        self.unpacked = 0

    def scratch(self) -> Path:
        return Path(self.enter_context(tempfile.TemporaryDirectory(prefix="gimbax-")))

    def charge(self, path: Path, size: int) -> None:
        """Count bytes that come out of an archive against the limit for the whole log."""
        self.unpacked += size
        limits.check_unpacked(path.name, self.unpacked)

    def cut_short(self, path: Path) -> None:
        self.report.warn(
            f"{path.name} is cut short or damaged, as by a loss of power; what it holds was read"
        )


def written_size(path: Path) -> int:
    """The size without the zeros that a card had in reserve, which would pass for the rest of a message."""
    size = end = path.stat().st_size
    with path.open("rb") as file:
        while end:
            start = file.seek(max(end - 2**16, 0))
            end = start + len(file.read(end - start).rstrip(b"\0"))
            if end > start:
                break
    return end if size - end > _LONGEST_ZEROS else size
