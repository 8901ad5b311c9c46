"""Date-time stamps and times of day, as seconds."""

import re
from dataclasses import dataclass

import numpy as np
import polars as pl

_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
# One pattern for Python and Polars. Loggers put dots or dashes in the time, and a colon before milliseconds.
_STAMP = (
    r"(?i)^\s*(?:(?P<a>[0-9]{1,4})[-/. ](?P<b>[0-9]{1,2}|[a-z]{3})[-/. ](?P<c>[0-9]{1,4})(?:[T_/-]|,? +)"
    r"|(?P<days>[0-9]{1,5}) days?,? )?"
    r"(?:(?P<hour>[0-9]{1,3})[-:.])?(?P<minute>[0-9]{1,2})[-:.](?P<second>[0-9]{1,2})"
    r"(?:[.,](?P<fraction>[0-9]{1,12})|[:_ ](?P<milli>[0-9]{1,3}))?"
    r" ?(?P<half>[ap]m)? ?(?:z|utc|gmt)?"
    r"(?:(?P<sign>[-+])(?P<zone_hour>[0-9]{2}):?(?P<zone_minute>[0-9]{2})?)?\s*$"
)
# "12:34.5" has no hour, though the pattern above would find one.
_MINUTES = r"^\s*([0-9]{1,2}:[0-9]{2}[.,][0-9]+)\s*$"
_ISO = r"\d{4}-\d\d-\d\d([T ])\d\d:\d\d:\d\d(?:\.(\d{1,9}))?(Z|[-+]\d\d:\d\d)?"
_DAY = 86400


def is_stamp(cell: str) -> bool:
    match = re.match(_STAMP, cell)
    return match is not None and (":" in cell or match["a"] is not None)


@dataclass(frozen=True)
class StampFormat:
    """How a column writes its stamps, judged by the first.

    `starts` holds the first date, in days since 1970, under each order of fields that it could be in.
    `iso` holds formats to try before the general pattern, which is slow.
    """

    starts: dict[str, int]
    iso: list[str]

    @classmethod
    def of(cls, first: str) -> "StampFormat":
        fields = _fields(pl.Series([first]))
        year = fields["a"][0] or ""
        orders = ["abc"] if len(year) == 4 else ["cba"] if first.count(".") > 1 else ["cba", "cab"]
        days = {order: _days(fields, order)[0] for order in orders}
        iso = re.fullmatch(_ISO, first)
        formats = []
        if iso:
            # A fraction of fixed width parses five times as fast.
            fractions = [f".%{n}f" for n in (3, 6, 9) if len(iso[2] or "") == n] + ["%.f"]
            zone = {None: "", "Z": "Z"}.get(iso[3], "%:z")
            formats = [f"%Y-%m-%d{iso[1]}%H:%M:%S{fraction}{zone}" for fraction in fractions]
        return cls({order: int(day) for order, day in days.items() if np.isfinite(day)}, formats)

    @property
    def origin(self) -> int:
        """Seconds from 1970 to the first midnight; zero without a date, or with one like 01/02/2024."""
        days = set(self.starts.values())
        return days.pop() * _DAY if len(days) == 1 else 0

    @property
    def description(self) -> str:
        if self.origin:
            return "date and time, as seconds since 1970 (UTC unless a zone is stated)"
        reason = " (the date could be day first or month first)" if self.starts else ""
        return "time of day, as seconds since the first midnight" + reason

    def parse(self, cells: pl.Series) -> np.ndarray:
        """Seconds since the first midnight. NaN where a cell is not a stamp."""
        for pattern in self.iso if 0 < self.origin < 2**62 // 10**9 else []:
            moments = cells.str.to_datetime(pattern, time_unit="ns", strict=False, cache=False)
            if moments.null_count() == cells.null_count():
                return (moments.to_physical() - self.origin * 10**9).cast(pl.Float64).to_numpy() / 1e9
        fields = _fields(cells)

        def number(name: str, default: float | None = 0.0) -> np.ndarray:
            values = fields[name].cast(pl.Float64)
            return (values if default is None else values.fill_null(default)).to_numpy()

        half = fields["half"].str.to_lowercase().fill_null("")
        hour, minute, second = number("hour"), number("minute", None), number("second")
        hour = np.where((half == "").to_numpy(), hour, hour % 12 + 12 * (half == "pm").to_numpy())
        fraction = ("0." + fields["fraction"].fill_null("0")).cast(pl.Float64).to_numpy()
        east = np.where((fields["sign"] == "-").fill_null(False).to_numpy(), -1, 1)
        zone = east * (number("zone_hour") * 3600 + number("zone_minute") * 60)
        days = number("days")
        if self.starts:
            # Where the order is in doubt, the right one is that in which the log lasts days, not months.
            options = np.stack([_days(fields, order) - start for order, start in self.starts.items()])
            nearest = np.nan_to_num(np.abs(options), nan=np.inf).argmin(axis=0)
            days = np.take_along_axis(options, nearest[None], axis=0)[0]
        whole = days * _DAY + hour * 3600 + minute * 60 + second - zone
        return np.where((minute < 60) & (second <= 60), whole + fraction + number("milli") / 1000, np.nan)


def _fields(cells: pl.Series) -> pl.DataFrame:
    return cells.str.replace(_MINUTES, "0:${1}").str.extract_groups(_STAMP).struct.unnest()


def _days(fields: pl.DataFrame, order: str) -> np.ndarray:
    """Days since 1970, where `order` names the fields that hold the year, the month and the day."""
    names = {name: str(number) for number, name in enumerate(_MONTHS, 1)}
    year, month, day = (pl.col(name) for name in order)
    year = pl.when(year.str.len_bytes() == 2).then("20" + year).otherwise(year)
    date = pl.concat_str(year, month.str.to_lowercase().replace(names), day, separator="-")
    return fields.select(date.str.to_date("%Y-%m-%d", strict=False).cast(pl.Float64)).to_series().to_numpy()
