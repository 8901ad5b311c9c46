"""What the summary says about the readings as a whole."""

import numpy as np

from gimbax._io.meaning import physics
from gimbax._io.meaning.names import SENSORS
from gimbax._io.report import Report, counted
from gimbax._sampling import find_gaps, usual_step

_TOPICS = ["file", "topic", "time", *SENSORS.values(), "velocity", "attitude", "truth"]
_TOPICS += ["samples", "gaps", "rows skipped", "at the start", "not used"]
# Far beyond the range of any sensor that these logs come from.
_ABSURD = {"gyr": (500, "rad/s"), "acc": (20_000, "m/s²")}


def as_text(report: Report) -> str:
    facts = sorted(report.facts, key=lambda fact: _TOPICS.index(fact[0]))
    return "\n".join(f"{topic:<14} {text}" for topic, text in facts)


def warn_of_spikes(times: np.ndarray, offset: int, values: dict[str, np.ndarray], report: Report) -> None:
    """A line that lost a decimal point still reads as numbers."""
    for kind, (limit, unit) in _ABSURD.items():
        if kind in values and (size := physics.largest(values[kind])) > limit:
            row = (np.abs(values[kind]) == size).any(axis=1).argmax()
            report.warn(
                f"the {SENSORS[kind]} reads {size:.3g} {unit} at {times[row] + offset:.3f} s: "
                "if that cell is damaged, empty it"
            )


def describe(times: np.ndarray, offset: int, values: dict[str, np.ndarray], report: Report) -> None:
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
                f"the sensor's {side} axis is nearest to up (if it was down, negate --acc-unit); "
                f"|acc| = {np.linalg.norm(up):.3g} m/s²",
            )
