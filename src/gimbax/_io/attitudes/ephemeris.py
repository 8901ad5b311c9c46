"""What a CCSDS attitude ephemeris (504.0-B, versions 1 and 2) means, be it text or XML.

An A-to-B attitude, read as Hamilton's quaternion or as intrinsic angles, takes B coordinates to A.
"""

import math
import re
from array import array
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from datetime import UTC, datetime
from itertools import pairwise

import numpy as np

from gimbax._io import quaternions
from gimbax._io.attitudes import dates
from gimbax._io.attitudes.log import AttitudeLog
from gimbax._io.report import Report, quoted
from gimbax._representations import host

_QUATERNION, _ANGLES = ("QC", "Q1", "Q2", "Q3"), ("ANGLE_1", "ANGLE_2", "ANGLE_3")
_ANGLE_RATES = tuple(f"{name}_DOT" for name in _ANGLES)
_SPIN = ("SPIN_ALPHA", "SPIN_DELTA", "SPIN_ANGLE", "SPIN_ANGLE_VEL")
ANGVEL = ("ANGVEL_X", "ANGVEL_Y", "ANGVEL_Z")
# The numbers of each type, by their names in the XML of version 2, with the scalar first.
TYPES = {
    "QUATERNION": _QUATERNION,
    "QUATERNION/DERIVATIVE": _QUATERNION + tuple(f"{name}_DOT" for name in _QUATERNION),
    "QUATERNION/RATE": _QUATERNION + _ANGLE_RATES,
    "QUATERNION/ANGVEL": _QUATERNION + ANGVEL,
    "EULER_ANGLE": _ANGLES,
    "EULER_ANGLE/RATE": _ANGLES + _ANGLE_RATES,
    "EULER_ANGLE/DERIVATIVE": _ANGLES + _ANGLE_RATES,
    "EULER_ANGLE/ANGVEL": _ANGLES + ANGVEL,
    "SPIN": _SPIN,
    "SPIN/NUTATION": (*_SPIN, "NUTATION", "NUTATION_PER", "NUTATION_PHASE"),
    "SPIN/NUTATION_MOM": (*_SPIN, "MOMENTUM_ALPHA", "MOMENTUM_DELTA", "NUTATION_VEL"),
}
# The frames that the standard lists as fixed to a spacecraft.
_ON_BOARD = re.compile(
    r"(?i)(ACC|ACTUATOR|AST|CSS|DSS|ESA|GYRO|IMU|INSTRUMENT|MTA|RW|SA|SENSOR|STARTRACKER|TAM)(_|\d|$)|.*BODY"
)
UNKNOWN = "UNKNOWN"


@dataclass
class Segment:
    """A segment as it is being read. Keys map to their values and lines."""

    file: str
    line: int
    keys: dict[str, tuple[str, int]] = field(default_factory=dict)
    comments: list[str] = field(default_factory=list)
    lines: array = field(default_factory=lambda: array("q"))
    times: array = field(default_factory=lambda: array("q"))
    numbers: array = field(default_factory=lambda: array("d"))

    def error(self, line: int, problem: str) -> ValueError:
        return ValueError(f"{self.file}, line {line}: {problem}")

    def set(self, key: str, value: str, line: int) -> None:
        if key in self.keys and self.keys[key][0] != value:
            raise self.error(line, f"{key} is given twice")
        self.keys[key] = value, line

    def text(self, key: str) -> str:
        if not self.keys.get(key, ("",))[0]:
            raise self.error(self.line, f"the segment lacks {key}")
        return self.keys[key][0]

    def choice(self, key: str, allowed: tuple[str, ...], default: str = "") -> str:
        value = default if default and key not in self.keys else self.text(key).upper()
        if value not in allowed:
            raise self.error(self.keys[key][1], f"{key} is {quoted(value)}, not one of {', '.join(allowed)}")
        return value

    @property
    def kind(self) -> str:
        return self.choice("ATTITUDE_TYPE", tuple(TYPES))

    @property
    def scale(self) -> str:
        return self.text("TIME_SYSTEM").upper()

    def add(self, line: int, date: str, cells: list[str]) -> None:
        """A row, whose cells are in the order of `TYPES`."""
        time = dates.parse(date, self.scale)
        if time is None:
            raise self.error(line, f"cannot read {quoted(date)} as a date such as 2024-03-15T10:20:30.5")
        if self.times and time < self.times[-1]:
            raise self.error(line, "time runs backwards")
        for cell in cells:
            try:
                number = math.nan if "_" in cell else float(cell)
            except ValueError:
                number = math.nan
            if not math.isfinite(number):
                raise self.error(line, f"cannot read {quoted(cell)} as a number")
            self.numbers.append(number)
        self.lines.append(line)
        self.times.append(time)


