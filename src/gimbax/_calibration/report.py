"""`Fit`: a calibration, with how well the motion determined each of its parameters."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gimbax._calibration.model import Calibration

# How each unit is printed.
_SHOWN = {"rad/s": (180 / math.pi, "deg/s"), "rad": (180 / math.pi, "deg"), "1": (100, "%"), "s": (1e3, "ms")}


class Parameter(NamedTuple):
    """One fitted number.

    Attributes:
        value: What the calibration uses: zero if it is undetermined, or fitted within two `std` of zero.
        std: The standard uncertainty of the fit; infinite where the data say nothing.
        unit: `"rad/s"`, `"rad"`, `"s"`, `"1"` for a ratio, or `"reading"` for the sensor's own unit.
        determined: Whether the motion fixed it well enough to be used.
    """

    value: float
    std: float
    unit: str
    determined: bool


@dataclass(frozen=True, repr=False, eq=False)
class Fit:
    """What a fit found. Print it for a report; `a | b` joins two.

    Attributes:
        calibration: The corrections. A parameter that was not determined corrects nothing.
        parameters: Each fitted number, by a name such as `"gyro_bias.x"`.
        notes: What was assumed, how well the model fits, and what motion is missing.
    """

    calibration: Calibration
    parameters: dict[str, Parameter]
    notes: tuple[str, ...] = ()

    @property
    def undetermined(self) -> tuple[str, ...]:
        """The names of the parameters that the motion was too poor to determine."""
        return tuple(name for name, parameter in self.parameters.items() if not parameter.determined)

    def __or__(self, other: "Fit") -> "Fit":
        if not isinstance(other, Fit):
            return NotImplemented
        calibration = self.calibration | other.calibration
        return Fit(calibration, self.parameters | other.parameters, self.notes + other.notes)

    def __repr__(self) -> str:
        width = max(map(len, self.parameters), default=0)
        lines = [f"{name:{width}}  {_describe(parameter)}" for name, parameter in self.parameters.items()]
        return "\n".join([*lines, "", *self.notes]).strip()


def _describe(parameter: Parameter) -> str:
    factor, unit = _SHOWN.get(parameter.unit, (1, ""))
    value, std = factor * parameter.value, factor * parameter.std
    if not parameter.determined:
        return "NOT DETERMINED" + (f" (± {std:.2g} {unit}".rstrip() + ")" if std < math.inf else "")
    if not value:
        return f"none beyond its noise (± {std:.2g} {unit}".rstrip() + ")"
    digits = max(0, 1 - math.floor(math.log10(std))) if std > 0 else 6
    if not unit and digits > 4:
        return f"{value:10.3e} ± {std:.1e}"
    return f"{value:10.{digits}f} ± {std:.{digits}f} {unit}".rstrip()


def judge(
    names: Sequence[str], value: np.ndarray, std: np.ndarray, limit: float, unit: str
) -> dict[str, Parameter]:
    """Keep each value that is known to within `limit`, or roughly but clearly not zero. Zero the rest.

    One that is known, but lies within its own noise of zero, is determined and corrects nothing.
    """
    good = (std <= limit) | ((std <= 5 * limit) & (abs(value) >= 4 * std))
    return {
        name: Parameter(float(x) if ok and abs(x) >= 2 * s else 0.0, float(s), unit, bool(ok))
        for name, x, s, ok in zip(names, value, std, good, strict=True)
    }


def per_axis(name: str) -> list[str]:
    """The names of a vector's components."""
    return [f"{name}.{axis}" for axis in "xyz"]


def values(parameters: dict[str, Parameter]) -> np.ndarray:
    """The values, in order."""
    return np.array([parameter.value for parameter in parameters.values()])


def advice(parameters: dict[str, Parameter], text: str) -> tuple[str, ...]:
    """`text` as a note, if any parameter is undetermined."""
    return () if all(parameter.determined for parameter in parameters.values()) else (text,)
