"""A text table, read block by block.

Polars parses the rows. It would pad a short row and shift its cells without a word, so the cells of every
line are counted first, and the few lines that differ are judged one by one.
"""

import re
from collections import Counter
from collections.abc import Callable
from functools import cached_property
from pathlib import Path

import numpy as np
import polars as pl

from gimbax._io.formats.source import Rows, Ticks, place
from gimbax._io.formats.text import blocks
from gimbax._io.formats.text.cells import (
    NumberFormat,
    Parser,
    decimal_mark,
    is_missing,
    is_number,
    time_parser,
    unreadable,
)
from gimbax._io.formats.text.layout import COMMENT, SEPARATORS, Layout, filled, find_layout, is_value, split
from gimbax._io.formats.text.lines import measure
from gimbax._io.limits import check_file
from gimbax._io.report import Report, counted, quoted

# As spreadsheets have below the data.
_TOTAL = re.compile(r'(?i)[ "]*(total|sum|mean|average)[ ":]*[,;\t|]')


class TextTable:
    """A `Source` for delimited text."""

    row_word = "line"

    def __init__(
        self,
        path: Path,
        name: str = "",
        *,
        encoding: str | None = None,
        skip_bad_rows: bool = False,
        layout: Layout | None = None,
    ) -> None:
        check_file(path)
        self.path, self.name, self.skip_bad_rows = path, name or path.name, skip_bad_rows
        self.topic, self.form = path.stem, ""
        self.about: dict[str, str] = {}
        self.encoding = blocks.find_encoding(path, encoding)
        self.layout = layout = layout or find_layout(self.name, blocks.read_head(path, self.encoding))
        self.names, self.title, self.sample = layout.names, layout.title, layout.sample
        self.remark = layout.remark

    @cached_property
    def mark(self) -> str:
        """The decimal mark of columns that do not prove their own."""
        cells = [cell for row in self.sample[:100] for cell in row[:64]]
        commas = sum("," in cell for cell in cells) > sum("." in cell for cell in cells)
        return decimal_mark(cells) or ("," if commas and self.layout.separator != "," else ".")

    def _cells(self, column: int) -> list[str]:
        return [row[column] for row in self.sample]

    def _time_parser(self, column: int) -> tuple[Parser, int, str]:
        return time_parser(self._cells(column), self.mark)

    def plain_type(self, column: int, is_time: bool) -> pl.DataType | None:
        """The type in which Polars can parse a column itself and lose nothing, if there is one."""
        cells = self._cells(column)
        if not all(is_number(cell) or not cell for cell in cells) or decimal_mark(cells) not in (
            None,
            self.mark,
        ):
            return None
        if is_time and (origin := self._time_parser(column)[1]):
            return pl.Int64() if 0 < origin < 2**62 and all(map(str.isdecimal, cells)) else None
        return pl.Float64()

    def peek(self, column: int) -> Ticks:
        parse, origin, stamps = self._time_parser(column)
        return Ticks(origin, parse(pl.Series(self._cells(column), dtype=pl.String)), stamps)

    def load(self, numbers: set[int], ticks: set[int], text: set[int], report: Report) -> Rows:
        clocks = {column: self._time_parser(column) for column in ticks}
        parsers: dict[int, Parser] = {c: NumberFormat.of(self._cells(c), self.mark).parse for c in numbers}
        parsers |= {column: clock[0] for column, clock in clocks.items()}
        reading = _Reading(self, parsers, ticks, text, report)
        for block in blocks.read_blocks(self.path, self.encoding, self.layout.start):
            reading.add(block)
        lines = reading.finish()
        values = {column: np.concatenate(reading.values.pop(column)) for column in parsers}
        return Rows(
            lines,
            {column: values[column] for column in numbers},
            {column: Ticks(clock[1], values[column], clock[2]) for column, clock in clocks.items()},
            {column: pl.concat(reading.text[column]) for column in text},
        )


