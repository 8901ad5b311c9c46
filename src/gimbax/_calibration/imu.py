"""All that one log can tell about its sensors."""

from typing import Any

import numpy as np
from jaxtyping import ArrayLike, Float

from gimbax._calibration.gyroscope import fit_gyroscope
from gimbax._calibration.magnetometer import fit_magnetometer
from gimbax._calibration.report import Fit
from gimbax._objects.rotation import Rotation


def fit_imu(
    times: Any,
    gyr: Float[ArrayLike, "T 3"],
    acc: Float[ArrayLike, "T 3"],
    mag: Float[ArrayLike, "T 3"] | None = None,
    *,
    attitude: Rotation | None = None,
    soft_iron: bool = True,
) -> Fit:
    """Calibrate the gyroscope, and the magnetometer if there is one, from a plain log.

    This is `fit_gyroscope` against `acc`, or against a reference `attitude` if that is given, and
    then `fit_magnetometer` with the corrected gyroscope and with `soft_iron`. The readings are
    those of `estimate`, for one recording.
    """
    fit = fit_gyroscope(times, gyr, acc if attitude is None else None, attitude=attitude)
    if mag is None:
        return fit
    corrected = np.asarray(fit.calibration.gyroscope(gyr))
    return fit | fit_magnetometer(mag, times=times, gyr=corrected, soft_iron=soft_iron)
