"""Apple's devices, whose accelerometers point down at rest: the opposite of the specific force."""

import re

from gimbax._io.meaning.tables import Candidate, Table
from gimbax._io.report import Report

# Names that come from Core Motion.
_CORE_MOTION = re.compile(
    r"user ?acc|acc\w* user|accelerometer ?acceleration|since ?reboot|rotationrate|cmaccel"
)


def _is_sensor_logger(table: Table) -> bool:
    return any(name.words == "seconds elapsed" for name in table.names)


def rank(tables: list[Table]) -> None:
    """Sensor Logger records a watch and headphones beside the phone."""
    for table in tables:
        if _is_sensor_logger(table) and re.search("wrist|watch|headphone", table.topic.lower()):
            table.rank = 1


def sign(candidates: list[Candidate], in_g: bool, report: Report) -> int:
    """The factor that makes specific force of the accelerations of a log."""
    table = candidates[0].table
    if _is_sensor_logger(table):
        return _sensor_logger_sign(table.source.about, candidates, in_g, report)
    if in_g and _CORE_MOTION.search(
        " ".join([*(c.words for c in candidates), *(n.words for n in table.names)])
    ):
        report.warn(
            "the accelerometer was reversed, since Apple's Core Motion, whose names the log has, points down "
            "at rest. --acc-unit g keeps its sign"
        )
        return -1
    return 1


def _sensor_logger_sign(
    about: dict[str, str], candidates: list[Candidate], in_g: bool, report: Report
) -> int:
    """The app keeps Apple's sign, and its unit g for the raw sensor, unless it is told to standardise."""
    if "platform" in about:
        if about["platform"].lower() != "ios" or about.get("standardisation", "").lower() == "true":
            return 1
        report.note("accelerometer", "reversed, since the metadata say iOS, where it points down at rest")
        return -1
    if in_g:
        report.warn(
            "the accelerometer was reversed, since Sensor Logger writes g only on iOS, where it points "
            "down at rest. --acc-unit g keeps its sign"
        )
        return -1
    if not any("total" in candidate.words for candidate in candidates):  # which only Android has
        report.warn(
            "without Metadata.csv, Sensor Logger's sign of gravity is unknown; assumed Android's. "
            "For an iPhone, give --acc-unit=-m/s2"
        )
    return 1
