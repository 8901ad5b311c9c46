"""Simulated logs, and errors measured with SciPy."""

import dataclasses
import functools

import jax
import numpy as np
from scipy.spatial.transform import Rotation

import gimbax as gx
from gimbax.estimators import Kalman, Madgwick, Mahony, Smoother

METHODS = [Kalman(), Smoother(), Mahony(), Madgwick()]
FILTERS = METHODS[:2]
CAUSAL = [method for method in METHODS if method.causal]
FIELD = np.array([0.0, 20.0, -44.0])
TIMES = np.arange(12_000) / 100


def name(method):
    return type(method).__name__


@dataclasses.dataclass
class Log:
    """NumPy arrays that a test may edit."""

    times: np.ndarray
    gyr: np.ndarray
    acc: np.ndarray
    mag: np.ndarray
    truth: Rotation

    def __getitem__(self, rows):
        return Log(self.times[rows], self.gyr[rows], self.acc[rows], self.mag[rows], self.truth[rows])

    @property
    def arrays(self):
        return self.times, self.gyr, self.acc, self.mag

    def run(self, method, **options):
        return gx.estimate(*self.arrays, method=method, **options)

    def error(self, result):
        """Rotation vectors in world axes, in degrees."""
        return (scipy(result.rotation) * self.truth.inv()).as_rotvec(degrees=True)

    def angle(self, result):
        return np.linalg.norm(self.error(result), axis=-1)

    def tilt(self, result):
        ups = [r.inv().apply([0, 0, 1]) for r in (scipy(result.rotation), self.truth)]
        return np.degrees(2 * np.arcsin(np.linalg.norm(ups[0] - ups[1], axis=-1) / 2))


def ours(rotation):
    return gx.Rotation(rotation.as_quat(scalar_first=True))


def scipy(rotation):
    return Rotation.from_quat(np.array(rotation.wxyz, float), scalar_first=True)


@functools.cache
def _simulated(seed, rest, rate, imu):
    with jax.enable_x64(True):
        movement = gx.sensors.handheld(jax.random.key(seed), TIMES, rest=rest, rate=rate)
        return gx.sensors.measure(jax.random.key(seed + 1000), TIMES, *movement, imu=imu, field=FIELD)


def handheld(seed=0, rest=0.0, rate=1.5, **errors):
    """Two minutes at 100 Hz."""
    r = _simulated(seed, rest, rate, gx.sensors.Imu(**errors))
    return Log(TIMES.copy(), np.array(r.gyr), np.array(r.acc), np.array(r.mag), scipy(r.truth))


def spinning(times, rate=(0, 0, 0), start=(0, 0, 0)):
    """Exact readings of a turn at a constant rate, made without the simulator."""
    times = np.asarray(times, float)
    truth = Rotation.from_rotvec(start) * Rotation.from_rotvec(np.outer(times - times[0], rate))
    gyr = np.tile(np.asarray(rate, float), (len(times), 1))
    return Log(times, gyr, truth.inv().apply([0, 0, 9.81]), truth.inv().apply(FIELD), truth)


def rms(x):
    return np.sqrt(np.mean(np.square(x)))
