"""One sensor's readings and clock, out of the rows of its file."""

from dataclasses import dataclass, replace
from fractions import Fraction

import numpy as np

from gimbax._io.formats.source import Rows, Ticks, column_label, place
from gimbax._io.meaning import clock as clocks
from gimbax._io.meaning.choose import time_columns
from gimbax._io.meaning.clock import Clock
from gimbax._io.meaning.names import is_counter, is_device_id, is_time_step, time_unit
from gimbax._io.meaning.physics import largest
from gimbax._io.meaning.tables import Candidate, Table
from gimbax._io.options import Options
from gimbax._io.report import Report, counted, listed, quoted
from gimbax._io.units import Unit, known_unit

# Loggers write the largest float, or nearly, where they have no reading.
_PLACEHOLDER = 1e30


@dataclass(frozen=True)
class Stream:
    """Readings as the file has them, one for each time of `clock`. A row is NaN where there is none."""

    candidate: Candidate
    values: np.ndarray
    clock: Clock
    clock_name: str
    lines: np.ndarray


def to_si(candidate: Candidate, values: np.ndarray, options: Options) -> str | None:
    """Scale `values` in place by the unit given or stated, and describe it; `None` if there is none."""
    given = options.units.get(candidate.kind.replace("grav", "acc"))
    units = [given] * 3 if given else candidate.stated_units()
    if not units:
        return None
    values *= [float(unit.size) for unit in units]
    return " and ".join(dict.fromkeys(unit.name for unit in units)) + (" (given)" if given else " (stated)")


