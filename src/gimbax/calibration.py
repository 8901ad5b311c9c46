"""Sensor calibration: gyroscope bias, scale and misalignment; hard and soft iron; mounting and delay."""

from gimbax._calibration.gyroscope import fit_gyroscope
from gimbax._calibration.imu import fit_imu
from gimbax._calibration.magnetometer import fit_magnetometer
from gimbax._calibration.model import Calibration
from gimbax._calibration.mounting import fit_mounting
from gimbax._calibration.report import Fit, Parameter
from gimbax._calibration.storage import load, save

__all__ = [
    "Calibration",
    "Fit",
    "Parameter",
    "fit_gyroscope",
    "fit_imu",
    "fit_magnetometer",
    "fit_mounting",
    "load",
    "save",
]
