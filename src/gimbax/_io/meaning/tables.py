"""A table with its column names understood, and the columns of it that may hold a sensor."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

from gimbax._io.formats.source import Source, column_label
from gimbax._io.formats.text.layout import is_value
from gimbax._io.meaning import names as words
from gimbax._io.meaning.names import Name
from gimbax._io.report import listed, quoted
from gimbax._io.units import Unit, fold

# The forms of the files that hold attitudes alone.
EPHEMERIS, TRAJECTORY = "a CCSDS ephemeris", "a trajectory"


class Table:
    """A source, with its column names understood. What its maker documents may refine the rest.

    Attributes:
        topic: The name by which the user chooses it.
        rank: Among the tables of a vehicle that hold one sensor, the lowest is the primary.
        only: The values that its rows have in some columns, where several devices share a source.
        world: For an attitude that a vehicle estimated, "ned", or "unknown".
    """

    def __init__(self, source: Source) -> None:
        self.source, self.topic, self.rank, self.world = source, source.topic, 0, ""
        self.only: dict[int, str] = {}
        self.names = [Name.of(name) for name in source.names]
        if not any(source.names):
            self._name_by_position()
        self.rate = words.stated_rate(source.title)

    def restate(self, meanings: Mapping[str, str]) -> None:
        """Put plain words and units in place of the maker's names. Other columns then mean nothing."""
        self.names = [Name.of(meanings.get(name, "")) for name in self.source.names]
        self.context, self.label_column = "", None

    @cached_property
    def triples(self) -> list[words.Triple]:
        return words.find_triples(self.names)

    @property
    def holds_attitudes_alone(self) -> bool:
        return self.source.form in (EPHEMERIS, TRAJECTORY)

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
            ((Name.of(name).words for name in self.source.names), Name.of(item).words),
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
        options = [Name.of(text).words for text in (self.source.topic, *self.source.title)]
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
        rows = f" of the {quoted(self.label)} rows" if self.label else ""
        only = "".join(f" where {source.names[c]} is {value}" for c, value in self.table.only.items())
        return f"{columns}{rows} in {source.name}{only}"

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
