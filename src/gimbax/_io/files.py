"""The tables behind the paths that the user gives. A file's content tells its format, not its name."""

import os
import re
import zipfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from gimbax._io import limits
from gimbax._io.attitudes import as_source
from gimbax._io.attitudes.trajectories import RESULT_COLUMNS
from gimbax._io.formats import archives, dataflash, excel, hdf5, json, matlab, npz, parquet, ulog
from gimbax._io.formats.opening import Opening
from gimbax._io.formats.ros import bags
from gimbax._io.formats.source import Source
from gimbax._io.formats.text import blocks, records
from gimbax._io.formats.text.layout import split
from gimbax._io.formats.text.table import TextTable
from gimbax._io.meaning.names import Name, sensor_named
from gimbax._io.report import listed

Paths = str | os.PathLike[str] | Sequence[str | os.PathLike[str]]
Opener = Callable[[Path, Opening], Sequence[Source]]

# How a binary file begins, what it then is, and what opens it.
_FORMATS: list[tuple[bytes, str, Opener]] = [
    (rb"ULog\x01\x12\x35", "a PX4 ULog", ulog.open_ulog),
    (rb"\xa3\x95\x80", "an ArduPilot log", dataflash.open_dataflash),
    (b"|".join((bags.BAG, bags.MCAP, bags.SQLITE)), "a ROS bag", bags.open_bag),
    (rb"(.{512})?\x89HDF\r\n\x1a\n", "HDF5", hdf5.open_hdf5),
    (rb"MATLAB 5\.0 MAT-file", "a MATLAB file", matlab.open_matlab),
    (rb"PAR1\x15", "Parquet", parquet.open_parquet),
    (rb"ARROW1\0", "an Arrow file", parquet.open_arrow),
    (rb"\xd0\xcf\x11\xe0", "a workbook", excel.open_workbook),
]
_TABLES = (".csv", ".tsv", ".txt", ".dat", ".log", ".gcsv", ".npz", ".tum", ".aem")
_BAGS = (".bag", ".bag.active", ".db3", ".mcap", ".db3.zstd", ".mcap.zstd")
_OTHERS = (
    *(".ulg", ".bin", ".h5", ".hdf5", ".hdf", ".mat", ".parquet", ".feather", ".arrow"),
    *(".xlsx", ".xls", ".ods", ".json", ".jsonl", ".ndjson"),
    *(".zip", ".gz", ".tgz", ".tar", ".bz2", ".xz", ".zst"),
)


def as_paths(paths: Paths) -> list[Path]:
    given = [Path(path) for path in ([paths] if isinstance(paths, str | os.PathLike) else paths)]
    if not given:
        raise ValueError("no log was given")
    return given


