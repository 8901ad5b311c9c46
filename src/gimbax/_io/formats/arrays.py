"""Columns that are already in memory, and nested arrays seen as such columns."""

import math
from collections.abc import Iterable, Iterator, Mapping
from functools import cached_property
from itertools import takewhile
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from gimbax._io.formats.source import SAMPLE_ROWS, Rows, Ticks, place
from gimbax._io.formats.text.cells import LARGE_TIME, NumberFormat, time_parser, unreadable
from gimbax._io.limits import MAX_COLUMNS
from gimbax._io.report import Report, counted, quoted

WIDEST_MATRIX = 64
_MOST_LABELS = 64


class ArrayTable:
    """A `Source` for columns of one length. `topic` names it among the tables of its file."""

    row_word = "index"
    remark = ""

    def __init__(self, path: Path, form: str, columns: Mapping[str, Any], topic: str = "") -> None:
        if len(columns) > MAX_COLUMNS:
            raise ValueError(f"{path.name} has more than the limit of {MAX_COLUMNS:,} columns")
        self.name = f"{path.name}:{topic}" if topic else path.name
        self.form, self.topic = form, topic or path.stem
        self.title: list[str] = []
        self.about: dict[str, str] = {}
        self.names, self.columns = list(columns), [_series(values) for values in columns.values()]

    @cached_property
    def _sampled(self) -> np.ndarray:
        """The first rows, and the first with each label: a log may list one sensor after another."""
        rows = [np.arange(min(SAMPLE_ROWS, len(self.columns[0])))]
        for column in self.columns:
            if column.dtype == pl.String and len(firsts := column.arg_unique()) <= _MOST_LABELS:
                rows.append(firsts.to_numpy())
        return np.unique(np.concatenate(rows))

    @cached_property
    def sample(self) -> list[list[str]]:
        cells = [[_text(cell) for cell in column.gather(self._sampled)] for column in self.columns]
        return [list(row) for row in zip(*cells, strict=True)]

    def peek(self, column: int) -> Ticks:
        return _ticks(self.columns[column].head(SAMPLE_ROWS))

    def load(self, numbers: set[int], ticks: set[int], text: set[int], report: Report) -> Rows:
        rows = Rows(
            np.arange(len(self.columns[0])),
            {column: _numbers(self.columns[column]) for column in numbers},
            {column: _ticks(self.columns[column]) for column in ticks},
            {column: self.columns[column].cast(pl.String).fill_null("") for column in text},
        )
        for column, values in (rows.numbers | {c: t.values for c, t in rows.ticks.items()}).items():
            cells = self.columns[column]
            bad = unreadable(cells, values) if cells.dtype == pl.String else np.flatnonzero(np.isinf(values))
            if len(bad):
                cell = quoted(_text(cells[int(bad[0])]))
                raise ValueError(f"{place(self, bad[0], column)}: cannot read {cell} as a finite number")
        report.note("file", f"{self.name}: {counted(len(rows.lines), 'row')}, {self.form}")
        return rows


def _text(cell: object) -> str:
    return "" if cell is None else str(cell)


def _series(values: Any) -> pl.Series:
    if not isinstance(values, pl.Series):
        values = np.asarray(values)
        kind, order = values.dtype.kind, values.dtype.newbyteorder("=")
        values = pl.Series(values.astype(f"{kind}8[ns]" if kind in "Mm" else str if kind == "S" else order))
    if values.dtype == pl.Time:
        return values.cast(pl.Duration("ns"))
    if values.dtype == pl.Boolean:
        return values.cast(pl.UInt8)
    plain = values.dtype.is_integer() or values.dtype.is_float() or values.dtype.is_temporal()
    return values if plain else values.cast(pl.String)


def _numbers(cells: pl.Series) -> np.ndarray:
    return NumberFormat().parse(cells) if cells.dtype == pl.String else cells.cast(pl.Float64).to_numpy()


