"""HDF5, which includes MATLAB's version 7.3 and the fixed format of pandas."""

from pathlib import Path
from typing import Any

import numpy as np

from gimbax._extras import require
from gimbax._io.formats.arrays import WIDEST_MATRIX, ArrayTable, tables_of
from gimbax._io.formats.opening import Opening


def open_hdf5(path: Path, opening: Opening) -> list[ArrayTable]:
    require("logs", "Reading HDF5", "h5py")
    import h5py

    arrays: dict[str, Any] = {}

    def visit(name: str, node: Any) -> None:
        if name.startswith("#"):  # MATLAB's own bookkeeping
            return
        attributes = {key.lower(): _decoded(value) for key, value in node.attrs.items()}
        if unit := next((str(attributes[key]) for key in ("unit", "units") if key in attributes), None):
            name = f"{name} ({unit.replace('/', '∕')})"  # not the slash that separates groups
        arrays.update({f"{name}/{key}".lstrip("/"): value for key, value in attributes.items()})
        if isinstance(node, h5py.Dataset) and _is_series(node):
            opening.charge(path, node.nbytes)
            values = _decoded(node[()])
            if (kind := str(attributes.get("kind", ""))).startswith("datetime64"):  # an index of pandas
                values = values.astype(kind if "[" in kind else "datetime64[ns]")
            arrays[name] = values

    with h5py.File(path, "r") as file:
        visit("", file)
        file.visititems(visit)
    return tables_of(path, "HDF5", arrays)


def _is_series(dataset: Any) -> bool:
    """Images are passed over, and so is whatever is stored in other files."""
    shape = [size for size in dataset.shape or () if size != 1]
    narrow = len(shape) < 2 or (len(shape) == 2 and min(shape) <= WIDEST_MATRIX)
    return narrow and dataset.shape is not None and not dataset.external and not dataset.is_virtual


def _decoded(value: Any) -> Any:
    array = np.asarray(value)
    if array.dtype.kind in "OS" and all(isinstance(item, bytes | str) for item in array.flat[:1]):
        texts = [item.decode("utf-8", "replace") if isinstance(item, bytes) else item for item in array.flat]
        return np.array(texts, str).reshape(array.shape)
    return array
