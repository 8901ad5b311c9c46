"""NumPy archives."""

import zipfile
from pathlib import Path

import numpy as np

from gimbax._io import limits
from gimbax._io.formats.arrays import ArrayTable, tables_of
from gimbax._io.formats.opening import Opening


def open_npz(path: Path, opening: Opening) -> list[ArrayTable]:
    try:
        with zipfile.ZipFile(path) as archive:
            members = archive.infolist()
        if sum(m.file_size for m in members) > limits.MAX_FILE_BYTES or len(members) > limits.MAX_COLUMNS:
            most = f"{limits.MAX_FILE_BYTES >> 30} GiB or {limits.MAX_COLUMNS} arrays"
            raise ValueError(f"it unpacks past the limit of {most}")
        with np.load(path, allow_pickle=False) as archive:
            arrays = dict(archive)
    except ValueError as error:
        raise ValueError(f"{path.name} cannot be read as a NumPy archive of numbers: {error}") from None
    return tables_of(path, "NumPy arrays", arrays)
