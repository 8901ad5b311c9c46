"""Files of attitudes as tables of a sensor's log, which take the place of its true attitude."""

from pathlib import Path

from gimbax._io.attitudes import dates, files, trajectories
from gimbax._io.formats.arrays import ArrayTable
from gimbax._io.formats.opening import Opening
from gimbax._io.formats.text.table import TextTable
from gimbax._io.meaning.tables import EPHEMERIS, TRAJECTORY


def ephemeris(path: Path, start: str, opening: Opening) -> ArrayTable | None:
    """The table of the text file that begins with `start`, if it is an ephemeris."""
    if not files.is_ephemeris(start):
        return None
    log = files.read(path, None, opening.report, opening.encoding)
    columns = {"time (ns)": dates.unix_nanoseconds(log)} | {
        f"q{a}": log.wxyz[:, n] for n, a in enumerate("wxyz")
    }
    if log.time_scale != "UTC":
        opening.report.warn(
            f"{path.name} is dated in {log.time_scale}; the log's clock is taken to be so too"
        )
    return ArrayTable(path, EPHEMERIS, columns)


def mark_trajectory(table: TextTable) -> None:
    if trajectories.recognise(table):
        table.form = TRAJECTORY
