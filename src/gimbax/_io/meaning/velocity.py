"""A receiver's velocity: by compass directions, as speed and course, or in columns that the user names."""

import re
from dataclasses import dataclass

import numpy as np

from gimbax._io.meaning import choose
from gimbax._io.meaning.merge import Timeline
from gimbax._io.meaning.names import Name
from gimbax._io.meaning.streams import LoadedTable
from gimbax._io.meaning.tables import Candidate, Table
from gimbax._io.options import Options
from gimbax._io.report import Report, counted, listed
from gimbax._io.units import Unit, find_unit, known_unit

_RECEIVER = r"gps|gnss|ublox|navsat|location|fix"
_V = r"(?:vel(?:ocity)?|v|speed)"
_UNIT = r"(?P<unit>[cm]?mp?s|kmp?h|kph|kn|kts?|knots?|mph)?"
# Each matches a name without its spaces, and without a word for the receiver.
_ROLES = {
    **{
        way: rf"(?:ned|enu)?(?:{_V}(?:{way}|{way[0]})|(?:{way}|{way[0]}){_V}){_UNIT}"
        for way in ("east", "north", "up", "down")
    },
    "speed": rf"(?:(?:ground|gnd|horizontal)?(?:speed|spd|vel(?:ocity)?)(?:overground)?|sog){_UNIT}",
    "course": r"(?:(?:ground)?course(?:overground)?|bearing|cog|track|direction)(?P<unit>deg(?:rees)?|rad)?",
    "accuracy": rf"(?:(?:speed|vel(?:ocity)?)acc(?:uracy)?|sacc|svariance){_UNIT}",
    "fix": r"type",
    "valid": r"velnedvalid",
    "provider": r"provider",
    "latitude": r"lat(?:itude)?(?:deg(?:rees)?)?",
    "longitude": r"(?:lon(?:gitude)?|lng)(?:deg(?:rees)?)?",
}
_METRES_PER_DEGREE = 111_200


@dataclass(frozen=True)
class _Receiver:
    """Columns by their role, with the signs that the user gave them."""

    table: Table
    columns: dict[str, int]
    signs: dict[str, int]
    doubt: str = ""

    @property
    def candidate(self) -> Candidate:
        columns = tuple(self.columns.values())
        return Candidate("velocity", self.table, columns, signs=(1,) * len(columns))

    @property
    def measured(self) -> list[str]:
        roles = (
            ("east", "north", "up", "down") if "east" in self.columns else ("speed", "course", "up", "down")
        )
        return [role for role in roles if role in self.columns]

    @property
    def description(self) -> str:
        columns = tuple(self.columns[role] for role in self.measured)
        signs = tuple(self.signs.get(role, 1) for role in self.measured)
        named = Candidate("velocity", self.table, columns, signs=signs)
        return f"{named.description}, as {', '.join(self.measured)}"

    def suffix(self, role: str) -> list[str]:
        """What may spell the unit of a column."""
        name = self.table.names[self.columns[role]]
        match = _match(role, name)
        return [*name.remarks, (match and match["unit"]) or ""]

    def unit(self, role: str, options: Options) -> Unit | None:
        stated = (find_unit("velocity", text) for text in self.suffix(role))
        return options.units.get("velocity") or next(filter(None, stated), None)


def _match(role: str, name: Name) -> re.Match[str] | None:
    return re.fullmatch(_ROLES[role], re.sub(rf"{_RECEIVER}|receiver| ", "", name.words))


