"""The choice of estimator, and the files of `tune` and `calibrate`."""

import json
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from gimbax import estimators
from gimbax._calibration import storage
from gimbax._calibration.model import Calibration
from gimbax._cli.commands import METHODS
from gimbax._cli.output import Outputs, warn
from gimbax._cli.running import CHUNK, padded
from gimbax._estimation.estimator import Estimator
from gimbax._io.log import ImuLog
from gimbax._io.meaning.physics import unsteadiness


@dataclass
class Settings:
    """What the files of `--params` hold, by their paths."""

    estimators: dict[Path, Estimator] = field(default_factory=dict)
    calibrations: dict[Path, Calibration] = field(default_factory=dict)

    @classmethod
    def load(cls, paths: Sequence[Path]) -> "Settings":
        settings = cls()
        for path in paths:
            if _is_calibration(path):
                settings.calibrations[path] = storage.load(path)
            else:
                settings.estimators[path] = estimators.load(path)
        if len(settings.estimators) > 1:
            raise ValueError(
                f"--params: {' and '.join(map(str, settings.estimators))} each hold an estimator"
            )
        return settings

    def method(self, name: str | None) -> tuple[Estimator, str]:
        """The estimator and its description."""
        if not self.estimators:
            name = name or METHODS[0]
            return getattr(estimators, name.capitalize())(), f"{name}, with its defaults"
        ((path, method),) = self.estimators.items()
        saved = type(method).__name__.lower()
        if name not in (None, saved):
            raise ValueError(f"{path} holds parameters for {saved}, not for --method {name}")
        return method, f"{saved}, with the parameters of {path}"

    def corrected(self, log: ImuLog, outputs: Outputs) -> ImuLog:
        """The log with the calibrations applied. Where two have the same field, the later counts."""
        if not self.calibrations:
            return log
        calibration = Calibration()
        for path, part in self.calibrations.items():
            calibration |= part
            outputs.note("calibration", f"{path}: {', '.join(part._given()) or 'empty'}")
        count = len(log.times)
        size = -(-count // CHUNK) * CHUNK
        readings: Any = [x if x is None else padded(x, size) for x in (log.gyr, log.acc, log.mag)]
        gyr, acc, mag = (x if x is None else np.asarray(x)[:count] for x in calibration.apply(*readings))
        assert gyr is not None
        if mag is not None and log.mag is not None and unsteadiness(mag) > 2 * unsteadiness(log.mag) + 0.02:
            warn("the calibration makes the magnetic field less steady: is it for this sensor, in this unit?")
        return replace(log, times=calibration.shift(log.times), gyr=gyr, acc=acc, mag=mag)


def _is_calibration(path: Path) -> bool:
    """Whatever is unreadable is left to the loader to describe."""
    try:
        with path.open("rb") as file:
            return json.loads(file.read(2**20))["kind"] == "gimbax calibration"
    except (ValueError, LookupError, TypeError, RecursionError):
        return False
