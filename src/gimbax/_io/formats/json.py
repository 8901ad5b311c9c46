"""JSON and JSON lines: lists of records, or arrays by name, at any depth."""

import json
import re
from collections import defaultdict
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from gimbax._io import limits
from gimbax._io.formats.arrays import ArrayTable, component_names, tables_of
from gimbax._io.formats.opening import Opening
from gimbax._io.formats.text.blocks import find_encoding
from gimbax._io.report import counted

_BETWEEN = re.compile(r"(?:[\s,\ufeff]|(?://|#|```).*)*+")
_LIST_OF_RECORDS = re.compile(_BETWEEN.pattern + r"\[(?=\s*\{)")


def is_json(start: str) -> bool:
    return re.match(_BETWEEN.pattern + r'(\[\s*)?\{\s*"', start) is not None


def open_json(path: Path, opening: Opening) -> list[ArrayTable]:
    limits.check_file(path, limits.MAX_DOCUMENT_BYTES)
    text = path.read_text(find_encoding(path, opening.encoding), "replace").rstrip("\0\x1a \t\r\n")
    records: dict[str, _Records] = defaultdict(_Records)
    arrays: dict[str, Any] = {}
    values = _values(text, path, opening)
    first, second = next(values, {}), next(values, None)
    if second is None:
        _take_document(first, "", records, arrays)
    else:
        for group in ([first, second], values):
            for record in group:
                _take_record(record, "", records)
    tables = [rows.table(path, topic) for topic, rows in records.items() if rows.columns]
    about = {key.rpartition("/")[2]: str(value) for key, value in arrays.items() if not np.ndim(value)}
    for table in tables:
        table.about |= about
        table.title = [f"{key}: {value}" for key, value in table.about.items()]
    return tables + tables_of(path, "JSON", arrays)


def _values(text: str, path: Path, opening: Opening) -> Iterator[dict[str, Any]]:
    """The objects of a list or of lines, one at a time, so that those before a cut survive."""
    listed = _LIST_OF_RECORDS.match(text)
    decoder, at, bad = json.JSONDecoder(), listed.end() if listed else 0, []
    while (at := _BETWEEN.match(text, at).end()) < len(text):  # type: ignore[union-attr]
        if listed and text[at] == "]":
            listed, at = None, at + 1
            continue
        try:
            value, at = decoder.raw_decode(text, at)
        except json.JSONDecodeError as error:
            # A cut falls inside the last token, and leaves no closing brace after it.
            if "}" not in text[error.pos :] and at > 0:
                opening.cut_short(path)
                break
            bad.append(f"{path.name}, line {error.lineno}, column {error.colno}: not JSON ({error.msg})")
            if not opening.skip_bad_rows or listed:
                advice = ". Mend it, or leave such lines out with --skip-bad-rows" * (not listed and at > 0)
                raise ValueError(bad[0] + advice) from None
            at = text.find("\n", at) + 1 or len(text)
        else:
            if isinstance(value, dict):
                yield value
    if listed:
        opening.cut_short(path)
    if bad:
        opening.report.warn(f"{bad[0]}; left out {counted(len(bad), 'such line')}")


class _Records:
    """Records that need not have the same keys, as columns: the rows that have each key, and its values."""

    def __init__(self) -> None:
        self.count = 0
        self.columns: dict[str, tuple[list[int], list[Any]]] = defaultdict(lambda: ([], []))

    def put(self, key: str, value: Any) -> None:
        rows, values = self.columns[key]
        rows.append(self.count)
        values.append(value)

    def table(self, path: Path, topic: str) -> ArrayTable:
        limits.check_unpacked(path.name, 8 * self.count * len(self.columns))
        columns = {}
        for key, (rows, values) in self.columns.items():
            kinds = set(map(type, values))
            known = pl.Series(values, dtype=pl.Float64 if kinds == {int, float} else None, strict=False)
            places = np.full(self.count, -1)
            places[rows] = np.arange(len(rows))
            columns[key] = known.gather(pl.Series(places).replace(-1, None))
        table = ArrayTable(path, "JSON", columns, topic)
        table.about = {key: str(values[0]) for key, (_, values) in self.columns.items() if len(values) == 1}
        return table


def _take_record(record: dict[str, Any], topic: str, records: dict[str, _Records]) -> None:
    rows = records[topic]

    def take(node: dict[str, Any], prefix: str) -> None:
        for key, value in node.items():
            if isinstance(value, dict):
                take(value, f"{prefix}{key}.")
            elif not isinstance(value, list):
                if value is not None:
                    rows.put(prefix + key, value)
            elif value and isinstance(value[0], dict):
                _take_document({key: value}, f"{topic}/" * bool(topic) + prefix, records, {})
            elif len(value) in (3, 4):
                take(dict(zip(component_names(key, len(value)), value, strict=True)), prefix)

    take(record, "")
    rows.count += 1


def _take_document(
    node: dict[str, Any], prefix: str, records: dict[str, _Records], arrays: dict[str, Any]
) -> None:
    for key, value in node.items():
        if isinstance(value, dict) and value and all(map(str.isdecimal, value)):  # as pandas writes a column
            value = list(value.values())
        if isinstance(value, dict):
            _take_document(value, f"{prefix}{key}/", records, arrays)
        elif isinstance(value, list) and value and isinstance(value[0], dict):
            for record in value:
                _take_record(record if isinstance(record, dict) else {}, prefix + key, records)
        else:
            with suppress(ValueError, TypeError):  # ragged lists are no series
                array = np.array(value)
                arrays[prefix + key] = array.astype(float) if array.dtype == object else array
