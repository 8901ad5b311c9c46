"""What column names mean. The rules are about words and units, never about a device."""

import re
from collections import defaultdict
from dataclasses import dataclass

from gimbax._io.units import Unit, find_unit, fold, is_unit

SENSORS = {"gyr": "gyroscope", "acc": "accelerometer", "mag": "magnetometer"}

# Words that name a sensor wherever they stand in a name.
_WORDS = {
    "gyr": r"gyr|giro|[żz]yro|ang(ular|le)? ?(vel|rate|speed)|rot(ation(al)?)? ?(rate|speed|vel)|omega|ω"
    r"|turn ?rate|rate of turn|drehrate|winkelgeschw|(vitesse|velocidade?) angula|角速度|陀螺|ジャイロ"
    r"|자이로|각속도|гироскоп|углов\w+ скор",
    "acc": r"acc(?!ura)|ac[eé]l|\bacl|beschl|versnel|specific ?force|g ?force|(?<!角)加速|가속|акселер|ускор",
    "mag": r"(?<!i)mag(?!nitude)|compass|\bmgn|磁|자기|магнит",
    "grav": r"grav|schwerkraft|重力",
}
# Abbreviations that count only as a whole word, with a penalty: "gx" may be gravity where "wx" is there too.
_LETTERS = {
    "gyr": {"w": 3, "g": 4, "gy": 3, "gr": 4, "rate": 4, "rates": 4, "as": 4, "av": 4},
    "acc": {"a": 3, "ac": 3, "gf": 3, "f": 4, "xl": 3, "alpha": 4, "la": 4},
    "mag": {"m": 3, "b": 4, "h": 4, "mg": 3},
}
_NOT_A_READING = re.compile(
    r"bias|offset|drift|cov|\bstd|\bvar\b|variance|sigma|\berr|accura|(?<!low )noise|scale(?!d)|clip|delta"
    r"|integral|\btemp|setpoint|target|desired|\bcmd|world|earth|global|\b(ned|enu|ecef)\b"
    r"|ang(ular)? ?acc|角加速|\bgps|\bgnss|\b(min|max|rms|status|valid|range)\b|orient|quat|euler"
    r"|rot(ation)? ?vec|(\b|mag|game)rv\b"
)
_SECOND_CHOICE = re.compile(
    r"raw|uncal|uncomp|unfilt|filt|\bhigh ?g(?!yr)|\bhg\b|\bwr\b|wide|\blin|free|user|dyn|motion"
)
_AXES = (("x", "y", "z"), ("roll", "pitch", "yaw"), ("0", "1", "2"), ("1", "2", "3"), ("p", "q", "r"))
_BRACKETS = re.compile(r"\((?:[^()]|\([^()]*\))*\)|\[[^\[\]]*\]|\{[^{}]*\}|<[^<>]*>")
_BRACKETED = re.compile(
    r'(?:[#\w ]+: *")?%?(?:u?int\d*|float\d*|double|long)? *[(\[{<]([^()\[\]{}<>]*)[)\]}>](?="?$| *[(\[])'
)


@dataclass(frozen=True)
class Name:
    """A column's name: its lower-case words, and apart from them whatever stood in brackets.

    `scale` is the unit that the file states elsewhere.
    """

    words: str
    remarks: tuple[str, ...]
    scale: Unit | None = None

    @classmethod
    def of(cls, text: str) -> "Name":
        text = re.sub(r"[(\[]\s*([xyzw\d])\s*[)\]]", r" \1 ", fold(text[:200]))
        # The name itself may be in brackets, alone or after its type: `[gyro x]`, `Format: "%float(GyroX)`.
        if (inner := _BRACKETED.match(text)) and not is_unit(inner[1]):
            text = f"{inner[1]} {text[inner.end() :]}"
        remarks = tuple(found[1:-1] for found in _BRACKETS.findall(text))
        return cls(" ".join(re.findall(r"[^\W_]+", _BRACKETS.sub(" ", text))), remarks)

    def unit(self, kind: str, *, in_words: bool = True) -> Unit | None:
        """The unit in brackets, or else the one that ends the name, as in `gyro_rad[0]` and `GyroXDps`."""
        if self.scale:
            return self.scale
        spellings = list(self.remarks)
        if in_words:
            words = re.sub(r" [xyz012]$", "", self.words).split()
            spellings += ["".join(words[-n:]) for n in (4, 3, 2, 1) if n < len(words)]
            spellings += re.findall(r"(?<=[a-z][xyz])(?=([a-z]{3}\w*)$)", self.words)
        return next(filter(None, (find_unit(kind, spelling) for spelling in spellings)), None)


@dataclass(frozen=True)
class Triple:
    """Three columns whose names differ in the axis alone. `stem` is the name without the axis."""

    columns: tuple[int, ...]
    stem: str
    axes: str


def vector(pattern: str, meaning: str, axes: str = "xyz") -> dict[str, str]:
    """The three names of `pattern`, each with its `meaning` for x, y or z."""
    return {pattern.format(axis): meaning.format(letter) for axis, letter in zip(axes, "xyz", strict=True)}


