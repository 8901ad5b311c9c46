"""Logs on the host: checked, in float64, and cut into windows that avoid their gaps."""

from typing import Any

import numpy as np

from gimbax._numerics.checks import as_array, is_concrete, require
from gimbax._numerics.times import as_times, seconds_between
from gimbax._objects.rotation import Rotation, as_rotation


def _on_host(name: str, value: Any) -> Any:
    if not is_concrete(value):
        raise ValueError(f"{name} is traced, but a calibration is fitted outside jit, vmap and grad")
    return value


def read_times(times: Any, name: str = "times") -> np.ndarray:
    """Seconds since the first time."""
    times = _on_host(name, as_times(times, name))
    require(np.isfinite(times), name, "is not finite")
    seconds = seconds_between(times[0], times)
    require(np.diff(seconds, prepend=0) >= 0, name, "runs backwards")
    return seconds


def read_rows(name: str, rows: Any, count: int | None, width: int = 3) -> np.ndarray:
    """One recording's readings, with NaN throughout each row that is not wholly finite."""
    rows = np.array(_on_host(name, as_array(name, rows)), np.float64)
    if rows.ndim != 2 or rows.shape[1] != width or count not in (None, len(rows)):
        raise ValueError(
            f"{name} must have shape ({'T' if count is None else count}, {width}), got {rows.shape}"
        )
    rows[~np.isfinite(rows).all(1)] = np.nan
    return rows


def read_attitude(name: str, attitude: Rotation, count: int) -> np.ndarray:
    """Unit quaternions, with NaN where there is none."""
    if as_rotation(name, attitude).shape != (count,):
        raise ValueError(f"{name} must be a Rotation of shape ({count},), got {attitude.shape}")
    q = without_zeros(read_rows(name, attitude.wxyz, count, 4))
    return q / np.linalg.norm(q, axis=1, keepdims=True)


def without_zeros(rows: np.ndarray) -> np.ndarray:
    """NaN for the rows of zeros that some loggers write when they have no reading."""
    return np.where(rows.any(1, keepdims=True), rows, np.nan)


def rms(vectors: np.ndarray) -> np.ndarray:
    """The root mean square length of `(..., n, 3)` vectors."""
    return np.sqrt((vectors**2).sum(-1).mean(-1))


def white_noise(rows: np.ndarray) -> float:
    """The noise of one component, from fourth differences where the signal is at its smoothest."""
    power = (np.diff(rows, 4, axis=0) ** 2).mean(1) / 70
    return float(
        np.sqrt(np.quantile([part.mean() for part in np.array_split(power, len(power) // 50 + 1)], 0.1))
    )


class Series:
    """The rows of a log that hold a reading, each at a time of its own."""

    def __init__(self, name: str, times: np.ndarray, rows: np.ndarray) -> None:
        valid = ~np.isnan(rows[:, 0])
        times, rows = times[valid], rows[valid]
        later = np.diff(times, prepend=-np.inf) > 0
        self.times, self.rows = times[later], rows[later]
        if len(self.times) < 10:
            raise ValueError(
                f"{name} must have at least 10 readings at different times, got {len(self.times)}"
            )
        steps = np.diff(self.times)
        self.step = float(np.median(steps))
        self.duration = float(self.times[-1] - self.times[0])
        self._gaps = np.r_[0, np.cumsum(steps > max(2.5 * self.step, 0.05))]

    def covers(self, start: np.ndarray, end: np.ndarray) -> np.ndarray:
        """Whether each span lies within the series and meets no gap."""
        first = np.searchsorted(self.times, start, side="right") - 1
        last = np.searchsorted(self.times, end)
        inside = (first >= 0) & (last < len(self.times))
        return inside & (self._gaps.take(first, mode="clip") == self._gaps.take(last, mode="clip"))

    def starts(self, length: float, hop: float, *others: "Series") -> np.ndarray:
        """The starts of windows, `hop` apart, that this series and all `others` cover."""
        # Taken from the samples, so that a long pause in the log costs nothing.
        starts = self.times[0] + hop * (np.unique((self.times - self.times[0]) // hop) + 1e-6)
        return starts[np.all([series.covers(starts, starts + length) for series in (self, *others)], axis=0)]

    def nearest(self, times: np.ndarray) -> np.ndarray:
        """The index of the reading closest to each time."""
        return np.searchsorted(0.5 * (self.times[1:] + self.times[:-1]), times)


class Signal(Series):
    """A series that can be averaged over any span, through its integral.

    Each reading is the mean over the interval that ends at its time, or with `instant` the value then.
    """

    def __init__(self, name: str, times: np.ndarray, rows: np.ndarray, *, instant: bool = False) -> None:
        super().__init__(name, times, rows)
        means = 0.5 * (self.rows[1:] + self.rows[:-1]) if instant else self.rows[1:]
        self._integral = np.cumsum(np.r_[np.zeros((1, 3)), means * np.diff(self.times)[:, None]], axis=0)
        self._slopes = self.rows if instant else np.gradient(self._integral, self.times, axis=0)

    def integral(self, times: np.ndarray) -> np.ndarray:
        """The integral up to each time, by cubic Hermite interpolation; constant outside the series."""
        k = np.clip(np.searchsorted(self.times, times) - 1, 0, len(self.times) - 2)
        step = (self.times[k + 1] - self.times[k])[..., None]
        u = np.clip((times - self.times[k])[..., None] / step, 0, 1)
        rise = self._integral[k + 1] - self._integral[k]
        bend = (1 - u) * (step * self._slopes[k] - rise) - u * (step * self._slopes[k + 1] - rise)
        return self._integral[k] + u * rise + u * (1 - u) * bend

    def means(self, start: np.ndarray, end: np.ndarray, parts: int = 1) -> np.ndarray:
        """The means over equal `parts` of each span, of shape `(spans, parts, 3)`."""
        edges = np.linspace(start, end, parts + 1, axis=-1)
        return np.diff(self.integral(edges), axis=-2) / np.diff(edges)[..., None]

    def at(self, times: np.ndarray) -> np.ndarray:
        """The value at each time."""
        return self.means(times - 0.5 * self.step, times + 0.5 * self.step)[..., 0, :]


def thin(interest: np.ndarray, most: int) -> np.ndarray:
    """The indices of at most `most` items, spread over all but closer together where `interest` is high."""
    if len(interest) <= most:
        return np.arange(len(interest))
    share = np.cumsum(interest + 0.1 * interest.mean() + 1e-300)
    return np.unique(np.searchsorted(share, share[-1] * (np.arange(most) + 0.5) / most))
