"""What the user has said about a log."""

import math
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

from gimbax._io.units import Unit, parse_unit

Columns = str | int | Sequence[str | int]
Where = Mapping[str, object] | str | Sequence[str]


@dataclass(frozen=True)
class Options:
    """The checked options of `read_imu`. `columns` and `units` are by kind: time, gyr, acc, mag, velocity."""

    rate: float | None = None
    columns: dict[str, list[str]] = field(default_factory=dict)
    units: dict[str, Unit] = field(default_factory=dict)
    where: dict[str, str] = field(default_factory=dict)
    encoding: str | None = None
    skip_bad_rows: bool = False
    topic: str | None = None
    fixes: Path | None = None

    @classmethod
    def of(
        cls,
        *,
        rate: float | None = None,
        columns: Mapping[str, Columns | None],
        units: Mapping[str, str | float | None],
        where: Where | None = None,
        encoding: str | None = None,
        skip_bad_rows: bool = False,
        topic: str | None = None,
        fixes: str | os.PathLike[str] | None = None,
    ) -> "Options":
        if rate is not None and not (math.isfinite(rate) and rate > 0):
            raise ValueError(f"--rate must be a positive number of samples a second, not {rate}")
        options = cls(
            None if rate is None else float(rate),
            {kind: _items(kind, given) for kind, given in columns.items() if given is not None},
            {kind: parse_unit(kind, given) for kind, given in units.items() if given is not None},
            _conditions(where or {}),
            encoding,
            skip_bad_rows,
            None if topic is None else str(topic),
            None if fixes is None else Path(fixes),
        )
        if options.omits("gyr"):
            raise ValueError("--gyr cannot be 'none': a log has one row for each gyroscope sample")
        return options

    def omits(self, kind: str) -> bool:
        return [item.lower() for item in self.columns.get(kind, [])] == ["none"]

    def without(self, kind: str) -> "Options":
        return replace(self, columns=self.columns | {kind: ["none"]})

    def for_another_clock(self) -> "Options":
        """Without what was said about the times and rows of the sensors."""
        columns = {kind: items for kind, items in self.columns.items() if kind != "time"}
        units = {kind: unit for kind, unit in self.units.items() if kind != "time"}
        return replace(self, rate=None, columns=columns, units=units, where={})


def _conditions(where: Where) -> dict[str, str]:
    if isinstance(where, Mapping):
        return {str(column): str(value) for column, value in where.items()}
    items = [where] if isinstance(where, str) else list(where)
    if not all(isinstance(item, str) and "=" in item for item in items):
        raise ValueError(f"--where takes COLUMN=VALUE, not {where!r}")
    return {column.strip(): value.strip() for column, _, value in (item.partition("=") for item in items)}


def _items(kind: str, given: Columns) -> list[str]:
    if isinstance(given, str):
        given = [given] if kind == "time" else given.split(",")
    items = [str(item).strip() for item in (given if isinstance(given, Sequence) else [given])]
    counts, expected = {
        "time": ((1,), "one column"),
        "velocity": (
            (1,) if items[0:1] == ["none"] else (2, 3),
            "the columns east,north or east,north,up, or 'none'",
        ),
    }.get(kind, ((1, 3), "three columns (x,y,z), or a word of their names"))
    if len(items) not in counts or not all(items):
        raise ValueError(f"--{kind} takes {expected}, not {','.join(items)!r}")
    return items
