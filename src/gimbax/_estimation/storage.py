"""An estimator's parameters in a file."""

import dataclasses

from gimbax._estimation import files
from gimbax._estimation.complementary import Madgwick, Mahony
from gimbax._estimation.estimator import Estimator, check_method, parameters
from gimbax._estimation.kalman.filter import Kalman
from gimbax._estimation.kalman.parameters import without_warnings
from gimbax._estimation.kalman.smoother import Smoother

_KIND, _VERSION = "estimator", 1
_METHODS = {cls.__name__: cls for cls in (Kalman, Smoother, Mahony, Madgwick)}


def save(path: files.PathLike, method: Estimator) -> None:
    """Write `method` as versioned JSON with a line for each parameter, whole or not at all."""
    check_method(method)
    name = type(method).__name__
    if _METHODS.get(name) is not type(method):
        raise ValueError(f"method must be one of {', '.join(_METHODS)} to be saved, got {name}")
    values = {field.name: getattr(method, field.name) for field in dataclasses.fields(method)}
    values |= {key: float(value) for key, value in parameters(method).items()}
    files.write(path, _KIND, _VERSION, {"method": name, "parameters": values})


def load(path: files.PathLike) -> Estimator:
    """The method that `save` wrote. A parameter that the file leaves out has its default.

    Raises:
        ValueError: For another kind of file, a newer version, or an unknown or invalid parameter.
    """
    content = files.read(path, _KIND, _VERSION)
    files.check_keys(path, "the file", content, ("method", "parameters"))
    name, values = content["method"], content["parameters"]
    if not isinstance(name, str) or name not in _METHODS:
        raise ValueError(f"{path}: method must be one of {', '.join(_METHODS)}, got {name!r}")
    cls = _METHODS[name]
    files.check_keys(path, "parameters", values, (), [field.name for field in dataclasses.fields(cls)])
    tunable = [key for key in parameters(cls()) if key in values]
    values |= {key: float(files.numbers(path, key, values[key])) for key in tunable}
    try:
        with without_warnings():
            return cls(**values)
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None
