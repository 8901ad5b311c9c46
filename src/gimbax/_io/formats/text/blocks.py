"""From bytes on disk to blocks of whole lines: encodings and line ends."""

import codecs
import re
from collections.abc import Iterator
from pathlib import Path

from gimbax._io.limits import MAX_LINE_LENGTH

MAX_QUOTED_LINES = 50
HEAD_LINES = 1200

_HEAD_SIZE = 4 * MAX_LINE_LENGTH
_BLOCK_SIZE = 2**22

# UTF-32 comes first, because its little-endian mark begins with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
_CODE_PAGES = ("cp1252", "cp1251", "gbk", "cp932", "cp949", "big5", "cp850", "mac_roman")
# A log has too little text for statistical detection, but its header has signs and words to expect.
_EXPECTED = re.compile(
    r"°(?=[/c)\]])|[µμ](?=[ts]\b)|(?<=s)²|加速度|角速度|陀螺|磁[场場力気]|[时時][间間刻]|ジャイロ|시간|가속도"
    r"|время|гироскоп|акселер|ускор|магнит|град|рад/"
)


def find_encoding(path: Path, given: str | None) -> str:
    """The encoding of a text file. A binary file is refused."""
    with path.open("rb") as file:
        raw = file.read(_HEAD_SIZE)
    if raw.startswith(b"\x93NUMPY"):
        raise ValueError(
            f"{path.name} is a bare array, which names no columns: save t, gyr and acc with numpy.savez"
        )
    encoding = given or _guess_encoding(raw)
    try:
        text = raw[:8192].decode(encoding, "replace").rstrip("\0")
    except LookupError:
        raise ValueError(f"--encoding: {given!r} is not a known text encoding") from None
    # A few control characters are let through: serial captures begin with line noise.
    if not text or len(re.findall(r"[\x00-\x08\x0e-\x19\x1c-\x1f]", text)) > 0.02 * len(text):
        raise ValueError(f"{path.name} is a binary file, not a table or a known format: export it as CSV")
    return encoding


def _guess_encoding(raw: bytes) -> str:
    for mark, encoding in _MARKS.items():
        if raw.startswith(mark):
            return encoding
    start = raw[:2048]
    even, odd = start[::2].count(0), start[1::2].count(0)
    if max(even, odd) > 0.4 * len(start) and min(even, odd) < 0.02 * len(start):
        return "utf-16-le" if odd > even else "utf-16-be"
    try:
        codecs.getincrementaldecoder("utf-8")().decode(raw)
    except UnicodeDecodeError:
        start = raw[: 2**16]
        pages = ("utf-8", *_CODE_PAGES)
        hits = {page: len(_EXPECTED.findall(start.decode(page, "replace").lower())) for page in pages}
        return max(pages, key=hits.__getitem__) if any(hits.values()) else _CODE_PAGES[0]
    return "utf-8"


def line_too_long(path: Path, line: int) -> ValueError:
    return ValueError(f"{path.name}, line {line}: longer than the limit of {MAX_LINE_LENGTH:,} characters")


def read_start(path: Path, encoding: str) -> str:
    """Enough of the text to tell its format."""
    with path.open(encoding=encoding, errors="replace") as file:
        return file.read(2**14)


def read_head(path: Path, encoding: str) -> list[str]:
    """The first lines, without their ends."""
    with path.open(encoding=encoding, errors="replace") as file:
        text = file.read(_HEAD_SIZE)
    lines = text.rstrip("\0\x1a").split("\n", HEAD_LINES)
    for number, line in enumerate(lines[:HEAD_LINES], 1):
        if len(line) > MAX_LINE_LENGTH:
            raise line_too_long(path, number)
    whole = len(text) < _HEAD_SIZE and len(lines) <= HEAD_LINES
    return [line.replace("\ufeff", "") for line in (lines if whole else lines[:-1])]


def read_blocks(path: Path, encoding: str, skip: int) -> Iterator[str]:
    """The text after `skip` lines, in blocks of whole lines that end in a line feed.

    Only the last block can lack its line feed, or one whose last line is over the limit.
    """
    with path.open(encoding=encoding, errors="replace") as file:
        for _ in range(skip):
            file.readline()
        while block := file.read(_BLOCK_SIZE):
            block += file.readline(MAX_LINE_LENGTH + 1)
            open_quote = '"' in block and block.count('"') % 2
            for _ in range(MAX_QUOTED_LINES if open_quote else 0):
                line = file.readline(MAX_LINE_LENGTH + 1)
                block += line
                if line.count('"') % 2:
                    break
            # Loggers that reserve space on a card leave zeros after their last line.
            if block := block.rstrip("\0\x1a"):
                yield block
