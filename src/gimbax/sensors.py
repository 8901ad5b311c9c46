"""Simulated gyroscopes, accelerometers and magnetometers, for tests and demonstrations."""

from gimbax._sensors.simulator import Imu, Movement, handheld, measure

__all__ = ["Imu", "Movement", "handheld", "measure"]
