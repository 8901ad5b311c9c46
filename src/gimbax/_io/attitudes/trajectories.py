"""Attitudes in a table: TUM's trajectories, EuRoC's, and the CSV that the command line writes."""

import re
from collections.abc import Callable, Iterator
from fractions import Fraction

import numpy as np
import polars as pl

from gimbax._io import quaternions
from gimbax._io.attitudes import dates
from gimbax._io.attitudes.ephemeris import checked_unit
from gimbax._io.attitudes.log import AttitudeLog
from gimbax._io.formats.source import Ticks, column_label, place
from gimbax._io.formats.text.cells import LARGE_TIME, is_number
from gimbax._io.formats.text.table import TextTable
from gimbax._io.meaning import clock, names
from gimbax._io.meaning.choose import time_columns
from gimbax._io.meaning.tables import Candidate, Table
from gimbax._io.options import Options
from gimbax._io.report import Report
from gimbax._io.units import Unit, known_unit

RESULT_COLUMNS = ("time_s", "qw", "qx", "qy", "qz", "yaw_deg", "pitch_deg", "roll_deg")
_TUM = ["timestamp", "tx", "ty", "tz", "qx", "qy", "qz", "qw"]
_FRAMES = re.compile(r"# frames: +(.*?) +-> +(.*?)\s*")
_METRES = {"m": 1.0, "mm": 1e-3, "cm": 1e-2, "km": 1e3, "in": 0.0254, "ft": 0.3048}
_POSITION = re.compile(rf"(?:|[tp]|p rs r|pos[en]?|(?:pose )?positions?|transl\w*) ?({'|'.join(_METRES)})?")


def recognise(source: TextTable) -> bool:
    """Whether a table is one of the three. TUM's columns get their names, which its files may leave out."""
    if source.layout.separator in " \t" and len(source.names) == 8:
        words = [names.Name.of(name) for name in source.names]
        cells = [row[4:] for row in source.sample if all(map(is_number, row[4:]))]
        lengths = pl.DataFrame(cells, orient="row").cast(pl.Float64, strict=False).to_numpy() ** 2
        is_unit = len(cells) > 0 and np.median(np.abs(lengths.sum(axis=1) - 1)) < 0.01
        if is_unit and not names.find_quaternions(words) and not names.find_triples(words[4:]):
            source.names = _TUM
        if [name.lower() for name in source.names[4:]] == _TUM[4:] and is_unit:
            return not any(names.sensor_named(name.words) for name in words)
    is_euroc = {"q_RS_w", "p_RS_R_x"} <= (
        keys := {name.split(" ")[0] for name in source.names}
    ) and "w_RS_S_x" not in keys
    return is_euroc or tuple(source.names[:8]) == RESULT_COLUMNS


def read(source: TextTable, report: Report) -> AttitudeLog:
    recognise(source)
    table = Table(source)
    found = names.find_quaternions(table.names)
    if len(found) != 1:
        raise ValueError(
            f"{table.contents()}. That is no CCSDS ephemeris, no TUM trajectory (time, position and "
            "qx qy qz qw between spaces), and no table with one quaternion such as qw, qx, qy, qz"
        )
    if source.names != source.layout.names and any(source.layout.names):
        report.warn(f"{source.name} does not name its quaternion's parts; assumed TUM's order, qx qy qz qw")
    return read_columns(table, found[0], lambda values, where: checked_unit(values, where, report), report)


def read_columns(
    table: Table,
    attitude: tuple[int, ...],
    as_wxyz: Callable[[np.ndarray, Callable[[int], str]], np.ndarray],
    report: Report,
) -> AttitudeLog:
    """The series whose attitude is in these columns. `as_wxyz` gets their numbers, and each row's place."""
    source, others = table.source, [t for t in table.triples if not set(t.columns) & set(attitude)]
    position, metres = _position(table, others, report)
    omega = next((t.columns for t in others if t.stem == "omega rad s"), ())
    column = _time_column(table, attitude)
    rows = source.load({*attitude, *position, *omega}, {column}, set(), report)

    def stacked(columns: tuple[int, ...]) -> np.ndarray:
        return np.stack([rows.numbers[c] for c in columns], axis=1)

    epoch, times = _read_times(table, column, rows.ticks[column], rows.lines, report)
    frames = next(filter(None, map(_FRAMES.fullmatch, source.title)), None)
    return AttitudeLog(
        times=times,
        epoch=epoch,
        wxyz=as_wxyz(stacked(attitude), lambda row: place(source, rows.lines[row])),
        position=stacked(position) * metres if position else None,
        omega=stacked(omega) if omega else None,
        source=(frames and frames[1].strip("?")) or None,
        target=(frames and frames[2].strip("?")) or None,
    )


