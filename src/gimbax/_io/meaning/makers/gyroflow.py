"""Gyroflow's `.gcsv`, whose title rows give the factors that turn its columns into units."""

import re
from dataclasses import replace

from gimbax._io.meaning.tables import Table
from gimbax._io.units import parse_unit

_SCALES = {"t": ("time", "s"), "g": ("gyr", "rad/s"), "a": ("acc", "g"), "m": ("mag", "gauss")}
_ROW = re.compile(r"\W*([tgam])scale[\s\",;:=|]+(-?[\d.,]*\d(?:e[-+]?\d+)?)[\s\",;|]*")


def restate(tables: list[Table]) -> None:
    for table in tables:
        for match in filter(None, (_ROW.fullmatch(line.lower()) for line in table.source.title)):
            kind, unit = _SCALES[match[1]]
            try:
                scale = parse_unit(kind, f"{match[2].replace(',', '.')} {unit}")
            except ValueError:
                raise ValueError(
                    f"{table.source.name}: cannot read {match[0].strip()!r} as a scale"
                ) from None
            pattern = "t" if kind == "time" else f"{match[1]}[xyz]"
            table.names = [
                replace(n, scale=scale) if re.fullmatch(pattern, n.words) else n for n in table.names
            ]
