"""MATLAB's files up to version 7. Those of version 7.3 are HDF5."""

import math
import warnings
import zlib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from gimbax._io.formats.arrays import ArrayTable, leaves, tables_of
from gimbax._io.formats.opening import Opening


def open_matlab(path: Path, opening: Opening) -> list[ArrayTable]:
    from scipy.io import loadmat, matlab

    with warnings.catch_warnings(action="ignore"), path.open("rb") as file:
        _charge(file, path, opening)
        content = loadmat(file, simplify_cells=True)
    variables = {key: _plain(value) for key, value in content.items() if not key.startswith("__")}
    tables = tables_of(path, "MATLAB", dict(leaves(variables)))
    if not tables and any(isinstance(value, matlab.MatlabOpaque) for value in content.values()):
        raise ValueError(
            f"{path.name} holds tables or timetables, which only MATLAB can open: save plain arrays, "
            "or use writetimetable"
        )
    return tables


def _charge(file: Any, path: Path, opening: Opening) -> None:
    """Count what the compressed variables unpack to, before SciPy holds it all in memory."""
    order = "little" if file.read(128)[126:] == b"IM" else "big"
    while len(tag := file.read(8)) == 8:
        kind, size = (int.from_bytes(part, order) for part in (tag[:4], tag[4:]))  # type: ignore[arg-type]
        end, stream = file.tell() + size, zlib.decompressobj()
        for _ in range(math.ceil(size / 2**14) if kind == 15 else 0):
            opening.charge(path, len(stream.decompress(file.read(min(2**14, end - file.tell())))))
        file.seek(end)
    file.seek(0)


def _plain(value: Any) -> Any:
    """An array of structs as a struct of arrays, and a cell array of words as an array."""
    if isinstance(value, list) and value and all(isinstance(item, Mapping) for item in value):
        if all(np.size(field) <= 16 for field in value[0].values()):
            value = {key: [item.get(key) for item in value] for key in value[0]}
        else:
            value = {str(n): item for n, item in enumerate(value, 1)}
    if isinstance(value, Mapping):
        return {key: _plain(item) for key, item in value.items()}
    try:
        return np.array(value.tolist() if getattr(value, "dtype", None) == np.dtype(object) else value)
    except ValueError:
        return None
