"""PX4's topics, from a ULog or from the files of `ulog2csv`. The body is forward, right, down."""

import re

from gimbax._io.meaning.names import vector
from gimbax._io.meaning.tables import Table

_GYR, _ACC = "gyroscope {} (rad/s)", "accelerometer {} (m/s²)"
_RECEIVER = {
    name: f"velocity {way} (m/s)"
    for way in ("north", "east", "down")
    for name in (f"vel_{way[0]}_m_s", f"vel_{way}")
} | {"fix_type": "fix type", "vel_ned_valid": "vel ned valid"}
_RECEIVER |= dict.fromkeys(("s_variance_m_s", "speed_accuracy"), "speed accuracy (m/s)")
# Best first. The `vehicle_` topics and `sensor_combined` hold the calibrated sensor that won the vote.
_TOPICS = {
    "sensor_combined": vector("gyro_rad[{}]", _GYR, "012")
    | vector("accelerometer_m_s2[{}]", _ACC, "012")
    | vector("magnetometer_ga[{}]", "magnetometer {} (gauss)", "012"),  # up to version 1.7
    "vehicle_angular_velocity": vector("xyz[{}]", _GYR, "012"),
    "vehicle_acceleration": vector("xyz[{}]", _ACC, "012"),
    "vehicle_magnetometer": vector("magnetometer_ga[{}]", "magnetometer {} (gauss)", "012"),
    "sensor_gyro": vector("{}", _GYR),
    "sensor_accel": vector("{}", _ACC),
    "sensor_mag": vector("{}", "raw magnetometer {} (gauss)"),
    "vehicle_attitude": {f"q[{n}]": f"q{axis}" for n, axis in enumerate("wxyz")},
    "vehicle_gps_position": _RECEIVER,
    "vehicle_gnss": {f"receiver.{name}": meaning for name, meaning in _RECEIVER.items()},
    "sensor_gps": _RECEIVER,
    "sensor_gnss": _RECEIVER,
}
_NAME = re.compile(rf"(|.*_)({'|'.join(_TOPICS)})_(\d)")


def restate(tables: list[Table]) -> None:
    stamped = [table for table in tables if "timestamp" in table.source.names]
    matches = {table: _NAME.fullmatch(table.topic) for table in stamped}
    known = {t: m for t, m in matches.items() if m and set(_TOPICS[m[2]]) & set(t.source.names)}
    prefixes = tuple(
        match[1] for match in known.values() if match[2] in ("sensor_combined", "vehicle_attitude")
    )
    for table in stamped:
        match = known.get(table)
        # Anyone might call a file of x, y and z `sensor_gyro_0`.
        if match and ("x" not in table.source.names or prefixes or "device_id" in table.source.names):
            table.topic, table.world = f"{match[2]}_{match[3]}", "ned"
            table.rank = 10 * list(_TOPICS).index(match[2]) + int(match[3])
            # `timestamp` is when the topic was published; some receivers leave the sample's time at zero.
            table.restate(
                _TOPICS[match[2]] | {"timestamp": "time (us)", "timestamp_sample": "sample time (us)"}
            )
        elif table.topic.startswith(prefixes) and re.search(r"_\d$", table.topic):
            table.restate({"timestamp": "time (us)"})  # setpoints and an estimator's states are no readings
