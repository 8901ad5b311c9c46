"""What the formats share while the files of one log are open."""

import tempfile
from contextlib import ExitStack
from pathlib import Path

from gimbax._io import limits
from gimbax._io.report import Report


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
