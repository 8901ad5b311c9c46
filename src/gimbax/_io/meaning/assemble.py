"""From streams to a log: the units of time and of the gyroscope, one clock, and the summary."""

import math
from fractions import Fraction

import numpy as np

from gimbax._io.formats.text.cells import LARGE_TIME
from gimbax._io.log import ImuLog
from gimbax._io.meaning import physics
from gimbax._io.meaning.merge import resample
from gimbax._io.meaning.names import SENSORS
from gimbax._io.meaning.sensors import to_si
from gimbax._io.meaning.strapdown import scatter
from gimbax._io.meaning.streams import Stream
from gimbax._io.options import Options
from gimbax._io.report import Report, counted
from gimbax._io.units import Unit, known_unit
from gimbax._sampling import find_gaps, usual_step

_TOPICS = ["file", "time", *SENSORS.values(), "truth"]
_TOPICS += ["samples", "gaps", "rows skipped", "at the start", "not used"]
_LATEST = 1e13
# Far beyond the range of any sensor that these logs come from.
_ABSURD = {"gyr": (500, "rad/s"), "acc": (20_000, "m/s²")}


def assemble(
    streams: dict[str, Stream], options: Options, report: Report
) -> tuple[ImuLog, dict[str, np.ndarray]]:
    """The log, and the values of every stream at its times."""
    gyr = streams["gyr"]
    gyr_unit = to_si(gyr.candidate, gyr.values, options)
    if mag := streams.get("mag"):
        unit = to_si(mag.candidate, mag.values, options) or "unit not stated, values kept"
        report.note(SENSORS["mag"], f"{mag.candidate.description}; {unit}")
    if "truth" in streams:
        align_signs(streams["truth"].values)

    time_unit = gyr.clock.units[0]
    times, offset, values = _merge(streams, time_unit, options, Report())
    settled, gyr_unit = _settle_units(gyr, gyr_unit, times, values, options, report)
    report.note(SENSORS["gyr"], f"{gyr.candidate.description}; {gyr_unit}")
    times, offset, values = _merge(streams, settled, options, report)
    if not abs(times[[0, -1]] + float(offset)).max() < _LATEST:
        raise ValueError(f"the times reach {times[-1] + offset:.3g} s, which no clock does: see --time-unit")
    _describe(times, offset, values, report)
    _warn_of_spikes(times, offset, values, report)
    if "truth" in values and "acc" in values:
        report.note("truth", streams["truth"].candidate.description)
        values["truth"] = _as_attitude(values["truth"], values["acc"], report)

    facts = sorted(report.facts, key=lambda fact: _TOPICS.index(fact[0]))
    log = ImuLog(
        times=times,
        gyr=values["gyr"],
        acc=values.get("acc"),
        mag=values.get("mag"),
        time_offset=offset,
        summary="\n".join(f"{topic:<14} {text}" for topic, text in facts),
        warnings=tuple(report.warnings),
    )
    return log, values


def align_signs(quaternions: np.ndarray) -> None:
    """Make quaternions continuous in place, across rows without one, so that they can be interpolated."""
    quaternions[~quaternions.any(axis=1)] = np.nan
    rows = np.flatnonzero(~np.isnan(quaternions[:, 0]))
    flips = (quaternions[rows[1:]] * quaternions[rows[:-1]]).sum(axis=1) < 0
    quaternions[rows[1:][np.cumsum(flips) % 2 == 1]] *= -1


def _as_attitude(truth: np.ndarray, acc: np.ndarray, report: Report) -> np.ndarray:
    """The quaternions in the convention under which gravity stands still, if it is clearly another."""
    others = {
        "from the world to the sensor": truth * [1, -1, -1, -1],
        "with the scalar last": np.roll(truth, 1, 1),
    }
    scatters = {name: scatter(quaternions, acc) for name, quaternions in others.items()}
    best = min(scatters, key=scatters.__getitem__)
    if scatters[best] > scatter(truth, acc) / 4:
        return truth
    report.warn(f"the true attitude agrees with gravity only as a quaternion {best}, and was read so")
    return others[best]


