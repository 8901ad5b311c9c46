"""The tables behind the paths that the user gives."""

import os
import re
from collections.abc import Sequence
from pathlib import Path

from gimbax._io.formats.npz import open_npz
from gimbax._io.formats.text.blocks import MAX_FILES
from gimbax._io.formats.text.table import TextTable
from gimbax._io.meaning.choose import Table
from gimbax._io.meaning.names import Name, sensor_named
from gimbax._io.options import Options
from gimbax._io.report import Report, listed

Paths = str | os.PathLike[str] | Sequence[str | os.PathLike[str]]

SUFFIXES = (".csv", ".tsv", ".txt", ".dat", ".log", ".npz")
RESULT_COLUMNS = ("time_s", "qw", "qx", "qy", "qz", "yaw_deg", "pitch_deg", "roll_deg")


def as_paths(paths: Paths) -> list[Path]:
    given = [Path(path) for path in ([paths] if isinstance(paths, str | os.PathLike) else paths)]
    if not given:
        raise ValueError("no log was given")
    return given


def is_result(path: Path) -> bool:
    """Whether the command line wrote this file: it is then no part of the log that it lies beside."""
    if not (path.is_file() and os.access(path, os.R_OK)):
        return False
    with path.open("rb") as file:
        return re.match(",".join(RESULT_COLUMNS).encode() + b"(\n|,bias_x)", file.read(100)) is not None


def files_in(folder: Path, depth: int = 3) -> list[Path]:
    """The files of a folder that may be tables. If it has none, those of the one folder in it that could."""
    files = sorted(p for p in folder.iterdir() if p.suffix.lower() in SUFFIXES and p.name[0] not in ".~")
    if len(files) > MAX_FILES:
        raise ValueError(
            f"{folder} holds more than the limit of {MAX_FILES:,} tables: name the files to read"
        )
    if not files:
        inner = sorted(path.name for path in folder.iterdir() if path.is_dir() and path.name[0] not in "._")
        likely = [name for name in inner if re.search(r"(?<![a-z])imu", name.lower())] or inner
        if len(likely) == 1 and depth:
            return files_in(folder / likely[0], depth - 1)
        advice = f": name one of its folders ({listed(inner)})" if inner else ""
        raise ValueError(f"{folder} holds no {', '.join(SUFFIXES)} file{advice}")
    return files


def open_tables(paths: Paths, options: Options, report: Report) -> list[Table]:
    """Look at the start of each file. In a folder, those that are not tables are passed over."""
    tables, problems = [], []
    for path in as_paths(paths):
        if not path.is_dir():
            tables += _open(path, options)
            continue
        for file in files_in(path):
            if is_result(file):
                continue
            try:
                tables += _open(file, options)
            except ValueError as error:
                problems.append(str(error))
                if sensor_named(Name.of(file.stem).words):
                    report.warn(f"{error}; it was left out")
                else:
                    report.note("not used", str(error))
    if not tables:
        raise ValueError("; ".join(problems[:6]) or "the folder holds only results, and no log")
    return tables


def _open(path: Path, options: Options) -> list[Table]:
    if path.suffix.lower() == ".npz":
        return [Table(source) for source in open_npz(path)]
    return [Table(TextTable(path, encoding=options.encoding, skip_bad_rows=options.skip_bad_rows))]
