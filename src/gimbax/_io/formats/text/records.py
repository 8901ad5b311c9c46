"""Text in which the first cell of a row gives its type, and each type has a header of its own.

ArduPilot declares a type as `FMT, 162, 54, IMU, Qffffff, TimeUS,GyrX,...`, and Android's GnssLogger in a
comment, as `# UncalGyro,utcTimeMillis,...`.
"""

import re
from collections import Counter
from pathlib import Path

import polars as pl

from gimbax._io.formats import dataflash
from gimbax._io.formats.opening import Opening
from gimbax._io.formats.source import SAMPLE_ROWS
from gimbax._io.formats.text import blocks
from gimbax._io.formats.text.layout import Layout, filled, padded, split
from gimbax._io.formats.text.table import TextTable
from gimbax._io.limits import MAX_FILES

_DECLARATION = re.compile(r'[ "]*(?:FMT|#[ "]*([A-Za-z]\w*))[ "]*([,;\t|])')


def find_separator(head: list[str]) -> str | None:
    """The separator, if the first lines declare types of rows."""
    declared = [match for line in head if (match := _DECLARATION.match(line))]
    firsts = (
        Counter(line.partition(declared[0][2])[0].strip(' "') for line in head) if declared else Counter()
    )
    return declared[0][2] if any(firsts[match[1] or "FMT"] > 1 for match in declared) else None


def open_records(path: Path, encoding: str, separator: str, opening: Opening) -> list[TextTable]:
    """A table for each type that is declared and occurs."""
    headers: dict[str, list[str]] = {}
    samples: dict[str, list[list[str]]] = {}
    is_ardupilot = False
    for block in blocks.read_blocks(path, encoding, 0):
        lines = pl.Series("line", block.split("\n"))
        types = lines.str.splitn(separator, 2).struct[0].str.strip_chars(' "')
        for line in lines.filter((types == "FMT") | types.str.starts_with("#")):
            cells = split(line, separator)
            if cells[0] == "FMT" and len(cells) > 5:
                is_ardupilot = True
                if dataflash.MESSAGES.fullmatch(cells[3]):
                    headers[cells[3]] = ["", *",".join(cells[5 : filled(cells)]).split(",")]
            elif _DECLARATION.match(line) and len(headers) < MAX_FILES:
                headers[cells[0].strip('# "')] = ["", *cells[1 : filled(cells)]]
        for kind in headers:
            sample = samples.setdefault(kind, [])
            if missing := SAMPLE_ROWS - len(sample):
                sample += [split(line, separator) for line in lines.filter(types == kind).head(missing)]
    tables = []
    for kind, names in headers.items():
        if sample := samples[kind]:
            # Versions of an app add cells to its rows, or leave some out, and do not always say so.
            lengths = [len(row) for row in sample]
            widths = frozenset({len(names), max(set(lengths), key=lengths.count)})
            size = max(widths)
            rows = [padded(row, size) for row in sample]
            layout = Layout(separator, padded(names, size), [], [], 0, widths, rows, row_type=kind)
            table = TextTable(
                path,
                f"{path.name}:{kind}",
                encoding=encoding,
                skip_bad_rows=opening.skip_bad_rows,
                layout=layout,
            )
            table.topic, table.form = kind, dataflash.FORM if is_ardupilot else "typed rows"
            tables.append(table)
    return tables
