"""Lines that a microcontroller prints for people, such as `Accel X: 0.1, Y: 0.2, Z: 9.8 m/s^2`.

The text between the numbers is the same on every line of a kind. It names the columns, and it is the
pattern by which lines are turned into rows of a table.
"""

import re
from collections import Counter
from dataclasses import dataclass

import polars as pl

from gimbax._io.units import is_unit

_STAMP = r"(?:\d{4}-\d\d-\d\d[T ])?\d+:\d\d:\d\d(?:[.:]\d+)?"
_NUMBER = r"[-+]?\d+\.?\d*(?:[eE][-+]?\d+)?"
# Digits in "m/s^2", "m s-2" and "gyro[0]" are text.
_VALUE = re.compile(rf"{_STAMP}|(?<![\w.^/])(?<!\w[-\[])(?:{_NUMBER}|nan\b)")
_LABELLED = re.compile(
    rf"\W*((?:{_STAMP}|{_NUMBER})\W+)?"
    rf"(?:[^\W\d][^\s:=,;]{{0,30}} ?)(?: [^\s\d:=,;][^\s:=,;]{{0,30}}){{0,4}} ?"
    rf"[:=][\s(\[]*(?:[xX]\s*[:=]\s*)?{_NUMBER}(?![\w.]*:\d)"
)
_MOST_VALUES = 64

MONITOR_PREFIX = re.compile(rf"^({_STAMP}) -> ", re.MULTILINE)


@dataclass(frozen=True)
class Printed:
    """The columns of printed lines, and for each kind of line a pattern and the row that replaces it."""

    names: list[str]
    forms: list[tuple[str, str]]

    def as_table(self, text: str) -> str:
        """The text with each known line as cells between tabs. Other lines become a single cell."""
        lines = pl.Series(text.replace("\t", " ").split("\n"))
        for pattern, row in self.forms:
            lines = lines.str.replace(pattern, row)
        return lines.str.join("\n").item()


def find_printed(lines: list[str]) -> Printed | None:
    """How the lines are printed, if most of them label their numbers."""
    if sum(bool(_LABELLED.match(line[:200])) for line in lines) <= len(lines) / 2:
        return None
    kinds = Counter(tuple(" ".join(piece.split()) for piece in _VALUE.split(line)) for line in lines)
    most = max(kinds.values())
    columns: dict[tuple[str, int], int] = {}
    places = {}
    for pieces, count in kinds.items():
        if count >= max(min(3, most), most / 12) and 1 < len(pieces) <= _MOST_VALUES:
            names = _names(pieces)
            keys = [(name, names[:i].count(name)) for i, name in enumerate(names)]
            places[pieces] = {columns.setdefault(key, len(columns)): i for i, key in enumerate(keys, 1)}
    if len(columns) < 3:
        return None
    forms = [
        (_pattern(pieces), "\t".join(f"${{{groups[c]}}}" if c in groups else "" for c in columns.values()))
        for pieces, groups in places.items()
    ]
    return Printed([name for name, _ in columns], forms)


def _pattern(pieces: tuple[str, ...]) -> str:
    """A pattern that takes any word for a value, so that a bad one is reported in its column."""
    texts = [" *".join(re.sub(r"([\\.+*?()|\[\]{}^$])", r"\\\1", w) for w in p.split()) for p in pieces]
    gaps = [f" *{text} *" if text else " +" for text in texts[1:-1]]
    values = [r"((?:[0-9-]{10} )?[^ \t]+?)", *[r"([^ \t]+?)"] * len(gaps)]
    middle = "".join(value + gap for value, gap in zip(values, [*gaps, ""], strict=True))
    return f"^ *{texts[0]} *{middle} *{texts[-1]} *$"


def _names(pieces: tuple[str, ...]) -> list[str]:
    """A name for each value, from the label before it and the unit after it."""
    labels: list[str] = []
    units = []
    for piece in pieces:
        word = re.match(r"[\s)\]]*([^\s,;|:=]+)(?![^\s,;|])(?! ?[:=])", piece)
        unit = word if labels and word and is_unit(word[1]) else None
        units.append(unit[1] if unit else "")
        label = piece[unit.end() if unit else 0 :]
        labels.append(" ".join(re.sub(r"^\W+|[\W]*[:=][\s(\[]*", " ", label).split()))
    labels, units = labels[:-1], units[1:]
    for i in range(len(labels) - 2):
        first, others = labels[i], [label.lower() for label in labels[i + 1 : i + 3]]
        if others == ["y", "z"] and first.lower().endswith("x"):
            labels[i + 1 : i + 3] = [first[:-1] + label for label in labels[i + 1 : i + 3]]
        elif first and others == ["", ""] and labels[i + 3 : i + 4] != [""]:
            labels[i : i + 3] = [f"{first} {axis}" for axis in "xyz"]
        else:
            continue
        units[i : i + 3] = [unit or units[i + 2] for unit in units[i : i + 3]]
    return [f"{label} ({unit})".strip() if unit else label for label, unit in zip(labels, units, strict=True)]