def _position(
    table: Table, triples: list[names.Triple], report: Report
) -> tuple[tuple[int, ...], list[float]]:
    """The columns of the position, if there is one, and the size of each one's unit."""
    for triple in triples:
        named = _POSITION.fullmatch(triple.stem)
        if not named or triple.axes in ("roll", "p") or not (triple.stem or triple.axes == "x"):
            continue
        stated = [" ".join(table.names[column].remarks).strip() for column in triple.columns]
        shared = next(filter(None, [*stated, named[1]]), "m")
        units = [re.sub(r"^met(er|re)s?$", "m", unit or shared) for unit in stated]
        if set(units) <= set(_METRES):
            return triple.columns, [_METRES[unit] for unit in units]
        label = ", ".join(column_label(table.source, column) for column in triple.columns)
        report.warn(f"{label} are not read as a position, whose unit is one of {', '.join(_METRES)}")
    return (), []


def _time_column(table: Table, attitude: tuple[int, ...]) -> int:
    columns = time_columns(Candidate("truth", table, attitude), Options())
    if len(columns) != 1:
        raise ValueError(f"cannot tell which one column is the time: {table.contents()}")
    return columns[0]


def _read_times(
    table: Table, column: int, ticks: Ticks, lines: np.ndarray, report: Report
) -> tuple[np.datetime64, np.ndarray]:
    """The epoch, and the seconds since it."""
    if (bad := np.isnan(ticks.values) | (np.diff(ticks.values, prepend=-np.inf) < 0)).any():
        fault = "is missing" if np.isnan(ticks.values[bad.argmax()]) else "runs backwards"
        raise ValueError(f"{place(table.source, lines[bad.argmax()], column)}: the time {fault}")
    unit = known_unit("time", "s") if ticks.stamps else names.time_unit(table.names[column])
    unit = unit or _guess_unit(table, column, ticks, report)
    first = (ticks.origin + Fraction(ticks.values[0])) * Fraction(unit.size)
    if abs(first) > 9e9:
        raise ValueError(
            f"{place(table.source, lines[0], column)}: {float(first):.3g} s is not within 280 years of 1970"
        )
    start = round(first * dates.SECOND) if abs(first) >= LARGE_TIME else 0
    times = clock.Clock(ticks.origin, ticks.values, None, [unit], "").seconds(
        unit, Fraction(start, dates.SECOND)
    )
    return np.datetime64(start, "ns"), times - (times[0] if start else 0)


def _guess_unit(table: Table, column: int, ticks: Ticks, report: Report) -> Unit:
    """Seconds, as TUM prescribes, unless the numbers are Unix time in another unit or far apart and whole."""
    if unit := clock.unix_unit(ticks.origin + ticks.values[0]):
        return unit
    if not (ticks.values % 1).any() and (units := clock.guess_units(ticks, table.names[column], None)[0]):
        if units[0].name != "s":
            label = f"{column_label(table.source, column)} in {table.source.name}"
            report.warn(f"{label} has no unit; assumed {units[0].name}. A name such as time_s settles it")
        return units[0]
    return known_unit("time", "s")


def seconds_as_text(seconds: np.ndarray, nanoseconds: np.ndarray) -> pl.Series:
    """Whole seconds plus nanoseconds with every digit, which a float cannot hold for Unix time."""
    seconds, nanoseconds = seconds + nanoseconds // dates.SECOND, nanoseconds % dates.SECOND
    before = seconds < 0
    whole = np.where(before, -seconds - (nanoseconds > 0), seconds)
    part = np.where(before, -nanoseconds % dates.SECOND, nanoseconds)
    sign = pl.Series(np.where(before, "-", ""))
    return sign + pl.Series(whole).cast(pl.String) + "." + pl.Series(part).cast(pl.String).str.zfill(9)


def times_as_text(log: AttitudeLog) -> pl.Series:
    return seconds_as_text(*np.divmod(dates.unix_nanoseconds(log), dates.SECOND))


def write_tum(log: AttitudeLog) -> Iterator[str]:
    yield from (f"# {comment}\n" for comment in log.comments)
    if log.source or log.target:
        yield f"# frames: {log.source or '?'} -> {log.target or '?'}\n"
    yield f"# {' '.join(_TUM)}\n"
    position = np.zeros((len(log.times), 3)) if log.position is None else log.position
    columns = [times_as_text(log), *position.T, *np.roll(log.wxyz, -1, axis=1).T]
    yield pl.DataFrame(dict(zip(_TUM, columns, strict=True))).write_csv(separator=" ", include_header=False)


def extra_columns(log: AttitudeLog) -> dict[str, np.ndarray]:
    groups = {"omega_{}_rad_s": log.omega, "position_{}_m": log.position}
    return {
        name.format(axis): column
        for name, values in groups.items()
        if values is not None
        for axis, column in zip("xyz", values.T, strict=True)
    }


def write_csv(log: AttitudeLog) -> Iterator[str]:
    angles = np.round(np.degrees(quaternions.yaw_pitch_roll(log.wxyz)), 8) + 0.0
    columns = dict(zip(RESULT_COLUMNS, [times_as_text(log), *log.wxyz.T, *angles.T], strict=True))
    yield pl.DataFrame(columns | extra_columns(log)).fill_nan(None).write_csv()