def find_triples(names: list[Name]) -> list[Triple]:
    """Every set of x, y and z columns, in that order wherever they stand."""
    triples = []
    taken: set[int] = set()
    for axes in _AXES:
        groups: dict[tuple[str, str], dict[str, list[int]]] = defaultdict(lambda: defaultdict(list))
        # A fourth sibling makes it a quaternion or a matrix.
        fourth = {"x": "w", "0": "3", "1": "[04]"}.get(axes[0], "$^")
        for column, name in enumerate(names):
            for match in re.finditer("|".join([*axes, fourth]), name.words if column not in taken else ""):
                groups[name.words[: match.start()], name.words[match.end() :]][match[0]].append(column)
        for (before, after), found in groups.items():
            if set(found) == set(axes):
                for columns in zip(*(found[axis] for axis in axes), strict=False):
                    if taken.isdisjoint(columns):
                        triples.append(Triple(columns, " ".join(f"{before} {after}".split()), axes[0]))
                        taken.update(columns)
            elif set(found) > set(axes):
                taken.update(column for columns in found.values() for column in columns)
    return triples


def find_quaternions(names: list[Name]) -> list[tuple[int, ...]]:
    """Every set of w, x, y and z columns, scalar first. Numbered ones count only from `q0`."""
    found = []
    for axes in ("wxyz", "0123"):
        groups: dict[tuple[str, str], dict[str, int]] = defaultdict(dict)
        for column, name in enumerate(names):
            for match in re.finditer(f"[{axes}]", name.words):
                groups[name.words[: match.start()], name.words[match.end() :]][match[0]] = column
        for (before, _), columns in groups.items():
            if len(columns) == 4 and (axes == "wxyz" or re.search(r"(\bq|quat\w*) ?$", before)):
                found.append(tuple(columns[axis] for axis in axes))
    return found


def sensor_named(words: str) -> str | None:
    """The one sensor that the words name. "Acceleration including gravity" is an accelerometer."""
    kinds = [kind for kind, pattern in _WORDS.items() if re.search(pattern, words)]
    if kinds == ["acc", "grav"]:
        return "acc"
    return kinds[0] if len(kinds) == 1 else None


def sensor_lettered(words: str) -> tuple[str, int] | None:
    """The sensor that an abbreviation among the words stands for, and the penalty for relying on it."""
    for word in re.findall(r"[^\W\d]+", words):
        word = re.sub(r"^(raw|imu|cal)|(raw|cal)$", "", word)
        for kind, letters in _LETTERS.items():
            if word in letters:
                return kind, letters[word]
    return None


def is_bare(triple: Triple) -> bool:
    """Whether the columns are just x, y and z, so that something else has to name the sensor."""
    filler = (
        r"axis|achse|axe|eje|values?|val|data|raw|uncalib(rated)?|cal|field|vector|sensor|event|measurement"
        r"|reading|轴|[vs]\b| "
    )
    return not re.sub(filler, "", triple.stem)


def classify(triple: Triple, name: Name, context: str) -> tuple[str, int] | None:
    """The sensor behind a triple and a penalty, lowest for the plainest reading; `None` for anything else.

    `name` is that of its first column. `context` holds the words of the file's name or of a row's label,
    which count only where the columns do not name the sensor themselves.
    """
    stem = " ".join([triple.stem, *name.remarks])
    if _NOT_A_READING.search(stem):
        return None
    penalty = bool(_SECOND_CHOICE.search(stem)) + 0
    if kind := sensor_named(triple.stem) or sensor_named(stem):
        return kind, penalty
    by_unit = [kind for kind in SENSORS if not name.scale and name.unit(kind, in_words=False)]
    if any(re.fullmatch(r"deg(rees?)?|rad(ians?)?", remark) for remark in name.remarks):
        return None
    if is_bare(triple) and (kind := sensor_named(context) or (sensor_lettered(context) or [None])[0]):
        if _NOT_A_READING.search(context):
            return None
        if not by_unit or kind.replace("grav", "acc") in by_unit:
            return kind, penalty + bool(_SECOND_CHOICE.search(context))
    lettered = sensor_lettered(triple.stem)
    if lettered and (not by_unit or lettered[0] in by_unit):
        return lettered[0], penalty + (2 if by_unit else lettered[1])
    if by_unit:
        return by_unit[0], penalty + 3
    is_speed = triple.axes == "roll" and re.search("speed|vel", triple.stem)
    is_rate = re.search(r"\b(dps|(deg|rad) ?s(ec)?)$", triple.stem) or (
        triple.axes == "p" and not triple.stem
    )
    return ("gyr", penalty + 4) if is_speed or is_rate else None


def lone_axes(names: list[Name], kind: str, taken: set[int]) -> list[int]:
    """Columns outside any triple that look like one axis of a sensor."""
    lone = []
    for column, name in enumerate(names):
        match = re.search(r"\b[xyz]|[xyz]\b", name.words)
        if match and column not in taken:
            stem = name.words[: match.start()] + " " + name.words[match.end() :]
            found = classify(Triple((column,), stem.strip(), "x"), name, "")
            lone += [column] if found and found[0] == kind else []
    return lone


