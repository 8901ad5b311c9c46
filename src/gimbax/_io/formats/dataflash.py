"""ArduPilot's binary DataFlash log: a table for each type of message that bears on attitude."""

import io
import re
from contextlib import redirect_stderr, redirect_stdout
from pathlib import Path
from typing import Any

import numpy as np

from gimbax._extras import require
from gimbax._io.formats.arrays import ArrayTable
from gimbax._io.formats.opening import Opening, written_size

FORM = "ArduPilot DataFlash"
MESSAGES = re.compile(r"(IMU|GYR|ACC|MAG|GPS)\d?|ATT|PARM")
_HEADER_BYTES = 3
# Flash memory is written in pages, and the last is padded.
_PADDING = (0x00, 0xFF)


def open_dataflash(path: Path, opening: Opening) -> list[ArrayTable]:
    require("logs", "Reading an ArduPilot log", "pymavlink")
    with redirect_stdout(io.StringIO()), redirect_stderr(io.StringIO()):
        index = _index(path)
    index.data_map.close()
    index.filehandle.close()
    data = np.memmap(path, np.uint8, "r", shape=written_size(path))
    tables, covered, end = [], 0, 0
    for kind, layout in index.formats.items():
        offsets = np.array(index.offsets[kind], np.int64)
        offsets = offsets[offsets + layout.len <= len(data)]
        if len(offsets):
            covered, end = covered + len(offsets) * layout.len, max(end, offsets[-1] + layout.len)
            if MESSAGES.fullmatch(layout.name):
                tables.append(ArrayTable(path, FORM, _columns(data, offsets, layout), layout.name))
    if covered < end or len(data) < index.data_len or not np.isin(data[end:], _PADDING).all():
        opening.cut_short(path)
    return tables


def _index(path: Path) -> Any:
    """The layouts and offsets of the messages, by the indexer that raises errors and does not exit."""
    from pymavlink.DFReader import DFReader_binary

    class Index(DFReader_binary):
        init_arrays_fast = DFReader_binary.init_arrays

        def init_clock(self) -> None:
            """Times stay on the autopilot's own clock, so the log need not be searched for a date."""

        def _parse_next(self) -> Any:
            if any(layout.len < _HEADER_BYTES for layout in self.formats.values()):
                raise ValueError(f"{path.name} is damaged: it declares a message of no length")
            return super()._parse_next()

    return Index(str(path))


def _columns(data: np.ndarray, offsets: np.ndarray, layout: Any) -> dict[str, np.ndarray]:
    """All the messages of one type at once, which is a hundred times as fast as one by one."""
    from pymavlink.DFReader import FORMAT_TO_STRUCT

    codes = [FORMAT_TO_STRUCT[letter][0] for letter in layout.msg_fmts]
    record = np.dtype([(f"f{n}", f"S{c[:-1]}" if c.endswith("s") else f"<{c}") for n, c in enumerate(codes)])
    windows = np.lib.stride_tricks.sliding_window_view(data, record.itemsize)
    records = windows[offsets + _HEADER_BYTES].view(record)[:, 0]
    columns = {}
    for n, (name, scale) in enumerate(zip(layout.columns, layout.msg_mults, strict=False)):
        values = records[f"f{n}"]
        if values.dtype.kind == "S":
            values = np.array([text.partition(b"\0")[0].decode("latin-1") for text in values])
        columns[name] = values if scale is None else values * scale
    return columns
