"""Reading and writing a file of attitudes."""

import operator
import os
import re
import warnings
from dataclasses import replace
from datetime import UTC
from pathlib import Path
from typing import Any

import numpy as np
from jaxtyping import ArrayLike, Float

from gimbax._drafts import drafted
from gimbax._io import limits, quaternions
from gimbax._io.attitudes import dates, ephemeris, kvn, trajectories, xml
from gimbax._io.attitudes.log import AttitudeLog
from gimbax._io.formats.text import blocks
from gimbax._io.formats.text.table import TextTable
from gimbax._io.report import Report
from gimbax._objects.rotation import Rotation, as_rotation

WRITERS = {
    ".aem": kvn.write,
    ".xml": xml.write,
    ".tum": trajectories.write_tum,
    ".csv": trajectories.write_csv,
}


def read_attitude(path: str | os.PathLike[str], *, segment: int | None = None) -> AttitudeLog:
    """Read a CCSDS attitude ephemeris, a TUM or EuRoC trajectory, or a table with a time and a quaternion.

    The content tells the format. An ephemeris may be of version 1 or 2, in text or XML. Its attitude is
    returned from the spacecraft's frame to the other, whichever way the file has it.

    Args:
        path: The file.
        segment: The segment of an ephemeris to read, from 0. Without it, segments that have the same
            frames and do not overlap are joined.

    Raises:
        ValueError: If the file is damaged, with the line; or if its segments cannot be joined, with a
            list of them.

    >>> import pathlib, tempfile
    >>> turn = gx.Rotation([[1, 0, 0, 0], [0.6, 0, 0, 0.8]], source="SC_BODY_1", target="ICRF")
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "turn.aem")
    ...     gx.io.write_attitude(path, [0, 10], turn, epoch="2024-03-15T12:00")
    ...     gx.io.read_attitude(path)
    <AttitudeLog: 2 rows, SC_BODY_1 to ICRF, over 10 s from 2024-03-15T12:00:00.000000000 UTC>
    """
    report = Report()
    try:
        log = read(Path(path), None if segment is None else operator.index(segment), report)
    except ValueError as error:
        if re.search(r"\s--[a-z]", str(error)):
            error.add_note("That option is one of gimbax convert, which can write a clean copy")
        raise
    for text in report.warnings:
        warnings.warn(text, stacklevel=2)
    return log


def is_ephemeris(start: str) -> bool:
    return xml.is_xml(start) or kvn.is_kvn(start)


def read(
    path: Path,
    segment: int | None,
    report: Report,
    encoding: str | None = None,
    *,
    skip_bad_rows: bool = False,
) -> AttitudeLog:
    limits.check_file(path, limits.MAX_DOCUMENT_BYTES)
    encoding = blocks.find_encoding(path, encoding)
    start = blocks.read_start(path, encoding)
    if start.lstrip("\ufeff \t\n").startswith("<"):
        return ephemeris.join(xml.read(path), segment, report)
    if kvn.is_kvn(start):
        return ephemeris.join(kvn.read(path, encoding), segment, report)
    if segment:
        raise ValueError(f"segment is {segment}, but {path.name} is no ephemeris, and has only one")
    return trajectories.read(TextTable(path, encoding=encoding, skip_bad_rows=skip_bad_rows), report)


