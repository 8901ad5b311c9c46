"""Which columns of which file to read for each sensor, and for its time."""

import re
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np

from gimbax._io.formats.source import Source, column_label
from gimbax._io.formats.text.layout import is_value
from gimbax._io.formats.text.stamps import is_stamp
from gimbax._io.meaning import names as words
from gimbax._io.meaning.names import SENSORS, Name
from gimbax._io.options import Options
from gimbax._io.report import Report, listed, quoted
from gimbax._io.units import Unit, fold


class Table:
    """A source, with its column names understood."""

    def __init__(self, source: Source) -> None:
        self.source = source
        self.names = [Name.of(name) for name in source.names]
        if not any(source.names):
            self._name_by_position()
        self.triples = words.find_triples(self.names)
        self.rate = words.stated_rate(source.title)

    def _name_by_position(self) -> None:
        """Without a header, one named sensor to a row leaves no doubt: a time, then x, y and z."""
        numbers = [column for column, cell in enumerate(self.source.sample[0]) if is_value(cell)]
        if len(numbers) in (3, 4) and (words.sensor_named(self.context) or self.label_column is not None):
            for column, name in zip(numbers[::-1], "zyxt", strict=False):
                self.names[column] = Name(name, ())

    def find(self, item: str) -> int | None:
        """A column by its name, with or without the unit, or by its number from 1."""
        for keys, key in (
            (map(fold, self.source.names), fold(item)),
            ((n.words for n in self.names), Name.of(item).words),
        ):
            matches = [column for column, name in enumerate(keys) if name == key and key]
            if len(matches) == 1:
                return matches[0]
        return int(item) - 1 if item.isdecimal() and 1 <= int(item) <= len(self.names) else None

    def contents(self) -> str:
        """The columns, for a message that asks the user to choose among them."""
        source = self.source
        if any(source.names):
            return f"{source.name} has {listed([name for name in source.names if name], 30)}"
        first = ", ".join(f"{n}: {quoted(cell, 24)}" for n, cell in enumerate(source.sample[0][:16], 1))
        reason = f" ({source.remark})" if source.remark else ""
        return f"{source.name} has no column names{reason}; it begins {first}"

    @cached_property
    def context(self) -> str:
        """The words of the file's name, or of a title row, if they name a sensor."""
        options = [Name.of(text).words for text in (Path(self.source.name).stem, *self.source.title)]
        named = [text for text in options if words.sensor_named(text)]
        return named[0] if named else options[0] if len(options[0].split()) == 1 else ""

    @cached_property
    def label_column(self) -> int | None:
        """The column that names the sensor of each row, in a log that has one reading to a row."""
        for column in range(len(self.names)):
            cells = {Name.of(row[column]).words for row in self.source.sample if not is_value(row[column])}
            kinds = {words.sensor_named(cell) or (words.sensor_lettered(cell) or [None])[0] for cell in cells}
            if len(kinds - {None}) > 1 or (
                kinds - {None} and re.search("sensor|type", self.names[column].words)
            ):
                return column
        return None


@dataclass(frozen=True)
class Candidate:
    """Columns that may hold a sensor. With `label`, only the rows that carry it do."""

    kind: str
    table: Table
    columns: tuple[int, ...]
    penalty: int = 0
    stem: str = ""
    label: str | None = None
    signs: tuple[int, ...] = (1, 1, 1)

    @property
    def description(self) -> str:
        source = self.table.source
        columns = ", ".join(
            "-" * (s < 0) + column_label(source, c) for c, s in zip(self.columns, self.signs, strict=True)
        )
        return columns + (f" of the {quoted(self.label)} rows" if self.label else "") + f" in {source.name}"

    @property
    def words(self) -> str:
        """Everything that names these columns."""
        return " ".join([self.stem, Name.of(self.label or "").words, self.table.context]).strip()

    def stated_units(self) -> list[Unit] | None:
        """The unit of each column, if the header states any."""
        names = [self.table.names[column] for column in self.columns]
        units = [name.unit(self.kind.replace("grav", "acc")) for name in names]
        stated = next(filter(None, units), None)
        return [unit or stated for unit in units] if stated else None


def find_candidates(table: Table) -> list[Candidate]:
    """Every triple of a table that looks like a sensor."""
    found = []
    for triple in table.triples:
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
    return sorted(ranked, key=lambda c: (c.penalty, c.words, c.table.source.name))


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


def beside(gyr: Candidate, ranked: list[Candidate]) -> list[Candidate]:
    """Among equals, put first the candidate whose name is most like the gyroscope's."""

    def parts(candidate: Candidate) -> set[str]:
        return set(
            re.findall(r"\d+|[^\W\d]+", f"{candidate.stem} {Name.of(candidate.table.source.name).words}")
        )

    return sorted(ranked, key=lambda c: (c.penalty, c.table is not gyr.table, -len(parts(c) & parts(gyr))))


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
        scores[columns] = (moves, own, rises, score + 3 * (len(columns) - 1), name.words, -distance)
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
