"""ArduPilot's messages, from a binary or a text log. The body is forward, right, down.

Since version 4.1 the column `I` tells the instances of a sensor apart. Before, they were `IMU`, `IMU2`, ...
"""

import re

from gimbax._io.formats.dataflash import FORM
from gimbax._io.meaning.names import vector
from gimbax._io.meaning.tables import Table
from gimbax._io.options import Options
from gimbax._io.report import Report

_TIMES = {"TimeUS": "time (us)", "SampleUS": "sample time (us)", "TimeMS": "time (ms)"}
_INERTIAL = vector("Gyr{}", "gyroscope {} (rad/s)", "XYZ") | vector("Acc{}", "accelerometer {} (m/s²)", "XYZ")
_MESSAGES = {
    "IMU": _INERTIAL,
    "GYR": _INERTIAL,
    "ACC": _INERTIAL,
    "MAG": vector("Mag{}", "magnetometer {} (milligauss)", "XYZ"),
    "ATT": {"Yaw": "own yaw", "Pitch": "own pitch", "Roll": "own roll"},
    "GPS": {
        "Status": "fix type",
        "Spd": "gps speed (m/s)",
        "GCrs": "course (deg)",
        "VZ": "velocity down (m/s)",
    }
    | {"TimeMS": "", "T": "time (ms)"},  # in old logs, `TimeMS` is the time of the week here
}


def _parameters(tables: list[Table]) -> dict[str, float]:
    for table in tables:
        if table.topic == "PARM" and {"Name", "Value"} <= set(names := table.source.names):
            name, value = names.index("Name"), names.index("Value")
            try:
                rows = table.source.load({value}, set(), {name}, Report())
            except ValueError:
                return {}
            return dict(zip(rows.text[name], rows.numbers[value], strict=True))
    return {}


def _primaries(parameters: dict[str, float]) -> dict[str, int]:
    """The instances that the autopilot's estimator starts with."""

    def in_use(prefix: str) -> list[int]:
        return [n for n, suffix in enumerate(("", "2", "3")) if parameters.get(prefix + suffix, 1)] or [0]

    ekf = "EK2" if parameters.get("AHRS_EKF_TYPE") == 2 else "EK3"
    cores = [n for n in in_use("INS_USE") if int(parameters.get(f"{ekf}_IMU_MASK", 7)) >> n & 1] or [0]
    core = int(parameters.get(f"{ekf}_PRIMARY", 0))
    imu = cores[core if 0 <= core < len(cores) else 0]
    compass = int(parameters.get("COMPASS_PRIMARY", in_use("COMPASS_USE")[0]))
    return {"IMU": imu, "GYR": imu, "ACC": imu, "MAG": compass, "GPS": int(parameters.get("GPS_PRIMARY", 0))}


def restate(tables: list[Table], options: Options) -> list[Table]:
    """The tables, with one for each instance in place of those that have several."""
    own = [table for table in tables if table.source.form == FORM]
    primaries = _primaries(_parameters(own))
    if options.where.get("I", "").isdecimal():
        primaries |= dict.fromkeys(("IMU", "GYR", "ACC"), int(options.where["I"]))
    result = [table for table in tables if table not in own]
    for source in (table.source for table in own):
        if not (match := re.fullmatch(rf"({'|'.join(_MESSAGES)})(\d?)", source.topic)):
            continue
        kind, column = match[1], source.names.index("I") if "I" in source.names else None
        cells = {str(int(match[2] or 1) - 1)} if column is None else {row[column] for row in source.sample}
        for instance in sorted(filter(str.isdecimal, cells)):
            table = Table(source)
            if column is not None:
                table.topic, table.only = f"{kind}[{instance}]", {column: instance}
            is_spare = int(instance) != primaries.get(kind, 0)
            table.world, table.rank = "ned", 20 * (kind in ("GYR", "ACC")) + is_spare * (1 + int(instance))
            spare = vector("Mag{}", "raw magnetometer {} (milligauss)", "XYZ") if is_spare else {}
            table.restate(_TIMES | _MESSAGES[kind] | spare)
            result.append(table)
    return result
