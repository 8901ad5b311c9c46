"""Dates as CCSDS writes them, and the leap seconds of UTC. Times are whole nanoseconds since 1970."""

import re
from bisect import bisect_right
from datetime import date
from functools import lru_cache

import numpy as np

from gimbax._io.attitudes.log import AttitudeLog

SECOND = 10**9
_DAY = 86400 * SECOND
_DATE = re.compile(
    r"(\d{4}-(?:\d\d-\d\d|\d{3}))T([01]\d|2[0-3]):([0-5]\d):([0-5]\d|60)(?:\.(\d*))?Z?", re.ASCII
)
# The months that began after a leap second.
_LEAPS = np.array(
    [f"{year}-07" for year in (1972, 1981, 1982, 1983, 1985, 1992, 1993, 1994, 1997, 2012, 2015)]
    + [f"{year}-01" for year in (*range(1973, 1981), 1988, 1990, 1991, 1996, 1999, 2006, 2009, 2017)],
    "datetime64[ns]",
).astype(np.int64)
_LEAPS.sort()
_MIDNIGHTS: list[int] = _LEAPS.tolist()


@lru_cache(maxsize=64)
def _midnight(text: str) -> int:
    year, *rest = map(int, text.split("-"))
    if not 1678 < year < 2262:
        raise ValueError
    day = (
        date(year, *rest) if len(rest) == 2 else date.fromordinal(date(year, 1, 1).toordinal() + rest[0] - 1)
    )
    if day.year != year:
        raise ValueError
    return (day - date(1970, 1, 1)).days * _DAY


def parse(text: str, scale: str | None) -> int | None:
    """A date on a count that includes the leap seconds if `scale` is UTC; `None` if it is no date."""
    if not (match := _DATE.fullmatch(text)):
        return None
    day, hour, minute, second, fraction = match.groups("")
    try:
        midnight = _midnight(day)
    except ValueError:
        return None
    seconds = int(hour) * 3600 + int(minute) * 60 + int(second)
    return counted(midnight, scale) + seconds * SECOND + (int(fraction[:10].ljust(10, "0")) + 5) // 10


def counted(calendar: int, scale: str | None) -> int:
    """A time of the calendar, whose days are all alike, on the count that has leap seconds."""
    return calendar + (bisect_right(_MIDNIGHTS, calendar) * SECOND if scale == "UTC" else 0)


def on_calendar(counts: np.ndarray, scale: str | None) -> tuple[np.ndarray, np.ndarray]:
    """The inverse of `counted`, and which times lie in a leap second. Those repeat the second before it."""
    if scale != "UTC":
        return counts, np.zeros(len(counts), bool)
    starts = _LEAPS + np.arange(len(_LEAPS)) * SECOND
    begun = np.searchsorted(starts, counts, side="right")
    return counts - begun * SECOND, begun > np.searchsorted(starts + SECOND, counts, side="right")


def _counts(log: AttitudeLog) -> np.ndarray:
    whole = np.floor(log.times)
    elapsed = whole.astype(np.int64) * SECOND + np.round((log.times - whole) * SECOND).astype(np.int64)
    return counted(int(log.epoch.astype(np.int64)), log.time_scale) + elapsed


def unix_nanoseconds(log: AttitudeLog) -> np.ndarray:
    """The times as Unix has them. It has no leap seconds, and stands still during one."""
    calendar, leaping = on_calendar(_counts(log), log.time_scale)
    return np.where(leaping, (calendar // SECOND + 1) * SECOND, calendar)


def as_text(log: AttitudeLog) -> list[str]:
    calendar, leaping = on_calendar(_counts(log), log.time_scale)
    texts = np.datetime_as_string(
        calendar.astype("datetime64[ns]"), "ns" if (calendar % 1000).any() else "us"
    )
    return [f"{t[:17]}60{t[19:]}" if leap else t for t, leap in zip(texts.tolist(), leaping, strict=True)]
