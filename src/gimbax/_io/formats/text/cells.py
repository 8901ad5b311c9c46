"""From cells of text to numbers: decimal marks, missing values, and times that keep every digit."""

import math
import re
import unicodedata
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from decimal import Decimal
from functools import lru_cache, partial

import numpy as np
import polars as pl

from gimbax._io.formats.text.stamps import StampFormat, is_stamp

Parser = Callable[[pl.Series], np.ndarray]

MISSING = ("", "nan", "-nan", "+nan", "na", "n/a", "#n/a", "null", "none", "-", "--")

_NUMBER = re.compile(r"[-+−]?(\d[\d.,'’\u00a0\u202f]*(?<=[\d.])|[.,]\d+)([eE][-+−]?\d+)?")
_GROUPED = r"^[-+]?[1-9]\d{0,2}(%s\d{3})+(%s\d*)?$"
_EITHER_MARK = re.compile(r"[-+−]?[1-9]\d{0,2}[.,]\d{3}")

# From here on, float64 no longer holds a number of seconds to the nanosecond.
LARGE_TIME = 10**6


@lru_cache(maxsize=2**14)
def is_number(cell: str) -> bool:
    return _NUMBER.fullmatch(cell) is not None


def is_missing(cell: str) -> bool:
    return cell.lower() in MISSING


def decimal_mark(cells: Iterable[str]) -> str | None:
    """The decimal mark that most of the cells prove. "1,234" proves nothing."""
    votes = {".": 0, ",": 0}
    for cell in cells:
        if max(votes.values()) >= 20 and not min(votes.values()):
            break
        last = cell[max(cell.rfind("."), cell.rfind(","), 0) :][:1]
        if last in votes and cell.count(last) == 1 and is_number(cell) and not _EITHER_MARK.fullmatch(cell):
            votes[last] += 1
    return max(votes, key=votes.__getitem__) if any(votes.values()) else None


@dataclass(frozen=True)
class NumberFormat:
    """How a column writes its numbers. With `grouped`, thousands may be set apart."""

    mark: str = "."
    grouped: bool = False

    @classmethod
    def of(cls, cells: list[str], usual_mark: str, *, is_time: bool = False) -> "NumberFormat":
        mark = decimal_mark(cells) or usual_mark
        pattern = re.compile(cls(mark)._grouping)
        # Among readings, a lone "1.234" in a column of decimal commas is more likely a slip than 1234.
        return cls(mark, is_time or sum(bool(pattern.match(cell)) for cell in cells) > len(cells) / 10)

    @property
    def _separators(self) -> str:
        return "[,'’ ]" if self.mark == "." else "[.'’ ]"

    @property
    def _grouping(self) -> str:
        return _GROUPED % (self._separators, re.escape(self.mark))

    def plain(self, cells: pl.Series) -> pl.Series:
        """The cells respelled as a program would write them."""
        cells = cells.str.normalize("NFKC").str.strip_chars(' \t"').str.replace_all("−", "-", literal=True)
        if self.grouped:
            bare = cells.str.replace_all(self._separators, "")
            cells = bare.zip_with(cells.str.contains(self._grouping).fill_null(False), cells)
        return self._with_points(cells)

    def _with_points(self, cells: pl.Series) -> pl.Series:
        return cells if self.mark == "." else cells.str.replace_many([".", ","], ["?", "."])

    def parse(self, cells: pl.Series, origin: int = 0) -> np.ndarray:
        """The numbers less `origin`, subtracted exactly. NaN where a cell is not a number."""
        if cells.dtype.is_numeric():
            return (cells - origin).cast(pl.Float64).to_numpy()
        simple = self._with_points(cells)
        numbers = _cast(simple, origin)
        if numbers.null_count() > cells.null_count():
            numbers = _cast(simple.str.strip_chars(), origin)
        if numbers.null_count() == cells.null_count():
            return numbers.to_numpy()
        return _cast(self.plain(cells), origin).to_numpy()

    def origin(self, cells: list[str]) -> int:
        """A whole number near the first of the cells if they are large, else zero."""
        for cell in self.plain(pl.Series(cells, dtype=pl.String)):
            if is_number(cell) and re.fullmatch(r"[-+]?\d*\.?\d*([eE][-+]?\d{1,2})?", cell):
                value = Decimal(unicodedata.normalize("NFKC", cell))
                if value:
                    return math.floor(value) if LARGE_TIME <= abs(value) < 10**24 else 0
        return 0


def time_parser(cells: list[str], usual_mark: str) -> tuple[Parser, int, str]:
    """For a column that begins with `cells`: a parser, the origin that it takes off, and what stamps mean."""
    stamps = [cell for cell in cells if is_stamp(cell)]
    if len(stamps) > sum(map(is_number, cells)):
        stamp = StampFormat.of(stamps[0])
        return stamp.parse, stamp.origin, stamp.description
    number = NumberFormat.of(cells, usual_mark, is_time=True)
    origin = number.origin(cells)
    return partial(number.parse, origin=origin), origin, ""


def _cast(cells: pl.Series, origin: int) -> pl.Series:
    if not origin:
        return cells.cast(pl.Float64, strict=False)
    if abs(origin) < 2**62:
        whole = cells.cast(pl.Int64, strict=False)
        if whole.null_count() == cells.null_count():
            return (whole - origin).cast(pl.Float64)
    billionths = cells.cast(pl.Decimal(38, 9), strict=False).to_physical()
    exact = (billionths - pl.Series([origin * 10**9], dtype=pl.Int128)).cast(pl.Float64) / 1e9
    if exact.null_count() == cells.null_count():
        return exact
    # Older versions of Polars read no exponent as a decimal.
    return exact.zip_with(exact.is_not_null(), cells.cast(pl.Float64, strict=False) - float(origin))


def unreadable(cells: pl.Series, numbers: np.ndarray) -> np.ndarray:
    """The rows whose cell gave no finite number and does not say that it is missing."""
    rows = np.flatnonzero(~np.isfinite(numbers))
    if len(rows) == cells.null_count() or cells.dtype.is_numeric():
        return rows[:0]
    absent = cells.gather(rows).fill_null("").str.strip_chars(' \t"').str.to_lowercase().is_in(MISSING)
    return rows[~absent.to_numpy()]
