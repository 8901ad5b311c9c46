"""Parquet, and Arrow's own files."""

from collections.abc import Iterator
from pathlib import Path

import polars as pl

from gimbax._io.formats.arrays import ArrayTable, component_names
from gimbax._io.formats.opening import Opening


def open_parquet(path: Path, opening: Opening) -> list[ArrayTable]:
    return _table(path, "Parquet", pl.scan_parquet(path, glob=False, hive_partitioning=False), opening)


def open_arrow(path: Path, opening: Opening) -> list[ArrayTable]:
    return _table(path, "Arrow", pl.scan_ipc(path.read_bytes()), opening)


def _table(path: Path, form: str, frame: pl.LazyFrame, opening: Opening) -> list[ArrayTable]:
    rows = frame.select(pl.len()).collect().item()
    opening.charge(path, 8 * rows * len(frame.collect_schema()))
    columns = {name: flat for column in frame.collect() for name, flat in _flat(column.name, column)}
    return [ArrayTable(path, form, columns)] if rows and columns else []


def _flat(name: str, column: pl.Series) -> Iterator[tuple[str, pl.Series]]:
    """Structs by their fields, and vectors by their components."""
    if column.dtype == pl.Struct:
        for field in column.struct.unnest():
            yield from _flat(f"{name}.{field.name}", field)
    elif column.dtype in (pl.List, pl.Array):
        lists = column.arr.to_list() if column.dtype == pl.Array else column
        if (width := lists.list.len().max()) in (3, 4):
            for n, part in enumerate(component_names(name, 3 if width == 3 else 4)):
                yield from _flat(part, lists.list.get(n, null_on_oob=True))
    elif column.dtype != pl.Binary:
        yield name, column