def _ticks(cells: pl.Series) -> Ticks:
    if cells.dtype == pl.String:
        parse, origin, stamps = time_parser(cells.drop_nulls().head(SAMPLE_ROWS).to_list(), ".")
        return Ticks(origin, parse(cells), stamps)
    if cells.dtype.is_temporal():
        times = cells.to_numpy()
        first = times[np.isnat(times).argmin()].astype(f"{times.dtype.kind}8[s]")
        origin = 0 if np.isnat(first) else int(first.astype(np.int64))
        return Ticks(origin, (times - first) / np.timedelta64(1, "s"), "dates or durations, as seconds")
    cells = cells.cast(pl.Float64 if cells.dtype.is_float() else pl.Int64, strict=False)
    first = next((value for value in cells.drop_nulls().head(SAMPLE_ROWS) if math.isfinite(value)), 0)
    origin = math.floor(first) if LARGE_TIME <= abs(first) < 2**63 else 0
    return Ticks(origin, (cells - origin).cast(pl.Float64).to_numpy())


def leaves(tree: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """What nested mappings hold, by paths such as `imu/gyr`."""
    for key, value in tree.items():
        if isinstance(value, Mapping):
            yield from leaves(value, f"{prefix}{key}/")
        else:
            yield f"{prefix}{key}", value


def shared_group(paths: Iterable[str]) -> str:
    """The deepest group that holds all of these arrays."""
    levels = zip(*(path.split("/")[:-1] for path in paths), strict=False)
    return "/".join(level[0] for level in takewhile(lambda level: len(set(level)) == 1, levels))


def tables_of(path: Path, form: str, arrays: Mapping[str, Any]) -> list[ArrayTable]:
    """One table for each length of array. Single values, such as a rate, become title rows."""
    arrays = {key: np.squeeze(np.asarray(value)) for key, value in arrays.items()}
    title = [
        f"{key.rpartition('/')[2]}: {a}" for key, a in arrays.items() if a.ndim == 0 and a.dtype != object
    ]
    tables: dict[int, dict[str, np.ndarray]] = {}
    # Unnamed columns come last, so that they do not change the numbers of the others.
    for key, array in sorted(arrays.items(), key=lambda item: min(item[1].shape[:2], default=0) > 4):
        for name, column in _columns(key, array, _names_for(key, arrays)):
            tables.setdefault(len(column), {})[name] = column
    found = []
    for columns in tables.values():
        if any(column.dtype.kind not in "US" for column in columns.values()):
            topic = shared_group(columns)
            inner = {name.removeprefix(f"{topic}/"): column for name, column in columns.items()}
            found.append(ArrayTable(path, form, inner, topic))
            found[-1].title = title
    return found


def _names_for(key: str, arrays: Mapping[str, np.ndarray]) -> list[list[str]]:
    """Lists of words in or beside an array, which may name its columns, as pandas has them."""
    places = (key, key.rpartition("/")[0])
    return [
        array.astype(str).tolist()
        for other, array in arrays.items()
        if array.dtype.kind in "US" and array.ndim == 1 and len(array) <= WIDEST_MATRIX
        if other.rpartition("/")[0] in places
    ]


def _columns(key: str, array: np.ndarray, headers: list[list[str]]) -> Iterator[tuple[str, np.ndarray]]:
    if array.dtype.names:
        for field in array.dtype.names:
            yield from _columns(f"{key}/{field}", array[field], [])
    elif array.ndim == 1 and len(array) and array.dtype.kind in "biufMmUS":
        yield key, array
    elif array.ndim == 2 and array.dtype.kind in "biuf" and 0 < min(array.shape) <= WIDEST_MATRIX:
        if array.shape[1] not in (3, 4) and (len(array) in (3, 4) or len(array) < array.shape[1]):
            array = array.T
        width, folder = array.shape[1], key[: key.rfind("/") + 1]
        if header := next((names for names in headers if len(names) == width), None):
            yield from zip((folder + name for name in header), array.T, strict=True)
        elif width == 4 and (np.diff(array[:, 0].astype(float)) >= 0).all() and array[-1, 0] > 1.1:
            yield from zip([f"{key} time", *component_names(key, 3)], array.T, strict=True)  # no quaternion
        else:
            yield from zip(component_names(key, width), array.T, strict=True)


def component_names(key: str, width: int) -> list[str]:
    """Names for the columns of a vector, of a quaternion, or of anything wider."""
    if width not in (3, 4):
        return [f"{key} [{n}]" for n in range(width)]
    axes = "xyzw" if "xyzw" in key and width == 4 else "wxyz"[-width:]
    return [f"{key.replace('xyzw', '').replace('wxyz', '')} {axis}" for axis in axes]
