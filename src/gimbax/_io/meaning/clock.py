"""From a time column to seconds: wraps, disorder, coarse stamps and units."""

from collections.abc import Callable
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from gimbax._io.formats.source import Ticks
from gimbax._io.meaning.names import Name
from gimbax._io.report import Report, counted
from gimbax._io.units import Unit, known_unit
from gimbax._sampling import usual_step

# Registers, as they are or divided down to a larger unit; then minutes, hours, days and weeks.
_TIME_WRAPS = sorted(
    [2**bits / divisor for bits in (16, 24, 31, 32) for divisor in (1, 10**3, 10**6)]
    + [2**8, 2**15, 10**6, 10**9, 60, 3600, 43200, 86400, 86_400_000, 604800, 604_800_000]
)
_COUNTER_WRAPS = sorted([2**bits for bits in range(4, 33)] + [10**digits for digits in range(1, 10)])
_FINE = Unit("0.1 ms", Fraction(1, 10**4))
_UNIX_TIMES = (9e8, 4.2e9)


@dataclass(frozen=True)
class Clock:
    """Rising times in a column's own unit, `origin + values`.

    Attributes:
        order: The rows that the values belong to, if they had to be sorted.
        units: The units that the column could be in, likeliest first.
        basis: Why that unit, for the summary.
    """

    origin: int
    values: np.ndarray
    order: np.ndarray | None
    units: list[Unit]
    basis: str

    @property
    def is_guessed(self) -> bool:
        return self.basis.startswith(("assumed", "unknown"))

    def first(self, unit: Unit) -> Fraction:
        return (self.origin + Fraction(self.values[0])) * Fraction(unit.size)

    def seconds(self, unit: Unit, offset: int | Fraction) -> np.ndarray:
        """Seconds after `offset`, rounded once."""
        size = Fraction(unit.size)
        return (
            (self.values + float(self.origin - offset / size))
            * float(size.numerator)
            / float(size.denominator)
        )


def _unwrap(values: np.ndarray, wraps: list[float]) -> tuple[np.ndarray, float | None]:
    """Undo the overflow of a register, if one size of register makes every long step back an ordinary one."""
    steps, span = np.diff(values), np.ptp(values)
    usual = usual_step(values)
    for wrap in (wrap for wrap in wraps if span <= wrap):
        falls = steps < -wrap / 2
        mended = steps[falls] + wrap
        # A clock that restarts falls too, but only by chance from just under such a size.
        if len(mended) and mended.min() >= 0 and np.median(mended) <= max(4 * usual, wrap / 1000):
            return values + wrap * np.concatenate([[0], np.cumsum(falls)]), wrap
    return values, None


def _spread(values: np.ndarray) -> np.ndarray:
    """Even times for the rows that share a stamp."""
    starts = np.flatnonzero(np.diff(values, prepend=-np.inf))
    counts, stamps = np.diff(starts, append=len(values)), values[starts]
    spans = np.diff(stamps)
    ordinary = spans <= 3 * np.quantile(spans, 0.9, method="lower")
    ordinary[0] &= len(spans) == 1
    ordinary |= not ordinary.any()
    period = spans[ordinary].sum() / counts[:-1][ordinary].sum()
    # The last rows before a gap keep the usual pace, and so do those of a first, partial, tick.
    periods = np.append(
        np.where(ordinary, spans / counts[:-1], np.minimum(period, spans / counts[:-1])), period
    )
    if spans[0] <= 3 * np.median(spans):
        stamps[0] = stamps[1] - counts[0] * periods[0]
    within = np.arange(len(values)) - np.repeat(starts, counts)
    return np.repeat(stamps, counts) + within * np.repeat(periods, counts)