def checked_unit(wxyz: np.ndarray, place: Callable[[int], str], report: Report) -> np.ndarray:
    """Unit quaternions. Rounding explains a length that is a little off, and nothing explains zero."""
    with np.errstate(over="ignore"):
        lengths = np.linalg.norm(wxyz, axis=1)
    if (empty := (lengths == 0) | np.isinf(lengths)).any():
        raise ValueError(
            f"{place(int(empty.argmax()))}: the quaternion is zero or huge, which is no rotation"
        )
    if (off := np.abs(lengths - 1) > 0.03).any():
        report.warn(
            f"{place(int(off.argmax()))}: the quaternion has length {lengths[off][0]:.3g}, and was normalised"
        )
    return wxyz / lengths[:, None]


def _as_written(segment: Segment, values: np.ndarray, report: Report) -> tuple[np.ndarray, np.ndarray | None]:
    """The attitude in the file's own direction, and its body-side rate where the file gives derivatives."""
    form, _, extra = segment.kind.partition("/")
    if form == "QUATERNION":
        wxyz = checked_unit(values[:, :4], lambda row: f"{segment.file}, line {segment.lines[row]}", report)
        if extra != "DERIVATIVE":
            # The rates of QUATERNION/RATE are of Euler angles to some writers, and about the axes to others.
            return wxyz, None
        lengths = np.linalg.norm(values[:, :4], axis=1, keepdims=True)
        return wxyz, 2 * host.relative(wxyz, values[:, 4:] / lengths)[:, 1:]
    angles = np.radians(values[:, :3])
    if form == "SPIN":
        return quaternions.from_euler("ZXZ", angles * [1, -1, 1] + [np.pi / 2, np.pi / 2, 0]), None
    seq = segment.text("EULER_ROT_SEQ").upper().translate(str.maketrans("123", "XYZ"))
    if not re.fullmatch(r"(?!.*(.)\1)[XYZ]{3}", seq):
        raise segment.error(
            segment.keys["EULER_ROT_SEQ"][1], "EULER_ROT_SEQ is no sequence such as 321 or ZXZ"
        )
    has_rates = extra in ("RATE", "DERIVATIVE")
    rate = quaternions.body_rate(seq, angles, np.radians(values[:, 3:])) if has_rates else None
    return quaternions.from_euler(seq, angles), rate


def _interpret(segment: Segment, report: Report) -> AttitudeLog:
    if not segment.times:
        raise segment.error(segment.line, "the segment has no data")
    values = np.reshape(segment.numbers, (len(segment.times), -1))
    wxyz, omega = _as_written(segment, values, report)
    a, b = segment.text("REF_FRAME_A"), segment.text("REF_FRAME_B")
    target, source = (a, b) if segment.choice("ATTITUDE_DIR", ("A2B", "B2A"), "A2B") == "A2B" else (b, a)
    if segment.kind.endswith("ANGVEL"):
        frames = {"REF_FRAME_A": a, "REF_FRAME_B": b, a.upper(): a, b.upper(): b}
        omega = np.radians(values[:, -3:])
        if frames[segment.choice("ANGVEL_FRAME", tuple(frames))] != source:
            omega = host.rotate(quaternions.inverse(wxyz), omega)
    if source != (a if _ON_BOARD.match(a) and not _ON_BOARD.match(b) else b):
        omega = None if omega is None else -host.rotate(wxyz, omega)
        wxyz, source, target = quaternions.inverse(wxyz), target, source
    name = segment.keys.get("OBJECT_NAME", (UNKNOWN,))[0]
    counts = np.array(segment.times)
    epoch = int(dates.on_calendar(counts[:1], segment.scale)[0][0])
    return AttitudeLog(
        times=(counts - dates.counted(epoch, segment.scale)) / dates.SECOND,
        wxyz=wxyz,
        omega=omega,
        epoch=np.datetime64(epoch, "ns"),
        source=source,
        target=None if target == UNKNOWN else target,
        time_scale=segment.scale,
        name=None if name == UNKNOWN else name,
        comments=tuple(segment.comments),
    )