def _merge(
    streams: dict[str, Stream], time_unit: Unit, options: Options, report: Report
) -> tuple[np.ndarray, int, dict[str, np.ndarray]]:
    """The gyroscope's times, the offset taken off them, and each stream's values at those times."""
    gyr = streams["gyr"]
    first = gyr.clock.first(time_unit)
    offset = math.floor(first) if first >= LARGE_TIME else 0
    times = gyr.clock.seconds(time_unit, offset)
    merged = {}
    for kind, stream in streams.items():
        clock, sensor = stream.clock, SENSORS.get(kind, kind)
        if clock is gyr.clock:
            merged[kind] = stream.values
            continue
        # Columns of one name in one folder count in one unit, whatever the rates of their sensors.
        alike = stream.clock_name == gyr.clock_name != "" and clock.basis.startswith(("assumed", "unknown"))
        own = clock.seconds(time_unit if alike else clock.units[0], offset)
        if np.array_equal(own, times):
            merged[kind] = stream.values
            continue
        source = stream.candidate.table.source
        apart = stream.candidate.table is not gyr.candidate.table
        if options.rate and apart and abs(own[-1] - times[-1]) > 0.02 * times[-1]:
            raise ValueError(
                f"{source.name} has {len(own):,} rows and the gyroscope {len(times):,}, so one --rate cannot "
                "serve both: each file needs a time column"
            )
        covered = (min(own[-1], times[-1]) - max(own[0], times[0])) / max(times[-1] - times[0], 1e-300)
        spans = " against ".join(f"{t[0] + offset:.3f} to {t[-1] + offset:.3f} s" for t in (own, times))
        if covered < 0:
            advice = "--mag none" if kind == "mag" else "--time"
            raise ValueError(
                f"the times of {source.name} and of the gyroscope do not overlap ({spans}): see {advice}"
            )
        if covered < 0.9:
            report.warn(f"the {sensor} covers only {covered:.0%} of the gyroscope's time ({spans})")
        merged[kind] = resample(times, own, stream.values)
        if kind in SENSORS:
            rate = 1 / usual_step(own)
            report.note(sensor, f"on its own clock at {rate:.4g} Hz; merged to the gyroscope's times")
    if "grav" in merged:
        merged["acc"] = merged["acc"] + merged.pop("grav")
    return times, offset, merged


def _settle_units(
    gyr: Stream,
    stated: str | None,
    times: np.ndarray,
    values: dict[str, np.ndarray],
    options: Options,
    report: Report,
) -> tuple[Unit, str]:
    """The unit of time, and a description of the gyroscope's, whose readings are brought to SI in place."""
    clock, readings, name = gyr.clock, gyr.values, gyr.candidate.table.source.name
    turnings = {
        kind: physics.measure_turning(times, readings, values[kind], offset=kind == "mag")
        for kind in ("acc", "mag")
        if kind in values
    }
    for kind, turning in turnings.items():
        if turning.other_axes:
            report.warn(
                f"the {SENSORS[kind]} does not turn as the gyroscope says; their axes seem to differ. "
                f"Reorder or reverse columns as in --{kind} Y,X,-Z" + ", or use --mag none" * (kind == "mag")
            )
    turning, witness = turnings.get("acc", physics.Turning()), "gravity"
    if turning.fit < 0.7 and turnings.get("mag", turning).fit > 0.9 and not stated:
        turning, witness = turnings["mag"], "the magnetic field"

    counts = not stated and physics.looks_like_counts(readings)
    units = [Unit("", 1.0)] if stated else [known_unit("gyr", unit) for unit in ("rad/s", "deg/s")]
    if not stated and physics.too_fast(readings):
        units = units[1:]
    stretches = [float(Fraction(unit.size) / Fraction(clock.units[0].size)) for unit in clock.units]
    proof = physics.choose_scales(turning, units, stretches)
    in_doubt = not stated or clock.basis.startswith(("assumed", "unknown"))
    if in_doubt and "acc" in values and not (proof and turning.fit > 0.95):
        trial = physics.try_scales(times, readings, values["acc"], units, stretches)
        proof, witness = (trial, "gravity") if trial else (proof, witness)
    time_unit, basis = clock.units[stretches.index(proof[1]) if proof else 0], clock.basis
    if basis.startswith(("assumed", "unknown")):
        if proof:
            basis = f"assumed; agrees with the turning of {witness}"
        elif basis == "unknown":
            raise ValueError(
                f"{gyr.clock_name} in {name} steps by 1, which may be a sample or a unit of time: "
                "give --rate or --time-unit"
            )
        elif len(clock.units) > 1:
            report.warn(
                f"{gyr.clock_name} in {name} has no unit; assumed {time_unit.name}. --time-unit settles it"
            )
    unit_text = "" if time_unit.name == "samples" or clock.basis.count("seconds") else f"{time_unit.name} "
    report.note("time", f"{gyr.clock_name}; {unit_text}({basis})" if gyr.clock_name else basis)

    if stated:
        if not proof or proof[1] == 1:
            physics.check_stated_scale(turning, name, "gyr" in options.units, report)
        if physics.too_fast(readings):
            report.warn(
                f"the gyroscope reaches {physics.peak(readings):.4g} rad/s, which few can: check --gyr-unit"
            )
        return time_unit, stated
    if proof:
        unit, reason = proof[0], f"assumed; agrees with the turning of {witness}"
    elif counts or turning.fit > 0.95:
        hint = ""
        if turning.fit > 0.8:
            hint = f"; the turning of {witness} suggests about '{math.degrees(turning.scale):.3g} deg/s'"
        raise ValueError(
            f"the gyroscope ({gyr.candidate.description}) seems to be in neither rad/s nor deg/s: "
            f"give its scale with --gyr-unit{hint}"
        )
    else:
        unit, why = physics.gyr_unit_from_size(readings, values.get("acc"))
        reason = "assumed"
        report.warn(
            f"the gyroscope has no unit, and the motion does not prove one; assumed {unit.name}, as {why}. "
            "--gyr-unit settles it"
        )
    readings *= unit.size
    return time_unit, f"{unit.name} ({reason})"