def mend(
    values: np.ndarray, readings: np.ndarray, label: str, place: Callable[[int], str], report: Report
) -> tuple[np.ndarray, np.ndarray | None]:
    """Times that never fall, and the order of rows that gives them, if it is not the file's.

    `label` names the column and `place` a row of it.
    """
    if len(values) < 2:
        return values, None
    order = None
    steps = np.diff(values)
    if not steps.any():
        raise ValueError(f"{label} never changes: choose another column with --time, or give --rate")
    if steps.max() <= 0 and (steps < 0).sum() > 1:
        order = np.arange(len(values))[::-1]
        report.note("time", f"{label} has the newest row first; reversed")
    elif steps.min() < 0:
        values, wrap = _unwrap(values, _TIME_WRAPS)
        if wrap:
            report.note("time", f"{label} wraps at {wrap:.12g}; unwrapped")
        behind = np.maximum.accumulate(values) - values
        late = np.flatnonzero(behind)
        far = behind > min(10 * usual_step(values), np.ptp(values) / 3)
        if far.any():
            raise ValueError(
                f"{place(int(far.argmax()))}: time runs backwards by {behind[far.argmax()]:.9g}. "
                "If the clock restarted, split the file there; otherwise see --time and --rate"
            )
        if len(late):
            order = np.argsort(values, kind="stable")
            report.warn(
                f"{place(int(late[0]))}: time steps back; sorted {counted(len(late), 'row')} into place"
            )
    if order is not None:
        values, readings = values[order], readings[order]
    repeats = np.flatnonzero(np.diff(values) == 0)
    fresh = (np.abs(readings[repeats + 1] - readings[repeats]) > 0).any(axis=1).sum()
    if fresh > 0.05 * len(values):
        report.warn(
            f"{label} repeats on {len(repeats) / len(values):.0%} of the rows, so their times were spread "
            "evenly. If the sensor's rate is fixed, --rate is more exact"
        )
        values = _spread(values)
    return values, order


def common_units() -> list[Unit]:
    return [known_unit("time", name) for name in ("s", "ms", "µs", "ns")]


def unix_unit(time: float) -> Unit | None:
    """The unit in which a time is a date of these decades."""
    return next((u for u in common_units() if _UNIX_TIMES[0] < time * float(u.size) < _UNIX_TIMES[1]), None)


def guess_units(ticks: Ticks, name: Name, rate: float | None) -> tuple[list[Unit], str]:
    """The units that rising times could be in, likeliest first, and the reason for the first."""
    units = common_units()
    step, first = usual_step(ticks.values), ticks.origin + ticks.values[0]
    if np.isnan(step):
        return units[:1], "assumed"

    def rate_in(unit: Unit) -> float:
        return 1 / (step * float(unit.size))

    for unit in [*units, _FINE] if rate else []:
        if rate and 0.7 < rate_in(unit) / rate < 1.4:
            return [unit], "agrees with the stated rate"
    if (unix := unix_unit(first)) and 0.5 < rate_in(unix) < 50_000:
        return [unix], "counted from 1970"
    if 20_000 < first < 80_000 and step < 2e-5:
        return [known_unit("time", "days")], "a spreadsheet's date"
    if "fine" in name.words:
        units = [_FINE, units[2]]
    # Neighbouring units are a thousand apart, so exactly one gives a rate of 4 to 4,000 Hz.
    possible = sorted(
        (u for u in units if 0.9 < rate_in(u) < 20_000), key=lambda u: abs(np.log(rate_in(u) / 126))
    )
    if possible and _FINE not in possible and 20 < rate_in(_FINE) < 4000 and float(step).is_integer():
        possible.append(_FINE)
    return possible, "assumed from the size of its steps"


def count_samples(values: np.ndarray) -> np.ndarray | None:
    """Sample numbers from zero if a counter counts this sensor's samples, so that its jumps are losses."""
    if len(values) < 2 or not np.isfinite(values).all():
        return None
    values = _unwrap(values, _COUNTER_WRAPS)[0]
    steps, step = np.diff(values), usual_step(values)
    # A counter that other kinds of packet share steps unevenly, and says nothing of time.
    if steps.min() < 0 or not (steps == step).mean() >= 0.85:
        return None
    return (values - values[0]) / step