class _Reading:
    """One pass over the rows of a table."""

    def __init__(
        self, table: TextTable, parsers: dict[int, Parser], clocks: set[int], text: set[int], report: Report
    ) -> None:
        self.clocks, self.wanted = clocks, sorted({*parsers, *text})
        self.types = {
            str(c): kind for c in parsers.keys() - text if (kind := table.plain_type(c, c in clocks))
        }
        self.table, self.layout, self.parsers, self.report = table, table.layout, parsers, report
        self.values: dict[int, list[np.ndarray]] = {column: [] for column in parsers}
        self.text: dict[int, list[pl.Series]] = {column: [] for column in text}
        self.lines: list[np.ndarray] = []
        self.next_line = self.layout.start + 1
        self.skipped: Counter[str] = Counter()
        self.first_skipped: dict[str, str] = {}
        # A line that is short is bad unless it turns out to be the last.
        self.short: tuple[int, str] | None = None

    def add(self, block: str) -> None:
        layout = self.layout
        unfinished = not block.endswith("\n")
        block = layout.as_table(block)
        data = (block + "\n" if unfinished else block).encode()
        if b'"' in data and b' "' in data and layout.separator != " ":
            data = re.sub(b'(?<=[%s]) +"' % layout.separator.encode(), b'"', data)
        if layout.row_type:
            data = data.replace(layout.separator.encode() + b" ", layout.separator.encode())
        starts, lines, widths = measure(data, layout.separator, self.table.path, self.next_line)
        self.next_line = lines[-1]

        def line_at(row: int) -> str:
            return data[starts[row] : starts[row + 1] - 1].decode()

        keep = np.logical_or.reduce([widths == width for width in layout.widths])
        if (
            unfinished
            and len(keep) > 1
            and self._is_cut(line_at(len(keep) - 1), data[-(2**16) :].decode("utf-8", "ignore"))
        ):
            keep[-1], cut = False, len(keep) - 1
        else:
            cut = None
        first_bytes = np.frombuffer(data, np.uint8)[starts[:-1]]
        for row in np.flatnonzero(keep & np.isin(first_bytes, list(b"#/%`"))).tolist():
            keep[row] = not COMMENT.match(line_at(row))
        for row in np.flatnonzero(keep)[-3:].tolist():
            if _TOTAL.match(line_at(row)):
                keep[row] = False
        short, empty = [], first_bytes == ord("\n")
        keep &= ~empty
        self.skipped += Counter(empty=0 if layout.row_type else int(empty.sum()))
        for row in np.flatnonzero(~keep & ~empty).tolist():
            line = line_at(row)
            cells = split(line, layout.separator)
            if self._skip_if_no_data(lines[row], line, cells):
                continue
            if widths[row] < 0 and row != cut:
                self._bad(f"{place(self.table, lines[row])}: a quotation mark is not closed")
            elif len(cells) < max(layout.widths) or row == cut:
                short.append((int(lines[row]), f"{len(cells)} cells where {max(layout.widths)} are expected"))
            elif filled(cells) <= len(layout.names):
                keep[row] = True
            else:
                expected = (
                    f"{filled(cells)} cells where {filled(layout.names) or len(layout.names)} are expected"
                )
                self._bad(f"{place(self.table, lines[row])}: {expected}")
        rows = np.flatnonzero(keep)
        good = (
            data if keep.all() else np.frombuffer(data, np.uint8)[np.repeat(keep, np.diff(starts))].tobytes()
        )
        last = self._parse(good, lines[rows], lambda row: line_at(rows[row])) if len(rows) else 0
        pending = ([self.short] if self.short else []) + short
        self.short = pending.pop() if pending and pending[-1][0] > last else None
        for number, problem in pending:
            self._bad(f"{place(self.table, number)}: {problem}")

    def _is_cut(self, line: str, tail: str) -> bool:
        """Whether a last line that has no line end stops inside a number that is needed."""
        cells = split(line, self.layout.separator)
        column = len(cells) - 1
        if column not in self.parsers:
            return False
        rows = [split(line, self.layout.separator) for line in tail.split("\n")[1:-2][-500:]]
        above = [row[column] for row in rows if len(row) == len(cells)]
        if not above or not all(map(is_value, above)):
            return False

        def shape(cell: str) -> tuple[int, int]:
            digits, _, exponent = cell.lower().lstrip("+-").partition("e")
            return len(digits), len(exponent.lstrip("+-"))

        digits, exponent = shape(cells[column])
        shapes = [shape(cell) for cell in above]
        shorter = digits < min(s[0] for s in shapes) or exponent < min(s[1] for s in shapes)
        return not is_value(cells[column]) or (len(above) >= 20 and shorter)

    def _parse(self, data: bytes, lines: np.ndarray, line_at: Callable[[int], str]) -> int:
        """Keep the columns of well-formed rows, and return the number of the last line with data."""
        separator = self.layout.separator
        frame = self._read_typed(data, len(lines))
        if frame is None:
            frame = self._read_csv(data, {}, len(lines))
        if frame is None:
            # Quotation marks in the middle of cells, which Python's parser takes as text.
            padding = [""] * len(self.layout.names)
            rows = [split(line_at(row), separator) + padding for row in range(len(lines))]
            frame = pl.DataFrame({str(column): [row[column] for row in rows] for column in self.wanted})

        values = {column: parse(frame[str(column)]) for column, parse in self.parsers.items()}
        bad: dict[int, int] = {}
        for column in sorted(values, reverse=True):
            bad |= dict.fromkeys(unreadable(frame[str(column)], values[column]).tolist(), column)
        keep = np.ones(len(lines), bool)
        for row in sorted(bad):
            keep[row] = False
            line = line_at(row)
            if not self._skip_if_no_data(lines[row], line, split(line, separator)):
                cell = quoted(frame[str(bad[row])][row].strip())
                kind = "time" if bad[row] in self.clocks else "number"
                self._bad(f"{place(self.table, lines[row], bad[row])}: cannot read {cell} as a {kind}")
        blank = keep.copy() if values else ~keep
        for column_values in values.values():
            blank &= np.isnan(column_values)
        for row in np.flatnonzero(blank).tolist():
            if not line_at(row).strip(separator + ' \t"'):
                keep[row] = False
                self.skipped["empty"] += 1
        chosen = slice(None) if keep.all() else keep
        self.lines.append(lines[chosen])
        for column, column_values in values.items():
            self.values[column].append(column_values[chosen])
        for column, parts in self.text.items():
            parts.append(frame[str(column)].filter(keep).fill_null("").str.strip_chars())
        return int(self.lines[-1][-1]) if keep.any() else 0

    def _read_csv(self, data: bytes, types: dict[str, pl.DataType], rows: int) -> pl.DataFrame | None:
        """The wanted columns, as text unless they have `types`; `None` if that does not give `rows` rows."""
        names = [str(column) for column in range(len(self.layout.names))]
        try:
            frame = pl.read_csv(
                self.layout.separator.join(names).encode() + b"\n" + data,
                separator=self.layout.separator,
                columns=self.wanted,
                infer_schema=False,
                schema_overrides=types,
                decimal_comma=bool(types) and self.table.mark == ",",
                truncate_ragged_lines=True,
            )
        except pl.exceptions.PolarsError:
            return None
        return frame if len(frame) == rows else None

    def _read_typed(self, data: bytes, rows: int) -> pl.DataFrame | None:
        """The quick way, for a block whose numbers are all plainly written."""
        if not self.types or (self.table.mark == "," and b"." in data):
            return None
        frame = self._read_csv(data, self.types, rows)
        if frame is None or any(np.isinf(frame[name].to_numpy()).any() for name in self.types):
            self.types = {}
            return None
        return frame

    def _skip_if_no_data(self, number: int, line: str, cells: list[str]) -> bool:
        cells = [cell.replace("\ufeff", "") for cell in cells[: filled(cells)]]
        if not cells:
            reason = "empty"
        elif COMMENT.match(line):
            reason = "comment"
        elif cells in self.layout.header:
            reason = "repeated header"
        elif _TOTAL.match(line) or (
            sum(is_value(cell) or (is_missing(cell) and bool(cell)) for cell in cells) < 2
            and (
                not re.match(r"[-+.]?\d|[-+]$", cells[0])
                and len(cells) <= max(2, len(self.layout.names) // 2)
            )
        ):
            reason = "text"
            self.first_skipped.setdefault(reason, f"{place(self.table, number)}: {quoted(line)} is not data")
        else:
            return False
        self.skipped[reason] += 1
        return True

    def _bad(self, problem: str) -> None:
        if not self.table.skip_bad_rows:
            raise ValueError(f"{problem}. Mend it, or leave such rows out with --skip-bad-rows")
        self.skipped["bad"] += 1
        self.first_skipped.setdefault("bad", problem)

    def finish(self) -> np.ndarray:
        """Report on the pass, and return the line number of each row."""
        table, report = self.table, self.report
        if table.remark and any(table.layout.names):
            report.warn(f"{table.name}: {table.remark}; the last columns are taken to be absent")
        if self.short:
            self.skipped["cut short"] += 1
            report.warn(f"{place(table, self.short[0])}: the last line is cut short, and was left out")
        for reason, first in self.first_skipped.items():
            report.warn(f"{first}; left out {counted(self.skipped[reason], 'such row')}")
        if not sum(map(len, self.lines)):
            raise ValueError(f"{table.name} has no complete rows")
        lines = np.concatenate(self.lines)
        form = "labelled numbers" if self.layout.printed else SEPARATORS[self.layout.separator]
        traits = [counted(len(lines), "row"), form]
        traits += ["decimal commas"] * (table.mark == ",") + [table.encoding.removesuffix("-sig")]
        traits += [counted(len(table.title), "title row")] * bool(table.title)
        traits[1:] = [table.form] if table.form else traits[1:]
        report.note("file", f"{table.name}: {', '.join(traits)}")
        if self.skipped:
            reasons = ", ".join(f"{count:,} {reason}" for reason, count in self.skipped.items())
            report.note("rows skipped", f"{reasons} in {table.name}")
        return lines