def _receiver(table: Table, options: Options) -> _Receiver | None:
    columns = {
        role: c for role in _ROLES for c, name in reversed(list(enumerate(table.names))) if _match(role, name)
    }
    if "fix" in columns and "fix" not in table.names[columns["fix"]].words:
        del columns["fix"]
    extras = {
        role: c
        for role, c in columns.items()
        if role not in ("east", "north", "up", "down", "speed", "course")
    }
    if items := options.columns.get("velocity"):
        ways = dict(zip(("east", "north", "up"), items, strict=False))
        given = {
            way: c for way, item in ways.items() if (c := table.find(item.removeprefix("-"))) is not None
        }
        signs = {way: -1 if item.startswith("-") else 1 for way, item in ways.items()}
        return _Receiver(table, given | extras, signs) if len(given) == len(items) else None
    if {"east", "north"} <= set(columns):
        return _Receiver(table, {r: c for r, c in columns.items() if r not in ("speed", "course")}, {})

    def is_receivers(column: int) -> bool:
        return bool(
            options.fixes or re.search(_RECEIVER, f"{table.names[column].words} {table.topic.lower()}")
        )

    if {"speed", "course"} <= set(columns) and ("latitude" in columns or is_receivers(columns["speed"])):
        return _Receiver(table, {r: c for r, c in columns.items() if r not in ("east", "north")}, {})
    for triple in table.triples:
        match = re.fullmatch(rf"(ned|enu)?{_V}(ned|enu)?{_UNIT}", re.sub(rf"{_RECEIVER}| ", "", triple.stem))
        if (
            match
            and triple.axes in "x0"
            and ((axes := match[1] or match[2]) or is_receivers(triple.columns[0]))
        ):
            order = ("north", "east", "down") if axes == "ned" else ("east", "north", "up")
            doubt = "" if axes else "its axes are not named. For north, east, down give --velocity Y,X,-Z"
            return _Receiver(table, dict(zip(order, triple.columns, strict=True)) | extras, {}, doubt)
    return None