def _warn_of_spikes(times: np.ndarray, offset: int, values: dict[str, np.ndarray], report: Report) -> None:
    """A line that lost a decimal point still reads as numbers."""
    for kind, (limit, unit) in _ABSURD.items():
        if kind in values and (size := physics.largest(values[kind])) > limit:
            row = (np.abs(values[kind]) == size).any(axis=1).argmax()
            report.warn(
                f"the {SENSORS[kind]} reads {size:.3g} {unit} at {times[row] + offset:.3f} s: "
                "if that cell is damaged, empty it"
            )


def _describe(times: np.ndarray, offset: int, values: dict[str, np.ndarray], report: Report) -> None:
    duration, steps, gaps = times[-1] - times[0], np.diff(times), find_gaps(times)
    text = f"{len(times):,} over {duration:.6g} s from {times[0] + offset:.3f} s"
    if duration:
        rate = (np.count_nonzero(steps) - len(gaps)) / (duration - steps[gaps].sum())
        text += f", at {rate:.4g} Hz"
        if not 0.9 < rate < 50_000:
            report.warn(f"a rate of {rate:.3g} Hz is unusual for these sensors: check --time-unit")
    repeats = len(steps) - int(np.count_nonzero(steps))
    report.note("samples", text + (f"; {counted(repeats, 'repeated time')}" if repeats else ""))
    if len(gaps):
        longest = gaps[steps[gaps].argmax()]
        text = f"the longest {steps[longest]:.4g} s, after {times[longest] + offset:.3f} s"
        report.note("gaps", f"{len(gaps):,}, {steps[gaps].sum():.4g} s in all; {text}")
        if steps[longest] > max(1, 20 * usual_step(times)):
            report.warn(
                f"the log has {counted(len(gaps), 'gap')}, {text}; the turning within a gap is unknown"
            )
    else:
        report.note("gaps", "none")
    if all(topic != "rows skipped" for topic, _ in report.facts):
        report.note("rows skipped", "none")
    if "acc" in values:
        known = np.flatnonzero(~np.isnan(values["acc"][:10_000, 0]))[:20]
        if len(known):
            up = values["acc"][known].mean(axis=0)
            axis = np.abs(up).argmax()
            side = f"{'+' if up[axis] > 0 else '-'}{'xyz'[axis]}"
            report.note(
                "at the start",
                f"the sensor's {side} axis is nearest to up; |acc| = {np.linalg.norm(up):.3g} m/s²",
            )