def _start(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.read(1024)


def is_result(path: Path) -> bool:
    """Whether the command line wrote this file: it is then no part of the log that it lies beside."""
    pattern = ",".join(RESULT_COLUMNS).encode() + rb'(\n|,bias_x)|\{[^{]*"kind": "gimbax '
    return path.is_file() and os.access(path, os.R_OK) and re.match(pattern, _start(path)) is not None


def files_in(folder: Path, depth: int = limits.MAX_NESTING) -> Iterator[list[Path]]:
    """The sets of files that may be the log in a folder, likeliest first.

    Those are the parts of a ROS 2 bag; then tables; then what the one likely folder in it holds; then the
    other formats, which beside tables tend to be copies of them.
    """
    entries = sorted(path for path in folder.iterdir() if path.name[0] not in ".~" and not is_result(path))

    def ending(suffixes: tuple[str, ...]) -> list[Path]:
        files = [path for path in entries if path.name.lower().endswith(suffixes) and not path.is_dir()]
        if len(files) > limits.MAX_FILES:
            raise ValueError(
                f"{folder} holds more than the limit of {limits.MAX_FILES:,} tables: name the files to read"
            )
        return files

    if (folder / "metadata.yaml").is_file():
        yield ending(_BAGS)
    yield ending(_TABLES)
    inner = [path for path in entries if path.is_dir() and path.name[0] != "_"]
    likely = [path for path in inner if re.search(r"(?<![a-z])imu", path.name.lower())] or inner
    if len(likely) == 1 and depth:
        yield from files_in(likely[0], depth - 1)
    yield ending(_BAGS)
    yield ending(_OTHERS) or [path for path in entries if len(entries) == 1 and path.is_file()]


def open_sources(paths: Paths, opening: Opening, depth: int = limits.MAX_NESTING) -> list[Source]:
    """Look at the start of each text file, and read the others."""
    paths, sources = as_paths(paths), list[Source]()
    if len(paths) > 1 and (parts := _open_parts(paths, opening)):
        return parts
    for path in paths:
        sources += _open_folder(path, opening, depth) if path.is_dir() else _open_file(path, opening, depth)
    return sources


def _open_parts(files: list[Path], opening: Opening) -> list[Source]:
    """The topics of a recording that ROS has split into several bags; none if the files are anything else."""
    if not all(file.name.lower().endswith(_BAGS) and file.is_file() for file in files):
        return []
    with _reading(files[0], "a ROS bag"):
        return [*bags.open_bags([archives.unpack(f, _start(f), opening) or f for f in files], opening)]


def _open_folder(folder: Path, opening: Opening, depth: int) -> list[Source]:
    """Files that are not tables are passed over."""
    problems: list[str] = []
    for files in filter(None, files_in(folder)):
        if parts := _open_parts(files, opening):
            return parts
        sources: list[Source] = []
        failed = {}
        for file in files:
            try:
                sources += _open_file(file, opening, depth)
            except ValueError as error:
                failed[file] = str(error)
        problems += failed.values()
        if sources:
            for file, problem in failed.items():
                if sensor_named(Name.of(file.stem).words):
                    opening.report.warn(f"{problem}; it was left out")
                elif file.name.lower() != "metadata.csv":
                    opening.report.note("not used", problem)
            return sources
    inner = sorted(path.name for path in folder.iterdir() if path.is_dir() and path.name[0] not in "._")
    advice = f": name one of its folders ({listed(inner)})" if inner else ""
    name = folder.resolve().name
    raise ValueError("; ".join(problems[:6]) or f"{name} holds no .csv file, nor any other log{advice}")


@contextmanager
def _reading(path: Path, form: str) -> Iterator[None]:
    """The libraries fail in many ways on a damaged file, and few of their errors name it."""
    try:
        yield
    except (ImportError, MemoryError):
        raise
    except Exception as error:
        if path.name in str(error) and isinstance(error, ValueError):
            raise
        reason = str(error).partition("\n")[0][:200] or type(error).__name__
        raise ValueError(
            f"{path.name} cannot be read as {form}; it may be damaged or cut short: {reason}"
        ) from error


def _open_file(path: Path, opening: Opening, depth: int) -> Sequence[Source]:
    limits.check_file(path, float("inf"))
    start = _start(path)
    with _reading(path, "an archive"):
        form, opener = _format_of(path, start)
        inner = None if opener else archives.unpack(path, start, opening)
    if inner:
        if not depth:
            raise ValueError(f"{path.name} lies within more than the limit of {limits.MAX_NESTING} archives")
        return open_sources(inner, opening, depth - 1)
    if opener is None:
        return _open_text(path, opening)
    with _reading(path, form):
        if sources := opener(path, opening):
            return sources
    raise ValueError(f"{path.name} is {form}, but holds no series of sensor readings")


def _format_of(path: Path, start: bytes) -> tuple[str, Opener | None]:
    if start.startswith(b"PK\3\4") and zipfile.is_zipfile(path):
        with zipfile.ZipFile(path) as archive:
            names = archive.namelist()
        if all(name.endswith(".npy") for name in names):
            return "a NumPy archive", npz.open_npz
        if {"xl/workbook.xml", "xl/workbook.bin", "content.xml"} & set(names):
            return "a workbook", excel.open_workbook
    return next(((form, f) for magic, form, f in _FORMATS if re.match(magic, start, re.DOTALL)), ("", None))


def _open_text(path: Path, opening: Opening) -> Sequence[Source]:
    limits.check_file(path)
    encoding = blocks.find_encoding(path, opening.encoding)
    start = blocks.read_start(path, encoding)
    if json.is_json(start):
        with _reading(path, "JSON"):
            if tables := json.open_json(path, opening):
                return tables
        raise ValueError(f"{path.name} is JSON, but holds no series of sensor readings")
    if ephemeris := as_source.ephemeris(path, start, opening):
        return [ephemeris]
    if separator := records.find_separator(blocks.read_head(path, encoding)):
        if typed := records.open_records(path, encoding, separator, opening):
            return typed
        raise ValueError(f"{path.name} declares types of rows, but has none of a sensor")
    table = TextTable(path, encoding=encoding, skip_bad_rows=opening.skip_bad_rows)
    table.about = _metadata(path.with_name("Metadata.csv"))
    as_source.mark_trajectory(table)
    return [table]


def _metadata(path: Path) -> dict[str, str]:
    """What a phone app says about a recording, in a file of a header and one row beside its tables."""
    if not (path.is_file() and os.access(path, os.R_OK)):
        return {}
    lines = blocks.read_start(path, "utf-8-sig").splitlines()
    if len(lines) < 2:
        return {}
    separator = max(",;\t", key=lines[0].count)
    return dict(zip(split(lines[0].lower(), separator), split(lines[1], separator), strict=False))
