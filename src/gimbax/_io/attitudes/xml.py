"""Ephemerides in CCSDS's XML. A document type is refused, so no entity is ever expanded or fetched."""

import re
from collections.abc import Iterable, Iterator
from pathlib import Path
from xml.parsers import expat
from xml.sax.saxutils import escape

from gimbax._io.attitudes.ephemeris import ANGVEL, TYPES, Segment, as_segment
from gimbax._io.attitudes.log import AttitudeLog
from gimbax._io.limits import MAX_LINE_LENGTH
from gimbax._io.report import quoted

_DEEPEST = 16
_UNITS = ("deg", "deg/s", "1/s", "s")


def is_xml(start: str) -> bool:
    return (
        re.match(r"[\s\ufeff]*<", start) is not None
        and re.search(r"<(\w+:)?(aem|ndm)\b|<!DOCTYPE (aem|ndm)", start) is not None
    )


class _Parser:
    def __init__(self, name: str) -> None:
        self.name, self.expat = name, expat.ParserCreate()
        self.segments: list[Segment] = []
        self.path: list[str] = []
        self.comments: list[str] = []
        self.state: dict[str, str] = {}
        self.text, self.state_line, self.progress = "", 0, 0
        self.expat.StartElementHandler, self.expat.EndElementHandler = self.start, self.end
        self.expat.CharacterDataHandler, self.expat.StartDoctypeDeclHandler = self.characters, self.refuse

    def error(self, problem: str) -> ValueError:
        return ValueError(f"{self.name}, line {self.expat.CurrentLineNumber}: {problem}")

    def refuse(self, *_: object) -> None:
        raise self.error("an ephemeris has no DOCTYPE, and entities are not expanded")

    def characters(self, text: str) -> None:
        self.text += text

    def start(self, tag: str, attributes: dict[str, str]) -> None:
        tag, line = tag.rpartition(":")[2], self.expat.CurrentLineNumber
        self.path.append(tag)
        self.text, self.progress = "", self.expat.CurrentByteIndex
        if len(self.path) > _DEEPEST:
            raise self.error(f"elements are nested deeper than the limit of {_DEEPEST}")
        if tag == "aem" and attributes.get("version", "2.0") not in ("1.0", "2.0"):
            raise self.error(f"the version is {quoted(attributes['version'])}, not 1.0 or 2.0")
        if "aem" not in self.path:
            return
        if tag == "segment":
            self.segments.append(Segment(self.name, line, comments=self.comments))
            self.comments = []
        elif tag == "attitudeState":
            self.state, self.state_line = {}, line
        elif attributes.get("units", "deg") not in _UNITS:
            raise self.error(f"the unit is {quoted(attributes['units'])}, not one of {', '.join(_UNITS)}")
        elif tag.startswith("rotation") and tag[-1].isdigit():  # the names of version 1
            self.path[-1] = f"ANGLE_{tag[-1]}" + "_DOT" * (self.path[-2] == "rotationRates")

    def end(self, _: str) -> None:
        tag, text = self.path.pop(), " ".join(self.text.split())
        self.text, self.progress = "", self.expat.CurrentByteIndex
        if "aem" not in self.path:
            return
        if "segment" not in self.path:
            self.comments += [text] * (tag == "COMMENT")
            return
        segment = self.segments[-1]
        if tag == "COMMENT":
            segment.comments.append(text)
        elif self.path[-1] == "metadata":
            segment.set(tag, text, self.expat.CurrentLineNumber)
        elif tag == "attitudeState":
            names = ("EPOCH", *TYPES[segment.kind])
            if missing := [name for name in names if name not in self.state]:
                raise segment.error(
                    self.state_line, f"this state of {segment.kind} lacks {', '.join(missing)}"
                )
            segment.add(self.state_line, self.state["EPOCH"], [self.state[name] for name in names[1:]])
        elif text:
            if tag in self.state:
                raise self.error(f"{tag} is given twice")
            self.state[tag] = text


def read(path: Path) -> list[Segment]:
    parser = _Parser(path.name)
    try:
        with path.open("rb") as file:
            while block := file.read(2**16):
                parser.expat.Parse(block)
                if file.tell() - parser.progress > 4 * MAX_LINE_LENGTH:
                    raise parser.error(
                        f"an element is longer than the limit of {4 * MAX_LINE_LENGTH:,} bytes"
                    )
        parser.expat.Parse(b"", True)
    except expat.ExpatError as error:
        problem = expat.ErrorString(error.code)
        raise ValueError(
            f"{path.name}, line {error.lineno}: the XML is damaged or cut short ({problem})"
        ) from None
    except LookupError as error:
        raise parser.error(str(error)) from None
    if not parser.segments:
        raise parser.error("the file ends without a segment of an attitude ephemeris")
    return parser.segments


def _elements(pairs: Iterable[tuple[str, str]], indent: int) -> Iterator[str]:
    return (f"{' ' * indent}<{key}>{escape(value)}</{key}>\n" for key, value in pairs)


def write(log: AttitudeLog) -> Iterator[str]:
    header, metadata, stamps, numbers = as_segment(log)
    yield '<?xml version="1.0" encoding="UTF-8"?>\n'
    yield '<aem xmlns:xsi="http://www.w3.org/2001/XMLSchema-instance" id="CCSDS_AEM_VERS" version="2.0">\n'
    yield "  <header>\n"
    yield from _elements(header.items(), 4)
    yield "  </header>\n  <body>\n    <segment>\n      <metadata>\n"
    yield from _elements([*(("COMMENT", comment) for comment in log.comments), *metadata.items()], 8)
    yield "      </metadata>\n      <data>\n"
    groups = {"quaternion": ("Q1", "Q2", "Q3", "QC")} | ({} if log.omega is None else {"angVel": ANGVEL})
    kind = "quaternionEphemeris" if log.omega is None else "quaternionAngVel"
    body = "".join(
        f"<{group}>{''.join(f'<{name}>{{:.15e}}</{name}>' for name in names)}</{group}>"
        for group, names in groups.items()
    )
    state = f"        <attitudeState><{kind}><EPOCH>{{}}</EPOCH>{body}</{kind}></attitudeState>\n"
    yield from (state.format(stamp, *row) for stamp, row in zip(stamps, numbers, strict=True))
    yield "      </data>\n    </segment>\n  </body>\n</aem>\n"
