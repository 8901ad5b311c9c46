"""From tables to one stream for each sensor, with the accelerometer's unit settled by gravity."""

import re
from collections.abc import Callable

import numpy as np

from gimbax._io.meaning import choose, physics
from gimbax._io.meaning.choose import Candidate, Table
from gimbax._io.meaning.names import SENSORS, find_quaternions
from gimbax._io.meaning.streams import LoadedTable, Stream
from gimbax._io.options import Options
from gimbax._io.report import Report, listed
from gimbax._io.units import GRAVITY


def to_si(candidate: Candidate, values: np.ndarray, options: Options) -> str | None:
    """Scale `values` in place by the unit given or stated, and describe it; `None` if there is none."""
    given = options.units.get(candidate.kind.replace("grav", "acc"))
    units = [given] * 3 if given else candidate.stated_units()
    if not units:
        return None
    values *= [float(unit.size) for unit in units]
    return " and ".join(dict.fromkeys(unit.name for unit in units)) + (" (given)" if given else " (stated)")


def find_streams(
    tables: list[Table], options: Options, report: Report, *, needs_acc: bool, needs_truth: bool
) -> dict[str, Stream]:
    """The streams by kind. The accelerometer's is in SI; the others are as the file has them."""
    for name in options.where:
        if all(table.find(name) is None for table in tables):
            raise ValueError(f"--where: cannot find the column {name!r}. {choose.contents(tables)}")
    found = [candidate for table in tables for candidate in choose.find_candidates(table)]
    ranked = {kind: choose.rank(kind, tables, found, options) for kind in (*SENSORS, "grav")}
    for kind, sensor in SENSORS.items():
        if not ranked[kind] and not options.omits(kind):
            problem = choose.incomplete(kind, tables)
            if kind == "gyr" or (kind == "acc" and needs_acc):
                raise ValueError(_not_found(kind, problem, tables, report))
            if problem:
                report.warn(f"{problem}, so it is not used")
            report.note(sensor, "none found")
    gyr = ranked["gyr"][0]
    rivals = [c for c in ranked["gyr"] if c.penalty == gyr.penalty]
    if len(rivals) > 1:
        raise ValueError(
            f"there are {len(rivals)} gyroscopes: {'; '.join(c.description for c in rivals[:6])}. Choose one "
            "with --gyr and a word of its name or its file's, or name the files to read"
        )
    chosen = {
        "gyr": [gyr],
        "acc": choose.beside(gyr, ranked["acc"])[:4],
        "mag": choose.beside(gyr, ranked["mag"])[:1],
    }
    chosen["grav"] = ranked["grav"][:1] if chosen["acc"] else []
    if needs_truth:
        chosen |= _truth(tables)
    used = [(c.table, c.label, column) for kind in SENSORS for c in chosen[kind][:1] for column in c.columns]
    if len(set(used)) < len(used):
        raise ValueError("one column is taken for two sensors: set --gyr, --acc and --mag apart")

    wanted = [candidate for candidates in chosen.values() for candidate in candidates]
    loaded: dict[Table, LoadedTable] = {}

    def table_of(candidate: Candidate) -> LoadedTable:
        if candidate.table not in loaded:
            loaded[candidate.table] = LoadedTable(
                [c for c in wanted if c.table is candidate.table], options, report
            )
        return loaded[candidate.table]

    streams = {"gyr": table_of(gyr).stream(gyr, table_of(gyr).values(gyr))}
    if chosen["acc"]:
        try:
            streams |= _Accelerometer(table_of, options, report).streams(chosen["acc"], chosen["grav"])
        except ValueError as error:
            if needs_acc:
                raise
            report.note(SENSORS["acc"], f"not used: {error}")
    for kind in ("mag", "truth", "scored"):
        for candidate in chosen.get(kind, []):
            values = table_of(candidate).values(candidate)
            if kind == "mag" and not (np.abs(values) > 0).any():
                report.warn(f"the magnetometer is not used: {candidate.description} are empty or zero")
            else:
                streams[kind] = table_of(candidate).stream(candidate, values)

    read = {
        (stream.candidate.table, stream.candidate.label, frozenset(stream.candidate.columns))
        for stream in streams.values()
    }
    for candidate in found:
        if (
            candidate.table in loaded
            and (candidate.table, candidate.label, frozenset(candidate.columns)) not in read
        ):
            report.note("not used", candidate.description)
    if idle := sorted({t.source.name for t in tables} - {t.source.name for t in loaded}):
        report.note("not used", listed(idle))
    return streams


def _not_found(kind: str, problem: str | None, tables: list[Table], report: Report) -> str:
    if not any(any(table.source.names) for table in tables):
        return (
            f"{choose.contents(tables)}. Give the columns by number, as in --time 1 --acc 2,3,4 --gyr 5,6,7, "
            "and for raw counts their scales, as in --acc-unit '1/16384 g' --gyr-unit '1/131 deg/s'"
        )
    problem = problem or f"found no {SENSORS[kind]}: {choose.contents(tables)}"
    advice = f"Name its columns with --{kind} X,Y,Z"
    advice += ", or give the folder if each sensor has a file" if len(tables) == 1 else ""
    return ". ".join([*report.warnings, problem, advice])


