"""A table of attitudes: which columns hold them, and what to carry over beside them."""

import re
from dataclasses import replace
from functools import cached_property
from pathlib import Path

import numpy as np
import polars as pl

from gimbax._cli.forms import Form
from gimbax._io.attitudes import trajectories
from gimbax._io.formats.source import Rows, column_label, place
from gimbax._io.formats.text.cells import NumberFormat, is_number
from gimbax._io.formats.text.table import TextTable
from gimbax._io.meaning import names as words
from gimbax._io.meaning.names import Name
from gimbax._io.meaning.tables import Table
from gimbax._io.report import Report, listed

_TURNS = {"x": "roll|bank", "y": "pitch", "z": "yaw|heading"}
_UNITS = {"deg": r"deg(rees?)?\b", "rad": r"\brad(ians?)?\b"}


class AttitudeTable:
    """The rows of a text table. `form` is the given one, completed by any unit in the header."""

    def __init__(
        self, path: Path, form: Form, given: str | None, *, encoding: str | None, skip_bad_rows: bool
    ) -> None:
        self.source = TextTable(path, encoding=encoding, skip_bad_rows=skip_bad_rows)
        trajectories.recognise(self.source)
        self.table = table = Table(self.source)
        self.columns = _given(table, form, given) if given else _find(table, form)
        self.form = _with_unit(table, form, self.columns)
        self.report = Report()
        self.report.note("columns", ", ".join(column_label(self.source, column) for column in self.columns))

    @cached_property
    def rows(self) -> Rows:
        others = set(range(len(self.table.names))) - set(self.columns)
        return self.source.load(set(self.columns), set(), others, self.report)

    @property
    def values(self) -> np.ndarray:
        return np.stack([self.rows.numbers[column] for column in self.columns], axis=1)

    @property
    def other_triples(self) -> list[str]:
        """The names of the other columns that come in threes, as those of vectors and angles do."""
        others = [t.columns for t in self.table.triples if not set(t.columns) & set(self.columns)]
        return [self.source.names[column] for columns in others for column in columns]

    def place(self, row: int) -> str:
        return place(self.source, self.rows.lines[row])

    def around(self, new: list[tuple[str, pl.Series]]) -> list[tuple[str, pl.Series]]:
        """The table's columns, with `new` in the place of the attitude."""
        columns, taken = [], {name for name, _ in new}
        for column, name in enumerate(self.source.names):
            if column == min(self.columns):
                columns += new
            if column in self.rows.text and (name or (self.rows.text[column] != "").any()):
                name = f"input_{name}" if name in taken else name or f"column_{column + 1}"
                columns.append((name, self._copied(column)))
        return columns

    def _copied(self, column: int) -> pl.Series:
        """A column's own text, which keeps every digit of a time; numbers get a decimal point."""
        cells, sample = self.rows.text[column], [row[column] for row in self.source.sample if row[column]]
        if sum(map(is_number, sample)) <= len(sample) / 2:
            return cells
        plain = NumberFormat.of(sample, self.source.mark).plain(cells)
        return plain.zip_with(plain.cast(pl.Float64, strict=False).is_not_null(), cells)


def _given(table: Table, form: Form, given: str) -> list[int]:
    items = [item.strip() for item in given.split(",")]
    columns = [column for item in items if (column := table.find(item)) is not None]
    if len(columns) < len(items):
        missing = [item for item in items if table.find(item) is None]
        raise ValueError(f"--columns: cannot find {listed(missing)}. {table.contents()}")
    if not len(set(columns)) == len(columns) == len(form.columns):
        raise ValueError(
            f"--columns takes {len(form.columns)} different columns, for {', '.join(form.columns)}"
        )
    for named in _quaternions(table, form):
        if set(named) == set(columns) and named != columns:
            raise ValueError(f"--columns {given} is not in the order {form.order}: see --from quat:xyzw")
    return columns


def _quaternions(table: Table, form: Form) -> list[list[int]]:
    """Columns that name their w, x, y and z, in the form's order. Numbered ones are in that order already."""
    found = []
    for columns in words.find_quaternions(table.names) if form.name == "quat" else []:
        lettered = table.names[columns[0]].words.replace("w", "x") == table.names[columns[1]].words.replace(
            "w", "x"
        )
        found.append([columns["wxyz".index(axis)] for axis in form.order] if lettered else list(columns))
    return found


def _find(table: Table, form: Form) -> list[int]:
    """The one set of columns that fits by name or, where names say nothing, by number."""
    names, size = [name.words for name in table.names], len(form.columns)
    bare = [re.sub(r" (deg|rad)$", "", name) for name in names]
    own = [Name.of(name).words.removesuffix(f" {form.unit or 'deg'}") for name in form.columns]
    if all(bare.count(name) == 1 for name in own):
        return [bare.index(name) for name in own]
    triples = [list(t.columns) for t in table.triples if t.axes == "x" and not words.sensor_named(t.stem)]
    turns = {a: [c for c, name in enumerate(names) if re.search(word, name)] for a, word in _TURNS.items()}
    found = _quaternions(table, form)
    if form.name == "euler":
        order = form.order.lower()
        if all(turns.values()):
            # Elsewhere, as in graphics, yaw is not about z, and a guess could swap two angles.
            if order in ("xyz", "zyx") and all(len(columns) == 1 for columns in turns.values()):
                return [turns[axis][0] for axis in order]
            raise _undecided(table, form)
        found = [[t["xyz".index(axis)] for axis in order] for t in triples if len(set(order)) == 3]
    elif form.name in ("rotvec", "gibbs", "mrp"):
        found = triples
    if not found:
        numeric = [c for c in range(len(names)) if any(is_number(row[c]) for row in table.source.sample)]
        clocks = [
            c
            for c in numeric
            if words.time_rank(table.names[c]) is not None or words.is_counter(table.names[c])
        ]
        found = [[column for column in numeric if column not in clocks]]
    if len(found) > 1 or len(found[0]) != size:
        raise _undecided(table, form)
    return found[0]


def _undecided(table: Table, form: Form) -> ValueError:
    return ValueError(
        f"cannot tell which columns are {', '.join(form.columns)}: {table.contents()}. "
        "List them in that order with --columns"
    )


def _with_unit(table: Table, form: Form, columns: list[int]) -> Form:
    texts = [" ".join([table.names[columns[i]].words, *table.names[columns[i]].remarks]) for i in form.angles]
    stated = [unit for unit, pattern in _UNITS.items() if any(re.search(pattern, text) for text in texts)]
    if len({*stated, form.unit} - {""}) > 1:
        against = f", but --from says {form.unit}" * bool(form.unit)
        raise ValueError(f"{table.source.name} has its angles in {' and '.join(stated)}{against}")
    return replace(form, unit=stated[0]) if stated else form