class LoadedTable:
    """The rows of a table, read once for all the candidates that it holds."""

    def __init__(self, candidates: list[Candidate], options: Options, report: Report) -> None:
        self.table: Table = candidates[0].table
        if self.table.holds_attitudes_alone:
            options = options.for_another_clock()
        self.source, self.options, self.report = self.table.source, options, report
        table = self.table
        uses_times = options.rate is None or "time" in options.columns
        self.times = {c: time_columns(c, options) if uses_times else () for c in candidates}
        self.counters = (
            [] if options.omits("time") else [c for c, n in enumerate(table.names) if is_counter(n)]
        )
        self.counters = [c for c in self.counters if np.isfinite(self.source.peek(c).values).all()]
        if options.rate is not None and uses_times and not options.omits("time"):
            # With a rate, the column that the user names is a counter.
            self.counters, self.times = list(self.times[candidates[0]]), dict.fromkeys(candidates, ())
        if all(self.times.values()):
            self.counters = []
        wanted = {
            column: value for name, value in options.where.items() if (column := table.find(name)) is not None
        } | table.only
        devices = [c for c, name in enumerate(table.names) if is_device_id(name) and c not in wanted]
        label = table.label_column if any(c.label for c in candidates) else None
        self.rows: Rows = self.source.load(
            {column for c in candidates for column in c.columns},
            {column for columns in self.times.values() for column in columns} | set(self.counters),
            {*wanted, *devices, *([] if label is None else [label])},
            report,
        )
        self.chosen = self._choose_rows(wanted)
        self.devices = [column for column in devices if column != label]
        self._clocks: dict[tuple[int, ...], tuple[np.ndarray, Clock]] = {}
        self._pace: tuple[np.ndarray, Clock] | None = None

    def _choose_rows(self, wanted: dict[int, str]) -> np.ndarray:
        chosen = np.ones(len(self.rows.lines), bool)
        for column, value in wanted.items():
            cells = self.rows.text[column]
            chosen &= cells.is_in([value, f"{value}.0"]).to_numpy()
            label = column_label(self.source, column)
            if not chosen.any():
                values = listed(cells.unique().sort().to_list(), 8)
                raise ValueError(
                    f"--where: no row of {self.source.name} has {label} = {quoted(value)}, only {values}"
                )
            if column not in self.table.only:
                self.report.note("rows skipped", f"{(~chosen).sum():,} where {label} is not {quoted(value)}")
        return chosen

    def values(self, candidate: Candidate) -> np.ndarray:
        """The candidate's columns side by side, NaN in rows that lack an axis or belong to others."""
        values = np.stack([self.rows.numbers[column] for column in candidate.columns], axis=1)
        if min(candidate.signs) < 0:
            values *= candidate.signs
        absent = ~self.own_rows(candidate)
        for column in candidate.columns:
            absent |= np.isnan(self.rows.numbers[column])
        values[absent] = np.nan
        if largest(values) > _PLACEHOLDER:
            rows, axes = np.nonzero(np.abs(values) > _PLACEHOLDER)
            where = place(self.source, self.rows.lines[rows[0]], candidate.columns[axes[0]])
            self.report.warn(f"{where}: {values[rows[0], axes[0]]:.3g} is no reading; taken as missing")
            values[rows] = np.nan
        return values

    def own_rows(self, candidate: Candidate) -> np.ndarray:
        if candidate.label is None or self.table.label_column is None:
            return self.chosen
        return self.chosen & (self.rows.text[self.table.label_column] == candidate.label).to_numpy()

    def stream(self, candidate: Candidate, values: np.ndarray) -> Stream:
        """Give a clock to the `values` of a candidate. The gyroscope has to come first."""
        own, present = self.own_rows(candidate), ~np.isnan(values[:, 0])
        if not present.any():
            raise ValueError(f"there are no readings in {candidate.description}")
        # Many empty rows mean that the sensors take turns; a few are readings that were lost.
        takes_turns = present.sum() < 0.8 * own.sum()
        if candidate.kind in ("gyr", "acc", "mag"):
            self._report_empty_cells(candidate, own & ~present, takes_turns)
        rows = np.flatnonzero(present if takes_turns else own)
        self._check_one_device(rows)
        columns = self.times[candidate]
        shared = not takes_turns and candidate.label is None
        if not (shared and columns in self._clocks):
            made = self._read_clock(columns, rows, values) if columns else (rows, self._count_clock(rows))
        else:
            made = self._clocks[columns]
        if shared:
            self._clocks[columns] = made
        rows, clock = made
        whole = len(rows) == len(values) and clock.order is None
        name = " + ".join(column_label(self.source, column) for column in columns)
        return Stream(candidate, values if whole else values[rows], clock, name, self.rows.lines[rows])

    def _report_empty_cells(self, candidate: Candidate, absent: np.ndarray, takes_turns: bool) -> None:
        rows = np.flatnonzero(absent)
        empty = np.stack([np.isnan(self.rows.numbers[column][rows]) for column in candidate.columns], axis=1)
        lost = np.flatnonzero(empty.any(axis=1) & ~(takes_turns & empty.all(axis=1)))
        if len(lost):
            where = place(
                self.source, self.rows.lines[rows[lost[0]]], candidate.columns[empty[lost[0]].argmax()]
            )
            self.report.warn(f"{where}: no value; this sensor has no reading in {counted(len(lost), 'row')}")

    def _check_one_device(self, rows: np.ndarray) -> None:
        for column in self.devices:
            cells = self.rows.text[column].gather(rows)
            cells = cells.filter(cells != "")
            if 1 < cells.n_unique() <= min(32, len(cells) // 4):
                values = cells.unique().sort().to_list()
                example = quoted(f"{self.source.names[column]}={values[0]}")
                raise ValueError(
                    f"{self.source.name} mixes several devices: {column_label(self.source, column)} is "
                    f"{listed(values)}. Choose one, as in --where {example}"
                )

    def _read_clock(
        self, columns: tuple[int, ...], rows: np.ndarray, values: np.ndarray
    ) -> tuple[np.ndarray, Clock]:
        column, source = columns[0], self.source
        ticks, name = self.rows.ticks[column], self.table.names[column]
        times = ticks.values
        if len(columns) == 2:
            part, unit = self.rows.ticks[columns[1]], time_unit(self.table.names[columns[1]])
            assert unit is not None
            times = times + (part.origin + part.values) / float(1 / unit.size)
        label = f"{column_label(source, column)} in {source.name}"
        if is_time_step(name):
            own = self.chosen & ~np.isnan(times)
            elapsed = np.cumsum(np.where(own, ticks.origin + times, 0))
            times, ticks = np.where(own, elapsed - elapsed[own.argmax()], np.nan), replace(ticks, origin=0)
            self.report.note("time", f"{label} holds the step to each row; added up")
        untimed = np.isnan(times[rows])
        if untimed.all():
            raise ValueError(f"{label} is empty: choose another column with --time, or give --rate")
        lost = rows[untimed & ~np.isnan(values[rows, 0])]
        if len(lost):
            where = place(source, self.rows.lines[lost[0]], column)
            self.report.warn(f"{where}: no time; left out {counted(len(lost), 'such row')}")
            self.report.note("rows skipped", f"{len(lost):,} without a time in {source.name}")
        rows = rows[~untimed]
        if len(rows) < len(times):
            times, values = times[rows], values[rows]
        times, order = clocks.mend(
            times, values, label, lambda row: place(source, self.rows.lines[rows[row]], column), self.report
        )
        if ticks.stamps:
            units, basis = [known_unit("time", "s")], ticks.stamps
        elif stated := self.options.units.get("time") or time_unit(name):
            units, basis = [stated], "given" if "time" in self.options.units else "stated"
        else:
            units, basis = clocks.guess_units(Ticks(ticks.origin, times), name, self.table.rate)
            if np.median(np.diff(times) if len(times) > 1 else 0) == 1 and ticks.origin < 9e8:
                # Steps of one may be samples as well as seconds or milliseconds.
                if self.table.rate:
                    units, basis = [_period(self.table.rate)], "a count of samples at the stated rate"
                else:
                    basis = "unknown"
        return rows if order is None else rows[order], Clock(ticks.origin, times, order, units, basis)

    def _count_clock(self, rows: np.ndarray) -> Clock:
        """Times from a rate: by a counter where there is one, otherwise row by row."""
        source, rate = self.source, self.options.rate or self.table.rate
        counts = {c: clocks.count_samples(self.rows.ticks[c].values[rows]) for c in self.counters}
        uneven = [column_label(source, column) for column, count in counts.items() if count is None]
        if rate is None:
            aside = f" ({uneven[0]} steps unevenly, so it is not a clock)" if uneven else ""
            raise ValueError(
                f"{source.name} has no time column{aside}: give its samples a second with --rate, "
                "or name a column with --time"
            )
        basis = f"{rate:g} Hz, " + ("given" if self.options.rate else "from a title row")
        if self._pace is not None:
            paced, clock = self._pace
            if len(rows) == len(paced):
                return clock
            return replace(clock, values=np.interp(rows, paced, clock.values))
        counter = next((column for column, count in counts.items() if count is not None), None)
        if counter is None:
            samples = np.arange(len(rows), dtype=float)
            basis += (
                f"; {uneven[0]} steps unevenly and is not used" if uneven else "; rows taken as evenly spaced"
            )
        else:
            samples, basis = (
                np.asarray(counts[counter]),
                f"{basis}; samples counted by {column_label(source, counter)}",
            )
        self._pace = rows, Clock(0, samples, None, [_period(rate)], basis)
        return self._pace[1]


def _period(rate: float) -> Unit:
    return Unit("samples", 1 / Fraction(str(rate)))