class _Fixes:
    """Makes east, north and up of a receiver's rows, and notes their accuracy on the way."""

    def __init__(self, receiver: _Receiver, options: Options) -> None:
        self.receiver, self.options = receiver, options
        self.noise: float | None = None

    def __call__(self, table: LoadedTable) -> np.ndarray:
        receiver = self.receiver
        values = {
            role: table.rows.numbers[c] * receiver.signs.get(role, 1) for role, c in receiver.columns.items()
        }
        for role in {*receiver.measured, "accuracy"} & set(values) - {"course"}:
            values[role] *= float((receiver.unit(role, self.options) or known_unit("velocity", "m/s")).size)
        if "east" not in values:
            values["east"], values["north"] = self._horizontal(values["speed"], values["course"])
        up = values["up"] if "up" in values else -values.get("down", np.nan * values["east"])
        enu = np.stack([values["east"], values["north"], up], axis=1)
        good = np.isfinite(enu[:, :2]).all(axis=1) & table.chosen
        good &= np.logical_and(values.get("fix", 3) >= 3, values.get("valid", 1) > 0)
        if "latitude" in values and "longitude" in values and (values["latitude"] != 0).any():
            good &= (values["latitude"] != 0) | (values["longitude"] != 0)  # as receivers report no fix
        if "accuracy" in values and (stated := values["accuracy"][good & (values["accuracy"] > 0)]).size:
            self.noise = float(np.median(stated))
            good &= ~(values["accuracy"] > max(3 * self.noise, 1.0))
        enu[~good] = np.nan
        return enu

    def _horizontal(self, speed: np.ndarray, course: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Phones mark what they do not know with -1, and have no course at rest."""
        if "rad" not in self.receiver.suffix("course"):
            if np.nanmax(np.abs(course), initial=0) > 360:
                raise ValueError("the course exceeds 360, so it is not in degrees")
            course = np.radians(np.where(course == -1, np.nan, course))
        course = np.where(speed == 0, 0, course)
        speed = np.where(speed >= 0, speed, np.nan)
        return speed * np.sin(course), speed * np.cos(course)


def _fresh(enu: np.ndarray, times: np.ndarray) -> np.ndarray:
    """A fix that is repeated until the next counts once, or once a second."""
    rows = np.flatnonzero(~np.isnan(enu[:, 0]))
    same = (np.diff(np.nan_to_num(enu[rows]), axis=0) == 0).all(axis=1)
    since = np.maximum.accumulate(np.where(np.r_[False, same], -np.inf, times[rows]))
    held = same & (np.diff(np.floor((times[rows] - since) / 1.1)) == 0) & (np.diff(rows) == 1)
    enu[rows[1:][held]] = np.nan
    return enu


def _check_scale(receiver: _Receiver, enu: np.ndarray, timeline: Timeline, options: Options) -> bool:
    """Whether the positions confirm a unit that is not stated. If they contradict it, that is an error."""
    if not {"latitude", "longitude"} <= set(receiver.columns):
        return False
    candidate = Candidate(
        "velocity",
        receiver.table,
        (receiver.columns["latitude"], receiver.columns["longitude"]),
        signs=(1, 1),
    )
    places = timeline.fetch(candidate, lambda table: table.values(candidate), options, Report())
    rows = np.flatnonzero(np.isfinite(enu[:, 0] + places[:, 0]) & (np.abs(places[:, 0]) <= 90))
    rows = rows[np.unique(np.floor(timeline.times[rows] / 3), return_index=True)[1]]
    steps = np.diff(places[rows], axis=0) * _METRES_PER_DEGREE
    seen = np.hypot(steps[:, 0], steps[:, 1] * np.cos(np.radians(places[rows[1:], 0]))) / np.diff(
        timeline.times[rows]
    )
    told = np.linalg.norm(enu[rows[1:], :2] + enu[rows[:-1], :2], axis=1) / 2
    moving = (seen > 1) & (told > 1)
    if moving.sum() < 3:
        return False
    if not 0.7 < (ratio := np.median(seen[moving] / told[moving])) < 1.4:
        raise ValueError(f"the positions move {ratio:.2g} m/s for each unit of speed: give --velocity-unit")
    return True


def find_velocity(
    tables: list[Table], timeline: Timeline, options: Options, report: Report, used: list[Table]
) -> tuple[np.ndarray | None, float | None]:
    """East, north and up at the log's times, and their usual accuracy. The table joins `used`."""
    if options.omits("velocity"):
        return None, None
    demanded = bool(options.fixes) or "velocity" in options.columns
    receivers = [
        r for table in tables if not table.holds_attitudes_alone and (r := _receiver(table, options))
    ]
    if demanded and not receivers:
        wanted = listed(options.columns["velocity"]) if "velocity" in options.columns else "a velocity"
        raise ValueError(
            f"cannot find {wanted}: {choose.contents(tables)}. Name columns as in --velocity EAST,NORTH,UP"
        )
    for receiver in sorted(receivers, key=lambda r: (r.table.rank, bool(r.doubt))):
        try:
            found = _read(receiver, timeline, options, report)
        except ValueError as error:
            if demanded:
                raise
            report.warn(f"the velocity ({receiver.description}) is not used: {error}")
            continue
        if found[0] is not None:
            used.append(receiver.table)
            return found
        if demanded:
            raise ValueError(f"{receiver.description} hold no valid fix")
        report.note("velocity", f"no valid fix in {receiver.table.source.name}")
    return None, None


def _read(
    receiver: _Receiver, timeline: Timeline, options: Options, report: Report
) -> tuple[np.ndarray | None, float | None]:
    table = receiver.table
    if (provider := receiver.columns.pop("provider", None)) is not None:
        # Android lists the fixes of its receiver among those that it makes of networks.
        names = [row[provider] for row in table.source.sample if row[provider].lower() == "gps"]
        if names and table is not timeline.gyr.candidate.table:
            table.only[provider] = names[0]
    fixes = _Fixes(receiver, options)
    enu = _fresh(timeline.fetch(receiver.candidate, fixes, options, report), timeline.times)
    if not (count := int(np.isfinite(enu[:, 0]).sum())):
        return None, None
    unit = receiver.unit(receiver.measured[0], options)
    basis = (
        f"{unit.name} ({'given' if 'velocity' in options.units else 'stated'})" if unit else "m/s (assumed)"
    )
    if not unit and _check_scale(receiver, enu, timeline, options):
        basis = "m/s (agrees with the positions)"
    elif not unit and "speed" in receiver.measured and np.nanmax(np.abs(enu)) > 1:
        report.warn(f"the speed in {table.source.name} has no unit; assumed m/s. --velocity-unit settles it")
    if receiver.doubt:
        report.warn(f"the velocity was read from {receiver.description}, but {receiver.doubt}")
    report.note("velocity", f"{receiver.description}; {basis}; {counted(count, 'row')} with a fix")
    return enu, fixes.noise