def join(segments: list[Segment], chosen: int | None, report: Report) -> AttitudeLog:
    """The chosen segment, or all of them in the order of time if they make one series."""
    if chosen is not None and not 0 <= chosen < len(segments):
        raise ValueError(f"segment is {chosen}, but {segments[0].file} has only 0 to {len(segments) - 1}")
    if chosen is not None:
        return _interpret(segments[chosen], report)
    logs = [_interpret(segment, report) for segment in segments]
    order = sorted(range(len(logs)), key=lambda n: segments[n].times[0])
    differ = len({(log.source, log.target, log.time_scale, (log.name or "").upper()) for log in logs}) > 1
    if differ or any(segments[m].times[-1] > segments[n].times[0] for m, n in pairwise(order)):
        problem = "differ in their frames, time scale or object" if differ else "overlap in time"
        listing = "".join(f"\n  {n}: {log.name or ''} {repr(log)[14:-1]}" for n, log in enumerate(logs[:40]))
        raise ValueError(
            f"the segments of {segments[0].file} {problem}; choose one with segment= (--segment):{listing}"
        )
    first, logs = logs[order[0]], [logs[n] for n in order]
    counts = np.concatenate([segments[n].times for n in order])
    wxyz = np.concatenate([log.wxyz for log in logs])
    # A segment often starts with the row that ended the one before.
    keep = np.r_[
        True, (np.diff(counts) > 0) | (np.linalg.norm(host.between(wxyz[:-1], wxyz[1:]), axis=1) > 1e-12)
    ]
    rates = [log.omega for log in logs if log.omega is not None]
    if 0 < len(rates) < len(logs):
        report.warn(
            f"only some segments of {segments[0].file} have rates; read one with segment= to get them"
        )
    return replace(
        first,
        times=first.times[0] + (counts[keep] - counts[0]) / dates.SECOND,
        wxyz=wxyz[keep],
        omega=np.concatenate(rates)[keep] if len(rates) == len(logs) else None,
        comments=tuple(comment for log in logs for comment in log.comments),
    )


def as_segment(log: AttitudeLog) -> tuple[dict[str, str], dict[str, str], list[str], np.ndarray]:
    """What version 2 holds for a log: its header, metadata, dates, and numbers with the scalar last."""
    stamps, body = dates.as_text(log), log.source or "SC_BODY_1"
    header = {"CREATION_DATE": f"{datetime.now(UTC):%Y-%m-%dT%H:%M:%S}", "ORIGINATOR": "gimbax"}
    metadata = {
        "OBJECT_NAME": log.name or UNKNOWN,
        "OBJECT_ID": UNKNOWN,
        "REF_FRAME_A": log.target or UNKNOWN,
        "REF_FRAME_B": body,
        "TIME_SYSTEM": log.time_scale or "UTC",
        "START_TIME": stamps[0],
        "STOP_TIME": stamps[-1],
        "ATTITUDE_TYPE": "QUATERNION",
    }
    numbers = np.roll(log.wxyz, -1, axis=1)
    if log.omega is not None:
        metadata |= {"ATTITUDE_TYPE": "QUATERNION/ANGVEL", "ANGVEL_FRAME": body}
        numbers = np.c_[numbers, np.degrees(log.omega)]
    return header, metadata, stamps, numbers
