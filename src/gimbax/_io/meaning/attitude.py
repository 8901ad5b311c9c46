"""Attitudes in a log: the device's own estimate or the truth, and the convention that they follow."""

import re

import numpy as np

from gimbax._io import quaternions
from gimbax._io.meaning import choose
from gimbax._io.meaning.merge import Timeline
from gimbax._io.meaning.names import find_quaternions
from gimbax._io.meaning.strapdown import scatter, slip
from gimbax._io.meaning.streams import LoadedTable
from gimbax._io.meaning.tables import Candidate, Table
from gimbax._io.options import Options
from gimbax._io.report import Report
from gimbax._representations import host

_NOT_ITS_OWN = re.compile(r"delta|reset|\bdq|inc\b|setpoint|target|desired|\bcmd|err")
_ANGLES = ("own yaw", "own pitch", "own roll")


def _convention(
    wxyz: np.ndarray, times: np.ndarray, readings: dict[str, np.ndarray]
) -> tuple[np.ndarray, str]:
    """The quaternions in another convention and its name, if the sensors clearly agree with that one."""
    others = {
        "from the world to the sensor": quaternions.inverse(wxyz),
        "with the scalar last": np.roll(wxyz, 1, 1),
    }
    judges = [lambda q: scatter(q, readings["acc"])] * ("acc" in readings)
    for judge in (*judges, lambda q: slip(q, times, readings["gyr"])):
        errors, own = {name: judge(other) for name, other in others.items()}, judge(wxyz)
        best = min(errors, key=errors.__getitem__)
        if errors[best] < own / 4:
            return others[best], best
        if own < errors[best] / 4:
            break
    return wxyz, ""


def as_truth(
    wxyz: np.ndarray, times: np.ndarray, readings: dict[str, np.ndarray], report: Report
) -> np.ndarray:
    wxyz, convention = _convention(wxyz, times, readings)
    if convention:
        report.warn(
            f"the true attitude agrees with the sensors only as a quaternion {convention}, and was read so"
        )
    return wxyz


def _candidates(table: Table) -> list[Candidate]:
    """Euler angles count only where a maker's documents give their order."""
    words = [name.words for name in table.names]
    found = [
        columns for columns in find_quaternions(table.names) if not _NOT_ITS_OWN.search(words[columns[0]])
    ]
    found += [tuple(map(words.index, _ANGLES))] if set(_ANGLES) <= set(words) else []
    return [Candidate("attitude", table, c, 0, words[c[0]], signs=(1,) * len(c)) for c in found]


def _read(candidate: Candidate, table: LoadedTable) -> np.ndarray:
    values = table.values(candidate)
    wxyz = quaternions.from_euler("ZYX", np.radians(values)) if values.shape[1] == 3 else values
    wxyz[~(np.abs(np.linalg.norm(wxyz.clip(-2, 2), axis=1) - 1) < 0.05)] = np.nan
    quaternions.align_signs(wxyz)
    return wxyz


def find_attitude(
    tables: list[Table],
    timeline: Timeline,
    readings: dict[str, np.ndarray],
    options: Options,
    report: Report,
    used: list[Table],
) -> np.ndarray | None:
    """The attitude that the log holds, into a world whose z is up. Its table joins `used`."""
    gyr = timeline.gyr.candidate
    frame = gyr.table.source.about.get("frame")
    found = choose.beside(
        gyr, [c for t in tables if t.source.about.get("frame") == frame for c in _candidates(t)]
    )
    if not found or "acc" not in readings:
        return None
    candidate = found[0]
    try:
        wxyz = quaternions.unit(
            timeline.fetch(candidate, lambda table: _read(candidate, table), options, Report())
        )
    except ValueError as error:
        report.note("attitude", f"not used: {error}")
        return None
    remark, is_down = "", True
    if candidate.table.world != "ned":
        wxyz, remark = _convention(wxyz, timeline.times, readings)
        force = host.rotate(wxyz, readings["acc"])
        up = force[np.isfinite(force[:, 0])].sum(axis=0)
        if not abs(up[2]) > 2 * np.hypot(*up[:2]):
            report.note("attitude", f"not used: {candidate.description} do not make gravity vertical")
            return None
        is_down = up[2] < 0
    elif np.isnan(wxyz[:, 0]).all():
        return None
    remarks = [f"a quaternion {remark}"] * bool(remark) + ["turned from north, east, down"] * bool(is_down)
    report.note("attitude", "; ".join([candidate.description, *remarks]))
    used.append(candidate.table)
    return quaternions.product(quaternions.ENU_FROM_NED, wxyz) if is_down else wxyz
