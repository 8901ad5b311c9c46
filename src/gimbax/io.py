"""Sensor logs as devices save them, and files of attitudes. Needs the `logs` extra, which `cli` includes."""

from gimbax._extras import require

require("logs", "gimbax.io", "polars")

from gimbax._io.attitudes.files import read_attitude, write_attitude  # noqa: E402
from gimbax._io.attitudes.log import AttitudeLog  # noqa: E402
from gimbax._io.log import ImuLog  # noqa: E402
from gimbax._io.read import read_imu  # noqa: E402

__all__ = ["AttitudeLog", "ImuLog", "read_attitude", "read_imu", "write_attitude"]
