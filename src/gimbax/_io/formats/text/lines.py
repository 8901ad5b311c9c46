"""Where the rows of a block of text begin, and how many cells each has, without parsing them."""

import re
from pathlib import Path

import numpy as np

from gimbax._io.formats.text.blocks import MAX_QUOTED_LINES, line_too_long
from gimbax._io.limits import MAX_LINE_LENGTH


def measure(data: bytes, separator: str, path: Path, first: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The rows of whole lines of the file at `path`, the first of which has the number `first`.

    Returns the offset and the line number at which each row starts, both with one more entry for the end,
    and the number of its cells, which is -1 if a quotation mark is left open.
    """
    chars = np.frombuffer(data, np.uint8)
    starts = np.concatenate([[0], np.flatnonzero(chars == ord("\n")) + 1])
    lines = first + np.arange(len(starts))
    too_long = np.flatnonzero(np.diff(starts) > MAX_LINE_LENGTH + 1)
    if len(too_long):
        raise line_too_long(path, lines[too_long[0]])
    separators = chars == ord(separator)
    if b'"' not in data:
        return starts, lines, _count(separators, starts) + 1

    quotes = chars == ord('"')
    odd = np.flatnonzero(_count(quotes, starts) % 2).tolist()
    begins_row = np.ones(len(starts), bool)
    unpaired, unclosed = np.zeros((2, len(starts)), bool)
    opening = re.compile(b'(^|[%s])"([^"]|"")*$' % separator.encode())
    for this, following in zip(odd, [*odd[1:], None], strict=False):
        if begins_row[this]:
            # A mark inside a cell, as for inches, opens nothing.
            opens = opening.search(data[starts[this] : starts[this + 1]]) is not None
            if opens and following is not None and following - this <= MAX_QUOTED_LINES:
                begins_row[this + 1 : following + 1] = False
            else:
                unpaired[this], unclosed[this] = True, opens
    if unpaired.any():
        quotes &= ~np.repeat(unpaired[:-1], np.diff(starts))
    separators &= ~np.logical_xor.accumulate(quotes)
    starts, lines, unclosed = starts[begins_row], lines[begins_row], unclosed[begins_row]
    return starts, lines, np.where(unclosed[:-1], -1, _count(separators, starts) + 1)


def _count(marked: np.ndarray, starts: np.ndarray) -> np.ndarray:
    """How many bytes are marked between each start and the next, counted 64 at a time."""
    words = np.zeros(len(marked) // 64 + 1, "<u8")
    bits = np.packbits(marked, bitorder="little")
    words.view(np.uint8)[: len(bits)] = bits
    through = np.cumsum(np.bitwise_count(words), dtype=np.int64)
    word = starts >> 6
    return np.diff(through[word] - np.bitwise_count(words[word] >> (starts & 63).astype(np.uint64)))
