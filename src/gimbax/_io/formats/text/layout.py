"""The shape of a text table, from its first lines: separator, title rows and column names."""

import csv
import re
from collections import Counter
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import polars as pl

from gimbax._io.formats.source import SAMPLE_ROWS
from gimbax._io.formats.text.blocks import HEAD_LINES
from gimbax._io.formats.text.cells import is_missing, is_number
from gimbax._io.formats.text.printed import MONITOR_PREFIX, Printed, find_printed
from gimbax._io.formats.text.stamps import is_stamp
from gimbax._io.limits import MAX_COLUMNS
from gimbax._io.units import is_unit

SEPARATORS = {"\t": "tabs", ";": "semicolons", ",": "commas", "|": "bars", " ": "spaces"}
COMMENT = re.compile(r"\s*\"?(#(?![A-Z/0]+[!?]|N/A)|//|%|```)")
# As in "Columns: t x y z".
_CAPTION = re.compile(r"^[\w ]+[:=][\s,;]*(?!.*[:=])")


@dataclass(frozen=True)
class Layout:
    """What the first lines say about the rest.

    Attributes:
        separator: One character; a space stands for any run of blanks.
        names: One for each column; empty strings if the file has no usable header.
        header: The header's rows as written, which may come again further down.
        title: The lines above the header.
        start: The number of lines before the rows.
        widths: The numbers of cells that a row may have.
        sample: The first rows, padded to one cell for each name.
        remark: Why the header was not used, or does not quite fit.
        printed: How to make rows of lines in which the numbers carry labels.
        monitored: Whether a serial monitor has put its own time before each line.
        row_type: The first cell of the table's rows, in a file that has other rows too.
    """

    separator: str
    names: list[str]
    header: list[list[str]]
    title: list[str]
    start: int
    widths: frozenset[int]
    sample: list[list[str]]
    remark: str = ""
    printed: Printed | None = None
    monitored: bool = False
    row_type: str = ""

    def as_table(self, text: str) -> str:
        """Lines of the file, rewritten so that one separator stands between cells."""
        if self.row_type:
            lines = pl.Series(text.split("\n"))
            own = lines.str.contains(rf'^[ "]*{self.row_type}[ "]*[{self.separator}]')
            return lines.set(~own, "").str.join("\n").item()
        if self.printed:
            return self.printed.as_table(text)
        if self.monitored:
            text = MONITOR_PREFIX.sub(rf"\1{self.separator}", text)
        return _single_spaces(text) if self.separator == " " else text


def _single_spaces(block: str) -> str:
    """Aligned columns, with one space between cells and none around the line."""
    chars = np.frombuffer(("\n" + block.replace("\t", " ")).encode(), np.uint8)
    space = chars == ord(" ")
    chars = chars[1:][~(space[1:] & (space | (chars == ord("\n")))[:-1])]
    return chars.tobytes().replace(b" \n", b"\n").decode().rstrip(" ")


def split(line: str, separator: str) -> list[str]:
    """The cells of one line, trimmed."""
    if separator == " ":
        line = " ".join(line.split())
    try:
        cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
    except csv.Error:
        cells = line.split(separator)
    return [cell.strip() for cell in cells]


def filled(cells: list[str]) -> int:
    """The number of cells up to the last that holds anything."""
    return next((n for n in range(len(cells), 0, -1) if cells[n - 1]), 0)


@lru_cache(maxsize=4096)
def is_value(cell: str) -> bool:
    return len(cell) < 64 and (is_number(cell) or is_stamp(cell))


def _is_word(cell: str) -> bool:
    return not is_missing(cell) and not is_value(cell) and any(c.isalpha() for c in cell)


def find_layout(name: str, lines: list[str]) -> Layout:
    """The layout of the file called `name`, which begins with `lines`."""
    content = [line for line in lines if re.search(r"\d", line) and not COMMENT.match(line)]
    if content and re.match(r"\s*(\{|\[\s*(\{|$)|<[?!a-z])", next(line for line in lines if line.strip())):
        raise ValueError(f"{name} looks like XML or broken JSON, not a table: export the log as CSV")
    probe = content[-40:]
    if printed := find_printed(content[-200:]):
        return _printed_layout(printed, lines)
    separator = _find_separator([MONITOR_PREFIX.sub("", line) for line in probe])
    if monitored := any(map(MONITOR_PREFIX.match, probe)):
        lines, probe = ([MONITOR_PREFIX.sub(rf"\1{separator}", x) for x in some] for some in (lines, probe))
    if any(len(split(line, separator)) > MAX_COLUMNS for line in probe):
        raise ValueError(f"{name} has more than the limit of {MAX_COLUMNS:,} columns")

    rows = [split(line, separator) for line in lines]
    numeric = _numeric_columns([split(line, separator) for line in probe])
    data = [i for i, row in enumerate(rows) if _is_data(row, numeric) and not COMMENT.match(lines[i])]
    if not data:
        where = f" in its first {HEAD_LINES:,} lines" if len(lines) >= HEAD_LINES else ""
        raise ValueError(f"{name} has no rows of numbers{where}")
    counts = Counter(len(rows[i]) for i in data)
    widths = {n for n, count in counts.items() if count >= max(3, len(data) / 20)}
    widths = widths or {counts.most_common(1)[0][0]}
    data = [i for i in data if len(rows[i]) in widths]
    width, used = max(widths), max(filled(rows[i]) for i in data)

    # Numbers among the title rows come alone; the table is where they come in a run.
    first = next((i for i, j in zip(data, data[2:], strict=False) if j - i <= 6), data[0])
    top, start, names, remark = _find_header(lines[:first], separator, width, used)
    if not names:
        top = start = data[0]
    if len(names) > MAX_COLUMNS:
        raise ValueError(f"{name} has more than the limit of {MAX_COLUMNS:,} columns")
    widths |= {max(filled(names), used)}
    size = max(widths)
    return Layout(
        separator=separator,
        names=padded(names, size),
        header=[row[: filled(row)] for row in rows[top:start]],
        title=[line for line in lines[:top] if line.strip(" \t,;")],
        start=start,
        widths=frozenset(widths),
        sample=[padded(rows[i], size) for i in data if i >= start][:SAMPLE_ROWS],
        remark=remark,
        monitored=monitored,
    )


