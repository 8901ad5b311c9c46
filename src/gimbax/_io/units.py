"""Units as headers and users spell them."""

import math
import re
import unicodedata
from fractions import Fraction
from typing import NamedTuple

GRAVITY = 9.80665


class Unit(NamedTuple):
    """A unit's name and its size in SI. Times keep their size exact."""

    name: str
    size: float | Fraction


_SECOND = r"(s|secs?|seconds?|sek|с)"
_PER_SECOND = rf"(p?{_SECOND}1?)?"
_PER_SECOND_SQUARED = rf"p?({_SECOND}(2|sq|squared)|ss|sps)"
_DEGREE = r"(deg|degrees?|grad|град)"

# Each pattern matches a spelling with its punctuation removed: "m s^-2" and "m/s²" are both "ms2".
_SPELLINGS: dict[str, dict[str, Unit]] = {
    "time": {
        _SECOND + "|sekunden|秒": Unit("s", Fraction(1)),
        r"ms|msecs?|millis?|millisec(ond)?s?|мс": Unit("ms", Fraction(1, 10**3)),
        r"us|usecs?|micros?|microsec(ond)?s?|мкс": Unit("µs", Fraction(1, 10**6)),
        r"ns|nsecs?|nanos?|nanosec(ond)?s?": Unit("ns", Fraction(1, 10**9)),
        r"min|minutes": Unit("min", Fraction(60)),
        r"h|hours": Unit("h", Fraction(3600)),
        r"days": Unit("days", Fraction(86400)),
    },
    "gyr": {
        rf"(rad|radians?|рад){_PER_SECOND}": Unit("rad/s", 1.0),
        rf"{_DEGREE}{_PER_SECOND}|dps|[do]s(ec)?": Unit("deg/s", math.pi / 180),
        rf"(m|milli)rad{_PER_SECOND}": Unit("mrad/s", 1e-3),
        rf"(m|milli){_DEGREE}{_PER_SECOND}|mdps": Unit("mdeg/s", math.pi / 180e3),
        rf"{_DEGREE}(h|hr|hour)|dph": Unit("deg/h", math.pi / 180 / 3600),
        r"rpm|revmin": Unit("rpm", math.pi / 30),
        r"revs(ec)?": Unit("rev/s", 2 * math.pi),
    },
    "acc": {
        rf"(m|м|meters?|metres?)({_PER_SECOND_SQUARED})": Unit("m/s²", 1.0),
        r"g|gs|gn|gees?": Unit("g", GRAVITY),
        r"mg|millig": Unit("mg", GRAVITY / 1000),
        rf"cm({_PER_SECOND_SQUARED})": Unit("cm/s²", 0.01),
        rf"mm({_PER_SECOND_SQUARED})": Unit("mm/s²", 0.001),
        rf"(ft|feet)({_PER_SECOND_SQUARED})": Unit("ft/s²", 0.3048),
    },
    "velocity": {
        rf"(m|meters?|metres?)p?{_SECOND}1?": Unit("m/s", 1.0),
        r"kmp?h|kph": Unit("km/h", 1 / 3.6),
        r"kn|kts?|knots?": Unit("knots", 1852 / 3600),
        r"mph": Unit("mph", 0.44704),
        r"cmp?s": Unit("cm/s", 0.01),
        r"mmp?s": Unit("mm/s", 0.001),
        r"ftp?s": Unit("ft/s", 0.3048),
    },
    "mag": {
        r"t|teslas?": Unit("T", 1.0),
        r"mt|milliteslas?": Unit("mT", 1e-3),
        r"ut|(u|micro)teslas?|microt|мктл": Unit("µT", 1e-6),
        r"nt|nanoteslas?": Unit("nT", 1e-9),
        r"g|ga|gs|gauss": Unit("gauss", 1e-4),
        r"mg|mga|(m|milli)gauss": Unit("milligauss", 1e-7),
    },
}
_NUMBER = r"(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d{1,2})?"


def fold(text: str) -> str:
    """Lower-case text with one spelling for each sign."""
    try:
        # UTF-8 that a spreadsheet opened as a Windows code page and saved again.
        text = text.encode("cp1252").decode("utf-8")
    except UnicodeError:
        text = text.replace("\ufeff", "")
    text = unicodedata.normalize("NFKC", re.sub("[°º˚]", "deg", text)).casefold()
    return text.replace("μ", "u").strip()


def find_unit(kind: str, text: str) -> Unit | None:
    """The unit of this kind that `text` spells, if any. The kind tells gauss from gravity."""
    bare = re.sub(r"per|[\W_]", "", fold(text))
    for spelling, unit in _SPELLINGS.get(kind, {}).items():
        if re.fullmatch(spelling, bare):
            return unit
    return None


def known_unit(kind: str, name: str) -> Unit:
    """A unit of the table, by its name."""
    return next(unit for unit in _SPELLINGS[kind].values() if unit.name == name)


def is_unit(text: str) -> bool:
    """Whether `text` spells a unit of any kind."""
    return any(find_unit(kind, text) for kind in _SPELLINGS)


def parse_unit(kind: str, given: str | float) -> Unit:
    """A unit as an option gives it: "deg/s", "0.00875 deg/s", "1/16384 g", "-g", or a size in SI."""
    text = str(given).strip()
    match = re.fullmatch(rf"(-?)(?:({_NUMBER})(?:/({_NUMBER}))?)?[\s*]*(.*)", text.lower(), re.DOTALL)
    assert match is not None
    sign, above, below, name = match.groups()
    unit = find_unit(kind, name) if name else Unit("", Fraction(1))
    if unit and (name or above) and Fraction(above or 1) and Fraction(below or 1):
        size = Fraction(sign + (above or "1")) / Fraction(below or 1) * unit.size
        if size > 0 or kind != "time":
            return Unit(text, size)
    names = ", ".join(unit.name for unit in _SPELLINGS[kind].values())
    example = list(_SPELLINGS[kind].values())[1].name
    raise ValueError(f"--{kind}-unit: {text!r} is not one of {names}, or a multiple such as '1/16 {example}'")
