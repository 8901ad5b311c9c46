"""Calibration files."""

from typing import Any

import numpy as np

from gimbax._calibration.model import SHAPES, Calibration
from gimbax._calibration.report import Fit
from gimbax._estimation import files
from gimbax._objects.rotation import Rotation

_VERSION = 1


def save(path: files.PathLike, calibration: Calibration | Fit) -> None:
    """Write a calibration as versioned JSON, whole or not at all. A `Fit` takes its report along."""
    fit = calibration if isinstance(calibration, Fit) else None
    calibration = calibration.calibration if isinstance(calibration, Fit) else calibration
    if not isinstance(calibration, Calibration):
        raise ValueError(f"calibration must be a Calibration or a Fit, got {type(calibration).__name__}")
    content = calibration._given()
    if (mounting := calibration.mounting) is not None:
        wxyz = mounting.as_quat(scalar_first=True)
        content["mounting"] = {"wxyz": wxyz, "source": mounting.source, "target": mounting.target}
    if fit is not None:
        content |= {"undetermined": fit.undetermined, "report": str(fit).replace("±", "+-").splitlines()}
    files.write(path, "calibration", _VERSION, content)


def load(path: files.PathLike) -> Calibration:
    """Read what `save` wrote. Another kind of file, a later version or a bad field raises `ValueError`."""
    content = files.read(path, "calibration", _VERSION)
    files.check_keys(path, "the calibration", content, (), (*SHAPES, "mounting", "undetermined", "report"))
    fields: dict[str, Any] = {
        name: files.numbers(path, name, content[name], shape)
        for name, shape in SHAPES.items()
        if name in content
    }
    if "mounting" in content:
        files.check_keys(path, "mounting", content["mounting"], ("wxyz",), ("source", "target"))
        wxyz = files.numbers(path, "mounting.wxyz", content["mounting"].pop("wxyz"), (4,))
        if abs(np.linalg.norm(wxyz) - 1) > 0.01:
            raise ValueError(f"{path}: mounting.wxyz must be a unit quaternion, got {wxyz.tolist()}")
    try:
        if "mounting" in content:
            fields["mounting"] = Rotation(wxyz, **content["mounting"])
        return Calibration(**fields)
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None