_TIME = re.compile(
    r"time|stamp|epoc|elapsed|\bclock|zeit|temps\b|tiempo|\btempo\b|tijd|czas|[时時][间間刻]|시간|время"
    r"|^(t|ts|utc|date|ticks?)\b|\b(t|ts|i?tow|sow)$|^t(ms|us|ns|sec)$"
)
_NOT_A_TIME = re.compile(
    r"relative$|delta|\bdt\b|diff|interval|step|period|zone|offset|integral|valid|status|out\b"
)
_COUNTER = re.compile(r"count|\bcnt|packet|sample|index|\bidx|\bseq|frame(?! ?id)|^(n|nr|no|num|row)$")
_TIME_BONUS = {
    r"sample|chip|device|sensor|header|boot|startup": 2,
    r"stamp|epoc": 1,
    r"elapsed": -2,
    r"gps|gnss|location|baro|altim|pedom|activity|battery|host|receiv|arriv|system|logging|coarse": -4,
}


def time_unit(name: Name) -> Unit | None:
    """The unit that a time column's name states: `Time (s)`, `t_ms`, `TimeUS`, `seconds_elapsed`."""
    if name.scale:
        return name.scale
    words = re.sub(
        r"(time ?stamps?|times?(?!ec|ince|tart|ync)|epoch?|elapsed|^t(?=[mun]s$))", " ", name.words
    ).split()
    spellings = [*name.remarks, *(word for word in reversed(words) if word not in ("h", "min", "days"))]
    return next(filter(None, (find_unit("time", spelling) for spelling in spellings)), None)


def time_rank(name: Name) -> int | None:
    """How likely a column is to be the sensor's own clock, higher first; `None` if it is not a time."""
    unit_alone = re.sub(r"^(utc|gps|unix) ", "", name.words)
    # As plotting and acquisition programs name their first column.
    if name.words == "x value" or (name.words in ("x", "") and time_unit(name)):
        return -3
    if _NOT_A_TIME.search(name.words) or not (_TIME.search(name.words) or find_unit("time", unit_alone)):
        return None
    bonus = sum(points for pattern, points in _TIME_BONUS.items() if re.search(pattern, name.words))
    return bonus + 2 * (time_unit(name) is not None)


def is_time_step(name: Name) -> bool:
    """Whether a column holds the time since the row before."""
    step = re.match(
        r"(dt|delta ?t(ime)?|time ?(step|delta|diff)|(sample )?(interval|period))( |$)", name.words
    )
    return step is not None and (step.end() == len(name.words) or time_unit(name) is not None)


def is_counter(name: Name) -> bool:
    return bool(_COUNTER.search(name.words)) and not sensor_named(name.words)


def is_device_id(name: Name) -> bool:
    """Whether a column may tell apart several devices that share the file."""
    pattern = (
        r"(i|id|instance|mac|address|addr|node|(imu|device|sensor|node) ?(id|name|index|number|no|mac)?)"
    )
    return bool(re.fullmatch(pattern, name.words))


def stated_rate(title: list[str]) -> float | None:
    """The sampling rate in hertz, if the title rows state just one, or its period."""
    named = r"(?:sampl\w*|update|output|data|log\w*|record\w*)[ _]?(?:rate|freq\w*)|abtastrate|采样率|\bodr\b"
    alone = r"^\W*(?:rate|freq\w*|fs|sr|hz)"
    value = r"(?:[ _]?[(\[]?hz[)\]]?)?[\s:=,;\"]*(\d+(?:[.,]\d+)?)[\s,;\"]*(k?hz|[^\W\d]*)"
    period = (
        r"(?:sampl\w*[ _]?(?:period|interval|time|rate)|^\W*(?:dt|ts|time ?step|period|interval))"
        r"[ _]?[(\[]?([mun]?s)?[)\]]?[\s:=,;\"]+(\d+(?:[.,]\d+)?(?:e-\d\d?)?)(?![\d:./-])[\s,;\"]*([^\W\d]*)"
    )
    rates = set()
    for line in map(fold, title):
        for pattern in (
            f"(?:{named}|{alone}){value}",
            r"(?:sampled|recorded|logged) at (\d+(?:[.,]\d+)?) ?(k?hz)",
        ):
            for number, unit in re.findall(pattern, line[:500]):
                if unit in ("", "hz", "khz", "sps", "samples"):
                    rates.add(float(number.replace(",", ".")) * (1000 if unit == "khz" else 1))
        for before, number, after in re.findall(period, line[:500]):
            # A bare period is in seconds only if no other reading of it makes sense.
            size = float(number.replace(",", "."))
            stated = find_unit("time", before or after or "s" * (size < 0.5 and "rate" not in line))
            if stated and size:
                rates.add(float(f"{1 / (size * float(stated.size)):.12g}"))
    return rates.pop() if len(rates) == 1 and min(rates) > 0 else None
