"""A NumPy archive, seen as tables of named columns."""

import math
import zipfile
import zlib
from pathlib import Path

import numpy as np
import polars as pl

from gimbax._io.formats.source import Rows, Ticks, place
from gimbax._io.formats.text.blocks import MAX_COLUMNS, MAX_FILE_BYTES, check_file
from gimbax._io.formats.text.cells import LARGE_TIME
from gimbax._io.report import Report, counted


class ArrayTable:
    """A `Source` for the arrays of an archive that have one length."""

    row_word = "index"
    remark = ""

    def __init__(self, name: str, columns: dict[str, np.ndarray], title: list[str]) -> None:
        self.name, self.title = name, title
        self.names, self._columns = list(columns), list(columns.values())
        self.sample = [[str(column[0]) for column in self._columns]]

    def peek(self, column: int) -> Ticks:
        return _ticks(self._columns[column][:300])

    def load(self, numbers: set[int], ticks: set[int], text: set[int], report: Report) -> Rows:
        rows = Rows(
            np.arange(len(self._columns[0])),
            {column: self._columns[column].astype(np.float64) for column in numbers},
            {column: _ticks(self._columns[column]) for column in ticks},
            {column: pl.Series(self._columns[column].astype(str)) for column in text},
        )
        for column, values in (rows.numbers | {c: t.values for c, t in rows.ticks.items()}).items():
            if np.isinf(values).any():
                raise ValueError(
                    f"{place(self, int(np.isinf(values).argmax()), column)}: the value is infinite"
                )
        report.note("file", f"{self.name}: {counted(len(rows.lines), 'row')}, NumPy arrays")
        return rows


def _ticks(values: np.ndarray) -> Ticks:
    if values.dtype.kind in "Mm":
        known = values[~np.isnat(values)]
        first = known[0].astype(f"{values.dtype.kind}8[s]") if len(known) else values[0]
        origin = int(first.astype(np.int64)) if len(known) else 0
        return Ticks(origin, (values - first) / np.timedelta64(1, "s"), "NumPy times, as seconds")
    first = values[np.isfinite(values).argmax()].item()
    origin = math.floor(first) if LARGE_TIME <= abs(first) < 2**63 else 0
    wide = values.astype(np.float64 if values.dtype.kind == "f" else np.int64)
    return Ticks(origin, (wide - origin).astype(np.float64))


def open_npz(path: Path) -> list[ArrayTable]:
    """One table for each length of array. Single numbers, such as a rate, become title rows."""
    check_file(path)
    try:
        with zipfile.ZipFile(path) as archive:
            members = archive.infolist()
        if sum(member.file_size for member in members) > MAX_FILE_BYTES or len(members) > MAX_COLUMNS:
            raise ValueError(
                f"it unpacks past the limit of {MAX_FILE_BYTES >> 30} GiB or {MAX_COLUMNS} arrays"
            )
        with np.load(path, allow_pickle=False) as archive:
            arrays = {key: np.squeeze(archive[key]) for key in archive.files}
    except (ValueError, EOFError, MemoryError, RuntimeError, zipfile.BadZipFile, zlib.error) as error:
        raise ValueError(f"{path.name} cannot be read as a NumPy archive of numbers: {error}") from None

    title = []
    tables: dict[int, dict[str, np.ndarray]] = {}
    for key, array in arrays.items():
        if array.dtype.kind not in "biufMm" or not array.size:
            continue
        if array.ndim == 2 and array.shape[1] not in (3, 4):
            array = array.T
        if array.ndim == 0:
            title.append(f"{key}: {array}")
        elif array.ndim == 1:
            tables.setdefault(len(array), {})[key] = array
        elif array.ndim == 2 and array.shape[1] in (3, 4):
            axes = "wxyz"[-array.shape[1] :] if "xyzw" not in key else "xyzw"
            stem = key.replace("xyzw", "").replace("wxyz", "")
            tables.setdefault(len(array), {}).update({f"{stem} {a}": array[:, i] for i, a in enumerate(axes)})
    if not tables:
        raise ValueError(
            f"{path.name} holds no series: expected t of shape (T,), and gyr and acc of shape (T, 3)"
        )
    return [ArrayTable(path.name, columns, title) for columns in tables.values()]
