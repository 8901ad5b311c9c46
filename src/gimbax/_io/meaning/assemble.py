"""From tables to a log: the sensors on one clock and in SI units, and what else the log holds."""

import numpy as np

from gimbax._io.formats.source import Source
from gimbax._io.log import ImuLog
from gimbax._io.meaning import attitude, makers, summary
from gimbax._io.meaning.merge import Timeline
from gimbax._io.meaning.names import SENSORS
from gimbax._io.meaning.scales import settle_units
from gimbax._io.meaning.sensors import find_streams
from gimbax._io.meaning.streams import to_si
from gimbax._io.meaning.tables import Table
from gimbax._io.meaning.velocity import find_velocity
from gimbax._io.options import Options
from gimbax._io.quaternions import align_signs
from gimbax._io.report import Report, listed

_LATEST = 1e13


def assemble(
    sources: list[Source],
    fixes: list[Source],
    options: Options,
    report: Report,
    *,
    needs_acc: bool,
    needs_truth: bool,
) -> tuple[ImuLog, dict[str, np.ndarray]]:
    """The log, and the values of every stream at its times."""
    tables = makers.understand(sources, options, report)
    streams = find_streams(tables, options, report, needs_acc=needs_acc, needs_truth=needs_truth)
    gyr = streams["gyr"]
    if not gyr.clock.units:
        name = f"{gyr.clock_name} in {gyr.candidate.table.source.name}"
        raise ValueError(f"cannot tell the unit of {name}: give --time-unit, or --rate")
    gyr_unit = to_si(gyr.candidate, gyr.values, options)
    if mag := streams.get("mag"):
        unit = to_si(mag.candidate, mag.values, options) or "unit not stated, values kept"
        report.note(SENSORS["mag"], f"{mag.candidate.description}; {unit}")
    if "truth" in streams:
        align_signs(streams["truth"].values)

    trial = Timeline.of(gyr, gyr.clock.units[0])
    values = trial.merge(streams, options, Report())
    time_unit, gyr_unit = settle_units(gyr, gyr_unit, trial.times, values, options, report)
    report.note(SENSORS["gyr"], f"{gyr.candidate.description}; {gyr_unit}")
    timeline = Timeline.of(gyr, time_unit)
    times, offset, values = timeline.times, timeline.offset, timeline.merge(streams, options, report)
    if not abs(times[[0, -1]] + float(offset)).max() < _LATEST:
        raise ValueError(f"the times reach {times[-1] + offset:.3g} s, which no clock does: see --time-unit")
    summary.describe(times, offset, values, report)
    summary.warn_of_spikes(times, offset, values, report)

    used = [stream.candidate.table for stream in streams.values()]
    receivers = makers.understand(fixes, Options(), report) if fixes else tables
    velocity, noise = find_velocity(receivers, timeline, options, report, used)
    logged = None
    if "truth" in values:
        report.note("truth", streams["truth"].candidate.description)
        values["truth"] = attitude.as_truth(values["truth"], times, values, report)
    else:
        logged = attitude.find_attitude(tables, timeline, values, options, report, used)
    _note_idle(tables, used, report)
    log = ImuLog(
        times=times,
        gyr=values["gyr"],
        acc=values.get("acc"),
        mag=values.get("mag"),
        velocity=velocity,
        velocity_noise=noise,
        attitude=logged,
        time_offset=offset,
        summary=summary.as_text(report),
        warnings=tuple(report.warnings),
    )
    return log, values


def _note_idle(tables: list[Table], used: list[Table], report: Report) -> None:
    if idle := sorted({t.source.name for t in tables} - {t.source.name for t in used}):
        report.note("not used", listed(idle, 8))
