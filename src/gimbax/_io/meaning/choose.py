"""Which columns of which file to read for each sensor, and for its time."""

import re

import numpy as np

from gimbax._io.formats.arrays import shared_group
from gimbax._io.formats.text.stamps import is_stamp
from gimbax._io.meaning import names as words
from gimbax._io.meaning.names import SENSORS, Name
from gimbax._io.meaning.tables import Candidate, Table
from gimbax._io.options import Options
from gimbax._io.report import Report, listed, quoted


def find_candidates(table: Table) -> list[Candidate]:
    """Every triple of a table that looks like a sensor."""
    found = []
    for triple in [] if table.holds_attitudes_alone else table.triples:
        labels: list[str | None] = [None]
        if words.is_bare(triple) and (column := table.label_column) is not None:
            labels = (
                table.source.load(set(), set(), {column}, Report())
                .text[column]
                .unique()
                .sort()[:100]
                .to_list()
            )
        for label in labels:
            context = table.context if label is None else Name.of(label).words
            if sensor := words.classify(triple, table.names[triple.columns[0]], context):
                found.append(Candidate(sensor[0], table, triple.columns, sensor[1], triple.stem, label))
    return found


def rank(kind: str, tables: list[Table], found: list[Candidate], options: Options) -> list[Candidate]:
    """The candidates for a sensor that the options allow, best first."""
    items = options.columns.get(kind, [])
    if options.omits(kind):
        return []
    ranked = [c for c in found if c.kind == kind]
    if len(items) == 3:
        ranked = _given(kind, tables, found, items)
    elif items:
        word = Name.of(items[0]).words

        def matches(c: Candidate) -> bool:
            return any(
                word in Name.of(t).words
                for t in (c.table.source.names[c.columns[0]], c.table.source.name, c.label or "")
            )

        unknown = [
            Candidate(kind, t, x.columns, 0, x.stem) for t in tables for x in t.triples if word in x.stem
        ]
        ranked = list(filter(matches, ranked)) or unknown
    if items and not ranked:
        raise ValueError(f"--{kind}: cannot find {listed(items)}. {contents(tables)}")
    return sorted(ranked, key=lambda c: (c.table.rank, c.penalty, c.words, c.table.source.name))


def _given(kind: str, tables: list[Table], found: list[Candidate], items: list[str]) -> list[Candidate]:
    signs = tuple(-1 if item.startswith("-") else 1 for item in items)
    given = []
    for table in tables:
        columns = tuple(c for item in items if (c := table.find(item.removeprefix("-"))) is not None)
        if len(columns) == 3:
            if len(set(columns)) < 3:
                raise ValueError(f"--{kind} names one column twice: {listed(items)}")
            # Files of a folder share names such as X, Y and Z: prefer the one that holds this sensor.
            same = [
                c for c in found if c.table is table and c.kind == kind and set(c.columns) == set(columns)
            ]
            given += [Candidate(kind, table, columns, c.penalty, c.stem, c.label, signs) for c in same]
            given += [Candidate(kind, table, columns, 99, signs=signs)] * (not same)
    return given


def contents(tables: list[Table]) -> str:
    return "; ".join(table.contents() for table in tables[:6]) + "; ..." * (len(tables) > 6)


def incomplete(kind: str, tables: list[Table]) -> str | None:
    """A complaint, if a table has some axes of a sensor but not all three."""
    for table in tables:
        taken = {column for triple in table.triples for column in triple.columns}
        if lone := words.lone_axes(table.names, kind, taken):
            names = listed([table.source.names[column] for column in lone])
            return f"{table.source.name} has {names}, but not all three axes of the {SENSORS[kind]}"
    return None


def gyroscope(ranked: list[Candidate], options: Options, report: Report) -> Candidate:
    """The one in the user's topic, or else the vehicle's primary one."""
    topics = list(dict.fromkeys(c.table.topic for c in ranked))
    if options.topic is not None:
        wanted = options.topic.strip("/").lower()
        for matches in (
            lambda c: c.table.topic.strip("/").lower() == wanted,
            lambda c: wanted in c.table.topic.lower(),
            lambda c: wanted in c.table.source.names[c.columns[0]].lower(),
        ):
            if found := list(filter(matches, ranked)):
                ranked = found
                break
        else:
            raise ValueError(
                f"--topic: no gyroscope is in {quoted(options.topic)}; there is one in {listed(topics)}"
            )
    gyr = ranked[0]
    rivals = [c for c in ranked if (c.table.rank, c.penalty) == (gyr.table.rank, gyr.penalty)]
    if len(rivals) > 1:
        advice = "--gyr and a word of its name or its file's, or name the files to read"
        if len(apart := list(dict.fromkeys(c.table.topic for c in rivals))) > 1:
            advice = f"--topic, from {listed(apart)}; or with {advice}"
        listing = "; ".join(c.description for c in rivals[:6])
        raise ValueError(f"there are {len(rivals)} gyroscopes: {listing}. Choose one with {advice}")
    others = [topic for topic in topics if topic != gyr.table.topic]
    if others and any(c.table.rank for c in ranked) and options.topic is None:
        report.note(
            "topic", f"{gyr.table.topic}, taken as the primary IMU; --topic chooses from {listed(others, 8)}"
        )
    return gyr


