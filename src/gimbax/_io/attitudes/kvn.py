"""Ephemerides in CCSDS's notation of keys and values."""

import re
from collections.abc import Iterator
from pathlib import Path

from gimbax._io.attitudes.ephemeris import TYPES, Segment, as_segment
from gimbax._io.attitudes.log import AttitudeLog
from gimbax._io.formats.text.blocks import line_too_long
from gimbax._io.limits import MAX_LINE_LENGTH
from gimbax._io.report import quoted

_KEY = re.compile(r"(\w+)\s*=(.*)")
# The marker that ends each part of the file, and so begins the next.
_NEXT = {
    "": "META_START",
    "META_START": "META_STOP",
    "META_STOP": "DATA_START",
    "DATA_START": "DATA_STOP",
    "DATA_STOP": "META_START",
}


def is_kvn(start: str) -> bool:
    return re.search(r"(?m)^[\s\ufeff]*CCSDS_AEM_VERS\s*=", start) is not None


def _lines(path: Path, encoding: str) -> Iterator[tuple[int, str]]:
    with path.open(encoding=encoding, errors="replace") as file:
        for number, line in enumerate(iter(lambda: file.readline(MAX_LINE_LENGTH + 2), ""), 1):
            if len(line) > MAX_LINE_LENGTH + 1:
                raise line_too_long(path, number)
            if line := line.strip(" \t\n\xa0\x1a\ufeff"):
                yield number, line


def _order(segment: Segment) -> list[int]:
    """Where each number of the segment's type stands in a row, after the date."""
    names = list(TYPES[segment.kind])
    if segment.choice("QUATERNION_TYPE", ("FIRST", "LAST"), "LAST") == "LAST":
        for scalar in (n for n, name in enumerate(TYPES[segment.kind]) if name.startswith("QC")):
            names.insert(scalar + 3, names.pop(scalar))
    return [1 + names.index(name) for name in TYPES[segment.kind]]


def read(path: Path, encoding: str) -> list[Segment]:
    header = segment = Segment(path.name, 1)
    segments: list[Segment] = []
    part, order, number = "", [0], 0
    for number, line in _lines(path, encoding):
        if line.startswith("COMMENT"):
            segment.comments.append(line[7:].strip())
        elif line == _NEXT[part]:
            part = line
            if part == "META_START":
                segment = Segment(path.name, number, comments=[] if segments else header.comments)
                segments.append(segment)
            elif part == "DATA_START":
                order = _order(segment)
        elif part == "DATA_START":
            cells = line.split()
            if len(cells) != 1 + len(order):
                raise segment.error(
                    number, f"{quoted(line)} is not a date and the {len(order)} numbers of {segment.kind}"
                )
            segment.add(number, cells[0], [cells[n] for n in order])
        elif part in ("", "META_START") and (match := _KEY.fullmatch(line)):
            segment.set(match[1].upper(), match[2].strip(), number)
        else:
            raise segment.error(number, f"expected {_NEXT[part]}, not {quoted(line)}")
    header.choice("CCSDS_AEM_VERS", ("1.0", "2.0"))
    if part != "DATA_STOP":
        raise segment.error(number, f"the file ends before {_NEXT[part]}: it is cut short")
    return segments


def write(log: AttitudeLog) -> Iterator[str]:
    header, metadata, stamps, numbers = as_segment(log)
    yield "CCSDS_AEM_VERS = 2.0\n"
    yield from (f"{key} = {value}\n" for key, value in header.items())
    yield "\nMETA_START\n"
    yield from (f"COMMENT {comment}\n" for comment in log.comments)
    yield from (f"{key} = {value}\n" for key, value in metadata.items())
    yield "META_STOP\n\nDATA_START\n"
    for stamp, row in zip(stamps, numbers, strict=True):
        yield f"{stamp} {' '.join(f'{number: .15e}' for number in row)}\n"
    yield "DATA_STOP\n"