def _printed_layout(printed: Printed, lines: list[str]) -> Layout:
    rows = [line.split("\t") for line in printed.as_table("\n".join(lines)).split("\n")]
    data = [i for i, row in enumerate(rows) if len(row) > 1]
    title, sample = [line for line in lines[: data[0]] if line.strip()], [rows[i] for i in data[:SAMPLE_ROWS]]
    widths = frozenset([len(printed.names)])
    return Layout("\t", printed.names, [], title, data[0], widths, sample, printed=printed)


def padded(cells: list[str], size: int) -> list[str]:
    return (cells + [""] * size)[:size]


def _find_separator(lines: list[str]) -> str:
    """The separator that leaves the most digits inside well-formed numbers."""

    def score(separator: str) -> float:
        rows = [split(line[:4000], separator) for line in lines]
        values = "".join(cell for row in rows if len(row) > 1 for cell in row if is_value(cell))
        # Spaces also split text and stamps, so they have to win clearly.
        return sum(map(str.isdigit, values)) * (0.8 if separator == " " else 1)

    return max(SEPARATORS, key=score)


def _numeric_columns(rows: list[list[str]]) -> set[int]:
    votes: Counter[int] = Counter()
    for row in rows:
        for column, cell in enumerate(row):
            votes[column] += 2 if is_value(cell) else -_is_word(cell)
    return {column for column, vote in votes.items() if vote > 0}


def _is_data(row: list[str], numeric: set[int]) -> bool:
    cells = [cell for column, cell in enumerate(row[:64]) if column in numeric]
    cells = cells if len(cells) > 1 else row
    values = sum(map(is_value, cells))
    return values >= 2 and (values == len(cells) or values > 2 * sum(map(_is_word, cells)))


def _split_names(line: str, separator: str, width: int, used: int) -> list[str]:
    """A header's cells. Written by hand, it may have a comment sign, a caption and a separator of its own."""
    line = re.sub(r"^ *(#+|//|%) *", "", line)
    for text in (line, _CAPTION.sub("", line)):
        options = [split(text, other) for other in (separator, *SEPARATORS) if other != " "]
        if separator == " " or len(options[0]) == 1:
            options += [re.split(r"\s{2,}|\t", text.strip()), re.split(r"\s+(?![\s(\[])", text.strip())]
            options += [split(text, " ")]
        for cells in options:
            if used <= len(cells) and filled(cells) <= width:
                return [cell.strip('"') for cell in cells]
    return split(line, separator)


def _find_header(lines: list[str], separator: str, width: int, used: int) -> tuple[int, int, list[str], str]:
    """Where the header begins and ends among the lines above the data, its names, and a remark."""
    rows = [_split_names(line, separator, width, used) for line in lines]

    def wordy(row: list[str]) -> bool:
        return sum(map(_is_word, row)) >= max(2, 2 * sum(map(is_value, row)))

    def rank(i: int) -> tuple[bool, bool, int, int]:
        row = rows[i]
        distinct = {cell for cell in row if _is_word(cell) and not is_unit(cell)}
        # A sentence in a comment can have as many words as the table has columns.
        native = len(split(lines[i], separator)) > 1
        return (
            native and len(distinct) > used / 4,
            used <= len(row) and filled(row) <= width,
            len(distinct),
            i,
        )

    candidates = [i for i, row in enumerate(rows) if wordy(row) and len(row) > used / 2]
    if not candidates:
        return 0, 0, [], ""
    top = max(candidates, key=rank)
    names, end = rows[top], top + 1
    if len(names) < used:
        return 0, 0, [], f"line {top + 1} has {len(names)} names, but the rows have {used} cells"
    remark = ""
    if filled(names) > width:
        remark = f"line {top + 1} has {filled(names)} names, but the rows have only {width} cells"
    while end < len(rows) and len(rows[end]) > used / 2 and (wordy(rows[end]) or _holds_units(rows[end])):
        below = padded([cell if cell.strip("-") else "" for cell in rows[end]], len(names))
        is_axes = sum(cell.lower()[:1] in ("x", "y", "z") for cell in below) >= 3
        pairs = zip(_spread(names) if is_axes else names, below, strict=True)
        names = [f"{a} {b}" if is_axes or b[:1] in ("", "(", "[") else f"{a} ({b})" for a, b in pairs]
        end += 1
    named = [name for name in names if name]
    if len(set(named)) < len(named) and top - 1 in candidates:
        top -= 1
        groups = _spread(padded(rows[top], len(names)))
        names = [f"{group} {name}" for group, name in zip(groups, names, strict=True)]
    return top, end, [name.strip() for name in names], remark


def _holds_units(row: list[str]) -> bool:
    """Whether a row has no number, and is mostly units, or dashes where there is none."""
    units = sum(is_unit(cell) or not cell.strip("-") for cell in row)
    return any(row) and units > 0.75 * len(row) and not any(map(is_value, row))


def _spread(groups: list[str]) -> list[str]:
    """A row of merged cells, with each name repeated over the empty cells to its right."""
    spread = groups[:1]
    for group in groups[1:]:
        spread.append(group or spread[-1])
    return spread
