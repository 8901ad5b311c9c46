"""From tables to one stream for each sensor."""

import numpy as np

from gimbax._io.meaning import choose
from gimbax._io.meaning.accelerometer import Accelerometer
from gimbax._io.meaning.names import SENSORS, find_quaternions
from gimbax._io.meaning.streams import LoadedTable, Stream
from gimbax._io.meaning.tables import Candidate, Table
from gimbax._io.options import Options
from gimbax._io.report import Report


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
    gyr = choose.gyroscope(ranked["gyr"], options, report)
    chosen = {
        "gyr": [gyr],
        "acc": choose.beside(gyr, ranked["acc"])[:4],
        "mag": choose.beside(gyr, ranked["mag"])[:1],
    }
    chosen["grav"] = choose.beside(gyr, ranked["grav"])[:1] if chosen["acc"] else []
    for mag in chosen["mag"]:
        own, other = (c.table.source.about.get("frame", "").strip("/") for c in (gyr, mag))
        if own and other and own != other:
            report.warn(
                f"the magnetometer is in the frame {other!r} and the gyroscope in {own!r}; their axes were "
                "taken to be the same. --mag reorders them, and --mag none does without"
            )
    if needs_truth:
        chosen |= _truth(tables, report)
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
            streams |= Accelerometer(table_of, options, report).streams(chosen["acc"], chosen["grav"])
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


def _truth(tables: list[Table], report: Report) -> dict[str, list[Candidate]]:
    """A file of attitudes comes before the log's own columns, and a vehicle's own estimate last."""
    found = [
        Candidate(
            "truth",
            table,
            columns,
            0 if table.holds_attitudes_alone else 2 if table.world else 1,
            signs=(1,) * 4,
        )
        for table in tables
        for columns in find_quaternions(table.names)
    ]
    quaternions = [c for c in found if c.penalty == min(c.penalty for c in found)]
    if len(quaternions) != 1:
        problem = "; ".join(c.description for c in quaternions) or choose.contents(tables)
        raise ValueError(
            f"expected one true attitude, as columns qw, qx, qy, qz, but found {len(quaternions)}: "
            f"{problem}. A file of attitudes is given with --truth"
        )
    if quaternions[0].table.world:
        report.warn(f"{quaternions[0].description} is the vehicle's own estimate, but was taken as the truth")
    scored = [
        Candidate("scored", table, (column,), signs=(1,))
        for table in tables
        for column, name in enumerate(table.names)
        if name.words in ("movement", "scored")
    ]
    return {"truth": quaternions, "scored": scored[:1]}
