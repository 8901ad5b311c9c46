"""Readings from one clock, brought to the times of another."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from gimbax._io.formats.text.cells import LARGE_TIME
from gimbax._io.meaning.clock import common_units
from gimbax._io.meaning.names import SENSORS
from gimbax._io.meaning.streams import LoadedTable, Stream
from gimbax._io.meaning.tables import EPHEMERIS, Candidate
from gimbax._io.options import Options
from gimbax._io.report import Report
from gimbax._io.units import Unit
from gimbax._sampling import usual_step


@dataclass(frozen=True)
class Timeline:
    """The gyroscope's times, in seconds after `offset`, when its clock counts in `unit`."""

    gyr: Stream
    unit: Unit
    offset: int
    times: np.ndarray

    @classmethod
    def of(cls, gyr: Stream, unit: Unit) -> "Timeline":
        first = gyr.clock.first(unit)
        offset = math.floor(first) if first >= LARGE_TIME else 0
        return cls(gyr, unit, offset, gyr.clock.seconds(unit, offset))

    def _shared(self, own: np.ndarray) -> float:
        """The seconds that `own` has in common with these times; negative if there are none."""
        return float(min(own[-1], self.times[-1]) - max(own[0], self.times[0]))

    def times_of(self, stream: Stream) -> np.ndarray:
        """The steps of a slow sensor say little of its clock's unit, but its span is the gyroscope's."""
        clock = stream.clock
        if not clock.is_guessed:
            return clock.seconds(clock.units[0], self.offset)
        span = self.times[-1] - self.times[0]

        def overlap(own: np.ndarray) -> float:
            return self._shared(own) / max(own[-1] - own[0], span, 1e-300)

        alike = stream.clock_name == self.gyr.clock_name or not clock.units
        likeliest = clock.seconds(self.unit if alike else clock.units[0], self.offset)
        if overlap(likeliest) > 0.5:
            return likeliest
        best = max((clock.seconds(u, self.offset) for u in [self.unit, *common_units()]), key=overlap)
        return best if overlap(best) > 0.2 else likeliest

    def bring(self, stream: Stream, sensor: str, options: Options, report: Report) -> np.ndarray:
        """The stream's values at these times."""
        if stream.clock is self.gyr.clock or np.array_equal(own := self.times_of(stream), self.times):
            return stream.values
        times, kind, table = self.times, stream.candidate.kind, stream.candidate.table
        name, counted = table.source.name, not stream.clock_name
        if (
            options.rate
            and counted
            and table is not self.gyr.candidate.table
            and abs(own[-1] - times[-1]) > 0.02 * times[-1]
        ):
            raise ValueError(
                f"{name} has {len(own):,} rows and the gyroscope {len(times):,}, so one --rate cannot "
                "serve both: each file needs a time column"
            )
        if table.source.form == EPHEMERIS and not self.offset and self._shared(own) < 0:
            report.warn(f"the log has no dates, so its time 0 was taken to be the start of {name}")
            own = own - own[0]
        covered = self._shared(own) / max(times[-1] - times[0], 1e-300)
        spans = " against ".join(
            f"{t[0] + self.offset:.3f} to {t[-1] + self.offset:.3f} s" for t in (own, times)
        )
        if covered < 0:
            advice = f"--{kind} none" if kind in ("mag", "velocity") else "--time"
            raise ValueError(
                f"the times of {name} and of the gyroscope do not overlap ({spans}): see {advice}"
            )
        # A receiver takes its time to find the sky.
        if covered < (0.5 if kind == "velocity" else 0.9) and (1 - covered) * (
            times[-1] - times[0]
        ) > 2 * np.nan_to_num(usual_step(own)):
            report.warn(f"the {sensor} covers only {covered:.0%} of the gyroscope's time ({spans})")
        if kind in SENSORS:
            report.note(
                sensor, f"on its own clock at {1 / usual_step(own):.4g} Hz; merged to the gyroscope's times"
            )
        return resample(times, own, stream.values)

    def merge(self, streams: dict[str, Stream], options: Options, report: Report) -> dict[str, np.ndarray]:
        merged = {
            kind: self.bring(s, SENSORS.get(kind, kind), options, report) for kind, s in streams.items()
        }
        if "grav" in merged:
            merged["acc"] = merged["acc"] + merged.pop("grav")
        return merged

    def fetch(
        self,
        candidate: Candidate,
        compute: Callable[[LoadedTable], np.ndarray],
        options: Options,
        report: Report,
    ) -> np.ndarray:
        """What `compute` makes of columns beside the sensors', at these times.

        They are read in a pass of their own, so that a fault in them cannot cost a reading.
        """
        shared = candidate.table.source is self.gyr.candidate.table.source
        options = options if shared else options.for_another_clock()
        table = LoadedTable([candidate], options, Report())
        values = compute(table)
        values[~table.own_rows(candidate)] = np.nan
        if np.isnan(values[:, 0]).all():
            return np.full((len(self.times), values.shape[1]), np.nan)
        if shared and not self.gyr.clock_name:  # timed by a rate, so by its place among the rows
            own = np.interp(table.rows.lines, self.gyr.lines, self.times)
            return resample(self.times, own, values)
        return self.bring(table.stream(candidate, values), candidate.kind, options, report)


def resample(times: np.ndarray, own_times: np.ndarray, values: np.ndarray) -> np.ndarray:
    """`values`, taken at `own_times`, with one row for each of `times`; NaN where there is no reading.

    A slower sensor fills only the row nearest to each reading, so that none counts twice. One of about
    the same rate is interpolated. A faster one is averaged, so that its vibration does not alias.
    """
    present = ~np.isnan(values[:, 0])
    own_times, values = own_times[present], values[present]
    result = np.full((len(times), values.shape[1]), np.nan)
    step, own_step = usual_step(times), usual_step(own_times)
    if np.isnan(step) or np.isnan(own_step):
        result[np.abs(times - own_times[0]).argmin()] = values[0]
        return result

    nearest = np.searchsorted((times[1:] + times[:-1]) / 2, own_times)
    faster = own_step <= step / 1.5
    near = np.abs(times[nearest] - own_times) <= (step / 2 if faster else step)
    counts = np.bincount(nearest[near], minlength=len(times))
    filled = counts > 0
    for axis, column in enumerate(values[near].T):
        result[filled, axis] = np.bincount(nearest[near], column, len(times))[filled] / counts[filled]
    if not faster:
        after = np.clip(np.searchsorted(own_times, times), 1, len(own_times) - 1)
        between = (times >= own_times[0]) & (times <= own_times[-1])
        between &= own_times[after] - own_times[after - 1] < 3 * own_step
        rows = between if own_step < 1.5 * step else between & filled
        for axis, column in enumerate(values.T):
            result[rows, axis] = np.interp(times[rows], own_times, column)
    return result
