"""What the reader needs from a file, be it text or arrays."""

from dataclasses import dataclass, field
from typing import Protocol

import numpy as np
import polars as pl

from gimbax._io.report import Report, quoted

SAMPLE_ROWS = 300


@dataclass(frozen=True)
class Ticks:
    """A time column in its own unit: each time is `origin + values[i]`, so that no digit is lost.

    `stamps` describes a column of dates or times of day, whose unit is the second.
    """

    origin: int
    values: np.ndarray
    stamps: str = ""


@dataclass
class Rows:
    """Columns of a file by their index, and the line that each row came from."""

    lines: np.ndarray
    numbers: dict[int, np.ndarray] = field(default_factory=dict)
    ticks: dict[int, Ticks] = field(default_factory=dict)
    text: dict[int, pl.Series] = field(default_factory=dict)


class Source(Protocol):
    """A table whose first rows have been looked at.

    Attributes:
        name: For messages: the file's, and the table's within it.
        topic: The table's name within its file, or else the file's without its suffix.
        form: The format, for the summary; empty for plain text.
        about: What the file says about the recording, by key.
        names: One for each column.
        title: The lines above the header.
        sample: The first rows, as text.
        remark: Why the header was not used, or does not quite fit.
        row_word: What the numbers of its rows count.
    """

    name: str
    topic: str
    form: str
    about: dict[str, str]
    names: list[str]
    title: list[str]
    remark: str
    row_word: str

    @property
    def sample(self) -> list[list[str]]: ...

    def peek(self, column: int) -> Ticks:
        """The first rows of a column, read as times."""

    def load(self, numbers: set[int], ticks: set[int], text: set[int], report: Report) -> Rows:
        """All rows of these columns. A missing value is NaN."""


def column_label(source: Source, column: int) -> str:
    name = source.names[column]
    return quoted(name) if name else f"column {column + 1}"


def place(source: Source, line: int, column: int | None = None) -> str:
    """Where a cell is, for a message."""
    where = f"{source.name}, {source.row_word} {line}"
    if column is None:
        return where
    name = source.names[column]
    return f"{where}, column {column + 1}" + (f" ({quoted(name)})" if name else "")