def write_attitude(
    path: str | os.PathLike[str],
    times: Any,
    rotation: Rotation,
    *,
    omega: Float[ArrayLike, "T 3"] | None = None,
    epoch: Any = None,
    position: Float[ArrayLike, "T 3"] | None = None,
    time_scale: str | None = None,
    name: str | None = None,
    comment: str = "",
) -> None:
    """Write attitudes in the format that the suffix names. The file is written whole or not at all.

    `.aem` and `.xml` are CCSDS ephemerides of version 2, which hold no positions. `.tum` is a TUM
    trajectory, which holds no rates. `.csv` is the command line's table, which holds no labels. Numbers
    that are given and cannot be held are left out with a warning.

    Args:
        path: The file.
        times: `(T,)` seconds elapsed since `epoch`, or `datetime64`. They may not fall.
        rotation: Shape `(T,)`, from the body to the world. Its labels become the names of the frames.
        omega: Angular velocity in body axes, in rad/s.
        epoch: A `datetime64`, a `datetime` or an ISO date. Without it, `times` count from 1970.
        position: In metres in the world's axes.
        time_scale: An ephemeris's time system; `"UTC"` if not given. Dates are not converted to it.
        name: The object's name in an ephemeris.
        comment: Lines of text for an ephemeris or a TUM trajectory.
    """
    path, rotation = Path(path), as_rotation("rotation", rotation)
    start, seconds = _since_epoch(times, epoch)
    if rotation.shape != seconds.shape:
        raise ValueError(f"rotation must have shape {seconds.shape}, one for each time, got {rotation.shape}")
    with np.errstate(invalid="ignore"):
        wxyz = quaternions.unit(np.asarray(rotation.wxyz, np.float64))
    log = AttitudeLog(
        times=seconds,
        epoch=start,
        wxyz=wxyz,
        source=rotation.source,
        target=rotation.target,
        omega=_rows("omega", omega, len(seconds)),
        position=_rows("position", position, len(seconds)),
        time_scale=time_scale and time_scale.upper(),
        name=name,
        comments=tuple(comment.splitlines()),
    )
    if epoch is not None and path.suffix.lower() in (".aem", ".xml"):
        log = replace(log, time_scale=log.time_scale or "UTC")
    elif epoch is None and log.time_scale == "UTC":
        log = replace(log, time_scale=None)  # Unix time and `datetime64` count no leap seconds
    if path.suffix.lower() not in WRITERS:
        raise ValueError(f"cannot tell the format of {path.name}: end it in {', '.join(WRITERS)}")
    report = Report()
    with drafted(path) as draft:
        write(draft, log, report)
    for text in report.warnings:
        warnings.warn(text, stacklevel=2)


def write(path: Path, log: AttitudeLog, report: Report, suffix: str | None = None) -> None:
    suffix = suffix or path.suffix.lower()
    for text in filter(None, (log.source, log.target, log.name, log.time_scale, *log.comments)):
        if not text.replace("\t", " ").isprintable():
            raise ValueError(f"names and comments must be printable text, not {text!r}")
    unheld = {".csv": "", ".tum": "omega"}.get(suffix, "position")
    for field, values in (("rotation", log.wxyz), ("omega", log.omega), ("position", log.position)):
        if values is not None and field == unheld:
            if values.any():
                report.warn(f"a {suffix} file cannot hold {field}, which was left out")
        elif (
            values is not None
            and (bad := np.isinf(values) if suffix == ".csv" else ~np.isfinite(values)).any()
        ):
            raise ValueError(
                f"a {suffix} file cannot hold the invalid {field} at index {bad.any(axis=1).argmax()}"
            )
    with path.open("w", encoding="utf-8", newline="") as file:
        file.writelines(WRITERS[suffix](log))


def _rows(name: str, values: Any, count: int) -> np.ndarray | None:
    if values is None:
        return None
    rows = np.asarray(values, np.float64)
    if rows.shape != (count, 3):
        raise ValueError(f"{name} must have shape ({count}, 3), a row for each time, got {rows.shape}")
    return rows


def as_epoch(epoch: Any) -> np.datetime64:
    if isinstance(epoch, str) and (parsed := dates.parse(epoch, None)) is not None:
        return np.datetime64(parsed, "ns")
    if getattr(epoch, "tzinfo", None):
        epoch = epoch.astimezone(UTC).replace(tzinfo=None)
    try:
        start = np.datetime64(epoch)
        if np.datetime64("1679") <= start.astype("datetime64[Y]") < np.datetime64("2262"):
            return start.astype("datetime64[ns]")
    except (ValueError, TypeError):
        pass
    raise ValueError(f"epoch must be a date from 1679 to 2261, such as '2024-03-15T12:00:00', not {epoch!r}")


def _since_epoch(times: Any, epoch: Any) -> tuple[np.datetime64, np.ndarray]:
    times = np.asarray(times)
    if times.ndim != 1 or not len(times):
        raise ValueError(f"times must have shape (T,) with at least one time, got {times.shape}")
    if times.dtype.kind == "M":
        if epoch is not None:
            raise ValueError("times are dates already, so give no epoch")
        epoch, times = times[0], times - times[0]
    seconds = times / np.timedelta64(1, "s") if times.dtype.kind == "m" else times.astype(np.float64)
    start = np.datetime64(0, "ns") if epoch is None else as_epoch(epoch)
    if (bad := ~np.isfinite(seconds) | (np.diff(seconds, prepend=-np.inf) < 0)).any():
        raise ValueError(
            f"times must be finite and may not fall, but times[{bad.argmax()}] is {times[bad.argmax()]}"
        )
    if np.abs(start.astype(np.int64) / 1e9 + seconds).max() > 9e9:
        raise ValueError("times must be seconds, and end within 280 years of 1970")
    return start, seconds