def beside(gyr: Candidate, ranked: list[Candidate]) -> list[Candidate]:
    """Among equals, put first the candidate whose name is most like the gyroscope's."""

    def parts(candidate: Candidate) -> set[str]:
        return set(re.findall(r"\d+|[^\W\d]+", f"{candidate.stem} {Name.of(candidate.table.topic).words}"))

    def distance(c: Candidate) -> tuple[int, bool, int, int]:
        return (
            c.penalty,
            c.table is not gyr.table,
            -len(parts(c) & parts(gyr)),
            abs(c.table.rank - gyr.table.rank),
        )

    return sorted(ranked, key=distance)


def time_columns(candidate: Candidate, options: Options) -> tuple[int, ...]:
    """The column of a candidate's times, and that of their fractions of a second if they are split."""
    table = candidate.table
    if options.omits("time"):
        return ()
    if "time" in options.columns:
        column = table.find(options.columns["time"][0])
        if column is None:
            raise ValueError(f"--time: cannot find {quoted(options.columns['time'][0])}. {table.contents()}")
        return (column,)
    scores, unreadable = {}, []
    for column, name in enumerate(table.names):
        score = words.time_rank(name)
        if score is None and any(is_stamp(row[column]) for row in table.source.sample[:3]):
            score = -1
        owner = words.sensor_named(name.words)
        if score is None or column in candidate.columns:
            continue
        columns = _with_fraction(table, column)
        steps = np.diff(table.source.peek(columns[-1]).values)
        steps = steps[np.isfinite(steps)]
        if len(table.source.sample) > 1 and len(steps) == 0:
            unreadable += [column] * any(re.search(r"\d", row[column]) for row in table.source.sample)
            continue
        moves = bool(steps.any()) or not len(steps)
        rises = float((steps > 0).mean()) > 0.9 if len(steps) else True
        own = 0 if owner is None else 1 if owner == candidate.kind else -1
        # Where each sensor has a time column of the same name, its own is the nearest on the left.
        distance = (min(candidate.columns) - column) % len(table.names)
        # Arrays in nested groups are timed by the clock that is nearest in the tree.
        kinship = len(shared_group(table.source.names[c] for c in (column, candidate.columns[0])))
        scores[columns] = (moves, own, kinship, rises, score + 3 * (len(columns) - 1), name.words, -distance)
    if scores:
        return max(scores, key=scores.__getitem__)
    if steps_given := [column for column, name in enumerate(table.names) if words.is_time_step(name)]:
        return (steps_given[0],)
    # With nothing else to go by, let the reading of the column say what is wrong with it.
    return () if table.rate else tuple(unreadable[:1])


def _runs_on(seconds: np.ndarray, part: np.ndarray) -> bool:
    """Whether `part` mostly rises where the second changes, as a clock does and a fraction does not."""
    changes = np.diff(seconds) > 0
    return bool((np.diff(part)[changes] > 0).sum() > changes.sum() / 2)


def _with_fraction(table: Table, column: int) -> tuple[int, ...]:
    """A column of whole seconds is joined by its fraction, as in `stamp.sec` and `stamp.nanosec`."""
    stem, _, last = table.names[column].words.rpartition(" ")
    whole = table.source.peek(column)
    dated = bool(whole.stamps) or 9e8 < whole.origin < 4.2e9
    if dated or re.fullmatch("s|secs?|seconds?", last):
        for other, name in enumerate(table.names):
            other_stem, _, other_last = name.words.rpartition(" ")
            unit = words.time_unit(name)
            related = other_stem == stem or (dated and not other_stem)
            if related and other != column and other_last and unit and unit.size < 1:
                part = table.source.peek(other)
                if (
                    not (whole.values % 1 > 0).any()
                    and not (dated and _runs_on(whole.values, part.values))
                    and not ((part.origin + part.values) * float(unit.size) >= 1).any()
                ):
                    return column, other
    return (column,)