def _truth(tables: list[Table]) -> dict[str, list[Candidate]]:
    quaternions = [
        Candidate("truth", table, columns, signs=(1,) * 4)
        for table in tables
        for columns in find_quaternions(table.names)
    ]
    if len(quaternions) != 1:
        problem = "; ".join(c.description for c in quaternions) or choose.contents(tables)
        raise ValueError(
            f"expected one true attitude, as columns qw, qx, qy, qz, but found {len(quaternions)}: {problem}"
        )
    scored = [
        Candidate("scored", table, (column,), signs=(1,))
        for table in tables
        for column, name in enumerate(table.names)
        if name.words in ("movement", "scored")
    ]
    return {"truth": quaternions, "scored": scored[:1]}


class _Accelerometer:
    """Finds, among the candidates, the specific force: the acceleration that has gravity in it."""

    def __init__(
        self, table_of: Callable[[Candidate], LoadedTable], options: Options, report: Report
    ) -> None:
        self.table_of, self.options, self.report = table_of, options, report

    def streams(self, candidates: list[Candidate], gravity: list[Candidate]) -> dict[str, Stream]:
        """The stream "acc", and "grav" too if that has to be added to it."""
        # Plain acceleration that is as steady as gravity settles it; failing that, the steadiest does.
        tried = []
        for candidate in candidates:
            values, unit = self._read(candidate)
            if unit and physics.holds_gravity(values):
                tried.append((physics.unsteadiness(values), candidate, values, unit))
                if tried[-1][0] < 0.3:
                    break
        if tried:
            spread, candidate, values, unit = min(tried, key=lambda entry: entry[0])
            if not (gravity and spread > 0.3 and physics.is_centred(values)):
                return {"acc": self._stream(candidate, values, unit, candidates)}

        candidate = candidates[0]
        values = self.table_of(candidate).values(candidate)
        unit = to_si(candidate, values, self.options)
        for extra in gravity:
            raw = self.table_of(extra).values(extra)
            part, part_unit = self._read(extra)
            if part_unit and physics.holds_gravity(part):
                if not unit:
                    values *= physics.typical_length(part) / physics.typical_length(raw)
                acc = self._stream(candidate, values, f"plus {extra.description}, in {part_unit}", candidates)
                return {
                    "acc": acc,
                    "grav": self.table_of(extra).stream(extra, part * self._sign(part_unit, candidates)),
                }
        self._object(candidate, values, unit)
        return {"acc": self._stream(candidate, values, str(unit), candidates)}

    def _read(self, candidate: Candidate) -> tuple[np.ndarray, str | None]:
        values = self.table_of(candidate).values(candidate)
        unit = to_si(candidate, values, self.options)
        if not unit and (guess := physics.acc_unit_from_gravity(values)):
            values *= float(guess.size)
            unit = f"{guess.name} (assumed from the size of gravity)"
        return values, unit

    def _sign(self, unit: str, candidates: list[Candidate]) -> int:
        """Logs with "user acceleration" in g write gravity itself, not the force that holds it off."""
        in_g = re.search(r"(^|in )g \(", unit) and "acc" not in self.options.units
        if in_g and any("user" in candidate.words for candidate in candidates):
            self.report.warn(
                "the accelerometer was reversed, since logs with 'user acceleration' in g have it pointing "
                "down at rest. --acc-unit g keeps its sign"
            )
            return -1
        return 1

    def _stream(
        self, candidate: Candidate, values: np.ndarray, unit: str, candidates: list[Candidate]
    ) -> Stream:
        values *= self._sign(unit, candidates)
        self.report.note(SENSORS["acc"], f"{candidate.description}; {unit}")
        return self.table_of(candidate).stream(candidate, values)

    def _object(self, candidate: Candidate, values: np.ndarray, unit: str | None) -> None:
        length = physics.typical_length(values)
        if not length:
            raise ValueError(f"the accelerometer reads nothing: {candidate.description} are empty or zero")
        size = (
            f"{length / GRAVITY:.3g} g if read as {unit}"
            if unit
            else f"{length:.4g}, in no unit that is known"
        )
        problem = (
            f"the accelerometer ({candidate.description}) typically measures {size}, but should feel 1 g"
        )
        if "acc" in self.options.units:
            self.report.warn(problem)
            return
        advice = "Give its unit with --acc-unit"
        advice += f"; for raw counts that is about '1/{length:.0f} g'" if length > 20 and not unit else ""
        advice += ". If gravity was subtracted, log the total acceleration instead" if length < 7 else ""
        raise ValueError(f"{problem}. {advice}")
